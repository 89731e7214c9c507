//! The glue between a protocol machine and a chip, which is the same for every port.
//!
//! The machines of the `ttp` family have no clock and no I/O. A *port* gives them both, by
//! implementing [`Timer`] and one trait for its line. A *driver* does the rest whenever it is polled:
//! it hands the events over in their order, carries out the actions, and sets the timer. Poll it
//! from the timer's interrupt and from the receivers', which must not interrupt each other. A poll
//! that comes early, late or twice does no harm that the protocol does not define.
//!
//! | Bus | The port implements | The driver |
//! |---|---|---|
//! | TTP/C | [`ttp_c::Line`] | [`ttp_c::Driver`] |
//! | TTP/A on a UART | [`ttp_a::Uart`] | [`ttp_a::Driver`] |
//! | TTP/A on a plain pin | [`ttp_a::Capture`], and `embedded-hal`'s `OutputPin` | [`ttp_a::PinDriver`] |
//! | The same on a slow processor | [`ttp_a::EdgeQueue`] | [`ttp_a::QueueDriver`] |
//!
//! The application meets the driver only in an [`Interface`], which is usually a `static`. Any
//! task or core may take a [`Host`] from it, read and publish messages, and wait for a slot or a
//! message. A host holds the driver up only for the time that it takes to store a waker.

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

mod clock;
#[cfg(feature = "host")]
mod host;
#[cfg(feature = "ttp-a")]
pub mod ttp_a;
#[cfg(feature = "ttp-c")]
pub mod ttp_c;
#[cfg(feature = "host")]
mod wakers;

pub use clock::{Clock, Timer};
#[cfg(feature = "host")]
pub use host::{Host, Interface};
pub use ttp_core::{CounterWidth, Instant, Ticks};
