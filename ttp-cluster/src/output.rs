//! What the compilers write, and how it reaches the disk.

use std::fs::{self, File};
use std::io::{self, Write as _};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::NamedTempFile;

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

/// A file that takes the place of another when it is complete. If it is dropped, the other stays.
#[derive(Debug)]
pub struct Replacement {
    new: NamedTempFile,
    path: PathBuf,
}

impl Replacement {
    /// An empty one beside `path`, with the permissions of the file that is there, if any is.
    ///
    /// # Errors
    ///
    /// If no file can be made there.
    pub fn of(path: &Path) -> io::Result<Self> {
        let directory = path.parent().unwrap_or(path);
        let new = tempfile::Builder::new()
            .prefix(".ttp-")
            .make_in(directory, |path| File::create_new(path))?;
        if let Ok(old) = fs::metadata(path) {
            // Some file systems have none.
            let _ = new.as_file().set_permissions(old.permissions());
        }
        let path = path.to_owned();
        Ok(Self { new, path })
    }

    /// The new file.
    pub fn file(&self) -> &File {
        self.new.as_file()
    }

    /// Puts it in the other's place, in one step.
    ///
    /// # Errors
    ///
    /// If it cannot be brought to the disk or moved.
    pub fn commit(self) -> io::Result<()> {
        self.file().sync_all()?;
        self.new
            .persist(self.path)
            .map(drop)
            .map_err(|failure| failure.error)
    }
}

/// Writes `files` into `directory`, which it creates. It replaces all of them or none.
///
/// # Errors
///
/// If the directory or a file cannot be written.
pub fn write(files: &[OutputFile], directory: impl AsRef<Path>) -> Result<(), Diagnostic> {
    let directory = directory.as_ref();
    let failed = |path: &Path, error: io::Error| {
        Diagnostic::new(format!("cannot write {}: {error}", path.display()))
    };
    let stage = |path: &Path, bytes: &[u8]| {
        let new = Replacement::of(path)?;
        new.file().write_all(bytes).map(|()| new)
    };
    fs::create_dir_all(directory).map_err(|error| failed(directory, error))?;
    let mut staged = Vec::new();
    for file in files {
        let path = directory.join(&file.name);
        let new = stage(&path, &file.bytes).map_err(|error| failed(&path, error))?;
        let old = path.is_file().then(|| fs::read(&path).ok()).flatten();
        staged.push((path, new, old));
    }
    let mut replaced: Vec<(PathBuf, Option<Vec<u8>>)> = Vec::new();
    for (path, new, old) in staged {
        if let Err(error) = new.commit() {
            let undo = |(path, old): &(PathBuf, Option<Vec<u8>>)| match old {
                Some(old) => stage(path, old).and_then(Replacement::commit),
                None => fs::remove_file(path),
            };
            let error = failed(&path, error);
            return Err(
                match replaced.iter().map(undo).filter(Result::is_err).count() {
                    0 => error,
                    mixed => error.with_help(format!("{mixed} new files stay among the old ones")),
                },
            );
        }
        replaced.push((path, old));
    }
    Ok(())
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
