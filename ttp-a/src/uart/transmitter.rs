//! From a character to edges.

use super::{BitCell, Level};
use crate::clock::{later, narrow};
use crate::{Character, Instant};

/// The edges of one character: an iterator over when to drive the pin, and to what level.
///
/// Only changes are listed, so a timer fires two to ten times a character. The last one is high.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Transmitter {
    start: Instant,
    /// In 256ths of a tick, as `elapsed` is.
    cell: u32,
    elapsed: u32,
    /// The cells from the next edge on, and a one above them; zero when done.
    cells: u16,
}

impl Transmitter {
    /// A transmitter with nothing to send.
    pub const IDLE: Self = Self {
        start: Instant::ZERO,
        cell: 0,
        elapsed: 0,
        cells: 0,
    };

    /// The edges of `character`, with its start bit at `start`.
    #[inline]
    pub const fn new(character: Character, start: Instant, cell: BitCell) -> Self {
        Self {
            start,
            cell: cell.in_256ths(),
            // Half a tick, so that each edge falls on the nearest one.
            elapsed: 0x80,
            cells: character.cells() | 1 << 11,
        }
    }

    /// When the next edge is due.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        (self.cells != 0).then(|| later(self.start, self.elapsed >> 8))
    }

    /// Ticks from `now` to the next edge. One that is further ahead than any character lasts is past.
    #[inline]
    pub(super) fn wait(&self, now: u32) -> Option<u32> {
        let wait = narrow(self.deadline()?).wrapping_sub(now);
        Some(if wait < 1 << 24 { wait } else { 0 })
    }

    /// Whether it has a character of which it has sent nothing yet.
    #[inline]
    pub(super) const fn is_waiting(&self) -> bool {
        self.cells >> 11 != 0
    }

    /// Moves a waiting character to `start`.
    #[inline]
    pub(super) const fn start_at(&mut self, start: Instant) {
        self.start = start;
    }

    /// Holds the line low to the end of the stop bit, if that is still to come. Returns the level
    /// to drive now.
    pub(super) fn spoil(&mut self, now: u32) -> Level {
        (self.cells, self.elapsed) = (1, (self.cell << 3) + (self.cell << 1) + self.cell);
        if self.wait(now) != Some(0) {
            return Level::Low;
        }
        self.cells = 0;
        Level::High
    }
}

impl Iterator for Transmitter {
    type Item = (Instant, Level);

    #[inline]
    fn next(&mut self) -> Option<(Instant, Level)> {
        let (at, bit) = (self.deadline()?, self.cells & 1);
        while self.cells != 0 && self.cells & 1 == bit {
            self.cells >>= 1;
            self.elapsed += self.cell;
        }
        Some((at, Level::from(bit != 0)))
    }
}
