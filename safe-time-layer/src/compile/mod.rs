//! From a cluster file to each node's configuration, station and ports, as Rust source.
//!
//! ```no_run
//! // build.rs
//! fn main() -> Result<(), safe_time_layer::compile::Diagnostic> {
//!     safe_time_layer::compile::build("cluster.toml")
//! }
//! ```
//!
//! The firmware then has `mod cluster { include!(concat!(env!("OUT_DIR"), "/cluster.rs")); }`, and
//! its node `stm` is `Stack::new(&stm::config(rate), stm::station(seed), stm::ports())`.

// No bus input comes here, and the reader makes every position that a design holds.
#![allow(clippy::indexing_slicing, clippy::needless_doctest_main)]

mod design;
mod ports;
mod read;
mod source;
mod stm_bus;
mod warnings;

use std::path::Path;
use std::vec::Vec;

pub use design::{BusDesign, Connection, Design, End, Message, Node, PortDesign};
use ttp_cluster::output::{self, OutputFile};
pub use ttp_cluster::{ClusterFile, Diagnostic};

impl Design {
    /// Reads and checks the cluster in `file`.
    ///
    /// # Errors
    ///
    /// The first key or value that is wrong, or why the design cannot work.
    pub fn compile(file: &ClusterFile) -> Result<Self, Diagnostic> {
        let mut design = read::design(file)?;
        design.warnings.extend(warnings::of(&design));
        design
            .warnings
            .extend(stm_bus::warnings(&design, &file.root())?);
        design.choose_identifiers()?;
        Ok(design)
    }

    /// `cluster.rs`, with a module for each node.
    pub fn outputs(&self) -> Vec<OutputFile> {
        OutputFile::all([], [], source::write(self))
    }
}

/// Compiles a cluster file into `OUT_DIR`, as `ttp compile` would. Cargo shows its warnings, and
/// runs the script again when the file changes.
///
/// # Errors
///
/// If the file is wrong, its design cannot work, or this is no build script.
pub fn build(cluster_file: impl AsRef<Path>) -> Result<(), Diagnostic> {
    build_into(cluster_file, "")
}

/// As [`build`], into a `folder` of `OUT_DIR`, so that a gateway can have several clusters. After
/// `build_into("etcs.toml", "etcs")`, include `"/etcs/cluster.rs"`.
///
/// # Errors
///
/// As [`build`], or if `folder` leads out of `OUT_DIR`.
pub fn build_into(cluster_file: impl AsRef<Path>, folder: &str) -> Result<(), Diagnostic> {
    output::build(cluster_file.as_ref(), folder, |file| {
        Design::compile(file).map(|design| (design.outputs(), design.warnings))
    })
}
