//! Line codes: between a frame's bytes and the line's level in each half of a bit cell.
//!
//! AS6003 (clause 6) leaves the code and the start-of-frame pattern to the physical layer's
//! standards, so the pattern is a parameter here, and neither code claims to match any hardware.
//! The [UART framing](LineCodec::uart) is this crate's own, and no part of AS6003.
//! Report a [`LineError`] to the controller as noise: the frame's status is then "invalid" (5.4.2).
//!
//! ```
//! use ttp_frame::line::{Code, LineCodec, StartOfFrame};
//!
//! let line = LineCodec::new(Code::Mfm, StartOfFrame::DEFAULT);
//! let frame = [0x02, 0xA1, 0xEF, 0x8A, 0x0E];
//! let levels: Vec<bool> = line.encode(&frame).collect();
//! assert_eq!(line.decode(levels, &mut [0; 8])?, frame);
//! # Ok::<(), ttp_frame::line::LineError>(())
//! ```

use core::fmt;

/// How bits become levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Code {
    /// Modified frequency modulation: the level changes in the middle of a 1, and between two 0s.
    /// The bit before the first counts as 0.
    Mfm,
    /// The level rises in the middle of a 1, and falls in the middle of a 0.
    Manchester,
    /// An ordinary UART's characters, one for each byte of the byte form, with no gap between them
    /// and no start-of-frame pattern. The line is high when idle, and a byte's lowest bit is first.
    Uart,
}

/// The parity bit of a UART's characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Parity {
    /// There is none.
    None,
    /// It makes the number of ones even.
    Even,
    /// It makes the number of ones odd.
    Odd,
}

/// The stop bits of a UART's characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum StopBits {
    /// One.
    One = 1,
    /// Two.
    Two = 2,
}

/// The levels that come before a frame's first bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct StartOfFrame {
    levels: u32,
    halves: u8,
}

impl StartOfFrame {
    /// Five half cells low, one high, one low, one high. Neither code can make that from data. It
    /// is this crate's own choice.
    pub const DEFAULT: Self = Self {
        levels: 0b0000_0101,
        halves: 8,
    };

    /// The low `halves` bits of `levels`, most significant first. `None` unless they are 1 to 32
    /// and hold all of `levels`.
    pub const fn new(levels: u32, halves: u8) -> Option<Self> {
        if halves == 0 || halves > 32 || levels.unbounded_shr(halves as u32) != 0 {
            return None;
        }
        Some(Self { levels, halves })
    }

    /// Its levels, of half a bit each.
    pub fn levels(self) -> impl Iterator<Item = bool> {
        (0..self.halves)
            .rev()
            .map(move |half| self.levels.unbounded_shr(half.into()) & 1 == 1)
    }
}

/// Why levels are no frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum LineError {
    /// They do not begin with the start-of-frame pattern.
    StartOfFrame,
    /// The bit with this number, from 0, breaks the code's rule, or ends a character that does.
    Violation(usize),
    /// They end inside the header or a byte.
    Truncated,
    /// They are more than the buffer holds.
    TooLong,
}

impl fmt::Display for LineError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StartOfFrame => f.write_str("the start-of-frame pattern is missing"),
            Self::Violation(bit) => write!(f, "bit {bit} breaks the line code"),
            Self::Truncated => f.write_str("the frame ends inside a byte"),
            Self::TooLong => f.write_str("the frame is longer than the buffer"),
        }
    }
}

impl core::error::Error for LineError {}

/// One channel's line code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct LineCodec {
    code: Code,
    start: StartOfFrame,
    parity: Parity,
    stop_bits: StopBits,
}

/// What a code remembers from cell to cell.
struct Line {
    code: Code,
    level: bool,
    bit: bool,
}

impl Line {
    fn cell(&mut self, bit: bool) -> [bool; 2] {
        let first = match self.code {
            Code::Mfm => self.level ^ !(self.bit | bit),
            Code::Manchester => !bit,
            Code::Uart => return [bit; 2],
        };
        self.level = first ^ (bit || self.code == Code::Manchester);
        self.bit = bit;
        [first, self.level]
    }

    /// The bit in a received cell, if encoding it would give that cell.
    fn bit(&mut self, cell @ [first, second]: [bool; 2]) -> Option<bool> {
        let bit = match self.code {
            Code::Mfm => first != second,
            Code::Manchester | Code::Uart => second,
        };
        (self.cell(bit) == cell).then_some(bit)
    }
}

