//! The global time, and its unit (AS6003 7.1.2).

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

/// The cluster's time in macroticks. It wraps at 65,536, so it has no order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct GlobalTime(u16);

impl GlobalTime {
    /// That many macroticks.
    #[inline]
    pub const fn new(macroticks: u16) -> Self {
        Self(macroticks)
    }

    /// The count of macroticks.
    #[inline]
    pub const fn get(self) -> u16 {
        self.0
    }

    /// The time `macroticks` later.
    #[inline]
    #[must_use]
    pub const fn wrapping_add(self, macroticks: Macroticks) -> Self {
        Self(self.0.wrapping_add(macroticks.0 as u16))
    }

    /// The macroticks since the time last read `earlier`.
    #[inline]
    pub const fn since(self, earlier: Self) -> Macroticks {
        Macroticks(self.0.wrapping_sub(earlier.0) as u32)
    }
}
