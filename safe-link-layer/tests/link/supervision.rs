//! Timers, sequence numbers and stragglers on a single bus.

use std::time::Duration;

use safe_link_layer::SafetyLevel::{Sl0, Sl2, Sl4};
use safe_link_layer::*;

use crate::peer::*;

fn open(level: SafetyLevel) -> Bench {
    Bench::new(level, Settings::new()).reach(State::Data)
}

#[test]
fn the_peers_timeout_supervises_and_data_or_idle_restart_it() {
    let mut bench = open(Sl4);
    for offset in [6, 9, 6, 9] {
        assert_eq!(bench.after_us(1_999_999).closed, None);
        bench.next(offset, b"");
    }
    bench.after_us(1_999_999);
    bench.next(0x0E, b"restarts nothing");
    assert_eq!(bench.after_us(1).reason(), Some(0x05));
}

#[test]
fn data_counts_as_idle() {
    let mut bench = open(Sl4);
    assert!(bench.after_us(499_999).sent.is_empty());
    bench.send(b"x");
    assert!(bench.after_us(499_999).sent.is_empty());
    assert_eq!(
        bench.after_us(1).sent,
        [encode(Sl4, [1, 8], OWN_RANDOM + 3, 6, b"")]
    );
}

#[test]
fn an_idle_timeout_of_zero_switches_supervision_off() {
    let mut bench = Bench::new(Sl0, Settings::new().with_idle_timeout(Duration::ZERO));
    bench.sequence = 9;
    assert!(bench.next(0, &[9, 0, 0, 0, 0, 0, 3, 0, 0, 0]).established);
    assert_eq!(bench.link.machine().deadline(), None);
}

#[test]
fn the_acknowledgement_timeout_starts_again_with_the_authentication() {
    let mut bench = Bench::new(Sl2, Settings::new()).reach(State::WaitConfirm);
    assert_eq!(bench.after_us(4_999_999).closed, None);
    bench.set_up(2, PEER_RANDOM);
    assert_eq!(bench.after_us(4_999_999).closed, None);
    assert_eq!(bench.after_us(1).reason(), Some(0x03));
}

#[test]
fn the_period_for_a_second_bad_telegram_ends_where_the_standard_says() {
    for (level, period) in [(Sl4, 135), (Sl2, 5_750_000)] {
        for (gap, state) in [(period, State::Defect), (period + 1, State::Idle)] {
            let mut bench = Bench::new(level, Settings::new());
            bench.bad();
            bench.after_us(gap);
            bench.bad();
            assert_eq!(bench.state(), state);
        }
    }
}

#[test]
fn a_lost_repeated_or_misaddressed_telegram_is_bad() {
    for level in [Sl2, Sl4] {
        let due = open(level).sequence;
        let wrong = [
            encode(level, [8, 1], due.wrapping_add(1), 9, b"x"),
            encode(level, [8, 1], due.wrapping_sub(1), 9, b"x"),
            encode(level, [8, 1], due.wrapping_add(256), 9, b"x"),
            encode(level, [8, 2], due, 9, b"x"),
            encode(level, [1, 8], due, 9, b"x"),
            vec![due as u8],
        ];
        for bytes in wrong {
            let seen = open(level).on(Bus::A, &bytes);
            assert_eq!((seen.reason(), seen.delivered.len()), (Some(0x06), 0));
        }
    }
}

#[test]
fn the_level_never_follows_from_the_checksum() {
    // SL2's polynomial divides SL4's, so this passes an SL2 check.
    let mut bench = open(Sl2);
    let seen = bench.on(Bus::A, &encode(Sl4, [8, 1], bench.sequence, 9, b"x"));
    assert_eq!((seen.reason(), seen.delivered.len()), (Some(0x1F), 0));
}

#[test]
fn a_future_use_telegram_takes_a_sequence_number() {
    let mut bench = open(Sl4);
    for offset in 0x0E..=0x1F {
        assert_eq!(bench.next(offset, b"?").discarded, Some(Discard::FutureUse));
    }
    for offset in 0x20..=0x3F {
        assert_eq!(bench.next(offset, b"x").delivered, [b"x"]);
    }
}

