//! The exact grid of periodic rounds, and its rate correction from an external clock.

use core::time::Duration;

use crate::{CommandError, Instant, TickRate, Ticks};

/// The time between periodic rounds, in 2^-32 ticks.
#[derive(Clone, Debug)]
pub(super) struct Period {
    nanos: u64,
    nominal: u64,
    corrected: u64,
    /// The external clock's last reading that was used, and when it was taken.
    reading: Option<(Instant, Duration)>,
}

impl Period {
    pub(super) fn new(period: Duration, rate: TickRate) -> Self {
        let nominal =
            (((period.as_nanos() * u128::from(rate.hertz())) << 32) / 1_000_000_000) as u64;
        Self {
            nanos: period.as_nanos() as u64,
            nominal,
            corrected: nominal,
            reading: None,
        }
    }

    /// Each span starts where the last one ended, so the errors of single readings cancel.
    pub(super) fn follow(
        &mut self,
        local: Instant,
        external: Duration,
    ) -> Result<(), CommandError> {
        let Some((then, before)) = self.reading.replace((local, external)) else {
            return Ok(());
        };
        let span = (external.as_nanos().checked_sub(before.as_nanos()))
            .ok_or(CommandError::ExternalClock)?;
        if span < self.nanos.into() {
            self.reading = Some((then, before));
            return Ok(());
        }
        self.corrected = (u128::from(local.since(then).get()) * u128::from(self.nanos))
            .checked_mul(1 << 32)
            .and_then(|scaled| u64::try_from(scaled.checked_div(span)?).ok())
            .filter(|period| period.abs_diff(self.nominal) <= self.nominal / 1000)
            .ok_or(CommandError::ExternalClock)?;
        Ok(())
    }
}

/// When the next periodic round starts. The fraction keeps rounding from adding up.
#[derive(Clone, Debug)]
pub(super) struct Grid {
    pub(super) next: Instant,
    fraction: u32,
}

impl Grid {
    pub(super) const fn starting(next: Instant) -> Self {
        Self {
            next,
            fraction: 1 << 31,
        }
    }

    pub(super) fn advance(&mut self, period: &Period) {
        self.add(period.corrected.into());
    }

    /// Gives up the rounds that start before `earliest`. Returns whether there were any.
    pub(super) fn skip_to(&mut self, earliest: Instant, period: &Period) -> bool {
        let behind = u128::from(earliest.since(self.next).get()) << 32;
        if behind == 0 {
            return false;
        }
        let period = u128::from(period.corrected);
        let rounds = (behind - u128::from(self.fraction) - 1)
            .checked_div(period)
            .unwrap_or(0)
            + 1;
        self.add(rounds * period);
        true
    }

    fn add(&mut self, length: u128) {
        let length = length + u128::from(self.fraction);
        self.next += Ticks::new(u64::try_from(length >> 32).unwrap_or(u64::MAX));
        self.fraction = length as u32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipping_ends_at_the_first_round_that_is_not_too_early() {
        // A round is 2,500.25 ticks, and a start is rounded to the nearest tick.
        let period = Period::new(Duration::from_nanos(2_500_250), TickRate::MICROSECONDS);
        for (earliest, next) in [
            (1, 2_500),
            (2_500, 2_500),
            (2_501, 5_001),
            (5_001, 5_001),
            (10_002, 12_501),
        ] {
            let mut grid = Grid::starting(Instant::ZERO);
            assert!(grid.skip_to(Instant::from_ticks(earliest), &period));
            assert_eq!(grid.next.ticks(), next, "from {earliest}");
            assert!(!grid.skip_to(Instant::from_ticks(next), &period));
        }
    }
}
