//! The blocks of pcapng that an analyser needs. `pcap-file` writes them, but its reader refuses
//! times finer than a nanosecond, which capture hardware uses.

use std::io::Read;
use std::time::Duration;

use super::record::{Fields, LONGEST_BLOCK, ReadError, Record, SYMBOL_ERROR, damaged, fill};

pub(super) const SECTION: u32 = 0x0A0D_0D0A;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1A2B_3C4D;
const EPB_FLAGS: u64 = 2;
const EPB_DROPCOUNT: u64 = 4;
const ISB_IFDROP: u64 = 5;
const ISB_OSDROP: u64 = 7;
const IF_NAME: u64 = 2;
const IF_TSRESOL: u64 = 9;
const IF_TSOFFSET: u64 = 14;
const MOST_INTERFACES: usize = 4096;
const NANOS: u128 = 1_000_000_000;

impl<'a> Fields<'a> {
    /// Bytes that are padded to a multiple of four.
    fn padded(&mut self, count: u64) -> Result<&'a [u8], ReadError> {
        let bytes = self.bytes(count as usize)?;
        self.bytes(bytes.len().wrapping_neg() % 4)?;
        Ok(bytes)
    }

    /// The option `wanted`, if the rest is options and has it before any that is broken.
    fn option(&self, wanted: u64) -> Option<Self> {
        let mut options = Self { ..*self };
        loop {
            let (code, length) = (options.number(2).ok()?, options.number(2).ok()?);
            let rest = options.padded(length).ok().filter(|_| code != 0)?;
            if code == wanted {
                return Some(Self { rest, ..*self });
            }
        }
    }

    fn numeric_option(&self, wanted: u64, width: usize) -> Option<u64> {
        self.option(wanted)?.number(width).ok()
    }
}

/// The channel in a name such as `channel 1`, `ch0` or `Bus B`.
fn named_channel(name: &[u8]) -> Option<usize> {
    let name = Vec::from_iter(
        name.iter()
            .filter(|byte| byte.is_ascii_alphanumeric())
            .map(u8::to_ascii_lowercase),
    );
    let (last, word) = name.split_last()?;
    let channel = match last {
        b'0'..=b'9' => last - b'0',
        b'a' | b'b' => last - b'a',
        _ => return None,
    };
    matches!(word, b"channel" | b"chan" | b"ch" | b"bus").then_some(channel.into())
}

#[derive(Clone, Copy, Debug)]
struct Interface {
    link_type: u32,
    /// Its place among those of its link type, and how many those are.
    place: usize,
    alike: usize,
    named: Option<usize>,
    /// By its latest statistics, which count from the start.
    dropped: u64,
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
    /// A name has a number above 1, so the names do not count as the channels do.
    misnamed: bool,
    pub(super) dropped: u64,
}

impl<R: Read> Blocks<R> {
    pub(super) fn new(source: R) -> Result<Self, ReadError> {
        let mut blocks = Self {
            source,
            big_endian: false,
            interfaces: Vec::new(),
            body: Vec::new(),
            misnamed: false,
            dropped: 0,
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
            (self.interfaces, self.misnamed) = (Vec::new(), false);
            framing += 4;
        }
        // Some writers leave the padding out of the lengths, and Wireshark lets them.
        let padded = |length: u32| u64::from(length).next_multiple_of(4) as usize;
        let length = padded(self.word(length));
        let size = length
            .checked_sub(framing)
            .filter(|size| *size <= LONGEST_BLOCK);
        let size = size.ok_or_else(|| damaged("a block has an impossible length"))?;
        if !fill(&mut self.source, &mut self.body, size + 4)? {
            return Err(match self.has_whole_block() {
                true => damaged("a block's length runs over the next block"),
                false => ReadError::CutOff,
            });
        }
        if self.body_word(size).map(padded) != Some(length) {
            return Err(damaged("a block's two lengths differ"));
        }
        self.body.truncate(size);
        Ok(Some(kind))
    }

    fn body_word(&self, at: usize) -> Option<u32> {
        Some(self.word(*self.body.get(at..)?.first_chunk()?))
    }

    /// Whether `body` holds a packet's block with both of its lengths, as no cut-off block does.
    fn has_whole_block(&self) -> bool {
        (0..self.body.len()).step_by(4).any(|at| {
            let length = self.body_word(at + 4).filter(|length| *length >= 32);
            self.body_word(at) == Some(ENHANCED_PACKET)
                && length.is_some_and(|length| {
                    self.body_word(at.saturating_add(length as usize - 4)) == Some(length)
                })
        })
    }

