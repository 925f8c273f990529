//! Remembers emergency callers, and lets a PSAP call them back (RFC 7090, RFC 6881 §10).
//!
//! `memory` keeps the callers, `proof` says whether a request is a listed PSAP's, `marking` writes
//! and removes the headers, and `way` says where the request goes.

mod marking;
mod memory;
mod proof;
mod way;

use esrp_callback::Callee;
use esrp_passport::Party;
use esrp_sip::{Address, Message, Plan, Report, Uri};

pub(crate) use self::memory::{Memory, finished, hung_up, remember};
use self::proof::Proof;
use crate::config::Role;
use crate::identity::{self, Vouch};
use crate::outbound::{hides_identity, refresh_next_hop, trusts_next_hop};
use crate::own_names::is_for_us;
use crate::pipeline::{self, Admission, Afterwards, Call};
use crate::print::plain;
use crate::services::Services;

/// Whether a request that does not ask for an emergency service needs [`admit`]. It must be quick.
pub(crate) fn concerns(services: &Services, call: &Call) -> bool {
    let (config, request) = (&services.config, &call.request);
    config.callback.enabled
        && (marking::is_marked(request)
            || is_call(request) && proof::claims_psap(&config.callback, request)
            || has_come_back_in(services, request))
}

/// What is not a callback goes to [`pipeline::ordinary`], or outward.
pub(crate) async fn admit(services: &Services, call: &mut Call) -> Admission {
    if has_come_back_in(services, &call.request) {
        return refuse(&call.request, 482, "a PSAP's call came back from routing.next_hop");
    }
    let proof = if is_call(&call.request) { proof::of(services, call).await } else { None };
    let Some(proof) = proof else {
        unmark(call, "the caller is not proven to be a listed PSAP");
        return pipeline::ordinary(services, call);
    };
    // In an emergency network nothing else learns the addresses by which `next_hop` is trusted.
    refresh_next_hop(services);
    let is_for_us = is_addressed_to_us(services, &call.request);
    // Anybody may have called with our address in `From`, and must not get the call that a PSAP
    // passes on. Some phones do have their address at our host, so that alone does not decide.
    let is_passed_on = is_for_us
        && !marking::is_marked(&call.request)
        && call.request.header("Geolocation").is_some();
    if let Some(callee) = way::callee(services, &call.request).filter(|_| !is_passed_on) {
        return genuine(services, call, &proof, &callee);
    }
    unmark(call, "the callee made no emergency call within the window");
    let next_hop = &services.config.routing.next_hop;
    match services.config.role {
        Role::Outbound => pipeline::ordinary(services, call),
        // Addressed to us, it is a PSAP passing an emergency call on, and no call to the outside.
        _ if is_for_us => pipeline::ordinary(services, call),
        _ if next_hop.is_empty() => {
            refuse(&call.request, 404, "not a recent caller, and there is no routing.next_hop")
        }
        _ => {
            let mut request = marking::vet(call, &proof, false);
            if hides_identity(&request) && !trusts_next_hop(services) {
                request = marking::withhold(&request);
            }
            Admission::Relay(Plan::relay(request, next_hop), None)
        }
    }
}

/// Whether the Request-URI names this proxy of an emergency network, and no number at its host.
fn is_addressed_to_us(services: &Services, request: &Message) -> bool {
    let is_number = |uri: Uri| {
        uri.user().is_some_and(|user| user.starts_with(|c: char| c == '+' || c.is_ascii_digit()))
    };
    let uri = request.request_uri().and_then(Uri::parse);
    services.config.role != Role::Outbound
        && uri.is_some_and(|uri| !is_number(uri) && is_for_us(services, uri))
}

fn genuine(services: &Services, call: &mut Call, proof: &Proof, callee: &Callee) -> Admission {
    let original = callee.calls.first();
    let offered = memory::media(&call.request);
    let differing = original.map(|call| &call.media).filter(|media| media.differs_from(&offered));
    let retargeted = way::is_retargeted(services, &call.request);
    let request = marking::vet(call, proof, retargeted);
    call.request = marking::mark(&request, differing.map(|original| (original, &offered)));
    let is_withheld = hides_identity(&call.request) && !way::is_trusted(services, callee);
    if is_withheld {
        call.request = marking::withhold(&call.request);
    }
    // A token of ours would show what is withheld, unless `From` does already (RFC 8224 §11).
    let is_psap = |from: Address| Party::new(&proof.uri).is_named_by(from.uri_text());
    let may_name = !is_withheld || call.request.address("From").is_some_and(is_psap);
    // At a provider's edge the PSAP is somebody else's, and we have no authority over its number.
    let is_signed = proof.identity.as_ref().is_some_and(|identity| identity.callback);
    if services.config.role != Role::Outbound && !is_signed && may_name {
        call.request = identity::sign(services, call.request.clone(), Vouch::Callback);
    }

    let details = services.config.log.caller_details;
    let dialled = call.request.request_uri().filter(|_| details).map(plain);
    let id = original.map(|call| call.call_id.clone());
    let media = differing.map(|original| format!("{offered}, but the call had {original}"));
    let (sip_call_id, by) = (loggable_id(&call.request), proof.by);
    let (basis, contested) = (callee.basis, callee.contested);
    let (plan, inner) = match way::plan(services, call, callee) {
        Ok(planned) => planned,
        Err((status, why)) => {
            tracing::warn!(id, sip_call_id, status, trouble = why, "callback failed");
            return refuse(&call.request, status, why);
        }
    };
    let log: Afterwards = Box::new(move |services: &Services, report: &Report| {
        tracing::info!(
            id,
            sip_call_id,
            proof = by,
            matched = basis.to_string(),
            contested = contested.then_some(true),
            way = way::taken(services, report),
            status = report.status,
            media_differ = media,
            callee = dialled,
            "callback"
        );
        if let Some(inner) = inner {
            inner(services, report);
        }
    });
    Admission::Relay(plan, Some(log))
}

fn unmark(call: &mut Call, because: &str) {
    if marking::is_marked(&call.request) {
        let sip_call_id = loggable_id(&call.request);
        tracing::info!(sip_call_id, because, "callback marking removed");
        call.request = marking::unmark(&call.request);
    }
}

/// Whether this is a call that we sent outward from an emergency network. An emergency call that
/// spirals has been here before too, but bears the identifier that we gave it.
fn has_come_back_in(services: &Services, request: &Message) -> bool {
    let is_identifier = |info: &str| info.to_ascii_lowercase().contains("emergency-callid");
    services.config.role != Role::Outbound
        && is_call(request)
        && way::has_been_here(services, request)
        && (marking::is_marked(request) || !request.values("Call-Info").any(is_identifier))
}

fn is_call(request: &Message) -> bool {
    request.is("INVITE") || request.is("MESSAGE")
}

fn loggable_id(request: &Message) -> String {
    plain(memory::sip_call_id(request.call_id().unwrap_or_default()))
}

fn refuse(request: &Message, status: u16, why: &str) -> Admission {
    Admission::Answer(request.reply(status).because(why).into_message())
}
