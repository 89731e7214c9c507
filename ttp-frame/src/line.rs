//! Line codes: between a frame's bytes and the line's level in each half of a bit cell.
//!
//! AS6003 (clause 6) leaves the code and the start-of-frame pattern to the physical layer's
//! standards, so the pattern is a parameter here, and neither code claims to match any hardware.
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

    fn levels(self) -> impl Iterator<Item = bool> {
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
    /// The bit with this number, from 0, breaks the code's rule.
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
        };
        self.level = first ^ (bit || self.code == Code::Manchester);
        self.bit = bit;
        [first, self.level]
    }

    /// The bit in a received cell, if encoding it would give that cell.
    fn bit(&mut self, cell @ [first, second]: [bool; 2]) -> Option<bool> {
        let bit = match self.code {
            Code::Mfm => first != second,
            Code::Manchester => second,
        };
        (self.cell(bit) == cell).then_some(bit)
    }
}

impl LineCodec {
    /// `code`, with `start` before each frame.
    pub const fn new(code: Code, start: StartOfFrame) -> Self {
        Self { code, start }
    }

    /// The level in each half cell of `frame`, which is in [byte form](crate#byte-form).
    pub fn encode<'a>(&self, frame: &'a [u8]) -> impl Iterator<Item = bool> + use<'a> {
        let mut line = self.line();
        let bits = frame
            .iter()
            .flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1));
        self.start
            .levels()
            .chain(bits.skip(4).flat_map(move |bit| line.cell(bit)))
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
        let (mut line, mut byte, mut bits) = (self.line(), 0_u8, 0);
        while let Some(first) = levels.next() {
            let second = levels.next().ok_or(LineError::Truncated)?;
            let bit = line
                .bit([first, second])
                .ok_or(LineError::Violation(bits))?;
            byte = byte << 1 | u8::from(bit);
            *buffer.get_mut((bits + 4) / 8).ok_or(LineError::TooLong)? = byte;
            bits += 1;
        }
        if bits % 8 != 4 {
            return Err(LineError::Truncated);
        }
        buffer.get(..bits.div_ceil(8)).ok_or(LineError::TooLong)
    }

    fn line(&self) -> Line {
        Line {
            code: self.code,
            level: self.start.levels & 1 == 1,
            bit: false,
        }
    }
}
