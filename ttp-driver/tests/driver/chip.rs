//! A 16-bit timer with a compare unit that matches only on equality, as real ones do.

use std::cell::Cell;
use std::rc::Rc;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use ttp_driver::{CounterWidth, Instant, Timer};

/// One node's timer and interrupt controller. All times are true ticks, but for the counter's.
pub(crate) struct Chip {
    pub(crate) now: Cell<u64>,
    phase: u64,
    ppm: i64,
    /// When the compare unit matches, or has matched.
    alarm: Cell<Option<u64>>,
    /// The ticks that pass between the driver's last reading and its write to the compare unit.
    pub(crate) write_time: Cell<u64>,
    /// An interrupt is served this many ticks late, at most.
    pub(crate) latency: Cell<u64>,
    /// No interrupt is served before this.
    pub(crate) masked_until: Cell<u64>,
}

impl Chip {
    pub(crate) fn new(phase: u64, ppm: i64) -> Rc<Self> {
        Rc::new(Self {
            now: Cell::new(0),
            phase,
            ppm,
            alarm: Cell::new(None),
            write_time: Cell::new(0),
            latency: Cell::new(0),
            masked_until: Cell::new(0),
        })
    }

    /// What the counter reads at `time`.
    pub(crate) fn reading(&self, time: u64) -> u32 {
        let drift = time as i64 * self.ppm / 1_000_000;
        u32::from((time + self.phase).wrapping_add_signed(drift) as u16)
    }

    /// When the counter has counted `ticks` more.
    fn after(&self, ticks: u16) -> u64 {
        let ticks = i64::from(ticks);
        self.now.get() + (ticks - ticks * self.ppm / 1_000_000) as u64
    }

    /// When the counter reaches `at`, or now if it has just done so.
    pub(crate) fn time_of(&self, at: Instant) -> u64 {
        let ahead = (at.ticks() as u32).wrapping_sub(self.reading(self.now.get())) as i16;
        self.after(ahead.max(0) as u16)
    }

    /// When the handler runs next, if the receiver asks for it at `received`.
    pub(crate) fn next_poll(&self, received: Option<u64>) -> u64 {
        let raised = self.alarm.get().into_iter().chain(received).min();
        let raised = raised.expect("the timer is always set");
        let late = Pcg32::seed_from_u64(raised ^ self.phase).random_range(0..=self.latency.get());
        (raised + late).max(self.masked_until.get().max(self.now.get()))
    }
}

pub(crate) struct Counter(pub(crate) Rc<Chip>);

impl Timer for Counter {
    const WIDTH: CounterWidth = CounterWidth::Bits16;

    fn counter(&mut self) -> u32 {
        self.0.reading(self.0.now.get())
    }

    fn set_compare(&mut self, value: u32) {
        self.0.now.set(self.0.now.get() + self.0.write_time.get());
        let ahead = value.wrapping_sub(self.counter()) as u16;
        let ahead = if ahead == 0 { u16::MAX } else { ahead };
        self.0.alarm.set(Some(self.0.after(ahead)));
    }

    fn pend(&mut self) {
        self.0.alarm.set(Some(self.0.now.get()));
    }
}
