//! A node's driver: its power, its UARTs and timers, and the calls to its host.

use rand::Rng;
use ttp_a::uart::{BitCell, Level, Receiver};
use ttp_a::{Bus, Character, Event, Instant};

use super::application::BuiltIn;
use super::bus::{Audience, MONITOR};
use super::{Happening, Run};
use crate::ttp_a::device::{Device, OwnedAction, mode_of};
use crate::ttp_a::packet::{Kind, kind};
use crate::ttp_a::{Host, HostEvent, HostInterface};
use crate::world::FaultKind;
use crate::{Oscillator, Time};

/// A node's connection to one bus.
#[derive(Clone, Debug)]
pub(super) struct Uart {
    receiver: Receiver,
    pub(super) cell: BitCell,
    wants_edges: bool,
    /// The machine's deadline, and the earlier of that and the receiver's.
    deadline: Option<Instant>,
    pub(super) armed: Option<Instant>,
    pub(super) mode: Option<usize>,
    /// Whether the report has said that the master misses its echo, since its last round.
    pub(super) no_echo: bool,
}

pub(super) struct SimulatedNode<'a, 'h> {
    pub(super) device: Option<Device<'a>>,
    /// Whether it still has the older design's image.
    pub(super) older: bool,
    pub(super) clock: Oscillator,
    pub(super) uarts: [Uart; 2],
    /// How many reasons it has to be without power.
    pub(super) outages: u32,
    pub(super) host: Option<&'h mut dyn Host>,
    pub(super) built_in: BuiltIn,
    /// What the report last said of it.
    pub(super) state: &'static str,
    pub(super) membership: u64,
}

impl Uart {
    pub(super) const fn new() -> Self {
        Self {
            receiver: Receiver::new(),
            cell: BitCell::from_256ths(0),
            wants_edges: false,
            deadline: None,
            armed: None,
            mode: None,
            no_echo: false,
        }
    }
}

