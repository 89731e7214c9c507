//! The communication network interface (CNI): what a host sees of a TTP/C or TTP/A bus.
//!
//! Host and controller share a [`MessageArea`]. Each message has a [`Handle`], which the cluster
//! compiler names, and a [`Status`]. Neither side ever waits for the other, so they may run on
//! different threads or interrupt levels. A [`Unit`] makes one message of those of several
//! replicas.
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `status` | What a host knows of a message besides its bytes |
//! | `area` | The message area and its non-blocking write |
//! | `unit` | Voting over replicas |
//!
//! ```
//! use ttp_cni::{Handle, MessageArea, Status, Word};
//!
//! // The compiler writes these two.
//! const WHEEL_SPEED: Handle = Handle::new(0, 2);
//! const AREA_WORDS: usize = WHEEL_SPEED.end() as usize;
//!
//! static WORDS: [Word; AREA_WORDS] = [const { Word::new(0) }; AREA_WORDS];
//! let area = MessageArea::new(&WORDS);
//!
//! // The controller's side: a frame arrives, and the next one does not.
//! area.write(WHEEL_SPEED, &[0x01, 0xF4], Status::Correct, 1000)?;
//! area.mark(WHEEL_SPEED, Status::Missing)?;
//!
//! // The host's side.
//! let mut speed = [0; 2];
//! let reading = area.read(WHEEL_SPEED, &mut speed)?;
//! assert_eq!(reading.status, Status::Missing);
//! assert_eq!((u16::from_be_bytes(speed), reading.stamp), (500, 1000));
//! # Ok::<(), ttp_cni::AccessError>(())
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

mod area;
mod status;
mod unit;

pub use area::{AccessError, MessageArea, Reading, Word};
pub use status::Status;
pub use ttp_medl::{Handle, signal};
pub use unit::{Strategy, Unit, Verdict};
