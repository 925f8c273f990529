//! What a transferred call inherits: the location, the additional data and the incident.

use std::sync::Arc;

use bytes::Bytes;
use esrp_lost::ServiceUrn;
use esrp_sip::{Address, MAX_HEADERS, Message, Part};

use crate::config::Config;
use crate::pipeline::{Decision, content_id, looks_like_pidf, position_of};

/// The most that is kept of one call.
pub(super) const ROOM: usize = 32 << 10;
/// Most of a larger request is not inherited, and would only take room.
const MAX_UNREAD_BYTES: usize = 4 << 10;
/// Of header values, and of parts.
const MAX_ITEMS: usize = 32;
/// What a small allocation costs beyond its content.
const OVERHEAD: usize = 48;
const GEOLOCATION: &str = "Geolocation";
const CALL_INFO: &str = "Call-Info";

/// Few calls are transferred, so while memory is plentiful a request is read only once it is.
pub(super) enum Kept {
    Unread { request: Bytes, service: ServiceUrn, incident: Box<str> },
    Read(Arc<Belongings>),
}

impl Kept {
    /// `None` if the request is too large to keep whole.
    pub(super) fn unread(request: &Message, decision: &Decision) -> Option<Self> {
        let bytes = request.as_bytes();
        // With the headers that we add, it may have too many to be parsed again.
        let fits =
            bytes.len() <= MAX_UNREAD_BYTES && request.headers().size_hint().0 <= MAX_HEADERS;
        fits.then(|| Self::Unread {
            // An edited request may have far more room than content.
            request: Bytes::copy_from_slice(bytes),
            service: decision.service.clone(),
            incident: decision.incident_id.as_str().into(),
        })
    }

    pub(super) fn of(config: &Config, request: &Message, decision: &Decision, room: usize) -> Self {
        let (service, incident) = (&decision.service, &decision.incident_id);
        Self::Read(Belongings::of(config, request, service, incident, room).into())
    }

    pub(super) fn read(&self, config: &Config) -> Option<Arc<Belongings>> {
        match self {
            Self::Unread { request, service, incident } => {
                let request = Message::parse(request.clone()).ok()?;
                Some(Belongings::of(config, &request, service, incident, ROOM).into())
            }
            Self::Read(belongings) => Some(belongings.clone()),
        }
    }

    /// About how much memory this takes.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Unread { request, incident, .. } => request.len() + incident.len() + 3 * OVERHEAD,
            Self::Read(belongings) => belongings.size(),
        }
    }
}

pub(super) struct Belongings {
    service: Box<str>,
    incident: Box<str>,
    items: Box<[Item]>,
}

/// A header value, the part that it names, or a part that none names.
struct Item {
    header: Option<(&'static str, Box<str>)>,
    part: Option<Box<Content>>,
}

struct Content {
    media_type: Box<str>,
    id: Box<str>,
    bytes: Box<[u8]>,
}

impl Belongings {
    /// Keeps what fits in `room` bytes, locations first.
    fn of(
        config: &Config,
        request: &Message,
        service: &ServiceUrn,
        incident: &str,
        room: usize,
    ) -> Self {
        let parts = request.parts();
        let mut unnamed: Vec<&Part> = parts.found.iter().collect();
        let (mut items, mut left) = (Vec::new(), room);
        let mut keep = |header: Option<(&'static str, &str)>, part: Option<&Part>| {
            let size = header.map_or(0, |(_, value)| value.len()) + part.map_or(0, size_of_part);
            if let Some(rest) = left.checked_sub(size).filter(|_| items.len() < MAX_ITEMS) {
                left = rest;
                let header = header.map(|(name, value)| (name, value.into()));
                items.push(Item { header, part: part.map(Content::of) });
            }
        };
        for name in [GEOLOCATION, CALL_INFO] {
            for value in request.values(name).take(MAX_ITEMS) {
                let address = Address::parse(value);
                let at = content_id(address.uri_text()).and_then(|id| position_of(&unnamed, id));
                let part = at.map(|at| unnamed.remove(at));
                if name == GEOLOCATION || is_inherited(config, address) {
                    keep(Some((name, value)), part);
                }
            }
        }
        let is_data = |part: &&Part| {
            looks_like_pidf(part)
                || esrp_call_data::Kind::of_media_type(part.media_type()).is_some()
        };
        unnamed.into_iter().filter(is_data).for_each(|part| keep(None, Some(part)));
        Self { service: service.as_str().into(), incident: incident.into(), items: items.into() }
    }

