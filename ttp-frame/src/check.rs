//! Whether a frame's sender had the C-state that its receiver expects (AS6003 5.4.4).

use crate::crc24::Remainders;
use crate::{CState, Crc24, Flag};

/// A frame whose CRC has been run over its data, from [`Codec::check`](crate::Codec::check).
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Check<'a>(pub(crate) Evidence<'a>);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Evidence<'a> {
    Damaged,
    Explicit(&'a [u8; CState::BYTES]),
    Implicit {
        crc: &'a Crc24,
        register: u32,
        received: u32,
    },
}

impl Check<'_> {
    /// Whether the frame is intact and its sender had this C-state.
    #[inline]
    pub fn matches(&self, c_state: &CState) -> bool {
        self.compare(&c_state.to_bytes()).is_equal()
    }

    /// Compares the sender's C-state with `expected`, which is from [`CState::to_bytes`].
    #[inline(always)]
    pub fn compare(&self, expected: &[u8; CState::BYTES]) -> Comparison {
        Comparison(match self.0 {
            Evidence::Damaged => Difference::Other,
            Evidence::Explicit(sent) if sent.first_chunk::<4>() != expected.first_chunk() => {
                Difference::Other
            }
            Evidence::Explicit(sent) => {
                let flags =
                    |&[_, _, _, _, flags @ ..]: &[u8; CState::BYTES]| u64::from_le_bytes(flags);
                Difference::Flags(flags(sent) ^ flags(expected))
            }
            Evidence::Implicit {
                crc,
                register,
                received,
            } => Difference::Syndrome(crc.update(register, expected) ^ received, crc.remainders),
        })
    }

    /// Whether the CRCs are right. `None` for an N-frame, where that depends on the C-state.
    pub const fn is_intact(&self) -> Option<bool> {
        match self.0 {
            Evidence::Damaged => Some(false),
            Evidence::Explicit(_) => Some(true),
            Evidence::Implicit { .. } => None,
        }
    }
}

/// How a sender's C-state differs from the expected one. The CRC is linear, so one pass over an
/// N-frame answers for both scenarios of an acknowledgement (8.3).
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Comparison(Difference);

#[derive(Clone, Copy, Debug)]
enum Difference {
    /// The flags in which an explicit C-state differs, with the bytes of each word swapped (Fig. 7).
    Flags(u64),
    /// The CRC of the bits in which an implicit one differs.
    Syndrome(u32, &'static Remainders),
    Other,
}

impl Comparison {
    /// Whether the frame is intact and its sender had the expected C-state.
    #[inline(always)]
    pub fn is_equal(self) -> bool {
        matches!(self.0, Difference::Flags(0) | Difference::Syndrome(0, _))
    }

    /// The comparison with a C-state that has the opposite value in `flag`.
    #[inline(always)]
    pub fn flipped(self, flag: Flag) -> Self {
        Self(match self.0 {
            Difference::Flags(flags) => Difference::Flags(flags ^ 1 << ((flag.get() ^ 8) & 63)),
            Difference::Syndrome(syndrome, remainders) => {
                Difference::Syndrome(syndrome ^ remainders.flag(flag), remainders)
            }
            Difference::Other => Difference::Other,
        })
    }
}
