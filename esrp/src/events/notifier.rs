//! Serves one subscription, from its SUBSCRIBE to its last NOTIFY (RFC 6665 §4.2).

use std::time::Duration;

use esrp_sip::{Flow, Message};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, OptionFuture};
use tokio::time::{Instant, sleep_until};

use super::rate::Rates;
use super::table::Place;
use super::{Asked, Events, Wire, event, seconds};
use crate::dialog::Dialog;

/// The longest subscription in seconds, and what is granted where no time is asked for.
const MAX_EXPIRES: u32 = 3600;
const MIN_EXPIRES: u32 = 5;
/// Of a SUBSCRIBE with its filters, much of which is kept for as long as the subscription lasts.
const MAX_REQUEST_BYTES: usize = 16 * 1024;
/// How often in a row, and how soon, a NOTIFY that was refused for the moment is sent again.
const MAX_RETRIES: u8 = 3;
const RETRY_TIME: Duration = Duration::from_secs(5);

/// The response that turns a SUBSCRIBE down.
pub(crate) type Refusal = Box<Message>;

/// One subscriber's view of one resource: the part of a notifier that an event package supplies.
pub(crate) trait Watch: Send + 'static {
    /// Takes the first SUBSCRIBE and each refresh. Gives how long the resource has left, if it
    /// ever ends, or the response that refuses the request and leaves everything as it was.
    fn admit(&mut self, request: &Message, source: &Flow) -> Result<Option<Duration>, Refusal>;

    /// Waits until the state may have changed. Must be safe to cancel.
    fn changed(&mut self) -> impl Future<Output = ()> + Send;

    /// The state to send now. With `regardless`, never [`Look::Unchanged`].
    fn look(&mut self, regardless: bool) -> Look;
}

pub(crate) enum Look {
    /// Nothing that this subscriber wants to hear of.
    Unchanged,
    /// The whole state, if any is known.
    State(Option<Body>),
    /// The resource is no more, or no longer this subscriber's to see.
    Gone,
}

#[derive(Clone)]
pub(crate) struct Body {
    pub(crate) media_type: &'static str,
    pub(crate) content: Vec<u8>,
}

struct Subscription<L, W> {
    wire: L,
    watch: W,
    dialog: Dialog,
    /// Where the latest SUBSCRIBE came from. A `Contact` could name anybody.
    flow: Flow,
    /// The package and its `id`.
    event: String,
    rates: Rates,
    ends: Instant,
    /// Whether it is the resource that ends then, so that subscribing again is pointless.
    ends_with_resource: bool,
    /// A SUBSCRIBE is yet to get its NOTIFY.
    owed: bool,
    /// The state may have changed since `looked`.
    stale: bool,
    looked: Instant,
    notified: Instant,
    /// The body of the latest NOTIFY, until that is accepted.
    unheard: Option<Body>,
    /// 0 until a NOTIFY has been accepted, since the first SUBSCRIBE may have a forged source.
    retries: u8,
    retry_at: Option<Instant>,
}

impl Events {
    /// Answers a new SUBSCRIBE, and serves it on a task of its own.
    pub(super) fn serve(&self, wire: impl Wire, asked: Asked, trusted: bool, watch: impl Watch) {
        let Some(place) = self.served.enter((!trusted).then(|| asked.source.remote().ip())) else {
            return asked.refuse(503, "too many subscriptions");
        };
        let Some(dialog) = Dialog::accepting(&asked.request, &place.tag) else {
            return asked.refuse(400, "Contact is missing or is not a URI");
        };
        let now = Instant::now();
        let mut subscription = Subscription {
            wire,
            watch,
            dialog,
            flow: asked.source.clone(),
            event: event_of(&asked.request),
            rates: Rates::default(),
            ends: now,
            ends_with_resource: false,
            owed: false,
            stale: false,
            looked: now,
            notified: now,
            unheard: None,
            retries: 0,
            retry_at: None,
        };
        tokio::spawn(async move {
            subscription.answer(asked, &place.tag);
            if subscription.owed {
                subscription.run(place).await;
            }
        });
    }
}

impl<L: Wire, W: Watch> Subscription<L, W> {
    async fn run(mut self, mut place: Place) {
        // One at a time, so that an older state cannot overtake a newer one.
        let mut in_flight: Option<BoxFuture<'static, Option<Message>>> = None;
        loop {
            let (is_idle, due) = (in_flight.is_none(), self.due());
            tokio::select! {
                biased;
                Some(response) = OptionFuture::from(in_flight.as_mut()) => {
                    in_flight = None;
                    if !response.is_some_and(|response| self.survives(&response)) {
                        return;
                    }
                }
                () = sleep_until(due), if is_idle => {
                    let Some((state, body)) = self.news() else { continue };
                    let Some(notify) = self.notify(&state, body) else { return };
                    let sending = self.wire.clone().send(notify, vec![self.flow.clone().into()]);
                    if state.starts_with("terminated") {
                        return finish(place, sending).await;
                    }
                    in_flight = Some(sending.boxed());
                }
                Some(asked) = place.inbox.recv() => match self.dialog.receive(&asked.request) {
                    Err((status, cause)) => asked.refuse(status, cause),
                    Ok(()) if !event_of(&asked.request).eq_ignore_ascii_case(&self.event) => {
                        asked.refuse(403, "a dialog holds one subscription");
                    }
                    Ok(()) => self.answer(asked, &place.tag),
                },
                () = self.watch.changed(), if !self.stale => self.stale = true,
            }
        }
    }

