//! The conversation that starts at one configured server: its redirects, and the simpler
//! questions to put when it cannot answer the first.

use std::sync::{
    Mutex, PoisonError,
    atomic::{AtomicUsize, Ordering},
};

use tokio::time::Instant;

use super::{Attempt, Failure, Transport, race::race};
use crate::{
    BoundaryForm, Exception, Query, Request, ServiceUrn,
    message::{self, Mapped, Reply},
};

/// The most requests, redirects and retries included, that start from one configured server.
const MAX_REQUESTS: usize = 12;
/// The most services tried for one query: the one asked for, and its most general fallbacks.
const MAX_SERVICES: usize = 4;

pub(super) struct Inquiry<'a, T> {
    pub(super) transport: &'a T,
    pub(super) trail: &'a Trail,
    pub(super) end: Instant,
}

pub(super) struct Success {
    pub(super) server: String,
    /// The service in the request that was answered.
    pub(super) asked: ServiceUrn,
    /// Whether the query's own service would get this answer throughout the boundary. That is not
    /// known when it was only `notFound` at this spot.
    pub(super) applies_widely: bool,
    pub(super) reply: Mapped,
}

/// A reply, and the URL that gave it.
pub(crate) struct Received {
    pub(crate) url: String,
    pub(crate) reply: Reply,
    pub(crate) body: Vec<u8>,
}

/// The attempts so far. Each is entered before it waits, so it is there if its future is dropped.
#[derive(Default)]
pub(super) struct Trail(Mutex<Vec<Option<Attempt>>>);

impl Trail {
    fn begin(&self, server: &str, reason: Failure) -> usize {
        let mut attempts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        attempts.push(Some(Attempt { server: server.to_owned(), reason }));
        attempts.len() - 1
    }

    fn end(&self, entry: usize, failure: Option<Failure>) {
        if let Some(slot) = self.0.lock().unwrap_or_else(PoisonError::into_inner).get_mut(entry) {
            *slot = slot.take().zip(failure).map(|(attempt, reason)| Attempt { reason, ..attempt });
        }
    }

    pub(super) fn into_attempts(self) -> Vec<Attempt> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).into_iter().flatten().collect()
    }
}

impl<T: Transport + Sync> Inquiry<'_, T> {
    pub(super) async fn ask(&self, server: &str, query: &Query) -> Option<Success> {
        let mut services = query.service.fallbacks();
        services.drain(1..services.len().saturating_sub(MAX_SERVICES - 1).max(1));
        let places = message::forms_of(&query.location);
        if places.is_empty() {
            self.trail.begin(server, Failure::NoLocation);
        }
        let sent = AtomicUsize::new(0);
        let mut refusal = None;
        for place in &places {
            // The centre is for servers that take only points. One that looked and found nothing
            // for the whole shape will find nothing there.
            if place.is_centre && refusal == Some(Exception::NotFound) {
                continue;
            }
            let mut applies_widely = true;
            for service in &services {
                let request = query.request(service, place);
                let Received { url, reply, .. } = self.follow(server, request, &sent).await?;
                match reply {
                    Reply::Mapped(reply) => {
                        let asked = service.clone();
                        return Some(Success { server: url, asked, applies_widely, reply });
                    }
                    Reply::Refused(errors) => refusal = Some(errors.exception),
                    _ => return None,
                }
                match refusal? {
                    Exception::ServiceNotImplemented => {}
                    // A tree answers `loop` about a gap between a node's map and its child's.
                    Exception::NotFound | Exception::Loop => applies_widely = false,
                    exception if exception.blames_the_request() => break,
                    _ => return None,
                }
            }
        }
        None
    }

    /// Puts one question and follows its redirects. `sent` counts towards [`MAX_REQUESTS`].
    pub(super) async fn follow(
        &self,
        server: &str,
        mut request: Request,
        sent: &AtomicUsize,
    ) -> Option<Received> {
        let mut asked: Vec<String> = Vec::new();
        let mut urls = self.urls(server).await;
        loop {
            urls.retain(|url| {
                let again = asked.iter().any(|earlier| earlier.eq_ignore_ascii_case(url));
                if again {
                    self.trail.begin(url, Failure::RedirectLoop);
                }
                !again
            });
            // A name's later URLs are there for when the first is down, which may mean silent.
            let received = race(&urls, self.end, |url| self.post(url, &request, sent)).await?;
            match received {
                Received { url, reply: Reply::Redirect { target, source }, .. } => {
                    asked.push(url);
                    // RFC 5222 §6: the querier lists the servers that it has asked.
                    request.path.extend(source);
                    urls = self.urls(&target).await;
                }
                received => return Some(received),
            }
        }
    }

    /// One URL's reply, if it gives a usable one.
    async fn post(&self, url: &str, request: &Request, sent: &AtomicUsize) -> Option<Received> {
        let mut retry: Option<Request> = None;
        while sent.fetch_add(1, Ordering::Relaxed) < MAX_REQUESTS {
            let request = retry.as_ref().unwrap_or(request);
            let entry = self.trail.begin(url, Failure::NoReply);
            let body = self.transport.post(url, request.to_xml().into_bytes()).await;
            let reply = match &body {
                Ok(body) => Reply::read(body, &request.question).map_err(Failure::Unusable),
                Err(reason) => Err(Failure::Transport(reason.clone())),
            };
            let failure = match &reply {
                Ok(Reply::Redirect { target, .. }) => Some(Failure::Redirected(target.clone())),
                Ok(Reply::Refused(errors)) => Some(Failure::Refused(errors.exception)),
                Ok(_) => None,
                Err(failure) => Some(failure.clone()),
            };
            self.trail.end(entry, failure);
            let body = body.ok()?;
            if let Ok(reply) = reply {
                return Some(Received { url: url.to_owned(), reply, body });
            }
            // A boundary that is too large, or is broken XML, must not cost the mapping.
            if request.boundary != Some(BoundaryForm::Value) || !message::has_boundary(&body) {
                return None;
            }
            let simpler = Request { boundary: Some(BoundaryForm::Reference), ..request.clone() };
            retry = Some(simpler);
        }
        self.trail.begin(url, Failure::TooManyRequests);
        None
    }

    /// The URLs for a name or URL, best first.
    async fn urls(&self, target: &str) -> Vec<String> {
        if target.contains("://") {
            return vec![target.to_owned()];
        }
        let entry = self.trail.begin(target, Failure::NoReply);
        let mut urls = self.transport.discover(target).await;
        self.trail.end(entry, urls.is_empty().then_some(Failure::NotDiscovered));
        urls.truncate(MAX_REQUESTS);
        urls
    }
}
