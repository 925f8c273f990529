//! The in-process map from a place to its mapping.

mod service_map;

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock},
    time::SystemTime,
};

use esrp_pidf_lo::{CivicAddress, Location};
use smallvec::SmallVec;

pub(crate) use self::service_map::ServiceMap;
use crate::{
    Layer, Mapping, Problem, Problems, ServiceBoundary, ServiceUrn, Validation,
    civic::{self, Gazetteer, GazetteerBuilder, Router},
    geometry::Footprint,
    gis,
};

/// Service boundaries, indexed for look-up by service and place. Immutable once loaded.
#[derive(Debug, Default)]
pub struct BoundaryIndex {
    services: Vec<ServiceMap>,
    gazetteer: Arc<Gazetteer>,
    warnings: Vec<Problem>,
    /// Every time at which something comes into force or expires, in order.
    changes: Vec<SystemTime>,
    keys: OnceLock<HashMap<String, Arc<ServiceBoundary>>>,
}

/// The boundary that serves a location.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Found {
    /// The boundary itself.
    pub boundary: Arc<ServiceBoundary>,
    /// Where its calls go.
    pub mapping: Arc<Mapping>,
    /// Whether the mapping is for another service than the one asked for, or another spelling of it.
    pub substituted: bool,
    /// The share of the shape that lies in the boundary, from 0 to 1. `None` for a point.
    pub overlap: Option<f64>,
    /// What placed the location in the boundary.
    pub matched: Match,
    /// For a match by address: a civic boundary (RFC 5222 §12.3), in the asker's own spelling,
    /// within which every address has this mapping. `None` where there is no such boundary, as
    /// for a county that holds a city with its own PSAP.
    pub civic_boundary: Option<CivicAddress>,
}

/// What placed a location in its boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Match {
    /// Its point or shape.
    Shape,
    /// Its address has the fields of a civic boundary.
    CivicBoundary,
    /// Its address is that of an address point.
    AddressPoint,
    /// Its house number is in a range of a road centre line.
    RoadRange,
    /// Its house number is missing or unknown, but the whole street has one mapping.
    Street,
}

/// Why a location has no mapping.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Miss {
    /// No boundary anywhere is for the service, or for one that may stand in for it.
    #[error("no boundary is for this service")]
    NoService,
    /// The location is in no boundary, or its address is unknown.
    #[error("the location is in no boundary")]
    NotFound,
    /// The address fits several places, and their calls go different ways.
    #[error("the address fits several places that have different mappings")]
    Ambiguous,
}

