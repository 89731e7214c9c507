//! The `ttp` command, run as a user would.

mod commands;
mod decode;
mod manual;
mod new;
mod signals;
mod stored;

use std::path::{Path, PathBuf};
use std::process::Command;

struct Run {
    status: i32,
    out: String,
    err: String,
}

impl Run {
    fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out)
            .unwrap_or_else(|error| panic!("{error}: {}{}", self.out, self.err))
    }
}

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn command() -> Command {
    Command::new(env!("CARGO_BIN_EXE_ttp"))
}

fn finish(command: &mut Command) -> Run {
    let output = command.output().unwrap();
    Run {
        status: output.status.code().unwrap(),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

fn ttp_in(directory: &Path, arguments: &[&str]) -> Run {
    finish(command().current_dir(directory).args(arguments))
}

fn ttp(arguments: &[&str]) -> Run {
    ttp_in(&repository(), arguments)
}

/// The files under `directory` with that extension, in order. Build output is left out.
fn files(directory: &Path, extension: &str) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in std::fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir()
            && !["target", ".git", "node_modules"]
                .iter()
                .any(|name| path.ends_with(name))
        {
            found.extend(files(&path, extension));
        } else if path.extension().is_some_and(|other| other == extension) {
            found.push(path);
        }
    }
    found.sort();
    found
}
