//! A transaction-stateful, record-routing proxy (RFC 3261 §16) that does no I/O.
//!
//! A request passes `admit`, gets a `context`, and is routed either by `dialog` or by the
//! application's plan. `failover` then works through the `hunt`, one `branch` at a time.

mod admit;
mod branch;
mod context;
mod core;
mod dialog;
mod failover;
mod history;
mod hunt;
mod interface;
mod keys;
mod leg;
mod outgoing;
mod timers;
mod token;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{Hash, Hasher};
use std::time::{Duration, Instant};

use self::admit::Arrival;
use self::context::{Context, Phase, Upstream};
use self::core::Core;
pub use self::dialog::Move;
use self::dialog::Tie;
use self::hunt::{Hunt, Step};
pub(crate) use self::interface::Dial;
use self::interface::Style;
pub use self::interface::{
    Attempt, Event, FlowFailure, Incoming, Input, Lookup, Outcome, Output, Plan, Report, RequestId,
    Settings, Target, Transmit,
};
use self::keys::{BranchId, ByKey, Key};
use self::timers::Timers;
use crate::flow::Flow;
use crate::message::{Message, Reply};
use crate::transaction::ServerTransaction;

/// Past this many bytes of unanswered requests, a new large request gets 503.
const MAX_HELD_BYTES: usize = 256 * 1024 * 1024;
/// Requests up to this size may take twice as many.
const SMALL_REQUEST_BYTES: usize = 16 * 1024;
const MAX_UNACKNOWLEDGED: usize = 4096;

/// The proxy as a state machine: give it [`Input`] and the time, then drain its [`Output`].
///
/// It opens no socket and reads no clock. [`Node`](crate::Node) drives it on Tokio.
#[derive(Clone)]
pub struct Proxy {
    core: Core,
    contexts: HashMap<Key, Box<Context>, ByKey>,
    timers: Timers,
    originated: u64,
}

impl Proxy {
    /// A proxy with no transactions. `seed` must be random and secret: branches derive from it.
    pub fn new(settings: Settings, seed: [u8; 16], now: Instant) -> Self {
        let core = Core::new(settings, seed, now);
        Self { core, contexts: HashMap::default(), timers: Timers::default(), originated: 0 }
    }

    /// Takes one input.
    pub fn handle(&mut self, now: Instant, input: Input) {
        self.handle_gated(now, input, |_, _, _| None);
    }

