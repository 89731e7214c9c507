//! The standard data types (network paper 5).
//!
//! A message holds a value or an [`ErrorCode`], so every `encode` takes a `Result` and every
//! `decode` gives one. A free message has no rules, and so nothing here.
//!
//! ```
//! use ttp_a::data::{Analog, Confidence, ErrorCode, Range, Rated};
//!
//! // Tenths of a degree.
//! let coolant = Range::new(-400, 1500).unwrap();
//! let reading = coolant.analog(875).map(|value| Rated::new(value, Confidence::new(2)));
//! let bytes = Analog::encode_standard(reading);
//! assert_eq!(coolant.value(Analog::decode_standard(bytes)?.value), 875);
//!
//! let too_hot = Analog::encode_short(coolant.analog(1600));
//! assert_eq!(Analog::decode_short(too_hot), Err(ErrorCode::AboveRange));
//! # Ok::<(), ErrorCode>(())
//! ```

mod analog;
mod code;
mod text;
mod time;

pub use crate::rodl::DataType;
pub use analog::{Analog, Range};
pub use code::{Confidence, ErrorCode, Rated};
pub use text::{TextReceiver, TextSender, decode_text, encode_text};
pub use time::TimeStamp;

/// Reads a restricted message: a first byte from F0h up is an error code.
///
/// # Errors
///
/// The message's error code, or `NoMessage` if it is empty.
pub const fn decode_restricted(message: &[u8]) -> Result<&[u8], ErrorCode> {
    match message {
        [] => Err(ErrorCode::NoMessage),
        [code @ 0xF0..=0xFF, ..] => Err(ErrorCode::from_half_byte(*code)),
        _ => Ok(message),
    }
}

/// Fills `message` as a restricted one. Data that is of another length, or starts like an error
/// code, is sent as a code space error.
pub fn encode_restricted(data: Result<&[u8], ErrorCode>, message: &mut [u8]) {
    let fits = |data: &[u8]| data.len() == message.len() && decode_restricted(data).is_ok();
    match data.and_then(|data| {
        if fits(data) {
            Ok(data)
        } else {
            Err(ErrorCode::CodeSpace)
        }
    }) {
        Ok(data) => fill(message, data.iter().copied()),
        Err(error) => fill(message, [error.in_band()]),
    }
}

/// Reads an unrestricted message: a confidence marker and an error code, then the data.
///
/// # Errors
///
/// The message's error code, or a code space error if it comes with any confidence.
pub const fn decode_unrestricted(message: &[u8]) -> Result<Rated<&[u8]>, ErrorCode> {
    match message {
        [] => Err(ErrorCode::NoMessage),
        [code @ 0xF1..=0xFF, ..] => Err(ErrorCode::from_half_byte(*code)),
        [head, data @ ..] if *head & 0xF == 0 => Ok(Rated::new(data, Confidence::new(*head >> 4))),
        _ => Err(ErrorCode::CodeSpace),
    }
}

/// Fills `message` as an unrestricted one. Data that is not one byte shorter than the message is
/// sent as a code space error.
pub fn encode_unrestricted(data: Result<Rated<&[u8]>, ErrorCode>, message: &mut [u8]) {
    match data {
        Ok(data) if data.value.len() + 1 == message.len() => {
            let head = data.confidence.class() << 4;
            fill(
                message,
                [head].into_iter().chain(data.value.iter().copied()),
            );
        }
        // F0h would read as data of no confidence.
        Ok(_) | Err(ErrorCode::NoError) => fill(message, [ErrorCode::CodeSpace.in_band()]),
        Err(error) => fill(message, [error.in_band()]),
    }
}

/// Reads a digital message: six switches in each byte, the first in bit 0 (network paper 5.4).
///
/// # Errors
///
/// The message's error code, or a code space error if bit 6 or 7 of any byte is set.
pub fn decode_digital(message: &[u8]) -> Result<impl Iterator<Item = bool> + Clone, ErrorCode> {
    if decode_restricted(message)?.iter().any(|byte| *byte >= 0x40) {
        return Err(ErrorCode::CodeSpace);
    }
    Ok(message
        .iter()
        .flat_map(|byte| (0..6).map(move |bit| byte >> bit & 1 != 0)))
}

/// Fills `message` as a digital one. More switches than it holds are sent as a code space error.
pub fn encode_digital(switches: Result<&[bool], ErrorCode>, message: &mut [u8]) {
    let byte = |six: &[bool]| {
        six.iter()
            .rev()
            .fold(0, |byte, on| byte << 1 | u8::from(*on))
    };
    match switches {
        Ok(switches) if switches.len().div_ceil(6) <= message.len() => {
            fill(message, switches.chunks(6).map(byte));
        }
        Ok(_) => fill(message, [ErrorCode::CodeSpace.in_band()]),
        Err(error) => fill(message, [error.in_band()]),
    }
}

/// Checks `message` against `data_type`.
///
/// # Errors
///
/// The error code that it holds, or a code space error if the type has no such value.
pub fn check(data_type: DataType, message: &[u8]) -> Result<(), ErrorCode> {
    match (data_type, message) {
        (DataType::Free, _) => Ok(()),
        (DataType::Restricted, _) => decode_restricted(message).map(drop),
        (DataType::Unrestricted, _) => decode_unrestricted(message).map(drop),
        (DataType::Digital, _) => decode_digital(message).map(drop),
        (DataType::Text, _) => decode_text(message).map(drop),
        (DataType::ShortTime, &[byte]) => TimeStamp::decode_short([byte]).map(drop),
        (DataType::StandardTime, &[a, b]) => TimeStamp::decode_standard([a, b]).map(drop),
        _ => Analog::decode(data_type, message).map(drop),
    }
}

/// Writes `bytes` to the start of `message`, and zeros after them.
fn fill(message: &mut [u8], bytes: impl IntoIterator<Item = u8>) {
    let mut bytes = bytes.into_iter();
    message
        .iter_mut()
        .for_each(|byte| *byte = bytes.next().unwrap_or(0));
}
