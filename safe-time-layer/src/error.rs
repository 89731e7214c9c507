//! What a configuration, a command or a received message can have wrong.

use core::fmt;

use crate::constants::MIN_MESSAGES;
use crate::{ChannelId, ChannelState, ClockState, Constant};

/// Why a configuration was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// The constant is not as SUBSET-059 sets it.
    OutsideSubset059(Constant),
    /// The constant cannot work at all.
    Unusable(Constant),
    /// MinNumberOfSyncAndRefMsgReceived is not as SUBSET-059 sets it, or is zero.
    MinMessages,
    /// The Reference Clock's short interval is above its long one.
    IntervalOrder,
    /// The Local Clock Inaccuracy is negative.
    Inaccuracy,
    /// The clock's ticks are longer than the time stamp's millisecond (5.4.1.2).
    TickRate,
    /// There are more channels than a [`ChannelId`] can number.
    TooManyChannels,
    /// This port is a multicast on the SAP of the Reference Time.
    #[cfg(feature = "stack")]
    ReferenceTimeSap(ChannelId),
    /// This port has the addresses and SAPs of an earlier one (7.5.1.2).
    #[cfg(feature = "stack")]
    NotUnique(ChannelId),
    /// The link layer refuses the address of the station or of its Reference Clock.
    #[cfg(feature = "stack")]
    Station(safe_link_layer::ConfigError),
    /// The link layer refuses an address, a SAP or a setting of this port.
    #[cfg(feature = "stack")]
    Port(ChannelId, safe_link_layer::ConfigError),
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutsideSubset059(constant) => {
                write!(
                    f,
                    "{constant} is outside SUBSET-059: make it {}, or opt out of that check",
                    constant.rule()
                )
            }
            Self::MinMessages => write!(
                f,
                "MinNumberOfSyncAndRefMsgReceived is outside SUBSET-059: make it {MIN_MESSAGES}, \
                 or opt out of that check and make it at least 1"
            ),
            Self::Unusable(constant) => write!(f, "{constant} must be from 1 ms to 24 days"),
            Self::IntervalOrder => f.write_str(
                "SyncAndRefTimeSyncInterval must not be above SyncAndRefTimeRunInterval",
            ),
            Self::Inaccuracy => f.write_str("the Local Clock Inaccuracy must not be negative"),
            Self::TickRate => f.write_str("the clock must tick at least 1000 times a second"),
            Self::TooManyChannels => f.write_str("a node has at most 65,535 channels"),
            #[cfg(feature = "stack")]
            Self::ReferenceTimeSap(id) => write!(
                f,
                "{id} is a multicast on SAP 20h, which carries the Reference Time: give it another"
            ),
            #[cfg(feature = "stack")]
            Self::NotUnique(id) => write!(
                f,
                "{id} shares its addresses and SAP with another: give it a SAP of its own"
            ),
            #[cfg(feature = "stack")]
            Self::Station(error) => write!(f, "the station or its Reference Clock: {error}"),
            #[cfg(feature = "stack")]
            Self::Port(id, error) => write!(f, "{id}: {error}"),
        }
    }
}

impl core::error::Error for ConfigError {}

/// Why a command was refused. The node is as it was before, and its deadline stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CommandError {
    /// The node has no such channel.
    NoSuchChannel(ChannelId),
    /// A slave cannot connect, a multicast receiver cannot send, and a sender cannot be replaced.
    Role,
    /// The channel takes no such command in this state.
    State(ChannelState),
    /// The node has no Reference Time (6.6.1.2.1, 7.6.1.2).
    NoTime(ClockState),
    /// The data or text does not fit.
    TooLong {
        /// The most bytes that do.
        max: usize,
    },
    /// The link layer refuses.
    #[cfg(feature = "stack")]
    Link(safe_link_layer::CommandError),
    /// The port that is to be opened cannot work.
    #[cfg(feature = "stack")]
    Config(ConfigError),
}

impl fmt::Display for CommandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchChannel(id) => write!(f, "the node has no {id}"),
            Self::Role => {
                f.write_str("a slave cannot connect, a multicast receiver cannot send, and a multicast sender cannot be replaced")
            }
            Self::State(state) => {
                write!(f, "the channel takes no such command while it is {state}")
            }
            Self::NoTime(ClockState::Unsynchronised) => {
                f.write_str("the clock is not yet synchronised: wait until it is")
            }
            Self::NoTime(_) => f.write_str("the clock has failed: the node must be restarted"),
            Self::TooLong { max } => write!(f, "too long: send at most {max} bytes"),
            #[cfg(feature = "stack")]
            Self::Link(error) => error.fmt(f),
            #[cfg(feature = "stack")]
            Self::Config(error) => error.fmt(f),
        }
    }
}

impl core::error::Error for CommandError {}

/// Why bytes are no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum MessageError {
    /// The command is reserved for future extension, and is to be ignored (6.1.1.6).
    Reserved(u8),
    /// The command does not exist at this safety level, or on this kind of channel.
    Command(u8),
    /// The length does not fit the command.
    Length {
        /// The bytes that it calls for. For Application Data, the fewest.
        expected: usize,
    },
}

impl fmt::Display for MessageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reserved(command) => {
                write!(f, "command {command:02X}h is reserved for future extension")
            }
            Self::Command(command) => {
                write!(f, "command {command:02X}h does not belong on this channel")
            }
            Self::Length { expected } => {
                write!(f, "wrong length: this message calls for {expected} bytes")
            }
        }
    }
}

impl core::error::Error for MessageError {}
