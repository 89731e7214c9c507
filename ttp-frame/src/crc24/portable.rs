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

#[inline]
pub(super) fn update(polynomial: Polynomial, register: u32, bytes: &[u8]) -> u32 {
    // Two calls, so that each is compiled for a known algorithm.
    match polynomial {
        Polynomial::Normal => run(&NORMAL, register, bytes),
        Polynomial::Koopman => run(&KOOPMAN, register, bytes),
    }
}

#[cfg(not(feature = "crc-table-16"))]
#[inline(always)]
fn run(crc: &Crc<u32, Table<LANES>>, register: u32, bytes: &[u8]) -> u32 {
    let mut digest = crc.digest_with_initial(register);
    digest.update(bytes);
    digest.finalize()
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
