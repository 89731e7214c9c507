//! A node's local time. All arithmetic saturates, so no reading of a clock can cause a panic.

use core::num::NonZeroU32;
use core::ops::{Add, AddAssign, Sub};
use core::time::Duration;

/// A reading of the node's own clock, in ticks since any fixed origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Instant(u64);

impl Instant {
    /// The clock's origin.
    pub const ZERO: Self = Self(0);
    /// The end of time: 584 years after the origin at 1 GHz.
    pub const MAX: Self = Self(u64::MAX);

    /// The instant `ticks` after the origin.
    #[inline]
    pub const fn from_ticks(ticks: u64) -> Self {
        Self(ticks)
    }

    /// Ticks since the origin.
    #[inline]
    pub const fn ticks(self) -> u64 {
        self.0
    }

    /// The time since `earlier`, or zero if that is in fact later.
    #[inline]
    pub const fn since(self, earlier: Self) -> Ticks {
        Ticks(self.0.saturating_sub(earlier.0))
    }

    /// Ticks since `other`, negative if this instant is the earlier one.
    #[inline]
    pub const fn offset_from(self, other: Self) -> i64 {
        if self.0 >= other.0 {
            0_i64.saturating_add_unsigned(self.0 - other.0)
        } else {
            0_i64.saturating_sub_unsigned(other.0 - self.0)
        }
    }

    /// This instant moved by `ticks`, in either direction.
    #[inline]
    #[must_use]
    pub const fn offset_by(self, ticks: i64) -> Self {
        Self(self.0.saturating_add_signed(ticks))
    }
}

/// A length of time in ticks of the node's own clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Ticks(u64);

impl Ticks {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// One tick.
    pub const ONE: Self = Self(1);

    /// That many ticks.
    #[inline]
    pub const fn new(ticks: u64) -> Self {
        Self(ticks)
    }

    /// The number of ticks.
    #[inline]
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl From<u32> for Ticks {
    #[inline]
    fn from(ticks: u32) -> Self {
        Self(ticks.into())
    }
}

impl Add<Ticks> for Instant {
    type Output = Self;
    #[inline]
    fn add(self, ticks: Ticks) -> Self {
        Self(self.0.saturating_add(ticks.0))
    }
}

impl AddAssign<Ticks> for Instant {
    #[inline]
    fn add_assign(&mut self, ticks: Ticks) {
        *self = *self + ticks;
    }
}

impl Sub<Ticks> for Instant {
    type Output = Self;
    #[inline]
    fn sub(self, ticks: Ticks) -> Self {
        Self(self.0.saturating_sub(ticks.0))
    }
}

impl Add for Ticks {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Ticks {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

/// The nominal frequency of a node's clock. Its conversions divide 64-bit numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct TickRate(NonZeroU32);

const NANOS_PER_SECOND: u64 = 1_000_000_000;

impl TickRate {
    /// A tick is a millisecond.
    pub const MILLISECONDS: Self = Self(NonZeroU32::MIN.saturating_add(999));
    /// A tick is a microsecond.
    pub const MICROSECONDS: Self = Self(NonZeroU32::MIN.saturating_add(999_999));

    /// That many ticks a second, or `None` for a clock that stands still.
    pub const fn from_hertz(hertz: u32) -> Option<Self> {
        match NonZeroU32::new(hertz) {
            Some(hertz) => Some(Self(hertz)),
            None => None,
        }
    }

    /// Ticks a second.
    pub const fn hertz(self) -> u32 {
        self.0.get()
    }

    /// The fewest ticks that last at least `duration`.
    pub const fn ticks(self, duration: Duration) -> Ticks {
        let hertz = self.hertz() as u64;
        let rest = (duration.subsec_nanos() as u64 * hertz).div_ceil(NANOS_PER_SECOND);
        Ticks(
            duration
                .as_secs()
                .saturating_mul(hertz)
                .saturating_add(rest),
        )
    }

    /// How long `ticks` last, rounded down to a nanosecond.
    pub const fn duration(self, ticks: Ticks) -> Duration {
        let hertz = self.hertz() as u64;
        let nanos = ticks.0 % hertz * NANOS_PER_SECOND / hertz;
        Duration::from_secs(ticks.0 / hertz).saturating_add(Duration::from_nanos(nanos))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_saturates_at_both_ends() {
        assert_eq!(Instant::MAX + Ticks::ONE, Instant::MAX);
        assert_eq!(Instant::ZERO - Ticks::ONE, Instant::ZERO);
        assert_eq!(Instant::ZERO.since(Instant::MAX), Ticks::ZERO);
        assert_eq!(Instant::MAX.offset_from(Instant::ZERO), i64::MAX);
        assert_eq!(Instant::ZERO.offset_from(Instant::MAX), i64::MIN);
        assert_eq!(Instant(3).offset_from(Instant(10)), -7);
        assert_eq!(Instant(10).offset_from(Instant(3)), 7);
        assert_eq!(
            [
                Ticks(5) + Ticks(3),
                Ticks(5) - Ticks(3),
                Ticks(3) - Ticks(5)
            ],
            [8, 2, 0].map(Ticks)
        );
        assert_eq!(Instant(3).offset_by(-7), Instant::ZERO);
    }

    #[test]
    fn a_watch_crystal_rounds_ticks_up_and_durations_down() {
        let rate = TickRate::from_hertz(32_768).unwrap();
        assert_eq!(rate.ticks(Duration::from_millis(1001)), Ticks(32_768 + 33));
        assert_eq!(rate.duration(Ticks(32_769)), Duration::new(1, 30_517));
        assert_eq!(
            rate.duration(Ticks(3 * 32_768 + 8_192)),
            Duration::from_millis(3_250)
        );
        assert_eq!(TickRate::from_hertz(0), None);
        assert_eq!(TickRate::MILLISECONDS.hertz(), 1_000);
        assert_eq!(TickRate::MICROSECONDS.hertz(), 1_000_000);
    }
}
