//! The SIP loop: takes each new request through the pipeline, and records how it ended.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::SystemTime;

use esrp_sip::{Event, Incoming, Message, Node, Report, RequestId};
use futures_util::FutureExt;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use crate::line::Order;
use crate::live::Live;
use crate::pipeline::{self, Admission, Afterwards, Call, Decision, Routed};
use crate::services::Services;
use crate::{callback, drain, events, flood, hep, ladder, logging, server};

/// A larger request is read on a worker thread, so that other calls do not wait for it.
const MAX_INLINE_BYTES: usize = 16 * 1024;
const MAX_WAITING_DECISIONS: usize = 1024;

/// An emergency call is recorded once it has both its decision and its end, in either order.
enum Progress {
    Deciding,
    /// With the time at which the call came.
    Routed(Box<Decision>, SystemTime),
    /// The caller cancelled before the decision.
    Ended(Report),
    /// Not an emergency call, but somebody wants to know how it ends.
    Watched(Afterwards),
}

/// What some waiting has led to.
#[allow(clippy::large_enum_variant, reason = "it is moved once, and a box would cost each call")]
enum Verdict {
    Routed(Routed, SystemTime),
    Admitted(Call, Admission),
}

type Decided = (RequestId, Verdict);

pub(crate) struct Switchboard {
    node: Node,
    live: Live,
    /// Those of `live`, as of the last [`Order::Reload`].
    services: Arc<Services>,
    workers: Handle,
    calls: HashMap<RequestId, Progress>,
    orders: mpsc::Receiver<Order>,
    /// Who waits for the final response to each of our own requests.
    askers: HashMap<RequestId, oneshot::Sender<Message>>,
    decided: (mpsc::Sender<Decided>, mpsc::Receiver<Decided>),
    is_stopping: bool,
}

impl Switchboard {
    pub(crate) fn new(mut node: Node, live: Live, workers: Handle) -> Self {
        let services = live.get();
        let orders = services.state.line.connect(node.proxy().settings().listeners.clone());
        services.state.moves.take().iter().for_each(|moved| node.follow(moved));
        let (calls, askers) = Default::default();
        let decided = mpsc::channel(MAX_WAITING_DECISIONS);
        let mut switchboard = Self {
            node,
            live,
            services,
            workers,
            calls,
            orders,
            askers,
            decided,
            is_stopping: false,
        };
        switchboard.attach();
        switchboard
    }

    /// Gives the node the gate and the tap of the current services.
    fn attach(&mut self) {
        let (services, live, is_stopping) =
            (self.services.clone(), self.live.clone(), self.is_stopping);
        self.node.gate(move |request, flow, transactions, backlog| {
            if is_stopping {
                return Some(drain::refusal(request));
            }
            drain::screen(&live, &services, request)
                .or_else(|| flood::screen(&services, request, flow, transactions, backlog))
        });
        let services = self.services.clone();
        let has_console = services.config.admin.listen.is_some();
        if !has_console && services.config.logging.url.is_none() && !hep::is_wanted(&services) {
            return self.node.untap();
        }
        self.node.tap(move |seen| {
            logging::seen(&services, &seen);
            hep::seen(&services, &seen);
            if has_console {
                ladder::seen(&services, &seen);
            }
        });
    }

    pub(crate) async fn run(mut self) {
        loop {
            // A fault met in one message must not take every other call with it.
            if AssertUnwindSafe(self.step()).catch_unwind().await.is_err() {
                tracing::error!("a SIP message was dropped after an internal error");
            }
        }
    }

    async fn step(&mut self) {
        tokio::select! {
            biased;
            Some((id, verdict)) = self.decided.1.recv() => self.act_on(id, verdict),
            Some(order) = self.orders.recv() => self.carry_out(order),
            event = self.node.next() => self.hear(event),
        }
    }

    fn hear(&mut self, event: Event) {
        match event {
            Event::Request(incoming) => self.admit(incoming),
            Event::Finished(id, report) => self.finished(id, report),
            Event::Response(id, response) if response.status() >= Some(200) => {
                if let Some(asker) = self.askers.remove(&id) {
                    let _ = asker.send(response);
                }
            }
            Event::Referred { request, by_callee, .. } => {
                crate::queues::referred(&self.services, &request, by_callee)
            }
            Event::Moved(moved) => crate::moves::keep(&self.services.state.store, moved),
            Event::HungUp(call_id) => pipeline::hung_up(&self.services, &call_id),
            _ => {}
        }
    }

    fn carry_out(&mut self, order: Order) {
        match order {
            Order::Request(plan, asker) => {
                drop(self.askers.insert(self.node.originate(plan), asker))
            }
            Order::Respond(id, response) => self.node.respond(id, &response),
            Order::Follow(moved) => self.node.follow(&moved),
            Order::HungUp(call_id) => pipeline::hung_up(&self.services, &call_id),
            Order::Ping(asker) => drop(asker.send(())),
            Order::Reload(asker) => {
                self.reload();
                let _ = asker.send(());
            }
            Order::Transactions(asker) => drop(asker.send(self.node.proxy().transactions())),
            Order::Unanswered(asker) => drop(asker.send(self.unanswered())),
            Order::Abandon(asker) => {
                self.is_stopping = true;
                self.attach();
                self.node.abandon();
                let _ = asker.send(self.unanswered());
            }
        }
    }