impl BoundaryIndex {
    /// Reads and indexes the layers.
    ///
    /// # Errors
    ///
    /// If any feature of any layer cannot be used: a map with a piece missing would misroute calls
    /// unnoticed. Every problem is reported, not only the first.
    pub fn load(layers: &[Layer]) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let mut addresses = GazetteerBuilder::default();
        let loaded: Vec<_> = layers
            .iter()
            .flat_map(|layer| gis::load(layer, &mut addresses, &mut problems))
            .collect();
        if !problems.errors.is_empty() {
            return Err(problems);
        }
        let gazetteer = Arc::new(addresses.finish());
        let empty = Self { gazetteer, warnings: problems.warnings, ..Self::default() };
        Ok(empty.with_boundaries(loaded.into_iter().map(Arc::new)))
    }

    /// An index of these boundaries and further ones. The two share what they have in common.
    pub(crate) fn with_boundaries(
        &self,
        more: impl IntoIterator<Item = Arc<ServiceBoundary>>,
    ) -> Self {
        let mut services = std::collections::BTreeMap::<_, Vec<_>>::new();
        for boundary in self.boundaries().cloned().chain(more) {
            services.entry(boundary.mapping.service.clone()).or_default().push(boundary);
        }
        let services = services.into_iter().map(|(urn, list)| ServiceMap::new(urn, list)).collect();
        let gazetteer = self.gazetteer.clone();
        let mut index =
            Self { services, gazetteer, warnings: self.warnings.clone(), ..Self::default() };
        index.changes = index.boundaries().flat_map(|boundary| boundary.term.changes()).collect();
        index.changes.extend(self.gazetteer.changes());
        index.changes.sort_unstable();
        index.changes.dedup();
        index
    }

    /// Every boundary.
    pub fn boundaries(&self) -> impl Iterator<Item = &Arc<ServiceBoundary>> {
        self.services.iter().flat_map(|map| &map.boundaries)
    }

    /// What was repaired while loading.
    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }

    /// The number of boundaries.
    pub fn len(&self) -> usize {
        self.services.iter().map(|map| map.boundaries.len()).sum()
    }

    /// The number of address points.
    pub fn address_points(&self) -> usize {
        self.gazetteer.size().0
    }

    /// The number of sides of road segments.
    pub fn road_sides(&self) -> usize {
        self.gazetteer.size().1
    }

    /// Whether there are no boundaries.
    pub fn is_empty(&self) -> bool {
        self.services.is_empty()
    }

    /// The mapping of every boundary.
    pub fn mappings(&self) -> impl Iterator<Item = &Arc<Mapping>> {
        self.boundaries().map(|boundary| &boundary.mapping)
    }

    /// A boundary with this [`ServiceBoundary::key`]. The first call computes every key.
    pub fn by_key(&self, key: &str) -> Option<&Arc<ServiceBoundary>> {
        let all = || self.boundaries().map(|b| (b.key().to_owned(), b.clone())).collect();
        self.keys.get_or_init(all).get(key)
    }

    /// Every service that has a boundary, in order.
    pub fn services(&self) -> Vec<ServiceUrn> {
        self.services.iter().map(|map| map.service.clone()).collect()
    }

    /// When anything next comes into force or expires. No answer should be cached beyond it: a new
    /// boundary can take over part of one that stays.
    pub fn next_change(&self, now: SystemTime) -> Option<SystemTime> {
        self.changes.get(self.changes.partition_point(|time| *time <= now)).copied()
    }

    /// Which elements of the address agree with the data that is in force now.
    pub fn validate(&self, address: &CivicAddress) -> Validation {
        civic::validate(&self.gazetteer, &self.services, address, SystemTime::now())
    }

    /// [`Self::lookup`] at this moment, without the reason for a miss.
    pub fn find(&self, service: &ServiceUrn, location: &Location) -> Option<Found> {
        // Reading the clock is a noticeable part of a look-up.
        let now = if self.changes.is_empty() { SystemTime::UNIX_EPOCH } else { SystemTime::now() };
        self.lookup(service, location, now).ok()
    }

    /// The boundary in force that holds the location's point, or that its shape overlaps most.
    /// Where there is no shape, or it has no answer, the boundary of the civic address.
    ///
    /// Of boundaries that do equally well, or each hold over half of the shape, the smallest wins
    /// (a city within its county), then the one that came into force last, then the one loaded first.
    /// Where the service has no boundary, or only at the shape's edge, these are tried in turn: its
    /// ancestors; for a test, the real service and its ancestors; for any emergency,
    /// `urn:service:sos`. NENA's spellings of each count as the service itself.
    ///
    /// # Errors
    ///
    /// The reason that there is none.
    pub fn lookup(
        &self,
        service: &ServiceUrn,
        location: &Location,
        now: SystemTime,
    ) -> Result<Found, Miss> {
        let offers = self.services.iter();
        let mut offers: SmallVec<[_; 4]> =
            offers.filter_map(|map| Some((service.distance_to(&map.service)?, map))).collect();
        offers.sort_by_key(|(distance, _)| *distance);
        if offers.is_empty() {
            return Err(Miss::NoService);
        }
        let found = |boundary: &Arc<ServiceBoundary>, overlap, matched, civic_boundary| Found {
            boundary: boundary.clone(),
            mapping: boundary.mapping.clone(),
            substituted: boundary.mapping.service != *service,
            overlap,
            matched,
            civic_boundary,
        };
        if let Some(shape) = &location.shape {
            let footprint = std::cell::LazyCell::new(|| Footprint::of(shape));
            let mut best: Option<(&Arc<ServiceBoundary>, Option<f64>)> = None;
            for (_, map) in &offers {
                let inside = map.at(now).find(shape, || footprint.as_ref());
                let Some((rank, overlap)) = inside else { continue };
                if best.is_none_or(|(_, edge)| overlap > edge.map(|share| share + 0.01)) {
                    best = map.boundaries.get(rank).map(|boundary| (boundary, overlap));
                }
                // A fire district that only the edge of the shape touches is not the caller's.
                let centre = || map.holding(crate::geometry::point_of(shape), now);
                if overlap.is_none_or(|share| share >= 0.5) || centre().is_some() {
                    break;
                }
            }
            if let Some((boundary, overlap)) = best {
                return Ok(found(boundary, overlap, Match::Shape, None));
            }
        }
        let address = location.civic.as_ref().ok_or(Miss::NotFound)?;
        let offers: Vec<_> = offers.into_iter().map(|(_, map)| map).collect();
        let routed = Router::new(&self.gazetteer, address, now).route(&offers)?;
        Ok(found(routed.boundary, None, routed.matched, routed.civic_boundary))
    }
}
