//! The front door answers test calls itself, so that no call taker is rung (RFC 6881 §15).

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use esrp_media::{Loopback, Relay, RelaySettings};
use esrp_sip::{Address, Flow, Message, Plan};
use ipnet::IpNet;
use tokio::sync::oneshot;

use crate::anchor;
use crate::config::Role;
use crate::dialog::Dialog;
use crate::flood::source_of;
use crate::line::Order;
use crate::lock;
use crate::outbound::Subscriber;
use crate::pipeline::{Call, Decision, LocationSource, Step, hung_up};
use crate::print::plain;
use crate::services::Services;

/// How long media is looped before we hang up.
const CALL_TIME: Duration = Duration::from_secs(10);
const WINDOW: Duration = Duration::from_secs(60);
/// The most test calls in progress, each of which holds media ports.
const MAX_CALLS: usize = 128;

#[derive(Default)]
pub(crate) struct TestCalls(Mutex<Tables>);

#[derive(Default)]
struct Tables {
    window: Option<Instant>,
    /// Answered in this window. It has no more entries than `per_minute`.
    by_source: HashMap<IpNet, usize>,
    answered: usize,
    relays: HashMap<IpAddr, Relay>,
    /// By our tag. Dropping the sender tells the call's task that the caller has hung up.
    calls: HashMap<String, oneshot::Sender<()>>,
}

impl TestCalls {
    fn lock(&self) -> MutexGuard<'_, Tables> {
        lock(&self.0)
    }
}

impl Tables {
    fn admits(
        &mut self,
        now: Instant,
        address: IpAddr,
        trusted: bool,
        in_all: usize,
        for_source: usize,
    ) -> bool {
        if self.window.is_none_or(|start| now >= start + WINDOW) {
            (self.window, self.answered) = (Some(now), 0);
            self.by_source.clear();
        }
        let source = source_of(address, trusted);
        let own = self.by_source.get(&source).copied().unwrap_or(0);
        let admitted = self.answered < in_all && own < for_source && self.calls.len() < MAX_CALLS;
        if admitted {
            self.answered += 1;
            self.by_source.insert(source, own + 1);
        }
        admitted
    }
}

/// Whether what the network knows of the caller's place must be kept out of this call. The answer
/// to a test repeats the location, so anybody could otherwise look anybody up by writing `From`.
pub(crate) fn must_hide(call: &Call, decision: &Decision) -> bool {
    if !decision.service.is_test() || call.trusted && call.request.values("Via").nth(1).is_none() {
        return false;
    }
    let user = |uri: &str| Some(Address::parse(uri).uri()?.user()?.into_owned());
    let proven = match &decision.subscriber {
        Some(Subscriber::Authenticated { uri, .. }) => Some(uri.as_str()),
        _ => call.request.values("P-Asserted-Identity").next().filter(|_| call.trusted),
    };
    let is_own = proven
        .and_then(user)
        .is_some_and(|own| Some(own) == call.request.header("From").and_then(user));
    !is_own || decision.imei.is_some() || decision.imsi.is_some()
}

/// The response to a test call, if this is one and we are a front door.
pub(crate) fn answer(services: &Services, call: &Call, decision: &mut Decision) -> Option<Message> {
    let (config, request) = (&services.config, &call.request);
    if config.role != Role::FrontDoor || !decision.service.is_test() {
        return None;
    }
    decision.targets.clear();
    decision.note(Step::Queue, "a test call is answered here, and rings nobody");
    let listeners = services.state.line.listeners();
    // With no SIP running, the call is only being explained.
    let Some((flow, contact)) = call.source.as_ref().and_then(|f| Some((f, f.contact(listeners)?)))
    else {
        return Some(request.reply(200).into_message());
    };
    let limits = &config.test_calls;
    let for_source = if call.trusted { limits.per_minute } else { limits.per_source_per_minute };
    if !services.state.test_calls.lock().admits(
        Instant::now(),
        flow.remote().ip(),
        call.trusted,
        limits.per_minute,
        for_source,
    ) {
        let busy = request.reply(486).header("Retry-After", WINDOW.as_secs());
        return Some(busy.because("too many test calls").into_message());
    }
    // A 2xx to MESSAGE may have no body (RFC 3428 §7).
    if !request.is("INVITE") {
        return Some(request.reply(200).into_message());
    }

    let name = limits.name.as_ref().or(decision.psap.as_ref()).unwrap_or(&config.domain);
    let name = plain(name).replace(['"', '\\'], "'");
    let text = format!(
        "PSAP: {name}\r\nService: {}\r\nLocation: {}\r\n",
        decision.service,
        location(services, call, decision)
    );
    let tag = format!("{:016x}", fastrand::u64(..));
    let reply = request.reply(200).tag(&tag).copy("Record-Route").copy("History-Info");
    let reply = reply.header("Contact", format_args!("\"{name}\" <{contact}>"));
    let (loopback, sdp) = mirror(services, call, flow, decision).unzip();
    let response = match sdp {
        None => reply.body("text/plain;charset=utf-8", text),
        Some(sdp) => {
            let part = |kind| format!("--{tag}\r\nContent-Type: {kind}\r\n\r\n");
            let note =
                part("text/plain;charset=utf-8\r\nContent-Disposition: render;handling=optional");
            let rest = format!("\r\n{note}{text}\r\n--{tag}--\r\n");
            let body = [part("application/sdp").as_bytes(), &sdp, rest.as_bytes()].concat();
            reply.body(&format!("multipart/mixed;boundary={tag}"), body)
        }
    };
    let response = response.into_message();
    let bye = Dialog::accepting(request, &tag).and_then(|mut own| own.request("BYE", |_| {}));
    hold(services, tag, loopback, bye.map(|bye| Plan::over(bye, flow.clone())));
    Some(response)
}

