//! Subscribes to a state elsewhere (RFC 6665 §4.1).

use std::time::Duration;

use esrp_sip::{Message, Params, Target};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, OptionFuture};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::table::Place;
use super::{Events, Wire, event, seconds};
use crate::dialog::Dialog;

/// How long a SUBSCRIBE may go without its NOTIFY (timer N).
const NOTIFY_TIME: Duration = Duration::from_secs(32);
/// The wait after a subscription ends. It doubles each time, until one has lasted [`LAST_RETRY`].
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(60);
/// The longest `Min-Expires` or `retry-after` that is obeyed, in seconds.
const MAX_ASKED_SECONDS: u32 = 3600;

/// What to subscribe to, and by which way.
#[derive(Debug, Clone)]
pub(crate) struct Wanted {
    pub(crate) uri: String,
    /// The value of `Event`, with any rate control.
    pub(crate) event: String,
    pub(crate) accept: &'static str,
    pub(crate) from: String,
    pub(crate) contact: String,
    /// Every request goes here, whatever the notifier's `Contact` or a redirect says.
    pub(crate) targets: Vec<Target>,
}

/// One dialog's worth of subscription.
struct Subscription<'w, L> {
    wire: L,
    wanted: &'w Wanted,
    place: Place,
    dialog: Dialog,
    in_flight: Option<BoxFuture<'static, Option<Message>>>,
}

enum Heard {
    Response(Message),
    Notify(Message),
}

impl Events {
    /// The first NOTIFY that tells a state (§4.4.3). No error quotes the URI or the notifier.
    pub(crate) async fn fetch(&self, wire: impl Wire, wanted: &Wanted) -> Result<Message, String> {
        let mut subscription = Subscription::new(self, wire, wanted)?;
        subscription.ask(0)?;
        let notified = async {
            loop {
                match subscription.hear().await? {
                    Heard::Response(response) => accepted(&response)?,
                    Heard::Notify(notify) if has_state(&notify) => return Ok(notify),
                    Heard::Notify(notify) if is_last(&notify) => {
                        return Err("the NOTIFY has no body".into());
                    }
                    Heard::Notify(_) => {}
                }
            }
        };
        timeout(NOTIFY_TIME, notified).await.unwrap_or_else(|_| Err("no NOTIFY came".into()))
    }

    /// Keeps up a subscription of `expires` seconds at a time, until every receiver is dropped.
    /// The value is the latest NOTIFY that tells a state, or why the state is not known.
    pub(crate) fn follow(
        &self,
        wire: impl Wire,
        wanted: Wanted,
        mut expires: u32,
    ) -> watch::Receiver<Result<Message, String>> {
        let (latest, receiver) = watch::channel(Err("no NOTIFY has come yet".into()));
        let events = self.clone();
        tokio::spawn(async move {
            let mut retry = FIRST_RETRY;
            while !latest.is_closed() {
                let (started, mut asked_wait) = (Instant::now(), Duration::ZERO);
                let ended = match Subscription::new(&events, wire.clone(), &wanted) {
                    Ok(mut own) => own.keep(&latest, &mut expires, &mut asked_wait).await,
                    Err(why) => Err(why),
                };
                let Err(why) = ended else { return };
                let _ = latest.send(Err(why));
                if started.elapsed() >= LAST_RETRY {
                    retry = FIRST_RETRY;
                }
                sleep(retry.max(asked_wait)).await;
                retry = LAST_RETRY.min(retry * 2);
            }
        });
        receiver
    }
}

impl<'w, L: Wire> Subscription<'w, L> {
    fn new(events: &Events, wire: L, wanted: &'w Wanted) -> Result<Self, String> {
        let place = events.held.enter(None).ok_or("too many subscriptions are in progress")?;
        let dialog = super::table::unguessable()
            .and_then(|call_id| Dialog::offering(&wanted.from, &wanted.uri, &place.tag, call_id));
        let dialog = dialog.ok_or("the URI cannot stand in a SIP request")?;
        Ok(Self { wire, wanted, place, dialog, in_flight: None })
    }

    fn ask(&mut self, expires: u32) -> Result<(), String> {
        let Wanted { event, accept, contact, targets, .. } = self.wanted;
        let request = self.dialog.request("SUBSCRIBE", |edits| {
            edits.append("Contact", format_args!("<{contact}>"));
            edits.append("Event", event);
            edits.append("Accept", accept);
            edits.append("Expires", expires);
        });
        let request = request.ok_or("the URI cannot stand in a SIP request")?;
        self.in_flight = Some(self.wire.clone().send(request, targets.clone()).boxed());
        Ok(())
    }

