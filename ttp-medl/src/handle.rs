//! Where a message lives in the host interface.

/// Names one message in a node's message area. The cluster compiler writes a constant for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Handle {
    word: u32,
    bytes: u8,
}

impl Handle {
    /// A message of `bytes` bytes whose entry starts at the area's 32-bit word `word`.
    pub const fn new(word: u32, bytes: u8) -> Self {
        Self { word, bytes }
    }

    /// The entry's first word.
    pub const fn word(self) -> u32 {
        self.word
    }

    /// The message's length in bytes.
    pub const fn bytes(self) -> usize {
        self.bytes as usize
    }

    /// The word after the entry, where the next one can start. An entry is a counter and two
    /// copies of status, time stamp and data.
    pub const fn end(self) -> u32 {
        let copy = 2 + (self.bytes as u32).div_ceil(4);
        self.word.saturating_add(1 + 2 * copy)
    }
}
