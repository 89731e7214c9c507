//! Measuring an RC oscillator's rate: on the sync pattern at start-up (network paper 4.2), and on
//! the master's bytes within a round (4.1).
//!
//! Three sync bytes make a wave that is low for two cells and high for six. The slave paper's slave
//! measures one period and reads the next byte, but data can pass that test, since an edge at bit 7
//! looks like a start bit. This one measures two periods with both their edges, and then holds the
//! third byte to the same standard. No run of data bytes has more than two such periods.

/// Two periods to measure, and the two that take the third byte to its stop bit.
const PERIODS: u8 = 4;

/// The rate is corrected on a master byte at least this many slots after the last time. The
/// compiler counts on it when it places resynchronisation bytes.
const RATE_SLOTS: u8 = 4;

/// 1024 / n for n from 4 to 31, so that it takes no division.
const RECIPROCALS: [u8; 28] = [
    255, 205, 171, 146, 128, 114, 102, 93, 85, 79, 73, 68, 64, 60, 57, 54, 51, 49, 47, 45, 43, 41,
    39, 38, 37, 35, 34, 33,
];

/// The measurement under way.
///
/// | During | `ticks` | `count` |
/// |---|---|---|
/// | Start-up | The length of the good periods so far | Their number |
/// | A round | How far master bytes have moved the slots since the last correction | The slot of that correction, from the parameter byte |
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(2))] // It shares a word with two bytes of the `Follower`.
pub(super) struct Meter {
    count: u8,
    ticks: u32,
    /// At start-up, how long the line stayed low after it last fell; zero until it has risen.
    /// Afterwards, when the latest character started.
    pub(super) latest: u32,
}

impl Meter {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            count: 0,
            ticks: 0,
            // Long before anything that it will hear.
            latest: 1 << 31,
        }
    }

    /// Starts a measurement of either kind.
    #[inline]
    pub(super) const fn restart(&mut self) {
        (self.count, self.ticks) = (0, 0);
    }

    /// How many good periods of the sync pattern it has seen.
    pub(super) const fn periods(&self) -> u8 {
        self.count
    }

    /// Takes a falling edge that comes `period` after the last one, if there was one. `nominal` is
    /// a slot at the clock's nominal rate, in 256ths of a tick.
    #[inline]
    pub(super) fn fall(&mut self, period: Option<u32>, nominal: u32) {
        let is_good = |period: &u32| {
            *period < 1 << 22
                && is_plausible(period << 9, nominal)
                && is_two_cells(self.latest, *period)
        };
        let like_the_others =
            |period: u32| (period * u32::from(self.count)).abs_diff(self.ticks) <= self.ticks >> 4;
        (self.count, self.ticks) = match period.filter(is_good) {
            None => (0, 0),
            Some(period) if self.count < PERIODS && like_the_others(period) => {
                (self.count + 1, self.ticks + period)
            }
            Some(period) => (1, period),
        };
        self.latest = 0;
    }

    /// Takes a rising edge that comes `low` after the last falling one. At the end of the pattern,
    /// returns a slot's length in 256ths of a tick.
    #[inline]
    pub(super) fn rise(&mut self, low: u32) -> Option<u32> {
        self.latest = low;
        // Four periods are two slots.
        (self.count == PERIODS && is_two_cells(low, self.ticks >> 2)).then_some(self.ticks << 7)
    }

    /// Takes a master byte that came `offset` ticks late, `slots` after the parameter byte. If it is
    /// time, returns what to add to a slot's length, in 256ths of a tick.
    #[inline]
    pub(super) fn slip(&mut self, offset: i32, slots: u8) -> Option<i32> {
        self.ticks = self.ticks.wrapping_add_signed(offset);
        let (mut count, mut shift) = (slots.wrapping_sub(self.count), 2);
        while count >= 32 {
            (count, shift) = (count >> 1, shift + 1);
        }
        let reciprocal = *RECIPROCALS.get(usize::from(count.wrapping_sub(RATE_SLOTS)))?;
        let correction = (self.ticks as i32).wrapping_mul(reciprocal.into()) >> shift;
        (self.count, self.ticks) = (slots, 0);
        Some(correction)
    }
}

/// Whether `low` is a quarter of `period`, to within a quarter of a cell.
#[cfg_attr(target_pointer_width = "16", inline(never))]
fn is_two_cells(low: u32, period: u32) -> bool {
    low < period && (low << 2).abs_diff(period) <= period >> 3
}

/// Whether a measured slot is within 50 % of the nominal one, and a sixteenth for the measuring.
#[cfg_attr(target_pointer_width = "16", inline(never))]
pub(super) fn is_plausible(slot: u32, nominal: u32) -> bool {
    slot.abs_diff(nominal) <= (nominal >> 1) + (nominal >> 4)
}
