//! A phone that places one call and hangs up: for `esrp call`, `esrp explain` and the demo.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use esrp_lost::ServiceUrn;
use esrp_media::Probe;
use esrp_pidf_lo::{Location, Presence};
use esrp_sip::{Address, Event, Listener, Message, Node, Plan, Resolver, Settings, Tls, Transport};
use serde::Serialize;
use tokio::time::timeout;

use crate::dialog::Dialog;
use crate::print::plain;
use crate::route_key;

/// How long to wait for the answer to BYE.
const HANG_UP_TIME: Duration = Duration::from_secs(4);
/// As many as a PSAP can be expected to loop back (RFC 6881 §15).
const TEST_PACKETS: usize = 3;
const MEDIA_TIME: Duration = Duration::from_secs(2);

/// What to say in the INVITE.
#[derive(Debug, Clone)]
pub(crate) struct Dialling {
    pub(crate) request_uri: String,
    pub(crate) from: String,
    pub(crate) location: Option<Location>,
    pub(crate) reference: Option<String>,
}

/// How a call went.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct CallResult {
    pub(crate) status: u16,
    /// The `Contact` of whoever answered.
    pub(crate) answered_by: Option<String>,
    /// From the INVITE to its final response.
    pub(crate) setup_ms: f64,
    /// The URIs in the answer's `History-Info`.
    pub(crate) route: Vec<String>,
    /// The answer's text part.
    pub(crate) text: Option<String>,
    /// `None` unless the far end agreed to loop media back.
    pub(crate) media: Option<Media>,
    /// The status that the BYE got.
    pub(crate) hang_up_status: Option<u16>,
    /// The response's `Warning`, or why no response came.
    pub(crate) problem: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Media {
    pub(crate) sent: usize,
    pub(crate) returned: usize,
    pub(crate) round_trip_ms: Option<f64>,
}

impl CallResult {
    pub(crate) fn succeeded(&self) -> bool {
        [Some(self.status), self.hang_up_status]
            .iter()
            .all(|status| matches!(status, Some(200..300)))
    }
}

impl Dialling {
    /// An INVITE without `Via`, whose offer takes no media.
    pub(crate) fn invite(&self, own: SocketAddr) -> Result<Message, String> {
        let (ip, version) = (own.ip(), if own.is_ipv4() { "IP4" } else { "IP6" });
        let offer = format!(
            "v=0\r\no=- 1 1 IN {version} {ip}\r\ns=-\r\nc=IN {version} {ip}\r\nt=0 0\r\n\
             m=audio 9 RTP/AVP 0\r\na=inactive\r\n"
        );
        self.offering(own, &offer)
    }

    fn offering(&self, own: SocketAddr, offer: &str) -> Result<Message, String> {
        let Self { request_uri, from, .. } = self;
        if [request_uri, from]
            .iter()
            .any(|uri| uri.contains(|c: char| c.is_whitespace() || "<>".contains(c)))
        {
            return Err("a URI cannot hold spaces or angle brackets".into());
        }
        let id = fastrand::u64(..);
        let text = format!(
            "INVITE {request_uri} SIP/2.0\r\nFrom: <{from}>;tag={:x}\r\nTo: <{request_uri}>\r\n\
             Call-ID: {id:016x}\r\nCSeq: 1 INVITE\r\nContact: <sip:caller@{own}>\r\n\
             Content-Type: application/sdp\r\n\r\n{offer}",
            fastrand::u32(..),
        );
        let invite = Message::parse(text).map_err(|error| error.to_string())?;
        let mut edits = invite.edit();
        if let Some(location) = &self.location {
            let document = Presence::new("pres:caller@esrp.invalid", [location.clone()]).to_xml();
            edits.add_part("application/pidf+xml", "here@esrp.invalid", document.as_bytes());
            edits.append("Geolocation", "<cid:here@esrp.invalid>");
        }
        if let Some(reference) = &self.reference {
            edits.append("Geolocation", format_args!("<{reference}>"));
        }
        if self.location.is_some() || self.reference.is_some() {
            edits.append("Geolocation-Routing", "yes");
        }
        Ok(edits.into_message())
    }
}

pub(crate) struct Phone {
    node: Node,
    proxy: String,
    own: SocketAddr,
    /// Whether the far end has ended the present call.
    hung_up: bool,
}

impl Phone {
    /// A phone that sends everything through `proxy`, a SIP URI.
    pub(crate) async fn new(proxy: &str, tls: Tls, resolver: Resolver) -> Result<Self, String> {
        let hop = proxy.parse().map_err(|error| format!("{proxy}: {error}"))?;
        let first = resolver.resolve(&hop).await?.into_iter().next().ok_or("no address")?;
        let own = own_address(first.address).map_err(|error| format!("{proxy}: {error}"))?;
        let key = route_key::random().map_err(|error| error.to_string())?;
        let settings = Settings::new(vec![Listener::new(Transport::Udp, own)], key);
        let node = Node::bind(settings, tls, resolver, tokio::runtime::Handle::current());
        let node = node.map_err(|error| error.to_string())?;
        let own = node.proxy().settings().listeners.first().map_or(own, Listener::address);
        Ok(Self { node, proxy: proxy.into(), own, hung_up: false })
    }

