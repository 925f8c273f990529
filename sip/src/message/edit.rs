//! Changes to a message, kept as splices and applied in one pass when it is written.

use std::cmp::Reverse;
use std::fmt::{self, Display, Write as _};
use std::ops::Range;

use bytes::Bytes;
use smallvec::SmallVec;

use super::{Message, split_list};

/// Room for what a proxy adds to a request, so that the text is allocated once.
const USUAL_TEXT_BYTES: usize = 512;

/// A set of changes to one message. Whatever no change touches is copied byte for byte.
///
/// Line breaks in the text given here become spaces, so no value can start a header of its own.
/// A change inside text that another change removes or replaces has no effect.
#[derive(Debug)]
#[must_use]
pub struct Edits<'m> {
    message: &'m Message,
    splices: SmallVec<[Splice; 6]>,
    text: Vec<u8>,
    body: Option<Vec<u8>>,
}

#[derive(Debug)]
struct Splice {
    old: Range<usize>,
    new: Range<usize>,
    /// Whether the new text is a whole header line.
    is_header: bool,
}

/// Writes text that must stay on one header line.
pub(super) struct OneLine<'a>(pub(super) &'a mut Vec<u8>);

impl fmt::Write for OneLine<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let start = self.0.len();
        self.0.extend_from_slice(text.as_bytes());
        // No early exit, so that it is vectorised.
        if text.bytes().fold(false, |found, byte| found | byte.is_ascii_control()) {
            let written = self.0.iter_mut().skip(start);
            written.filter(|byte| byte.is_ascii_control()).for_each(|byte| *byte = b' ');
        }
        Ok(())
    }
}

pub(crate) fn write_header(out: &mut Vec<u8>, name: &str, value: impl Display) {
    let _ = OneLine(out).write_str(name);
    out.extend_from_slice(b": ");
    let _ = write!(OneLine(out), "{value}");
    out.extend_from_slice(b"\r\n");
}

impl<'m> Edits<'m> {
    pub(super) fn new(message: &'m Message) -> Self {
        Self { message, splices: SmallVec::new(), text: Vec::new(), body: None }
    }

