//! From bytes on disk to a tree of values.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use toml::de::DeTable;
use toml_parser::lexer::TokenKind;

use crate::diagnostic::Source;
use crate::table::{Node, is_keyword};
use crate::{Diagnostic, Names, Place, Table, hints};

/// A file with 5,000 messages has about 400 kB.
const MAX_BYTES: usize = 8 << 20;
/// The parser takes a kilobyte for each table, so these are counted first.
const MAX_TABLES: usize = 250_000;
const MAX_WORDS: usize = 1_000_000;
const FORMAT: u32 = 1;

/// The protocol that a cluster file describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// `ttp-c`
    TtpC,
    /// `ttp-a`
    TtpA,
    /// `safe-time`
    SafeTime,
}

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Self] = &[Self::TtpC, Self::TtpA, Self::SafeTime];

    /// The protocol's name in files and on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::TtpC => "ttp-c",
            Self::TtpA => "ttp-a",
            Self::SafeTime => "safe-time",
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Takes the spellings that a cluster file may use, such as `TTP/C`.
impl FromStr for Protocol {
    type Err = Diagnostic;

    fn from_str(text: &str) -> Result<Self, Diagnostic> {
        let mut all = Self::ALL.iter().copied();
        all.find(|protocol| is_keyword(protocol.name(), text))
            .ok_or_else(|| {
                Diagnostic::new(format!("unknown protocol `{text}`"))
                    .suggesting(text, Self::ALL.iter().map(|protocol| protocol.name()))
            })
    }
}

/// A cluster file that is valid TOML of a known format and protocol.
#[derive(Clone, Debug)]
pub struct ClusterFile {
    start: Place,
    root: Vec<(String, Node)>,
    protocol: Protocol,
}

impl ClusterFile {
    /// Reads the file at `path`.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or as [`from_bytes`](Self::from_bytes).
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Diagnostic> {
        let name = path.as_ref().display().to_string();
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| Diagnostic::new(format!("{name}: cannot read the file: {error}")))?;
        Self::from_bytes(&name, &bytes)
    }

    /// Reads UTF-8 or UTF-16, with or without a byte-order mark. Messages call the file `name`.
    ///
    /// # Errors
    ///
    /// If the encoding is another one, or as [`parse`](Self::parse).
    pub fn from_bytes(name: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        check_size(name, bytes.len())?;
        Self::parse(name, &decode(name, bytes)?)
    }

    /// Reads `text`. Messages call the file `name`.
    ///
    /// # Errors
    ///
    /// If it is too large, is not TOML, or lacks a known `format` and `protocol`.
    pub fn parse(name: &str, text: &str) -> Result<Self, Diagnostic> {
        check_size(name, text.len())?;
        let text = text
            .trim_start_matches('\u{feff}')
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        let start = place(name, text, 0);
        check_tokens(&start)?;
        let table = DeTable::parse(&start.source.text).map_err(|error| {
            let at = start.with_offset(error.span().map_or(0, |span| span.start));
            hints::syntax_error(&at, error.message())
        })?;
        let root = Node::entries(table.into_inner(), &start, 0)?;
        let table = Table::new(&start, 0, &root);
        if let Some(value) = table.value("format") {
            let format: u32 = value.read()?;
            if format != FORMAT {
                return Err(value
                    .error(format!(
                        "this build reads format {FORMAT}, not format {format}"
                    ))
                    .with_help("a later format needs a later release of the tools"));
            }
        }
        let value = table
            .value("protocol")
            .ok_or_else(|| hints::no_protocol(&table))?;
        let protocol = value
            .text()?
            .parse()
            .map_err(|error: Diagnostic| error.at(value.place()))?;
        Ok(Self {
            start,
            root,
            protocol,
        })
    }

    /// The value of `protocol`.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// The value of `name`, or else "cluster".
    ///
    /// # Errors
    ///
    /// If it is not fit to be a name.
    pub fn name(&self) -> Result<String, Diagnostic> {
        let mut names = Names::new("cluster");
        self.root()
            .value("name")
            .map(|name| names.define(&name))
            .transpose()?;
        Ok(names.iter().next().unwrap_or("cluster").to_owned())
    }

    /// The top-level table.
    pub fn root(&self) -> Table<'_> {
        Table::new(&self.start, 0, &self.root)
    }

    /// The decoded text.
    pub fn text(&self) -> &str {
        &self.start.source.text
    }
}

fn place(name: &str, text: String, offset: usize) -> Place {
    let source = Arc::new(Source {
        name: name.to_owned(),
        text,
    });
    Place { source, offset }
}

fn check_size(name: &str, bytes: usize) -> Result<(), Diagnostic> {
    if bytes > MAX_BYTES {
        let limit = MAX_BYTES >> 20;
        return Err(Diagnostic::new(format!(
            "{name}: a cluster file has at most {limit} MiB"
        )));
    }
    Ok(())
}

fn check_tokens(start: &Place) -> Result<(), Diagnostic> {
    let (mut tables, mut words) = (0, 0);
    for token in toml_parser::Source::new(&start.source.text).lex() {
        match token.kind() {
            TokenKind::LeftCurlyBracket | TokenKind::LeftSquareBracket | TokenKind::Dot => {
                tables += 1
            }
            TokenKind::Whitespace | TokenKind::Newline | TokenKind::Comment => {}
            // Each comes with a sign, such as `=` or `,`.
            _ => words += 1,
        }
        if tables > MAX_TABLES || words > 2 * MAX_WORDS {
            return Err(start.with_offset(token.span().start()).error(format!(
                "a cluster file has at most {MAX_TABLES} tables, lists and dots, and about {MAX_WORDS} keys and values"
            )));
        }
    }
    Ok(())
}

fn decode(name: &str, bytes: &[u8]) -> Result<String, Diagnostic> {
    let save = "save the file as UTF-8";
    // TOML starts with an ASCII character, so a zero byte tells UTF-16 without a mark.
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(
                Diagnostic::new(format!("{name}: the file is UTF-32, or not text")).with_help(save),
            );
        }
        [0xFF, 0xFE, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] | [0, _, ..] => u16::from_be_bytes,
        _ => {
            return String::from_utf8(bytes.to_vec()).map_err(|error| {
                place(
                    name,
                    String::from_utf8_lossy(bytes).into(),
                    error.utf8_error().valid_up_to(),
                )
                .error("this is not UTF-8; the file may be in a legacy code page")
                .with_help(save)
            });
        }
    };
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().map(|pair| unit(*pair)).collect();
    String::from_utf16(&units)
        .ok()
        .filter(|_| rest.is_empty())
        .ok_or_else(|| {
            Diagnostic::new(format!("{name}: the file is broken UTF-16")).with_help(save)
        })
}
