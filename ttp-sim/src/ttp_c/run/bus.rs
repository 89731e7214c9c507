//! The signals on the channels, and what each tap makes of them.
//!
//! A tap is a node, or the observer that a capture is taken at. A signal reaches each tap after the
//! delay between their positions, and two signals that overlap there garble each other there.

use ttp_c::Channel;
use ttp_medl::medl::compile::{Design, Period, Topology};

use crate::Time;

/// A set of taps, by number.
pub(super) type Audience = u128;

/// Where the taps are. The observer comes after the nodes, and is at position 0.
#[derive(Clone, Debug)]
pub(in crate::ttp_c) struct Wiring {
    /// For each channel and tap, the delay from position 0.
    positions: [Vec<Time>; 2],
    /// For each channel and place of origin, the taps in the order in which they are reached.
    routes: [Vec<Vec<(Time, usize)>>; 2],
    /// The longest delay.
    span: Time,
    /// No signal matters this long after its end.
    memory: Time,
}

impl Wiring {
    pub(in crate::ttp_c) fn new(design: &Design) -> Self {
        let positions = Channel::BOTH.map(|channel| {
            (0..=design.nodes.len())
                .map(|tap| design.cable_delay(tap, channel))
                .collect::<Vec<_>>()
        });
        let routes = positions.each_ref().map(|positions| {
            let route = |from: &Time| {
                let mut route: Vec<_> = positions
                    .iter()
                    .map(|to| from.offset_from(*to).magnitude())
                    .zip(0..)
                    .collect();
                route.sort_unstable();
                route
            };
            positions.iter().map(route).collect()
        });
        let longest = positions
            .iter()
            .flatten()
            .copied()
            .max()
            .unwrap_or_default();
        Self {
            positions,
            routes,
            span: longest,
            memory: longest * 2 + design.frame_duration(ttp_c::MAX_FRAME_BYTES) * 3,
        }
    }

    pub(super) fn observer(&self) -> usize {
        self.positions[0].len() - 1
    }

    /// The tap from whose position a node's signals spread. On a star that is the centre.
    pub(super) fn place(&self, design: &Design, node: usize) -> usize {
        if design.topology == Topology::Star {
            self.observer()
        } else {
            node
        }
    }

    pub(super) fn delay(&self, channel: Channel, from: usize, to: usize) -> Time {
        let positions = channel.of(&self.positions);
        positions[from].offset_from(positions[to]).magnitude()
    }

    pub(super) fn route(&self, signal: &Signal) -> &[(Time, usize)] {
        &signal.channel.of(&self.routes)[signal.place]
    }
}

#[derive(Clone, Debug)]
pub(super) struct Signal {
    pub(super) channel: Channel,
    /// The node that sends it. Noise has none.
    pub(super) origin: Option<usize>,
    pub(super) place: usize,
    pub(super) start: Time,
    pub(super) end: Time,
    /// How much later it is here than at its origin's transmitter.
    pub(super) lag: Time,
    /// The taps that it reaches. On its way to a central guardian, none.
    pub(super) audience: Audience,
    pub(super) uplink: bool,
    /// A frame, or what is left of one.
    pub(super) bytes: Vec<u8>,
    /// With a line code, its half cells.
    pub(super) levels: Vec<bool>,
    pub(super) garbled: bool,
}

impl Signal {
    pub(super) fn reaches(&self, tap: usize) -> bool {
        self.audience >> tap & 1 == 1
    }
}

/// Names a signal for as long as it keeps its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SignalId(u32);

pub(super) struct Bus<'a> {
    wiring: &'a Wiring,
    signals: Vec<(SignalId, Signal)>,
    issued: u32,
    /// Buffers to use again, so that a slot allocates nothing.
    spare: Vec<Vec<u8>>,
    /// No signal is anywhere after this, or between the two times of the lull.
    quiet_from: Time,
    lull: (Time, Time),
}

impl<'a> Bus<'a> {
    pub(super) const fn new(wiring: &'a Wiring) -> Self {
        Self {
            wiring,
            signals: Vec::new(),
            issued: 0,
            spare: Vec::new(),
            quiet_from: Time::ZERO,
            lull: (Time::ZERO, Time::ZERO),
        }
    }

    pub(super) fn buffer(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut buffer = self.spare.pop().unwrap_or_default();
        buffer.clear();
        buffer.extend_from_slice(bytes);
        buffer
    }

    pub(super) fn recycle(&mut self, buffer: Vec<u8>) {
        if self.spare.len() < 16 {
            self.spare.push(buffer);
        }
    }

