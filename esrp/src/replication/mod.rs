//! Exchanges mappings with peers by LoST Sync (RFC 6739).
//!
//! [`inbound`] answers peers, [`outbound`] goes to them, and [`store`] keeps what they sent. All
//! work on the replica is done on blocking threads; calls and queries only ever see the finished
//! index, in `Services::boundaries`.

mod inbound;
mod outbound;
mod store;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::SystemTime;

use esrp_lost::{BoundaryIndex, Change, Replica, SyncError};
use tokio::sync::{Semaphore, watch};

use crate::config::{ClientCertificates, Config};
use crate::findings::Findings;
use crate::services::Services;

pub(crate) use inbound::answer;
pub(crate) use outbound::start;

pub(crate) const MEDIA_TYPE: &str = Replica::MEDIA_TYPE;
/// Each may hold a message of the largest size in memory.
const MAX_REQUESTS_PER_PEER: usize = 2;
/// Warnings of one kind for one message. More would overflow the log's queue and be lost unseen.
const MAX_WARNINGS: usize = 4000;

pub(crate) struct Replication {
    /// `None` where there are no peers, and once a reload has taken it over.
    state: Mutex<Option<State>>,
    own: Arc<BoundaryIndex>,
    /// The replica knows of every `Effective` and `Expire` in `own` up to this time.
    loaded: SystemTime,
    /// For each peer, in the order of the configuration.
    requests: Vec<Arc<Semaphore>>,
    changed: watch::Sender<()>,
}

struct State {
    replica: Replica,
    /// The revision that is on disk.
    stored: Option<u64>,
}

impl Replication {
    /// Reads what peers sent before, and returns it merged with our own boundaries. Writes nothing.
    pub(crate) fn load(
        config: &Config,
        own: Arc<BoundaryIndex>,
        findings: &mut Findings,
    ) -> (Self, Arc<BoundaryIndex>) {
        check(config, findings);
        let (peers, now) = (&config.lost.peers.0, SystemTime::now());
        let replica = (!peers.is_empty()).then(|| {
            let name = &config.lost.name;
            let restore = |bytes: &[u8]| restore(config, &own, bytes);
            let stored = store::read(&config.data_dir, restore).unwrap_or_else(|error| {
                findings
                    .warn(format_args!("{error}; peers' mappings are missing until sent again"));
                None
            });
            stored.unwrap_or_else(|| Replica::new(name, own.clone(), now))
        });
        let merged = replica.as_ref().map_or(own.clone(), |replica| replica.index().clone());
        let replication = Self {
            state: Mutex::new(replica.map(|replica| State { replica, stored: None })),
            own,
            loaded: now,
            requests: peers.iter().map(|_| Semaphore::new(MAX_REQUESTS_PER_PEER).into()).collect(),
            changed: watch::Sender::new(()),
        };
        (replication, merged)
    }
}

/// Gives `new` what peers have sent to `old`, which the disk may lack: it came during the reload,
/// or the disk is full. From then on `old` takes nothing more. Blocks.
pub(crate) fn hand_over(old: &Services, new: &Services) {
    let Some(old) = lock(&old.replication).take() else { return };
    let Some(state) = &mut *lock(&new.replication) else { return };
    match restore(&new.config, &new.replication.own, old.replica.snapshot().as_ref()) {
        Ok(replica) => {
            new.boundaries.store(replica.index().clone());
            state.replica = replica;
        }
        Err(error) => tracing::error!("peers' mappings are as last stored: {error}"),
    }
}

fn restore(config: &Config, own: &Arc<BoundaryIndex>, bytes: &[u8]) -> Result<Replica, SyncError> {
    let sources: Vec<_> = config.lost.peers.0.iter().flat_map(|peer| &peer.sources).collect();
    Replica::restore(&config.lost.name, own.clone(), bytes, &sources, SystemTime::now())
}

fn lock(replication: &Replication) -> MutexGuard<'_, Option<State>> {
    crate::lock(&replication.state)
}

fn check(config: &Config, findings: &mut Findings) {
    let asks_for_certificates = config.http_tls.identity.is_some()
        && config.http_tls.client_certificates != ClientCertificates::None;
    for peer in &config.lost.peers.0 {
        let (name, own) = (&peer.name, &config.lost.name);
        if name == own || peer.sources.contains(own) {
            findings.error(format_args!(
                "lost.peers: {name} would speak for {own}, which is this server; \
                 give each server its own lost.name"
            ));
        }
        let can_come =
            config.http.is_some() && (asks_for_certificates || !peer.addresses.is_empty());
        if peer.url.is_none() && !can_come {
            findings.error(format_args!(
                "lost.peers: {name} has no url and cannot come to us; set its url, or set \
                 http.listen with http.tls.client_certificates or the peer's addresses"
            ));
        }
    }
}

/// Does `work` off the async threads. What it changes is in use, and stored, before this returns.
async fn with_replica<T: Send + 'static>(
    services: &Arc<Services>,
    work: impl FnOnce(&mut Replica) -> T + Send + 'static,
) -> Option<T> {
    let services = services.clone();
    let job = move || {
        let mut state = lock(&services.replication);
        let State { replica, stored } = state.as_mut()?;
        let before = replica.revision();
        let result = work(replica);
        if replica.revision() != before {
            services.boundaries.store(replica.index().clone());
            services.replication.changed.send_replace(());
        }
        // A full disk must not keep calls on an old map, so it only means another try next time.
        if *stored != Some(replica.revision()) {
            match store::write(&services.config.data_dir, &replica.snapshot()) {
                Ok(()) => *stored = Some(replica.revision()),
                Err(error) => {
                    tracing::error!("peers' mappings will not outlive a restart: {error}")
                }
            }
        }
        Some(result)
    };
    tokio::task::spawn_blocking(job).await.ok().flatten()
}

/// Logs each change that bears on a served area as a warning, and counts the rest.
fn log_changes(peer: &str, changes: &[Change]) {
    let (mut contacts, mut added, mut updated, mut deleted) = (0, 0, 0, 0);
    for change in changes {
        added += usize::from(matches!(change, Change::Added(_)));
        updated += usize::from(matches!(change, Change::Updated { .. }));
        if change.changes_contact() {
            contacts += 1;
            if contacts <= MAX_WARNINGS {
                tracing::warn!(%peer, "CONTACT CHANGED: {change}");
            }
        } else if matches!(change, Change::Deleted(_)) {
            deleted += 1;
            if deleted <= MAX_WARNINGS {
                tracing::warn!(%peer, "mapping withdrawn: {change}");
            }
        } else {
            tracing::debug!(%peer, "{change}");
        }
    }
    if contacts > MAX_WARNINGS {
        tracing::warn!(%peer, "CONTACT CHANGED: {} more are not listed", contacts - MAX_WARNINGS);
    }
    if !changes.is_empty() {
        tracing::info!(%peer, added, updated, deleted, "mappings replicated");
    }
}
