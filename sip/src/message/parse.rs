//! Finds the lines of a message (RFC 3261 §7 and §18.3).

use std::ops::Range;

use bytes::{Buf, Bytes};
use bytestring::ByteString;
use smallvec::SmallVec;

use super::{Head, Line, Message, Span, Start, kind_of};

/// The most headers that a received message may have.
pub const MAX_HEADERS: usize = 512;

/// Home routers' SIP helpers rewrite the addresses in SDP and leave `Content-Length` as it was.
/// A datagram that is short by no more than this is taken as whole.
const REWRITE_SLACK: usize = 64;

/// Why bytes are not a usable SIP message.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{cause}")]
pub struct ParseError {
    cause: Cause,
    /// What could be read of a request, so that it can be answered.
    request: Option<Box<Message>>,
}

#[derive(Debug, Clone, Copy, thiserror::Error)]
pub(super) enum Cause {
    #[error("the first line is neither a request line nor a status line")]
    StartLine,
    #[error("the version is not SIP/2.0")]
    Version,
    #[error("more than {MAX_HEADERS} headers")]
    TooManyHeaders,
    #[error("larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("Content-Length is not one whole number")]
    BadLength,
    #[error("a body on a stream needs Content-Length")]
    NoLength,
    #[error("the body is shorter than Content-Length")]
    Truncated,
}

impl ParseError {
    pub(super) fn new(cause: Cause, message: Message) -> Self {
        let is_request = message.method().is_some() && !message.head.text.starts_with("SIP/");
        Self { cause, request: is_request.then(|| Box::new(message)) }
    }

    /// The status code that refuses the message.
    pub fn status(&self) -> u16 {
        match self.cause {
            Cause::TooLarge(_) | Cause::TooManyHeaders => 513,
            Cause::Version => 505,
            _ => 400,
        }
    }

    pub(crate) fn request(&self) -> Option<&Message> {
        self.request.as_deref()
    }
}

impl Message {
    /// Reads one message from a datagram or a file. Bytes past `Content-Length` are dropped.
    pub fn parse(bytes: impl Into<Bytes>) -> Result<Self, ParseError> {
        let mut bytes = bytes.into();
        bytes.advance(bytes.iter().take_while(|byte| byte.is_ascii_whitespace()).count());
        let (mut message, fault) = Self::index(bytes, MAX_HEADERS);
        let length = match (fault, message.content_length()) {
            (Some(cause), _) | (None, Err(cause)) => return Err(ParseError::new(cause, message)),
            (None, Ok(length)) => length,
        };
        match length {
            Some(length) if length.saturating_sub(message.body().len()) > REWRITE_SLACK => {
                return Err(ParseError::new(Cause::Truncated, message));
            }
            Some(length) => message.bytes.truncate(message.head.text.len() + length),
            None => {}
        }
        Ok(message)
    }

    /// Views bytes that this crate wrote from a message that it had already accepted.
    pub(crate) fn of_own(bytes: Bytes) -> Self {
        Self::index(bytes, usize::MAX).0
    }

    /// Whether `Content-Length` is there and right, as a stream needs it to be.
    pub(crate) fn is_framed(&self) -> bool {
        self.content_length().is_ok_and(|length| length == Some(self.body().len()))
    }

    /// Whether the empty line after the headers is there.
    pub(super) fn has_empty_line(&self) -> bool {
        self.head.headers_end < self.head.text.len()
    }

    pub(super) fn content_length(&self) -> Result<Option<usize>, Cause> {
        let mut length = None;
        for line in self.lines_named("Content-Length") {
            let value = self.text(line.value).parse().map_err(|_| Cause::BadLength)?;
            if length.replace(value).is_some_and(|other| other != value) {
                return Err(Cause::BadLength);
            }
        }
        Ok(length)
    }

