//! The boundaries of one service, searched by position or shape.

use std::{ops::ControlFlow, sync::Arc, time::SystemTime};

use esrp_pidf_lo::Shape;
use geo::Coord;
use rstar::{
    RTree,
    primitives::{GeomWithData, Rectangle},
};

use crate::{
    ServiceBoundary, ServiceUrn,
    civic::CivicAreas,
    geometry::{self, Bounds, Cover, Footprint},
};

/// The most boundaries that one shape is compared with, the most promising first.
const MAX_CANDIDATES: usize = 1024;
/// The most of those comparisons that may clip polygons.
const MAX_CLIPS: usize = 24;

/// The boundaries of one service.
#[derive(Debug)]
pub(crate) struct ServiceMap {
    pub(crate) civic: CivicAreas,
    pub(super) service: ServiceUrn,
    /// Smallest first. A boundary's place here is its rank, and the lower rank wins a tie.
    pub(super) boundaries: Vec<Arc<ServiceBoundary>>,
    ranks: RTree<GeomWithData<Rectangle<[f64; 2]>, usize>>,
}

impl ServiceMap {
    pub(super) fn new(service: ServiceUrn, mut boundaries: Vec<Arc<ServiceBoundary>>) -> Self {
        let area = |boundary: &ServiceBoundary| boundary.region.as_ref().map_or(0.0, |r| r.area());
        boundaries.sort_by(|a, b| {
            area(a).total_cmp(&area(b)).then(b.term.effective.cmp(&a.term.effective))
        });
        let boxes = boundaries.iter().enumerate().flat_map(|(rank, boundary)| {
            let boxes = boundary.region.iter().flat_map(geometry::Region::compact_bounds);
            boxes.map(move |bounds| GeomWithData::new(Rectangle::from_aabb(bounds), rank))
        });
        Self {
            service,
            civic: CivicAreas::new(&boundaries),
            ranks: RTree::bulk_load(boxes.collect()),
            boundaries,
        }
    }

    pub(crate) fn holding(&self, point: Coord, now: SystemTime) -> Option<&Arc<ServiceBoundary>> {
        self.boundaries.get(self.at(now).holding(point)?)
    }

    pub(super) fn at(&self, now: SystemTime) -> InForce<'_> {
        InForce { map: self, now }
    }
}

/// Those of a service's boundaries that are in force at one moment.
#[derive(Clone, Copy)]
pub(super) struct InForce<'a> {
    map: &'a ServiceMap,
    now: SystemTime,
}

impl InForce<'_> {
    /// The rank of the shape's boundary, and the share of the shape in it.
    pub(super) fn find<'a>(
        &self,
        shape: &Shape,
        footprint: impl FnOnce() -> Option<&'a Footprint>,
    ) -> Option<(usize, Option<f64>)> {
        if let Some(window) = geometry::envelope_of(shape)
            && let ControlFlow::Continue(rank) = self.covering(&window)
        {
            return Some((rank?, Some(1.0)));
        }
        match footprint() {
            Some(footprint) => self.most_overlapped(footprint, geometry::point_of(shape)),
            None => Some((self.holding(geometry::point_of(shape))?, None)),
        }
    }

    fn region(&self, rank: usize) -> Option<&geometry::Region> {
        self.map.boundaries.get(rank).filter(|b| b.is_in_force(self.now))?.region.as_ref()
    }

    /// Calls `visit` for each boundary whose box meets `window`.
    fn near(
        &self,
        window: &Bounds,
        mut visit: impl FnMut(usize, &geometry::Region) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.map.ranks.locate_in_envelope_intersecting_int(*window, |entry| {
            self.region(entry.data).map_or(ControlFlow::Continue(()), |r| visit(entry.data, r))
        })
    }

    fn best(&self, window: &Bounds, test: impl Fn(&geometry::Region) -> bool) -> Option<usize> {
        let mut best = None;
        let _ = self.near(window, |rank, region| {
            if best.is_none_or(|best| rank < best) && test(region) {
                best = Some(rank);
            }
            ControlFlow::Continue(())
        });
        best
    }

    fn holding(&self, point: Coord) -> Option<usize> {
        let vicinity = geometry::vicinity(point);
        self.best(&vicinity, |region| region.contains(point))
            .or_else(|| self.best(&vicinity, |region| region.cover(&vicinity) != Cover::Nothing))
    }

    /// The boundary that covers all of `window`, if any. Breaks off where a border passes through.
    fn covering(&self, window: &Bounds) -> ControlFlow<(), Option<usize>> {
        let mut best = None;
        self.near(window, |rank, region| {
            match region.cover(window) {
                Cover::Part => return ControlFlow::Break(()),
                Cover::All if best.is_none_or(|best| rank < best) => best = Some(rank),
                Cover::All | Cover::Nothing => {}
            }
            ControlFlow::Continue(())
        })?;
        ControlFlow::Continue(best)
    }

    fn most_overlapped(
        &self,
        footprint: &Footprint,
        centre: Coord,
    ) -> Option<(usize, Option<f64>)> {
        let mut candidates = Vec::new();
        for window in footprint.bounds() {
            let _ = self.near(&window, |rank, region| {
                candidates.push((footprint.share_at_most(region), rank));
                ControlFlow::Continue(())
            });
        }
        let promising =
            |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
        let mut complete = candidates.len() <= MAX_CANDIDATES;
        if !complete {
            candidates.select_nth_unstable_by(MAX_CANDIDATES, promising);
            candidates.truncate(MAX_CANDIDATES);
        }
        candidates.sort_unstable_by(promising);
        candidates.dedup();

        let mut best: Option<(f64, usize)> = None;
        let mut clips = 0;
        for (limit, rank) in candidates {
            let beats_best = |share: f64| match best {
                Some((top, top_rank)) if Footprint::same_share(share, top) => rank < top_rank,
                // Both hold most of it, so they overlap, and the smaller takes what they share.
                Some((top, top_rank)) if share.min(top) > 0.5 => rank < top_rank,
                Some((top, _)) => share > top,
                None => share > 0.0,
            };
            let Some(region) = self.region(rank).filter(|_| beats_best(limit)) else {
                continue;
            };
            let share = footprint.share_without_clipping(region).or_else(|| {
                clips += 1;
                (clips <= MAX_CLIPS).then(|| footprint.share(region))
            });
            complete &= share.is_some();
            best = share.filter(|share| beats_best(*share)).map(|share| (share, rank)).or(best);
        }
        // Where the limits cut the search short, the boundary at the centre gets its chance.
        if !complete && let Some(rank) = self.holding(centre) {
            let share = footprint.share(self.region(rank)?);
            best = best.filter(|(top, _)| *top >= share).or(Some((share, rank)));
        }
        best.map(|(share, rank)| (rank, Some(share)))
    }
}
