//! TTP/C and TTP/A on the RP2040, for `ttp-driver`. It has run on emulated chips, and never on
//! silicon. `docs/pico.md` has the wiring and the limits.
//!
//! | Line | Takes | Poll its driver from |
//! |---|---|---|
//! | [`Channels`], for TTP/C | Both PIO blocks, DMA channels 0 to 3, alarm 0, three pins a channel | `TIMER_IRQ_0` and `PIO0_IRQ_0` |
//! | [`OneWire`], for TTP/A | PIO0, alarm 0, one pin | The same |
//!
//! The PIO keeps the time of the line: it stamps edges and starts frames by counters of its own. It
//! also makes and reads Manchester code. The crate brings a memory map and start-up code that run
//! the whole firmware from RAM.

#![no_std]
#![warn(missing_docs)]

mod boot;
mod machine;
mod one_wire;
mod programs;
mod time;
mod ttp_c;

pub use one_wire::OneWire;
pub use rp2040_hal as hal;
pub use time::{Speed, Timer, start_clocks};
pub use ttp_c::{Channels, Transceiver, Wire, WireError};

use hal::gpio::{DynPinId, FunctionNull, PullDown};

/// Any pin, as it is after a reset. `into_dyn_pin` makes one.
pub type Pin = hal::gpio::Pin<DynPinId, FunctionNull, PullDown>;
