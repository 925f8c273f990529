//! Both ends on a paused clock, against a scripted peer.

use std::time::Duration;

use esrp_sip::Transport;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep, timeout};

use super::table::{MAX_DIALOGS, MAX_PER_SOURCE};
use super::*;

type Sent = (Message, oneshot::Sender<Message>);

#[derive(Clone)]
struct Link(mpsc::UnboundedSender<Sent>, Vec<Listener>);

impl Wire for Link {
    fn listeners(&self) -> &[Listener] {
        &self.1
    }

    async fn send(self, request: Message, _: Vec<Target>) -> Option<Message> {
        let (reply, response) = oneshot::channel();
        self.0.send((request, reply)).ok()?;
        response.await.ok()
    }
}

struct Counter {
    value: watch::Receiver<u32>,
    told: u32,
    lifetime: Option<Duration>,
}

impl Watch for Counter {
    fn admit(&mut self, _: &Message, _: &Flow) -> Result<Option<Duration>, Refusal> {
        Ok(self.lifetime)
    }

    async fn changed(&mut self) {
        self.value.changed().await.unwrap();
    }

    fn look(&mut self, regardless: bool) -> Look {
        let value = *self.value.borrow_and_update();
        if std::mem::replace(&mut self.told, value) == value && !regardless {
            return Look::Unchanged;
        }
        Look::State(Some(Body { media_type: "text/plain", content: value.to_string().into() }))
    }
}

struct Peer {
    events: Events,
    link: Link,
    sent: mpsc::UnboundedReceiver<Sent>,
    value: watch::Sender<u32>,
    lifetime: Option<Duration>,
    start: Instant,
    cseq: u32,
}

impl Peer {
    fn new() -> Self {
        let (sender, sent) = mpsc::unbounded_channel();
        let link = Link(sender, vec!["udp:127.0.0.1:5060".parse().unwrap()]);
        let (events, value, start) = (Events::default(), watch::Sender::new(0), Instant::now());
        Self { events, link, sent, value, lifetime: None, start, cseq: 0 }
    }

    /// Sends a request, in the dialog of `ours` (our `To` or `From`, and `Call-ID`) if given.
    async fn asks(&mut self, method: &str, ours: Option<(&str, &str)>, rest: &str) -> Message {
        self.cseq += 1;
        let (to, call_id) = ours.unwrap_or(("<sip:r@a>", "1"));
        let text = format!(
            "{method} sip:r@a SIP/2.0\r\nVia: SIP/2.0/UDP b\r\nFrom: <sip:b>;tag=b\r\nTo: {to}\r\n\
             Call-ID: {call_id}\r\nCSeq: {} {method}\r\nContact: <sip:b>\r\nEvent: count{rest}",
            self.cseq
        );
        let text = if text.contains("\r\n\r\n") { text } else { text + "\r\n\r\n" };
        let (reply, response) = oneshot::channel();
        let asked = Asked {
            request: Message::parse(text).unwrap(),
            source: Flow::inbound(Transport::Udp, 0, "127.0.0.2:5060".parse().unwrap()),
            respond: Box::new(|response| drop(reply.send(response))),
        };
        if ours.is_none() {
            let watch = Counter { value: self.value.subscribe(), told: 0, lifetime: self.lifetime };
            self.events.serve(self.link.clone(), asked, false, watch);
        } else if let Some(asked) = self.events.deliver(asked) {
            asked.answer(481);
        }
        response.await.unwrap()
    }

    async fn subscribes(&mut self, rest: &str) -> Message {
        self.asks("SUBSCRIBE", None, rest).await
    }

    async fn refreshes(&mut self, granted: &Message, rest: &str) -> Option<u16> {
        self.asks("SUBSCRIBE", Some((granted.header("To")?, "1")), rest).await.status()
    }

    async fn notifies(&mut self, subscribe: &Message, state: &str, body: &str) -> Option<u16> {
        let rest = format!("\r\nSubscription-State: {state}\r\n\r\n{body}");
        self.asks("NOTIFY", subscribe.header("From").zip(subscribe.call_id()), &rest).await.status()
    }

    /// The next request, which it answers, and the second at which it came.
    async fn takes(&mut self, status: u16, header: (&str, &str)) -> (Message, u64) {
        let (request, reply) = self.sent.recv().await.unwrap();
        let _ = reply.send(request.reply(status).header(header.0, header.1).into_message());
        (request, self.start.elapsed().as_secs())
    }

    /// Accepts the next NOTIFY, and gives `SECOND STATE BODY`.
    async fn hears(&mut self) -> String {
        let (notify, at) = self.takes(200, NOTHING).await;
        let state = notify.header("Subscription-State").unwrap();
        format!("{at} {state} {}", String::from_utf8_lossy(notify.body()))
    }

