//! `ttp compile`.

use std::io::Write;
use std::path::{Path, PathBuf};

use same_file::is_same_file;

use crate::outcome::{Failure, Outcome, Verdict};
use crate::{arguments, console};

/// Write Rust source with each node's tables and handles, and its schedule image if it has one
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ttp compile cluster.toml --out generated")]
pub(crate) struct Arguments {
    /// The cluster file
    file: PathBuf,
    /// The directory for NAME.medl and cluster.rs; it is created if need be
    #[arg(long, value_name = "DIR", value_parser = arguments::directory())]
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
    let out = &arguments.out;
    let paths = Vec::from_iter(files.iter().map(|file| out.join(file.name())));
    // Whatever link or spelling leads to it. A pipe is not opened.
    let output_at = |other: &Path| {
        let is_same =
            |path: &&PathBuf| path.is_file() && is_same_file(path, other).unwrap_or(false);
        other
            .is_file()
            .then(|| paths.iter().find(is_same))
            .flatten()
    };
    if let Some(path) = output_at(&arguments.file) {
        let path = path.display();
        return Err(Failure::input(format!(
            "{path} would overwrite the cluster file; choose another --out"
        )));
    }
    // No signal leaves old and new files mixed.
    crate::signals::catch()?;
    ttp_medl::output::write(&files, out)?;
    for entry in std::fs::read_dir(out).into_iter().flatten().flatten() {
        let path = entry.path();
        let is_ours =
            path.extension().is_some_and(|end| end == "medl") || path.ends_with("cluster.lua");
        if is_ours && output_at(&path).is_none() {
            let path = path.display();
            console::warning(format_args!(
                "{path} is left from before, and may not fit this cluster"
            ));
        }
    }
    for (file, path) in files.iter().zip(paths) {
        writeln!(
            console::stdout(),
            "{}: {} bytes",
            path.display(),
            file.bytes().len()
        )?;
    }
    Ok(Verdict::Clean)
}
