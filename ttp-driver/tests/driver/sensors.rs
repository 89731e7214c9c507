//! A TTP/A master and three slaves on one wire: on a UART, on a pin, and on a pin with queues.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::rc::Rc;

use embedded_hal::digital::{ErrorType, OutputPin};
use ttp_a::compile::{ClusterFile, Design};
use ttp_a::uart::{BitCell, Level, Receiver, SoftUart, Transmitter};
use ttp_a::{Action, Bus, Character, Master, Node, Slave, SlaveConfig, Status, TickRate};
use ttp_driver::ttp_a::{Capture, Driver, EdgeQueue, Heard, PinDriver, Ports, QueueDriver, Uart};
use ttp_driver::{Clock, CounterWidth, Instant, Interface};

use crate::chip::{Chip, Counter};

const CLUSTER: &str = r#"
    protocol = "ttp-a"
    bit_rate = "10 kbit/s"
    round = "40 ms"
    node = [
        { name = "master", role = "master" },
        { name = "uart", oscillator = "rc" },
        { name = "pin" },
        { name = "queued" },
    ]
    message = [
        { name = "order", sender = "master", bytes = 1, receivers = ["uart", "pin", "queued"] },
        { name = "from_uart", sender = "uart", bytes = 1 },
        { name = "from_pin", sender = "pin", bytes = 1 },
        { name = "from_queued", sender = "queued", bytes = 1 },
    ]
"#;
/// In microseconds.
const ROUND: u64 = 40_000;

/// An open-drain line.
#[derive(Default)]
struct Wire {
    /// When a node pulls the line low, or lets it go.
    planned: Vec<(u64, usize, Level)>,
    pulls: [bool; 4],
    edges: Vec<(u64, Level)>,
}

impl Wire {
    fn advance(&mut self, now: u64) {
        let was_high = !self.pulls.contains(&true);
        for (_, node, level) in self.planned.extract_if(.., |(at, ..)| *at <= now) {
            self.pulls[node] = level == Level::Low;
        }
        if was_high == self.pulls.contains(&true) {
            self.edges.push((now, (!was_high).into()));
        }
    }
}

#[derive(Clone)]
struct Tap {
    node: usize,
    chip: Rc<Chip>,
    wire: Rc<RefCell<Wire>>,
    fetched: Rc<Cell<usize>>,
    refuses: Rc<Cell<bool>>,
}

impl Tap {
    fn next_edge(&self) -> Option<(u64, Level)> {
        self.wire.borrow().edges.get(self.fetched.get()).copied()
    }

    fn is_interrupted(&self, now: u64) -> bool {
        self.chip.now.set(now);
        self.chip.next_poll(self.next_edge().map(|(at, _)| at)) <= now
    }

    fn drive(&mut self, at: u64, level: Level) {
        self.wire.borrow_mut().planned.push((at, self.node, level));
    }
}

impl Capture for Tap {
    fn edge(&mut self) -> Option<(Level, u32)> {
        let (at, level) = self.next_edge()?;
        self.fetched.set(self.fetched.get() + 1);
        Some((level, self.chip.reading(at)))
    }
}

impl EdgeQueue for Tap {
    const WIDTH: CounterWidth = CounterWidth::Bits16;

    fn counter(&mut self) -> u32 {
        self.chip.reading(self.chip.now.get())
    }

    fn transmit(&mut self, edges: Transmitter) -> bool {
        if !self.refuses.get() {
            edges.for_each(|(at, level)| self.drive(self.chip.time_of(at), level));
        }
        !self.refuses.get()
    }
}

impl ErrorType for Tap {
    type Error = Infallible;
}

impl OutputPin for Tap {
    fn set_low(&mut self) -> Result<(), Infallible> {
        self.drive(0, Level::Low);
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.drive(0, Level::High);
        Ok(())
    }
}

/// It has no interrupt at the stop bit, and asks for a poll there.
struct Serial {
    tap: Tap,
    receiver: Receiver,
    cell: BitCell,
    clock: ttp_a::Extender,
}

