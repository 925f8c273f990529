//! Tries the rules on one call.

use esrp_sip::Message;
use serde_json::json;

use super::facts::{Facts, Gap, MAPPED, Slot, incoming_queue};
use super::rule::{Action, Key, Kind, Policy, Route, Rule};
use super::trace::{Trace, Tried};
use super::{MAX_DEPTH, bare};
use crate::pipeline::{Call, Decision, Step};
use crate::services::Services;
use crate::{health, logging};

/// For one call: policies run, targets that rules add, Log and Notify actions, and rules recorded.
const MAX_RUNS: usize = 32;
const MAX_ROUTES: usize = 16;
const MAX_MESSAGES: usize = 16;
const MAX_RECORDED: usize = 16;

/// Rewrites `decision.targets`, and sets `decision.policy`. A response refuses the call.
pub(crate) async fn apply(
    services: &Services,
    call: &Call,
    decision: &mut Decision,
) -> Option<Message> {
    if services.policies.all.is_empty() {
        return None;
    }
    // Boxed, or every call would carry its size.
    let trace = Box::pin(Run::new(services, call, decision).all(call, decision)).await?;
    let busy = trace.busy;
    let routed = trace.routes.iter().map(|route| route.uri.clone());
    let mut targets: Vec<String> = routed.collect();
    for uri in std::mem::take(&mut decision.targets) {
        if !busy && !targets.contains(&uri) && !trace.diverted_from.contains(&uri) {
            targets.push(uri);
        }
    }
    (decision.targets, decision.policy) = (targets, Some(trace));
    busy.then(|| call.request.reply(600).tag(fastrand::u64(..)).into_message())
}

/// A policy that is being run.
struct Frame<'a> {
    policy: &'a Policy,
    /// The next rule to try.
    next: usize,
    hop: Slot,
    /// Whether it speaks for the PSAP at `hop`.
    is_psaps: bool,
}

/// Where a sweep over rules that fail came to a halt.
enum Halt {
    End,
    Matched,
    Unread(Slot),
    /// At this condition of the policy; with the reason if it could not be evaluated.
    Failed(usize, Option<&'static str>),
}

struct Run<'a> {
    services: &'a Services,
    facts: Facts<'a>,
    /// In `esrp explain` nothing is sent or logged, and every rule is recorded.
    explaining: bool,
    open: Vec<Frame<'a>>,
    /// Each policy that has been opened, and for which next hop.
    opened: Vec<(usize, Slot)>,
    /// Next hops that were invoked, with the depth at which that began and the routes by then.
    invoked: Vec<(usize, Slot, usize)>,
    noted: Vec<&'static str>,
    messages: usize,
    diverted: bool,
    stopped: bool,
    trace: Trace,
}

impl<'a> Run<'a> {
    fn new(services: &'a Services, call: &'a Call, decision: &Decision) -> Self {
        Self {
            services,
            facts: Facts::new(services, call, decision),
            explaining: services.state.line.listeners().is_empty(),
            open: Vec::new(),
            opened: Vec::new(),
            invoked: Vec::new(),
            noted: Vec::new(),
            messages: 0,
            diverted: false,
            stopped: false,
            trace: Trace::default(),
        }
    }

    /// The origination policy, and then the mapped PSAP's. `None` if there is neither.
    async fn all(mut self, call: &Call, decision: &mut Decision) -> Option<Trace> {
        let policies = &self.services.policies;
        let origination = policies.for_queue(Kind::Origination, &[incoming_queue(call)]);
        for found in [origination, self.policy_of(MAPPED)].into_iter().flatten() {
            self.enter(found, MAPPED, false, decision);
            while let Some(slot) = self.advance(decision) {
                self.facts.read(slot, decision).await;
            }
        }
        let mapped = self.facts.get(MAPPED).unwrap_or_default();
        let queue = |uri: &str| Key::new(Kind::NormalNextHop, &bare(uri));
        let is_home = |route: &Route| mapped.iter().any(|uri| queue(uri) == queue(&route.uri));
        if self.diverted && !self.trace.routes.iter().any(is_home) {
            self.trace.diverted_from = self.facts.uris(MAPPED).to_vec();
        }
        (!self.opened.is_empty()).then_some(self.trace)
    }

