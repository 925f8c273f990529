//! Naming a device other than the one that asks (RFC 6155).

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use esrp_pidf_lo::xml::escape;
use serde::{Deserialize, Serialize};

use crate::number::Number;

/// The longest identifier that is read.
pub(crate) const MAX_IDENTITY_BYTES: usize = 255;
pub(crate) const IMSI_DIGITS: RangeInclusive<usize> = 6..=15;
/// Bare, with a check digit, or with a software version.
pub(crate) const IMEI_DIGITS: RangeInclusive<usize> = 14..=16;

/// One identifier of a device (RFC 6155 §3). Those in one request must all name the same device.
///
/// Numbers may be spelt with `+`, spaces or dashes; only their digits are sent.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DeviceIdentity {
    /// A `sip:`, `tel:` or other URI.
    Uri(String),
    /// The address that the device sends from.
    Ip(IpAddr),
    /// Beside [`Ip`](Self::Ip), tells devices behind one NAT apart.
    UdpPort(u16),
    /// Beside [`Ip`](Self::Ip), tells devices behind one NAT apart.
    TcpPort(u16),
    /// A 48-bit MAC address.
    Mac([u8; 6]),
    /// A network access identifier, such as `user@realm`.
    Nai(String),
    /// A host name.
    Fqdn(String),
    /// A mobile number with its country code.
    Msisdn(String),
    /// The number of a mobile subscription.
    Imsi(String),
    /// The serial number of a handset.
    Imei(String),
    /// The cell that serves the device, from `P-Access-Network-Info`. HELD has no element for it.
    Cell(String),
}

/// Text that is not a [`DeviceIdentity`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "not a device; write a SIP or tel URI, a phone number, an IP or MAC address, imsi:DIGITS or \
     imei:DIGITS"
)]
#[non_exhaustive]
pub struct InvalidIdentity;

/// Reads an IP or MAC address, a URI, `imsi:…`, `imei:…`, `urn:gsma:imei:…`, `msisdn:…`, `mac:…`,
/// `cell:…`, or a phone number, which becomes a `tel:` URI.
impl FromStr for DeviceIdentity {
    type Err = InvalidIdentity;

    fn from_str(text: &str) -> Result<Self, InvalidIdentity> {
        Self::from_text(text.trim()).ok_or(InvalidIdentity)
    }
}

pub(crate) fn after<'t>(text: &'t str, prefix: &str) -> Option<&'t str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// The digits of a number that has nothing else but spaces and dashes.
pub(crate) fn digits(text: &str, count: RangeInclusive<usize>) -> Option<String> {
    let digits: String = text.chars().filter(|c| !matches!(c, ' ' | '-')).collect();
    (count.contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit())).then_some(digits)
}

/// Six pairs, Cisco's three fours, or twelve hexadecimal digits in a row.
pub(crate) fn mac(text: &str) -> Option<[u8; 6]> {
    let groups = || text.split([':', '-', '.']);
    let even = [2, 4, 12].into_iter().any(|width| groups().all(|group| group.len() == width));
    let hex = || groups().flat_map(str::chars);
    if !even || hex().count() != 12 {
        return None;
    }
    let value = hex().try_fold(0u64, |value, c| Some(value << 4 | u64::from(c.to_digit(16)?)))?;
    let [_, _, octets @ ..] = value.to_be_bytes();
    Some(octets)
}

impl DeviceIdentity {
    fn from_text(text: &str) -> Option<Self> {
        let unwrap = |open, close| text.strip_prefix(open)?.strip_suffix(close);
        let text = unwrap('<', '>').or_else(|| unwrap('[', ']')).unwrap_or(text);
        if text.len() > MAX_IDENTITY_BYTES {
            return None;
        }
        if let Ok(address) = text.parse::<IpAddr>() {
            return Some(Self::Ip(address.to_canonical()));
        }
        // Phone numbers are also written as twelve digits, or as 0049-3012-3456.
        let could_be_number = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
            && text.split('-').count() != 6;
        if let Some(octets) = mac(text).filter(|_| !could_be_number) {
            return Some(Self::Mac(octets));
        }
        let Some((scheme, rest)) = text.split_once(':') else {
            return Number::parse(text).map(|number| Self::Uri(format!("tel:{number}")));
        };
        if let Some(imei) = after(text, "urn:gsma:imei:") {
            return digits(imei.split(';').next()?, IMEI_DIGITS).map(Self::Imei);
        }
        let rest = Some(rest.trim()).filter(|rest| !rest.is_empty())?;
        match scheme.to_ascii_lowercase().as_str() {
            "imsi" => digits(rest, IMSI_DIGITS).map(Self::Imsi),
            "imei" => digits(rest, IMEI_DIGITS).map(Self::Imei),
            "msisdn" => digits(rest.trim_start_matches('+'), 6..=15).map(Self::Msisdn),
            "mac" => mac(rest).map(Self::Mac),
            "cell" => Some(Self::Cell(rest.into())),
            "tel" => Number::parse(rest.split(';').next()?)
                .map(|_| Self::Uri(text.split_whitespace().collect())),
            "sip" | "sips" | "pres" | "im" | "xmpp" | "urn" => {
                let is_uri = !text.chars().any(|c| c.is_whitespace() || c.is_control());
                is_uri.then(|| Self::Uri(text.into()))
            }
            _ => None,
        }
    }

    /// The phone number in a URI or an MSISDN.
    pub(crate) fn number(&self) -> Option<Number> {
        match self {
            Self::Uri(text) | Self::Msisdn(text) => Number::parse(text),
            _ => None,
        }
    }

    pub(crate) fn write_all(identities: &[Self], out: &mut String) {
        if !identities.is_empty() {
            out.push_str("<device xmlns=\"urn:ietf:params:xml:ns:geopriv:held:id\">");
            identities.iter().for_each(|identity| identity.write_xml(out));
            out.push_str("</device>");
        }
    }

    /// Even an invalid identifier is written. Without one, a LIS would locate the proxy.
    fn write_xml(&self, out: &mut String) {
        let digits = |number: &str| number.chars().filter(char::is_ascii_digit).collect();
        let (name, attribute, value): (_, _, String) = match self {
            Self::Uri(uri) => ("uri", "", escape(uri).into()),
            // A dual-stack socket reports an IPv4 peer as IPv6, which no LIS has on file.
            Self::Ip(address) => match address.to_canonical() {
                IpAddr::V4(address) => ("ip", " v=\"4\"", address.to_string()),
                IpAddr::V6(address) => ("ip", " v=\"6\"", address.to_string()),
            },
            Self::UdpPort(port) => ("udpport", "", port.to_string()),
            Self::TcpPort(port) => ("tcpport", "", port.to_string()),
            Self::Mac(octets) => ("mac", "", octets.map(|octet| format!("{octet:02X}")).join("-")),
            Self::Nai(nai) => ("nai", "", escape(nai).into()),
            Self::Fqdn(host) => ("fqdn", "", escape(host).into()),
            Self::Msisdn(number) => ("msisdn", "", digits(number)),
            Self::Imsi(number) => ("imsi", "", digits(number)),
            Self::Imei(number) => {
                // The schema has no room for a software version.
                let mut imei: String = digits(number);
                if imei.len() == 16 {
                    imei.truncate(14);
                }
                ("imei", "", imei)
            }
            Self::Cell(_) => return,
        };
        out.extend(["<", name, attribute, ">", &value, "</", name, ">"]);
    }
}
