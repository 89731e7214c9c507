//! How long a macrotick and a precision may be.

use crate::cluster::Time;

/// The most that a file may have.
pub(super) struct Limits {
    pub(super) macrotick: Time,
    pub(super) precision: Time,
    pub(super) receive_window: Time,
}

impl Limits {
    /// Those of AS6003 Table B1, or those that slow UARTs need.
    pub(super) fn of(beyond_table_b1: bool) -> Self {
        let [macrotick, precision, receive_window] = match beyond_table_b1 {
            false => [25_600, 12_750, 100_000],
            true => [1_000_000, 490_000, 1_000_000],
        }
        .map(Time::from_nanos);
        Self {
            macrotick,
            precision,
            receive_window,
        }
    }

    /// The macroticks to try if the file names none. The first is Table B2's.
    pub(super) fn usual_macroticks(&self) -> impl Iterator<Item = Time> {
        [5_000, 10_000, 20_000, 25_000, 12_500, 4_000, 2_000, 1_000]
            .into_iter()
            .chain([50_000, 100_000, 200_000, 500_000])
            .map(Time::from_nanos)
            .filter(|macrotick| *macrotick <= self.macrotick)
    }
}

/// A MEDL's ratio holds fewer microticks than this.
pub(super) const MAX_RATIO: u64 = 1 << 15;
