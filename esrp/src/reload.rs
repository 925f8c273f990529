//! Puts a changed configuration in force: all of it, or none.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::post;
use serde_json::json;

use crate::findings::Findings;
use crate::line::Order;
use crate::live::Live;
use crate::{log, replication, server, systemd};

/// A broken wiremap can have a fault in every row.
const MAX_LOGGED: usize = 100;

pub(crate) fn routes() -> Router<Live> {
    Router::new().route("/api/reload", post(requested))
}

async fn requested(State(live): State<Live>) -> impl IntoResponse {
    // On a task of its own, or a client that hangs up would stop it half way.
    let Findings { errors, warnings } =
        tokio::spawn(async move { reload(&live).await }).await.unwrap_or_else(|_| interrupted());
    let status = if errors.is_empty() { StatusCode::OK } else { StatusCode::UNPROCESSABLE_ENTITY };
    let body = json!({"reloaded": errors.is_empty(), "errors": errors, "warnings": warnings});
    (status, [(CONTENT_TYPE, "application/json")], body.to_string())
}

/// Reads the configuration and every file that it names. With any error, nothing changes.
pub(crate) async fn reload(live: &Live) -> Findings {
    let _turn = live.turn().await;
    systemd::reloading();
    let old = live.get();
    let load = {
        let old = old.clone();
        move || {
            let mut findings = Findings::default();
            let new = old.load_again(&mut findings);
            new.iter().for_each(|new| replication::hand_over(&old, new));
            (new.map(Arc::new), findings)
        }
    };
    let (new, findings) =
        tokio::task::spawn_blocking(load).await.unwrap_or_else(|_| (None, interrupted()));
    let state = old.state.clone();
    state.metrics.reloaded(new.is_some());
    for warning in findings.warnings.iter().take(MAX_LOGGED) {
        tracing::warn!(warning, "found on reloading");
    }
    for error in findings.errors.iter().take(MAX_LOGGED) {
        tracing::error!(error, "found on reloading");
    }
    let Some(new) = new else {
        let status = "not reloaded; the old configuration is still in force";
        tracing::error!(problems = findings.errors.len(), "{status}");
        systemd::ready(status);
        return findings;
    };
    old.retire();
    live.replace(new.clone());
    server::start_tasks(&new);
    state.line.ask(Order::Reload).await;
    state.store.retain(new.config.records.retention);
    log::change(&new.config.log);
    // The wiremap may have moved a device that somebody watches.
    state.location_changes.send_replace(());
    tracing::info!(boundaries = new.boundaries.load().len(), "reloaded");
    systemd::ready("reloaded");
    tokio::task::spawn_blocking(move || drop(old));
    findings
}

fn interrupted() -> Findings {
    Findings { errors: vec!["an internal error stopped the reload".into()], warnings: Vec::new() }
}
