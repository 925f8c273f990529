//! The queue of writes, and the thread that drains it.

use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::watch;

use super::{Backend, Condition, Entry, Retention, Version, Write};

/// Past this many waiting writes of one kind, the oldest of that kind is dropped and counted.
const MAX_WAITING_ENTRIES: usize = 200_000;
const MAX_WAITING_CALLS: usize = 50_000;
/// The same past this many bytes of values, or of additional data.
const MAX_WAITING_BYTES: usize = 128 << 20;
/// A batch that cannot be written within a statement's time would be tried for ever.
const MAX_BATCH_BYTES: usize = 2 << 20;
const MAX_BATCH_ENTRIES: usize = 4096;
/// Few, because an entry that somebody waits for may be next.
const MAX_BATCH_CALLS: usize = 1024;
const MAX_PURGED_CALLS: u32 = 2048;
/// How long entries gather, and so the most of them that a crash can lose.
const GATHER: Duration = Duration::from_millis(50);
/// The same for call records, which no other node waits for. Fewer commits cost less.
const GATHER_CALLS: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(1);
/// How often other nodes' entries are asked for.
const LEARN_EVERY: Duration = Duration::from_millis(150);
const PURGE_EVERY: Duration = Duration::from_secs(5);
const REPORT_EXPIRED_EVERY: Duration = Duration::from_secs(3600);

/// What a flush waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    Entries,
    All,
}

type Follower = Box<dyn Fn(&[Entry]) + Send + Sync>;

pub(super) struct Queue {
    follower: OnceLock<Follower>,
    waiting: Mutex<Waiting>,
    hurry: Condvar,
    /// How many of the entries, and of the writes of calls, ever pushed have been dealt with.
    done: watch::Sender<(u64, u64)>,
}

/// Two lanes, so that a flood of calls displaces no entry.
#[derive(Default)]
struct Waiting {
    entries: Lane,
    calls: Lane,
    hurried: bool,
    /// The thread had nothing to do, and the next write must wake it.
    asleep: bool,
    closed: bool,
    failing: bool,
    /// How many writes the database would not take.
    refused: u64,
    /// The highest stamp given or seen. The next is higher, so a change beats every version that
    /// this node knew of, however wrong a clock is.
    stamp: i64,
    /// A new retention, until the thread takes it.
    keep: Option<Retention>,
}

#[derive(Default)]
struct Lane {
    writes: VecDeque<Write>,
    bytes: usize,
    pushed: u64,
    dropped: u64,
}

impl Lane {
    /// Moves writes to the batch, and says how many have ever left the lane.
    fn take(&mut self, most: usize, batch: &mut Vec<Write>) -> u64 {
        let floor = self.bytes.saturating_sub(MAX_BATCH_BYTES);
        for _ in 0..most {
            let Some(write) = self.pop() else { break };
            batch.push(write);
            if self.bytes < floor {
                break;
            }
        }
        self.pushed - self.writes.len() as u64
    }

    fn push(&mut self, write: Write, room: usize) {
        self.bytes += write.data_bytes();
        self.writes.push_back(write);
        self.pushed += 1;
        while self.writes.len() > room || self.bytes > MAX_WAITING_BYTES {
            self.pop();
            self.dropped += 1;
        }
    }

    fn pop(&mut self) -> Option<Write> {
        self.writes.pop_front().inspect(|write| self.bytes -= write.data_bytes())
    }
}

impl Waiting {
    fn push(&mut self, mut write: Write) {
        let (lane, room) = match &mut write {
            Write::Entry(version) => {
                self.stamp = version.stamp.max(self.stamp.saturating_add(1));
                version.stamp = self.stamp;
                (&mut self.entries, MAX_WAITING_ENTRIES)
            }
            Write::Call(..) | Write::HungUp(..) => (&mut self.calls, MAX_WAITING_CALLS),
        };
        lane.push(write, room);
    }

    fn observe(&mut self, versions: &[Version]) {
        self.stamp = versions.iter().map(|version| version.stamp).fold(self.stamp, i64::max);
    }

    fn is_empty(&self) -> bool {
        self.entries.writes.is_empty() && self.calls.writes.is_empty()
    }

    fn can_wait(&self) -> bool {
        !self.hurried
            && !self.closed
            && self.entries.writes.len() < MAX_BATCH_ENTRIES
            && self.calls.writes.len() < MAX_BATCH_CALLS
            && self.entries.bytes.max(self.calls.bytes) < MAX_BATCH_BYTES
    }
}

impl Queue {
    /// `stored` is what the database holds, if it could be read.
    pub(super) fn start(
        backend: Box<dyn Backend>,
        keep: Retention,
        stored: Option<&[Version]>,
    ) -> Arc<Self> {
        let mut waiting = Waiting { failing: stored.is_none(), ..Default::default() };
        waiting.observe(stored.unwrap_or_default());
        let queue = Arc::new(Self {
            follower: OnceLock::new(),
            waiting: Mutex::new(waiting),
            hurry: Condvar::new(),
            done: watch::Sender::new((0, 0)),
        });
        let own = queue.clone();
        let drain = move || {
            if catch_unwind(AssertUnwindSafe(|| own.drain(backend, keep))).is_err() {
                tracing::error!("nothing more will be stored, after an internal error; restart");
                own.lock().failing = true;
            }
        };
        if let Err(error) = std::thread::Builder::new().name("store".into()).spawn(drain) {
            tracing::error!("nothing will be stored: {error}");
            queue.lock().failing = true;
        }
        queue
    }

