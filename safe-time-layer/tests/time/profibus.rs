//! Real stacks on `profirust`'s simulated bus, which panics at a collision or a pause that is too
//! short.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use profirust::phy::{ProfibusPhy, SimulatorPhy};
use profirust::time::Instant as BusTime;
use proptest::prelude::*;
use safe_time_layer::profibus::{Counters, Fdl, stm_parameters};
use safe_time_layer::stack::*;
use safe_time_layer::{
    ChannelId, ChannelState, Config, Constant, Constants, Instant, Report, SafetyLevel, Step,
    TickRate,
};

const RATE: TickRate = TickRate::MICROSECONDS;
const ADDRESSES: [u8; 3] = [2, 79, 90];
const NAMES: [&str; 3] = ["onboard", "stm_a", "stm_b"];
const POLL_US: u64 = 40;

/// Sees each frame with its bus and its sender, and may change or shorten it.
type Spoiler = Rc<RefCell<Box<dyn FnMut(Bus, usize, &mut Vec<u8>)>>>;

struct Phy(SimulatorPhy, Bus, usize, Spoiler);

impl ProfibusPhy for Phy {
    fn poll_transmission(&mut self, now: BusTime) -> bool {
        self.0.poll_transmission(now)
    }

    fn transmit_data<F: FnOnce(&mut [u8]) -> (usize, R), R>(
        &mut self,
        now: BusTime,
        write: F,
    ) -> R {
        self.0.transmit_data(now, |buffer| {
            let (length, result) = write(buffer);
            let mut frame = buffer[..length].to_vec();
            if length > 0 {
                self.3.borrow_mut()(self.1, self.2, &mut frame);
            }
            buffer[..frame.len()].copy_from_slice(&frame);
            (frame.len(), result)
        })
    }

    fn receive_data<F: FnOnce(&[u8]) -> (usize, R), R>(&mut self, now: BusTime, read: F) -> R {
        self.0.receive_data(now, read)
    }
}

/// The function code of a frame with SAPs. 5 is SDA, and 6 is SDN.
fn service(frame: &[u8]) -> Option<u8> {
    match frame {
        [0x68, _, _, _, _, _, code, ..] | [0xA2, _, _, code, ..] => Some(code & 0x0F),
        _ => None,
    }
}

#[derive(Default)]
struct Host {
    buses: Vec<Fdl<Phy>>,
    sent: u32,
    /// The numbers in the messages that each port has delivered.
    delivered: [Vec<u32>; 2],
    closures: Vec<u8>,
    /// It takes no indications.
    busy: bool,
}

impl Host {
    fn carry_out(&mut self, now: Instant, step: Step<Actions<'_>>) {
        for action in step.actions {
            match action {
                Action::Transmit {
                    telegram, token, ..
                } => {
                    self.buses
                        .iter_mut()
                        .for_each(|fdl| fdl.send(now, &telegram, token));
                }
                Action::Deliver(delivery) => self.delivered[usize::from(delivery.channel.0)]
                    .push(u32::from_le_bytes(*delivery.data.first_chunk().unwrap())),
                Action::Report(Report::Channel {
                    closure: Some(closure),
                    ..
                }) => self.closures.push(closure.reason.0),
                _ => {}
            }
        }
    }
}

/// An on-board unit and two STMs. Each STM connects at SL4, and sends a message every 10 ms.
struct Train {
    lines: Vec<SimulatorPhy>,
    spoiler: Spoiler,
    nodes: [Option<(Stack<Vec<Port>>, Host)>; 3],
    now: u64,
}

impl Train {
    fn new(buses: usize) -> Self {
        let mut train = Self {
            lines: (0..buses)
                .map(|_| SimulatorPhy::new(profirust::Baudrate::B1500000, "line"))
                .collect(),
            spoiler: Rc::new(RefCell::new(Box::new(|_, _, _| ()))),
            nodes: [None, None, None],
            now: 0,
        };
        (0..3).for_each(|node| train.power_on(node));
        train.run(1_200);
        train.check(&[]);
        train
    }

