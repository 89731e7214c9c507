//! Following an outside clock. External rate correction is outside AS6003.

use ttp_core::Ticks;
use ttp_medl::medl::{Medl, Ppm};

/// Works out the rate correction that makes a cluster follow an outside clock.
///
/// The gateway's host feeds it once a round and publishes the result as a message. Every host, its
/// own too, passes that to [`Controller::set_rate_correction`](crate::Controller::set_rate_correction).
/// All clocks then change their rate together, so the precision is kept. The loop is proportional
/// and integral, and slow enough for the two rounds that a correction takes to act.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct TimeGateway {
    limit_ppm: i32,
    /// The cluster's own rate error as far as it is known, in 256ths of a ppm.
    integral: i32,
}

impl TimeGateway {
    /// A gateway that keeps within the bound of `medl`.
    pub fn new(medl: &Medl<'_>) -> Self {
        Self {
            limit_ppm: medl.parameters().max_rate_correction.get().into(),
            integral: 0,
        }
    }

    /// The correction, given how many ticks the global time is ahead of the outside clock
    /// (negative if behind), and the `interval` between two calls in the same ticks.
    pub fn correction(&mut self, lead: i64, interval: Ticks) -> Ppm {
        let within = |value: i64, limit: i32| value.min(limit.into()).max((-limit).into()) as i32;
        // The rate that would take the lead away in one interval.
        let interval = i64::try_from(interval.get()).unwrap_or(i64::MAX);
        let wanted = within(
            lead.saturating_mul(-1_000_000)
                .checked_div(interval)
                .unwrap_or(0),
            1 << 24,
        );
        self.integral = within((self.integral + wanted).into(), self.limit_ppm * 256);
        Ppm::new(within((wanted / 8 + self.integral / 256).into(), self.limit_ppm) as i16)
    }
}
