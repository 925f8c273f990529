//! The ways that a request has still to try, and the record of those it has tried.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::interface::{Attempt, Outcome, Style, Target};
use crate::flow::{AddressError, Endpoint, Flow, Host, Listener, NextHop};
use crate::hook::Hook;
use crate::message::{Address, Message};
use crate::uri::Uri;

/// The most addresses tried for one target.
const MAX_ENDPOINTS: usize = 4;
/// The most targets that redirects may add to one request.
const MAX_REDIRECTS: usize = 4;
/// The most attempts for one request, whatever else happens.
const MAX_ATTEMPTS: usize = 128;

#[derive(Debug, Clone, Hash)]
pub(super) enum Way {
    Hop(NextHop),
    Flow { flow: Flow, try_tcp: bool },
    Nowhere(String),
}

#[derive(Debug, Clone, Hash)]
pub(super) struct Step {
    pub(super) target: Arc<str>,
    /// The host in the target's URI.
    pub(super) host: Option<Host>,
    pub(super) way: Way,
    /// Whether this is already the second try after a connection closed.
    pub(super) retried: bool,
    /// Whether the target was slow once, and was given up because another rang.
    pub(super) second_chance: bool,
}

impl Step {
    pub(super) fn new(target: Arc<str>, way: Way) -> Self {
        Self { target, host: None, way, retried: false, second_chance: false }
    }

    fn to(target: Arc<str>) -> Self {
        let nowhere = |error: AddressError| Way::Nowhere(error.to_string());
        let way = target.parse().map_or_else(nowhere, Way::Hop);
        Self::new(target, way)
    }
}

#[derive(Debug, Clone, Hash)]
pub(super) struct Hunt {
    pub(super) request: Message,
    pub(super) style: Style,
    pub(super) attempts: Vec<Attempt>,
    pub(super) hook: Option<Arc<dyn Hook>>,
    /// The step behind each attempt.
    taken: SmallVec<[Step; 1]>,
    queue: VecDeque<Step>,
    /// The targets that ask for more than the usual.
    special: Vec<Target>,
    redirects: usize,
    /// The failure to give the sender if nothing better comes, and its branch (§16.7 step 6).
    best: Option<(u16, Option<(usize, Message)>)>,
}

impl Hunt {
    pub(super) fn new(request: Message, style: Style) -> Self {
        let (attempts, taken, queue, special, hook) = Default::default();
        Self { request, style, attempts, hook, taken, queue, special, redirects: 0, best: None }
    }

    pub(super) fn add_target(&mut self, target: Target) {
        if target.is_special() {
            self.special.push(target.clone());
        }
        let Target { uri, flow, .. } = target;
        match flow {
            Some(flow) => self.add_step(Step::new(uri, Way::Flow { flow, try_tcp: false })),
            None if self.will_resolve(&uri) => {}
            None => self.add_step(Step::to(uri)),
        }
    }

    /// The target of the latest attempt, if it asks for more than the usual.
    pub(super) fn special(&self) -> Option<&Target> {
        self.special_of(self.attempts.last()?)
    }

    pub(super) fn special_of(&self, attempt: &Attempt) -> Option<&Target> {
        self.special.iter().find(|target| target.uri == attempt.target)
    }

    /// How long an attempt may ring, if its target says so and there is another to try.
    pub(super) fn ring_time(&self, attempt: usize) -> Option<Duration> {
        self.special_of(self.attempts.get(attempt)?)?.ring_time.filter(|_| self.has_more())
    }

    pub(super) fn add_step(&mut self, step: Step) {
        self.queue.push_back(step);
    }

    pub(super) fn try_next(&mut self, step: Step) {
        self.queue.push_front(step);
    }

    /// Puts a slow target last in line, once: the one that rings may yet fail.
    pub(super) fn try_last(&mut self, attempt: usize) {
        let step = self.step(attempt).filter(|step| !step.second_chance);
        if let Some(step) = step.filter(|_| self.style == Style::Emergency) {
            self.add_step(Step { second_chance: true, ..step });
        }
    }

    pub(super) fn is_second_chance(&self, attempt: usize) -> bool {
        self.taken.get(attempt).is_some_and(|step| step.second_chance)
    }

    pub(super) fn next_step(&mut self) -> Option<Step> {
        self.queue.pop_front().filter(|_| self.attempts.len() < MAX_ATTEMPTS)
    }

    /// A refusal has ended the hunt. It says more than the failures before it.
    pub(super) fn stop(&mut self) {
        self.queue.clear();
        self.best = None;
    }

