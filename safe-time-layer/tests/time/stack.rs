//! Both layers as one machine: two of them on a bus that takes no time.

use std::collections::VecDeque;

use safe_time_layer::stack::*;
use safe_time_layer::{
    ChannelId, ChannelState, Closure, CommandError, Config, ConfigError, DisconnectType, Instant,
    Origin, Reason, SafetyLevel, Step, Ticks,
};
use ttp_core::contract::Contract;

use crate::bench::{FIRST, RATE};

const ONBOARD: usize = 0;
const STM: usize = 1;

#[derive(Default)]
struct Wire {
    frames: VecDeque<(Bus, Route, TelegramBytes, Option<SendToken>)>,
    delivered: Vec<Vec<u8>>,
}

impl Wire {
    fn take(&mut self, step: Step<Actions<'_>>) {
        for action in step.actions {
            match action {
                Action::Transmit {
                    telegram, token, ..
                } => {
                    self.frames.extend(
                        telegram
                            .copies()
                            .map(|bus| (bus, telegram.route(), telegram.to_bytes(), token)),
                    );
                }
                Action::Deliver(delivery) => self.delivered.push(delivery.data.into()),
                _ => {}
            }
        }
    }
}

struct Pair {
    nodes: [Contract<Stack<[Port; 2]>>; 2],
    now: Instant,
    wire: Wire,
    /// The sender and the bytes of each point-to-point frame on bus A.
    log: Vec<(u8, TelegramBytes)>,
}

impl Pair {
    /// The on-board unit multicasts, and is the slave unless it is said to be the master.
    fn new(level: SafetyLevel, dual_bus: bool, onboard_is_master: bool) -> Self {
        let (own, other): (fn(_, _, _) -> _, fn(_, _, _) -> _) = if onboard_is_master {
            (Port::master, Port::slave)
        } else {
            (Port::slave, Port::master)
        };
        let station = |address| Station::new(address, 7).with_dual_bus(dual_bus);
        let onboard = [
            own(79, 0x21, level).with_peer_sap(0x22),
            Port::multicast_sender(0x27),
        ];
        let stm = [
            other(2, 0x22, level).with_peer_sap(0x21),
            Port::multicast_receiver(2, 0x27),
        ];
        let nodes = [
            Stack::new(&Config::reference_clock(RATE), station(2), onboard),
            Stack::new(&Config::local_clock(RATE, 2), station(79), stm),
        ];
        Self {
            nodes: nodes.map(|node| Contract::new(node.unwrap())),
            now: Instant::ZERO,
            wire: Wire::default(),
            log: vec![],
        }
    }

    fn running(level: SafetyLevel, dual_bus: bool) -> Self {
        let mut pair = Self::new(level, dual_bus, false);
        pair.run(8_100);
        pair.command(STM, |stack, now| stack.connect(now, FIRST))
            .unwrap();
        pair.settle();
        assert_eq!(pair.states(), [ChannelState::Running; 2]);
        pair
    }

    fn states(&self) -> [ChannelState; 2] {
        [ONBOARD, STM].map(|node| self.nodes[node].machine().status(FIRST).unwrap().state)
    }

    fn closure(&self, node: usize) -> Option<Closure> {
        self.nodes[node].machine().status(FIRST).unwrap().closure
    }

    fn command(
        &mut self,
        node: usize,
        command: impl Fn(&mut Stack<[Port; 2]>, Instant) -> Result<Step<Actions<'_>>, CommandError>,
    ) -> Result<(), CommandError> {
        let now = self.now;
        let wire = self.nodes[node].command(|stack| {
            let mut wire = Wire::default();
            command(stack, now)
                .map(|step| wire.take(step))
                .map(|()| wire)
        })?;
        self.wire.frames.extend(wire.frames);
        Ok(())
    }

    /// Carries one frame, if there is one.
    fn carry(&mut self) -> bool {
        let Some((bus, route, bytes, token)) = self.wire.frames.pop_front() else {
            return false;
        };
        let at = self.now;
        if let Some(token) = token {
            self.wire.take(
                self.nodes[ONBOARD]
                    .handle(at, &(), |()| Event::Sent { token, at })
                    .unwrap(),
            );
        }
        for node in &mut self.nodes {
            self.wire.take(
                node.handle(at, &bytes[..], |bytes| Event::Received {
                    at,
                    bus,
                    route,
                    bytes,
                })
                .unwrap(),
            );
            node.probe(at).unwrap();
        }
        self.log
            .extend((bus == Bus::A && !route.is_multicast()).then_some((route.sender, bytes)));
        true
    }

