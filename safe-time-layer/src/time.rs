//! Time stamps (5.4), transfer times (3.4.10) and the Safety Time Tolerance (7.8).

use core::fmt;
use core::num::NonZeroU64;

use crate::{Instant, Reason, TickRate};

/// A signed length of time in milliseconds, the resolution of this layer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Millis(pub i32);

impl fmt::Display for Millis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ms", self.0)
    }
}

/// A time in milliseconds. It wraps after 49.7 days (5.4.1.2.1), so it has no order: use
/// [`TimeStamp::since`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct TimeStamp(pub u32);

impl fmt::Display for TimeStamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ms", self.0)
    }
}

impl TimeStamp {
    /// The time from `earlier` to this, the short way round (7.1.1.3).
    pub const fn since(self, earlier: Self) -> Millis {
        Millis(self.0.wrapping_sub(earlier.0).cast_signed())
    }

    /// What a clock of this `rate` reads at `instant`.
    #[inline]
    pub(crate) fn of(instant: Instant, rate: TickRate) -> Self {
        let hertz = NonZeroU64::new(rate.hertz().into()).unwrap_or(NonZeroU64::MIN);
        let (seconds, rest) = (instant.ticks() / hertz, instant.ticks() % hertz);
        Self(
            (seconds as u32)
                .wrapping_mul(1000)
                .wrapping_add((rest * 1000 / hertz) as u32),
        )
    }

    pub(crate) const fn plus(self, offset: Millis) -> Self {
        Self(self.0.wrapping_add_signed(offset.0))
    }
}

/// How long a sender, the bus or a receiver holds a message (3.4.10). Either may be negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct TransferTimes {
    /// The delay that always occurs.
    pub static_time: Millis,
    /// The most that can come on top of it. A sender's includes its clock's inaccuracy.
    pub dynamic_time: Millis,
}

impl TransferTimes {
    /// The static time first, as in the formulas. On the wire it comes second.
    pub const fn new(static_time: Millis, dynamic_time: Millis) -> Self {
        Self {
            static_time,
            dynamic_time,
        }
    }
}

/// The Safety Time Tolerance: the ages at which a message is accepted. Both ends are excluded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Tolerance {
    /// STTmin (7.8.1.7).
    pub min: Millis,
    /// STTmax (7.8.1.8).
    pub max: Millis,
}

impl Tolerance {
    /// 7.8.1.7 to 7.8.1.12. `inaccuracy` is the receiver's LCI.
    pub fn new(
        sender: TransferTimes,
        bus: TransferTimes,
        receiver: TransferTimes,
        inaccuracy: Millis,
    ) -> Self {
        let sum =
            |a: Millis, b: Millis, c: Millis| i64::from(a.0) + i64::from(b.0) + i64::from(c.0);
        let static_time = sum(sender.static_time, receiver.static_time, bus.static_time);
        let dynamic_time = sum(sender.dynamic_time, receiver.dynamic_time, bus.dynamic_time);
        let narrow =
            |ms: i64| Millis(i32::try_from(ms).unwrap_or(if ms < 0 { i32::MIN } else { i32::MAX }));
        Self {
            min: narrow(static_time - i64::from(inaccuracy.0)),
            max: narrow(static_time + dynamic_time + i64::from(inaccuracy.0)),
        }
    }

    /// The conditions of 7.8.1.14.
    ///
    /// # Errors
    ///
    /// The disconnect reason for the one that `age` fails.
    pub const fn check(self, age: Millis) -> Result<(), Reason> {
        if age.0 <= self.min.0 {
            Err(Reason::STT_MIN)
        } else if age.0 >= self.max.0 {
            Err(Reason::STT_MAX)
        } else {
            Ok(())
        }
    }
}