    /// Takes one input, and lets `gate` refuse a new request before it has a transaction.
    ///
    /// The gate is given the request, its flow and the number of transactions. It never sees a
    /// retransmission, a CANCEL, an ACK or a request in a proven dialog.
    pub fn handle_gated<G>(&mut self, now: Instant, input: Input, gate: G)
    where
        G: for<'m> FnOnce(&'m Message, &Flow, usize) -> Option<Reply<'m>>,
    {
        self.core.now = now;
        match input {
            Input::Received(_, Ok(message)) if message.status().is_some() => self.response(message),
            Input::Received(flow, Ok(request)) => {
                if let Some((key, arrival)) = self.request(Arrival::new(request, flow)) {
                    self.new_request(key, arrival, gate);
                }
            }
            Input::Received(flow, Err(error)) => {
                if let Some(request) = error.request() {
                    let arrival = Arrival::new(request.clone(), flow);
                    self.answer_at_once(&arrival, error.status(), &error.to_string());
                }
            }
            Input::Resolved(Lookup { context, attempt }, found) => {
                self.with(context, |context, core| context.resolved(core, attempt, found));
            }
            Input::Failed(flow, failure) => {
                let waiting = (flow.remote, Key::MIN)..=(flow.remote, Key::MAX);
                let keys: Vec<Key> =
                    self.core.awaited.range(waiting).map(|(_, key)| *key).collect();
                for key in keys {
                    self.with(key, |context, core| context.flow_failed(core, &flow, &failure));
                }
            }
            Input::Tick => {
                for key in self.timers.due(now) {
                    self.with(key, Context::tick);
                }
            }
        }
    }

    /// Forwards a request that [`Event::Request`] announced. Does nothing if it has been
    /// cancelled meanwhile.
    pub fn forward(&mut self, now: Instant, id: RequestId, plan: Plan) {
        self.core.now = now;
        self.with(id.0, |context, core| {
            let Some(pending) = context.pending.as_ref().filter(|p| p.phase == Phase::Decision)
            else {
                return;
            };
            if !pending.may_forward {
                return context.reply(core, 481);
            }
            if outgoing::max_forwards(&pending.received) == Some(0) {
                return context.reply(core, 483);
            }
            let flow = context.upstream.as_ref().map(|upstream| &upstream.flow);
            let emergency = plan.style == Style::Emergency;
            let tie = flow.and_then(|f| {
                Tie::starting(core, &pending.received, f, context.loop_mark, emergency)
            });
            context.tie = tie.map(Box::new);
            context.start(core, hunt_for(plan));
        });
    }

    /// Answers a request that [`Event::Request`] announced. A `To` tag is added if it has none.
    pub fn respond(&mut self, now: Instant, id: RequestId, response: &Message) {
        self.core.now = now;
        self.with(id.0, |context, core| {
            let (Some(Phase::Decision), Some(status)) = (context.phase(), response.status()) else {
                return;
            };
            let mut edits = response.edit();
            if let (None, Some(to)) = (response.tag("To"), response.header("To")) {
                edits.insert_after(to, format_args!(";tag={}", id.0.tag()));
            }
            let response = edits.into_message();
            context.respond(core, status, response.as_bytes().clone());
            let accepts = context.invite && (200..300).contains(&status);
            if let Some(upstream) = context.upstream.as_mut().filter(|_| accepts) {
                upstream.transaction.repeat(core.now, response.as_bytes().clone());
                core.unacknowledged.put(core.dialog_of(&response), id.0);
                if core.unacknowledged.len() > MAX_UNACKNOWLEDGED {
                    core.unacknowledged.pop_lru();
                }
            }
        });
    }

    /// Sends a request of the application's own, which has no `Via` yet. Its responses come as
    /// [`Event::Response`], with one of the proxy's making if nobody answers.
    pub fn originate(&mut self, now: Instant, plan: Plan) -> RequestId {
        self.core.now = now;
        self.originated += 1;
        let key = self.core.keys.originated(self.originated);
        let loop_mark = self.core.keys.loop_mark(&plan.request);
        let mut context = Context::new(&mut self.core, key, loop_mark, plan.request.clone(), None);
        context.pending.iter_mut().for_each(|pending| pending.reported = true);
        context.start(&mut self.core, hunt_for(plan));
        self.file(context);
        RequestId(key)
    }

    /// Gives up a request that has no final response yet, as its sender's CANCEL would.
    pub fn cancel(&mut self, now: Instant, id: RequestId) {
        self.core.now = now;
        self.with(id.0, |context, core| context.cancel(core, None));
    }

    /// Answers 503 to every request that has no final response yet, and cancels its branches, so
    /// that its sender tries elsewhere. For a process that is about to end.
    pub fn abandon(&mut self, now: Instant) {
        self.core.now = now;
        let waiting = self.contexts.values().filter(|context| context.is_unanswered());
        for key in waiting.map(|context| context.key).collect::<BTreeSet<_>>() {
            self.with(key, |context, core| context.reply(core, 503));
        }
    }

    /// Takes new peers, deadlines and limits. The listeners and the route key stay as they are,
    /// and so does each deadline that is already running.
    pub fn reconfigure(&mut self, settings: Settings) {
        let old = &mut self.core.settings;
        let (listeners, route_key) = (std::mem::take(&mut old.listeners), old.route_key);
        *old = Settings { listeners, route_key, ..settings };
    }

    /// Learns of an [`Event::Moved`] from before a restart, or from another proxy with this route
    /// key. One that the key did not sign is ignored.
    pub fn follow(&mut self, now: Instant, moved: &Move) {
        self.core.now = now;
        dialog::follow(&mut self.core, moved);
    }

    /// The next thing to do. Call it until it returns `None` after every other call.
    pub fn poll(&mut self) -> Option<Output> {
        self.core.out.pop_front()
    }

    /// When [`Input::Tick`] is next needed.
    pub fn wake(&self) -> Option<Instant> {
        self.timers.next(Duration::ZERO)
    }

    /// The same, but a transaction that is only waiting to be forgotten may wait `slack` longer.
    pub(crate) fn wake_with(&self, slack: Duration) -> Option<Instant> {
        self.timers.next(slack)
    }

    /// The settings.
    pub fn settings(&self) -> &Settings {
        &self.core.settings
    }

    /// How many requests still have a transaction.
    pub fn transactions(&self) -> usize {
        self.contexts.len()
    }

    /// How many requests of others wait for their final response. It looks at every transaction.
    pub fn unanswered(&self) -> usize {
        self.contexts.values().filter(|context| context.is_unanswered()).count()
    }

    /// How many dialogs are known to be in progress.
    pub fn dialogs(&self) -> usize {
        self.core.dialogs.len()
    }

    /// Gives the request back if it belongs to no transaction.
    fn request(&mut self, arrival: Arrival) -> Option<(Key, Arrival)> {
        let Arrival { request, flow, .. } = &arrival;
        if let Some((status, cause)) = admit::malformed(request) {
            self.answer_at_once(&arrival, status, cause);
            return None;
        }
        let method = request.method().unwrap_or_default();
        let of_invite = matches!(method, "ACK" | "CANCEL");
        let key = self.core.keys.transaction(request, if of_invite { "INVITE" } else { method });
        match (method, self.contexts.contains_key(&key)) {
            ("CANCEL", false) => self.answer_at_once(&arrival, 481, "nothing to cancel"),
            ("CANCEL", true) => {
                self.answer_at_once(&arrival, 200, "");
                self.with(key, |context, core| context.cancel(core, request.header("Reason")));
            }
            ("ACK", _) => {
                let absorbed = self.with(key, |context, core| {
                    let upstream = context.upstream.as_mut();
                    upstream.is_some_and(|upstream| upstream.transaction.absorbs_ack(core.now))
                });
                let key = self.core.keys.transaction(request, method);
                if absorbed != Some(true) && !self.contexts.contains_key(&key) {
                    return Some((key, arrival));
                }
            }
            (_, true) => {
                self.with(key, |context, core| context.retransmitted(core, flow.clone()));
            }
            (_, false) => return Some((key, arrival)),
        }
        None
    }

    fn new_request<G>(&mut self, key: Key, arrival: Arrival, gate: G)
    where
        G: for<'m> FnOnce(&'m Message, &Flow, usize) -> Option<Reply<'m>>,
    {
        let Arrival { request, flow, via_port, .. } = &arrival;
        let loop_mark = self.core.keys.loop_mark(request);
        if let Some((status, cause)) = admit::strayed(request, loop_mark) {
            return self.answer_at_once(&arrival, status, cause);
        }
        let is_ack = request.is("ACK");
        // RFC 2543 peers may use no tags at all.
        let in_dialog = request.tag("To").is_some() || is_ack || request.is("BYE");
        let routed = in_dialog.then(|| dialog::route(&mut self.core, request, flow)).flatten();
        if is_ack && routed.is_none() {
            if let Some(answered) = self.core.unacknowledged.pop(&self.core.dialog_of(request)) {
                self.with(answered, |context, _| {
                    context.upstream.as_mut().map(|up| up.transaction.stop_repeating())
                });
            }
            return;
        }
        if routed.is_none()
            && let Some(refusal) = gate(request, flow, self.contexts.len())
        {
            let bytes = refusal.tag(key.tag()).into_bytes();
            return self.core.transmit(flow, bytes, Dial::Back(*via_port));
        }
        if self.is_full(request, routed.is_some()) {
            return self.answer_at_once(&arrival, 503, "too many requests in progress");
        }

        let core = &mut self.core;
        let upstream = (!is_ack).then(|| Upstream {
            transaction: ServerTransaction::new(request.is("INVITE"), flow.transport.is_stream()),
            flow: flow.clone(),
            via_port: *via_port,
        });
        let mut context = Context::new(core, key, loop_mark, request.clone(), upstream);
        if context.invite {
            context.reply(core, 100);
        }
        if let Some(routed) = routed {
            if request.is("REFER") {
                core.event(Event::Referred {
                    request: request.clone(),
                    by_callee: routed.by_callee,
                });
            }
            if request.is("BYE") && routed.emergency {
                core.event(Event::HungUp(request.call_id().unwrap_or_default().into()));
            }
            let mut hunt = Hunt::new(routed.request, Style::InDialog);
            routed.leg.ways().for_each(|way| hunt.add_step(Step::new(Default::default(), way)));
            context.tie = routed.tie.map(Box::new);
            context.start(core, hunt);
        } else if let Some(pending) = &mut context.pending {
            (pending.reported, pending.may_forward) = (true, !in_dialog);
            let Arrival { request: message, flow: mut source, source_port, .. } = arrival;
            source.remote.set_port(source_port);
            let id = RequestId(key);
            core.event(Event::Request(Incoming {
                id,
                message,
                source,
                stray: in_dialog,
                certificate: None,
            }));
        }
        self.file(context);
    }

    fn is_full(&self, request: &Message, in_dialog: bool) -> bool {
        let allow = |limit: usize| limit.saturating_add(if in_dialog { limit / 4 } else { 0 });
        let large = request.as_bytes().len() > SMALL_REQUEST_BYTES;
        self.contexts.len() >= allow(self.core.settings.max_transactions)
            || self.core.held_bytes >= allow(if large { 1 } else { 2 } * MAX_HELD_BYTES)
    }

    /// A response that matches no transaction is dropped (RFC 6026 §7.3).
    fn response(&mut self, response: Message) {
        let id = response.branch().and_then(BranchId::parse);
        let Some((id, (_, method))) = id.zip(response.cseq()) else {
            return;
        };
        let (of_invite, of_cancel) = (method == "INVITE", method == "CANCEL");
        let can_go_on = response.values("Via").nth(1).is_some();
        self.with(id.context, |context, core| {
            // A 100 stops here, and a failure may only move the call on: they need no second Via.
            let may_stop_here = matches!(response.status(), Some(100 | 300..));
            let usable = can_go_on || may_stop_here || context.upstream.is_none();
            if of_cancel || (usable && of_invite == context.invite) {
                context.receive(core, id.position, response);
            }
        });
    }

    /// Answers without keeping any state (§8.2.7).
    fn answer_at_once(&mut self, arrival: &Arrival, status: u16, cause: &str) {
        let Arrival { request, flow, via_port, .. } = arrival;
        // Without a Via this is not SIP, or nobody could match the answer.
        if request.is("ACK") || request.header("Via").is_none() {
            return;
        }
        let reply = request.reply(status).tag(self.core.keys.transaction(request, "INVITE").tag());
        let reply = if status < 300 { reply } else { reply.because(cause) };
        if status >= 300 {
            tracing::debug!(source = %flow, status, cause, "refused a request");
        }
        self.core.transmit(flow, reply.into_bytes(), Dial::Back(*via_port));
    }

    /// Lets a context act, then files it under its next timer or drops it.
    fn with<T>(&mut self, key: Key, act: impl FnOnce(&mut Context, &mut Core) -> T) -> Option<T> {
        let context = self.contexts.get_mut(&key)?;
        let result = act(context, &mut self.core);
        self.timers.refile(context, self.core.now);
        if context.is_over() {
            self.contexts.remove(&key);
            let nothing_held = self.core.held_bytes == 0 && self.core.awaited.is_empty();
            debug_assert!(nothing_held || !self.contexts.is_empty());
        }
        Some(result)
    }

    fn file(&mut self, mut context: Context) {
        if !context.is_over() {
            self.timers.refile(&mut context, self.core.now);
            self.contexts.insert(context.key, Box::new(context));
        }
    }
}

fn hunt_for(plan: Plan) -> Hunt {
    let mut hunt = Hunt::new(plan.request, plan.style);
    hunt.hook = plan.hook;
    plan.targets.into_iter().for_each(|target| hunt.add_target(target));
    hunt
}

/// Covers all that changes as the proxy runs, so that a model checker can tell its states apart.
impl Hash for Proxy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Core { dialogs, tcp_refusals, unacknowledged, .. } = &self.core;
        let contexts: BTreeMap<_, _> = self.contexts.iter().collect();
        (contexts, self.originated, dialogs).hash(state);
        tcp_refusals.iter().for_each(|entry| entry.hash(state));
        unacknowledged.iter().for_each(|entry| entry.hash(state));
    }
}

impl std::fmt::Debug for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Proxy").field("transactions", &self.transactions()).finish_non_exhaustive()
    }
}
