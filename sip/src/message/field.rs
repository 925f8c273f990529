//! The grammar inside header values: lists, parameters, addresses and `Via` (RFC 3261 §25).

use crate::cut::Cut;
use crate::uri::{Uri, split_host_port};

/// The position of the first `wanted` byte that is outside quotes and angle brackets.
fn find_bare(text: &str, wanted: u8) -> Option<usize> {
    let bytes = text.as_bytes();
    // Most lists have one value, and most addresses no parameter.
    memchr::memchr(wanted, bytes)?;
    let mut at = 0;
    loop {
        let is_special = |byte: &u8| *byte == wanted || matches!(byte, b'"' | b'<' | b'\\');
        at += bytes.get(at..)?.iter().position(is_special)?;
        let byte = *bytes.get(at)?;
        if byte == wanted {
            return Some(at);
        }
        at += 1;
        let rest = bytes.get(at..)?;
        // A quote or bracket that is never closed counts as an ordinary character.
        at += match byte {
            b'"' => closing_quote(rest).map_or(0, |end| end + 1),
            b'<' => memchr::memchr2(b'>', b'<', rest)
                .filter(|end| rest.get(*end) == Some(&b'>'))
                .map_or(0, |end| end + 1),
            b'\\' => 1,
            _ => 0,
        };
    }
}

fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut escaped = false;
    text.iter().position(|&byte| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    })
}

fn split_bare(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    let pieces = std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some(at) = find_bare(text, separator) else { return Some(text) };
        rest = text.get(at + 1..);
        text.get(..at)
    });
    pieces.map(str::trim_ascii).filter(|piece| !piece.is_empty())
}

/// The comma-separated values of one header.
pub(crate) fn split_list(text: &str) -> impl Iterator<Item = &str> {
    split_bare(text, b',')
}

/// Parameters of the form `;name=value;flag`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Params<'a>(pub(super) &'a str);

impl<'a> Params<'a> {
    /// Splits a value such as `text/plain;charset=utf-8` into its head and its parameters.
    pub fn split(value: &'a str) -> (&'a str, Self) {
        let at = find_bare(value, b';').unwrap_or(value.len());
        let (head, params) = value.split_at_checked(at).unwrap_or((value, ""));
        (head.trim_ascii(), Self(params))
    }

    /// The value of a parameter, without quotes; empty for a flag. Names match in any case.
    pub fn get(self, name: &str) -> Option<&'a str> {
        let whole = self.whole(name)?;
        let value = whole.cut(b'=').map_or("", |(_, value)| value.trim_ascii());
        let is_quoted = value.starts_with('"') || value.ends_with('"');
        Some(if is_quoted { value.trim_matches('"') } else { value })
    }

    /// The parameter as written, name and value.
    pub(crate) fn whole(self, name: &str) -> Option<&'a str> {
        let params = self.0.strip_prefix(';').unwrap_or(self.0);
        split_bare(Some(params).filter(|all| all.len() >= name.len())?, b';').find(|param| {
            param.split_at_checked(name.len()).is_some_and(|(own, rest)| {
                own.eq_ignore_ascii_case(name)
                    && matches!(rest.trim_ascii_start().as_bytes(), [] | [b'=', ..])
            })
        })
    }
}

/// A URI with an optional display name and header parameters, as in `From` or `Route`.
#[derive(Debug, Clone, Copy)]
pub struct Address<'a> {
    uri: &'a str,
    params: Params<'a>,
}

impl<'a> Address<'a> {
    /// Reads an address, with or without angle brackets.
    pub fn parse(value: &'a str) -> Self {
        let open = find_bare(value, b'<');
        match open.and_then(|at| value.get(at + 1..)) {
            Some(rest) => {
                let (uri, params) = rest.cut(b'>').unwrap_or((rest, ""));
                Self { uri: uri.trim_ascii(), params: Params(params) }
            }
            None => {
                let (uri, params) = Params::split(value);
                Self { uri, params }
            }
        }
    }

    /// The URI as written.
    pub fn uri_text(self) -> &'a str {
        self.uri
    }

    /// The URI, if it is one.
    pub fn uri(self) -> Option<Uri<'a>> {
        Uri::parse(self.uri)
    }

    /// The parameters after the URI.
    pub fn params(self) -> Params<'a> {
        self.params
    }
}

/// One `Via` value.
#[derive(Debug, Clone, Copy)]
pub struct Via<'a> {
    pub(crate) whole: &'a str,
    pub(super) host: &'a str,
    pub(super) port: Option<u16>,
    pub(super) params: Params<'a>,
}

impl<'a> Via<'a> {
    /// Reads a value such as `SIP/2.0/UDP host:5060;branch=z9hG4bK1`.
    pub fn parse(value: &'a str) -> Option<Self> {
        let (head, params) = Params::split(value);
        let after_version = head.get(head.bytes().rposition(|byte| byte == b'/')? + 1..)?;
        let (_transport, sent_by) =
            after_version.trim_ascii().split_once(|c: char| c.is_ascii_whitespace())?;
        let (host, port) = split_host_port(sent_by)?;
        Some(Self { whole: value, host, port, params })
    }

    /// The host that sent the request, without the brackets of an IPv6 address.
    pub fn host(self) -> &'a str {
        self.host
    }

    /// The port at which it expects responses.
    pub fn port(self) -> Option<u16> {
        self.port
    }

    /// The parameters, such as `branch` and `rport`.
    pub fn params(self) -> Params<'a> {
        self.params
    }
}
