//! The two time formats (network paper 5.3).

use super::{Confidence, ErrorCode, Rated};

/// A moment in a round's local time, which starts at the parameter byte's receive interrupt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct TimeStamp {
    slot: u8,
    cell: u8,
    round_bit: bool,
}

impl TimeStamp {
    /// The formats reach this many slots. The codes above are the error codes.
    pub const HORIZON: u8 = 120;

    /// Bit cell `cell` of slot `slot`, in the round with that round bit.
    ///
    /// # Errors
    ///
    /// A time error from slot 120 or cell 16 on.
    pub const fn new(slot: u8, cell: u8, round_bit: bool) -> Result<Self, ErrorCode> {
        if slot < Self::HORIZON && cell < 16 {
            Ok(Self {
                slot,
                cell,
                round_bit,
            })
        } else {
            Err(ErrorCode::Time)
        }
    }

    /// Whole slots since the epoch.
    pub const fn slot(self) -> u8 {
        self.slot
    }

    /// Bit cells since the start of that slot.
    pub const fn cell(self) -> u8 {
        self.cell
    }

    /// The round bit of the round in which it was taken.
    pub const fn round_bit(self) -> bool {
        self.round_bit
    }

    /// A short time message: the slot in bits 7 to 1, and the round bit.
    pub const fn encode_short(time: Result<Self, ErrorCode>) -> [u8; 1] {
        match time {
            Ok(time) => [time.slot << 1 | time.round_bit as u8],
            Err(error) => [error.in_band()],
        }
    }

    /// Reads a short time message, as the start of its slot.
    ///
    /// # Errors
    ///
    /// Its error code.
    pub const fn decode_short([byte]: [u8; 1]) -> Result<Self, ErrorCode> {
        match byte {
            0xF0.. => Err(ErrorCode::from_half_byte(byte)),
            _ => Self::new(byte >> 1, 0, byte & 1 != 0),
        }
    }

    /// A standard time message: the short one, then the bit cell and a confidence marker.
    pub const fn encode_standard(time: Result<Rated<Self>, ErrorCode>) -> [u8; 2] {
        match time {
            Ok(Rated { value, confidence }) => {
                let [short] = Self::encode_short(Ok(value));
                [short, value.cell << 4 | confidence.class()]
            }
            Err(error) => [error.in_band(), Confidence::NONE.class()],
        }
    }

    /// Reads a standard time message.
    ///
    /// # Errors
    ///
    /// Its error code.
    pub const fn decode_standard([short, rest]: [u8; 2]) -> Result<Rated<Self>, ErrorCode> {
        match Self::decode_short([short]) {
            Ok(time) => Ok(Rated::new(
                Self {
                    cell: rest >> 4,
                    ..time
                },
                Confidence::new(rest & 0xF),
            )),
            Err(error) => Err(error),
        }
    }
}
