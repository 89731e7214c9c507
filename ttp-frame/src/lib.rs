//! The frames of TTP/C (SAE AS6003, clause 5), and two line codes for them.
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `channel`, `time`, `membership`, `c_state` | The controller state and its parts (5.2.2) |
//! | `header`, `frame` | The four frame types (5.2.1, 5.3) |
//! | `crc24`, `codec`, `check` | The CRC (5.2.3); making a frame, and judging one (5.4.4) |
//! | [`line`](mod@line) | From bytes to levels on the line |
//!
//! # Byte form
//!
//! A frame's header has four bits. Here it is the low half of byte 0, whose high half is zero and
//! is neither sent nor covered by the CRC, so that the data stays byte-aligned. Bits go most
//! significant first, and words high byte first. AS6003 does not state the bit order, and no real
//! controller has confirmed this one.
//!
//! | Frame | Bytes |
//! |---|---|
//! | N | header, 1 to 240 of data, CRC (3), which also covers the C-state |
//! | I, cold start | header, C-state (12), CRC (3) |
//! | X | header, C-state (12), CRC 1 (3), zero, 1 to 240 of data, CRC 2 (3) |
//!
//! # Example
//!
//! ```
//! use ttp_frame::{CState, Codec, Flag, Frame, FrameKind, Membership, ModeRequest, Seed};
//!
//! let codec = Codec::new(Seed::new(0x3C5FD7).expect("24 bits"));
//! let mut c_state = CState::default();
//! c_state.membership = [0, 2].into_iter().filter_map(Flag::new).collect();
//!
//! let mut buffer = [0; ttp_frame::MAX_FRAME_BYTES];
//! let bytes = codec.encode(FrameKind::N, ModeRequest::NONE, &c_state, b"data", &mut buffer)?;
//!
//! let frame = Frame::parse(bytes)?;
//! assert_eq!(frame.data(), b"data");
//! assert!(codec.check(&frame).matches(&c_state));
//!
//! // An N-frame does not carry the C-state, but only a receiver with the same one accepts it.
//! c_state.membership = Membership::EMPTY;
//! assert!(!codec.check(&frame).matches(&c_state));
//! # Ok::<(), ttp_frame::FrameError>(())
//! ```

#![no_std]
#![cfg_attr(not(feature = "crc-clmul"), forbid(unsafe_code))]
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

mod c_state;
mod channel;
mod check;
mod codec;
mod crc24;
mod frame;
mod header;
pub mod line;
mod membership;
mod time;

pub use c_state::{CState, Mode, RoundSlot};
pub use channel::Channel;
pub use check::{Check, Comparison};
pub use codec::Codec;
pub use crc24::{Crc24, CrcEngine, Polynomial, Seed};
pub use frame::{Frame, FrameError, FrameKind, MAX_DATA_BYTES, MAX_FRAME_BYTES};
pub use header::{Header, ModeRequest, Successor};
pub use membership::{Flag, Membership};
pub use time::{GlobalTime, Macroticks};
