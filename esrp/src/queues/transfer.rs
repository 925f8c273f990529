//! Transfer by REFER (RFC 3515, RFC 5589), in every role.
//!
//! Each proxy on a call's path sees the REFER, so each can recognise the INVITE that follows, and
//! none needs to believe what that INVITE says of itself.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use esrp_lost::ServiceUrn;
use esrp_sip::{Address, Attempt, Message, NextHop, Uri};
use lru::LruCache;

use super::belongings::{Belongings, Kept, ROOM};
use super::roster::Holder;
use super::{is_explaining, lock, own_queue};
use crate::own_names::OwnNames;
use crate::pipeline::{Call, Decision, caller};
use crate::services::Services;

/// For all calls together. Past it the oldest is forgotten.
const MAX_BYTES: usize = 160 << 20;
/// Until so much is used, requests are kept whole, which takes less time and more room.
const UNREAD_BYTES: usize = MAX_BYTES / 16;
/// What the table itself takes for a call.
const ENTRY_BYTES: usize = 192;
/// For one call once half of the table is used, so that a few thousand large calls cannot push
/// the others out.
const SCARCE_ROOM: usize = 2 << 10;
/// When a call whose end was never seen is forgotten.
const LONGEST_CALL: Duration = Duration::from_secs(12 * 3600);
/// How long after a REFER, and how often, its INVITE may come. Fail-over brings it more than once.
const WINDOW: Duration = Duration::from_secs(60);
const MAX_INVITES: u8 = 4;
const MAX_REFERRALS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();
const MAX_URI_BYTES: usize = 512;

pub(super) struct Transfers {
    /// By [`Holder::dialog`], the oldest first.
    calls: LruCache<u64, Routed>,
    bytes: usize,
    /// By caller and dialog: all of a gateway's anonymous callers look alike.
    referrals: LruCache<(u64, u64), Referral>,
}

struct Routed {
    /// [`Holder::call`].
    call: u64,
    caller: u64,
    /// Where the call was answered.
    callee: Option<IpAddr>,
    began: Instant,
    belongings: Option<Kept>,
}

struct Referral {
    target: String,
    until: Instant,
    invites: u8,
    belongings: Arc<Belongings>,
}

impl Default for Transfers {
    fn default() -> Self {
        Self { calls: LruCache::unbounded(), bytes: 0, referrals: LruCache::sparse(MAX_REFERRALS) }
    }
}

impl Transfers {
    pub(super) fn forget(&mut self, dialog: u64) {
        if let Some(call) = self.calls.pop(&dialog) {
            self.bytes -= ENTRY_BYTES + call.belongings.map_or(0, |kept| kept.size());
        }
    }

    /// A second call with the same `Call-ID` does not replace the first.
    fn open(&mut self, holder: Holder, caller: u64, now: Instant) {
        while let Some((&dialog, oldest)) = self.calls.peek_lru()
            && (self.bytes > MAX_BYTES || oldest.began + LONGEST_CALL < now)
        {
            self.forget(dialog);
        }
        if !self.calls.contains(&holder.dialog) {
            let call = holder.call;
            let routed = Routed { call, caller, callee: None, began: now, belongings: None };
            self.calls.put(holder.dialog, routed);
            self.bytes += ENTRY_BYTES;
        }
    }

    fn call(&mut self, holder: Holder) -> Option<&mut Routed> {
        self.calls.peek_mut(&holder.dialog).filter(|routed| routed.call == holder.call)
    }

    fn has_referrals(&mut self, now: Instant) -> bool {
        while self.referrals.peek_lru().is_some_and(|(_, oldest)| oldest.until <= now) {
            self.referrals.pop_lru();
        }
        !self.referrals.is_empty()
    }

    /// The referrals that this INVITE may follow, spent or not.
    fn followed_by(&mut self, caller: u64, invite: &Message) -> Vec<&mut Referral> {
        // Past our first proxy, only `To` still names the target.
        let asked = [invite.request_uri(), invite.address("To").map(Address::uri_text)];
        let is_asked = |target: &str| asked.iter().flatten().any(|uri| is_same(uri, target));
        (self.referrals.iter_mut())
            .filter(|((whose, _), referral)| *whose == caller && is_asked(&referral.target))
            .map(|(_, referral)| referral)
            .collect()
    }
}

/// Notes who makes the call. If it is a transferred one, puts the PSAP that was named first: after
/// the policy, whose rules would send it back to the PSAP that gave it away.
pub(super) fn route(services: &Services, call: &Call, decision: &mut Decision) {
    let (config, queues) = (&services.config, &services.state.queues);
    if call.request.is("INVITE") && !is_explaining(services) {
        let holder = queues.holder(call.request.call_id().unwrap_or_default(), decision);
        lock(&queues.transfers).open(holder, caller_key(services, call), Instant::now());
    }
    // A service is mapped, and any other name of ours would loop.
    let is_hop = |uri: &&String| {
        uri.parse::<NextHop>().is_ok()
            && (own_queue(config, uri).is_some() || !OwnNames::of(config).include(uri))
    };
    if let Some(target) = call.transfer.as_ref().filter(is_hop) {
        decision.targets.retain(|other| other != target);
        decision.targets.insert(0, target.clone());
        decision.psap = None;
    }
}

/// An emergency call is about to be forwarded as `request`.
pub(crate) fn remember(services: &Services, request: &Message, decision: &Decision) {
    if !request.is("INVITE") {
        return;
    }
    let queues = &services.state.queues;
    let used = lock(&queues.transfers).bytes;
    let room = if used < MAX_BYTES / 2 { ROOM } else { SCARCE_ROOM };
    let unread = (used < UNREAD_BYTES).then(|| Kept::unread(request, decision)).flatten();
    let kept = unread.unwrap_or_else(|| Kept::of(&services.config, request, decision, room));
    let (size, mut transfers) = (kept.size(), lock(&queues.transfers));
    let holder = queues.holder(request.call_id().unwrap_or_default(), decision);
    if let Some(routed) = transfers.call(holder).filter(|routed| routed.belongings.is_none()) {
        routed.belongings = Some(kept);
        transfers.bytes += size;
    }
}

