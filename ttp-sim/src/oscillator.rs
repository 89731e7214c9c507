//! A node's drifting, quantised clock.
//!
//! Only IEEE 754's exactly rounded operations are used, so every machine gets the same ticks.

use ttp_core::Instant;
use ttp_medl::medl::compile::Period;

use crate::world::NodeWorld;
use crate::{Offset, Time};

/// A ramp turns round at this error.
const TURN: f64 = 0.5;

// Through `i64`, which processors convert in one instruction. It holds 106 days of picoseconds.
#[inline]
fn float(number: u64) -> f64 {
    number.min(i64::MAX as u64) as i64 as f64
}

#[inline]
fn whole(number: f64) -> u64 {
    (number as i64).max(0) as u64
}

/// Converts between true time and one node's ticks, from its power-on.
#[derive(Clone, Debug)]
pub(crate) struct Oscillator {
    tick: f64,
    started: Time,
    first_reading: i64,
    drift: f64,
    /// Ticks a picosecond, and its inverse, without the ramp.
    rate: f64,
    period: f64,
    /// The change of the error in a picosecond.
    ramp: f64,
}

impl Oscillator {
    /// The oscillator of `node`, with a nominal period of `tick`, powered on at `started`.
    pub(crate) fn new(tick: impl Into<Period>, node: &NodeWorld, started: Time) -> Self {
        let exact = tick.into();
        let (tick, drift) = (exact.picos(), node.drift_ppm / 1e6);
        Self {
            tick,
            started,
            first_reading: 0_i64.saturating_add_unsigned(exact.ticks_in(node.clock_start)),
            drift,
            rate: (1.0 + drift) / tick,
            period: tick / (1.0 + drift),
            ramp: node.ramp_ppm_per_s / 1e18,
        }
    }

    /// The clock's reading at `at`.
    #[inline]
    pub(crate) fn reading(&self, at: Time) -> Instant {
        let ticks = self.ticks((at - self.started).picos());
        Instant::from_ticks(ticks).offset_by(self.first_reading)
    }

    /// The first true time at which the clock reads `reading`, or its power-on if that is later.
    #[inline]
    pub(crate) fn time_of(&self, reading: Instant) -> Time {
        let ticks = reading
            .offset_by(self.first_reading.saturating_neg())
            .ticks();
        let mut elapsed = float(ticks) * self.period;
        if self.ramp != 0.0 {
            elapsed = self.with_ramp(elapsed, ticks);
        }
        let (mut elapsed, mut step) = (whole(elapsed), 1_u64);
        while self.ticks(elapsed) < ticks && elapsed < i64::MAX as u64 {
            elapsed = elapsed.saturating_add(step);
            step = step.saturating_mul(2);
        }
        self.started + Time::from_picos(elapsed)
    }

    /// The picoseconds until `ticks` by Newton's method, from the guess `elapsed`. The rate stays
    /// within a factor of three, so it settles quickly.
    #[cold]
    fn with_ramp(&self, mut elapsed: f64, ticks: u64) -> f64 {
        for _ in 0..40 {
            let (gain, error) = self.ramped(elapsed);
            let step = (elapsed + gain - ticks as f64 * self.tick) / (1.0 + error);
            elapsed -= step;
            if step.abs() < 0.5 + elapsed * f64::EPSILON {
                break;
            }
        }
        elapsed
    }

    /// The frequency's relative error at `at`: 0.01 is 1 % fast.
    pub(crate) fn error(&self, at: Time) -> f64 {
        if self.ramp == 0.0 {
            self.drift
        } else {
            self.ramped((at - self.started).picos() as f64).1
        }
    }

    /// Steps the clock. A reading that would be negative is zero.
    pub(crate) fn jump(&mut self, by: Offset) {
        self.first_reading = self
            .first_reading
            .saturating_add((by.picos() as f64 / self.tick).round() as i64);
    }

    #[inline]
    fn ticks(&self, elapsed: u64) -> u64 {
        let elapsed = float(elapsed);
        if self.ramp == 0.0 {
            whole(elapsed * self.rate)
        } else {
            ((elapsed + self.ramped(elapsed).0) / self.tick) as u64
        }
    }

    /// The time gained after `elapsed` picoseconds, and the error then.
    #[inline(never)]
    fn ramped(&self, elapsed: f64) -> (f64, f64) {
        // A triangle wave of the error that it would have without turning, and its integral.
        let wave = |unfolded: f64| {
            let phase = (unfolded + TURN).rem_euclid(4.0 * TURN) - TURN;
            let error = if phase <= TURN {
                phase
            } else {
                2.0 * TURN - phase
            };
            let area = if phase <= TURN {
                error * error / 2.0
            } else {
                TURN * TURN - error * error / 2.0
            };
            (area, error)
        };
        let moved = self.ramp * elapsed;
        if (self.drift + moved).abs() <= TURN {
            // No turn yet. This form keeps its precision when the ramp is tiny.
            return (elapsed * (self.drift + moved / 2.0), self.drift + moved);
        }
        let (area, error) = wave(self.drift + moved);
        ((area - wave(self.drift).0) / self.ramp, error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn oscillator(drift_ppm: f64, ramp_ppm_per_s: f64) -> Oscillator {
        let node = NodeWorld {
            drift_ppm,
            ramp_ppm_per_s,
            ..NodeWorld::default()
        };
        Oscillator::new(Time::from_micros(1), &node, Time::from_secs(1))
    }

    fn assert_reads(clock: &Oscillator, after_secs: u64, ticks: u64) {
        let reading = clock.reading(Time::from_secs(1 + after_secs) + Time::from_nanos(100));
        assert_eq!(reading.ticks(), ticks);
    }

    #[test]
    fn drift_adds_up() {
        assert_reads(&oscillator(100.0, 0.0), 10, 10_001_000);
        assert_reads(&oscillator(-350_000.0, 0.0), 2, 1_300_000);
    }

    #[test]
    fn a_ramp_turns_round_at_half() {
        // The areas of triangles with a base of 5 s and a height of 50 %.
        let (up, down) = (oscillator(0.0, 100_000.0), oscillator(0.0, -100_000.0));
        for (secs, gain) in [
            (5, 1_250_000),
            (10, 2_500_000),
            (15, 1_250_000),
            (20, 0),
            (25, 1_250_000),
        ] {
            assert_reads(&up, secs, secs * 1_000_000 + gain);
            assert_reads(&down, secs, secs * 1_000_000 - gain);
        }
        assert!((up.error(Time::from_secs(8)) - 0.3).abs() < 1e-9);
    }

    #[test]
    fn time_of_finds_the_edge_of_a_tick() {
        for (drift, ramp) in [
            (0.0, 0.0),
            (-75.0, 0.0),
            (400_000.0, 100_000.0),
            (-500_000.0, -3.0),
            (5.0, 1e-6),
        ] {
            let clock = oscillator(drift, ramp);
            for ticks in [1, 2, 999, 7_654_321, 33_333_333, 4_320_000_000_000] {
                let reading = Instant::from_ticks(ticks);
                let at = clock.time_of(reading);
                assert_eq!(clock.reading(at), reading);
                assert!(clock.reading(at - Time::from_nanos(5)) < reading);
            }
        }
    }

    #[test]
    fn a_jump_moves_every_later_reading() {
        let mut clock = oscillator(0.0, 0.0);
        clock.jump(Offset::from_picos(-3_000_000));
        assert_reads(&clock, 0, 0);
        assert_reads(&clock, 1, 999_997);
    }
}
