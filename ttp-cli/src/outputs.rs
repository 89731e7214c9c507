//! The files that a run writes. None is emptied until all are known to be usable.

use std::fs::{self, File, FileType, OpenOptions};
use std::io::{self, BufWriter};
use std::path::Path;

use same_file::Handle;

use crate::outcome::Failure;

pub(crate) type Sink<'a> = (&'a Path, BufWriter<File>);

/// Makes an error of the file at `path` name it.
pub(crate) fn failure(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::input(format!("cannot write {}: {error}", path.display()))
}

/// The outcome of writing the file at `path`. A pipe's reader may leave when it has seen enough.
pub(crate) fn written(path: &Path, outcome: io::Result<()>) -> Result<(), Failure> {
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(failure(path)(error)),
        _ => Ok(()),
    }
}

/// Whether two writers would spoil each other's output. A device such as /dev/null takes any number.
fn takes_one_writer(kind: FileType) -> bool {
    #[cfg(unix)]
    if std::os::unix::fs::FileTypeExt::is_fifo(&kind) {
        return true;
    }
    kind.is_file()
}

struct Claims<'a> {
    /// Files that are in use, whatever path or link leads to them, and what for.
    taken: Vec<(Handle, String)>,
    created: Vec<&'a Path>,
}

impl<'a> Claims<'a> {
    fn open(&mut self, flag: &str, path: &'a Path) -> Result<File, Failure> {
        let refuse = |what: &str| {
            let path = path.display();
            Failure::input(format!(
                "{flag} {path} would overwrite {what}; choose another path"
            ))
        };
        let is_new = fs::symlink_metadata(path).is_err();
        let mut options = OpenOptions::new();
        let file = options.write(true).create(true).truncate(false).open(path);
        let file = file.map_err(failure(path))?;
        self.created.extend(is_new.then_some(path));
        if !takes_one_writer(file.metadata().map_err(failure(path))?.file_type()) {
            return Ok(file);
        }
        let handle = file
            .try_clone()
            .and_then(Handle::from_file)
            .map_err(failure(path))?;
        if let Some((_, what)) = self.taken.iter().find(|(other, _)| *other == handle) {
            return Err(refuse(what));
        }
        // As in `ttp sim --report cluster.toml`, where the flag takes the file for its value.
        if !is_new
            && path
                .extension()
                .is_some_and(|end| end.eq_ignore_ascii_case("toml"))
        {
            return Err(refuse("what looks like a cluster file"));
        }
        self.taken.push((handle, format!("the output of {flag}")));
        Ok(file)
    }
}

/// Opens the file of each flag that was given.
pub(crate) fn open<'a, const N: usize>(
    cluster_file: Option<&Path>,
    flags: [(&str, Option<&'a Path>); N],
) -> Result<[Option<Sink<'a>>; N], Failure> {
    // A pipe that the cluster came through must not be opened again.
    let input = cluster_file
        .filter(|path| path.is_file())
        .map(Handle::from_path);
    let taken = [
        (input, "the cluster file"),
        (Some(Handle::stdout()), "standard output"),
    ];
    let taken = taken
        .into_iter()
        .filter_map(|(handle, what)| Some((handle?.ok()?, what.to_owned())));
    let mut claims = Claims {
        taken: taken.collect(),
        created: Vec::new(),
    };
    let mut sinks = [const { None }; N];
    for ((flag, path), sink) in flags.into_iter().zip(&mut sinks) {
        let Some(path) = path else { continue };
        match claims.open(flag, path) {
            Ok(file) => *sink = Some((path, BufWriter::with_capacity(1 << 16, file))),
            Err(failure) => {
                // They are empty, so it does no harm if one stays.
                claims
                    .created
                    .iter()
                    .for_each(|path| drop(fs::remove_file(path)));
                return Err(failure);
            }
        }
    }
    for (path, writer) in sinks.iter().flatten() {
        let file = writer.get_ref();
        if file.metadata().is_ok_and(|metadata| metadata.is_file()) {
            file.set_len(0).map_err(failure(path))?;
        }
    }
    Ok(sinks)
}
