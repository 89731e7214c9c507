//! A channel as its application sees it.

use core::fmt;

use crate::{Closure, SafetyLevel, Tolerance};

/// A channel's position in the storage that its node was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct ChannelId(pub u16);

impl fmt::Display for ChannelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "channel {}", self.0)
    }
}

/// A channel's state as its application sees it (appendix 10).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum ChannelState {
    /// It may be opened.
    Closed,
    /// A connection waits for its link or its peer; a multicast for the clock or a Startup message.
    Connecting,
    /// Data can pass.
    Running,
    /// It is closed for good.
    Final,
}

impl ChannelState {
    /// The state as one lower-case word.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::Connecting => "connecting",
            Self::Running => "running",
            Self::Final => "final",
        }
    }
}

impl fmt::Display for ChannelState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The answer of the service Logical connection active (appendix 10).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Status<'a> {
    /// The present state.
    pub state: ChannelState,
    /// The latest disconnect, even if the channel has been opened again since.
    pub closure: Option<Closure>,
    /// The text that went with it.
    pub text: &'a [u8],
    /// The tolerance for what the peer sends, once it has announced its times.
    pub tolerance: Option<Tolerance>,
    /// The safety level of a connection.
    pub level: Option<SafetyLevel>,
}
