//! What a controller does before and after each slot (AS6003 9.2.6, Figs. 21, 31 and 32).

use ttp_core::Instant;
use ttp_frame::{CState, Channel, Flag, Mode, ModeRequest};

use super::{Exit, Node};
use crate::acknowledgement::Acknowledgement;
use crate::clique::Statistics;
use crate::outbox::Kind;
use crate::status::Verdict;
use crate::tdma::Tdma;
use crate::transmission::{Outgoing, send_window};
use crate::{FrameStatus, ProtocolError, State, membership, modes, role};

impl<'m> Node<'m> {
    /// The pre-send phase (9.2.6.1).
    #[inline]
    pub(super) fn pre_send(&mut self, tdma: &mut Tdma<'m>, now: Instant) -> Result<(), Exit> {
        if tdma.begin_slot(&self.medl)? {
            self.variables.free_shot = false;
            self.outbox.mode_entered(tdma.c_state.mode);
        }
        let at_home = self
            .role
            .has_clique_check(self.medl.parameters(), tdma.entry);
        if at_home {
            self.detect_cliques(tdma)?;
            self.change_role();
        }
        if let Some(flag) = self.role.sender_in(tdma.entry) {
            match self.acquire_slot(tdma, flag, now) {
                Some(request) => {
                    self.outbox.enter(State::Active);
                    tdma.c_state.membership = tdma.c_state.membership.with(flag);
                    self.send(tdma, tdma.c_state, request);
                    return Ok(());
                }
                None => self.outbox.enter(State::Passive),
            }
        } else if at_home {
            self.show_life(tdma.c_state.mode);
        }
        let acknowledgement = self.variables.acknowledgement;
        self.scenarios = acknowledgement.scenarios(&tdma.c_state, tdma.entry.sender());
        Ok(())
    }

    fn detect_cliques(&mut self, tdma: &mut Tdma<'m>) -> Result<(), Exit> {
        let variables = &mut self.variables;
        variables
            .acknowledgement
            .expire(&mut tdma.c_state.membership, &mut variables.statistics);
        let silent = variables.statistics.failed == 0 && !variables.forestalled;
        match variables.statistics.check() {
            Err(ProtocolError::Blackout) if silent && self.outbox.state() == State::ColdStart => {
                Err(Exit::Unanswered)
            }
            verdict => Ok(verdict?),
        }
    }

    /// The next clique check may come in less than a round, so it starts as after integration.
    fn change_role(&mut self) {
        if self.role.current != self.role.requested {
            self.role.current = self.role.requested;
            self.variables.statistics = Statistics::INTEGRATED;
            self.outbox.role(self.role.current);
            self.outbox.enter(State::Passive);
        }
    }

    /// Whether the node sends in its slot, and if so with which mode change request (Fig. 21).
    fn acquire_slot(&mut self, tdma: &Tdma<'m>, flag: Flag, now: Instant) -> Option<ModeRequest> {
        let free_shot =
            core::mem::take(&mut self.variables.free_shot) && tdma.c_state.mode == Mode::STARTUP;
        if !(self.check_life_sign() || free_shot) {
            return None;
        }
        let parameters = self.medl.parameters();
        if self.outbox.state() == State::Passive {
            // In the round of a cold start no shadow can have taken the role yet.
            let vacant = free_shot || role::may_acquire(parameters, &tdma.c_state, flag);
            if self.variables.integration_count < parameters.min_integration_count || !vacant {
                return None;
            }
        }
        // The window that closes first is that of the channel with the shorter send delay.
        let [zero, one] = parameters.send_delay;
        let first = if zero.get() <= one.get() {
            Channel::Zero
        } else {
            Channel::One
        };
        if now > tdma.action_time && now > send_window(&self.medl, tdma.action_time, first).1 {
            self.outbox.post(Kind::SEND_MISSED);
            return None;
        }
        let request =
            core::mem::take(&mut self.mode_request).request(&self.medl, tdma.c_state.mode);
        let permitted =
            request.filter(|request| modes::is_permitted(&self.medl, tdma.entry, *request));
        if permitted.is_none() {
            self.outbox.mode_violation();
        }
        permitted
    }

