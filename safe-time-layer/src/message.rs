//! The messages of clause 6 and the configuration data of 5.2. No bytes can make them panic.

use core::fmt;
use core::ops::Deref;

use crate::{MessageError, Millis, TimeStamp, TransferTimes};

/// The configuration data prefix X.Y.Z of this issue.
pub const PREFIX: [u8; 3] = [3, 0, 0];

const DATA: u8 = 0x09;
const READY_TO_RUN: u8 = 0x22;
const RUN: u8 = 0x23;
const MULTICAST_DATA: u8 = 0x8D;
const STARTUP: u8 = 0xA4;

/// A connection's safety level. To this layer it only selects the command numbers (6.1.1.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum SafetyLevel {
    /// Commands from C0h.
    Sl0,
    /// Commands from 00h.
    Sl2,
    /// Commands from 80h.
    Sl4,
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

/// What a message travels on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Carrier {
    /// A point-to-point connection of this level.
    Connection(SafetyLevel),
    /// A multicast, whose commands are always SL4's.
    Multicast,
}

impl Carrier {
    const fn base(self) -> u8 {
        match self {
            Self::Connection(SafetyLevel::Sl0) => 0xC0,
            Self::Connection(SafetyLevel::Sl2) => 0x00,
            Self::Connection(SafetyLevel::Sl4) | Self::Multicast => 0x80,
        }
    }
}

/// A prefix and two words, low byte first (6.1.1.1).
fn join([x, y, z]: [u8; 3], first: u32, second: u32) -> [u8; 11] {
    let ([a, b, c, d], [e, f, g, h]) = (first.to_le_bytes(), second.to_le_bytes());
    [x, y, z, a, b, c, d, e, f, g, h]
}

fn split(bytes: &[u8]) -> Result<([u8; 3], u32, u32), MessageError> {
    match *bytes {
        [x, y, z, a, b, c, d, e, f, g, h] => Ok((
            [x, y, z],
            u32::from_le_bytes([a, b, c, d]),
            u32::from_le_bytes([e, f, g, h]),
        )),
        _ => Err(MessageError::Length { expected: 11 }),
    }
}

/// What a sender announces: in a Connect Request or Confirm (5.2), or a Startup message (6.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct ConfigurationData {
    /// X, Y and Z.
    pub prefix: [u8; 3],
    /// The sender's transfer times.
    pub sender: TransferTimes,
}

impl ConfigurationData {
    /// Reads the field.
    ///
    /// # Errors
    ///
    /// It is not 11 bytes long.
    pub fn parse(bytes: &[u8]) -> Result<Self, MessageError> {
        let (prefix, dynamic_time, static_time) = split(bytes)?;
        let sender = TransferTimes::new(
            Millis(static_time.cast_signed()),
            Millis(dynamic_time.cast_signed()),
        );
        Ok(Self { prefix, sender })
    }

    /// The field. The dynamic time comes first.
    pub fn to_bytes(self) -> [u8; 11] {
        join(
            self.prefix,
            self.sender.dynamic_time.0.cast_unsigned(),
            self.sender.static_time.0.cast_unsigned(),
        )
    }
}

/// A Sync and Reference Time message (6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct SyncMessage {
    /// X, Y and Z.
    pub prefix: [u8; 3],
    /// The Reference Sync number, n.
    pub number: u32,
    /// When message n - 1 was on the bus. In message 0 it is 0, and means nothing (6.3.1.8).
    pub previous_time: TimeStamp,
}

impl SyncMessage {
    /// Its command number.
    pub const COMMAND: u8 = 0xA1;

    /// The message.
    pub fn to_bytes(self) -> [u8; 11] {
        join(self.prefix, self.number, self.previous_time.0)
    }
}

/// A message of this layer: the link layer's net data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Message<'a> {
    /// 6.2.
    ApplicationData {
        /// The application's bytes.
        data: &'a [u8],
        /// The sender's Local_Reference_Time.
        stamp: TimeStamp,
    },
    /// 6.3.
    SyncAndReferenceTime(SyncMessage),
    /// 6.4.
    ReadyToRun(TimeStamp),
    /// 6.5.
    Run(TimeStamp),
    /// 6.6.
    Startup(ConfigurationData),
}

impl<'a> Message<'a> {
    /// Reads the message that came on `carrier` with this `command`.
    ///
    /// # Errors
    ///
    /// The command is reserved or does not belong there, or the length does not fit it.
    pub fn parse(carrier: Carrier, command: u8, bytes: &'a [u8]) -> Result<Self, MessageError> {
        const NO_STAMP: MessageError = MessageError::Length { expected: 4 };
        let stamp = || {
            bytes
                .try_into()
                .map(|stamp| TimeStamp(u32::from_le_bytes(stamp)))
                .or(Err(NO_STAMP))
        };
        let application_data = || {
            let (data, stamp) = bytes.split_last_chunk().ok_or(NO_STAMP)?;
            Ok(Self::ApplicationData {
                data,
                stamp: TimeStamp(u32::from_le_bytes(*stamp)),
            })
        };
        let offset = command ^ carrier.base();
        match (carrier, command, offset) {
            (Carrier::Multicast, MULTICAST_DATA, _) | (Carrier::Connection(_), _, DATA) => {
                application_data()
            }
            (Carrier::Multicast, SyncMessage::COMMAND, _) => {
                split(bytes).map(|(prefix, number, time)| {
                    Self::SyncAndReferenceTime(SyncMessage {
                        prefix,
                        number,
                        previous_time: TimeStamp(time),
                    })
                })
            }
            (Carrier::Multicast, STARTUP, _) => ConfigurationData::parse(bytes).map(Self::Startup),
            (Carrier::Connection(_), _, READY_TO_RUN) => stamp().map(Self::ReadyToRun),
            (Carrier::Connection(_), _, RUN) => stamp().map(Self::Run),
            (_, SyncMessage::COMMAND..=STARTUP, _) => Err(MessageError::Command(command)),
            (_, _, 0x20..=0x3F) => Err(MessageError::Reserved(command)),
            _ => Err(MessageError::Command(command)),
        }
    }

    /// The command number on `carrier` (6.1.1.3).
    pub const fn command(&self, carrier: Carrier) -> u8 {
        match (self, carrier) {
            (Self::ApplicationData { .. }, Carrier::Multicast) => MULTICAST_DATA,
            (Self::ApplicationData { .. }, _) => carrier.base() | DATA,
            (Self::ReadyToRun(_), _) => carrier.base() | READY_TO_RUN,
            (Self::Run(_), _) => carrier.base() | RUN,
            (Self::SyncAndReferenceTime(_), _) => SyncMessage::COMMAND,
            (Self::Startup(_), _) => STARTUP,
        }
    }

    /// The bytes to send, in two parts: the application's, if any, and then this layer's.
    pub fn to_parts(&self) -> (&'a [u8], Trailer) {
        let stamp = |stamp: TimeStamp| {
            Trailer(heapless::Vec::from_slice(&stamp.0.to_le_bytes()).unwrap_or_default())
        };
        match *self {
            Self::ApplicationData { data, stamp: time } => (data, stamp(time)),
            Self::ReadyToRun(time) | Self::Run(time) => (&[], stamp(time)),
            Self::SyncAndReferenceTime(sync) => (&[], Trailer(sync.to_bytes().into())),
            Self::Startup(configuration) => (&[], Trailer(configuration.to_bytes().into())),
        }
    }
}

/// This layer's own bytes of a message, held by value. It is used as a slice.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Trailer(heapless::Vec<u8, 11>);

impl Deref for Trailer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<[u8]> for Trailer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