#[test]
fn stragglers_of_a_closed_connection_are_not_bad_telegrams() {
    let mut bench = open(Sl2);
    bench.make(9, b"lost");
    assert_eq!(bench.next(9, b"x").reason(), Some(0x06));
    for pause in [0, 0, 1_000_000, 0] {
        bench.after_us(pause);
        assert!(bench.next(9, b"x").discarded.is_some());
    }
    assert_eq!(bench.state(), State::Idle);
}

#[test]
fn a_crossing_disconnect_does_not_end_the_next_attempt() {
    let mut bench = open(Sl4);
    bench.disconnect(DisconnectType::NonFinal);
    bench.connect();
    assert_eq!(bench.next(5, &[1, 0]).discarded, Some(Discard::Straggler));
    assert_eq!(bench.state(), State::WaitConfirm);
}

#[test]
fn each_set_up_has_a_new_random_number() {
    let mut bench = Bench::new(Sl4, Settings::new());
    let mut attempt = |random: Option<u32>| {
        bench
            .link
            .command(|link| random.map(|random| link.set_random(random)));
        let request = bench.connect().sent.remove(0);
        bench.disconnect(DisconnectType::NonFinal);
        bench.after_us(250_000);
        u32::from_le_bytes(request[2..6].try_into().unwrap())
    };
    let numbers: std::collections::BTreeSet<_> = (0..100).map(|_| attempt(None)).collect();
    assert_eq!(numbers.len(), 100);
    assert_eq!(attempt(Some(42)), 42);
}

#[test]
fn an_intact_request_is_confirmed_whatever_the_values_of_its_fields() {
    let mut bench = Bench::new(Sl0, Settings::new());
    bench.sequence = 9;
    // An idle timeout of 150 ms, and a reserved value for the buses.
    assert!(bench.next(0, &[9, 0, 0, 0, 150, 0, 3, 0, 0, 2]).established);
    assert_eq!(bench.after_us(149_999).reason(), None);
    assert_eq!(bench.after_us(1).reason(), Some(0x05));
}

#[test]
fn settings_and_routes_out_of_range_are_refused() {
    let ms = Duration::from_millis;
    let error =
        |route, settings| Connection::new(route, Sl4, &settings, TickRate::MILLISECONDS, 0).err();
    let (route, settings) = (Route::new(1, 2, 3), Settings::new());
    assert_eq!(error(route, settings.with_idle_timeout(ms(65_500))), None);
    for timeout in [ms(50), ms(150), ms(65_600), Duration::from_micros(100_001)] {
        assert_eq!(
            error(route, settings.with_idle_timeout(timeout)),
            Some(ConfigError::IdleTimeout)
        );
    }
    assert_eq!(
        error(route, settings.with_idle_interval(ms(1000))),
        Some(ConfigError::IdleInterval)
    );
    assert_eq!(
        error(route, settings.with_acknowledgement_timeout(ms(0))),
        Some(ConfigError::AcknowledgementTimeout)
    );
    assert_eq!(
        error(route, settings.with_straggler_time(ms(0))),
        Some(ConfigError::StragglerTime)
    );
    assert_eq!(
        error(Route::new(1, 127, 3), settings),
        Some(ConfigError::Address(127))
    );
    assert_eq!(
        error(Route::new(1, 1, 3), settings),
        Some(ConfigError::OwnAddress(1))
    );
    assert_eq!(error(route.with_dsap(63), settings), None);
    assert_eq!(
        error(route.with_dsap(64), settings),
        Some(ConfigError::Sap(64))
    );
}

#[test]
fn nothing_is_sent_on_a_connection_whose_timeout_is_overdue() {
    let mut link = open(Sl4).link.machine().clone();
    let error = link
        .send(Instant::from_ticks(2_000_000), 0x89, Payload::new(b"x"))
        .err();
    assert_eq!(error, Some(CommandError::TimedOut));
}