    /// A sent frame is correct unless the driver says otherwise (9.2.6.3).
    #[inline(never)]
    pub(super) fn send(&mut self, tdma: &mut Tdma<'m>, c_state: CState, request: ModeRequest) {
        self.variables.sending = true;
        let verdict = |connected| {
            if connected {
                Verdict::correct(request)
            } else {
                Verdict::default()
            }
        };
        let [zero, one] = self.medl.parameters().channels;
        tdma.frames = [verdict(zero), verdict(one)];
        self.outbox.send(Outgoing {
            c_state,
            request,
            entry: tdma.entry,
            action_time: tdma.action_time,
        });
    }

    /// The life-sign is renewed in the sending slot (8.5). A node that has none renews it once a
    /// round, and one that has none in this mode once a cluster cycle.
    #[inline(never)]
    fn show_life(&mut self, mode: Mode) {
        self.variables.unchecked += u16::from(self.medl.parameters().slots_per_round);
        let cycle = self.role.current.and(self.medl.mode(mode));
        if cycle.is_none_or(|cycle| self.variables.unchecked >= cycle.round_slots()) {
            self.check_life_sign();
        }
    }

    /// Checks the host's life-sign, resets it and renews the controller's (8.5).
    #[inline(never)]
    pub(super) fn check_life_sign(&mut self) -> bool {
        let alive = self.life_signs.check();
        self.variables.unchecked = 0;
        self.outbox.life_sign(self.life_signs.controller);
        alive
    }

    /// The post-receive phase (9.2.6.3).
    #[inline]
    pub(super) fn post_receive(&mut self, tdma: &mut Tdma<'m>) -> Result<(), Exit> {
        let slot = tdma.verdict(&self.medl);
        let sent = core::mem::take(&mut self.variables.sending);
        let acknowledged = if sent {
            self.after_sending(tdma, slot)
        } else {
            self.after_receiving(tdma, slot)
        };
        let synchronised = tdma.end_slot(&self.medl, slot, self.ratio);
        self.report_slot(tdma, slot.status, sent);
        // A schedule without clique checks must not let a late call run on for ever.
        if self.outbox.overrun() > 3 * u16::from(self.medl.parameters().slots_per_round) {
            return Err(ProtocolError::Blackout.into());
        }
        Ok(acknowledged.and(synchronised)?)
    }

    #[inline(never)]
    pub(super) fn report_slot(&mut self, tdma: &Tdma<'m>, status: FrameStatus, sent: bool) {
        self.outbox.slot(tdma.report(status, sent));
    }

    fn after_sending(&mut self, tdma: &mut Tdma<'m>, slot: Verdict) -> Result<(), ProtocolError> {
        match tdma.entry.sender() {
            Some(a) if slot.status == FrameStatus::Correct => {
                self.variables.statistics.agree();
                self.variables.acknowledgement = Acknowledgement::FirstSuccessor { a };
                Ok(())
            }
            // The node knows what its successors would tell it.
            sender => {
                tdma.c_state.membership =
                    membership::vote(tdma.c_state.membership, sender, slot.status);
                self.lose_membership()
            }
        }
    }

    #[inline]
    fn after_receiving(&mut self, tdma: &mut Tdma<'m>, slot: Verdict) -> Result<(), ProtocolError> {
        let (variables, threshold) = (
            &mut self.variables,
            self.medl.parameters().min_integration_count,
        );
        if slot.status == FrameStatus::Correct && variables.integration_count < threshold {
            variables.integration_count += 1;
            if variables.integration_count == threshold {
                self.outbox.post(Kind::INTEGRATED);
            }
        }
        let membership = &mut tdma.c_state.membership;
        match variables.acknowledgement.update(
            tdma.entry.sender(),
            slot,
            membership,
            &mut variables.statistics,
        ) {
            None => {}
            Some(true) => {
                variables.acknowledgement_failures = 0;
                self.outbox.post(Kind::ACKNOWLEDGED);
            }
            Some(false) => return self.lose_membership(),
        }
        Ok(())
    }

    /// Transition 8, or with too many failures in a row transition 4 (8.3.3).
    fn lose_membership(&mut self) -> Result<(), ProtocolError> {
        let failures = &mut self.variables.acknowledgement_failures;
        *failures = failures.saturating_add(1);
        self.outbox.post(Kind::NOT_ACKNOWLEDGED);
        if *failures >= self.medl.parameters().max_acknowledgement_failures {
            return Err(ProtocolError::Acknowledgement);
        }
        if self.outbox.state() == State::Active {
            self.outbox.enter(State::Passive);
        }
        Ok(())
    }
}
