//! The mappings that we offer and those that we have received.

use std::{
    collections::BTreeMap,
    hash::Hasher,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use geo::CoordsIter;
use siphasher::sip128::{Hasher128, SipHasher13};

use super::{Change, SyncError, change::unusable, takeover, wire};
use crate::{BoundaryIndex, ServiceBoundary};

/// For one source, so that no peer can crowd out another. As many deletions are remembered.
pub(super) const MAX_MAPPINGS: usize = 50_000;
/// For one source. A civic address counts as [`VERTICES_PER_ADDRESS`].
const MAX_VERTICES: usize = 4_000_000;
const VERTICES_PER_ADDRESS: usize = 16;
/// A mapping dated later could not be corrected until that date.
const MAX_CLOCK_LEAD: Duration = Duration::from_secs(24 * 3600);

/// What identifies a mapping (RFC 5222 §5.1). The source is in lower case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) source: String,
    pub(super) id: String,
}

/// One state of a mapping.
#[derive(Clone, Debug)]
pub(super) struct Version {
    pub(super) updated: SystemTime,
    /// `None` once deleted. That is remembered, to pass it on and to refuse an older copy.
    pub(super) boundary: Option<Arc<ServiceBoundary>>,
}

/// When each of our own mappings last changed, and its digest unless that change deleted it.
pub(super) type Ledger = BTreeMap<String, (SystemTime, Option<u128>)>;

/// Our own boundaries together with those that peers have sent (RFC 6739).
#[derive(Debug)]
pub struct Replica {
    pub(super) name: String,
    base: Arc<BoundaryIndex>,
    merged: Arc<BoundaryIndex>,
    /// Ours too, under our name.
    pub(super) versions: BTreeMap<Key, Version>,
    pub(super) ledger: Ledger,
    revision: u64,
}

impl Replica {
    /// The media type of LoST Sync.
    pub const MEDIA_TYPE: &str = "application/lostsync+xml";
    /// The largest message that is read.
    pub const MAX_MESSAGE_BYTES: usize = 128 << 20;

    /// A replica that has received nothing, and offers `base` with `name` as the source.
    pub fn new(name: &str, base: Arc<BoundaryIndex>, now: SystemTime) -> Self {
        Self::resume(name, base, BTreeMap::new(), Ledger::new(), now)
    }

    pub(super) fn resume(
        name: &str,
        base: Arc<BoundaryIndex>,
        versions: BTreeMap<Key, Version>,
        ledger: Ledger,
        now: SystemTime,
    ) -> Self {
        let (name, merged) = (wire::source_name(name), base.clone());
        let mut replica = Self { name, base: base.clone(), merged, versions, ledger, revision: 0 };
        replica.rebase(base, now);
        replica
    }

    /// Our own boundaries and those received, as one index.
    pub fn index(&self) -> &Arc<BoundaryIndex> {
        &self.merged
    }

    /// Rises whenever there is something new to store or to push.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Replaces our own boundaries. Those that differ are dated `now`, whatever their files say,
    /// and those that are gone are offered as deletions.
    ///
    /// Only those in force at `now` are offered, so call this again at
    /// [`BoundaryIndex::next_change`].
    pub fn rebase(&mut self, base: Arc<BoundaryIndex>, now: SystemTime) {
        let mut current = identify(&base, now);
        // Whole seconds survive any peer's database.
        let seconds = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let now = UNIX_EPOCH + Duration::from_secs(seconds);
        let after =
            |old: SystemTime| now.max(old.checked_add(Duration::from_secs(1)).unwrap_or(old));
        let mut ledger = Ledger::new();
        for (id, boundary) in &current {
            let digest = Some(digest(boundary));
            let updated = match self.ledger.get(id) {
                Some((updated, old)) if *old == digest => *updated,
                Some((updated, _)) => after(*updated),
                None => now,
            };
            ledger.insert(id.clone(), (updated, digest));
        }
        let gone = self.ledger.iter().filter(|(id, _)| !current.contains_key(*id));
        let mut gone: Vec<_> =
            gone.map(|(id, (at, digest))| (digest.map_or(*at, |_| after(*at)), id)).collect();
        gone.sort_unstable();
        let gone = gone.into_iter().rev().take(MAX_MAPPINGS);
        ledger.extend(gone.map(|(updated, id)| (id.clone(), (updated, None))));

        self.versions.retain(|key, _| key.source != self.name);
        for (id, (updated, _)) in &ledger {
            let key = Key { source: self.name.clone(), id: id.clone() };
            self.versions.insert(key, Version { updated: *updated, boundary: current.remove(id) });
        }
        (self.ledger, self.base) = (ledger, base);
        self.merge();
    }

    pub(super) fn holds(&self, key: &Key) -> bool {
        self.versions.get(key).is_some_and(|version| version.boundary.is_some())
    }

