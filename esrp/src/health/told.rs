//! What queues, elements and services say of themselves, for as long as they keep saying it.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};

use esrp_sip::{Endpoint, Listener, NextHop, Target, Transport};

use super::i3::{Package, Party, Reading};
use super::{as_uri, lock};
use crate::events::Wanted;
use crate::services::Services;
use crate::state::State;

/// Each takes three subscriptions.
const MAX_FOLLOWED: usize = 256;
/// Refreshed at half time, so a notifier that has died is believed for at most 92 s.
const EXPIRES: u32 = 120;

type Readings = Mutex<BTreeMap<Party, Reading>>;

#[derive(Default)]
pub(super) struct Told {
    queues: Readings,
    elements: Readings,
    services: Readings,
}

impl Told {
    pub(super) fn of(&self, package: Package, uri: &str) -> Option<Reading> {
        let readings = lock(self.readings(package));
        (!readings.is_empty()).then_some(())?;
        readings.get(&Party::of(uri)?).cloned()
    }

    pub(super) fn element_is_down(&self, uri: &str) -> bool {
        let state = self.of(Package::Element, uri).and_then(|reading| reading.state);
        matches!(state.as_deref(), Some("Down" | "GoingDown"))
    }

    /// A domain is first the host that was subscribed to, and only then a notifier's own claim.
    pub(super) fn of_service(&self, service: &str) -> Option<Reading> {
        self.of(Package::Service, &as_uri(service)).or_else(|| {
            let readings = lock(&self.services);
            let is_it = |domain: &String| domain.eq_ignore_ascii_case(service);
            let by_host = readings.iter().find(|(party, _)| is_it(&party.host));
            let by_claim = || readings.iter().find(|(_, r)| r.domain.as_ref().is_some_and(is_it));
            by_host.or_else(by_claim).map(|(_, reading)| reading.clone())
        })
    }

    fn readings(&self, package: Package) -> &Readings {
        match package {
            Package::Queue => &self.queues,
            Package::Element => &self.elements,
            _ => &self.services,
        }
    }
}

pub(super) fn subscribe(services: &Services) {
    let named = services.config.health.subscribe.iter().cloned();
    let mut seen = HashSet::new();
    let is_another = |uri: &String| crate::queues::own_queue(&services.config, uri).is_none();
    for uri in named.chain(services.policies.next_hops()).filter(is_another) {
        let Some(party) = Party::of(&uri).filter(|party| seen.insert(party.clone())) else {
            continue;
        };
        if seen.len() > MAX_FOLLOWED {
            tracing::warn!(first_left_out = uri, "only {MAX_FOLLOWED} URIs' states are followed");
            break;
        }
        let Some(contact) = contact(&uri, services.state.line.listeners()) else {
            tracing::warn!(uri, "its state is not followed: nothing in sip.listen can send there");
            continue;
        };
        for package in Package::STATES {
            let wanted = Wanted {
                uri: uri.clone(),
                event: package.name().into(),
                accept: package.media_type(),
                from: format!("sip:esrp@{}", services.config.domain),
                contact: contact.clone(),
                targets: vec![Target::uri(&uri)],
            };
            services.spawn(follow(services.state.clone(), package, party.clone(), wanted));
        }
    }
    // What is no longer followed would keep its last state for ever.
    for package in Package::STATES {
        lock(services.state.health.told.readings(package)).retain(|party, _| seen.contains(party));
    }
}

/// Where the notifier at `uri` can reach us. A name is taken to be as near as some listener is.
fn contact(uri: &str, listeners: &[Listener]) -> Option<String> {
    let hop: NextHop = uri.parse().ok()?;
    listeners.iter().find_map(|listener| {
        let address = hop.address().unwrap_or(listener.address());
        let named = hop.transport().or(hop.address().map(|_| Transport::Udp));
        let transport = named.unwrap_or(listener.transport());
        hop.flow_to(Endpoint { transport, address }, listeners)?.contact(listeners)
    })
}

async fn follow(state: Arc<State>, package: Package, party: Party, wanted: Wanted) {
    let (uri, event) = (wanted.uri.clone(), package.name());
    let mut latest = state.events.follow(state.line.clone(), wanted, EXPIRES);
    let mut logged = None;
    while latest.changed().await.is_ok() {
        let reading = latest.borrow_and_update().clone().and_then(|notify| {
            Reading::parse(package, notify.body()).ok_or("the NOTIFY holds no state".into())
        });
        let mut readings = lock(state.health.told.readings(package));
        match &reading {
            Ok(reading) => readings.insert(party.clone(), reading.clone()),
            Err(_) => readings.remove(&party),
        };
        drop(readings);
        let known = Some(reading.as_ref().ok().cloned());
        if known != logged {
            logged = known;
            match reading {
                Ok(Reading { state, posture, .. }) => {
                    tracing::info!(uri, event, state, posture, "state changed");
                }
                Err(because) => tracing::info!(uri, event, because, "state is not known"),
            }
        }
    }
}