    fn fields(&self) -> Fields<'_> {
        Fields {
            rest: &self.body,
            big_endian: self.big_endian,
        }
    }

    fn add_interface(&mut self) -> Result<(), ReadError> {
        if self.interfaces.len() == MOST_INTERFACES {
            return Err(damaged("it has thousands of interfaces"));
        }
        let mut fields = self.fields();
        let link_type = fields.number(2)? as u32;
        fields.bytes(6)?;
        let resolution = fields.numeric_option(IF_TSRESOL, 1).unwrap_or(6) as u32;
        let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
        let place = self
            .interfaces
            .iter()
            .filter(|other| other.link_type == link_type)
            .count();
        let interface = Interface {
            link_type,
            place,
            alike: 0,
            named: fields
                .option(IF_NAME)
                .and_then(|name| named_channel(name.rest)),
            dropped: 0,
            ticks_per_second: base
                .checked_pow(resolution & 0x7F)
                .ok_or_else(|| damaged("an interface has an impossible resolution"))?,
            offset_seconds: fields
                .numeric_option(IF_TSOFFSET, 8)
                .unwrap_or(0)
                .cast_signed(),
        };
        self.misnamed |= interface.named > Some(1);
        self.interfaces.push(interface);
        let alike = self
            .interfaces
            .iter_mut()
            .filter(|other| other.link_type == link_type);
        alike.for_each(|other| other.alike = place + 1);
        Ok(())
    }

    fn add_statistics(&mut self) -> Option<()> {
        let mut fields = self.fields();
        let (interface, _time) = (fields.number(4).ok()?, fields.bytes(8).ok()?);
        let [device, system] =
            [ISB_IFDROP, ISB_OSDROP].map(|option| fields.numeric_option(option, 8).unwrap_or(0));
        let total = device.saturating_add(system);
        let before = std::mem::replace(
            &mut self.interfaces.get_mut(interface as usize)?.dropped,
            total,
        );
        self.dropped = self.dropped.saturating_add(total.saturating_sub(before));
        Some(())
    }

    fn packet(&self, kind: u32) -> Result<Record<'_>, ReadError> {
        let mut fields = self.fields();
        // The obsolete block has a count of drops in the second half of the interface's number.
        let width = if kind == OBSOLETE_PACKET { 2 } else { 4 };
        let interface = self.interfaces.get(fields.number(width)? as usize);
        let interface = interface.ok_or_else(|| damaged("a packet has no interface"))?;
        let drops = Some(fields.number(4 - width)?).filter(|drops| *drops != 0xFFFF);
        let ticks = u128::from(fields.number(4)? << 32 | fields.number(4)?);
        let (captured, original) = (fields.number(4)?, fields.number(4)?);
        let bytes = fields.padded(captured)?;
        let flags = fields.numeric_option(EPB_FLAGS, 4).unwrap_or(0) as u32;
        let named = interface.named.filter(|_| !self.misnamed);

        let rate = interface.ticks_per_second;
        let seconds = ((ticks / rate) as u64).checked_add_signed(interface.offset_seconds);
        let seconds = seconds.ok_or_else(|| damaged("a packet has an impossible time"))?;
        Ok(Record {
            timestamp: Duration::new(seconds, (ticks % rate * NANOS / rate) as u32),
            resolution: Duration::from_nanos((NANOS / rate) as u64),
            link_type: interface.link_type,
            channel: named.or(Some(interface.place)),
            is_named: named.is_some(),
            interfaces: interface.alike,
            dropped: fields
                .numeric_option(EPB_DROPCOUNT, 8)
                .or(drops)
                .unwrap_or(0),
            bytes,
            truncated: original > captured,
            garbled: flags & SYMBOL_ERROR != 0 || original == 0 && captured == 0,
        })
    }

    pub(super) fn next_record(&mut self) -> Result<Option<Record<'_>>, ReadError> {
        while let Some(kind) = self.next_block()? {
            match kind {
                INTERFACE => self.add_interface()?,
                STATISTICS => drop(self.add_statistics()),
                ENHANCED_PACKET | OBSOLETE_PACKET => return self.packet(kind).map(Some),
                SIMPLE_PACKET => return Err(damaged("a simple packet block has no time")),
                _ => {}
            }
        }
        Ok(None)
    }
}
