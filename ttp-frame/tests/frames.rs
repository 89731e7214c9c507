//! Frames and line codes. `vectors.json` comes from a separate bit-by-bit encoder, not from hardware.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;
use ttp_frame::line::{Code, LineCodec, LineError, Parity, StartOfFrame, StopBits};
use ttp_frame::*;

struct Vector {
    codec: Codec,
    kind: FrameKind,
    request: ModeRequest,
    c_state: CState,
    c_state_bytes: Vec<u8>,
    data: Vec<u8>,
    frame: Vec<u8>,
}

fn vectors() -> Vec<Vector> {
    let number = |value: &Value| value.as_u64().unwrap();
    let bytes = |value: &Value| hex::decode(value.as_str().unwrap()).unwrap();
    let kinds = [
        FrameKind::N,
        FrameKind::I,
        FrameKind::X,
        FrameKind::ColdStart,
    ];
    let vectors: Vec<Value> = serde_json::from_str(include_str!("vectors.json")).unwrap();
    assert_eq!(vectors.len(), 14);
    let vector = |v: &Value| Vector {
        codec: Codec::new(Seed::new(number(&v["seed"]) as u32).unwrap()),
        kind: kinds
            .into_iter()
            .find(|kind| v["kind"] == kind.name())
            .unwrap(),
        request: ModeRequest::new(number(&v["mode_request"]) as u8).unwrap(),
        c_state: CState {
            time: GlobalTime::new(number(&v["c_state"]["time"]) as u16),
            dmc: Successor::new(number(&v["c_state"]["dmc"]) as u8),
            mode: Mode::new(number(&v["c_state"]["mode"]) as u8).unwrap(),
            round_slot: RoundSlot::new(number(&v["c_state"]["round_slot"]) as u16).unwrap(),
            membership: (v["c_state"]["membership"].as_array().unwrap().iter())
                .map(|flag| Flag::new(number(flag) as u8).unwrap())
                .collect(),
        },
        c_state_bytes: bytes(&v["c_state_hex"]),
        data: bytes(&v["data"]),
        frame: bytes(&v["frame"]),
    };
    vectors.iter().map(vector).collect()
}

#[test]
fn every_vector_is_encoded_and_decoded() {
    for v in vectors() {
        assert_eq!(v.c_state.to_bytes()[..], v.c_state_bytes);
        let mut buffer = [0xEE; MAX_FRAME_BYTES];
        assert_eq!(
            v.codec
                .encode(v.kind, v.request, &v.c_state, &v.data, &mut buffer),
            Ok(&v.frame[..])
        );
        let frame = Frame::parse(&v.frame).unwrap();
        assert_eq!(
            (frame.kind(), frame.header().mode_request, frame.data()),
            (v.kind, v.request, &v.data[..])
        );
        assert_eq!(
            v.codec.explicit_c_state(&frame),
            v.kind.is_explicit().then_some(v.c_state)
        );
        assert_eq!(
            v.codec.check(&frame).is_intact(),
            v.kind.is_explicit().then_some(true)
        );
        assert!(v.codec.check(&frame).matches(&v.c_state));
    }
}

#[test]
fn any_flipped_bit_of_frame_or_c_state_is_caught() {
    for v in vectors() {
        for bit in 0..v.frame.len() * 8 {
            let mut bytes = v.frame.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(
                !Frame::parse(&bytes).is_ok_and(|frame| v.codec.check(&frame).matches(&v.c_state))
            );
        }
        let frame = Frame::parse(&v.frame).unwrap();
        for bit in 0..96 {
            let mut bytes = v.c_state.to_bytes();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(!v.codec.check(&frame).matches(&CState::from_bytes(&bytes)));
        }
        assert!(
            !Codec::new(Seed::new(1).unwrap())
                .check(&frame)
                .matches(&v.c_state),
            "another seed"
        );
    }
}

#[test]
fn integration_ignores_the_data_of_an_x_frame() {
    let mut v = vectors().pop().unwrap();
    v.frame[30] ^= 1;
    let frame = Frame::parse(&v.frame).unwrap();
    assert_eq!(v.codec.check(&frame).is_intact(), Some(false));
    assert_eq!(v.codec.explicit_c_state(&frame), Some(v.c_state));
}

#[test]
fn only_the_standards_lengths_parse() {
    for length in 0..300 {
        let implicit = (5..=244).contains(&length);
        let explicit = length == 16 || (21..=260).contains(&length);
        assert_eq!(
            Frame::parse(&vec![0; length]).err(),
            (!implicit).then_some(FrameError::Length(length))
        );
        assert_eq!(
            Frame::parse(&vec![1; length]).err(),
            (!explicit).then_some(FrameError::Length(length))
        );
    }
    assert_eq!(Frame::parse(&[0x10; 16]), Err(FrameError::Header));
}

