//! Two Safe Time stacks on one bus, under the contract suite. They talk to each other, and the
//! fuzzer loses, repeats, delays and rewrites their telegrams, with valid CRCs. An isolated node
//! stays silent, and only a synchronised one delivers.
#![no_main]

use std::collections::VecDeque;

use arbitrary::Arbitrary;
use safe_link_layer::{Bus, Route, SafetyLevel as LinkLevel};
use safe_time_layer::stack::{Action, Actions, Event, Port, Stack, Station};
use safe_time_layer::*;
use ttp_core::contract::Contract;
use ttp_fuzz::{Pause, with_crc};

#[derive(Arbitrary, Debug)]
enum Move<'a> {
    /// So many undisturbed events.
    Run(u8),
    Lose,
    Repeat,
    Rewrite {
        offset: u8,
        byte: u8,
    },
    Event(Pause, bool, Event<'a>),
    Connect,
    Send(bool, u8, &'a [u8]),
    Disconnect(bool, DisconnectType),
}

/// A telegram on its way: route, sequence number and bytes.
type Wire = VecDeque<(Route, u32, Vec<u8>)>;

struct Rig {
    now: Instant,
    nodes: [Contract<Stack<[Port; 2]>>; 2],
    wire: Wire,
}

fn carry_out(actions: Actions<'_>, wire: &mut Wire) -> (Vec<stack::SendToken>, bool) {
    let (mut tokens, mut delivered) = (Vec::new(), false);
    for action in actions {
        match action {
            Action::Transmit {
                telegram, token, ..
            } => {
                wire.push_back((
                    telegram.route(),
                    telegram.sequence(),
                    telegram.to_bytes().to_vec(),
                ));
                tokens.extend(token);
            }
            Action::Deliver(_) => delivered = true,
            _ => {}
        }
    }
    (tokens, delivered)
}

impl Rig {
    fn handle(&mut self, node: usize, event: Event<'_>) {
        let (isolated, queued) = (
            self.nodes[node].machine().clock_state().is_isolated(),
            self.wire.len(),
        );
        let (tokens, delivered) = carry_out(
            self.nodes[node]
                .handle(self.now, &event, |event| *event)
                .unwrap()
                .actions,
            &mut self.wire,
        );
        assert!(
            !isolated || self.wire.len() == queued,
            "an isolated node sends"
        );
        assert!(
            !delivered || self.nodes[node].machine().time(self.now).is_some(),
            "data without a valid time"
        );
        tokens.into_iter().for_each(|token| {
            self.handle(
                node,
                Event::Sent {
                    token,
                    at: self.now,
                },
            )
        });
    }

    fn deadline(&self) -> Option<Instant> {
        self.nodes
            .iter()
            .filter_map(|node| node.machine().deadline())
            .min()
    }

    fn run(&mut self) {
        match self.wire.pop_front() {
            Some((route, _, bytes)) => self.handle(
                (route.sender == 2).into(),
                Event::Received {
                    at: self.now,
                    bus: Bus::A,
                    route,
                    bytes: &bytes,
                },
            ),
            None => {
                self.now = self.now.max(self.deadline().unwrap_or(self.now));
                (0..2).for_each(|node| self.handle(node, Event::Timer));
            }
        }
    }

    fn command(&mut self, node: usize, command: impl Fn(&mut Stack<[Port; 2]>, &mut Wire)) {
        // Both clones get the command, and one's telegrams are kept.
        let mut sent = self.nodes[node].command(|stack| {
            let mut sent = Wire::new();
            command(stack, &mut sent);
            sent
        });
        self.wire.append(&mut sent);
    }
}

libfuzzer_sys::fuzz_target!(|input: (SafetyLevel, u32, Vec<Move<'_>>)| {
    let ((level, start, moves), rate) = (input, TickRate::MILLISECONDS);
    let nodes = [
        Stack::new(
            &Config::reference_clock(rate),
            Station::new(2, 1),
            [Port::slave(79, 0x21, level), Port::multicast_sender(0x27)],
        ),
        Stack::new(
            &Config::local_clock(rate, 2),
            Station::new(79, 2),
            [
                Port::master(2, 0x21, level),
                Port::multicast_receiver(2, 0x27),
            ],
        ),
    ];
    let mut rig = Rig {
        now: Instant::from_ticks(start.into()),
        nodes: nodes.map(|node| Contract::new(node.unwrap())),
        wire: Wire::new(),
    };
    for step in moves.into_iter().take(40) {
        let (now, control) = (rig.now, ChannelId(0));
        let keep = |step: Result<Step<Actions<'_>>, CommandError>, wire: &mut Wire| {
            _ = step.map(|step| carry_out(step.actions, wire))
        };
        match step {
            Move::Run(count) => (0..count / 2).for_each(|_| rig.run()),
            Move::Lose => drop(rig.wire.pop_front()),
            Move::Repeat => rig.wire.extend(rig.wire.front().cloned()),
            Move::Rewrite { offset, byte } => {
                let Some((route, sequence, bytes)) = rig.wire.front_mut() else {
                    continue;
                };
                let number = sequence.to_le_bytes();
                let (level, upper) = if route.is_multicast() {
                    (LinkLevel::Sl4, &[][..])
                } else {
                    (level.into(), &number[1..])
                };
                bytes.truncate(bytes.len() - with_crc(level, *route, &[], &[]).len());
                let place = usize::from(offset) % bytes.len();
                bytes[place] = byte;
                *bytes = with_crc(level, *route, upper, bytes);
            }
            Move::Event(pause, node, event) => {
                rig.now = pause.after(now, rig.deadline());
                rig.handle(node.into(), event);
            }
            Move::Connect => (0..2).for_each(|node| {
                rig.command(node, |stack, wire| {
                    keep(stack.connect(now, ChannelId(1 - node as u16)), wire)
                })
            }),
            Move::Send(node, channel, data) => rig.command(node.into(), |stack, wire| {
                keep(stack.send(now, ChannelId((channel % 3).into()), data), wire)
            }),
            Move::Disconnect(node, kind) => rig.command(node.into(), |stack, wire| {
                keep(stack.disconnect(now, control, kind, b"why"), wire)
            }),
        }
    }
    rig.nodes
        .iter()
        .try_for_each(|node| node.probe(rig.now))
        .unwrap();
});
