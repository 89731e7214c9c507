//! The convention that every state machine of the `ttp` family follows.
//!
//! A machine has no clock and no I/O. Its driver hands it one timestamped event and gets back a
//! [`Step`]: everything to do, and one absolute deadline.
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `time` | [`Instant`], [`Ticks`] and [`TickRate`] |
//! | `extender` | [`Extender`], for a hardware counter that wraps |
//! | `machine` | [`Step`] and the trait [`Machine`] |
//! | [`signal`] | What generated message types and typed handles are made of |
//! | `contract` | The test suite for the rules below |
//!
//! # The rules
//!
//! 1. A call takes one event, does bounded work and returns all its actions. The machine has
//!    already moved on when the call returns, so there is nothing to drain.
//! 2. There is one deadline. It is absolute, restated by every call, and later than `now`. A timer
//!    event that comes early, or twice, changes nothing.
//! 3. An [`Instant`] is a 64-bit count of the node's own ticks and never wraps. An [`Extender`]
//!    makes one from a narrower hardware counter.
//! 4. A bus event carries the time at which it happened, apart from `now`.
//! 5. Lateness has a defined outcome. Slots come from the schedule and never from `now`; a send
//!    whose window has passed is reported and not made up for; a call an hour late is bounded too.
//! 6. Where a protocol needs the real send time, the driver reports it back.
//! 7. Input is borrowed for the call. Tables are borrowed and can live in flash.
//! 8. No event causes a panic, not even time that steps back. Bus faults are actions. Only
//!    configuration and host commands return errors.
//! 9. Machines are deterministic, `Send` and `Clone`. Randomness is an input.
//!
//! The `contract` feature checks a machine against these rules.
//!
//! # Example
//!
//! A machine that ticks on a fixed grid, driven from a 16-bit counter that wraps:
//!
//! ```
//! use ttp_core::{CounterWidth, Extender, Instant, Step, Ticks};
//!
//! struct Metronome { next: Instant }
//!
//! impl Metronome {
//!     fn handle(&mut self, now: Instant) -> Step<Option<&'static str>> {
//!         let due = now >= self.next;
//!         if due {
//!             self.next = Instant::from_ticks((now.ticks() / 30_000 + 1) * 30_000);
//!         }
//!         Step::new(due.then_some("tick"), Some(self.next))
//!     }
//! }
//!
//! let mut clock = Extender::new(CounterWidth::Bits16, 0);
//! let mut machine = Metronome { next: Instant::ZERO + Ticks::new(30_000) };
//! let mut counter = 0;
//! for _ in 0..4 {
//!     let step = machine.handle(clock.extend(counter));
//!     // The hardware timer fires when the counter reaches the compare value.
//!     counter = clock.compare_value(step.deadline);
//! }
//! assert_eq!(clock.now(), Instant::from_ticks(90_000));
//! ```

#![no_std]
#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![deny(
    clippy::panic,
    clippy::unreachable,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::indexing_slicing
)]

// The code that `arbitrary` derives names `std`.
#[cfg(feature = "arbitrary")]
extern crate std;

#[cfg(feature = "contract")]
pub mod contract;
mod extender;
mod machine;
pub mod signal;
mod time;

pub use extender::{CounterWidth, Extender};
pub use machine::{Machine, Step};
pub use time::{Instant, TickRate, Ticks};