#[test]
fn a_frame_that_cannot_exist_is_not_encoded() {
    let encode = |kind, data: &[u8], room| {
        let (codec, c_state) = (Codec::new(Seed::MAX), CState::default());
        codec
            .encode(kind, ModeRequest::NONE, &c_state, data, &mut vec![0; room])
            .map(<[u8]>::len)
    };
    assert_eq!(
        encode(FrameKind::N, &[], 300),
        Err(FrameError::DataLength(0))
    );
    assert_eq!(
        encode(FrameKind::X, &[0; 241], 300),
        Err(FrameError::DataLength(241))
    );
    assert_eq!(
        encode(FrameKind::ColdStart, &[0], 300),
        Err(FrameError::DataLength(1))
    );
    assert_eq!(encode(FrameKind::I, &[], 300), Err(FrameError::ColdStartId));
    assert_eq!(
        encode(FrameKind::X, &[0; 2], 21),
        Err(FrameError::BufferTooSmall(22))
    );
    assert_eq!(encode(FrameKind::X, &[0; 2], 22), Ok(22));
}

#[test]
fn a_comparison_tells_in_which_flags_the_sender_differs() {
    let flags = || (0..64).filter_map(Flag::new);
    let expected = CState::from_bytes(b"\x12\x34\x08\x05flags..!");
    for (polynomial, kind) in [
        (Polynomial::Normal, FrameKind::N),
        (Polynomial::Koopman, FrameKind::N),
        (Polynomial::Normal, FrameKind::X),
    ] {
        let (codec, mut buffer) = (Codec::with_crc(Seed::MAX, Crc24::new(polynomial)), [0; 32]);
        for (a, b) in flags().flat_map(|a| flags().take(a.get().into()).map(move |b| (a, b))) {
            let bits = expected.membership.bits() ^ 1 << a.get() ^ 1 << b.get();
            let sent = CState {
                membership: Membership::from_bits(bits),
                ..expected
            };
            let bytes = codec
                .encode(kind, ModeRequest::NONE, &sent, b"data", &mut buffer)
                .unwrap();
            let check = codec.check(&Frame::parse(bytes).unwrap());
            let comparison = check.compare(&expected.to_bytes());
            assert!(!comparison.is_equal());
            assert!(
                flags()
                    .filter(|c| comparison.flipped(a).flipped(*c).is_equal())
                    .eq([b])
            );

            let later = CState {
                time: GlobalTime::new(0x1235),
                ..expected
            };
            assert!(
                !check
                    .compare(&later.to_bytes())
                    .flipped(a)
                    .flipped(b)
                    .is_equal()
            );
        }
    }
}

#[test]
fn a_seed_has_24_bits() {
    assert_eq!(
        [0xFF_FFFF, 0x100_0000].map(Seed::new),
        [Some(Seed::MAX), None]
    );
}

#[test]
fn a_crc_peripheral_can_do_the_work() {
    // A 32-bit unit, with polynomial and register shifted left by 8.
    let peripheral: CrcEngine = |register, bytes| {
        let step = |r: u32, _| {
            r << 1
                ^ if r >> 31 == 1 {
                    Polynomial::Normal.coefficients() << 8
                } else {
                    0
                }
        };
        bytes.iter().fold(register << 8, |r, byte| {
            (0..8).fold(r ^ u32::from(*byte) << 24, step)
        }) >> 8
    };
    let v = &vectors()[4];
    let check = |engine| {
        let codec = Codec::with_crc(
            Seed::new(3355452).unwrap(),
            Crc24::with_engine(Polynomial::Normal, engine),
        );
        codec
            .check(&Frame::parse(&v.frame).unwrap())
            .matches(&v.c_state)
    };
    assert!(check(peripheral));
    assert!(!check(|_, _| 0));
}

fn levels(text: &str) -> Vec<bool> {
    text.chars()
        .filter(|c| *c != ' ')
        .map(|c| c == '1')
        .collect()
}

#[test]
fn a_uart_sends_each_byte_as_a_character() {
    let (frame, twice) = ([0x09, 0x34], |bits| {
        Vec::from_iter(levels(bits).into_iter().flat_map(|bit| [bit; 2]))
    });
    for (parity, stop_bits, expected) in [
        (
            Parity::Even,
            StopBits::One,
            "0 10010000 0 1  0 00101100 1 1",
        ),
        (
            Parity::Odd,
            StopBits::Two,
            "0 10010000 1 11  0 00101100 0 11",
        ),
        (Parity::None, StopBits::One, "0 10010000 1  0 00101100 1"),
    ] {
        let line = LineCodec::uart(parity, stop_bits);
        assert_eq!(line.encode(&frame).collect::<Vec<_>>(), twice(expected));
        assert_eq!(line.decode(twice(expected), &mut [0; 2]), Ok(&frame[..]));
    }
    let line = LineCodec::new(Code::Uart, StartOfFrame::DEFAULT);
    // The start bit, the parity, the stop bit, and a header of more than four bits.
    for wrong in [
        "1 10010000 0 1",
        "0 10010000 1 1",
        "0 10010000 0 0",
        "0 10010011 0 1",
    ] {
        assert_eq!(
            line.decode(twice(wrong), &mut [0; 2]),
            Err(LineError::Violation(10))
        );
    }
    assert_eq!(
        line.decode(twice("0 10010000 0"), &mut [0; 2]),
        Err(LineError::Truncated)
    );
}

