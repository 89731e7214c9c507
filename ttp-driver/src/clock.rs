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
    /// The latest reading.
    now: Instant,
    timer: T,
}

// This is an `Extender` whose width the compiler knows, which halves the work.
impl<T: Timer> Clock<T> {
    const MASK: u32 = Extender::new(T::WIDTH, u32::MAX).now().ticks() as u32;

    /// Takes over a `timer` that is running.
    pub fn new(mut timer: T) -> Self {
        let now = Extender::new(T::WIDTH, timer.counter()).now();
        let mut clock = Self { now, timer };
        clock.wake_at(None);
        clock
    }

    /// Reads the counter.
    #[inline(always)]
    pub fn now(&mut self) -> Instant {
        let passed = self.timer.counter().wrapping_sub(self.low()) & Self::MASK;
        self.now = Instant::from_ticks(self.now.ticks().wrapping_add(passed.into()));
        self.now
    }

    /// The instant of a counter value that was captured before the latest [`now`](Self::now).
    #[inline]
    pub fn captured(&self, value: u32) -> Instant {
        self.now - self.age(value).into()
    }

    /// How many ticks before the latest [`now`](Self::now) the counter read `value`.
    #[inline(always)]
    pub(crate) fn age(&self, value: u32) -> u32 {
        self.low().wrapping_sub(value) & Self::MASK
    }

    /// As [`captured`](Self::captured), for a start and the end that follows it.
    #[cfg(feature = "ttp-c")]
    #[inline(always)]
    pub(crate) fn span(&self, (start, end): (u32, u32)) -> (Instant, Instant) {
        (self.captured(start), self.captured(end))
    }

    /// Acknowledges the interrupt, and asks for the next at `deadline`. Without one it comes every
    /// half wrap, so that no wrap is missed.
    #[inline]
    pub fn wake_at(&mut self, deadline: Option<Instant>) {
        let half_wrap = Self::MASK / 2 + 1;
        let wait = match deadline.map(|deadline| deadline.ticks().checked_sub(self.now.ticks())) {
            Some(Some(wait)) if wait < half_wrap.into() => wait as u32,
            Some(None) => 0,
            _ => half_wrap,
        };
        (self.timer).set_compare(self.low().wrapping_add(wait.max(1)) & Self::MASK);
        // The counter may have run past the value before the hardware had it.
        if self.timer.counter().wrapping_sub(self.low()) & Self::MASK >= wait {
            self.timer.pend();
        }
    }

    #[inline(always)]
    fn low(&self) -> u32 {
        self.now.ticks() as u32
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
