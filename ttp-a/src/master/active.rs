//! Running the bus.

use super::Common;
use super::grid::Grid;
use super::plan::{Job, Planner};
use super::rivals::{Rivals, Sent, is_foreign_signature, is_sync, signature, sync_byte};
use crate::action::{Report, due};
use crate::data::ErrorCode;
use crate::diagnostic::{Alias, Failure, REQUEST, Request, dialogue};
use crate::rodl::{Flags, Record, Rodl, RodlName, Slot};
use crate::round::{Buffers, HORIZON, Placed, Walker};
use crate::{Character, Fireworks, Instant, State, Ticks};

static DIALOGUE: [Record; 17] = dialogue(true);

/// The slots that a master fills in every round.
const OWN_SLOTS: Flags = Flags::SEND.and(Flags::MASTER);

/// The master must go back to listening.
pub(super) struct GiveWay;

#[derive(Clone, Debug)]
pub(super) struct Active {
    job: Job,
    start: Instant,
    /// From the job's start to the earliest next one.
    length: Ticks,
    /// How many of the job's fireworks, parameter and sync bytes have gone out.
    sent: u8,
    in_slots: bool,
    fireworks: Fireworks,
    walker: Walker,
    dialogue: Buffers<REQUEST>,
    grid: Grid,
    planner: Planner,
    rivals: Rivals,
    /// Periodic rounds since the last signature.
    unsigned: u8,
    /// When the signature slot of the latest periodic round starts.
    signature_slot: Instant,
    /// Whether it has begun its first periodic round. Until then it only claims the bus.
    pub(super) established: bool,
    pub(super) deadline: Instant,
}

impl Active {
    /// Claims the bus with a sync round, and then leaves the ranks above it time to be heard. So of
    /// two masters that start together, one gives way even if neither hears its own echo.
    pub(super) fn claim(now: Instant, common: &Common<'_>) -> Self {
        let (cadence, rank) = (&common.cadence, common.timeouts.rank);
        let mut walker = cadence.walker();
        (walker.send_window, walker.ahead, walker.filler) =
            (cadence.latency, common.ahead, signature(rank));
        let start = now + Ticks::from(walker.lead());
        let pause = Ticks::from(3 * u32::from(rank.place()) * walker.slot_ticks());
        Self {
            job: Job::Sync,
            start,
            length: common.lengths.sync,
            sent: 0,
            in_slots: false,
            fireworks: Fireworks::client_server(false),
            walker,
            dialogue: Buffers::new(),
            grid: Grid::starting(start + common.lengths.sync + pause),
            planner: Planner {
                refreshed: start,
                sync_age: 0,
            },
            rivals: Rivals::default(),
            unsigned: 0,
            signature_slot: Instant::MAX,
            established: false,
            deadline: now,
        }
    }

    /// Takes a character from the bus.
    pub(super) fn character(
        &mut self,
        character: Character,
        start: Instant,
        common: &mut Common<'_>,
        report: &mut Report,
    ) -> Result<(), GiveWay> {
        let cadence = common.cadence;
        let mut rival = !self.established || is_sync(character, &cadence);
        if let Some(sent) = self.rivals.own(start, &cadence) {
            if sent.character == character {
                return Ok(());
            }
            self.rivals.disturbed = true;
            // Whatever the slaves made of that, it was not this round.
            if sent.opens && sent.start >= self.start {
                self.abandon(start, common, report);
            }
        } else {
            let opens_round = self.rivals.opens_round(character, start, &cadence);
            let signed = is_foreign_signature(character, common.timeouts.rank, &cadence);
            match self.place(start, common, report) {
                Placed::InSlot(slot, _) => {
                    rival = signed && slot.is(Flags::SIGNATURE);
                    if cadence.compact && !character.has_framing_error() {
                        self.walker.restart(start.ticks() as u32);
                    }
                    match self.job {
                        Job::Periodic => {
                            self.walker
                                .accept(slot, character, &mut common.buffers, report);
                        }
                        _ => self
                            .walker
                            .accept(slot, character, &mut self.dialogue, report),
                    }
                }
                placed => {
                    // A rival that is less than a character behind is deaf to this master, as this one is to
                    // its fireworks. Only its signature shows.
                    let behind = start.offset_from(self.signature_slot);
                    rival |= signed && (0..self.walker.slot_ticks().into()).contains(&behind);
                    // A slave that is merely late is no reason to change masters.
                    self.rivals.disturbed |= !character.is_clean(cadence.data);
                    if matches!(placed, Placed::Astray) {
                        self.walker.abort(report);
                    }
                }
            }
            rival |= opens_round;
        }
        if rival && common.has_rivals() {
            Err(GiveWay)
        } else {
            Ok(())
        }
    }

