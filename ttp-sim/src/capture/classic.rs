//! Classic pcap. Like Wireshark, it believes a packet's own length over the others.

use std::io::Read;
use std::time::Duration;

use super::record::{Fields, LONGEST_PACKET, ReadError, Record, damaged, fill};

/// Each magic number, with its step of time in nanoseconds and the length of a packet's header.
const FORMS: [(u32, u64, usize); 3] = [
    (0xA1B2_C3D4, 1000, 16),
    (0xA1B2_3C4D, 1, 16),
    (0xA1B2_CD34, 1000, 24),
];

#[derive(Debug)]
pub(super) struct Classic<R> {
    source: R,
    big_endian: bool,
    step: u64,
    header: usize,
    link_type: u32,
    buffer: Vec<u8>,
}

impl<R: Read> Classic<R> {
    /// `source` goes on after the `magic` number.
    pub(super) fn new(magic: [u8; 4], mut source: R) -> Result<Self, ReadError> {
        let big_endian = magic[0] == 0xA1;
        let magic = Fields {
            rest: &magic,
            big_endian,
        }
        .number(4)?;
        let form = FORMS
            .into_iter()
            .find(|(known, ..)| u64::from(*known) == magic);
        let (_, step, header) = form.ok_or(ReadError::NotACapture)?;
        let mut rest = [0; 20];
        source.read_exact(&mut rest)?;
        // The upper half says whether packets end in a check sequence.
        let link_type = (Fields {
            rest: &rest[16..],
            big_endian,
        }
        .number(4)?
            & 0xFFFF) as u32;
        Ok(Self {
            source,
            big_endian,
            step,
            header,
            link_type,
            buffer: Vec::new(),
        })
    }

    pub(super) fn next_record(&mut self) -> Result<Option<Record<'_>>, ReadError> {
        if !fill(&mut self.source, &mut self.buffer, self.header)? {
            return self
                .buffer
                .is_empty()
                .then_some(None)
                .ok_or(ReadError::CutOff);
        }
        let mut fields = Fields {
            rest: &self.buffer,
            big_endian: self.big_endian,
        };
        let (seconds, steps) = (fields.number(4)?, fields.number(4)?);
        let (captured, original) = (fields.number(4)?, fields.number(4)?);
        if captured > LONGEST_PACKET
            || !fill(&mut self.source, &mut self.buffer, captured as usize)?
        {
            return Err(if captured > original.min(LONGEST_PACKET) {
                damaged("a packet has an impossible length")
            } else {
                ReadError::CutOff
            });
        }
        Ok(Some(Record {
            timestamp: Duration::from_secs(seconds) + Duration::from_nanos(steps * self.step),
            resolution: Duration::from_nanos(self.step),
            link_type: self.link_type,
            channel: None,
            is_named: false,
            interfaces: 1,
            dropped: 0,
            bytes: &self.buffer,
            truncated: original > captured,
            garbled: original == 0 && captured == 0,
        }))
    }
}
