//! One value from replicated sensors (network paper 5.1 and 6.3).
//!
//! A reading stands for an interval around its value. At the highest confidence it reaches
//! `tolerance` to either side, and each further class doubles its variance, so the interval grows by
//! √2. Of *n* readings, *f* = (*n* − 1) / 2 may be wrong, so the truth lies where at least
//! *n* − *f* intervals overlap. Readings that miss that range are outvoted, and the rest are
//! averaged by inverse variance.
//!
//! Confidence rises only if all intervals have a point in common. Otherwise it falls by at least one
//! class, and as far as it takes for the result's interval to cover wherever the truth may be.
//!
//! ```
//! use ttp_a::data::{Analog, Confidence, Rated};
//! use ttp_a::fusion::{Tolerance, fuse};
//!
//! // The network paper's Table 2.
//! let at = |class| Ok::<_, ttp_a::data::ErrorCode>(Rated::new(Analog::decode_short([71])?, Confidence::new(class)));
//! assert_eq!(fuse(&[at(5)?, at(6)?], Tolerance::ONE_STEP), Some(at(4)?));
//! # Ok::<(), ttp_a::data::ErrorCode>(())
//! ```

use crate::data::{Analog, Confidence, Rated};
pub use crate::rodl::Tolerance;

/// How far a reading of that class may be off, in 256ths of a step.
fn reach(class: u8, tolerance: Tolerance) -> i32 {
    let even = i32::from(tolerance.in_256ths()) << (class / 2);
    // 53/128 is √2 − 1 to four places.
    if class.is_multiple_of(2) {
        even
    } else {
        even + ((even * 53) >> 7)
    }
}

/// Fuses `readings`; `None` if there are none.
///
/// Readings of no confidence count only if there are no others. The work grows with the square of
/// their number.
pub fn fuse(readings: &[Rated<Analog>], tolerance: Tolerance) -> Option<Rated<Analog>> {
    let any_trusted = readings
        .iter()
        .any(|reading| reading.confidence != Confidence::NONE);
    let sensors = (readings.iter())
        .filter(|reading| !any_trusted || reading.confidence != Confidence::NONE)
        .map(|reading| {
            let (value, class) = (
                i32::from(reading.value.in_256ths()),
                reading.confidence.class(),
            );
            Sensor {
                value,
                class,
                low: value - reach(class, tolerance),
                high: value + reach(class, tolerance),
            }
        });
    let count = sensors.clone().count();
    let quorum = count - count.checked_sub(1)? / 2;

    // The overlap changes only at the ends of intervals.
    let ends = sensors.clone().flat_map(|sensor| [sensor.low, sensor.high]);
    let overlap = |at: i32| {
        sensors
            .clone()
            .filter(|sensor| sensor.meets(at, at))
            .count()
    };
    let agreed = hull(ends.clone().filter(|end| overlap(*end) >= quorum));
    let unanimous = ends.clone().any(|end| overlap(end) == count);
    // With no quorum anywhere, any of them may be the right one.
    let (low, high) = agreed.or_else(|| hull(ends))?;

    let voters = sensors.clone().filter(|sensor| sensor.meets(low, high));
    let weight: u64 = voters.clone().map(|sensor| sensor.weight()).sum();
    let sum: u64 = voters
        .clone()
        .map(|sensor| sensor.weight() * sensor.value as u64)
        .sum();
    let mean = (sum + weight / 2).checked_div(weight)? as i32;
    let value = mean.max(low).min(high);

    let class = if !any_trusted {
        Confidence::NONE.class()
    } else if unanimous {
        // The nearest class to the summed weight. The border lies at √2 times a class's weight.
        let nearest =
            |class: &u8| weight.saturating_mul(weight).saturating_mul(2) > 1 << (2 * (15 - class));
        (0..15).find(nearest).unwrap_or(15)
    } else {
        let best = voters.map(|sensor| sensor.class).min()?;
        let spread = (value - low).max(high - value);
        (best + 1..15)
            .find(|class| reach(*class, tolerance) >= spread)
            .unwrap_or(15)
    };
    let value = Analog::from_256ths(value.max(0) as u16).unwrap_or(Analog::MAX);
    Some(Rated::new(value, Confidence::new(class)))
}

#[derive(Clone, Copy)]
struct Sensor {
    value: i32,
    class: u8,
    low: i32,
    high: i32,
}

impl Sensor {
    fn meets(&self, low: i32, high: i32) -> bool {
        self.low <= high && low <= self.high
    }

    /// The inverse of its variance.
    fn weight(&self) -> u64 {
        1 << (15 - self.class)
    }
}

fn hull(points: impl Iterator<Item = i32> + Clone) -> Option<(i32, i32)> {
    points.clone().min().zip(points.max())
}
