//! One master at a time: when a shadow takes over, and when an active master gives way.

use crate::rodl::Rank;
use crate::time_base::TimeBase;
use crate::{Character, Fireworks, Instant, Ticks};

/// Characters that make no round put a takeover off by at most this many timeouts.
const PATIENCE: u64 = 8;
/// An active master gives way after this many disturbed periods in a row.
const DISTURBED_PERIODS: u8 = 3;
/// Each echo in a row that is missing doubles the timeout, up to this often.
pub(super) const DOUBLINGS: u8 = 6;

/// The multi-master timeouts in ticks (lecture chapter 8.5).
#[derive(Clone, Copy, Debug)]
pub(super) struct Timeouts {
    pub(super) rank: Rank,
    pub(super) takeover: u64,
    pub(super) step: u64,
    /// A deaf master's claims cost the others a character each, so they become ever rarer.
    pub(super) doublings: u8,
}

/// A shadow's watch on the bus.
#[derive(Clone, Debug)]
pub(super) struct Watch {
    character: Instant,
    round: Instant,
    /// It gave way, perhaps because its own transmitter is broken, so all the others go first.
    gave_way: bool,
}

impl Watch {
    pub(super) const fn new(now: Instant, gave_way: bool) -> Self {
        Self {
            character: now,
            round: now,
            gave_way,
        }
    }

    pub(super) const fn heard_character(&mut self, start: Instant) {
        self.character = start;
    }

    pub(super) const fn heard_round(&mut self, now: Instant) {
        (self.round, self.gave_way) = (now, false);
    }

    pub(super) const fn restart(&mut self, now: Instant) {
        (self.character, self.round) = (now, now);
    }

    pub(super) fn takeover(&self, timeouts: &Timeouts) -> Instant {
        let behind = if self.gave_way {
            u64::from(timeouts.rank.masters())
        } else {
            0
        };
        let timeout = (timeouts.takeover + behind * timeouts.step) << timeouts.doublings;
        let pause = (u64::from(timeouts.rank.place()) + behind + 1) * timeouts.step;
        let impatient =
            (self.round + Ticks::new(PATIENCE * timeout)).max(self.character + Ticks::new(pause));
        impatient.min(self.character + Ticks::new(timeout))
    }
}

/// The data byte by which the master of that rank is known.
pub(super) const fn signature(rank: Rank) -> u8 {
    0xA0 | rank.place()
}

/// Whether `character` is the signature of another master on the bus of the one with that rank.
pub(super) fn is_foreign_signature(character: Character, rank: Rank, base: &TimeBase) -> bool {
    let place = character.byte() ^ signature(Rank::new(0, rank.masters()));
    character.is_clean(base.data) && place < rank.masters() && place != rank.place()
}

/// A character that the master sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sent {
    pub(super) character: Character,
    pub(super) start: Instant,
    /// Whether it opens a round, as a fireworks or parameter byte.
    pub(super) opens: bool,
}

/// An active master's evidence of another one.
#[derive(Clone, Debug, Default)]
pub(super) struct Rivals {
    /// Enough for an echo that comes two slots late.
    sent: [Option<Sent>; 4],
    /// The last character that was no echo.
    foreign: Option<(Character, Instant)>,
    /// The latest disturbance in this period.
    pub(super) disturbed: Option<Instant>,
    /// How many periods in a row have had one, and the first one's.
    disturbed_periods: Option<(u8, Instant)>,
    /// By when it must have heard something, if it requires an echo and has sent since it last did.
    pub(super) echo_due: Option<Instant>,
    /// When the latest character started that had a framing error, or may be misread after one.
    pub(super) garbage: Option<Instant>,
}

impl Rivals {
    pub(super) const fn note(&mut self, sent: Sent) {
        let [a, b, c, _] = self.sent;
        self.sent = [Some(sent), a, b, c];
    }

    /// What the master itself sent within a bit cell of `start`.
    pub(super) fn own(&self, start: Instant, base: &TimeBase) -> Option<Sent> {
        let cell = u64::from(base.cell >> 8);
        self.sent
            .into_iter()
            .flatten()
            .find(|sent| sent.start.ticks().abs_diff(start.ticks()) <= cell)
    }

    /// Whether a character that starts at `start` lies across one of the master's own.
    pub(super) fn overlaps(&self, start: Instant, base: &TimeBase) -> bool {
        let length = 10 * u64::from(base.cell >> 8);
        let mut sent = self.sent.iter().flatten();
        sent.any(|sent| start.offset_from(sent.start).unsigned_abs() < length)
    }

    /// Takes a character that is no echo. Returns whether it and the one before open another
    /// master's round.
    pub(super) fn opens_round(
        &mut self,
        character: Character,
        start: Instant,
        base: &TimeBase,
    ) -> bool {
        // A UART that noise has thrown off starts at an edge inside the master's own character. From
        // there its sync round reads as sync bytes too.
        let length = 10 * i64::from(base.cell >> 8);
        let mut sent = self.sent.iter().flatten();
        if sent.any(|sent| (0..length).contains(&start.offset_from(sent.start))) {
            self.foreign = None;
            return false;
        }
        let Some((first, then)) = self.foreign.replace((character, start)) else {
            return false;
        };
        let apart = |gap: u32| start.since(then).get().abs_diff(gap.into()) <= base.window.into();
        if is_sync(first, base) {
            return is_sync(character, base) && apart(base.slot >> 8);
        }
        first.is_clean(base.fireworks)
            && Fireworks::from_byte(first.byte()).is_some()
            && character.is_clean(base.data)
            && apart(base.fireworks_gap)
    }

    /// Whether a character with a framing error started less than `slots` before `at`.
    pub(super) fn follows_garbage(&self, at: Instant, slots: u32, base: &TimeBase) -> bool {
        (self.garbage)
            .is_some_and(|garbage| at.since(garbage) < Ticks::from(slots * (base.slot >> 8)))
    }

    /// Ends a period. Returns whether the bus has been garbled for so long that another master may
    /// be the cause.
    pub(super) fn end_period(&mut self, base: &TimeBase) -> bool {
        let (before, Some(latest)) = (self.disturbed_periods.take(), self.disturbed.take()) else {
            return false;
        };
        let (count, first) = before.unwrap_or((0, latest));
        self.disturbed_periods = Some((count.saturating_add(1), first));
        // A burst garbles the character that it begins in, and up to two after its end. So one that
        // is shorter than a period can touch three.
        let burst = Ticks::from(base.period) + Ticks::from(3 * (base.slot >> 8));
        count >= DISTURBED_PERIODS - 1 && latest.since(first) > burst
    }
}

/// The sync byte. In the compact profile it has the fireworks' parity too, and only claims the bus.
pub(super) const fn sync_byte(base: &TimeBase) -> Character {
    Character::new(Character::SYNC.byte(), base.fireworks)
}

pub(super) fn is_sync(character: Character, base: &TimeBase) -> bool {
    character == sync_byte(base)
}
