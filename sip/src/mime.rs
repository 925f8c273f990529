//! Message bodies and their parts (RFC 2046 §5.1, RFC 5621).

use std::borrow::Cow;
use std::io::Read;
use std::ops::Range;

use base64::Engine;
use memchr::memmem;

use crate::message::{Edits, Message, Params, long_name, write_header};

/// How deep multiparts may nest before the inner ones go unread.
pub const MAX_MIME_DEPTH: usize = 8;
/// How many parts are read.
pub const MAX_MIME_PARTS: usize = 128;
/// How large a compressed body may become.
const MAX_INFLATED_BYTES: u64 = 1024 * 1024;

/// The headers that describe a body, and so move with it into a part.
const CONTENT_HEADERS: [&str; 6] = [
    "Content-Type",
    "Content-ID",
    "Content-Disposition",
    "Content-Encoding",
    "Content-Transfer-Encoding",
    "Content-Language",
];

/// A body that is not itself a multipart, with its encodings undone.
#[derive(Debug, Clone, Default)]
pub struct Part<'a> {
    content_type: Cow<'a, str>,
    content_id: Cow<'a, str>,
    content: Cow<'a, [u8]>,
}

impl Part<'_> {
    /// The media type without parameters, as written; empty if none was given.
    pub fn media_type(&self) -> &str {
        Params::split(&self.content_type).0
    }

    /// The `charset` parameter.
    pub fn charset(&self) -> Option<&str> {
        Params::split(&self.content_type).1.get("charset")
    }

    /// The `Content-ID` without its angle brackets; empty if none was given.
    pub fn content_id(&self) -> &str {
        self.content_id.trim_matches(['<', '>', ' '])
    }

    /// The content.
    pub fn content(&self) -> &[u8] {
        &self.content
    }

    fn into_owned(self) -> Part<'static> {
        Part {
            content_type: self.content_type.into_owned().into(),
            content_id: self.content_id.into_owned().into(),
            content: self.content.into_owned().into(),
        }
    }
}

/// The parts of a message, in order, however they were nested.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Parts<'a> {
    /// What could be read.
    pub found: Vec<Part<'a>>,
    /// Why something could not. The message itself is untouched and can be forwarded.
    pub problem: Option<MimeError>,
}

/// Why some of a body went unread.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MimeError {
    /// Past [`MAX_MIME_DEPTH`].
    #[error("multiparts are nested more than {MAX_MIME_DEPTH} deep")]
    TooDeep,
    /// Past [`MAX_MIME_PARTS`].
    #[error("the body has more than {MAX_MIME_PARTS} parts")]
    TooManyParts,
    /// A multipart without a delimiter line.
    #[error("a multipart body has no boundary lines")]
    NoBoundary,
    /// Broken base64 or compression.
    #[error("a part's encoding is broken, or it inflates past {MAX_INFLATED_BYTES} bytes")]
    Encoding,
}

impl Message {
    /// Reads the body as parts.
    pub fn parts(&self) -> Parts<'_> {
        let mut reader = Reader { problem: None, parts_left: MAX_MIME_PARTS, inflated: 0 };
        let mut found = Vec::new();
        if !self.body().is_empty() {
            let header = |name: &str| self.header(name).map(Cow::Borrowed);
            reader.entity(&header, self.body(), 0, &mut found);
        }
        Parts { found, problem: reader.problem }
    }
}

struct Reader {
    problem: Option<MimeError>,
    parts_left: usize,
    inflated: u64,
}