    pub(super) fn push(&self, write: Write) {
        let mut waiting = self.lock();
        waiting.push(write);
        self.wake(waiting);
    }

    pub(super) fn condition(&self) -> Condition {
        let done = *self.done.borrow();
        let waiting = self.lock();
        Condition {
            waiting: (waiting.entries.pushed - done.0) + (waiting.calls.pushed - done.1),
            dropped: waiting.entries.dropped + waiting.calls.dropped + waiting.refused,
            failing: waiting.failing,
        }
    }

    pub(super) fn follow(&self, follower: Follower) {
        let _ = self.follower.set(follower);
        self.wake(self.lock());
    }

    pub(super) fn retain(&self, keep: Retention) {
        let mut waiting = self.lock();
        waiting.keep = Some(keep);
        self.wake(waiting);
    }

    pub(super) async fn flush(&self, scope: Scope) {
        let (entries, calls) = {
            let mut waiting = self.lock();
            waiting.hurried = true;
            (waiting.entries.pushed, if scope == Scope::All { waiting.calls.pushed } else { 0 })
        };
        self.hurry.notify_one();
        let _ = self.done.subscribe().wait_for(|done| done.0 >= entries && done.1 >= calls).await;
    }

    pub(super) fn close(&self) {
        self.lock().closed = true;
        self.hurry.notify_one();
    }

    fn lock(&self) -> MutexGuard<'_, Waiting> {
        crate::lock(&self.waiting)
    }

    fn wake(&self, mut waiting: MutexGuard<'_, Waiting>) {
        if std::mem::take(&mut waiting.asleep) {
            drop(waiting);
            self.hurry.notify_one();
        }
    }

    /// Lets writes gather. If there is nothing to do, it first sleeps until there is, or `until`.
    fn gather(&self, until: Instant) -> MutexGuard<'_, Waiting> {
        let mut waiting = self.lock();
        waiting.asleep = waiting.is_empty()
            && !waiting.failing
            && waiting.keep.is_none()
            && self.follower.get().is_none();
        let time = until.saturating_duration_since(Instant::now());
        let woken = self.hurry.wait_timeout_while(waiting, time, |w| w.asleep && w.can_wait());
        let (waiting, _) = woken.unwrap_or_else(PoisonError::into_inner);
        let woken = self.hurry.wait_timeout_while(waiting, GATHER, |w| w.can_wait());
        woken.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Leaves out what a write that still waits will replace. Only the latest are looked at, as
    /// calls need the lock; any other comes back as news once it is written.
    fn unsurpassed(&self, news: Vec<Version>, batch: &[Write]) -> Vec<Entry> {
        let mut waiting = self.lock();
        waiting.observe(&news);
        let latest = waiting.entries.writes.iter().rev().take(MAX_BATCH_ENTRIES).rev();
        let mut own = HashMap::new();
        for write in batch.iter().chain(latest) {
            if let Write::Entry(Version { entry, stamp }) = write {
                own.insert((&entry.kind, &entry.key), *stamp);
            }
        }
        let holds = |Version { entry, stamp }: &Version| {
            own.get(&(&entry.kind, &entry.key)).is_none_or(|own| own <= stamp)
        };
        let verdicts: Vec<bool> = news.iter().map(holds).collect();
        drop(waiting);
        news.into_iter()
            .zip(verdicts)
            .filter_map(|(one, holds)| holds.then_some(one.entry))
            .collect()
    }

    fn drain(&self, mut backend: Box<dyn Backend>, keep: Retention) {
        let (mut batch, mut through, mut failing) = (Vec::new(), (0, 0), self.lock().failing);
        let (mut upkeep, mut asked, mut taken) =
            (Upkeep::new(keep), Instant::now(), Instant::now());
        loop {
            let mut waiting = self.gather(upkeep.due);
            let is_early = waiting.can_wait()
                && waiting.entries.writes.is_empty()
                && taken.elapsed() < GATHER_CALLS;
            if batch.is_empty() && !is_early {
                if !waiting.is_empty() {
                    taken = Instant::now();
                }
                through = (
                    waiting.entries.take(MAX_BATCH_ENTRIES, &mut batch),
                    waiting.calls.take(MAX_BATCH_CALLS, &mut batch),
                );
            }
            waiting.hurried &= !waiting.is_empty();
            let last = waiting.closed && (failing || waiting.is_empty());
            let dropped = (waiting.entries.dropped, waiting.calls.dropped);
            if let Some(keep) = waiting.keep.take() {
                (upkeep.keep, upkeep.due) = (keep, Instant::now());
            }
            drop(waiting);

            let written = if batch.is_empty() { Ok(0) } else { backend.write(&batch) };
            let mut result = written.map(|refused| {
                if refused > 0 {
                    self.lock().refused += refused;
                }
                batch.clear();
                self.done.send_replace(through);
            });
            if let Some(learn) = self.follower.get()
                && (failing || asked.elapsed() >= LEARN_EVERY)
            {
                asked = Instant::now();
                result =
                    result.and(backend.news(&mut |news| learn(&self.unsurpassed(news, &batch))));
            }
            // Also after a failure: deleting may be what makes room.
            if failing || upkeep.due <= Instant::now() {
                result = result.and(upkeep.run(&mut *backend, dropped));
            }
            match (&result, failing) {
                (Err(why), false) => {
                    tracing::error!("{why}; calls go on, and writes wait in memory")
                }
                (Ok(()), true) => {
                    tracing::info!(dropped = dropped.0 + dropped.1, "the store works again")
                }
                _ => {}
            }
            if failing != result.is_err() {
                failing = result.is_err();
                self.lock().failing = failing;
            }
            if last {
                return;
            }
            if failing {
                std::thread::sleep(RETRY);
            }
        }
    }
}

