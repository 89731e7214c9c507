//! The Adjustment Factor: the running mean over the last 16 pairs (7.4.4).

use crate::{Millis, TimeStamp};

const PAIRS: usize = 16;

/// The differences refTime - localTime. They are points on a circle of 2^32 ms.
#[derive(Clone, Debug, Default)]
pub(super) struct Pairs {
    differences: [i32; PAIRS],
    next: u8,
    full: bool,
}

impl Pairs {
    pub(super) fn push(&mut self, reference: TimeStamp, local: TimeStamp) {
        if let Some(slot) = self.differences.get_mut(usize::from(self.next)) {
            *slot = reference.since(local).0;
        }
        self.next = (self.next + 1) % PAIRS as u8;
        self.full |= self.next == 0;
    }

    /// The mean to the nearest millisecond, once there are 16 pairs (7.4.4.2.2).
    pub(super) fn mean(&self) -> Option<Millis> {
        // Summing distances from one of them keeps the mean right where the circle closes.
        let [origin, ..] = self.differences;
        let sum: i64 = self
            .differences
            .iter()
            .map(|d| i64::from(d.wrapping_sub(origin)))
            .sum();
        let mean = (sum + PAIRS as i64 / 2).div_euclid(PAIRS as i64);
        self.full
            .then_some(Millis(origin.wrapping_add(mean as i32)))
    }

    /// Whether every pair is less than `limit` from `mean`.
    pub(super) fn all_within(&self, mean: Millis, limit: Millis) -> bool {
        self.differences
            .iter()
            .all(|&d| distance(Millis(d), mean) < limit.0.unsigned_abs())
    }
}

/// How far apart two differences are, the short way round.
pub(super) fn distance(a: Millis, b: Millis) -> u32 {
    a.0.wrapping_sub(b.0).unsigned_abs()
}