    fn power_on(&mut self, node: usize) {
        let address = ADDRESSES[node];
        let (config, ports) = match node {
            0 => (
                Config::reference_clock(RATE),
                [79, 90]
                    .map(|stm| Port::slave(stm, 0x21, SafetyLevel::Sl4))
                    .to_vec(),
            ),
            _ => (
                Config::latching_local_clock(RATE),
                vec![Port::master(2, 0x21, SafetyLevel::Sl4)],
            ),
        };
        let constants = Constants::SUBSET_059.with_time(
            Constant::SyncAndRefTimeSyncInterval,
            Duration::from_millis(50),
        );
        let station = Station::new(address, self.now as u32).with_dual_bus(self.lines.len() == 2);
        let buses = self.lines.iter().zip([Bus::A, Bus::B]).map(|(line, bus)| {
            let mut phy = line.duplicate(NAMES[node]);
            phy.receive_data(BusTime::ZERO, |past| (past.len(), ()));
            Fdl::new(
                Phy(phy, bus, node, self.spoiler.clone()),
                bus,
                stm_parameters(address).unwrap(),
                RATE,
            )
        });
        let stack = Stack::new(&config.with_constants(constants), station, ports).unwrap();
        self.nodes[node] = Some((
            stack,
            Host {
                buses: buses.collect(),
                ..Host::default()
            },
        ));
    }

    fn spoil(&mut self, spoiler: impl FnMut(Bus, usize, &mut Vec<u8>) + 'static) {
        *self.spoiler.borrow_mut() = Box::new(spoiler);
    }

    /// Spoils, for a second, every third of the frames that `spoil` would.
    fn spoil_some(&mut self, spoil: fn(&mut Vec<u8>)) {
        let mut count = 0;
        self.spoil(move |_, _, frame| {
            let mut spoilt = frame.clone();
            spoil(&mut spoilt);
            count += usize::from(spoilt != *frame);
            if count % 3 == 0 {
                *frame = spoilt;
            }
        });
        self.run(1_000);
        self.spoil(|_, _, _| ());
    }

    fn step(&mut self) {
        self.now += POLL_US;
        let (now, control) = (Instant::from_ticks(self.now), ChannelId(0));
        self.lines
            .iter()
            .for_each(|line| line.set_bus_time(BusTime::from_micros(self.now as i64)));
        for (node, (stack, host)) in self
            .nodes
            .iter_mut()
            .enumerate()
            .filter_map(|(n, node)| Some((n, node.as_mut()?)))
        {
            host.buses.iter_mut().for_each(|fdl| fdl.poll(now));
            let busy = host.busy;
            if let Some(indication) = host
                .buses
                .iter_mut()
                .filter(|_| !busy)
                .find_map(Fdl::indication)
            {
                host.carry_out(now, stack.handle(now, indication.event()));
            } else if stack.deadline().is_some_and(|deadline| deadline <= now) {
                host.carry_out(now, stack.handle(now, Event::Timer));
            }
            if node > 0 && self.now.is_multiple_of(10_000) {
                // Every length occurs, up to the longest.
                let data = [
                    &host.sent.to_le_bytes()[..],
                    &[0xE5; 228][..host.sent as usize * 7 % 229],
                ]
                .concat();
                if let Ok(step) = stack.send(now, control, &data) {
                    host.sent += 1;
                    host.carry_out(now, step);
                } else if let Ok(step) = stack.connect(now, control) {
                    host.carry_out(now, step);
                }
            }
        }
    }

    fn run(&mut self, ms: u64) {
        (0..ms * 1000 / POLL_US).for_each(|_| self.step());
    }

    fn host(&mut self, node: usize) -> &mut Host {
        &mut self.nodes[node].as_mut().unwrap().1
    }

