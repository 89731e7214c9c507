//! Narrow times. A node works with the low 32 bits of an [`Instant`], compared by their difference,
//! and meets all 64 only on the way in and out of a call that has them.

use crate::Instant;

/// The longest time that 32-bit differences are trusted over.
pub(crate) const HORIZON: u32 = 1 << 30;

/// The low 32 bits of `instant`.
#[inline]
pub(crate) const fn narrow(instant: Instant) -> u32 {
    instant.ticks() as u32
}

/// How much later `a` is than `b`.
#[inline]
pub(crate) const fn after(a: u32, b: u32) -> i32 {
    a.wrapping_sub(b) as i32
}

/// An instant of which only the low 32 bits count.
#[inline]
pub(crate) const fn low_bits(ticks: u32) -> Instant {
    Instant::from_ticks(ticks as u64)
}

/// The instant `ticks` after `now`. It wraps at the end of time, since a sum that saturates costs a
/// small processor five times as much.
#[inline]
pub(crate) const fn later(now: Instant, ticks: u32) -> Instant {
    Instant::from_ticks(now.ticks().wrapping_add(ticks as u64))
}

/// The instant `ticks` before `now`. It wraps too.
#[inline]
pub(crate) const fn earlier(now: Instant, ticks: u32) -> Instant {
    Instant::from_ticks(now.ticks().wrapping_sub(ticks as u64))
}

/// Whether [`later`] may wrap from `now` on. A node falls silent then.
#[inline]
pub(crate) const fn is_end_of_time(now: Instant) -> bool {
    now.ticks() >> 32 == u32::MAX as u64
}

/// A deadline or none, in eight bytes that add no padding to a small structure.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(crate) struct Deadline(pub(crate) Instant);

impl Deadline {
    /// The end of time never comes.
    #[inline]
    pub(crate) fn get(self) -> Option<Instant> {
        Some(self.0).filter(|deadline| *deadline != Instant::MAX)
    }
}