    pub(super) fn index(bytes: Bytes, max_headers: usize) -> (Self, Option<Cause>) {
        let mut lines = SmallVec::<[Line; super::USUAL_HEADERS]>::new();
        let mut fault = None;
        let start_end = line_end(&bytes, 0);
        let (mut at, mut body) = (start_end, bytes.len());
        while at < bytes.len() {
            let end = line_end(&bytes, at);
            let text = bytes.get(at..end).unwrap_or_default();
            let is_full = lines.len() == max_headers;
            match (text, lines.last_mut()) {
                // Scripts and some embedded stacks end lines with a bare line feed.
                (b"\r\n" | b"\n", _) => {
                    body = end;
                    break;
                }
                ([b' ' | b'\t', ..], Some(line)) => {
                    line.whole = Span::of(line.whole.start()..end);
                    line.value = Span::of(line.value.start()..end);
                }
                _ if is_full => {
                    fault = Some(Cause::TooManyHeaders);
                    body = at;
                    break;
                }
                _ => lines.push(header_line(text, at)),
            }
            at = end;
        }
        let mut kinds = 0;
        for line in &mut lines {
            line.value = Span::of(trimmed(&bytes, line.value.range()));
            kinds |= 1 << line.kind;
        }
        let text = as_text(&bytes, body);
        let (start, start_fault) = start_line(text.get(..start_end).unwrap_or_default());
        let essentials = Default::default();
        let head = Head { text, start, lines, kinds, headers_end: at, essentials };
        (Self { bytes, head: head.into() }, start_fault.or(fault))
    }
}

fn line_end(bytes: &[u8], from: usize) -> usize {
    let rest = bytes.get(from..).unwrap_or_default();
    memchr::memchr(b'\n', rest).map_or(bytes.len(), |at| from + at + 1)
}

/// A line with no colon becomes a header with no name: it matches nothing and is passed on.
fn header_line(text: &[u8], at: usize) -> Line {
    let end = at + text.len();
    let colon = text.iter().position(|&byte| byte == b':');
    let name = colon.and_then(|colon| text.get(..colon)).unwrap_or_default().trim_ascii_end();
    Line {
        whole: Span::of(at..end),
        name_end: Span::of(at..at + name.len()).1,
        value: Span::of(colon.map_or(at, |colon| at + colon + 1)..end),
        kind: kind_of(name),
    }
}

fn trimmed(bytes: &[u8], range: Range<usize>) -> Range<usize> {
    let text = bytes.get(range.clone()).unwrap_or_default().trim_ascii_end();
    let end = range.start + text.len();
    end - text.trim_ascii_start().len()..end
}

fn as_text(bytes: &Bytes, end: usize) -> ByteString {
    ByteString::try_from(bytes.slice(..end)).unwrap_or_else(|_| {
        let head = bytes.get(..end).unwrap_or_default();
        let mut text = String::with_capacity(head.len());
        for chunk in head.utf8_chunks() {
            text.push_str(chunk.valid());
            text.extend(chunk.invalid().iter().map(|_| '?'));
        }
        text.into()
    })
}

fn start_line(line: &str) -> (Start, Option<Cause>) {
    let is_version = |word: &str| word.eq_ignore_ascii_case("SIP/2.0");
    let range = |word: &str| {
        let start = word.as_ptr().addr() - line.as_ptr().addr();
        Span::of(start..start + word.len())
    };
    let mut words = line.split_ascii_whitespace();
    let (first, second, third) = (words.next(), words.next(), words.next());
    if first.is_some_and(is_version) {
        let status = second.and_then(|code| code.parse().ok()).filter(|c| (100..700).contains(c));
        let fault = status.is_none().then_some(Cause::StartLine);
        return (Start::Response { status: status.unwrap_or(500) }, fault);
    }
    let is_token = |word: &str| {
        word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte))
    };
    let fault = match (third, words.next()) {
        _ if !first.is_some_and(is_token) => Some(Cause::StartLine),
        (Some(version), None) if is_version(version) => None,
        (Some(version), None) if version.starts_with("SIP/") => Some(Cause::Version),
        _ => Some(Cause::StartLine),
    };
    let [method, uri] = [first, second].map(|word| word.map(range).unwrap_or_default());
    (Start::Request { method, uri }, fault)
}