impl Reader {
    fn entity<'a>(
        &mut self,
        header: &dyn Fn(&str) -> Option<Cow<'a, str>>,
        body: &'a [u8],
        depth: usize,
        found: &mut Vec<Part<'a>>,
    ) {
        let content = self.decode(header, body).unwrap_or_else(|| {
            self.problem = Some(MimeError::Encoding);
            body.into()
        });
        let content_type = header("Content-Type").unwrap_or_default();
        let part =
            Part { content_type, content_id: header("Content-ID").unwrap_or_default(), content };
        if !is_multipart(part.media_type()) {
            return found.push(part);
        }
        let before = found.len();
        match &part.content {
            _ if depth == MAX_MIME_DEPTH => return self.problem = Some(MimeError::TooDeep),
            Cow::Borrowed(body) => self.multipart(&part.content_type, body, depth, found),
            Cow::Owned(body) => {
                let mut inner = Vec::new();
                self.multipart(&part.content_type, body, depth, &mut inner);
                inner.into_iter().for_each(|part| found.push(part.into_owned()));
            }
        }
        if found.len() == before && self.problem.is_none() {
            self.problem = Some(MimeError::NoBoundary);
            found.push(part);
        }
    }

    fn multipart<'a>(
        &mut self,
        content_type: &str,
        body: &'a [u8],
        depth: usize,
        found: &mut Vec<Part<'a>>,
    ) {
        let declared = Params::split(content_type).1.get("boundary").unwrap_or_default();
        let mut lines = delimiters(body, declared.as_bytes());
        if lines.is_empty() {
            // Test tools and gateways declare one boundary and write another, or declare none.
            let first = body.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"--"));
            lines = delimiters(body, first.unwrap_or_default().trim_ascii());
        }
        for (position, line) in lines.iter().enumerate().filter(|(_, line)| !line.closes) {
            let end = lines.get(position + 1).map_or(body.len(), |next| next.range.start);
            let text = body.get(line.range.end..end).unwrap_or_default();
            if text.trim_ascii().is_empty() {
                continue;
            }
            if self.parts_left == 0 {
                return self.problem = Some(MimeError::TooManyParts);
            }
            self.parts_left -= 1;
            let (head, content) = split_head(text);
            self.entity(&|name| part_header(head, name), content, depth + 1, found);
        }
    }

    fn decode<'a>(
        &mut self,
        header: &dyn Fn(&str) -> Option<Cow<'a, str>>,
        body: &'a [u8],
    ) -> Option<Cow<'a, [u8]>> {
        let lower = |name| header(name).unwrap_or_default().to_ascii_lowercase();
        let body: Cow<[u8]> = match lower("Content-Transfer-Encoding").as_str() {
            "base64" => {
                let is_digit = |byte: &u8| !byte.is_ascii_whitespace() && *byte != b'=';
                let digits: Vec<u8> = body.iter().copied().filter(is_digit).collect();
                base64::engine::general_purpose::STANDARD_NO_PAD.decode(digits).ok()?.into()
            }
            "quoted-printable" => {
                quoted_printable::decode(body, quoted_printable::ParseMode::Robust).ok()?.into()
            }
            _ => body.into(),
        };
        let inflater: Box<dyn Read> = match lower("Content-Encoding").as_str() {
            "gzip" => Box::new(flate2::read::GzDecoder::new(&*body)),
            "deflate" => Box::new(flate2::read::ZlibDecoder::new(&*body)),
            _ => return Some(body),
        };
        let mut inflated = Vec::new();
        let room = MAX_INFLATED_BYTES.checked_sub(self.inflated)?;
        let result = inflater.take(room + 1).read_to_end(&mut inflated);
        self.inflated += inflated.len() as u64;
        (result.is_ok() && self.inflated <= MAX_INFLATED_BYTES).then_some(inflated.into())
    }
}

fn is_multipart(media_type: &str) -> bool {
    media_type.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("multipart/"))
}

struct Delimiter {
    /// The line, with the line break before it, which belongs to it (RFC 2046 §5.1.1).
    range: Range<usize>,
    closes: bool,
}

fn delimiters(body: &[u8], boundary: &[u8]) -> Vec<Delimiter> {
    if boundary.is_empty() {
        return Vec::new();
    }
    let marker = [b"--", boundary].concat();
    let lines = memmem::find_iter(body, &marker).filter_map(|at| {
        let start = match body.get(..at)? {
            [] => 0,
            [.., b'\r', b'\n'] => at - 2,
            [.., b'\n'] => at - 1,
            _ => return None,
        };
        let rest = body.get(at + marker.len()..)?;
        let length = memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1);
        let closes = match rest.get(..length)?.trim_ascii() {
            b"" => false,
            b"--" => true,
            _ => return None,
        };
        Some(Delimiter { range: start..at + marker.len() + length, closes })
    });
    lines.take(2 * MAX_MIME_PARTS + 2).collect()
}

