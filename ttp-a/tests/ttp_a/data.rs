//! The data types of the network paper's section 5.

use proptest::prelude::*;
use ttp_a::data::*;

use crate::bench::cases;

fn analog(steps: u16, fraction: u16) -> Analog {
    Analog::from_256ths(steps * 256 + fraction).unwrap()
}

#[test]
fn table_1_has_sixteen_error_codes() {
    use ErrorCode::*;
    let table = [
        (0b0000, NoError),
        (0b0001, NoMessage),
        (0b0010, Parity),
        (0b0011, CodeSpace),
        (0b0100, NoSensorSignal),
        (0b0101, ErraticSignal),
        (0b0110, SensorError),
        (0b0111, Time),
        (0b1000, AboveRange),
        (0b1001, BelowRange),
        (0b1010, GradientTooHigh),
        (0b1011, GradientTooLow),
        (0b1100, Application0),
        (0b1101, Application1),
        (0b1110, Application2),
        (0b1111, Application3),
    ];
    for (bits, code) in table {
        assert_eq!(ErrorCode::from_half_byte(bits), code);
        assert_eq!(Analog::encode_short(Err(code)), [0b1111_0000 | bits]);
        for (_, data_type) in DataType::ALL
            .iter()
            .filter(|(name, _)| !["free", "unrestricted"].contains(name))
        {
            let message = &[0xF0 | bits, 0][..data_type.bytes().unwrap_or(2).into()];
            assert_eq!(check(*data_type, message), Err(code), "{data_type:?}");
        }
    }
}

#[test]
fn table_3_maps_the_range_to_0_to_199() {
    let per_cent = Range::new(0, 100).unwrap();
    assert_eq!(Analog::encode_short(per_cent.analog(0)), [0]);
    assert_eq!(Analog::encode_short(per_cent.analog(100)), [0b1100_0111]);
    for byte in 0..=255 {
        let expected = match byte {
            0..=199 => Ok(analog(byte.into(), 0)),
            200..=239 => Err(ErrorCode::CodeSpace),
            _ => Err(ErrorCode::from_half_byte(byte - 240)),
        };
        assert_eq!(Analog::decode_short([byte]), expected);
    }
}

#[test]
fn values_and_error_codes_are_at_least_two_bits_apart() {
    let cells = |byte| crate::bench::data(byte).cells();
    let distances = (0..=199)
        .flat_map(|value| (240..=255).map(move |code| (cells(value) ^ cells(code)).count_ones()));
    assert_eq!(distances.min(), Some(2));
}

#[test]
fn the_finer_analog_types_start_with_the_short_code() {
    let value = analog(71, 0xEC);
    assert_eq!(Analog::encode_short(Ok(value)), [71]);
    assert_eq!(
        Analog::encode_standard(Ok(Rated::new(value, Confidence::new(5)))),
        [71, 0xE5]
    );
    assert_eq!(Analog::encode_high_precision(Ok(value)), [71, 0xEC]);
    assert_eq!(
        Analog::decode_standard([71, 0xE5]),
        Ok(Rated::new(analog(71, 0xE0), Confidence::new(5)))
    );
    assert_eq!(Analog::decode_high_precision([71, 0xEC]), Ok(value));
    assert_eq!(
        Analog::decode_standard([199, 0x0F]),
        Ok(Rated::new(Analog::MAX, Confidence::NONE))
    );
    assert_eq!(
        Analog::decode_standard([199, 0x10]),
        Err(ErrorCode::CodeSpace)
    );
    assert_eq!(
        Analog::encode_standard(Err(ErrorCode::ErraticSignal)),
        [0xF5, 0x0F]
    );
}

#[test]
fn a_value_outside_the_range_becomes_its_error_code() {
    let range = Range::new(-40, 150).unwrap();
    assert_eq!(range.analog(-41), Err(ErrorCode::BelowRange));
    assert_eq!(range.analog(151), Err(ErrorCode::AboveRange));
    assert_eq!(range.analog(55), Ok(analog(99, 128)));
    assert_eq!((Range::new(3, 3), Range::new(4, 3)), (None, None));
    let widest = Range::new(i32::MIN, i32::MAX).unwrap();
    assert_eq!(
        (widest.analog(i32::MAX), widest.value(Analog::MAX)),
        (Ok(Analog::MAX), i32::MAX)
    );
}

proptest! {
    #![proptest_config(cases(2000))]

    #[test]
    fn range_conversion_matches_wide_arithmetic(mut points: [i32; 3], shift in 0..31, code in 0..=50_944_u16) {
        points = points.map(|point| point >> shift);
        points.sort_unstable();
        let [low, value, high] = points;
        prop_assume!(low < high);
        let (range, span) = (Range::new(low, high).unwrap(), i128::from(high) - i128::from(low));
        let nearest = |numerator: i128, denominator: i128| (2 * numerator + denominator) / (2 * denominator);
        let expected = nearest((i128::from(value) - i128::from(low)) * 50_944, span);
        prop_assert_eq!(i128::from(range.analog(value).unwrap().in_256ths()), expected);
        let expected = i128::from(low) + nearest(i128::from(code) * span, 50_944);
        prop_assert_eq!(i128::from(range.value(Analog::from_256ths(code).unwrap())), expected);
    }
}