impl Uart for Serial {
    fn receive(&mut self, wants_edges: bool) -> Option<Heard> {
        let now = self.clock.extend(self.tap.counter());
        let heard = |(character, at): (_, Instant)| Heard::Character(character, at.ticks() as u32);
        while let Some((level, at)) = self.tap.edge() {
            if wants_edges {
                self.receiver = Receiver::new();
                return Some(Heard::Edge(level, at));
            }
            if let Some(done) = (self.receiver).edge(level, self.clock.captured(at), self.cell) {
                return Some(heard(done));
            }
        }
        self.receiver.timer(now).map(heard)
    }

    fn send(&mut self, character: Character, at: Instant, _: Instant) -> bool {
        let at = at.max(self.clock.now());
        self.tap
            .transmit(Transmitter::new(character, at, self.cell))
    }

    fn tune(&mut self, cell: BitCell) {
        self.cell = cell;
    }

    fn poll_within(&mut self) -> Option<ttp_driver::Ticks> {
        Some(self.receiver.deadline()?.since(self.clock.now()))
    }
}

fn on_uart<N: Node>(mut node: N, tap: &Tap) -> Driver<N, Counter, Serial> {
    let serial = Serial {
        tap: tap.clone(),
        receiver: Receiver::new(),
        cell: BitCell::from_256ths(0),
        clock: ttp_a::Extender::new(CounterWidth::Bits16, tap.chip.reading(0)),
    };
    node.send_ahead();
    Driver::new(node, Clock::new(Counter(tap.chip.clone())), serial)
}

