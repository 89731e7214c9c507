//! `ttp compile`.

use std::io::Write;
use std::path::PathBuf;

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
    let is_input = |path: &PathBuf| same_file::is_same_file(path, &arguments.file).unwrap_or(false);
    let paths = Vec::from_iter(files.iter().map(|file| out.join(file.name())));
    if let Some(path) = paths
        .iter()
        .find(|path| arguments.file.is_file() && path.is_file() && is_input(path))
    {
        return Err(Failure::input(format!(
            "{} would overwrite the cluster file; choose another --out",
            path.display()
        )));
    }
    // No signal leaves old and new files mixed.
    crate::signals::catch()?;
    ttp_medl::output::write(&files, out)?;
    let there = std::fs::read_dir(out)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    // Where case does not count, a file may have kept an older spelling.
    let is_new = |old: &PathBuf| {
        paths
            .iter()
            .any(|path| same_file::is_same_file(path, old).unwrap_or(false))
    };
    for path in there.filter(|path| {
        path.extension().is_some_and(|end| end == "medl") && !(path.is_file() && is_new(path))
    }) {
        console::warning(format_args!(
            "{} is no image of this cluster; delete it if its node is gone or has another name",
            path.display()
        ));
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