impl LineCodec {
    /// `code`, with `start` before each frame. [`Code::Uart`] has no use for `start`, and gets even
    /// parity and one stop bit.
    pub const fn new(code: Code, start: StartOfFrame) -> Self {
        let start = match code {
            Code::Uart => StartOfFrame {
                levels: 0,
                halves: 0,
            },
            _ => start,
        };
        Self {
            code,
            start,
            parity: Parity::Even,
            stop_bits: StopBits::One,
        }
    }

    /// [`Code::Uart`], with eight data bits.
    pub const fn uart(parity: Parity, stop_bits: StopBits) -> Self {
        Self {
            parity,
            stop_bits,
            ..Self::new(Code::Uart, StartOfFrame::DEFAULT)
        }
    }

    /// Its code.
    pub const fn code(&self) -> Code {
        self.code
    }

    /// Its start-of-frame pattern, which on a UART is empty.
    pub const fn start_of_frame(&self) -> StartOfFrame {
        self.start
    }

    /// The form of its characters, if it is a UART's.
    pub const fn character(&self) -> Option<(Parity, StopBits)> {
        match self.code {
            Code::Uart => Some((self.parity, self.stop_bits)),
            _ => None,
        }
    }

    /// The bit cells of a byte: 8, or on a UART 10 to 12.
    pub const fn cells_per_byte(&self) -> u8 {
        match self.character() {
            None => 8,
            Some((Parity::None, stop_bits)) => 9 + stop_bits as u8,
            Some((_, stop_bits)) => 10 + stop_bits as u8,
        }
    }

    /// The bits of `byte` as they are sent, the first one lowest.
    fn bits_of(&self, byte: u8) -> u16 {
        let is_odd = byte.count_ones() % 2 == 1;
        let ninth = match self.character() {
            None => return byte.reverse_bits().into(),
            Some((Parity::None, _)) => true,
            Some((parity, _)) => is_odd == (parity == Parity::Even),
        };
        let character = u16::from(byte) << 1 | u16::from(ninth) << 9 | !0 << 10;
        character & ((1 << self.cells_per_byte()) - 1)
    }

    /// The first byte's upper half is no part of the frame. Only a UART has to send it.
    const fn unsent_bits(&self) -> usize {
        if self.character().is_some() { 0 } else { 4 }
    }

    /// The level in each half cell of `frame`, which is in [byte form](crate#byte-form).
    pub fn encode<'a>(&self, frame: &'a [u8]) -> impl Iterator<Item = bool> + use<'a> {
        let (codec, mut line) = (*self, self.line());
        let bits = frame.iter().flat_map(move |byte| {
            let bits = codec.bits_of(*byte);
            (0..codec.cells_per_byte()).map(move |bit| bits >> bit & 1 == 1)
        });
        let bits = bits.skip(self.unsent_bits());
        (self.start.levels()).chain(bits.flat_map(move |bit| line.cell(bit)))
    }

    /// The frame in `levels`, which run from the start-of-frame pattern to the end of the carrier.
    ///
    /// # Errors
    ///
    /// If `levels` are not what [`encode`](Self::encode) gives for some bytes that fit `buffer`.
    pub fn decode<'b>(
        &self,
        levels: impl IntoIterator<Item = bool>,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], LineError> {
        let mut levels = levels.into_iter();
        if !self
            .start
            .levels()
            .all(|level| levels.next() == Some(level))
        {
            return Err(LineError::StartOfFrame);
        }
        let (unsent, cells) = (self.unsent_bits(), usize::from(self.cells_per_byte()));
        let (mut line, mut received, mut bits) = (self.line(), 0_u16, unsent);
        while let Some(first) = levels.next() {
            let second = levels.next().ok_or(LineError::Truncated)?;
            let violation = LineError::Violation(bits - unsent);
            let bit = line.bit([first, second]).ok_or(violation)?;
            let place = buffer.get_mut(bits / cells).ok_or(LineError::TooLong)?;
            received |= u16::from(bit) << (bits % cells);
            bits += 1;
            if bits % cells == 0 {
                *place = match self.code {
                    Code::Uart => (received >> 1) as u8,
                    _ => (received as u8).reverse_bits(),
                };
                if self.bits_of(*place) != received || bits == cells && *place > 0x0F {
                    return Err(violation);
                }
                received = 0;
            }
        }
        if bits == 0 || bits % cells != 0 {
            return Err(LineError::Truncated);
        }
        buffer.get(..bits / cells).ok_or(LineError::TooLong)
    }

    fn line(&self) -> Line {
        Line {
            code: self.code,
            level: self.start.levels & 1 == 1,
            bit: false,
        }
    }
}
