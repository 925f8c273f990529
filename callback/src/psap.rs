//! The list of those who may call back (RFC 7090 §5.3).

use std::str::FromStr;

use crate::name::Name;

/// A number (`tel:+12025550100`), a user (`sip:desk@psap.example.net`), or every user at a host
/// (`sip:*@psap.example.net`).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Psap(Name);

/// Why text does not name a PSAP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "write a number with its plus and country code, or a SIP URI, as in tel:+12025550100 or \
     sip:*@psap.example.net"
)]
#[non_exhaustive]
pub struct PsapError;

impl Psap {
    /// Whether this entry covers a URI. A number matches in any spelling, and at any host.
    pub fn matches(&self, uri: &str) -> bool {
        Name::parse(uri).is_some_and(|name| match self.0.user.as_str() {
            "*" => name.host == self.0.host,
            _ => self.0.is(&name),
        })
    }

    /// The host whose certificate vouches for this entry. A `tel:` entry has none.
    pub fn host(&self) -> Option<&str> {
        self.0.host.as_deref()
    }
}

impl FromStr for Psap {
    type Err = PsapError;

    fn from_str(text: &str) -> Result<Self, PsapError> {
        let text = text.trim_matches(['<', '>']);
        let name = Name::parse(text).or_else(|| Name::parse(&format!("tel:{text}")));
        let in_host = |c: char| c.is_ascii_alphanumeric() || "-._:".contains(c);
        let is_usable = |name: &Name| {
            (name.user == "*" || !name.user.is_empty() && !name.user.contains('*'))
                && name.host.iter().all(|host| host.chars().all(in_host))
                // A national number would match its namesake in every country.
                && name.number.as_ref().is_none_or(|number| number.international)
        };
        name.filter(is_usable).map(Self).ok_or(PsapError)
    }
}
