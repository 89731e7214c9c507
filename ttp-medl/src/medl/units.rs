//! The units of TTP/C's time (AS6003 7.1).

use ttp_core::Ticks;
use ttp_frame::Macroticks;

/// A short time in ticks of the node's own oscillator (7.1.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Microticks(u32);

impl Microticks {
    /// That many microticks.
    #[inline]
    pub const fn new(microticks: u32) -> Self {
        Self(microticks)
    }

    /// Their number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The same time, to add to an instant.
    #[inline]
    pub const fn ticks(self) -> Ticks {
        Ticks::new(self.0 as u64)
    }
}

/// Microticks per macrotick, with 16 binary places.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Ratio(u32);

impl Ratio {
    /// The ratio `bits` / 65,536.
    #[inline]
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// The ratio times 65,536.
    #[inline]
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// The whole microticks in `macroticks`.
    #[inline]
    pub const fn ticks(self, macroticks: Macroticks) -> Ticks {
        Ticks::new((self.0 as u64 * macroticks.get() as u64) >> 16)
    }
}

/// The length of a microtick.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Picoseconds(u32);

impl Picoseconds {
    /// That many picoseconds.
    #[inline]
    pub const fn new(picoseconds: u32) -> Self {
        Self(picoseconds)
    }

    /// Their number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }
}

/// A change of a clock's rate, in parts per million. A positive one makes it faster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Ppm(i16);

impl Ppm {
    /// That many parts per million.
    #[inline]
    pub const fn new(ppm: i16) -> Self {
        Self(ppm)
    }

    /// Their number.
    #[inline]
    pub const fn get(self) -> i16 {
        self.0
    }
}
