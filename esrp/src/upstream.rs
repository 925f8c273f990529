//! Lends a [`Fetcher`] to the HELD and LoST clients, which do no I/O of their own.

use std::time::Duration;

use esrp_held_lis::TransportError;

use crate::fetch::{FetchError, Fetcher, Limits};

const MAX_LOCATION_BYTES: usize = 1024 * 1024;
/// The most that the LoST client reads, for `getServiceBoundary`. It has a lower limit for a
/// mapping, but must see a reply past that to know that it should ask again without the boundary.
const MAX_MAPPING_BYTES: usize = 32 * 1024 * 1024;

pub(crate) struct Upstream<'a> {
    pub(crate) fetcher: &'a Fetcher,
    /// For each request.
    pub(crate) time: Duration,
}

fn held_error(error: FetchError) -> TransportError {
    error.status().map_or_else(|| TransportError::Failed(error.to_string()), TransportError::Status)
}

impl esrp_held_lis::Transport for Upstream<'_> {
    async fn post(&self, url: &str, kind: &str, body: Vec<u8>) -> Result<Vec<u8>, TransportError> {
        let limits = Limits { time: self.time, bytes: MAX_LOCATION_BYTES };
        self.fetcher.post(url, kind, body, limits).await.map(Vec::from).map_err(held_error)
    }

    async fn get(&self, url: &str, accept: &str) -> Result<Vec<u8>, TransportError> {
        let limits = Limits { time: self.time, bytes: MAX_LOCATION_BYTES };
        self.fetcher.get(url, accept, limits).await.map(Vec::from).map_err(held_error)
    }
}

impl esrp_lost::Transport for Upstream<'_> {
    async fn post(&self, url: &str, body: Vec<u8>) -> Result<Vec<u8>, String> {
        let limits = Limits { time: self.time, bytes: MAX_MAPPING_BYTES };
        let reply = self.fetcher.post(url, "application/lost+xml", body, limits).await;
        reply.map(Vec::from).map_err(|error| error.to_string())
    }

    /// RFC 5222 §4. A name with no NAPTR record is tried as an HTTPS host.
    async fn discover(&self, name: &str) -> Vec<String> {
        let urls = crate::discovery::urls(self.fetcher.dns(), name, "LoST").await;
        if urls.is_empty() { vec![format!("https://{name}/lost")] } else { urls }
    }
}

#[cfg(test)]
mod tests {
    use esrp_lost::{Client, Query, ServiceUrn};
    use esrp_pidf_lo::{Location, Shape};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;
    use crate::fetch::Reach;
    use crate::{config, dns, tls};

    /// A LoST server whose boundary takes 5 MiB by value.
    async fn serve(listener: TcpListener) {
        while let Ok((mut stream, _)) = listener.accept().await {
            let mut request = Vec::new();
            while !request.ends_with(b"</findService>\n") {
                request.push(stream.read_u8().await.unwrap());
            }
            let by_value = String::from_utf8_lossy(&request).contains("\"value\"");
            let boundary = " ".repeat(if by_value { 5 << 20 } else { 0 });
            let reply = format!(
                "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n<findServiceResponse><mapping>\
                 <serviceBoundary>{boundary}</serviceBoundary><uri>sip:psap@127.0.0.1</uri>\
                 </mapping></findServiceResponse>"
            );
            let _ = stream.write_all(reply.as_bytes()).await;
        }
    }

    #[tokio::test]
    async fn a_boundary_too_large_to_read_does_not_cost_the_mapping() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener));
        let trust = tls::client(&config::Tls::default()).unwrap();
        let fetcher = Fetcher::new(Reach::Configured, trust, dns::resolver(&[address]).unwrap());
        let upstream = Upstream { fetcher: &fetcher, time: Duration::from_secs(60) };

        let location = Location::from_shape(Shape::Point("40.5,-100.5".parse().unwrap()));
        let query = Query::new(ServiceUrn::sos(), location);
        let client = Client::new(vec![format!("http://{address}/lost")]);
        let outcome = client.find(&upstream, &query, upstream.time).await;
        assert!(outcome.answer.is_some(), "{:?}", outcome.attempts);
    }
}
