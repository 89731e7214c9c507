//! What becomes of a controller that has frozen. AS6003 9.2.2 leaves that to the host.

use ttp_c::{Instant, ProtocolError, Ticks};

/// Whether the driver switches a controller on again after a protocol error. It never does so
/// after the host has switched it off, or when the MEDL is damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Restart {
    delay: Ticks,
    /// `None`: without limit.
    times: Option<u16>,
}

impl Restart {
    /// The node stays silent until [`switch_on`](super::Driver::switch_on).
    pub const NEVER: Self = Self::after(Ticks::ZERO).at_most(0);

    /// Every time, `delay` microticks after the error.
    pub const fn after(delay: Ticks) -> Self {
        Self { delay, times: None }
    }

    /// Only that many times after each [`switch_on`](super::Driver::switch_on).
    #[must_use]
    pub const fn at_most(mut self, times: u16) -> Self {
        self.times = Some(times);
        self
    }

    /// When to restart after `error` has frozen the controller, which `restarts` counts.
    pub(super) fn due(
        &self,
        error: Option<ProtocolError>,
        restarts: &mut u16,
        now: Instant,
    ) -> Option<Instant> {
        let is_spent = self.times.is_some_and(|times| *restarts >= times);
        if is_spent || matches!(error?, ProtocolError::Initialisation(_)) {
            return None;
        }
        *restarts = restarts.saturating_add(1);
        Some(now + self.delay)
    }
}
