//! What is known of the PSAPs' state, and what we tell others of our own.
//!
//! - `hops` judges who is down, from calls and from the OPTIONS that `probe` sends.
//! - `told` keeps what others say of themselves, in the event packages of `i3`.
//! - `own` serves our state, `news` serves events, and `subscribers` says who may hear either.

mod hops;
mod i3;
mod news;
mod own;
mod probe;
mod subscribers;
mod suspects;
mod told;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use esrp_sip::{Attempt, Flow, Outcome, Report, Uri};

use self::hops::{Failure, Hops};
pub(crate) use self::i3::Package;
use self::i3::Party;
pub(crate) use self::subscribers::{Audience, Subscriber};
use crate::lock;
use crate::overrides::Override;
use crate::own_names::OwnNames;
use crate::pipeline::{Call, Decision, Step};
use crate::services::Services;
use crate::state::State;

const UNREACHABLE: &str = "Unreachable";

/// What must outlive a reload.
#[derive(Default)]
pub(crate) struct Health {
    hops: Mutex<Hops>,
    told: told::Told,
    queues: own::Queues,
    /// With `[[queues]]`.
    names: Mutex<Option<OwnNames>>,
    news: Mutex<news::News>,
}

/// What calls and probes have shown of a PSAP, and what it says of itself.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Standing {
    Up,
    /// Its host has not been heard from.
    Unknown,
    Down(&'static str),
}

/// What routing goes by: a PSAP that an operator has taken out of service counts as down.
impl State {
    pub(crate) fn is_down(&self, uri: &str) -> bool {
        self.health.is_down(uri) || self.overrides.of(uri).is_some()
    }

    /// A queue's state as i3 spells it, such as `Active`, `Full` or `Unreachable`.
    pub(crate) fn queue_state(&self, uri: &str) -> Option<String> {
        let uri = as_uri(uri);
        let out = self.overrides.of(&uri);
        out.map(|_| UNREACHABLE.into()).or_else(|| self.health.queue_state(&uri))
    }

    /// The state of a service, named by its domain or a URI.
    pub(crate) fn service_state(&self, service: &str) -> Option<String> {
        let out = self.overrides.of(&as_uri(service));
        out.map(|_| UNREACHABLE.into()).or_else(|| self.health.service_state(service))
    }
}

impl Health {
    pub(crate) fn standing(&self, uri: &str) -> Standing {
        if self.told.element_is_down(uri) {
            return Standing::Down("it says so itself");
        }
        let hops = lock(&self.hops);
        match hops.why_down(uri, Instant::now()) {
            Some(because) => Standing::Down(because),
            None if hops.is_heard(uri) => Standing::Up,
            None => Standing::Unknown,
        }
    }

    /// Whether this next hop is known to be down.
    pub(crate) fn is_down(&self, uri: &str) -> bool {
        let has_failed = lock(&self.hops).is_down(uri, Instant::now());
        has_failed || self.told.element_is_down(uri)
    }

    fn queue_state(&self, uri: &str) -> Option<String> {
        if lock(&self.names).as_ref().is_some_and(|names| names.include(uri)) {
            return self.queues.state(&Uri::parse(uri)?.user().unwrap_or_default()).map(Into::into);
        }
        if self.is_down(uri) {
            return Some(UNREACHABLE.into());
        }
        self.told.of(Package::Queue, uri)?.state
    }

    fn service_state(&self, service: &str) -> Option<String> {
        if lock(&self.hops).is_down(&as_uri(service), Instant::now()) {
            return Some(UNREACHABLE.into());
        }
        self.told.of_service(service)?.state
    }

    /// A service's security posture, such as `Green`.
    pub(crate) fn security_posture(&self, service: &str) -> Option<String> {
        self.told.of_service(service)?.posture
    }

    /// Makes [`Self::queue_state`] answer from our own queues for URIs with these hosts.
    pub(crate) fn answer_for(&self, names: Option<OwnNames>) {
        *lock(&self.names) = names;
    }

    /// Sets what subscribers to `sip:NAME@` this proxy hear. The queue with the empty name stands
    /// for every name that has none of its own.
    pub(crate) fn set_own_queue(&self, name: &str, state: &'static str, length: usize, max: usize) {
        self.queues.set(name, own::Queue { state, length, max });
    }
}

