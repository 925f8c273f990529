//! Finds the caller: a value in the request, else a reference, else an alert's area, else the LIS
//! or the vehicle, else the default.

mod body;
mod network;
mod remote;

use esrp_pidf_lo::{Location, Shape};
use esrp_sip::Parts;

pub(crate) use self::body::{content_id, looks_like_pidf, position_of};
pub(super) use self::network::Network;
pub(super) use self::remote::fetch;
use super::Call;
use super::decision::{Decision, LocationSource, Step};
use crate::services::Services;

pub(super) struct Located {
    /// The best first. A later one is used only if those before it have no mapping.
    pub(super) locations: Vec<Location>,
    source: LocationSource,
    /// The PSAP's URIs, if the LIS gave them (RFC 7840).
    pub(super) routes: Vec<String>,
    pub(super) conveyance: Conveyance,
}

/// What the PSAP must be given beyond what the caller sent. It holds one value at most.
#[derive(Debug, Default)]
pub(super) struct Conveyance {
    /// What the call was routed on, ahead of the caller's own `Geolocation` values.
    pub(super) first: Vec<Conveyed>,
    pub(super) last: Vec<Conveyed>,
}

#[derive(Debug)]
pub(super) enum Conveyed {
    Uri(String),
    Value(Vec<Location>),
}

impl Conveyance {
    fn leading(reference: Option<String>, locations: &[Location]) -> Self {
        let value = (!locations.is_empty()).then(|| Conveyed::Value(locations.into()));
        Self {
            first: reference.map(Conveyed::Uri).into_iter().chain(value).collect(),
            last: Vec::new(),
        }
    }
}

impl Located {
    fn new(locations: Vec<Location>, source: LocationSource) -> Self {
        Self { locations, source, routes: Vec::new(), conveyance: Conveyance::default() }
    }

    /// A location that is in no PIDF-LO yet, so the PSAP is given one.
    fn converted(locations: Vec<Location>, source: LocationSource) -> Self {
        Self { conveyance: Conveyance::leading(None, &locations), ..Self::new(locations, source) }
    }

    pub(super) fn record(self, decision: &mut Decision) -> Self {
        decision.location = self.locations.first().cloned();
        decision.location_source = self.source.clone();
        self
    }
}

pub(super) async fn locate(
    services: &Services,
    call: &Call,
    parts: &Parts<'_>,
    network: &Network,
    decision: &mut Decision,
) -> Located {
    if let Some(located) = body::read(&call.request, parts, decision) {
        return located.record(decision);
    }
    let was_sent = decision.notes.iter().any(|note| note.step == Step::Locate)
        || call.request.header("Geolocation").is_some();
    // Boxed, so that the many calls which never get here do not carry its state.
    if let Some(located) = Box::pin(fetch(services, call, network, decision)).await {
        return located.record(decision);
    }
    let because =
        if was_sent { "the caller's location was unusable" } else { "the caller sent no location" };
    let default = services.config.routing.default_location;
    let default = default.map(|at| Location::from_shape(Shape::Point(at)).with_method("Default"));
    let source = match default {
        Some(_) => LocationSource::Default { because },
        None => LocationSource::None { because },
    };
    Located::converted(Vec::from_iter(default), source).record(decision)
}
