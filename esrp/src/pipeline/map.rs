//! Finds the PSAP for a location: local boundaries, else LoST, else an expired mapping.

use std::time::{Duration, Instant, SystemTime};

use esrp_lost::{Mapping, Miss, Query};
use esrp_pidf_lo::Location;
use esrp_sip::NextHop;

use super::decision::{Decision, MappingSource, Step};
use super::locate::Located;
use crate::services::Services;
use crate::upstream::Upstream;

/// How many of one mapping's URIs are tried before the default routes.
const MAX_URIS: usize = 8;

/// Each location is tried with the boundaries and with LoST before the next one is.
pub(super) async fn map(
    services: &Services,
    located: &Located,
    time: Duration,
    decision: &mut Decision,
) {
    decision.targets = usable(&located.routes);
    if !decision.targets.is_empty() {
        decision.mapping_source = MappingSource::Lis;
        return;
    }
    let (started, locations) = (Instant::now(), located.locations.as_slice());
    let service = decision.service.clone();
    let mut asked_lost = false;
    for location in locations {
        let found = services.boundaries.load().lookup(&service, location, SystemTime::now());
        // A coverage region names the LoST server to ask.
        let server = found.as_ref().ok().and_then(|found| found.boundary.server());
        match &found {
            Ok(found) if server.is_none() => {
                let source = MappingSource::Boundaries { overlap: found.overlap };
                if adopt(decision, location, &found.mapping, source) {
                    return;
                }
            }
            Err(miss @ Miss::Ambiguous) => decision.note(Step::Map, miss),
            _ => {}
        }
        if server.is_none() && services.lost.servers().is_empty() {
            continue;
        }
        asked_lost = true;
        let cached = services.lost.cached(&service, location, SystemTime::now());
        if cached
            .is_some_and(|mapping| adopt(decision, location, &mapping, MappingSource::LostCache))
        {
            return;
        }
        let left = time.saturating_sub(started.elapsed());
        if !left.is_zero() && Box::pin(ask(services, server, location, left, decision)).await {
            return;
        }
        let expired = services.lost.expired(&service, location);
        if expired.is_some_and(|old| adopt(decision, location, &old, MappingSource::ExpiredCache)) {
            return;
        }
    }
    let because = match (locations, asked_lost) {
        ([], _) => "there is no location to map",
        (_, true) => "LoST gave no usable mapping",
        (_, false) => "no boundary has a PSAP for the location",
    };
    decision.mapping_source = MappingSource::DefaultRoute { because };
}

async fn ask(
    services: &Services,
    server: Option<&str>,
    location: &Location,
    time: Duration,
    decision: &mut Decision,
) -> bool {
    let query = Query::new(decision.service.clone(), location.clone())
        .with_ids(decision.call_id.clone(), decision.incident_id.clone());
    let transport = Upstream { fetcher: &services.configured, time };
    let outcome = match server {
        Some(server) => services.lost.find_from(&transport, server, &query, time).await,
        None => services.lost.find(&transport, &query, time).await,
    };
    for attempt in &outcome.attempts {
        decision.note(Step::Map, format_args!("LoST server {attempt}"));
    }
    outcome.answer.is_some_and(|answer| {
        // With a default location, that alone says which numbers are local. A caller who claims to be
        // abroad must not turn our subscribers' short numbers into emergency calls.
        if services.config.routing.default_location.is_none() && !crate::explain::is_rehearsal() {
            services.state.numbers.learn(&answer.mapping);
        }
        for warning in &answer.warnings {
            decision.note(Step::Map, format_args!("LoST warns: {warning}"));
        }
        // A server's default is a guess, and what it once said of this place is not.
        if answer.is_stopgap()
            && let Some(old) = services.lost.expired(&decision.service, location)
            && adopt(decision, location, &old, MappingSource::ExpiredCache)
        {
            return true;
        }
        adopt(decision, location, &answer.mapping, MappingSource::Lost { server: answer.server })
    })
}

/// Makes a mapping the decision's, unless a SIP request cannot be sent to any of its URIs.
fn adopt(
    decision: &mut Decision,
    location: &Location,
    mapping: &Mapping,
    source: MappingSource,
) -> bool {
    decision.targets = usable(&mapping.uris);
    if decision.targets.is_empty() {
        decision
            .note(Step::Map, format_args!("the mapping from {} has no SIP URI", mapping.source));
        return false;
    }
    if decision.location.as_ref() != Some(location) {
        decision.note(Step::Map, "the first location has no mapping, so a later one was used");
        decision.location = Some(location.clone());
    }
    decision.psap.clone_from(&mapping.display_name);
    decision.psap_uri = decision.targets.first().cloned();
    decision.mapped_service = Some(mapping.service.clone());
    decision.mapping_source = source;
    true
}

fn usable(uris: &[String]) -> Vec<String> {
    uris.iter().filter(|uri| uri.parse::<NextHop>().is_ok()).take(MAX_URIS).cloned().collect()
}
