//! TTP/A schedules: round descriptor lists (RODLs) and what goes with them.
//!
//! A node's [`Schedule`] borrows tables of plain bytes, so it can live in flash, whether it comes
//! from an image or from Rust source. A RODL is a [`round`] record followed by one [`Slot`] record
//! for each slot.
//!
//! ```
//! use core::time::Duration;
//! use ttp_medl::rodl::{Attachment, Bus, Port, Profile, Record, Schedule, Slot, Timing, round};
//!
//! // A sensor that sends one byte in the second of two slots.
//! const LEVEL: Port = Port::new(0, 0, 1);
//! const RODLS: &[Record] = &[round(0, 2), Slot::IDLE.record(), Slot::send(LEVEL, 0).record()];
//! const TIMING: Timing = Timing::new(Profile::Standard, 10_000, Duration::from_millis(20));
//! const SCHEDULE: Schedule = Schedule::new(TIMING, 1).on(Bus::First, Attachment::slave(RODLS));
//!
//! SCHEDULE.verify()?;
//! # Ok::<(), ttp_medl::rodl::ScheduleError>(())
//! ```

#[cfg(feature = "compile")]
pub mod compile;
mod fusion;
mod image;
mod message;
mod schedule;
mod setup;
mod slot;
mod timing;
mod verify;

pub use fusion::{Fusion, FusionRecord, Tolerance};
pub use message::{DataType, Message, MessageRecord, Port};
pub use schedule::{Attachment, Bus, Oscillator, Rank, Schedule};
pub use setup::Setup;
pub use slot::{CLIENT_SERVER, Flags, Record, Rodl, RodlName, Slot, round};
pub use timing::{Profile, Timing};
pub use verify::{ScheduleError, buffer_bytes, verify_rodls};

/// The most slots in a round: a slave's local time holds no longer (network paper 4.1).
pub const MAX_SLOTS: usize = 124;
/// The longest message (network paper 5).
pub const MAX_MESSAGE_BYTES: usize = 62;
/// The most nodes in a cluster, one for each bit of the membership.
pub const MAX_NODES: usize = 64;
/// The highest alias. Aliases start at 1.
pub const MAX_ALIAS: u8 = 250;