    /// The sum of one counter over all stations.
    fn total(&self, counter: fn(Counters) -> u32) -> u32 {
        let buses = self
            .nodes
            .iter()
            .flatten()
            .flat_map(|(_, host)| &host.buses);
        buses.map(|fdl| counter(fdl.counters())).sum()
    }

    /// All are in the ring and have the time, and each message of each STM's life has come once.
    fn check(&mut self, closures: &[u8]) {
        self.run(108);
        let now = Instant::from_ticks(self.now);
        for stm in [1, 2] {
            let (stack, host) = self.nodes[stm].as_ref().unwrap();
            assert_eq!(
                stack.status(ChannelId(0)).unwrap().state,
                ChannelState::Running
            );
            assert!(
                stack
                    .time(now)
                    .unwrap()
                    .0
                    .abs_diff((self.now / 1000) as u32)
                    <= 1
            );
            assert!(host.buses.iter().all(Fdl::is_in_ring) && host.sent > 5);
            let (sent, delivered) = (host.sent, &self.host(0).delivered[stm - 1]);
            let life = &delivered[delivered.iter().rposition(|&number| number == 0).unwrap()..];
            assert!(life.iter().copied().eq(0..life.len() as u32) && life.len() as u32 + 1 >= sent);
        }
        assert_eq!(self.host(0).closures, closures);
    }
}

#[test]
fn three_stacks_synchronise_and_connect_on_profibus() {
    let mut train = Train::new(1);
    let log = Rc::new(RefCell::new(vec![]));
    let frames = log.clone();
    train.spoil(move |_, _, frame| frames.borrow_mut().push(frame.clone()));
    train.run(500);
    train.check(&[]);
    assert_eq!(
        train.total(|all| all.retries + all.repeats + all.refused),
        0
    );
    // Each multicast goes twice by SDN. Each SDA is acknowledged, and has the other frame count bit.
    let (log, mut bits) = (log.take(), vec![]);
    for pair in log.windows(2).filter(|pair| service(&pair[0]) == Some(5)) {
        assert_eq!(pair[1], [0xE5]);
        bits.extend(
            (pair[0][..6] == [0x68, pair[0][1], pair[0][1], 0x68, 0x82, 0x80 + 79])
                .then_some(pair[0][6]),
        );
    }
    assert!(
        bits.len() > 50
            && bits
                .windows(2)
                .all(|pair| matches!(pair, [0x55, 0x75] | [0x75, 0x55]))
    );
    let multicasts: Vec<_> = log
        .iter()
        .filter(|frame| service(frame) == Some(6))
        .collect();
    assert!(
        multicasts.len() == 24
            && multicasts
                .chunks(2)
                .all(|pair| pair[0] == pair[1] && pair[0][4] == 0xFF)
    );
}

#[test]
fn the_retry_makes_up_for_a_frame_that_is_spoilt_or_cut_off() {
    let mut train = Train::new(1);
    train.spoil_some(|frame| {
        if service(frame).is_some() {
            frame[9] ^= 1
        }
    });
    train.spoil_some(|frame| {
        if service(frame) == Some(5) {
            frame.truncate(frame.len() - 1)
        }
    });
    train.check(&[]);
    assert!(train.total(|all| all.retries) > 150);
}

#[test]
fn a_frame_whose_acknowledgement_is_lost_is_passed_up_once() {
    let mut train = Train::new(1);
    train.spoil_some(|frame| {
        if *frame == [0xE5] {
            frame[0] = 0
        }
    });
    train.check(&[]);
    assert!(train.total(|all| all.repeats) > 90);
}

#[test]
fn the_ring_survives_lost_tokens() {
    let mut train = Train::new(1);
    train.spoil_some(|frame| {
        if frame[0] == 0xDC {
            frame.fill(0)
        }
    });
    train.check(&[]);
}

