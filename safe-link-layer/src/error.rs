//! What a configuration, a command or a received telegram can have wrong.

use core::fmt;

use crate::{MAX_INLINE, MAX_TELEGRAM, State, TelegramKind};

/// Why a configuration was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// No station can have this address.
    Address(u8),
    /// Both ends have this address.
    OwnAddress(u8),
    /// FDL has no such service access point.
    Sap(u8),
    /// The idle timeout cannot be announced.
    IdleTimeout,
    /// Idle telegrams would not come before the peer gives up.
    IdleInterval,
    /// The acknowledgement timeout is zero.
    AcknowledgementTimeout,
    /// The straggler time is zero.
    StragglerTime,
    /// The upper layer's configuration data is too long.
    ConfigurationData,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => write!(f, "address {address} is no station's: use 0 to 126"),
            Self::OwnAddress(address) => {
                write!(f, "both ends have address {address}: give the peer its own")
            }
            Self::Sap(sap) => write!(f, "SAP {sap} does not exist: use 0 to 63"),
            Self::IdleTimeout => f.write_str(
                "the idle timeout must be 0 (off), or 100 ms to 65.5 s in steps of 100 ms",
            ),
            Self::IdleInterval => {
                f.write_str("the idle interval must be above 0 and below the idle timeout")
            }
            Self::AcknowledgementTimeout => {
                f.write_str("the acknowledgement timeout must be above 0")
            }
            Self::StragglerTime => f.write_str("the straggler time must be above 0"),
            Self::ConfigurationData => write!(
                f,
                "the configuration data must be at most {MAX_INLINE} bytes"
            ),
        }
    }
}

impl core::error::Error for ConfigError {}

/// Why a command was refused. The machine is as it was before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CommandError {
    /// The state table ignores the command in this state.
    State(State),
    /// The answer to an abandoned Connect Request may still be on its way.
    TooSoon,
    /// The supervision has run out, and the timer event that closes the connection is overdue.
    TimedOut,
    /// The data or text does not fit.
    TooLong {
        /// The most bytes that do.
        max: usize,
    },
    /// The command number is not one for data at this level.
    Command(u8),
    /// The multicast sender has used its last sequence number (6.2).
    Exhausted,
    /// The period in which a second bad telegram is final has yet to end (5.2.5.8.4).
    BadTelegramPeriod,
}

impl fmt::Display for CommandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::State(state) => {
                write!(
                    f,
                    "the connection takes no such command while it is {state}"
                )
            }
            Self::TooSoon => {
                f.write_str("the last attempt has just been given up: wait for the straggler time")
            }
            Self::BadTelegramPeriod => f.write_str(
                "a bad telegram has just come: wait for the period in which another is final",
            ),
            Self::TimedOut => f.write_str("the connection has timed out: handle the timer event"),
            Self::TooLong { max } => write!(f, "too long: send at most {max} bytes"),
            Self::Command(command) => write!(
                f,
                "{command:02X}h is no data command of this safety level and service"
            ),
            Self::Exhausted => {
                f.write_str("the multicast sequence numbers are used up: restart the bus")
            }
        }
    }
}

impl core::error::Error for CommandError {}

/// Why bytes are no telegram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum TelegramError {
    /// Header and CRC need more bytes.
    TooShort {
        /// So many.
        min: usize,
    },
    /// There are more than [`MAX_TELEGRAM`] bytes.
    TooLong,
    /// The body is not what the command calls for.
    Body(TelegramKind),
    /// No telegram has this command.
    Command(u8),
}

impl fmt::Display for TelegramError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooShort { min } => {
                write!(f, "too short: this telegram has at least {min} bytes")
            }
            Self::TooLong => write!(f, "too long: a telegram has at most {MAX_TELEGRAM} bytes"),
            Self::Body(kind) => write!(f, "the body is not that of a {kind} telegram"),
            Self::Command(command) => write!(f, "command {command:02X}h is unused"),
        }
    }
}

impl core::error::Error for TelegramError {}
