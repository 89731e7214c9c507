//! From edges to characters.

use super::{BitCell, Level};
use crate::clock::{after, narrow};
use crate::{Character, Instant, Ticks};

/// The cells of a character.
const CELLS: u8 = 11;

/// Reads characters from the times of the line's edges.
///
/// It takes each bit from the middle of its cell, but needs no timer for that: an edge settles all
/// the bits before it. A low pulse that is over by the middle of the start bit is no character. One
/// shorter than half a cell inside a character is noise, and is reported as a framing error. So is a
/// stop bit that short.
#[derive(Clone, Debug)]
pub struct Receiver {
    sampler: Sampler,
    /// All of the sampler's `start`.
    start: Instant,
}

impl Default for Receiver {
    fn default() -> Self {
        Self::new()
    }
}

impl Receiver {
    /// A receiver that waits for a start bit.
    pub const fn new() -> Self {
        Self {
            sampler: Sampler::new(),
            start: Instant::ZERO,
        }
    }

    /// Takes an edge. `cell` is the length of a bit for a character that starts here. Returns the
    /// character before, with its start, if [`timer`](Self::timer) has not yet fetched it.
    #[inline]
    pub fn edge(
        &mut self,
        level: Level,
        at: Instant,
        cell: BitCell,
    ) -> Option<(Character, Instant)> {
        let finished = self.timer(at).or_else(|| {
            let character = self.sampler.sample_to_edge(level, narrow(at))?;
            Some((character, self.start))
        });
        if self.sampler.starts(level) {
            self.sampler.begin(narrow(at), cell);
            self.start = at;
        }
        finished
    }

    /// While a character is under way, the middle of its stop bit. An edge less than half a cell
    /// before that puts it off, so ask again after each.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        let length = self.sampler.length()?;
        Some(self.start + Ticks::from(length))
    }

    /// Returns the character and its start once the deadline has come.
    #[inline]
    pub fn timer(&mut self, now: Instant) -> Option<(Character, Instant)> {
        (self.deadline()? <= now).then(|| (self.sampler.finish(), self.start))
    }
}

/// A [`Receiver`] in [narrow](crate::clock) times.
#[derive(Clone, Debug)]
#[repr(C)] // As for `Round`.
pub(super) struct Sampler {
    /// The samples so far, shifted in from bit 10.
    bits: u16,
    /// Cells still to sample; zero between characters.
    left: u8,
    high: bool,
    noisy: bool,
    pub(super) start: u32,
    /// In 256ths of a tick, as the next two are, which count from `start`.
    cell: u32,
    next_sample: u32,
    /// An edge before this ends a pulse that is too short.
    steady: u32,
}

impl Sampler {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            bits: 0,
            left: 0,
            high: true,
            noisy: false,
            start: 0,
            cell: 0,
            next_sample: 0,
            steady: 0,
        }
    }

    #[inline]
    pub(super) const fn is_receiving(&self) -> bool {
        self.left > 0
    }

    /// While a character is under way, ticks from its start until the stop bit has been sampled and
    /// has lasted half a cell. A gap in noise would otherwise pass for it.
    #[inline]
    pub(super) fn length(&self) -> Option<u32> {
        let stop_bit = || (self.cell << 3) + (self.cell << 1) + (self.cell >> 1);
        self.is_receiving()
            .then(|| (stop_bit().max(self.steady) >> 8) + 1)
    }

    /// Samples the cells before an edge. Returns the character, if it was over by then.
    #[cfg_attr(target_pointer_width = "16", inline(never))]
    #[cfg_attr(not(target_pointer_width = "16"), inline)]
    pub(super) fn sample_to_edge(&mut self, level: Level, at: u32) -> Option<Character> {
        if !self.is_receiving() {
            return None;
        }
        let ticks = after(at, self.start);
        if !(0..1 << 24).contains(&ticks) {
            // An edge from before the start means that the clock has stepped.
            self.noisy |= ticks < 0;
            return Some(self.finish());
        }
        let elapsed = (ticks as u32) << 8;
        self.noisy |= elapsed < self.steady;
        while self.next_sample < elapsed {
            self.next_sample += self.cell;
            if self.sample() {
                return Some(self.finish());
            }
        }
        if self.left == CELLS {
            self.left = 0;
        }
        // The same level twice means that the driver missed a pulse.
        self.noisy |= Level::from(self.high) == level;
        self.steady = elapsed + (self.cell >> 1);
        None
    }

    /// Takes the level after an edge. Returns whether that is a start bit, to [`begin`](Self::begin) at.
    #[inline]
    pub(super) fn starts(&mut self, level: Level) -> bool {
        self.high = level == Level::High;
        !self.high && !self.is_receiving()
    }

    #[inline]
    pub(super) const fn begin(&mut self, at: u32, cell: BitCell) {
        (self.start, self.cell) = (at, cell.in_256ths());
        (self.left, self.noisy) = (CELLS, false);
        (self.next_sample, self.steady) = (self.cell >> 1, self.cell >> 1);
    }

    /// Takes one cell. Returns whether that was the stop bit.
    #[inline]
    const fn sample(&mut self) -> bool {
        self.bits >>= 1;
        if self.high {
            self.bits |= 1 << 10;
        }
        self.left -= 1;
        self.left == 0
    }

    /// Samples what is left of the character.
    #[cfg_attr(target_pointer_width = "16", inline(never))]
    pub(super) const fn finish(&mut self) -> Character {
        while self.is_receiving() {
            self.sample();
        }
        let character = Character::from_bits((self.bits >> 1) as u8, self.bits & 1 << 9 != 0);
        character.with_framing_error(self.noisy || self.bits & 1 << 10 == 0)
    }
}
