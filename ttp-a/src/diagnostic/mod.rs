//! The diagnostic view: client-server rounds between the periodic ones (network paper 3.3).
//!
//! The papers leave the format open. Here a slave is a set of files of 4-byte records, which a
//! master reads, writes and executes. The round's parameter byte is the slave's alias, and its
//! slots are:
//!
//! | Slots | From | Bytes |
//! |---|---|---|
//! | 0 to 7 | master | Operation (bits 7 and 6) and file, record, four data bytes, check |
//! | 8 | | Empty, while the slave works |
//! | 9 to 15 | slave | Status, four data bytes, check |
//!
//! A check is CRC-16/IBM-3740, high byte first. The request's covers the alias and the request.
//! The reply's covers those and the reply, so a reply cannot pass for that to another request.

pub(crate) mod server;

use core::fmt;

use crc::{CRC_16_IBM_3740, Crc, NoTable};

use crate::Port;
use crate::data::ErrorCode;
use crate::rodl::{CLIENT_SERVER, MAX_ALIAS, Record, Slot, round};

const CRC: Crc<u16, NoTable> = Crc::<u16, NoTable>::new(&CRC_16_IBM_3740);

/// The bytes of a request, and of a reply.
pub(crate) const REQUEST: usize = 8;
pub(crate) const REPLY: usize = 7;

/// The RODL of a client-server round, for the master or for the slave.
pub(crate) const fn dialogue(master: bool) -> [Record; 17] {
    let (request, reply) = (Port::new(0, 0, REQUEST as u8), Port::new(1, 0, REPLY as u8));
    let mut table = [round(CLIENT_SERVER, 16); 17];
    let [_, slots @ ..] = &mut table;
    let (mut rest, mut number) = (slots.as_mut_slice(), 0);
    while let [record, later @ ..] = rest {
        let slot = match (number, master) {
            (0..8, true) => Slot::send(request, number).by_master(),
            (0..8, false) => Slot::receive(request, number).by_master(),
            (8, _) => Slot::IDLE,
            (_, true) => Slot::receive(reply, number - 9),
            (_, false) => Slot::send(reply, number - 9),
        };
        *record = slot.record();
        (rest, number) = (later, number + 1);
    }
    table
}

/// The check over `parts`, one after the other.
pub(crate) fn check(parts: &[&[u8]]) -> [u8; 2] {
    let mut digest = CRC.digest();
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize().to_be_bytes()
}

/// A slave's short name on one bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Alias(u8);

impl Alias {
    /// Addresses every slave, to find one by its physical name.
    pub const ALL: Self = Self(0xFF);
    /// Addresses no slave. Such a round has no slots, and only lets RC slaves measure their rate.
    pub const NOBODY: Self = Self(0);

    /// The alias `alias`, if it is from 1 to 250.
    pub const fn new(alias: u8) -> Option<Self> {
        if matches!(alias, 1..=MAX_ALIAS) {
            Some(Self(alias))
        } else {
            None
        }
    }

    /// The parameter byte that addresses it.
    pub const fn get(self) -> u8 {
        self.0
    }
}

/// One of a slave's 64 files, each of up to 256 records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct File(u8);

impl File {
    /// Read only. Records 0 and 1: the physical name. 2: the product. 3: the alias, 1 if the slave
    /// has RODLs, and the check over those and over any parameters that it was given with them.
    pub const IDENTIFICATION: Self = Self(0);
    /// Read only: the slave's documentation, four bytes of UTF-8 a record, with zeros after it.
    pub const TEXT: Self = Self(1);
    /// Eight records that the application gives a meaning to, such as calibration.
    pub const PARAMETERS: Self = Self(2);
    /// The table of RODLs. Writing to it stops the slave's periodic rounds. Executing record 0 with
    /// the number of RODL records, the number of parameters and the check over both starts them.
    /// At [`Alias::ALL`] it is the table of every slave that follows none, and executing clears it.
    pub const RODLS: Self = Self(3);
    /// Executed at [`Alias::ALL`] with the high half of a physical name, and an alias as the record.
    /// It has no reply.
    pub const SELECT: Self = Self(4);
    /// The same with the low half. The slave that matches both takes the alias, and replies.
    pub const ASSIGN: Self = Self(5);

    /// The application's file `number`, if that is from 16 to 63.
    pub const fn application(number: u8) -> Option<Self> {
        if matches!(number, 16..64) {
            Some(Self(number))
        } else {
            None
        }
    }

    /// The file's number.
    pub const fn get(self) -> u8 {
        self.0
    }
}

/// What to do with a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Operation {
    /// Send it.
    Read = 0,
    /// Replace it.
    Write = 1,
    /// Run the command that it stands for, such as a self-test.
    Execute = 2,
}

/// What a master asks of one slave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Request {
    /// The slave.
    pub alias: Alias,
    /// What to do.
    pub operation: Operation,
    /// The file.
    pub file: File,
    /// The record in it.
    pub record: u8,
    /// The new record, or the command's argument.
    pub data: Record,
}

impl Request {
    /// Reads a record.
    pub const fn read(alias: Alias, file: File, record: u8) -> Self {
        Self {
            alias,
            operation: Operation::Read,
            file,
            record,
            data: [0; 4],
        }
    }

