//! Messages that name the place and the cause.

use std::fmt;
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

/// How much of a source line a message quotes, in characters on each side of the place.
const QUOTED: usize = 70;

#[derive(PartialEq, Eq)]
pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) text: String,
}

/// A position in a cluster file.
#[derive(Clone, PartialEq, Eq)]
pub struct Place {
    pub(crate) source: Arc<Source>,
    pub(crate) offset: usize,
}

impl Place {
    /// A message about this place.
    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.clone())
    }

    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.split().0.matches('\n').count() + 1
    }

    pub(crate) fn with_offset(&self, offset: usize) -> Self {
        let source = Arc::clone(&self.source);
        Self { source, offset }
    }

    /// The parts of the place's line before it and from it on.
    pub(crate) fn split_line(&self) -> (&str, &str) {
        let (before, after) = self.split();
        (
            before.rsplit('\n').next().unwrap_or_default(),
            after.split('\n').next().unwrap_or_default(),
        )
    }

    fn split(&self) -> (&str, &str) {
        let text = &self.source.text;
        text.split_at(text.floor_char_boundary(self.offset))
    }
}

impl fmt::Debug for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.source.name, self.line())
    }
}

/// An error or a warning about a cluster file. `Display` quotes the line.
#[derive(Clone, PartialEq, Eq)]
pub struct Diagnostic {
    message: String,
    help: Option<String>,
    place: Option<Place>,
}

impl Diagnostic {
    /// A message that belongs to no line.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            help: None,
            place: None,
        }
    }

    /// Points the message to `place`.
    #[must_use]
    pub fn at(mut self, place: Place) -> Self {
        self.place = Some(place);
        self
    }

    /// Adds what to change.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Adds the known word that is nearest to `word`, or else lists them.
    #[must_use]
    pub fn suggesting<'a>(self, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<&str> = known.into_iter().collect();
        self.with_help(match nearest(word, &known) {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None if known.is_empty() => "the file defines none".to_owned(),
            None => {
                let listed: Vec<&str> = known.iter().copied().take(40).collect();
                let more = if listed.len() < known.len() {
                    ", ..."
                } else {
                    ""
                };
                format!("choose from `{}`{more}", listed.join("`, `"))
            }
        })
    }

    /// The cause.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What to change.
    pub fn help(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.place.as_ref().map(Place::line)
    }
}

/// The one of `known` that `word` may be a slip for.
pub(crate) fn nearest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let plain = |word: &str| String::from_iter(word.nfkc().take(QUOTED)).to_lowercase();
    let word = plain(word);
    known
        .iter()
        .map(|&known| (strsim::jaro_winkler(&word, &plain(known)), known))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, nearest)| nearest)
}

/// Keeps the file's control characters from reaching a terminal.
fn printable(text: impl Iterator<Item = char>) -> String {
    text.map(|c| if c.is_control() { ' ' } else { c }).collect()
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = printable(self.message.chars().take(500));
        if let Some(place) = &self.place {
            let (before, after) = place.split_line();
            let column = before.chars().count();
            let name = &place.source.name;
            write!(f, "{name}:{}:{}: {message}", place.line(), column + 1)?;
            let before = printable(before.chars().skip(column.saturating_sub(QUOTED)));
            let after = printable(after.chars().take(QUOTED));
            let indent = before.chars().count();
            write!(f, "\n  | {before}{}\n  | {:indent$}^", after.trim_end(), "")?;
        } else {
            f.write_str(&message)?;
        }
        match &self.help {
            Some(help) => write!(f, "\n  help: {}", printable(help.chars())),
            None => Ok(()),
        }
    }
}

// `main` and `build.rs` print a returned error with `Debug`.
impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Diagnostic {}