#[test]
fn a_station_leaves_with_the_token_and_returns() {
    let mut train = Train::new(1);
    let holds_token = Rc::new(RefCell::new(false));
    let flag = holds_token.clone();
    train.spoil(move |_, node, frame| *flag.borrow_mut() |= node == 2 && service(frame) == Some(5));
    while !*holds_token.borrow() {
        train.step();
    }
    train.nodes[2] = None;
    train.run(1_100);
    assert!(train.total(|all| all.abandoned) > 0);
    train.power_on(2);
    train.run(1_200);
    // Only its own connection has closed, for its silence.
    train.check(&[0x05]);
}

#[test]
fn a_full_queue_answers_with_a_negative_acknowledgement_and_takes_the_retry() {
    let mut train = Train::new(1);
    let refusals = Rc::new(RefCell::new(0));
    let seen = refusals.clone();
    // A frame without data, whose function code says: no resources.
    train.spoil(move |_, _, frame| {
        *seen.borrow_mut() += u32::from(matches!(frame[..], [0x10, _, 2, 0x32, _, 0x16]))
    });
    train.host(0).busy = true;
    while *refusals.borrow() == 0 {
        train.step();
    }
    train.host(0).busy = false;
    train.check(&[]);
    assert_eq!(
        [
            train.total(|all| all.refused),
            train.total(|all| all.retries)
        ],
        [1, 1]
    );
}

#[test]
fn either_of_two_buses_carries_all_while_the_other_loses_every_telegram() {
    let mut train = Train::new(2);
    for dead in [Bus::A, Bus::B] {
        train.spoil(move |bus, _, frame| {
            if bus == dead && service(frame).is_some() {
                frame[9] ^= 1
            }
        });
        train.run(500);
    }
    train.spoil(|_, _, _| ());
    train.check(&[]);
    assert!(train.total(|all| all.abandoned) > 150);
}

/// The bytes that wait to be heard, and the frames that were sent.
type Traffic = (Vec<u8>, Vec<Vec<u8>>);

/// A bus on which the test is the only other station.
#[derive(Clone, Default)]
struct Script(Rc<RefCell<Traffic>>);

impl ProfibusPhy for Script {
    fn poll_transmission(&mut self, _: BusTime) -> bool {
        false
    }

    fn transmit_data<F: FnOnce(&mut [u8]) -> (usize, R), R>(&mut self, _: BusTime, write: F) -> R {
        let mut buffer = [0; 256];
        let (length, result) = write(&mut buffer);
        self.0
            .borrow_mut()
            .1
            .extend((length > 0).then(|| buffer[..length].to_vec()));
        result
    }

    fn receive_data<F: FnOnce(&[u8]) -> (usize, R), R>(&mut self, _: BusTime, read: F) -> R {
        let heard = &mut self.0.borrow_mut().0;
        let (used, result) = read(heard);
        heard.drain(..used);
        result
    }
}

/// The first SDA from station 9 to station 2, on SAP 21h, with the data 01h 02h.
const REQUEST: [u8; 13] = [
    0x68, 7, 7, 0x68, 0x82, 0x89, 0x65, 0x21, 0x21, 1, 2, 0xB5, 0x16,
];

fn scripted() -> (Script, Fdl<Script, 2>) {
    let line = Script::default();
    (
        line.clone(),
        Fdl::new(line, Bus::A, stm_parameters(2).unwrap(), RATE),
    )
}

#[test]
fn a_reply_goes_out_after_11_bits_and_within_150_or_not_at_all() {
    // The request ends between the polls at 1000 µs and at 1010 µs.
    for (poll, replies) in [(1_017, 0), (1_018, 1), (1_100, 1), (1_101, 0)] {
        let (line, mut fdl) = scripted();
        fdl.poll(Instant::from_ticks(1_000));
        line.0.borrow_mut().0.extend(REQUEST);
        [1_010, poll]
            .into_iter()
            .for_each(|now| fdl.poll(Instant::from_ticks(now)));
        assert_eq!(line.0.borrow().1, vec![[0xE5]; replies]);
        let (at, bus, route, bytes) = (
            Instant::from_ticks(1_010),
            Bus::A,
            Route::new(9, 2, 0x21),
            &[1, 2],
        );
        assert_eq!(
            fdl.indication().unwrap().event(),
            Event::Received {
                at,
                bus,
                route,
                bytes
            }
        );
    }
}

