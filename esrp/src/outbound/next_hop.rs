//! The addresses of `next_hop`, by which its requests are told from those of phones.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use esrp_sip::{NextHop, Resolver, Transport};
use serde::{Deserialize, Serialize};

use super::{lock, now};
use crate::pipeline::Call;
use crate::services::Services;
use crate::store::Entry;

const KIND: &str = "next_hop";
const REFRESH_SECONDS: u64 = 10;
const MAX_ADDRESSES: usize = 64;

/// The stored form, under the hop's URI. It lets the first request after a restart be recognised.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Answer {
    addresses: Vec<SocketAddr>,
}

/// The last good DNS answer for each next hop that has a name.
#[derive(Default)]
pub(super) struct Resolved {
    answers: Mutex<HashMap<String, Answer>>,
    asked: AtomicU64,
}

impl Resolved {
    pub(super) fn restore(&self, entry: &Entry) -> Option<()> {
        let json = entry.value.as_deref().filter(|_| entry.kind == KIND)?;
        // It only stands in until we have an answer: DNS may tell each node something else.
        lock(&self.answers).entry(entry.key.clone()).or_insert(serde_json::from_str(json).ok()?);
        Some(())
    }
}

pub(super) fn addresses(services: &Services) -> Vec<SocketAddr> {
    let answers = lock(&services.state.outbound.next_hop.answers);
    let mut all = Vec::new();
    for uri in &services.config.routing.next_hop {
        all.extend(uri.parse::<NextHop>().ok().and_then(|hop| hop.address()));
        all.extend(answers.get(uri).iter().flat_map(|answer| &answer.addresses));
    }
    all
}

/// Whether the next hop sent this request. The port counts, as phones may share its machine.
pub(super) fn sent(services: &Services, call: &Call) -> bool {
    let Some(source) = &call.source else { return false };
    let mut sender = source.remote();
    let known = addresses(services);
    if known.contains(&sender) {
        return true;
    }
    // A connection starts from any port; Via has the one on which its owner listens.
    let via = call.request.via().filter(|_| source.transport() != Transport::Udp);
    via.is_some_and(|via| {
        sender.set_port(via.port().unwrap_or(source.transport().default_port()));
        known.contains(&sender)
    })
}

/// Whether every address that a request to the next hop may reach is a trusted peer's.
pub(crate) fn is_trusted(services: &Services) -> bool {
    let peers = services.config.sip.as_ref().map_or(&[][..], |sip| &sip.settings.trusted_peers);
    let known = addresses(services);
    let is_peer = |address: &SocketAddr| peers.iter().any(|net| net.contains(&address.ip()));
    !known.is_empty() && known.iter().all(is_peer)
}

/// Asks DNS in the background, unless it was asked a moment ago.
pub(crate) fn refresh(services: &Services) {
    let (own, now) = (&services.state.outbound.next_hop, now());
    let is_serving = !services.state.line.listeners().is_empty();
    if !is_serving || now.abs_diff(own.asked.load(Ordering::Relaxed)) < REFRESH_SECONDS {
        return;
    }
    own.asked.store(now, Ordering::Relaxed);
    for uri in &services.config.routing.next_hop {
        let Some(hop) = uri.parse::<NextHop>().ok().filter(|hop| hop.address().is_none()) else {
            continue;
        };
        let resolver = Resolver::new(services.dns.clone());
        let (state, uri) = (services.state.clone(), uri.clone());
        tokio::spawn(async move {
            let Ok(found) = resolver.resolve(&hop).await else { return };
            let mut addresses: Vec<_> = found.iter().map(|endpoint| endpoint.address).collect();
            addresses.sort();
            addresses.dedup();
            addresses.truncate(MAX_ADDRESSES);
            let answer = Answer { addresses };
            let mut answers = lock(&state.outbound.next_hop.answers);
            if answers.get(&uri) != Some(&answer) {
                state.store.put(KIND, uri.clone(), serde_json::to_string(&answer).ok(), None);
                answers.insert(uri, answer);
            }
        });
    }
}
