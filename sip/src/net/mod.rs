//! The Tokio shell around [`Proxy`]: sockets, connections, DNS and the clock.

mod backlog;
mod connection;
mod dns;
mod fence;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod os;
mod streams;
mod tap;
mod udp;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::time::Sleep;

use self::backlog::Backlog;
use self::connection::Notice;
pub use self::dns::Resolver;
use self::fence::Fence;
use self::streams::Streams;
use self::tap::Tap;
pub use self::tap::Tapped;
use self::udp::Datagrams;
use crate::flow::{Flow, Transport};
use crate::message::{Message, Reply};
use crate::proxy::{Event, Input, Move, Output, Plan, Proxy, RequestId, Settings, Transmit};

/// Timers fire up to this late, so that a busy proxy wakes for many at once.
const TIMER_GRAIN: Duration = Duration::from_millis(10);
/// And those that only forget a transaction, this late.
const LINGER_GRAIN: Duration = Duration::from_millis(100);
/// How many messages from connections may wait. Past it, their senders are made to wait.
const MAX_NOTICES: usize = 256;

/// Datagrams wait to be sent while more input is ready, up to this many. Each send may hand the
/// processor to its receiver, and a burst is much cheaper to handle without that in between.
const MAX_UNSENT: usize = 32;

type Gate = Box<dyn for<'m> FnMut(&'m Message, &Flow, usize, Duration) -> Option<Reply<'m>> + Send>;

/// The certificates for SIP over TLS.
#[derive(Debug, Clone, Default)]
pub struct Tls {
    /// For `tls:` listeners.
    pub server: Option<Arc<rustls::ServerConfig>>,
    /// For next hops that are reached by TLS.
    pub client: Option<Arc<rustls::ClientConfig>>,
}

/// A listener that could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {listener}: {cause}")]
pub struct BindError {
    listener: String,
    cause: io::Error,
}

/// A [`Proxy`] with its sockets. It runs, and sends, while [`Node::next`] is awaited.
pub struct Node {
    proxy: Proxy,
    datagrams: Datagrams,
    streams: Streams,
    resolver: Resolver,
    workers: Handle,
    notices: (mpsc::Sender<Notice>, mpsc::Receiver<Notice>),
    events: VecDeque<Event>,
    unsent: VecDeque<Transmit>,
    /// How many inputs the oldest of `unsent` has waited for.
    overtaken: usize,
    timer: Pin<Box<Sleep>>,
    /// The proxy's wake-up time for which `timer` is set.
    armed: Option<Instant>,
    tap: Option<Tap>,
    gate: Option<Gate>,
    fence: Option<Fence>,
    backlog: Backlog,
}

impl Node {
    /// Opens the listeners. UDP and the proxy run on the current runtime; connections and DNS
    /// run on `workers`, so that a TLS handshake delays no other call.
    pub fn bind(
        mut settings: Settings,
        tls: Tls,
        resolver: Resolver,
        workers: Handle,
    ) -> Result<Self, BindError> {
        let notices = mpsc::channel(MAX_NOTICES);
        let mut datagrams = Datagrams::new();
        let mut streams = Streams::new(&settings, tls, notices.0.clone(), workers.clone());
        for (position, listener) in (0..=u8::MAX).zip(&mut settings.listeners) {
            let bound = match listener.transport {
                Transport::Udp => datagrams.bind(position, listener.address),
                Transport::Tcp | Transport::Tls => streams.listen(position, listener),
            };
            let bound =
                bound.map_err(|cause| BindError { listener: listener.to_string(), cause })?;
            *listener = listener.bound_to(bound);
        }
        let mut seed = [0; 16];
        if aws_lc_rs::rand::fill(&mut seed).is_err() {
            fastrand::fill(&mut seed);
        }
        Ok(Self {
            proxy: Proxy::new(settings, seed, now()),
            datagrams,
            streams,
            resolver,
            workers,
            notices,
            events: VecDeque::new(),
            unsent: VecDeque::new(),
            overtaken: 0,
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
            armed: None,
            tap: None,
            gate: None,
            fence: None,
            backlog: Backlog::default(),
        })
    }

    /// Shows `watcher` every message received or sent, retransmissions included. It runs on the
    /// proxy's thread, so it must not wait.
    pub fn tap(&mut self, watcher: impl FnMut(Tapped<'_>) + Send + 'static) {
        self.tap = Some(Tap::new(watcher));
    }

    /// Undoes [`Self::tap`].
    pub fn untap(&mut self) {
        self.tap = None;
    }

    /// Sets the gate of [`Proxy::handle_gated`]. It is also given the backlog: how long input has
    /// been waiting without a break. It runs on the proxy's thread, so it must not wait.
    pub fn gate<G>(&mut self, gate: G)
    where
        G: for<'m> FnMut(&'m Message, &Flow, usize, Duration) -> Option<Reply<'m>> + Send + 'static,
    {
        self.gate = Some(Box::new(gate));
    }

    /// Sends nothing, and opens no connection, to any address outside these networks. A request
    /// fails there at once, and moves on to its next target. The [`Resolver`] is not affected.
    pub fn confine(&mut self, networks: Vec<IpNet>) {
        self.fence = Some(Fence::new(networks));
    }

    /// Carries traffic until there is something for the application. Safe to cancel.
    pub async fn next(&mut self) -> Event {
        poll_fn(|context| self.poll_next(context)).await
    }

    /// See [`Proxy::forward`].
    pub fn forward(&mut self, id: RequestId, plan: Plan) {
        self.proxy.forward(now(), id, plan);
        self.flush();
    }

