//! Messages derived from a request: its responses, its CANCEL, and the ACK of a failure.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};

use bytes::Bytes;

use super::Message;
use super::edit::{OneLine, write_header};

/// A response being built (RFC 3261 §8.2.6).
#[derive(Debug)]
#[must_use]
pub struct Reply<'m> {
    request: &'m Message,
    status: u16,
    tag: Option<String>,
    headers: Vec<u8>,
    body: Vec<u8>,
}

impl<'m> Reply<'m> {
    pub(super) fn new(request: &'m Message, status: u16) -> Self {
        Self { request, status, tag: None, headers: Vec::new(), body: Vec::new() }
    }

    /// Sets the `To` tag, unless the request has one.
    pub fn tag(mut self, tag: impl Display) -> Self {
        self.tag = Some(tag.to_string());
        self
    }

    /// Adds a header.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        write_header(&mut self.headers, name, value);
        self
    }

    /// Names the cause of a refusal in a `Warning` header.
    pub fn because(self, cause: impl Display) -> Self {
        let cause = cause.to_string().replace(['"', '\\'], "'");
        self.header("Warning", format_args!("399 esrp \"{cause}\""))
    }

    /// Copies the request's headers of this name.
    pub fn copy(mut self, name: &str) -> Self {
        self.request.copy_headers(name, &mut self.headers);
        self
    }

    /// Sets the body.
    pub fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self.header("Content-Type", content_type)
    }

    /// Writes the response.
    pub fn into_bytes(self) -> Bytes {
        let request = self.request;
        let mut out = Vec::with_capacity(384 + self.headers.len() + self.body.len());
        match self.status {
            100 => out.extend_from_slice(b"SIP/2.0 100 Trying"),
            status => drop(write!(OneLine(&mut out), "SIP/2.0 {status} {}", reason(status))),
        }
        out.extend_from_slice(b"\r\n");
        for name in ["Via", "From", "To"] {
            request.copy_headers(name, &mut out);
        }
        let needs_tag = || request.header("To").is_some() && request.tag("To").is_none();
        if let Some(tag) = self.tag.filter(|_| needs_tag()) {
            out.truncate(out.len() - 2);
            let _ = write!(OneLine(&mut out), ";tag={tag}");
            out.extend_from_slice(b"\r\n");
        }
        for name in ["Call-ID", "CSeq"] {
            request.copy_headers(name, &mut out);
        }
        if self.status == 100 {
            request.copy_headers("Timestamp", &mut out);
        }
        out.extend_from_slice(&self.headers);
        write_header(&mut out, "Content-Length", self.body.len());
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(&self.body);
        out.into()
    }

    /// Writes the response and views it.
    pub fn into_message(self) -> Message {
        Message::of_own(self.into_bytes())
    }
}

/// The reason phrase for a status code: `rsip`'s name for it, with spaces between the words.
fn reason(status: u16) -> Cow<'static, str> {
    let name = match rsip::StatusCode::from(status) {
        // RFC 8876 is newer than its table.
        _ if status == 425 => return "Bad Alert Message".into(),
        rsip::StatusCode::Other(..) => return "Unnamed Status".into(),
        known => format!("{known:?}"),
    };
    let mut phrase = String::with_capacity(name.len() + 4);
    for letter in name.chars() {
        if letter.is_ascii_uppercase() && phrase.ends_with(|c: char| c.is_ascii_lowercase()) {
            phrase.push(' ');
        }
        phrase.push(letter);
    }
    phrase.into()
}

impl Message {
    /// The CANCEL for this request (RFC 3261 §9.1), with a `Reason` if given (RFC 3326).
    pub(crate) fn cancel(&self, reason: Option<&str>) -> Bytes {
        self.follow_up("CANCEL", self, reason)
    }

    /// The ACK for a failure response to this INVITE (RFC 3261 §17.1.1.3).
    pub(crate) fn ack(&self, response: &Message) -> Bytes {
        self.follow_up("ACK", response, None)
    }

    fn follow_up(&self, method: &str, to: &Message, reason: Option<&str>) -> Bytes {
        let uri = self.request_uri().unwrap_or_default();
        let mut out = format!("{method} {uri} SIP/2.0\r\n").into_bytes();
        write_header(&mut out, "Via", self.values("Via").next().unwrap_or_default());
        self.copy_headers("Route", &mut out);
        write_header(&mut out, "Max-Forwards", 70);
        self.copy_headers("From", &mut out);
        to.copy_headers("To", &mut out);
        self.copy_headers("Call-ID", &mut out);
        let number = self.cseq().map_or(0, |(number, _)| number);
        write_header(&mut out, "CSeq", format_args!("{number} {method}"));
        if let Some(reason) = reason {
            write_header(&mut out, "Reason", reason);
        }
        out.extend_from_slice(b"Content-Length: 0\r\n\r\n");
        out.into()
    }

    fn copy_headers(&self, name: &str, out: &mut Vec<u8>) {
        for line in self.lines_named(name) {
            out.extend_from_slice(name.as_bytes());
            out.extend_from_slice(b": ");
            out.extend_from_slice(self.raw(line.value.range()));
            out.extend_from_slice(b"\r\n");
        }
    }
}
