//! What single parts of a frame add to its CRC. The CRC is linear, so these are constants.

use super::Polynomial;
use crate::Flag;

#[derive(Debug)]
pub(crate) struct Remainders {
    pub(super) polynomial: Polynomial,
    nibbles: [u32; 16],
    flags: [u32; 64],
}

static NORMAL: Remainders = Remainders::new(Polynomial::Normal);
static KOOPMAN: Remainders = Remainders::new(Polynomial::Koopman);

impl Remainders {
    #[expect(clippy::indexing_slicing, reason = "only the compiler runs it")]
    const fn new(polynomial: Polynomial) -> Self {
        let (mut nibbles, mut flags, mut n) = ([0; 16], [0; 64], 0);
        while n < 64 {
            nibbles[n % 16] = polynomial.shift(n as u32 % 16, 24);
            // The flags' four words end the C-state, the lowest word first (Fig. 7).
            let later_bits = 16 * (3 - n / 16) + n % 16;
            flags[n] = polynomial.shift(1, 24 + later_bits as u32);
            n += 1;
        }
        Self {
            polynomial,
            nibbles,
            flags,
        }
    }

    #[inline]
    pub(super) const fn of(polynomial: Polynomial) -> &'static Self {
        match polynomial {
            Polynomial::Normal => &NORMAL,
            Polynomial::Koopman => &KOOPMAN,
        }
    }

    /// What four bits add as they leave the register.
    #[inline]
    pub(super) fn nibble(&self, nibble: u32) -> u32 {
        *self.nibbles.get(nibble as usize).unwrap_or(&0)
    }

    /// How an N-frame's CRC changes when `flag` changes in its sender's C-state.
    #[inline]
    pub(crate) fn flag(&self, flag: Flag) -> u32 {
        *self.flags.get(usize::from(flag.get() & 63)).unwrap_or(&0)
    }
}
