//! Signals in the analyser, the plan and a live node.

use serde_json::{Value, json};
use ttp_sim::Time;
use ttp_sim::analysis::{Analyser, Finding};
use ttp_sim::station::{Input, Output, Station};
use ttp_sim::trace::{Packet, Trace};

use crate::*;

struct Watcher<'a>(Box<dyn Analyser + 'a>, Vec<Finding>);

impl Trace for Watcher<'_> {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.0.packet(packet, &mut |finding| self.1.push(finding));
    }
}

fn findings(cluster: &dyn Cluster) -> Vec<Finding> {
    let mut watcher = Watcher(cluster.analyser(), Vec::new());
    assert!(cluster.run(cluster.world(), &mut watcher).is_clean());
    watcher.1
}

#[test]
fn every_analyser_shows_signals_that_move_within_their_ranges() {
    for head in CLUSTERS {
        let cluster =
            load(&[head, &CABIN.replace("unit", "min = 900, max = 1100, unit")].concat()).unwrap();
        let mut pressures = Vec::new();
        for finding in findings(&*cluster)
            .iter()
            .filter_map(|finding| finding.with_signals(&*cluster))
        {
            let cabin = &finding.details["signals"]["cabin"];
            let (pressure, phase) = (
                cabin["pressure"]["value"].as_f64().unwrap(),
                cabin["phase"]["label"].as_str().unwrap(),
            );
            assert!((900.0..=1100.0).contains(&pressure));
            assert!(
                finding
                    .detail
                    .contains(&format!("cabin: pressure = {pressure} hPa, door_open = "))
            );
            assert!(finding.detail.ends_with(&format!("phase = {phase}")));
            pressures.push(pressure);
        }
        pressures.dedup();
        assert!(pressures.len() > 5, "{head}");
    }
}

#[test]
fn the_analyser_shows_a_small_analog_value() {
    let cluster =
        load(&[CLUSTERS[1], "type = 'standard-analog'\nrange = [0, 0.0025]"].concat()).unwrap();
    let findings = findings(&*cluster);
    let finding = findings
        .iter()
        .find(|finding| finding.detail.starts_with("cabin = "))
        .unwrap();
    let shown: f64 = finding
        .detail
        .split(['(', ')'])
        .nth(1)
        .unwrap()
        .parse()
        .unwrap();
    assert!(
        shown > 0.0
            && (shown - finding.details["messages"][0]["value"].as_f64().unwrap()).abs() < 1e-6
    );
}

#[test]
fn the_plan_gives_each_message_its_place() {
    let second = "\n[[message]]\nname = 'tail'\nsender = 'a'\nbytes = 1\nchannel = 1";
    let plan = load(&[CLUSTERS[0], CABIN, second].concat()).unwrap().plan();
    let messages = &plan.details["messages"];
    assert_eq!(messages[0]["signals"][2]["start"], 13);
    assert_eq!(
        messages[1]["places"],
        json!([{"mode": "startup", "channel": 1, "offset": 2, "round_slots": [0]}])
    );
    let plan = load(&[CLUSTERS[1], CABIN].concat()).unwrap().plan();
    assert_eq!(
        plan.details["messages"][0]["places"],
        json!([{"mode": "default", "rodl": 0, "bus": 0, "slots": [0, 1]}])
    );
}

/// Runs the stations on an ideal bus until one delivers a message, and returns its signals.
fn next_delivery(
    stations: &mut [Box<dyn Station + '_>],
    mut outputs: Vec<(usize, Output)>,
    now: &mut Time,
) -> Value {
    loop {
        let sends = outputs
            .iter()
            .enumerate()
            .filter_map(|(index, (_, output))| match output {
                Output::Send { at, .. } => Some((*at, Err(index))),
                _ => None,
            });
        let timers = stations
            .iter()
            .enumerate()
            .filter_map(|(node, station)| Some((station.deadline()?, Ok(node))));
        let (at, next) = timers.chain(sends).min().unwrap();
        *now = at.max(*now);
        assert!(*now < Time::from_secs(60), "nothing was delivered");
        let sent = next.err().map(|index| outputs.remove(index));
        for (node, station) in stations.iter_mut().enumerate() {
            let mut new = Vec::new();
            match &sent {
                Some((sender, Output::Send { channel, bytes, .. })) => {
                    let (at, channel) = (*now, *channel);
                    let input = if *sender == node {
                        Input::Sent { at, channel, bytes }
                    } else {
                        Input::Datagram { at, channel, bytes }
                    };
                    station.handle(at, input, &mut new);
                }
                _ if next == Ok(node) => station.handle(*now, Input::Timer, &mut new),
                _ => {}
            }
            for output in new {
                match output {
                    Output::Deliver { details, .. } => return details["signals"].clone(),
                    Output::Send { .. } => outputs.push((node, output)),
                    _ => {}
                }
            }
        }
    }
}

#[test]
fn a_live_node_sends_its_initial_values_and_then_what_its_host_sets() {
    for head in &CLUSTERS[..2] {
        let cluster = load(&[head, CABIN].concat()).unwrap();
        let run = |commands: &[Value]| {
            let mut stations =
                Vec::from_iter((0..cluster.nodes().len()).map(|node| cluster.station(node, 1)));
            let (mut outputs, mut now) = (Vec::new(), Time::ZERO);
            for (node, station) in stations.iter_mut().enumerate() {
                let mut new = Vec::new();
                station.handle(now, Input::Timer, &mut new);
                outputs.extend(new.into_iter().map(|output| (node, output)));
            }
            let errors = commands.iter().filter_map(|signals| {
                let command = json!({"message": "cabin", "signals": signals});
                stations[0]
                    .command(now, command.as_object().unwrap(), &mut Vec::new())
                    .err()
            });
            let errors = Vec::from_iter(errors.map(|error| error.message().to_owned()));
            let signals = next_delivery(&mut stations, outputs, &mut now);
            (
                ["pressure", "door_open", "phase"]
                    .map(|name| signals[name]["raw"].as_i64().unwrap()),
                errors,
            )
        };
        assert_eq!(run(&[]), ([3253, 0, 0], vec![]));
        let (raws, errors) = run(&[
            json!({"phase": "cruise", "pressure": 300}),
            json!({"door_open": true}),
            json!({"phase": 1, "pressure": 1224}),
            json!({"door": true}),
        ]);
        assert_eq!(raws, [400, 1, 2]);
        assert_eq!(
            errors,
            [
                "`pressure` is from 200 to 1223.75, not 1224",
                "there is no signal named `door`"
            ]
        );
    }
}
