//! The two CRCs (clause 10), over implicit data and then the telegram.

use crc::{Algorithm, Crc};

use crate::{Route, SafetyLevel};

static SL2: Crc<u32> = Crc::<u32>::new(&Algorithm {
    width: 32,
    poly: 0x4A50_3DF1,
    init: 0,
    refin: false,
    refout: false,
    xorout: 0,
    check: 0,
    residue: 0,
});

static SL4: Crc<u64> = Crc::<u64>::new(&Algorithm {
    width: 48,
    poly: 0xD28D_B3FA_4AAD,
    init: 0,
    refin: false,
    refout: false,
    xorout: 0,
    check: 0,
    residue: 0,
});

/// The CRC of `bytes` within a telegram of `length` bytes. Over a whole intact telegram it is 0.
///
/// A point-to-point telegram has a `sequence`, whose upper bytes are implicit (5.1.3.4). A
/// multicast carries all of its own (6.2.1.5).
pub(crate) fn remainder(
    level: SafetyLevel,
    route: Route,
    sequence: Option<u32>,
    length: usize,
    bytes: &[u8],
) -> u64 {
    let [_, second, third, fourth] = sequence.unwrap_or(0).to_le_bytes();
    let all = [
        length as u8,
        route.receiver,
        route.sender,
        route.dsap,
        route.ssap,
        second,
        third,
        fourth,
    ];
    let [addressing @ .., _, _, _] = &all;
    let implicit: &[u8] = if sequence.is_some() { &all } else { addressing };
    match level {
        SafetyLevel::Sl0 => 0,
        SafetyLevel::Sl2 => {
            let mut digest = SL2.digest();
            digest.update(implicit);
            digest.update(bytes);
            digest.finalize().into()
        }
        SafetyLevel::Sl4 => {
            let mut digest = SL4.digest();
            digest.update(implicit);
            digest.update(bytes);
            digest.finalize()
        }
    }
}

/// The implicit sequence bytes with which `bytes` would be intact, if any are.
///
/// The CRC is linear. With zeros in their place, the remainder is those bytes shifted through the
/// telegram and the register, so shifting it back gives them. An error leaves higher bits set.
pub(crate) fn implicit_sequence(level: SafetyLevel, route: Route, bytes: &[u8]) -> Option<u32> {
    let width = 8 * level.crc_len();
    let generator = 1 << width
        | match level {
            SafetyLevel::Sl2 => SL2.algorithm.poly.into(),
            _ => SL4.algorithm.poly,
        };
    let mut rest = remainder(level, route, Some(0), bytes.len(), bytes);
    for _ in 0..8 * bytes.len() + width {
        rest = (rest ^ if rest & 1 == 0 { 0 } else { generator }) >> 1;
    }
    (rest < 1 << 24).then_some((rest as u32).swap_bytes())
}
