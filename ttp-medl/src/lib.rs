//! Schedules as data: TTP/C's [`medl`] and TTP/A's [`rodl`], each in a checksummed [`image`] that
//! firmware reads in place.
//!
//! The `compile` feature needs std. It adds a compiler for each protocol, `build` for a firmware's
//! build script, and the crate `ttp-cluster` as `cluster`.
//!
//! Read `image` first, which wraps both kinds of schedule. `medl` and `rodl` then each have the tables
//! that a node reads, `compile/`, which makes them, and `verify`, which checks them on its own.
//!
//! ```
//! use ttp_frame::{Channel, FrameKind, Mode, RoundSlot};
//! use ttp_medl::cluster::ClusterFile;
//! use ttp_medl::medl::{Medl, compile::Schedule};
//!
//! // On the workstation.
//! let schedule = Schedule::compile(&ClusterFile::parse("pair.toml", r#"
//!     protocol = "ttp-c"
//!     node = [{ name = "sensor" }, { name = "display" }]
//!     message = [{ name = "speed", sender = "sensor", bytes = 2 }]
//! "#)?)?;
//! let image: &[u8] = schedule.image(1);
//!
//! // In the firmware.
//! let medl = Medl::new(image)?;
//! let entry = medl.entry(Mode::STARTUP, RoundSlot::FIRST)?.expect("every mode has a first slot");
//! assert_eq!((entry.frame_kind(Channel::Zero), entry.data_bytes(Channel::Zero)), (FrameKind::X, 2));
//! # Ok::<(), Box<dyn std::error::Error>>(())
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

#[cfg(any(feature = "compile", feature = "arbitrary"))]
extern crate std;

#[cfg(feature = "compile")]
mod build;
mod handle;
pub mod image;
pub mod medl;
pub mod rodl;

pub use handle::Handle;
pub use ttp_core::signal;
#[cfg(feature = "compile")]
pub use {
    build::{build, build_into},
    ttp_cluster::{self as cluster, output},
};
