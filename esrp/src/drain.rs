//! Ending the process without dropping a call.
//!
//! A call needs this process only while it rings, or while its media are anchored here. Any node,
//! or this one after a restart, routes the rest of a dialog.

use std::time::Duration;

use esrp_sip::{Message, Reply};
use tokio::time::{sleep, timeout};

use crate::line::Order;
use crate::live::Live;
use crate::services::Services;
use crate::state::State;

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// How long abandoned calls get for their decisions to come in and be recorded.
const RECORD_TIME: Duration = Duration::from_secs(2);
/// How long the store and the spool get to take what waits in memory.
const FLUSH_TIME: Duration = Duration::from_secs(5);

/// While draining, probes are told to look elsewhere. Calls are, only if the operator says so.
pub(crate) fn screen<'m>(
    live: &Live,
    services: &Services,
    request: &'m Message,
) -> Option<Reply<'m>> {
    let refuses = live.is_draining() && (services.config.shutdown.refuses || request.is("OPTIONS"));
    refuses.then(|| refusal(request))
}

pub(crate) fn refusal(request: &Message) -> Reply<'_> {
    request.reply(503).because("this node is stopping")
}

/// Waits until no call needs this process, or for `shutdown.drain`.
pub(crate) async fn wait(live: &Live) {
    live.start_draining();
    let services = live.get();
    let (state, time) = (&services.state, services.config.shutdown.drain);
    let busy =
        async || (state.line.ask(Order::Unanswered).await.unwrap_or(0), state.anchors.count());
    let (unanswered, anchored) = busy().await;
    if unanswered + anchored > 0 {
        tracing::info!(unanswered, anchored, "draining, for up to {time:?}");
        let quiet = async {
            while busy().await != (0, 0) {
                sleep(LOOK_EVERY).await;
            }
            // The last responses may still be on their way to a connection's task.
            sleep(LOOK_EVERY).await;
        };
        let _ = timeout(time, quiet).await;
    }
}

/// Sends the callers that still wait elsewhere, with a 503, and sees their calls recorded.
pub(crate) async fn abandon(state: &State) {
    let recorded = async {
        let unanswered = state.line.ask(Order::Abandon).await.unwrap_or(0);
        let anchored = state.anchors.count();
        if unanswered + anchored > 0 {
            tracing::warn!(unanswered, anchored, "stopping with calls that needed this process");
            sleep(LOOK_EVERY).await;
            while state.line.ask(Order::Unanswered).await > Some(0) {
                sleep(LOOK_EVERY).await;
            }
        }
    };
    let _ = timeout(RECORD_TIME, recorded).await;
}

/// Writes out what waits in memory. SIP must have stopped, or more would join the queues.
pub(crate) async fn flush(state: &State) {
    let (stored, ()) =
        tokio::join!(state.store.flush_all(FLUSH_TIME), state.logger.stop(FLUSH_TIME));
    if !stored {
        tracing::error!(lost = state.store.waiting(), "stopping with writes not in the store");
    }
}
