//! Moves a request from target to target.
//!
//! Targets are tried one at a time, but one that is merely slow is not given up until another
//! rings or answers. So the first target can still take a call that has moved on. If the one
//! that rings does not take an emergency call, the slow ones are tried once more.

use std::time::{Duration, Instant};

use super::Core;
use super::branch::Branch;
use super::context::{Context, Pending, Phase};
use super::hunt::{Hunt, Step, Way};
use super::interface::{Attempt, Dial, FlowFailure, Lookup, Outcome, Output, Style};
use super::keys::BranchId;
use super::outgoing::Outgoing;
use crate::flow::{Endpoint, Flow, MAX_DATAGRAM, Transport};
use crate::message::Message;
use crate::transaction::TRANSACTION_TIME;

/// How long an emergency call may ring or queue at its last target, from its last sign of life.
const LAST_RING: Duration = Duration::from_secs(30 * 60);

impl Context {
    pub(super) fn start(&mut self, core: &mut Core, mut hunt: Hunt) {
        if let Some(tie) = &mut self.tie {
            tie.begin(hunt.hook.take(), &mut hunt.request);
        }
        if let Some(pending) = &mut self.pending {
            pending.hunt = Some(hunt);
            self.advance(core);
        }
    }

    /// Takes steps until one has to be waited for.
    fn advance(&mut self, core: &mut Core) {
        while let Some(step) = self.hunt().and_then(Hunt::next_step) {
            match step.way.clone() {
                Way::Flow { flow, try_tcp } => {
                    let attempt = self.begin(core, step);
                    match self.send(core, attempt, &flow, try_tcp) {
                        Ok(()) => return,
                        Err(outcome) => self.note_failure(core, attempt, outcome),
                    }
                }
                Way::Nowhere(why) => {
                    let attempt = self.begin(core, step);
                    self.note_failure(core, attempt, Outcome::Unresolved(why));
                }
                Way::Hop(hop) => {
                    let Some(address) = hop.address() else {
                        let attempt = self.begin(core, step);
                        let more = self.hunt().is_some_and(|hunt| hunt.has_more());
                        let time = if more { core.settings.dns } else { TRANSACTION_TIME };
                        let lookup = Lookup { context: self.key, attempt };
                        core.out.push_back(Output::Resolve(lookup, hop));
                        return self.wait_for(Phase::Lookup { attempt }, Some(core.now + time));
                    };
                    let transport = hop.transport.unwrap_or(Transport::Udp);
                    let found = [Endpoint { transport, address }];
                    if let Some(hunt) = self.hunt() {
                        hunt.expand(step, &found, &core.settings.listeners);
                    }
                }
            }
        }
        match self.branches.iter().position(|branch| branch.is_open() && branch.ringing) {
            Some(position) => self.wait_on_branch(core, position),
            None if self.branches.iter().any(Branch::is_open) => self.wait_on_stragglers(core),
            None => self.give_up(core),
        }
    }

    /// Slow targets are the last hope, and get a transaction's time. Only an emergency caller
    /// is not kept for targets that never said a word: the phone may have another way.
    fn wait_on_stragglers(&mut self, core: &Core) {
        let emergency = self.hunt().is_some_and(|hunt| hunt.style == Style::Emergency);
        let hunt = self.pending.as_ref().and_then(|pending| pending.hunt.as_ref());
        let is_owed = |it: &Branch| hunt.is_some_and(|hunt| hunt.was_last_turn(it.attempt));
        let alive =
            self.branches.iter().any(|it| it.is_open() && (it.is_proceeding() || is_owed(it)));
        let time = if emergency && !alive { core.settings.silence } else { TRANSACTION_TIME };
        self.wait_for(Phase::Stragglers, Some(core.now + time));
    }

    fn begin(&mut self, core: &Core, step: Step) -> usize {
        let Some(Pending { arrived, hunt: Some(hunt), .. }) = self.pending.as_deref_mut() else {
            return 0;
        };
        let attempt = Attempt {
            target: step.target.clone(),
            flow: None,
            started: core.now.duration_since(*arrived),
            took: Duration::ZERO,
            outcome: Outcome::Silent,
            retry_after: None,
        };
        hunt.begin(step, attempt)
    }

