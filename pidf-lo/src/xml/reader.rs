//! Text to a tree, within limits.

use std::borrow::Cow;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::element::{Element, raw_attributes, split_name};
use super::references::resolve;

const DEFAULT_BYTES: usize = 1 << 20;
/// Also bounds every recursion over a tree.
const MAX_DEPTH: usize = 64;
const MAX_NAMESPACES_IN_SCOPE: usize = 256;
/// Ties the memory that a tree takes to the size limit. A `<pos>` of a boundary is twice this.
const BYTES_PER_ELEMENT: usize = 16;

/// How large a document may be. The default is 1 MiB.
///
/// A document may also have one element for each 16 bytes of that limit, 64 levels, and 256
/// namespace declarations in scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    bytes: usize,
}

impl Limits {
    /// Limits for documents of up to `bytes`.
    pub const fn bytes(bytes: usize) -> Self {
        Self { bytes }
    }

    /// Refuses an input of this length, for callers who want to know before they decode it.
    pub fn check_size(self, length: usize) -> Result<(), Error> {
        if length > self.bytes { Err(Error::TooLarge { limit: self.bytes }) } else { Ok(()) }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::bytes(DEFAULT_BYTES)
    }
}

/// Why a document was not read. The text never quotes the document.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no element at all.
    #[error("the document is not XML: it has no element")]
    NoElement,
    /// The text ends before its root element does.
    #[error("the XML is cut off before its root element ends")]
    Truncated,
    /// Markup cannot be made out.
    #[error("the XML is malformed at line {line}")]
    Malformed {
        /// Counted from 1.
        line: usize,
    },
    /// An end tag does not close the open element.
    #[error("the XML is malformed at line {line}: an end tag does not match the open element")]
    MismatchedTag {
        /// Counted from 1.
        line: usize,
    },
    /// Past the size limit.
    #[error("the XML is larger than the limit of {limit} bytes")]
    TooLarge {
        /// In bytes.
        limit: usize,
    },
    /// Past the depth limit.
    #[error("the XML is nested deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    /// Past the limit on elements.
    #[error("the XML has more than the limit of {limit} elements")]
    TooManyElements {
        /// In elements.
        limit: usize,
    },
    /// Past the limit on namespace declarations.
    #[error("the XML has more than the limit of {MAX_NAMESPACES_IN_SCOPE} namespaces in scope")]
    TooManyNamespaces,
}

/// Reads a document within the default [`Limits`], and returns its root.
pub fn parse(text: &str) -> Result<Element<'_>, Error> {
    parse_with(text, Limits::default())
}

/// Reads a document and returns its root. What stands before and after the root is ignored:
/// scripts print plain warnings ahead of their output, and C senders append a NUL.
pub fn parse_with(text: &str, limits: Limits) -> Result<Element<'_>, Error> {
    match salvage(text, limits)? {
        (root, None) => Ok(root),
        (_, Some(fault)) => Err(fault),
    }
}

/// Reads as much of a damaged document as it can, and returns the root with the first fault.
///
/// An element that lacks its end tag keeps its children but loses its text, since half a number is
/// another number. See [`Element::is_closed`].
pub fn salvage(text: &str, limits: Limits) -> Result<(Element<'_>, Option<Error>), Error> {
    limits.check_size(text.len())?;
    let mut tree = Tree {
        text,
        open: Vec::with_capacity(8),
        namespaces: Vec::with_capacity(8),
        elements: 0,
        max_elements: limits.bytes.div_ceil(BYTES_PER_ELEMENT),
        root: None,
        fault: None,
    };
    if let Err(fault) = tree.read() {
        tree.fault.get_or_insert(fault);
    }
    while !tree.open.is_empty() {
        tree.pop(false);
    }
    match tree.root {
        Some(root) => Ok((root, tree.fault)),
        None => Err(tree.fault.unwrap_or(Error::NoElement)),
    }
}

struct Tree<'a> {
    text: &'a str,
    /// Each with the number of namespaces that were in scope outside it.
    open: Vec<(Element<'a>, usize)>,
    /// Prefix and namespace, innermost last.
    namespaces: Vec<(&'a str, &'a str)>,
    elements: usize,
    max_elements: usize,
    root: Option<Element<'a>>,
    fault: Option<Error>,
}

