//! Stations, joined by a medium that takes a millisecond.

use serde_json::{Value, json};
use ttp_sim::station::{Input, Output, Station};

use crate::*;

struct Bench<'a> {
    stations: [Box<dyn Station + 'a>; 2],
    outputs: [Vec<Output>; 2],
    /// What each host has been told.
    told: [Vec<Output>; 2],
    now: Time,
}

impl Bench<'_> {
    fn run(&mut self, ms: u64) {
        for _ in 0..ms {
            self.now += Time::from_millis(1);
            let at = self.now;
            for (own, other) in [(0, 1), (1, 0)] {
                for output in std::mem::take(&mut self.outputs[own]) {
                    let Output::Send {
                        channel, ref bytes, ..
                    } = output
                    else {
                        self.told[own].push(output);
                        continue;
                    };
                    self.stations[own].handle(
                        at,
                        Input::Sent { at, channel, bytes },
                        &mut self.outputs[own],
                    );
                    for bytes in [bytes, &bytes[..3]] {
                        self.stations[other].handle(
                            at,
                            Input::Datagram { at, channel, bytes },
                            &mut self.outputs[other],
                        );
                    }
                }
                if self.stations[own]
                    .deadline()
                    .is_some_and(|deadline| deadline <= at)
                {
                    self.stations[own].handle(at, Input::Timer, &mut self.outputs[own]);
                    assert!(
                        self.stations[own]
                            .deadline()
                            .is_none_or(|deadline| deadline > at)
                    );
                }
            }
        }
    }

    fn stm(&mut self, command: Value) -> Result<(), String> {
        self.stations[1]
            .command(self.now, command.as_object().unwrap(), &mut self.outputs[1])
            .map_err(|error| error.to_string())
    }

    fn last_at_onboard(&self) -> String {
        match self.told[0].last().unwrap() {
            Output::Change(change) => change.to_string(),
            Output::Deliver {
                message,
                data,
                details,
                ..
            } => format!("{message} {} from {}", hex::encode(data), details["sender"]),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn an_stm_connects_to_an_on_board_unit_and_obeys_its_host() {
    let network = network(&pair("channels = 2", "", ""));
    let stations = [0, 1].map(|node| network.station(node, 99));
    let mut bench = Bench {
        stations,
        outputs: Default::default(),
        told: Default::default(),
        now: Time::ZERO,
    };
    for node in 0..2 {
        bench.stations[node].handle(Time::ZERO, Input::Timer, &mut bench.outputs[node]);
    }
    let status = json!({"message": "status", "data": "000102030405060708090a0b"});
    assert!(bench.stm(status.clone()).unwrap_err().contains("closed"));
    bench.run(8_100);
    assert_eq!(
        bench.last_at_onboard(),
        "connection with stm on SAP 21h is running"
    );

    bench.stm(status).unwrap();
    bench.run(10);
    assert_eq!(
        bench.last_at_onboard(),
        "status 000102030405060708090a0b from \"stm\""
    );
    for (command, cause) in [
        (json!({"message": "status", "data": "00"}), "12 bytes"),
        (json!({"message": "statos", "data": ""}), "did you mean"),
        (json!({"disconnect": "stm"}), "no connection"),
        (
            json!({"disconnect": "onboard", "final": 1}),
            "true or false",
        ),
        (
            json!({"disconnect": "onboard", "text": "x".repeat(41)}),
            "40 bytes",
        ),
        (json!({"connect": "onboard", "final": true}), "unknown key"),
    ] {
        assert!(bench.stm(command).unwrap_err().contains(cause), "{cause}");
    }

    bench
        .stm(json!({"disconnect": "onboard", "text": "bye"}))
        .unwrap();
    bench.run(3_000);
    assert!(
        bench
            .last_at_onboard()
            .ends_with("is closed: the peer says 40h (asked for by the application)")
    );
    bench.stm(json!({"connect": "onboard"})).unwrap();
    bench.run(20);
    assert!(bench.last_at_onboard().ends_with("is running"));
}
