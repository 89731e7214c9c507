//! The status byte of a message.

/// What became of a message's latest transmission. With any status but [`Correct`](Self::Correct)
/// and [`Tentative`](Self::Tentative), the data and the time stamp are those of the last one that
/// arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Status {
    /// The message has never been written.
    #[default]
    Empty = 0,
    /// It arrived intact, or the host wrote it.
    Correct = 1,
    /// It arrived intact, from a node that disputes this node's last frame (AS6003 5.4.5).
    Tentative = 2,
    /// Nothing came in its slot.
    Missing = 3,
    /// Something came, but at the wrong time or with a coding or framing error.
    Invalid = 4,
    /// It came well formed but failed its CRC, parity or C-state check.
    Incorrect = 5,
    /// Its frame asked for a mode change that is not permitted (AS6003 5.4.7).
    ModeViolation = 6,
    /// Its replicas disagree, and no value has a majority.
    Disputed = 7,
}

impl Status {
    /// Whether the host may act on the data.
    pub const fn is_correct(self) -> bool {
        matches!(self, Self::Correct)
    }

    pub(crate) const fn from_word(word: u32) -> Self {
        match word {
            0 => Self::Empty,
            1 => Self::Correct,
            2 => Self::Tentative,
            3 => Self::Missing,
            5 => Self::Incorrect,
            6 => Self::ModeViolation,
            7 => Self::Disputed,
            _ => Self::Invalid,
        }
    }
}