    fn send(
        &mut self,
        core: &mut Core,
        attempt: usize,
        flow: &Flow,
        try_tcp: bool,
    ) -> Result<(), Outcome> {
        let Some(Pending { received, hunt: Some(hunt), .. }) = self.pending.as_deref_mut() else {
            return Ok(());
        };
        let position = self.branches.len();
        let outgoing = Outgoing {
            hunt,
            received,
            tie: self.tie.as_deref(),
            branch: BranchId { context: self.key, loop_mark: self.loop_mark, position },
            forwarded: received.via().is_some(),
        };
        let sent = outgoing.write(core, flow, try_tcp);
        if !sent.flow.transport.is_stream() && sent.bytes.len() > MAX_DATAGRAM {
            return Err(Outcome::Unreachable("the request is too large for UDP".into()));
        }
        if let Some(attempt) = hunt.attempts.get_mut(attempt) {
            attempt.flow = Some(sent.flow.clone());
        }
        let dial = match self.upstream {
            _ if sent.oversized => Dial::Briefly,
            None if received.is("SUBSCRIBE") => Dial::Sparingly,
            _ => Dial::Patiently,
        };
        core.transmit(&sent.flow, sent.bytes.clone(), dial);
        if received.is("ACK") {
            // Nothing is waited for any more, so the attempt does not count as withdrawn.
            self.wait_for(Phase::Stragglers, None);
            self.conclude(core, 200, None);
            return Ok(());
        }
        core.awaited.insert((sent.flow.remote, self.key));
        let host = hunt.step(attempt).and_then(|step| step.host);
        self.branches.push(Branch::new(core.now, sent, host, attempt, self.invite));
        self.wait_on_branch(core, position);
        Ok(())
    }

    /// Makes a branch the one being waited for.
    fn wait_on_branch(&mut self, core: &Core, position: usize) {
        let deadline = self.deadline_of(core, position);
        self.wait_for(Phase::Branch(position), deadline);
    }

    /// Until when a branch's progress deserves waiting for. `None` leaves it to timer B or F.
    fn deadline_of(&mut self, core: &Core, position: usize) -> Option<Instant> {
        let (more, style) = self.hunt().map(|hunt| (hunt.has_more(), hunt.style))?;
        let own_time = self.ring_time(position);
        let attempt = self.branches.get(position)?.attempt;
        let again = self.hunt()?.is_second_chance(attempt);
        let branch = self.branches.get(position)?;
        let emergency = style == Style::Emergency;
        let time = match (branch.is_proceeding(), branch.ringing && self.invite) {
            (false, _) => (more || again).then_some(core.settings.silence)?,
            (true, false) if emergency && more => core.settings.progress,
            (true, false) if again => TRANSACTION_TIME,
            (true, true) if emergency && !more => LAST_RING.max(core.settings.ring),
            (true, _) => own_time.unwrap_or(core.settings.ring),
        };
        Some(core.now + time)
    }

    fn ring_time(&mut self, position: usize) -> Option<Duration> {
        let attempt = self.branches.get(position)?.attempt;
        self.hunt()?.ring_time(attempt)
    }

    pub(super) fn resolved(
        &mut self,
        core: &mut Core,
        attempt: usize,
        found: Result<Vec<Endpoint>, String>,
    ) {
        if self.phase() != Some(Phase::Lookup { attempt }) {
            return;
        }
        match (found, self.hunt()) {
            (Ok(found), Some(hunt)) => {
                if let Some(step) = hunt.take_back() {
                    hunt.expand(step, &found, &core.settings.listeners);
                }
            }
            (found, _) => {
                let why = found.err().unwrap_or_default();
                self.note_failure(core, attempt, Outcome::Unresolved(why));
            }
        }
        self.advance(core);
    }

