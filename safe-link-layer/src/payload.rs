//! What the upper layer hands down to be sent.

use crate::CommandError;

/// The most bytes in a payload's trailer, and in the upper layer's configuration data.
pub const MAX_INLINE: usize = 16;

/// A few bytes, held by value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct Inline {
    bytes: [u8; MAX_INLINE],
    pub(crate) len: u8,
}

impl Inline {
    pub(crate) fn new(source: &[u8]) -> Option<Self> {
        (source.len() <= MAX_INLINE).then(|| Self::start_of(source))
    }

    /// Keeps the length of `source`, which is part of a telegram, and the bytes that fit.
    pub(crate) fn start_of(source: &[u8]) -> Self {
        let (mut bytes, len) = ([0; MAX_INLINE], source.len() as u8);
        for (to, from) in bytes.iter_mut().zip(source) {
            *to = *from;
        }
        Self { bytes, len }
    }

    pub(crate) fn as_slice(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or(&self.bytes)
    }
}

/// The upper layer's data: borrowed bytes, and after them a short trailer such as a time stamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Payload<'a> {
    pub(crate) data: &'a [u8],
    pub(crate) trailer: Inline,
}

impl<'a> Payload<'a> {
    /// Just `data`.
    pub fn new(data: &'a [u8]) -> Self {
        Self {
            data,
            trailer: Inline::default(),
        }
    }

    /// The same data, and after it a copy of `trailer`.
    ///
    /// # Errors
    ///
    /// The trailer is above [`MAX_INLINE`] bytes.
    pub fn with_trailer(self, trailer: &[u8]) -> Result<Self, CommandError> {
        let trailer = Inline::new(trailer).ok_or(CommandError::TooLong { max: MAX_INLINE })?;
        Ok(Self { trailer, ..self })
    }

    pub(crate) fn len(&self) -> usize {
        self.data.len() + self.trailer.as_slice().len()
    }
}