    pub(super) fn add(&mut self, now: Time, signal: Signal) -> SignalId {
        let (mut index, oldest) = (0, now - self.wiring.memory);
        while let Some((_, old)) = self.signals.get(index) {
            if old.end < oldest {
                let (_, old) = self.signals.swap_remove(index);
                self.recycle(old.bytes);
            } else {
                index += 1;
            }
        }
        self.lull = if now > self.quiet_from {
            (self.quiet_from, signal.start)
        } else {
            (self.lull.0, self.lull.1.min(signal.start))
        };
        self.quiet_from = self.quiet_from.max(signal.end + self.wiring.span);
        self.issued = self.issued.wrapping_add(1);
        self.signals.push((SignalId(self.issued), signal));
        SignalId(self.issued)
    }

    pub(super) fn get(&self, id: SignalId) -> Option<&Signal> {
        self.signals
            .iter()
            .rev()
            .find(|(other, _)| *other == id)
            .map(|(_, signal)| signal)
    }

    /// Takes out the `chosen` signals of `node` that have not left its transmitter by `at`.
    pub(super) fn take_unfinished(
        &mut self,
        node: usize,
        at: Time,
        chosen: impl Fn(&Signal) -> bool,
    ) -> Vec<Signal> {
        let unfinished = |(_, signal): &mut (SignalId, Signal)| {
            signal.origin == Some(node) && signal.end > at + signal.lag && chosen(signal)
        };
        let taken =
            Vec::from_iter((self.signals.extract_if(.., unfinished)).map(|(_, signal)| signal));
        let ends = self
            .signals
            .iter()
            .map(|(_, signal)| signal.end + self.wiring.span);
        self.quiet_from = ends.max().unwrap_or_default();
        taken
    }

    /// When each signal on `channel` starts and ends at `tap`.
    fn seen_at(
        &self,
        channel: Channel,
        tap: usize,
    ) -> impl Iterator<Item = (SignalId, &Signal, Time, Time)> {
        let seen = self
            .signals
            .iter()
            .filter(move |(_, signal)| signal.channel == channel && signal.reaches(tap));
        seen.map(move |(id, signal)| {
            let delay = self.wiring.delay(channel, signal.place, tap);
            (*id, signal, signal.start + delay, signal.end + delay)
        })
    }

    /// Whether `id` may collide at any tap.
    pub(super) fn is_contested(&self, id: SignalId) -> bool {
        let Some(signal) = self.get(id) else {
            return false;
        };
        let span = self.wiring.span;
        self.signals.iter().any(|(other_id, other)| {
            *other_id != id
                && other.channel == signal.channel
                && other.start < signal.end + span
                && signal.start < other.end + span
        })
    }

    /// Whether a signal other than `id` is at `tap` between `start` and `end`.
    pub(super) fn collides(
        &self,
        id: SignalId,
        channel: Channel,
        tap: usize,
        start: Time,
        end: Time,
    ) -> bool {
        self.seen_at(channel, tap)
            .any(|(other, _, from, to)| other != id && from < end && start < to)
    }

    /// Whether it is certain that no channel is busy at any tap.
    #[inline]
    pub(super) fn is_quiet(&self, now: Time) -> bool {
        now > self.quiet_from || self.lull.0 < now && now <= self.lull.1
    }

    /// Since when `channel` has been busy at `node` with more than its own frames.
    #[inline]
    pub(super) fn busy_since(&self, channel: Channel, node: usize, now: Time) -> Option<Time> {
        let busy = self.seen_at(channel, node).filter(|(_, signal, from, to)| {
            (signal.origin != Some(node) || signal.bytes.is_empty()) && *from < now && now <= *to
        });
        busy.map(|(_, _, from, _)| from).min()
    }

    /// The start and origin of noise or babble that is still at `tap`.
    pub(super) fn static_since(
        &self,
        channel: Channel,
        tap: usize,
        now: Time,
    ) -> Option<(Time, Option<usize>)> {
        let lasting = self
            .seen_at(channel, tap)
            .filter(|(_, signal, from, to)| signal.bytes.is_empty() && *from < now && now < *to);
        lasting
            .map(|(_, signal, from, _)| (from, signal.origin))
            .min()
    }

    /// The line is high unless a signal holds it low. Noise does so all the time.
    pub(super) fn is_high(&self, channel: Channel, tap: usize, now: Time, half: Period) -> bool {
        let mut present =
            (self.seen_at(channel, tap)).filter(|(.., from, to)| (*from..*to).contains(&now));
        present.all(|(_, signal, from, _)| {
            let level = signal.levels.get(half.ticks_in(now - from) as usize);
            level.copied().unwrap_or(!signal.levels.is_empty())
        })
    }

    /// Whether any signal is at `tap`.
    pub(super) fn is_busy(&self, channel: Channel, tap: usize, now: Time) -> bool {
        self.seen_at(channel, tap)
            .any(|(_, _, from, to)| from <= now && now < to)
    }
}
