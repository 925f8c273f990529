//! The dialogs in progress.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use lru::LruCache;
use smallvec::SmallVec;

use crate::hook::Hook;
use crate::message::{Address, Message};
use crate::proxy::keys::{ByKey, Key};
use crate::proxy::leg::Leg;
use crate::proxy::token::Legs;
use crate::uri::Uri;

/// Past this many dialogs the least recently used is forgotten. Its token still routes it.
const MAX_DIALOGS: usize = 500_000;
/// The same happens to a dialog that has been quiet for this long.
const QUIET_TIME: Duration = Duration::from_secs(12 * 3600);
/// How many passes of one spiral, and how many dialogs of one request, are remembered.
pub(super) const MAX_FORKS: usize = 8;
/// The most bytes of the callee's Contact and routes that are remembered.
const MAX_PATH_BYTES: usize = 1024;

#[derive(Debug, Clone, Hash)]
pub(super) struct Dialog {
    pub(super) legs: Legs,
    /// The callee's Contact, and the routes that lead there, for a caller that sends neither.
    pub(super) contact: Box<str>,
    pub(super) routes: Box<str>,
    /// The `CSeq` of the latest ACK, and whether it went the second way.
    pub(super) last_ack: Option<(u32, bool)>,
    pub(super) used: Instant,
    pub(super) hook: Option<Arc<dyn Hook>>,
}

#[derive(Debug, Clone)]
pub(in crate::proxy) struct Dialogs(LruCache<Key, Passes, ByKey>);

type Passes = SmallVec<[Dialog; 1]>;

impl Hash for Dialogs {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.iter().for_each(|entry| entry.hash(state));
    }
}

impl Dialogs {
    pub(in crate::proxy) fn new() -> Self {
        Self(LruCache::unbounded_with_hasher(ByKey::default()))
    }

    pub(in crate::proxy) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn store(&mut self, key: Key, dialog: Dialog) {
        let now = dialog.used;
        let passes = self.0.get_or_insert_mut(key, Passes::new);
        passes.retain(|other| other.legs.pass != dialog.legs.pass);
        if passes.len() < MAX_FORKS {
            passes.push(dialog);
        }
        let is_quiet = |passes: &Passes| passes.iter().all(|old| old.used + QUIET_TIME < now);
        while self.len() > MAX_DIALOGS || self.0.peek_lru().is_some_and(|(_, p)| is_quiet(p)) {
            self.0.pop_lru();
        }
    }

    pub(super) fn contains(&self, key: Key) -> bool {
        self.0.contains(&key)
    }

    pub(super) fn forget(&mut self, key: Key) {
        self.0.pop(&key);
    }

    pub(super) fn find(
        &mut self,
        key: Key,
        now: Instant,
        is: impl Fn(&Legs) -> bool,
    ) -> Option<&mut Dialog> {
        let dialog = self.0.get_mut(&key)?.iter_mut().find(|dialog| is(&dialog.legs))?;
        dialog.used = now;
        Some(dialog)
    }

    /// Whether an ACK should go the second way to its party. Nothing answers an ACK, so the only
    /// sign that one was lost is that it comes again; each repeat then goes the other way.
    pub(super) fn reroutes_ack(
        &mut self,
        key: Key,
        pass: u16,
        ack: &Message,
        now: Instant,
    ) -> bool {
        let Some(dialog) = self.find(key, now, |legs| legs.pass == pass) else { return false };
        let number = ack.cseq().map_or(0, |(number, _)| number);
        let second_way = dialog.last_ack == Some((number, false));
        dialog.last_ack = Some((number, second_way));
        second_way
    }
}

pub(super) fn contact_of(message: &Message) -> &str {
    let uri = message.address("Contact").and_then(Address::uri).map(Uri::without_headers);
    uri.filter(|uri| super::fits_request_line(uri)).unwrap_or_default()
}

pub(super) fn bounded(contact: &str, routes: &str) -> (Box<str>, Box<str>) {
    let fits = contact.len() + routes.len() <= MAX_PATH_BYTES;
    if fits { (contact.into(), routes.into()) } else { Default::default() }
}

impl Dialog {
    /// As much of a dialog as a token says.
    pub(super) fn of(legs: Legs, now: Instant) -> Self {
        let (contact, routes, last_ack, hook) = Default::default();
        Self { legs, contact, routes, last_ack, used: now, hook }
    }

    pub(super) fn move_callee(&mut self, message: &Message) {
        let contact = contact_of(message);
        if contact.is_empty() || *contact == *self.contact {
            return;
        }
        self.contact = bounded(contact, "").0;
        if !self.legs.callee.routed {
            self.legs.callee = Leg::of_callee(&self.legs.callee.flow, None, message, None);
        }
    }
}
