//! TTP/A, the time-triggered sensor bus: one wire, UART characters, and a master that opens each
//! round with a fireworks byte.
//!
//! | Type | What it is |
//! |---|---|
//! | [`Slave`] | A sensor or actuator, on a crystal or on an RC oscillator up to 50 % off |
//! | [`FixedSlave`] | The same with its configuration built into the code, for the smallest processors |
//! | [`DiagnosticSlave`] | A slave that also serves records, and can get its RODLs at power-up |
//! | `Master` | A master or shadow master, with the host's message area. Feature `master` |
//! | [`uart::SoftUart`] | Any of them on a plain pin and one timer |
//! | [`Replicated`] | Any of them twice, for two buses |
//! | [`data`], [`fusion`] | The standard data types, and one value from replicated sensors |
//! | `compile` | The cluster compiler, for `build.rs`. Feature `compile` |
//!
//! All follow [the convention](ttp_core#the-rules) of the `ttp` family. Clauses are cited from the
//! *network paper* (Kopetz, Holzmann and Elmenreich, "A Low-Cost Time-Triggered Sensor Network:
//! TTP/A", 1999), the *slave paper* (Holzmann and Elmenreich, "Implementation Details on the TTP/A
//! Slave Protocol", 1999) and section 8.5 of the *lecture chapter* on the time-triggered protocols.
//!
//! # Example
//!
//! A level sensor with a hardware UART and a microsecond clock answers in its slot:
//!
//! ```
//! use core::time::Duration;
//! use ttp_a::data::{Analog, Range};
//! use ttp_a::rodl::{Attachment, Record, Schedule, Slot, Timing, round};
//! use ttp_a::{Action, Bus, Character, Event, Instant, Port, Profile, Slave, SlaveConfig, TickRate};
//!
//! // `ttp compile` writes these from a cluster file.
//! const LEVEL: Port = Port::new(0, 0, 1);
//! const RODLS: &[Record] = &[round(0, 1), Slot::send(LEVEL, 0).record()];
//! const TIMING: Timing = Timing::new(Profile::Standard, 10_000, Duration::from_millis(20));
//! const SCHEDULE: Schedule = Schedule::new(TIMING, 1).on(Bus::First, Attachment::slave(RODLS));
//!
//! let config = SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS)?;
//! let mut slave: Slave = Slave::new(&config)?;
//! let litres = Range::new(0, 60).unwrap();
//! slave.publish(LEVEL, &Analog::encode_short(litres.analog(45)))?;
//!
//! // The UART reports the master's fireworks byte and parameter byte, each with its start time.
//! let us = Instant::from_ticks;
//! let character = Character::fireworks(Profile::Standard, 0x00);
//! let _ = slave.handle(us(11_050), Event::Character { character, start: us(10_000) });
//! let character = Character::data(Profile::Standard, 0);
//! let step = slave.handle(us(13_183), Event::Character { character, start: us(12_133) });
//! assert_eq!(step.deadline, Some(us(13_733)));
//!
//! let mut sent = Vec::new();
//! for action in slave.handle(us(13_733), Event::Timer).actions {
//!     if let Action::Send { character, .. } = action {
//!         sent.push(character.byte());
//!     }
//! }
//! assert_eq!(sent, [149]); // three quarters of 199
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// The modules in reading order. Each line builds only on those above it.
//   character, data, fusion, action, error   what is on the wire, and what a host meets
//   clock, time_base                         times in a node's own ticks
//   report, redundancy, round, step          one round, slot by slot, and the actions that come of it
//   follower, config, node, slave, fixed     finding the rounds: the slave paper's state machine
//   diagnostic, master                       client-server rounds, and the node that opens all rounds
//   uart, replicated                         any node on a plain pin, or on two buses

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

mod action;
mod character;
mod clock;
mod config;
pub mod data;
pub mod diagnostic;
mod error;
mod fixed;
mod follower;
pub mod fusion;
#[cfg(feature = "master")]
mod master;
mod node;
mod redundancy;
mod replicated;
mod report;
mod round;
mod slave;
mod step;
mod time_base;
pub mod uart;

pub use action::{Action, Event, Heard, Membership, State};
pub use character::{Character, Fireworks, Parity};
pub use config::SlaveConfig;
pub use diagnostic::server::DiagnosticSlave;
pub use error::{CommandError, ConfigError};
pub use fixed::{FixedConfig, FixedSlave};
pub use follower::Phase;
#[cfg(feature = "master")]
pub use master::Master;
pub use node::Node;
pub use replicated::{Replicated, ReplicatedActions};
pub use slave::Slave;
pub use step::Actions;
#[cfg(feature = "master")]
pub use ttp_cni::{AccessError, MessageArea, Reading, Status, Word};
pub use ttp_core::signal;
pub use ttp_core::{CounterWidth, Extender, Instant, Machine, Step, TickRate, Ticks};
pub use ttp_medl::image::ImageError;
pub use ttp_medl::rodl::{Bus, Port, Profile, RodlName, Schedule};
pub use ttp_medl::{Handle, rodl};

/// The cluster compiler. [`build`](compile::build) in `build.rs` writes each node's schedule as Rust.
#[cfg(feature = "compile")]
pub mod compile {
    pub use ttp_medl::build;
    pub use ttp_medl::cluster::{ClusterFile, Diagnostic};
    pub use ttp_medl::rodl::compile::Design;
}
