//! The CRC against its rivals, frames, and the fault-tolerant average.

use std::hint::black_box;

use crc::{Algorithm, Crc, Table};
use ttp_c::frame::{CState, Codec, Crc24, Frame, FrameKind, MAX_FRAME_BYTES, ModeRequest, Seed};

use crate::Workload;

const POLYNOMIAL: u32 = 0x8B_4BC7;
const SEED: u32 = 0x3C_5FD7;
const CRC_24: Algorithm<u32> = Algorithm {
    width: 24,
    poly: POLYNOMIAL,
    init: SEED,
    refin: false,
    refout: false,
    xorout: 0,
    check: 0,
    residue: 0,
};
static TABLE_1: Crc<u32, Table<1>> = Crc::<u32, Table<1>>::new(&CRC_24);
static TABLE_16: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_24);

fn bytes(length: usize) -> &'static [u8] {
    Vec::from_iter((0..length).map(|n| (n * 151 + 7) as u8)).leak()
}

pub(crate) fn all() -> Vec<Workload> {
    let mut all = Vec::new();
    let fast = crc_fast::CrcParams::new(
        "CRC-24 shifted",
        32,
        u64::from(POLYNOMIAL) << 8,
        u64::from(SEED) << 8,
        false,
        0,
        0,
    );
    for length in [13, 29, 77, 253] {
        let (data, ours) = (bytes(length), Crc24::default());
        assert_eq!(
            [
                ours.update(SEED, data),
                (crc_fast::checksum_with_params(fast, data) >> 8) as u32
            ],
            [TABLE_1.checksum(data); 2]
        );
        all.extend([
            Workload::new(format!("crc/ours/{length}"), move || {
                ours.update(black_box(SEED), black_box(data))
            }),
            Workload::new(format!("crc/table-1/{length}"), move || {
                TABLE_1.checksum(black_box(data))
            }),
            Workload::new(format!("crc/table-16/{length}"), move || {
                TABLE_16.checksum(black_box(data))
            }),
            Workload::new(format!("crc/crc-fast/{length}"), move || {
                crc_fast::checksum_with_params(fast, black_box(data))
            }),
            Workload::new(format!("crc/crc32fast/{length}"), move || {
                crc32fast::hash(black_box(data))
            }),
        ]);
    }

    let (codec, c_state) = (
        Codec::new(Seed::new(SEED).unwrap()),
        CState::from_bytes(b"\x12\x34\x08\x05\x00\x3F\0\0\0\0\0\0"),
    );
    for (kind, length) in [(FrameKind::N, 16), (FrameKind::X, 16), (FrameKind::N, 240)] {
        let (data, mut buffer, name) = (bytes(length), [0; MAX_FRAME_BYTES], kind.name());
        let frame = codec
            .encode(kind, ModeRequest::NONE, &c_state, data, &mut buffer)
            .unwrap()
            .to_vec();
        let encode = move || {
            codec
                .encode(
                    kind,
                    ModeRequest::NONE,
                    black_box(&c_state),
                    black_box(data),
                    black_box(&mut buffer),
                )
                .is_ok()
        };
        let decode = move || {
            codec
                .check(&Frame::parse(black_box(&frame)).unwrap())
                .matches(black_box(&c_state))
        };
        all.extend([
            Workload::new(format!("frame/encode/{name}-{length}"), encode),
            Workload::new(format!("frame/decode/{name}-{length}"), decode),
        ]);
    }

    all.push(averages("fta/ours", ttp_c::fault_tolerant_average));
    all.push(averages("fta/sorting", |mut four| {
        four.sort_unstable();
        four[1].midpoint(four[2])
    }));
    all
}

/// Measurements in no order, as real ones are.
fn averages(name: &str, average: impl Fn([i32; 4]) -> i32 + 'static) -> Workload {
    let mut state = 1_u64;
    let mut next = move || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        i32::from((state >> 56) as i8)
    };
    let (inputs, mut index) = (
        Vec::from_iter((0..4096).map(|_| [next(), next(), next(), next()])),
        0,
    );
    Workload::new(name, move || {
        index = (index + 1) % 4096;
        average(inputs[index])
    })
}