    fn settle(&mut self) {
        while self.carry() {}
    }

    fn run(&mut self, ms: u64) {
        for _ in 0..ms / 100 {
            for node in &mut self.nodes {
                self.wire.take(node.timer(self.now).unwrap());
            }
            self.settle();
            self.now += Ticks::new(100);
        }
    }

    fn fail(&mut self, node: usize) {
        self.wire.take(
            self.nodes[node]
                .handle(self.now, &(), |()| Event::Failure)
                .unwrap(),
        );
    }

    fn commands(&self) -> Vec<(u8, u8)> {
        self.log
            .iter()
            .map(|(sender, bytes)| (*sender, bytes[1]))
            .collect()
    }
}

#[test]
fn the_start_up_follows_figure_5() {
    let sl4 = [
        (79, 0x80),
        (2, 0x82),
        (79, 0x83),
        (2, 0x84),
        (2, 0xA2),
        (79, 0xA3),
    ];
    assert_eq!(Pair::running(SafetyLevel::Sl4, false).commands(), sl4);
    let pair = Pair::running(SafetyLevel::Sl0, false);
    assert_eq!(
        pair.commands(),
        [(79, 0xC0), (2, 0xC2), (2, 0xE2), (79, 0xE3)]
    );
    for (_, set_up) in &pair.log[..2] {
        assert_eq!(
            set_up[12..],
            [3, 0, 0, 20, 0, 0, 0, 0, 0, 0, 0],
            "the configuration data"
        );
    }
}

#[test]
fn data_passes_once_at_every_level_on_one_bus_or_two() {
    for (level, max) in [
        (SafetyLevel::Sl0, 238),
        (SafetyLevel::Sl2, 234),
        (SafetyLevel::Sl4, 232),
    ] {
        for dual_bus in [false, true] {
            let mut pair = Pair::running(level, dual_bus);
            pair.run(3_000);
            for (node, channel, max) in [
                (STM, FIRST, max),
                (ONBOARD, FIRST, max),
                (ONBOARD, ChannelId(1), 226),
            ] {
                let mut send = |len| {
                    pair.command(node, |stack, now| {
                        stack.send(now, channel, &[7; 244][..len])
                    })
                };
                assert_eq!(send(max + 1), Err(CommandError::TooLong { max }));
                assert_eq!(send(max), Ok(()));
                pair.settle();
                assert_eq!(std::mem::take(&mut pair.wire.delivered), [vec![7; max]]);
            }
        }
    }
}

#[test]
fn an_unsynchronised_slave_answers_21h_and_is_reached_later() {
    for level in [SafetyLevel::Sl0, SafetyLevel::Sl4] {
        let mut pair = Pair::new(level, true, true);
        for state in [ChannelState::Closed, ChannelState::Running] {
            pair.run(4_500);
            pair.command(ONBOARD, |stack, now| stack.connect(now, FIRST))
                .unwrap();
            pair.settle();
            assert_eq!(pair.states(), [state; 2]);
            assert_eq!(pair.closure(ONBOARD).unwrap().reason, Reason(0x21));
        }
    }
}

#[test]
fn a_disconnect_reaches_the_peer_with_its_reason_and_text() {
    let mut pair = Pair::running(SafetyLevel::Sl2, false);
    pair.command(ONBOARD, |stack, now| {
        stack.disconnect(now, FIRST, DisconnectType::Final, b"end of mission")
    })
    .unwrap();
    pair.settle();
    assert_eq!(
        pair.closure(STM),
        Some(Closure::new(
            Origin::Peer,
            DisconnectType::Final,
            Reason(0x40)
        ))
    );
    assert_eq!(
        pair.nodes[STM].machine().status(FIRST).unwrap().text,
        b"end of mission"
    );
    assert_eq!(pair.states(), [ChannelState::Final; 2]);
}