    fn policy_of(&self, hop: Slot) -> Option<(usize, &'a Policy)> {
        let queues = self.facts.get(hop).unwrap_or_default();
        self.services.policies.for_queue(Kind::NormalNextHop, queues)
    }

    fn enter(
        &mut self,
        (index, policy): (usize, &'a Policy),
        hop: Slot,
        is_psaps: bool,
        decision: &mut Decision,
    ) {
        // Running it again could add nothing, and this ends any loop.
        if self.stopped || self.opened.contains(&(index, hop)) {
            return;
        }
        if self.open.len() >= MAX_DEPTH || self.opened.len() >= MAX_RUNS {
            let key = &policy.key;
            return decision.note(Step::Policy, format_args!("{key} is one policy too many"));
        }
        self.opened.push((index, hop));
        if policy.has_expired(self.facts.clock.now) {
            return decision.note(Step::Policy, format_args!("{} has expired", policy.key));
        }
        let is_psaps = is_psaps || self.policy_of(hop).is_some_and(|(own, _)| own == index);
        self.open.push(Frame { policy, next: 0, hop, is_psaps });
    }

    /// Runs the open policies to their end, or to a fact that has yet to be read.
    fn advance(&mut self, decision: &mut Decision) -> Option<Slot> {
        loop {
            let depth = self.open.len();
            if let Some((_, hop, routes)) = self.invoked.pop_if(|(began, ..)| *began >= depth) {
                self.route_normally(hop, routes);
            }
            let frame = self.open.last_mut()?;
            let first = frame.next;
            let halt = sweep(frame, &self.facts, self.explaining, &self.noted);
            let (policy, hop, is_psaps) = (frame.policy, frame.hop, frame.is_psaps);
            let rule = policy.rules.get(frame.next);
            frame.next += usize::from(matches!(halt, Halt::Matched | Halt::Failed(..)));
            self.trace.tried += frame.next - first;
            match (halt, rule) {
                (Halt::Unread(slot), _) => return Some(slot),
                (Halt::Matched, Some(rule)) => self.act(policy, rule, hop, is_psaps, decision),
                (Halt::Failed(condition, why), Some(rule)) => {
                    self.fail(policy, rule, condition, why, decision);
                }
                _ => drop(self.open.pop()),
            }
        }
    }

    fn fail(
        &mut self,
        policy: &Policy,
        rule: &Rule,
        condition: usize,
        why: Option<&'static str>,
        decision: &mut Decision,
    ) {
        if let Some(why) = why.filter(|why| !self.noted.contains(why)) {
            self.noted.push(why);
            decision.note(Step::Policy, format_args!("rule {} does not apply: {why}", rule.id));
        }
        if self.explaining {
            let label = policy.labels.get(condition).map_or("", String::as_str);
            self.record(
                policy,
                rule,
                false,
                why.map_or(label.into(), |why| format!("{label} ({why})")),
            );
        }
    }

    fn record(&mut self, policy: &Policy, rule: &Rule, matched: bool, detail: String) {
        let (policy, rule) = (policy.key.to_string(), rule.id.clone());
        self.trace.rules.push(Tried { policy, rule, matched, detail });
    }

    fn act(
        &mut self,
        policy: &Policy,
        rule: &Rule,
        hop: Slot,
        is_psaps: bool,
        decision: &mut Decision,
    ) {
        // Most calls never get to a fall-back, so it must not announce them.
        let is_fallback = !self.trace.routes.is_empty() && rule.actions.iter().any(Action::decides);
        if self.explaining || self.trace.rules.len() < MAX_RECORDED || rule.is_busy() {
            let done = rule.actions.iter().filter(|action| !is_fallback || action.decides());
            let actions = done.map(ToString::to_string).collect::<Vec<_>>().join(", ");
            let detail = match (is_fallback, rule.is_busy()) {
                (true, true) => "no more rules; not busy, since the call has a route".into(),
                (true, false) => format!("else {actions}"),
                (false, _) => actions,
            };
            self.record(policy, rule, true, detail);
        }
        let is_psaps = (is_psaps || rule.names_psap) && rule.hop.is_none();
        let hop = rule.hop.unwrap_or(hop);
        for action in &rule.actions {
            match action {
                Action::Route(route) => {
                    self.diverted |= is_psaps && self.is_mapped(hop);
                    self.add(route.clone());
                }
                Action::Busy => {
                    (self.stopped, self.trace.busy) = (true, self.trace.routes.is_empty());
                    self.open.clear();
                    self.invoked.clear();
                }
                Action::Invoke(key) => self.invoke(key, hop, is_psaps, decision),
                _ if is_fallback || self.explaining => {}
                _ => self.tell(policy, rule, action, decision),
            }
        }
    }

    fn is_mapped(&self, hop: Slot) -> bool {
        hop == MAPPED || self.facts.uris(hop) == self.facts.uris(MAPPED)
    }

    fn invoke(&mut self, key: &Key, hop: Slot, is_psaps: bool, decision: &mut Decision) {
        let hop = if self.is_mapped(hop) { MAPPED } else { hop };
        let found = if key.kind == Kind::NormalNextHop && key.name.is_empty() {
            let found = self.policy_of(hop);
            if !found.is_some_and(|(index, _)| self.opened.contains(&(index, hop))) {
                self.invoked.push((self.open.len(), hop, self.trace.routes.len()));
            }
            found
        } else {
            self.services.policies.find(key)
        };
        if let Some(found) = found {
            self.enter(found, hop, is_psaps, decision);
        }
    }

    /// An invoked next hop takes the call itself, unless its policy added to these `routes`.
    fn route_normally(&mut self, hop: Slot, routes: usize) {
        if self.trace.routes.len() == routes && !(hop == MAPPED && self.diverted) {
            for uri in self.facts.uris(hop).to_vec() {
                self.add(Route { uri, ring: None, cause: None });
            }
        }
    }

    fn add(&mut self, route: Route) {
        let routes = &mut self.trace.routes;
        if routes.len() < MAX_ROUTES && routes.iter().all(|own| own.uri != route.uri) {
            routes.push(route);
        }
    }

    fn tell(&mut self, policy: &Policy, rule: &Rule, action: &Action, decision: &mut Decision) {
        self.messages += 1;
        if self.messages == MAX_MESSAGES + 1 {
            decision.note(Step::Policy, format_args!("over {MAX_MESSAGES} Log and Notify actions"));
        }
        if self.messages > MAX_MESSAGES {
            return;
        }
        let name = policy.key.to_string();
        match action {
            Action::Log(text) => {
                tracing::info!(
                    id = decision.call_id,
                    policy = name,
                    rule = rule.id,
                    text,
                    "rule matched"
                );
                logging::rule_message(self.services, decision, &name, &rule.id, text);
            }
            Action::Notify { recipient, code, urgency, comment } => {
                let event = json!({
                    "eventCode": code, "urgency": urgency, "comment": comment,
                    "policy": name, "ruleId": rule.id,
                    "callId": decision.call_id, "incidentId": decision.incident_id,
                });
                health::notify(self.services, recipient.as_deref(), event);
            }
            _ => {}
        }
    }
}

/// Moves past the rules that fail with nothing new to say. Nearly all the time of a large policy
/// is spent here.
fn sweep(frame: &mut Frame, facts: &Facts, explaining: bool, noted: &[&'static str]) -> Halt {
    let Policy { spans, conditions, .. } = frame.policy;
    'rules: while let Some(span) = spans.get(frame.next) {
        for (condition, index) in
            conditions.get(span.clone()).unwrap_or_default().iter().zip(span.clone())
        {
            let why = match condition.holds(facts, frame.hop) {
                Ok(true) => continue,
                Ok(false) => None,
                Err(Gap::Unknown(why)) => Some(why),
                Err(Gap::Unread(slot)) => return Halt::Unread(slot),
            };
            if explaining || why.is_some_and(|why| !noted.contains(&why)) {
                return Halt::Failed(index, why);
            }
            frame.next += 1;
            continue 'rules;
        }
        return Halt::Matched;
    }
    Halt::End
}
