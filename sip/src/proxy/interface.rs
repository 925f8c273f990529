//! What goes into the proxy and what comes out.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use ipnet::IpNet;
use rustls::pki_types::CertificateDer;

use super::keys::Key;
use crate::flow::{Endpoint, Flow, Listener, NextHop};
use crate::hook::Hook;
use crate::message::{Message, ParseError};

/// How a proxy is set up.
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The local sockets. A [`Flow`] names one by its position here.
    pub listeners: Vec<Listener>,
    /// Signs `Record-Route` tokens. Proxies that share it can route each other's dialogs.
    pub route_key: [u8; 32],
    /// Peers whose `Contact` may name another host, and whose connections are not counted
    /// for each source.
    pub trusted_peers: Vec<IpNet>,
    /// Headers that are removed from a request inside a dialog, unless it comes from the callee
    /// or a trusted peer. Outside dialogs, the application decides.
    pub trusted_headers: Vec<String>,
    /// How long a next hop may say nothing before the next is tried.
    pub silence: Duration,
    /// How long an emergency call may stay at `100 Trying` before the next target is tried.
    pub progress: Duration,
    /// How long a target may ring before the next is tried (timer C).
    pub ring: Duration,
    /// How long a name may take to resolve before the next target is tried.
    pub dns: Duration,
    /// Past this many transactions, a new request gets 503. Dialogs get a quarter more.
    pub max_transactions: usize,
    /// The largest message accepted on a connection.
    pub max_message_bytes: usize,
    /// The most inbound connections.
    pub max_connections: usize,
    /// The most inbound connections from one untrusted address.
    pub max_connections_per_source: usize,
}

impl Settings {
    /// The default deadlines and limits.
    pub fn new(listeners: Vec<Listener>, route_key: [u8; 32]) -> Self {
        Self {
            listeners,
            route_key,
            trusted_peers: Vec::new(),
            trusted_headers: vec!["P-Asserted-Identity".into(), "Resource-Priority".into()],
            silence: Duration::from_secs(2),
            progress: Duration::from_secs(5),
            ring: Duration::from_secs(181),
            dns: Duration::from_secs(1),
            max_transactions: 1_000_000,
            max_message_bytes: 512 * 1024,
            max_connections: 10_000,
            max_connections_per_source: 256,
        }
    }

    /// Whether the peer of this flow is trusted.
    pub fn trusts(&self, flow: &Flow) -> bool {
        self.trusted_peers.iter().any(|net| net.contains(&flow.remote.ip()))
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("listeners", &self.listeners).finish_non_exhaustive()
    }
}

/// Something that happened outside the proxy.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Input {
    /// Bytes arrived, and were or were not a message.
    Received(Flow, Result<Message, ParseError>),
    /// The answer to an [`Output::Resolve`]: addresses in the order to try, or why there are none.
    Resolved(Lookup, Result<Vec<Endpoint>, String>),
    /// A flow failed.
    Failed(Flow, FlowFailure),
    /// Time has passed.
    Tick,
}

/// How a flow failed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum FlowFailure {
    /// Nothing was sent: no connection could be made, or the system refused the datagram.
    Unsent(String),
    /// An open connection ended.
    Closed,
    /// ICMP says that nobody listens there.
    Unreachable,
}

/// Something that the proxy wants done or known.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Output {
    /// Send a message.
    Transmit(Transmit),
    /// Resolve a name by RFC 3263, and answer with [`Input::Resolved`].
    Resolve(Lookup, NextHop),
    /// Tell the application.
    Event(Event),
}

/// A message to send.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Transmit {
    /// Where.
    pub flow: Flow,
    /// What.
    pub bytes: Bytes,
    pub(crate) dial: Dial,
}

/// What to do when a flow has no open connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dial {
    /// Open one, if the flow is one that we opened.
    Patiently,
    /// The same, but give up soon: UDP is waiting to take over.
    Briefly,
    /// The same, but only while there is ample room: a caller may have chosen the peer.
    Sparingly,
    /// Connect to this port of the peer, as a response does (RFC 3261 §18.2.2).
    Back(u16),
}

/// Names one DNS look-up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Lookup {
    pub(super) context: Key,
    pub(super) attempt: usize,
}