#[test]
fn a_telegram_that_never_gets_the_token_expires_and_its_token_is_answered() {
    let (line, mut fdl) = scripted();
    let mut stack = Stack::new(&Config::reference_clock(RATE), Station::new(2, 0), []).unwrap();
    let Some(Action::Transmit {
        telegram,
        token: Some(token),
        ..
    }) = stack.handle(Instant::ZERO, Event::Timer).actions.next()
    else {
        panic!()
    };
    (0..3).for_each(|_| fdl.send(Instant::ZERO, &telegram, Some(token)));
    for now in (0..=200_000).step_by(50) {
        assert!(fdl.indication().is_none() && fdl.counters().abandoned == 1);
        line.0.borrow_mut().0.push(0);
        fdl.poll(Instant::from_ticks(now));
    }
    assert_eq!(
        fdl.indication().unwrap().event(),
        Event::Sent {
            token,
            at: Instant::from_ticks(200_000)
        }
    );
    assert_eq!((fdl.counters().abandoned, line.0.borrow().1.len()), (3, 0));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(35), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_bytes_on_the_bus_cause_a_panic(moves in prop::collection::vec((0..9_u8, any::<[u8; 3]>(), -20..400_i64), 300)) {
        let ((line, mut fdl), mut now) = (scripted(), Instant::ZERO);
        let mut stack = Stack::new(&Config::reference_clock(RATE), Station::new(2, 0), [Port::master(9, 0x21, SafetyLevel::Sl4)]).unwrap();
        let telegrams: Vec<_> = stack.connect(now, ChannelId(0)).unwrap().actions.filter_map(|action| match action {
            Action::Transmit { telegram, .. } => telegram.to_static(),
            _ => None,
        }).collect();
        for (choice, bytes, pause) in moves {
            let [to, from] = [bytes[0], bytes[1]].map(|byte| [2, 3, 3, 9, 127, byte][usize::from(byte) % 6]);
            let code = [0x49, 0x20, 0x30, bytes[2]][usize::from(bytes[2]) % 4];
            line.0.borrow_mut().0.extend(match choice {
                0 => bytes.to_vec(),
                1 => vec![0xE5],
                2 => vec![0xDC, to, from],
                3 => vec![0x10, to, from, code, to.wrapping_add(from).wrapping_add(code), 0x16],
                4 => REQUEST[..REQUEST.len().min(bytes[0].into())].to_vec(),
                _ => vec![],
            });
            fdl.send(now, &telegrams[usize::from(bytes[2]) % telegrams.len()], None);
            now = now.offset_by(if choice == 8 { pause * 20 } else { pause });
            fdl.poll(now);
            if let Some(indication) = fdl.indication() {
                let is_request = matches!(indication.event(), Event::Received { bytes: [1, 2], .. });
                prop_assert!(is_request);
            }
        }
    }
}

#[test]
fn another_first_request_with_the_same_sum_of_bytes_is_no_repeat() {
    let mut swapped = REQUEST;
    swapped.swap(9, 10);
    let (line, mut fdl) = scripted();
    for (at, frame, is_new) in [
        (1_000, REQUEST, true),
        (1_200, REQUEST, false),
        (1_400, swapped, true),
    ] {
        fdl.poll(Instant::from_ticks(at));
        line.0.borrow_mut().0.extend(frame);
        [at + 10, at + 50]
            .into_iter()
            .for_each(|now| fdl.poll(Instant::from_ticks(now)));
        assert_eq!(fdl.indication().is_some(), is_new);
    }
}
