//! Reads pcapng and classic pcap, a packet at a time.

use std::io::{Chain, Cursor, Read};

use super::classic::Classic;
use super::pcapng::{Blocks, SECTION};
use super::record::{ReadError, Record};

#[derive(Debug)]
enum Format<R: Read> {
    /// It has the magic number put back.
    Blocks(Blocks<Chain<Cursor<[u8; 4]>, R>>),
    Classic(Classic<R>),
}

/// Reads pcapng or classic pcap in either byte order, in constant memory.
#[derive(Debug)]
pub struct Reader<R: Read>(Format<R>);

impl<R: Read> Reader<R> {
    /// Finds the format of `source`, which should be buffered.
    ///
    /// # Errors
    ///
    /// If it is not a capture file, or its header is cut off.
    pub fn new(mut source: R) -> Result<Self, ReadError> {
        let mut magic = [0; 4];
        match source.read_exact(&mut magic).map_err(ReadError::from) {
            Err(ReadError::CutOff) => return Err(ReadError::NotACapture),
            other => other?,
        }
        let packed = |command| Err(ReadError::CompressedOtherwise(command));
        Ok(Self(match magic {
            [0x1F, 0x8B, ..] => return Err(ReadError::Compressed),
            [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => return packed("zstd -d"),
            [0x04, 0x22, 0x4D, 0x18] | [0x02, 0x21, 0x4C, 0x18] => return packed("lz4 -d"),
            [0xFD, b'7', b'z', b'X'] | [0x5D, 0, 0, _] => return packed("xz -d"),
            [b'B', b'Z', b'h', _] => return packed("bunzip2"),
            [b'P', b'K', 3, 4] => return packed("unzip"),
            [b'7', b'z', 0xBC, 0xAF] => return packed("7z x"),
            _ if magic == SECTION.to_le_bytes() => {
                Format::Blocks(Blocks::new(Cursor::new(magic).chain(source))?)
            }
            _ => Format::Classic(Classic::new(magic, source)?),
        }))
    }

    /// How many packets the recorder lost by the file's statistics so far, which do not say when.
    pub fn dropped(&self) -> u64 {
        match &self.0 {
            Format::Blocks(blocks) => blocks.dropped,
            Format::Classic(_) => 0,
        }
    }

    /// The next packet, or `None` at the end of the file.
    ///
    /// # Errors
    ///
    /// If the file is cut off or damaged here. Read no further after that.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, ReadError> {
        match &mut self.0 {
            Format::Blocks(blocks) => blocks.next_record(),
            Format::Classic(classic) => classic.next_record(),
        }
    }
}
