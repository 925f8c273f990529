//! The operator's console, and the API that it reads. `assets/openapi.json` describes the API.
//!
//! - `page` serves the files of `assets/console/`.
//! - `status`, `psaps` and `what_if` answer from memory, and `calls` from the store.
//! - `watch` holds the latest calls while somebody looks, and `rungs` makes a call's ladder.
//! - `map` serves the boundaries, as the `outline`s that a screen can show.

mod calls;
mod exchange;
mod map;
mod outline;
mod page;
mod psaps;
mod rungs;
mod status;
mod watch;
mod what_if;

use axum::Router;
use axum::routing::{get, post, put};

pub(crate) use self::page::page;
pub(crate) use self::watch::{finished, routed};
use crate::live::Live;

/// What must outlive a reload.
#[derive(Default)]
pub(crate) struct Console {
    watch: watch::Watch,
    map: map::Cache,
    turns: exchange::Turns,
    readers: calls::Readers,
}

impl Console {
    /// Whether a console has asked for live calls lately.
    pub(crate) fn is_watched(&self) -> bool {
        self.watch.is_on()
    }
}

/// Everything under `/api` that the console uses.
pub(crate) fn api() -> Router<Live> {
    Router::new()
        .route("/api/status", get(status::show))
        .route("/api/boundaries", get(map::boundaries))
        .route("/api/psaps", get(psaps::list))
        .route("/api/overrides/{uri}", put(psaps::take_out).delete(psaps::put_back))
        .route("/api/calls", get(calls::list))
        .route("/api/calls/{number}", get(calls::show))
        .route("/api/live", get(watch::list))
        .route("/api/live/{serial}", get(watch::show))
        .route("/api/explain", post(what_if::explain))
        .route("/api/openapi.json", get(page::description))
}
