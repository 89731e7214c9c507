//! Schedules as data.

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
pub mod cluster;
mod handle;
pub mod image;
pub mod medl;
#[cfg(feature = "compile")]
pub mod output;
pub mod rodl;

pub use handle::Handle;
