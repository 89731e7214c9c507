//! The three analog types (network paper 5.2).

use core::num::NonZeroU32;

use super::{Confidence, DataType, ErrorCode, Rated, decode_unrestricted};

/// A point between 0 % and 100 % of a range that both ends know.
///
/// The short code has the steps 0 to 199 (Table 3). The finer types add a fraction of one step, so
/// the first byte of each is the short code, rounded down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Analog(u16);

impl Analog {
    /// 0 %.
    pub const MIN: Self = Self(0);
    /// 100 %.
    pub const MAX: Self = Self(199 << 8);

    /// That many 256ths of a step.
    ///
    /// # Errors
    ///
    /// A code space error above 100 %.
    pub const fn from_256ths(value: u16) -> Result<Self, ErrorCode> {
        if value <= Self::MAX.0 {
            Ok(Self(value))
        } else {
            Err(ErrorCode::CodeSpace)
        }
    }

    /// The value in 256ths of a step.
    pub const fn in_256ths(self) -> u16 {
        self.0
    }

    /// A short analog message.
    pub const fn encode_short(value: Result<Self, ErrorCode>) -> [u8; 1] {
        let [step, _] = Self::encode_high_precision(value);
        [step]
    }

    /// Reads a short analog message.
    ///
    /// # Errors
    ///
    /// Its error code, or a code space error from 200 to 239.
    pub const fn decode_short([step]: [u8; 1]) -> Result<Self, ErrorCode> {
        Self::decode_high_precision([step, 0])
    }

    /// A standard analog message: the step, then sixteenths of a step and the confidence marker.
    pub const fn encode_standard(reading: Result<Rated<Self>, ErrorCode>) -> [u8; 2] {
        match reading {
            Ok(reading) => {
                (reading.value.0 & 0xFFF0 | reading.confidence.class() as u16).to_be_bytes()
            }
            Err(error) => [error.in_band(), Confidence::NONE.class()],
        }
    }

    /// Reads a standard analog message.
    ///
    /// # Errors
    ///
    /// Its error code, or a code space error above 100 %.
    pub const fn decode_standard([step, rest]: [u8; 2]) -> Result<Rated<Self>, ErrorCode> {
        match Self::decode_high_precision([step, rest & 0xF0]) {
            Ok(value) => Ok(Rated::new(value, Confidence::new(rest & 0xF))),
            Err(error) => Err(error),
        }
    }

    /// A high-precision analog message: the step, then 256ths of a step.
    pub const fn encode_high_precision(value: Result<Self, ErrorCode>) -> [u8; 2] {
        match value {
            Ok(value) => value.0.to_be_bytes(),
            Err(error) => [error.in_band(), 0],
        }
    }

    /// Reads a high-precision analog message.
    ///
    /// # Errors
    ///
    /// Its error code, or a code space error above 100 %.
    pub const fn decode_high_precision(message: [u8; 2]) -> Result<Self, ErrorCode> {
        match message {
            [code @ 0xF0..=0xFF, _] => Err(ErrorCode::from_half_byte(code)),
            _ => Self::from_256ths(u16::from_be_bytes(message)),
        }
    }

    /// A fused value, as a master shows it to its host: an unrestricted message whose data is a
    /// high-precision analog value.
    pub const fn encode_fused(reading: Rated<Self>) -> [u8; 3] {
        let [step, fraction] = reading.value.0.to_be_bytes();
        [reading.confidence.class() << 4, step, fraction]
    }

    /// Reads a fused value.
    ///
    /// # Errors
    ///
    /// Its error code, or a code space error.
    pub fn decode_fused(message: [u8; 3]) -> Result<Rated<Self>, ErrorCode> {
        let [_, step, fraction] = message;
        let confidence = decode_unrestricted(&message)?.confidence;
        Ok(Rated::new(
            Self::decode_high_precision([step, fraction])?,
            confidence,
        ))
    }

    /// Reads a message of any analog type. One without a marker has the highest confidence.
    ///
    /// # Errors
    ///
    /// Its error code, or a code space error, also if its type or length is another one.
    pub fn decode(data_type: DataType, message: &[u8]) -> Result<Rated<Self>, ErrorCode> {
        let unmarked = |value| Rated::new(value, Confidence::HIGHEST);
        match (data_type, message) {
            (DataType::ShortAnalog, &[step]) => Self::decode_short([step]).map(unmarked),
            (DataType::StandardAnalog, &[a, b]) => Self::decode_standard([a, b]),
            (DataType::HighPrecisionAnalog, &[a, b]) => {
                Self::decode_high_precision([a, b]).map(unmarked)
            }
            _ => Err(ErrorCode::CodeSpace),
        }
    }
}

/// What 0 % and 100 % stand for, in a unit that is fine enough to make both whole numbers.
///
/// Converting takes only 32-bit arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Range {
    low: i32,
    span: NonZeroU32,
}

const FULL_SCALE: u32 = Analog::MAX.0 as u32;

impl Range {
    /// From `low` to `high`, or `None` unless `low` is the lower.
    pub const fn new(low: i32, high: i32) -> Option<Self> {
        match NonZeroU32::new(high.abs_diff(low)) {
            Some(span) if low < high => Some(Self { low, span }),
            _ => None,
        }
    }

    /// Where `value` lies in the range, to the nearest 256th of a step.
    ///
    /// # Errors
    ///
    /// The code to send if it lies outside.
    pub const fn analog(self, value: i32) -> Result<Analog, ErrorCode> {
        let (offset, span) = (value.abs_diff(self.low), self.span.get());
        if value < self.low {
            return Err(ErrorCode::BelowRange);
        } else if offset > span {
            return Err(ErrorCode::AboveRange);
        }
        // offset * FULL_SCALE / span by long multiplication, with the remainder kept below span.
        let (mut quotient, mut remainder, mut bit) = (0, 0, 1 << 15);
        while bit != 0 {
            let (carry, doubled) = add_modulo(remainder, remainder, span);
            let added = if FULL_SCALE & bit != 0 { offset } else { 0 };
            let (more, sum) = add_modulo(doubled, added, span);
            (quotient, remainder, bit) = (quotient * 2 + carry + more, sum, bit >> 1);
        }
        Ok(Analog(quotient + (remainder >= span - remainder) as u16))
    }

    /// The value that `analog` stands for, to the nearest unit.
    pub const fn value(self, analog: Analog) -> i32 {
        let (span, analog) = (self.span.get(), analog.0 as u32);
        let rest = (span % FULL_SCALE * analog + FULL_SCALE / 2) / FULL_SCALE;
        self.low
            .wrapping_add_unsigned(span / FULL_SCALE * analog + rest)
    }
}

/// `a + b` as a carry and a remainder of `modulus`, for `a` below it and `b` not above it.
const fn add_modulo(a: u32, b: u32, modulus: u32) -> (u16, u32) {
    if b >= modulus - a {
        (1, b - (modulus - a))
    } else {
        (0, a + b)
    }
}
