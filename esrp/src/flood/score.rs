//! How suspicious an emergency call is.

use std::hash::Hash;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use esrp_sip::{Address, Message, Uri};
use ipnet::IpNet;
use serde::Serialize;

use super::buckets::Buckets;
use super::load::Shed;
use super::{gate, lock, source_of};
use crate::identity::Verdict;
use crate::outbound::Subscriber;
use crate::pipeline::{Call, Decision};
use crate::services::Services;

const PURPOSE: &str = "emergency-CallSuspicion";
const FAILED_IDENTITY: u32 = 30;
const LOCATION_CONFLICT: u32 = 25;
/// The most that one count can give.
const MAX_POINTS: u32 = 70;
/// A conversation by text is many requests, so this many count as one call.
const MESSAGES_PER_CALL: u32 = 5;
/// What gateways write for a caller who has no number. Many callers share each.
const NO_NUMBER: [&str; 5] = ["unknown", "unavailable", "restricted", "private", "withheld"];

const REPEATS: Count = Count { forgets: Duration::from_secs(12), free: 10, full: 24 };
const SOURCE: Count = Count { forgets: Duration::from_secs(1), free: 60, full: 200 };

/// Part of the decision.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Suspicion {
    /// From 0 to 100.
    pub(crate) score: u8,
    pub(crate) suspicious: bool,
    /// They hold no number and no place.
    pub(crate) reasons: Vec<String>,
}

/// Turns recent calls into points.
struct Count {
    /// One call is forgotten in each such time.
    forgets: Duration,
    /// So many calls give no points, and so many give [`MAX_POINTS`].
    free: u32,
    full: u32,
}

impl Count {
    /// Counts a call, or one of `parts` of a call.
    fn add(&self, table: &Mutex<Buckets>, key: impl Hash, parts: u32, now: Instant) -> u32 {
        lock(table).get(key, now).map_or(0, |bucket| {
            bucket.add(now, self.forgets / parts, self.forgets * (self.full + 1));
            self.points(bucket.level(now))
        })
    }

    fn points(&self, level: Duration) -> u32 {
        let calls = (level.div_duration_f64(self.forgets).ceil() as u32).min(self.full);
        calls.saturating_sub(self.free) * MAX_POINTS / (self.full - self.free)
    }
}

/// Sets `decision.suspicion`. A response sheds the call.
pub(crate) fn assess(services: &Services, call: &Call, decision: &mut Decision) -> Option<Message> {
    let is_test = decision.service.is_test();
    // A monitor calls all day, and a transferred call was counted when it began.
    let flow = call.source.as_ref().filter(|_| !is_test && call.transfer.is_none());
    let source = flow.map(|flow| source_of(flow.remote().ip(), call.trusted));
    let (rate, repeats) = source.map_or((0, 0), |source| count(services, call, decision, source));
    let failed = decision.identity.as_ref().is_some_and(|own| own.verdict == Verdict::Failed);
    let signs = [
        (rate, "many calls from its source"),
        (repeats, "many calls from one identity or device"),
        (u32::from(failed) * FAILED_IDENTITY, "its identity failed verification"),
        (
            u32::from(decision.conflict.is_some()) * LOCATION_CONFLICT,
            "the network places the caller elsewhere",
        ),
    ];
    let own: u32 = signs.iter().map(|(points, _)| points).sum();
    // Not added: the hop before us saw the same signs.
    let theirs = upstream_score(call);
    let signs = signs.into_iter().chain([(theirs, "a trusted peer scored it")]);
    let score = own.max(theirs).min(100);
    let suspicious = score >= services.config.flood.suspicious;
    let reasons = signs.filter(|(points, _)| *points > 0).map(|(_, why)| why.into());
    decision.suspicion = Suspicion { score: score as u8, suspicious, reasons: reasons.collect() };

    let shed = lock(&services.state.defence.load).shed;
    let is_shed = is_test && shed >= Shed::Tests || suspicious && shed >= Shed::Suspicious;
    (is_shed && call.source.is_some() && call.transfer.is_none())
        .then(|| gate::overloaded(services, &call.request).into_message())
}

