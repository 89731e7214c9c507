//! 7.6, 7.7 and 7.8.

use safe_time_layer::ChannelState::{Closed, Connecting, Running};
use safe_time_layer::DisconnectType::{Final, NonFinal};
use safe_time_layer::SafetyLevel::{Sl0, Sl2, Sl4};
use safe_time_layer::*;

use crate::bench::*;

fn waiting_master() -> Bench {
    let mut bench = Bench::new(&[Channel::master(Sl4)]).synchronised();
    bench.connect(FIRST).unwrap();
    bench.establish(FIRST);
    bench
}

fn waiting_slave() -> Bench {
    let mut bench = Bench::new(&[Channel::slave(Sl4)]).synchronised();
    bench.establish(FIRST);
    bench
}

/// A master and a slave.
fn running() -> [Bench; 2] {
    [(waiting_master(), 0xA2), (waiting_slave(), 0xA3)].map(|(mut bench, command)| {
        bench.aged(command, b"", 0);
        assert_eq!(bench.state(), Running);
        bench
    })
}

/// One in each state that is under way.
fn under_way() -> [Bench; 5] {
    let mut asking = Bench::new(&[Channel::master(Sl4)]).synchronised();
    asking.connect(FIRST).unwrap();
    let [master, slave] = running();
    [asking, waiting_master(), waiting_slave(), master, slave]
}

#[test]
fn the_master_connects_waits_for_ready_to_run_and_sends_run() {
    for (level, [data, ready, run]) in [
        (Sl4, [0x89, 0xA2, 0xA3]),
        (Sl2, [0x09, 0x22, 0x23]),
        (Sl0, [0xC9, 0xE2, 0xE3]),
    ] {
        let times = TransferTimes::new(Millis(-2), Millis(30));
        let mut bench =
            Bench::new(&[Channel::master(level).with_sender_times(times)]).synchronised();
        assert_eq!(
            bench.connect(FIRST).unwrap().connects,
            [words(30, 0xFFFF_FFFE)]
        );
        assert_eq!(bench.establish(FIRST), Seen::default());
        assert_eq!(bench.send(b"early"), Err(CommandError::State(Connecting)));
        assert_eq!(
            bench.aged(ready, b"", 5).sent,
            [(run, bench.stamped(b"", 0))]
        );
        assert_eq!(
            bench.send(b"out").unwrap().sent,
            [(data, bench.stamped(b"out", 0))]
        );
        assert_eq!(
            bench.aged(data, b"in", 5).delivered,
            [(b"in".to_vec(), bench.reference_time())]
        );
        bench.syncs(30);
        assert_eq!(bench.state(), Running, "the set-up timer has stopped");
    }
}

#[test]
fn the_slave_sends_ready_to_run_and_waits_for_run() {
    for (level, [data, ready, run]) in [
        (Sl4, [0x89, 0xA2, 0xA3]),
        (Sl2, [0x09, 0x22, 0x23]),
        (Sl0, [0xC9, 0xE2, 0xE3]),
    ] {
        let mut bench = Bench::new(&[Channel::slave(level)]).synchronised();
        assert_eq!(bench.connect(FIRST), Err(CommandError::Role));
        assert_eq!(
            bench
                .node
                .machine()
                .configuration_data(FIRST)
                .unwrap()
                .to_bytes()[..],
            words(20, 0)
        );
        assert_eq!(
            bench.establish(FIRST).sent,
            [(ready, bench.stamped(b"", 0))]
        );
        assert_eq!(bench.send(b"early"), Err(CommandError::State(Connecting)));
        assert_eq!(bench.aged(run, b"", 5).sent, []);
        assert_eq!(
            bench.send(b"").unwrap().sent,
            [(data, bench.stamped(b"", 0))]
        );
        bench.syncs(30);
        assert_eq!(bench.state(), Running, "the set-up timer has stopped");
    }
}

#[test]
fn with_15_pairs_a_master_cannot_connect_and_a_peer_gets_21h() {
    let mut bench = Bench::new(&[Channel::slave(Sl4), Channel::master(Sl4)]);
    bench.syncs(16);
    assert_eq!(
        bench.connect(ChannelId(1)),
        Err(CommandError::NoTime(ClockState::Unsynchronised))
    );
    let seen = bench.establish(FIRST);
    assert_eq!(
        (seen.disconnects, seen.sent, bench.state()),
        (vec![(NonFinal, 0x21)], vec![], Closed)
    );
    bench.syncs(1);
    assert_eq!(bench.establish(FIRST).sent.len(), 1);
}

