//! Typed access to the values of a cluster file.

use std::fmt::Display;
use std::ops::RangeInclusive;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::signal::read::KEYS as SIGNAL_KEYS;
use crate::{Diagnostic, Place};

const MAX_DEPTH: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    key_offset: usize,
    offset: usize,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    Text(String),
    Integer(i128),
    Float(f64),
    Flag(bool),
    Date,
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
}

impl Node {
    /// The table's entries in the order of the file.
    pub(crate) fn entries(
        table: DeTable<'_>,
        start: &Place,
        depth: usize,
    ) -> Result<Vec<(String, Self)>, Diagnostic> {
        let mut entries = Vec::new();
        for (key, value) in table {
            let node = Self::new(value, key.span().start, start, depth + 1)?;
            entries.push((key.into_inner().into_owned(), node));
        }
        entries.sort_by_key(|(_, node)| node.key_offset);
        Ok(entries)
    }

    fn new(
        value: Spanned<DeValue<'_>>,
        key_offset: usize,
        start: &Place,
        depth: usize,
    ) -> Result<Self, Diagnostic> {
        let offset = value.span().start;
        let error = |message: &str| start.with_offset(offset).error(message);
        if depth > MAX_DEPTH {
            return Err(error(&format!("values nest at most {MAX_DEPTH} deep")));
        }
        let kind = match value.into_inner() {
            DeValue::String(text) => Kind::Text(text.into_owned()),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .map(Kind::Integer)
                .map_err(|_| error("this number is too large"))?,
            DeValue::Float(number) => (number.as_str().parse().ok())
                .filter(|number: &f64| number.is_finite())
                .map(Kind::Float)
                .ok_or_else(|| error("this number is not finite"))?,
            DeValue::Boolean(flag) => Kind::Flag(flag),
            DeValue::Datetime(_) => Kind::Date,
            DeValue::Array(items) => Kind::List(
                (items.into_iter())
                    .map(|item| Self::new(item, key_offset, start, depth + 1))
                    .collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => Kind::Table(Self::entries(table, start, depth)?),
        };
        Ok(Self {
            key_offset,
            offset,
            kind,
        })
    }
}

/// Whether `text` spells `word`: in any letter case, and with or without `-`, `_`, `/` or a space.
pub(crate) fn is_keyword(word: &str, text: &str) -> bool {
    let plain = |word: &str| word.trim().to_lowercase().replace(['-', '_', '/', ' '], "");
    plain(word) == plain(text)
}

/// A table of a cluster file. Keys match in any letter case.
#[derive(Clone, Copy, Debug)]
pub struct Table<'a> {
    start: &'a Place,
    offset: usize,
    entries: &'a [(String, Node)],
}

impl<'a> Table<'a> {
    pub(crate) fn new(start: &'a Place, offset: usize, entries: &'a [(String, Node)]) -> Self {
        Self {
            start,
            offset,
            entries,
        }
    }

    /// Where the table starts.
    pub fn place(&self) -> Place {
        self.start.with_offset(self.offset)
    }

    /// Where `key`'s value is, or else where the table starts.
    pub fn place_of(&self, key: &str) -> Place {
        self.value(key)
            .map_or_else(|| self.place(), |value| value.place())
    }

    /// Refuses every key but `keys`. Call it first, so that a misspelt key is not called missing.
    ///
    /// # Errors
    ///
    /// The first key that is unknown, with a suggestion, or that is there twice.
    pub fn allow(&self, keys: &[&str]) -> Result<(), Diagnostic> {
        let mut seen = Vec::new();
        for value in self.values() {
            let key = value.key;
            let Some(known) = keys.iter().find(|known| known.eq_ignore_ascii_case(key)) else {
                let error = value.key_place().error(format!("unknown key `{key}`"));
                // `bits` and `bytes` look alike, and the one's number is wrong for the other.
                let has = |keys: &[&str], key: &str| {
                    keys.iter().any(|known| known.eq_ignore_ascii_case(key))
                };
                return Err(if has(keys, "signal") && has(&SIGNAL_KEYS, key) {
                    error.with_help(format!(
                        "it is a key of a message's signals: write `signal = [{{ name = \"x\", {key} = ... }}]`"
                    ))
                } else if has(keys, "bits") && has(&["bytes"], key) {
                    error.with_help("a signal's length is in `bits`, of which a byte has 8")
                } else {
                    error.suggesting(key, keys.iter().copied())
                });
            };
            if seen.contains(&known) {
                return Err(value.key_place().error(format!("`{known}` is given twice")));
            }
            seen.push(known);
        }
        Ok(())
    }

