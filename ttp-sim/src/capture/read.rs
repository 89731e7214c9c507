//! Reads pcapng and classic pcap, a packet at a time.

use std::io::{Chain, Cursor, Read};
use std::time::Duration;

use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};

use super::pcapng::{Blocks, SECTION};
use super::record::{LONGEST_BLOCK, ReadError, Record};

const CLASSIC_MAGIC: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];

fn classic_error(error: PcapReadError) -> ReadError {
    match error {
        PcapReadError::Io(error) => error.into(),
        other => ReadError::Damaged(other.to_string()),
    }
}

/// The file, with its magic number put back.
type Source<R> = Chain<Cursor<[u8; 4]>, R>;

#[derive(Debug)]
enum Format<R: Read> {
    Blocks(Blocks<Source<R>>),
    Classic(PcapReader<Source<R>>, Vec<u8>),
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
        let source = Cursor::new(magic).chain(source);
        let orders = [u32::from_le_bytes(magic), u32::from_be_bytes(magic)];
        if orders[0] == SECTION {
            Ok(Self(Format::Blocks(Blocks::new(source)?)))
        } else if orders.iter().any(|magic| CLASSIC_MAGIC.contains(magic)) {
            let reader = PcapReader::with_capacity(source, LONGEST_BLOCK).map_err(classic_error)?;
            Ok(Self(Format::Classic(reader, Vec::new())))
        } else if magic.starts_with(&GZIP_MAGIC) {
            Err(ReadError::Compressed)
        } else {
            Err(ReadError::NotACapture)
        }
    }

    /// The next packet, or `None` at the end of the file.
    ///
    /// # Errors
    ///
    /// If the file is cut off or damaged here. Read no further after that.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, ReadError> {
        let (reader, bytes) = match &mut self.0 {
            Format::Blocks(blocks) => return blocks.next_record(),
            Format::Classic(reader, bytes) => (reader, bytes),
        };
        let header = reader.header();
        let Some(packet) = reader.next_packet().transpose().map_err(classic_error)? else {
            return Ok(None);
        };
        packet.data().clone_into(bytes);
        Ok(Some(Record {
            timestamp: packet.timestamp(),
            resolution: match header.ts_resolution {
                PcapTsResolution::MicroSecond => Duration::from_micros(1),
                PcapTsResolution::NanoSecond => Duration::from_nanos(1),
            },
            link_type: header.datalink.into(),
            channel: None,
            truncated: packet.orig_len() > packet.len(),
            garbled: packet.orig_len() == 0,
            bytes,
        }))
    }
}