fn location(services: &Services, call: &Call, decision: &Decision) -> String {
    let withheld = match decision.location_source {
        LocationSource::Lis | LocationSource::Network { .. } => {
            must_hide(call, decision) || services.config.lis.hide_location
        }
        LocationSource::Reference => services.config.lis.hide_location,
        _ => false,
    };
    match &decision.location {
        Some(_) if withheld => format!("withheld, {}", decision.location_source),
        Some(location) => plain(&format!("{location}, {}", decision.location_source)),
        None => decision.location_source.to_string(),
    }
}

fn mirror(
    services: &Services,
    call: &Call,
    flow: &Flow,
    decision: &mut Decision,
) -> Option<(Loopback, Vec<u8>)> {
    let parts = call.request.parts();
    let offer = parts
        .found
        .iter()
        .find(|part| part.media_type().eq_ignore_ascii_case("application/sdp"))?;
    let relay = anchor::relay(services).or_else(|| own_relay(services, flow))?;
    let looped = relay.loopback(offer.content(), Some(flow.remote().ip()));
    looped.map_err(|why| decision.note(Step::Media, format_args!("no loopback: {why}"))).ok()
}

/// Without `[media]`, the ports are on the address that the call came to.
fn own_relay(services: &Services, flow: &Flow) -> Option<Relay> {
    let listener = flow.listener(services.state.line.listeners())?;
    let own = listener.address().ip();
    let mut tables = services.state.test_calls.lock();
    let relay = tables.relays.entry(own).or_insert_with(|| {
        let mut settings = RelaySettings::new(own);
        settings.advertise =
            listener.sent_by().parse::<SocketAddr>().ok().map(|public| public.ip());
        let config = services.config.clone();
        settings.permitted =
            Arc::new(move |ip| ip.is_loopback() == own.is_loopback() && config.lab_permits(ip));
        Relay::new(settings)
    });
    Some(relay.clone())
}

/// Keeps the loopback until the caller hangs up, or the time is over and we do.
fn hold(services: &Services, tag: String, loopback: Option<Loopback>, bye: Option<Plan>) {
    let (state, (in_progress, hung_up)) = (services.state.clone(), oneshot::channel());
    state.test_calls.lock().calls.insert(tag.clone(), in_progress);
    tokio::spawn(async move {
        let is_over = tokio::time::timeout(CALL_TIME, hung_up).await.is_err();
        drop(loopback);
        state.test_calls.lock().calls.remove(&tag);
        if let Some(mut bye) = bye.filter(|_| is_over) {
            let call_id = bye.request_mut().call_id().unwrap_or_default();
            state.line.tell(Order::HungUp(call_id.into()));
            state.line.request(bye).await;
        }
    });
}

/// The response to a request inside a test call that we answered.
pub(crate) fn in_dialog(services: &Services, request: &Message) -> Option<Message> {
    let (mut tables, tag) = (services.state.test_calls.lock(), request.tag("To")?);
    tables.calls.contains_key(tag).then_some(())?;
    let status = match request.method()? {
        "BYE" => {
            tables.calls.remove(tag);
            hung_up(services, request.call_id()?);
            200
        }
        "INVITE" | "UPDATE" => 488,
        _ => 405,
    };
    Some(request.reply(status).header("Allow", "ACK, BYE").into_message())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allowances_are_for_each_source_and_in_all_and_come_back_each_minute() {
        let (mut tables, start) = (Tables::default(), Instant::now());
        let mut admits = |seconds, host| {
            tables.admits(
                start + Duration::from_secs(seconds),
                [127, 0, 0, host].into(),
                false,
                3,
                2,
            )
        };
        let seen =
            [admits(0, 1), admits(1, 1), admits(2, 1), admits(3, 2), admits(59, 3), admits(60, 1)];
        assert_eq!(seen, [true, true, false, true, false, true]);
    }

    #[test]
    fn an_ipv6_subnet_shares_one_allowance() {
        let (mut tables, now) = (Tables::default(), Instant::now());
        let seen = ["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"]
            .map(|address| tables.admits(now, address.parse().unwrap(), false, 9, 1));
        assert_eq!(seen, [true, false, true]);
    }
}
