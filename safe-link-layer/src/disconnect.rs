//! The contents of a Disconnect telegram (5.2.5).

use core::fmt;

/// The most bytes of text in a Disconnect.
pub const MAX_TEXT: usize = 40;

/// Whether a closed connection may be opened again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum DisconnectType {
    /// It may not.
    Final,
    /// It may.
    NonFinal,
}

/// Which end closed a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Origin {
    /// This one.
    Local,
    /// The other one.
    Peer,
}

/// Why a connection was closed. Numbers from 20h on belong to the upper layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Reason(pub u8);

impl Reason {
    /// The application asked for it.
    pub const APPLICATION: Self = Self(0x00);
    /// The Confirm was missing, or it or the Request was malformed.
    pub const SET_UP_ERROR: Self = Self(0x02);
    /// The peer's answer to the random number was wrong or missing, or another telegram came.
    pub const AUTHENTICATION: Self = Self(0x03);
    /// A set-up telegram came on an open connection.
    pub const SET_UP_WHILE_OPEN: Self = Self(0x04);
    /// The peer was silent for longer than it had announced.
    pub const IDLE_TIMEOUT: Self = Self(0x05);
    /// A telegram had a wrong CRC or sequence number.
    pub const FIRST_BAD_TELEGRAM: Self = Self(0x06);
    /// So had another, soon after the first.
    pub const SECOND_BAD_TELEGRAM: Self = Self(0x07);
    /// Any other fault.
    pub const OTHER: Self = Self(0x1F);

    /// The reason in words, if it is one of this layer.
    pub const fn meaning(self) -> Option<&'static str> {
        Some(match self {
            Self::APPLICATION => "asked for by the application",
            Self::SET_UP_ERROR => "error in the set-up",
            Self::AUTHENTICATION => "wrong authentication",
            Self::SET_UP_WHILE_OPEN => "set-up on an open connection",
            Self::IDLE_TIMEOUT => "idle timeout",
            Self::FIRST_BAD_TELEGRAM => "first bad telegram",
            Self::SECOND_BAD_TELEGRAM => "second bad telegram",
            Self::OTHER => "other fault of the link layer",
            _ => return None,
        })
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02X}h", self.0)?;
        self.meaning()
            .map_or(Ok(()), |words| write!(f, " ({words})"))
    }
}

/// The body of a Disconnect telegram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub struct Disconnect<'a> {
    /// Final or not.
    pub kind: DisconnectType,
    /// Why.
    pub reason: Reason,
    /// At most [`MAX_TEXT`] bytes for people to read.
    pub text: &'a [u8],
}

impl<'a> Disconnect<'a> {
    /// A Disconnect with no text.
    pub const fn new(kind: DisconnectType, reason: Reason) -> Self {
        Self {
            kind,
            reason,
            text: &[],
        }
    }

    /// The same with `text`.
    #[must_use]
    pub const fn with_text(self, text: &'a [u8]) -> Self {
        Self { text, ..self }
    }
}
