//! The two channels of a bus (AS6003 3.1).

/// One of the bus's two channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Channel {
    /// Channel 0.
    Zero,
    /// Channel 1.
    One,
}

impl Channel {
    /// Both, channel 0 first.
    pub const BOTH: [Self; 2] = [Self::Zero, Self::One];

    /// The channel with that number.
    pub const fn new(number: usize) -> Option<Self> {
        match number {
            0 => Some(Self::Zero),
            1 => Some(Self::One),
            _ => None,
        }
    }

    /// 0 or 1.
    #[inline]
    pub const fn number(self) -> usize {
        self as usize
    }

    /// The other channel.
    #[inline]
    #[must_use]
    pub const fn other(self) -> Self {
        match self {
            Self::Zero => Self::One,
            Self::One => Self::Zero,
        }
    }

    /// This channel's item of a pair.
    #[inline]
    #[expect(clippy::indexing_slicing, reason = "the number is 0 or 1")]
    pub const fn of<T>(self, pair: &[T; 2]) -> &T {
        &pair[self.number()]
    }

    /// This channel's item of a pair, to change.
    #[inline]
    #[expect(clippy::indexing_slicing, reason = "the number is 0 or 1")]
    pub const fn of_mut<T>(self, pair: &mut [T; 2]) -> &mut T {
        &mut pair[self.number()]
    }
}
