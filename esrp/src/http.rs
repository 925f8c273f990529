//! Serves a router over HTTP/1.1 or HTTPS, with limits on connections and on slow clients.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::StatusCode;
use bytes::Bytes;
use http_body_util::LengthLimitError;
use hyper::body::Body as _;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tower_service::Service;

use crate::quota::Quota;

const MAX_CONNECTIONS: usize = 4096;
const MAX_CONNECTIONS_PER_SOURCE: usize = 1024;
/// How long a client may take over a request's headers, and so how long it may stay idle.
const HEADER_TIME: Duration = Duration::from_secs(60);
/// How long a TLS handshake may take, or a body for each MiB that it may have.
const SLOW_CLIENT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 * 1024;

/// The client of a request. Every request has it as an extension.
#[derive(Debug, Clone)]
pub(crate) struct Peer {
    pub(crate) address: SocketAddr,
    /// Already verified against the listener's `ca_files`.
    pub(crate) certificate: Option<Arc<CertificateDer<'static>>>,
}

impl Peer {
    pub(crate) fn is_among(&self, clients: &crate::config::Clients) -> bool {
        clients.networks.iter().any(|net| net.contains(&self.address.ip()))
            || clients.certificates.iter().any(|name| self.has_certificate_for(name))
    }

    pub(crate) fn has_certificate_for(&self, name: &str) -> bool {
        self.certificate.as_ref().is_some_and(|certificate| crate::tls::names(certificate, name))
    }
}

/// A refusal: its status, and a line of text that names the cause.
pub(crate) type Refusal = (StatusCode, String);

/// Reads a request's body, which may have `limit` bytes.
pub(crate) async fn body(body: Body, limit: usize) -> Result<Bytes, Refusal> {
    let too_large = || (StatusCode::PAYLOAD_TOO_LARGE, format!("the limit is {limit} bytes\n"));
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let time = SLOW_CLIENT * (limit >> 20).clamp(1, 30) as u32;
    match timeout(time, axum::body::to_bytes(body, limit)).await {
        Ok(read) => read.map_err(|error| match error.into_inner().is::<LengthLimitError>() {
            true => too_large(),
            false => (
                StatusCode::BAD_REQUEST,
                "the body is cut short, or its chunks are malformed\n".into(),
            ),
        }),
        Err(_) => Err((StatusCode::REQUEST_TIMEOUT, "the body came too slowly\n".into())),
    }
}

/// Starts serving on the current runtime, and returns the address really bound. Each connection
/// takes its certificates from `tls`.
pub(crate) async fn serve(
    address: SocketAddr,
    tls: impl Fn() -> Option<Arc<ServerConfig>> + Send + 'static,
    router: Router,
) -> Result<SocketAddr, String> {
    let failed = |error| format!("cannot listen on {address}: {error}");
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let bound = listener.local_addr().map_err(failed)?;
    let open = Quota::default();
    tokio::spawn(async move {
        loop {
            let Ok((tcp, source)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            let address = SocketAddr::new(source.ip().to_canonical(), source.port());
            if let Some(place) =
                open.take(address.ip(), MAX_CONNECTIONS, MAX_CONNECTIONS_PER_SOURCE)
            {
                let connection = connection(tcp, address, tls(), router.clone());
                tokio::spawn(async move { (connection.await, place) });
            }
        }
    });
    Ok(bound)
}

async fn connection(
    tcp: TcpStream,
    address: SocketAddr,
    tls: Option<Arc<ServerConfig>>,
    router: Router,
) {
    let _ = tcp.set_nodelay(true);
    // Ends a connection whose client has stopped reading.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&tcp).set_tcp_user_timeout(Some(HEADER_TIME));
    let Some(tls) = tls else {
        return converse(tcp, Peer { address, certificate: None }, router).await;
    };
    if let Ok(Ok(stream)) = timeout(SLOW_CLIENT, TlsAcceptor::from(tls).accept(tcp)).await {
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let certificate = chain.first().cloned().map(Arc::new);
        converse(stream, Peer { address, certificate }, router).await;
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer, router: Router) {
    let service = hyper::service::service_fn(|mut request: hyper::Request<_>| {
        request.extensions_mut().insert(peer.clone());
        router.clone().call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME);
    // The buffer's limit alone lets longer headers pass when they come in one read.
    http.max_buf_size(MAX_HEADER_BYTES).max_header_size(MAX_HEADER_BYTES);
    // Scripts and small gateways close their side once they have sent. Without this, hyper drops
    // the request that they sent, which may be a caller's location.
    http.half_close(true);
    let _ = http.serve_connection(TokioIo::new(stream), service).await;
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn only_a_body_over_the_limit_is_too_large() {
        for (chunk, status) in [
            (Ok("12345"), StatusCode::PAYLOAD_TOO_LARGE),
            (Err(std::io::Error::other("a bad chunk size")), StatusCode::BAD_REQUEST),
        ] {
            let sent = Body::from_stream(futures_util::stream::iter([chunk]));
            assert_eq!(body(sent, 4).await.unwrap_err().0, status);
        }
    }

    #[tokio::test]
    async fn a_client_that_closes_its_side_after_sending_is_served() {
        let (mut client, server) = tokio::io::duplex(4096);
        let request = b"POST /aml HTTP/1.1\r\nHost: localhost\r\nContent-Length: 6\r\n\r\nreport";
        client.write_all(request).await.unwrap();
        client.shutdown().await.unwrap();

        let echo = |text: String| async move { text };
        let router = Router::new().route("/aml", axum::routing::post(echo));
        let peer = Peer { address: SocketAddr::from(([127, 0, 0, 1], 1)), certificate: None };
        converse(server, peer, router).await;

        let mut answer = String::new();
        client.read_to_string(&mut answer).await.unwrap();
        assert!(answer.starts_with("HTTP/1.1 200") && answer.ends_with("report"), "{answer:?}");
    }
}
