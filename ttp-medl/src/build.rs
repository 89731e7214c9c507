//! The compiler, for a firmware's build script.

use std::path::Path;
use std::vec::Vec;

use ttp_cluster::output::{self, OutputFile};
use ttp_cluster::{ClusterFile, Diagnostic, Protocol};

use crate::{medl, rodl};

/// Compiles a TTP/C or TTP/A cluster file into `OUT_DIR`, as `ttp compile` would. Cargo shows its
/// warnings, and runs the script again when the file changes.
///
/// ```no_run
/// // build.rs
/// fn main() -> Result<(), ttp_medl::cluster::Diagnostic> {
///     ttp_medl::build("cluster.toml")
/// }
/// ```
///
/// The firmware then has `mod cluster { include!(concat!(env!("OUT_DIR"), "/cluster.rs")); }`.
///
/// # Errors
///
/// If the file is wrong, its design cannot work, or this is no build script.
#[allow(clippy::needless_doctest_main)]
pub fn build(cluster_file: impl AsRef<Path>) -> Result<(), Diagnostic> {
    build_into(cluster_file, "")
}

/// As [`build`], into a `folder` of `OUT_DIR`, so that a gateway can have several clusters. After
/// `build_into("brakes.toml", "brakes")`, include `"/brakes/cluster.rs"`.
///
/// # Errors
///
/// As [`build`], or if `folder` leads out of `OUT_DIR`.
pub fn build_into(cluster_file: impl AsRef<Path>, folder: &str) -> Result<(), Diagnostic> {
    output::build(cluster_file.as_ref(), folder, compile)
}

fn compile(file: &ClusterFile) -> Result<(Vec<OutputFile>, Vec<Diagnostic>), Diagnostic> {
    match file.protocol() {
        Protocol::TtpC => medl::compile::Schedule::compile(file)
            .map(|cluster| (cluster.outputs(), cluster.warnings().to_vec())),
        Protocol::TtpA => rodl::compile::Design::compile(file)
            .map(|cluster| (cluster.outputs(), cluster.warnings().to_vec())),
        _ => Err((file.root().place_of("protocol"))
            .error("this protocol has no schedule to compile")
            .with_help("`safe_time_layer::compile::build` compiles a Safe Time cluster")),
    }
}
