//! From a hardware counter that wraps to an [`Instant`] that does not.

use crate::{Instant, Ticks};

/// How many bits a hardware counter has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum CounterWidth {
    /// Wraps after 65,536 ticks.
    Bits16,
    /// Wraps after 2^24 ticks, like a Cortex-M's SysTick.
    Bits24,
    /// Wraps after 2^32 ticks.
    Bits32,
}

impl CounterWidth {
    const fn mask(self) -> u32 {
        match self {
            Self::Bits16 => 0xFFFF,
            Self::Bits24 => 0xFF_FFFF,
            Self::Bits32 => u32::MAX,
        }
    }
}

/// Extends a free-running up-counter to 64 bits. For a down-counter, pass the reading's complement.
///
/// It must see the counter at least once per wrap. A timer that is always set to
/// [`compare_value`](Self::compare_value) ensures that.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Extender {
    width: CounterWidth,
    now: Instant,
}

impl Extender {
    /// Starts at the counter's present `reading`.
    pub const fn new(width: CounterWidth, reading: u32) -> Self {
        let now = Instant::from_ticks((reading & width.mask()) as u64);
        Self { width, now }
    }

    /// The instant of the latest reading.
    #[inline]
    pub const fn now(&self) -> Instant {
        self.now
    }

    /// Takes a fresh `reading` of the counter and returns its instant.
    #[inline]
    pub fn extend(&mut self, reading: u32) -> Instant {
        self.now += self.distance(self.now.ticks() as u32, reading);
        self.now
    }

    /// The instant of a value that the hardware `captured` less than one wrap before the latest
    /// reading. Fetch the capture first, then [`extend`](Self::extend), then call this.
    #[inline]
    pub fn captured(&self, captured: u32) -> Instant {
        self.now - self.distance(captured, self.now.ticks() as u32)
    }

    /// The counter value at which to wake up for `deadline`.
    ///
    /// It is at most half a wrap away, so a far deadline, or none, gives an early timer event,
    /// which machines ignore. A deadline that has passed gives the next tick. The counter may run
    /// past the value while the driver stores it, so check it afterwards.
    #[inline]
    pub fn compare_value(&self, deadline: Option<Instant>) -> u32 {
        let mask = self.width.mask();
        let half_wrap = mask / 2 + 1;
        let wait = deadline.and_then(|deadline| u32::try_from(deadline.since(self.now).get()).ok());
        let wait = wait.map_or(
            half_wrap,
            |wait| if wait == 0 { 1 } else { wait.min(half_wrap) },
        );
        (self.now.ticks() as u32).wrapping_add(wait) & mask
    }

    #[inline]
    fn distance(&self, from: u32, to: u32) -> Ticks {
        Ticks::from(to.wrapping_sub(from) & self.width.mask())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use CounterWidth::*;

    #[test]
    fn follows_every_width_through_many_wraps() {
        for (width, wrap) in [(Bits16, 1_u64 << 16), (Bits24, 1 << 24), (Bits32, 1 << 32)] {
            let mut truth = wrap - 3;
            let mut clock = Extender::new(width, truth as u32);
            for step in [0, 1, 2, wrap - 1, wrap / 2, 7, wrap - 1] {
                let before = truth;
                truth += step;
                assert_eq!(clock.extend((truth % wrap) as u32).ticks(), truth);
                assert_eq!(clock.captured((before % wrap) as u32).ticks(), before);
            }
        }
    }

    #[test]
    fn the_compare_value_is_ahead_by_at_most_half_a_wrap() {
        let clock = Extender::new(Bits16, 0xFFF0);
        let at = |ticks| clock.compare_value(Some(Instant::from_ticks(ticks)));
        assert_eq!(at(0x1_0005), 0x0005);
        assert_eq!(at(0x9_0000), 0x7FF0);
        assert_eq!(at(0x0010), 0xFFF1);
        assert_eq!(clock.compare_value(None), 0x7FF0);
    }
}
