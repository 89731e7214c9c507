//! What a node knows about messages.

use super::Bus;
use crate::Handle;

/// Names one message within one node. The cluster compiler writes a constant for each.
///
/// A node's ports depend only on its own messages, so equal sensors have equal ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Port {
    number: u8,
    offset: u8,
    bytes: u8,
}

impl Port {
    /// The node's message `number`, of `bytes` bytes. One that the node sends starts at `offset`
    /// in its send buffer; for the others `offset` is 0.
    #[inline]
    pub const fn new(number: u8, offset: u8, bytes: u8) -> Self {
        Self {
            number,
            offset,
            bytes,
        }
    }

    /// The message's place in the node's list.
    #[inline]
    pub const fn number(self) -> u8 {
        self.number
    }

    /// Where the message starts in the send buffer.
    #[inline]
    pub const fn offset(self) -> u8 {
        self.offset
    }

    /// The message's length.
    #[inline]
    pub const fn bytes(self) -> usize {
        self.bytes as usize
    }

    /// Its entry in the message area of a slave's host. Each has room for the longest message, so
    /// that its place follows from its number.
    pub const fn handle(self) -> Handle {
        let room = Handle::new(0, super::MAX_MESSAGE_BYTES as u8).end();
        Handle::new(self.number as u32 * room, self.bytes)
    }
}

impl From<Port> for Handle {
    fn from(port: Port) -> Self {
        port.handle()
    }
}

/// How a message's bytes are to be read (network paper 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum DataType {
    /// Any bytes, with no error code.
    Free,
    /// Any bytes, but a first byte from F0h up is an error code.
    Restricted,
    /// A confidence marker and an error code, then any bytes.
    Unrestricted,
    /// One of 200 steps.
    ShortAnalog,
    /// A step, sixteenths of a step, and a confidence marker.
    StandardAnalog,
    /// A step and 256ths of a step.
    HighPrecisionAnalog,
    /// A slot and the round bit.
    ShortTime,
    /// A slot, the round bit, a bit cell and a confidence marker.
    StandardTime,
    /// Six switches a byte.
    Digital,
    /// ASCII text.
    Text,
}

impl DataType {
    /// Every type with its name in a cluster file, in the order of their codes in an image.
    pub const ALL: &[(&str, Self)] = &[
        ("free", Self::Free),
        ("restricted", Self::Restricted),
        ("unrestricted", Self::Unrestricted),
        ("short-analog", Self::ShortAnalog),
        ("standard-analog", Self::StandardAnalog),
        ("high-precision-analog", Self::HighPrecisionAnalog),
        ("short-time", Self::ShortTime),
        ("standard-time", Self::StandardTime),
        ("digital", Self::Digital),
        ("text", Self::Text),
    ];

    /// The type's name in a cluster file.
    pub fn name(self) -> &'static str {
        Self::ALL.get(self as usize).map_or("", |(name, _)| name)
    }

    /// The length of a message of this type, if the type fixes it.
    pub const fn bytes(self) -> Option<u8> {
        match self {
            Self::ShortAnalog | Self::ShortTime => Some(1),
            Self::StandardAnalog | Self::HighPrecisionAnalog | Self::StandardTime => Some(2),
            _ => None,
        }
    }

    /// Whether it is one of the three analog types.
    pub const fn is_analog(self) -> bool {
        matches!(
            self,
            Self::ShortAnalog | Self::StandardAnalog | Self::HighPrecisionAnalog
        )
    }

    /// Whether it is one of the two time formats.
    pub const fn is_time(self) -> bool {
        matches!(self, Self::ShortTime | Self::StandardTime)
    }
}

/// A [`Message`] in a table.
pub type MessageRecord = [u8; 8];

/// Stands for "whichever master is active" as a record's sender.
const MASTER: u8 = 0xFF;

/// One message, as a master sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Message {
    data_type: DataType,
    port: Port,
    sender: u8,
    buses: u8,
    word: u16,
}

impl Message {
    /// A message that the active master sends on the first bus. Its entry in the message area
    /// starts at `word`.
    pub const fn new(port: Port, data_type: DataType, word: u16) -> Self {
        Self {
            data_type,
            port,
            sender: MASTER,
            buses: 1,
            word,
        }
    }

    /// The same message, sent by the slave with that node number.
    #[must_use]
    pub const fn sent_by(mut self, node: u8) -> Self {
        self.sender = node;
        self
    }

    /// The same message on the first bus, the second, or both.
    #[must_use]
    pub const fn on(mut self, [first, second]: [bool; 2]) -> Self {
        self.buses = first as u8 | (second as u8) << 1;
        self
    }

    /// Reads a table's record, unless its type is unknown.
    pub fn from_record(
        [code, number, offset, bytes, sender, buses, w0, w1]: MessageRecord,
    ) -> Option<Self> {
        Some(Self {
            data_type: DataType::ALL.get(usize::from(code))?.1,
            port: Port::new(number, offset, bytes),
            sender,
            buses,
            word: u16::from_le_bytes([w0, w1]),
        })
    }

    /// The record for a table.
    pub const fn record(self) -> MessageRecord {
        let Port {
            number,
            offset,
            bytes,
        } = self.port;
        let [w0, w1] = self.word.to_le_bytes();
        [
            self.data_type as u8,
            number,
            offset,
            bytes,
            self.sender,
            self.buses,
            w0,
            w1,
        ]
    }

    /// How its bytes are to be read.
    pub const fn data_type(&self) -> DataType {
        self.data_type
    }

    /// Its name within the master.
    pub const fn port(&self) -> Port {
        self.port
    }

    /// The number of the slave that sends it; `None` if the active master does.
    pub const fn sender(&self) -> Option<u8> {
        if self.sender == MASTER {
            None
        } else {
            Some(self.sender)
        }
    }

    /// Whether it travels on `bus`.
    pub const fn is_on(&self, bus: Bus) -> bool {
        self.buses >> bus.index() & 1 != 0
    }

    /// The entry that the host reads or writes.
    pub const fn handle(&self) -> Handle {
        Handle::new(self.word as u32, self.port.bytes)
    }

    /// For a slave's message on both buses: the entry with what came on `bus` alone.
    pub const fn handle_on(&self, bus: Bus) -> Option<Handle> {
        if self.buses != 3 || self.sender == MASTER {
            return None;
        }
        let first = Handle::new(self.handle().end(), self.port.bytes);
        Some(match bus {
            Bus::First => first,
            Bus::Second => Handle::new(first.end(), self.port.bytes),
        })
    }

    /// The word after its entries.
    pub const fn end(&self) -> u32 {
        match self.handle_on(Bus::Second) {
            Some(last) => last.end(),
            None => self.handle().end(),
        }
    }
}
