//! Bytes on the wire.

use safe_link_layer::SafetyLevel::{Sl0, Sl2, Sl4};
use safe_link_layer::*;

use crate::peer::*;

#[test]
fn worked_example_of_an_authentication() {
    // 5.3.1.7: the master's second telegram, in answer to the random number 89ABCDEFh.
    let expected = [
        0x68, 0x83, 0xF0, 0xCD, 0xAB, 0x89, 0x20, 0x2A, 0x5D, 0xE9, 0xBA, 0x6D,
    ];
    let mut bench = Bench::new(Sl4, Settings::new());
    bench.link.command(|link| link.set_random(0x0123_4567));
    bench.connect();
    assert_eq!(bench.set_up(2, 0x89AB_CDEF).sent, [expected]);
    assert_eq!(
        encode(Sl4, [1, 8], 0x0123_4568, 3, &expected[2..6]),
        expected
    );
}

#[test]
fn worked_example_of_an_idle_telegram() {
    // 5.3.1.8.
    let expected = [0x31, 0x06, 0x81, 0x6E, 0x5E, 0x07];
    let (route, now) = (Route::new(8, 1, 9), Instant::ZERO);
    let end = |route, random| {
        Connection::new(route, Sl2, &Settings::new(), TickRate::MILLISECONDS, random).unwrap()
    };
    let (mut master, mut slave) = (end(route, 0x6034_492F), end(route.reversed(), 5));
    let received = |bytes| Event::Received {
        at: now,
        bus: Bus::A,
        bytes,
    };
    let request = Seen::of(master.connect(now).unwrap()).sent.remove(0);
    let confirm = Seen::of(slave.handle(now, received(&request)))
        .sent
        .remove(0);
    let _ = master.handle(now, received(&confirm));
    assert_eq!(
        Seen::of(master.handle(Instant::from_ticks(500), Event::Timer)).sent,
        [expected]
    );
    assert!(
        Telegram::parse(Sl2, &expected)
            .unwrap()
            .verify(route, 0x6034_4931)
    );
}

#[test]
fn every_telegram_has_the_layout_of_its_clause() {
    for (level, increment) in [(Sl4, 1), (Sl2, 2)] {
        let from_here =
            |n, offset, body: &[u8]| [encode(level, [1, 8], OWN_RANDOM + n, offset, body)];
        let set_up = [
            &OWN_RANDOM.to_le_bytes()[..],
            &[0xE8, 0x03, 3, 0, 0, 0],
            b"own",
        ]
        .concat();
        let answer = (PEER_RANDOM + increment).to_le_bytes();

        let mut master = Bench::new(level, Settings::new());
        assert_eq!(master.connect().sent, from_here(0, 0, &set_up));
        assert_eq!(master.set_up(2, PEER_RANDOM).sent, from_here(1, 3, &answer));

        let mut slave = Bench::new(level, Settings::new());
        assert_eq!(slave.set_up(0, PEER_RANDOM).sent, from_here(0, 2, &set_up));
        assert_eq!(
            slave.next(3, &slave.answer()).sent,
            from_here(1, 4, &answer)
        );
        assert_eq!(slave.link.machine().peer_configuration(), b"peer");
        assert_eq!(slave.send(b"data").sent, from_here(2, 9, b"data"));
        let bye = Disconnect::new(DisconnectType::Final, Reason(0x40)).with_text(b"bye");
        let step = slave
            .link
            .command(|link| link.disconnect(Instant::ZERO, bye));
        assert_eq!(
            Seen::of(step.unwrap()).sent,
            from_here(3, 5, b"\x00\x40bye")
        );
    }
}

