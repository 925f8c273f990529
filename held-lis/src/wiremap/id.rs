//! What a row or an edit is about, in one spelling.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use percent_encoding::percent_decode_str;

use crate::DeviceIdentity;
use crate::identity::{MAX_IDENTITY_BYTES, after};
use crate::number::Number;

/// Its text is the key of a stored edit, so [`Id::parse`] must always read it back.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Id {
    /// `sip:user@host`, or `tel:number;ext=digits`.
    Uri(String),
    Number(Number),
    Mac([u8; 6]),
    Net(IpNet),
}

/// Where an index keeps an id. Numbers that match share one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Home {
    Exact(Id),
    Numbers(u64),
}

impl Id {
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        const UNKNOWN: &str =
            "must be a SIP or tel URI, a phone number, an IP address or subnet, or a MAC address";
        const BAD_ADDRESS: &str = "is not a valid IP address or subnet; write it as 192.0.2.7 or \
                                   192.0.2.0/24, without leading zeros";
        let text = text.trim();
        if text.len() > MAX_IDENTITY_BYTES {
            return Err("is longer than 255 bytes");
        }
        let (address, length) =
            text.split_once('/').map_or((text, None), |(a, b)| (a, Some(b.trim())));
        if let Ok(address) = address.trim().trim_matches(['[', ']']).parse() {
            return subnet(address, length).map(Self::Net).ok_or(BAD_ADDRESS);
        }
        // Otherwise a mistyped address would pass for a phone number with dots.
        let is_octet = |part: &str| part.len() <= 3 && part.bytes().all(|b| b.is_ascii_digit());
        if (3..=4).contains(&address.split('.').count()) && address.split('.').all(is_octet) {
            return Err(BAD_ADDRESS);
        }
        if text.contains('@') {
            return sip_address(text).map(Self::Uri).ok_or(UNKNOWN);
        }
        match text.parse() {
            Ok(DeviceIdentity::Mac(octets)) => Some(Self::Mac(octets)),
            Ok(DeviceIdentity::Uri(uri)) => Self::of_tel(&uri),
            _ => None,
        }
        .ok_or(UNKNOWN)
    }

    fn of_tel(uri: &str) -> Option<Self> {
        let mut parts = uri.split(';');
        let number = parts.next()?;
        match parts.find_map(|part| after(part, "ext=")) {
            Some(extension) => {
                let (number, extension) = (Number::parse(number)?, Number::parse(extension)?);
                Some(Self::Uri(format!("tel:{number};ext={extension}")))
            }
            None => Number::parse(uri).map(Self::Number),
        }
    }

    /// The id of a device that is not named by a number alone.
    pub(super) fn of_uri(uri: &str) -> Option<Self> {
        let id =
            if uri.contains('@') { sip_address(uri).map(Self::Uri) } else { Self::of_tel(uri) };
        id.filter(|id| matches!(id, Self::Uri(_)))
    }

    /// The `tel:number;ext=digits` that a SIP URI has as its user (RFC 3261 §19.1.6).
    pub(super) fn of_extension(uri: &str) -> Option<Self> {
        let (user, _) = after(uri, "sip:").or_else(|| after(uri, "sips:"))?.split_once('@')?;
        let id = Self::of_tel(&percent_decode_str(user).decode_utf8_lossy());
        id.filter(|id| matches!(id, Self::Uri(_)))
    }

    /// The number by which it is found. An extension in a SIP URI belongs to that host alone.
    pub(super) fn number(&self) -> Option<Number> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Uri(uri) => Number::parse(uri).filter(|number| !number.is_extension()),
            Self::Mac(_) | Self::Net(_) => None,
        }
    }

    /// Whether both name the same thing.
    pub(super) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(one), Self::Number(other)) => one.matches(other),
            _ => self == other,
        }
    }

    pub(super) fn home(&self) -> Home {
        match self {
            Self::Number(number) => Home::Numbers(number.bucket()),
            _ => Home::Exact(self.clone()),
        }
    }

    /// Its home, and for a SIP URI that of its number too.
    pub(super) fn homes(&self) -> impl Iterator<Item = Home> + use<> {
        let number = self.number().filter(|_| matches!(self, Self::Uri(_)));
        [self.home()].into_iter().chain(number.map(|number| Home::Numbers(number.bucket())))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uri(uri) => f.write_str(uri),
            Self::Number(number) => number.fmt(f),
            Self::Mac([a, b, c, d, e, g]) => {
                write!(f, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{g:02x}")
            }
            Self::Net(net) if net.prefix_len() == net.max_prefix_len() => net.addr().fmt(f),
            Self::Net(net) => net.fmt(f),
        }
    }
}

fn subnet(address: IpAddr, length: Option<&str>) -> Option<IpNet> {
    let Some(length) = length else { return Some(address.to_canonical().into()) };
    let length = match length.parse() {
        Ok(mask) => ipnet::ip_mask_to_prefix(mask).ok()?,
        Err(_) => length.parse().ok()?,
    };
    let mapped_bits = if address == address.to_canonical() { 0 } else { 96 };
    // Router configurations give a subnet by an address inside it.
    Some(IpNet::new(address.to_canonical(), length.checked_sub(mapped_bits)?).ok()?.trunc())
}

/// `sip:user@host`. The scheme, port and parameters say how to reach a phone, not which it is.
fn sip_address(text: &str) -> Option<String> {
    let text = text.trim().trim_start_matches('<').trim_end_matches('>');
    let bare = after(text, "sip:").or_else(|| after(text, "sips:"));
    // Phone systems export addresses without a scheme.
    let (user, rest) = bare.or((!text.contains(':')).then_some(text))?.split_once('@')?;
    let host = match rest.find(']') {
        Some(end) if rest.starts_with('[') => rest.get(..=end)?,
        _ => rest.split([':', ';', '?']).next()?.trim_end_matches('.'),
    };
    let is_plain =
        |user: &str| user.bytes().all(|b| b.is_ascii_alphanumeric() || b"+-_.!~*'()".contains(&b));
    let decoded = percent_decode_str(user).decode_utf8_lossy();
    let user = if is_plain(&decoded) { &decoded } else { user };
    let is_word = |part: &str| {
        !part.is_empty()
            && !part.contains(|c: char| c.is_whitespace() || c.is_control() || "@<>".contains(c))
    };
    let mut address = ["sip:", user, "@", host].concat();
    address.get_mut("sip:".len() + user.len()..)?.make_ascii_lowercase();
    (is_word(user) && is_word(host) && address.len() <= MAX_IDENTITY_BYTES).then_some(address)
}
