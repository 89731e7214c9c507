//! The drivers of the local and central guardians. Each has an oscillator of its own.

use ttp_c::Channel;
use ttp_c::guardian::central::{self, Port};
use ttp_c::guardian::{CentralGuardian, LocalGuardian, local};
use ttp_medl::medl::compile::Period;

use super::bus::{Signal, SignalId};
use super::medium::activity;
use super::{Alarm, Happening, Run};
use crate::ttp_c::{Network, checked};
use crate::world::NodeWorld;
use crate::{Oscillator, Time};

fn oscillator(tick: Period, drift_ppm: f64, clock_start: Time, started: Time) -> Oscillator {
    Oscillator::new(
        tick,
        &NodeWorld {
            drift_ppm,
            clock_start,
            ..NodeWorld::default()
        },
        started,
    )
}

/// A node's local guardian. It shares the node's power.
pub(super) struct Guard<'a> {
    guardian: LocalGuardian<'a>,
    oscillator: Oscillator,
    alarm: Alarm,
    /// One for each cable.
    transmitters: [Transmitter; 2],
}

/// The frames and the babble that keep a transmitter on.
#[derive(Clone, Copy, Default)]
pub(super) struct Transmitter {
    pub(super) frames: u32,
    pub(super) babbling: bool,
}

/// The central guardian of one channel.
pub(super) struct Hub<'a> {
    guardian: CentralGuardian<'a>,
    oscillator: Oscillator,
    alarm: Alarm,
}

impl<'a> Hub<'a> {
    pub(super) fn of(network: &'a Network, channel: Channel) -> Option<Self> {
        let medl = checked(network.schedule.central_guardian_image(channel)?);
        Some(Self {
            oscillator: oscillator(
                network.design().finest_period(),
                *channel.of(&network.central_guardian_drift_ppm),
                Time::ZERO,
                Time::ZERO,
            ),
            guardian: CentralGuardian::new(medl),
            alarm: Alarm::default(),
        })
    }
}

impl Run<'_, '_> {
    pub(super) fn start_guardian(&mut self, node: usize) {
        if self.network.design().nodes[node].guardian {
            let medl = checked(self.network.schedule.image(node));
            let oscillator = oscillator(
                self.network.design().nodes[node].period,
                self.world.nodes[node].guardian_drift_ppm,
                self.world.nodes[node].clock_start,
                self.now,
            );
            // Tickets go on from those of its earlier lives.
            let alarm = Alarm {
                deadline: None,
                ticket: self.nodes[node].life << 24,
            };
            self.nodes[node].guard = Some(Guard {
                guardian: LocalGuardian::new(medl),
                oscillator,
                alarm,
                transmitters: Default::default(),
            });
            self.guardian(node, local::Event::Timer);
        }
    }

    pub(super) fn guardian(&mut self, node: usize, event: local::Event<'_>) {
        let Some(guard) = &mut self.nodes[node].guard else {
            return;
        };
        let step = guard
            .guardian
            .handle(guard.oscillator.reading(self.now), event);
        if let Some((deadline, ticket)) = guard.alarm.set(step.deadline) {
            self.agenda.add(
                guard.oscillator.time_of(deadline).max(self.now),
                Happening::GuardianTimer { node, ticket },
            );
        }
        if step.actions == Some(local::Action::Block) {
            self.recorder.reach("local guardian blocks");
            for channel in Channel::BOTH {
                if !self.is_open(node, channel) {
                    self.block(node, channel);
                }
            }
        }
    }

    pub(super) fn guardian_timer(&mut self, node: usize, ticket: u32) {
        if self.nodes[node]
            .guard
            .as_mut()
            .is_some_and(|guard| guard.alarm.rings(ticket))
        {
            self.guardian(node, local::Event::Timer);
        }
    }

    #[inline]
    pub(super) fn guardian_hears(
        &mut self,
        node: usize,
        channel: Channel,
        start: Time,
        frame: Option<&[u8]>,
    ) {
        if let Some(guard) = &self.nodes[node].guard {
            let activity = activity(
                self.nodes[node].plug(channel),
                &guard.oscillator,
                start..self.now,
                frame,
            );
            self.guardian(node, local::Event::Activity(activity));
        }
    }

    fn is_open(&self, node: usize, cable: Channel) -> bool {
        let node = &self.nodes[node];
        node.guard
            .as_ref()
            .is_none_or(|guard| guard.guardian.is_open_on(node.plug(cable)))
    }

