//! A TTP/A master or slave on a [`Timer`](crate::Timer), and on a UART or a plain pin.
//!
//! A poll shows the node's actions to a closure, and the node takes the host's commands between
//! polls. That is all that the smallest slaves need. With the feature `host`, `serve` polls for a
//! [`Host`](crate::Host) in another task or on another core.

#[cfg(feature = "host")]
mod hosting;
mod pin;
mod uart;

#[cfg(feature = "host")]
pub use hosting::Ports;
pub use pin::{Capture, EdgeQueue, PinDriver, QueueDriver};
pub use ttp_a::Heard;
pub use uart::{Driver, Uart};