/// A policy names a service by its domain, and some stores write a queue with no scheme.
pub(crate) fn as_uri(name: &str) -> String {
    if Uri::parse(name).is_some_and(Uri::is_sip) { name.into() } else { format!("sip:{name}") }
}

/// Starts probing and subscribing.
pub(crate) fn start(services: &Arc<Services>) {
    let Some(sip) = &services.config.sip else { return };
    let queues = &services.config.queues;
    if queues.all.is_empty() {
        services.state.health.set_own_queue("", "Active", 0, sip.settings.max_transactions);
    }
    let is_kept = |name: &str| queues.named(name).is_some() || name.is_empty();
    services.state.health.queues.retain(is_kept);
    told::subscribe(services);
    if let Some(interval) = services.config.health.interval {
        services.spawn(probe::every_hop(Arc::downgrade(services), interval));
        services.spawn(probe::suspects(Arc::downgrade(services), interval));
    }
}

/// Moves the targets that are known to be down to the end of `decision.targets`, and after them
/// those that are out of service. None is dropped: a call must go somewhere.
pub(crate) fn order(services: &Services, call: &Call, decision: &mut Decision) {
    let health = &services.state.health;
    if !crate::explain::is_rehearsal() {
        lock(&health.news).arrived(call, decision);
    }
    // A queue that a rule took the call from, or a default route, has its members here already.
    decision.targets.retain(|uri| crate::queues::own_queue(&services.config, uri).is_none());
    let (mut down, mut out) = (Vec::new(), Vec::new());
    for uri in std::mem::take(&mut decision.targets) {
        if let Some(Override { until, .. }) = services.state.overrides.of(&uri) {
            let until = humantime::format_rfc3339_seconds(until);
            let note = format_args!("{uri} is out of service until {until}, so it is tried last");
            decision.note(Step::Map, note);
            out.push(uri);
        } else if health.is_down(&uri) {
            decision.note(Step::Map, format_args!("{uri} is down, so it is tried last"));
            down.push(uri);
        } else {
            decision.targets.push(uri);
        }
    }
    decision.targets.extend(down.into_iter().chain(out));
}

/// Learns from a call's attempts.
pub(crate) fn finished(services: &Services, decision: &Decision, report: &Report) {
    let health = &services.state.health;
    lock(&health.news).ended(decision, report);
    let (suspicious, retry) = (decision.suspicion.suspicious, services.config.health.retry);
    learn(&mut lock(&health.hops), report, suspicious, retry, Instant::now());
}

fn learn(hops: &mut Hops, report: &Report, suspicious: bool, retry: Duration, now: Instant) {
    // The report comes with the final response, which may be minutes after an early attempt.
    let end = |attempt: &Attempt| attempt.started + attempt.took;
    let last = report.attempts.iter().map(end).max().unwrap_or_default();
    let when = |offset| now.checked_sub(last.saturating_sub(offset)).unwrap_or(now);
    let answered = |a: &&Attempt| matches!(a.outcome, Outcome::Status(_) | Outcome::Unanswered);
    // A name with several addresses is up while one of them is. One that was withdrawn may have
    // been ringing.
    let address = |attempt: &Attempt| attempt.flow.as_ref().map(Flow::remote);
    let is_up_elsewhere = |attempt: &Attempt| {
        report.attempts.iter().any(|other| {
            other.target == attempt.target
                && address(other) != address(attempt)
                && other.retry_after.is_none()
                && (answered(&other) || other.outcome == Outcome::Withdrawn)
        })
    };
    for attempt in report.attempts.iter().filter(answered) {
        hops.answered(&attempt.target, when(end(attempt)));
        if let Some(time) = attempt.retry_after.filter(|_| !is_up_elsewhere(attempt)) {
            hops.excused(&attempt.target, when(end(attempt)), time);
        }
    }
    // A caller who keeps sending what a PSAP drops must not take it out of service for others.
    for attempt in report.attempts.iter().filter(|_| !suspicious) {
        let failure = match attempt.outcome {
            Outcome::Silent => Failure::Silence,
            // With no flow it is the request that could not be sent, as one too large for UDP.
            Outcome::Unreachable(_) if attempt.flow.is_some() => Failure::Transport,
            Outcome::Unresolved(_) => Failure::Transport,
            _ => continue,
        };
        // A large request tries TCP before UDP, so a refused connection says nothing if the request
        // then went out.
        let mut same = report.attempts.iter().filter(|other| other.target == attempt.target);
        let outweighs = |other: &Attempt| match other.outcome {
            Outcome::Silent | Outcome::Withdrawn => matches!(failure, Failure::Transport),
            Outcome::Unreachable(_) => other.flow.is_none(),
            _ => answered(&other),
        };
        if !same.any(outweighs) && !is_up_elsewhere(attempt) {
            let until = when(end(attempt)) + retry;
            hops.failed(&attempt.target, failure, when(attempt.started), until);
        }
    }
}

