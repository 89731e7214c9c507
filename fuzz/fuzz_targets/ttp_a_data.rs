//! Each of TTP/A's data types encodes back to what it was decoded from, and fusion stays among its inputs.
#![no_main]

use ttp_a::data::*;
use ttp_a::diagnostic::Request;
use ttp_a::fusion::Tolerance;

libfuzzer_sys::fuzz_target!(|input: ([u8; 3], Tolerance, &[u8])| {
    let (three @ [a, b, _], tolerance, message) = input;
    if let Ok(value) = Analog::decode_short([a]) {
        assert_eq!(Analog::encode_short(Ok(value)), [a]);
    }
    if let Ok(value) = Analog::decode_standard([a, b]) {
        assert_eq!(Analog::encode_standard(Ok(value)), [a, b]);
    }
    if let Ok(value) = Analog::decode_high_precision([a, b]) {
        assert_eq!(Analog::encode_high_precision(Ok(value)), [a, b]);
    }
    if let Ok(value) = Analog::decode_fused(three) {
        assert_eq!(Analog::decode_fused(Analog::encode_fused(value)), Ok(value));
    }
    if let Ok(time) = TimeStamp::decode_short([a]) {
        assert_eq!(TimeStamp::encode_short(Ok(time)), [a]);
    }
    if let Ok(time) = TimeStamp::decode_standard([a, b]) {
        assert_eq!(TimeStamp::encode_standard(Ok(time)), [a, b]);
    }

    let mut again = vec![0; message.len()];
    if let Ok(data) = decode_restricted(message) {
        encode_restricted(Ok(data), &mut again);
        assert_eq!(again, message);
    }
    if let Ok(data) = decode_unrestricted(message) {
        encode_unrestricted(Ok(data), &mut again);
        assert_eq!(decode_unrestricted(&again), Ok(data));
    }
    if let Ok(switches) = decode_digital(message) {
        encode_digital(Ok(&Vec::from_iter(switches.clone())), &mut again);
        assert!(decode_digital(&again).unwrap().eq(switches));
    }
    if let Ok(text) = decode_text(message) {
        encode_text(Ok(text), &mut again);
        assert_eq!(decode_text(&again), Ok(text));
    }
    if let Some((bytes, request)) = message
        .first_chunk()
        .and_then(|bytes| Some((bytes, Request::decode(a, *bytes)?)))
    {
        assert_eq!(
            Request::decode(a, request.encode()),
            Some(request),
            "{bytes:?}"
        );
    }

    let readings: Vec<_> = message
        .as_chunks()
        .0
        .iter()
        .take(8)
        .filter_map(|bytes| Analog::decode_standard(*bytes).ok())
        .collect();
    if let Some(fused) = ttp_a::fusion::fuse(&readings, tolerance) {
        let values = || readings.iter().map(|reading| reading.value.in_256ths());
        assert!((values().min()..=values().max()).contains(&Some(fused.value.in_256ths())));
    }
});
