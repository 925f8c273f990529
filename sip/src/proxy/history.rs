//! `History-Info` (RFC 7044 §9 and §10).
//!
//! An emergency call keeps its service URN as the Request-URI, so the entries that matter to a
//! PSAP are the targets that were put in `Route`, each with the reason why it was left.

use std::borrow::Cow;
use std::fmt::Write as _;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::hunt::Hunt;
use crate::message::{Address, Edits, Message};
use crate::uri::Uri;

/// Adds the entries for the hunt's attempts, the last of which is the one now being sent.
pub(super) fn append(edits: &mut Edits, received: &Message, hunt: &Hunt) {
    let request = edits.message();
    let last = request.values("History-Info").last().map(Address::parse);
    let is_index = |index: &&str| {
        (1..=64).contains(&index.len()) && index.bytes().all(|b| b == b'.' || b.is_ascii_digit())
    };
    let last_index = last.and_then(|last| last.params().get("index")).filter(is_index);
    let mut parent = Cow::from(last_index.unwrap_or("1"));
    let mut entries = String::with_capacity(256);

    // The hop before us recorded either its Request-URI or, as we do, its Route.
    let recorded = last.and_then(Address::uri).map(Uri::without_headers).unwrap_or_default();
    let route = received.values("Route").next().map(|route| Address::parse(route).uri_text());
    let arrived_as = received.request_uri().unwrap_or_default();
    let by_route = !recorded.is_empty() && route.is_some_and(|route| route.starts_with(recorded));
    if recorded != arrived_as && !by_route {
        if last_index.is_some() {
            parent.to_mut().push_str(".0.1");
        }
        let _ = write!(entries, "<{}>;index={parent}, ", clean(arrived_as));
    }
    if let Some(service) = request.request_uri().filter(|uri| *uri != arrived_as) {
        let _ = write!(entries, "<{}>;index={parent}.1;mp={parent}, ", clean(service));
        parent.to_mut().push_str(".1");
    }

    let mut targets = hunt.attempts.chunk_by(|a, b| a.target == b.target).zip(1..).peekable();
    while let Some(([.., attempt], position)) = targets.next() {
        let Some(uri) = Uri::parse(&attempt.target) else { continue };
        let _ = write!(entries, "<{}", clean(uri.without_headers()));
        let mut separator = '?';
        if let Some(reason) = hunt.special_of(attempt).and_then(|target| target.reason.as_ref()) {
            let _ = write!(entries, "?Reason={}", utf8_percent_encode(reason, NON_ALPHANUMERIC));
            separator = '&';
        }
        if targets.peek().is_some() {
            let status = attempt.outcome.status();
            let _ = write!(entries, "{separator}Reason=SIP%3Bcause%3D{status}");
        }
        let _ = write!(entries, ">;index={parent}.{position};mp={parent}, ");
    }
    edits.append("History-Info", entries.trim_end_matches(", "));
}

fn clean(uri: &str) -> Cow<'_, str> {
    match uri.bytes().any(|byte| matches!(byte, b'<' | b'>' | b'"')) {
        true => uri.replace(['<', '>', '"'], "").into(),
        false => uri.into(),
    }
}
