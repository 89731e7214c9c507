//! The decoders of both railway layers: a telegram verifies exactly if its CRC is the one that the
//! `crc` crate gives, and a message encodes back to its own bytes.
#![no_main]

use safe_link_layer::{MulticastTelegram, Route, SafetyLevel, Telegram};
use safe_time_layer::{Carrier, Message};
use ttp_fuzz::with_crc;

libfuzzer_sys::fuzz_target!(|input: (SafetyLevel, Route, Carrier, [u8; 3], u8, &[u8])| {
    let (level, route, carrier, upper @ [u0, u1, u2], command, bytes) = input;
    let valid = with_crc(level, route, &upper, bytes);
    for candidate in [bytes, &valid] {
        if let Ok(telegram) = Telegram::parse(level, candidate) {
            let sequence = u32::from_le_bytes([telegram.sequence_byte(), u0, u1, u2]);
            let right = with_crc(
                level,
                route,
                &upper,
                &candidate[..candidate.len() - telegram.crc().len()],
            );
            assert_eq!(telegram.verify(route, sequence), right == candidate);
            let _ = telegram.body();
            ttp_sim::safe_time::explain(route, candidate, Some(sequence));
        }
    }
    if let Ok(telegram) = MulticastTelegram::parse(&with_crc(SafetyLevel::Sl4, route, &[], bytes)) {
        assert!(telegram.verify(level, route));
        assert_eq!(
            [
                &telegram.prefix()[..],
                &[telegram.command()],
                &telegram.sequence().to_le_bytes(),
                telegram.data()
            ]
            .concat(),
            bytes
        );
    }
    if let Ok(message) = Message::parse(carrier, command, bytes) {
        let (data, trailer) = message.to_parts();
        assert_eq!(
            (message.command(carrier), &[data, &trailer].concat()[..]),
            (command, bytes)
        );
    }
});
