//! The states of a slave.

use crate::Character;
use crate::time_base::TimeBase;

/// Where a slave is in the slave paper's state machine. Its *Sender Timeout* takes no time here: it
/// is [`Action::Failed`](crate::Action::Failed).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Phase {
    /// An RC slave waits for a falling edge.
    StartSynchronisation,
    /// It measures the sync pattern.
    CaptureTime,
    /// It checks the third sync byte, and waits for the line to fall idle.
    ProcessSyncByte,
    /// The slave waits for a fireworks byte.
    ProcessFireworks,
    /// It waits for the parameter byte.
    ProcessParameter,
    /// The current slot is another node's concern.
    DataSlot,
    /// It sends or receives in the current slot.
    TransmitData,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// No falling edge has come yet.
    Listening,
    Locking,
    /// The rate is known, and the rest of the sync round has yet to pass.
    Settling,
    Fireworks,
    Parameter,
    Slots,
}

impl Stage {
    pub(super) const fn at_power_up(base: &TimeBase) -> Self {
        if base.rc {
            Self::Listening
        } else {
            Self::Fireworks
        }
    }
}

/// What came last. The next character is judged by it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Before {
    /// The end of a round as its RODL has it, so a fireworks byte is next.
    CleanRound,
    Character,
    /// Noise, whose last pulse may pass for the start bit of the next character.
    Garbage,
}

impl Before {
    #[inline]
    pub(super) const fn of(character: Character) -> Self {
        if character.has_framing_error() {
            Self::Garbage
        } else {
            Self::Character
        }
    }
}
