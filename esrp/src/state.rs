//! What the process learns while it runs, as opposed to what its configuration says.

use std::sync::Arc;

use tokio::sync::{broadcast, watch};

use crate::config::Config;
use crate::events::Events;
use crate::findings::Findings;
use crate::line::Line;
use crate::lis::Learned;
use crate::logging::Logger;
use crate::nodes::Nodes;
use crate::pipeline::Decision;
use crate::store::{Entry, Store};
use crate::{callback, dial_plan, identity, outbound, route_key};

const MAX_UNWATCHED: usize = 256;

/// Whether `data_dir` may be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Serve,
    Inspect,
}

pub(crate) struct State {
    /// Signs dialog tokens and seals location URIs.
    pub(crate) secret: [u8; 32],
    pub(crate) store: Store,
    pub(crate) nodes: Nodes,
    pub(crate) line: Line,
    pub(crate) moves: crate::moves::Moves,
    pub(crate) events: Events,
    pub(crate) learned: Learned,
    /// The emergency numbers that LoST servers have named.
    pub(crate) numbers: dial_plan::Learned,
    pub(crate) identity: identity::Memory,
    pub(crate) callback: callback::Memory,
    pub(crate) outbound: outbound::Memory,
    pub(crate) call_data: crate::call_data::Memory,
    pub(crate) health: crate::health::Health,
    pub(crate) overrides: crate::overrides::Overrides,
    pub(crate) console: crate::console::Console,
    pub(crate) ladders: crate::ladder::Ladders,
    pub(crate) hep: crate::hep::Hep,
    pub(crate) trail: crate::admin::Trail,
    pub(crate) metrics: crate::metrics::Metrics,
    pub(crate) logger: Logger,
    pub(crate) anchors: crate::anchor::Anchors,
    pub(crate) queues: crate::queues::Queues,
    pub(crate) defence: crate::flood::Defence,
    pub(crate) test_calls: crate::test_call::TestCalls,
    /// The location references being fetched for untrusted sources.
    pub(crate) dereferences: crate::quota::Quota,
    /// Ticks whenever any device's location may have changed.
    pub(crate) location_changes: watch::Sender<()>,
    /// Each call's decision as it is recorded. A watcher that falls behind misses some.
    pub(crate) decisions: broadcast::Sender<Arc<Decision>>,
    /// What is wrong with `data_dir` or the store. It stops no call, so it does not stop the start either.
    pub(crate) storage_faults: Vec<String>,
}

impl State {
    pub(crate) fn open(config: &Config, purpose: Purpose, findings: &mut Findings) -> Option<Self> {
        let folder = &config.data_dir;
        let logger = Logger::open(config, purpose);
        let key = match (&config.store.route_key_file, purpose) {
            (Some(file), _) => Ok(Some(findings.take(route_key::given(file))?)),
            (None, Purpose::Serve) => route_key::read_or_create(folder).map(Some),
            (None, Purpose::Inspect) => route_key::read(folder),
        };
        let (store, entries) = match purpose {
            Purpose::Serve => Store::open(config),
            Purpose::Inspect => (Store::default(), Store::inspect(config)),
        };
        let storage_faults =
            key.as_ref().err().into_iter().chain(entries.as_ref().err()).cloned().collect();
        let secret = key.ok().flatten().or_else(|| findings.take(route_key::random()))?;
        let state = Self {
            secret,
            store,
            nodes: Nodes::new(config, &secret),
            line: Line::default(),
            moves: Default::default(),
            numbers: Default::default(),
            identity: Default::default(),
            callback: crate::callback::Memory::new(config.callback.max_calls),
            outbound: Default::default(),
            call_data: Default::default(),
            health: Default::default(),
            overrides: Default::default(),
            console: Default::default(),
            ladders: Default::default(),
            hep: Default::default(),
            trail: Default::default(),
            metrics: Default::default(),
            logger,
            anchors: Default::default(),
            queues: Default::default(),
            defence: Default::default(),
            test_calls: Default::default(),
            dereferences: Default::default(),
            learned: Learned::default(),
            events: Events::default(),
            location_changes: watch::Sender::new(()),
            decisions: broadcast::Sender::new(MAX_UNWATCHED),
            storage_faults,
        };
        let unreadable =
            entries.iter().flatten().filter(|entry| state.restore(entry).is_none()).count();
        if unreadable > 0 {
            findings.warn(format_args!(
                "{unreadable} entries of the store cannot be read, and are left as they are"
            ));
        }
        if config.store.is_shared() && config.store.route_key_file.is_none() {
            findings.warn("store is shared but route_key_file is not set; nodes need the same key");
        }
        state.nodes.key_mismatch().into_iter().for_each(|mismatch| findings.warn(mismatch));
        Some(state)
    }

    /// Takes an entry into memory, or its deletion: a stored one at the start, or another node's.
    pub(crate) fn restore(&self, entry: &Entry) -> Option<()> {
        (self.learned.restore(entry))
            .or_else(|| self.nodes.restore(entry))
            .or_else(|| self.callback.restore(entry))
            .or_else(|| self.outbound.restore(entry))
            .or_else(|| self.trail.restore(entry))
            .or_else(|| self.queues.restore(entry))
            .or_else(|| self.defence.restore(entry))
            .or_else(|| self.moves.restore(entry, &self.line))
            .or_else(|| self.overrides.restore(entry))
    }
}
