//! What a master knows about the values that it fuses.

use crate::Handle;

/// How far an analog reading of the best confidence may be off, either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Tolerance(u16);

impl Tolerance {
    /// One step of the short analog code: 1/199 of the range.
    pub const ONE_STEP: Self = Self(256);

    /// That many 256ths of a step.
    pub const fn from_256ths(tolerance: u16) -> Self {
        Self(tolerance)
    }

    /// The tolerance in 256ths of a step.
    pub const fn in_256ths(self) -> u16 {
        self.0
    }
}

/// A [`Fusion`] in a table.
pub type FusionRecord = [u8; 16];

/// One test point: the replicated sensors that a master makes one value of (network paper 6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Fusion {
    word: u16,
    tolerance: Tolerance,
    count: u8,
    inputs: [u8; 11],
}

impl Fusion {
    /// The most sensors at one test point.
    pub const MAX_INPUTS: usize = 8;

    /// Fuses the messages with the port numbers `inputs` into the entry that starts at `word`.
    pub const fn new(mut inputs: &[u8], tolerance: Tolerance, word: u16) -> Self {
        let mut fusion = Self {
            word,
            tolerance,
            count: if inputs.len() > 255 {
                255
            } else {
                inputs.len() as u8
            },
            inputs: [0; 11],
        };
        let mut free = fusion.inputs.as_mut_slice();
        while let ([input, rest @ ..], [place, others @ ..]) = (inputs, free) {
            *place = *input;
            (inputs, free) = (rest, others);
        }
        fusion
    }

    /// Reads a table's record.
    pub const fn from_record([w0, w1, t0, t1, count, inputs @ ..]: FusionRecord) -> Self {
        Self {
            word: u16::from_le_bytes([w0, w1]),
            tolerance: Tolerance(u16::from_le_bytes([t0, t1])),
            count,
            inputs,
        }
    }

    /// The record for a table.
    pub const fn record(self) -> FusionRecord {
        let ([w0, w1], [t0, t1]) = (self.word.to_le_bytes(), self.tolerance.0.to_le_bytes());
        let mut record = [w0, w1, t0, t1, self.count, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        let [_, _, _, _, _, inputs @ ..] = &mut record;
        *inputs = self.inputs;
        record
    }

    /// The port numbers of its inputs; none if there are too many.
    pub fn inputs(&self) -> &[u8] {
        self.inputs
            .get(..usize::from(self.count))
            .unwrap_or_default()
    }

    /// How far a reading of the best confidence may be off.
    pub const fn tolerance(&self) -> Tolerance {
        self.tolerance
    }

    /// The entry with the agreed value: an unrestricted message whose data is a high-precision
    /// analog value.
    pub const fn handle(&self) -> Handle {
        Handle::new(self.word as u32, 3)
    }
}