    fn size(&self) -> usize {
        let content = |part: &Content| part.media_type.len() + part.id.len() + part.bytes.len();
        let item = |item: &Item| {
            item.header.as_ref().map_or(0, |(_, value)| value.len() + OVERHEAD)
                + item.part.as_deref().map_or(0, |part| content(part) + 3 * OVERHEAD)
        };
        let items: usize = self.items.iter().map(item).sum();
        self.service.len() + self.incident.len() + 3 * OVERHEAD + items
    }

    /// Gives `request` what it lacks. It asks for `service`, or else for the original call's.
    pub(super) fn restore(
        &self,
        request: &Message,
        service: Option<&str>,
        trusted: bool,
    ) -> Message {
        let mut edits = request.edit();
        if let Some(uri) = request.request_uri() {
            edits.replace(uri, service.unwrap_or(&self.service));
        }
        let infos = || request.values(CALL_INFO).map(Address::parse);
        let has_id = infos().any(|info| has_purpose(info, "emergency-CallId"));
        if trusted && has_id && infos().any(|info| info.uri_text() == &*self.incident) {
            // A proxy before us has done the rest.
            return edits.into_message();
        }
        edits.remove_values(CALL_INFO, |_, value| is_identifier(Address::parse(value)));
        edits.append(CALL_INFO, format_args!("<{}>;purpose=emergency-IncidentId", self.incident));
        // After the request's own values, since a location that it brings is the newer.
        let headers = self.items.iter().filter_map(|item| item.header.as_ref());
        for (name, value) in headers {
            if request.values(name).all(|own| own != &**value) {
                edits.append(name, value);
            }
        }
        let is_located = |item: &Item| matches!(item.header, Some((GEOLOCATION, _)));
        if self.items.iter().any(is_located) && request.header("Geolocation-Routing").is_none() {
            edits.append("Geolocation-Routing", "yes");
        }
        let own = request.parts().found;
        let is_missing = |part: &&Content| own.iter().all(|own| own.content_id() != &*part.id);
        let parts = self.items.iter().filter_map(|item| item.part.as_deref());
        parts.filter(is_missing).fold(edits.into_message(), |request, part| {
            let mut edits = request.edit();
            edits.add_part(&part.media_type, &part.id, &part.bytes);
            edits.into_message()
        })
    }
}

impl Content {
    fn of(part: &Part) -> Box<Self> {
        let media_type = match part.charset() {
            Some(charset) => format!("{};charset={charset}", part.media_type()).into(),
            None => part.media_type().into(),
        };
        let id = match part.content_id() {
            "" => format!("{:016x}@transfer.invalid", fastrand::u64(..)).into(),
            id => id.into(),
        };
        Box::new(Self { media_type, id, bytes: part.content().into() })
    }
}

fn size_of_part(part: &Part) -> usize {
    let labels = [part.media_type(), part.content_id(), part.charset().unwrap_or_default()];
    part.content().len() + labels.map(str::len).iter().sum::<usize>()
}

/// The identifiers, the score and our own provider block are written anew for the new call.
fn is_inherited(config: &Config, info: Address) -> bool {
    let uri = info.uri_text();
    let is_ours = || {
        config.call_data.provider_url.as_deref() == Some(uri)
            || config.call_data.provider.is_some()
                && uri.split_once('@').is_some_and(|(_, host)| host == config.domain)
    };
    let is_our_block = has_purpose(info, "EmergencyCallData.ProviderInfo") && is_ours();
    !(is_identifier(info) || has_purpose(info, "emergency-CallSuspicion") || is_our_block)
}

fn is_identifier(info: Address) -> bool {
    has_purpose(info, "emergency-CallId") || has_purpose(info, "emergency-IncidentId")
}

fn has_purpose(info: Address, purpose: &str) -> bool {
    info.params().get("purpose").is_some_and(|own| own.eq_ignore_ascii_case(purpose))
}
