//! 6.3, 7.3 and 7.4.5.2.

use std::time::Duration;

use safe_time_layer::*;

use crate::bench::*;

fn reference() -> Bench {
    Bench {
        now: 1_000,
        ..Bench::with(Config::reference_clock(RATE), &[])
    }
}

fn sent(bench: &mut Bench, number: u32, at: u64) -> Seen {
    bench.event(&[], |_| Event::SyncSent {
        number,
        at: Instant::from_ticks(at),
    })
}

#[test]
fn each_message_carries_the_captured_time_of_the_one_before() {
    let mut bench = reference();
    assert_eq!(
        bench.node.machine().deadline(),
        Some(Instant::ZERO),
        "it starts at once"
    );
    assert_eq!(bench.after(0).syncs, [(0, 0)]);
    bench.now += 20;
    sent(&mut bench, 0, 1_013);
    sent(&mut bench, 0, 1_014);
    assert_eq!(bench.after(479).syncs, []);
    assert_eq!(bench.after(1).syncs, [(1, 1_013)]);
    sent(&mut bench, 0, 1_015);
    sent(&mut bench, 1, 1_500);
    assert_eq!(bench.after(500).syncs, [(2, 1_500)]);
}

#[test]
fn the_interval_grows_after_120_s_without_a_stretched_gap() {
    let constants = Constants::SUBSET_059
        .with_time(
            Constant::SyncAndRefTimeSyncInterval,
            Duration::from_millis(700),
        )
        .with_time(
            Constant::SyncAndRefTimeRunInterval,
            Duration::from_millis(1_400),
        );
    let mut bench = Bench::with(Config::reference_clock(RATE).with_constants(constants), &[]);
    let mut times = vec![];
    while bench.now < 125_000 {
        let now = bench.node.machine().deadline().unwrap().ticks();
        for (number, _) in bench.after(now - bench.now).syncs {
            sent(&mut bench, number, now);
            times.push(now);
        }
        assert_eq!(
            bench.clock() == ClockState::ReferenceRunning,
            now >= 120_000
        );
    }
    let expected: Vec<_> = (0..120_400)
        .step_by(700)
        .chain((120_400..126_001).step_by(1_400))
        .collect();
    assert_eq!(times, expected);
}

#[test]
fn without_a_send_time_none_is_repeated_or_invented() {
    let mut bench = reference();
    bench.after(0);
    let seen = bench.after(500);
    assert_eq!(
        (seen.syncs, seen.reports),
        (vec![], vec![Report::SendTimeMissing])
    );
    assert_eq!(bench.after(2_499), Seen::default());
    assert_eq!(bench.after(1).lost(), Some(LostSync::SendTimeMissing));
    assert_eq!(
        (bench.clock(), bench.node.machine().deadline()),
        (ClockState::ReferenceFailure, None)
    );
}

#[test]
fn a_late_send_time_lets_the_messages_go_on() {
    let mut bench = reference();
    bench.after(0);
    bench.after(900);
    assert_eq!(
        sent(&mut bench, 0, 1_900).syncs,
        [],
        "not within the same millisecond"
    );
    assert_eq!(bench.after(125).syncs, [(1, 1_900)]);
}

#[test]
fn lateness_neither_adds_up_nor_causes_a_burst() {
    let mut bench = reference();
    for (number, pause, next) in [(0, 0, 1_500), (1, 530, 2_000), (2, 1_969, 3_999)] {
        assert_eq!(bench.after(pause).syncs.len(), 1);
        let now = bench.now;
        sent(&mut bench, number, now);
        assert_eq!(
            bench.node.machine().deadline(),
            Some(Instant::from_ticks(next))
        );
    }
}

#[test]
fn failure_mode_is_silent_and_has_no_way_out() {
    for running_for in [0, 130_000] {
        let mut bench = Bench::with(
            Config::reference_clock(RATE),
            &[Channel::slave(SafetyLevel::Sl4)],
        );
        bench.after(0);
        sent(&mut bench, 0, 0);
        bench.now += running_for;
        bench.establish(FIRST);
        let seen = bench.event(&[], |_| Event::Failure);
        assert_eq!(
            (seen.lost(), seen.disconnects),
            (Some(LostSync::Failure), vec![(DisconnectType::Final, 0x22)])
        );
        sent(&mut bench, 1, 0);
        assert_eq!((bench.after(500), bench.time()), (Seen::default(), None));
    }
}

#[test]
fn the_clock_node_uses_its_clock_directly_or_corrected() {
    let time = |config, ticks| {
        Node::new(&config, [])
            .unwrap()
            .time(Instant::from_ticks(ticks))
    };
    assert_eq!(
        time(Config::reference_clock(RATE), 1_000),
        Some(TimeStamp(1_000))
    );
    let corrected = Config::corrected_reference_clock(RATE, Millis(-1), Millis(10), Millis(2));
    assert_eq!(time(corrected, 1_000), Some(TimeStamp(989)));
    assert_eq!(time(corrected, 1), Some(TimeStamp(0xFFFF_FFF6)));
}

#[test]
fn any_tick_rate_gives_milliseconds_that_wrap_at_32_bits() {
    for hertz in [1_000, 32_768, 72_000_000, u32::MAX] {
        let node = Node::new(
            &Config::reference_clock(TickRate::from_hertz(hertz).unwrap()),
            [],
        )
        .unwrap();
        for ticks in [0, 32_767, 1 << 32, (1 << 53) + 1, u64::MAX] {
            let expected = (u128::from(ticks) * 1000 / u128::from(hertz)) as u32;
            assert_eq!(
                node.time(Instant::from_ticks(ticks)),
                Some(TimeStamp(expected))
            );
        }
    }
}

#[test]
fn a_message_that_is_half_an_interval_late_moves_the_grid() {
    for (late, next) in [(249, 2_000), (250, 2_250)] {
        let mut bench = reference();
        bench.after(0);
        sent(&mut bench, 0, 1_000);
        bench.after(500 + late);
        sent(&mut bench, 1, 1_500 + late);
        assert_eq!(
            bench.node.machine().deadline(),
            Some(Instant::from_ticks(next))
        );
    }
}
