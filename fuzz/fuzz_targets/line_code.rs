//! Bytes survive a line code, and levels decode only if they are exactly some bytes' encoding.
#![no_main]

use ttp_c::frame::line::{Code, LineCodec, StartOfFrame};

libfuzzer_sys::fuzz_target!(|input: (Code, u32, u8, Vec<u16>, Vec<u8>)| {
    let (code, pattern, halves, flips, mut bytes) = input;
    let line = LineCodec::new(
        code,
        StartOfFrame::new(pattern, halves).unwrap_or(StartOfFrame::DEFAULT),
    );
    let Some(header) = bytes.first_mut() else {
        return;
    };
    *header &= 0x0F;
    let (mut levels, mut buffer) = (Vec::from_iter(line.encode(&bytes)), vec![0; bytes.len()]);
    assert_eq!(
        line.decode(levels.iter().copied(), &mut buffer),
        Ok(&bytes[..])
    );

    for flip in flips {
        match levels.get_mut(usize::from(flip)) {
            Some(level) => *level ^= true,
            None => drop(levels.pop()),
        }
    }
    if let Ok(decoded) = line.decode(levels.iter().copied(), &mut buffer) {
        assert!(line.encode(decoded).eq(levels));
    }
});
