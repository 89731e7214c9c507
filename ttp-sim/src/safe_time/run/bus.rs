//! PROFIBUS, as far as the safety layers can tell: a wait for the token, frames that take time and
//! never overlap, one retry for SDA, and the world's faults.

use std::rc::Rc;

use rand::{Rng, SeedableRng};
use safe_time_layer::stack::link::TelegramBytes;
use safe_time_layer::stack::{Route, SendToken, Transmission};

use super::{Event, Scene};
use crate::safe_time::End;
use crate::safe_time::packet::Captured;
use crate::trace::Packet;
use crate::world::{Fault, FaultKind};
use crate::{Offset, Random, Time};

/// FDL's queue is finite: a frame that would wait longer than this behind others is lost.
const MAX_BACKLOG: Time = Time::from_secs(5);

/// What the checkers know of application data, apart from the bytes on the bus.
#[derive(Debug)]
pub(crate) struct Tag {
    pub(crate) message: usize,
    /// Counts the sends of the port, through all the lives of its node.
    pub(crate) serial: u64,
    pub(crate) sent: Time,
    pub(crate) data: Vec<u8>,
    pub(crate) delivered: std::cell::Cell<bool>,
}

#[derive(Debug)]
pub(super) struct Frame {
    pub(super) sender: usize,
    /// `None`: the Reference Clock's.
    port: Option<usize>,
    pub(super) route: Route,
    pub(super) bytes: TelegramBytes,
    token: Option<SendToken>,
    pub(super) tag: Option<Tag>,
}

