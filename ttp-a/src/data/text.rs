//! Text, in one message or a character a round (network paper 5.4).

use super::{ErrorCode, decode_restricted, fill};

/// Reads a text message: ASCII, up to the first zero.
///
/// # Errors
///
/// The message's error code, or a code space error if it is not ASCII.
pub fn decode_text(message: &[u8]) -> Result<&str, ErrorCode> {
    let text = decode_restricted(message)?
        .split(|byte| *byte == 0)
        .next()
        .unwrap_or_default();
    str::from_utf8(text)
        .ok()
        .filter(|text| text.is_ascii())
        .ok_or(ErrorCode::CodeSpace)
}

/// Fills `message` with text and zeros after it. Text that is too long, or is not ASCII without
/// zeros, is sent as a code space error.
pub fn encode_text(text: Result<&str, ErrorCode>, message: &mut [u8]) {
    match text {
        Ok(text) if text.len() <= message.len() && text.bytes().all(is_text) => {
            fill(message, text.bytes());
        }
        Ok(_) => fill(message, [ErrorCode::CodeSpace.in_band()]),
        Err(error) => fill(message, [error.in_band()]),
    }
}

fn is_text(byte: u8) -> bool {
    (1..0x80).contains(&byte)
}

/// Sends a text in a one-byte message, a character a round, with a zero before and after it.
#[derive(Clone, Debug)]
pub struct TextSender<'a> {
    rest: &'a [u8],
    begun: bool,
}

impl<'a> TextSender<'a> {
    /// A sender of `text`.
    pub const fn new(text: &'a str) -> Self {
        Self {
            rest: text.as_bytes(),
            begun: false,
        }
    }

    /// The message for the next round. Publish it when a round has ended. After the text it is zero.
    pub fn next_message(&mut self) -> [u8; 1] {
        let begun = core::mem::replace(&mut self.begun, true);
        match self.rest {
            [byte, rest @ ..] if begun => {
                self.rest = rest;
                [if is_text(*byte) {
                    *byte
                } else {
                    ErrorCode::CodeSpace.in_band()
                }]
            }
            _ => [0],
        }
    }

    /// Whether every character has been handed out.
    pub const fn is_done(&self) -> bool {
        self.rest.is_empty()
    }
}

/// Puts together the texts of a [`TextSender`], of up to `N` characters.
#[derive(Clone, Debug)]
pub struct TextReceiver<const N: usize = 64> {
    text: [u8; N],
    length: usize,
    /// Why the text under way cannot be whole.
    gap: Option<ErrorCode>,
    round_bit: Option<bool>,
}

impl<const N: usize> Default for TextReceiver<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> TextReceiver<N> {
    /// A receiver that may have missed the start of a text.
    pub const fn new() -> Self {
        Self {
            text: [0; N],
            length: 0,
            gap: Some(ErrorCode::NoMessage),
            round_bit: None,
        }
    }

    /// Takes one round's message, or why it failed. At the end of a text, returns the text, or why
    /// it is not whole.
    ///
    /// A node that misses a round's fireworks hears nothing of it. `round_bit`, from each round's
    /// fireworks, shows that hole too, unless an even number of rounds in a row is lost.
    pub fn push(
        &mut self,
        round_bit: bool,
        message: Result<u8, ErrorCode>,
    ) -> Option<Result<&str, ErrorCode>> {
        if self.round_bit.replace(round_bit) == Some(round_bit) {
            self.gap = Some(ErrorCode::NoMessage);
        }
        let byte = message.and_then(|byte| decode_text(&[byte]).map(|_| byte));
        match (byte, self.text.get_mut(self.length)) {
            (Ok(0), _) => {
                let (length, gap) = (core::mem::take(&mut self.length), self.gap.take());
                let text = self.text.get(..length).filter(|text| !text.is_empty())?;
                return Some(gap.map_or_else(|| decode_text(text), Err));
            }
            (Ok(byte), Some(place)) => (*place, self.length) = (byte, self.length + 1),
            (Ok(_), None) => self.gap = Some(ErrorCode::AboveRange),
            (Err(error), _) => self.gap = Some(error),
        }
        None
    }
}
