//! Checks a request on arrival and finds where its responses go (RFC 3261 §16.3, §18.2, RFC 3581).

use std::net::{IpAddr, SocketAddr};

use super::keys::BranchId;
use super::outgoing::max_forwards;
use crate::flow::Flow;
use crate::message::{Message, Via};

/// A request with the facts of its arrival written into its `Via`.
pub(super) struct Arrival {
    pub(super) request: Message,
    /// Where responses go.
    pub(super) flow: Flow,
    /// The port that it really came from, which a sender cannot choose for its neighbour.
    pub(super) source_port: u16,
    /// The port to connect to if that flow is a connection and has closed.
    pub(super) via_port: u16,
}

impl Arrival {
    pub(super) fn new(request: Message, mut flow: Flow) -> Self {
        let source = flow.remote;
        let Some(via) = request.via() else {
            return Self { request, via_port: source.port(), source_port: source.port(), flow };
        };
        let via_port = via.port().unwrap_or(flow.transport.default_port());
        let claimed = via.host().parse::<IpAddr>().ok();
        let (rport, received) = (via.params().whole("rport"), via.params().whole("received"));
        // A phone behind NAT that does not know `rport` still needs it.
        let symmetric = rport.is_some() || claimed.is_some_and(|ip| ip != source.ip());
        if !symmetric && !flow.transport.is_stream() {
            flow.remote = SocketAddr::new(source.ip(), via_port);
        }
        if !symmetric && claimed.is_some() && received.is_none() {
            return Self { request, flow, via_port, source_port: source.port() };
        }
        let mut edits = request.edit();
        if let Some(rport) = rport {
            edits.replace(rport, format_args!("rport={}", source.port()));
        }
        match received {
            Some(old) => edits.replace(old, format_args!("received={}", source.ip())),
            None => edits.insert_after(via.whole, format_args!(";received={}", source.ip())),
        }
        Self { request: edits.into_message(), flow, via_port, source_port: source.port() }
    }
}

/// The status and cause with which a request must be refused, whatever it asks for.
pub(super) fn malformed(request: &Message) -> Option<(u16, &'static str)> {
    let cause = match request.cseq() {
        _ if request.via().is_none() => "Via is missing or unreadable",
        _ if request.header("From").is_none() => "From is missing",
        _ if request.header("To").is_none() => "To is missing",
        _ if request.call_id().is_none() => "Call-ID is missing",
        None => "CSeq is missing or unreadable",
        Some((_, method)) if !request.is(method) => "CSeq names another method",
        Some(_) => return None,
    };
    Some((400, cause))
}

/// The status and cause with which a request must be refused because of the path it took.
pub(super) fn strayed(request: &Message, loop_mark: u32) -> Option<(u16, &'static str)> {
    // The application may answer an OPTIONS itself, but not one inside somebody else's dialog.
    let may_end_here = request.is("OPTIONS") && request.tag("To").is_none();
    if max_forwards(request) == Some(0) && !may_end_here {
        return Some((483, "Max-Forwards is 0"));
    }
    let earlier = request.values("Via").skip(1).filter_map(Via::parse);
    let branches =
        request.branch().into_iter().chain(earlier.filter_map(|v| v.params().get("branch")));
    let looped = branches.filter_map(BranchId::parse).any(|id| id.loop_mark == loop_mark);
    looped.then_some((482, "the request has been here before"))
}