    pub(super) fn has_more(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Whether any target has yet to have its first turn.
    pub(super) fn has_untried(&self) -> bool {
        self.queue.iter().any(|step| !step.second_chance)
    }

    /// Whether this attempt was a first turn that only second chances have followed. It is owed
    /// the time of a last target.
    pub(super) fn was_last_turn(&self, attempt: usize) -> bool {
        match self.taken.get(attempt..) {
            Some([own, later @ ..]) if !own.second_chance => {
                !later.is_empty() && later.iter().all(|step| step.second_chance)
            }
            _ => false,
        }
    }

    /// Records that `step` is being taken, and returns the attempt's position.
    pub(super) fn begin(&mut self, step: Step, attempt: Attempt) -> usize {
        // Most requests make one attempt, and a `Vec` would make room for four.
        if self.attempts.is_empty() {
            self.attempts.reserve_exact(1);
        }
        self.taken.push(step);
        self.attempts.push(attempt);
        self.attempts.len() - 1
    }

    /// Takes back the last attempt: a look-up that succeeded is no attempt of its own.
    pub(super) fn take_back(&mut self) -> Option<Step> {
        self.attempts.pop();
        self.taken.pop()
    }

    pub(super) fn step(&self, attempt: usize) -> Option<Step> {
        self.taken.get(attempt).cloned()
    }

    /// Puts the addresses of a target next in line.
    pub(super) fn expand(&mut self, step: Step, found: &[Endpoint], listeners: &[Listener]) {
        let Way::Hop(hop) = &step.way else { return };
        let free_choice = hop.transport.is_none();
        let flows = found.iter().filter_map(|&endpoint| hop.flow_to(endpoint, listeners));
        let mut ways: SmallVec<[Way; 1]> = (flows.take(MAX_ENDPOINTS))
            .map(|flow| Way::Flow { try_tcp: free_choice && !flow.transport.is_stream(), flow })
            .collect();
        if ways.is_empty() {
            ways.push(Way::Nowhere("no listener can send to its addresses".into()));
        }
        for way in ways.into_iter().rev() {
            let host = Some(hop.host.clone());
            self.queue.push_front(Step { host, ..Step::new(step.target.clone(), way) });
        }
    }

    /// Puts the contacts of a 3xx next in line, the most preferred first.
    pub(super) fn redirect(&mut self, response: &Message) {
        let weight = |contact: &Address| {
            contact.params().get("q").and_then(|q| q.parse::<f32>().ok()).unwrap_or(1.0)
        };
        let mut contacts: Vec<Address> = response.values("Contact").map(Address::parse).collect();
        contacts.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
        let mut position = 0;
        for uri in contacts.iter().filter_map(|contact| contact.uri()).map(Uri::without_headers) {
            let mut earlier = self.taken.iter().chain(self.queue.iter().take(position));
            let tried = earlier.any(|step| *step.target == *uri);
            if self.redirects < MAX_REDIRECTS && !tried && uri.parse::<NextHop>().is_ok() {
                self.queue.retain(|later| *later.target != *uri);
                self.queue.insert(position, Step::to(uri.into()));
                self.redirects += 1;
                position += 1;
            }
        }
    }

    /// Drops the addresses that there is no point in trying after this outcome (RFC 3263 §4.3).
    pub(super) fn learn(&mut self, attempt: usize) {
        let Some(Attempt { target, flow: Some(tried), outcome, .. }) = self.attempts.get(attempt)
        else {
            return;
        };
        self.queue.retain(|step| match (&step.way, outcome) {
            _ if step.target != *target => true,
            (_, Outcome::Status(status)) => matches!(status, 408 | 500..),
            // A silent host would be as silent on its other transports.
            (Way::Flow { flow, .. }, Outcome::Silent) => {
                flow.remote.ip() != tried.remote.ip() || flow.transport == tried.transport
            }
            _ => true,
        });
    }

    /// Whether this final response is a reason to try the next way.
    pub(super) fn moves_on(&self, status: u16) -> bool {
        match self.style {
            // 416, 424, 482 and 483 speak of our routing or of a location that we added, not of
            // the call, and a caller can do nothing about them.
            Style::Emergency => {
                matches!(status, 300..400 | 404 | 408 | 416 | 424 | 480 | 482 | 483 | 486 | 500..600)
            }
            Style::Relay if self.special().is_some_and(|target| target.tentative) => {
                matches!(status, 401..=410 | 416 | 430 | 480..=485 | 500..600 | 604)
                    && self.has_more()
            }
            Style::Relay => status == 503 && self.has_more(),
            Style::InDialog => false,
        }
    }

    pub(super) fn consider(&mut self, status: u16, response: Option<(usize, Message)>) {
        // Redirects were followed, and a 424 may not travel upstream (RFC 6442 §4.1).
        let (status, response) = match status {
            300..400 | 424 if self.style == Style::Emergency => (503, None),
            _ => (status, response),
        };
        if self.best.as_ref().is_none_or(|(best, _)| status / 100 <= best / 100) {
            self.best = Some((status, response));
        }
    }

    /// The failure to send upstream. A 503 would make the sender shun us, so it becomes a 500.
    pub(super) fn take_best(&mut self) -> (u16, Option<(usize, Message)>) {
        self.best.take().filter(|(status, _)| *status != 503).unwrap_or((500, None))
    }

    /// A flow that bears the same URI does not count: it may be dead where the URI is not.
    fn will_resolve(&self, uri: &str) -> bool {
        self.queue.iter().any(|step| *step.target == *uri && !matches!(step.way, Way::Flow { .. }))
    }
}
