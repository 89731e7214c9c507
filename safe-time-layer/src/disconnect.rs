//! Disconnect reasons and types (5.3).
//!
//! The Safe Link Layer has types of the same names. This crate has its own so that it needs no
//! particular link layer, and `stack` converts between them.

use core::fmt;

/// The most bytes of text that go with a disconnect.
pub const MAX_TEXT: usize = 40;

/// Whether a closed connection may be opened again (5.3.1.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum DisconnectType {
    /// It may not.
    Final,
    /// It may.
    NonFinal,
}

/// Which end closed a connection. The reason tells which of its layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Origin {
    /// This one.
    Local,
    /// The other one.
    Peer,
}

/// Why a connection was closed (5.3.1.3). Numbers below 20h belong to the link layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Reason(pub u8);

impl Reason {
    /// The Local Clock is not yet synchronised. Non-final.
    pub const NOT_SYNCHRONISED: Self = Self(0x21);
    /// The clock has lost its synchronisation. Final.
    pub const LOST_SYNCHRONISATION: Self = Self(0x22);
    /// The master got no Ready to Run in time. Non-final.
    pub const MASTER_TIMEOUT: Self = Self(0x23);
    /// The slave got no Run in time. Non-final.
    pub const SLAVE_TIMEOUT: Self = Self(0x24);
    /// A message was too young. Non-final.
    pub const STT_MIN: Self = Self(0x25);
    /// A message was too old. Non-final.
    pub const STT_MAX: Self = Self(0x26);
    /// A message was malformed or out of turn. Non-final.
    pub const OTHER: Self = Self(0x3F);
    /// The application asked for it.
    pub const APPLICATION: Self = Self(0x40);

    /// The reason in words, if it is known. With the feature `stack`, the link layer's are.
    pub const fn meaning(self) -> Option<&'static str> {
        Some(match self {
            Self::NOT_SYNCHRONISED => "clock not yet synchronised",
            Self::LOST_SYNCHRONISATION => "clock lost its synchronisation",
            Self::MASTER_TIMEOUT => "set-up timeout at the master",
            Self::SLAVE_TIMEOUT => "set-up timeout at the slave",
            Self::STT_MIN => "age not above STTmin",
            Self::STT_MAX => "age not below STTmax",
            Self::OTHER => "other fault of the time layer",
            Self::APPLICATION => "asked for by the application",
            #[cfg(feature = "stack")]
            Self(number) => return safe_link_layer::Reason(number).meaning(),
            #[cfg(not(feature = "stack"))]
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

/// How a channel came to be closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub struct Closure {
    /// By which end.
    pub origin: Origin,
    /// The local disconnect type (7.6.1.3.2.4, 7.7.1.3.2.6).
    pub kind: DisconnectType,
    /// Why.
    pub reason: Reason,
}

impl Closure {
    /// A closure, as the link layer indicates it in [`Event::Closed`](crate::Event::Closed).
    pub const fn new(origin: Origin, kind: DisconnectType, reason: Reason) -> Self {
        Self {
            origin,
            kind,
            reason,
        }
    }
}
