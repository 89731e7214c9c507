//! Start-up synchronisation: finding the bit cell from the sync pattern (network paper 4.2).
//!
//! Three sync bytes make a wave that is low for two cells and high for six. The slave paper's slave
//! measures one period and reads the next byte, but data can pass that test, since an edge at bit 7
//! looks like a start bit. This one measures two periods with both their edges, and then holds the
//! third byte to the same standard. No run of data bytes has more than two such periods.

use crate::uart::Level;

/// Two periods to measure, and the two that take the third byte to its stop bit.
const PERIODS: u8 = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct StartUp {
    /// When the line last fell.
    fall: u32,
    /// How long it then stayed low; zero until it has risen.
    low: u32,
    /// The length of the good periods so far, and of the last of them.
    total: u32,
    last: u32,
    /// Falling edges in the present run.
    falls: u8,
}

/// Whether `low` is a quarter of `period`, to within a quarter of a cell.
#[inline]
fn is_two_cells(low: u32, period: u32) -> bool {
    low < period && (low << 2).abs_diff(period) <= period >> 3
}

impl StartUp {
    pub(crate) const NEW: Self = Self {
        fall: 0,
        low: 0,
        total: 0,
        last: 0,
        falls: 0,
    };

    /// How many good periods it has seen, if it has seen a falling edge.
    pub(crate) const fn periods(&self) -> Option<u8> {
        self.falls.checked_sub(1)
    }

    /// Takes an edge. At the end of the pattern, returns a slot's length in 256ths of a tick.
    /// `nominal` is that length at the clock's nominal rate.
    #[inline]
    pub(crate) fn edge(&mut self, level: Level, at: u32, nominal: u32) -> Option<u32> {
        let elapsed = at.wrapping_sub(self.fall);
        if level == Level::High {
            self.low = elapsed;
            // Four periods are two slots.
            return (self.falls > PERIODS && is_two_cells(elapsed, self.last))
                .then_some(self.total << 7);
        }
        let plausible = elapsed < 1 << 22 && is_plausible(elapsed << 9, nominal);
        if self.falls == 0 || !plausible || !is_two_cells(self.low, elapsed) {
            (self.falls, self.total) = (1, 0);
        } else if (2..=PERIODS).contains(&self.falls) && elapsed.abs_diff(self.last) <= elapsed >> 4
        {
            (self.falls, self.total) = (self.falls + 1, self.total + elapsed);
        } else {
            (self.falls, self.total) = (2, elapsed);
        }
        (self.fall, self.low, self.last) = (at, 0, elapsed);
        None
    }
}

/// Whether a measured slot is within 50 % of the nominal one, and a sixteenth for the measuring.
#[inline]
pub(crate) fn is_plausible(slot: u32, nominal: u32) -> bool {
    slot.abs_diff(nominal) <= (nominal >> 1) + (nominal >> 4)
}
