//! The CRC by carry-less multiplication, on x86-64.
//!
//! Sixteen bytes times x^128 are congruent to two short products, so the message folds into 16
//! bytes with the same CRC. The portable path does those.
#![allow(unsafe_code)]

use core::arch::x86_64::{
    __m128i, _mm_clmulepi64_si128, _mm_cvtsi128_si64, _mm_extract_epi64, _mm_set_epi64x,
    _mm_shuffle_epi8, _mm_xor_si128,
};

use super::{Polynomial, portable};

cpufeatures::new!(processor, "pclmulqdq", "ssse3", "sse4.1");

/// Below this the tables are as fast.
const MIN_BYTES: usize = 48;

/// `None` if the portable path should do it.
#[inline]
pub(super) fn update(polynomial: Polynomial, register: u32, bytes: &[u8]) -> Option<u32> {
    if bytes.len() < MIN_BYTES || !processor::get() {
        return None;
    }
    // SAFETY: the processor has just been found to have every feature that `fold` enables.
    unsafe { fold(polynomial, register, bytes) }
}

#[target_feature(enable = "pclmulqdq,ssse3,sse4.1")]
fn fold(polynomial: Polynomial, register: u32, bytes: &[u8]) -> Option<u32> {
    const fn powers(polynomial: Polynomial, bits: u32) -> (i64, i64) {
        (
            polynomial.shift(1, bits + 64) as i64,
            polynomial.shift(1, bits) as i64,
        )
    }
    let [one_block, two_blocks] = match polynomial {
        Polynomial::Normal => {
            const {
                [
                    powers(Polynomial::Normal, 128),
                    powers(Polynomial::Normal, 256),
                ]
            }
        }
        Polynomial::Koopman => {
            const {
                [
                    powers(Polynomial::Koopman, 128),
                    powers(Polynomial::Koopman, 256),
                ]
            }
        }
    };
    let vector = |block: u128| _mm_set_epi64x((block >> 64) as i64, block as i64);
    let load = |block: &[u8; 16]| {
        let reverse = vector(0x0001_0203_0405_0607_0809_0A0B_0C0D_0E0F);
        _mm_shuffle_epi8(vector(u128::from_le_bytes(*block)), reverse)
    };
    let advance = |sum: __m128i, (high, low): (i64, i64), next: __m128i| {
        let powers = _mm_set_epi64x(high, low);
        let products = _mm_xor_si128(_mm_clmulepi64_si128(sum, powers, 0x11), next);
        _mm_xor_si128(_mm_clmulepi64_si128(sum, powers, 0x00), products)
    };

    // Leading zeros change no CRC, so the short block is the first. The register goes over the
    // first three bytes, which can reach into the second block.
    let (head, blocks) = bytes.as_rchunks();
    let (head_bits, register) = (8 * head.len() as u32, u128::from(register) << 104);
    let head =
        (u128::from_be_bytes(*bytes.first_chunk()?) ^ register).unbounded_shr(128 - head_bits);
    let (second, blocks) = blocks.split_first()?;

    // Two sums, so that one multiplication need not wait for the other.
    let (pairs, single) = blocks.as_chunks();
    let mut even = vector(head);
    let mut odd = _mm_xor_si128(load(second), vector(register << head_bits));
    for [first, second] in pairs {
        (even, odd) = (
            advance(even, two_blocks, load(first)),
            advance(odd, two_blocks, load(second)),
        );
    }
    let sum = single
        .iter()
        .fold(advance(even, one_block, odd), |sum, block| {
            advance(sum, one_block, load(block))
        });

    let sum = u128::from(_mm_extract_epi64(sum, 1) as u64) << 64
        | u128::from(_mm_cvtsi128_si64(sum) as u64);
    Some(portable::update(polynomial, 0, &sum.to_be_bytes()))
}