impl Run<'_, '_, '_> {
    /// A character that is on its way is finished first: the supply holds up that long.
    pub(super) fn cut_power(&mut self, node: usize) {
        let of = &mut self.nodes[node];
        of.outages += 1;
        if of.device.take().is_some() {
            (of.uarts, of.membership, of.older) = ([Uart::new(), Uart::new()], 0, false);
            let buses = self.lines.len();
            self.wakes[node * buses..][..buses].fill(Time::MAX);
            self.checkers.lost_power(node, self.now);
            self.report_state(node);
        }
    }

    pub(super) fn restore_power(&mut self, node: usize) {
        let (design, of) = (&self.network.design, &mut self.nodes[node]);
        of.outages -= 1;
        if of.outages > 0 {
            return;
        }
        of.clock = Oscillator::new(self.network.tick, &self.world.nodes[node], self.now);
        let hardware = &self.hardware[node][usize::from(of.older)];
        let mut device = Device::new(design, hardware, of.clock.reading(self.now))
            .expect("`Network::new` has tried it");
        for &bus in design.buses() {
            let uart = &mut of.uarts[bus.index()];
            uart.deadline = device.deadline(bus);
            (uart.cell, uart.wants_edges) = device.uart(bus).unwrap_or((uart.cell, false));
        }
        device.older = self.network.older.as_ref().map(|older| (older, of.older));
        if !self.stage.has(node) {
            device.publish_initial();
        }
        of.device = Some(device);
        self.checkers.got_power(node, self.now, of.clock.clone());
        self.seat_host(node);
        self.report_state(node);
        design.buses().iter().for_each(|bus| self.arm(node, *bus));
        let bus = if design.nodes()[node].buses[0] {
            Bus::First
        } else {
            Bus::Second
        };
        match self.stage.has(node) {
            true => self.attend(node),
            false => self.call_host(node, bus, HostEvent::PowerOn),
        }
    }

    /// Edges are time-stamped exactly, as by an input capture unit.
    #[inline]
    pub(super) fn edge(&mut self, bus: Bus, level: Level, sender: Option<u8>, audience: Audience) {
        let line = &mut self.lines[bus.index()];
        let changed = line.drive(level, audience);
        if changed & MONITOR != 0 {
            line.monitor.edge(
                self.now,
                level,
                sender.map(usize::from),
                self.recorder.trace,
            );
        }
        let mut rest = changed as u64;
        while rest != 0 {
            let node = rest.trailing_zeros() as usize;
            rest &= rest - 1;
            let of = &mut self.nodes[node];
            if of.device.is_none() {
                continue;
            }
            let (at, uart) = (of.clock.reading(self.now), &mut of.uarts[bus.index()]);
            if uart.wants_edges {
                self.step(node, bus, at, Event::Edge { level, at });
            } else if let Some((character, start)) = uart.receiver.edge(level, at, uart.cell) {
                self.step(node, bus, at, Event::Character { character, start });
            }
            self.arm(node, bus);
        }
    }

    pub(super) fn wake(&mut self, node: usize, bus: Bus) {
        let of = &mut self.nodes[node];
        let (now, uart) = (of.clock.reading(self.now), &mut of.uarts[bus.index()]);
        uart.armed = None;
        self.wakes[node * self.lines.len() + bus.index()] = Time::MAX;
        let heard = uart
            .receiver
            .timer(now)
            .map(|(character, start)| Event::Character { character, start });
        self.step(node, bus, now, heard.unwrap_or(Event::Timer));
        self.arm(node, bus);
    }

    pub(super) fn untimed(&mut self, node: usize, bus: Bus) {
        self.step(
            node,
            bus,
            self.nodes[node].clock.reading(self.now),
            Event::Untimed,
        );
        self.arm(node, bus);
    }

    fn step(&mut self, node: usize, bus: Bus, now: Instant, mut event: Event) {
        if let (Some(batch), Event::Character { .. }) = (self.network.equipment[node].batch, event)
        {
            let at = batch * self.now.picos().div_ceil(batch.picos());
            self.agenda.add(at, Happening::Untimed { node, bus });
            event = Event::Timer;
        }
        let of = &mut self.nodes[node];
        let (Some(device), uart) = (&mut of.device, &mut of.uarts[bus.index()]) else {
            return;
        };
        uart.deadline = device.step(bus, now, event, &mut self.actions);
        (uart.cell, uart.wants_edges) = device.uart(bus).unwrap_or((uart.cell, false));
        if uart.wants_edges {
            uart.receiver = Receiver::new();
        }
        if !self.actions.is_empty() {
            let mut actions = std::mem::take(&mut self.actions);
            self.carry_out(node, bus, now, &actions);
            actions.clear();
            self.actions = actions;
        }
    }

    /// Sets the node's timer. Its driver is late by a new random amount each time.
    #[inline]
    pub(super) fn arm(&mut self, node: usize, bus: Bus) {
        let of = &mut self.nodes[node];
        let uart = &mut of.uarts[bus.index()];
        let wanted = match (uart.deadline, uart.receiver.deadline()) {
            (Some(machine), Some(receiver)) => Some(machine.min(receiver)),
            (machine, receiver) => machine.or(receiver),
        };
        if std::mem::replace(&mut uart.armed, wanted) == wanted {
            return;
        }
        let lateness = self.world.nodes[node].lateness.picos();
        let late = if lateness > 0 {
            self.random.random_range(0..=lateness)
        } else {
            0
        };
        let at = wanted.map_or(Time::MAX, |wanted| {
            of.clock.time_of(wanted).max(self.now) + Time::from_picos(late)
        });
        self.wakes[node * self.lines.len() + bus.index()] = at;
        self.earliest_wake = self.earliest_wake.min(at);
    }

    /// The host comes last, so that the checkers see what the machine saw.
    fn carry_out(&mut self, node: usize, bus: Bus, local: Instant, actions: &[OwnedAction]) {
        // A master's step can end one round and send the next one's fireworks.
        let (sends, others) =
            actions.split_at(matches!(actions, [OwnedAction::Send { .. }, ..]).into());
        others
            .iter()
            .chain(sends)
            .for_each(|action| self.record(node, bus, local, action));
        for action in others {
            if let OwnedAction::Received(message, _) = action {
                self.check_published(*message);
            }
        }
        if self.stage.has(node) {
            return self.tell_host(node, bus, others);
        }
        let names = self.network.design.message_names();
        for action in others {
            let event = match action {
                &OwnedAction::RoundStarted(fireworks) => HostEvent::RoundStarted { fireworks },
                OwnedAction::Received(message, bytes) => HostEvent::Received {
                    message: names.name(*message),
                    bytes,
                },
                OwnedAction::Failed(message, error) => HostEvent::Failed {
                    message: names.name(*message),
                    error: *error,
                },
                OwnedAction::RoundEnded => HostEvent::RoundEnded,
                OwnedAction::Request(request) => HostEvent::Request(*request),
                OwnedAction::Reply(reply) => HostEvent::Reply(*reply),
                _ => continue,
            };
            self.call_host(node, bus, event);
        }
    }

    pub(super) fn send(
        &mut self,
        node: usize,
        bus: Bus,
        character: Character,
        at: Instant,
        local: Instant,
    ) {
        let design = &self.network.design;
        let delay = self.transmit(node, bus, character, local);
        let of = &self.nodes[node];
        let Some(device) = &of.device else { return };
        let due = of.clock.time_of(at).min(self.now);
        match kind(character, design.timing().profile()) {
            Kind::Fireworks(fireworks) => {
                self.checkers.fireworks(
                    device,
                    bus,
                    fireworks,
                    (due, self.now),
                    delay,
                    &mut self.recorder,
                );
                if let Some(mode) = fireworks
                    .rodl()
                    .and_then(|rodl| mode_of(design, rodl))
                    .filter(|_| delay.is_some())
                {
                    self.plan_early_bytes(bus, mode);
                }
            }
            Kind::Data => self
                .checkers
                .data(device, bus, (due, self.now), &mut self.recorder),
            Kind::Sync | Kind::Invalid => {}
        }
    }

    fn call_host(&mut self, node: usize, bus: Bus, event: HostEvent<'_>) {
        let idle = self.nodes[node].host.is_none()
            && matches!(event, HostEvent::Received { .. } | HostEvent::Failed { .. });
        if idle || self.has_fault(node, FaultKind::HostStall) {
            return;
        }
        let wrong = self.has_fault(node, FaultKind::WrongValue);
        let of = &mut self.nodes[node];
        let Some(device) = &mut of.device else { return };
        let mut interface = HostInterface {
            device,
            bus,
            wrong,
            now: self.now,
            local: of.clock.reading(self.now),
        };
        match &mut of.host {
            Some(host) => host.handle(event, &mut interface),
            None => of.built_in.handle(event, &mut interface, &mut self.random),
        }
        if matches!(event, HostEvent::PowerOn | HostEvent::RoundEnded) {
            let stamped = of.host.is_none().then_some(self.now);
            self.checkers.host_wrote(node, wrong, stamped);
        }
    }
}
