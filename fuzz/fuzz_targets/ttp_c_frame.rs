//! Any bytes are a frame or an error, and a frame encodes back to its own bytes exactly if its
//! check passes. With new CRCs it always passes.
#![no_main]

use ttp_c::frame::*;

libfuzzer_sys::fuzz_target!(|input: (Seed, Polynomial, CState, &[u8])| {
    let (seed, polynomial, own, bytes) = input;
    let codec = Codec::with_crc(seed, Crc24::new(polynomial));
    let Ok(frame) = Frame::parse(bytes) else {
        return;
    };
    let (c_state, mut buffer) = (frame.c_state().unwrap_or(own), [0; MAX_FRAME_BYTES]);
    let encoded = codec
        .encode(
            frame.kind(),
            frame.header().mode_request,
            &c_state,
            frame.data(),
            &mut buffer,
        )
        .unwrap();
    assert_eq!(codec.check(&frame).matches(&c_state), encoded == bytes);

    let again = Frame::parse(encoded).unwrap();
    assert_eq!(
        (again.kind(), again.header(), again.data()),
        (frame.kind(), frame.header(), frame.data())
    );
    assert!(codec.check(&again).matches(&c_state));
    assert_eq!(codec.explicit_c_state(&again), frame.c_state());
});
