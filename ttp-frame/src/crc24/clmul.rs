//! The CRC by carry-less multiplication, on x86-64.
//!
//! Eight bytes add to the CRC their product with a power of x that depends only on their place. So
//! no product waits for another, and one Barrett reduction of their sum ends the work.
#![allow(unsafe_code)]

use core::arch::x86_64::{
    __m128i, _mm_clmulepi64_si128, _mm_cvtsi32_si128, _mm_cvtsi128_si64, _mm_set_epi64x,
    _mm_shuffle_epi8, _mm_xor_si128,
};

use super::Polynomial;

cpufeatures::new!(processor, "pclmulqdq", "ssse3");

/// The most blocks of 16 bytes, with a short one. That is enough for any frame.
const BLOCKS: usize = 17;

/// Remainders are kept in the high 24 of 64 bits. A product's high half is then what is left to divide.
struct Constants {
    /// What a block's halves are multiplied by, from the last block back.
    powers: [u128; BLOCKS],
    /// The polynomial in the high half, and x^88 over it in the low. Neither has its highest term.
    barrett: u128,
}

static NORMAL: Constants = Constants::new(Polynomial::Normal);
static KOOPMAN: Constants = Constants::new(Polynomial::Koopman);

impl Constants {
    #[expect(clippy::indexing_slicing, reason = "only the compiler runs it")]
    const fn new(polynomial: Polynomial) -> Self {
        let (mut powers, mut quotient, mut n) = ([0; BLOCKS], 0, 0);
        while n < BLOCKS {
            let low = polynomial.shift(1, 24 + 128 * n as u32);
            powers[n] = (polynomial.shift(low, 64) as u128) << 104 | (low as u128) << 40;
            n += 1;
        }
        // Long division takes the polynomial away whenever a one leaves the remainder.
        let mut power = 24;
        while power < 88 {
            quotient = quotient << 1 | (polynomial.shift(1, power) >> 23) as u128;
            power += 1;
        }
        let barrett = (polynomial.coefficients() as u128) << 104 | quotient;
        Self { powers, barrett }
    }
}

/// Any 16 of these are a shuffle that turns the bytes round and shifts them. FFh makes a zero.
static SHUFFLES: [u8; 48] = *b"\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\
                               \x0F\x0E\x0D\x0C\x0B\x0A\x09\x08\x07\x06\x05\x04\x03\x02\x01\x00\
                               \xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF";

/// `None` if the portable path should do it.
#[inline(always)]
pub(super) fn update(polynomial: Polynomial, register: u32, bytes: &[u8]) -> Option<u32> {
    if bytes.len() < 16 || !processor::get() {
        return None;
    }
    let constants = match polynomial {
        Polynomial::Normal => &NORMAL,
        Polynomial::Koopman => &KOOPMAN,
    };
    // SAFETY: the processor has just been found to have every feature that `divide` enables.
    unsafe { divide(constants, register, bytes) }
}

#[target_feature(enable = "pclmulqdq,ssse3")]
fn divide(constants: &Constants, register: u32, bytes: &[u8]) -> Option<u32> {
    let vector = |bits: u128| _mm_set_epi64x((bits >> 64) as i64, bits as i64);
    let load = |block: &[u8; 16]| vector(u128::from_le_bytes(*block));
    let turn = |block, from: usize| {
        Some(_mm_shuffle_epi8(
            block,
            load(SHUFFLES.get(from..)?.first_chunk()?),
        ))
    };
    let times = |block: __m128i, power: &u128| {
        let power = vector(*power);
        _mm_xor_si128(
            _mm_clmulepi64_si128(block, power, 0x00),
            _mm_clmulepi64_si128(block, power, 0x11),
        )
    };

    // Leading zeros change no CRC, so the short block is the first. The register goes over the
    // first three bytes, which can reach into the second block.
    let (head, blocks) = bytes.as_rchunks();
    let (second, blocks) = blocks.split_first()?;
    let [powers @ .., for_second, for_head] = constants.powers.get(..blocks.len() + 2)? else {
        return None;
    };
    let register = _mm_cvtsi32_si128((register << 8).swap_bytes() as i32);
    let first = turn(
        _mm_xor_si128(load(bytes.first_chunk()?), register),
        32 - head.len(),
    )?;
    let second = _mm_xor_si128(turn(load(second), 16)?, turn(register, 16 - head.len())?);
    let mut sum = _mm_xor_si128(times(first, for_head), times(second, for_second));
    for (block, power) in blocks.iter().zip(powers.iter().rev()) {
        sum = _mm_xor_si128(sum, times(turn(load(block), 16)?, power));
    }

    let barrett = vector(constants.barrett);
    let quotient = _mm_xor_si128(_mm_clmulepi64_si128(sum, barrett, 0x01), sum);
    let remainder = _mm_xor_si128(_mm_clmulepi64_si128(quotient, barrett, 0x11), sum);
    Some((_mm_cvtsi128_si64(remainder) as u64 >> 40) as u32)
}
