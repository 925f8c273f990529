//! HELD over HTTP: `POST /held`, and location URIs.

use std::sync::Arc;
use std::time::SystemTime;

use axum::Extension;
use axum::extract::{Path, Request, State};
use axum::http::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use esrp_held_lis::{Client, Dereference, MEDIA_TYPE};

use crate::http::{self, Peer, Refusal};
use crate::services::Services;

const MAX_REQUEST_BYTES: usize = 64 * 1024;

fn client(services: &Services, peer: &Peer) -> Client {
    let lis = &services.config.lis;
    let mut client = Client::new(peer.address);
    client.trusted = peer.is_among(&lis.trusted);
    client.psap = peer.is_among(&lis.psaps);
    client
}

pub(super) async fn answer(
    State(services): State<Arc<Services>>,
    Extension(peer): Extension<Peer>,
    request: Request,
) -> Result<Response, Refusal> {
    let body = http::body(request.into_body(), MAX_REQUEST_BYTES).await?;
    let (around, client) = (services.around(), client(&services, &peer));
    let answer = services.lis.answer(&around, client, &body, SystemTime::now()).await;
    Ok(([(CONTENT_TYPE, MEDIA_TYPE), (CACHE_CONTROL, "no-store")], answer).into_response())
}

pub(super) async fn dereference(
    State(services): State<Arc<Services>>,
    Extension(peer): Extension<Peer>,
    Path(token): Path<String>,
    request: Request,
) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    let body = http::body(body, MAX_REQUEST_BYTES).await?;
    let how = match head.method {
        Method::POST => Dereference::Post(&body),
        _ => Dereference::Get {
            accept: head.headers.get(ACCEPT).and_then(|value| value.to_str().ok()),
        },
    };
    let (around, client) = (services.around(), client(&services, &peer));
    let answer = services.lis.dereference(&around, client, &token, how, SystemTime::now()).await;
    let status = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    Ok((status, [(CONTENT_TYPE, answer.content_type), (CACHE_CONTROL, "no-store")], answer.body)
        .into_response())
}
