//! The forms of arguments that several commands take.

use std::path::Path;

use ttp_sim::{Cluster, ClusterFile, Diagnostic};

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

pub(crate) fn cluster(path: &Path) -> Result<Box<dyn Cluster>, Diagnostic> {
    ttp_sim::load(&ClusterFile::open(path)?)
}
