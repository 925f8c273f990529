//! Finds where a peer's mapping claims calls that went to somebody else (RFC 6739 §8).
//!
//! Any overlap counts, whichever boundary is the smaller: the smaller wins a point, but the larger
//! wins a circle that lies mostly outside the smaller.

use std::sync::Arc;

use esrp_pidf_lo::{CivicAddress, Location};
use geo::{Area, BooleanOps, MultiPolygon};
use rstar::{
    RTree,
    primitives::{GeomWithData, Rectangle},
};

use super::{Change, change::same_contact};
use crate::{BoundaryIndex, ServiceBoundary, geometry::Region};

/// In square degrees, about 100 m². Neighbours overlap by less through rounding alone.
const SLIVER: f64 = 1e-8;
/// Vertices clipped and pairs compared for one message.
const MAX_WORK: usize = 50_000_000;
/// How many of the areas that one mapping overlaps are named.
const MAX_NAMED: usize = 8;

/// A mapping that is new or has been updated.
pub(super) struct Claim<'a> {
    pub(super) old: Option<&'a Arc<ServiceBoundary>>,
    pub(super) new: &'a Arc<ServiceBoundary>,
}

pub(super) fn find(before: &BoundaryIndex, claims: &[Claim<'_>]) -> Vec<Change> {
    let boxes = before.boundaries().flat_map(|boundary| {
        let boxes = boundary.region.iter().flat_map(Region::compact_bounds);
        boxes.map(move |bounds| GeomWithData::new(Rectangle::from_aabb(bounds), boundary))
    });
    let search = Search {
        before,
        boxes: RTree::bulk_load(boxes.collect()),
        civic: before.boundaries().filter(|boundary| !boundary.civic.is_empty()).collect(),
    };
    let (mut changes, mut work) = (Vec::new(), MAX_WORK);
    for (done, claim) in claims.iter().enumerate() {
        let mut losers = Vec::new();
        let finished = search.losers(claim, &mut losers, &mut work);
        changes.extend(losers.into_iter().map(|old| Change::TakenOver {
            old: old.mapping.clone(),
            new: claim.new.mapping.clone(),
        }));
        if finished.is_none() {
            changes.push(Change::Unchecked(claims.len() - done));
            break;
        }
    }
    changes
}

struct Search<'a> {
    before: &'a BoundaryIndex,
    boxes: RTree<GeomWithData<Rectangle<[f64; 2]>, &'a Arc<ServiceBoundary>>>,
    civic: Vec<&'a Arc<ServiceBoundary>>,
}

impl Search<'_> {
    /// `None` if the work ran out.
    fn losers(
        &self,
        &Claim { old, new }: &Claim<'_>,
        losers: &mut Vec<Arc<ServiceBoundary>>,
        work: &mut usize,
    ) -> Option<()> {
        let mut spend = |cost: usize| work.checked_sub(cost).map(|left| *work = left);
        let is_rival = |other: &Arc<ServiceBoundary>, losers: &[Arc<ServiceBoundary>]| {
            losers.len() < MAX_NAMED
                && !old.into_iter().chain(losers).any(|known| Arc::ptr_eq(known, other))
                && !same_contact(&other.mapping, &new.mapping)
                // A mapping for `sos.police` takes calls from one for `sos`, but not the reverse.
                && new.mapping.service.distance_to(&other.mapping.service).is_some()
        };
        // What the previous version covered for the same service is no new claim.
        let kept = old.filter(|old| old.mapping.service == new.mapping.service);

        if let Some(region) = &new.region {
            let area = std::cell::LazyCell::new(|| gained(region, kept.and_then(|old| old.area())));
            for bounds in region.compact_bounds() {
                for other in self.boxes.locate_in_envelope_intersecting(bounds).map(|b| b.data) {
                    spend(1)?;
                    let Some(theirs) = other.region.as_ref().filter(|_| is_rival(other, losers))
                    else {
                        continue;
                    };
                    if area.0.is_empty() {
                        break;
                    }
                    spend(region.vertices() + theirs.vertices())?;
                    let shared = area.intersection(&theirs.polygons()).unsigned_area();
                    // A boundary round one building is smaller than a sliver.
                    if shared > SLIVER.min(region.area().min(theirs.area()).abs() / 2.0) {
                        losers.push(other.clone());
                    }
                }
            }
        }
        let is_new = |address: &&CivicAddress| kept.is_none_or(|old| !old.civic.contains(address));
        for address in &new.civic {
            spend(1 + kept.map_or(0, |old| old.civic.len()))?;
            if !is_new(&address) {
                continue;
            }
            // The index knows other spellings, and addresses that are placed by their points.
            let found =
                self.before.find(&new.mapping.service, &Location::from_civic(address.clone()));
            losers
                .extend(found.map(|found| found.boundary).filter(|other| is_rival(other, losers)));
            for other in &self.civic {
                spend(other.civic.len())?;
                if is_rival(other, losers) && other.civic.iter().any(|b| may_meet(address, b)) {
                    losers.push(Arc::clone(other));
                }
            }
        }
        Some(())
    }
}

fn gained(region: &Region, before: Option<MultiPolygon>) -> MultiPolygon {
    match (region.polygons(), before) {
        (area, Some(before)) if area == before => MultiPolygon(Vec::new()),
        (area, Some(before)) => area.difference(&before),
        (area, None) => area,
    }
}

/// Whether one address could be inside both: no field tells them apart.
fn may_meet(a: &CivicAddress, b: &CivicAddress) -> bool {
    a.fields()
        .all(|field| b.get(field.name()).is_none_or(|v| v.eq_ignore_ascii_case(field.value())))
}
