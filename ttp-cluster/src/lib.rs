//! The cluster file, whatever its protocol. Each protocol's compiler, and the simulator, read their
//! keys through this crate, so all take the same spellings and point to the line that is wrong.
//!
//! ```
//! use ttp_cluster::{ClusterFile, Protocol, Time};
//!
//! let file = ClusterFile::parse("bus.toml", "protocol = 'TTP-C'\nrounds = '2 ms'")?;
//! assert_eq!(file.protocol(), Protocol::TtpC);
//! assert_eq!(file.root().get("rounds")?, Some(Time::from_millis(2)));
//!
//! let error = file.root().allow(&["protocol", "round"]).unwrap_err();
//! assert_eq!((error.line(), error.help()), (Some(2), Some("did you mean `round`?")));
//! # Ok::<(), ttp_cluster::Diagnostic>(())
//! ```
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `file`, `hints` | [`ClusterFile`]: from bytes to TOML of a known format and [`Protocol`] |
//! | `table` | [`Table`] and [`Value`]: keys, their types and their limits |
//! | `quantity`, `names` | [`Time`], [`BitRate`] and [`Length`] with their units; users' [`Names`] |
//! | `diagnostic` | [`Diagnostic`]: an error or a warning, at a [`Place`] |
//! | [`signal`] | A message's signals: their places, scales and names |
//! | [`source`] | Generated Rust, with identifiers made from users' names |
//! | [`output`] | Writing a compiler's files, from a command or a build script |

#![forbid(unsafe_code)]
#![deny(
    clippy::panic,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::indexing_slicing
)]

mod diagnostic;
mod file;
mod hints;
mod names;
pub mod output;
mod quantity;
pub mod signal;
pub mod source;
mod table;

pub use diagnostic::{Diagnostic, Place};
pub use file::{ClusterFile, Protocol};
pub use names::Names;
pub use quantity::{BitRate, Frequency, Length, Offset, Time};
pub use table::{FromValue, Table, Value};
