//! The values that name a message's transaction and dialog. Every step of a proxy asks for them,
//! so each is read once.

use std::sync::OnceLock;

use super::{Message, Span, Via};

#[derive(Default)]
pub(super) struct Essentials {
    top_via: OnceLock<Option<TopVia>>,
    names: OnceLock<Names>,
}

struct TopVia {
    whole: Span,
    host: Span,
    port: Option<u16>,
    params: Span,
    branch: Option<Span>,
}

/// An empty span stands for a value that is absent.
struct Names {
    call_id: Span,
    from_tag: Span,
    to_tag: Span,
    cseq: Option<(u32, Span)>,
}

impl Message {
    /// The `Call-ID`.
    pub fn call_id(&self) -> Option<&str> {
        self.filled(self.names().call_id)
    }

    /// The number and method of `CSeq`.
    pub fn cseq(&self) -> Option<(u32, &str)> {
        self.names().cseq.map(|(number, method)| (number, self.text(method)))
    }

    /// The `tag` parameter of `From` or `To`.
    pub fn tag(&self, name: &str) -> Option<&str> {
        match name {
            "From" => self.filled(self.names().from_tag),
            "To" => self.filled(self.names().to_tag),
            _ => self.filled(self.read_tag(name)),
        }
    }

    /// The topmost `Via`.
    pub fn via(&self) -> Option<Via<'_>> {
        let &TopVia { whole, host, port, params, .. } = self.top_via()?;
        let params = super::Params(self.text(params));
        Some(Via { whole: self.text(whole), host: self.text(host), port, params })
    }

    /// The `branch` of the topmost `Via`.
    pub(crate) fn branch(&self) -> Option<&str> {
        self.top_via()?.branch.map(|branch| self.text(branch))
    }

    fn top_via(&self) -> Option<&TopVia> {
        let read = || {
            let Via { whole, host, port, params } = Via::parse(self.values("Via").next()?)?;
            let branch = params.get("branch").map(|branch| self.span_of(branch));
            let [whole, host, params] = [whole, host, params.0].map(|part| self.span_of(part));
            Some(TopVia { whole, host, port, params, branch })
        };
        self.head.essentials.top_via.get_or_init(read).as_ref()
    }

    fn names(&self) -> &Names {
        self.head.essentials.names.get_or_init(|| Names {
            call_id: self.span_of(self.header("Call-ID").unwrap_or_default()),
            from_tag: self.read_tag("From"),
            to_tag: self.read_tag("To"),
            cseq: self.header("CSeq").and_then(|value| {
                let mut words = value.split_ascii_whitespace();
                Some((words.next()?.parse().ok()?, self.span_of(words.next()?)))
            }),
        })
    }

    fn read_tag(&self, name: &str) -> Span {
        let tag = self.address(name).and_then(|address| address.params().get("tag"));
        self.span_of(tag.unwrap_or_default())
    }

    fn span_of(&self, part: &str) -> Span {
        self.range_of(part).map(Span::of).unwrap_or_default()
    }

    fn filled(&self, span: Span) -> Option<&str> {
        Some(self.text(span)).filter(|text| !text.is_empty())
    }
}
