//! What the compilers write, and how it reaches the disk.

mod naming;

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;
use std::prelude::rust_2024::*;
use std::{format, io};

use atomic_write_file::AtomicWriteFile;

use crate::cluster::Diagnostic;
pub(crate) use naming::{constant_names, file_stems, module_names};

/// The name of the generated Rust source, which has a module for each node.
const SOURCE_FILE: &str = "cluster.rs";

/// One file of a compiler's output.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutputFile {
    name: String,
    bytes: Vec<u8>,
}

impl OutputFile {
    /// `STEM.medl` for each node's image, and the Rust source.
    pub(crate) fn all<'a>(
        nodes: impl IntoIterator<Item = &'a str>,
        images: impl IntoIterator<Item = Vec<u8>>,
        source: String,
    ) -> Vec<Self> {
        let names = file_stems(nodes).into_iter().map(|stem| stem + ".medl");
        let source = (SOURCE_FILE.to_owned(), source.into_bytes());
        let files = names.zip(images).chain([source]);
        files.map(|(name, bytes)| Self { name, bytes }).collect()
    }

    /// The file's name, without any directory.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The file's content.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// Writes `files` into `directory`, which it creates. Each is replaced atomically, and none before
/// all are on the disk.
///
/// # Errors
///
/// If the directory or a file cannot be written.
pub fn write(files: &[OutputFile], directory: impl AsRef<Path>) -> Result<(), Diagnostic> {
    let directory = directory.as_ref();
    let failed = |path: &Path, error: io::Error| {
        Diagnostic::new(format!("cannot write {}: {error}", path.display()))
    };
    std::fs::create_dir_all(directory).map_err(|error| failed(directory, error))?;
    let mut staged = Vec::new();
    for file in files {
        let path = directory.join(&file.name);
        let mut new = AtomicWriteFile::open(&path).map_err(|error| failed(&path, error))?;
        new.write_all(&file.bytes)
            .map_err(|error| failed(&path, error))?;
        staged.push((path, new));
    }
    (staged.into_iter())
        .try_for_each(|(path, new)| new.commit().map_err(|error| failed(&path, error)))
}

/// `bytes` as the lines of a byte string literal, each starting with `indent`. A string compiles
/// far faster than an array of numbers.
pub(crate) fn byte_string(bytes: &[u8], indent: &str) -> String {
    let mut literal = "b\"".to_owned();
    for line in bytes.chunks(22) {
        let _ = write!(literal, "\\\n{indent}");
        for byte in line {
            let _ = write!(literal, "\\x{byte:02x}");
        }
    }
    literal + "\""
}
