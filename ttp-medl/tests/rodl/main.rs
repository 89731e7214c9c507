//! TTP/A schedules: the compiler, the verifier and the image.

mod compiler;
mod image;
mod mistakes;
mod verifier;

use ttp_medl::cluster::{ClusterFile, Diagnostic};
use ttp_medl::rodl::compile::Design;

const ENGINE: &str = include_str!("../../../examples/engine-sensors.toml");

fn compile(text: &str) -> Result<Design, Diagnostic> {
    Design::compile(&ClusterFile::parse("test.toml", text)?)
}