    /// Every value, in the order of the file.
    pub fn values(&self) -> impl Iterator<Item = Value<'a>> + use<'a> {
        let start = self.start;
        self.entries
            .iter()
            .map(move |(key, node)| Value { start, key, node })
    }

    /// The value of an optional key.
    pub fn value(&self, key: &str) -> Option<Value<'a>> {
        self.values()
            .find(|value| value.key.eq_ignore_ascii_case(key))
    }

    /// The value of a key that must be there.
    ///
    /// # Errors
    ///
    /// If it is missing.
    pub fn need(&self, key: &str) -> Result<Value<'a>, Diagnostic> {
        self.value(key)
            .ok_or_else(|| self.place().error(format!("the key `{key}` is missing")))
    }

    /// Reads an optional key.
    ///
    /// # Errors
    ///
    /// If its value is no `T`.
    pub fn get<T: FromValue>(&self, key: &str) -> Result<Option<T>, Diagnostic> {
        self.value(key).map(|value| value.read()).transpose()
    }

    /// Reads an optional key that has limits.
    ///
    /// # Errors
    ///
    /// As [`Value::within`].
    pub fn get_within<T>(
        &self,
        key: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, Diagnostic>
    where
        T: FromValue + PartialOrd + Display,
    {
        self.value(key).map(|value| value.within(range)).transpose()
    }

    /// Reads an optional keyword.
    ///
    /// # Errors
    ///
    /// As [`Value::keyword`].
    pub fn keyword<T: Copy>(
        &self,
        key: &str,
        words: &[(&str, T)],
    ) -> Result<Option<T>, Diagnostic> {
        self.value(key)
            .map(|value| value.keyword(words))
            .transpose()
    }

    /// The table under `key`; an empty one if there is none.
    ///
    /// # Errors
    ///
    /// If the value is no table.
    pub fn table(&self, key: &str) -> Result<Self, Diagnostic> {
        self.value(key).map_or(
            Ok(Self {
                entries: &[],
                ..*self
            }),
            |value| value.table(),
        )
    }

    /// The `[[key]]` tables.
    ///
    /// # Errors
    ///
    /// If they are not tables, or more than `limit`.
    pub fn tables(&self, key: &str, limit: usize) -> Result<Vec<Self>, Diagnostic> {
        let items = self.value(key).map_or(Vec::new(), |value| value.items());
        if let Some(extra) = items.get(limit) {
            return Err(extra.error(format!("there can be at most {limit} of `{key}`")));
        }
        items.iter().map(Value::table).collect()
    }
}

/// One value of a cluster file.
#[derive(Clone, Copy, Debug)]
pub struct Value<'a> {
    start: &'a Place,
    key: &'a str,
    node: &'a Node,
}

