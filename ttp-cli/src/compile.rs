//! `ttp compile`.

use std::io::Write;
use std::path::PathBuf;

use crate::outcome::{Outcome, Verdict};
use crate::{arguments, console};

/// Write Rust source with each node's tables and handles, and its schedule image if it has one
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ttp compile cluster.toml --out generated")]
pub(crate) struct Arguments {
    /// The cluster file
    file: PathBuf,
    /// The directory for NAME.medl and cluster.rs; it is created if need be
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Also write cluster.lua, a Wireshark dissector that names the messages and signals
    #[arg(long, visible_alias = "dissector")]
    wireshark: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let cluster = arguments::cluster(&arguments.file)?;
    let mut files = cluster.outputs();
    files.extend(
        arguments
            .wireshark
            .then(|| ttp_sim::signals::dissector(&*cluster)),
    );
    cluster.plan().warnings.iter().for_each(console::warning);
    ttp_medl::output::write(&files, &arguments.out)?;
    for file in files {
        writeln!(
            console::stdout(),
            "{}: {} bytes",
            arguments.out.join(file.name()).display(),
            file.bytes().len()
        )?;
    }
    Ok(Verdict::Clean)
}
