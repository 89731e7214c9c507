//! The forms of arguments that several commands take.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValue, TypedValueParser};
use ttp_sim::{Cluster, ClusterFile, Diagnostic, Protocol, Time};

/// A decimal or `0x` hex number.
pub(crate) fn number<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let text = text.trim().to_lowercase().replace('_', "");
    let number = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
    let number = number
        .map_err(|error| format!("{error}; write a whole number, in decimal or as 0x hex"))?;
    T::try_from(number).map_err(|_| format!("it does not fit into {} bits", 8 * size_of::<T>()))
}

/// A number of at most `MOST`.
pub(crate) fn up_to<const MOST: u8>(text: &str) -> Result<u8, String> {
    let number = u8::try_from(number::<u64>(text)?).ok();
    number
        .filter(|number| *number <= MOST)
        .ok_or_else(|| format!("it must be from 0 to {MOST}"))
}

/// A real time, such as `30 s`.
pub(crate) fn duration(text: &str) -> Result<Duration, Diagnostic> {
    text.parse::<Time>().map(Duration::from)
}

/// Reads a protocol as a cluster file spells it, and names them all to help and completions.
#[derive(Clone)]
pub(crate) struct ProtocolParser;

impl TypedValueParser for ProtocolParser {
    type Value = Protocol;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Protocol, clap::Error> {
        str::parse.parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue>>> {
        let names = Protocol::ALL.iter().map(|protocol| protocol.name().into());
        Some(Box::new(names))
    }
}

pub(crate) fn cluster(path: &Path) -> Result<Box<dyn Cluster>, Diagnostic> {
    ttp_sim::load(&ClusterFile::open(path)?)
}

/// A directory for outputs.
pub(crate) fn directory() -> impl clap::builder::TypedValueParser<Value = PathBuf> {
    clap::builder::PathBufValueParser::new().try_map(|path| {
        (path.as_os_str() != "-")
            .then_some(path)
            .ok_or("standard output cannot be a directory; write ./- for one of that name")
    })
}