    /// A NOTIFY may come before the 2xx (§4.1.2.4). Safe to cancel.
    async fn hear(&mut self) -> Result<Heard, String> {
        let package = Params::split(&self.wanted.event).0;
        loop {
            tokio::select! {
                biased;
                Some(response) = OptionFuture::from(self.in_flight.as_mut()) => {
                    self.in_flight = None;
                    return response.map(Heard::Response).ok_or("SIP is too busy to send".into());
                }
                asked = self.place.inbox.recv() => {
                    let asked = asked.ok_or("the subscription has ended")?;
                    if !event(&asked.request).0.eq_ignore_ascii_case(package) {
                        asked.answer(489);
                    } else if let Err((status, cause)) = self.dialog.receive(&asked.request) {
                        asked.refuse(status, cause);
                    } else {
                        let notify = asked.request.clone();
                        asked.answer(200);
                        return Ok(Heard::Notify(notify));
                    }
                }
            }
        }
    }

    /// Refreshes at half time. `Ok` once nobody listens; otherwise why it ended.
    async fn keep(
        &mut self,
        latest: &watch::Sender<Result<Message, String>>,
        expires: &mut u32,
        asked_wait: &mut Duration,
    ) -> Result<(), String> {
        let time = |seconds: u32| Duration::from_secs(seconds.into());
        self.ask(*expires)?;
        let (mut refresh, mut notify_by) = (None, Some(Instant::now() + NOTIFY_TIME));
        loop {
            let may_refresh = self.in_flight.is_none() && notify_by.is_none();
            let heard = tokio::select! {
                heard = self.hear() => heard?,
                Some(()) = OptionFuture::from(notify_by.map(sleep_until)) => {
                    return Err("no NOTIFY came".into());
                }
                Some(()) = OptionFuture::from(refresh.map(sleep_until)), if may_refresh => {
                    self.ask(*expires)?;
                    (refresh, notify_by) = (None, Some(Instant::now() + NOTIFY_TIME));
                    continue;
                }
                () = latest.closed() => return self.leave().await,
            };
            let (granted, wait) = match &heard {
                Heard::Response(response) => (response.header("Expires"), None),
                Heard::Notify(notify) => {
                    (state(notify).1.get("expires"), state(notify).1.get("retry-after"))
                }
            };
            *asked_wait = time(wait.and_then(seconds).unwrap_or(0).min(MAX_ASKED_SECONDS));
            let granted = granted.and_then(seconds).unwrap_or(*expires).min(*expires);
            // Each NOTIFY tells the time left, and must not put the refresh off by doing so.
            let half_time = Instant::now() + FIRST_RETRY.max(time(granted) / 2);
            refresh = Some(refresh.map_or(half_time, |at: Instant| at.min(half_time)));
            match heard {
                Heard::Response(response) => {
                    let least = response.header("Min-Expires").and_then(seconds).unwrap_or(0);
                    *expires = least.min(MAX_ASKED_SECONDS).max(*expires);
                    accepted(&response)?;
                }
                Heard::Notify(notify) if is_last(&notify) => {
                    return Err("the notifier ended the subscription".into());
                }
                Heard::Notify(notify) => {
                    notify_by = None;
                    if has_state(&notify) {
                        let _ = latest.send(Ok(notify));
                    }
                }
            }
        }
    }

    /// Un-subscribes, and stays to answer the last NOTIFY.
    async fn leave(&mut self) -> Result<(), String> {
        if self.dialog.is_formed() && self.ask(0).is_ok() {
            let last = async {
                while let Ok(heard) = self.hear().await {
                    if matches!(heard, Heard::Notify(notify) if is_last(&notify)) {
                        break;
                    }
                }
            };
            let _ = timeout(NOTIFY_TIME, last).await;
        }
        Ok(())
    }
}

fn accepted(response: &Message) -> Result<(), String> {
    match response.status().unwrap_or_default() {
        200..300 => Ok(()),
        status @ 300..400 => Err(format!("the SUBSCRIBE got {status}; redirects are not followed")),
        status @ (408 | 500) => {
            Err(format!("the SUBSCRIBE got {status}: the server failed or was not reached"))
        }
        status => Err(format!("the SUBSCRIBE got {status}")),
    }
}

fn state(notify: &Message) -> (&str, Params<'_>) {
    Params::split(notify.header("Subscription-State").unwrap_or_default())
}

/// The body of a pending subscription may be made up (RFC 3856 §4).
fn has_state(notify: &Message) -> bool {
    !notify.body().is_empty() && !state(notify).0.trim().eq_ignore_ascii_case("pending")
}

fn is_last(notify: &Message) -> bool {
    state(notify).0.trim().eq_ignore_ascii_case("terminated")
}
