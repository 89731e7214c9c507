//! The layout of the four frame types (AS6003 5.3, Figs. 9 to 12).

use core::fmt;
use core::ops::Range;

use crate::{CState, Header, Mode};

/// The most application data in a frame (Table B1).
pub const MAX_DATA_BYTES: usize = 240;
/// The length of the longest frame.
pub const MAX_FRAME_BYTES: usize = FrameKind::X.frame_bytes(MAX_DATA_BYTES);

pub(crate) const CRC_BYTES: usize = 3;
const I_FRAME_BYTES: usize = 1 + CState::BYTES + CRC_BYTES;

/// A frame type. The standard has these four.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum FrameKind {
    /// Data, with the C-state implicit in the CRC (5.3.1).
    N,
    /// The C-state and no data (5.3.2).
    I,
    /// An I-frame with the cold start ID as its mode (5.3.3).
    ColdStart,
    /// The C-state and data (5.3.4).
    X,
}

impl FrameKind {
    /// Whether the frame carries the C-state.
    #[inline]
    pub const fn is_explicit(self) -> bool {
        !matches!(self, Self::N)
    }

    /// Whether the frame carries application data.
    #[inline]
    pub const fn has_data(self) -> bool {
        matches!(self, Self::N | Self::X)
    }

    /// Where `data_bytes` of data lie in the frame.
    #[inline]
    pub const fn data_range(self, data_bytes: usize) -> Range<usize> {
        match self {
            Self::N => 1..data_bytes.saturating_add(1),
            Self::I | Self::ColdStart => I_FRAME_BYTES..I_FRAME_BYTES,
            Self::X => I_FRAME_BYTES + 1..data_bytes.saturating_add(I_FRAME_BYTES + 1),
        }
    }

    /// The length of a frame with `data_bytes` of data. Four bits fewer go on the bus.
    #[inline]
    pub const fn frame_bytes(self, data_bytes: usize) -> usize {
        match self {
            Self::N => data_bytes.saturating_add(1 + CRC_BYTES),
            Self::I | Self::ColdStart => I_FRAME_BYTES,
            Self::X => data_bytes.saturating_add(I_FRAME_BYTES + 1 + CRC_BYTES),
        }
    }

    /// `n`, `i`, `cold-start` or `x`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::N => "n",
            Self::I => "i",
            Self::ColdStart => "cold-start",
            Self::X => "x",
        }
    }
}

/// Why bytes are no frame, or a frame cannot be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum FrameError {
    /// The high half of byte 0 is not zero.
    Header,
    /// No frame with that frame type bit has this many bytes.
    Length(usize),
    /// A frame of that type cannot carry this many bytes of data.
    DataLength(usize),
    /// The buffer is shorter than the frame, which has this many bytes.
    BufferTooSmall(usize),
    /// The C-state's mode does not fit the frame type.
    ColdStartId,
}

impl fmt::Display for FrameError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header => {
                f.write_str("the header is the low half of byte 0, and the high half must be zero")
            }
            Self::Length(bytes) => write!(
                f,
                "no such frame has {bytes} bytes: an N-frame (bit 0 clear) has 5 to 244, \
                 an I-frame 16 and an X-frame 21 to 260"
            ),
            Self::DataLength(bytes) => {
                write!(
                    f,
                    "{bytes} bytes of data: N- and X-frames carry 1 to 240, and the others none"
                )
            }
            Self::BufferTooSmall(bytes) => write!(f, "the buffer must have {bytes} bytes"),
            Self::ColdStartId => {
                f.write_str("a cold start frame has mode 0, and no other frame does")
            }
        }
    }
}

impl core::error::Error for FrameError {}

/// A view of bytes that have the shape of a frame. [`Codec::check`](crate::Codec::check) says
/// whether to believe them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Frame<'a> {
    header: Header,
    /// The C-state and its CRC, if the frame is explicit.
    pub(crate) explicit: Option<(&'a [u8; CState::BYTES], &'a [u8; CRC_BYTES])>,
    pub(crate) padding: u8,
    data: &'a [u8],
    /// The last CRC.
    pub(crate) crc: &'a [u8; CRC_BYTES],
}

impl<'a> Frame<'a> {
    /// Splits `bytes` by their frame type bit and length.
    ///
    /// # Errors
    ///
    /// If no frame has this header and length. No input causes a panic.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        let length = FrameError::Length(bytes.len());
        let (header, rest) = bytes.split_first().ok_or(length)?;
        let header = Header::from_byte(*header).ok_or(FrameError::Header)?;
        let (data, crc) = rest.split_last_chunk().ok_or(length)?;
        let mut frame = Self {
            header,
            explicit: None,
            padding: 0,
            data,
            crc,
        };
        if header.explicit {
            let (c_state, rest) = data.split_first_chunk().ok_or(length)?;
            if rest.is_empty() {
                return Ok(Self {
                    explicit: Some((c_state, crc)),
                    data: rest,
                    ..frame
                });
            }
            let (crc_1, rest) = rest.split_first_chunk().ok_or(length)?;
            let (padding, data) = rest.split_first().ok_or(length)?;
            frame = Self {
                explicit: Some((c_state, crc_1)),
                padding: *padding,
                data,
                ..frame
            };
        }
        if (1..=MAX_DATA_BYTES).contains(&frame.data.len()) {
            Ok(frame)
        } else {
            Err(length)
        }
    }

    /// Its header.
    #[inline]
    pub const fn header(&self) -> Header {
        self.header
    }

    /// Its type.
    #[inline]
    pub fn kind(&self) -> FrameKind {
        match self.c_state() {
            None => FrameKind::N,
            Some(_) if !self.data.is_empty() => FrameKind::X,
            Some(c_state) if c_state.mode == Mode::COLD_START => FrameKind::ColdStart,
            Some(_) => FrameKind::I,
        }
    }

    /// The C-state, unless it is an N-frame.
    #[inline]
    pub fn c_state(&self) -> Option<CState> {
        self.explicit.map(|(bytes, _)| CState::from_bytes(bytes))
    }

    /// The application data.
    #[inline]
    pub const fn data(&self) -> &'a [u8] {
        self.data
    }

    /// The CRC at its end, as received.
    #[inline]
    pub const fn crc(&self) -> u32 {
        crc_value(self.crc)
    }
}

#[inline]
pub(crate) const fn crc_value(&[high, middle, low]: &[u8; CRC_BYTES]) -> u32 {
    (high as u32) << 16 | (middle as u32) << 8 | low as u32
}
