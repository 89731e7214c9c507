//! The protocol states, their transitions and the errors that cause some (AS6003 9.1).

use core::fmt;

use ttp_medl::image::ImageError;

/// The six states of Table 3. The standard allows optional ones beside them (9.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum State {
    /// Halted, until the host switches the controller on.
    Freeze,
    /// Checking its configuration. It leaves this state within the call that enters it.
    Init,
    /// Waiting for a frame to integrate on.
    Listen,
    /// Sending cold start frames, and waiting for an answer.
    ColdStart,
    /// Synchronised, and sending in its slot.
    Active,
    /// Synchronised, and only receiving.
    Passive,
}

impl State {
    /// Whether the controller has a valid C-state.
    pub const fn is_synchronised(self) -> bool {
        matches!(self, Self::Active | Self::Passive)
    }

    /// The state's name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Freeze => "freeze",
            Self::Init => "init",
            Self::Listen => "listen",
            Self::ColdStart => "cold-start",
            Self::Active => "active",
            Self::Passive => "passive",
        }
    }
}

/// A change of state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Transition {
    /// The state that was left.
    pub from: State,
    /// The new state.
    pub to: State,
    /// Its number in Table 4.
    pub number: u8,
}

impl Transition {
    /// `by_error` tells transition 4 from the host's switching off.
    pub(crate) const fn new(from: State, to: State, by_error: bool) -> Self {
        use State::*;
        let number = match (from, to) {
            (Active | Passive, Freeze) if by_error => 4,
            (_, Freeze) => 5,
            (_, Init) => 10,
            (Init, Listen) => 1,
            (_, Listen) => 7,
            (_, ColdStart) => 3,
            (ColdStart, Active) => 6,
            (_, Active) => 9,
            (Listen, Passive) => 2,
            (ColdStart, Passive) => 11,
            (_, Passive) => 8,
        };
        Self { from, to, number }
    }
}

/// The errors of the host interface (Table 1, 7.2.2). All but a mode violation stop the controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ProtocolError {
    /// The node is not in the majority clique (8.4.1).
    Clique,
    /// A round passed without any other node's frame (8.4.2).
    Blackout,
    /// The clock needs a correction beyond half the precision (7.2.2).
    Synchronisation,
    /// Too many of the node's frames in a row were not acknowledged (8.3.3).
    Acknowledgement,
    /// The host asked for a mode change that the MEDL does not permit (8.6.1).
    ModeViolation,
    /// The MEDL is damaged (9.2.3).
    Initialisation(ImageError),
}

impl ProtocolError {
    /// The error's name, in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Clique => "clique",
            Self::Blackout => "blackout",
            Self::Synchronisation => "synchronisation",
            Self::Acknowledgement => "acknowledgement",
            Self::ModeViolation => "mode-violation",
            Self::Initialisation(_) => "initialisation",
        }
    }
}

impl From<ImageError> for ProtocolError {
    fn from(error: ImageError) -> Self {
        Self::Initialisation(error)
    }
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Clique => "clique error: most slots of the last round disagreed with this node",
            Self::Blackout => "communication blackout: no other node was heard for a round",
            Self::Synchronisation => {
                "synchronisation error: the clock is off by more than half the precision"
            }
            Self::Acknowledgement => {
                "acknowledgement error: the other nodes do not receive this node's frames"
            }
            Self::ModeViolation => {
                "mode violation: the schedule does not permit the host's request"
            }
            Self::Initialisation(error) => return write!(f, "initialisation error: {error}"),
        })
    }
}

impl core::error::Error for ProtocolError {}
