//! Follows each emergency call from its decision to its end, in memory and in the store.

use std::sync::{Mutex, MutexGuard};
use std::time::SystemTime;

use esrp_callback::{Callee, Callers, Media, Record};
use esrp_sip::{Address, Message, Outcome, Report, Uri};

use super::proof;
use crate::outbound::Subscriber;
use crate::pipeline::{Call, Decision, caller};
use crate::services::Services;
use crate::store::Entry;

const KIND: &str = "caller";
/// A longer URI is not remembered, and a longer `Call-ID` is cut.
const MAX_TEXT_BYTES: usize = 256;

/// What must outlive a reload.
pub(crate) struct Memory(Mutex<Callers>);

impl Memory {
    pub(crate) fn new(max_calls: usize) -> Self {
        Self(Callers::with_capacity(max_calls).into())
    }

    /// Takes a stored entry back into memory. `None` if it is not ours, or cannot be read.
    pub(crate) fn restore(&self, entry: &Entry) -> Option<()> {
        (entry.kind == KIND).then_some(())?;
        // A deletion says only that some node's table was full.
        if let Some(json) = &entry.value {
            self.lock().insert(serde_json::from_str(json).ok()?, SystemTime::now());
        }
        Some(())
    }

    pub(super) fn find(&self, uri: &str) -> Option<Callee> {
        self.lock().find(uri, SystemTime::now())
    }

    fn in_progress(&self, id: &str) -> Vec<Record> {
        self.lock().in_progress(sip_call_id(id)).into_iter().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, Callers> {
        crate::lock(&self.0)
    }
}

/// An emergency call has been decided. `call` is as received.
pub(crate) fn remember(services: &Services, call: &Call, decision: &Decision) {
    let (config, request) = (&services.config.callback, &call.request);
    if !config.enabled {
        return;
    }
    // The time comes first, so that a database adds each to the end of its index.
    let now = SystemTime::now();
    let millis = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis();
    let id = format!("{:032x}", millis << 80 | fastrand::u128(..1 << 80));
    let mut record = Record::new(id, now, config.longest_call + config.window);
    let subscriber = match &decision.subscriber {
        // The PSAP is shown both, and may call back either.
        Some(Subscriber::Authenticated { uri, alias }) => [Some(uri.as_str()), alias.as_deref()],
        _ => [None; 2],
    };
    let signed = decision.identity.as_ref().and_then(proof::signed_name);
    let proven = subscriber.into_iter().flatten().chain(signed).chain(proof::asserted(call));
    record.proven = proven.filter_map(keepable).collect();
    record.proven.dedup();
    record.claimed = caller::uris(call).into_iter().filter_map(keepable).collect();
    record.claimed.retain(|uri| !record.proven.contains(uri));
    let contact = request.address("Contact").and_then(Address::uri).filter(|uri| uri.is_sip());
    record.contact = contact.map(Uri::without_headers).and_then(keepable);
    record.source = call.source.as_ref().map(|flow| flow.remote().ip());
    record.flow = call.source.as_ref().map(esrp_sip::Flow::to_token);
    record.proxied =
        request.header("Record-Route").is_some() || request.values("Via").nth(1).is_some();
    record.call_id.clone_from(&decision.call_id);
    record.sip_call_id = sip_call_id(request.call_id().unwrap_or_default()).into();
    record.psap = decision.targets.first().cloned();
    record.media = media(request);
    keep(services, record);
}

/// It has its final response.
pub(crate) fn finished(services: &Services, decision: &Decision, report: &Report) {
    let config = &services.config.callback;
    if !config.enabled {
        return;
    }
    let accepted = report.attempts.iter().find(|a| matches!(a.outcome, Outcome::Status(200..300)));
    let id = report.response.as_ref().and_then(Message::call_id).unwrap_or(&decision.sip_call_id);
    let records = services.state.callback.in_progress(id);
    for mut record in records.into_iter().filter(|record| record.call_id == decision.call_id) {
        if let Some(attempt) = accepted {
            record = record.answered_by(&attempt.target);
        }
        if accepted.is_none() || decision.method != "INVITE" {
            record = record.ended(SystemTime::now(), config.window);
        }
        keep(services, record);
    }
}

/// Its BYE has passed.
pub(crate) fn hung_up(services: &Services, call_id: &str) {
    let config = &services.config.callback;
    if config.enabled {
        for record in services.state.callback.in_progress(call_id) {
            keep(services, record.ended(SystemTime::now(), config.window));
        }
    }
}

fn keep(services: &Services, record: Record) {
    let state = &services.state;
    let (id, expires) = (record.id.clone(), record.expires());
    let json = serde_json::to_string(&record).ok();
    // Held while the write is queued, so that the store gets versions in the table's order.
    let mut callers = state.callback.lock();
    let displaced = callers.insert(record, SystemTime::now());
    if displaced.as_ref() != Some(&id) {
        state.store.put(KIND, id.clone(), json, Some(expires));
        displaced.into_iter().for_each(|other| state.store.put(KIND, other, None, None));
    }
}

/// A Contact becomes a Request-URI, so nothing in it may break a request line.
fn keepable(uri: &str) -> Option<String> {
    let is_safe = |byte: u8| byte.is_ascii_graphic() && !b"<>\"".contains(&byte);
    (uri.len() <= MAX_TEXT_BYTES && uri.bytes().all(is_safe)).then(|| uri.into())
}

pub(super) fn sip_call_id(whole: &str) -> &str {
    whole.get(..whole.floor_char_boundary(MAX_TEXT_BYTES)).unwrap_or(whole)
}

pub(super) fn media(request: &Message) -> Media {
    if request.is("MESSAGE") {
        return Media::message();
    }
    let parts = request.parts().found;
    let sdp = parts.iter().find(|part| part.media_type().eq_ignore_ascii_case("application/sdp"));
    sdp.map(|part| Media::of_sdp(part.content())).unwrap_or_default()
}
