//! Multicast (clause 6). Neither end has a timer, so each is a plain function of its input.

use core::fmt;

use crate::transmission::Contents;
use crate::{
    CommandError, ConfigError, MAX_TELEGRAM, Payload, Route, SafetyLevel, TelegramError,
    Transmission, checksum,
};

/// Prefix, command, sequence number and CRC.
const OVERHEAD: usize = 3 + 1 + 4 + 6;

const fn is_multicast_command(command: u8) -> bool {
    matches!(command, 0x8D | 0xA0..=0xBF)
}

/// The sending end of a multicast.
///
/// ```
/// use safe_link_layer::*;
///
/// let mut odometer = MulticastSender::new(2, 0x27)?;
/// let mut stm = MulticastReceiver::new(2, 0x27, SafetyLevel::Sl4)?;
///
/// let bytes = odometer.send(0x8D, Payload::new(b"speed"))?.to_bytes();
/// assert_eq!(stm.receive(&bytes)?.data(), b"speed");
/// assert_eq!(stm.receive(&bytes), Err(MulticastError::Repeated));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct MulticastSender {
    route: Route,
    dual_bus: bool,
    next: Option<u32>,
}

impl MulticastSender {
    /// The most data in a multicast telegram.
    pub const MAX_DATA: usize = MAX_TELEGRAM - OVERHEAD;

    /// The sender at `address`, on `sap` and a single bus. Its first telegram has number 0.
    ///
    /// # Errors
    ///
    /// The address or the SAP does not exist.
    pub fn new(address: u8, sap: u8) -> Result<Self, ConfigError> {
        let route = Route::multicast(address, sap).check(true)?;
        Ok(Self {
            route,
            dual_bus: false,
            next: Some(0),
        })
    }

    /// Whether telegrams go over both buses (clause 9).
    #[must_use]
    pub const fn with_dual_bus(self, dual_bus: bool) -> Self {
        Self { dual_bus, ..self }
    }

    /// Starts at `sequence` instead, to stand in for a sender that has been running.
    #[must_use]
    pub const fn with_first_sequence(self, sequence: u32) -> Self {
        Self {
            next: Some(sequence),
            ..self
        }
    }

    /// Makes the next telegram.
    ///
    /// # Errors
    ///
    /// The command is not one for multicast, the payload is too long, or the sequence number would
    /// wrap.
    pub fn send<'a>(
        &mut self,
        command: u8,
        payload: Payload<'a>,
    ) -> Result<Transmission<'a>, CommandError> {
        if !is_multicast_command(command) {
            return Err(CommandError::Command(command));
        }
        if payload.len() > Self::MAX_DATA {
            return Err(CommandError::TooLong {
                max: Self::MAX_DATA,
            });
        }
        let sequence = self.next.ok_or(CommandError::Exhausted)?;
        self.next = sequence.checked_add(1);
        Ok(Transmission {
            route: self.route,
            level: SafetyLevel::Sl4,
            dual_bus: self.dual_bus,
            sequence,
            contents: Contents::data(command, payload),
        })
    }
}

/// A view of a multicast telegram (6.2). Only its length has been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MulticastTelegram<'a> {
    bytes: &'a [u8],
    prefix: [u8; 3],
    command: u8,
    sequence: u32,
    data: &'a [u8],
    crc: &'a [u8; 6],
}

impl<'a> MulticastTelegram<'a> {
    /// Splits `bytes` into fields.
    ///
    /// # Errors
    ///
    /// No multicast telegram has this length.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, TelegramError> {
        if bytes.len() > MAX_TELEGRAM {
            return Err(TelegramError::TooLong);
        }
        let split = || {
            let (&[x, y, z, command], rest) = bytes.split_first_chunk()?;
            let (sequence, rest) = rest.split_first_chunk()?;
            let (data, crc) = rest.split_last_chunk()?;
            let sequence = u32::from_le_bytes(*sequence);
            Some(Self {
                prefix: [x, y, z],
                command,
                sequence,
                data,
                crc,
                bytes,
            })
        };
        split().ok_or(TelegramError::TooShort { min: OVERHEAD })
    }

    /// The sender's compatibility prefix.
    pub const fn prefix(&self) -> [u8; 3] {
        self.prefix
    }

    /// The command byte.
    pub const fn command(&self) -> u8 {
        self.command
    }

    /// The whole sequence number.
    pub const fn sequence(&self) -> u32 {
        self.sequence
    }

    /// The upper layer's data.
    pub const fn data(&self) -> &'a [u8] {
        self.data
    }

    /// The CRC as it was received, high byte first.
    pub const fn crc(&self) -> &'a [u8] {
        self.crc
    }

    /// Whether a receiver of this `level` finds the telegram intact and from `route`.
    ///
    /// The CRC is always SL4's. SL2's polynomial divides it, so lower levels divide by that one.
    pub fn verify(&self, level: SafetyLevel, route: Route) -> bool {
        let level = level.max(SafetyLevel::Sl2);
        checksum::remainder(level, route, None, self.bytes.len(), self.bytes) == 0
    }
}

/// Why a multicast telegram is not passed up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum MulticastError {
    /// Its number is not above all that were seen. Every telegram has such copies.
    Repeated,
    /// Its CRC is wrong.
    Crc,
    /// Its length or command is.
    Malformed(TelegramError),
}

impl fmt::Display for MulticastError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Repeated => f.write_str("the sequence number has been seen already"),
            Self::Crc => f.write_str("the CRC is wrong"),
            Self::Malformed(error) => error.fmt(f),
        }
    }
}

impl core::error::Error for MulticastError {}

/// A receiving end of one sender's multicast, for both buses.
#[derive(Clone, Debug)]
pub struct MulticastReceiver {
    route: Route,
    level: SafetyLevel,
    highest: Option<u32>,
}

impl MulticastReceiver {
    /// A receiver of what the station `sender` multicasts on `sap`.
    ///
    /// # Errors
    ///
    /// The address or the SAP does not exist.
    pub fn new(sender: u8, sap: u8, level: SafetyLevel) -> Result<Self, ConfigError> {
        let route = Route::multicast(sender, sap).check(true)?;
        Ok(Self {
            route,
            level,
            highest: None,
        })
    }

    /// The route of the frames that belong here.
    pub const fn route(&self) -> Route {
        self.route
    }

    /// Takes the bytes of a frame, and returns the telegram if it is intact and new.
    ///
    /// # Errors
    ///
    /// Why there is nothing to pass up. The receiver is as it was before.
    pub fn receive<'a>(
        &mut self,
        bytes: &'a [u8],
    ) -> Result<MulticastTelegram<'a>, MulticastError> {
        let telegram = MulticastTelegram::parse(bytes).map_err(MulticastError::Malformed)?;
        // At least half of all telegrams are copies, and need no CRC to be dropped.
        if Some(telegram.sequence) <= self.highest {
            return Err(MulticastError::Repeated);
        }
        if !telegram.verify(self.level, self.route) {
            return Err(MulticastError::Crc);
        }
        if !is_multicast_command(telegram.command) {
            return Err(MulticastError::Malformed(TelegramError::Command(
                telegram.command,
            )));
        }
        self.highest = Some(telegram.sequence);
        Ok(telegram)
    }
}
