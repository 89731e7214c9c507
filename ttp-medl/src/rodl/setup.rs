//! What a master gives a slave at power-up (network paper 3, "sensor parameterization").

use super::Record;

/// One slave's alias, parameters and RODLs.
///
/// In a table it is the three records of [`header`](Self::header), the parameters, and the RODLs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Setup<'a> {
    /// The name that the slave was made with.
    pub physical_name: u64,
    /// The short name that it gets.
    pub alias: u8,
    /// Its node number.
    pub node: u8,
    /// Its parameter file.
    pub parameters: &'a [Record],
    /// Its table of RODLs.
    pub rodls: &'a [Record],
}

impl<'a> Setup<'a> {
    /// The most records in a parameter file.
    pub const MAX_PARAMETERS: usize = 8;

    /// The records that open a setup with that many records of `parameters` and of `rodls`.
    pub const fn header(
        physical_name: u64,
        alias: u8,
        node: u8,
        parameters: u8,
        rodls: u8,
    ) -> [Record; 3] {
        let [a, b, c, d, e, f, g, h] = physical_name.to_be_bytes();
        [[a, b, c, d], [e, f, g, h], [alias, node, parameters, rodls]]
    }

    pub(super) fn all(table: &'a [Record]) -> impl Iterator<Item = Self> {
        core::iter::successors(Self::split(table), |(_, rest)| Self::split(rest))
            .map(|(setup, _)| setup)
    }

    /// The first setup of `table`, and the rest of the table.
    pub fn split(table: &'a [Record]) -> Option<(Self, &'a [Record])> {
        let (&[[a, b, c, d], [e, f, g, h], [alias, node, parameters, rodls]], rest) =
            table.split_first_chunk()?;
        let (parameters, rest) = rest.split_at_checked(parameters.into())?;
        let (rodls, rest) = rest.split_at_checked(rodls.into())?;
        let setup = Self {
            physical_name: u64::from_be_bytes([a, b, c, d, e, f, g, h]),
            alias,
            node,
            parameters,
            rodls,
        };
        Some((setup, rest))
    }
}
