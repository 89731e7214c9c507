//! Users' own hosts, plants and properties, on all three protocols.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_json::json;
use ttp_core::signal::{Incoming, Outgoing};
use ttp_sim::campaign::Campaign;
use ttp_sim::report::{Change, Report};
use ttp_sim::station::Output;
use ttp_sim::system::{Outcome, Plant, System, Turn};
use ttp_sim::world::{Command, Fault, FaultKind, Request, World};
use ttp_sim::{Cluster, ClusterFile, Severity, Time, ttp_a, ttp_c};

/// In each, node 0 is `a` and sends one byte to `b`.
const TTP_C: &str = r#"
    protocol = "ttp-c"
    round = "1 ms"
    node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
    message = [{ name = "m", sender = "a", bytes = 1 }]
    sim.duration = "100 ms""#;
const TTP_A: &str = r#"
    protocol = "ttp-a"
    round = "20 ms"
    node = [{ name = "a" }, { name = "b", role = "master" }]
    message = [{ name = "m", sender = "a", bytes = 1, redundant = true }, { name = "back", sender = "b", bytes = 1, redundant = true }]
    sim.duration = "3 s""#;
const SAFE_TIME: &str = r#"
    protocol = "safe-time"
    node = [{ name = "a" }, { name = "b", reference_clock = true }]
    connection = [{ master = "a", slave = "b" }]
    message = [{ name = "m", sender = "a", receiver = "b", bytes = 1, period = "100 ms" }]
    sim.duration = "100 s""#;
const ALL: [&str; 3] = [TTP_C, TTP_A, SAFE_TIME];

/// What `b` has been given, and when.
#[derive(Debug)]
struct Log(Vec<(Time, u8)>);

impl Plant for Log {
    const STEP: Time = Time::MAX;

    fn new(_seed: u64) -> Self {
        Self(Vec::new())
    }

    fn step(&mut self) {}
}

impl Log {
    fn values(&self) -> Vec<u8> {
        let mut values = Vec::from_iter(self.0.iter().map(|(_, value)| *value));
        values.dedup();
        values
    }
}

fn file(text: &str) -> ClusterFile {
    ClusterFile::parse("bus.toml", text).unwrap()
}

fn ms(milliseconds: u64) -> Time {
    Time::from_millis(milliseconds)
}

/// `a` has this turn, and a count of its turns since power-on. `b` keeps the log.
fn system(
    text: &str,
    a: impl Fn(u32, &mut Turn<'_>) -> Outcome + Send + Sync + 'static,
) -> System<Log> {
    let a = move |count: &mut u32, turn: &mut Turn<'_>, _: &mut Log| {
        *count += 1;
        a(*count, turn)
    };
    let b = |(): &mut (), turn: &mut Turn<'_>, log: &mut Log| {
        for (at, output) in turn.news() {
            if let Output::Deliver { data, .. } = output {
                log.0.push((at, data[0]));
            }
        }
        turn.answer_life_sign();
        Ok(())
    };
    let system = System::new(&file(text)).unwrap();
    system
        .host("a", || 0, a)
        .unwrap()
        .host("b", || (), b)
        .unwrap()
}

fn send(value: u8, turn: &mut Turn<'_>) -> Outcome {
    turn.answer_life_sign();
    Ok(turn.publish("m", &[value])?)
}

fn run<P: Plant>(system: &System<P>) -> (Report, P) {
    system.run(system.cluster().world(), &mut ()).unwrap()
}

/// The run in which `a` has a fault from 40 % to 60 % of the time.
fn run_with(system: &System<Log>, kind: FaultKind) -> (Report, Log) {
    let mut world = system.cluster().world().clone();
    let fifth = world.duration / 5;
    world
        .faults
        .push(Fault::new(kind, fifth * 2).until(fifth * 3).of(0));
    system.run(&world, &mut ()).unwrap()
}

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

#[test]
#[ignore = "a long run"]
fn sound_hosts_pass_a_long_campaign() {
    for text in ALL {
        Campaign::new(3000).assert_clean(&system(text, |_, turn| send(1, turn)));
    }
}

#[test]
fn sound_hosts_pass_a_campaign_that_lasts_as_long_as_the_file_says() {
    for text in ALL {
        let system = system(text, |_, turn| send(1, turn));
        assert_eq!(Campaign::new(40).assert_clean(&system).runs, 40);
        let duration = system.cluster().world().duration;
        let worlds = Vec::from_iter((0..40).map(|seed| system.draw(Severity::Hypothesis, seed)));
        assert!(worlds.iter().all(|world| world.duration >= duration));
        assert!(
            worlds
                .iter()
                .flat_map(|world| &world.faults)
                .any(|fault| fault.at > duration / 3)
        );
    }
}

/// Counts the milliseconds since `a` last had a turn, from its first one on.
#[derive(Debug)]
struct Watchdog(Option<u32>);

impl Plant for Watchdog {
    const STEP: Time = Time::from_millis(1);

    fn new(_seed: u64) -> Self {
        Self(None)
    }

    fn step(&mut self) {
        self.0 = self.0.map(|count| count + 1);
    }
}

fn watched() -> System<Watchdog> {
    let system = System::<Watchdog>::new(&file(TTP_C)).unwrap();
    let system = system.host(
        "a",
        || (),
        |(), turn, watchdog| {
            watchdog.0 = Some(0);
            send(1, turn)
        },
    );
    system
        .unwrap()
        .property("fed", |watchdog| watchdog.0 < Some(40))
}

#[test]
fn a_property_is_checked_when_no_host_runs() {
    let (system, mut world) = (watched(), World::new(4, ms(100)));
    world
        .faults
        .push(Fault::new(FaultKind::Crash, ms(10) + Time::from_micros(900)).of(0));
    let (report, watchdog) = system.run(&world, &mut ()).unwrap();
    let found = Vec::from_iter(
        report
            .violations
            .iter()
            .map(|v| (v.at, v.property, v.detail.as_str())),
    );
    assert_eq!(
        (found, watchdog.0),
        (vec![(ms(50), "fed", "Watchdog(Some(40))")], Some(90))
    );
}

#[test]
fn a_failure_is_shrunk_and_replays_from_one_line() {
    let (system, campaign) = (watched(), Campaign::new(200));
    let summary = campaign.run_system(&system).unwrap();
    let shards = [0, 1].map(|shard| campaign.with_shard(shard, 2).run_system(&system).unwrap());
    assert_eq!(shards[0].failures + shards[1].failures, summary.failures);

    let first = &summary.cases[0];
    assert_eq!(
        (first.violation.property, first.world.faults.len()),
        ("fed", 1)
    );
    assert_eq!(
        system.run(&first.world, &mut ()).unwrap().0.violations[0],
        first.violation
    );
    let replay = AssertUnwindSafe(|| {
        Campaign::new(1)
            .with_first_seed(first.seed)
            .assert_clean(&system)
    });
    let message = *catch_unwind(replay)
        .unwrap_err()
        .downcast::<String>()
        .unwrap();
    let line = format!(
        "Campaign::new(1).with_first_seed({}).assert_clean(&system());",
        first.seed
    );
    assert!(
        message.ends_with(&line) && message.contains("[[sim.fault]]\nkind"),
        "{message}"
    );

    let spared = watched()
        .adjust(|world, nodes| world.faults.retain(|fault| fault.node != nodes.number("a")));
    campaign.assert_clean(&spared);
}