    /// Writes a record.
    pub const fn write(alias: Alias, file: File, record: u8, data: Record) -> Self {
        Self {
            alias,
            operation: Operation::Write,
            file,
            record,
            data,
        }
    }

    /// Executes a record, with `data` as its argument.
    pub const fn execute(alias: Alias, file: File, record: u8, data: Record) -> Self {
        Self {
            alias,
            operation: Operation::Execute,
            file,
            record,
            data,
        }
    }

    const fn body(&self) -> [u8; 7] {
        let [a, b, c, d] = self.data;
        [
            self.alias.0,
            (self.operation as u8) << 6 | self.file.0,
            self.record,
            a,
            b,
            c,
            d,
        ]
    }

    /// The bytes of slots 0 to 7.
    pub fn encode(&self) -> [u8; REQUEST] {
        let body @ [_, head, record, a, b, c, d] = self.body();
        let [high, low] = check(&[&body]);
        [head, record, a, b, c, d, high, low]
    }

    /// Reads slots 0 to 7 of a round with that `parameter` byte, unless the check is wrong or the
    /// operation unknown.
    pub fn decode(parameter: u8, bytes: [u8; REQUEST]) -> Option<Self> {
        let [head, record, a, b, c, d, _, _] = bytes;
        let operation =
            [Operation::Read, Operation::Write, Operation::Execute].get(usize::from(head >> 6))?;
        let request = Self {
            alias: Alias(parameter),
            operation: *operation,
            file: File(head & 0x3F),
            record,
            data: [a, b, c, d],
        };
        (request.encode() == bytes).then_some(request)
    }

    /// The bytes of slots 9 to 15 that answer this request.
    pub fn encode_reply(&self, answer: Result<Record, Refusal>) -> [u8; REPLY] {
        let (status, [a, b, c, d]) =
            answer.map_or_else(|refusal| (refusal as u8, [0; 4]), |data| (0, data));
        let [high, low] = check(&[&self.body(), &[status, a, b, c, d]]);
        [status, a, b, c, d, high, low]
    }

    /// Reads slots 9 to 15 as the reply to this request.
    ///
    /// # Errors
    ///
    /// If the slave refuses, or the check is wrong.
    pub fn decode_reply(
        &self,
        [status, a, b, c, d, high, low]: [u8; REPLY],
    ) -> Result<Record, Failure> {
        if check(&[&self.body(), &[status, a, b, c, d]]) != [high, low] {
            return Err(Failure::Check);
        }
        Err(Failure::Refused(match status {
            0 => return Ok([a, b, c, d]),
            1 => Refusal::NoSuchFile,
            2 => Refusal::NoSuchRecord,
            3 => Refusal::NotPermitted,
            4 => Refusal::InvalidData,
            5 => Refusal::Busy,
            _ => Refusal::Failed,
        }))
    }
}

/// A slave's error reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Refusal {
    /// It has no such file.
    NoSuchFile = 1,
    /// The file has no such record.
    NoSuchRecord = 2,
    /// The record does not allow the operation.
    NotPermitted = 3,
    /// The data is not valid for the record.
    InvalidData = 4,
    /// Its host did not respond in time.
    Busy = 5,
    /// The command ran and failed.
    Failed = 6,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoSuchFile => "the slave has no such file",
            Self::NoSuchRecord => "the file has no such record",
            Self::NotPermitted => "the record does not allow that operation",
            Self::InvalidData => "the slave finds the data invalid",
            Self::Busy => "the slave is busy: ask again",
            Self::Failed => "the slave's command failed",
        })
    }
}

impl core::error::Error for Refusal {}

/// Why a request has no result. Unless the slave refused, it may have been carried out all the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Failure {
    /// The slave sent an error reply.
    Refused(Refusal),
    /// No whole reply came. A slave ignores a request that is damaged.
    Lost(ErrorCode),
    /// The reply's check is wrong.
    Check,
    /// The master stopped being the active one.
    SteppedDown,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Refused(refusal) => return refusal.fmt(f),
            Self::Lost(error) => {
                return write!(f, "no reply ({error}): check the alias, or ask again");
            }
            Self::Check => "the reply is damaged: ask again",
            Self::SteppedDown => "the master became a shadow: ask the active one",
        })
    }
}

impl core::error::Error for Failure {}

/// The outcome of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Reply {
    /// What was asked.
    pub request: Request,
    /// The record that was read or written, or the command's result.
    pub result: Result<Record, Failure>,
}

/// What a slave says about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Identity<'a> {
    physical_name: u64,
    product: u32,
    text: &'a str,
}

impl<'a> Identity<'a> {
    /// A slave with a name that no other has, such as its microcontroller's serial number.
    pub const fn new(physical_name: u64) -> Self {
        Self {
            physical_name,
            product: 0,
            text: "",
        }
    }

    /// Adds a number for its kind and revision.
    #[must_use]
    pub const fn with_product(mut self, product: u32) -> Self {
        self.product = product;
        self
    }

    /// Adds its documentation. A master can read the first 1024 bytes.
    #[must_use]
    pub const fn with_text(mut self, text: &'a str) -> Self {
        self.text = text;
        self
    }
}
