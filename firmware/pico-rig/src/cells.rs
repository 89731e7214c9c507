//! Holds the port's quick packing of cells against `ttp_frame::line`.

#[allow(dead_code, reason = "the rest is for the PIO")]
#[path = "../../pico/src/ttp_c/cells.rs"]
mod port;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use ttp_c::MAX_FRAME_BYTES;
use ttp_c::frame::line::{Code, LineCodec, Parity, StartOfFrame, StopBits};

use port::{Form, MAX_WORDS, Uart, Wire, WireError};

fn manchester(levels: u32, halves: u8) -> LineCodec {
    LineCodec::new(Code::Manchester, StartOfFrame::new(levels, halves).unwrap())
}

fn uart(codec: LineCodec, idle_bits: u8) -> Uart {
    match Wire::new(codec, 115_200, idle_bits, 0).unwrap().form {
        Form::Uart(uart) => uart,
        Form::Manchester(_) => panic!("it is no UART"),
    }
}

fn unpack(wire: &Uart, cells: &[bool]) -> Option<Vec<u8>> {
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
        LineCodec::uart(Parity::Even, StopBits::One),
        LineCodec::uart(Parity::Odd, StopBits::Two),
        LineCodec::uart(Parity::None, StopBits::One),
        LineCodec::uart(Parity::None, StopBits::Two),
    ] {
        let wire = uart(codec, 12);
        for length in 1..=MAX_FRAME_BYTES {
            let byte = |_| [0, 0xFF, random.random()][random.random_range(0..3)];
            let mut frame = Vec::from_iter((0..length).map(byte));
            frame[0] &= 0x0F;
            let mut expected = Vec::from_iter(codec.encode(&frame).step_by(2));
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
    let wire = uart(LineCodec::uart(Parity::None, StopBits::One), 10);
    let cells = |gap: usize| {
        let text = format!("0100000001{}0010000001", "1".repeat(gap));
        Vec::from_iter(text.chars().map(|cell| cell == '1'))
    };
    assert_eq!(unpack(&wire, &cells(8)), Some(vec![1, 2]));
    assert_eq!(unpack(&wire, &cells(9)), Some(vec![1]));
}

#[test]
fn a_decoded_frame_must_have_the_pattern_and_fill_its_activity() {
    for (levels, cells, decoded, words, padding) in [
        (0b0000_0101, 8, &[0x05][..], &[0x0500_0000][..], 0),
        (0b0, 1, &[0], &[0], 7),
        (0b0110_0001, 17, &[0, 0, 0x61], &[0x0030_8000], 7),
        (0x0505_0505, 32, &[5; 4], &[0x0505_0505, 0], 0),
    ] {
        let wire = Wire::new(manchester(levels, cells), 5_000_000, 2, 0).unwrap();
        let Form::Manchester(code) = wire.form else {
            panic!("it is a UART")
        };
        let mut sent = Vec::new();
        code.pattern(|word| sent.push(word));
        assert_eq!((&sent[..], code.padding()), (words, padding));
        // A header and a byte are 24 cells of 20 cycles.
        let (mut bytes, cycles) = (
            [decoded, &[0x02, 0xA1]].concat(),
            (u32::from(cells) + 24) * 20,
        );
        assert_eq!(code.frame(&bytes, cycles, 20), Some(&[0x02, 0xA1][..]));
        assert_eq!(code.frame(&bytes, cycles + 40, 20), None);
        assert_eq!(code.frame(decoded, 0, 20), None);
        bytes[decoded.len() - 1] ^= 1;
        assert_eq!(code.frame(&bytes, cycles, 20), None);
    }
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
        (uart, 5_000_000, 11, None),
        (usual, 5_000_000, 2, None),
        (usual, 6_250_000, 2, Some(WireError::BitRate)),
        (mfm, 1_000_000, 2, Some(WireError::Code)),
        (usual, 3_000_000, 2, Some(WireError::BitRate)),
        (uart, 4_500_000, 11, Some(WireError::BitRate)),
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
