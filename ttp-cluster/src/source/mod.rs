//! Generated Rust. Users' names reach it only as identifiers and through [`quoted`], so they stay
//! text.

mod messages;
mod naming;
mod spelling;
mod types;

use std::fmt::{self, Display, Write};
use std::time::Duration;

pub use messages::{Direction, MessageCode};
pub use naming::{Case, constant_names, file_stems, module_names};

/// For a module at the top. The firmware need not use or export it, and the cluster file decides
/// the names and numbers in it.
const ALLOWED: &str = "#[allow(unused, unreachable_pub, nonstandard_style)]
#[allow(clippy::module_inception, clippy::unreadable_literal, clippy::wildcard_imports)]";

/// A user's name for a doc comment: escaped, and in a code span that nothing in it can end.
pub fn quoted(name: &str) -> String {
    format!("`{}`", format!("{name:?}").replace('`', "'"))
}

/// The call that makes `time` a `Duration`, in the largest unit that is exact.
pub fn duration(time: Duration) -> String {
    let units = [
        ("hours", 3_600_000_000_000),
        ("mins", 60_000_000_000),
        ("secs", 1_000_000_000),
        ("millis", 1_000_000),
        ("micros", 1_000),
    ];
    let nanos = time.as_nanos();
    let exact = units
        .into_iter()
        .find(|(_, size)| nanos > 0 && nanos.is_multiple_of(*size));
    let (unit, size) = exact.unwrap_or(("nanos", 1));
    format!("Duration::from_{unit}({})", nanos / size)
}

/// A source file of modules and constants. Anything else is added with `write!`.
#[derive(Clone, Debug)]
pub struct Source {
    text: String,
    depth: usize,
}

impl Source {
    /// Starts the file of the cluster `name`. `protocol` is for the reader, such as "TTP/C".
    pub fn new(protocol: &str, name: &str) -> Self {
        let text = format!(
            "// The {protocol} cluster {name:?}, as `ttp compile` wrote it. Change the cluster file, not this.\n"
        );
        Self { text, depth: 0 }
    }

    /// Opens a module, which the firmware may leave unused. `doc` gets a full stop.
    pub fn open(&mut self, doc: &str, name: &str) {
        self.open_allowing(doc, "", name);
    }

    fn open_allowing(&mut self, doc: &str, attributes: &str, name: &str) {
        self.text.push('\n');
        self.lines(&format!("/// {doc}."));
        if self.depth == 0 {
            self.lines(ALLOWED);
        }
        self.lines(attributes);
        self.lines(&format!("pub mod {name} {{"));
        self.depth += 1;
    }

    /// Closes the module that was opened last.
    pub fn close(&mut self) {
        self.depth = self.depth.saturating_sub(1);
        self.lines("}");
    }

    /// Adds a constant of the type `kind`. `doc` gets a full stop.
    pub fn constant(&mut self, doc: &str, name: &str, kind: &str, value: impl Display) {
        self.lines(&format!("/// {doc}.\npub const {name}: {kind} = {value};"));
    }

    /// Adds `text`, with each line indented for the open module.
    pub fn lines(&mut self, text: &str) {
        for line in text.lines() {
            let indent = if line.is_empty() { 0 } else { 4 * self.depth };
            let _ = writeln!(self.text, "{:indent$}{line}", "");
        }
    }

    /// The whole text.
    pub fn finish(self) -> String {
        self.text
    }
}

impl Write for Source {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.text.write_str(text)
    }
}
