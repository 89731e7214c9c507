//! The blocks of pcapng that an analyser needs. `pcap-file` writes them, but its reader refuses
//! times finer than a nanosecond, which capture hardware uses.

use std::io::Read;
use std::time::Duration;

use super::record::{LONGEST_BLOCK, ReadError, Record, SYMBOL_ERROR};

pub(super) const SECTION: u32 = 0x0A0D_0D0A;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1A2B_3C4D;
const EPB_FLAGS: u64 = 2;
const IF_TSRESOL: u64 = 9;
const IF_TSOFFSET: u64 = 14;
const MOST_INTERFACES: usize = 4096;
const NANOS: u128 = 1_000_000_000;

fn damaged(how: &str) -> ReadError {
    ReadError::Damaged(how.to_owned())
}

/// Takes fields from the front of a block's body.
struct Fields<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

impl<'a> Fields<'a> {
    fn bytes(&mut self, count: usize) -> Result<&'a [u8], ReadError> {
        let bytes = self.rest.split_off(..count);
        bytes.ok_or_else(|| damaged("a block is shorter than its contents"))
    }

    /// Bytes that are padded to a multiple of four.
    fn padded(&mut self, count: u64) -> Result<&'a [u8], ReadError> {
        let bytes = self.bytes(count as usize)?;
        self.bytes(bytes.len().wrapping_neg() % 4)?;
        Ok(bytes)
    }

    fn number(&mut self, width: usize) -> Result<u64, ReadError> {
        let digits = self.bytes(width)?.iter();
        let append = |number, digit: &u8| number << 8 | u64::from(*digit);
        Ok(if self.big_endian {
            digits.fold(0, append)
        } else {
            digits.rev().fold(0, append)
        })
    }

    /// The number in the option `wanted`, if the rest is options and has it.
    fn option(&self, wanted: u64, width: usize) -> Result<Option<u64>, ReadError> {
        let mut options = Self { ..*self };
        while !options.rest.is_empty() {
            let (code, length) = (options.number(2)?, options.number(2)?);
            let rest = options.padded(length)?;
            if code == wanted {
                return Self { rest, ..*self }.number(width).map(Some);
            }
        }
        Ok(None)
    }
}

#[derive(Clone, Copy, Debug)]
struct Interface {
    link_type: u32,
    channel: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

#[derive(Debug)]
pub(super) struct Blocks<R> {
    source: R,
    big_endian: bool,
    interfaces: Vec<Interface>,
    /// The latest block, without its type and lengths.
    body: Vec<u8>,
}

impl<R: Read> Blocks<R> {
    pub(super) fn new(source: R) -> Result<Self, ReadError> {
        let mut blocks = Self {
            source,
            big_endian: false,
            interfaces: Vec::new(),
            body: Vec::new(),
        };
        blocks.next_block()?;
        Ok(blocks)
    }

    fn word(&self, bytes: [u8; 4]) -> u32 {
        if self.big_endian {
            u32::from_be_bytes(bytes)
        } else {
            u32::from_le_bytes(bytes)
        }
    }

    fn read_word(&mut self) -> Result<[u8; 4], ReadError> {
        let mut word = [0; 4];
        self.source.read_exact(&mut word)?;
        Ok(word)
    }

    /// Reads a block into `body`, and returns its type.
    fn next_block(&mut self) -> Result<Option<u32>, ReadError> {
        let mut kind = [0; 4];
        match self.source.read_exact(&mut kind[..1]).map_err(Into::into) {
            Err(ReadError::CutOff) => return Ok(None),
            other => other?,
        }
        self.source.read_exact(&mut kind[1..])?;
        let (kind, length) = (self.word(kind), self.read_word()?);
        let mut framing = 12;
        if kind == SECTION {
            let magic = self.read_word()?;
            self.big_endian = magic == BYTE_ORDER_MAGIC.to_be_bytes();
            if self.word(magic) != BYTE_ORDER_MAGIC {
                return Err(damaged("a section has no byte order"));
            }
            self.interfaces.clear();
            framing += 4;
        }
        let size = (self.word(length) as usize).checked_sub(framing);
        let size = size
            .filter(|size| *size <= LONGEST_BLOCK && size % 4 == 0)
            .ok_or_else(|| damaged("a block has an impossible length"))?;
        self.body.resize(size, 0);
        self.source.read_exact(&mut self.body)?;
        if self.read_word()? != length {
            return Err(damaged("a block's two lengths differ"));
        }
        Ok(Some(kind))
    }

    fn fields(&self) -> Fields<'_> {
        Fields {
            rest: &self.body,
            big_endian: self.big_endian,
        }
    }

    fn interface(&self) -> Result<Interface, ReadError> {
        if self.interfaces.len() == MOST_INTERFACES {
            return Err(damaged("it has thousands of interfaces"));
        }
        let mut fields = self.fields();
        let link_type = fields.number(2)? as u32;
        fields.bytes(6)?;
        let resolution = fields.option(IF_TSRESOL, 1)?.unwrap_or(6) as u32;
        let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
        let alike = |other: &&Interface| other.link_type == link_type;
        Ok(Interface {
            link_type,
            channel: self.interfaces.iter().filter(alike).count(),
            ticks_per_second: base
                .checked_pow(resolution & 0x7F)
                .ok_or_else(|| damaged("an interface has an impossible resolution"))?,
            offset_seconds: fields.option(IF_TSOFFSET, 8)?.unwrap_or(0).cast_signed(),
        })
    }

    fn packet(&self, kind: u32) -> Result<Record<'_>, ReadError> {
        let mut fields = self.fields();
        // The obsolete block has a count of drops in the second half of the interface's number.
        let width = if kind == OBSOLETE_PACKET { 2 } else { 4 };
        let interface = self.interfaces.get(fields.number(width)? as usize);
        let interface = interface.ok_or_else(|| damaged("a packet has no interface"))?;
        fields.bytes(4 - width)?;
        let ticks = u128::from(fields.number(4)? << 32 | fields.number(4)?);
        let (captured, original) = (fields.number(4)?, fields.number(4)?);
        let bytes = fields.padded(captured)?;
        let flags = fields.option(EPB_FLAGS, 4)?.unwrap_or(0) as u32;

        let rate = interface.ticks_per_second;
        let seconds = ((ticks / rate) as u64).checked_add_signed(interface.offset_seconds);
        let seconds = seconds.ok_or_else(|| damaged("a packet has an impossible time"))?;
        Ok(Record {
            timestamp: Duration::new(seconds, (ticks % rate * NANOS / rate) as u32),
            resolution: Duration::from_nanos((NANOS / rate) as u64),
            link_type: interface.link_type,
            channel: Some(interface.channel),
            bytes,
            truncated: original > captured,
            garbled: flags & SYMBOL_ERROR != 0 || original == 0,
        })
    }

    pub(super) fn next_record(&mut self) -> Result<Option<Record<'_>>, ReadError> {
        while let Some(kind) = self.next_block()? {
            match kind {
                INTERFACE => self.interfaces.push(self.interface()?),
                ENHANCED_PACKET | OBSOLETE_PACKET => return self.packet(kind).map(Some),
                SIMPLE_PACKET => return Err(damaged("a simple packet block has no time")),
                _ => {}
            }
        }
        Ok(None)
    }
}
