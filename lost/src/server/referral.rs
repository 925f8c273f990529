//! What a server does about a request that another must answer (RFC 5222 §8.3.3, RFC 5582).

use std::sync::{Arc, PoisonError};

use esrp_pidf_lo::Location;

use super::{Server, ServerRole, Turn, whole_seconds};
use crate::{
    Attempt, BoundaryForm, Exception, Failure, Query, Question, ServiceBoundary, ServiceUrn,
    Transport,
    client::{Received, Refusals, relay},
    geometry::Cover,
    message::{Extent, MAX_HOPS, Mapped, Refusal, Reply, Stamp, StatedBoundary},
};

/// The most boundary keys for which the server that gave them is remembered.
const MAX_KEYS: usize = 8192;

/// The servers that may know, best first.
pub(super) struct Referral {
    pub(super) servers: Vec<String>,
    /// What this server adds to their list of services.
    pub(super) own: Vec<ServiceUrn>,
    /// The coverage region that names the server, if one does.
    pub(super) region: Option<Arc<ServiceBoundary>>,
}

impl Referral {
    pub(super) fn to(server: &str) -> Self {
        Self::among(&[server.to_owned()])
    }

    pub(super) fn among(servers: &[String]) -> Self {
        Self { servers: servers.to_vec(), own: Vec::new(), region: None }
    }
}

impl Server {
    pub(super) fn holder_of(&self, key: &str) -> Option<String> {
        self.key_holders.lock().unwrap_or_else(PoisonError::into_inner).get(key).cloned()
    }

    fn note_holder(&self, key: &str, url: String) {
        let mut holders = self.key_holders.lock().unwrap_or_else(PoisonError::into_inner);
        holders.put(key.to_owned(), url);
        if holders.len() > MAX_KEYS {
            holders.pop_lru();
        }
    }
}

