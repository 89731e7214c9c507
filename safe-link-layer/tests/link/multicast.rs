//! Clause 6.

use safe_link_layer::*;

fn telegram(sequence: u32) -> TelegramBytes {
    let mut sender = MulticastSender::new(1, 0x27)
        .unwrap()
        .with_first_sequence(sequence);
    sender
        .send(0x8D, Payload::new(b"odometer"))
        .unwrap()
        .to_bytes()
}

#[test]
fn worked_examples_of_multicasts() {
    // 10.2.1.3.2.
    let mut sender = MulticastSender::new(0x53, 0x21)
        .unwrap()
        .with_first_sequence(0x89AB_CDEF);
    let bytes = sender.send(0x8D, Payload::new(&[])).unwrap().to_bytes();
    assert_eq!(
        *bytes,
        *b"\x03\x00\x00\x8D\xEF\xCD\xAB\x89\x97\xE4\xC3\xC1\x6A\x30"
    );

    // 6.2.1.6, with the telegram's true length in the implicit data.
    let mut sender = MulticastSender::new(1, 0x20)
        .unwrap()
        .with_first_sequence(77_868);
    let payload = Payload::new(b"\x03\x00\x00\x2C\x30\x01\x00").with_trailer(b"\x43\xE8\x64\x01");
    let bytes = sender.send(0xA1, payload.unwrap()).unwrap().to_bytes();
    assert_eq!(bytes[..8], *b"\x03\x00\x00\xA1\x2C\x30\x01\x00");
    assert_eq!(
        bytes[8..],
        *b"\x03\x00\x00\x2C\x30\x01\x00\x43\xE8\x64\x01\x6F\x1B\x3E\xEC\x4B\xE5"
    );
}

#[test]
fn a_multicast_starts_at_0_and_goes_out_twice_on_each_bus() {
    for (dual_bus, copies) in [
        (false, &[Bus::A, Bus::A][..]),
        (true, &[Bus::A, Bus::B, Bus::A, Bus::B]),
    ] {
        let mut sender = MulticastSender::new(1, 0x27)
            .unwrap()
            .with_dual_bus(dual_bus);
        for sequence in 0..3 {
            let sent = sender.send(0x8D, Payload::new(b"x")).unwrap();
            assert_eq!((sent.sequence(), sent.service()), (sequence, Service::Sdn));
            assert_eq!(sent.route(), Route::new(1, 127, 0x27));
            assert_eq!(sent.copies().collect::<Vec<_>>(), copies);
        }
    }
}

#[test]
fn the_sender_stops_rather_than_wrap() {
    let mut sender = MulticastSender::new(1, 0x27)
        .unwrap()
        .with_first_sequence(u32::MAX);
    let mut send = |command, len| {
        sender
            .send(command, Payload::new(&[0; 244][..len]))
            .map(|t| t.to_bytes().len())
    };
    assert_eq!(send(0x89, 1), Err(CommandError::Command(0x89)));
    assert_eq!(send(0x8D, 231), Err(CommandError::TooLong { max: 230 }));
    assert_eq!(send(0x8D, 230), Ok(244));
    assert_eq!(send(0x8D, 1), Err(CommandError::Exhausted));
}

#[test]
fn only_numbers_above_all_seen_are_passed_up() {
    let mut receiver = MulticastReceiver::new(1, 0x27, SafetyLevel::Sl4).unwrap();
    let passed: Vec<_> = [0, 0, 1, 5, 4, 5, 6, u32::MAX, 0]
        .into_iter()
        .filter(|&sequence| receiver.receive(&telegram(sequence)).is_ok())
        .collect();
    assert_eq!(passed, [0, 1, 5, 6, u32::MAX]);
}

#[test]
fn every_level_checks_a_multicast_and_a_bad_one_changes_nothing() {
    for level in [SafetyLevel::Sl0, SafetyLevel::Sl2, SafetyLevel::Sl4] {
        let mut receiver = MulticastReceiver::new(1, 0x27, level).unwrap();
        let bytes = telegram(7);
        for bit in 0..bytes.len() * 8 {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(receiver.receive(&flipped), Err(MulticastError::Crc));
        }
        assert_eq!(receiver.receive(&bytes).unwrap().data(), b"odometer");
        let mut of_another = MulticastReceiver::new(2, 0x27, level).unwrap();
        assert_eq!(of_another.receive(&bytes), Err(MulticastError::Crc));
    }
}

#[test]
fn a_multicast_with_another_command_is_ignored() {
    let mut receiver = MulticastReceiver::new(1, 0x27, SafetyLevel::Sl4).unwrap();
    for command in (0x8E..=0x9F).chain([0x8D]) {
        let telegram = [3, 0, 0, command, 0, 0, 0, 0];
        let crc = crate::peer::crc(
            SafetyLevel::Sl4,
            &[&[14, 127, 1, 0x27, 0x27][..], &telegram].concat(),
        );
        assert_eq!(
            receiver.receive(&[&telegram[..], &crc].concat()).is_ok(),
            command == 0x8D
        );
    }
}
