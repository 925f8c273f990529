//! `/healthz` and `/readyz`. Neither looks at the database or a PSAP: calls are routed without
//! the one, and every node would fail with the other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Router};
use tokio::sync::Mutex;

use crate::http::Refusal;
use crate::line::Order;
use crate::live::Live;

/// How long the SIP thread may take to answer.
const PATIENCE: Duration = Duration::from_secs(5);
/// Anybody may ask, so one answer of the SIP thread serves for this long.
const FRESH: Duration = Duration::from_millis(250);

/// When the SIP thread last answered.
type Heard = Arc<Mutex<Option<Instant>>>;

pub(super) fn routes() -> Router<Live> {
    Router::new()
        .route("/healthz", get(healthy))
        .route("/readyz", get(ready))
        .route_layer(Extension(Heard::default()))
}

async fn healthy(
    State(live): State<Live>,
    Extension(heard): Extension<Heard>,
) -> Result<&'static str, Refusal> {
    let line =
        Some(live.get()).filter(|it| it.config.sip.is_some()).map(|it| it.state.line.clone());
    let Some(line) = line else { return Ok("ok\n") };
    let answers = turns(&heard, async { line.ask(Order::Ping).await.is_some() }).await;
    answers.then_some("ok\n").ok_or_else(|| unavailable("the SIP thread does not answer\n"))
}

/// It is served only once everything is loaded and listening.
async fn ready(live: State<Live>, heard: Extension<Heard>) -> Result<&'static str, Refusal> {
    if live.is_draining() {
        return Err(unavailable("draining\n"));
    }
    healthy(live, heard).await.map(|_| "ready\n")
}

async fn turns(heard: &Heard, ask: impl Future<Output = bool>) -> bool {
    let answer = async {
        let mut heard = heard.lock().await;
        if heard.is_none_or(|time| time.elapsed() > FRESH) {
            *heard = ask.await.then(Instant::now);
        }
        heard.is_some()
    };
    tokio::time::timeout(PATIENCE, answer).await.unwrap_or(false)
}

fn unavailable(why: &str) -> Refusal {
    (StatusCode::SERVICE_UNAVAILABLE, why.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_stuck_or_dead_sip_thread_is_unhealthy_until_it_answers() {
        let heard = Heard::default();
        assert!(!turns(&heard, std::future::pending()).await);
        assert!(!turns(&heard, async { false }).await);
        assert!(turns(&heard, async { true }).await);
    }
}
