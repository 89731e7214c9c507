//! The CRC by carry-less multiplication, on x86-64.
//!
//! Sixteen bytes times x^128 are congruent to two short products, so the message folds into 16
//! bytes with the same CRC. The portable path does those and the bytes that are left.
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
    let load = |block: &[u8; 16]| {
        let block = u128::from_le_bytes(*block);
        let reverse = _mm_set_epi64x(0x0001_0203_0405_0607, 0x0809_0A0B_0C0D_0E0F);
        _mm_shuffle_epi8(_mm_set_epi64x((block >> 64) as i64, block as i64), reverse)
    };
    let advance = |sum: __m128i, (high, low): (i64, i64), next: __m128i| {
        let powers = _mm_set_epi64x(high, low);
        let products = _mm_xor_si128(_mm_clmulepi64_si128(sum, powers, 0x11), next);
        _mm_xor_si128(_mm_clmulepi64_si128(sum, powers, 0x00), products)
    };

    // Two sums, so that one multiplication need not wait for the other.
    let (blocks, rest) = bytes.as_chunks();
    let (pairs, single) = blocks.as_chunks();
    let ([first, second], pairs) = pairs.split_first()?;
    let mut even = _mm_xor_si128(load(first), _mm_set_epi64x(i64::from(register) << 40, 0));
    let mut odd = load(second);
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
    Some(portable::update(
        polynomial,
        portable::update(polynomial, 0, &sum.to_be_bytes()),
        rest,
    ))
}
