//! What a linked firmware holds, and where in the source each of its instructions comes from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::output_of;

/// Whose source a function is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// The protocol crates, and the compiler's helpers that they call.
    Library,
    /// The firmware and its board, with `ttp-driver` and the counter extender.
    Driver,
    /// The stand-in for the bus.
    Replay,
}

/// One function of those that are inlined at an address.
#[derive(Clone)]
pub struct Frame {
    pub function: String,
    pub file: String,
    /// `None` for `core` and other crates, whose work counts as their caller's.
    pub owner: Option<Owner>,
}

impl Frame {
    /// Reads one answer of `llvm-symbolizer --verbose`.
    fn all_in(answer: &str) -> Vec<Self> {
        let (mut frames, mut function) = (Vec::new(), "");
        for line in answer.lines() {
            if let Some(file) = line.strip_prefix("  Function start filename: ") {
                frames.push(Self::new(function, file));
            } else if !line.starts_with(' ') {
                function = line;
            }
        }
        frames
    }

    fn new(function: &str, file: &str) -> Self {
        let root = crate::folder().parent().unwrap_or(Path::new("/"));
        let file = Path::new(file);
        let file = file
            .strip_prefix(root)
            .unwrap_or(file)
            .to_string_lossy()
            .into_owned();
        let under = |folders: &[&str]| folders.iter().any(|folder| file.starts_with(folder));
        let owner = if under(&["firmware/board/src/replay.rs"]) {
            Some(Owner::Replay)
        } else if under(&["firmware/", "ttp-driver/", "ttp-core/src/extender.rs"]) {
            Some(Owner::Driver)
        } else if under(&["ttp-", "safe-"]) && !under(&["ttp-core/"]) {
            Some(Owner::Library)
        } else {
            None
        };
        Self {
            function: function.into(),
            file,
            owner,
        }
    }
}

pub struct Image {
    pub path: PathBuf,
    /// The size of each section.
    sections: BTreeMap<String, u32>,
    /// Each function's first address and size.
    pub functions: BTreeMap<u32, u32>,
    /// For each address in a function, its frames from the innermost out.
    pub frames: BTreeMap<u32, Vec<Frame>>,
}

impl Image {
    pub fn open(path: &Path) -> Result<Self> {
        let sections = output_of(Command::new("llvm-size").arg("-A").arg(path), "")?;
        let sections = sections.lines().filter_map(|line| {
            let mut words = line.split_whitespace();
            Some((words.next()?.to_owned(), words.next()?.parse().ok()?))
        });
        let symbols = output_of(
            Command::new("llvm-nm").args(["-S", "--radix=d"]).arg(path),
            "",
        )?;
        let functions =
            symbols
                .lines()
                .filter_map(|line| match *line.split(' ').collect::<Vec<_>>() {
                    [start, size, "t" | "T" | "W", _] => {
                        Some((start.parse::<u32>().ok()? & !1, size.parse().ok()?))
                    }
                    _ => None,
                });
        let functions: BTreeMap<u32, u32> = functions.filter(|(_, size)| *size > 0).collect();

        let addresses: Vec<u32> = functions
            .iter()
            .flat_map(|(start, size)| (*start..start + size).step_by(2))
            .collect();
        let questions: String = addresses
            .iter()
            .map(|address| format!("{address:#x}\n"))
            .collect();
        let answers = output_of(
            Command::new("llvm-symbolizer")
                .args(["--verbose", "--functions=short", "-e"])
                .arg(path),
            &questions,
        )?;
        let mut frames: Vec<Vec<Frame>> = Vec::new();
        for (address, answer) in addresses.iter().zip(answers.split_terminator("\n\n")) {
            // An instruction that the optimiser has merged has no line. It goes with the one before.
            let line = answer
                .lines()
                .find_map(|line| line.strip_prefix("  Line: "));
            let merged = line == Some("0") && !functions.contains_key(address);
            let before = frames.last().filter(|_| merged).cloned();
            frames.push(before.unwrap_or_else(|| Frame::all_in(answer)));
        }
        ensure!(
            frames.len() == addresses.len(),
            "llvm-symbolizer has skipped an address"
        );
        Ok(Self {
            path: path.into(),
            sections: sections.collect(),
            functions,
            frames: addresses.into_iter().zip(frames).collect(),
        })
    }

    fn size(&self, sections: &[&str]) -> u32 {
        sections
            .iter()
            .filter_map(|name| self.sections.get(*name))
            .sum()
    }

    /// All that is in flash.
    pub fn flash(&self) -> u32 {
        self.size(&[".vector_table", ".text", ".rodata", ".data"])
    }

    /// The flash less the vector table and the code of the driver and the replay.
    pub fn library_flash(&self) -> u32 {
        let owners = self
            .frames
            .values()
            .map(|frames| frames.iter().find_map(|frame| frame.owner));
        let others = owners.filter(|owner| matches!(owner, Some(Owner::Driver | Owner::Replay)));
        self.flash() - self.size(&[".vector_table"]) - 2 * others.count() as u32
    }

    /// The bytes of the library's code whose frames are `wanted`.
    pub fn library_code(&self, wanted: impl Fn(&[Frame]) -> bool) -> u32 {
        let is_library = |frames: &&Vec<Frame>| {
            frames.iter().find_map(|frame| frame.owner) == Some(Owner::Library)
        };
        2 * self
            .frames
            .values()
            .filter(is_library)
            .filter(|frames| wanted(frames))
            .count() as u32
    }

    /// All statics.
    pub fn ram(&self) -> u32 {
        self.size(&[".data", ".bss", ".uninit"])
    }

    /// The size of the structure whose name starts so, from the debug information.
    pub fn size_of(&self, name: &str) -> Result<u32> {
        let pattern = format!("--name=^{name}(<.*)?$");
        let entries = output_of(
            Command::new("llvm-dwarfdump")
                .args(["--regex", &pattern])
                .arg(&self.path),
            "",
        )?;
        let sizes = entries.lines().filter_map(|line| {
            line.trim()
                .strip_prefix("DW_AT_byte_size\t(0x")?
                .strip_suffix(')')
        });
        sizes
            .filter_map(|size| u32::from_str_radix(size, 16).ok())
            .max()
            .with_context(|| format!("no type is called {name}"))
    }
}
