//! Holds the port's quick packing of cells against `ttp_frame::line`.

#[allow(dead_code, reason = "the rest is for the PIO")]
#[path = "../../pico/src/ttp_c/cells.rs"]
mod port;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use ttp_c::MAX_FRAME_BYTES;
use ttp_c::frame::line::{Code, LineCodec, Parity, StartOfFrame, StopBits};

use port::{MAX_WORDS, Wire, WireError};

fn manchester(levels: u32, halves: u8) -> LineCodec {
    LineCodec::new(Code::Manchester, StartOfFrame::new(levels, halves).unwrap())
}

fn unpack(wire: &Wire, cells: &[bool]) -> Option<Vec<u8>> {
    let word = |cells: &[bool]| {
        (0..32).fold(0, |word, n| {
            word << 1 | u32::from(*cells.get(n).unwrap_or(&true))
        })
    };
    (wire.unpack(cells.chunks(32).map(word), &mut [0; MAX_FRAME_BYTES])).map(<[u8]>::to_vec)
}

#[test]
fn every_length_packs_and_unpacks_as_the_line_code_says() {
    let mut random = Pcg32::seed_from_u64(1);
    for codec in [
        manchester(0b0000_0101, 8),
        manchester(0b0, 1),
        manchester(0b0_0110_0001, 17),
        manchester(0x0505_0505, 32),
        LineCodec::uart(Parity::Even, StopBits::One),
        LineCodec::uart(Parity::Odd, StopBits::Two),
        LineCodec::uart(Parity::None, StopBits::One),
        LineCodec::uart(Parity::None, StopBits::Two),
    ] {
        let wire = Wire::new(codec, 1_000_000, 12, 0).unwrap();
        let halves = if codec.character().is_some() { 2 } else { 1 };
        for length in 1..=MAX_FRAME_BYTES {
            let byte = |_| [0, 0xFF, random.random()][random.random_range(0..3)];
            let mut frame = Vec::from_iter((0..length).map(byte));
            frame[0] &= 0x0F;
            let mut expected = Vec::from_iter(codec.encode(&frame).step_by(halves));
            let mut words = Vec::new();
            let count = wire.pack(&frame, |word| words.push(word)) as usize;
            assert!(words.len() == count / 32 + 1 && words.len() <= MAX_WORDS);
            let cells = (0..count).map(|cell| words[cell / 32] << (cell % 32) >> 31 == 1);
            assert!(cells.eq(expected.iter().copied().chain([true])));

            // What follows the idle time is another activity's.
            let idle = [&expected[..], &[true; 12], &[false; 40]].concat();
            assert_eq!(unpack(&wire, &idle).as_ref(), Some(&frame));
            let flipped = random.random_range(0..expected.len());
            expected[flipped] ^= true;
            // A broken frame may end early, which its length and its CRC then show.
            let has_check = !matches!(codec.character(), Some((Parity::None, _)));
            let read = unpack(&wire, &expected).filter(|read| read.len() == length);
            assert!(read.is_none() || !has_check && read != Some(frame));
        }
    }
}

#[test]
fn a_uart_may_pause_between_characters_for_less_than_the_idle_time() {
    let wire = Wire::new(LineCodec::uart(Parity::None, StopBits::One), 115_200, 10, 0).unwrap();
    let cells = |gap: usize| {
        let text = format!("0100000001{}0010000001", "1".repeat(gap));
        Vec::from_iter(text.chars().map(|cell| cell == '1'))
    };
    assert_eq!(unpack(&wire, &cells(8)), Some(vec![1, 2]));
    assert_eq!(unpack(&wire, &cells(9)), Some(vec![1]));
}

#[test]
fn what_the_pio_cannot_do_is_refused() {
    let (usual, uart) = (
        manchester(0b101, 8),
        LineCodec::uart(Parity::Even, StopBits::One),
    );
    let mfm = LineCodec::new(Code::Mfm, StartOfFrame::DEFAULT);
    for (codec, rate, idle, error) in [
        (uart, 921_600, 11, None),
        (uart, 4_000_000, 11, None),
        (usual, 2_000_000, 2, None),
        (mfm, 1_000_000, 2, Some(WireError::Code)),
        (usual, 2_500_000, 2, Some(WireError::BitRate)),
        (uart, 3_500_000, 11, Some(WireError::BitRate)),
        (uart, 1_000_000, 10, Some(WireError::IdleBits(11))),
        (usual, 1_000_000, 0, Some(WireError::IdleBits(2))),
        (
            manchester(0b1001, 4),
            1_000_000,
            2,
            Some(WireError::StartOfFrame),
        ),
        (
            manchester(0b01110, 5),
            1_000_000,
            2,
            Some(WireError::StartOfFrame),
        ),
        (
            manchester(0b011, 3),
            1_000_000,
            2,
            Some(WireError::StartOfFrame),
        ),
    ] {
        assert_eq!(Wire::new(codec, rate, idle, 0).err(), error);
    }
}
