//! A free-running counter and its compare interrupt, as instants and deadlines.

use ttp_core::{CounterWidth, Extender, Instant};

/// A counter that runs free and is never set, with one compare interrupt.
pub trait Timer {
    /// How many bits it has.
    const WIDTH: CounterWidth;

    /// Its value. Complement that of a counter which counts down.
    fn counter(&mut self) -> u32;

    /// Acknowledges the interrupt, and asks for the next when the counter reaches `value`.
    fn set_compare(&mut self, value: u32);

    /// Raises the interrupt now.
    fn pend(&mut self);
}

/// A node's local time. The low bits of each of its instants are the counter's value.
#[derive(Debug)]
pub struct Clock<T> {
    extender: Extender,
    timer: T,
}

impl<T: Timer> Clock<T> {
    /// Takes over a `timer` that is running.
    pub fn new(mut timer: T) -> Self {
        let extender = Extender::new(T::WIDTH, timer.counter());
        let mut clock = Self { extender, timer };
        clock.wake_at(None);
        clock
    }

    /// Reads the counter.
    #[inline]
    pub fn now(&mut self) -> Instant {
        self.extender.extend(self.timer.counter())
    }

    /// The instant of a counter value that was captured before the latest [`now`](Self::now).
    #[inline]
    pub fn captured(&self, value: u32) -> Instant {
        self.extender.captured(value)
    }

    /// Acknowledges the interrupt, and asks for the next at `deadline`. Without one it comes every
    /// half wrap, so that no wrap is missed.
    pub fn wake_at(&mut self, deadline: Option<Instant>) {
        (self.timer).set_compare(self.extender.compare_value(deadline));
        // The counter may have run past the value before the hardware had it.
        if deadline.is_some_and(|deadline| deadline <= self.now()) {
            self.timer.pend();
        }
    }

    /// As [`wake_at`](Self::wake_at), for the machine's `deadline` or the line's `wish`.
    #[cfg(any(feature = "ttp-c", feature = "ttp-a"))]
    #[inline]
    pub(crate) fn wake_for(&mut self, deadline: Option<Instant>, wish: Option<crate::Ticks>) {
        let wish = wish.map(|ticks| self.now() + ticks);
        self.wake_at(match (deadline, wish) {
            (Some(deadline), Some(wish)) => Some(deadline.min(wish)),
            _ => deadline.or(wish),
        });
    }
}