    /// Takes the response to a NOTIFY, and says whether the subscription goes on (§4.2.2).
    fn survives(&mut self, response: &Message) -> bool {
        match response.status().unwrap_or_default() {
            200..300 => {
                (self.unheard, self.retries) = (None, MAX_RETRIES);
                // RFC 6446 §4.
                if event(response).0.eq_ignore_ascii_case(self.package()) {
                    self.rates = Rates::read(event(response).1, self.left());
                }
            }
            404 | 405 | 408 | 410 | 416 | 480..=485 | 489 | 501 | 604 => return false,
            _ if self.retries == 0 => return false,
            _ => {
                self.retries -= 1;
                self.retry_at = Some(Instant::now() + RETRY_TIME.max(self.rates.shortest_gap()));
            }
        }
        true
    }

    fn answer(&mut self, Asked { request, source, respond }: Asked, tag: &str) {
        respond(self.grant(&request, source, tag).unwrap_or_else(|refusal| *refusal));
    }

    fn grant(&mut self, request: &Message, source: Flow, tag: &str) -> Result<Message, Refusal> {
        if request.as_bytes().len() > MAX_REQUEST_BYTES {
            let cause = format_args!("a SUBSCRIBE may have {MAX_REQUEST_BYTES} bytes");
            return Err(request.reply(413).because(cause).into_message().into());
        }
        let asked = request.header("Expires").and_then(seconds).unwrap_or(MAX_EXPIRES);
        if (1..MIN_EXPIRES).contains(&asked) {
            return Err(request
                .reply(423)
                .header("Min-Expires", MIN_EXPIRES)
                .into_message()
                .into());
        }
        let asked = Duration::from_secs(asked.min(MAX_EXPIRES).into());
        let lifetime = self.watch.admit(request, &source)?.filter(|lifetime| *lifetime < asked);
        let granted = lifetime.unwrap_or(asked);
        (self.ends, self.ends_with_resource) = (Instant::now() + granted, lifetime.is_some());
        (self.flow, self.owed) = (source, true);
        self.rates = Rates::read(event(request).1, granted);
        let reply = request.reply(200).tag(tag).copy("Record-Route");
        let reply = reply.header("Contact", self.contact());
        Ok(reply.header("Expires", granted.as_secs_f64().ceil()).into_message())
    }

    /// When there may next be something to send.
    fn due(&self) -> Instant {
        if let Some(at) = self.retry_at.filter(|_| !self.owed) {
            return at.min(self.ends);
        }
        let earliest = self.notified + self.rates.shortest_gap();
        let change = self.stale.then(|| earliest.max(self.looked + Rates::look_interval()));
        let owed = self.owed.then_some(self.notified);
        [owed, change, self.repeat_at()].into_iter().flatten().fold(self.ends, Instant::min)
    }

    fn repeat_at(&self) -> Option<Instant> {
        self.rates.longest_gap().map(|gap| self.notified + gap)
    }

    /// The `Subscription-State` and the body of the NOTIFY that is due, if one is.
    fn news(&mut self) -> Option<(String, Option<Body>)> {
        let now = Instant::now();
        let is_over = now >= self.ends;
        if self.retry_at.take().is_some() && !is_over {
            self.notified = now;
            return Some((self.active(), self.unheard.clone()));
        }
        let regardless = is_over || self.owed || self.repeat_at().is_some_and(|at| now >= at);
        (self.owed, self.stale, self.looked) = (false, false, now);
        let look = match is_over && self.ends_with_resource {
            true => Look::Gone,
            false => self.watch.look(regardless),
        };
        let news = match look {
            Look::Gone => ("terminated;reason=noresource".into(), None),
            Look::Unchanged if !regardless => return None,
            look => {
                let state = match is_over {
                    true => "terminated;reason=timeout".into(),
                    false => self.active(),
                };
                (state, if let Look::State(body) = look { body } else { None })
            }
        };
        self.notified = now;
        self.unheard.clone_from(&news.1);
        Some(news)
    }

    fn active(&self) -> String {
        format!("active;expires={}{}", self.left().as_secs_f64().ceil(), self.rates)
    }

    fn notify(&mut self, state: &str, body: Option<Body>) -> Option<Message> {
        let contact = self.contact();
        self.dialog.request("NOTIFY", |edits| {
            edits.append("Contact", contact);
            edits.append("Event", &self.event);
            edits.append("Subscription-State", state);
            if let Some(Body { media_type, content }) = body {
                edits.append("Content-Type", media_type);
                edits.set_body(content);
            }
        })
    }

    fn contact(&self) -> String {
        format!("<{}>", self.flow.contact(self.wire.listeners()).unwrap_or_default())
    }

    fn package(&self) -> &str {
        self.event.split(';').next().unwrap_or_default()
    }

    fn left(&self) -> Duration {
        self.ends.saturating_duration_since(Instant::now())
    }
}

/// The last NOTIFY keeps its place until it is answered, so that fetches count against the limits.
async fn finish(mut place: Place, sending: impl Future<Output = Option<Message>>) {
    place.inbox.close();
    while let Ok(asked) = place.inbox.try_recv() {
        asked.refuse(481, "the subscription has ended");
    }
    sending.await;
}

fn event_of(request: &Message) -> String {
    let (package, params) = event(request);
    params.get("id").map_or_else(|| package.into(), |id| format!("{package};id={id}"))
}
