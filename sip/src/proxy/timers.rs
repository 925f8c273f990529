//! When each context next needs a turn.
//!
//! Nearly all of them have their final response, and only wait a transaction's time to be
//! forgotten. Those come in order, so they stand in a queue, and the sorted set stays small.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::context::Context;
use super::keys::Key;
use crate::transaction::{TRANSACTION_TIME, earliest};

#[derive(Clone, Default)]
pub(super) struct Timers {
    sorted: BTreeSet<(Instant, Key)>,
    /// `None` where a context has been filed anew since; never at the front.
    lingering: VecDeque<(Instant, Option<Key>)>,
    /// How many have ever left `lingering`.
    left: usize,
}

/// Where a context is filed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Filed {
    at: Instant,
    /// Its number among all that have ever lingered.
    place: Option<usize>,
}

/// The place is no part of a proxy's state.
impl std::hash::Hash for Filed {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.at.hash(state);
    }
}

impl Timers {
    /// Files a context under its next timer, if that has changed.
    pub(super) fn refile(&mut self, context: &mut Context, now: Instant) {
        let (key, wake) = (context.key, context.wake());
        if wake == context.filed.map(|filed| filed.at) {
            return;
        }
        match context.filed {
            Some(Filed { place: Some(place), .. }) => self.strike_out(place),
            Some(Filed { at, .. }) => drop(self.sorted.remove(&(at, key))),
            None => {}
        }
        context.filed = wake.map(|at| {
            let is_last = self.lingering.back().is_none_or(|(last, _)| *last <= at);
            if context.pending.is_some() || !is_last || at != now + TRANSACTION_TIME {
                self.sorted.insert((at, key));
                return Filed { at, place: None };
            }
            let place = Some(self.left.wrapping_add(self.lingering.len()));
            self.lingering.push_back((at, Some(key)));
            Filed { at, place }
        });
    }

    pub(super) fn due(&self, now: Instant) -> Vec<Key> {
        let sorted = self.sorted.iter().take_while(|(at, _)| *at <= now).map(|(_, key)| *key);
        let lingering = self.lingering.iter().take_while(|(at, _)| *at <= now);
        sorted.chain(lingering.filter_map(|(_, key)| *key)).collect()
    }

    /// The first time at which one is due, or `slack` later if it only lingers.
    pub(super) fn next(&self, slack: Duration) -> Option<Instant> {
        let lingering = self.lingering.front().map(|(at, _)| *at + slack);
        earliest(self.sorted.first().map(|(at, _)| *at), lingering)
    }

    fn strike_out(&mut self, place: usize) {
        if let Some((_, key)) = self.lingering.get_mut(place.wrapping_sub(self.left)) {
            *key = None;
        }
        while self.lingering.pop_front_if(|(_, key)| key.is_none()).is_some() {
            self.left = self.left.wrapping_add(1);
        }
    }
}
