//! Whom a report from a mobile network is about, and when it was measured.

use std::time::SystemTime;

use jiff::Timestamp;

use crate::DeviceIdentity;

/// Android keeps this many digits of an IMSI, which name the network, and zeroes the rest.
const UNMASKED_DIGITS: usize = 6;

/// Those of the three that can name only one device.
pub(crate) fn identities(
    number: Option<&str>,
    imsi: Option<&str>,
    imei: Option<&str>,
) -> Vec<DeviceIdentity> {
    let number = number.map(str::trim).and_then(|number| {
        let number = number.strip_prefix("tel:").unwrap_or(number);
        let digits = digits(number.trim_start_matches('+'), 5..=17, 0)?;
        // Only a plus sign says that the number starts with its country code, so the sign is kept.
        Some(if number.starts_with('+') && !digits.starts_with('0') {
            DeviceIdentity::Msisdn(format!("+{digits}"))
        } else {
            DeviceIdentity::Uri(format!("tel:{digits}"))
        })
    });
    let imsi = imsi.and_then(|imsi| digits(imsi, 14..=15, UNMASKED_DIGITS));
    let imei = imei.and_then(|imei| digits(imei, 14..=16, 0));
    [number, imsi.map(DeviceIdentity::Imsi), imei.map(DeviceIdentity::Imei)]
        .into_iter()
        .flatten()
        .collect()
}

/// The digits of `text`, unless all after the first `shared` are zero.
fn digits(text: &str, length: std::ops::RangeInclusive<usize>, shared: usize) -> Option<String> {
    let digits: String = text.chars().filter(|c| !" -.()".contains(*c)).collect();
    let is_number = length.contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit());
    (is_number && digits.bytes().skip(shared).any(|digit| digit != b'0')).then_some(digits)
}

/// The sender's time, or ours if that is earlier: a fix from the future would never grow stale.
pub(crate) fn not_after(
    time: Option<Timestamp>,
    now: SystemTime,
) -> (SystemTime, Option<Timestamp>) {
    let time = time.and_then(|time| SystemTime::try_from(time).ok());
    let measured = time.map_or(now, |time| now.min(time));
    (measured, Timestamp::try_from(measured).ok())
}