impl Frame {
    /// The bytes with one to eight bits flipped, in a way that FDL's own check has missed.
    pub(super) fn corrupted(&self, seed: u32) -> TelegramBytes {
        let mut random = Random::seed_from_u64(seed.into());
        let mut bytes = self.bytes.clone();
        let count = random.random_range(1..=8);
        for bit in rand::seq::index::sample(&mut random, bytes.len() * 8, count) {
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
        bytes
    }
}

/// One copy of a frame, as one receiver or the monitor gets it.
#[derive(Clone, Debug)]
pub(super) struct Arrival {
    pub(super) frame: Rc<Frame>,
    pub(super) bus: u8,
    /// When its last bit came.
    pub(super) at: Time,
    pub(super) corruption: Option<u32>,
}

/// What the faults do to one try of a frame.
#[derive(Clone, Copy, Default)]
struct Effect {
    lost: bool,
    garbled: bool,
    corruption: Option<u32>,
    duplicated: bool,
    delay: i64,
}

impl Effect {
    fn add(&mut self, fault: &Fault, random: &mut Random) {
        if fault.probability < 1.0 && random.random::<f64>() >= fault.probability {
            return;
        }
        match fault.kind {
            FaultKind::Drop => self.lost = true,
            FaultKind::Corrupt => self.corruption = Some(random.random()),
            FaultKind::Duplicate => self.duplicated = true,
            FaultKind::Delay => self.delay = self.delay.saturating_add(fault.by.picos()),
            _ => {}
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Line {
    /// When the frames that have the token end.
    free: Time,
    /// How many frames and jams the trace has on it now.
    pub(super) busy: u32,
}

impl Scene<'_> {
    /// Hands a telegram to the node's FDL, which waits for the token unless it is waiting already.
    pub(super) fn enqueue(
        &mut self,
        node: usize,
        telegram: &Transmission<'_>,
        token: Option<SendToken>,
        tag: Option<Tag>,
    ) {
        let route = telegram.route();
        let port = self.design.nodes[node]
            .ports
            .iter()
            .position(|port| port.outbound == Some(route));
        let frame = Rc::new(Frame {
            sender: node,
            port,
            route,
            bytes: telegram.to_bytes(),
            token,
            tag,
        });
        for bus in telegram.copies().map(|bus| bus as usize) {
            let state = &mut self.nodes[node];
            if state.queues[bus].is_empty() {
                let wait = self
                    .random
                    .random_range(0..=self.design.bus.token_rotation.picos());
                self.agenda.add(
                    self.now + Time::from_picos(wait),
                    Event::Token {
                        node: node as u8,
                        life: state.life,
                        bus: bus as u8,
                    },
                );
            }
            state.queues[bus].push(Rc::clone(&frame));
        }
    }

    /// The node has the token, and sends all that it has queued.
    pub(super) fn token(&mut self, node: usize, bus: usize) {
        let mut queue = std::mem::take(&mut self.nodes[node].queues[bus]);
        let mut reported = None;
        for frame in queue.drain(..) {
            if self.lines[bus].free > self.now + MAX_BACKLOG {
                continue;
            }
            let (end, acknowledged) = self.attempt(&frame, bus, false);
            if !acknowledged && !frame.route.is_multicast() {
                self.attempt(&frame, bus, true);
            }
            if let Some(token) = frame
                .token
                .filter(|token| reported.replace(*token) != Some(*token))
            {
                let handled = self.handled(node, bus, end);
                self.agenda.add(
                    handled,
                    Event::Sent {
                        node: node as u8,
                        life: self.nodes[node].life,
                        token,
                        at: end,
                    },
                );
            }
        }
        self.nodes[node].queues[bus] = queue;
    }

    /// When the node's driver gets round to what happened on `bus` at `at`. It keeps their order.
    fn handled(&mut self, node: usize, bus: usize, at: Time) -> Time {
        let late = at + self.lateness(node);
        let last = &mut self.nodes[node].last_handled[bus];
        *last = late.max(*last);
        *last
    }

    /// Puts the frame on the bus once. Gives its end, and whether a receiver got it.
    fn attempt(&mut self, frame: &Rc<Frame>, bus: usize, retry: bool) -> (Time, bool) {
        let (design, faults) = (self.design, &self.world.faults);
        let duration = design.bus.frame(frame.bytes.len());
        let end = self.lines[bus].free.max(self.now) + duration;
        let pause = if frame.route.is_multicast() {
            Time::ZERO
        } else {
            design.bus.acknowledgement()
        };
        self.lines[bus].free = end + pause;

        let mut common = Effect::default();
        for fault in self
            .active
            .iter()
            .map(|&fault| &faults[fault])
            .filter(|fault| fault.affects_channel(bus))
        {
            let powered = fault.node.is_none_or(|node| self.nodes[node].is_on());
            common.garbled |= matches!(fault.kind, FaultKind::Noise | FaultKind::Babble) && powered;
            if fault.node == Some(frame.sender) && fault.receivers.is_none() {
                common.add(fault, &mut self.random);
            }
        }
        let arrival = |effect: &Effect, at| Arrival {
            frame: Rc::clone(frame),
            bus: bus as u8,
            at,
            corruption: effect.corruption,
        };
        if self.recorder.tracing && !common.lost {
            let end = end + Offset::from_picos(common.delay.max(0));
            for end in [Some(end), common.duplicated.then_some(end + duration)]
                .into_iter()
                .flatten()
            {
                let packet = Event::Packet {
                    arrival: arrival(&common, end),
                    retry,
                    garbled: common.garbled,
                };
                self.agenda.add(end - duration, packet);
            }
        }
        if common.lost || common.garbled {
            return (end, false);
        }

        let listeners = frame.port.map(|port| {
            &design
                .port(End {
                    node: frame.sender,
                    port,
                })
                .listeners
        });
        let mut received = false;
        for position in 0..listeners.map_or(design.nodes.len(), Vec::len) {
            let node = listeners.map_or(position, |listeners| listeners[position].node);
            if node == frame.sender || !self.nodes[node].is_on() {
                continue;
            }
            let mut effect = common;
            for fault in self
                .active
                .iter()
                .map(|&fault| &faults[fault])
                .filter(|fault| fault.affects_channel(bus))
            {
                effect.lost |= fault.kind == FaultKind::Deaf && fault.node == Some(node);
                if fault.node == Some(frame.sender)
                    && fault.receivers.is_some()
                    && fault.affects_receiver(node)
                {
                    effect.add(fault, &mut self.random);
                }
            }
            if effect.lost {
                continue;
            }
            received = true;
            for end in [Some(end), effect.duplicated.then_some(end + duration)]
                .into_iter()
                .flatten()
            {
                // Nothing arrives before it is sent: an early frame only has an early time of reception.
                let at = end + Offset::from_picos(effect.delay);
                let handled = if effect.delay > 0 {
                    at + self.lateness(node)
                } else {
                    self.handled(node, bus, end)
                };
                let life = self.nodes[node].life;
                self.agenda.add(
                    handled,
                    Event::Receive {
                        node: node as u8,
                        life,
                        arrival: arrival(&effect, at),
                    },
                );
            }
        }
        (end, received)
    }

    /// Shows the trace a frame that starts now.
    pub(super) fn capture(&mut self, arrival: &Arrival, retry: bool, garbled: bool) {
        let frame = &arrival.frame;
        let corrupted = arrival.corruption.map(|seed| frame.corrupted(seed));
        let telegram = corrupted.as_ref().unwrap_or(&frame.bytes);
        let bytes = if garbled {
            Vec::new()
        } else {
            Captured {
                route: frame.route,
                retry,
                telegram,
            }
            .to_bytes()
        };
        self.occupy(arrival.bus.into(), arrival.at, Some(frame.sender), &bytes);
    }

    /// Shows the trace that the bus is busy until `until`. Without bytes, that is with noise.
    pub(super) fn occupy(&mut self, bus: usize, until: Time, sender: Option<usize>, bytes: &[u8]) {
        let packet = Packet {
            duration: until - self.now,
            sender,
            garbled: bytes.is_empty(),
            ..Packet::new(self.now, bus, bytes)
        };
        self.recorder.trace.packet(&packet);
        self.lines[bus].busy += 1;
        if self.lines[bus].busy == 1 {
            self.recorder.trace.level(self.now, bus, true);
        }
        self.agenda.add(until, Event::Quiet { bus: bus as u8 });
    }

    pub(super) fn quiet(&mut self, bus: usize) {
        self.lines[bus].busy -= 1;
        if self.lines[bus].busy == 0 {
            self.recorder.trace.level(self.now, bus, false);
        }
    }
}
