//! One request from its arrival to the end of all its transactions: the response context of
//! RFC 3261 §16.7. How it moves from target to target is in `failover`.

use std::time::Instant;

use bytes::Bytes;
use smallvec::SmallVec;

use super::Core;
use super::branch::Branch;
use super::dialog::{Callee, Tie};
use super::hunt::Hunt;
use super::interface::{Dial, Event, Outcome, Report, RequestId};
use super::keys::Key;
use super::outgoing::frame;
use super::timers::Filed;
use crate::flow::Flow;
use crate::message::Message;
use crate::transaction::{ServerTransaction, TRANSACTION_TIME, earliest};

#[derive(Debug, Clone, Hash)]
pub(super) struct Context {
    pub(super) key: Key,
    pub(super) loop_mark: u32,
    pub(super) invite: bool,
    /// `None` for an ACK, and for a request that the application originated.
    pub(super) upstream: Option<Upstream>,
    /// All that is needed only until the final response.
    pub(super) pending: Option<Box<Pending>>,
    pub(super) branches: SmallVec<[Branch; 1]>,
    pub(super) tie: Option<Box<Tie>>,
    pub(super) filed: Option<Filed>,
}

#[derive(Debug, Clone, Hash)]
pub(super) struct Upstream {
    pub(super) transaction: ServerTransaction,
    pub(super) flow: Flow,
    pub(super) via_port: u16,
}

#[derive(Debug, Clone, Hash)]
pub(super) struct Pending {
    pub(super) received: Message,
    pub(super) arrived: Instant,
    /// Whether the application knows of the request and expects a report.
    pub(super) reported: bool,
    pub(super) may_forward: bool,
    pub(super) hunt: Option<Hunt>,
    pub(super) phase: Phase,
    pub(super) deadline: Option<Instant>,
}

/// What a request is waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Phase {
    Decision,
    Lookup {
        attempt: usize,
    },
    Branch(usize),
    /// Every target has been tried; one that was slow may yet answer.
    Stragglers,
    /// The sender cancelled; a branch's own final response may still cross.
    Cancellation,
}

impl Context {
    pub(super) fn new(
        core: &mut Core,
        key: Key,
        loop_mark: u32,
        request: Message,
        from: Option<Upstream>,
    ) -> Self {
        core.held_bytes += request.as_bytes().len();
        Self {
            key,
            loop_mark,
            invite: request.is("INVITE"),
            upstream: from,
            pending: Some(Box::new(Pending {
                received: request,
                arrived: core.now,
                reported: false,
                may_forward: true,
                hunt: None,
                phase: Phase::Decision,
                deadline: Some(core.now + TRANSACTION_TIME),
            })),
            branches: SmallVec::new(),
            tie: None,
            filed: None,
        }
    }

    pub(super) fn phase(&self) -> Option<Phase> {
        self.pending.as_ref().map(|pending| pending.phase)
    }

    pub(super) fn wait_for(&mut self, phase: Phase, deadline: Option<Instant>) {
        if let Some(pending) = &mut self.pending {
            (pending.phase, pending.deadline) = (phase, deadline);
        }
    }

    /// Makes the wait end at `time` at the latest.
    pub(super) fn wait_at_most(&mut self, time: Option<Instant>) {
        if let Some(pending) = &mut self.pending {
            pending.deadline = earliest(pending.deadline, time);
        }
    }

    pub(super) fn hunt(&mut self) -> Option<&mut Hunt> {
        self.pending.as_mut()?.hunt.as_mut()
    }

    /// Notes what came of an attempt.
    pub(super) fn record(&mut self, now: Instant, attempt: usize, outcome: Outcome) {
        let Some(Pending { arrived, hunt: Some(hunt), .. }) = self.pending.as_deref_mut() else {
            return;
        };
        if let Some(attempt) = hunt.attempts.get_mut(attempt) {
            attempt.took = now.duration_since(*arrived).saturating_sub(attempt.started);
            attempt.outcome = outcome;
        }
    }

    /// The request came again.
    pub(super) fn retransmitted(&mut self, core: &mut Core, flow: Flow) {
        let Some(upstream) = &mut self.upstream else { return };
        // A NAT may have given the sender a new port, or the sender opened a new connection.
        if flow.remote.ip() == upstream.flow.remote.ip()
            && flow.transport == upstream.flow.transport
        {
            upstream.flow = flow;
        }
        upstream.send(core, upstream.transaction.retransmitted());
    }

    /// Sends a response that the proxy itself writes.
    pub(super) fn reply(&mut self, core: &mut Core, status: u16) {
        let Some(pending) = &self.pending else { return };
        let reply = pending.received.reply(status);
        let reply = if status == 100 { reply } else { reply.tag(self.key.tag()) };
        self.respond(core, status, reply.into_bytes());
    }

    /// Sends a response upstream. A final one ends the request.
    pub(super) fn respond(&mut self, core: &mut Core, status: u16, response: Bytes) {
        let is_reported = self.pending.as_ref().is_some_and(|pending| pending.reported);
        let last = (status >= 200 && is_reported).then(|| response.clone());
        match &mut self.upstream {
            Some(upstream) => {
                let bytes = upstream.transaction.respond(core.now, status, response);
                upstream.send(core, bytes);
            }
            None if self.pending.as_ref().is_none_or(|pending| pending.reported) => {
                core.event(Event::Response(RequestId(self.key), Message::of_own(response)));
            }
            None => {}
        }
        if status >= 200 {
            self.conclude(core, status, last);
        }
    }

