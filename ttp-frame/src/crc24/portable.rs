//! The CRC on any processor, from the `crc` crate with the table that the features select.

use crc::{Algorithm, Crc, Table};

use super::Polynomial;

const LANES: usize = if cfg!(feature = "crc-table-16") {
    16
} else if cfg!(feature = "crc-no-table") {
    0
} else {
    1
};

const fn algorithm(polynomial: Polynomial) -> Algorithm<u32> {
    let poly = polynomial.coefficients();
    Algorithm {
        width: 24,
        poly,
        init: 0,
        refin: false,
        refout: false,
        xorout: 0,
        check: 0,
        residue: 0,
    }
}

static NORMAL: Crc<u32, Table<LANES>> =
    Crc::<u32, Table<LANES>>::new(&algorithm(Polynomial::Normal));
static KOOPMAN: Crc<u32, Table<LANES>> =
    Crc::<u32, Table<LANES>>::new(&algorithm(Polynomial::Koopman));

#[inline(always)]
pub(super) fn update(polynomial: Polynomial, register: u32, bytes: &[u8]) -> u32 {
    let crc = match polynomial {
        Polynomial::Normal => &NORMAL,
        Polynomial::Koopman => &KOOPMAN,
    };
    run(crc, register, bytes)
}

#[cfg(all(feature = "crc-no-table", not(feature = "crc-table-16")))]
#[inline(always)]
fn run(crc: &Crc<u32, Table<LANES>>, register: u32, bytes: &[u8]) -> u32 {
    let mut digest = crc.digest_with_initial(register);
    digest.update(bytes);
    digest.finalize()
}

/// Loading a word at a time takes four instructions a byte on a Cortex-M3, where the `crc` crate's
/// own loop takes seven.
#[cfg(not(any(feature = "crc-no-table", feature = "crc-table-16")))]
#[inline(always)]
fn run(crc: &Crc<u32, Table<LANES>>, register: u32, bytes: &[u8]) -> u32 {
    let [table] = crc.table();
    let shift = |register: u32| register << 8 ^ table.get((register >> 24) as usize).unwrap_or(&0);
    let (mut register, mut rest) = (register << 8, bytes);
    while let Some((word, later)) = rest.split_first_chunk() {
        register = shift(shift(shift(shift(register ^ u32::from_be_bytes(*word)))));
        rest = later;
    }
    for byte in rest {
        register = shift(register ^ u32::from(*byte) << 24);
    }
    register >> 8
}

/// The `crc` crate takes what is left of 16 bytes one at a time, each waiting for the last. Frames
/// are short, so that is most of the work; its tables can do the rest in parallel too.
#[cfg(feature = "crc-table-16")]
#[inline(always)]
fn run(crc: &Crc<u32, Table<LANES>>, register: u32, bytes: &[u8]) -> u32 {
    #[inline(always)]
    fn block<const N: usize>(tables: &[[u32; 256]; 16], register: u32, bytes: &[u8; N]) -> u32 {
        let overlay = register
            .to_be_bytes()
            .into_iter()
            .chain(core::iter::repeat(0));
        let lookups = (tables.iter().take(N).rev().zip(bytes).zip(overlay))
            .map(|((table, byte), overlay)| table.get(usize::from(byte ^ overlay)).unwrap_or(&0));
        // Those that do not wait for the register come first.
        let (mut early, mut late) = (0, register.unbounded_shl(8 * N as u32));
        for (position, value) in lookups.enumerate() {
            *(if position < 4 { &mut late } else { &mut early }) ^= value;
        }
        early ^ late
    }

    let tables = crc.table();
    let (blocks, mut rest) = bytes.as_chunks::<16>();
    let mut register = blocks.iter().fold(register << 8, |register, bytes| {
        block(tables, register, bytes)
    });
    macro_rules! take {
        ($($bytes:literal),*) => {$(
            if let Some((bytes, later)) = rest.split_first_chunk::<$bytes>() {
                (register, rest) = (block(tables, register, bytes), later);
            }
        )*};
    }
    take!(12, 8, 4, 2);
    rest.iter()
        .fold(register, |register, byte| block(tables, register, &[*byte]))
        >> 8
}
