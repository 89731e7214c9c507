//! The files that a run writes. None is replaced until the run is over.

use std::fs::{self, File, FileType, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use same_file::Handle;
use ttp_medl::output::Replacement;

use crate::console;
use crate::outcome::Failure;

fn complaint(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

/// Makes an error of the file at `path` name it.
fn failure(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::input(complaint(path, &error))
}

/// Tells the user of its first error at once, and takes what follows as if all were well. So a
/// full disk costs neither the run nor the other outputs.
pub(crate) struct Output<'a> {
    path: &'a Path,
    /// `None` after an error.
    out: Option<BufWriter<Box<dyn Write>>>,
    replacement: Option<Replacement>,
    failed: bool,
}

impl<'a> Output<'a> {
    /// Pipes and devices are written as they are, and so is a file in a folder that takes no new one.
    fn new(path: &'a Path, file: Option<File>) -> io::Result<Self> {
        let mut replacement = None;
        let out: Box<dyn Write> = match file {
            None => Box::new(io::stdout()),
            Some(file) if !file.metadata()?.is_file() => Box::new(file),
            Some(file) => match fs::canonicalize(path).and_then(|path| Replacement::of(&path)) {
                Ok(new) => Box::new(replacement.insert(new).file().try_clone()?),
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                    file.set_len(0)?;
                    Box::new(file)
                }
                Err(error) => return Err(error),
            },
        };
        Ok(Self {
            path,
            out: Some(BufWriter::with_capacity(1 << 16, out)),
            replacement,
            failed: false,
        })
    }

    fn attempt(&mut self, work: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
        if let Some(Err(error)) = self.out.as_mut().map(|out| work(out)) {
            (self.out, self.replacement) = (None, None);
            // A pipe's reader may leave when it has seen enough.
            if error.kind() != io::ErrorKind::BrokenPipe {
                self.failed = true;
                console::error(complaint(self.path, &error));
            }
        }
    }

    /// Replaces the file, unless it is there and the run was `interrupted`. Returns whether all went well.
    pub(crate) fn finish(mut self, interrupted: bool) -> bool {
        self.attempt(|out| out.flush());
        let is_wanted = !interrupted || !self.path.exists();
        match self.replacement.take() {
            Some(new) if is_wanted => self.attempt(|_| new.commit()),
            Some(_) => console::warning(format_args!("{} stays as it was", self.path.display())),
            None => {}
        }
        !self.failed
    }
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|out| out.write_all(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|out| out.flush());
        Ok(())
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

/// Opens the file of each flag that was given. `-` is standard output.
pub(crate) fn open<'a, const N: usize>(
    cluster_file: Option<&Path>,
    flags: [(&str, Option<&'a Path>); N],
) -> Result<[Option<Output<'a>>; N], Failure> {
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
    let mut outputs = [const { None }; N];
    let opened = flags
        .into_iter()
        .zip(&mut outputs)
        .try_for_each(|((flag, path), output)| {
            let Some(path) = path else { return Ok(()) };
            let file = (path != "-").then(|| claims.open(flag, path)).transpose()?;
            *output = Some(Output::new(path, file).map_err(failure(path))?);
            Ok(())
        });
    // They were made only to be told apart. They are empty, so it does no harm if one stays.
    drop(claims.taken);
    claims
        .created
        .iter()
        .for_each(|path| drop(fs::remove_file(path)));
    opened.map(|()| outputs)
}
