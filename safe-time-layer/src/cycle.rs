//! Cyclic sending: at a short interval until a startup timer ends, and then at a long one. Sync and
//! Reference Time messages (7.3.1.4) and Startup messages (6.6.1.3) both go out this way.

use crate::{Instant, Ticks};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Unstarted,
    Short { until: Instant },
    Long,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cycle {
    short: Ticks,
    long: Ticks,
    startup: Ticks,
    phase: Phase,
    due: Instant,
}

impl Cycle {
    /// The first message is due at once, and starts the startup timer.
    pub(crate) const fn new(short: Ticks, long: Ticks, startup: Ticks) -> Self {
        Self {
            short,
            long,
            startup,
            phase: Phase::Unstarted,
            due: Instant::ZERO,
        }
    }

    pub(crate) const fn due(&self) -> Instant {
        self.due
    }

    pub(crate) fn has_started(&self) -> bool {
        self.phase != Phase::Unstarted
    }

    pub(crate) fn is_long(&self) -> bool {
        self.phase == Phase::Long
    }

    pub(crate) const fn startup_ends(&self) -> Option<Instant> {
        match self.phase {
            Phase::Short { until } => Some(until),
            Phase::Unstarted | Phase::Long => None,
        }
    }

    /// Whether the startup timer ends now. The message that is due stays so: no gap is stretched.
    pub(crate) fn end_startup(&mut self, now: Instant) -> bool {
        let ended = self.startup_ends().is_some_and(|end| end <= now);
        if ended {
            self.phase = Phase::Long;
        }
        ended
    }

    fn interval(&self) -> Ticks {
        if self.is_long() {
            self.long
        } else {
            self.short
        }
    }

    /// Moves on from a message sent at `now`. Lateness does not add up, and is not made up for.
    pub(crate) fn advance(&mut self, now: Instant) {
        let on_time = now.since(self.due).get() < self.interval().get() / 2;
        if self.phase == Phase::Unstarted {
            self.phase = Phase::Short {
                until: now + self.startup,
            };
            self.due = now;
        } else if !on_time {
            self.due = now;
        }
        self.due += self.interval();
    }

    /// Keeps the next message at least a quarter of the interval after `now`.
    pub(crate) fn keep_distance(&mut self, now: Instant) {
        self.due = self
            .due
            .max(now + Ticks::new(self.interval().get().div_ceil(4)));
    }
}