impl Turn<'_> {
    pub(super) async fn refer(
        self,
        transport: &(impl Transport + Sync),
        Referral { mut servers, own, region }: Referral,
    ) -> Result<String, Refusal> {
        let (request, settings, cache) = (self.request, self.settings(), &self.server.cache);
        let region = region.as_ref();
        let resolves = settings.role == ServerRole::Resolver;
        let cached = match &request.question {
            Question::FindService(service, location) if resolves => Some((service, location)),
            _ => None,
        };
        if let Some((service, location)) = cached.filter(|_| !request.validate)
            && let Some(kept) = cache.fresh(service, location, self.now)
        {
            return Ok(self.passed_on(&kept, region));
        }

        let was_passed = |name: &str| request.path.iter().any(|via| via.eq_ignore_ascii_case(name));
        servers.retain(|name| !was_passed(name) && !name.eq_ignore_ascii_case(&settings.name));
        // A server that is known only by its URL cannot be spotted on the path, so it spots itself.
        let looped = was_passed(&settings.name) || request.path.len() >= MAX_HOPS;
        let Some(first) = servers.first().filter(|_| !looped) else {
            return Err(Exception::Loop.because("the request has passed the server to ask next"));
        };
        let may_recurse = request.recursive && request.question.location().is_some();
        if !resolves && (!may_recurse || settings.role == ServerRole::ForestGuide) {
            return Ok(self.respond().redirect(first));
        }

        let mut onward = request.clone();
        onward.path.push(settings.name.clone());
        onward.recursive = true;
        if cached.is_some() {
            onward.boundary = Some(BoundaryForm::Value);
        }
        let refusals = if resolves { Refusals::TryNext } else { Refusals::Final };
        let (received, attempts) =
            relay(transport, &servers, &onward, settings.deadline, refusals).await;
        let refusal = match received.map(|Received { url, reply, .. }| (url, reply)) {
            Some((url, Reply::Mapped(mapped))) => {
                let reply = self.passed_on(&mapped, region);
                if let Some(reference) = &mapped.reference {
                    self.server.note_holder(&reference.key, url);
                }
                if let Some((service, location)) = cached {
                    // A server's default is a guess, and what it once knew of this place is not.
                    if Exception::is_stopgap(&mapped.trace.warnings)
                        && let Some(kept) = cache.stale(service, location)
                    {
                        return Ok(self.passed_on(&kept, region));
                    }
                    cache.remember(&Query::new(service.clone(), location.clone()), service, mapped);
                }
                return Ok(reply);
            }
            Some((_, Reply::Services(mut services, trace))) => {
                services.extend(own);
                services.sort();
                services.dedup();
                return Ok(self.respond().services(&services, &trace));
            }
            Some((_, Reply::Boundary(boundary, trace))) => {
                let area = boundary.area();
                return Ok(self.respond().boundary(area.as_ref(), &boundary.addresses, &trace));
            }
            Some((_, Reply::Refused(refusal))) => refusal,
            Some((_, Reply::Redirect { .. })) | None => unanswered(&attempts),
        };
        // RFC 5222 §5.2: an expired mapping is better than none.
        let last_resort = cached.filter(|_| refusal.exception.is_breakdown());
        let kept = last_resort.and_then(|(service, location)| cache.stale(service, location));
        kept.map(|kept| self.passed_on(&kept, region)).ok_or(refusal)
    }

    /// Another server's mapping, with its attributes unchanged (RFC 5222 §5.1).
    fn passed_on(self, mapped: &Mapped, region: Option<&Arc<ServiceBoundary>>) -> String {
        let Mapped { mapping, boundary, reference, validation, trace } = mapped;
        let mut trace = trace.clone();
        if self.request.validate && validation.is_none() {
            trace.warnings.push(Exception::LocationValidationUnavailable);
        }
        if matches!(&self.request.question, Question::FindService(s, _) if *s != mapping.service) {
            trace.warnings.push(Exception::ServiceSubstitution);
        }
        // Where our own map wins over part of that boundary, a client must not cache by it.
        let wanted = self.request.boundary.is_some() && !self.has_a_say_in(boundary, region);
        let area = wanted.then(|| boundary.area()).flatten();
        let extent = match reference {
            _ if !wanted => Extent::None,
            Some(reference) => Extent::Reference { source: &reference.source, key: &reference.key },
            None => Extent::Value { area: area.as_ref(), civic: &boundary.addresses },
        };
        let stamp = Stamp::of(mapping, whole_seconds(self.now));
        self.respond().mapping((mapping, stamp), extent, validation.as_ref(), &trace)
    }

    /// Whether our own map may send part of the other server's boundary elsewhere.
    fn has_a_say_in(self, theirs: &StatedBoundary, region: Option<&Arc<ServiceBoundary>>) -> bool {
        let Question::FindService(service, location) = &self.request.question else { return false };
        let is_relevant =
            |own: &ServiceBoundary| service.distance_to(&own.mapping.service).is_some();
        let mut own = self.index.boundaries().filter(|own| is_relevant(own));
        match (region, &theirs.region) {
            _ if location.shape.is_none() => theirs.addresses.iter().any(|pattern| {
                let pattern = Location::from_civic(pattern.clone());
                match (region, self.index.lookup(service, &pattern, self.now)) {
                    (Some(region), Ok(found)) => {
                        !Arc::ptr_eq(region, &found.boundary) || found.civic_boundary.is_none()
                    }
                    _ => own.next().is_some(),
                }
            }),
            (Some(region), _) => {
                let territories = &self.server.territories;
                let territory = territories.of(self.index, region, service, self.now);
                !territory.is_some_and(|territory| territories.is_whole(&territory))
            }
            (None, Some(theirs)) => own
                .filter_map(|own| own.region.as_ref())
                .any(|own| theirs.cover(&own.bounds()) != Cover::Nothing),
            (None, None) => own.next().is_some(),
        }
    }
}

/// The message names no URL: those may be private.
fn unanswered(attempts: &[Attempt]) -> Refusal {
    let any = |test: fn(&Failure) -> bool| attempts.iter().any(|attempt| test(&attempt.reason));
    if any(|reason| matches!(reason, Failure::RedirectLoop | Failure::TooManyRequests)) {
        Exception::Loop.because("the redirects lead to no answer")
    } else if any(|reason| matches!(reason, Failure::Unusable(_))) {
        Exception::ServerError.because("the next server's reply is not usable")
    } else if any(|reason| matches!(reason, Failure::NoReply)) {
        Exception::ServerTimeout.because("the next server did not answer in time")
    } else {
        Exception::ServerTimeout.because("the next server could not be reached")
    }
}