/// Whether any call from this source would be suspicious.
pub(super) fn is_suspicious_source(services: &Services, source: IpNet, now: Instant) -> bool {
    let level = lock(&services.state.defence.sources).get(source, now).map(|own| own.level(now));
    SOURCE.points(level.unwrap_or_default()) >= services.config.flood.suspicious
}

/// The points for the source's rate, and for repeats.
fn count(services: &Services, call: &Call, decision: &Decision, source: IpNet) -> (u32, u32) {
    let (defence, now) = (&services.state.defence, Instant::now());
    let parts = if call.request.is("MESSAGE") { MESSAGES_PER_CALL } else { 1 };
    let rate = if call.trusted { 0 } else { SOURCE.add(&defence.sources, source, parts, now) };

    let proven = match &decision.subscriber {
        Some(Subscriber::Authenticated { uri, .. }) => Some(uri.as_str()),
        _ => decision.identity.as_ref().and_then(|identity| identity.number.as_deref()),
    };
    // A claim counts only at its source, or a forger could make its victim suspicious.
    let names = [
        ("proven", None, proven),
        ("caller", Some(source), decision.caller.as_deref().filter(|uri| is_a_number(uri))),
        ("imei", Some(source), decision.imei.as_deref()),
        ("imsi", Some(source), decision.imsi.as_deref()),
    ];
    let known = names.iter().filter(|(.., name)| name.is_some());
    (rate, known.map(|key| REPEATS.add(&defence.callers, key, parts, now)).max().unwrap_or(0))
}

fn is_a_number(uri: &str) -> bool {
    Uri::parse(uri).and_then(Uri::user).is_some_and(|user| {
        !NO_NUMBER.iter().any(|word| user.eq_ignore_ascii_case(word))
            && !user.chars().all(|c| matches!(c, '0' | '+'))
    })
}

/// A caller may not score itself.
fn upstream_score(call: &Call) -> u32 {
    let infos = call.request.values("Call-Info").filter(|info| call.trusted && is_score(info));
    // The score stands alone, or ends a URN.
    let score = |info| Address::parse(info).uri_text().rsplit(':').next()?.trim().parse().ok();
    infos.filter_map(score).max().unwrap_or(0)
}

fn is_score(info: &str) -> bool {
    // However it is decorated, a lenient PSAP might still read it.
    info.as_bytes().windows(PURPOSE.len()).any(|part| part.eq_ignore_ascii_case(PURPOSE.as_bytes()))
}

/// Shows the score to the PSAP.
pub(crate) fn mark(request: Message, call: &Call, decision: &Decision) -> Message {
    let score = decision.suspicion.score;
    let is_right = match call.trusted {
        true => upstream_score(call) == u32::from(score),
        false => score == 0 && !request.values("Call-Info").any(is_score),
    };
    if is_right {
        return request;
    }
    let mut edits = request.edit();
    edits.remove_values("Call-Info", |_, info| is_score(info));
    if score > 0 {
        let value = format_args!("<urn:emergency:suspicion:{score}>;purpose={PURPOSE}");
        edits.append("Call-Info", value);
    }
    edits.into_message()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn five_calls_a_minute_never_score() {
        let (table, start) = (Mutex::default(), Instant::now());
        for minute in 0..120 {
            let now = start + Duration::from_secs(60 * minute);
            assert_eq!([(); 5].map(|()| REPEATS.add(&table, "caller", 1, now)), [0; 5]);
        }
    }

    #[test]
    fn a_flood_scores_in_full_and_is_forgotten_in_five_minutes() {
        let (table, start) = (Mutex::default(), Instant::now());
        let scores: Vec<u32> = (0..1000).map(|_| REPEATS.add(&table, "bot", 1, start)).collect();
        assert_eq!([scores[9], scores[10], scores[19], scores[999]], [0, 5, 50, MAX_POINTS]);
        assert_eq!(REPEATS.add(&table, "bot", 1, start + Duration::from_secs(300)), 0);
    }
}
