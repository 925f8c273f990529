//! Who is down. It reads no clock and sends nothing.
//!
//! A wrong "down" sends callers to another PSAP, and a wrong "up" costs them a short wait. So a
//! doubt counts for "up", and every mark runs out.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use esrp_sip::NextHop;
use lru::LruCache;

/// Of hops, and of URIs in each table. The one that was heard of longest ago makes room.
const MAX_ENTRIES: NonZeroUsize = NonZeroUsize::new(8192).unwrap();
const MAX_URI_BYTES: usize = 512;
/// A hop that answered this shortly before a silence is not blamed for it.
const RECENT: Duration = Duration::from_secs(10);
/// The longest `Retry-After` that is obeyed.
const MAX_AWAY: Duration = Duration::from_secs(3600);
/// One lost probe may be one lost packet.
const MISSES: u8 = 2;

#[derive(Clone, Copy)]
pub(super) enum Failure {
    Silence,
    Transport,
}

#[derive(Default)]
struct Hop {
    /// Its latest sign of life.
    heard: Option<Instant>,
    down_until: Option<Instant>,
    /// Why it was last marked.
    because: &'static str,
    answers_probes: bool,
    /// Probes lost since `heard`.
    misses: u8,
    /// The first of its URIs to be silent since `heard`.
    silent: Option<String>,
}

pub(super) struct Hops {
    hops: LruCache<NextHop, Hop>,
    /// When each last responded.
    responded: LruCache<String, Instant>,
    /// Until when each is tried last.
    silent: LruCache<String, Instant>,
    /// Until when each has asked to be left alone. No probe ends that.
    away: LruCache<String, Instant>,
    /// When the last mark runs out. After that, a call has nothing to look up.
    marked_until: Option<Instant>,
}

impl Default for Hops {
    fn default() -> Self {
        let (hops, silent) = (LruCache::sparse(MAX_ENTRIES), LruCache::sparse(MAX_ENTRIES));
        let (responded, away) = (LruCache::sparse(MAX_ENTRIES), LruCache::sparse(MAX_ENTRIES));
        Self { hops, responded, silent, away, marked_until: None }
    }
}

impl Hops {
    pub(super) fn is_down(&self, uri: &str, now: Instant) -> bool {
        self.why_down(uri, now).is_some()
    }

    pub(super) fn why_down(&self, uri: &str, now: Instant) -> Option<&'static str> {
        (self.marked_until > Some(now)).then_some(())?;
        if self.away.peek(uri) > Some(&now) {
            return Some("it answered 503 with Retry-After");
        }
        let hop = uri.parse::<NextHop>().ok().and_then(|name| self.hops.peek(&name));
        match hop.filter(|hop| hop.down_until > Some(now)) {
            Some(hop) => Some(hop.because),
            None => (self.silent.peek(uri) > Some(&now)).then_some("it did not respond to a call"),
        }
    }

    /// Whether its hop has answered, and has not been down since.
    pub(super) fn is_heard(&self, uri: &str) -> bool {
        let hop = uri.parse::<NextHop>().ok().and_then(|name| self.hops.peek(&name));
        hop.is_some_and(|hop| hop.heard.is_some() && hop.down_until.is_none())
    }

    /// Any response came, be it a refusal.
    pub(super) fn answered(&mut self, uri: &str, at: Instant) {
        if !self.silent.is_empty() && self.silent.pop(uri).is_some() {
            tracing::info!(uri, "PSAP is up");
        }
        let Some((name, hop)) = self.hop(uri) else { return };
        if hop.down_until.take().is_some() {
            tracing::info!(hop = name.to_string(), "next hop is up");
        }
        (hop.heard, hop.misses, hop.silent) = (hop.heard.max(Some(at)), 0, None);
        let latest = self.responded.get_or_insert_mut_ref(uri, || at);
        *latest = at.max(*latest);
    }

    /// A call that was sent at `sent` got no response.
    pub(super) fn failed(&mut self, uri: &str, failure: Failure, sent: Instant, until: Instant) {
        // That is learnt only when the call has ended elsewhere, so there may be later news.
        if self.responded.peek(uri) > Some(&sent) {
            return;
        }
        let Some((name, hop)) = self.hop(uri) else { return };
        match failure {
            Failure::Transport if hop.heard > Some(sent) => return,
            Failure::Transport => hop.mark(&name, until, "it cannot be reached"),
            Failure::Silence => {
                if hop.heard.is_none_or(|heard| heard + RECENT < sent)
                    && hop.silent.get_or_insert_with(|| uri.into()) != uri
                {
                    hop.mark(&name, until, "two of its PSAPs are silent");
                }
                if self.silent.put(uri.into(), until).is_none() {
                    tracing::warn!(uri, because = "it is silent", "PSAP is down");
                }
            }
        }
        self.marked_until = self.marked_until.max(Some(until));
    }

    /// A 503 with `Retry-After` (RFC 3261 §21.5.4).
    pub(super) fn excused(&mut self, uri: &str, at: Instant, time: Duration) {
        let time = time.min(MAX_AWAY);
        if uri.len() <= MAX_URI_BYTES && !time.is_zero() {
            tracing::warn!(uri, seconds = time.as_secs(), "PSAP is out of service");
            self.away.put(uri.into(), at + time);
            self.marked_until = self.marked_until.max(Some(at + time));
        }
    }

    pub(super) fn probe_answered(&mut self, uri: &str, at: Instant) {
        self.answered(uri, at);
        // That one user part answers OPTIONS does not show that the bare hop does.
        if let Some((name, hop)) = self.hop(uri) {
            hop.answers_probes |= name.to_string() == uri;
        }
    }

    /// It counts only against a hop that is known to answer probes: many PSAPs never do.
    pub(super) fn probe_lost(&mut self, uri: &str, sent: Instant, until: Instant) {
        let Some((name, hop)) = self.hop(uri) else { return };
        if hop.answers_probes && hop.heard <= Some(sent) && name.to_string() == uri {
            hop.misses = hop.misses.saturating_add(1);
            if hop.misses >= MISSES {
                hop.mark(&name, until, "it has stopped answering OPTIONS");
                self.marked_until = self.marked_until.max(Some(until));
            }
        }
    }

    /// The URIs to probe more often: those that are down, and the hops that may be.
    pub(super) fn suspects(&self, now: Instant) -> Vec<String> {
        let doubted = |hop: &Hop| hop.down_until > Some(now) || (1..MISSES).contains(&hop.misses);
        let hops = self.hops.iter().filter(|(_, hop)| doubted(hop));
        let silent = self.silent.iter().filter(|(_, until)| **until > now);
        hops.map(|(name, _)| name.to_string()).chain(silent.map(|(uri, _)| uri.clone())).collect()
    }

    fn hop(&mut self, uri: &str) -> Option<(NextHop, &mut Hop)> {
        let name: NextHop = uri.parse().ok().filter(|_| uri.len() <= MAX_URI_BYTES)?;
        Some((name.clone(), self.hops.get_or_insert_mut(name, Hop::default)))
    }
}