/// Deletes what may no longer be kept, and says in the log what has gone. Counts are totals.
struct Upkeep {
    keep: Retention,
    due: Instant,
    dropped: (u64, u64),
    expired: usize,
    /// How many had expired when that was last logged, and when it may be logged again.
    reported: (usize, Instant),
    surplus: usize,
}

impl Upkeep {
    fn new(keep: Retention) -> Self {
        let now = Instant::now();
        Self { keep, due: now, dropped: (0, 0), expired: 0, reported: (0, now), surplus: 0 }
    }

    fn run(&mut self, backend: &mut dyn Backend, dropped: (u64, u64)) -> Result<(), String> {
        if std::mem::replace(&mut self.dropped, dropped) != dropped {
            tracing::error!(
                entries = dropped.0,
                records = dropped.1,
                "the store's queue is full, and its oldest writes were dropped"
            );
        }
        let (now, time) = (Instant::now(), SystemTime::now());
        self.due = now + PURGE_EVERY;
        let entries = backend.purge(time);
        let (old, surplus) = backend.purge_calls(self.keep, time, MAX_PURGED_CALLS)?;
        self.expired += old;
        self.surplus += surplus;
        if old.max(surplus) >= MAX_PURGED_CALLS as usize {
            self.due = now;
            return entries;
        }
        if self.expired > self.reported.0 && self.reported.1 <= now {
            self.reported = (self.expired, now + REPORT_EXPIRED_EVERY);
            tracing::info!(
                total = self.expired,
                "call records past records.retention were deleted"
            );
        }
        if surplus > 0 {
            tracing::warn!(
                total = self.surplus,
                "call records past records.max_calls were deleted"
            );
        }
        entries
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version(key: &str, stamp: i64) -> Version {
        let entry = Entry { kind: "block".into(), key: key.into(), value: None, expires: None };
        Version { entry, stamp }
    }

    #[test]
    fn news_yields_to_a_later_change_that_waits_and_the_next_change_beats_all_news() {
        let queue = Queue {
            follower: OnceLock::new(),
            waiting: Mutex::default(),
            hurry: Condvar::new(),
            done: watch::Sender::new((0, 0)),
        };
        queue.push(Write::Entry(version("a", 20)));
        queue.push(Write::Entry(version("b", 21)));
        let news = vec![version("a", 10), version("b", 900), version("c", 10)];
        let taken = queue.unsurpassed(news, &[Write::Entry(version("c", 19))]);
        assert_eq!(taken, [version("b", 0).entry]);
        queue.push(Write::Entry(version("b", 22)));
        let last = queue.lock().entries.writes.pop_back();
        assert!(matches!(last, Some(Write::Entry(Version { stamp: 901, .. }))), "{last:?}");
    }

    #[test]
    fn large_writes_are_bounded_in_the_queue_and_in_a_batch() {
        let (mut waiting, mut batch) = (Waiting::default(), Vec::new());
        for _ in 0..200 {
            let mut large = version("a", 0);
            large.entry.value = Some("x".repeat(1 << 20));
            waiting.push(Write::Entry(large));
        }
        assert_eq!((waiting.entries.writes.len(), waiting.entries.dropped), (128, 72));
        assert!(!waiting.can_wait());
        assert_eq!((waiting.entries.take(MAX_BATCH_ENTRIES, &mut batch), batch.len()), (75, 3));
    }

    #[test]
    fn a_flood_of_calls_displaces_only_calls() {
        let mut waiting = Waiting::default();
        waiting.push(Write::Entry(version("a", 0)));
        for _ in 0..MAX_WAITING_ENTRIES + MAX_WAITING_CALLS {
            waiting.push(Write::HungUp(String::new(), SystemTime::UNIX_EPOCH));
        }
        assert_eq!((waiting.entries.writes.len(), waiting.entries.dropped), (1, 0));
        assert_eq!(waiting.calls.dropped, MAX_WAITING_ENTRIES as u64);
    }
}
