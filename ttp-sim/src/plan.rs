//! A compiled design, for people. Serialised, it is the output of `ttp check --json`.

use serde::Serialize;

use crate::report::{Details, nanos};
use crate::{Diagnostic, Time};

/// What the compiler made of a cluster file.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// Key figures as label and text, such as the round's length and the bus load.
    #[serde(skip)]
    pub figures: Vec<(&'static str, String)>,
    /// Tables, such as the slots and the messages.
    #[serde(skip)]
    pub tables: Vec<TextTable>,
    /// What is allowed but unwise.
    #[serde(skip)]
    pub warnings: Vec<Diagnostic>,
    /// The schedule as a picture: rows of blocks along a time axis.
    #[serde(skip)]
    pub picture: Vec<Row>,
    /// The figures and tables as numbers for programs. A key ends in its unit, like `round_ns`.
    #[serde(flatten)]
    pub details: Details,
}

/// A table of text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TextTable {
    /// What it shows.
    pub title: String,
    /// The columns' headings.
    pub columns: Vec<&'static str>,
    /// A cell for each column.
    pub rows: Vec<Vec<String>>,
}

/// One row of the schedule's picture, such as a round of a mode.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// What it shows.
    pub label: String,
    /// Its slots.
    pub blocks: Vec<Block>,
}

/// One slot in the schedule's picture.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Block {
    /// Its start, from the start of the row.
    #[serde(rename = "start_ns", serialize_with = "nanos")]
    pub start: Time,
    /// Its length.
    #[serde(rename = "duration_ns", serialize_with = "nanos")]
    pub duration: Time,
    /// The number of the node that sends in it.
    pub node: Option<usize>,
    /// What it carries.
    pub label: String,
}
