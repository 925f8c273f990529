//! Writes into the request what a PSAP needs, and takes out what may not be believed.

use esrp_pidf_lo::Presence;
use esrp_sip::{Address, Edits, Message};

use super::decision::Decision;
use super::locate::{Conveyance, Conveyed};
use super::{Call, Recognised, caller};
use crate::config::Config;
use crate::identity::{self, Vouch};
use crate::outbound::{self, Subscriber};
use crate::services::Services;

/// The priority of a call from the public (RFC 7135, NENA i3).
const PUBLIC_CALL: &str = "esnet.1";

/// One of the two identifiers by which NENA i3 follows a call.
#[derive(Clone, Copy)]
pub(super) enum Identifier {
    Call,
    Incident,
}

impl Identifier {
    fn purpose(self) -> &'static str {
        match self {
            Self::Call => "emergency-CallId",
            Self::Incident => "emergency-IncidentId",
        }
    }

    fn carried_by(self, request: &Message) -> Option<&str> {
        let mut infos = request.values("Call-Info").map(Address::parse);
        let is_mine = |purpose: &str| purpose.eq_ignore_ascii_case(self.purpose());
        let found = infos.find(|info| info.params().get("purpose").is_some_and(is_mine));
        found.map(Address::uri_text).filter(|uri| (1..=512).contains(&uri.len()))
    }

    /// The identifier that the request carries, or a new one.
    pub(super) fn of(self, request: &Message, domain: &str) -> String {
        self.carried_by(request).map(crate::print::plain).unwrap_or_else(|| {
            let kind = if matches!(self, Self::Call) { "callid" } else { "incidentid" };
            ["urn:emergency:uid:", kind, ":", &unique(), ":", domain].concat()
        })
    }
}

/// 24 letters and digits: the time, so that identifiers sort by it, and 64 random bits.
fn unique() -> String {
    let seconds = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    format!("{:024x}", u128::from(seconds) << 64 | u128::from(fastrand::u64(..)))
}

pub(super) fn mark(
    services: &Services,
    call: &Call,
    recognised: &Recognised,
    conveyance: &Conveyance,
    decision: &Decision,
) -> Message {
    let request = &call.request;
    let mut edits = request.edit();
    if let Some(uri) = request.request_uri().filter(|_| recognised.rewrite) {
        edits.replace(uri, &recognised.service);
    }
    if !call.trusted {
        caller::drop_claims(request, &mut edits);
    }
    prioritise(call, decision, &mut edits);
    convey(&services.config, request, conveyance, &mut edits);
    for (kind, id) in
        [(Identifier::Call, &decision.call_id), (Identifier::Incident, &decision.incident_id)]
    {
        if kind.carried_by(request).is_none() {
            edits.append("Call-Info", format_args!("<{id}>;purpose={}", kind.purpose()));
        }
    }
    let mut request = crate::call_data::add_provider(&services.config, edits.into_message());
    if let Some(subscriber) = &decision.subscriber {
        request = outbound::mark(services, request, subscriber);
    }
    request = identity::mark(request, call.trusted, decision.identity.as_ref());
    match decision.subscriber {
        Some(Subscriber::Authenticated { .. }) => {
            identity::sign(services, request, Vouch::EmergencyCall)
        }
        _ => request,
    }
}

fn prioritise(call: &Call, decision: &Decision, edits: &mut Edits) {
    let signed = decision.identity.as_ref().map_or(&[][..], |identity| &identity.priorities);
    let believed = |value: &str| {
        call.trusted
            || value.eq_ignore_ascii_case(PUBLIC_CALL)
            || signed.iter().any(|proven| proven.eq_ignore_ascii_case(value))
    };
    edits.remove_values("Resource-Priority", |_, value| !believed(value));
    let is_esnet = |value: &str| value.get(..6).is_some_and(|ns| ns.eq_ignore_ascii_case("esnet."));
    if !call.request.values("Resource-Priority").any(|value| believed(value) && is_esnet(value)) {
        edits.append("Resource-Priority", PUBLIC_CALL);
    }
}

/// RFC 6442 §4.1 would have ours last. i3 puts first the location that the call was routed on.
fn convey(config: &Config, request: &Message, conveyance: &Conveyance, edits: &mut Edits) {
    let first = conveyance.first.iter().map(|item| (item, true));
    for (item, leads) in first.chain(conveyance.last.iter().map(|item| (item, false))) {
        let value = match item {
            Conveyed::Uri(uri) => format!("<{uri}>"),
            Conveyed::Value(locations) => {
                let id = format!("{}@{}", unique(), config.domain);
                let document =
                    Presence::new(format!("pres:{id}"), locations.iter().cloned()).to_xml();
                edits.add_part("application/pidf+xml", &id, document.as_bytes());
                format!("<cid:{id}>")
            }
        };
        if leads { edits.prepend("Geolocation", value) } else { edits.append("Geolocation", value) }
    }
    let added = !conveyance.first.is_empty() || !conveyance.last.is_empty();
    if added && request.header("Geolocation-Routing").is_none() {
        edits.append("Geolocation-Routing", "yes");
    }
}
