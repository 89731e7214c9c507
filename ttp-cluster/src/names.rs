//! The names that a file gives to its nodes, messages and modes.

use std::collections::BTreeMap;

use unicode_normalization::UnicodeNormalization;

use crate::{Diagnostic, Place, Table, Value};

const MAX_CHARS: usize = 200;

/// Distinct names, numbered in the order of their definition.
///
/// A name is any text without control characters. Spaces around it, and the way an editor composes
/// accents, do not count; letter case does.
#[derive(Clone, Debug, Eq)]
pub struct Names {
    what: &'static str,
    names: Vec<String>,
    numbers: BTreeMap<String, usize>,
    origins: Vec<Origin>,
}

/// Where a name is defined, and the identifier that the file chooses for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    pub(crate) place: Place,
    pub(crate) identifier: Option<(String, Place)>,
}

impl PartialEq for Names {
    fn eq(&self, other: &Self) -> bool {
        (self.what, &self.names) == (other.what, &other.names)
    }
}

fn normalised(name: &str) -> String {
    name.trim().nfc().collect()
}

impl Names {
    /// No names yet. Messages call the things named `what`, such as "node".
    pub const fn new(what: &'static str) -> Self {
        Self {
            what,
            names: Vec::new(),
            numbers: BTreeMap::new(),
            origins: Vec::new(),
        }
    }

    /// Adds the `name` of `table` with its optional `identifier`, and returns its number.
    ///
    /// # Errors
    ///
    /// As [`define`](Self::define), or if there is no `name`.
    pub fn define_table(&mut self, table: &Table<'_>) -> Result<usize, Diagnostic> {
        let number = self.define(&table.need("name")?)?;
        if let Some((value, origin)) = table.value("identifier").zip(self.origins.last_mut()) {
            origin.identifier = Some((normalised(value.text()?), value.place()));
        }
        Ok(number)
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (&str, &Origin)> {
        self.iter().zip(&self.origins)
    }

    /// What identifiers are made from: the `identifier` of the name with that number, or the name.
    pub fn stem(&self, number: usize) -> &str {
        let chosen = self
            .origins
            .get(number)
            .and_then(|of| of.identifier.as_ref());
        chosen.map_or(self.name(number), |(text, _)| text)
    }

    /// Adds the name that `value` holds, and returns its number.
    ///
    /// # Errors
    ///
    /// If it is taken, empty, too long or has control characters.
    pub fn define(&mut self, value: &Value<'_>) -> Result<usize, Diagnostic> {
        self.define_text(value.text()?, &value.place())
    }

    /// Adds a name that the file implies at `place`, and returns its number.
    ///
    /// # Errors
    ///
    /// As [`define`](Self::define).
    pub fn define_text(&mut self, name: &str, place: &Place) -> Result<usize, Diagnostic> {
        let (what, name) = (self.what, normalised(name));
        if !(1..=MAX_CHARS).contains(&name.chars().count()) {
            return Err(place.error(format!("a {what}'s name has 1 to {MAX_CHARS} characters")));
        }
        if name.contains(char::is_control) {
            return Err(place.error(format!("a {what}'s name cannot have control characters")));
        }
        if self.numbers.contains_key(&name) {
            let error = place.error(format!("there is already a {what} named `{name}`"));
            return Err(error.with_help("rename one of them"));
        }
        let number = self.names.len();
        self.numbers.insert(name.clone(), number);
        self.names.push(name);
        self.origins.push(Origin {
            place: place.clone(),
            identifier: None,
        });
        Ok(number)
    }

    /// The number of the name that `value` refers to.
    ///
    /// # Errors
    ///
    /// If there is no such name, with a suggestion.
    pub fn resolve(&self, value: &Value<'_>) -> Result<usize, Diagnostic> {
        self.find(value.text()?)
            .map_err(|error| error.at(value.place()))
    }

    /// The numbers of the names in the list `value`.
    ///
    /// # Errors
    ///
    /// If one is unknown, or there twice.
    pub fn resolve_all(&self, value: &Value<'_>) -> Result<Vec<usize>, Diagnostic> {
        let mut numbers = Vec::new();
        for item in value.items() {
            let number = self.resolve(&item)?;
            if numbers.contains(&number) {
                return Err(item.error(format!("`{}` is in the list twice", self.name(number))));
            }
            numbers.push(number);
        }
        Ok(numbers)
    }

    /// The number of `name`, if it is defined.
    pub fn number(&self, name: &str) -> Option<usize> {
        self.numbers.get(&normalised(name)).copied()
    }

    /// The number of `name`.
    ///
    /// # Errors
    ///
    /// If there is no such name, with a suggestion.
    pub fn find(&self, name: &str) -> Result<usize, Diagnostic> {
        self.number(name).ok_or_else(|| {
            Diagnostic::new(format!("there is no {} named `{name}`", self.what))
                .suggesting(name, self.iter())
        })
    }

    /// The name with that number; empty if there is none.
    pub fn name(&self, number: usize) -> &str {
        self.names.get(number).map_or("", String::as_str)
    }

    /// All names, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }
}
