//! Asks several servers in turn without waiting out a silent one.

use std::{future::poll_fn, pin::pin, task::Poll, time::Duration};

use tokio::time::{Instant, sleep_until};

/// A longer deadline is cut to this.
const MAX_DEADLINE: Duration = Duration::from_secs(3600);

/// When `deadline` runs out, counted from now.
pub(super) fn end_of(deadline: Duration) -> Instant {
    Instant::now() + deadline.min(MAX_DEADLINE)
}

/// The first success. The next server is asked as soon as one fails, or has been silent for its
/// equal share of the time left.
pub(super) async fn race<'a, S, F: Future<Output = Option<S>>>(
    servers: &'a [String],
    end: Instant,
    ask: impl Fn(&'a String) -> F,
) -> Option<S> {
    let mut waiting = servers.iter();
    let mut running = Vec::new();
    let mut timer = pin!(sleep_until(end));
    let mut start_next = true;
    poll_fn(|context| {
        loop {
            let now = Instant::now();
            if std::mem::take(&mut start_next) && now < end {
                let shares = u32::try_from(waiting.len()).unwrap_or(u32::MAX).max(1);
                timer.as_mut().reset(now + (end - now) / shares);
                running.extend(waiting.next().map(|server| Box::pin(ask(server))));
            }
            let mut success = None;
            running.retain_mut(|future| {
                if success.is_some() {
                    return true;
                }
                let Poll::Ready(result) = future.as_mut().poll(context) else { return true };
                (success, start_next) = (result, true);
                false
            });
            let all_failed = running.is_empty() && waiting.len() == 0;
            if success.is_some() || all_failed || now >= end {
                return Poll::Ready(success);
            }
            if !start_next {
                std::task::ready!(timer.as_mut().poll(context));
                start_next = true;
            }
        }
    })
    .await
}
