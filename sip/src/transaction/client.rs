//! Client transactions (RFC 3261 §17.1, RFC 6026 §7.2).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Resend, T1, T2, TRANSACTION_TIME, earliest};
use crate::message::Message;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum State {
    /// Calling for an INVITE, Trying for other methods.
    Calling,
    Proceeding,
    Completed,
    Accepted,
    Terminated,
}

/// What a timer asks for.
#[derive(Debug)]
pub(crate) enum Expiry {
    Resend(Bytes),
    TimedOut,
}

#[derive(Debug, Clone, Hash)]
pub(crate) struct ClientTransaction {
    invite: bool,
    reliable: bool,
    state: State,
    /// The request while it is pending; then the ACK, if one is owed.
    sends: Option<Bytes>,
    resend: Option<Resend>,
    winding_down: bool,
    ends: Option<Instant>,
}

impl ClientTransaction {
    /// A transaction whose request has just been sent for the first time.
    pub(crate) fn new(now: Instant, invite: bool, reliable: bool, request: Bytes) -> Self {
        Self {
            invite,
            reliable,
            state: State::Calling,
            sends: Some(request),
            resend: (!reliable).then(|| Resend::first(now)),
            winding_down: false,
            ends: Some(now + TRANSACTION_TIME),
        }
    }

    /// Takes a response. Returns whether the proxy must see it, and an ACK to send.
    pub(crate) fn receive(&mut self, now: Instant, response: &Message) -> (bool, Option<Bytes>) {
        let status = response.status().unwrap_or_default();
        let accepts = self.invite && (200..300).contains(&status);
        if !self.is_pending() {
            let repeats_failure = self.state == State::Completed && status >= 300;
            let ack = self.sends.clone().filter(|_| repeats_failure);
            // A 2xx is passed up even after a failure: a fork downstream can send both.
            return (accepts, ack);
        }
        let linger = |time| if self.reliable { Duration::ZERO } else { time };
        match status {
            ..200 if self.invite => {
                if self.state == State::Calling {
                    // The proxy's timer C takes over from timer B.
                    (self.state, self.resend, self.ends) = (State::Proceeding, None, None);
                }
            }
            ..200 => {
                self.state = State::Proceeding;
                self.resend.iter_mut().for_each(|resend| resend.pause = T2);
            }
            _ if accepts => self.enter(State::Accepted, now, TRANSACTION_TIME),
            _ if self.invite => {
                let ack = self.request().map(|request| request.ack(response));
                self.enter(State::Completed, now, linger(TRANSACTION_TIME));
                self.sends.clone_from(&ack);
                return (true, ack);
            }
            // Timer K only absorbs repeats, and a response without a transaction is dropped anyway.
            _ => self.terminate(),
        }
        (true, None)
    }

    /// Runs the timers.
    pub(crate) fn tick(&mut self, now: Instant) -> Option<Expiry> {
        if self.ends.is_some_and(|ends| ends <= now) {
            let was_pending = self.is_pending();
            self.terminate();
            return was_pending.then_some(Expiry::TimedOut);
        }
        let longest = if self.invite { TRANSACTION_TIME } else { T2 };
        self.resend.as_mut()?.fires(now, longest).then_some(())?;
        self.limit_resending();
        self.sends.clone().map(Expiry::Resend)
    }

    /// Waits one transaction time at most for the end (§9.1).
    pub(crate) fn wind_down(&mut self, now: Instant) {
        if self.is_pending() {
            self.winding_down = true;
            self.limit_resending();
            self.ends.get_or_insert(now + TRANSACTION_TIME);
        }
    }

    /// An INVITE that is no longer wanted is still sent three times in all. It may be ringing with
    /// its 180 lost, and cannot be cancelled until one comes.
    fn limit_resending(&mut self) {
        if self.winding_down {
            self.resend.take_if(|resend| !self.invite || resend.pause > 2 * T1);
        }
    }

    pub(crate) fn stop_sending(&mut self) {
        self.resend = None;
    }

    fn terminate(&mut self) {
        (self.state, self.sends, self.resend, self.ends) = (State::Terminated, None, None, None);
    }

    /// The request, while no final response has come.
    pub(crate) fn request(&self) -> Option<Message> {
        self.sends.clone().filter(|_| self.is_pending()).map(Message::of_own)
    }

    pub(crate) fn is_pending(&self) -> bool {
        matches!(self.state, State::Calling | State::Proceeding)
    }

    pub(crate) fn is_proceeding(&self) -> bool {
        self.state == State::Proceeding
    }

    pub(crate) fn is_terminated(&self) -> bool {
        self.state == State::Terminated
    }

    pub(crate) fn wake(&self) -> Option<Instant> {
        earliest(self.ends, self.resend.map(|resend| resend.at))
    }

    fn enter(&mut self, state: State, now: Instant, lasts: Duration) {
        self.terminate();
        if !lasts.is_zero() {
            (self.state, self.ends) = (state, Some(now + lasts));
        }
    }
}
