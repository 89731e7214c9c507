//! The plan, the analyser and the live station.

use serde_json::json;
use ttp_sim::analysis::{Finding, FindingKind};
use ttp_sim::station::{Input, Output};
use ttp_sim::world::{Fault, FaultKind};

use crate::*;

#[test]
fn the_plan_has_latency_load_and_efficiency() {
    let plan = plain(4, "round = '1 ms'").plan().details;
    // Four X-frames of 176 bits, of which 16 are data, at 200 ns a bit.
    let close = |value: &serde_json::Value, expected: f64| {
        (value.as_f64().unwrap() - expected).abs() < 1e-9
    };
    assert!(
        close(&plan["modes"][0]["bus_load"], 4.0 * 176.0 * 200e-9 / 1e-3)
            && close(&plan["modes"][0]["data_efficiency"], 16.0 / 176.0)
    );
    // A round, the pre-send phase and the transmission phase.
    assert_eq!(
        plan["messages"][0]["worst_latency_ns"],
        1_000_000 + 15_000 + 45_000
    );
    assert_eq!(plan["achievable_precision_ns"], 4 * (2 * 25 + 200));
}

fn analyse(network: &Network, world: &World, skip: usize) -> Vec<Finding> {
    let (mut analyser, mut findings) = (network.analyser(), Vec::new());
    for (at, channel, _, bytes, garbled) in Capture::of(network, world).0.iter().skip(skip) {
        let mut packet = Packet::new(*at, *channel, bytes);
        packet.garbled = *garbled;
        analyser.packet(&packet, &mut |finding| findings.push(finding));
    }
    findings
}

fn problems(findings: &[Finding]) -> Vec<(FindingKind, &str)> {
    findings
        .iter()
        .filter(|finding| finding.kind.is_problem())
        .map(|finding| (finding.kind, finding.node.as_deref().unwrap_or("")))
        .collect()
}

#[test]
fn the_analyser_checks_n_frames_and_names_messages() {
    let network = example("brake-by-wire");
    let mut world = network.world().clone();
    world.duration = ms(200);
    let findings = analyse(&network, &world, 0);
    assert_eq!(
        problems(&findings),
        [(FindingKind::Missing, "rear_left"); 2]
    );
    let n_frames = findings
        .iter()
        .filter(|finding| finding.details.get("frame") == Some(&json!("n")));
    assert!(
        n_frames
            .filter(|finding| finding.details["messages"]
                .get("rear_right_speed")
                .is_some())
            .count()
            > 2 * 165
    );
    assert_eq!(
        findings
            .iter()
            .rfind(|finding| finding.kind == FindingKind::Mode)
            .unwrap()
            .detail,
        "mode driving"
    );

    // A capture that starts on an N-frame cannot check it.
    let first = Capture::of(&network, &world)
        .0
        .iter()
        .position(|packet| packet.2 == Some(5))
        .unwrap();
    let kinds: Vec<_> = analyse(&network, &world, first)
        .iter()
        .map(|finding| finding.kind)
        .take(4)
        .collect();
    assert_eq!(
        kinds,
        [
            FindingKind::Unchecked,
            FindingKind::Unchecked,
            FindingKind::State,
            FindingKind::Frame
        ]
    );
}

#[test]
fn the_analyser_tells_missing_late_and_bad_frames_apart() {
    let network = plain(4, "round = '1 ms'");
    let fault = |kind| Fault::new(kind, ms(10)).until(ms(11)).of(2).on_channel(1);
    let late = fault(FaultKind::Delay).by(ttp_sim::Offset::from_picos(3_000_000));
    for (fault, kind) in [
        (fault(FaultKind::Drop), FindingKind::Missing),
        (late, FindingKind::Late),
        (fault(FaultKind::Corrupt), FindingKind::Bad),
    ] {
        let mut world = World::new(4, ms(15));
        world.faults.push(fault);
        assert_eq!(problems(&analyse(&network, &world, 0)), [(kind, "n2")]);
    }
}

#[test]
fn stations_form_a_cluster_over_datagrams() {
    let network = network(
        "protocol = 'ttp-c'\nnode = [{ name = 'a', position = '900 m' }, { name = 'b' }]
        message = [{ name = 'speed', sender = 'a', bytes = 2 }]",
    );
    let mut stations = [network.station(0, 0), network.station(1, 0)];
    let command = |text: serde_json::Value| text.as_object().unwrap().clone();
    let mut outputs = Vec::new();
    assert_eq!(
        stations[0].command(
            Time::ZERO,
            &command(json!({ "message": "speed", "data": "01:f4" })),
            &mut outputs
        ),
        Ok(())
    );
    assert!(
        stations[1]
            .command(
                Time::ZERO,
                &command(json!({ "message": "speed", "data": "01f4" })),
                &mut outputs
            )
            .is_err()
    );
    let (mut in_flight, mut delivered) = (Vec::<(Time, usize, usize, Vec<u8>)>::new(), Vec::new());
    for now in (0..40_000).map(|step| Time::from_nanos(50 * step)) {
        for (node, station) in stations.iter_mut().enumerate() {
            for (at, _, channel, bytes) in
                in_flight.extract_if(.., |(at, to, ..)| *at <= now && *to == node)
            {
                station.handle(
                    now,
                    Input::Datagram {
                        at,
                        channel,
                        bytes: &bytes,
                    },
                    &mut outputs,
                );
            }
            if station.deadline().is_some_and(|deadline| deadline <= now) {
                station.handle(now, Input::Timer, &mut outputs);
            }
            for output in outputs.drain(..) {
                match output {
                    Output::Send {
                        at, channel, bytes, ..
                    } => in_flight.push((at, 1 - node, channel, bytes)),
                    Output::Deliver { message, data, .. } => delivered.push((node, message, data)),
                    _ => {}
                }
            }
        }
    }
    assert!(
        delivered.len() > 5
            && delivered
                .iter()
                .all(|delivery| *delivery == (1, "speed".to_owned(), vec![0x01, 0xF4]))
    );
}