#[test]
fn the_set_up_times_out_after_10_s_and_reserved_commands_do_not_extend_it() {
    for (mut bench, reason) in [(waiting_master(), 0x23), (waiting_slave(), 0x24)] {
        bench.syncs(19);
        for command in [0xA0].into_iter().chain(0xA5..=0xBF) {
            assert_eq!(bench.aged(command, b"", 0), Seen::default());
        }
        assert_eq!(bench.after(499), Seen::default());
        assert_eq!(
            (bench.after(1).disconnects, bench.state()),
            (vec![(NonFinal, reason)], Closed)
        );
    }
}

#[test]
fn both_ends_of_the_tolerance_are_excluded() {
    // STTmin = 4 + 1 + 2 - 10 = -3. STTmax = 7 + (20 + 24 + 5) + 10 = 66.
    let config = Config::local_clock(RATE, 2)
        .with_bus_times(TransferTimes::new(Millis(1), Millis(24)))
        .with_receiver_times(TransferTimes::new(Millis(2), Millis(5)));
    for (age, reason) in [(-3, Some(0x25)), (-2, None), (65, None), (66, Some(0x26))] {
        let mut bench = Bench::with(config, &[Channel::slave(Sl4)]).synchronised();
        bench.event(&words(20, 4), |configuration| Event::Established {
            channel: FIRST,
            configuration,
        });
        bench.aged(0xA3, b"", 0);
        let seen = bench.aged(0x89, b"x", age);
        assert_eq!(
            seen.disconnects,
            Vec::from_iter(reason.map(|reason| (NonFinal, reason)))
        );
        assert_eq!(seen.delivered.is_empty(), reason.is_some());
    }
}

#[test]
fn ready_to_run_and_run_are_checked_for_age_too() {
    for (age, reason) in [(-10, 0x25), (54, 0x26)] {
        for (mut bench, command) in [(waiting_master(), 0xA2), (waiting_slave(), 0xA3)] {
            let seen = bench.aged(command, b"", age);
            assert_eq!(
                (seen.disconnects, seen.sent, bench.state()),
                (vec![(NonFinal, reason)], vec![], Closed)
            );
        }
    }
}

#[test]
fn the_window_uses_the_peers_times_and_the_time_of_reception() {
    let channel =
        Channel::slave(Sl4).with_receiver_times(TransferTimes::new(Millis(-1), Millis(3)));
    let mut bench = Bench::new(&[channel]).synchronised();
    // Dynamic 100 ms, static -40 ms.
    bench.event(&words(100, 0xFFFF_FFD8), |configuration| {
        Event::Established {
            channel: FIRST,
            configuration,
        }
    });
    let tolerance = bench.node.machine().status(FIRST).unwrap().tolerance;
    assert_eq!(
        tolerance,
        Some(Tolerance {
            min: Millis(-51),
            max: Millis(96)
        })
    );
    bench.aged(0xA3, b"", -50);

    let (at, received, message) = (bench.at(), bench.reference_time(), bench.stamped(b"x", 95));
    bench.now += 400;
    let seen = bench.event(&message, |data| Event::Received {
        channel: FIRST,
        at,
        command: 0x89,
        data,
    });
    assert_eq!(seen.delivered, [(b"x".to_vec(), received)]);
}

#[test]
fn a_stamp_from_before_the_wrap_has_its_true_age() {
    assert_eq!(TimeStamp(5).since(TimeStamp(0xFFFF_FFFB)), Millis(10));
    let mut bench = Bench {
        offset: 5_u32.wrapping_sub(8_500),
        ..Bench::new(&[Channel::slave(Sl4)])
    }
    .synchronised();
    bench.establish(FIRST);
    bench.aged(0xA3, b"", 0);
    assert_eq!(
        bench.receive(0x89, b"x\xFB\xFF\xFF\xFF").delivered,
        [(b"x".to_vec(), 5)]
    );
}

