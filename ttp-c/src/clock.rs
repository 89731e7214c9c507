//! The macrotick clock: global time made of local microticks (AS6003 7.1, 7.2.3).

use ttp_core::{Instant, Ticks};
use ttp_frame::{GlobalTime, Macroticks};
use ttp_medl::medl::{Correction, Ratio};

/// The start of one macrotick. There is no counter that ticks: later ones are computed from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Clock {
    pub(crate) instant: Instant,
    pub(crate) time: GlobalTime,
    /// The part of a microtick after `instant`, in 65,536ths.
    fraction: u16,
    pub(crate) ratio: Ratio,
    /// What is left of the correction term. A positive one lengthens macroticks.
    pending: i32,
    /// The free-running macroticks before the next corrected one.
    wait: u32,
}

impl Clock {
    /// A clock whose macrotick `time` starts at `instant`.
    pub(crate) const fn new(instant: Instant, time: GlobalTime, ratio: Ratio) -> Self {
        Self {
            instant,
            time,
            fraction: 0,
            ratio,
            pending: 0,
            wait: 0,
        }
    }

    /// Starts to use up `term`, from this macrotick on.
    #[inline]
    pub(crate) fn correct(&mut self, term: i32) {
        (self.pending, self.wait) = (term, 0);
    }

    /// The clock `macroticks` later.
    #[inline(never)]
    pub(crate) fn after(mut self, macroticks: u16, correction: Correction) -> Self {
        self.advance(macroticks, correction);
        self
    }

    /// Moves the clock on by `macroticks`.
    #[inline(always)]
    pub(crate) fn advance(&mut self, macroticks: u16, correction: Correction) {
        // In two halves, so that each product fits 32 bits.
        let (ratio, count) = (self.ratio.bits(), u32::from(macroticks));
        let fractions = (ratio & 0xFFFF) * count + u32::from(self.fraction);
        self.fraction = fractions as u16;
        self.time = self.time.wrapping_add(Macroticks::new(count));
        // Below 2^31, as the ratio is below 2^15. A correction is less than a macrotick.
        let mut whole = (ratio >> 16) * count + (fractions >> 16);
        if self.pending != 0 && macroticks > 0 {
            whole = whole.wrapping_add_signed(self.use_up(count, correction));
        }
        self.instant += Ticks::from(whole);
    }

    /// The part of the correction that falls into the next `macroticks`.
    #[inline(never)]
    fn use_up(&mut self, macroticks: u32, correction: Correction) -> i32 {
        let Correction::Gradual { free_running } = correction else {
            return core::mem::take(&mut self.pending);
        };
        let period = u32::from(free_running) + 1;
        let corrected = macroticks.saturating_sub(self.wait).div_ceil(period);
        self.wait = self.wait + corrected * period - macroticks;
        let used = self.pending.min(corrected as i32).max(-(corrected as i32));
        self.pending -= used;
        used
    }

    /// The global time at `now`, which is less than 65,536 macroticks ahead.
    pub(crate) fn time_at(&self, now: Instant, correction: Correction) -> GlobalTime {
        // The greatest count whose macrotick has begun, found bit by bit.
        let begun = |count: u16, bit: u32| {
            let more = count | 1 << bit;
            if self.after(more, correction).instant <= now {
                more
            } else {
                count
            }
        };
        self.time
            .wrapping_add(Macroticks::new((0..16).rev().fold(0, begun).into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock(microticks: u32, term: i32) -> Clock {
        let mut clock = Clock::new(
            Instant::from_ticks(1000),
            GlobalTime::new(65_533),
            Ratio::from_bits(microticks << 16),
        );
        clock.correct(term);
        clock
    }

    /// The lengths of the first seven macroticks, which must not depend on the steps taken.
    fn lengths(clock: Clock, correction: Correction) -> [u64; 7] {
        core::array::from_fn(|n| {
            let (start, end) = (
                clock.after(n as u16, correction),
                clock.after(n as u16 + 1, correction),
            );
            assert_eq!(start.after(1, correction).instant, end.instant);
            assert_eq!(
                start.after(20, correction).instant,
                end.after(19, correction).instant
            );
            end.instant.since(start.instant).get()
        })
    }

    #[test]
    fn gradual_correction_takes_one_microtick_a_macrotick() {
        let gradual = |free_running| Correction::Gradual { free_running };
        assert_eq!(
            lengths(clock(20, 3), gradual(0)),
            [21, 21, 21, 20, 20, 20, 20]
        );
        assert_eq!(
            lengths(clock(20, -3), gradual(1)),
            [19, 20, 19, 20, 19, 20, 20]
        );
        assert_eq!(
            lengths(clock(20, 9), gradual(2)),
            [21, 20, 20, 21, 20, 20, 21]
        );
    }

    #[test]
    fn correction_at_once_takes_one_macrotick() {
        assert_eq!(
            lengths(clock(20, -5), Correction::AtOnce),
            [15, 20, 20, 20, 20, 20, 20]
        );
    }

    #[test]
    fn a_fractional_ratio_loses_nothing() {
        let mut clock = clock(0, 0);
        clock.ratio = Ratio::from_bits(20 << 16 | 1 << 14);
        assert_eq!(
            lengths(clock, Correction::AtOnce),
            [20, 20, 20, 21, 20, 20, 20]
        );
        assert_eq!(
            clock.after(40_000, Correction::AtOnce).instant.ticks(),
            1000 + 810_000
        );
    }

    #[test]
    fn global_time_wraps_at_65536() {
        let time_at = |ticks| {
            clock(20, 5)
                .time_at(Instant::from_ticks(ticks), Correction::AtOnce)
                .get()
        };
        assert_eq!(
            [0, 1024, 1025, 1064, 1065, 1085].map(time_at),
            [65_533, 65_533, 65_534, 65_535, 0, 1]
        );
    }
}
