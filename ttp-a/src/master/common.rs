//! What a master keeps whether it is active or a shadow.

use super::configurator::Configurator;
use super::firewall::Firewall;
use super::grid::Period;
use super::plan::{Job, Lengths};
use super::rivals::Timeouts;
use crate::data::ErrorCode;
use crate::diagnostic::{Failure, REQUEST, Reply, Request};
use crate::report::{Report, due};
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
    pub(super) dialogue: Buffers<REQUEST>,
    /// The parameter byte of the latest client-server round that it heard.
    pub(super) addressed: u8,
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
    /// When the latest periodic round that it heard as a shadow began.
    pub(super) last_round: Instant,
    /// When the next periodic round must have begun for the host's values to count as fresh.
    pub(super) overdue: Instant,
    /// When it first and last heard a character of unknown time, since the last that was in its place.
    pub(super) untimed: Option<(Instant, Instant)>,
    pub(super) request: Option<Request>,
    pub(super) host_is_next: bool,
    /// A round that it was too late for, a reply, the membership, and a stale slave or a lost echo.
    pub(super) notices: [Option<Action<'static>>; 4],
}

impl Common<'_> {
    pub(super) const fn has_rivals(&self) -> bool {
        self.timeouts.rank.masters() > 1
    }

    pub(super) const fn requires_echo(&self) -> bool {
        self.configurator.audit.attachment.echo_required()
    }

    /// How long `job` lasts, with the gap after it.
    pub(super) const fn length_of(&self, job: Job) -> Ticks {
        match job {
            Job::Periodic => self.round_length,
            Job::EchoTest => self.lengths.echo_test,
            Job::Sync => self.lengths.sync,
            Job::ClientServer(_) => self.lengths.client_server,
            Job::Empty => self.lengths.empty,
        }
    }

    /// Whether its driver has failed to time characters for so long that it must leave the bus to others.
    pub(super) fn cannot_time(&self) -> bool {
        let period = Ticks::from(self.config.base.period);
        self.has_rivals()
            && self
                .untimed
                .is_some_and(|(first, last)| last.since(first) >= period)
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
        self.firewall.repeats_round_bit = self.round_bit == fireworks.round_bit();
        self.round_bit = fireworks.round_bit();
        let [even, odd] = &mut self.parameter_starts;
        *if self.round_bit { odd } else { even } = Some(start);
    }

    pub(super) const fn missed(&mut self) {
        let [notice, ..] = &mut self.notices;
        *notice = Some(Action::Missed);
    }

    pub(super) const fn warn(&mut self, warning: Action<'static>) {
        let [.., notice] = &mut self.notices;
        *notice = Some(warning);
    }

    /// Takes the reply to the latest request on the bus.
    pub(super) fn audit(&mut self, result: Result<Record, Failure>) {
        let audit = &mut self.configurator.audit;
        match result.map(|record| audit.reply(record)) {
            Ok(Some(alias)) => self.warn(Action::Stale(alias)),
            Err(Failure::Lost(ErrorCode::NoMessage)) => audit.silence(),
            _ => {}
        }
    }

    /// As a shadow, takes the request or the reply that has just arrived in a client-server round.
    pub(super) fn overhear(&mut self, report: &Report) {
        let (audit, [bytes @ .., _]) = (&mut self.configurator.audit, self.dialogue.receiving);
        match report.heard() {
            Some((REQUEST, ErrorCode::NoError)) => {
                Request::decode(self.addressed, self.dialogue.receiving)
                    .into_iter()
                    .for_each(|request| audit.request(request));
            }
            Some((_, ErrorCode::NoError)) if let Some(request) = audit.request => {
                self.audit(request.decode_reply(bytes))
            }
            _ => {}
        }
    }

    /// The host and the configurator take turns, so that neither can starve the other.
    pub(super) fn next_request(&mut self) -> Option<Request> {
        let own = self
            .configurator
            .request(self.firewall.membership, self.firewall.taken_before);
        if self.host_is_next {
            self.request.or(own)
        } else {
            own.or(self.request)
        }
    }

    pub(super) fn finish_request(&mut self, request: Request, result: Result<Record, Failure>) {
        let reply = Reply { request, result };
        self.configurator.audit.request(request);
        self.audit(result);
        self.host_is_next = self.request != Some(request);
        let [_, notice, ..] = &mut self.notices;
        *notice = match self.request.take_if(|own| *own == request) {
            Some(_) => Some(Action::Reply(reply)),
            None => self.configurator.reply(reply),
        };
    }

    /// Checks the message that has just arrived against its type and its sender, and updates the message area.
    pub(super) fn present(&mut self, round: &mut Round) {
        let (table, received) = (self.config.table, &self.buffers.receiving);
        if let Some((position, ErrorCode::NoError)) = round.report.heard()
            && let Some(port) = Slot::at(table, position).map(Slot::port)
            && let Some(bytes) = received.get(..port.bytes())
        {
            round.report.outcome =
                self.firewall
                    .screen(port, bytes, self.configurator.audit.doubted());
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
            let [_, _, notice, _] = &mut self.notices;
            *notice = Some(Action::Membership(membership));
        }
    }
}
