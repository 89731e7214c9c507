//! What the readers of both formats give.

use std::time::Duration;
use std::{fmt, io};

/// The bit of `epb_flags` that marks a garbled packet.
pub(super) const SYMBOL_ERROR: u32 = 1 << 31;
/// No block or packet is longer. Wireshark's own limit for a packet is a quarter of this.
pub(super) const LONGEST_BLOCK: usize = 1 << 20;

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
    /// Its interface's place among those of its link type. Classic pcap keeps none.
    pub channel: Option<usize>,
    /// What it holds.
    pub bytes: &'a [u8],
    /// Whether the capture kept fewer bytes than it had.
    pub truncated: bool,
    /// Whether it is marked as breaking the line's code, or is empty, as noise is.
    pub garbled: bool,
}

/// Why a capture file cannot be read, or read further.
#[derive(Debug)]
#[non_exhaustive]
pub enum ReadError {
    /// It starts like neither format.
    NotACapture,
    /// It is compressed.
    Compressed,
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
            Self::NotACapture => f.write_str("it is neither pcapng nor pcap"),
            Self::Compressed => f.write_str("it is compressed: unpack it with gunzip first"),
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
