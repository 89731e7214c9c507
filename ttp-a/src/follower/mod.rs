//! Following a master's rounds: the protocol state machine of the slave paper.
//!
//! Slaves of both kinds and shadow masters are built on it. What depends on the profile and the
//! oscillator is in three sets of [`Rules`].

mod compact;
mod local_time;
mod meter;
mod rc;
mod stage;
mod standard;

pub use stage::Phase;

use crate::clock::{HORIZON, after, is_end_of_time, later, narrow};
use crate::data::{ErrorCode, TimeStamp};
use crate::node::Call;
use crate::report::due;
use crate::rodl::{CLIENT_SERVER, Flags, Rodl};
use crate::round::{Buffers, Placed, Round, RoundConfig, SendAhead};
use crate::time_base::TimeBase;
use crate::uart::Level;
use crate::{Actions, Character, Event, Heard, Instant, State};
use local_time::Reference;
use meter::Meter;
use stage::{Before, Stage};

/// What a character is worth if its time is not known.
const GARBAGE: Character = Character::BREAK;

/// The high bits of a deadline while no call has had any. A node is silent at that time.
const NO_EPOCH: u32 = u32::MAX;

/// How a node finds the rounds and keeps their time. Where the Rust compiler chooses the rules, the
/// linker leaves the others out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    /// Takes the character at `round.start`, which came that many ticks after the one before.
    between_rounds: fn(&mut Follower, &RoundConfig<'_>, &Character, u32),
    /// Takes a character that started at that time, in the current slot's window.
    in_slot: fn(&mut Follower, &TimeBase, &Character, u32),
    /// Takes an edge at that time, while the node wants them.
    edge: fn(&mut Follower, &TimeBase, Level, u32),
    /// Acts on `expiry`, which has come.
    expire: fn(&mut Follower, &TimeBase),
}

impl Rules {
    pub(crate) const fn of(base: &TimeBase) -> Self {
        if base.rc {
            Self::RC
        } else if base.compact {
            Self::COMPACT
        } else {
            Self::STANDARD
        }
    }
}

/// All that stays the same while a node follows its rounds.
#[derive(Clone, Copy, Debug)]
#[repr(C)] // As for `Round`.
pub(crate) struct FollowerConfig<'a> {
    pub(crate) round: RoundConfig<'a>,
    pub(crate) rules: Rules,
}

/// A reference to a [`FollowerConfig`], or a type that stands for a constant one.
pub(crate) trait Setting: Copy {
    fn round(&self) -> &RoundConfig<'_>;
    fn rules(&self) -> Rules;
}

impl Setting for &FollowerConfig<'_> {
    #[inline(always)]
    fn round(&self) -> &RoundConfig<'_> {
        &self.round
    }

    #[inline(always)]
    fn rules(&self) -> Rules {
        self.rules
    }
}

#[derive(Clone, Debug)]
#[repr(C)] // As for `Round`.
pub(crate) struct Follower {
    stage: Stage,
    synchronised: bool,
    meter: Meter,
    before: Before,
    /// How many slots were closed when the latest character had filled its own; 0 if it filled none.
    filled: u8,
    /// In the compact profile, its start is that of the latest trusted round.
    reference: Reference,
    pub(crate) round: Round,
    /// When the wait of `Settling` ends, or else when the slave stops being synchronised.
    expiry: u32,
    /// The deadline, if it has one, and that one's high 32 bits.
    wake: u32,
    epoch: u32,
}

impl Follower {
    #[inline]
    pub(crate) const fn new(base: &TimeBase) -> Self {
        Self {
            stage: Stage::at_power_up(base),
            synchronised: false,
            meter: Meter::new(),
            before: Before::Character,
            filled: 0,
            reference: Reference::new(),
            round: Round::new(base),
            expiry: 0,
            wake: 0,
            epoch: NO_EPOCH,
        }
    }

    #[inline(always)]
    pub(crate) fn deadline(&self) -> Option<Instant> {
        let wake = self.narrow_deadline()?;
        Some(Instant::from_ticks(
            u64::from(self.epoch) << 32 | u64::from(wake),
        ))
    }

    #[inline]
    pub(crate) fn narrow_deadline(&self) -> Option<u32> {
        (self.synchronised || matches!(self.stage, Stage::Settling | Stage::Slots))
            .then_some(self.wake)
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
        matches!(
            self.stage,
            Stage::Listening | Stage::Locking | Stage::Settling
        )
    }

    #[inline]
    const fn in_round(&self) -> bool {
        matches!(self.stage, Stage::Slots)
    }

    /// The name in the latest fireworks byte.
    #[inline]
    const fn rodl_name(&self) -> u8 {
        self.round.report.fireworks >> 1
    }

