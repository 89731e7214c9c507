//! From a node's transmitter, through the faults, to each receiver.

use rand::Rng;
use ttp_c::{Activity, Channel};
use ttp_medl::cluster::Frequency;
use ttp_medl::medl::compile::{Period, Topology};

use super::bus::{Audience, Signal, SignalId};
use super::{Happening, Run};
use crate::Time;
use crate::trace::Packet;
use crate::world::{Fault, FaultKind};

impl<'a> Run<'a, '_> {
    /// Sends a node's frames. Faults that all receivers see act at the transmitter, ahead of any
    /// guardian; the others act on the way to the receivers.
    pub(super) fn transmit(&mut self, node: usize, frames: [Option<Signal>; 2]) {
        let mut intact = false;
        for mut signal in frames.into_iter().flatten() {
            // A frame is lost in its own node's babble.
            let mut lost = self
                .faults_of(node, FaultKind::Babble)
                .any(|fault| fault.affects_channel(signal.channel.number()));
            self.through_line_code(&mut signal, 0);
            let faults = self.frame_faults(&signal, false);
            for fault in &faults {
                lost |= !self.spoil(&mut signal, fault);
            }
            intact |= !lost && faults.iter().all(|fault| fault.kind == FaultKind::Delay);
            if lost {
                continue;
            }
            if self.nodes[node].guard.is_some() {
                let (cable, ticket) = (signal.channel, self.nodes[node].life);
                for (at, on) in [(signal.start, true), (signal.end, false)] {
                    self.agenda.add(
                        at,
                        Happening::Transmitter {
                            node,
                            cable,
                            on,
                            ticket,
                        },
                    );
                }
            }
            self.launch(signal);
        }
        if !intact {
            self.checker.frame_lost(self.now, node);
        }
    }

    /// The faults that hit `signal`: those for some receivers, or those for all.
    fn frame_faults(&mut self, signal: &Signal, selective: bool) -> Vec<&'a Fault> {
        let hits = |fault: &&Fault| {
            matches!(
                fault.kind,
                FaultKind::Drop | FaultKind::Corrupt | FaultKind::Delay
            ) && fault.node == signal.origin
                && fault.affects_channel(signal.channel.number())
                && fault.receivers.is_some() == selective
                && !signal.garbled
                && (fault.probability >= 1.0 || self.random.random_bool(fault.probability.max(0.0)))
        };
        self.faults.iter().copied().filter(hits).collect()
    }

    /// If the channel has a line code, encodes the frame, flips so many half cells and decodes it.
    fn through_line_code(&mut self, signal: &mut Signal, flips: usize) -> bool {
        let Some(line) = self
            .network
            .design()
            .line_codes
            .as_ref()
            .map(|codes| signal.channel.of(codes))
        else {
            return false;
        };
        let mut levels: Vec<bool> = line.encode(&signal.bytes).collect();
        for half in rand::seq::index::sample(&mut self.random, levels.len(), flips) {
            levels[half] ^= true;
        }
        if line
            .decode(levels.iter().copied(), &mut signal.bytes)
            .is_err()
        {
            signal.garbled = true;
            self.recorder.reach("code violation");
        }
        signal.levels = levels;
        true
    }

    /// Returns whether anything is left of the signal.
    fn spoil(&mut self, signal: &mut Signal, fault: &Fault) -> bool {
        if fault.kind == FaultKind::Corrupt {
            // Up to three bits, which the CRC is sure to catch. The first four are not sent.
            let count = self.random.random_range(1..=3);
            if !self.through_line_code(signal, count) {
                for bit in
                    rand::seq::index::sample(&mut self.random, signal.bytes.len() * 8 - 4, count)
                {
                    signal.bytes[(bit + 4) / 8] ^= 0x80 >> ((bit + 4) % 8);
                }
            }
        } else if fault.kind == FaultKind::Delay {
            // A frame cannot be earlier than the call that made it.
            let (length, start) = (
                signal.end - signal.start,
                (signal.start + fault.by).max(self.now),
            );
            signal.lag += if fault.receivers.is_some() {
                start - signal.start
            } else {
                Time::ZERO
            };
            (signal.start, signal.end) = (start, start + length);
        }
        if let Some(node) = signal.origin {
            self.checker
                .frame_spoilt(self.now, node, signal.start..signal.end, fault);
        }
        fault.kind != FaultKind::Drop
    }

    /// Puts a node's signal on its cable.
    pub(super) fn launch(&mut self, signal: Signal) {
        match self.network.design().topology {
            Topology::Star => self.place(Signal {
                uplink: true,
                audience: 0,
                ..signal
            }),
            _ => self.broadcast(signal),
        }
    }

    /// Puts a signal before the receivers, split by the faults that only some of them see.
    pub(super) fn broadcast(&mut self, signal: Signal) {
        let faults = self.frame_faults(&signal, true);
        if faults.is_empty() {
            return self.place(signal);
        }
        let mut parts = vec![signal];
        for fault in faults {
            let victims: Audience = fault
                .receivers
                .iter()
                .flatten()
                .fold(0, |set, node| set | 1 << node);
            for index in 0..parts.len() {
                let mut hit = Signal {
                    audience: parts[index].audience & victims,
                    ..parts[index].clone()
                };
                parts[index].audience &= !victims;
                if hit.audience != 0 && self.spoil(&mut hit, fault) {
                    parts.push(hit);
                }
            }
        }
        parts
            .into_iter()
            .filter(|part| part.audience != 0)
            .for_each(|part| self.place(part));
    }

    fn place(&mut self, signal: Signal) {
        let (wiring, now) = (&self.network.wiring, self.now);
        let (channel, start, end) = (signal.channel, signal.start, signal.end);
        if let Some(origin) = signal.origin.filter(|_| signal.uplink) {
            let (cable, id) = (
                wiring.delay(channel, origin, wiring.observer()),
                self.bus.add(now, signal),
            );
            if start + cable >= now {
                self.agenda.add(start + cable, Happening::UplinkStart(id));
            }
            return self.agenda.add(end + cable, Happening::UplinkEnd(id));
        }
        if self.recorder.tracing {
            let delay = wiring.delay(channel, signal.place, wiring.observer());
            self.agenda
                .add((start + delay).max(now), Happening::Level(channel));
            self.agenda.add(end + delay, Happening::Level(channel));
            if self.traces_lines() {
                let (half, mut halves) = (self.half_cell(), 0);
                for run in signal.levels.chunk_by(|a, b| a == b) {
                    halves += run.len() as u64;
                    let edge = start + delay + half.times(halves);
                    self.agenda.add(edge.max(now), Happening::Level(channel));
                }
            }
        }
        let signal = self.bus.add(now, signal);
        self.agenda.add(end, Happening::Arrival { signal, from: 0 });
    }

    /// Ends the `chosen` signals that `node` is sending, at once.
    pub(super) fn cut(&mut self, node: usize, chosen: impl Fn(&Signal) -> bool) {
        for signal in self.bus.take_unfinished(node, self.now, chosen) {
            let end = self.now + signal.lag;
            if signal.start < end {
                self.place(Signal {
                    end,
                    garbled: true,
                    ..signal
                });
            }
        }
    }

    pub(super) fn static_on(&self, channel: Channel, origin: Option<usize>, end: Time) -> Signal {
        let wiring = &self.network.wiring;
        let place = origin.map_or(wiring.observer(), |node| {
            wiring.place(self.network.design(), node)
        });
        Signal {
            channel,
            origin,
            place,
            start: self.now,
            end,
            lag: Time::ZERO,
            audience: !0,
            uplink: false,
            bytes: Vec::new(),
            levels: Vec::new(),
            garbled: true,
        }
    }

    pub(super) fn noise(&mut self, fault: &Fault) {
        for channel in self
            .network
            .design()
            .channels
            .iter()
            .filter(|channel| fault.affects_channel(channel.number()))
        {
            self.place(self.static_on(*channel, None, fault.end()));
        }
    }

    /// Starts or stops the babble of `node`, as its faults and its power now say.
    pub(super) fn update_babble(&mut self, node: usize) {
        self.cut(node, |signal| signal.bytes.is_empty());
        for &channel in self.network.design().channels {
            let affects = |fault: &Fault| fault.affects_channel(channel.number());
            let babbling =
                self.nodes[node].powered && self.faults_of(node, FaultKind::Babble).any(affects);
            if self.drive(node, channel, |transmitter| transmitter.babbling = babbling) && babbling
            {
                self.block(node, channel);
                self.launch(self.static_on(channel, Some(node), Time::MAX));
            }
        }
    }

    /// Delivers a signal whose end has reached the taps from the one at `from` in its route on.
    pub(super) fn arrive(&mut self, id: SignalId, from: usize) {
        let Some(signal) = self.bus.get(id) else {
            return;
        };
        let (network, now) = (self.network, self.now);
        let (route, channel, origin, garbled, audience) = (
            network.wiring.route(signal),
            signal.channel,
            signal.origin,
            signal.garbled,
            signal.audience,
        );
        let (delay, end) = (route[from].0, signal.end);
        let (start, mut frame) = (signal.start + delay, [0; ttp_c::MAX_FRAME_BYTES]);
        let bytes = &mut frame[..signal.bytes.len()];
        bytes.copy_from_slice(&signal.bytes);
        let contested = self.bus.is_contested(id);
        for (index, &(reached, tap)) in route.iter().enumerate().skip(from) {
            if reached > delay {
                return self.agenda.add(
                    end + reached,
                    Happening::Arrival {
                        signal: id,
                        from: index,
                    },
                );
            }
            if audience >> tap & 1 == 0 {
                continue;
            }
            let collided = contested && self.bus.collides(id, channel, tap, start, now);
            let frame = (!garbled && !collided).then_some(&*bytes);
            match self.nodes.get(tap) {
                None => self.capture(channel, origin, start, bytes, frame.is_none()),
                Some(node) if node.powered => {
                    // What began before the node had power is no whole frame to it.
                    let frame = frame.filter(|_| start >= node.powered_since);
                    self.guardian_hears(tap, channel, start, frame);
                    if origin != Some(tap) && !self.is_deaf(tap, channel) {
                        let node = &self.nodes[tap];
                        let activity =
                            activity(node.plug(channel), &node.oscillator, start..now, frame);
                        self.handle(tap, activity.into());
                    }
                }
                Some(_) => {}
            }
        }
    }

    fn capture(
        &mut self,
        channel: Channel,
        sender: Option<usize>,
        start: Time,
        bytes: &[u8],
        garbled: bool,
    ) {
        if self.recorder.tracing {
            // Signals that overlap end out of the order of their starts.
            let at = start.max(std::mem::replace(
                &mut channel.of_mut(&mut self.observed).0,
                self.now,
            ));
            self.recorder.trace.packet(&Packet {
                at,
                duration: self.now - at,
                channel: channel.number(),
                sender,
                bytes,
                garbled,
            });
        }
    }

    /// Captures the noise and babble that last to the end of the run.
    pub(super) fn capture_unfinished(&mut self) {
        self.now = self.world.duration;
        for channel in Channel::BOTH {
            if let Some((start, origin)) =
                self.bus
                    .static_since(channel, self.network.wiring.observer(), self.now)
            {
                self.capture(channel, origin, start, &[], true);
            }
        }
    }

    fn traces_lines(&self) -> bool {
        self.network.design().line_codes.is_some() && self.recorder.trace.wants_lines()
    }

    fn half_cell(&self) -> Period {
        Frequency::from_hertz(2 * self.network.design().bit_rate.bits_per_second()).into()
    }

    pub(super) fn trace_level(&mut self, channel: Channel) {
        if self.traces_lines() {
            let observer = self.network.wiring.observer();
            let high = self
                .bus
                .is_high(channel, observer, self.now, self.half_cell());
            self.recorder.trace.line(self.now, channel.number(), high);
        }
        let busy = self
            .bus
            .is_busy(channel, self.network.wiring.observer(), self.now);
        if std::mem::replace(&mut channel.of_mut(&mut self.observed).1, busy) != busy {
            self.recorder.trace.level(self.now, channel.number(), busy);
        }
    }
}

/// A signal as a receiver with this oscillator stamps it.
#[inline(always)]
pub(super) fn activity<'b>(
    channel: Channel,
    oscillator: &crate::Oscillator,
    time: std::ops::Range<Time>,
    frame: Option<&'b [u8]>,
) -> Activity<'b> {
    let (start, end) = (oscillator.reading(time.start), oscillator.reading(time.end));
    frame.map_or(Activity::noise(channel, start, end), |bytes| {
        Activity::frame(channel, start, end, bytes)
    })
}
