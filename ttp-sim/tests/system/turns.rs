//! One run: what a host sees and does, and what the simulator refuses.

use serde_json::json;
use ttp_core::signal::{Incoming, Outgoing};
use ttp_sim::report::Change;
use ttp_sim::world::{Command, Request};
use ttp_sim::{Cluster, ttp_a, ttp_c};

use crate::*;

#[test]
fn a_host_loses_its_state_with_its_power() {
    for text in ALL {
        // Only a host that started late sends 2.
        let system = System::<Log>::new(&file(text)).unwrap();
        let system = system.host(
            "a",
            || None,
            |start, turn, log| {
                let start = *start.get_or_insert(turn.now());
                log.0
                    .push((turn.now(), if start > Time::ZERO { 2 } else { 1 }));
                send(0, turn)
            },
        );
        let (report, log) = run_with(&system.unwrap(), FaultKind::Crash);
        assert_eq!(
            (report.violations, log.values()),
            (vec![], vec![1, 2]),
            "{text}"
        );
    }
}

#[test]
fn wrong_value_inverts_what_a_host_sends_while_it_lasts() {
    for text in ALL {
        let (report, log) = run_with(
            &system(text, |_, turn| send(0x35, turn)),
            FaultKind::WrongValue,
        );
        assert_eq!(log.values(), [0x35, 0xCA, 0x35], "{text}");
        // On Safe Time the fault strikes between the host and the layers.
        assert_eq!(
            report.violated(),
            &["integrity"][..usize::from(text == SAFE_TIME)]
        );
    }
}

#[test]
fn wrong_value_also_strikes_a_value_that_was_published_once() {
    for text in [TTP_C, TTP_A] {
        let system = system(text, |count, turn| {
            turn.answer_life_sign();
            if count == 1 { send(0x35, turn) } else { Ok(()) }
        });
        let (report, log) = run_with(&system, FaultKind::WrongValue);
        assert_eq!(
            (report.violations, log.values()),
            (vec![], vec![0x35, 0xCA, 0x35])
        );
    }
}

#[test]
fn a_host_that_hangs_or_gives_up_during_the_start_is_shown() {
    for last in 1..16 {
        let (hung, _) = run(&system(TTP_C, move |count, turn| {
            turn.take(if count == last { ms(1000) } else { Time::ZERO });
            send(1, turn)
        }));
        match last {
            1 => assert!(hung.warnings[0].contains("still starting")),
            _ => assert_eq!(hung.violated(), ["life-sign"], "{last}"),
        }
    }
    let (report, _) = run(&system(TTP_C, |count, turn| {
        if count < 3 { send(1, turn) } else { Ok(()) }
    }));
    assert!(report.warnings[0].contains("before its node has joined"));
}

#[test]
fn a_stalled_host_has_no_turns_and_goes_on_afterwards() {
    for text in ALL {
        let fifth = system(text, |_, _| Ok(())).cluster().world().duration / 5;
        let system = system(text, move |_, turn| {
            turn.take(Time::from_micros(100));
            send((turn.now().picos() / fifth.picos()).min(4) as u8, turn)
        });
        let (report, log) = run_with(&system, FaultKind::HostStall);
        assert_eq!(
            (report.violations, log.values()),
            (vec![], vec![0, 1, 3, 4]),
            "{text}"
        );
    }
}

#[test]
fn what_a_host_does_takes_effect_at_the_end_of_its_turn() {
    for (text, cycle) in [(TTP_A, ms(20)), (SAFE_TIME, ms(100))] {
        let half = system(text, |_, _| Ok(())).cluster().world().duration / 2;
        let system = system(text, move |_, turn| {
            let is_late = turn.now() >= half;
            turn.take(if is_late { cycle * 10 } else { Time::ZERO });
            send(is_late.into(), turn)
        });
        let (_, log) = run(&system);
        let (at, _) = log.0.iter().find(|(_, value)| *value == 1).unwrap();
        assert!((half + cycle * 10..half + cycle * 12).contains(at), "{at}");
    }
}

#[test]
fn a_message_that_was_never_published_fails_its_frame() {
    let (report, log) = run(&system(TTP_C, |_, turn| {
        turn.answer_life_sign();
        Ok(())
    }));
    assert_eq!((report.violated(), log.0), (vec!["unpublished"], vec![]));
    assert_eq!(
        report.violations[0].detail,
        "a sends no frame, as its host has never published `m`"
    );
}