    pub(crate) const fn awaits_alias(&self) -> bool {
        matches!(self.stage, Stage::Parameter) && self.rodl_name() == CLIENT_SERVER
    }

    pub(crate) const fn in_client_server_round(&self) -> bool {
        self.in_round() && self.rodl_name() == CLIENT_SERVER
    }

    pub(crate) fn phase(&self) -> Phase {
        match self.stage {
            Stage::Listening => Phase::StartSynchronisation,
            Stage::Locking if self.meter.periods() < 2 => Phase::CaptureTime,
            Stage::Locking | Stage::Settling => Phase::ProcessSyncByte,
            Stage::Fireworks => Phase::ProcessFireworks,
            Stage::Parameter => Phase::ProcessParameter,
            Stage::Slots if self.round.takes_part() => Phase::TransmitData,
            Stage::Slots => Phase::DataSlot,
        }
    }

    pub(crate) fn time_stamp(&self, base: &TimeBase, at: Instant) -> Result<TimeStamp, ErrorCode> {
        let is_far = |deadline: Instant| deadline.offset_from(at).unsigned_abs() >= 1 << 31;
        if self.epoch != NO_EPOCH && self.deadline().is_none_or(is_far) {
            return Err(ErrorCode::Time);
        }
        // The next round ends local time even if the slave misses it: one round later the round bit
        // would name another round. An RC slave's count of slots may be a few per cent off.
        let slots = base.period.checked_div(base.slot >> 8).unwrap_or(0);
        let stamp = self.reference.time_stamp(narrow(at), self.round.slot)?;
        (u32::from(stamp.slot()) <= slots + (slots >> 4))
            .then_some(stamp)
            .ok_or(ErrorCode::Time)
    }