/// Names one request while it is being handled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RequestId(pub(super) Key);

/// What the application hears from the proxy.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// A request that belongs to no dialog routed here. Forward it or respond to it.
    Request(Incoming),
    /// A response to a request that the application originated.
    Response(RequestId, Message),
    /// A request that the application heard of, or originated, has its final response.
    Finished(RequestId, Report),
    /// A BYE with this `Call-ID` has been routed in a dialog that an emergency plan set up.
    HungUp(String),
    /// A party of an emergency call has a new address. Keep it for [`Proxy::follow`](super::Proxy::follow).
    Moved(super::Move),
    /// A REFER has been routed in its dialog.
    #[non_exhaustive]
    Referred {
        /// The REFER as it came.
        request: Message,
        /// Whether its token proves that the callee sent it.
        by_callee: bool,
    },
}

/// A request waiting for the application's decision.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Incoming {
    /// Names it in [`Proxy::forward`](super::Proxy::forward) and `respond`.
    pub id: RequestId,
    /// The request, with `received` and `rport` filled in.
    pub message: Message,
    /// Where it really came from, whatever its `Via` says.
    pub source: Flow,
    /// It claims a dialog for which it shows no valid token. It can be answered, never forwarded.
    pub stray: bool,
    /// The verified certificate of a TLS client. [`Node`](crate::Node) fills it in.
    pub certificate: Option<Arc<CertificateDer<'static>>>,
}

const MAX_RING_TIME: Duration = Duration::from_secs(24 * 3600);

/// One place to try: a URI, or a flow that is already known.
#[derive(Debug, Clone, Hash)]
pub struct Target {
    pub(super) uri: Arc<str>,
    pub(super) flow: Option<Flow>,
    pub(super) request_uri: Option<Arc<str>>,
    pub(super) tentative: bool,
    pub(super) ring_time: Option<Duration>,
    pub(super) reason: Option<Arc<str>>,
}

impl Target {
    /// Whatever `uri` resolves to (RFC 3263).
    pub fn uri(uri: &str) -> Self {
        let (flow, request_uri, ring_time, reason) = Default::default();
        Self { uri: uri.into(), flow, request_uri, tentative: false, ring_time, reason }
    }

    /// This flow and no other, whatever the size of the request. A connection that the peer
    /// opened is not opened again.
    pub fn flow(flow: Flow) -> Self {
        let uri = format!("sip:{};transport={}", flow.remote, flow.transport);
        Self::labelled(flow, &uri)
    }

    /// As [`Target::flow`], with the URI that stands for it in [`Attempt::target`] and, in an
    /// emergency plan, in `Route`.
    pub fn labelled(flow: Flow, uri: &str) -> Self {
        Self { flow: Some(flow), ..Self::uri(uri) }
    }

    /// Gives the request this Request-URI, for this target only. No other target of the plan may
    /// bear this target's URI.
    #[must_use]
    pub fn with_request_uri(self, uri: &str) -> Self {
        Self { request_uri: Some(uri.into()), ..self }
    }

    /// Makes a relayed request move on from this target also when it answers that it does not
    /// know or cannot reach the callee. Busy and declined stay final.
    #[must_use]
    pub fn tentative(self) -> Self {
        Self { tentative: true, ..self }
    }

    /// Tries the next target once this one has rung for `time`, in place of [`Settings::ring`].
    /// Further provisional responses do not extend it. The last target is not cut short.
    #[must_use]
    pub fn with_ring_time(self, time: Duration) -> Self {
        Self { ring_time: Some(time.min(MAX_RING_TIME)), ..self }
    }

    /// Says why an emergency call is sent here: a `Reason` value (RFC 3326) for this target's
    /// entry in `History-Info`.
    #[must_use]
    pub fn with_reason(self, reason: &str) -> Self {
        Self { reason: Some(reason.into()), ..self }
    }

    pub(super) fn is_special(&self) -> bool {
        self.request_uri.is_some()
            || self.tentative
            || self.ring_time.is_some()
            || self.reason.is_some()
    }
}

impl From<Flow> for Target {
    fn from(flow: Flow) -> Self {
        Self::flow(flow)
    }
}

impl From<&str> for Target {
    fn from(uri: &str) -> Self {
        Self::uri(uri)
    }
}

