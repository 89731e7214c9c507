//! Reading a cluster file, whatever its protocol.
//!
//! A [`ClusterFile`] is decoded TOML in which every value remembers its [`Place`]. Each protocol
//! reads its keys through [`Table`] and [`Value`], so that all of them accept the same spellings
//! and point to the same lines.
//!
//! ```
//! use ttp_medl::cluster::{ClusterFile, Protocol, Time};
//!
//! let file = ClusterFile::parse("bus.toml", "protocol = 'TTP-C'\nround = '2 ms'")?;
//! assert_eq!(file.protocol(), Protocol::TtpC);
//! assert_eq!(file.root().get::<Time>("round")?, Some(Time::from_micros(2000)));
//!
//! let error = file.root().allow(&["protocol", "rounds"]).unwrap_err();
//! assert_eq!(error.line(), Some(2));
//! assert_eq!(error.help(), Some("did you mean `rounds`?"));
//! # Ok::<(), ttp_medl::cluster::Diagnostic>(())
//! ```

mod diagnostic;
mod file;
mod names;
mod quantity;
mod table;

pub use diagnostic::{Diagnostic, Place};
pub use file::{ClusterFile, Protocol};
pub use names::Names;
pub use quantity::{BitRate, Length, Offset, Time};
pub use table::{FromValue, Table, Value};