pub(super) fn finished(services: &Services, holder: Holder, accepted: Option<&Attempt>) {
    let mut transfers = lock(&services.state.queues.transfers);
    let Some(routed) = transfers.call(holder).filter(|routed| routed.callee.is_none()) else {
        return;
    };
    match accepted.and_then(|attempt| attempt.flow.as_ref()) {
        Some(flow) => routed.callee = Some(flow.remote().ip().to_canonical()),
        None => transfers.forget(holder.dialog),
    }
}

/// A REFER has passed, in any dialog.
pub(crate) fn referred(services: &Services, request: &Message, by_callee: bool) {
    let (Some(target), Some(call_id), true) = (target_of(request), request.call_id(), by_callee)
    else {
        return;
    };
    let queues = &services.state.queues;
    let mut transfers = lock(&queues.transfers);
    // A caller could also be the callee of an ordinary call to which it gave the same `Call-ID`.
    // The proxy has written the sender's true address into the `Via`.
    let via = request.via().map(|via| via.params().get("received").unwrap_or(via.host()));
    let Some(sender) = via.and_then(|ip| ip.parse::<IpAddr>().ok()) else { return };
    let dialog = queues.key(call_id);
    let routed = transfers.calls.peek(&dialog);
    if let Some(routed) = routed.filter(|routed| routed.callee == Some(sender.to_canonical()))
        && let Some(belongings) =
            routed.belongings.as_ref().and_then(|kept| kept.read(&services.config))
    {
        let (caller, until) = (routed.caller, Instant::now() + WINDOW);
        let referral = Referral { target: target.into(), until, invites: 0, belongings };
        transfers.referrals.put((caller, dialog), referral);
    }
}

/// Whether [`transferred`] would take this INVITE. The call is made only while one is awaited.
pub(crate) fn is_transfer(services: &Services, call: impl FnOnce() -> Call) -> bool {
    let mut transfers = lock(&services.state.queues.transfers);
    transfers.has_referrals(Instant::now()) && {
        let call = call();
        let referrals = transfers.followed_by(caller_key(services, &call), &call.request);
        referrals.iter().any(|referral| referral.invites < MAX_INVITES)
    }
}

/// The PSAP that this INVITE goes to, if it follows a transfer. Restores what it lacks.
pub(crate) fn transferred(services: &Services, call: &mut Call) -> Option<String> {
    let mut transfers = lock(&services.state.queues.transfers);
    transfers.has_referrals(Instant::now()).then_some(())?;
    let referrals = transfers.followed_by(caller_key(services, call), &call.request);
    let is_certain = referrals.len() == 1;
    let referral = referrals.into_iter().find(|referral| referral.invites < MAX_INVITES)?;
    referral.invites += u8::from(!is_explaining(services));
    let (target, belongings) = (referral.target.clone(), referral.belongings.clone());
    drop(transfers);
    // Another caller's location would be worse than none.
    if is_certain {
        let service = Some(target.as_str()).filter(|uri| is_service(uri));
        call.request = belongings.restore(&call.request, service, call.trusted);
    }
    Some(target)
}

/// The device's address and `From`, which are the same whichever of our proxies passes them on.
fn caller_key(services: &Services, call: &Call) -> u64 {
    let from = call.request.address("From").and_then(Address::uri);
    let user = from.and_then(Uri::user);
    let user = user.as_deref().and_then(|user| user.split(';').next());
    services.state.queues.key((caller::address(call), user, from.and_then(Uri::host)))
}

/// A SIP URI or an emergency service. A call to a `tel:` number leaves the emergency network.
fn target_of(refer: &Message) -> Option<&str> {
    let text = refer.address("Refer-To").or_else(|| refer.address("r"))?.uri_text();
    let uri = Uri::parse(text)?;
    let is_call = uri.params().get("method").is_none_or(|method| method == "INVITE");
    let target = if uri.is_sip() { uri.without_headers() } else { text };
    let leads_on = target.parse::<NextHop>().is_ok() || is_service(target);
    (is_call && leads_on && target.len() <= MAX_URI_BYTES).then_some(target)
}

fn is_service(uri: &str) -> bool {
    uri.parse().is_ok_and(|service: ServiceUrn| service.is_emergency())
}

/// Phones add and drop URI parameters, and the default port.
fn is_same(one: &str, other: &str) -> bool {
    let party = |text| {
        let uri = Uri::parse(text)?;
        let port = uri.port().filter(|port| !matches!(port, 5060 | 5061));
        Some((uri.user(), uri.host()?.to_ascii_lowercase(), port))
    };
    one.eq_ignore_ascii_case(other) || party(one).is_some_and(|one| Some(one) == party(other))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_are_forgotten_by_age_and_for_room() {
        let (mut transfers, now) = (Transfers::default(), Instant::now());
        let holder = |dialog| Holder { dialog, call: 0 };
        (0..3).for_each(|dialog| transfers.open(holder(dialog), 0, now));
        transfers.bytes += MAX_BYTES - 2 * ENTRY_BYTES;
        transfers.open(holder(3), 0, now);
        assert_eq!([0, 1].map(|dialog| transfers.call(holder(dialog)).is_some()), [false, true]);
        transfers.open(holder(4), 0, now + 2 * LONGEST_CALL);
        assert_eq!(transfers.calls.len(), 1);
    }
}
