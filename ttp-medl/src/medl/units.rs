//! The units of TTP/C's time (AS6003 7.1).

use ttp_core::Ticks;

/// A length of time in granules of the global time (7.1.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Macroticks(u32);

impl Macroticks {
    /// That many macroticks.
    #[inline]
    pub const fn new(macroticks: u32) -> Self {
        Self(macroticks)
    }

    /// Their number.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }
}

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
        Ticks::new((self.0 as u64 * macroticks.0 as u64) >> 16)
    }
}
