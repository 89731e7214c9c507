//! Between a frame's bytes and what the PIO sends and receives: on a UART words of cells, earliest cell
//! highest, and in Manchester code the bits. `ttp_frame::line` says the same a cell at a time, which is
//! too slow for a slot.
//!
//! This file needs no chip, so that a build script can check a [`Wire`] and the rig can test it.

use core::fmt;

use ttp_c::MAX_FRAME_BYTES;
use ttp_c::frame::line::{Code, LineCodec, Parity};

/// The words of the longest frame, which has characters of 12 cells.
pub(super) const MAX_WORDS: usize = MAX_FRAME_BYTES * 12 / 32 + 1;
pub(super) const MEGAHERTZ: u32 = 200;
const CYCLES_PER_SECOND: u32 = MEGAHERTZ * 1_000_000;
/// Manchester's data is never high for as many cells.
const MANCHESTER_IDLE: u32 = 3;

/// A channel's line code and timing.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    pub(super) form: Form,
    /// The processor's cycles in a cell.
    pub(super) cell: u32,
    /// A frame is over when the line has been high for this many cells.
    pub(super) idle: u32,
    /// The ticks for which the driver is enabled before a frame.
    pub(super) lead: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Form {
    Manchester(Manchester),
    Uart(Uart),
}

/// Manchester code, by its start-of-frame pattern.
#[derive(Clone, Copy, Debug)]
pub(super) struct Manchester {
    levels: u32,
    pub(super) cells: u32,
}

/// A UART's characters.
#[derive(Clone, Copy, Debug)]
pub(super) struct Uart {
    parity: Parity,
    cells: u32,
    idle: u32,
}

/// Why a Pico cannot run a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WireError {
    /// The code is neither Manchester nor a UART's.
    Code,
    /// The bit rate is too high or too low, or too far from one that divides the processor's clock.
    BitRate,
    /// The start-of-frame pattern looks like an idle line.
    StartOfFrame,
    /// The receiver needs at least this many idle bits.
    IdleBits(u8),
}

impl fmt::Display for WireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code => f.write_str("a Pico needs `line_code = \"manchester\"` or `\"uart\"`"),
            Self::BitRate => f.write_str(
                "a Pico needs a `bit_rate` from 9,600 bit/s to 5 Mbit/s \
                 that is at most 0.5 % below 100 MHz, or on a UART 200 MHz, divided by a whole number",
            ),
            Self::StartOfFrame => f.write_str(
                "a Pico needs a `start_of_frame` that begins with 0, does not end with 11 and has no 111",
            ),
            Self::IdleBits(bits) => write!(f, "a Pico needs `idle_bits` of at least {bits} here"),
        }
    }
}

impl core::error::Error for WireError {}

/// Each byte with its bits in the other order. A Cortex-M0+ has no instruction for that.
static REVERSED: [u8; 256] = {
    let (mut table, mut byte) = ([0; 256], 0);
    while byte < 256 {
        table[byte] = (byte as u8).reverse_bits();
        byte += 1;
    }
    table
};

/// A byte's character of so many `cells`.
fn character(byte: u8, parity: Parity, cells: u32) -> u32 {
    let is_odd = 0x6996 >> ((byte ^ byte >> 4) & 0xF) & 1;
    let ninth = match parity {
        Parity::Even => is_odd,
        Parity::Odd => is_odd ^ 1,
        _ => 1,
    };
    (u32::from(REVERSED[usize::from(byte)]) << 3 | ninth << 2 | 0b11) >> (12 - cells)
}

impl Wire {
    /// From the cluster file's `line_code` with its pattern or character, `bit_rate`, `idle_bits`
    /// and `turn_round`.
    ///
    /// # Errors
    ///
    /// If the PIO programs cannot do that.
    pub fn new(
        codec: LineCodec,
        bit_rate: u32,
        idle_bits: u8,
        turn_round_ns: u32,
    ) -> Result<Self, WireError> {
        let (form, cells_per_bit, idle, least) = match (codec.code(), codec.character()) {
            (_, Some((parity, _))) => {
                let cells = codec.cells_per_byte();
                let idle = idle_bits.into();
                (
                    Form::Uart(Uart {
                        parity,
                        cells: cells.into(),
                        idle,
                    }),
                    1,
                    idle,
                    cells,
                )
            }
            (Code::Manchester, _) => {
                let (levels, length) = (codec.start_of_frame().levels())
                    .fold((0, 0), |(levels, n), high| {
                        (levels << 1 | u32::from(high), n + 1)
                    });
                let has_idle = levels & levels >> 1 & levels >> 2 != 0 || levels & 3 == 3;
                if levels >> (length - 1) == 1 || has_idle {
                    return Err(WireError::StartOfFrame);
                }
                (
                    Form::Manchester(Manchester {
                        levels,
                        cells: length,
                    }),
                    2,
                    MANCHESTER_IDLE,
                    2,
                )
            }
            _ => return Err(WireError::Code),
        };
        let cell_rate = bit_rate.saturating_mul(cells_per_bit);
        // Rounded down, so that no frame is longer than the schedule says.
        let cell = CYCLES_PER_SECOND / cell_rate.max(1);
        if !(9_600..=5_000_000).contains(&bit_rate)
            || cell * cell_rate < CYCLES_PER_SECOND / 200 * 199
        {
            return Err(WireError::BitRate);
        }
        if idle_bits < least {
            return Err(WireError::IdleBits(least));
        }
        let lead = turn_round_ns.div_ceil(4_000 / MEGAHERTZ);
        Ok(Self {
            form,
            cell,
            idle,
            lead,
        })
    }
}