#[test]
fn each_kind_of_slave_answers_the_master_and_says_when_it_could_not() {
    let design = Design::compile(&ClusterFile::parse("four.toml", CLUSTER).unwrap()).unwrap();
    let wire = Rc::new(RefCell::new(Wire::default()));
    let taps = [(0, 150), (100_000, 150), (-80, 15), (80, 0)];
    let taps = [0, 1, 2, 3].map(|node| {
        let chip = Chip::new(node as u64 * 9_001, taps[node].0);
        chip.latency.set(taps[node].1);
        Tap {
            node,
            chip,
            wire: wire.clone(),
            fetched: Rc::default(),
            refuses: Rc::default(),
        }
    });
    let rate = TickRate::MICROSECONDS;
    let schedules = [0, 1, 2, 3].map(|node| design.schedule(node));
    let configs = [1, 2, 3].map(|n| SlaveConfig::new(&schedules[n], Bus::First, rate).unwrap());
    let slave = |node: usize| Slave::<4>::new(&configs[node - 1]).unwrap();
    let port = |node, message| design.port(node, message).unwrap();

    let interfaces = [const { Interface::<64>::new() }; 2];
    let [mut host, sensor] = interfaces.each_ref().map(Interface::host);
    let master = Master::new(&schedules[0], Bus::First, rate, host.area(), Instant::ZERO);
    let mut master = on_uart(master.unwrap(), &taps[0]);
    let (sent, received) = ([port(1, 1)], [port(1, 0)]);
    let (mut uart, ports) = (on_uart(slave(1), &taps[1]), Ports::new(&sent, &received));
    assert_eq!(
        (ports.area_words(), received[0].handle().word()),
        (37 + 7, 37)
    );
    let clock = Clock::new(Counter(taps[2].chip.clone()));
    let mut pin = PinDriver::new(slave(2), clock, taps[2].clone(), taps[2].clone());
    let mut slow = SoftUart::queued(slave(3));
    let mut queued = QueueDriver::new(&mut slow, taps[3].clone());

    let (mut now, missed) = (0, [const { Cell::new(0) }; 4]);
    let mut run = |host: &ttp_driver::Host<'_>, rounds: u64| {
        for _ in 0..rounds * ROUND {
            now += 1;
            wire.borrow_mut().advance(now);
            let order = Cell::new(None);
            let observe = |node: usize, action: Action<'_>| match action {
                Action::Missed => missed[node].set(missed[node].get() + 1),
                Action::Received { bytes, .. } => order.set(Some(bytes[0])),
                _ => {}
            };
            if taps[2].is_interrupted(now) {
                pin.poll(|action| observe(2, action));
                if let Some(order) = order.take() {
                    pin.node().publish(port(2, 2), &[order + 2]).unwrap();
                }
            }
            taps[3].chip.now.set(now);
            if now % 60 == 0 {
                queued.poll(|action| observe(3, action));
                if let Some(order) = order.take() {
                    queued.node().publish(port(3, 3), &[order + 3]).unwrap();
                }
            }
            if taps[1].is_interrupted(now) {
                uart.serve(&sensor, ports, |action| observe(1, action));
                let (area, mut order) = (sensor.area(), [0]);
                area.read(received[0].handle(), &mut order).unwrap();
                area.publish(sent[0].handle(), &[order[0] + 1]).unwrap();
            }
            if taps[0].is_interrupted(now) {
                master.serve(host, |action| observe(0, action));
            }
        }
    };
    let area = host.area();
    let answers = || {
        ["from_uart", "from_pin", "from_queued"].map(|name| {
            let mut byte = [0];
            let reading = area.read(design.handle(name).unwrap(), &mut byte).unwrap();
            (reading.status, byte[0])
        })
    };

    run(&host, 10);
    for order in [10, 50, 90] {
        (area.publish(design.handle("order").unwrap(), &[order])).unwrap();
        run(&host, 4);
        assert_eq!(answers(), [1, 2, 3].map(|n| (Status::Correct, order + n)));
        host.wait_for_slot(|| unreachable!("rounds have ended"));
    }
    assert!(missed.iter().all(|count| count.get() == 0));

    [1, 3].into_iter().for_each(|n| taps[n].refuses.set(true));
    run(&host, 3);
    let statuses = answers().map(|(status, _)| status);
    assert_eq!(
        statuses,
        [Status::Missing, Status::Correct, Status::Missing]
    );
    assert!(missed[1].get() >= 2 && missed[3].get() >= 2);

    // The slave's host learns that the master has gone.
    taps[0].refuses.set(true);
    run(&host, 10);
    let order = sensor.area().read(received[0].handle(), &mut [0]);
    assert_eq!(order.unwrap().status, Status::Missing);
}

#[test]
fn a_master_starts_whatever_a_wide_counter_reads() {
    struct Wide<'a>(&'a Cell<u32>);

    impl ttp_driver::Timer for Wide<'_> {
        const WIDTH: CounterWidth = CounterWidth::Bits32;

        fn counter(&mut self) -> u32 {
            self.0.get()
        }

        fn set_compare(&mut self, _: u32) {}

        fn pend(&mut self) {}
    }

    struct Silent;

    impl Uart for Silent {
        fn receive(&mut self, _: bool) -> Option<Heard> {
            None
        }

        fn send(&mut self, _: Character, _: Instant, _: Instant) -> bool {
            true
        }

        fn tune(&mut self, _: BitCell) {}
    }

    let design = Design::compile(&ClusterFile::parse("four.toml", CLUSTER).unwrap()).unwrap();
    for start in [0, 3_000_000_000] {
        let (schedule, interface) = (design.schedule(0), Interface::<64>::new());
        let (rate, area) = (TickRate::MICROSECONDS, interface.host().area());
        let mut master = Master::new(&schedule, Bus::First, rate, area, Instant::ZERO).unwrap();
        master.send_ahead();
        let counter = Cell::new(start);
        let (mut driver, mut sent) = (Driver::new(master, Clock::new(Wide(&counter)), Silent), 0);
        for tick in (0..10 * ROUND as u32).step_by(10) {
            counter.set(start + tick);
            driver.poll(|action| sent += u32::from(matches!(action, Action::Send { .. })));
        }
        assert!(sent > 10, "{start}");
    }
}
