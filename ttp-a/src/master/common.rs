//! What a master keeps whether it is active or a shadow.

use super::configurator::Configurator;
use super::firewall::Firewall;
use super::grid::Period;
use super::plan::Lengths;
use super::rivals::Timeouts;
use crate::data::ErrorCode;
use crate::diagnostic::{Failure, Reply, Request};
use crate::report::due;
use crate::rodl::{Record, Rodl, Slot, Timing};
use crate::round::{Buffers, Round, RoundConfig, SendAhead};
use crate::{Action, Actions, CommandError, Fireworks, Instant, RodlName, State, TickRate, Ticks};

/// What outlasts a change of role.
#[derive(Clone, Debug)]
pub(super) struct Common<'a> {
    pub(super) timing: Timing,
    pub(super) rate: TickRate,
    pub(super) config: RoundConfig<'a>,
    pub(super) lengths: Lengths,
    pub(super) timeouts: Timeouts,
    pub(super) period: Period,
    pub(super) ahead: SendAhead,
    pub(super) buffers: Buffers<256>,
    pub(super) firewall: Firewall<'a>,
    pub(super) configurator: Configurator<'a>,
    /// The RODL of the next periodic round, and how long that round is.
    pub(super) rodl: RodlName,
    pub(super) round_length: Ticks,
    pub(super) parameter: u8,
    pub(super) round_bit: bool,
    /// When the latest character started, as a stamp.
    pub(super) last_character: u32,
    /// For each round bit, when the parameter byte of the latest such round started.
    pub(super) parameter_starts: [Option<Instant>; 2],
    /// When the next periodic round must have begun for the host's values to count as fresh.
    pub(super) overdue: Instant,
    pub(super) request: Option<Request>,
    pub(super) host_is_next: bool,
    /// A round that it was too late for, a reply, and the membership.
    pub(super) notices: [Option<Action<'static>>; 3],
}

impl Common<'_> {
    pub(super) const fn has_rivals(&self) -> bool {
        self.timeouts.rank.masters() > 1
    }

    pub(super) fn select(&mut self, name: RodlName) -> Result<(), CommandError> {
        let rodl = Rodl::find(self.config.table, name.get()).ok_or(CommandError::UnknownRodl)?;
        self.round_length = self.rate.ticks(self.timing.round(rodl.slots.len() as u8));
        self.rodl = name;
        Ok(())
    }

    /// Notes a periodic round whose last opening byte started at `start`.
    pub(super) fn start_round(&mut self, fireworks: Fireworks, start: Instant) {
        let period = self.config.base.period;
        self.overdue = start + Ticks::from(period + period / 64 + (self.config.base.slot >> 7));
        self.round_bit = fireworks.round_bit();
        let [even, odd] = &mut self.parameter_starts;
        *if self.round_bit { odd } else { even } = Some(start);
    }

    pub(super) const fn missed(&mut self) {
        let [notice, _, _] = &mut self.notices;
        *notice = Some(Action::Missed);
    }

    /// The host and the configurator take turns, so that neither can starve the other.
    pub(super) fn next_request(&mut self) -> Option<Request> {
        let own = self.configurator.request(self.firewall.membership);
        if self.host_is_next {
            self.request.or(own)
        } else {
            own.or(self.request)
        }
    }

    pub(super) fn finish_request(&mut self, request: Request, result: Result<Record, Failure>) {
        let reply = Reply { request, result };
        self.host_is_next = self.request != Some(request);
        let [_, notice, _] = &mut self.notices;
        *notice = match self.request.take_if(|own| *own == request) {
            Some(_) => Some(Action::Reply(reply)),
            None => self.configurator.reply(reply),
        };
    }

    /// Checks the message that has just arrived against its type, and updates the message area.
    pub(super) fn present(&mut self, round: &mut Round) {
        let (table, received) = (self.config.table, &self.buffers.receiving);
        if let Some((position, ErrorCode::NoError)) = round.report.heard()
            && let Some(port) = Slot::at(table, position).map(Slot::port)
            && let Some(bytes) = received.get(..port.bytes())
            && self.firewall.breaks_code_space(port, bytes)
        {
            round.report.outcome = ErrorCode::CodeSpace;
        }
        let (base, stamp) = (&self.config.base, self.last_character);
        let mut messages = Actions::new(Instant::ZERO, State::Shadow, round, base, table, received);
        messages.due = due::SLOTS;
        for action in messages {
            match action {
                Action::Received { port, bytes } => self.firewall.present(port, Ok(bytes), stamp),
                Action::Failed { port, error } => self.firewall.present(port, Err(error), stamp),
                _ => {}
            }
        }
    }

    pub(super) fn end_round(&mut self) {
        if let Some(membership) = self.firewall.end_round() {
            let [_, _, notice] = &mut self.notices;
            *notice = Some(Action::Membership(membership));
        }
    }
}
