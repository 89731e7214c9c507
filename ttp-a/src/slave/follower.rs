//! Following a master's rounds: the protocol state machine of the slave paper.
//!
//! Slaves of both kinds and shadow masters are built on it.

use super::config::Cadence;
use super::local_time::Reference;
use super::rate::Slip;
use super::stage::{Before, Phase, Stage};
use super::startup::is_plausible;
use crate::action::{Report, due};
use crate::data::{ErrorCode, TimeStamp};
use crate::rodl::{Flags, Record, Rodl, RodlName, Slot};
use crate::round::{Buffers, HORIZON, Placed, Walker, after};
use crate::uart::{BitCell, Level};
use crate::{Character, Event, Fireworks, Instant, State};

/// The RODLs to follow, and which of their slots the node sends and receives in.
#[derive(Clone, Copy)]
pub(crate) struct Duty<'a> {
    pub(crate) table: &'a [Record],
    pub(crate) sends: Flags,
    pub(crate) receives: Flags,
}

#[derive(Clone, Debug)]
pub(crate) struct Follower {
    /// `Instant::MAX` for none.
    deadline: Instant,
    pub(crate) walker: Walker,

    /// When the wait of `Settling` ends, or else when the slave stops being synchronised.
    expiry: u32,
    /// Between rounds: the start of the latest character or slot, or the latest falling edge.
    last: u32,
    /// In the compact profile, its start is that of the latest trusted round.
    reference: Reference,
    stage: Stage,
    fireworks: u8,
    synchronised: bool,
    before: Before,
    /// Whether the host is told of the round under way.
    announced: bool,
}

