//! The likely causes of a file that is not TOML, or that names no protocol.

use crate::diagnostic::nearest;
use crate::{Diagnostic, Place, Protocol, Table};

/// Adds the likely cause to the TOML parser's message.
pub(crate) fn syntax_error(at: &Place, message: &str) -> Diagnostic {
    let error = at.error(format!("not valid TOML: {message}"));
    let (before, after) = at.split_line();
    let line = [before, after].concat();
    let hint = of_line(&line)
        .map(str::to_owned)
        .or_else(|| invisible(after))
        .or_else(|| of_place(before, after).map(str::to_owned));
    match hint {
        Some(hint) => error.with_help(hint),
        None => error,
    }
}

fn of_line(line: &str) -> Option<&'static str> {
    let starts = |marks: &[&str]| marks.iter().any(|mark| line.trim_start().starts_with(mark));
    if line.contains(['“', '”', '„', '‘', '’']) {
        Some("use straight quotes, not typographic ones")
    } else if line.contains('\u{a0}') {
        Some("this line has a no-break space; use a plain one")
    } else if starts(&["```"]) {
        Some("remove the Markdown fence around the file")
    } else if starts(&["//", "/*", ";"]) {
        Some("a comment starts with `#`")
    } else {
        None
    }
}

fn invisible(after: &str) -> Option<String> {
    let hidden = |c: &char| {
        !matches!(c, ' ' | '\t')
            && (c.is_whitespace()
                || c.is_control()
                || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}'))
    };
    let c = after.chars().next().filter(hidden)?;
    Some(format!(
        "remove the invisible character U+{:04X}",
        u32::from(c)
    ))
}

/// Goes by the key or value that the parser stopped in, which may be one of several on its line.
fn of_place(before: &str, after: &str) -> Option<&'static str> {
    let starts_with_digit = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
    let (head, pair) = before.split_at(before.rfind('=').map_or(0, |sign| sign + 1));
    let value = [pair, after].concat();
    let value = value.trim_start().trim_start_matches(['-', '+']);
    let rest = value.trim_start_matches(|c: char| c.is_ascii_digit() || "._".contains(c));
    let is_number = !head.is_empty() && starts_with_digit(value);
    if is_number && rest.strip_prefix(',').is_some_and(starts_with_digit) {
        return Some("a decimal comma is ambiguous: write a point, and `_` between thousands");
    }
    if head.is_empty() || pair.contains(['{', ',']) && after.contains('=') {
        let is_key = after.contains('=') || before.trim_start().starts_with('[');
        let spaced = before.ends_with(' ') || after.starts_with(' ');
        let after_space = spaced && after.trim_start().starts_with(char::is_alphanumeric);
        let foreign = after.starts_with(|c: char| !c.is_ascii());
        return (is_key && (after_space || foreign)).then_some(
            "a name with spaces or in another script goes in quotes, like `node.\"front left\"`",
        );
    }
    let word = value.split([' ', ',', '}', ']', '#']).next()?;
    let hex = word.strip_suffix(['h', 'H']).filter(|_| is_number);
    if hex.is_some_and(|digits| digits.chars().all(|c| c.is_ascii_hexdigit())) {
        Some("write hex like 0x21, and hours in quotes, like \"2 h\"")
    } else if value.starts_with('−') {
        Some("use a plain `-`, not a typographic minus sign")
    } else {
        let has_unit = rest.trim_start().starts_with(char::is_alphabetic);
        let is_hex = rest.starts_with(['x', 'X']);
        (is_number && has_unit && !is_hex)
            .then_some("a quantity with a unit goes in quotes, like \"5 ms\"")
    }
}

/// Says why the top-level table has no `protocol`.
pub(crate) fn no_protocol(root: &Table<'_>) -> Diagnostic {
    const KEY: &str = "protocol";
    if let Some(slip) = root
        .values()
        .find(|value| nearest(value.key(), &[KEY]).is_some())
    {
        let error = slip
            .key_place()
            .error(format!("unknown key `{}`", slip.key()));
        return error.suggesting(slip.key(), [KEY]);
    }
    let mut tables = root.values().flat_map(|value| value.items());
    if let Some(lower) = tables.find_map(|item| item.table().ok()?.value(KEY)) {
        let error = lower.key_place().error("`protocol` is inside a table");
        return error.with_help("move it above the first header in brackets");
    }
    let names: Vec<&str> = Protocol::ALL
        .iter()
        .map(|protocol| protocol.name())
        .collect();
    let cause = match root.values().next() {
        Some(_) => "the key `protocol` is missing",
        None => "the file is empty",
    };
    root.place().error(cause).with_help(format!(
        "start it with `protocol = \"{}\"`",
        names.join("\"`, `\"")
    ))
}