#[test]
fn line_codes_follow_their_rules() {
    // The header 1001 and the byte 0011 0100, after a start pattern that ends high.
    let frame = [0x09, 0x34];
    let cases = [
        (Code::Manchester, "01  01 10 10 01  10 10 01 01 10 01 10 10"),
        (Code::Mfm, "01  10 00 11 10  00 11 10 01 11 10 00 11"),
    ];
    for (code, expected) in cases {
        let line = LineCodec::new(code, StartOfFrame::new(0b01, 2).unwrap());
        assert_eq!(line.encode(&frame).collect::<Vec<_>>(), levels(expected));
        assert_eq!(
            line.decode(levels(expected), &mut [0xFF; 2]),
            Ok(&frame[..])
        );
        assert_eq!(
            line.decode(levels(expected), &mut [0; 1]),
            Err(LineError::TooLong)
        );
        assert_eq!(
            line.decode(levels("01 10 11"), &mut [0; 2]),
            Err(LineError::Violation(1))
        );
        assert_eq!(
            line.decode(levels("01 10"), &mut [0; 2]),
            Err(LineError::Truncated)
        );
        assert_eq!(
            line.decode(levels("11"), &mut [0; 2]),
            Err(LineError::StartOfFrame)
        );
    }
    assert_eq!(
        [(4, 2), (0, 0), (0, 33)].map(|(bits, halves)| StartOfFrame::new(bits, halves)),
        [None; 3]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn frames_survive_both_line_codes(
        seed in 0..1_u32 << 24, c_state: [u8; 12], request in 0..8_u8, data in vec(any::<u8>(), 1..=240), explicit: bool, mfm: bool,
    ) {
        let (codec, c_state) = (Codec::new(Seed::new(seed).unwrap()), CState::from_bytes(&c_state));
        let kind = if explicit { FrameKind::X } else { FrameKind::N };
        let line = LineCodec::new(if mfm { Code::Mfm } else { Code::Manchester }, StartOfFrame::DEFAULT);
        let [mut sent, mut received] = [[0; MAX_FRAME_BYTES]; 2];
        let sent = codec.encode(kind, ModeRequest::new(request).unwrap(), &c_state, &data, &mut sent).unwrap();
        let levels: Vec<bool> = line.encode(sent).collect();
        prop_assert!(!levels[1..].windows(8).any(|window| window == &levels[..8]), "a false start of frame");
        let frame = Frame::parse(line.decode(levels, &mut received).unwrap()).unwrap();
        prop_assert!(codec.check(&frame).matches(&c_state));
        prop_assert_eq!((frame.data(), frame.header().mode_request.get()), (&data[..], request));
    }
}

#[test]
fn a_membership_is_a_set_of_flags() {
    let [low, high] = [1, 63].map(|position| Flag::new(position).unwrap());
    let both = Membership::EMPTY.with(low).with(high).with(high);
    assert_eq!(
        (both.bits(), both.len(), both.is_empty()),
        (1 << 63 | 2, 2, false)
    );
    assert!(both.iter().map(Flag::get).eq([1, 63]));
    let one = both.without(low).without(low);
    assert_eq!(
        (one.contains(low), one.contains(high), one.bits()),
        (false, true, 1 << 63)
    );
    assert!(one.without(high).is_empty());
}

#[test]
fn the_fields_have_table_b1s_values() {
    let requests = Successor::ALL.map(ModeRequest::from);
    assert_eq!(requests.map(ModeRequest::get), [1, 2, 3]);
    assert_eq!(
        requests.map(ModeRequest::successor),
        Successor::ALL.map(Some)
    );
    let c_state = CState::from_bytes(b"\xFF\xFE\x2C\x05\0\0\0\0\0\0\0\0");
    assert_eq!((c_state.mode.get(), c_state.round_slot.get()), (5, 0x405));
    assert_eq!(GlobalTime::new(3).since(c_state.time).get(), 5);
    assert_eq!(Channel::BOTH.map(Channel::number), [0, 1]);
}

#[test]
fn mfm_goes_on_from_the_last_level_of_the_start_of_frame() {
    for (start, expected) in [(0b10, "10 11 00 11 00"), (0b11, "11 00 11 00 11")] {
        let line = LineCodec::new(Code::Mfm, StartOfFrame::new(start, 2).unwrap());
        assert_eq!(Vec::from_iter(line.encode(&[0])), levels(expected));
    }
}