    /// See [`Proxy::respond`].
    pub fn respond(&mut self, id: RequestId, response: &Message) {
        self.proxy.respond(now(), id, response);
        self.flush();
    }

    /// See [`Proxy::originate`].
    pub fn originate(&mut self, plan: Plan) -> RequestId {
        let id = self.proxy.originate(now(), plan);
        self.flush();
        id
    }

    /// See [`Proxy::cancel`].
    pub fn cancel(&mut self, id: RequestId) {
        self.proxy.cancel(now(), id);
        self.flush();
    }

    /// See [`Proxy::follow`].
    pub fn follow(&mut self, moved: &Move) {
        self.proxy.follow(now(), moved);
    }

    /// See [`Proxy::abandon`].
    pub fn abandon(&mut self) {
        self.proxy.abandon(now());
        self.take_output();
        self.send_datagrams();
    }

    /// See [`Proxy::reconfigure`]. Open connections stay as they were made. Without a server
    /// certificate in `tls`, the old one goes on serving.
    pub fn reconfigure(&mut self, settings: Settings, tls: Tls, resolver: Resolver) {
        self.streams.reconfigure(&settings, tls);
        self.proxy.reconfigure(settings);
        self.resolver = self.resolver.succeeded_by(&resolver);
    }

    /// The proxy, for its settings (with the ports really bound) and its counts.
    pub fn proxy(&self) -> &Proxy {
        &self.proxy
    }

    fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Event> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Poll::Ready(event);
            }
            // One input from each source in turn, so that none can starve another.
            let mut idle = true;
            if let Poll::Ready(input) = self.datagrams.poll_receive(context) {
                idle = false;
                self.handle(input);
            }
            if let Poll::Ready(Some(notice)) = self.notices.1.poll_recv(context) {
                idle = false;
                let input = self.streams.notice(notice, self.proxy.settings());
                self.handle(input);
            }
            if self.poll_timer(context).is_ready() {
                idle = false;
                self.handle(Some(Input::Tick));
            }
            self.overtaken += usize::from(!self.unsent.is_empty());
            if !self.unsent.is_empty() && (idle || self.overtaken >= MAX_UNSENT) {
                // A failure makes more to do, and so may an ICMP report that a send picks up.
                idle = !self.send_datagrams() && idle;
            }
            if idle {
                // Tokio also makes a socket look empty when this task has had its turn.
                if tokio::task::coop::has_budget_remaining() {
                    self.backlog = Backlog::default();
                }
                return Poll::Pending;
            }
        }
    }

    fn poll_timer(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if let Some(wake) = self.proxy.wake_with(LINGER_GRAIN)
            && self.armed.is_none_or(|armed| wake < armed)
        {
            self.armed = Some(wake);
            self.timer.as_mut().reset((wake + TIMER_GRAIN).into());
        }
        if self.armed.is_none() {
            return Poll::Pending;
        }
        self.timer.as_mut().poll(context).map(|()| self.armed = None)
    }

    fn handle(&mut self, input: Option<Input>) {
        if let Some(input) = input {
            if let (Some(tap), Input::Received(flow, message)) = (&mut self.tap, &input) {
                tap.received(flow, message, self.datagrams.take_unreadable());
            }
            let now = now();
            let backlog = self.backlog.grow(now);
            self.proxy.handle_gated(now, input, |request, flow, transactions| {
                self.gate.as_mut()?(request, flow, transactions, backlog)
            });
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.take_output();
        if self.unsent.len() >= MAX_UNSENT {
            self.send_datagrams();
        }
    }

    /// Says whether anything came of it.
    fn send_datagrams(&mut self) -> bool {
        let mut failed = false;
        while !self.unsent.is_empty() {
            if let Some(failure) = self.datagrams.send_some(&mut self.unsent) {
                failed = true;
                self.proxy.handle(now(), failure);
                self.take_output();
            }
        }
        self.overtaken = 0;
        failed || self.datagrams.has_reports()
    }

    fn take_output(&mut self) {
        while let Some(output) = self.proxy.poll() {
            if let (Some(fence), Output::Transmit(transmit)) = (&mut self.fence, &output)
                && let Some(failure) = fence.refusal(&transmit.flow, now())
            {
                self.proxy.handle(now(), failure);
                continue;
            }
            if let (Some(tap), Output::Transmit(transmit)) = (&mut self.tap, &output) {
                tap.sent(transmit);
            }
            let failure = match output {
                Output::Transmit(transmit) if transmit.flow.transport.is_stream() => {
                    self.streams.send(transmit, self.proxy.settings())
                }
                Output::Transmit(transmit) => {
                    self.unsent.push_back(transmit);
                    None
                }
                Output::Resolve(lookup, hop) => {
                    let (resolver, notices) = (self.resolver.clone(), self.notices.0.clone());
                    self.workers.spawn(async move {
                        let found = resolver.resolve(&hop).await;
                        let _ = notices.send(Notice::Input(Input::Resolved(lookup, found))).await;
                    });
                    None
                }
                Output::Event(mut event) => {
                    if let Event::Request(new) = &mut event {
                        new.certificate = self.streams.certificate(&new.source);
                    }
                    self.events.push_back(event);
                    None
                }
            };
            if let Some(failure) = failure {
                self.proxy.handle(now(), failure);
            }
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        while !self.unsent.is_empty() {
            self.datagrams.send_some(&mut self.unsent);
        }
    }
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Node").field("proxy", &self.proxy).finish_non_exhaustive()
    }
}

/// Tokio's clock, so that the proxy's time and its timer agree when a test pauses them.
fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

fn socket(address: std::net::SocketAddr, kind: socket2::Type) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(socket2::Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_nonblocking(true)?;
    Ok(socket)
}