#[test]
fn a_fault_that_the_link_layer_finds_closes_the_channel() {
    let mut pair = Pair::running(SafetyLevel::Sl4, false);
    pair.command(STM, |stack, now| stack.send(now, FIRST, b"x"))
        .unwrap();
    pair.wire.frames[0].2[2] ^= 1;
    pair.settle();
    assert_eq!(
        (pair.states(), pair.wire.delivered.len()),
        ([ChannelState::Closed; 2], 0)
    );
    assert_eq!(pair.closure(STM).unwrap().reason, Reason(0x06));
}

#[test]
fn an_isolated_stack_does_not_even_answer_a_connect_request() {
    // Isolated before the Request, and while its link is authenticating.
    for (carried, expected) in [(0, &[][..]), (1, &[0x82, 0x85])] {
        let mut pair = Pair::new(SafetyLevel::Sl4, false, true);
        pair.run(9_000);
        pair.command(ONBOARD, |stack, now| stack.connect(now, FIRST))
            .unwrap();
        while pair.log.len() < carried {
            assert!(pair.carry());
        }
        pair.fail(STM);
        pair.run(12_000);
        let from_stm: Vec<_> = pair
            .commands()
            .iter()
            .filter(|(sender, _)| *sender == 79)
            .map(|frame| frame.1)
            .collect();
        assert_eq!(from_stm, expected);
        assert_eq!(pair.nodes[STM].machine().deadline(), None);
    }
}

#[test]
fn a_connection_is_unique_by_its_sap_and_addresses() {
    let level = SafetyLevel::Sl4;
    let error = |ports: &[Port]| {
        Stack::new(
            &Config::local_clock(RATE, 2),
            Station::new(79, 0),
            ports.to_vec(),
        )
        .err()
    };
    assert_eq!(
        error(&[
            Port::master(2, 0x21, level),
            Port::slave(3, 0x21, level),
            Port::slave(2, 0x22, level)
        ]),
        None
    );
    assert_eq!(
        error(&[Port::master(2, 0x21, level), Port::slave(2, 0x21, level)]),
        Some(ConfigError::NotUnique(ChannelId(1)))
    );
    assert_eq!(
        error(&[Port::multicast_sender(0x20)]),
        Some(ConfigError::ReferenceTimeSap(FIRST))
    );
    assert_eq!(
        error(&[Port::master(79, 0x21, level)]),
        Some(ConfigError::Port(FIRST, link::ConfigError::OwnAddress(79)))
    );
}

#[test]
fn a_slave_serves_the_level_that_a_retargeted_master_asks_for() {
    use SafetyLevel::{Sl0, Sl2, Sl4};
    let mut pair = Pair::new(Sl4, false, false);
    pair.run(8_100);
    let slave = || Port::slave_up_to(79, 0x25, Sl2);
    pair.command(ONBOARD, |stack, now| stack.open(now, FIRST, slave()))
        .unwrap();
    for level in [Sl0, Sl2, Sl4] {
        pair.command(STM, |stack, now| {
            stack.open(now, FIRST, Port::master(2, 0x25, level))
        })
        .unwrap();
        pair.command(STM, |stack, now| stack.connect(now, FIRST))
            .unwrap();
        pair.settle();
        if level == Sl4 {
            assert_eq!(
                pair.states(),
                [ChannelState::Closed, ChannelState::Connecting]
            );
            continue;
        }
        assert_eq!(
            pair.nodes[ONBOARD].machine().status(FIRST).unwrap().level,
            Some(level)
        );
        for node in [STM, ONBOARD] {
            pair.command(node, |stack, now| stack.send(now, FIRST, b"x"))
                .unwrap();
        }
        pair.settle();
        pair.command(STM, |stack, now| {
            stack.disconnect(now, FIRST, DisconnectType::NonFinal, b"")
        })
        .unwrap();
        pair.settle();
        // The new level's CRC would take the old one's stragglers for corrupt.
        let early = pair.command(STM, |stack, now| stack.open(now, FIRST, Port::free()));
        assert_eq!(
            early.err(),
            Some(CommandError::Link(link::CommandError::TooSoon))
        );
        pair.run(300);
    }
    assert_eq!(pair.wire.delivered, [b"x"; 4]);
}