    async fn is_left_alone(&mut self, seconds: u64) -> bool {
        timeout(Duration::from_secs(seconds), self.sent.recv()).await.is_err()
    }
}

const NOTHING: (&str, &str) = ("Server", "peer");

fn wanted() -> Wanted {
    Wanted {
        uri: "sip:r@b".into(),
        event: "count".into(),
        accept: "text/plain",
        from: "sip:a".into(),
        contact: "sip:a".into(),
        targets: Vec::new(),
    }
}

#[tokio::test(start_paused = true)]
async fn a_subscription_lasts_until_its_refreshed_expiry() {
    let mut peer = Peer::new();
    let granted = peer.subscribes("\r\nExpires: 99999999999").await;
    assert_eq!(granted.header("Expires"), Some("3600"));
    assert_eq!(peer.hears().await, "0 active;expires=3600 0");
    sleep(Duration::from_secs(10)).await;
    assert_eq!(peer.refreshes(&granted, "\r\nExpires: 1").await, Some(423));
    assert_eq!(peer.refreshes(&granted, ";id=2").await, Some(403));
    assert_eq!(peer.refreshes(&granted, "\r\nExpires: 60").await, Some(200));
    assert_eq!(peer.hears().await, "10 active;expires=60 0");
    peer.cseq = 0;
    assert_eq!(peer.refreshes(&granted, "").await, Some(500));
    assert_eq!(peer.hears().await, "70 terminated;reason=timeout 0");
    assert_eq!(peer.refreshes(&granted, "").await, Some(481));
}

#[tokio::test(start_paused = true)]
async fn a_subscription_ends_with_its_resource() {
    let mut peer = Peer { lifetime: Some(Duration::from_secs(20)), ..Peer::new() };
    assert_eq!(peer.subscribes("").await.header("Expires"), Some("20"));
    peer.hears().await;
    assert_eq!(peer.hears().await, "20 terminated;reason=noresource ");
}

#[tokio::test(start_paused = true)]
async fn changes_wait_for_max_rate_and_silence_ends_at_min_rate() {
    let mut peer = Peer::new();
    peer.subscribes(";max-rate=0.1;min-rate=0.02\r\nExpires: 100").await;
    let rates = "max-rate=0.1;min-rate=0.02";
    assert_eq!(peer.hears().await, format!("0 active;expires=100;{rates} 0"));
    for value in 1..=5 {
        peer.value.send_replace(value);
        sleep(Duration::from_secs(1)).await;
    }
    assert_eq!(peer.hears().await, format!("10 active;expires=90;{rates} 5"));
    peer.value.send_replace(5);
    assert_eq!(peer.takes(200, ("Event", "count;min-rate=0.5")).await.1, 60);
    assert_eq!(peer.hears().await, "62 active;expires=38;min-rate=0.5 5");
}

#[tokio::test(start_paused = true)]
async fn rates_beyond_reason_are_adjusted_or_ignored() {
    for (asked, told) in [
        (";max-rate=0.0001;min-rate=5", ";max-rate=0.01;min-rate=0.01"),
        (";max-rate=inf;min-rate=99", ";max-rate=4;min-rate=1"),
        (";max-rate=0;min-rate=NaN", ""),
        (";max-rate=-1;min-rate=1e-300", ""),
        (";min-rate=0.0000000001", ";min-rate=0.0000000001"),
    ] {
        let mut peer = Peer::new();
        peer.subscribes(&format!("{asked}\r\nExpires: 100")).await;
        assert_eq!(peer.hears().await, format!("0 active;expires=100{told} 0"));
    }
}

#[tokio::test(start_paused = true)]
async fn one_notify_is_in_flight_and_a_failed_one_ends_the_subscription() {
    let mut peer = Peer::new();
    let granted = peer.subscribes("").await;
    let (first, reply) = peer.sent.recv().await.unwrap();
    peer.value.send_replace(1);
    assert!(peer.is_left_alone(20).await);
    reply.send(first.reply(200).into_message()).unwrap();
    assert_eq!(peer.takes(408, NOTHING).await.0.body(), b"1");
    peer.value.send_replace(2);
    assert!(peer.is_left_alone(4000).await);
    assert_eq!(peer.refreshes(&granted, "").await, Some(481));
}

#[tokio::test(start_paused = true)]
async fn a_notify_that_is_refused_for_the_moment_is_sent_again_a_few_times() {
    let mut peer = Peer::new();
    peer.subscribes("").await;
    peer.hears().await;
    peer.value.send_replace(1);
    peer.takes(500, NOTHING).await;
    let again = timeout(Duration::from_secs(60), peer.hears()).await;
    assert_eq!(again.unwrap(), "5 active;expires=3595 1");
    peer.value.send_replace(2);
    for _ in 0..4 {
        assert_eq!(peer.takes(500, NOTHING).await.0.body(), b"2");
    }
    assert!(peer.is_left_alone(4000).await);

    peer.subscribes("").await;
    peer.takes(500, NOTHING).await;
    assert!(peer.is_left_alone(4000).await);
}