/// The headers end at an empty line or, where a sender forgot it, at a line that is no header.
fn split_head(part: &[u8]) -> (&[u8], &[u8]) {
    let mut end = 0;
    for line in lines_of(part) {
        if line.trim_ascii().is_empty() {
            let content = part.get(end + line.len()..).unwrap_or_default();
            return (part.get(..end).unwrap_or_default(), content);
        }
        let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_ ".contains(byte);
        let is_header = line.get(line.iter().take_while(in_name).count()) == Some(&b':');
        let continues = end > 0 && matches!(line, [b' ' | b'\t', ..]);
        if !is_header && !continues {
            break;
        }
        end += line.len();
    }
    part.split_at_checked(end).unwrap_or_default()
}

/// Each with its line break.
fn lines_of(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = memchr::memchr(b'\n', text).map_or(text.len(), |end| end + 1);
        text.split_off(..length).filter(|line| !line.is_empty())
    })
}

fn part_header<'a>(head: &'a [u8], wanted: &str) -> Option<Cow<'a, str>> {
    let mut at = 0;
    let mut lines = lines_of(head);
    let value = lines.find_map(|line| {
        at += line.len();
        let colon = line.iter().position(|&byte| byte == b':')?;
        let name = line.get(..colon)?.trim_ascii();
        let name =
            str::from_utf8(Some(name).filter(|it| [1, wanted.len()].contains(&it.len()))?).ok()?;
        long_name(name).eq_ignore_ascii_case(wanted).then(|| at - line.len() + colon + 1)
    })?;
    let folded = lines.take_while(|line| matches!(line, [b' ' | b'\t', ..]));
    let end = at + folded.map(<[u8]>::len).sum::<usize>();
    let value = head.get(value..end)?.trim_ascii();
    Some(str::from_utf8(value).map_or_else(|_| String::from_utf8_lossy(value), Cow::Borrowed))
}

/// `before`, which ends with a part's headers, with the `Content-Length` that some gateways write
/// there set to `length`.
fn with_part_length(before: &[u8], length: usize) -> Vec<u8> {
    let head = memmem::rfind(before, b"\n--").unwrap_or(0);
    let (earlier, head) = before.split_at_checked(head).unwrap_or_default();
    let mut out = earlier.to_vec();
    for line in lines_of(head) {
        match part_header(line, "Content-Length") {
            Some(_) => write_header(&mut out, "Content-Length", length),
            None => out.extend_from_slice(line),
        }
    }
    out
}

