//! The frame CRC (AS6003 5.2.3, Table B1): 24 bits, not reflected, no final XOR.

#[cfg(all(feature = "crc-clmul", target_arch = "x86_64"))]
mod clmul;
mod portable;
mod remainders;

pub(crate) use remainders::Remainders;

const MASK: u32 = 0xFF_FFFF;

/// How to read Table B1's generator polynomial, 0x8B4BC7. The table does not say, and both ways
/// give the promised Hamming distance of 4.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Polynomial {
    /// The x^24 term is implied.
    #[default]
    Normal,
    /// The x^0 term is implied.
    Koopman,
}

impl Polynomial {
    /// The coefficients of x^23 to x^0, as a CRC peripheral takes them.
    pub const fn coefficients(self) -> u32 {
        match self {
            Self::Normal => 0x8B_4BC7,
            Self::Koopman => 0x16_978F,
        }
    }

    /// `value` times x^`power`, modulo the polynomial.
    const fn shift(self, mut value: u32, mut power: u32) -> u32 {
        while power > 0 {
            value = (value << 1 & MASK)
                ^ if value >> 23 == 1 {
                    self.coefficients()
                } else {
                    0
                };
            power -= 1;
        }
        value
    }
}

/// The start value of a channel's CRC register. It differs between channels and between designs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Seed(u32);

impl Seed {
    /// The largest seed.
    pub const MAX: Self = Self(MASK);

    /// The seed `value`, if that has no more than 24 bits.
    #[inline]
    pub const fn new(value: u32) -> Option<Self> {
        if value <= MASK {
            Some(Self(value))
        } else {
            None
        }
    }

    /// Its 24 bits.
    #[inline]
    pub const fn get(self) -> u32 {
        self.0
    }
}

#[cfg(feature = "arbitrary")]
impl<'a> arbitrary::Arbitrary<'a> for Seed {
    fn arbitrary(input: &mut arbitrary::Unstructured<'a>) -> arbitrary::Result<Self> {
        input.int_in_range(0..=MASK).map(Self)
    }
}

/// Feeds bytes to a 24-bit CRC register and returns its new value. Firmware can supply one that
/// uses a CRC peripheral; a 32-bit unit does it with polynomial and register shifted left by 8.
pub type CrcEngine = fn(register: u32, bytes: &[u8]) -> u32;

/// A polynomial and the means to compute its CRC.
#[derive(Clone, Copy)]
pub struct Crc24 {
    engine: CrcEngine,
    pub(crate) remainders: &'static Remainders,
}

impl Crc24 {
    /// Computed in software, as the crate's features select. If `polynomial` is a constant, the
    /// other's tables are not linked.
    #[inline(always)]
    pub const fn new(polynomial: Polynomial) -> Self {
        fn normal(register: u32, bytes: &[u8]) -> u32 {
            software(Polynomial::Normal, register, bytes)
        }
        fn koopman(register: u32, bytes: &[u8]) -> u32 {
            software(Polynomial::Koopman, register, bytes)
        }
        let engine = match polynomial {
            Polynomial::Normal => normal,
            Polynomial::Koopman => koopman,
        };
        Self::with_engine(polynomial, engine)
    }

    /// Computed by `engine`, which divides by `polynomial`. The software's tables are not linked.
    #[inline(always)]
    pub const fn with_engine(polynomial: Polynomial, engine: CrcEngine) -> Self {
        Self {
            engine,
            remainders: Remainders::of(polynomial),
        }
    }

    /// Its polynomial.
    pub const fn polynomial(&self) -> Polynomial {
        self.remainders.polynomial
    }

    /// The 24-bit `register` after `bytes`.
    #[inline]
    pub fn update(&self, register: u32, bytes: &[u8]) -> u32 {
        (self.engine)(register, bytes)
    }

    /// The `register` after the low four bits of `nibble`.
    #[inline]
    pub(crate) fn update_nibble(&self, register: u32, nibble: u8) -> u32 {
        let index = (register >> 20 ^ u32::from(nibble)) & 0xF;
        (register << 4 & MASK) ^ self.remainders.nibble(index)
    }
}

impl core::fmt::Debug for Crc24 {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Crc24").field(&self.polynomial()).finish()
    }
}

impl Default for Crc24 {
    #[inline]
    fn default() -> Self {
        Self::new(Polynomial::default())
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Crc24 {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.polynomial().format(f);
    }
}

#[inline(always)]
fn software(polynomial: Polynomial, register: u32, bytes: &[u8]) -> u32 {
    #[cfg(all(feature = "crc-clmul", target_arch = "x86_64"))]
    if let Some(register) = clmul::update(polynomial, register, bytes) {
        return register;
    }
    portable::update(polynomial, register, bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Long division, one bit at a time.
    fn divide(polynomial: u32, mut register: u32, bits: impl Iterator<Item = u32>) -> u32 {
        for bit in bits {
            register <<= 1;
            if (register >> 24) ^ bit == 1 {
                register ^= polynomial;
            }
            register &= 0xFF_FFFF;
        }
        register
    }

    #[test]
    fn every_path_equals_long_division_at_every_length() {
        let bytes: [u8; 300] = core::array::from_fn(|i| (i * i * 31 + i * 7 + 5) as u8);
        for (polynomial, value) in [
            (Polynomial::Normal, 0x8B4BC7),
            (Polynomial::Koopman, 0x8B4BC7 << 1 | 1),
        ] {
            for length in 0..=290 {
                let (bytes, seed) = (
                    &bytes[length % 9..][..length],
                    0xABCDEF ^ (length as u32 * 4099),
                );
                let bits = bytes
                    .iter()
                    .flat_map(|byte| (0..8).rev().map(move |n| u32::from(byte >> n & 1)));
                let expected = divide(value, seed, bits);
                assert_eq!(
                    portable::update(polynomial, seed, bytes),
                    expected,
                    "{length} bytes"
                );
                assert_eq!(
                    software(polynomial, seed, bytes),
                    expected,
                    "{length} bytes"
                );
                let nibble = length as u8 & 15;
                let expected = divide(
                    value,
                    seed,
                    (0..4).rev().map(|n| u32::from(nibble >> n & 1)),
                );
                assert_eq!(Crc24::new(polynomial).update_nibble(seed, nibble), expected);
            }
        }
    }

    #[test]
    fn both_polynomials_have_distance_four_over_2024_bits() {
        for polynomial in [Polynomial::Normal, Polynomial::Koopman] {
            // The syndrome of each single bit error, the CRC's own 24 bits included.
            let mut syndromes = [1_u32; 2048];
            for bit in 1..2048 {
                syndromes[bit] = polynomial.shift(syndromes[bit - 1], 1);
            }
            syndromes.sort_unstable();
            assert!(
                syndromes
                    .windows(2)
                    .all(|pair| 0 < pair[0] && pair[0] < pair[1])
            );
            // Any three-bit error can be shifted so that its last bit is bit 0.
            assert!(
                syndromes
                    .iter()
                    .all(|syndrome| syndromes.binary_search(&(syndrome ^ 1)).is_err())
            );
        }
    }
}