/// Tells subscribers of an event in the `emergency-ESRPnotify` package, for a policy's Notify
/// action: those with `recipient` as their URI, or all.
pub(crate) fn notify(services: &Services, recipient: Option<&str>, event: serde_json::Value) {
    let recipient = recipient.map(Party::of);
    let is_meant = |party: &Party| recipient.as_ref().is_none_or(|to| to.as_ref() == Some(party));
    lock(&services.state.health.news).tell(Package::Notify, is_meant, || event);
}

#[cfg(test)]
mod tests {
    use esrp_sip::{Endpoint, Event, Input, Message, Output, Plan, Proxy, Settings, Transport};

    use super::*;

    const FARM: &str = "sip:a@farm.example";
    const RETRY: Duration = Duration::from_secs(30);
    const INVITE: &str = "INVITE urn:service:sos SIP/2.0\r\nFrom: <sip:b>;tag=b\r\n\
                          To: <urn:service:sos>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\n\r\n";

    /// A call to a name whose two addresses respond so. The caller gives up after 5 s.
    fn call(statuses: [Option<u16>; 2]) -> Report {
        let found = ["127.0.0.2:5060", "127.0.0.3:5060"].map(|address| Endpoint {
            transport: Transport::Udp,
            address: address.parse().unwrap(),
        });
        let mut now = Instant::now();
        let settings = Settings::new(vec!["udp:127.0.0.1:5060".parse().unwrap()], [0; 32]);
        let mut proxy = Proxy::new(settings, [0; 16], now);
        let id = proxy.originate(now, Plan::emergency(Message::parse(INVITE).unwrap(), [FARM]));
        for second in 1..=10 {
            while let Some(output) = proxy.poll() {
                match output {
                    Output::Resolve(lookup, _) => {
                        proxy.handle(now, Input::Resolved(lookup, Ok(found.to_vec())));
                    }
                    Output::Transmit(sent) => {
                        let request = Message::parse(sent.bytes).unwrap();
                        let status = statuses[usize::from(sent.flow.remote() == found[1].address)];
                        if let Some(status) = status.filter(|_| request.is("INVITE")) {
                            let reply = request.reply(status).tag("a").header("Retry-After", 600);
                            proxy.handle(now, Input::Received(sent.flow, Ok(reply.into_message())));
                        }
                    }
                    Output::Event(Event::Finished(_, report)) => return report,
                    _ => {}
                }
            }
            now += Duration::from_secs(1);
            proxy.handle(now, Input::Tick);
            if second == 5 {
                proxy.cancel(now, id);
            }
        }
        panic!("the call never ended");
    }

    #[test]
    fn a_service_that_is_named_by_its_domain_is_unreachable_while_that_is_down() {
        let (health, now) = (Health::default(), Instant::now());
        lock(&health.hops).failed(FARM, Failure::Transport, now, now + 100 * RETRY);
        assert_eq!(health.service_state("farm.example").as_deref(), Some(UNREACHABLE));
    }

    #[test]
    fn a_name_is_up_while_one_of_its_addresses_is() {
        for (statuses, is_down) in [
            ([Some(503), Some(200)], false),
            ([Some(503), Some(180)], false),
            ([None, Some(180)], false),
            ([Some(503), Some(503)], true),
        ] {
            let (mut hops, now) = (Hops::default(), Instant::now());
            learn(&mut hops, &call(statuses), false, RETRY, now);
            assert_eq!(hops.is_down(FARM, now), is_down, "{statuses:?}");
        }
    }
}
