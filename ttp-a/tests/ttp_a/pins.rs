//! Whole nodes on plain pins and wired-AND lines, on one bus and on two.

use proptest::prelude::*;
use ttp_a::uart::{Level, PinAction, SoftUart};
use ttp_a::*;

use crate::bench::*;

const CLUSTER: &str = r#"
buses = 2
round = "25 ms"
node = [{ name = "left", role = "master" }, { name = "right", role = "master" }, { name = "sensor", oscillator = "rc" }]
message = [{ name = "value", sender = "sensor", bytes = 3 }]
"#;
const VALUE: [u8; 3] = [0x00, 0x7E, 0xA5];

type Outcome = (Vec<(Bus, Result<Level, Seen>)>, Option<Instant>);

type Handle = dyn FnMut(Instant, Option<(Bus, Event)>) -> Outcome;

/// A node on both buses, with a clock that runs `rate` times as fast as it should.
struct Station {
    handle: Box<Handle>,
    rate: f64,
    wake: f64,
    low: [bool; 2],
    seen: Vec<(Bus, Seen)>,
}

impl Station {
    fn new<N: Node + 'static>([first, second]: [N; 2], rate: f64) -> Self {
        let mut node = Replicated::new(SoftUart::new(first), SoftUart::new(second));
        let handle = move |now, event| {
            let step = node.handle(now, event);
            let own = |(bus, action)| match action {
                PinAction::Drive(level) => (bus, Ok(level)),
                PinAction::Node(action) => (bus, Err(Seen::from(action))),
                other => panic!("{other:?} from a UART that is not queued"),
            };
            let outcome: Outcome = (step.actions.map(own).collect(), step.deadline);
            assert_eq!(outcome.1, node.deadline());
            outcome
        };
        Self {
            handle: Box::new(handle),
            rate,
            wake: 0.0,
            low: [false; 2],
            seen: Vec::new(),
        }
    }

    fn call(&mut self, now: f64, edge: Option<(Bus, Level)>) {
        let at = Instant::from_ticks((now * self.rate) as u64);
        let (actions, deadline) = (self.handle)(
            at,
            edge.map(|(bus, level)| (bus, Event::Edge { level, at })),
        );
        self.wake = deadline.map_or(f64::INFINITY, |deadline| {
            (deadline.ticks() as f64 + 0.01) / self.rate
        });
        for (bus, action) in actions {
            match action {
                Ok(level) => self.low[bus.index()] = level == Level::Low,
                Err(seen) => self.seen.push((bus, seen)),
            }
        }
    }
}

struct Plant {
    cluster: Cluster,
    stations: Vec<Station>,
    /// The right master's.
    area: MessageArea<'static>,
    low: [bool; 2],
    shorted: [bool; 2],
}

impl Plant {
    fn new(rate: f64) -> Self {
        let cluster = Cluster::new(CLUSTER);
        let master = |name, area| {
            Station::new(
                Bus::BOTH.map(|bus| cluster.master_on(name, bus, area, 0)),
                1.0,
            )
        };
        let sensor = Bus::BOTH.map(|bus| {
            let mut slave: Slave = Slave::new(cluster.config("sensor", bus)).unwrap();
            slave
                .publish(cluster.port("sensor", "value"), &VALUE)
                .unwrap();
            slave
        });
        let area = cluster.area("right");
        let stations = vec![
            master("right", area),
            Station::new(sensor, rate),
            master("left", cluster.area("left")),
        ];
        Self {
            cluster,
            stations,
            area,
            low: [false; 2],
            shorted: [false; 2],
        }
    }

    fn run_until(&mut self, end: f64) {
        loop {
            let station = self
                .stations
                .iter_mut()
                .min_by(|a, b| a.wake.total_cmp(&b.wake))
                .unwrap();
            let now = station.wake;
            if now > end {
                return;
            }
            station.call(now, None);
            let is_low = |plant: &Self, bus: usize| {
                plant.shorted[bus] || plant.stations.iter().any(|station| station.low[bus])
            };
            while let Some(bus) = (0..2).find(|bus| is_low(self, *bus) != self.low[*bus]) {
                self.low[bus] ^= true;
                let edge = (Bus::BOTH[bus], Level::from(!self.low[bus]));
                self.stations
                    .iter_mut()
                    .for_each(|station| station.call(now, Some(edge)));
            }
        }
    }

    fn runs(&self, station: usize) -> Vec<Bus> {
        self.stations[station]
            .seen
            .iter()
            .filter(|(_, seen)| *seen == Seen::Became(State::Master))
            .map(|(bus, _)| *bus)
            .collect()
    }

    fn status_on(&self, bus: Bus) -> Status {
        let handle = self
            .cluster
            .schedule("right")
            .message(0)
            .unwrap()
            .handle_on(bus)
            .unwrap();
        self.area.read(handle, &mut [0; 3]).unwrap().status
    }
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn a_sensor_on_plain_pins_serves_two_buses_at_any_rate(rate in prop_oneof![Just(0.5), Just(1.5), 0.5..1.5]) {
        let mut plant = Plant::new(rate);
        plant.run_until(200_000.0);
        for bus in Bus::BOTH {
            let messages = plant.stations[0].seen.iter().filter(|(on, seen)| *on == bus && matches!(seen, Seen::Got(..) | Seen::Failed(..)));
            prop_assert_eq!(messages.map(|(_, seen)| seen.clone()).collect::<Vec<_>>(), vec![Seen::Got(0, VALUE.to_vec()); 6]);
        }
    }
}

