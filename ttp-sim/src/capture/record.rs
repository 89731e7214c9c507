//! What the readers of both formats give.

use std::io::Read;
use std::time::Duration;
use std::{fmt, io};

/// The bit of `epb_flags` that marks a garbled packet.
pub(super) const SYMBOL_ERROR: u32 = 1 << 31;
/// Wireshark reads no longer block, and no packet above a quarter of a MiB.
pub(super) const LONGEST_BLOCK: usize = 129 << 20;
pub(super) const LONGEST_PACKET: u64 = 1 << 18;

/// One packet of a capture file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// Its time since 1970, rounded down to a nanosecond.
    pub timestamp: Duration,
    /// The step in which the file counts time, rounded down to a nanosecond.
    pub resolution: Duration,
    /// Its link type.
    pub link_type: u32,
    /// The channel that its interface's name gives, as `channel 1`, `ch1` and `bus B` do, or else
    /// the interface's place among those of its link type. Classic pcap keeps none.
    pub channel: Option<usize>,
    /// Whether the name gave the channel.
    pub is_named: bool,
    /// How many interfaces of its link type the file has declared. Classic pcap has one.
    pub interfaces: usize,
    /// How many packets the recorder lost between the interface's last one and this.
    pub dropped: u64,
    /// What it holds.
    pub bytes: &'a [u8],
    /// Whether the capture kept fewer bytes than it had.
    pub truncated: bool,
    /// Whether it is marked as breaking the line's code, or is empty, as noise is.
    pub garbled: bool,
}

impl Record<'_> {
    /// The same with no bytes, which can be kept while the reader goes on.
    pub const fn without_bytes(&self) -> Record<'static> {
        Record {
            bytes: &[],
            ..*self
        }
    }
}

/// Why a capture file cannot be read, or read further.
#[derive(Debug)]
#[non_exhaustive]
pub enum ReadError {
    /// It starts like neither format.
    NotACapture,
    /// It is compressed with gzip.
    Compressed,
    /// It is compressed in another way, which this command undoes.
    CompressedOtherwise(&'static str),
    /// It ends inside a header or a packet.
    CutOff,
    /// It breaks the format in this way.
    Damaged(String),
    /// Reading failed.
    Io(io::Error),
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotACapture => f.write_str(
                "it is neither pcapng nor pcap; if Wireshark reads it, save it as pcapng",
            ),
            Self::Compressed => f.write_str("it is compressed: unpack it with gunzip first"),
            Self::CompressedOtherwise(command) => {
                write!(f, "it is compressed: unpack it with `{command}` first")
            }
            Self::CutOff => f.write_str("it is cut off"),
            Self::Damaged(how) => write!(f, "it is damaged: {how}"),
            Self::Io(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for ReadError {}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::CutOff,
            _ => Self::Io(error),
        }
    }
}

pub(super) fn damaged(how: &str) -> ReadError {
    ReadError::Damaged(how.to_owned())
}

/// Takes fields from the front of a header or a block's body.
pub(super) struct Fields<'a> {
    pub(super) rest: &'a [u8],
    pub(super) big_endian: bool,
}

impl<'a> Fields<'a> {
    pub(super) fn bytes(&mut self, count: usize) -> Result<&'a [u8], ReadError> {
        let bytes = self.rest.split_off(..count);
        bytes.ok_or_else(|| damaged("a block is shorter than its contents"))
    }

    pub(super) fn number(&mut self, width: usize) -> Result<u64, ReadError> {
        let digits = self.bytes(width)?.iter();
        let append = |number, digit: &u8| number << 8 | u64::from(*digit);
        Ok(if self.big_endian {
            digits.fold(0, append)
        } else {
            digits.rev().fold(0, append)
        })
    }
}

/// Reads `count` bytes into `buffer`, or those that there are. Returns whether that was all of them.
pub(super) fn fill(source: &mut impl Read, buffer: &mut Vec<u8>, count: usize) -> io::Result<bool> {
    buffer.clear();
    Ok(source.take(count as u64).read_to_end(buffer)? == count)
}