#[test]
fn a_ttp_a_message_gets_no_initial_value_behind_its_hosts_back() {
    let text = TTP_A.replacen(
        "bytes = 1",
        r#"signal = [{ name = "x", type = "u8", initial = 7 }]"#,
        1,
    );
    let (report, log) = run(&system(&text, |_, _| Ok(())));
    assert_eq!(
        (report.violated(), log.values()),
        (vec!["unpublished"], vec![0xF4])
    );
    assert!(report.violations[0].detail.contains("`m`"));
}

/// Publishes this at power-on, and logs what it is shown.
struct Released(Option<u8>, Vec<u8>);

impl ttp_c::Host for Released {
    fn power_on(&mut self, node: &mut ttp_c::HostInterface<'_, '_>) {
        self.0.map(|value| node.publish("m", &[value]));
    }

    fn after_slot(&mut self, node: &mut ttp_c::HostInterface<'_, '_>, _: &ttp_c::SlotEnd) {
        let mut value = [0];
        if node.read("m", &mut value).unwrap().status.is_correct()
            && self.1.last() != Some(&value[0])
        {
            self.1.push(value[0]);
        }
    }
}

#[test]
fn a_host_of_the_network_keeps_its_zeros_and_is_warned() {
    let network = ttp_c::Network::new(&file(TTP_C)).unwrap();
    let mut world = network.world().clone();
    world
        .faults
        .push(Fault::new(FaultKind::WrongValue, ms(50)).of(0));
    let run = |value| {
        let (mut a, mut b) = (Released(value, vec![]), Released(None, vec![]));
        let report = network
            .run_with_hosts(&world, &mut [("a", &mut a), ("b", &mut b)], &mut ())
            .unwrap();
        assert!(report.is_clean());
        (report.warnings, b.1)
    };
    let warning =
        "the host of a has not published `m` before its slot, so a real node would send no frame";
    assert_eq!(run(None), (vec![warning.to_owned()], vec![0, 0xFF]));
    assert_eq!(run(Some(0x35)), (vec![], vec![0x35, 0xCA]));
}

#[test]
fn wrong_value_leaves_a_ttp_a_value_of_its_type() {
    let text = TTP_A.replacen("bytes = 1", r#"type = "short-analog""#, 1);
    let network = ttp_a::Network::new(&file(&text)).unwrap();
    let mut world = network.world().clone();
    world
        .faults
        .push(Fault::new(FaultKind::WrongValue, ms(1000)).of(0));
    let mut values = Vec::new();
    let mut a = |_: ttp_a::HostEvent<'_>, node: &mut ttp_a::HostInterface<'_, '_>| {
        node.publish("m", &[10]).unwrap()
    };
    let mut b = |event: ttp_a::HostEvent<'_>, _: &mut ttp_a::HostInterface<'_, '_>| {
        if let ttp_a::HostEvent::Received { bytes, .. } = event {
            values.push(bytes[0]);
        }
    };
    let report = network.run_with_hosts(&world, &mut [("a", &mut a), ("b", &mut b)], &mut ());
    values.dedup();
    // 245 would be an error code.
    assert_eq!(
        (report.unwrap().violations, values),
        (vec![], vec![10, 138])
    );
}

#[test]
fn a_host_must_answer_the_life_sign_within_a_round() {
    let taking = |micros| {
        let system = system(TTP_C, move |_, turn| {
            turn.take(Time::from_micros(micros));
            send(1, turn)
        });
        run(&system).0
    };
    assert_eq!(taking(900).violations, []);
    let late = taking(1100);
    assert_eq!(late.violated(), ["life-sign"]);
    assert_eq!(
        late.violations[0].detail,
        "a loses its slot, as its host answers too late"
    );

    let (report, log) = run(&system(TTP_C, |_, turn| Ok(turn.publish("m", &[1])?)));
    assert_eq!(report.violated(), ["life-sign"]);
    assert!(report.violations[0].detail.contains("never answers") && log.0.len() <= 1);
}

#[test]
fn a_host_may_keep_its_node_silent() {
    let text = format!("{TTP_C}\nsim.expect_recovery = true");
    let (report, log) = run(&system(&text, |_, turn| match turn.now() < ms(50) {
        true => send(1, turn),
        false => Ok(()),
    }));
    assert_eq!(report.violations, []);
    assert_eq!(report.nodes[1].membership, ["b", "c", "d"]);
    assert!((ms(49)..ms(52)).contains(&log.0.last().unwrap().0));
}

