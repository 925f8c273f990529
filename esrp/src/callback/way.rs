//! Whom a callback is for, and how it gets there.

use esrp_callback::{Callee, Record};
use esrp_sip::{Address, Flow, Message, Plan, Report, Target, Via};

use crate::config::Role;
use crate::outbound::trusts_next_hop;
use crate::own_names::{listeners, names_listener};
use crate::pipeline::{self, Admission, Afterwards, Call};
use crate::services::Services;

/// The user part of the URI that stands for a caller's flow in a plan.
const DEVICE: &str = "recent-caller";

/// Once a registrar has put a registered Contact in the Request-URI, only `To` may still say whom
/// the PSAP dialled.
pub(super) fn callee(services: &Services, request: &Message) -> Option<Callee> {
    let memory = &services.state.callback;
    memory.find(request.request_uri()?).or_else(|| {
        let to = request.address("To").filter(|_| is_retargeted(services, request))?;
        memory.find(to.uri_text())
    })
}

/// Whether the request has been through the registrar: it follows our `Path`, or we sent it there.
pub(super) fn is_retargeted(services: &Services, request: &Message) -> bool {
    let route = request.values("Route").next().map(Address::parse).and_then(Address::uri);
    services.config.role == Role::Outbound
        && (route
            .is_some_and(|uri| uri.user().is_some() && names_listener(listeners(services), uri))
            || has_been_here(services, request))
}

/// Ours is neither the sender's `Via` nor the originator's, which behind a NAT may look like it.
pub(super) fn has_been_here(services: &Services, request: &Message) -> bool {
    let between = request.values("Via").count().saturating_sub(2);
    request.values("Via").skip(1).take(between).filter_map(Via::parse).any(|via| {
        let (host, Some(port)) = (via.host(), via.port()) else { return false };
        let sent_by =
            if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        listeners(services).iter().any(|own| own.sent_by().eq_ignore_ascii_case(&sent_by))
    })
}

/// The plan for a genuine callback, or the status and the reason with which it fails.
pub(super) fn plan(
    services: &Services,
    call: &Call,
    callee: &Callee,
) -> Result<(Plan, Option<Afterwards>), (u16, &'static str)> {
    let next_hop = &services.config.routing.next_hop;
    let devices = (callee.calls.iter().enumerate())
        .filter_map(|(position, record)| device(services, position, record));
    if has_been_here(services, &call.request) {
        // The caller's flow and `next_hop` have both had their turn.
        return registered(services, call).ok_or((482, "the callback came back from next_hop"));
    }
    if is_retargeted(services, &call.request)
        && let Some((plan, afterwards)) = registered(services, call)
    {
        return Ok(match callee.contested {
            true => (devices.fold(plan, Plan::or), afterwards),
            false => (devices.rev().fold(plan, Plan::preferring), afterwards),
        });
    }
    let hops = next_hop.iter().map(|hop| Target::uri(hop));
    let targets: Vec<Target> = match callee.contested {
        true => hops.map(Target::tentative).chain(devices).collect(),
        false => devices.chain(hops).collect(),
    };
    let mut targets = targets.into_iter();
    let first =
        targets.next().ok_or((480, "the caller's flow is gone, and there is no next_hop"))?;
    Ok((targets.fold(Plan::over(call.request.clone(), first), Plan::or), None))
}

/// The `outbound` role's way to a registered phone, if it has one.
fn registered(services: &Services, call: &Call) -> Option<(Plan, Option<Afterwards>)> {
    // What the request still claims has been proven, and must not be removed again.
    let vetted = Call { trusted: true, ..call.clone() };
    let Admission::Relay(plan, afterwards) = pipeline::ordinary(services, &vetted) else {
        return None;
    };
    let goes_back = plan.targets().any(|target| is_next_hop(services, target));
    (!goes_back).then_some((plan, afterwards))
}

fn device(services: &Services, position: usize, record: &Record) -> Option<Target> {
    let flow = Flow::from_token(record.flow.as_ref()?, listeners(services))?;
    let label = format!("sip:{DEVICE}-{position}@{};transport={}", flow.remote(), flow.transport());
    let target = Target::labelled(flow, &label).tentative();
    Some(match &record.contact {
        Some(contact) if !record.proxied => target.with_request_uri(contact),
        _ => target,
    })
}

/// Whether every way that the callback may take leads to a trusted peer. All get the same request.
pub(super) fn is_trusted(services: &Services, callee: &Callee) -> bool {
    let flow = |record: &Record| Flow::from_token(record.flow.as_ref()?, listeners(services));
    let trusts = |flow| services.config.sip.as_ref().is_some_and(|sip| sip.settings.trusts(&flow));
    callee.calls.iter().filter_map(flow).all(trusts)
        && (services.config.routing.next_hop.is_empty() || trusts_next_hop(services))
}

/// For the log: where the final response came from.
pub(super) fn taken(services: &Services, report: &Report) -> Option<&'static str> {
    let mut attempts = report.attempts.iter().rev();
    let last = attempts.clone().next();
    let target =
        &attempts.find(|attempt| attempt.outcome.status() == report.status).or(last)?.target;
    Some(match target.strip_prefix("sip:") {
        _ if is_next_hop(services, target) => "next_hop",
        Some(rest) if rest.starts_with(DEVICE) => "flow",
        _ => "registration",
    })
}

fn is_next_hop(services: &Services, target: &str) -> bool {
    services.config.routing.next_hop.iter().any(|hop| hop == target)
}