impl<'a> Value<'a> {
    /// The key, as the file spells it.
    pub fn key(&self) -> &'a str {
        self.key
    }

    /// Where the key is.
    pub fn key_place(&self) -> Place {
        self.start.with_offset(self.node.key_offset)
    }

    /// Where the value is.
    pub fn place(&self) -> Place {
        self.start.with_offset(self.node.offset)
    }

    /// A message about the value.
    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        self.place().error(message)
    }

    /// The value as a `T`.
    ///
    /// # Errors
    ///
    /// If it is none.
    pub fn read<T: FromValue>(&self) -> Result<T, Diagnostic> {
        T::from_value(self)
    }

    /// The value as a `T` in `range`.
    ///
    /// # Errors
    ///
    /// If it is none, with the nearest value that would do.
    pub fn within<T>(&self, range: RangeInclusive<T>) -> Result<T, Diagnostic>
    where
        T: FromValue + PartialOrd + Display,
    {
        let value = self.read()?;
        if range.contains(&value) {
            return Ok(value);
        }
        let (key, low, high) = (self.key, range.start(), range.end());
        let nearest = if value < *low { low } else { high };
        if low == high {
            return Err(self.error(format!("`{key}` must be {low}, not {value}")));
        }
        Err(self
            .error(format!("`{key}` must be from {low} to {high}, not {value}"))
            .with_help(format!("the nearest value that works is {nearest}")))
    }

    /// The meaning of one of `words`, however it is spelt.
    ///
    /// # Errors
    ///
    /// If the value is another word, with a suggestion.
    pub fn keyword<T: Copy>(&self, words: &[(&str, T)]) -> Result<T, Diagnostic> {
        let text = self.text()?;
        let found = words.iter().find(|(word, _)| is_keyword(word, text));
        found.map(|(_, meaning)| *meaning).ok_or_else(|| {
            self.error(format!("unknown {} `{text}`", self.key))
                .suggesting(text, words.iter().map(|(word, _)| *word))
        })
    }

    /// The value as text.
    ///
    /// # Errors
    ///
    /// If it is not in quotes.
    pub fn text(&self) -> Result<&'a str, Diagnostic> {
        match &self.node.kind {
            Kind::Text(text) => Ok(text),
            _ => Err(self.expected("text in quotes")),
        }
    }

    /// The value as a table.
    ///
    /// # Errors
    ///
    /// If it is none.
    pub fn table(&self) -> Result<Table<'a>, Diagnostic> {
        match &self.node.kind {
            Kind::Table(entries) => Ok(Table::new(self.start, self.node.offset, entries)),
            _ => Err(self.expected("a table")),
        }
    }

    /// The items of a list. Any other value counts as a list of one.
    pub fn items(&self) -> Vec<Self> {
        match &self.node.kind {
            Kind::List(items) => items.iter().map(|node| Self { node, ..*self }).collect(),
            _ => vec![*self],
        }
    }

    /// As [`expected`](Self::expected), for a kind of value that has no quotes.
    fn expected_bare(&self, what: &str) -> Diagnostic {
        let error = self.expected(what);
        match self.node.kind {
            Kind::Text(_) => error.with_help(format!("write {what} alone, without quotes")),
            _ => error,
        }
    }

    pub(crate) fn expected(&self, what: &str) -> Diagnostic {
        let found = match self.node.kind {
            Kind::Text(_) => "text",
            Kind::Integer(_) => "a bare number",
            Kind::Float(_) => "a bare number with a fraction",
            Kind::Flag(_) => "true or false",
            Kind::Date => "a date",
            Kind::List(_) => "a list",
            Kind::Table(_) => "a table",
        };
        self.error(format!("`{}` takes {what}, not {found}", self.key))
    }
}

/// What a value of a cluster file can be read as.
pub trait FromValue: Sized {
    /// Reads `value`.
    ///
    /// # Errors
    ///
    /// If it is something else.
    fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic>;
}

impl FromValue for String {
    fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic> {
        value.text().map(str::to_owned)
    }
}

impl FromValue for bool {
    fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic> {
        match value.node.kind {
            Kind::Flag(flag) => Ok(flag),
            _ => Err(value.expected_bare("true or false")),
        }
    }
}

impl FromValue for f64 {
    fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic> {
        match value.node.kind {
            Kind::Float(number) => Ok(number),
            Kind::Integer(number) => Ok(number as f64),
            _ => Err(value.expected_bare("a number")),
        }
    }
}

impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic> {
        value.items().iter().map(Value::read).collect()
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl FromValue for $type {
            fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic> {
                let Kind::Integer(number) = value.node.kind else {
                    return Err(value.expected_bare("a whole number"));
                };
                Self::try_from(number).map_err(|_| {
                    let cause = if number < 0 { "too low" } else { "too large" };
                    value.error(format!("{number} is {cause} for `{}`", value.key))
                })
            }
        }
    )*};
}
integers!(u8, u16, u32, u64, usize, i32, i64, i128);
