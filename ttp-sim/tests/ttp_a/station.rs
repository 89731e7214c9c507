//! Live stations, on a virtual clock and a medium with a delay of 10 microseconds.

use serde_json::{Value, json};
use ttp_sim::report::Change;
use ttp_sim::station::{Input, Output, Station};

use crate::*;

struct Live<'a> {
    stations: Vec<Option<Box<dyn Station + 'a>>>,
    datagrams: Vec<(Time, usize, usize, Vec<u8>)>,
    outputs: Vec<(usize, Output)>,
    now: Time,
}

impl<'a> Live<'a> {
    fn new(network: &'a Network) -> Self {
        let stations = (0..network.nodes().len())
            .map(|node| Some(network.station(node, 0)))
            .collect();
        let mut live = Self {
            stations,
            datagrams: Vec::new(),
            outputs: Vec::new(),
            now: Time::ZERO,
        };
        (0..live.stations.len()).for_each(|node| live.handle(node, Input::Timer));
        live
    }

    fn handle(&mut self, node: usize, input: Input<'_>) {
        let (Some(station), mut outputs) = (&mut self.stations[node], Vec::new()) else {
            return;
        };
        station.handle(self.now, input, &mut outputs);
        assert!(
            station
                .deadline()
                .is_none_or(|deadline| deadline > self.now)
        );
        for output in outputs {
            match output {
                Output::Send {
                    at, channel, bytes, ..
                } => self
                    .datagrams
                    .push((at + Time::from_micros(10), node, channel, bytes)),
                other => self.outputs.push((node, other)),
            }
        }
    }

    fn run_for(&mut self, time: Time) {
        let end = self.now + time;
        while self.now < end {
            let deadlines = self
                .stations
                .iter()
                .flatten()
                .filter_map(|station| station.deadline());
            self.now = deadlines
                .chain(self.datagrams.iter().map(|datagram| datagram.0))
                .fold(end, Time::min);
            let now = self.now;
            for (at, sender, channel, bytes) in self
                .datagrams
                .extract_if(.., |datagram| datagram.0 <= now)
                .collect::<Vec<_>>()
            {
                for node in (0..self.stations.len()).filter(|node| *node != sender) {
                    self.handle(
                        node,
                        Input::Datagram {
                            at,
                            channel,
                            bytes: &bytes,
                        },
                    );
                }
            }
            (0..self.stations.len()).for_each(|node| self.handle(node, Input::Timer));
        }
    }

    fn command(&mut self, node: usize, command: Value) -> Result<(), String> {
        self.stations[node]
            .as_mut()
            .unwrap()
            .command(self.now, command.as_object().unwrap(), &mut Vec::new())
            .map_err(|error| error.to_string())
    }

    fn latest(&self, node: usize, name: &str) -> Option<(Vec<u8>, Value)> {
        self.outputs
            .iter()
            .rev()
            .find_map(|(to, output)| match output {
                Output::Deliver {
                    message,
                    data,
                    details,
                    ..
                } if *to == node && message == name => Some((data.clone(), details.clone().into())),
                _ => None,
            })
    }

    fn changes(&self, node: usize) -> Vec<String> {
        let change = |(to, output): &(usize, Output)| {
            if let Output::Change(change) = output {
                (*to == node).then(|| Change::to_string(change))
            } else {
                None
            }
        };
        self.outputs.iter().filter_map(change).collect()
    }
}

#[test]
fn live_nodes_exchange_messages_and_survive_their_master() {
    let network = network(ENGINE);
    let mut live = Live::new(&network);
    for (node, message, data) in [
        (2, "coolant_a", "c7 05"),
        (3, "coolant_b", "c706"),
        (0, "fan_speed", "01"),
        (1, "fan_speed", "02"),
    ] {
        live.command(node, json!({"message": message, "data": data}))
            .unwrap();
    }
    live.run_for(Time::from_millis(300));
    assert_eq!(
        live.latest(0, "coolant"),
        Some((vec![0x40, 199, 0], json!({"value": 150.0, "confidence": 4})))
    );
    assert_eq!(
        live.latest(0, "oil_pressure").unwrap().1["error"],
        "no sensor signal"
    );
    assert_eq!(live.latest(5, "fan_speed").unwrap().0, [1]);
    assert_eq!(
        live.changes(0),
        ["shadow", "master", "members: coolant_a, coolant_b, oil"]
    );

    live.stations[0] = None;
    live.run_for(Time::from_millis(300));
    assert!(live.changes(1).contains(&"master".to_owned()));
    assert_eq!(live.latest(5, "fan_speed").unwrap().0, [2]);
}

#[test]
fn live_nodes_run_the_compact_profile() {
    let network = network(&DOORS.replace(
        "interrupt_latency = \"5 us\"",
        "interrupt_latency = \"25 us\"",
    ));
    let mut live = Live::new(&network);
    live.command(9, json!({"message": "mirror_right", "data": "21"}))
        .unwrap();
    live.run_for(Time::from_millis(200));
    assert_eq!(
        live.latest(0, "mirror_right").unwrap().1["switches"],
        json!([true, false, false, false, false, true])
    );
}

#[test]
fn a_live_master_configures_reads_and_changes_mode() {
    let network = network(SEATS);
    let mut live = Live::new(&network);
    live.run_for(Time::from_secs(3));
    live.command(0, json!({"read": "passenger_seat", "file": 2, "record": 1}))
        .unwrap();
    live.command(0, json!({"mode": "parked"})).unwrap();
    live.run_for(Time::from_millis(300));
    assert!(
        live.changes(0)
            .contains(&"reply from alias 2: 000003e6".to_owned())
    );
    assert!(live.changes(3).contains(&"mode parked".to_owned()));
}

#[test]
fn bad_commands_and_datagrams_change_nothing() {
    let network = network(SEATS);
    let mut live = Live::new(&network);
    for (node, command, reason) in [
        (
            0,
            json!({"message": "pressed_at", "data": "0000"}),
            "does not send",
        ),
        (
            3,
            json!({"message": "pressed_at", "data": "00"}),
            "has 2 bytes",
        ),
        (
            3,
            json!({"message": "presed_at", "data": "00"}),
            "did you mean",
        ),
        (3, json!({"mode": "parked"}), "only a master"),
        (0, json!({"mode": 3}), "is a string"),
        (
            0,
            json!({"read": "climate", "file": 0, "record": 0}),
            "no alias",
        ),
        (
            0,
            json!({"read": "button", "file": 9, "record": 0}),
            "from 16 to 63",
        ),
        (
            0,
            json!({"write": "button", "file": 2, "record": 0, "data": "00"}),
            "four bytes",
        ),
        (
            0,
            json!({"read": "button", "file": 0, "record": 0}),
            "a shadow",
        ),
        (0, json!({}), "must be a string"),
    ] {
        let error = live.command(node, command).unwrap_err();
        assert!(error.contains(reason), "{error}");
    }
    let deadline = live.stations[0].as_ref().unwrap().deadline();
    live.now = Time::from_millis(5);
    for (channel, bytes) in [
        (0, &[][..]),
        (0, &[1, 2, 3]),
        (0, &[1, 0xFF]),
        (0, &[1, 4]),
        (7, &[1, 0]),
    ] {
        live.handle(
            0,
            Input::Datagram {
                at: live.now,
                channel,
                bytes,
            },
        );
    }
    assert_eq!(live.stations[0].as_ref().unwrap().deadline(), deadline);
}