impl<'a> Tree<'a> {
    fn read(&mut self) -> Result<(), Error> {
        let start = self.text.find('<').ok_or(Error::NoElement)?;
        let mut reader = Reader::from_str(self.text.get(start..).unwrap_or_default());
        let config = reader.config_mut();
        config.allow_dangling_amp = true;
        config.allow_unmatched_ends = true;
        config.check_end_names = false;

        while self.root.is_none() {
            let offset = start.saturating_add(reader.buffer_position() as usize);
            match reader.read_event() {
                Ok(Event::Start(tag)) => self.push(&tag, offset)?,
                Ok(Event::Empty(tag)) => {
                    self.push(&tag, offset)?;
                    self.pop(true);
                }
                Ok(Event::End(tag)) => self.close(split_name(tag.name().0).1, offset),
                Ok(Event::Text(text)) => self.append(text.into_inner()),
                Ok(Event::CData(text)) => self.append(text.into_inner()),
                Ok(Event::GeneralRef(name)) => {
                    let name = name.into_inner();
                    let text = resolve(&name).map_or_else(|| format!("&{name};"), String::from);
                    self.append(Cow::Owned(text));
                }
                Ok(Event::Eof) if self.open.is_empty() => return Err(Error::NoElement),
                Ok(Event::Eof) => return Err(Error::Truncated),
                Ok(_) => {}
                Err(_) if self.text.get(offset..).is_some_and(|rest| !rest.contains('>')) => {
                    return Err(Error::Truncated);
                }
                Err(_) => return Err(Error::Malformed { line: self.line(offset) }),
            }
        }
        Ok(())
    }

    /// Opens the element whose `<` is at `offset`.
    fn push(&mut self, tag: &BytesStart<'_>, offset: usize) -> Result<(), Error> {
        if self.open.len() >= MAX_DEPTH {
            return Err(Error::TooDeep);
        }
        if self.elements >= self.max_elements {
            return Err(Error::TooManyElements { limit: self.max_elements });
        }
        self.elements += 1;

        // The event lends its strings only briefly, so take the same ones from the document.
        let (name, attributes) = self
            .text
            .get(offset + 1..)
            .and_then(|rest| rest.split_at_checked(tag.name().0.len()))
            .and_then(|(name, rest)| Some((name, rest.get(..tag.attributes_raw().len())?)))
            .ok_or_else(|| Error::Malformed { line: self.line(offset) })?;

        let outer = self.namespaces.len();
        if attributes.contains("xmlns") {
            for (name, value) in raw_attributes(attributes) {
                match split_name(name) {
                    ("", "xmlns") => self.namespaces.push(("", value)),
                    ("xmlns", prefix) => self.namespaces.push((prefix, value)),
                    _ => {}
                }
                if self.namespaces.len() > MAX_NAMESPACES_IN_SCOPE {
                    return Err(Error::TooManyNamespaces);
                }
            }
        }
        let (prefix, name) = split_name(name);
        let binding = self.namespaces.iter().rfind(|(declared, _)| *declared == prefix);
        let namespace = binding.map(|(_, namespace)| *namespace).filter(|name| !name.is_empty());
        let (text, children) = (Cow::Borrowed(""), Vec::new());
        self.open
            .push((Element { name, namespace, attributes, text, children, closed: false }, outer));
        Ok(())
    }

    /// Closes the innermost open element of this name. A stray end tag closes nothing.
    fn close(&mut self, name: &str, offset: usize) {
        let unclosed = self.open.iter().rev().position(|(element, _)| element.is(name));
        if unclosed != Some(0) && self.fault.is_none() {
            self.fault = Some(Error::MismatchedTag { line: self.line(offset) });
        }
        if let Some(unclosed) = unclosed {
            (0..unclosed).for_each(|_| self.pop(false));
            self.pop(true);
        }
    }

    fn pop(&mut self, closed: bool) {
        let Some((mut element, outer)) = self.open.pop() else { return };
        self.namespaces.truncate(outer);
        element.closed = closed;
        if !closed {
            element.text = Cow::Borrowed("");
        }
        match self.open.last_mut() {
            Some((parent, _)) => parent.children.push(element),
            None => self.root = Some(element),
        }
    }

    fn append(&mut self, text: Cow<'a, str>) {
        let Some((element, _)) = self.open.last_mut() else { return };
        if !element.text.is_empty() {
            element.text.to_mut().push_str(&text);
        } else if !text.trim_ascii_start().is_empty() {
            element.text = text;
        }
    }

    fn line(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }
}