    fn place(&mut self, start: Instant, common: &mut Common<'_>, report: &mut Report) -> Placed {
        let near = start.offset_from(self.start).unsigned_abs() < HORIZON.into();
        match self.job {
            _ if !self.in_slots => Placed::Beyond,
            _ if !near => Placed::Astray,
            Job::Periodic => self.walker.place(
                start.ticks() as u32,
                common.table,
                &mut common.buffers,
                report,
            ),
            _ => self
                .walker
                .place(start.ticks() as u32, &DIALOGUE, &mut self.dialogue, report),
        }
    }

    /// Does what is due at `now`, and sets the deadline.
    pub(super) fn catch_up(
        &mut self,
        now: Instant,
        common: &mut Common<'_>,
        report: &mut Report,
    ) -> Result<(), GiveWay> {
        // After so long a pause a shadow may have taken over.
        if common.has_rivals() && now.since(self.deadline) > Ticks::from(common.cadence.period) {
            report.due |= due::MISSED;
            return Err(GiveWay);
        }
        if now == Instant::MAX {
            return Err(GiveWay);
        }
        self.deadline = loop {
            let wake = if self.in_slots {
                self.slots(now, common, report)
            } else {
                self.opening(now, common, report)?
            };
            if let Some(wake) = wake {
                break wake;
            }
        };
        Ok(())
    }

    /// Ends the round under way, if any, as a control error does.
    pub(super) fn leave(&mut self, common: &mut Common<'_>, report: &mut Report) {
        if self.in_slots {
            self.walker.abort(report);
            self.end_slots(common, report);
        }
    }

    fn abandon(&mut self, now: Instant, common: &mut Common<'_>, report: &mut Report) {
        if self.in_slots {
            self.walker.abort(report);
        } else if self.sent > 0 {
            report.due |= due::CONTROL_ERROR;
            self.plan(now, common, report);
        }
    }

    /// Sends the job's fireworks, parameter or sync byte if it is time. Otherwise says when it is.
    fn opening(
        &mut self,
        now: Instant,
        common: &mut Common<'_>,
        report: &mut Report,
    ) -> Result<Option<Instant>, GiveWay> {
        let cadence = common.cadence;
        let (offset, count) = match self.job {
            Job::Sync => ((u32::from(self.sent) * cadence.slot + 0x80) >> 8, 3),
            _ => (
                u32::from(self.sent) * cadence.fireworks_gap,
                if cadence.compact { 1 } else { 2 },
            ),
        };
        let at = self.start + Ticks::from(offset);
        let wake = at - Ticks::from(self.walker.lead());
        if now < wake {
            return Ok(Some(wake));
        }
        if now.since(at) > Ticks::from(cadence.latency) {
            report.due |= due::MISSED;
            // A claim that nobody could hear is none.
            if !self.established && common.has_rivals() {
                return Err(GiveWay);
            }
            self.plan(now, common, report);
            return Ok(None);
        }
        if self.sent == 0 {
            self.open(common, report)?;
        }
        let parameter = match self.job {
            Job::ClientServer(request) => request.alias.get(),
            Job::Periodic if !cadence.compact => common.parameter,
            _ => Alias::NOBODY.get(),
        };
        let character = match (self.job, self.sent) {
            (Job::Sync, _) => sync_byte(&cadence),
            (_, 0) => Character::new(self.fireworks.byte(), cadence.fireworks),
            _ => Character::new(parameter, cadence.data),
        };
        let start = at.max(now);
        report.send(character, at.offset_from(now) as i32, cadence.latency);
        self.rivals.note(Sent {
            character,
            start,
            opens: self.job != Job::Sync,
        });
        self.sent += 1;
        if self.sent == count {
            self.begin_slots(at, start, parameter, common, report);
            if !self.in_slots {
                self.plan(now, common, report);
            }
        }
        Ok(None)
    }

    /// Settles what the job is, just before its first character.
    fn open(&mut self, common: &mut Common<'_>, report: &mut Report) -> Result<(), GiveWay> {
        self.fireworks = Fireworks::client_server(common.round_bit);
        match self.job {
            Job::Sync => self.planner.sync_age = 0,
            Job::ClientServer(_) | Job::Empty => self.planner.refreshed = self.start,
            Job::Periodic => {
                if self.rivals.end_period() && common.has_rivals() {
                    return Err(GiveWay);
                }
                if !core::mem::replace(&mut self.established, true) {
                    report.state(State::Master);
                }
                // The bit counts only once the round has started, as it does for the slaves.
                self.fireworks = Fireworks::periodic(common.rodl, !common.round_bit);
                self.length = common.round_length;
                self.planner.refreshed = self.start + self.length;
                self.planner.sync_age = self.planner.sync_age.saturating_add(1);
            }
        }
        Ok(())
    }

