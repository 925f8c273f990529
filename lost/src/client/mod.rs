//! The client: asks the servers in turn, within a deadline, and remembers.

mod cache;
mod exchange;
mod inquiry;
mod outcome;
mod race;

use std::{
    sync::{Arc, PoisonError, RwLock},
    time::{Duration, SystemTime},
};

use esrp_pidf_lo::Location;

use crate::{Mapping, Query, ServiceUrn, message::Mapped};
use cache::Cache;
pub use exchange::{Exchange, Response};
pub(crate) use exchange::{Refusals, relay};
pub(crate) use inquiry::Received;
use inquiry::{Inquiry, Success, Trail};
pub use outcome::{Answer, Attempt, Failure, Outcome};
use race::{end_of, race};

/// How the [`Client`] reaches servers. It drops these futures when it has waited long enough.
pub trait Transport {
    /// POSTs `body` as `application/lost+xml` and returns the reply's body, or a reason to log.
    fn post(
        &self,
        url: &str,
        body: Vec<u8>,
    ) -> impl Future<Output = Result<Vec<u8>, String>> + Send;

    /// The URLs, best first, of the server with this application unique string (RFC 5222 §4).
    /// The default asks no DNS and gives `https://name/`.
    fn discover(&self, name: &str) -> impl Future<Output = Vec<String>> + Send {
        std::future::ready(vec![format!("https://{name}/")])
    }
}

/// A LoST client with its cache.
#[derive(Debug)]
pub struct Client {
    servers: Vec<String>,
    cache: RwLock<Cache>,
}

impl Client {
    /// Each server is a URL, or a name for [`Transport::discover`]. The first is preferred.
    pub fn new(servers: Vec<String>) -> Self {
        Self { servers, cache: RwLock::default() }
    }

    /// The configured servers.
    pub fn servers(&self) -> &[String] {
        &self.servers
    }

    /// A cached mapping that is still valid at `now`: one that was given for exactly this
    /// location, or whose boundary holds all of it.
    pub fn cached(
        &self,
        service: &ServiceUrn,
        location: &Location,
        now: SystemTime,
    ) -> Option<Arc<Mapping>> {
        self.fresh(service, location, now).map(|kept| kept.mapping.clone())
    }

    pub(crate) fn fresh(
        &self,
        service: &ServiceUrn,
        location: &Location,
        now: SystemTime,
    ) -> Option<Arc<Mapped>> {
        self.cache.read().unwrap_or_else(PoisonError::into_inner).fresh(service, location, now)
    }

    /// The last resort when no server answers: a cached mapping of any age, for this service or
    /// one that it falls back to.
    pub fn expired(&self, service: &ServiceUrn, location: &Location) -> Option<Arc<Mapping>> {
        self.stale(service, location).map(|kept| kept.mapping.clone())
    }

    pub(crate) fn stale(&self, service: &ServiceUrn, location: &Location) -> Option<Arc<Mapped>> {
        let cache = self.cache.read().unwrap_or_else(PoisonError::into_inner);
        service.fallbacks().iter().find_map(|service| cache.any(service, location))
    }

    /// Asks the servers and caches the answer. It does not look in the cache first.
    ///
    /// The next server is asked as soon as one fails, or has been silent for its equal share of the
    /// time left. A slow one may still answer after that: the first mapping to arrive wins.
    pub async fn find<T: Transport + Sync>(
        &self,
        transport: &T,
        query: &Query,
        deadline: Duration,
    ) -> Outcome {
        self.find_among(transport, &self.servers, query, deadline).await
    }

    /// As [`Self::find`], but asks `server`, such as the one that a coverage region names.
    pub async fn find_from<T: Transport + Sync>(
        &self,
        transport: &T,
        server: &str,
        query: &Query,
        deadline: Duration,
    ) -> Outcome {
        self.find_among(transport, &[server.to_owned()], query, deadline).await
    }

    pub(crate) fn remember(&self, query: &Query, service: &ServiceUrn, reply: Mapped) {
        self.cache.write().unwrap_or_else(PoisonError::into_inner).store(query, service, reply);
    }

    async fn find_among<T: Transport + Sync>(
        &self,
        transport: &T,
        servers: &[String],
        query: &Query,
        deadline: Duration,
    ) -> Outcome {
        let trail = Trail::default();
        let inquiry = Inquiry { transport, trail: &trail, end: end_of(deadline) };
        let success = race(servers, inquiry.end, |server| inquiry.ask(server, query)).await;
        let answer = success.map(|Success { server, asked, applies_widely, reply }| {
            let answer = Answer {
                substituted: reply.mapping.service != query.service,
                mapping: reply.mapping.clone(),
                warnings: reply.trace.warnings.clone(),
                server,
            };
            self.remember(query, if applies_widely { &query.service } else { &asked }, reply);
            answer
        });
        Outcome { answer, attempts: trail.into_attempts() }
    }
}
