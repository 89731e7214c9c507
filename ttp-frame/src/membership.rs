//! The membership vector (AS6003 8.2.1).

use core::fmt;

/// A node's position in the membership vector, 0 to 63.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Flag(u8);

impl Flag {
    /// The flag at `position`, if that is below 64.
    #[inline]
    pub const fn new(position: u8) -> Option<Self> {
        if position < 64 {
            Some(Self(position))
        } else {
            None
        }
    }

    /// Its position.
    #[inline]
    pub const fn get(self) -> u8 {
        self.0
    }

    #[inline]
    pub(crate) const fn bit(self) -> u64 {
        1 << (self.0 & 63)
    }
}

#[cfg(feature = "arbitrary")]
impl<'a> arbitrary::Arbitrary<'a> for Flag {
    fn arbitrary(input: &mut arbitrary::Unstructured<'a>) -> arbitrary::Result<Self> {
        input.int_in_range(0..=63).map(Self)
    }
}

/// A set of membership flags.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Membership(u64);

impl Membership {
    /// No node.
    pub const EMPTY: Self = Self(0);

    /// The set in which bit `n` is flag `n`.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// Flag `n` as bit `n`.
    #[inline]
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// Whether `flag` is set.
    #[inline]
    pub const fn contains(self, flag: Flag) -> bool {
        self.0 & flag.bit() != 0
    }

    /// The set with `flag` set.
    #[inline]
    #[must_use]
    pub const fn with(self, flag: Flag) -> Self {
        Self(self.0 | flag.bit())
    }

    /// The set with `flag` reset.
    #[inline]
    #[must_use]
    pub const fn without(self, flag: Flag) -> Self {
        Self(self.0 & !flag.bit())
    }

    /// How many flags are set.
    pub const fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether no flag is set.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The flags that are set, lowest first.
    pub fn iter(self) -> impl Iterator<Item = Flag> {
        (0..64).map(Flag).filter(move |flag| self.contains(*flag))
    }
}

impl FromIterator<Flag> for Membership {
    fn from_iter<I: IntoIterator<Item = Flag>>(flags: I) -> Self {
        flags.into_iter().fold(Self::EMPTY, Self::with)
    }
}

impl fmt::Debug for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(Flag::get)).finish()
    }
}
