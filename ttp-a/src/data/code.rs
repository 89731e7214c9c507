//! Error codes and confidence markers (network paper 5.1).

use core::fmt;

/// Why a message holds no value: the sixteen codes of the network paper's Table 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum ErrorCode {
    /// Nothing went wrong. In a restricted message, there still is no value.
    NoError = 0,
    /// Nothing came in the message's slot.
    NoMessage = 1,
    /// A character had the wrong parity, a low stop bit or noise, or its two copies differed.
    Parity = 2,
    /// The bytes are no value of the message's type.
    CodeSpace = 3,
    /// The sensor gives no signal.
    NoSensorSignal = 4,
    /// The sensor's signal is erratic.
    ErraticSignal = 5,
    /// The sensor has some other fault.
    SensorError = 6,
    /// A character came at the wrong time, or an event lies outside local time.
    Time = 7,
    /// The value is above the range.
    AboveRange = 8,
    /// The value is below the range.
    BelowRange = 9,
    /// The value's gradient is above its limit.
    GradientTooHigh = 10,
    /// The value's gradient is below its limit.
    GradientTooLow = 11,
    /// The application's first code.
    Application0 = 12,
    /// The application's second code.
    Application1 = 13,
    /// The application's third code.
    Application2 = 14,
    /// The application's fourth code.
    Application3 = 15,
}

/// How a message area shows a message that failed so.
#[cfg(feature = "master")]
impl From<ErrorCode> for crate::Status {
    fn from(error: ErrorCode) -> Self {
        match error {
            ErrorCode::NoMessage => Self::Missing,
            ErrorCode::Time => Self::Invalid,
            _ => Self::Incorrect,
        }
    }
}

impl ErrorCode {
    /// The code in the low four bits of `byte`.
    pub const fn from_half_byte(byte: u8) -> Self {
        match byte & 0xF {
            0 => Self::NoError,
            1 => Self::NoMessage,
            2 => Self::Parity,
            3 => Self::CodeSpace,
            4 => Self::NoSensorSignal,
            5 => Self::ErraticSignal,
            6 => Self::SensorError,
            7 => Self::Time,
            8 => Self::AboveRange,
            9 => Self::BelowRange,
            10 => Self::GradientTooHigh,
            11 => Self::GradientTooLow,
            12 => Self::Application0,
            13 => Self::Application1,
            14 => Self::Application2,
            _ => Self::Application3,
        }
    }

    /// The first byte of a message that holds this code.
    pub const fn in_band(self) -> u8 {
        0xF0 | self as u8
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoError => "no value",
            Self::NoMessage => "no message",
            Self::Parity => "parity error",
            Self::CodeSpace => "code space error",
            Self::NoSensorSignal => "no sensor signal",
            Self::ErraticSignal => "erratic sensor signal",
            Self::SensorError => "sensor error",
            Self::Time => "time error",
            Self::AboveRange => "value above its range",
            Self::BelowRange => "value below its range",
            Self::GradientTooHigh => "gradient too high",
            Self::GradientTooLow => "gradient too low",
            Self::Application0 => "application error 0",
            Self::Application1 => "application error 1",
            Self::Application2 => "application error 2",
            Self::Application3 => "application error 3",
        })
    }
}

impl core::error::Error for ErrorCode {}

/// How far a sensor trusts a value. Class 0 is the best, and each further class doubles the variance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Confidence(u8);

impl Confidence {
    /// Class 0.
    pub const HIGHEST: Self = Self(0);
    /// Class 15: no confidence.
    pub const NONE: Self = Self(15);

    /// That class; any above 15 is 15.
    pub const fn new(class: u8) -> Self {
        if class < 15 { Self(class) } else { Self::NONE }
    }

    /// The class, from 0 to 15.
    pub const fn class(self) -> u8 {
        self.0
    }
}

/// A value with its confidence marker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Rated<T> {
    /// The value.
    pub value: T,
    /// How far it can be trusted.
    pub confidence: Confidence,
}

impl<T> Rated<T> {
    /// `value`, trusted that far.
    pub const fn new(value: T, confidence: Confidence) -> Self {
        Self { value, confidence }
    }
}