    /// Calls, and hangs up as soon as the call is answered. Past `patience` it cancels.
    pub(crate) async fn call(
        &mut self,
        dialling: &Dialling,
        patience: Duration,
    ) -> Result<CallResult, String> {
        // Only a test asks for loopback, which a call taker's system would refuse.
        let is_test =
            dialling.request_uri.parse().is_ok_and(|service: ServiceUrn| service.is_test());
        let probe =
            is_test.then(|| Probe::bind(self.own.ip())).transpose().map_err(|e| e.to_string())?;
        let invite = match &probe {
            Some(probe) => dialling.offering(self.own, &probe.offer())?,
            None => dialling.invite(self.own)?,
        };
        let started = Instant::now();
        let (response, problem) =
            self.transact(invite.clone(), patience).await.ok_or("no final response")?;
        let status = response.status().unwrap_or_default();
        let mut result = CallResult {
            status,
            answered_by: None,
            route: response
                .values("History-Info")
                .map(|entry| plain(Address::parse(entry).uri_text()))
                .collect(),
            text: None,
            media: None,
            setup_ms: started.elapsed().as_micros() as f64 / 1000.0,
            hang_up_status: None,
            problem: response.header("Warning").map(plain).or(problem),
        };
        if (200..300).contains(&status) {
            self.hung_up = false;
            result.answered_by = response.header("Contact").map(plain);
            let [ack, bye] = Dialog::ack_and_bye(&invite, &response)?;
            self.node.originate(Plan::relay(ack, [&self.proxy]));
            let parts = response.parts();
            let part =
                |kind| parts.found.iter().find(|part| part.media_type().eq_ignore_ascii_case(kind));
            let lines = |text: &[u8]| {
                String::from_utf8_lossy(text).lines().map(plain).collect::<Vec<_>>().join("\n")
            };
            result.text = part("text/plain").map(|text| lines(text.content()));
            let mirror = part("application/sdp")
                .filter(|sdp| lines(sdp.content()).contains("a=loopback-mirror"));
            if let Some((probe, sdp)) = probe.zip(mirror) {
                result.media = Some(self.try_media(probe, sdp.content()).await);
            }
            if !self.hung_up {
                let bye = self.transact(bye, HANG_UP_TIME).await;
                result.hang_up_status = bye.and_then(|(response, _)| response.status());
            }
            // A PSAP hangs up after the same few packets (RFC 6881 §15), so the BYEs may cross.
            if self.hung_up {
                result.hang_up_status = Some(200);
            }
        }
        Ok(result)
    }

    async fn try_media(&mut self, probe: Probe, answer: &[u8]) -> Media {
        let looped = probe.run(answer, TEST_PACKETS, MEDIA_TIME);
        // Meanwhile the ACK must go out, and the far end may hang up.
        let signalling = async {
            loop {
                if let Event::Request(new) = self.node.next().await {
                    self.hung_up |= new.message.is("BYE");
                    self.node.respond(new.id, &new.message.reply(200).into_message());
                }
            }
        };
        let looped = tokio::select! { looped = looped => looped.ok(), never = signalling => never };
        looped.map_or(Media { sent: 0, returned: 0, round_trip_ms: None }, |looped| Media {
            sent: looped.sent,
            returned: looped.returned,
            round_trip_ms: looped.round_trip.map(|time| time.as_micros() as f64 / 1000.0),
        })
    }

    /// The final response, and what went wrong if the response is of our own making.
    async fn transact(
        &mut self,
        request: Message,
        patience: Duration,
    ) -> Option<(Message, Option<String>)> {
        let id = self.node.originate(Plan::relay(request, [&self.proxy]));
        let (mut last, hung_up) = (None, &mut self.hung_up);
        let mut wait = async |node: &mut Node| loop {
            match node.next().await {
                Event::Response(of, response) if of == id => last = Some(response),
                Event::Finished(of, report) if of == id => {
                    let outcome = report.attempts.last().map(|attempt| &attempt.outcome);
                    let unanswered = outcome.filter(|o| !matches!(o, esrp_sip::Outcome::Status(_)));
                    return Some((last.take()?, unanswered.map(ToString::to_string)));
                }
                // The far end may hang up first.
                Event::Request(new) => {
                    *hung_up |= new.message.is("BYE");
                    node.respond(new.id, &new.message.reply(200).into_message());
                }
                _ => {}
            }
        };
        if let Ok(ended) = timeout(patience, wait(&mut self.node)).await {
            return ended;
        }
        self.node.cancel(id);
        let (response, _) = wait(&mut self.node).await?;
        let late = format!("no answer within {}", humantime::format_duration(patience));
        Some((response, Some(late)))
    }
}

/// The local address from which the system would reach `peer`. No packet is sent.
fn own_address(peer: SocketAddr) -> std::io::Result<SocketAddr> {
    let socket = match peer {
        _ if peer.ip().is_loopback() => return Ok(SocketAddr::new(loopback(peer), 0)),
        SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?,
        SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?,
    };
    socket.connect(peer)?;
    Ok(SocketAddr::new(socket.local_addr()?.ip(), 0))
}

fn loopback(like: SocketAddr) -> std::net::IpAddr {
    if like.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() }
}