    pub(super) fn receive(&mut self, core: &mut Core, position: usize, response: Message) {
        let Some(branch) = self.branches.get_mut(position) else { return };
        let (was_open, was_proceeding) = (branch.is_open(), branch.is_proceeding());
        if !branch.receive(core, &response) {
            return;
        }
        let (attempt, status) = (branch.attempt, response.status().unwrap_or(500));
        let is_current = self.phase() == Some(Phase::Branch(position));
        match status {
            200..300 => {
                self.record(core.now, attempt, Outcome::Status(status));
                if self.invite || self.pending.is_some() {
                    self.pass_up(core, position, &response);
                }
            }
            300.. if self.phase() == Some(Phase::Cancellation) => {
                self.end_cancellation_if_quiet(core);
            }
            _ if !was_open => {}
            100 if is_current && !was_proceeding => self.wait_on_branch(core, position),
            100 if self.phase() == Some(Phase::Stragglers) && !was_proceeding => {
                self.wait_on_stragglers(core);
            }
            100 => {}
            ..200 => self.rings(core, position, &response),
            _ => {
                self.record(core.now, attempt, Outcome::Status(status));
                // A refusal that ends the hunt must wait for a branch that rings (§16.7 step 5).
                let is_premature = self.branches.iter().any(|it| it.is_open() && it.ringing);
                let Some(hunt) = self.hunt() else { return };
                if let Some(attempt) = hunt.attempts.get_mut(attempt).filter(|_| status == 503) {
                    let text = response.header("Retry-After").unwrap_or_default();
                    let seconds = text.split([' ', '\t', ';', '(']).next().unwrap_or_default();
                    attempt.retry_after = seconds.parse().ok().map(Duration::from_secs);
                }
                if is_current && !hunt.moves_on(status) && status != 503 {
                    if !is_premature {
                        return self.pass_up(core, position, &response);
                    }
                    hunt.stop();
                }
                hunt.learn(attempt);
                if status < 400 && hunt.style == Style::Emergency {
                    hunt.redirect(&response);
                }
                hunt.consider(status, Some((position, response)));
                self.branch_ended(core, position);
            }
        }
    }

    /// A provisional response other than 100 came on an open branch.
    fn rings(&mut self, core: &mut Core, position: usize, response: &Message) {
        let Some(branch) = self.branches.get_mut(position) else { return };
        let is_news = !std::mem::replace(&mut branch.ringing, true);
        if !is_news && self.phase() != Some(Phase::Branch(position)) {
            return self.pass_up(core, position, response);
        }
        // The target that was being tried instead gets its turn later, should this one fail.
        let displaced = self.awaited_attempt(Some(position));
        if let Some(Pending { hunt: Some(hunt), .. }) = self.pending.as_deref_mut() {
            displaced.and_then(|it| hunt.step(it)).into_iter().for_each(|it| hunt.try_next(it));
            let is_slow =
                |it: &&Branch| it.is_open() && !it.ringing && Some(it.attempt) != displaced;
            self.branches.iter().filter(is_slow).for_each(|slow| hunt.try_last(slow.attempt));
        }
        self.withdraw_others(core, Some(position), None);
        // A queue repeats its 182, which restarts timer C but not a target's own ring time.
        if is_news || self.ring_time(position).is_none() {
            self.wait_on_branch(core, position);
        }
        self.pass_up(core, position, response);
    }

    pub(super) fn flow_failed(&mut self, core: &mut Core, flow: &Flow, failure: &FlowFailure) {
        // Branches that start meanwhile are past the end of this range.
        for position in 0..self.branches.len() {
            if self.branches.get(position).is_some_and(|b| b.is_open() && b.flow == *flow) {
                self.branch_lost_flow(core, position, failure);
            }
        }
    }

    fn branch_lost_flow(&mut self, core: &mut Core, position: usize, failure: &FlowFailure) {
        let is_current = self.phase() == Some(Phase::Branch(position));
        let (Some(branch), Some(Pending { hunt: Some(hunt), .. })) =
            (self.branches.get_mut(position), self.pending.as_deref_mut())
        else {
            return;
        };
        if branch.is_proceeding() {
            // This request arrived, so a lost datagram was another's. After a lost connection,
            // the answer may still come over a new one, or the peer may have died.
            if branch.flow.transport.is_stream() {
                branch.ringing = false;
                let time = if hunt.has_more() { core.settings.silence } else { TRANSACTION_TIME };
                self.wait_at_most(is_current.then(|| core.now + time));
            }
            return;
        }
        let why = match failure {
            // The last target keeps its full time: it may be restarting.
            FlowFailure::Unreachable if !hunt.has_untried() && hunt.style == Style::Emergency => {
                return;
            }
            FlowFailure::Unreachable => "nothing listens there (ICMP)",
            FlowFailure::Closed => "the connection closed",
            FlowFailure::Unsent(why) => why,
        };
        // The request may have arrived all the same. If it starts to ring, it must be cancelled.
        branch.withdraw(core, None);
        branch.stop_sending();
        let (attempt, flow) = (branch.attempt, &branch.flow);
        if let Some(mut step) = hunt.step(attempt).filter(|_| is_current) {
            // An idle connection can close just as we use it; a fresh one deserves a try.
            let stale = *failure == FlowFailure::Closed && !step.retried && flow.dialled.is_some();
            if stale {
                step.retried = true;
                hunt.try_next(step);
            } else if let (true, Way::Flow { try_tcp, .. }) = (branch.oversized, &mut step.way) {
                *try_tcp = false;
                core.note_tcp_refused(flow.remote);
                hunt.try_next(step);
            }
        }
        self.note_failure(core, attempt, Outcome::Unreachable(why.into()));
        self.branch_ended(core, position);
    }