    /// Applies all of the versions that are news (RFC 6739 §5.2), or none.
    pub(super) fn apply(
        &mut self,
        offered: Vec<(Key, Version)>,
        now: SystemTime,
    ) -> Result<Vec<Change>, SyncError> {
        let mut next = self.versions.clone();
        let mut touched = std::collections::BTreeSet::new();
        for (key, version) in offered {
            if version.updated.duration_since(now).is_ok_and(|lead| lead > MAX_CLOCK_LEAD) {
                let Key { source, id } = key;
                return Err(unusable(format_args!(
                    "mapping {id} of {source} is dated over a day ahead; check both clocks"
                )));
            }
            let is_news = match (next.get(&key), &version.boundary) {
                // RFC 6739 Figure 10 deletes a mapping by the date that it has.
                (Some(held), None) => held.boundary.is_some() && version.updated >= held.updated,
                (Some(held), Some(_)) => version.updated > held.updated,
                (None, boundary) => boundary.is_some(),
            };
            if is_news {
                touched.insert(key.clone());
                next.insert(key, version);
            }
        }
        if touched.is_empty() {
            return Ok(Vec::new());
        }
        let mut sources: Vec<&str> = touched.iter().map(|key| key.source.as_str()).collect();
        sources.dedup();
        sources.into_iter().try_for_each(|source| keep_within_limits(&mut next, source))?;

        let (mut changes, mut claims) = (Vec::new(), Vec::new());
        for key in &touched {
            let [old, new] = [&self.versions, &next].map(|all| all.get(key)?.boundary.as_ref());
            changes.extend(
                match (old.map(|b| b.mapping.clone()), new.map(|b| b.mapping.clone())) {
                    (Some(old), Some(new)) => Some(Change::Updated { old, new }),
                    (old, new) => old.map(Change::Deleted).or(new.map(Change::Added)),
                },
            );
            claims.extend(new.map(|new| takeover::Claim { old, new }));
        }
        changes.extend(takeover::find(&self.merged, &claims));
        self.versions = next;
        self.merge();
        Ok(changes)
    }

    fn merge(&mut self) {
        let received = self.versions.iter().filter(|(key, _)| key.source != self.name);
        let received: Vec<_> = received.filter_map(|(_, held)| held.boundary.clone()).collect();
        self.merged = match received.is_empty() {
            true => self.base.clone(),
            false => Arc::new(self.base.with_boundaries(received)),
        };
        self.revision += 1;
    }
}

/// Refuses a source that has grown too large, and forgets its oldest deletions.
fn keep_within_limits(all: &mut BTreeMap<Key, Version>, source: &str) -> Result<(), SyncError> {
    let (mut mappings, mut vertices, mut deleted) = (0, 0, Vec::new());
    for (key, version) in all.iter().filter(|(key, _)| key.source == source) {
        match &version.boundary {
            Some(boundary) => {
                mappings += 1;
                vertices += boundary.region.as_ref().map_or(0, |region| region.vertices());
                vertices += boundary.civic.len() * VERTICES_PER_ADDRESS;
            }
            None => deleted.push((version.updated, key.clone())),
        }
    }
    if mappings > MAX_MAPPINGS || vertices > MAX_VERTICES {
        return Err(unusable(format_args!(
            "{source} would have {mappings} mappings with {vertices} vertices; \
             the limits are {MAX_MAPPINGS} and {MAX_VERTICES}"
        )));
    }
    deleted.sort_unstable();
    for (_, key) in deleted.iter().rev().skip(MAX_MAPPINGS) {
        all.remove(key);
    }
    Ok(())
}

/// Gives each boundary in force a `sourceId`, from its layer, its feature and its service. A
/// `<mapping>` cannot say when it starts (RFC 5222 §5), so a peer would route by any other at once.
fn identify(base: &BoundaryIndex, now: SystemTime) -> BTreeMap<String, Arc<ServiceBoundary>> {
    let mut seen = BTreeMap::<u128, usize>::new();
    let placed = base.boundaries().filter(|b| b.region.is_some() || !b.civic.is_empty());
    let identified = placed.filter(|b| b.is_in_force(now)).map(|boundary| {
        let mapping = &boundary.mapping;
        let hash = hasher([&mapping.source, &mapping.source_id, mapping.service.as_str()]);
        let hash = hash.finish128().as_u128();
        // Two folders may hold files of one name, and a careless layer repeats an NGUID.
        let id = match *seen.entry(hash).and_modify(|count| *count += 1).or_insert(1) {
            1 => format!("{hash:032x}"),
            count => format!("{hash:032x}-{count}"),
        };
        (id, boundary.clone())
    });
    identified.collect()
}

/// Differs whenever what a peer would be sent does. It is the same on every machine.
fn digest(boundary: &ServiceBoundary) -> u128 {
    let mapping = &boundary.mapping;
    let mut rest = format!("{:?}", mapping.expires);
    boundary.civic.iter().for_each(|address| address.write_xml(&mut rest));
    let labels = [&mapping.display_name, &mapping.service_number];
    let labels = labels.map(|label| label.as_deref().unwrap_or_default());
    let uris = mapping.uris.iter().map(String::as_str);
    let mut hash = hasher(labels.into_iter().chain([rest.as_str()]).chain(uris));
    for point in boundary.area().iter().flat_map(CoordsIter::coords_iter) {
        hash.write(&point.x.to_le_bytes());
        hash.write(&point.y.to_le_bytes());
    }
    hash.finish128().as_u128()
}

fn hasher<'a>(texts: impl IntoIterator<Item = &'a str>) -> SipHasher13 {
    let mut hash = SipHasher13::new();
    for text in texts {
        hash.write(text.as_bytes());
        hash.write(&[0xff]);
    }
    hash
}
