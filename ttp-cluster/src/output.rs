//! What the compilers write, and how it reaches the disk.

use std::io::{self, Write as _};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use atomic_write_file::AtomicWriteFile;

use crate::source::file_stems;
use crate::{ClusterFile, Diagnostic};

/// The name of the generated Rust source, which has a module for each node.
const SOURCE_FILE: &str = "cluster.rs";

/// One file of a compiler's output.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutputFile {
    name: String,
    bytes: Vec<u8>,
}

impl OutputFile {
    /// `STEM.medl` for each of the `images` of `nodes`, and `source` as `cluster.rs`.
    pub fn all<'a>(
        nodes: impl IntoIterator<Item = &'a str>,
        images: impl IntoIterator<Item = Vec<u8>>,
        source: String,
    ) -> Vec<Self> {
        let names = file_stems(nodes).into_iter().map(|stem| stem + ".medl");
        let source = (SOURCE_FILE.to_owned(), source.into_bytes());
        let files = names.zip(images).chain([source]);
        files.map(|(name, bytes)| Self { name, bytes }).collect()
    }

    /// `script` as `cluster.lua`.
    pub fn dissector(script: String) -> Self {
        let (name, bytes) = ("cluster.lua".to_owned(), script.into_bytes());
        Self { name, bytes }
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

/// The body of a build script: `compile` makes files and warnings of `cluster_file`. The files go
/// into `folder` of `OUT_DIR`, and Cargo shows the warnings.
///
/// # Errors
///
/// If `compile` fails, `folder` leads out of `OUT_DIR`, or this is no build script.
pub fn build(
    cluster_file: &Path,
    folder: &str,
    compile: impl FnOnce(&ClusterFile) -> Result<(Vec<OutputFile>, Vec<Diagnostic>), Diagnostic>,
) -> Result<(), Diagnostic> {
    static FILLED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    let tell = |key: &str, text: &str| println!("cargo::{key}={}", text.replace(['\n', '\r'], " "));
    if !(Path::new(folder).components()).all(|part| matches!(part, Component::Normal(_))) {
        return Err(Diagnostic::new(format!(
            "`{folder}` is no folder inside OUT_DIR"
        )));
    }
    let out = std::env::var_os("OUT_DIR")
        .ok_or_else(|| Diagnostic::new("OUT_DIR is not set: call this from build.rs"))?;
    let (out, name) = (Path::new(&out).join(folder), cluster_file.to_string_lossy());
    tell("rerun-if-changed", &name);
    let (files, warnings) = compile(&ClusterFile::open(cluster_file)?)?;
    for warning in warnings {
        tell("warning", warning.message());
    }
    write(&files, &out)?;
    let mut filled = FILLED.lock().unwrap_or_else(PoisonError::into_inner);
    if filled.contains(&out) {
        let advice = "give each cluster a folder of its own with `build_into`";
        tell(
            "warning",
            &format!("{name} has replaced an earlier {SOURCE_FILE}: {advice}"),
        );
    }
    filled.push(out);
    Ok(())
}