#[test]
fn the_confirm_of_an_abandoned_request_cannot_answer_the_next() {
    let mut bench = Bench::new(Sl4, Settings::new()).reach(State::WaitConfirm);
    bench.disconnect(DisconnectType::NonFinal);
    bench.after_us(249_999);
    assert_eq!(
        bench.link.machine().may_connect(bench.now),
        Err(CommandError::TooSoon)
    );
    assert_eq!(bench.connect(), Seen::default());
    assert_eq!(
        bench.set_up(2, PEER_RANDOM).discarded,
        Some(Discard::Unexpected)
    );
    bench.after_us(1);
    assert_eq!(bench.connect().sent.len(), 1);

    // After the acknowledgement timeout there is nothing to wait for.
    bench.after_us(5_000_000);
    assert_eq!(bench.connect().sent.len(), 1);
}

#[test]
fn a_confirm_after_an_old_disconnect_is_answered_so_that_the_peer_is_not_left_waiting() {
    let mut bench = Bench::new(Sl4, Settings::new()).reach(State::WaitConfirm);
    assert_eq!(bench.next(5, &[1, 5]).reason(), Some(5));
    // A second Request would meet a peer that awaits the Authentication, and be final there.
    bench.after_us(249_999);
    assert!(bench.connect().sent.is_empty());
    let answer = bench.set_up(2, PEER_RANDOM);
    // The number after the Request's, a non-final Disconnect, and reason 02h.
    assert_eq!(answer.sent[0][..4], [(OWN_RANDOM + 1) as u8, 0x85, 1, 2]);
    assert_eq!((answer.closed, bench.state()), (None, State::Idle));
}

#[test]
fn a_repeated_request_or_confirm_is_a_first_bad_telegram() {
    for (state, offset) in [
        (State::WaitAuthentication, 0),
        (State::WaitAcknowledgement, 2),
    ] {
        let mut bench = Bench::new(Sl4, Settings::new()).reach(state);
        assert_eq!(
            bench.set_up(offset, PEER_RANDOM).closed,
            Some((Origin::Local, DisconnectType::NonFinal, 6))
        );
    }
}

#[test]
fn on_two_buses_a_master_waits_for_the_slower_one_before_it_connects_again() {
    let mut bench = Bench::new(Sl4, Settings::new().with_dual_bus(true)).reach(State::Data);
    bench.disconnect(DisconnectType::NonFinal);
    assert_eq!(
        bench.link.machine().may_connect(bench.now),
        Err(CommandError::TooSoon)
    );
    bench.after_us(250_000);
    assert_eq!(bench.link.machine().may_connect(bench.now), Ok(()));
}

#[test]
fn a_product_sets_its_own_period_for_a_second_bad_telegram() {
    let settings = Settings::new().with_bad_telegram_period(Duration::from_secs(1));
    for (gap, state) in [(1_000_000, State::Defect), (1_000_001, State::Idle)] {
        let mut bench = Bench::new(Sl4, settings);
        bench.bad();
        bench.after_us(gap);
        bench.bad();
        assert_eq!(bench.state(), state);
    }
}

#[test]
fn without_a_connection_scraps_are_not_bad_telegrams() {
    let mut bench = Bench::new(Sl2, Settings::new());
    for _ in 0..2 {
        assert_eq!(bench.on(Bus::A, &[0]).discarded, Some(Discard::Unexpected));
    }
}

#[test]
fn only_the_malformed_set_up_that_is_awaited_is_refused() {
    let too_short = [9, 0, 0, 0, 100, 0, 3, 0, 0];
    for (state, offset, reason) in [
        (State::Idle, 0, Some(0x02)),
        (State::Idle, 2, None),
        (State::WaitConfirm, 0, None),
        (State::WaitConfirm, 2, Some(0x02)),
    ] {
        let mut bench = Bench::new(Sl4, Settings::new()).reach(state);
        bench.sequence = 9;
        let seen = bench.next(offset, &too_short);
        assert_eq!(
            (seen.reason(), seen.sent.len()),
            (reason, reason.iter().len())
        );
    }
}

#[test]
fn a_second_corrupt_telegram_is_final_although_the_first_has_closed_the_connection() {
    for (level, gap) in [(Sl2, 100_000), (Sl2, 5_000_000), (Sl4, 100)] {
        let mut bench = open(level);
        assert_eq!(bench.corrupt(9, b"x").reason(), Some(0x06));
        bench.after_us(gap);
        let seen = bench.corrupt(9, b"x");
        assert_eq!((seen.reason(), seen.sent.len()), (Some(0x07), 0));
        assert_eq!(bench.set_up(0, 500), Seen::default());
    }
}