    pub(crate) fn message(&self) -> &'m Message {
        self.message
    }

    /// Replaces `part`, which must be a slice that the message returned.
    pub fn replace(&mut self, part: &str, with: impl Display) {
        if let Some(old) = self.message.range_of(part) {
            self.splice(old, with);
        }
    }

    /// Inserts text after `part`, which must be a slice that the message returned.
    pub fn insert_after(&mut self, part: &str, text: impl Display) {
        if let Some(old) = self.message.range_of(part) {
            self.splice(old.end..old.end, text);
        }
    }

    /// Adds a header whose value comes before all others of that name.
    pub fn prepend(&mut self, name: &str, value: impl Display) {
        let message = self.message;
        let at = (message.lines_named(name).next().map(|line| line.whole.start()))
            .or_else(|| message.lines_named("Via").next_back().map(|line| line.whole.end()))
            .or_else(|| message.head.lines.first().map(|line| line.whole.start()));
        let at = at.unwrap_or(message.head.headers_end);
        self.insert_header(at, name, value);
    }

    /// Adds a header after all others.
    pub fn append(&mut self, name: &str, value: impl Display) {
        let at = self.message.head.headers_end;
        self.insert_header(at, name, value);
    }

    /// Makes `value` the only value of a header, in the place where it stood. Earlier changes to
    /// that header are undone.
    pub fn set(&mut self, name: &str, value: impl Display) {
        let Self { message, splices, text, .. } = self;
        let message = *message;
        splices.retain(|Splice { old, new, is_header }| {
            if *is_header {
                let line = text.get(new.clone()).unwrap_or_default();
                let added = line.split(|&byte| byte == b':').next().unwrap_or_default();
                return !added.eq_ignore_ascii_case(name.as_bytes());
            }
            !message.lines_named(name).any(|line| line.whole.range().contains(&old.start))
        });
        let mut lines = message.lines_named(name);
        match lines.next() {
            Some(first) => self.splice(first.value.range(), value),
            None => self.append(name, value),
        }
        lines.for_each(|line| self.cut_out(line.whole.range()));
    }

    /// Removes the message's headers with this name. Those that these edits add stay.
    pub fn remove(&mut self, name: &str) {
        self.message.lines_named(name).for_each(|line| self.cut_out(line.whole.range()));
    }

    /// Removes the values of a header for which `unwanted` is true, given their position and text.
    pub fn remove_values(&mut self, name: &str, mut unwanted: impl FnMut(usize, &str) -> bool) {
        let message = self.message;
        let mut positions = 0..;
        for line in message.lines_named(name) {
            let (mut last_kept_end, mut removing_from) = (None, None);
            for (value, position) in split_list(message.text(line.value)).zip(&mut positions) {
                let Some(range) = message.range_of(value) else { continue };
                if unwanted(position, value) {
                    removing_from.get_or_insert(range.start);
                    continue;
                }
                if let Some(from) = removing_from.take() {
                    self.cut_out(from..range.start);
                }
                last_kept_end = Some(range.end);
            }
            match (removing_from, last_kept_end) {
                (Some(_), Some(end)) => self.cut_out(end..line.value.end()),
                (Some(_), None) => self.cut_out(line.whole.range()),
                (None, _) => {}
            }
        }
    }

    /// The body as it now stands.
    pub fn body(&self) -> &[u8] {
        self.body.as_deref().unwrap_or(self.message.body())
    }

    /// Replaces the body. `Content-Length` follows.
    pub fn set_body(&mut self, body: Vec<u8>) {
        self.body = Some(body);
    }

    /// Writes the changed message.
    pub fn into_bytes(mut self) -> Bytes {
        let message = self.message;
        if self.body.is_some() {
            self.set("Content-Length", self.body().len());
        }
        // At one place, insertions come first, and then the widest change, which covers the rest.
        self.splices.sort_by_key(|Splice { old, is_header, .. }| {
            (old.start, !old.is_empty(), Reverse(old.end), *is_header)
        });
        let mut out =
            Vec::with_capacity(message.head.text.len() + self.text.len() + self.body().len());
        let mut copied = 0;
        for splice in &self.splices {
            if splice.old.start < copied {
                continue;
            }
            out.extend_from_slice(message.raw(copied..splice.old.start));
            // The last line of a datagram may lack its line break.
            if splice.is_header && out.last() != Some(&b'\n') {
                out.extend_from_slice(b"\r\n");
            }
            out.extend_from_slice(self.text.get(splice.new.clone()).unwrap_or_default());
            copied = splice.old.end;
        }
        out.extend_from_slice(message.raw(copied..message.head.text.len()));
        if !message.has_empty_line() {
            let ends_line = out.last() == Some(&b'\n');
            out.extend_from_slice(if ends_line { b"\r\n" } else { b"\r\n\r\n" });
        }
        out.extend_from_slice(self.body());
        out.into()
    }

    /// Writes the changed message and views it.
    pub fn into_message(self) -> Message {
        Message::of_own(self.into_bytes())
    }

    fn splice(&mut self, old: Range<usize>, new: impl Display) {
        let start = self.text.len();
        self.text.reserve(USUAL_TEXT_BYTES.saturating_sub(start));
        let _ = write!(OneLine(&mut self.text), "{new}");
        self.splices.push(Splice { old, new: start..self.text.len(), is_header: false });
    }

    fn cut_out(&mut self, old: Range<usize>) {
        self.splices.push(Splice { old, new: 0..0, is_header: false });
    }

    fn insert_header(&mut self, at: usize, name: &str, value: impl Display) {
        let start = self.text.len();
        self.text.reserve(USUAL_TEXT_BYTES.saturating_sub(start));
        write_header(&mut self.text, name, value);
        self.splices.push(Splice { old: at..at, new: start..self.text.len(), is_header: true });
    }
}
