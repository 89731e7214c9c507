//! A free-running counter and its compare interrupt, as instants and deadlines.

use cortex_m::peripheral::NVIC;
use ttp_core::{Extender, Instant};

use crate::chip;

/// The node's local time.
pub struct Clock(Extender);

impl Clock {
    pub(crate) fn new() -> Self {
        let mut clock = Self(Extender::new(chip::COUNTER_WIDTH, chip::counter()));
        clock.wake_at(None);
        clock
    }

    /// Reads the counter.
    #[inline]
    pub fn now(&mut self) -> Instant {
        self.0.extend(chip::counter())
    }

    /// The instant of a counter value that was captured before the latest [`now`](Self::now).
    #[inline]
    pub fn captured(&self, value: u32) -> Instant {
        self.0.captured(value)
    }

    /// Acknowledges the `TIMER` interrupt, and asks for the next at `deadline`. Without one it
    /// comes every half wrap, so that the extender misses none.
    pub fn wake_at(&mut self, deadline: Option<Instant>) {
        chip::set_compare(self.0.compare_value(deadline));
        // The counter may have run past the value before the hardware had it.
        if deadline.is_some_and(|deadline| deadline <= self.now()) {
            NVIC::pend(chip::TIMER);
        }
    }
}
