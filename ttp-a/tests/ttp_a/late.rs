//! A late driver may cost a message, but never changes one.

use ttp_a::data::ErrorCode;
use ttp_a::uart::{Level, PinAction, SoftUart};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;

const CLUSTER: &str = r#"
round = "20 ms"
node = [{ name = "master", role = "master" }, { name = "peer" }, { name = "sensor" }]
message = [
    { name = "twice", sender = "peer", bytes = 1, redundant = true, receivers = "sensor" },
    { name = "next", sender = "peer", bytes = 2, receivers = "sensor" },
    { name = "own", sender = "sensor", bytes = 2 },
]
"#;
const R: u64 = 10_000;

fn twice() -> u8 {
    Cluster::new(CLUSTER).port("sensor", "twice").number()
}

#[test]
fn a_byte_of_the_next_message_does_not_stand_in_for_a_lost_repeat() {
    let mut sensor = Bench::new(Cluster::new(CLUSTER).slave("sensor"));
    sensor.open_round(R, 1);
    sensor.hear(slot(R, 0), data(0x11));
    let start = Instant::from_ticks(slot(R, 2));
    sensor.call(
        slot(R, 2) + RECEIVE,
        Event::Character {
            character: data(0x55),
            start,
        },
    );
    assert_eq!(
        sensor.take_messages(),
        [Failed(twice(), ErrorCode::NoMessage)]
    );
}

#[test]
fn a_message_whose_repeat_is_lost_has_the_stamp_of_its_original() {
    let cluster = Cluster::new(CLUSTER);
    let (mut master, area) = cluster.master("master");
    let round = master.next_round();
    master.hear(slot(round, 0), data(0x11));
    master.run_until(slot(round, 3));
    let reading = area
        .read(cluster.0.handle("twice").unwrap(), &mut [0])
        .unwrap();
    assert_eq!(
        (reading.status, u64::from(reading.stamp)),
        (Status::Correct, slot(round, 0))
    );
}

#[test]
fn a_round_that_never_started_does_not_flip_the_round_bit() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    let round = master.next_round();
    master.run_until(round + 20_000);
    let abandoned = master.take_sent().pop().unwrap().1;
    // Too late for the parameter byte.
    master.call(round + 23_500, Event::Timer);
    master.run_until(round + 40_000);
    assert_eq!(master.take_sent().pop(), Some((round + 40_000, abandoned)));
}

/// A slave on a pin, and all that it does.
struct Pin(SoftUart<Slave<'static, 64>>, Vec<Result<Level, Seen>>);

impl Pin {
    fn in_round() -> Self {
        let mut pin = Self(
            SoftUart::new(Cluster::new(CLUSTER).slave("sensor")),
            Vec::new(),
        );
        for (start, character) in [(R, fireworks(1)), (R + 2133, data(0))] {
            for (at, level) in waveform(start as f64, 100.0, &cells(character)) {
                pin.run_until(at);
                pin.edge(at, at, level);
            }
        }
        pin
    }

    fn call(&mut self, now: u64, event: Event) {
        let step = self.0.handle(Instant::from_ticks(now), event);
        assert!(step.deadline.is_none_or(|deadline| deadline.ticks() > now));
        self.1.extend(step.actions.map(|action| match action {
            PinAction::Drive(level) => Ok(level),
            PinAction::Node(action) => Err(action.into()),
            other => panic!("{other:?} from a UART that is not queued"),
        }));
    }

    fn edge(&mut self, now: u64, at: u64, level: Level) {
        self.call(
            now,
            Event::Edge {
                level,
                at: Instant::from_ticks(at),
            },
        );
    }

    fn run_until(&mut self, end: u64) {
        while let Some(deadline) = self.0.deadline().filter(|deadline| deadline.ticks() <= end) {
            self.call(deadline.ticks(), Event::Timer);
        }
    }
}

#[test]
fn edges_that_waited_in_a_queue_give_their_own_byte() {
    let (mut pin, start) = (Pin::in_round(), slot(R, 0));
    pin.run_until(start);
    for (at, level) in waveform(start as f64, 100.0, &cells(data(0x40))) {
        pin.edge(if at == start { at } else { start + 1100 }, at, level);
    }
    pin.call(start + 1101, Event::Timer);
    pin.run_until(slot(R, 3));
    assert!(
        pin.1.contains(&Err(Got(twice(), vec![0x40]))),
        "{:?}",
        pin.1
    );
}

#[test]
fn a_late_release_of_the_line_is_not_lost_to_the_next_character() {
    let mut pin = Pin::in_round();
    pin.0
        .node_mut()
        .publish(Cluster::new(CLUSTER).port("sensor", "own"), &[0x01, 0x02])
        .unwrap();
    // 01h with odd parity rises for its stop bit at cell 10.
    pin.run_until(slot(R, 4) + 950);
    pin.1.clear();
    pin.call(slot(R, 5), Event::Timer);
    pin.run_until(slot(R, 7));
    assert!(pin.1.contains(&Err(Missed)));
    assert_eq!(
        Vec::from_iter(pin.1.iter().filter_map(|action| action.as_ref().ok())),
        [&Level::High]
    );
}
