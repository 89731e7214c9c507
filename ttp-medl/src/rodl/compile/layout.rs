//! Which byte goes in which slot, and where RC slaves need a byte to resynchronise on.

use std::prelude::rust_2024::*;

use super::{Design, NodeDesign};
use crate::rodl::{Bus, Oscillator, Timing};

/// A slave corrects its rate on a master byte at least this many slots after the last time.
const RATE_SLOTS: u32 = 4;
/// Sender and receiver may be off in opposite ways, and must still agree on the stop bit.
const DATA_RATE_ERROR: f64 = 0.018;
/// A slave takes a round's start if its rate is within 3.9 %.
const FIREWORKS_RATE_ERROR: f64 = 0.035;

/// Whether a byte is sent once, or is one of two copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Copies {
    /// It is sent once.
    Only,
    /// The first of two.
    Original,
    /// The second of two.
    Repeat,
}

/// What a slot is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Usage {
    /// A byte of a message.
    #[non_exhaustive]
    Byte {
        /// The message's number.
        message: usize,
        /// The byte's place in it.
        byte: u8,
        /// Which copy it is.
        copy: Copies,
    },
    /// A master byte for RC slaves to resynchronise on.
    Resync,
    /// The active master's signature, in some rounds.
    Signature,
}

/// The worst that an RC slave's clock can do. Times are in seconds.
#[derive(Clone, Copy)]
struct RcClock {
    slot: f64,
    /// The synchronisation interval.
    interval: f64,
    /// The error in timing one master byte: its lateness, its sender's tick, and the slave's, which
    /// may be twice as long.
    jitter: f64,
    tick: f64,
    /// The relative change of the rate in a second, which is doubled at half the nominal rate.
    ramp: f64,
    /// Over how long the rate was last measured, and with what error.
    measured_over: f64,
    measuring_error: f64,
    /// Slots from the end of that measurement to the last master byte, and from there to now.
    age: u32,
    free: u32,
}

impl RcClock {
    /// At the parameter byte.
    fn new(timing: &Timing, ramp_ppm_per_s: u32) -> Self {
        let (tick, interval) = (
            timing.granularity().as_secs_f64(),
            timing.fireworks_gap().as_secs_f64(),
        );
        let jitter = timing.latency().as_secs_f64() + 4.0 * tick;
        Self {
            slot: timing.slot().as_secs_f64(),
            interval,
            jitter,
            tick,
            ramp: 2.0 * f64::from(ramp_ppm_per_s) / 1e6,
            measured_over: interval,
            measuring_error: jitter / interval,
            age: 0,
            free: 0,
        }
    }

    /// The rate's error `after` the last master byte. A measurement gives the rate at its middle.
    fn rate_error(&self, after: f64) -> f64 {
        self.measuring_error
            + self.ramp * (self.measured_over / 2.0 + f64::from(self.age) * self.slot + after)
    }

    /// Whether the slave is within `limit` of the next slot's start, and can read what is in it.
    fn holds(&self, limit: f64) -> bool {
        let after = f64::from(self.free + 1) * self.slot;
        self.jitter + self.rate_error(after / 2.0) * after <= limit
            && self.rate_error(after + self.slot) <= DATA_RATE_ERROR
    }

    fn master_byte(&mut self) {
        (self.age, self.free) = (self.age + self.free + 1, 0);
        if self.age >= RATE_SLOTS {
            self.measured_over = f64::from(self.age) * self.slot;
            // Each master byte on the way rounds the grid to a tick.
            self.measuring_error =
                (self.jitter + f64::from(RATE_SLOTS) * self.tick) / self.measured_over;
            self.age = 0;
        }
    }

    /// How long after the end of this round a slave can still read a fireworks byte.
    fn longest_idle(&self) -> f64 {
        let end = f64::from(self.free + 2) * self.slot;
        let margin = FIREWORKS_RATE_ERROR
            - self.jitter / self.interval
            - self.rate_error(end + self.interval);
        if self.ramp > 0.0 {
            margin / self.ramp
        } else {
            f64::INFINITY.copysign(margin)
        }
    }
}

/// One mode on one bus.
pub(super) struct Layout {
    pub(super) slots: Vec<Usage>,
    /// In seconds, after this round or after the start of a round that is not periodic.
    pub(super) longest_idle: f64,
}

/// RC slaves could not keep time even with a master byte in every other slot.
pub(super) struct TooUnsteady;

pub(super) fn lay_out(design: &Design, mode: &[usize], bus: Bus) -> Result<Layout, TooUnsteady> {
    let mut wanted = Vec::new();
    for &message in mode
        .iter()
        .filter(|message| design.messages[**message].buses[bus.index()])
    {
        let of = &design.messages[message];
        let copies: &[_] = if of.redundant {
            &[Copies::Original, Copies::Repeat]
        } else {
            &[Copies::Only]
        };
        wanted.extend((0..of.bytes).flat_map(|byte| {
            copies.iter().map(move |&copy| Usage::Byte {
                message,
                byte,
                copy,
            })
        }));
    }
    if design.nodes.iter().filter(|node| node.is_master()).count() > 1 {
        wanted.push(Usage::Signature);
    }
    if !design.nodes.iter().any(|node| is_rc_on(node, bus)) {
        return Ok(Layout {
            slots: wanted,
            longest_idle: f64::INFINITY,
        });
    }

    let start = RcClock::new(&design.timing, design.ramp_ppm_per_s);
    let (mut clock, mut slots) = (start, Vec::new());
    for usage in wanted {
        if matches!(usage, Usage::Byte { message, .. } if design.messages[message].sender.is_none())
        {
            clock.master_byte();
        } else {
            if !clock.holds(limit(&design.timing)) {
                slots.push(Usage::Resync);
                clock.master_byte();
            }
            if !clock.holds(limit(&design.timing)) {
                return Err(TooUnsteady);
            }
            clock.free += 1;
        }
        slots.push(usage);
    }
    Ok(Layout {
        slots,
        longest_idle: clock.longest_idle().min(start.longest_idle()),
    })
}

/// Whether an RC slave can keep time through a client-server round's eight bytes from the master,
/// and the eight slots after them.
pub(super) fn holds_through_dialogue(design: &Design) -> bool {
    let mut clock = RcClock::new(&design.timing, design.ramp_ppm_per_s);
    (0..8).for_each(|_| clock.master_byte());
    clock.free = 7;
    clock.holds(limit(&design.timing))
}

/// The slave's correction is itself a few per cent off.
fn limit(timing: &Timing) -> f64 {
    0.95 * timing.precision().as_secs_f64()
}

pub(super) fn is_rc_on(node: &NodeDesign, bus: Bus) -> bool {
    node.oscillator == Oscillator::Rc && node.buses[bus.index()]
}
