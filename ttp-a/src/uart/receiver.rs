//! From edges to characters.

use super::{BitCell, Level};
use crate::{Character, Instant, Ticks};

/// The cells of a character after this many have been sampled.
const CELLS: u8 = 11;

/// Reads characters from the times of the line's edges.
///
/// It takes each bit from the middle of its cell, but needs no timer for that: an edge settles all
/// the bits before it. A low pulse that is over by the middle of the start bit is no character. One
/// shorter than half a cell inside a character is noise, and is reported as a framing error.
#[derive(Clone, Debug)]
pub struct Receiver {
    start: Instant,
    /// In 256ths of a tick, as the next two are, which count from `start`.
    cell: u32,
    next_sample: u32,
    last_edge: u32,
    /// The samples so far, shifted in from bit 10.
    bits: u16,
    /// Cells still to sample; zero between characters.
    left: u8,
    high: bool,
    noisy: bool,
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
            start: Instant::ZERO,
            cell: 0,
            next_sample: 0,
            last_edge: 0,
            bits: 0,
            left: 0,
            high: true,
            noisy: false,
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
        let high = level == Level::High;
        let mut finished = None;
        if self.left > 0 {
            let elapsed = self.elapsed(at);
            finished = self.sample_until(elapsed);
            if self.left == CELLS {
                self.left = 0;
            }
            // The same level twice means that the driver missed a pulse.
            self.noisy |=
                high == self.high || elapsed.saturating_sub(self.last_edge) < self.cell >> 1;
            self.last_edge = elapsed;
        }
        self.high = high;
        if self.left == 0 && !high {
            (self.start, self.cell, self.left) = (at, cell.in_256ths(), CELLS);
            (self.next_sample, self.last_edge, self.noisy) = (self.cell >> 1, 0, false);
        }
        finished
    }

    /// The middle of the stop bit, while a character is under way.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        let stop_bit = || (self.cell << 3) + (self.cell << 1) + (self.cell >> 1);
        (self.left > 0).then(|| self.start + Ticks::from((stop_bit() >> 8) + 1))
    }

    /// Returns the character and its start once the deadline has come.
    #[inline]
    pub fn timer(&mut self, now: Instant) -> Option<(Character, Instant)> {
        if self.deadline()? > now {
            return None;
        }
        self.sample_until(u32::MAX)
    }

    #[inline]
    fn elapsed(&self, at: Instant) -> u32 {
        (at.since(self.start).get().min(0xFF_FFFF) as u32) << 8
    }

    #[inline]
    fn sample_until(&mut self, elapsed: u32) -> Option<(Character, Instant)> {
        while self.left > 0 && self.next_sample < elapsed {
            self.bits = self.bits >> 1 | u16::from(self.high) << 10;
            self.next_sample += self.cell;
            self.left -= 1;
        }
        (self.left == 0).then(|| {
            let character = Character::from_bits((self.bits >> 1) as u8, self.bits & 1 << 9 != 0);
            (
                character.with_framing_error(self.noisy || self.bits & 1 << 10 == 0),
                self.start,
            )
        })
    }
}
