//! The compiler, for a firmware's build script.

use std::path::Path;

use crate::cluster::{ClusterFile, Diagnostic, Protocol};
use crate::{medl, output, rodl};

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
    let out = std::env::var_os("OUT_DIR")
        .ok_or_else(|| Diagnostic::new("OUT_DIR is not set: call this from build.rs"))?;
    let one_line = |text: &dyn std::fmt::Display| std::format!("{text}").replace(['\n', '\r'], " ");
    std::println!(
        "cargo::rerun-if-changed={}",
        one_line(&cluster_file.as_ref().display())
    );
    let file = ClusterFile::open(cluster_file)?;
    let (files, warnings) = match file.protocol() {
        Protocol::TtpC => medl::compile::Schedule::compile(&file)
            .map(|cluster| (cluster.outputs(), cluster.warnings().to_vec()))?,
        Protocol::TtpA => rodl::compile::Design::compile(&file)
            .map(|cluster| (cluster.outputs(), cluster.warnings().to_vec()))?,
        Protocol::SafeTime => {
            return Err(file
                .root()
                .place_of("protocol")
                .error("this protocol has no schedule to compile"));
        }
    };
    for warning in warnings {
        std::println!("cargo::warning={}", one_line(&warning.message()));
    }
    output::write(&files, out)
}
