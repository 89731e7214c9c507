//! `ttp compile`.

use std::io::Write;
use std::path::PathBuf;

use crate::outcome::{Failure, Outcome, Verdict};
use crate::{arguments, console};

/// Write each node's schedule image, and Rust source with its tables and message handles
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ttp compile cluster.toml --out generated")]
pub(crate) struct Arguments {
    /// The cluster file
    file: PathBuf,
    /// The directory for NAME.medl and cluster.rs; it is created if need be
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let cluster = arguments::cluster(&arguments.file)?;
    let files = cluster.outputs();
    if files.is_empty() {
        let (file, protocol) = (arguments.file.display(), cluster.protocol());
        return Err(Failure::input(format!(
            "{file}: a {protocol} cluster has no schedule to compile; `ttp check` shows its parameters"
        )));
    }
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