    fn reload(&mut self) {
        let old = std::mem::replace(&mut self.services, self.live.get());
        if let Some((settings, tls, resolver)) = server::sip_parts(&self.services) {
            self.node.reconfigure(settings, tls, resolver);
        }
        self.attach();
        // Freeing a country's boundaries takes too long for this thread.
        self.workers.spawn_blocking(move || drop(old));
    }

    fn unanswered(&self) -> usize {
        self.node.proxy().unanswered().max(self.calls.len())
    }

    fn admit(&mut self, incoming: Incoming) {
        if matches!(incoming.message.method(), Some("SUBSCRIBE" | "NOTIFY")) {
            let _on_workers = self.workers.enter();
            if events::offer(&self.live, &incoming) {
                return;
            }
        }
        let Incoming { id, message: request, source, stray, certificate, .. } = incoming;
        let trusted = self.node.proxy().settings().trusts(&source);
        let mut call = Call { request, source: Some(source), trusted, certificate, transfer: None };
        let admission = pipeline::admit(&self.services, &mut call, stray);
        self.dispatch(id, call, admission);
    }

    fn dispatch(&mut self, id: RequestId, mut call: Call, admission: Admission) {
        let inline = call.request.as_bytes().len() <= MAX_INLINE_BYTES;
        let services = self.services.clone();
        match admission {
            Admission::Emergency(recognised) => {
                self.calls.entry(id).or_insert(Progress::Deciding);
                let started = SystemTime::now();
                self.decide(id, inline, async move {
                    Verdict::Routed(pipeline::route(&services, call, recognised).await, started)
                });
            }
            Admission::Callback => {
                self.calls.insert(id, Progress::Deciding);
                self.decide(id, inline, async move {
                    let admission = callback::admit(&services, &mut call).await;
                    Verdict::Admitted(call, admission)
                });
            }
            Admission::Relay(plan, afterwards) => {
                match (self.calls.remove(&id), afterwards) {
                    (Some(Progress::Ended(report)), Some(afterwards)) => {
                        afterwards(&services, &report)
                    }
                    (_, Some(afterwards)) => {
                        drop(self.calls.insert(id, Progress::Watched(afterwards)))
                    }
                    (_, None) => {}
                }
                self.node.forward(id, plan);
            }
            Admission::Answer(response) => {
                self.calls.remove(&id);
                self.node.respond(id, &response);
            }
        }
    }

    fn act_on(&mut self, id: RequestId, verdict: Verdict) {
        match verdict {
            Verdict::Routed(routed, started) => self.forward(id, routed, started),
            Verdict::Admitted(call, admission) => {
                let is_relayed = matches!(admission, Admission::Relay(..));
                let refusal = is_relayed.then(|| flood::shed_relayed(&self.services, &call));
                self.dispatch(id, call, refusal.flatten().map_or(admission, Admission::Answer));
            }
        }
    }

    /// Most calls carry their location and are mapped in process, so the pipeline never waits.
    /// It is run here until it first has to, and only then moves to a worker.
    fn decide(
        &mut self,
        id: RequestId,
        inline: bool,
        route: impl Future<Output = Verdict> + Send + 'static,
    ) {
        let mut route = Box::pin(route);
        if inline {
            let on_workers = self.workers.enter();
            let polled = route.poll_unpin(&mut Context::from_waker(Waker::noop()));
            drop(on_workers);
            if let Poll::Ready(verdict) = polled {
                return self.act_on(id, verdict);
            }
        }
        let decided = self.decided.0.clone();
        self.workers.spawn(async move { decided.send((id, route.await)).await.ok() });
    }

    fn forward(&mut self, id: RequestId, Routed { decision, plan }: Routed, started: SystemTime) {
        match self.calls.remove(&id) {
            Some(Progress::Ended(report)) => {
                pipeline::record(&self.services, *decision, started, &report)
            }
            _ => {
                if plan.is_ok() {
                    logging::routed(&self.services, &decision);
                    crate::console::routed(&self.services, &decision, started);
                }
                self.calls.insert(id, Progress::Routed(decision, started));
                match plan {
                    Ok(plan) => self.node.forward(id, plan),
                    Err(refusal) => self.node.respond(id, &refusal),
                }
            }
        }
    }

    fn finished(&mut self, id: RequestId, report: Report) {
        match self.calls.remove(&id) {
            Some(Progress::Routed(decision, started)) => {
                pipeline::record(&self.services, *decision, started, &report)
            }
            Some(Progress::Watched(afterwards)) => afterwards(&self.services, &report),
            Some(_) => drop(self.calls.insert(id, Progress::Ended(report))),
            None => drop(self.askers.remove(&id)),
        }
    }
}