#[test]
fn two_masters_each_run_one_bus_and_take_over_the_other() {
    let mut plant = Plant::new(0.7);
    plant.run_until(205_000.0);
    assert_eq!(
        (plant.runs(2), plant.runs(0)),
        (vec![Bus::First], vec![Bus::Second])
    );
    plant.stations.pop();
    plant.run_until(400_000.0);
    assert_eq!(plant.runs(0), [Bus::Second, Bus::First]);
    assert_eq!(
        Bus::BOTH.map(|bus| plant.status_on(bus)),
        [Status::Correct; 2]
    );
}

#[test]
fn the_host_keeps_its_value_while_either_bus_works() {
    for dead in Bus::BOTH {
        let mut plant = Plant::new(1.3);
        plant.run_until(100_000.0);
        plant.shorted[dead.index()] = true;
        for step in 0..300 {
            plant.run_until(100_000.0 + 1000.0 * f64::from(step));
            assert_eq!(
                plant.cluster.read(plant.area, "value"),
                (Status::Correct, VALUE.to_vec())
            );
        }
        assert_ne!(plant.status_on(dead), Status::Correct);
        plant.shorted = [true; 2];
        plant.run_until(500_000.0);
        assert_ne!(plant.cluster.read(plant.area, "value").0, Status::Correct);
    }
}

/// A slave on a pin that has heard a round's opening, and is about to send 11h at 13,733.
fn about_to_send() -> SoftUart<Slave<'static, 64>> {
    let cluster = Cluster::new(crate::slave::CLUSTER);
    let mut node = SoftUart::new(cluster.slave("sensor"));
    node.node_mut()
        .publish(cluster.port("sensor", "first"), &[0x11])
        .unwrap();
    for (at, level) in [
        waveform(10_000.0, 100.0, &cells(fireworks(0))),
        waveform(12_133.0, 100.0, &cells(data(0))),
    ]
    .concat()
    {
        let at = Instant::from_ticks(at);
        let _ = node.handle(at, Event::Edge { level, at });
    }
    while node.deadline() < Some(Instant::from_ticks(13_733)) {
        let _ = node.handle(node.deadline().unwrap(), Event::Timer);
    }
    node
}

fn wake(node: &mut SoftUart<Slave<'static, 64>>, at: u64) -> (Vec<String>, u64) {
    let step = node.handle(Instant::from_ticks(at), Event::Timer);
    (
        step.actions.map(|action| format!("{action:?}")).collect(),
        step.deadline.unwrap().ticks(),
    )
}

#[test]
fn a_late_start_bit_moves_the_character_or_cancels_it() {
    assert_eq!(
        wake(&mut about_to_send(), 13_763),
        (vec!["Drive(Low)".to_owned()], 13_863)
    );
    assert_eq!(
        wake(&mut about_to_send(), 13_784).0,
        ["Drive(High)", "Node(Missed)"]
    );
}

#[test]
fn a_late_edge_spoils_the_character_so_that_no_receiver_takes_it() {
    let mut node = about_to_send();
    wake(&mut node, 13_733);
    assert_eq!(
        wake(&mut node, 13_900),
        (
            vec!["Drive(Low)".to_owned(), "Node(Missed)".to_owned()],
            14_833
        )
    );
    assert_eq!(wake(&mut node, 14_833).0, ["Drive(High)"]);
}

#[test]
fn a_queued_uart_hands_over_each_character_whole_and_three_cells_ahead() {
    let cluster = Cluster::new(crate::slave::CLUSTER);
    let mut node = SoftUart::queued(cluster.slave("sensor"));
    (node
        .node_mut()
        .publish(cluster.port("sensor", "first"), &[0x11]))
    .unwrap();
    // The peer's byte is a whole window late, and must not be timed out by the early wake.
    let line = [
        (10_000, fireworks(0)),
        (12_133, data(0)),
        (slot(10_000, 1) + 200, data(0x5A)),
    ];
    let mut edges = (line.iter())
        .flat_map(|(start, character)| waveform(*start as f64, 100.0, &cells(*character)))
        .peekable();
    let (mut queued, mut seen) = (Vec::new(), Vec::new());
    loop {
        let deadline = node.deadline().map_or(u64::MAX, Instant::ticks);
        let (now, event) = match edges.next_if(|(at, _)| *at < deadline) {
            Some((now, level)) => (
                now,
                Event::Edge {
                    level,
                    at: Instant::from_ticks(now),
                },
            ),
            None if deadline < slot(10_000, 2) => (deadline, Event::Timer),
            None => break,
        };
        for action in node.handle(Instant::from_ticks(now), event).actions {
            match action {
                PinAction::Transmit(edges) => {
                    queued.push((
                        now,
                        Vec::from_iter(edges.map(|(at, level)| (at.ticks(), level))),
                    ));
                }
                PinAction::Node(action) => seen.push(Seen::from(action)),
                other => panic!("{other:?} from a queued UART"),
            }
        }
    }
    assert_eq!(
        queued,
        [(13_433, waveform(13_733.0, 100.0, &cells(data(0x11))))]
    );
    assert_eq!(
        seen,
        [
            Seen::Became(State::Synchronised),
            Seen::Started(0, 0),
            Seen::Got(2, vec![0x5A])
        ]
    );
}

#[test]
fn an_edge_may_be_half_a_cell_late_and_no_later() {
    assert_eq!(wake(&mut about_to_send(), 13_783).0, ["Drive(Low)"]);
    // Bit 0 of 11h is high, and the stop bit ends at 14,833.
    for (at, actions) in [
        (13_883, &["Drive(High)"][..]),
        (13_884, &["Drive(Low)", "Node(Missed)"]),
        (14_832, &["Drive(Low)", "Node(Missed)"]),
        (14_833, &["Drive(High)", "Node(Missed)"]),
    ] {
        let mut node = about_to_send();
        wake(&mut node, 13_733);
        assert_eq!(wake(&mut node, at).0, actions, "{at}");
    }
}