#[test]
fn a_message_out_of_turn_or_malformed_disconnects_with_3fh() {
    let [master, slave] = running();
    let [other_master, other_slave] = running();
    let [short, of_sl2] = running();
    let [multicast, startup] = running();
    let cases: [(Bench, u8, &[u8]); 13] = [
        (waiting_master(), 0x89, b"data before Run"),
        (waiting_slave(), 0x89, b"data before Run"),
        (waiting_master(), 0xA3, b""),
        (waiting_slave(), 0xA2, b""),
        (waiting_slave(), 0xA3, b"too long"),
        (master, 0xA2, b""),
        (slave, 0xA3, b""),
        (other_master, 0xA3, b""),
        (other_slave, 0xA2, b""),
        (short, 0, b""),
        (of_sl2, 0x09, b"x"),
        (multicast, 0x8D, b"x"),
        (startup, 0xA4, b"7 bytes"),
    ];
    for (mut bench, command, data) in cases {
        let seen = if command == 0 {
            bench.receive(0x89, b"abc")
        } else {
            bench.aged(command, data, 0)
        };
        assert_eq!(
            (seen.disconnects, seen.delivered, bench.state()),
            (vec![(NonFinal, 0x3F)], vec![], Closed)
        );
    }
}

#[test]
fn bad_configuration_data_or_a_link_out_of_turn_disconnects_with_3fh() {
    let mut slave = Bench::new(&[Channel::slave(Sl4)]).synchronised();
    let seen = slave.event(&[3, 0, 0], |configuration| Event::Established {
        channel: FIRST,
        configuration,
    });
    assert_eq!(seen.disconnects, [(NonFinal, 0x3F)]);
    for mut bench in [
        Bench::new(&[Channel::master(Sl4)]).synchronised(),
        waiting_slave(),
    ] {
        assert_eq!(bench.establish(FIRST).disconnects, [(NonFinal, 0x3F)]);
    }
}

#[test]
fn another_prefix_is_reported_and_not_refused() {
    let mut bench = Bench::new(&[Channel::slave(Sl4)]).synchronised();
    let newer = [&[4, 1, 0], &words(20, 0)[3..]].concat();
    let seen = bench.event(&newer, |configuration| Event::Established {
        channel: FIRST,
        configuration,
    });
    assert!(matches!(
        seen.reports[0],
        Report::Prefix {
            channel: Some(FIRST),
            prefix: [4, 1, 0],
            ..
        }
    ));
    assert_eq!(bench.state(), Connecting);
}

#[test]
fn a_disconnect_from_the_peer_or_the_link_closes_by_its_type() {
    for (kind, state) in [(NonFinal, Closed), (Final, ChannelState::Final)] {
        for mut bench in under_way() {
            let closure = Closure::new(Origin::Peer, kind, Reason(0x05));
            let seen = bench.event(b"why", |text| Event::Closed {
                channel: FIRST,
                closure,
                text,
            });
            assert!(matches!(
                seen.only_report(),
                Report::Channel { channel: FIRST, state: new, closure: how, .. }
                    if (new, how) == (state, Some(closure))
            ));
            let status = bench.node.machine().status(FIRST).unwrap();
            assert_eq!(
                (status.state, status.closure, status.text),
                (state, Some(closure), &b"why"[..])
            );
            assert_eq!(bench.aged(0x89, b"straggler", 0), Seen::default());
        }
    }
}

#[test]
fn the_application_disconnects_with_40h_and_only_final_is_for_good() {
    for kind in [NonFinal, Final] {
        for mut bench in under_way() {
            assert_eq!(
                bench.disconnect(kind, &[b'a'; 41]),
                Err(CommandError::TooLong { max: 40 })
            );
            assert_eq!(
                bench.disconnect(kind, b"bye").unwrap().disconnects,
                [(kind, 0x40)]
            );
            assert!(bench.disconnect(kind, b"").is_err());
            let _ = bench.connect(FIRST);
            bench.establish(FIRST);
            assert_eq!(
                bench.state(),
                if kind == Final {
                    ChannelState::Final
                } else {
                    Connecting
                }
            );
        }
    }
}

