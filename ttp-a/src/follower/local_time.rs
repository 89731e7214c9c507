//! A slave's local time (network paper 4.1 and 5.3).

use crate::data::{ErrorCode, TimeStamp};

/// The latest master byte of a periodic round, from which local time is counted.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(2))] // It shares a word with two bytes of the `Follower`.
pub(super) struct Reference {
    /// `None` while there is no local time.
    pub(super) round_bit: Option<bool>,
    /// Slots since the parameter byte.
    pub(super) slots: u8,
    pub(super) start: u32,
}

impl Reference {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            round_bit: None,
            slots: 0,
            start: 0,
        }
    }

    /// `at` in local time, which starts at the parameter byte's receive interrupt, in the middle of
    /// its stop bit. `slot` is in 256ths of a tick.
    pub(super) fn time_stamp(&self, at: u32, slot: u32) -> Result<TimeStamp, ErrorCode> {
        let round_bit = self.round_bit.ok_or(ErrorCode::Time)?;
        // In sixteenths of a tick, 124 slots fit in 32 bits.
        let slot = slot >> 4;
        let parameter = self
            .start
            .wrapping_sub(slot.wrapping_mul(self.slots.into()) >> 4);
        let elapsed = at.wrapping_sub(parameter).wrapping_sub((slot * 21) >> 9);
        if elapsed >= 1 << 27 {
            return Err(ErrorCode::Time);
        }
        let whole = (elapsed << 4).checked_div(slot).ok_or(ErrorCode::Time)?;
        let cell = (((elapsed << 4) - whole * slot) << 4)
            .checked_div(slot)
            .ok_or(ErrorCode::Time)?;
        TimeStamp::new(whole.min(255) as u8, cell as u8, round_bit)
    }
}