impl Follower {
    pub(crate) const fn new(cadence: &Cadence) -> Self {
        Self {
            deadline: Instant::MAX,
            walker: cadence.walker(),

            expiry: 0,
            last: 1 << 31,

            reference: Reference::NONE,

            stage: Stage::at_power_up(cadence),
            fireworks: 0,
            synchronised: false,
            before: Before::Character,
            announced: false,
        }
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Instant> {
        (self.deadline != Instant::MAX).then_some(self.deadline)
    }

    #[inline]
    pub(crate) const fn state(&self) -> State {
        if self.synchronised {
            State::Synchronised
        } else {
            State::Unsynchronised
        }
    }

    #[inline]
    pub(crate) const fn wants_edges(&self) -> bool {
        matches!(self.stage, Stage::Locking(_) | Stage::Settling)
    }

    #[inline]
    pub(crate) const fn bit_cell(&self, cadence: &Cadence) -> BitCell {
        BitCell::from_256ths(if cadence.rc {
            self.walker.slot >> 4
        } else {
            cadence.cell
        })
    }

    pub(crate) const fn awaits_alias(&self) -> bool {
        matches!(self.stage, Stage::Parameter) && self.fireworks >> 1 == RodlName::CLIENT_SERVER
    }

    pub(crate) const fn in_client_server_round(&self) -> bool {
        matches!(self.stage, Stage::Slots(_)) && self.fireworks >> 1 == RodlName::CLIENT_SERVER
    }

    pub(crate) fn phase(&self, table: &[Record]) -> Phase {
        match self.stage {
            Stage::Locking(startup) => match startup.periods() {
                None => Phase::StartSynchronisation,
                Some(0..2) => Phase::CaptureTime,
                Some(_) => Phase::ProcessSyncByte,
            },
            Stage::Settling => Phase::ProcessSyncByte,
            Stage::Fireworks => Phase::ProcessFireworks,
            Stage::Parameter => Phase::ProcessParameter,
            Stage::Slots(_) => match self.walker.current(table) {
                Some(slot) if self.walker.takes_part(slot) => Phase::TransmitData,
                _ => Phase::DataSlot,
            },
        }
    }

    pub(crate) fn time_stamp(&self, at: Instant) -> Result<TimeStamp, ErrorCode> {
        if self.deadline.offset_from(at).unsigned_abs() >= 1 << 31 {
            return Err(ErrorCode::Time);
        }
        self.reference
            .time_stamp(at.ticks() as u32, self.walker.slot)
    }

    /// Takes one event, and returns the deadline.
    #[inline]
    pub(crate) fn handle<const N: usize>(
        &mut self,
        now: Instant,
        event: Event,
        cadence: &Cadence,
        duty: Duty<'_>,
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) -> Option<Instant> {
        let clock = now.ticks() as u32;
        match now.ticks().checked_sub(self.deadline.ticks()) {
            None if matches!(event, Event::Timer) => return self.deadline(),
            Some(late) if late > u64::from(HORIZON) => {
                self.oversleep(cadence, clock, report);
                return None;
            }
            _ => {}
        }
        // An event from the future happened now, and one from beyond the horizon is forgotten.
        let recent = match event {
            Event::Character { start: at, .. } | Event::Edge { at, .. } => {
                match now.ticks().checked_sub(at.ticks()) {
                    Some(age) => (age < u64::from(HORIZON)).then_some(at.ticks() as u32),
                    None => Some(clock),
                }
            }
            Event::Timer => None,
        };
        match (event, recent, self.wants_edges()) {
            (Event::Character { character, .. }, Some(start), false) => {
                self.character(character, start, cadence, duty, buffers, report);
            }
            (Event::Edge { level, .. }, Some(at), true) => self.edge(level, at, cadence),
            _ => {}
        }
        let wake = self.catch_up(clock, cadence, duty.table, buffers, report);
        let deadline =
            wake.and_then(|wake| now.ticks().checked_add(wake.wrapping_sub(clock).into()));
        let deadline = deadline.map(Instant::from_ticks);
        self.deadline = deadline.unwrap_or(Instant::MAX);
        deadline
    }

    /// Does what is due at `clock`, and returns when to wake next.
    #[inline]
    fn catch_up<const N: usize>(
        &mut self,
        clock: u32,
        cadence: &Cadence,
        table: &[Record],
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) -> Option<u32> {
        if matches!(self.stage, Stage::Slots(_)) {
            match self.walker.run(clock, table, buffers, report) {
                Some(wake) => return Some(wake),
                None => self.end_round(cadence, report),
            }
        }
        if matches!(self.stage, Stage::Settling) && after(clock, self.expiry) >= 0 {
            self.stage = Stage::Fireworks;
            self.last = self.expiry.wrapping_sub(self.walker.slot >> 7);
            self.expiry = self.expiry.wrapping_add(cadence.hold);
            self.announce_cell(report);
            self.set_synchronised(true, report);
        }
        if self.synchronised && after(clock, self.expiry) >= 0 {
            self.lose_master(cadence, report);
        }
        (self.synchronised || matches!(self.stage, Stage::Settling)).then_some(self.expiry)
    }

    fn edge(&mut self, level: Level, at: u32, cadence: &Cadence) {
        if let Stage::Locking(startup) = &mut self.stage {
            let elapsed = at.wrapping_sub(self.last);
            if level == Level::Low {
                self.last = at;
            }
            let Some(slot) = startup.edge(level, elapsed, cadence.slot) else {
                return;
            };
            self.stage = Stage::Settling;
            self.set_slot(slot);
        }
        // The pattern is never high for eight cells.
        self.expiry = at.wrapping_add(self.walker.slot >> 9);
    }

    #[inline]
    fn character<const N: usize>(
        &mut self,
        character: Character,
        start: u32,
        cadence: &Cadence,
        duty: Duty<'_>,
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) {
        if matches!(self.stage, Stage::Slots(_)) {
            match self.walker.place(start, duty.table, buffers, report) {
                Placed::Past => return,
                Placed::InSlot(slot, _)
                    if slot.is(self.walker.vital) && character.has_framing_error() =>
                {
                    self.walker.abort(report);
                }
                Placed::InSlot(slot, offset) => {
                    self.before = Before::of(character);
                    if !character.has_framing_error() {
                        self.resynchronise(slot, start, offset, cadence, report);
                    }
                    return self.walker.accept(slot, character, buffers, report);
                }
                Placed::Astray => {
                    self.walker.abort(report);
                    self.walker.restart(start);
                }
                Placed::Beyond => {}
            }
            // The character may be the true fireworks, if the round was a false one.
            self.end_round(cadence, report);
        }
        self.between_rounds(character, start, cadence, duty, report);
    }

    /// Looks for the start of a round: a fireworks byte by its parity and by the gaps around it.
    fn between_rounds(
        &mut self,
        character: Character,
        start: u32,
        cadence: &Cadence,
        duty: Duty<'_>,
        report: &mut Report,
    ) {
        let gap = start.wrapping_sub(self.last);
        if self.walker.is_past(gap as i32) {
            return;
        }
        self.last = start;
        if matches!(self.stage, Stage::Parameter) {
            self.stage = Stage::Fireworks;
            if character.is_clean(cadence.data) && self.measure(gap, cadence, report) {
                return self.parameter(character.byte(), start, cadence, duty, report);
            }
        }
        let before = core::mem::replace(&mut self.before, Before::of(character));
        if !character.is_clean(cadence.fireworks)
            || Fireworks::from_byte(character.byte()).is_none()
        {
            return;
        }
        self.fireworks = character.byte();
        let slot = self.walker.slot_ticks();
        if cadence.compact {
            // With no parameter byte to confirm it, a data byte with one flipped bit looks just
            // like this. So a node that is not sure follows one whole round without taking part.
            let off_grid = after(start, self.reference.start.wrapping_add(cadence.period));
            let on_grid = self.synchronised && off_grid.unsigned_abs() <= slot >> 2;
            let trusted = !report.has(due::ENDED)
                && match before {
                    Before::CleanRound => true,
                    Before::Character => on_grid,
                    Before::Garbage => on_grid && gap > 3 * slot,
                };
            if trusted {
                self.reference.start = start;
                self.set_synchronised(true, report);
            }
            self.begin(
                start.wrapping_add(cadence.fireworks_gap),
                0,
                trusted,
                duty,
                report,
            );
        } else if gap >= slot + (slot >> 1) - (slot >> 4) {
            // Rounds are over 5/3 slot apart; no two characters of one round are over 4/3.
            self.stage = Stage::Parameter;
        }
    }

    /// Checks the synchronisation interval, and takes an RC slave's rate from it (network paper
    /// 4.2). If it is within 4 %, the UART was near enough to have read the fireworks right.
    #[inline]
    fn measure(&mut self, interval: u32, cadence: &Cadence, report: &mut Report) -> bool {
        // The interval is 4/3 slot, so a slot is 192/256 of it.
        let (slot, expected) = (interval.wrapping_mul(192), self.walker.slot);
        if interval >= 1 << 24 || slot.abs_diff(expected) > (expected >> 5) + (expected >> 7) {
            return false;
        }
        if cadence.rc {
            self.retune(slot, cadence, report);
        }
        true
    }

    #[inline]
    fn parameter(
        &mut self,
        parameter: u8,
        start: u32,
        cadence: &Cadence,
        duty: Duty<'_>,
        report: &mut Report,
    ) {
        self.expiry = start.wrapping_add(cadence.hold);
        self.set_synchronised(true, report);

        let periodic = self.fireworks >> 1 != RodlName::CLIENT_SERVER;
        if periodic {
            self.reference = Reference {
                start,
                slots: 0,
                round_bit: Some(self.fireworks & 1 != 0),
            };
        }
        let first = start.wrapping_add((self.walker.slot + 0x80) >> 8);
        self.begin(first, parameter, true, duty, report);
    }

    fn begin(
        &mut self,
        first: u32,
        parameter: u8,
        trusted: bool,
        duty: Duty<'_>,
        report: &mut Report,
    ) {
        let Some(rodl) = Rodl::find(duty.table, self.fireworks >> 1) else {
            return;
        };
        self.stage = Stage::Slots(Slip::NONE);
        self.announced = trusted && rodl.name != RodlName::CLIENT_SERVER;
        if self.announced {
            report.started(self.fireworks, parameter);
        }
        let part = |flags| if trusted { flags } else { Flags::NONE };
        self.walker
            .begin(rodl, first, part(duty.sends), part(duty.receives));
    }

    /// Takes the slot grid from a master byte (network paper 4.1), or in the compact profile from
    /// any byte (lecture chapter 8.5, "Time-outs").
    #[inline]
    fn resynchronise(
        &mut self,
        slot: Slot,
        start: u32,
        offset: i32,
        cadence: &Cadence,
        report: &mut Report,
    ) {
        if cadence.compact {
            self.walker.restart(start);
        } else if slot.is(Flags::MASTER) {
            self.walker.restart(start);
            let slots = self.walker.closed.wrapping_add(1);
            if self.announced {
                (self.reference.start, self.reference.slots) = (start, slots);
            }
            if cadence.rc
                && let Stage::Slots(slip) = &mut self.stage
                && let Some(correction) = slip.add(offset, slots)
            {
                self.retune(
                    self.walker.slot.wrapping_add_signed(correction),
                    cadence,
                    report,
                );
            }
        }
    }

    #[inline(never)]
    fn retune(&mut self, slot: u32, cadence: &Cadence, report: &mut Report) {
        if is_plausible(slot, cadence.slot) {
            self.set_slot(slot);
            self.announce_cell(report);
        }
    }

    /// Two bit cells for the receive window, and half of one for the send window.
    #[inline]
    fn set_slot(&mut self, slot: u32) {
        (
            self.walker.slot,
            self.walker.window,
            self.walker.send_window,
        ) = (slot, slot >> 11, slot >> 13);
    }

    #[inline]
    fn announce_cell(&self, report: &mut Report) {
        report.due |= due::RETUNE;
        report.cell = BitCell::from_256ths(self.walker.slot >> 4);
    }

    fn end_round(&mut self, cadence: &Cadence, report: &mut Report) {
        self.stage = Stage::Fireworks;
        self.last = self.walker.start.wrapping_sub(self.walker.slot_ticks());
        if self.before == Before::Character && !report.has(due::CONTROL_ERROR) {
            self.before = Before::CleanRound;
        }
        if self.announced {
            report.due |= due::ENDED;
            self.expiry = self.last.wrapping_add(cadence.hold);
        } else {
            report.due &= !due::CONTROL_ERROR;
        }
    }

    #[inline(never)]
    fn set_synchronised(&mut self, synchronised: bool, report: &mut Report) {
        if self.synchronised != synchronised {
            self.synchronised = synchronised;
            report.state(self.state());
        }
    }

    /// Goes back to where it was at power-up.
    #[inline(never)]
    fn lose_master(&mut self, cadence: &Cadence, report: &mut Report) {
        self.set_synchronised(false, report);
        self.stage = Stage::at_power_up(cadence);
        (self.reference, self.before) = (Reference::NONE, Before::Character);
    }

    /// The call is so late that no time it holds means anything.
    #[cold]
    fn oversleep(&mut self, cadence: &Cadence, clock: u32, report: &mut Report) {
        self.leave_round(cadence, report);
        self.lose_master(cadence, report);
        (self.deadline, self.last) = (Instant::MAX, clock);
    }

    /// Ends any round under way with a control error.
    pub(crate) fn leave_round(&mut self, cadence: &Cadence, report: &mut Report) {
        if matches!(self.stage, Stage::Slots(_)) {
            self.walker.abort(report);
            self.end_round(cadence, report);
        }
    }
}