impl Edits<'_> {
    /// Replaces the content of the first part of this media type. The other parts keep their
    /// bytes. Returns `false`, and changes nothing, if there is no such part or if it is encoded
    /// within a multipart.
    ///
    /// It starts from the message's own body, so apply any other change to that first.
    pub fn replace_part(&mut self, media_type: &str, content: &[u8]) -> bool {
        let message = self.message();
        let (body, parts) = (message.body(), message.parts().found);
        let is_wanted = |part: &&Part| part.media_type().eq_ignore_ascii_case(media_type);
        let Some(part) = parts.iter().find(is_wanted) else { return false };
        if !is_multipart(message.header("Content-Type").unwrap_or_default()) {
            self.remove("Content-Encoding");
            self.remove("Content-Transfer-Encoding");
            self.set_body(content.into());
            return true;
        }
        let Cow::Borrowed(old) = part.content else { return false };
        let start = old.as_ptr().addr().checked_sub(body.as_ptr().addr());
        let around = start.and_then(|start| body.split_at_checked(start));
        let around = around.and_then(|(before, rest)| Some((before, rest.get(old.len()..)?)));
        let Some((before, after)) = around else { return false };
        self.set_body([&with_part_length(before, content.len()), content, after].concat());
        true
    }

    /// Adds a part that a header refers to by `cid:`. The existing body keeps its bytes: the part
    /// joins a `multipart/mixed` body that is not encoded, and any other body becomes the first
    /// part of a new one.
    ///
    /// Call it once for a set of edits; apply them before adding another part.
    pub fn add_part(&mut self, content_type: &str, content_id: &str, content: &[u8]) {
        let message = self.message();
        let body = self.body();
        let mut part = Vec::with_capacity(content.len() + 192);
        write_header(&mut part, "Content-Type", content_type);
        write_header(&mut part, "Content-ID", format_args!("<{content_id}>"));
        write_header(&mut part, "Content-Disposition", "by-reference;handling=optional");
        part.extend_from_slice(b"\r\n");
        part.extend_from_slice(content);
        let (media_type, params) = Params::split(message.header("Content-Type").unwrap_or(""));
        let boundary = params.get("boundary").unwrap_or_default().as_bytes();
        let closing = delimiters(body, boundary).into_iter().find(|line| line.closes);
        // A reader would decode the new part along with the rest.
        let is_encoded = |name| {
            let plain = ["identity", "7bit", "8bit", "binary"];
            message.values(name).any(|value| !plain.iter().any(|it| it.eq_ignore_ascii_case(value)))
        };
        let joinable = media_type.eq_ignore_ascii_case("multipart/mixed")
            && !["Content-Encoding", "Content-Transfer-Encoding"].into_iter().any(is_encoded)
            && delimiters(&part, boundary).is_empty();
        if let Some(closing) = closing.filter(|line| joinable && line.range.start > 0) {
            let (before, after) = body.split_at_checked(closing.range.start).unwrap_or_default();
            return self.set_body([before, b"\r\n--", boundary, b"\r\n", &part, after].concat());
        }

        // Random, so that a caller cannot write the delimiter into their own body beforehand.
        let boundary = format!("esrp-{:016x}", fastrand::u64(..));
        let mut wrapped = Vec::with_capacity(body.len() + part.len() + 256);
        if !body.is_empty() {
            wrapped.extend_from_slice(format!("--{boundary}\r\n").as_bytes());
            for name in CONTENT_HEADERS {
                if let Some(value) = message.header(name) {
                    write_header(&mut wrapped, name, value);
                }
            }
            wrapped.extend_from_slice(&[b"\r\n", body, b"\r\n"].concat());
        }
        wrapped.extend_from_slice(format!("--{boundary}\r\n").as_bytes());
        wrapped.extend_from_slice(&part);
        wrapped.extend_from_slice(format!("\r\n--{boundary}--\r\n").as_bytes());
        CONTENT_HEADERS.iter().skip(1).for_each(|name| self.remove(name));
        self.set("Content-Type", format_args!("multipart/mixed;boundary={boundary}"));
        self.set_body(wrapped);
    }
}

#[cfg(test)]
mod tests {
    use crate::message::Message;

    fn replaced(headers: &str, body: &str) -> Option<Message> {
        let message =
            Message::parse(format!("INFO sip:a SIP/2.0\r\n{headers}\r\n\r\n{body}")).ok()?;
        let mut edits = message.edit();
        edits.replace_part("a/b", b"longer").then(|| edits.into_message())
    }

    #[test]
    fn replacing_a_part_changes_its_content_and_its_length_alone() {
        let body = |length: usize, content: &str| {
            format!(
                "x\r\n--b\r\nc: a/a\r\nContent-Length: 3\r\n\r\nold\r\n--b\r\nc: A/B\r\n\
                 Content-Length: {length}\r\n\r\n{content}\r\n--b\r\nc: a/b\r\n\r\nold\r\n--b--"
            )
        };
        let message = replaced("c: multipart/mixed;boundary=b", &body(3, "old")).unwrap();
        assert_eq!(message.body(), body(6, "longer").as_bytes());
    }

    #[test]
    fn an_encoded_part_is_replaced_only_as_a_whole_body() {
        let headers = "c: a/b\r\nContent-Transfer-Encoding: base64";
        let whole = replaced(headers, "b2xk").unwrap();
        assert_eq!(whole.body(), b"longer");
        assert_eq!(whole.header("Content-Transfer-Encoding"), None);
        let inner = format!("--b\r\n{headers}\r\n\r\nb2xk\r\n--b--");
        assert!(replaced("c: multipart/mixed;boundary=b", &inner).is_none());
        assert!(replaced("c: a/a", "old").is_none());
    }
}
