//! A SIP message as a view over the bytes that were received.
//!
//! Parsing only finds where each line starts and ends. A header's value is read when somebody
//! asks for it, and a change is a splice into the original bytes (see [`Edits`]).

mod edit;
mod essentials;
mod field;
mod framer;
mod parse;
mod reply;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use bytestring::ByteString;
use smallvec::SmallVec;

use self::essentials::Essentials;
pub use edit::Edits;
pub(crate) use edit::write_header;
pub(crate) use field::split_list;
pub use field::{Address, Params, Via};
pub(crate) use framer::Framer;
pub use parse::{MAX_HEADERS, ParseError};
pub use reply::Reply;

/// So many lines are held without an allocation of their own.
const USUAL_HEADERS: usize = 16;

/// A request or a response. Cloning shares the bytes.
#[derive(Clone)]
pub struct Message {
    bytes: Bytes,
    head: Arc<Head>,
}

/// The start line and the headers. The body starts where `text` ends.
struct Head {
    /// It shares the message's bytes unless they are not UTF-8 (older phones write display names
    /// in Latin-1); then it is a copy with the same offsets.
    text: ByteString,
    start: Start,
    lines: SmallVec<[Line; USUAL_HEADERS]>,
    /// A bit for each line's [`Line::kind`]. Most headers that are asked for are absent.
    kinds: u128,
    /// Where the empty line after the headers starts.
    headers_end: usize,
    essentials: Essentials,
}

enum Start {
    Request { method: Span, uri: Span },
    Response { status: u16 },
}

/// One header with its continuation lines.
struct Line {
    whole: Span,
    name_end: u32,
    value: Span,
    /// The same for names that are equal, and seldom for others.
    kind: u8,
}

/// A range of a message's head, in half the room.
#[derive(Clone, Copy, Default)]
struct Span(u32, u32);

impl Span {
    fn of(range: Range<usize>) -> Self {
        let narrow = |offset: usize| offset.try_into().unwrap_or(u32::MAX);
        Self(narrow(range.start), narrow(range.end))
    }

    fn start(self) -> usize {
        self.0 as usize
    }

    fn end(self) -> usize {
        self.1 as usize
    }

    fn range(self) -> Range<usize> {
        self.start()..self.end()
    }
}

impl Message {
    /// The message exactly as it was received.
    pub fn as_bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The method of a request; `None` for a response.
    pub fn method(&self) -> Option<&str> {
        match self.head.start {
            Start::Request { method, .. } => Some(self.text(method)),
            Start::Response { .. } => None,
        }
    }

    /// Whether this is a request with the given method.
    pub fn is(&self, method: &str) -> bool {
        self.method() == Some(method)
    }

    /// The Request-URI; `None` for a response.
    pub fn request_uri(&self) -> Option<&str> {
        match self.head.start {
            Start::Request { uri, .. } => Some(self.text(uri)),
            Start::Response { .. } => None,
        }
    }

    /// The status code of a response; `None` for a request.
    pub fn status(&self) -> Option<u16> {
        match self.head.start {
            Start::Response { status } => Some(status),
            Start::Request { .. } => None,
        }
    }

    /// Every header in order, as its name (compact forms spelled out) and its value.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.head.lines.iter().map(|line| (self.name_of(line), self.text(line.value)))
    }

    /// The whole value of the first header with this name, in any letter case or compact form.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.lines_named(name).next().map(|line| self.text(line.value))
    }

    /// The comma-separated values of all headers with this name.
    pub fn values<'m>(&'m self, name: &str) -> impl Iterator<Item = &'m str> {
        self.lines_named(name).flat_map(|line| split_list(self.text(line.value)))
    }

    /// The body.
    pub fn body(&self) -> &[u8] {
        self.bytes.get(self.head.text.len()..).unwrap_or_default()
    }

    /// The first address in a header such as `From`, `To` or `Contact`.
    pub fn address(&self, name: &str) -> Option<Address<'_>> {
        // Not split at commas first: gateways leave `Doe, Jane <sip:...>` unquoted.
        self.header(name).map(Address::parse)
    }

    /// Starts a set of changes to this message.
    pub fn edit(&self) -> Edits<'_> {
        Edits::new(self)
    }

    /// Starts a response to this request.
    pub fn reply(&self, status: u16) -> Reply<'_> {
        Reply::new(self, status)
    }

    fn text(&self, span: Span) -> &str {
        self.head.text.get(span.range()).unwrap_or_default()
    }

    fn raw(&self, range: Range<usize>) -> &[u8] {
        self.bytes.get(range).unwrap_or_default()
    }

    /// Where `part`, a slice that one of this message's accessors returned, lies in the bytes.
    fn range_of(&self, part: &str) -> Option<Range<usize>> {
        let start = part.as_ptr().addr().checked_sub(self.head.text.as_ptr().addr())?;
        let end = start.checked_add(part.len())?;
        (end <= self.head.text.len()).then_some(start..end)
    }

    fn name_of(&self, line: &Line) -> &str {
        long_name(self.text(Span(line.whole.0, line.name_end)))
    }

    fn lines_named<'m>(&'m self, name: &str) -> impl DoubleEndedIterator<Item = &'m Line> {
        let kind = kind_of(name.as_bytes());
        let lines = if self.head.kinds >> kind & 1 == 1 { &*self.head.lines } else { &[] };
        lines.iter().filter(move |line| line.kind == kind && self.is_named(line, name))
    }

    fn is_named(&self, line: &Line, name: &str) -> bool {
        let own = self.raw(line.whole.start()..line.name_end as usize);
        own == name.as_bytes() || self.name_of(line).eq_ignore_ascii_case(long_name(name))
    }
}

/// A number below 128 that ignores letter case and compact forms.
#[inline]
fn kind_of(name: &[u8]) -> u8 {
    let name = match name {
        [_] => long_name(str::from_utf8(name).unwrap_or_default()).as_bytes(),
        _ => name,
    };
    let letter = |byte: Option<&u8>| byte.map_or(0, |byte| usize::from(byte & 0x1f));
    ((name.len() * 11 + letter(name.first()) * 5 + letter(name.last())) % 128) as u8
}

/// Spells out a compact header name (RFC 3261 §7.3.3 and the IANA registry).
pub(crate) fn long_name(name: &str) -> &str {
    let [letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => "Content-Type",
        b'd' => "Request-Disposition",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'j' => "Reject-Contact",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        b'y' => "Identity",
        _ => name,
    }
}

impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

impl Eq for Message {}

impl std::hash::Hash for Message {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.bytes.hash(state);
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.bytes))
    }
}
