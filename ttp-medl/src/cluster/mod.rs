//! Reading a cluster file, whatever its protocol.
//!
//! A [`ClusterFile`] is decoded TOML of a known format and protocol, for a compiler or the
//! simulator to take. What they find wrong with it is a [`Diagnostic`], which quotes the line.
//!
//! ```
//! use ttp_medl::cluster::{ClusterFile, Protocol};
//! use ttp_medl::medl::compile::Schedule;
//!
//! let file = ClusterFile::parse("bus.toml", "protocol = 'TTP-C'\nrounds = '2 ms'")?;
//! assert_eq!(file.protocol(), Protocol::TtpC);
//!
//! let error = Schedule::compile(&file).unwrap_err();
//! assert_eq!(error.line(), Some(2));
//! assert_eq!(error.help(), Some("did you mean `round`?"));
//! # Ok::<(), ttp_medl::cluster::Diagnostic>(())
//! ```
//!
//! The means to read single keys are hidden from this documentation, and are no part of the API.
//! They are public only so that `ttp-sim`, which pins this crate's exact version, accepts the same
//! spellings and points to the same lines.

mod diagnostic;
mod file;
mod hints;
mod names;
mod quantity;
mod table;

pub use diagnostic::Diagnostic;
pub use file::{ClusterFile, Protocol};
pub use names::Names;
pub use quantity::{BitRate, Length, Offset, Time};
#[doc(hidden)]
pub use {
    diagnostic::Place,
    table::{FromValue, Table, Value},
};
