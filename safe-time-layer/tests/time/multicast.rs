//! 6.6.

use safe_time_layer::*;

use crate::bench::*;

#[test]
fn startup_messages_go_out_often_for_120_s_and_then_less_often() {
    let channel =
        Channel::multicast_sender().with_sender_times(TransferTimes::new(Millis(1), Millis(15)));
    let mut bench = Bench::new(&[channel]);
    let mut times = vec![];
    while bench.now < 130_000 {
        let now = bench.node.machine().deadline().unwrap().ticks();
        assert_eq!(bench.after(now - bench.now).sent, [(0xA4, words(15, 1))]);
        times.push(now);
    }
    let expected: Vec<_> = (0..120_000)
        .step_by(500)
        .chain((120_000..=130_000).step_by(2_000))
        .collect();
    assert_eq!(times, expected);
}

#[test]
fn a_sender_needs_the_time_and_a_startup_message_first() {
    let not_yet = Err(CommandError::State(ChannelState::Connecting));
    let mut bench = Bench::new(&[Channel::multicast_sender()]);
    bench.syncs(16);
    assert_eq!(bench.send(b"x"), not_yet);
    bench.syncs(1);
    assert_eq!(
        bench.send(b"x").unwrap().sent,
        [(0x8D, bench.stamped(b"x", 0))]
    );

    let mut reference = Bench::with(
        Config::reference_clock(RATE),
        &[Channel::multicast_sender()],
    );
    assert_eq!(reference.send(b"x"), not_yet);
    reference.after(0);
    assert!(reference.send(b"x").is_ok());
}

#[test]
fn a_receiver_needs_the_time_and_a_startup_message_first() {
    let mut bench = Bench::new(&[Channel::multicast_receiver()]);
    bench.syncs(16);
    bench.receive(0xA4, &words(20, 0));
    assert_eq!(bench.aged(0x8D, b"x", 0), Seen::default());
    bench.syncs(1);
    assert_eq!(bench.aged(0x8D, b"x", 0).delivered.len(), 1);
    assert_eq!(bench.send(b"x"), Err(CommandError::Role));

    let mut bench = Bench::new(&[Channel::multicast_receiver()]).synchronised();
    assert_eq!(bench.aged(0x8D, b"x", 0), Seen::default());
    bench.receive(0xA4, &words(20, 0));
    assert_eq!(bench.aged(0x8D, b"x", 0).delivered.len(), 1);
}

#[test]
fn a_bad_multicast_is_dropped_and_closes_nothing() {
    let mut bench = Bench::new(&[Channel::multicast_receiver()]).synchronised();
    bench.receive(0xA4, &words(20, 0));
    let why = |seen: Seen| match seen.only_report() {
        Report::Rejected {
            channel: FIRST,
            why,
            ..
        } => why,
        other => panic!("{other:?}"),
    };
    assert_eq!(why(bench.aged(0x8D, b"x", 54)), Rejection::Age(Millis(54)));
    assert_eq!(
        why(bench.aged(0x8D, b"x", -10)),
        Rejection::Age(Millis(-10))
    );
    assert_eq!(
        why(bench.aged(0xA3, b"", 0)),
        Rejection::Malformed(MessageError::Command(0xA3))
    );
    assert_eq!(why(bench.receive(0xA1, &words(1, 1))), Rejection::OutOfTurn);
    assert_eq!(bench.aged(0xA5, b"", 0), Seen::default());
    assert_eq!(bench.aged(0x8D, b"x", 53).delivered.len(), 1);
}

#[test]
fn isolation_ends_multicasts_too() {
    let mut bench = Bench::new(&[Channel::multicast_receiver()]).synchronised();
    bench.receive(0xA4, &words(20, 0));
    assert_eq!(bench.after(3_000).disconnects, []);
    assert_eq!(
        (bench.aged(0x8D, b"x", 0), bench.state()),
        (Seen::default(), ChannelState::Final)
    );
}

#[test]
fn the_application_can_stop_a_multicast_and_start_it_again() {
    let mut bench = Bench::new(&[Channel::multicast_sender()]).synchronised();
    assert_eq!(
        bench
            .disconnect(DisconnectType::NonFinal, b"")
            .unwrap()
            .disconnects,
        []
    );
    assert_eq!(bench.after(2_000), Seen::default());
    assert_eq!(bench.connect(FIRST).unwrap().sent, [(0xA4, words(20, 0))]);
    assert_eq!(bench.state(), ChannelState::Running);
}

#[test]
fn a_startup_message_that_is_due_does_not_follow_the_isolation() {
    for by_the_host in [false, true] {
        let mut bench = Bench::new(&[Channel::multicast_sender()]).synchronised();
        bench.previous_time += 200;
        let seen = if by_the_host {
            bench.now += 500;
            bench.event(&[], |_| Event::Failure)
        } else {
            bench.sync_after(500)
        };
        assert_eq!((seen.lost().is_some(), seen.sent), (true, vec![]));
    }
}

#[test]
fn a_prefix_is_reported_when_it_changes_to_another_issues() {
    let mut bench = Bench::new(&[Channel::multicast_receiver()]);
    let reported = [3, 4, 4, 3, 4].map(|x| {
        let startup = [&[x], &words(20, 0)[1..]].concat();
        bench.receive(0xA4, &startup).reports.len()
    });
    assert_eq!(reported, [0, 1, 0, 0, 1]);
}
