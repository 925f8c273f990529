//! Pulls from and pushes to peers, each in a task of its own.

use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use esrp_lost::{BoundaryIndex, Peering, Replica};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::{MEDIA_TYPE, log_changes, with_replica};
use crate::fetch::Limits;
use crate::services::Services;

const LIMITS: Limits = Limits { time: Duration::from_secs(300), bytes: Replica::MAX_MESSAGE_BYTES };
/// The wait after a failure doubles from this, up to the peer's interval.
const FIRST_RETRY: Duration = Duration::from_secs(1);
/// A peer that has lost its data, and does not pull, gets everything again this often.
const PUSH_ALL_AGAIN: Duration = Duration::from_secs(24 * 3600);
/// The date is read again this often, since a timer does not notice the clock being set.
const CLOCK_CHECK: Duration = Duration::from_secs(60);

/// Starts pulling and pushing.
pub(crate) fn start(services: &Arc<Services>) {
    // Stores the dates of our own mappings, and drops the sources that are no longer configured.
    let own = services.clone();
    tokio::spawn(async move { with_replica(&own, |_| ()).await });
    if !services.config.lost.peers.0.is_empty() {
        let (own, loaded) = (services.replication.own.clone(), services.replication.loaded);
        services.spawn(follow_terms(Arc::downgrade(services), own, loaded));
    }

    for peer in &services.config.lost.peers.0 {
        let Some(url) = &peer.url else { continue };
        let link = |direction| Link {
            direction,
            name: peer.name.clone(),
            url: url.clone(),
            interval: peer.interval,
            fresh: Peering::new(&peer.name, &peer.sources),
        };
        let wanted = [peer.pull.then_some(Direction::Pull), peer.push.then_some(Direction::Push)];
        for link in wanted.into_iter().flatten().map(link) {
            let changed = services.replication.changed.subscribe();
            services.spawn(link.run(Arc::downgrade(services), changed));
        }
    }
}

/// Offers each of our boundaries at its `Effective`, and withdraws it at its `Expire`.
async fn follow_terms(services: Weak<Services>, own: Arc<BoundaryIndex>, mut since: SystemTime) {
    while let Some(change) = own.next_change(since) {
        let now = SystemTime::now();
        if now < change {
            let wait = change.duration_since(now).unwrap_or_default();
            tokio::time::sleep(wait.min(CLOCK_CHECK)).await;
            continue;
        }
        let Some(services) = services.upgrade() else { return };
        let base = own.clone();
        with_replica(&services, move |replica| replica.rebase(base, now)).await;
        since = now;
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Pull,
    Push,
}

struct Link {
    direction: Direction,
    name: String,
    url: String,
    interval: Duration,
    /// The peer before anything is known of it.
    fresh: Peering,
}

impl Link {
    async fn run(self, services: Weak<Services>, mut changed: watch::Receiver<()>) {
        let (mut peering, mut retry) = (self.fresh.clone(), None::<Duration>);
        let mut push_all = Instant::now() + PUSH_ALL_AGAIN;
        while let Some(services) = services.upgrade() {
            changed.mark_unchanged();
            let (verb, result) = match self.direction {
                Direction::Pull => ("pull", self.pull(&services, &mut peering).await),
                Direction::Push => ("push", self.push(&services, &mut peering).await),
            };
            drop(services);
            if let Err(error) = result {
                let wait = retry.map_or(FIRST_RETRY, |last| last * 2).min(self.interval);
                tracing::warn!(peer = %self.name, "LoST Sync {verb} failed, again in {wait:?}: {error}");
                retry = Some(wait);
                tokio::time::sleep(wait).await;
                continue;
            }
            if retry.take().is_some() {
                tracing::info!(peer = %self.name, "LoST Sync {verb} works again");
            }
            if self.direction == Direction::Pull {
                tokio::time::sleep(self.interval).await;
                continue;
            }
            tokio::select! {
                _ = changed.changed() => {}
                () = sleep_until(push_all) => {
                    (peering, push_all) = (self.fresh.clone(), Instant::now() + PUSH_ALL_AGAIN);
                }
            }
        }
    }

    async fn pull(&self, services: &Arc<Services>, peering: &mut Peering) -> Result<(), String> {
        let request = self.work(services, peering, |replica, peer| replica.pull(peer)).await?;
        let (reply, name) = (self.post(services, request).await?, self.name.clone());
        let take = move |replica: &mut Replica, peer: &mut Peering| {
            let declined = peer.declined_sources().len();
            let changes = replica.pull_answered(peer, &reply, SystemTime::now());
            let sources = peer.declined_sources();
            if sources.len() > declined {
                let some = sources.into_iter().take(8).collect::<Vec<_>>().join(", ");
                tracing::warn!(peer = %name, "mappings left out, as not among its sources: {some}");
            }
            changes.map(|changes| log_changes(&name, &changes)).map_err(|error| error.to_string())
        };
        self.work(services, peering, take).await?
    }

    async fn push(&self, services: &Arc<Services>, peering: &mut Peering) -> Result<(), String> {
        let next = |replica: &mut Replica, peer: &mut Peering| replica.next_push(peer);
        while let Some(mut push) = self.work(services, peering, next).await? {
            let reply = self.post(services, std::mem::take(&mut push.body)).await?;
            let taken =
                self.work(services, peering, move |_, peer| peer.push_answered(push, &reply));
            taken.await?.map_err(|error| error.to_string())?;
        }
        Ok(())
    }

    /// Sending one twice does no harm: the second changes nothing.
    async fn post(&self, services: &Services, body: String) -> Result<Bytes, String> {
        let reply = services.configured.post(&self.url, MEDIA_TYPE, body, LIMITS).await;
        reply.map_err(|error| error.to_string())
    }

    /// Lends `peering` to a blocking thread.
    async fn work<T: Send + 'static>(
        &self,
        services: &Arc<Services>,
        peering: &mut Peering,
        work: impl FnOnce(&mut Replica, &mut Peering) -> T + Send + 'static,
    ) -> Result<T, String> {
        let mut lent = std::mem::replace(peering, self.fresh.clone());
        let done = with_replica(services, move |replica| (work(replica, &mut lent), lent)).await;
        let (result, lent) = done.ok_or("the work was interrupted")?;
        *peering = lent;
        Ok(result)
    }
}