impl Manchester {
    /// Hands `put` the start-of-frame pattern, in words of which the last is not full.
    pub(super) fn pattern(&self, mut put: impl FnMut(u32)) {
        put(self.levels << (32 - self.cells));
        if self.cells == 32 {
            put(0);
        }
    }

    /// The zeros that must come before the pattern, for it to end with a byte.
    pub(super) const fn padding(&self) -> u8 {
        self.cells.wrapping_neg() as u8 % 8
    }

    /// The frame in the `bytes` that the decoder has made of an activity of so many `cycles`, if it has
    /// the pattern and no more than a cell has followed it.
    #[inline]
    pub(super) fn frame<'b>(&self, bytes: &'b [u8], cycles: u32, cell: u32) -> Option<&'b [u8]> {
        let (pattern, frame) = bytes.split_at_checked(self.cells.div_ceil(8) as usize)?;
        let levels = (pattern.iter()).fold(0, |levels, byte| levels << 8 | u32::from(*byte));
        let length = (self.cells + 16 * frame.len() as u32).checked_sub(8)? * cell;
        // The sender's cells may be 0.5 % longer.
        let is_whole = cycles <= length + length / 128 + cell;
        (levels == self.levels && is_whole && !frame.is_empty()).then_some(frame)
    }
}

impl Uart {
    /// Hands `put` the cells of `frame` and an idle one, in words of which the last is not full.
    /// Returns how many cells those are.
    pub(super) fn pack(&self, frame: &[u8], mut put: impl FnMut(u32)) -> u32 {
        let (mut word, mut total) = (0_u32, 0_u32);
        // At most 16 at a time.
        let mut add = |cells: u32, count: u32| {
            let room = 32 - total % 32;
            total += count;
            if count < room {
                word = word << count | cells;
            } else {
                put(word << room | cells >> (count - room));
                word = cells;
            }
        };
        (frame.iter()).for_each(|byte| add(character(*byte, self.parity, self.cells), self.cells));
        add(1, 1);
        put(word.unbounded_shl(32 - total % 32));
        total
    }

    /// The frame at the start of `words`, if it keeps the code's rules and an idle line follows.
    pub(super) fn unpack<'b>(
        &self,
        words: impl Iterator<Item = u32>,
        buffer: &'b mut [u8],
    ) -> Option<&'b [u8]> {
        let mut cells = Cells {
            words,
            word: 0,
            left: 0,
        };
        let mut length = 0;
        let (count, mut start_bit) = (self.cells, cells.take(1));
        while start_bit == 0 {
            let rest = cells.take(count - 1);
            let byte = REVERSED[usize::from((rest >> (count - 9)) as u8)];
            (character(byte, self.parity, count) == rest).then_some(())?;
            *buffer.get_mut(length)? = byte;
            length += 1;
            start_bit = cells.take(1);
            if start_bit == 1 {
                // Another kind of node may leave a gap between its characters.
                let mut gap = rest.trailing_ones() + 1..self.idle;
                start_bit = gap.all(|_| cells.take(1) == 1).into();
            }
        }
        buffer
            .get(..length)
            .filter(|frame| matches!(frame, [0..=0x0F, ..]))
    }
}

/// Words of cells, and after them an idle line.
struct Cells<I> {
    words: I,
    /// Its low `left` bits are yet to be taken.
    word: u32,
    left: u32,
}

impl<I: Iterator<Item = u32>> Cells<I> {
    /// The next `count` cells, at most 16.
    #[inline(always)]
    fn take(&mut self, count: u32) -> u32 {
        let mut cells = 0;
        if count > self.left {
            cells = self.word << (count - self.left);
            self.word = self.words.next().unwrap_or(u32::MAX);
            self.left += 32;
        }
        self.left -= count;
        (cells | self.word >> self.left) & ((1 << count) - 1)
    }
}
