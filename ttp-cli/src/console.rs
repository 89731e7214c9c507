//! Results on standard output, and diagnostics on standard error. Colour goes only to a terminal,
//! and not if `NO_COLOR` is set.

use std::fmt::Display;
use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

pub(crate) const HEADING: Style = Style::new().bold();
pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();

pub(crate) fn stdout() -> impl Write {
    anstream::stdout().lock()
}

pub(crate) fn error(message: impl Display) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(anstream::stderr(), "{BAD}error{BAD:#}: {message}");
}

pub(crate) fn warning(message: impl Display) {
    let _ = writeln!(anstream::stderr(), "{WARNING}warning{WARNING:#}: {message}");
}

/// Prints one JSON object and nothing else.
pub(crate) fn json(value: &impl Serialize) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut out, value)?;
    writeln!(out)?;
    out.flush()
}

/// Prints indented rows with their columns lined up.
pub(crate) fn table<Row: AsRef<[String]>>(
    out: &mut impl Write,
    heading: &[&str],
    rows: &[Row],
) -> io::Result<()> {
    let heading: Vec<String> = heading.iter().map(|column| (*column).to_owned()).collect();
    let lines = || {
        (!heading.is_empty())
            .then_some(&heading[..])
            .into_iter()
            .chain(rows.iter().map(AsRef::as_ref))
    };
    let columns = lines().map(<[String]>::len).max().unwrap_or(0);
    let width = |column| {
        lines()
            .filter_map(|cells| cells.get(column))
            .map(|cell: &String| cell.width())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..columns).map(width).collect();
    for cells in lines() {
        let line: String = cells
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("  {cell}{}", " ".repeat(width - cell.width())))
            .collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

/// Prints labelled figures.
pub(crate) fn figures(
    out: &mut impl Write,
    figures: impl IntoIterator<Item = (impl Display, String)>,
) -> io::Result<()> {
    let rows: Vec<[String; 2]> = figures
        .into_iter()
        .map(|(label, value)| [label.to_string(), value])
        .collect();
    table(out, &[], &rows)
}
