//! Clause 9.

use safe_link_layer::Bus::{A, B};
use safe_link_layer::*;

use crate::peer::*;

fn idle() -> Bench {
    Bench::new(SafetyLevel::Sl2, Settings::new().with_dual_bus(true))
}

/// An open connection whose set-up came over both buses, and the peer's next three telegrams.
fn open() -> (Bench, [Vec<u8>; 3]) {
    let mut bench = idle();
    let set_up = [
        bench.make_set_up(0, PEER_RANDOM),
        bench.make(3, &bench.answer()),
    ];
    for bus in [A, B] {
        for bytes in &set_up {
            assert_eq!(
                bench.on(bus, bytes).discarded,
                (bus == B).then_some(Discard::Copy)
            );
        }
    }
    let data = [0, 1, 2].map(|n| bench.make(9, &[n]));
    (bench, data)
}

/// What is delivered, and why the connection closes if it does.
fn play(arrivals: &[(Bus, usize)]) -> (Vec<u8>, Option<u8>) {
    let (mut bench, data) = open();
    let mut seen: Vec<_> = arrivals
        .iter()
        .map(|&(bus, n)| bench.on(bus, &data[n]))
        .collect();
    seen.push(bench.after_us(250_000));
    (
        seen.iter()
            .flat_map(|seen| seen.delivered.concat())
            .collect(),
        seen.iter().find_map(Seen::reason),
    )
}

#[test]
fn a_telegram_goes_out_on_both_buses() {
    let step = idle()
        .link
        .machine()
        .clone()
        .connect(Instant::ZERO)
        .unwrap();
    let Action::Transmit(request) = step.actions[0] else {
        panic!()
    };
    assert_eq!(request.copies().collect::<Vec<_>>(), [A, B]);
    assert_eq!(
        (request.service(), request.to_bytes()[11]),
        (Service::Sda, 1)
    );
}

#[test]
fn one_copy_is_passed_up_however_the_buses_interleave() {
    for pattern in (0_u8..64).filter(|pattern| pattern.count_ones() == 3) {
        let mut next = [0, 0];
        let arrivals = [0, 1, 2, 3, 4, 5].map(|n| {
            let bus = usize::from(pattern >> n & 1);
            next[bus] += 1;
            ([A, B][bus], next[bus] - 1)
        });
        assert_eq!(play(&arrivals), (vec![0, 1, 2], None));
    }
}

#[test]
fn the_other_bus_makes_up_for_a_loss() {
    assert_eq!(
        play(&[(A, 1), (A, 2), (B, 0), (B, 1), (B, 2)]),
        (vec![0, 1, 2], None)
    );
    assert_eq!(play(&[(B, 0), (B, 1), (B, 2)]), (vec![0, 1, 2], None));
}

#[test]
fn a_loss_on_both_buses_is_bad() {
    assert_eq!(play(&[(A, 1), (B, 1)]), (vec![], Some(0x06)));
    assert_eq!(play(&[(A, 0), (A, 2)]), (vec![0], Some(0x06)));
    assert_eq!(play(&[(A, 1), (B, 0)]), (vec![0], Some(0x06)));
}

#[test]
fn two_copies_of_a_bad_telegram_count_once() {
    for mut bench in [idle(), open().0] {
        let bad = bench.make_bad();
        bench.on(A, &bad);
        bench.on(B, &bad);
        assert_eq!(bench.state(), State::Idle);
        bench.on(A, &bad);
        assert_eq!(bench.state(), State::Defect);
    }
}

#[test]
fn the_copy_of_a_refused_request_opens_nothing() {
    let (mut bench, _) = open();
    let request = bench.make_set_up(0, 1234);
    assert_eq!(bench.on(A, &request).reason(), Some(0x04));
    assert_eq!(bench.on(B, &request).discarded, Some(Discard::Straggler));
}

#[test]
fn the_slower_bus_may_still_carry_the_last_connection() {
    let (mut bench, data) = open();
    let all = [
        data.to_vec(),
        vec![bench.make(5, &[1, 0]), bench.make_set_up(0, 1234)],
    ]
    .concat();
    for bus in [A, B] {
        for bytes in &all {
            bench.on(bus, bytes);
        }
    }
    assert_eq!(bench.state(), State::WaitAuthentication);
}

