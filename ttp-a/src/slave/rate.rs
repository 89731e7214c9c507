//! Correcting an RC slave's rate on the master's bytes within a round (network paper 4.1).

/// The rate is corrected on a master byte at least this many slots after the last time. The
/// compiler counts on it when it places resynchronisation bytes.
const RATE_SLOTS: u8 = 4;

/// 1024 / n for n from 4 to 31, so that it takes no division.
const RECIPROCALS: [u8; 28] = [
    255, 205, 171, 146, 128, 114, 102, 93, 85, 79, 73, 68, 64, 60, 57, 54, 51, 49, 47, 45, 43, 41,
    39, 38, 37, 35, 34, 33,
];

/// How far master bytes have moved the slots since the rate was last corrected.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slip {
    ticks: i32,
    /// The slot of that correction, counted from the parameter byte.
    since: u8,
}

impl Slip {
    pub(super) const NONE: Self = Self { ticks: 0, since: 0 };

    /// Takes a master byte that came `offset` ticks late, `slots` after the parameter byte. If it is
    /// time, returns what to add to a slot's length, in 256ths of a tick.
    #[inline]
    pub(super) fn add(&mut self, offset: i32, slots: u8) -> Option<i32> {
        self.ticks = self.ticks.wrapping_add(offset);
        let (mut count, mut shift) = (slots.wrapping_sub(self.since), 2);
        while count >= 32 {
            (count, shift) = (count >> 1, shift + 1);
        }
        let reciprocal = *RECIPROCALS.get(usize::from(count.wrapping_sub(RATE_SLOTS)))?;
        let correction = self.ticks.wrapping_mul(reciprocal.into()) >> shift;
        *self = Self {
            ticks: 0,
            since: slots,
        };
        Some(correction)
    }
}
