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
    /// How long the line stayed low after it last fell; zero until it has risen.
    low: u32,
    /// The length of the good periods so far, and their number.
    total: u32,
    periods: u8,
    has_fallen: bool,
}

/// Whether `low` is a quarter of `period`, to within a quarter of a cell.
#[inline]
fn is_two_cells(low: u32, period: u32) -> bool {
    low < period && (low << 2).abs_diff(period) <= period >> 3
}

impl StartUp {
    pub(crate) const NEW: Self = Self {
        low: 0,
        total: 0,
        periods: 0,
        has_fallen: false,
    };

    /// How many good periods it has seen, if it has seen a falling edge.
    pub(crate) const fn periods(&self) -> Option<u8> {
        if self.has_fallen {
            Some(self.periods)
        } else {
            None
        }
    }

    /// Takes an edge that comes `elapsed` after the last falling one. At the end of the pattern,
    /// returns a slot's length in 256ths of a tick. `nominal` is that at the clock's nominal rate.
    #[inline]
    pub(crate) fn edge(&mut self, level: Level, elapsed: u32, nominal: u32) -> Option<u32> {
        if level == Level::High {
            self.low = elapsed;
            // Four periods are two slots.
            return (self.periods == PERIODS && is_two_cells(elapsed, self.total >> 2))
                .then_some(self.total << 7);
        }
        let plausible = elapsed < 1 << 22 && is_plausible(elapsed << 9, nominal);
        let like_the_others =
            || (elapsed * u32::from(self.periods)).abs_diff(self.total) <= self.total >> 4;
        (self.periods, self.total) =
            if !self.has_fallen || !plausible || !is_two_cells(self.low, elapsed) {
                (0, 0)
            } else if self.periods < PERIODS && like_the_others() {
                (self.periods + 1, self.total + elapsed)
            } else {
                (1, elapsed)
            };
        (self.low, self.has_fallen) = (0, true);
        None
    }
}

/// Whether a measured slot is within 50 % of the nominal one, and a sixteenth for the measuring.
#[inline]
pub(crate) fn is_plausible(slot: u32, nominal: u32) -> bool {
    slot.abs_diff(nominal) <= (nominal >> 1) + (nominal >> 4)
}
