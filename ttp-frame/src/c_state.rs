//! The controller state (AS6003 5.2.2, Fig. 7).

use crate::{GlobalTime, Membership, Successor};

/// A cluster mode, 1 to 7, or the cold start ID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Mode(u8);

impl Mode {
    /// Marks a cold start frame, and appears nowhere else (5.3.3).
    pub const COLD_START: Self = Self(0);
    /// The mode in which a cluster starts.
    pub const STARTUP: Self = Self(1);

    /// The mode with the field's value 0 to 7.
    #[inline]
    pub const fn new(value: u8) -> Option<Self> {
        if value < 8 { Some(Self(value)) } else { None }
    }

    /// The field's value.
    #[inline]
    pub const fn get(self) -> u8 {
        self.0
    }
}

/// A slot's position in the cluster cycle, 0 to 2,047.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct RoundSlot(u16);

impl RoundSlot {
    /// The start of the cluster cycle.
    pub const FIRST: Self = Self(0);
    /// How many positions the field can hold.
    pub const COUNT: u16 = 2048;

    /// The round slot at `position`, if the field can hold that.
    #[inline]
    pub const fn new(position: u16) -> Option<Self> {
        if position < Self::COUNT {
            Some(Self(position))
        } else {
            None
        }
    }

    /// Its position.
    #[inline]
    pub const fn get(self) -> u16 {
        self.0
    }
}

/// What all synchronised controllers must agree on. The standard fixes its fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct CState {
    /// The slot's action time.
    pub time: GlobalTime,
    /// The deferred pending mode change.
    pub dmc: Option<Successor>,
    /// The cluster mode.
    pub mode: Mode,
    /// The round slot position.
    pub round_slot: RoundSlot,
    /// The membership vector.
    pub membership: Membership,
}

impl CState {
    /// The length of a C-state in a frame.
    pub const BYTES: usize = 12;

    /// The C-state in `bytes`. Every value is one.
    #[inline]
    pub const fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let [t1, t0, p1, p0, m1, m0, m3, m2, m5, m4, m7, m6] = *bytes;
        Self {
            time: GlobalTime::new(u16::from_be_bytes([t1, t0])),
            dmc: Successor::new(p1 >> 6),
            mode: Mode(p1 >> 3 & 7),
            round_slot: RoundSlot(u16::from_be_bytes([p1 & 7, p0])),
            membership: Membership::from_bits(u64::from_le_bytes([m0, m1, m2, m3, m4, m5, m6, m7])),
        }
    }

    /// Six words, each high byte first: time, cluster position, and flags 15..0 up to 63..48.
    #[inline]
    pub const fn to_bytes(&self) -> [u8; Self::BYTES] {
        let dmc = match self.dmc {
            Some(successor) => successor.number(),
            None => 0,
        };
        let position = (dmc as u32) << 14 | (self.mode.0 as u32) << 11 | self.round_slot.0 as u32;
        let flags = self.membership.bits();
        let [t1, t0, p1, p0] = ((self.time.get() as u32) << 16 | position).to_be_bytes();
        let [m1, m0, m3, m2] = (flags as u32).rotate_left(16).to_be_bytes();
        let [m5, m4, m7, m6] = ((flags >> 32) as u32).rotate_left(16).to_be_bytes();
        [t1, t0, p1, p0, m1, m0, m3, m2, m5, m4, m7, m6]
    }
}

#[cfg(feature = "arbitrary")]
impl<'a> arbitrary::Arbitrary<'a> for CState {
    fn arbitrary(input: &mut arbitrary::Unstructured<'a>) -> arbitrary::Result<Self> {
        Ok(Self::from_bytes(&input.arbitrary()?))
    }
}