impl Hop {
    fn mark(&mut self, name: &NextHop, until: Instant, because: &'static str) {
        if self.down_until.is_none() {
            tracing::warn!(hop = name.to_string(), because, "next hop is down");
        }
        (self.down_until, self.because) = (self.down_until.max(Some(until)), because);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOP: &str = "sip:hop.example";
    const A: &str = "sip:a@hop.example";
    const B: &str = "sip:b@hop.example";
    const C: &str = "sip:c@hop.example";

    fn clock() -> impl Fn(u64) -> Instant {
        let start = Instant::now();
        move |seconds| start + Duration::from_secs(seconds)
    }

    #[test]
    fn silence_marks_the_uri_until_its_time_is_up() {
        let (mut hops, at) = (Hops::default(), clock());
        hops.failed(A, Failure::Silence, at(0), at(30));
        hops.failed(A, Failure::Silence, at(1), at(31));
        assert_eq!((hops.is_down(A, at(30)), hops.is_down(B, at(30))), (true, false));
        assert_eq!(hops.suspects(at(2)), [A]);
        assert!(!hops.is_down(A, at(31)));
    }

    #[test]
    fn a_silence_does_not_count_against_a_uri_that_has_responded_since() {
        let (mut hops, at) = (Hops::default(), clock());
        hops.answered(A, at(5));
        hops.failed(A, Failure::Silence, at(0), at(32));
        hops.failed(B, Failure::Silence, at(0), at(32));
        assert_eq!((hops.is_down(A, at(10)), hops.is_down(B, at(10))), (false, true));
    }

    #[test]
    fn two_silent_uris_mark_a_hop_that_shows_no_other_life() {
        for (sent, is_down) in [(5, false), (20, true)] {
            let (mut hops, at) = (Hops::default(), clock());
            hops.answered(C, at(0));
            hops.failed(A, Failure::Silence, at(sent), at(60));
            hops.failed(B, Failure::Silence, at(sent), at(60));
            assert_eq!(hops.is_down(C, at(21)), is_down);
            hops.probe_answered(HOP, at(22));
            assert_eq!((hops.is_down(A, at(23)), hops.is_down(C, at(23))), (true, false));
        }
    }

    #[test]
    fn a_transport_error_marks_the_hop_unless_it_was_heard_since() {
        let (mut hops, at) = (Hops::default(), clock());
        hops.answered(B, at(5));
        hops.failed(A, Failure::Transport, at(4), at(34));
        assert!(!hops.is_down(B, at(6)));
        hops.failed(A, Failure::Transport, at(6), at(36));
        assert!(hops.is_down(B, at(7)));
        assert!(!hops.is_down("sip:a@hop.example;transport=tcp", at(7)));
    }

    #[test]
    fn lost_probes_count_only_against_a_hop_that_has_answered_one() {
        let (mut hops, at) = (Hops::default(), clock());
        hops.answered(A, at(0));
        (1..9).for_each(|second| hops.probe_lost(HOP, at(second), at(60)));
        assert!(!hops.is_down(A, at(9)));
        hops.probe_answered(HOP, at(10));
        hops.probe_lost(HOP, at(11), at(60));
        hops.probe_lost(B, at(11), at(60));
        assert!(!hops.is_down(A, at(12)));
        assert_eq!(hops.suspects(at(12)), [HOP]);
        hops.probe_lost(HOP, at(12), at(60));
        assert!(hops.is_down(A, at(13)));
    }
}