    /// Passes a branch's response upstream (§16.7 steps 3, 8 and 9).
    pub(super) fn pass_up(&mut self, core: &mut Core, position: usize, response: &Message) {
        // Some servers put only our Via in a failure, which then cannot travel on as it is.
        if self.upstream.is_some() && response.values("Via").nth(1).is_none() {
            return self.reply(core, response.status().unwrap_or(500));
        }
        let mut edits = response.edit();
        edits.remove_values("Via", |position, _| position == 0);
        frame(&mut edits);
        if let (Some(tie), Some(branch)) = (&mut self.tie, self.branches.get(position)) {
            let Branch { flow, host, token, .. } = branch;
            tie.answered(core, &mut edits, Callee { flow, host: host.as_ref(), token });
        }
        self.respond(core, response.status().unwrap_or(500), edits.into_bytes());
    }

    /// The sender cancelled (§16.10).
    pub(super) fn cancel(&mut self, core: &mut Core, reason: Option<&str>) {
        if matches!(self.phase(), None | Some(Phase::Cancellation)) {
            return;
        }
        self.withdraw_others(core, None, reason);
        self.wait_for(Phase::Cancellation, Some(core.now + core.settings.silence));
        self.end_cancellation_if_quiet(core);
    }

    pub(super) fn end_cancellation_if_quiet(&mut self, core: &mut Core) {
        if !self.branches.iter().any(Branch::is_proceeding) {
            self.reply(core, 487);
        }
    }

    /// The attempt that is being waited for, unless it is that of the branch at `except`.
    pub(super) fn awaited_attempt(&self, except: Option<usize>) -> Option<usize> {
        match self.phase()? {
            Phase::Lookup { attempt } => Some(attempt),
            Phase::Branch(current) if Some(current) != except => {
                self.branches.get(current).filter(|branch| branch.is_open()).map(|b| b.attempt)
            }
            _ => None,
        }
    }

    /// Gives up every branch but `kept`.
    pub(super) fn withdraw_others(
        &mut self,
        core: &mut Core,
        kept: Option<usize>,
        why: Option<&str>,
    ) {
        if let Some(attempt) = self.awaited_attempt(kept) {
            self.record(core.now, attempt, Outcome::Withdrawn);
        }
        for (position, branch) in self.branches.iter_mut().enumerate() {
            if Some(position) != kept {
                branch.withdraw(core, why);
            }
        }
    }

    pub(super) fn conclude(&mut self, core: &mut Core, status: u16, response: Option<Bytes>) {
        let answered = (200..300).contains(&status);
        let reason = answered.then_some(r#"SIP;cause=200;text="Call completed elsewhere""#);
        self.withdraw_others(core, None, reason);
        let Some(pending) = self.pending.take() else { return };
        core.held_bytes -= pending.received.as_bytes().len();
        for branch in &self.branches {
            core.awaited.remove(&(branch.flow.remote, self.key));
        }
        self.tie.iter_mut().for_each(|tie| tie.concluded(core, &pending.received, status));
        if !self.invite {
            self.tie = None;
        }
        if pending.reported {
            let cancelled = pending.phase == Phase::Cancellation;
            let attempts = pending.hunt.map(|hunt| hunt.attempts).unwrap_or_default();
            core.event(Event::Finished(
                RequestId(self.key),
                Report { status, cancelled, response: response.map(Message::of_own), attempts },
            ));
        }
    }

    pub(super) fn tick(&mut self, core: &mut Core) {
        if let Some(upstream) = &mut self.upstream {
            let bytes = upstream.transaction.tick(core.now);
            upstream.send(core, bytes);
        }
        for position in 0..self.branches.len() {
            if self.branches.get_mut(position).is_some_and(|branch| branch.tick(core)) {
                self.branch_timed_out(core, position);
            }
        }
        let Some(pending) = &mut self.pending else { return };
        if pending.deadline.take_if(|deadline| *deadline <= core.now).is_some() {
            self.deadline_passed(core);
        }
    }

    pub(super) fn wake(&self) -> Option<Instant> {
        let own = self.pending.as_ref().and_then(|pending| pending.deadline);
        let upstream = self.upstream.as_ref().and_then(|upstream| upstream.transaction.wake());
        self.branches.iter().map(Branch::wake).fold(earliest(own, upstream), earliest)
    }

    pub(super) fn is_unanswered(&self) -> bool {
        self.pending.is_some() && self.upstream.is_some()
    }

    pub(super) fn is_over(&self) -> bool {
        self.pending.is_none()
            && self.upstream.as_ref().is_none_or(|upstream| upstream.transaction.is_terminated())
            && self.branches.iter().all(Branch::is_over)
    }
}

impl Upstream {
    pub(super) fn send(&self, core: &mut Core, bytes: Option<Bytes>) {
        if let Some(bytes) = bytes {
            core.transmit(&self.flow, bytes, Dial::Back(self.via_port));
        }
    }
}