/// Where a request is to go.
#[derive(Debug, Clone)]
pub struct Plan {
    pub(super) request: Message,
    pub(super) targets: Vec<Target>,
    pub(super) style: Style,
    pub(super) hook: Option<Arc<dyn Hook>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Style {
    Emergency,
    Relay,
    InDialog,
}

impl Plan {
    /// The URI of each target, in order.
    pub fn targets(&self) -> impl Iterator<Item = &str> {
        self.targets.iter().map(|target| &*target.uri)
    }

    /// Offers `request` to each target in turn, as its only `Route` and with `History-Info`.
    /// Redirects are followed, and a refusal that another PSAP might not give moves on.
    pub fn emergency(request: Message, targets: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self::new(request, targets, Style::Emergency)
    }

    /// Sends `request` to the first of `next_hops` that can be reached, and returns its answer.
    pub fn relay(request: Message, next_hops: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self::new(request, next_hops, Style::Relay)
    }

    /// Relays `request` over a flow, or to any other [`Target`]. If that is dead or silent, or
    /// answers 503, the fall-backs are tried.
    pub fn over(request: Message, flow: impl Into<Target>) -> Self {
        Self { request, targets: vec![flow.into()], style: Style::Relay, hook: None }
    }

    /// Adds a fall-back: a URI, or any other [`Target`].
    #[must_use]
    pub fn or(mut self, target: impl Into<Target>) -> Self {
        self.targets.push(target.into());
        self
    }

    /// Puts a target before all others.
    #[must_use]
    pub fn preferring(mut self, target: Target) -> Self {
        self.targets.insert(0, target);
        self
    }

    /// The request that is to be sent.
    pub fn request_mut(&mut self) -> &mut Message {
        &mut self.request
    }

    /// Shows `hook` all that follows the request, if that is one that starts dialogs.
    #[must_use]
    pub fn with_hook(self, hook: Arc<dyn Hook>) -> Self {
        Self { hook: Some(hook), ..self }
    }

    fn new(request: Message, targets: impl IntoIterator<Item: AsRef<str>>, style: Style) -> Self {
        let targets = targets.into_iter().map(|target| Target::uri(target.as_ref())).collect();
        Self { request, targets, style, hook: None }
    }
}

/// How a request ended.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Report {
    /// The final status that the sender was given.
    pub status: u16,
    /// Whether the sender cancelled.
    pub cancelled: bool,
    /// The final response. An ACK has none.
    pub response: Option<Message>,
    /// Everything that was tried, in order.
    pub attempts: Vec<Attempt>,
}

/// One try at one address of one target.
#[derive(Debug, Clone, Hash)]
#[non_exhaustive]
pub struct Attempt {
    /// The target's URI.
    pub target: Arc<str>,
    /// Where the request was sent, if it came to that.
    pub flow: Option<Flow>,
    /// When, counted from the arrival of the request.
    pub started: Duration,
    /// How long it took to reach `outcome`.
    pub took: Duration,
    /// What came of it.
    pub outcome: Outcome,
    /// The `Retry-After` of a 503.
    pub retry_after: Option<Duration>,
}

/// What came of an attempt.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// A final response.
    Status(u16),
    /// No response in time.
    Silent,
    /// Provisional responses, but no final one in time.
    Unanswered,
    /// The transport failed.
    Unreachable(String),
    /// The URI gave no address.
    Unresolved(String),
    /// Given up, because the sender cancelled or another target took the request.
    Withdrawn,
}

impl Outcome {
    /// The status code that stands for this outcome (RFC 3261 §16.8 and §16.9).
    pub fn status(&self) -> u16 {
        match self {
            Self::Status(status) => *status,
            Self::Silent | Self::Unanswered => 408,
            Self::Unreachable(_) | Self::Unresolved(_) => 503,
            Self::Withdrawn => 487,
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Status(status) => write!(f, "answered {status}"),
            Self::Silent => f.write_str("silent"),
            Self::Unanswered => f.write_str("did not answer in time"),
            Self::Unreachable(why) => write!(f, "unreachable: {why}"),
            Self::Unresolved(why) => write!(f, "not resolved: {why}"),
            Self::Withdrawn => f.write_str("withdrawn"),
        }
    }
}
