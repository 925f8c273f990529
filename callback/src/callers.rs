//! The table of recent emergency callers.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use crate::choice::{self, Callee};
use crate::name::Name;
use crate::record::{Record, millis};
use crate::shares::Shares;

/// How many calls [`Callers::default`] remembers.
const MAX_RECORDS: usize = 100_000;
/// How many of the first, and as many of the last, calls under one key a look-up reads.
const MAX_READ: usize = 16;
/// How many expired records one insertion clears away, so that none takes long.
const MAX_PURGED: usize = 8;

/// Proven names have keys of their own, so that no number of claims can hide one.
#[derive(Hash)]
enum Key<'a> {
    Id(&'a str),
    Proven(&'a str),
    Claimed(&'a str),
    Contact(&'a str),
    InProgress(&'a str),
}

/// The position of a record.
pub(crate) type Slot = u32;

/// Recent emergency calls. The versions of a record may be inserted in any order.
#[derive(Debug)]
pub struct Callers {
    capacity: usize,
    records: Vec<Option<Box<Record>>>,
    free: Vec<Slot>,
    /// A key's hash, and the start of a record under it. Whatever is found is compared in full.
    index: BTreeSet<(u64, u64, Slot)>,
    /// Keyed, so that no caller can choose to share another's hash.
    hasher: RandomState,
    expiry: BTreeSet<(u64, Slot)>,
    shares: Shares,
}

impl Default for Callers {
    /// A table of at most 100,000 records.
    fn default() -> Self {
        Self::with_capacity(MAX_RECORDS)
    }
}

impl Callers {
    /// A table of at most this many records.
    pub fn with_capacity(capacity: usize) -> Self {
        let (records, free, index, hasher, expiry, shares) = Default::default();
        let capacity = capacity.min(Slot::MAX as usize - 1);
        Self { capacity, records, free, index, hasher, expiry, shares }
    }

    /// Adds a record, or a later version of one. If the table is full, returns the id of the
    /// record that gave way, which may be this one: the newest from the address with the most
    /// unproven calls or, if all are proven, from the name with the most.
    pub fn insert(&mut self, record: Record, now: SystemTime) -> Option<String> {
        let known = self.under(Key::Id(&record.id)).find(|(_, known)| known.id == record.id);
        match known {
            Some((_, known)) if !record.supersedes(known) => return None,
            Some((slot, known)) if record.is_filed_like(known) => {
                self.update(slot, record);
                return None;
            }
            Some((slot, _)) => drop(self.remove(slot)),
            None => {}
        }
        for _ in 0..MAX_PURGED {
            let Some(&(_, slot)) = self.expiry.first().filter(|(at, _)| *at <= millis(now)) else {
                break;
            };
            self.remove(slot);
        }
        let slot = self.free.pop().unwrap_or_else(|| {
            self.records.push(None);
            self.records.len() as Slot - 1
        });
        let hashes = self.hashes(&record);
        self.index.extend(hashes.into_iter().map(|hash| (hash, record.started_ms, slot)));
        self.expiry.insert((record.expires_ms, slot));
        self.shares.set(&record, slot, true);
        *self.records.get_mut(slot as usize)? = Some(record.into());
        if self.expiry.len() <= self.capacity {
            return None;
        }
        Some(self.remove(self.shares.most_dispensable()?)?.id)
    }

    /// The calls with this SIP `Call-ID` whose end has not been seen.
    pub fn in_progress(&self, sip_call_id: &str) -> Vec<&Record> {
        let found = self.under(Key::InProgress(sip_call_id)).map(|(_, record)| record);
        found.filter(|record| record.sip_call_id == sip_call_id).collect()
    }

    /// Whom a call to `uri` is for, if that is somebody who can still be called back.
    pub fn find(&self, uri: &str, now: SystemTime) -> Option<Callee> {
        let dialled = Name::parse(uri)?;
        let (names, address) = (dialled.keys(), dialled.address());
        let keys = (names.iter().flat_map(|key| [Key::Proven(key), Key::Claimed(key)]))
            .chain(address.as_deref().map(Key::Contact));
        let found = keys.flat_map(|key| self.under(key)).map(|(_, record)| record);
        choice::choose(&dialled, found.filter(|it| it.expires_ms > millis(now)).collect())
    }

    fn under(&self, key: Key) -> impl Iterator<Item = (Slot, &Record)> + use<'_> {
        let hash = self.hasher.hash_one(key);
        let mut all = self.index.range((hash, 0, 0)..=(hash, u64::MAX, Slot::MAX));
        let ends = (0..2 * MAX_READ)
            .map_while(move |read| if read < MAX_READ { all.next() } else { all.next_back() });
        ends.filter_map(|&(.., slot)| Some((slot, self.records.get(slot as usize)?.as_deref()?)))
    }

    /// Most versions only say who answered, or that the call has ended.
    fn update(&mut self, slot: Slot, record: Record) {
        let Some(Some(known)) = self.records.get_mut(slot as usize) else { return };
        if known.is_in_progress() && !record.is_in_progress() {
            let hash = self.hasher.hash_one(Key::InProgress(&record.sip_call_id));
            self.index.remove(&(hash, record.started_ms, slot));
        }
        if known.expires_ms != record.expires_ms {
            self.expiry.remove(&(known.expires_ms, slot));
            self.expiry.insert((record.expires_ms, slot));
        }
        **known = record;
    }

    fn remove(&mut self, slot: Slot) -> Option<Box<Record>> {
        let record = self.records.get_mut(slot as usize)?.take()?;
        for hash in self.hashes(&record) {
            self.index.remove(&(hash, record.started_ms, slot));
        }
        self.expiry.remove(&(record.expires_ms, slot));
        self.shares.set(&record, slot, false);
        self.free.push(slot);
        Some(record)
    }

    fn hashes(&self, record: &Record) -> Vec<u64> {
        let of = |uris: &[String]| -> Vec<String> {
            uris.iter().filter_map(|uri| Name::parse(uri)).flat_map(|name| name.keys()).collect()
        };
        let (proven, claimed, address) =
            (of(&record.proven), of(&record.claimed), record.address());
        (proven.iter().map(|name| Key::Proven(name)))
            .chain(claimed.iter().map(|name| Key::Claimed(name)))
            .chain(address.as_deref().map(Key::Contact))
            .chain(record.is_in_progress().then_some(Key::InProgress(&record.sip_call_id)))
            .chain([Key::Id(&record.id)])
            .map(|key| self.hasher.hash_one(key))
            .collect()
    }
}