    /// The actions of the latest call, which came at `now`.
    #[inline(always)]
    pub(crate) const fn actions<'a>(
        &'a self,
        config: &'a RoundConfig<'_>,
        received: &'a [u8],
        now: Instant,
    ) -> Actions<'a> {
        Actions::new(
            now,
            self.state(),
            &self.round,
            &config.base,
            config.table,
            received,
        )
    }

    /// The compact profile has no room to send ahead.
    #[inline]
    pub(crate) const fn set_ahead(&mut self, base: &TimeBase, ahead: SendAhead) {
        if !base.compact {
            self.round.ahead = ahead;
        }
    }

    /// Takes one event. What came of it is in the round's report.
    #[inline(always)]
    pub(crate) fn handle<const N: usize>(
        &mut self,
        config: impl Setting,
        buffers: &mut Buffers<N>,
        call: Call<'_>,
    ) {
        self.round.report.clear();
        match call {
            Call::Wide(now, event) => self.take_wide(config, buffers, now, event),
            Call::Narrow(now, heard) => self.take(config, buffers, now, heard),
        }
    }

    /// All that 64 bits add is to know a call that is far too early or too late.
    #[inline]
    fn take_wide<const N: usize>(
        &mut self,
        config: impl Setting,
        buffers: &mut Buffers<N>,
        now: Instant,
        event: &Event,
    ) {
        let (deadline, heard) = (self.deadline().unwrap_or(Instant::MAX), event.narrowed(now));
        if heard.is_none() && now < deadline {
            return;
        }
        let (base, clock) = (&config.round().base, narrow(now));
        if now.since(deadline).get() >= HORIZON.into() || is_end_of_time(now) {
            // No time that it holds means anything.
            self.leave_round(base);
            self.lose_master(base);
            self.round.start = clock;
        } else {
            self.take(config, buffers, clock, heard);
            self.epoch = (later(now, self.wake.wrapping_sub(clock)).ticks() >> 32) as u32;
        }
    }

    #[inline]
    fn take<const N: usize>(
        &mut self,
        config: impl Setting,
        buffers: &mut Buffers<N>,
        now: u32,
        heard: Option<Heard>,
    ) {
        let has_moved = match (heard, self.wants_edges()) {
            (Some(heard @ (Heard::Character(..) | Heard::Untimed)), false) => {
                let (character, start) = if let Heard::Character(character, start) = heard {
                    (character, start)
                } else {
                    // It counts as a batch of one, which leaves the character before it alone.
                    (self.filled, self.meter.latest) = (0, now);
                    (GARBAGE, now)
                };
                self.character(config, buffers, &character, start)
            }
            (Some(Heard::Edge(level, at)), true) => {
                (config.rules().edge)(self, &config.round().base, level, at);
                true
            }
            _ => false,
        };
        if has_moved || after(now, self.wake) >= 0 {
            self.catch_up(config, buffers, now);
        }
    }

    #[inline(never)]
    fn character<const N: usize>(
        &mut self,
        config: impl Setting,
        buffers: &mut Buffers<N>,
        mut character: &Character,
        start: u32,
    ) -> bool {
        let apart = after(start, self.meter.latest);
        self.meter.latest = start;
        let filled = core::mem::take(&mut self.filled);
        let is_batch = self.round.is_batch(&config.round().base, apart);
        if is_batch {
            self.round.void(filled);
            character = &GARBAGE;
        }
        let is_new = self.place(config, buffers, character, start, is_batch);
        // Noise counts even where it looks like the node's own echo.
        if is_new || character.has_framing_error() {
            self.before = Before::of(*character);
        }
        is_new
    }

    /// Puts a character in its slot, or between rounds. Returns `false` if its slot is closed.
    #[inline]
    fn place<const N: usize>(
        &mut self,
        config: impl Setting,
        buffers: &mut Buffers<N>,
        character: &Character,
        start: u32,
        is_batch: bool,
    ) -> bool {
        if self.in_round() {
            let follows_garbage = self.before == Before::Garbage;
            match (self.round).place(config.round(), buffers, start, follows_garbage) {
                Placed::Past => return false,
                Placed::InSlot
                    if character.has_framing_error() && self.round.is(config.round().vital) =>
                {
                    self.round.abort();
                }
                Placed::InSlot => {
                    (config.rules().in_slot)(self, &config.round().base, character, start);
                    self.round.accept(config.round(), buffers, character);
                    if self.round.report.announced {
                        self.filled = self.round.closed;
                    }
                    return true;
                }
                Placed::Astray => {
                    self.round.abort();
                    self.round.restart(start);
                }
                Placed::Beyond => {}
            }
            // The character may be the true fireworks, if the round was a false one.
            self.end_round(&config.round().base);
        } else if !is_batch && self.round.is_past(after(start, self.round.start)) {
            return false;
        }
        let gap = start.wrapping_sub(self.round.start);
        self.round.start = start;
        (config.rules().between_rounds)(self, config.round(), character, gap);
        true
    }

    /// Does what is due at `clock`, and sets the deadline.
    #[inline(never)]
    fn catch_up<const N: usize>(
        &mut self,
        config: impl Setting,
        buffers: &mut Buffers<N>,
        clock: u32,
    ) {
        if self.in_round() {
            match self.round.run(config.round(), buffers, clock) {
                Some(wake) => return self.wake = wake,
                None => self.end_round(&config.round().base),
            }
        }
        while self.waits() && after(self.expiry, clock) <= 0 {
            (config.rules().expire)(self, &config.round().base);
        }
        self.wake = self.expiry;
    }

    /// Whether `expiry` is in force.
    #[inline]
    const fn waits(&self) -> bool {
        self.synchronised || matches!(self.stage, Stage::Settling)
    }

    /// Starts on the round of the latest fireworks, whose first slot starts at `first`. Unless it
    /// is `trusted`, the node only keeps count of its slots.
    #[inline]
    fn begin(&mut self, config: &RoundConfig<'_>, first: u32, parameter: u8, trusted: bool) {
        let Some(rodl) = Rodl::find(config.table, self.rodl_name()) else {
            return;
        };
        let announced = trusted && rodl.name != CLIENT_SERVER;
        (self.stage, self.round.report.announced) = (Stage::Slots, announced);
        if announced {
            self.round.report.started(parameter);
        }
        let part = if trusted {
            (config.sends, config.receives)
        } else {
            (Flags::NONE, Flags::NONE)
        };
        self.round.begin(config.table, rodl.position, first, part);
    }

    #[inline(never)]
    fn end_round(&mut self, base: &TimeBase) {
        let round = &mut self.round;
        round.start = round.start.wrapping_sub(round.slot_ticks());
        if self.before == Before::Character && !round.report.has(due::CONTROL_ERROR) {
            self.before = Before::CleanRound;
        }
        if round.report.announced {
            round.report.due |= due::ENDED;
            self.expiry = round.start.wrapping_add(base.hold);
        } else {
            round.report.due &= !due::CONTROL_ERROR;
        }
        self.stage = Stage::Fireworks;
    }

    /// Ends any round under way with a control error.
    pub(crate) fn leave_round(&mut self, base: &TimeBase) {
        if self.in_round() {
            self.round.abort();
            self.end_round(base);
        }
    }

    #[inline]
    const fn set_synchronised(&mut self, synchronised: bool) {
        if self.synchronised != synchronised {
            self.synchronised = synchronised;
            self.round.report.due |= due::STATE;
        }
    }

    /// Goes back to where it was at power-up.
    #[inline(never)]
    fn lose_master(&mut self, base: &TimeBase) {
        self.set_synchronised(false);
        self.stage = Stage::at_power_up(base);
        (self.reference.round_bit, self.before) = (None, Before::Character);
    }
}
