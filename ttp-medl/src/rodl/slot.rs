//! The records of a RODL.

use super::Port;

/// Four bytes: one entry of a table, and the unit of the diagnostic view.
pub type Record = [u8; 4];

/// Marks a [`round`] record. No slot both sends and receives.
const ROUND: u8 = Flags::SEND.0 | Flags::RECEIVE.0;

/// The record that opens the RODL `name`, which has `slots` slots.
pub const fn round(name: u8, slots: u8) -> Record {
    [ROUND, name, slots, 0]
}

/// The name in the fireworks byte of a client-server round.
pub const CLIENT_SERVER: u8 = 126;

/// The name of a periodic RODL: bits 7 to 1 of its fireworks byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct RodlName(u8);

impl RodlName {
    /// The name `name`, or `None` if it is above 125 or is 63, whose fireworks is the sync byte.
    pub const fn new(name: u8) -> Option<Self> {
        if name < CLIENT_SERVER && name != 63 {
            Some(Self(name))
        } else {
            None
        }
    }

    /// The name that the compiler gives to the mode with that number, counted from 0.
    pub const fn of_mode(mode: u8) -> Self {
        Self(match mode {
            0..63 => mode,
            63..125 => mode + 1,
            _ => 125,
        })
    }

    /// The name as a number.
    pub const fn get(self) -> u8 {
        self.0
    }
}

/// What a node does in a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Flags(u8);

impl Flags {
    /// Nothing.
    pub const NONE: Self = Self(0);
    /// The node sends a byte of a message.
    pub const SEND: Self = Self(1);
    /// The node receives a byte of a message.
    pub const RECEIVE: Self = Self(2);
    /// The byte comes from the master, so slaves resynchronise on it (network paper 4.1).
    pub const MASTER: Self = Self(4);
    /// The message starts here.
    pub const FIRST: Self = Self(8);
    /// The message ends here.
    pub const LAST: Self = Self(16);
    /// The byte will be sent again.
    pub const TWICE: Self = Self(32);
    /// The byte has been sent before.
    pub const REPEAT: Self = Self(64);
    /// The active master shows its rank here in some rounds.
    pub const SIGNATURE: Self = Self(128);

    /// The flags of both.
    #[inline]
    #[must_use]
    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether the two have a flag in common.
    #[inline]
    pub const fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// One slot, as one node sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Slot {
    flags: Flags,
    port: u8,
    byte: u8,
    offset: u8,
}

impl Slot {
    /// Another slave's slot, or an empty one.
    pub const IDLE: Self = Self::from_record(&[0; 4]);
    /// A byte from the master that serves only to resynchronise on.
    pub const RESYNC: Self = Self::IDLE.with(Flags::MASTER);
    /// The last slot on a bus with several masters, in which two active ones find each other out.
    pub const SIGNATURE: Self = Self::IDLE.with(Flags::SIGNATURE);

    /// Sends byte number `byte` of the message at `port`.
    pub const fn send(port: Port, byte: u8) -> Self {
        Self::carry(Flags::SEND, port, byte)
    }

    /// Receives byte number `byte` of the message at `port`.
    pub const fn receive(port: Port, byte: u8) -> Self {
        Self::carry(Flags::RECEIVE, port, byte)
    }

    const fn carry(mut flags: Flags, port: Port, byte: u8) -> Self {
        if byte == 0 {
            flags = flags.union(Flags::FIRST);
        }
        if byte as usize + 1 == port.bytes() {
            flags = flags.union(Flags::LAST);
        }
        Self::from_record(&[flags.0, port.number(), byte, port.offset()])
    }

    const fn with(mut self, flags: Flags) -> Self {
        self.flags = self.flags.union(flags);
        self
    }

    /// The same slot, with the master as its sender.
    #[must_use]
    pub const fn by_master(self) -> Self {
        self.with(Flags::MASTER)
    }

    /// The first of the two slots that carry a byte of a time-redundant message.
    #[must_use]
    pub const fn original(mut self) -> Self {
        self.flags.0 &= !Flags::LAST.0;
        self.with(Flags::TWICE)
    }

    /// The second of the two slots that carry a byte of a time-redundant message.
    #[must_use]
    pub const fn repeat(mut self) -> Self {
        self.flags.0 &= !Flags::FIRST.0;
        self.with(Flags::REPEAT)
    }

    /// Reads a table's record.
    #[inline]
    pub const fn from_record(&[flags, port, byte, offset]: &Record) -> Self {
        Self {
            flags: Flags(flags),
            port,
            byte,
            offset,
        }
    }

    /// The slot at `position` of `table`, unless that is a [`round`] record or past the end.
    #[inline]
    pub fn at(table: &[Record], position: usize) -> Option<Self> {
        let record = table.get(position).filter(|[flags, ..]| *flags != ROUND)?;
        Some(Self::from_record(record))
    }

    /// The record for a table.
    pub const fn record(self) -> Record {
        [self.flags.0, self.port, self.byte, self.offset]
    }

    /// What the node does in it.
    #[inline]
    pub const fn flags(self) -> Flags {
        self.flags
    }

    /// Whether the slot has any of `flags`.
    #[inline]
    pub const fn is(self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    /// Which byte of its message the slot carries.
    #[inline]
    pub const fn byte(self) -> usize {
        self.byte as usize
    }

    /// The message up to and including this byte. In its last slot, that is the message's port.
    #[inline]
    pub const fn port(self) -> Port {
        Port::new(self.port, self.offset, self.byte.wrapping_add(1))
    }
}

/// One RODL of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Rodl<'a> {
    /// Its name, as the table has it.
    pub name: u8,
    /// Where in the table its first slot is.
    pub position: usize,
    /// Its slots.
    pub slots: &'a [Record],
}

impl<'a> Rodl<'a> {
    /// The RODL whose [`round`] record is at `position`, if the table holds all of it.
    #[inline]
    pub const fn at(table: &'a [Record], position: usize) -> Option<Self> {
        let Some((_, [[ROUND, name, count, _], rest @ ..])) = table.split_at_checked(position)
        else {
            return None;
        };
        match rest.split_at_checked(*count as usize) {
            Some((slots, _)) => Some(Self {
                name: *name,
                position: position + 1,
                slots,
            }),
            None => None,
        }
    }

    /// The position after its last slot, where the next RODL starts.
    #[inline]
    pub const fn end(&self) -> usize {
        self.position + self.slots.len()
    }

    /// Every RODL of `table`.
    #[inline]
    pub fn all(table: &'a [Record]) -> impl Iterator<Item = Self> {
        core::iter::successors(Self::at(table, 0), |rodl| Self::at(table, rodl.end()))
    }

    /// The RODL of `table` that has that name.
    #[inline]
    pub const fn find(table: &'a [Record], name: u8) -> Option<Self> {
        let mut position = 0;
        while let Some(rodl) = Self::at(table, position) {
            if rodl.name == name {
                return Some(rodl);
            }
            position = rodl.end();
        }
        None
    }
}
