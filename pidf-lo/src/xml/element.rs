//! The tree that the reader builds.

use std::borrow::Cow;
use std::{iter, slice};

use quick_xml::events::attributes::Attributes;

use super::unescape;

/// An element and everything in it.
///
/// Look-ups go by local name and ignore namespace and ASCII letter case, because equipment gets
/// both wrong. Ask [`namespace`](Self::namespace) where the difference matters.
#[derive(Clone, Debug)]
pub struct Element<'a> {
    pub(super) name: &'a str,
    pub(super) namespace: Option<&'a str>,
    /// As written; parsed when asked for.
    pub(super) attributes: &'a str,
    pub(super) text: Cow<'a, str>,
    pub(super) children: Vec<Element<'a>>,
    pub(super) closed: bool,
}

impl<'a> Element<'a> {
    /// The local name, without any prefix.
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// Whether the local name is `name`.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// The namespace as written. `None` also where the prefix was never declared.
    pub fn namespace(&self) -> Option<&'a str> {
        self.namespace
    }

    /// The value of the attribute with this local name: `lang` finds `xml:lang`.
    pub fn attribute(&self, local_name: &str) -> Option<Cow<'a, str>> {
        raw_attributes(self.attributes)
            .find(|(name, _)| {
                let (prefix, local) = split_name(name);
                prefix != "xmlns" && local.eq_ignore_ascii_case(local_name)
            })
            .map(|(_, value)| unescape(value))
    }

    /// The text directly inside this element, trimmed.
    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// The child elements, in order.
    pub fn children(&self) -> slice::Iter<'_, Element<'a>> {
        self.children.iter()
    }

    /// The first child with this name.
    pub fn child(&self, name: &str) -> Option<&Element<'a>> {
        self.children().find(|child| child.is(name))
    }

    /// Every element below this one, in document order.
    pub fn descendants(&self) -> impl Iterator<Item = &Element<'a>> {
        let mut level = self.children();
        let mut above = Vec::new();
        iter::from_fn(move || {
            loop {
                let Some(element) = level.next() else {
                    level = above.pop()?;
                    continue;
                };
                if !element.children.is_empty() {
                    above.push(std::mem::replace(&mut level, element.children()));
                }
                return Some(element);
            }
        })
    }

    /// The first element below this one with this name.
    pub fn find(&self, name: &str) -> Option<&Element<'a>> {
        self.children()
            .find_map(|child| if child.is(name) { Some(child) } else { child.find(name) })
    }

    /// Whether the end tag was seen. Only [`salvage`](super::salvage) returns elements without one.
    pub fn is_closed(&self) -> bool {
        self.closed
    }
}

/// The prefix, which may be empty, and the local name.
pub(super) fn split_name(name: &str) -> (&str, &str) {
    // Names are short, and `split_once` costs more to set up than this to run.
    let colon = name.bytes().position(|byte| byte == b':');
    colon.and_then(|at| name.get(..at).zip(name.get(at + 1..))).unwrap_or(("", name))
}

/// Names and values as written. Templates leave values unquoted, so HTML's rules apply.
pub(super) fn raw_attributes(raw: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut attributes = Attributes::html(raw, 0);
    attributes.with_checks(false);
    attributes.flatten().filter_map(|attribute| match attribute.value {
        Cow::Borrowed(value) => Some((attribute.key.0, value)),
        Cow::Owned(_) => None,
    })
}