    /// Timer B or F fired.
    pub(super) fn branch_timed_out(&mut self, core: &mut Core, position: usize) {
        if self.phase() == Some(Phase::Branch(position)) {
            self.note_slow(core, position);
        }
        self.branch_ended(core, position);
    }

    pub(super) fn deadline_passed(&mut self, core: &mut Core) {
        match self.phase() {
            None => {}
            Some(Phase::Decision) => self.reply(core, 500),
            Some(Phase::Cancellation) => self.reply(core, 487),
            Some(Phase::Stragglers) => self.give_up(core),
            Some(Phase::Lookup { attempt }) => {
                self.resolved(core, attempt, Err("DNS did not answer in time".into()));
            }
            Some(Phase::Branch(position)) => {
                self.note_slow(core, position);
                let attempt = self.branches.get(position).map(|branch| branch.attempt);
                let again =
                    attempt.zip(self.hunt()).is_some_and(|(it, hunt)| hunt.is_second_chance(it));
                let is_hope = |(other, it): (usize, &Branch)| {
                    other != position && it.is_open() && (it.ringing || again)
                };
                let has_hope = self.branches.iter().enumerate().any(is_hope);
                match self.hunt() {
                    Some(hunt) if hunt.has_more() || has_hope => self.advance(core),
                    _ => self.give_up(core),
                }
            }
        }
    }

    fn branch_ended(&mut self, core: &mut Core, position: usize) {
        match self.phase() {
            Some(Phase::Branch(current)) if current == position => self.advance(core),
            Some(Phase::Stragglers) if self.hunt().is_some_and(|hunt| hunt.has_more()) => {
                self.advance(core);
            }
            Some(Phase::Stragglers) if !self.branches.iter().any(Branch::is_open) => {
                self.give_up(core);
            }
            // A slow target may have redirected, so that the one waited for is no longer the last.
            Some(Phase::Branch(current)) => {
                let deadline = self.deadline_of(core, current);
                self.wait_at_most(deadline);
            }
            Some(Phase::Lookup { .. }) if self.hunt().is_some_and(|hunt| hunt.has_more()) => {
                self.wait_at_most(Some(core.now + core.settings.dns));
            }
            _ => {}
        }
    }

    fn note_slow(&mut self, core: &Core, position: usize) {
        if let Some(branch) = self.branches.get(position) {
            let outcome =
                if branch.is_proceeding() { Outcome::Unanswered } else { Outcome::Silent };
            self.note_failure(core, branch.attempt, outcome);
        }
    }

    fn note_failure(&mut self, core: &Core, attempt: usize, outcome: Outcome) {
        let status = outcome.status();
        self.record(core.now, attempt, outcome);
        if let Some(hunt) = self.hunt() {
            hunt.learn(attempt);
            // What a PSAP has said tells the caller more than the same silence again.
            if !hunt.is_second_chance(attempt) {
                hunt.consider(status, None);
            }
        }
    }

    fn give_up(&mut self, core: &mut Core) {
        // No branch is current any more, so each keeps the outcome that it has.
        self.wait_for(Phase::Stragglers, None);
        match self.hunt().map(Hunt::take_best) {
            Some((_, Some((position, response)))) => self.pass_up(core, position, &response),
            Some((status, None)) => self.reply(core, status),
            None => {}
        }
    }
}