#[test]
fn a_ttp_a_slave_has_a_message_area() {
    let design = ttp_a::Design::compile(&file(TTP_A)).unwrap();
    let port = |message| design.port(0, message).unwrap();
    let (out, back) = (
        Outgoing::<[u8; 1], _>::new(port(0)),
        Incoming::<[u8; 1], _>::new(port(1)),
    );
    let system = System::<Log>::new(&file(TTP_A)).unwrap();
    let system = system
        .host("b", || (), |(), turn, _| Ok(turn.publish("back", &[9])?))
        .unwrap();
    let system = system.host(
        "a",
        || (),
        move |(), turn, log| {
            let ([value], reading) = turn.area().get(back)?;
            log.0.push((
                turn.now(),
                if reading.status.is_correct() {
                    value
                } else {
                    0
                },
            ));
            Ok(turn.area().put(out, &[value])?)
        },
    );
    let (system, crash) = (
        system.unwrap(),
        Fault::new(FaultKind::Crash, ms(2000)).of(1),
    );
    let mut world = system.cluster().world().clone();
    world.faults.push(crash);
    let (report, log) = system.run(&world, &mut ()).unwrap();
    assert!(report.is_clean() && report.message("m").unwrap().delivered > 90);
    assert_eq!(log.values(), [0, 9, 0]);
}

#[test]
fn a_hosts_error_ends_the_run_and_a_refusal_does_not() {
    for text in ALL {
        let (report, _) = run(&system(text, |count, turn| match count {
            ..5 => send(1, turn),
            _ => Ok(turn.publish("m", &[1, 2])?),
        }));
        assert!(report.interrupted);
        assert_eq!(
            report.violations[0].detail,
            "the host of a fails: `m` has 1 bytes, not 2"
        );
        assert_eq!(report.violation_count, 1);
    }
    let commands = [
        json!({"role": "b"}),
        json!({"mode": "default"}),
        json!({"connect": "nobody"}),
    ];
    for (text, command) in ALL.into_iter().zip(commands) {
        let (report, _) = run(&system(text, move |count, turn| {
            let is_error =
                |(_, output)| matches!(output, Output::Change(Change::Other { kind: "error", .. }));
            match count {
                1 => turn.command(command.as_object().unwrap())?,
                2 => assert!(turn.news().any(is_error)),
                _ => {}
            }
            send(1, turn)
        }));
        assert!(
            report.is_clean() && report.warnings[0].contains("a command in vain"),
            "{text}"
        );
    }
}

#[test]
fn a_world_that_no_file_could_state_is_refused() {
    let at = |kind| Fault::new(kind, ms(1));
    let cases = [
        (at(FaultKind::Noise).on_channel(2), "there is no channel 2"),
        (at(FaultKind::Crash), "it needs a `node`"),
        (at(FaultKind::Crash).of(9), "there is no node 9"),
        (at(FaultKind::Noise).of(0), "it takes no `node`"),
        (
            at(FaultKind::Crash).of(0).on_channel(0),
            "it takes no `channel`",
        ),
        (
            at(FaultKind::Drop).of(0).for_receivers([7]),
            "there is no node 7",
        ),
        (
            at(FaultKind::Drop).of(0).with_probability(f64::NAN),
            "from 0 to 1",
        ),
        (at(FaultKind::Drop).of(0).until(ms(1)), "must be later"),
        (
            at(FaultKind::Drop).of(0).repeated(ms(1), 2),
            "must end before",
        ),
    ];
    let refusal = |text, change: &dyn Fn(&mut World)| {
        let system = System::<()>::new(&file(text)).unwrap();
        let mut world = system.cluster().world().clone();
        change(&mut world);
        system.run(&world, &mut ()).unwrap_err().to_string()
    };
    for text in ALL {
        for (fault, words) in &cases {
            assert!(
                refusal(text, &|world| world.faults.push(fault.clone())).contains(words),
                "{words}"
            );
        }
        assert!(refusal(text, &|world| world.nodes.truncate(1)).contains("has 1 nodes"));
        assert!(refusal(text, &|world| world.nodes[0].drift_ppm = f64::NAN).contains("drift"));
        let command = Command::new(ms(1), 1, Request::Mode("none".to_owned()));
        assert!(
            refusal(text, &|world| world.commands.push(command.clone()))
                .contains("the command at 1 ms")
        );
    }

    let network = ttp_c::Network::new(&file(TTP_C)).unwrap();
    let mut world = network.world().clone();
    world.faults.push(at(FaultKind::Duplicate).of(0));
    let error = network
        .run_with_hosts(&world, &mut [], &mut ())
        .unwrap_err()
        .to_string();
    assert!(error.starts_with("the `duplicate` fault at 1 ms: `duplicate` cannot be simulated"));
    assert_eq!(network.run(&world, &mut ()).warnings, [error]);
}
