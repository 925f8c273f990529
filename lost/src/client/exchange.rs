//! One request of any kind, sent as it stands: for tools, and for a server that passes it on.

use std::{
    sync::{Arc, Mutex, PoisonError, atomic::AtomicUsize},
    time::Duration,
};

use esrp_pidf_lo::CivicAddress;
use geo::MultiPolygon;

use super::{
    Attempt, Received, Transport, end_of,
    inquiry::{Inquiry, Trail},
    race,
};
use crate::{
    BoundaryReference, Exception, Mapping, Request, ServiceUrn, Validation,
    message::{Reply, StatedBoundary, Trace},
};

/// The result of [`Request::send`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Exchange {
    /// The answer or the error that the last server gave, if one came in time.
    pub response: Option<Response>,
    /// Each request that brought no answer, redirects among them, in the order sent.
    pub attempts: Vec<Attempt>,
}

/// A LoST reply of any kind but a redirect. What that kind does not carry is empty.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Response {
    /// The URL that gave it.
    pub server: String,
    /// The reply as received.
    pub xml: Vec<u8>,
    /// The error, and the server's message, which may quote the location.
    pub error: Option<(Exception, String)>,
    /// The mapping. Of several, the first with a SIP URI.
    pub mapping: Option<Arc<Mapping>>,
    /// The geodetic boundary, with `x` the longitude and `y` the latitude.
    pub area: Option<MultiPolygon>,
    /// The civic boundaries.
    pub civic: Vec<CivicAddress>,
    /// The boundary by reference.
    pub reference: Option<BoundaryReference>,
    /// How the address compares with the server's data.
    pub validation: Option<Validation>,
    /// The services listed.
    pub services: Vec<ServiceUrn>,
    /// The warnings.
    pub warnings: Vec<Exception>,
    /// The servers that the request passed, in order.
    pub path: Vec<String>,
}

impl Request {
    /// Asks `server`, a URL or a name, and follows its redirects. Nothing is cached.
    pub async fn send<T: Transport + Sync>(
        &self,
        transport: &T,
        server: &str,
        deadline: Duration,
    ) -> Exchange {
        let servers = [server.to_owned()];
        let (received, attempts) =
            relay(transport, &servers, self, deadline, Refusals::Final).await;
        Exchange { response: received.map(Response::of), attempts }
    }
}

impl Response {
    fn of(Received { url, reply, body }: Received) -> Self {
        let mut response = Self { server: url, xml: body, ..Self::default() };
        let (boundary, trace) = match reply {
            Reply::Mapped(mapped) => {
                response.mapping = Some(mapped.mapping);
                (response.reference, response.validation) = (mapped.reference, mapped.validation);
                (mapped.boundary, mapped.trace)
            }
            Reply::Boundary(boundary, trace) => (boundary, trace),
            Reply::Services(services, trace) => {
                response.services = services;
                (StatedBoundary::default(), trace)
            }
            Reply::Refused(refusal) => {
                response.error = Some((refusal.exception, refusal.message.into_owned()));
                return response;
            }
            Reply::Redirect { .. } => return response,
        };
        let Trace { warnings, path } = trace;
        Self { area: boundary.area(), civic: boundary.addresses, warnings, path, ..response }
    }
}

/// Whether a LoST error from one server ends the search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusals {
    /// It does, unless that server failed by itself. Otherwise each level of a tree would multiply
    /// the requests for a place that nobody serves.
    Final,
    TryNext,
}

/// The first answer from any of `servers`, or else the most telling error.
pub(crate) async fn relay<T: Transport + Sync>(
    transport: &T,
    servers: &[String],
    request: &Request,
    deadline: Duration,
    refusals: Refusals,
) -> (Option<Received>, Vec<Attempt>) {
    let (trail, refused) = (Trail::default(), Mutex::new(None));
    let inquiry = Inquiry { transport, trail: &trail, end: end_of(deadline) };
    let (inquiry, kept) = (&inquiry, &refused);
    let answer = race(servers, inquiry.end, |server| async move {
        let sent = AtomicUsize::new(0);
        let received = inquiry.follow(server, request.clone(), &sent).await?;
        let Reply::Refused(refusal) = &received.reply else { return Some(received) };
        let its_own = matches!(refusal.exception, Exception::InternalError | Exception::Forbidden);
        if refusals == Refusals::Final && !its_own {
            return Some(received);
        }
        let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
        if kept.is_none() || !refusal.exception.is_breakdown() {
            *kept = Some(received);
        }
        None
    })
    .await;
    let refused = refused.into_inner().unwrap_or_else(PoisonError::into_inner);
    (answer.or(refused), trail.into_attempts())
}