/// Of the CRC's 32 or 48 bits, the unknown part of the sequence number takes 24.
#[test]
fn without_a_sequence_number_the_rest_of_the_crc_still_finds_corruption() {
    for (level, most_missed) in [(Sl2, 20), (Sl4, 0)] {
        let mut bytes = encode(level, [8, 1], 0x89AB_CDEF, 9, &[0x55; 236]);
        let number = |bytes: &[u8]| {
            Telegram::parse(level, bytes)
                .unwrap()
                .sequence_by_crc(Route::new(1, 8, 3))
        };
        assert_eq!(number(&bytes), Some(0x89AB_CDEF));
        let mut missed = 0;
        for bit in 0..8 * bytes.len() {
            bytes[bit / 8] ^= 1 << (bit % 8);
            if let Some(other) = number(&bytes) {
                let (offset, body) = (bytes[1] ^ base(level), &bytes[2..238]);
                assert_eq!(encode(level, [8, 1], other, offset, body), bytes);
                missed += 1;
            }
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
        // One in 256 of 1,936 is 8.
        assert!(missed <= most_missed, "{missed}");
    }
}

#[test]
fn every_reserved_command_takes_a_sequence_number_and_closes_nothing() {
    for level in [Sl0, Sl2, Sl4] {
        let mut bench = open(level);
        for offset in [1, 7, 8, 0x0A, 0x0B, 0x0C, 0x0D, base(level) ^ 0x55] {
            assert_eq!(bench.next(offset, b"?").closed, None);
        }
        assert_eq!(bench.next(9, b"x").delivered, [b"x"]);
    }
}

#[test]
fn a_set_up_is_accepted_however_long_its_configuration_data() {
    let body = [set_up_body(9, false), vec![7; 222]].concat();
    for (state, offset, answer) in [(State::Idle, 0, 0x82), (State::WaitConfirm, 2, 0x83)] {
        let mut bench = Bench::new(Sl4, Settings::new()).reach(state);
        bench.sequence = 9;
        assert_eq!(bench.next(offset, &body).sent[0][1], answer);
        let link = bench.link.machine();
        assert_eq!(
            (link.peer_configuration(), link.peer_configuration_len()),
            (&body[10..26], 226)
        );
    }
}

#[test]
fn a_master_answers_no_request() {
    let mut bench = Bench::new(Sl4, Settings::new());
    bench.link.command(|link| link.set_master_only(true));
    assert_eq!(bench.set_up(0, 500).discarded, Some(Discard::Unexpected));
    bench.reach(State::WaitAcknowledgement);
}

#[test]
fn a_slave_may_serve_every_level_up_to_its_own() {
    for own in [Sl0, Sl2, Sl4] {
        let mut bench = Bench::new(own, Settings::new());
        bench.link.command(|link| link.set_lower_levels(true));
        for asked in [Sl0, Sl4, Sl2, Sl0] {
            bench.after_us(6_000_000);
            bench.link.command(|link| link.set_random(OWN_RANDOM));
            bench.level = asked;
            if asked > own {
                assert!(bench.set_up(0, PEER_RANDOM).sent.is_empty());
                continue;
            }
            bench = bench.reach(State::Data);
            assert_eq!(bench.link.machine().level(), asked);
            assert_eq!(bench.next(9, b"x").delivered, [b"x"]);
            assert_eq!(bench.send(b"x").sent[0][1], base(asked) | 9);
            bench.next(5, &[1, 0]);
        }
        // Each Request is checked, and counted, at the level that it claims.
        bench.level = own.min(Sl2);
        for _ in 0..2 {
            bench.after_us(1_000_000);
            bench.bad();
        }
        assert_eq!(bench.state() == State::Defect, own != Sl0);
    }
}

#[test]
fn a_restarted_slave_does_not_count_the_telegrams_of_a_lower_level_that_it_serves() {
    let mut bench = Bench::new(Sl2, Settings::new());
    bench.link.command(|link| link.set_lower_levels(true));
    bench.level = Sl0;
    for _ in 0..3 {
        assert_eq!(
            bench.next(9, b"long enough").discarded,
            Some(Discard::Unexpected)
        );
    }
}
