//! Locations that the request itself holds (RFC 6442 §4.1).

use esrp_pidf_lo::{Location, Presence, Shape};
use esrp_sip::{Address, Message, Part, Parts};
use percent_encoding::percent_decode_str;

use super::{Conveyance, Located};
use crate::pipeline::decision::{Decision, LocationSource, Step};

/// How many `Geolocation` values are looked at.
const MAX_VALUES: usize = 16;
/// How many parts are read as PIDF-LO, and how many locations are kept from them.
const MAX_LOCATIONS: usize = 8;

/// The URIs in `Geolocation`, in order.
pub(super) fn values(request: &Message) -> impl Iterator<Item = &str> {
    request.values("Geolocation").take(MAX_VALUES).map(|value| Address::parse(value).uri_text())
}

pub(super) fn after_scheme<'a>(uri: &'a str, wanted: &str) -> Option<&'a str> {
    uri.split_once(':')
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(wanted))
        .map(|(_, rest)| rest)
}

/// The `Content-ID` that a value names. Some senders copy it over without the `cid:`.
pub(crate) fn content_id(uri: &str) -> Option<&str> {
    let bare = Some(uri).filter(|uri| !uri.contains([':', '/']));
    after_scheme(uri, "cid").or(bare).filter(|id| !id.is_empty())
}

/// Reads the parts that `Geolocation` names, in its order, and then any other that is a PIDF-LO.
pub(super) fn read(request: &Message, parts: &Parts, decision: &mut Decision) -> Option<Located> {
    if let Some(problem) = parts.problem {
        decision.note(Step::Locate, problem);
    }
    let mut unread: Vec<&Part> = parts.found.iter().collect();
    let mut chosen = Vec::new();
    for id in values(request).filter_map(content_id) {
        match position_of(&unread, id) {
            Some(position) => chosen.push(unread.remove(position)),
            None => decision.note(Step::Locate, "a cid: in Geolocation names no part of the body"),
        }
    }
    chosen.extend(unread.into_iter().filter(|part| looks_like_pidf(part)));

    let mut locations = Vec::new();
    let mut unnamed = None;
    for part in chosen.into_iter().take(MAX_LOCATIONS) {
        match Presence::parse_with_charset(part.content(), part.charset()) {
            Ok(presence) => {
                presence.skipped().iter().take(2).for_each(|why| decision.note(Step::Locate, why));
                locations.extend(presence.into_locations());
                // A PSAP that follows the RFC would overlook a part that no header names.
                let id = part.content_id();
                let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"<>\"%".contains(&byte);
                if request.header("Geolocation").is_none()
                    && !id.is_empty()
                    && id.bytes().all(is_plain)
                {
                    unnamed.get_or_insert_with(|| format!("cid:{id}"));
                }
            }
            Err(why) => decision.note(Step::Locate, format_args!("a location in the body: {why}")),
        }
    }
    // RFC 6442 rules `geo:` URIs out, but small alarm devices send them.
    for uri in values(request).filter(|uri| after_scheme(uri, "geo").is_some()) {
        match uri.parse() {
            Ok(position) => locations.push(Location::from_shape(Shape::Point(position))),
            Err(why) => decision.note(Step::Locate, format_args!("a geo: URI: {why}")),
        }
    }
    locations.truncate(MAX_LOCATIONS);
    (!locations.is_empty()).then_some(Located {
        conveyance: Conveyance::leading(unnamed, &[]),
        ..Located::new(locations, LocationSource::Body)
    })
}

/// Senders differ on escaping, on letter case, on a `cid:` inside `Content-ID`, and on the host.
pub(crate) fn position_of(parts: &[&Part], id: &str) -> Option<usize> {
    let exact = parts.iter().position(|part| part.content_id() == id);
    exact.or_else(|| {
        let loose = |id: &str| {
            let id = percent_decode_str(after_scheme(id, "cid").unwrap_or(id)).decode_utf8_lossy();
            id.trim_matches(['<', '>', '/', '"', ' ']).to_lowercase()
        };
        let local = |id: &str| id.split('@').next().map(str::to_owned);
        let id = loose(id);
        let ids: Vec<String> = parts.iter().map(|part| loose(part.content_id())).collect();
        (ids.iter().position(|other| *other == id))
            .or_else(|| ids.iter().position(|other| local(other) == local(&id)))
    })
}

/// Gateways label a PIDF-LO as plain XML, as text, or not at all.
pub(crate) fn looks_like_pidf(part: &Part) -> bool {
    let media_type = part.media_type().to_ascii_lowercase();
    let vague = ["", "application/xml", "text/xml", "text/plain", "application/octet-stream"];
    media_type.contains("pidf")
        || (vague.contains(&media_type.as_str()) || media_type.starts_with("multipart/"))
            && names_location_info(part.content())
}

/// In any encoding that extends ASCII, or in UTF-16 of either byte order.
fn names_location_info(content: &[u8]) -> bool {
    let spellings: [&[u8]; 2] = [b"location-info", b"l\0o\0c\0a\0t\0i\0o\0n\0-\0i\0n\0f\0o"];
    spellings.iter().any(|name| content.windows(name.len()).any(|window| window == *name))
}
