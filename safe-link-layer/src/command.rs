//! Safety levels and command numbers (5.1).

use core::fmt;

use crate::MAX_TELEGRAM;

/// How well a connection is guarded. It is configured, and never follows from a checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum SafetyLevel {
    /// No CRC and no authentication.
    Sl0,
    /// A 32-bit CRC.
    Sl2,
    /// A 48-bit CRC.
    Sl4,
}

impl SafetyLevel {
    /// The level that a command byte claims, if any.
    pub const fn of_command(command: u8) -> Option<Self> {
        match command & 0xC0 {
            0x00 => Some(Self::Sl2),
            0x80 => Some(Self::Sl4),
            0xC0 => Some(Self::Sl0),
            _ => None,
        }
    }

    /// The length of the CRC in bytes.
    pub const fn crc_len(self) -> usize {
        match self {
            Self::Sl0 => 0,
            Self::Sl2 => 4,
            Self::Sl4 => 6,
        }
    }

    /// The most data in a point-to-point telegram.
    pub const fn max_data(self) -> usize {
        MAX_TELEGRAM - 2 - self.crc_len()
    }

    pub(crate) const fn command(self, offset: u8) -> u8 {
        offset
            | match self {
                Self::Sl0 => 0xC0,
                Self::Sl2 => 0x00,
                Self::Sl4 => 0x80,
            }
    }

    /// The answer to the peer's random number (5.2.3, 5.2.4).
    pub(crate) const fn authentication(self, random: u32) -> Option<u32> {
        match self {
            Self::Sl0 => None,
            Self::Sl2 => Some(random.wrapping_add(2)),
            Self::Sl4 => Some(random.wrapping_add(1)),
        }
    }
}

impl fmt::Display for SafetyLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sl0 => "SL0",
            Self::Sl2 => "SL2",
            Self::Sl4 => "SL4",
        })
    }
}

pub(crate) const REQUEST: u8 = 0x00;
pub(crate) const CONFIRM: u8 = 0x02;
pub(crate) const AUTHENTICATION: u8 = 0x03;
pub(crate) const ACKNOWLEDGEMENT: u8 = 0x04;
pub(crate) const DISCONNECT: u8 = 0x05;
pub(crate) const IDLE: u8 = 0x06;

/// What a point-to-point command byte stands for, whatever its level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum TelegramKind {
    /// 5.2.1.
    ConnectRequest,
    /// 5.2.2.
    ConnectConfirm,
    /// 5.2.3.
    Authentication,
    /// 5.2.4.
    AuthenticationAcknowledgement,
    /// 5.2.5.
    Disconnect,
    /// 5.2.6.
    Idle,
    /// 5.2.7. The command byte is shared with the upper layer.
    Data,
    /// Kept for future use, and ignored (5.1.1.5.2).
    FutureUse,
    /// No point-to-point telegram has this command.
    Unused,
}

impl TelegramKind {
    /// The kind of `command`.
    pub const fn of(command: u8) -> Self {
        if SafetyLevel::of_command(command).is_none() {
            return Self::Unused;
        }
        match command & 0x3F {
            REQUEST => Self::ConnectRequest,
            CONFIRM => Self::ConnectConfirm,
            AUTHENTICATION => Self::Authentication,
            ACKNOWLEDGEMENT => Self::AuthenticationAcknowledgement,
            DISCONNECT => Self::Disconnect,
            IDLE => Self::Idle,
            0x09 | 0x20..=0x3F => Self::Data,
            0x0E..=0x1F => Self::FutureUse,
            _ => Self::Unused,
        }
    }

    pub(crate) const fn is_set_up(self) -> bool {
        matches!(self, Self::ConnectRequest | Self::ConnectConfirm)
    }
}

impl fmt::Display for TelegramKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ConnectRequest => "Connect Request",
            Self::ConnectConfirm => "Connect Confirm",
            Self::Authentication => "Authentication",
            Self::AuthenticationAcknowledgement => "Authentication Acknowledgement",
            Self::Disconnect => "Disconnect",
            Self::Idle => "Idle",
            Self::Data => "Data",
            Self::FutureUse => "future use",
            Self::Unused => "unused",
        })
    }
}