#[test]
fn losing_the_clock_is_final_with_22h_in_every_state() {
    for mut bench in under_way() {
        assert_eq!(bench.after(3_000).disconnects, [(Final, 0x22)]);
        assert_eq!(bench.state(), ChannelState::Final);
    }
}

#[test]
fn an_isolated_node_sends_one_disconnect_per_open_connection_and_then_nothing() {
    let mut channels = vec![Channel::slave(Sl2); 300];
    channels.extend([Channel::master(Sl4), Channel::multicast_sender()]);
    let mut node = Bench::new(&channels[299..]).synchronised();
    assert_eq!(
        node.after(3_000).sent,
        [],
        "not even the Startup message that is due"
    );
    assert_eq!(node.establish(FIRST), Seen::default());
    assert_eq!(
        node.connect(ChannelId(1)),
        Err(CommandError::State(ChannelState::Final))
    );
    assert_eq!(node.after(60_000), Seen::default());

    // No number of connections is too many for one call.
    let mut node = Node::new(&Config::reference_clock(RATE), channels).unwrap();
    for channel in (0..300).step_by(2).map(ChannelId) {
        let _ = node.handle(
            Instant::ZERO,
            Event::Established {
                channel,
                configuration: &words(20, 0),
            },
        );
    }
    assert_eq!(
        Seen::of(node.handle(Instant::ZERO, Event::Failure)).disconnects,
        [(Final, 0x22); 150]
    );
}

#[test]
fn a_late_driver_gets_no_data_through_on_a_stale_clock() {
    let [mut master, mut slave] = running();
    master.now += 3_000;
    assert!(matches!(master.send(b"x"), Err(CommandError::NoTime(_))));
    slave.now += 3_000;
    let seen = slave.aged(0x89, b"x", 0);
    assert_eq!(
        (seen.delivered, seen.disconnects),
        (vec![], vec![(Final, 0x22)])
    );
}

#[test]
fn each_connection_has_a_state_machine_of_its_own() {
    let mut bench = Bench::new(&[Channel::slave(Sl4), Channel::slave(Sl4)]).synchronised();
    bench.establish(ChannelId(1));
    bench.establish(FIRST);
    bench.aged(0xA3, b"", 0);
    bench.syncs(19);
    assert_eq!(bench.after(500).disconnects, [(NonFinal, 0x24)]);
    let other = bench.node.machine().status(ChannelId(1)).unwrap().state;
    assert_eq!((bench.state(), other), (Running, Closed));
}

#[test]
fn timers_of_several_channels_that_run_out_together_are_all_served() {
    let mut bench = Bench::new(&[0; 3].map(|_| Channel::slave(Sl4))).synchronised();
    for channel in [0, 2] {
        bench.establish(ChannelId(channel));
    }
    bench.syncs(19);
    assert_eq!(bench.after(500).disconnects, [(NonFinal, 0x24); 2]);
}

#[test]
fn a_channel_reports_the_rejection_and_then_its_closure() {
    let [mut master, _] = running();
    let (at, old) = (master.at(), master.stamped(b"x", 54));
    let mut node = master.node.machine().clone();
    let event = Event::Received {
        channel: FIRST,
        at,
        command: 0x89,
        data: &old,
    };
    let actions: Vec<_> = node.handle(at, event).actions.take(4).collect();
    assert!(matches!(
        actions[..],
        [
            Action::Link {
                request: Request::Disconnect {
                    reason: Reason(0x26),
                    ..
                },
                ..
            },
            Action::Report(Report::Rejected {
                why: Rejection::Age(Millis(54)),
                ..
            }),
            Action::Report(Report::Channel { state: Closed, .. }),
        ]
    ));
    master.disconnect(NonFinal, &[b'a'; 40]).unwrap();
    assert_eq!(
        master.node.machine().status(FIRST).unwrap().text,
        [b'a'; 40]
    );
}

#[test]
fn the_nodes_sender_times_are_those_of_each_channel_that_has_none() {
    let config =
        Config::local_clock(RATE, 2).with_sender_times(TransferTimes::new(Millis(3), Millis(7)));
    let mut bench = Bench::with(config, &[Channel::master(Sl4)]).synchronised();
    assert_eq!(bench.connect(FIRST).unwrap().connects, [words(7, 3)]);
}