#[test]
fn a_restricted_message_cannot_start_like_an_error_code() {
    let mut message = [9; 2];
    encode_restricted(Ok(&[0xEF, 0xFF]), &mut message);
    assert_eq!(decode_restricted(&message), Ok(&[0xEF, 0xFF][..]));
    for bad in [&[0xF0, 0][..], &[1]] {
        encode_restricted(Ok(bad), &mut message);
        assert_eq!(message, [0xF3, 0]);
    }
}

#[test]
fn an_unrestricted_message_has_confidence_or_an_error_code() {
    let mut message = [9; 3];
    encode_unrestricted(
        Ok(Rated::new(&[0xFF, 0xF1], Confidence::new(3))),
        &mut message,
    );
    assert_eq!(message, [0x30, 0xFF, 0xF1]);
    encode_unrestricted(Err(ErrorCode::SensorError), &mut message);
    assert_eq!(message, [0xF6, 0, 0]);
    encode_unrestricted(Ok(Rated::new(&[1], Confidence::new(3))), &mut message);
    assert_eq!(decode_unrestricted(&message), Err(ErrorCode::CodeSpace));
    for head in 0..=255 {
        let expected = match (head >> 4, head & 0xF) {
            (class, 0) => Ok(Rated::new(&[7][..], Confidence::new(class))),
            (15, code) => Err(ErrorCode::from_half_byte(code)),
            _ => Err(ErrorCode::CodeSpace),
        };
        assert_eq!(decode_unrestricted(&[head, 7]), expected);
    }
}

#[test]
fn a_free_message_has_no_error_codes() {
    assert!((0..=255).all(|byte| check(DataType::Free, &[byte]) == Ok(())));
}

#[test]
fn the_time_formats_hold_slot_round_bit_and_cell() {
    let time = TimeStamp::new(119, 13, true).unwrap();
    assert_eq!(TimeStamp::encode_short(Ok(time)), [0b1110_1111]);
    assert_eq!(
        TimeStamp::encode_standard(Ok(Rated::new(time, Confidence::new(2)))),
        [0xEF, 0xD2]
    );
    assert_eq!(
        TimeStamp::decode_standard([0xEF, 0xD2]),
        Ok(Rated::new(time, Confidence::new(2)))
    );
    assert_eq!(
        TimeStamp::decode_short([0b0000_0110]),
        TimeStamp::new(3, 0, false)
    );
    assert_eq!(
        TimeStamp::encode_short(TimeStamp::new(120, 0, false)),
        [0b1111_0111]
    );
}

#[test]
fn digital_data_has_six_switches_a_byte() {
    let switches = [true, false, false, false, false, true, false, true];
    let mut message = [0xFF; 2];
    encode_digital(Ok(&switches), &mut message);
    assert_eq!(message, [0b10_0001, 0b10]);
    assert!(decode_digital(&message).unwrap().take(8).eq(switches));
    assert_eq!(decode_digital(&[0, 0x40]).err(), Some(ErrorCode::CodeSpace));
    encode_digital(Ok(&[true; 13]), &mut message);
    assert_eq!(message, [0xF3, 0]);
}

#[test]
fn text_is_ascii_and_can_hold_an_error_code() {
    let mut message = [9; 4];
    encode_text(Ok("ok"), &mut message);
    assert_eq!((&message, decode_text(&message)), (b"ok\0\0", Ok("ok")));
    for bad in ["été", "too long", "a\0b"] {
        encode_text(Ok(bad), &mut message);
        assert_eq!(decode_text(&message), Err(ErrorCode::CodeSpace));
    }
}

#[test]
fn text_travels_a_character_a_round_and_is_never_passed_on_with_a_hole() {
    let transfer = |lost: Option<usize>| {
        let (mut sender, mut receiver) = (TextSender::new("oil low"), TextReceiver::<8>::new());
        assert!(!sender.is_done());
        let mut texts = Vec::new();
        for round in 0..12 {
            let [byte] = sender.next_message();
            let message = if lost == Some(round) {
                Err(ErrorCode::Parity)
            } else {
                Ok(byte)
            };
            texts.extend(
                receiver
                    .push(round % 2 == 1, message)
                    .map(|text| text.map(str::to_owned)),
            );
        }
        assert!(sender.is_done());
        texts
    };
    assert_eq!(transfer(None), [Ok("oil low".to_owned())]);
    assert_eq!(transfer(Some(3)), [Err(ErrorCode::Parity)]);

    let mut late = TextReceiver::<8>::new();
    assert_eq!(late.push(false, Ok(b'w')), None);
    assert_eq!(late.push(true, Ok(0)), Some(Err(ErrorCode::NoMessage)));

    // The round of the b is lost whole, so the round bit repeats.
    assert_eq!(late.push(false, Ok(b'a')), None);
    assert_eq!(late.push(false, Ok(b'c')), None);
    assert_eq!(late.push(true, Ok(0)), Some(Err(ErrorCode::NoMessage)));
}

#[test]
fn an_empty_message_of_any_type_with_error_codes_is_no_message() {
    use DataType::{Digital, Restricted, Text, Unrestricted};
    for data_type in [Restricted, Unrestricted, Digital, Text] {
        assert_eq!(check(data_type, &[]), Err(ErrorCode::NoMessage));
    }
}