    /// `at` is when the job's last opening byte is due, and `start` when it does start.
    fn begin_slots(
        &mut self,
        at: Instant,
        start: Instant,
        parameter: u8,
        common: &mut Common<'_>,
        report: &mut Report,
    ) {
        let cadence = &common.cadence;
        let first = if cadence.compact {
            (start.ticks() as u32).wrapping_add(cadence.fireworks_gap)
        } else {
            (at.ticks() as u32).wrapping_add((cadence.slot + 0x80) >> 8)
        };
        let mut sends = OWN_SLOTS;
        let rodl = match self.job {
            Job::Sync | Job::Empty => None,
            Job::ClientServer(request) => {
                self.dialogue.outgoing = request.encode();
                Rodl::find(&DIALOGUE, RodlName::CLIENT_SERVER)
            }
            Job::Periodic => {
                // Each rank signs at a rate of its own. Two masters in perfect step send the same
                // bytes at the same times, but one of them will hear the other sign.
                self.unsigned += 1;
                if self.unsigned >= common.timeouts.rank.place() + 2 {
                    (self.unsigned, sends) = (0, sends.and(Flags::SIGNATURE));
                }
                common.firewall.fetch(&mut common.buffers.outgoing);
                common.start_round(self.fireworks, at);
                report.started(self.fireworks.byte(), parameter);
                Rodl::find(common.table, self.fireworks.byte() >> 1)
            }
        };
        if let Some(rodl) = rodl {
            let last = rodl.slots.last().map(|record| Slot::from_record(*record));
            if last.is_some_and(|slot| slot.is(Flags::SIGNATURE)) {
                let before = ((rodl.slots.len() as u64 - 1) * u64::from(common.cadence.slot)) >> 8;
                self.signature_slot =
                    at + Ticks::new(u64::from(first.wrapping_sub(at.ticks() as u32)) + before);
            }
            self.walker.begin(rodl, first, sends, Flags::RECEIVE);
            self.in_slots = true;
        }
    }

    fn slots(
        &mut self,
        now: Instant,
        common: &mut Common<'_>,
        report: &mut Report,
    ) -> Option<Instant> {
        let (clock, had_sent) = (now.ticks() as u32, report.has(due::SEND));
        if now.offset_from(self.start).unsigned_abs() >= HORIZON.into() {
            self.walker.abort(report);
        }
        let wake = match self.job {
            Job::Periodic => self
                .walker
                .run(clock, common.table, &mut common.buffers, report),
            _ => self
                .walker
                .run(clock, &DIALOGUE, &mut self.dialogue, report),
        };
        if report.has(due::SEND) && !had_sent {
            let start = now.offset_by(report.send_in.max(0).into());
            self.rivals.note(Sent {
                character: report.character,
                start,
                opens: false,
            });
        }
        if wake.is_none() {
            self.end_slots(common, report);
            self.plan(now, common, report);
        } else if self.job != Job::Periodic {
            report.due &= !due::SLOTS;
        }
        wake.map(|wake| now + Ticks::from(wake.wrapping_sub(clock)))
    }

    fn end_slots(&mut self, common: &mut Common<'_>, report: &mut Report) {
        self.in_slots = false;
        let Job::ClientServer(request) = self.job else {
            report.due |= due::ENDED;
            return;
        };
        let [reply @ .., _] = self.dialogue.receiving;
        let result = match report
            .heard
            .take()
            .map_or(report.lost, |(_, outcome)| outcome)
        {
            ErrorCode::NoError => request.decode_reply(reply),
            error => Err(Failure::Lost(error)),
        };
        // The slots of a client-server round are none of the host's business.
        report.due &= !(due::SLOTS | due::CONTROL_ERROR);
        report.lost = ErrorCode::NoMessage;
        common.finish_request(request, result);
    }

    /// Chooses the next job.
    fn plan(&mut self, now: Instant, common: &mut Common<'_>, report: &mut Report) {
        if self.job == Job::Periodic {
            self.grid.advance(&common.period);
        }
        if self
            .grid
            .skip_to(now - Ticks::from(common.cadence.latency), &common.period)
        {
            report.due |= due::MISSED;
        }
        let free = (self.start + self.length).max(now + Ticks::from(self.walker.lead() + 1));
        let lengths = common.lengths;
        (self.job, self.start) = if self.established && !common.cadence.compact {
            let request: Option<Request> = common.next_request();
            self.planner.next(free, self.grid.next, request, &lengths)
        } else {
            (Job::Periodic, self.grid.next)
        };
        self.sent = 0;
        self.length = match self.job {
            Job::Periodic => common.round_length,
            Job::Sync => lengths.sync,
            Job::ClientServer(_) => lengths.client_server,
            Job::Empty => lengths.empty,
        };
    }
}
