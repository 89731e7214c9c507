//! What travels on the wire: a start bit, eight bits lowest first, a parity bit and a stop bit.

use crate::rodl::CLIENT_SERVER;
use crate::{Profile, RodlName};

/// Whether a character's byte and parity bit together have an even or an odd number of ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Parity {
    /// An even number.
    Even,
    /// An odd number.
    Odd,
}

impl Parity {
    /// The parity of every byte but the fireworks and the sync byte.
    #[inline]
    pub const fn of_data(profile: Profile) -> Self {
        match profile {
            Profile::Compact => Self::Even,
            _ => Self::Odd,
        }
    }

    /// The parity that marks a fireworks byte.
    #[inline]
    pub const fn of_fireworks(profile: Profile) -> Self {
        Self::of_data(profile).other()
    }

    #[inline]
    const fn other(self) -> Self {
        match self {
            Self::Even => Self::Odd,
            Self::Odd => Self::Even,
        }
    }
}

/// One UART character.
///
/// A hardware UART must pass on characters of both parities. If it is set to one and flags parity
/// errors, a flagged character has the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Character {
    byte: u8,
    framing: Framing,
}

/// A character's parity and its framing error, in one byte: a clean one takes one comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
enum Framing {
    Even,
    Odd,
    EvenWithError,
    OddWithError,
}

impl Framing {
    #[inline]
    const fn new(parity: Parity, error: bool) -> Self {
        match (parity, error) {
            (Parity::Even, false) => Self::Even,
            (Parity::Odd, false) => Self::Odd,
            (Parity::Even, true) => Self::EvenWithError,
            (Parity::Odd, true) => Self::OddWithError,
        }
    }
}

/// Whether `byte` has an odd number of ones. A Cortex-M0 has no instruction that counts them.
#[inline]
const fn odd_ones(byte: u8) -> bool {
    let four = byte ^ byte >> 4;
    let two = four ^ four >> 2;
    (two ^ two >> 1) & 1 != 0
}

impl Character {
    /// The sync byte, whose falling edges are eight bit cells apart (network paper 4.2).
    pub const SYNC: Self = Self::new(0x7E, Parity::Even);

    /// The line held low for all eleven cells. A master tests its echo with it, since whatever it
    /// collides with loses its stop bit.
    pub const BREAK: Self = Self::new(0, Parity::Even).with_framing_error(true);

    /// A well-framed character.
    #[inline]
    pub const fn new(byte: u8, parity: Parity) -> Self {
        Self {
            byte,
            framing: Framing::new(parity, false),
        }
    }

    /// A data byte or a parameter byte.
    #[inline]
    pub const fn data(profile: Profile, byte: u8) -> Self {
        Self::new(byte, Parity::of_data(profile))
    }

    /// A fireworks byte.
    #[inline]
    pub const fn fireworks(profile: Profile, byte: u8) -> Self {
        Self::new(byte, Parity::of_fireworks(profile))
    }

    /// A character from a UART that shows the parity bit itself, as a ninth data bit.
    #[inline]
    pub const fn from_bits(byte: u8, parity_bit: bool) -> Self {
        let odd = odd_ones(byte) != parity_bit;
        Self::new(byte, if odd { Parity::Odd } else { Parity::Even })
    }

    /// The same character, marked if its stop bit was low or the UART saw noise in it.
    #[inline]
    #[must_use]
    pub const fn with_framing_error(mut self, framing_error: bool) -> Self {
        self.framing = Framing::new(self.parity(), framing_error);
        self
    }

    /// The eight data bits.
    #[inline]
    pub const fn byte(self) -> u8 {
        self.byte
    }

    /// Its parity.
    #[inline]
    pub const fn parity(self) -> Parity {
        match self.framing {
            Framing::Even | Framing::EvenWithError => Parity::Even,
            Framing::Odd | Framing::OddWithError => Parity::Odd,
        }
    }

    /// The value of the parity bit.
    #[inline]
    pub const fn parity_bit(self) -> bool {
        odd_ones(self.byte) != matches!(self.parity(), Parity::Odd)
    }

    /// Whether its stop bit was low, or the UART saw noise in it.
    #[inline]
    pub const fn has_framing_error(self) -> bool {
        matches!(self.framing, Framing::EvenWithError | Framing::OddWithError)
    }

    /// Its eleven bit cells, the start bit lowest. A one is a high line.
    #[inline]
    pub const fn cells(self) -> u16 {
        (self.byte as u16) << 1
            | (self.parity_bit() as u16) << 9
            | (!self.has_framing_error() as u16) << 10
    }

    /// Whether it is well framed and has `parity`.
    #[inline]
    pub const fn is_clean(self, parity: Parity) -> bool {
        self.framing as u8 == Framing::new(parity, false) as u8
    }
}

/// What a fireworks byte announces: a RODL in bits 7 to 1, and the round bit in bit 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Fireworks(pub(crate) u8);

impl Fireworks {
    /// The fireworks of a periodic round.
    pub const fn periodic(rodl: RodlName, round_bit: bool) -> Self {
        Self(rodl.get() << 1 | round_bit as u8)
    }

    /// The fireworks of a client-server round. It repeats the bit of the last periodic round.
    pub const fn client_server(round_bit: bool) -> Self {
        Self(CLIENT_SERVER << 1 | round_bit as u8)
    }

    /// Reads a byte, unless it is reserved: 7Eh and 7Fh for the sync byte, and FEh and FFh because
    /// the end of a sync round reads as FEh to a UART that starts at the wrong edge.
    #[inline]
    pub const fn from_byte(byte: u8) -> Option<Self> {
        if byte & 0x7E == 0x7E {
            None
        } else {
            Some(Self(byte))
        }
    }

    /// The byte.
    #[inline]
    pub const fn byte(self) -> u8 {
        self.0
    }

    /// The RODL of a periodic round; `None` for a client-server round.
    #[inline]
    pub const fn rodl(self) -> Option<RodlName> {
        RodlName::new(self.0 >> 1)
    }

    /// The bit that tells one periodic round from the next (network paper 4.1).
    #[inline]
    pub const fn round_bit(self) -> bool {
        self.0 & 1 != 0
    }
}