#[tokio::test(start_paused = true)]
async fn a_source_has_a_share_that_unanswered_fetches_use_up() {
    let mut peer = Peer::new();
    for _ in 0..MAX_PER_SOURCE {
        assert_eq!(peer.subscribes("\r\nExpires: 0").await.status(), Some(200));
    }
    assert_eq!(peer.subscribes("").await.status(), Some(503));
    assert_eq!(peer.hears().await, "0 terminated;reason=timeout 0");
    sleep(Duration::from_secs(1)).await;
    assert_eq!(peer.subscribes("").await.status(), Some(200));
}

#[test]
fn strangers_leave_room_for_trusted_peers() {
    let table = Table::default();
    let strangers = (0..5000_u32).map_while(|n| table.enter(Some(n.to_be_bytes().into())));
    let strangers: Vec<_> = strangers.collect();
    let trusted: Vec<_> = (0..5000).map_while(|_| table.enter(None)).collect();
    assert_eq!((strangers.len(), trusted.len()), (3072, MAX_DIALOGS - 3072));
}

#[tokio::test(start_paused = true)]
async fn a_fetch_takes_the_first_body_even_before_the_response() {
    let mut peer = Peer::new();
    let (events, link) = (peer.events.clone(), peer.link.clone());
    let fetch = tokio::spawn(async move { events.fetch(link, &wanted()).await });
    let (subscribe, _unanswered) = peer.sent.recv().await.unwrap();
    assert_eq!(subscribe.header("Expires"), Some("0"));
    assert_eq!(peer.notifies(&subscribe, "pending", "").await, Some(200));
    assert_eq!(peer.notifies(&subscribe, "active", "7").await, Some(200));
    assert_eq!(fetch.await.unwrap().unwrap().body(), b"7");
    assert_eq!(peer.notifies(&subscribe, "active", "8").await, Some(481));
}

#[tokio::test(start_paused = true)]
async fn the_body_of_a_pending_subscription_is_not_its_state() {
    let mut peer = Peer::new();
    let (events, link) = (peer.events.clone(), peer.link.clone());
    let fetch = tokio::spawn(async move { events.fetch(link, &wanted()).await });
    let (subscribe, _) = peer.takes(200, NOTHING).await;
    peer.notifies(&subscribe, "pending", "offline").await;
    peer.notifies(&subscribe, "terminated", "7").await;
    assert_eq!(fetch.await.unwrap().unwrap().body(), b"7");
}

#[tokio::test(start_paused = true)]
async fn a_standing_subscription_refreshes_and_leaves_when_dropped() {
    let mut peer = Peer::new();
    let latest = peer.events.follow(peer.link.clone(), wanted(), 600);
    let (first, _) = peer.takes(200, ("Expires", "100")).await;
    peer.notifies(&first, "active;expires=100", "1").await;
    sleep(Duration::from_secs(40)).await;
    peer.notifies(&first, "active;expires=60", "2").await;
    let (refresh, at) = peer.takes(200, ("Expires", "100")).await;
    assert_eq!((at, refresh.tag("To"), refresh.call_id()), (50, Some("b"), first.call_id()));
    assert_eq!(latest.borrow().as_ref().unwrap().body(), b"2");
    drop(latest);
    assert_eq!(peer.takes(200, NOTHING).await.0.header("Expires"), Some("0"));
    assert_eq!(peer.notifies(&first, "terminated", "").await, Some(200));
    assert!(peer.is_left_alone(4000).await);
}

#[tokio::test(start_paused = true)]
async fn a_standing_subscription_retries_ever_more_slowly() {
    let mut peer = Peer::new();
    let latest = peer.events.follow(peer.link.clone(), wanted(), 60);
    assert_eq!(peer.takes(423, ("Min-Expires", "90")).await.1, 0);
    let (second, at) = peer.takes(503, NOTHING).await;
    assert_eq!((second.header("Expires"), at), (Some("90"), 1));
    assert_eq!(peer.takes(200, NOTHING).await.1, 3);
    let (fourth, at) = peer.takes(200, NOTHING).await;
    assert_eq!(at, 3 + 32 + 4);
    assert_eq!(latest.borrow().as_ref().unwrap_err(), "no NOTIFY came");
    peer.notifies(&fourth, "terminated;reason=probation;retry-after=100", "").await;
    assert_eq!(peer.takes(200, NOTHING).await.1, 139);
}