    /// Changes what keeps the transmitter on `cable` on, and returns whether its gate is open.
    pub(super) fn drive(
        &mut self,
        node: usize,
        cable: Channel,
        change: impl FnOnce(&mut Transmitter),
    ) -> bool {
        let channel = self.nodes[node].plug(cable);
        if let Some(guard) = &mut self.nodes[node].guard {
            let is_on = |transmitter: &Transmitter| transmitter.frames > 0 || transmitter.babbling;
            let transmitter = cable.of_mut(&mut guard.transmitters);
            let before = is_on(transmitter);
            change(transmitter);
            match (
                before,
                is_on(transmitter),
                guard.oscillator.reading(self.now),
            ) {
                (false, true, now) => self.guardian(node, local::Event::ChannelOn(channel, now)),
                (true, false, _) => self.guardian(node, local::Event::ChannelOff(channel)),
                _ => {}
            }
        }
        self.is_open(node, cable)
    }

    /// A frame of `node` on `cable` starts or ends.
    pub(super) fn transmitter(&mut self, node: usize, cable: Channel, on: bool) {
        let count = |transmitter: &mut Transmitter| {
            transmitter.frames = transmitter
                .frames
                .strict_add_signed(if on { 1 } else { -1 })
        };
        if !self.drive(node, cable, count) && on {
            self.block(node, cable);
        }
    }

    /// Cuts off what `node` has begun to send on `cable`.
    pub(super) fn block(&mut self, node: usize, cable: Channel) {
        let now = self.now;
        self.cut(node, |signal| {
            signal.channel == cable && signal.start <= now + signal.lag
        });
    }

    fn hub(&mut self, channel: Channel, event: central::Event<'_>) -> Option<central::Action> {
        let hub = channel.of_mut(&mut self.hubs).as_mut()?;
        let step = hub.guardian.handle(hub.oscillator.reading(self.now), event);
        if let Some((deadline, ticket)) = hub.alarm.set(step.deadline) {
            self.agenda.add(
                hub.oscillator.time_of(deadline).max(self.now),
                Happening::HubTimer { channel, ticket },
            );
        }
        step.actions
    }

    pub(super) fn hub_timer(&mut self, channel: Channel, ticket: u32) {
        if channel
            .of_mut(&mut self.hubs)
            .as_mut()
            .is_some_and(|hub| hub.alarm.rings(ticket))
        {
            self.hub(channel, central::Event::Timer);
        }
    }

    pub(super) fn uplink_start(&mut self, id: SignalId) {
        let Some((signal, origin)) = self
            .bus
            .get(id)
            .and_then(|signal| Some((signal.clone(), signal.origin?)))
        else {
            return;
        };
        let Some(oscillator) = signal
            .channel
            .of(&self.hubs)
            .as_ref()
            .map(|hub| hub.oscillator.clone())
        else {
            return;
        };
        let stamp = oscillator.reading(self.now);
        let Some(central::Action::Forward { at, until, .. }) = self.hub(
            signal.channel,
            central::Event::Start(Port::new(origin as u8), stamp),
        ) else {
            return self.recorder.reach("central guardian blocks");
        };
        // A delay line keeps the part of a microtick that the time stamp has lost.
        let start = self.now + (oscillator.time_of(at) - oscillator.time_of(stamp));
        let (lag, until) = (start - signal.start, oscillator.time_of(until));
        let garbled = signal.garbled || signal.end + lag > until;
        self.broadcast(Signal {
            start,
            end: (signal.end + lag).min(until).max(start),
            lag,
            garbled,
            uplink: false,
            audience: !0,
            ..signal
        });
    }

    pub(super) fn uplink_end(&mut self, id: SignalId) {
        let Some((signal, origin)) = self
            .bus
            .get(id)
            .and_then(|signal| Some((signal.clone(), signal.origin?)))
        else {
            return;
        };
        let Some(hub) = signal.channel.of(&self.hubs) else {
            return;
        };
        let start = self.now - (signal.end - signal.start);
        let activity = activity(
            signal.channel,
            &hub.oscillator,
            start..self.now,
            (!signal.garbled).then_some(&signal.bytes),
        );
        self.hub(
            signal.channel,
            central::Event::Activity(Port::new(origin as u8), activity),
        );
    }
}
