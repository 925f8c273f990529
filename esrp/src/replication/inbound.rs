//! Requests from peers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use esrp_lost::{Peering, Replica, SyncError};

use super::{MEDIA_TYPE, log_changes, with_replica};
use crate::http;
use crate::services::Services;

/// A stranger's body is read and dropped up to this size, so that it gets our reply and no reset.
const MAX_STRANGER_BYTES: usize = 64 << 10;

/// Answers a peer. LoST Sync's own errors go in a 200 (RFC 6739 §6).
pub(crate) async fn answer(services: Arc<Services>, request: Request) -> Response {
    let Some(client) = request.extensions().get::<http::Peer>().cloned() else {
        return StatusCode::INTERNAL_SERVER_ERROR.into_response();
    };
    let peers = || services.config.lost.peers.0.iter().zip(&services.replication.requests);
    let address = client.address.ip();
    let known = peers().find(|(peer, _)| client.has_certificate_for(&peer.name)).or_else(|| {
        peers().find(|(peer, _)| peer.addresses.iter().any(|network| network.contains(&address)))
    });
    let Some((peer, requests)) = known else {
        if first_this_second() {
            tracing::warn!(%address, "LoST Sync refused: no certificate or address of a peer");
        }
        let _ = http::body(request.into_body(), MAX_STRANGER_BYTES).await;
        return reply(Replica::forbidden(&services.config.lost.name));
    };
    let Ok(place) = requests.clone().try_acquire_owned() else {
        return (StatusCode::TOO_MANY_REQUESTS, "wait for your earlier requests\n").into_response();
    };
    let body = match http::body(request.into_body(), Replica::MAX_MESSAGE_BYTES).await {
        Ok(body) => body,
        Err(refusal) => return refusal.into_response(),
    };
    let (peering, peer) = (Peering::new(&peer.name, &peer.sources), peer.name.clone());
    // The log is written in here, since a connection that breaks can cancel all that follows.
    let work = move |replica: &mut Replica| {
        let answer = replica.answer(&peering, &body, SystemTime::now());
        match &answer.outcome {
            Ok(changes) => log_changes(&peer, changes),
            Err(error @ SyncError::NotDeleted(_)) => tracing::debug!(%peer, "{error}"),
            Err(error) => tracing::warn!(%peer, "LoST Sync refused: {error}"),
        }
        drop(place);
        answer.body
    };
    let answer = with_replica(&services, work).await;
    answer.map_or_else(|| StatusCode::INTERNAL_SERVER_ERROR.into_response(), reply)
}

fn reply(body: String) -> Response {
    ([(header::CONTENT_TYPE, MEDIA_TYPE), (header::CACHE_CONTROL, "no-cache")], body)
        .into_response()
}

/// Keeps strangers from filling the log.
fn first_this_second() -> bool {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    LAST.swap(now, Ordering::Relaxed) != now
}