#[test]
fn either_bus_may_be_the_one_that_skips_and_a_gap_on_both_is_bad_at_once() {
    for (first, second) in [(A, B), (B, A)] {
        let (mut bench, data) = open();
        assert_eq!(bench.on(first, &data[1]).discarded, Some(Discard::Early));
        assert_eq!(bench.on(second, &data[1]).reason(), Some(0x06));
    }
}

#[test]
fn a_bus_that_has_carried_nothing_new_is_excused_for_the_straggler_time_only() {
    for (pause, reason) in [(249_999, None), (250_000, Some(0x06))] {
        let mut bench = idle().reach(State::Data);
        let mut bad = bench.make(9, b"x");
        bad[2] ^= 1;
        bench.after_us(pause);
        assert_eq!(bench.on(B, &bad).reason(), reason);
    }
}

#[test]
fn a_repeat_on_either_bus_is_one_more_copy() {
    assert_eq!(
        play(&[(A, 0), (A, 0), (B, 0), (B, 0), (B, 1), (A, 0), (A, 2)]),
        (vec![0, 1, 2], None)
    );
    assert_eq!(play(&[(A, 1), (A, 1), (B, 0), (B, 1)]), (vec![0, 1], None));
    let request = idle().make_set_up(0, PEER_RANDOM);
    assert_eq!(open().0.on(A, &request).discarded, Some(Discard::Copy));
}

#[test]
fn a_spoilt_later_copy_is_discarded_unless_it_has_the_number_that_is_due() {
    let data = open().1;
    let flipped = (0..8 * data[0].len()).map(|bit| {
        let mut bytes = data[0].clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        bytes
    });
    for spoilt in flipped.chain([data[0][..3].to_vec()]) {
        let mut bench = open().0;
        bench.on(A, &data[0]);
        let reason = (spoilt[0] == data[1][0]).then_some(0x06);
        assert_eq!(bench.on(B, &spoilt).reason(), reason);
        assert_eq!(bench.on(B, &data[1]).delivered.is_empty(), reason.is_some());
    }
}

#[test]
fn after_a_close_spoilt_copies_still_count_for_nothing_and_a_new_telegram_counts() {
    let spoilt = |bytes: &[u8]| [&bytes[..2], b"?", &bytes[3..]].concat();
    for (first, second) in [(A, B), (B, A)] {
        let (mut bench, data) = open();
        assert_eq!(bench.on(A, &spoilt(&data[0])).reason(), Some(0x06));
        bench.on(A, &data[1]);
        bench.on(B, &spoilt(&data[0]));
        bench.on(B, &spoilt(&data[1]));
        assert_eq!(bench.state(), State::Idle);
        assert_eq!(bench.on(first, &spoilt(&data[2])).reason(), Some(0x07));
        assert_eq!(bench.on(second, &data[2]), Seen::default());
    }
}

#[test]
fn a_slow_bus_that_spoils_every_number_is_one_fault_at_most() {
    for due in [false, true] {
        let mut bench = idle().reach(State::Data);
        bench.after_us(250_000);
        let data = [0, 1, 2, 3, 4, 5].map(|n| bench.make(9, &[n]));
        bench.on(A, &data[0]);
        for (n, pair) in data.windows(2).enumerate() {
            bench.on(A, &pair[1]);
            let mut spoilt = pair[0].clone();
            spoilt[0] = spoilt[0].wrapping_add(if due && n == 0 { 2 } else { 64 });
            bench.on(B, &spoilt);
        }
        assert_eq!(bench.state(), if due { State::Idle } else { State::Data });
    }
}

#[test]
fn at_sl0_a_peer_that_is_heard_on_both_buses_has_both_whatever_its_request_said() {
    for (second, discarded, reason) in [(B, Some(Discard::Copy), None), (A, None, Some(6))] {
        let mut bench = Bench::new(SafetyLevel::Sl0, Settings::new().with_dual_bus(true));
        let mut request = bench.make_set_up(0, PEER_RANDOM);
        request[11] ^= 1;
        bench.on(A, &request);
        let data = bench.make(9, &[7]);
        bench.after_us(300_000);
        assert_eq!(bench.on(A, &data).delivered, [[7]]);
        let seen = bench.on(second, &data);
        assert_eq!((seen.discarded, seen.reason()), (discarded, reason));
    }
}