#[test]
fn a_telegram_has_at_most_244_bytes() {
    for (level, max) in [(Sl0, 242), (Sl2, 238), (Sl4, 236)] {
        let mut bench = Bench::new(level, Settings::new()).reach(State::Data);
        assert_eq!(bench.send(&vec![7; max]).sent[0].len(), 244);
        assert_eq!(bench.next(9, &vec![7; max]).delivered, [vec![7; max]]);

        let (mut link, now) = (bench.link.machine().clone(), bench.now);
        let mut error = |command, len| {
            link.send(now, command, Payload::new(&[0; 244][..len]))
                .err()
        };
        assert_eq!(
            error(base(level) | 9, max + 1),
            Some(CommandError::TooLong { max })
        );
        assert_eq!(
            error(base(level) | 5, 2),
            Some(CommandError::Command(base(level) | 5))
        );
        assert_eq!(
            error(base(level) ^ 0x89, 2),
            Some(CommandError::Command(base(level) ^ 0x89))
        );
        let wordy = Disconnect::new(DisconnectType::Final, Reason(0)).with_text(&[b'a'; 41]);
        assert_eq!(
            link.disconnect(now, wordy).err(),
            Some(CommandError::TooLong { max: 40 })
        );
        assert_eq!(bench.next(9, &vec![7; max + 1]).reason(), Some(0x06));
    }
}

#[test]
fn every_flipped_bit_is_detected() {
    for level in [Sl2, Sl4] {
        let bytes = encode(level, [8, 1], 0xABCD_EF01, 9, b"some data");
        let intact = |bytes: &[u8]| {
            Telegram::parse(level, bytes)
                .unwrap()
                .verify(Route::new(1, 8, 3), 0xABCD_EF01)
        };
        assert!(intact(&bytes));
        for bit in 0..bytes.len() * 8 {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(!intact(&flipped));
        }
    }
}

#[test]
fn a_trailer_counts_towards_the_length_and_a_text_may_have_40_bytes() {
    let bench = Bench::new(Sl4, Settings::new()).reach(State::Data);
    let (mut link, now) = (bench.link.machine().clone(), bench.now);
    let stamped = |len| {
        Payload::new(&[0; 244][..len])
            .with_trailer(&[1; 4])
            .unwrap()
    };
    assert_eq!(
        link.send(now, 0x89, stamped(233)).err(),
        Some(CommandError::TooLong { max: 236 })
    );
    assert_eq!(
        Seen::of(link.send(now, 0x89, stamped(232)).unwrap()).sent[0].len(),
        244
    );
    assert_eq!(
        Payload::default().with_trailer(&[0; 17]),
        Err(CommandError::TooLong { max: 16 })
    );

    let wordy = Disconnect::new(DisconnectType::Final, Reason(0)).with_text(&[b'a'; 40]);
    let sent = Seen::of(link.disconnect(now, wordy).unwrap()).sent;
    assert_eq!(
        Telegram::parse(Sl4, &sent[0]).unwrap().body(),
        Ok(Body::Disconnect(wordy))
    );
}

#[test]
fn the_upper_layer_gets_the_command_byte() {
    let mut bench = Bench::new(Sl4, Settings::new()).reach(State::Data);
    let (bytes, at) = (bench.make(0x22, b"x"), bench.now);
    // The peer's third telegram: FFFFFFFDh + 2.
    assert_eq!(Telegram::parse(Sl4, &bytes).unwrap().sequence_byte(), 0xFF);
    let mut link = bench.link.machine().clone();
    let step = link.handle(
        at,
        Event::Received {
            at,
            bus: Bus::A,
            bytes: &bytes,
        },
    );
    assert!(matches!(
        step.actions[..],
        [Action::Deliver {
            command: 0xA2,
            data: b"x",
            ..
        }]
    ));
}

#[test]
fn a_telegram_can_be_kept_unless_it_borrows() {
    let mut sender = MulticastSender::new(1, 0x27).unwrap();
    let own = Payload::default().with_trailer(b"own").unwrap();
    let own = sender.send(0x8D, own).unwrap();
    assert_eq!(own.to_static(), Some(own));
    assert_eq!(
        sender
            .send(0x8D, Payload::new(b"lent"))
            .unwrap()
            .to_static(),
        None
    );
}
