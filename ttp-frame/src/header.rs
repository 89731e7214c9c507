//! The frame header (AS6003 5.2.1, Fig. 6).

/// One of a cluster mode's three possible successors (Table B1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Successor {
    /// The first.
    First = 1,
    /// The second.
    Second = 2,
    /// The third.
    Third = 3,
}

impl Successor {
    /// All three, in order.
    pub const ALL: [Self; 3] = [Self::First, Self::Second, Self::Third];

    /// The successor with the number 1, 2 or 3.
    #[inline]
    pub const fn new(number: u8) -> Option<Self> {
        match number {
            1 => Some(Self::First),
            2 => Some(Self::Second),
            3 => Some(Self::Third),
            _ => None,
        }
    }

    /// 1, 2 or 3.
    #[inline]
    pub const fn number(self) -> u8 {
        self as u8
    }
}

/// The mode change request field (5.2.1.2, Table B1). The values 5 to 7 are mode violations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct ModeRequest(u8);

impl ModeRequest {
    /// No request. A pending change stays pending.
    pub const NONE: Self = Self(0);
    /// Clears the pending change.
    pub const CLEAR: Self = Self(4);

    /// The request with the field's value 0 to 7.
    pub const fn new(value: u8) -> Option<Self> {
        if value < 8 { Some(Self(value)) } else { None }
    }

    /// The field's value.
    #[inline]
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The successor that it asks for, if any.
    #[inline]
    pub const fn successor(self) -> Option<Successor> {
        Successor::new(self.0)
    }
}

impl From<Successor> for ModeRequest {
    fn from(successor: Successor) -> Self {
        Self(successor.number())
    }
}

#[cfg(feature = "arbitrary")]
impl<'a> arbitrary::Arbitrary<'a> for ModeRequest {
    fn arbitrary(input: &mut arbitrary::Unstructured<'a>) -> arbitrary::Result<Self> {
        input.int_in_range(0..=7).map(Self)
    }
}

/// The four bits that start every frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Header {
    /// The frame type bit: whether the frame carries the C-state (5.2.1.1).
    pub explicit: bool,
    /// What the sender's host asks for.
    pub mode_request: ModeRequest,
}

impl Header {
    /// The header in the low half of `byte`, or `None` if the high half is not zero.
    #[inline]
    pub const fn from_byte(byte: u8) -> Option<Self> {
        if byte > 0x0F {
            return None;
        }
        Some(Self {
            explicit: byte & 1 == 1,
            mode_request: ModeRequest(byte >> 1),
        })
    }

    /// The header in the low half of a byte.
    #[inline]
    pub const fn to_byte(self) -> u8 {
        self.mode_request.0 << 1 | self.explicit as u8
    }
}
