//! Tells a service manager how the process is doing. Without one, all of it does nothing.

use std::sync::Arc;

use sd_notify::NotifyState;

use crate::line::Order;
use crate::state::State;

pub(crate) fn ready(status: &str) {
    let _ = sd_notify::notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

pub(crate) fn reloading() {
    if let Ok(now) = NotifyState::monotonic_usec_now() {
        let _ = sd_notify::notify(&[NotifyState::Reloading, now]);
    }
}

pub(crate) fn stopping() {
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
}

/// Feeds the watchdog for as long as the SIP thread turns.
pub(crate) async fn keep_alive(state: Arc<State>) {
    let Some(time) = sd_notify::watchdog_enabled() else { return };
    loop {
        state.line.ask(Order::Ping).await;
        let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(time / 3).await;
    }
}
