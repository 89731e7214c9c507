//! The event loop: power, timers and edges.

use rand::{Rng, SeedableRng};
use ttp_a::uart::{BitCell, Level, Receiver};
use ttp_a::{Bus, Event, Instant};

use super::builtin::BuiltIn;
use super::checks::Checks;
use super::device::{Device, Hardware, Note};
use super::line::{Audience, Line, MONITOR};
use super::{Host, HostEvent, Network, time};
use crate::report::Report;
use crate::trace::Trace;
use crate::world::{FaultKind, Request, World};
use crate::{Agenda, Oscillator, Random, Recorder, Time};

/// What the agenda holds. Timers are not on it, since nearly all are moved before they are due.
#[derive(Clone, Copy, Debug)]
pub(super) enum Happening {
    Edge {
        bus: Bus,
        level: Level,
        sender: Option<u8>,
        audience: Audience,
    },
    PowerOn(usize),
    Fault {
        fault: usize,
        active: bool,
    },
    Command(usize),
    /// The next pulse of a fault's noise, or the next character of its babble.
    Disturb {
        fault: usize,
        bus: Bus,
    },
    /// A slave's byte for `slot`, ahead of its time.
    Early {
        fault: usize,
        bus: Bus,
        slot: usize,
    },
}

/// A node's connection to one bus.
#[derive(Clone, Debug)]
pub(super) struct Uart {
    receiver: Receiver,
    pub(super) cell: BitCell,
    wants_edges: bool,
    /// The machine's deadline, and the earlier of that and the receiver's.
    deadline: Option<Instant>,
    armed: Option<Instant>,
    pub(super) mode: Option<usize>,
}

pub(super) struct SimulatedNode<'a, 'h> {
    pub(super) device: Option<Device<'a>>,
    pub(super) clock: Oscillator,
    pub(super) uarts: [Uart; 2],
    /// How many reasons it has to be without power.
    outages: u32,
    pub(super) host: Option<&'h mut dyn Host>,
    pub(super) built_in: BuiltIn,
    /// What the report last said of it.
    pub(super) state: &'static str,
    pub(super) membership: u64,
}

pub(super) struct Run<'a, 't, 'h> {
    pub(super) network: &'a Network,
    pub(super) world: &'a World,
    hardware: &'a [Hardware<'a>],
    pub(super) recorder: Recorder<'t>,
    pub(super) agenda: Agenda<Happening>,
    pub(super) random: Random,
    pub(super) nodes: Vec<SimulatedNode<'a, 'h>>,
    pub(super) lines: Vec<Line>,
    /// The faults that last now.
    pub(super) faults: Vec<usize>,
    pub(super) checks: Checks<'a>,
    /// When each node's driver next wakes for each bus, and a time that is no later than any of them.
    wakes: Vec<Time>,
    earliest_wake: Time,
    notes: Vec<Note>,
    pub(super) now: Time,
}

pub(super) fn run(
    network: &Network,
    world: &World,
    trace: &mut dyn Trace,
    hosts: Vec<Option<&mut dyn Host>>,
) -> Report {
    let (design, world) = (&network.design, &world.unrolled());
    assert_eq!(
        world.nodes.len(),
        design.nodes().len(),
        "the world is for another cluster"
    );
    let hardware = |node| {
        Hardware::new(design.schedule(node), network.rate).expect("`Network::new` has tried it")
    };
    let hardware: Vec<_> = (0..world.nodes.len()).map(hardware).collect();
    let recorder = Recorder::new(network, world, trace);
    let line = |&bus: &Bus| {
        let on_bus = design
            .nodes()
            .iter()
            .enumerate()
            .filter(|(_, node)| node.buses[bus.index()]);
        let monitor = if recorder.tracing { MONITOR } else { 0 };
        let attached = on_bus.fold(monitor, |all, (node, _)| all | 1 << node);
        Line::new(
            bus,
            attached,
            design.timing().profile(),
            time(design.timing().bit_cells(1000)) / 1000,
        )
    };
    let node = |(host, of)| SimulatedNode {
        device: None,
        clock: Oscillator::new(network.tick, of, Time::ZERO),
        uarts: [Uart::new(), Uart::new()],
        outages: 1,
        host,
        built_in: BuiltIn::default(),
        state: "off",
        membership: 0,
    };
    let mut run = Run {
        network,
        world,
        hardware: &hardware,
        lines: design.buses().iter().map(line).collect(),
        recorder,
        agenda: Agenda::new(),
        random: Random::seed_from_u64(world.seed),
        nodes: hosts.into_iter().zip(&world.nodes).map(node).collect(),
        faults: Vec::new(),
        checks: Checks::new(design, world),
        wakes: vec![Time::MAX; world.nodes.len() * design.buses().len()],
        earliest_wake: Time::MAX,
        notes: Vec::new(),
        now: Time::ZERO,
    };
    run.plan();
    run.play();
    run.finish()
}

impl Uart {
    const fn new() -> Self {
        Self {
            receiver: Receiver::new(),
            cell: BitCell::from_256ths(0),
            wants_edges: false,
            deadline: None,
            armed: None,
            mode: None,
        }
    }
}

impl Run<'_, '_, '_> {
    fn plan(&mut self) {
        for (fault, of) in self.world.faults.iter().enumerate() {
            self.agenda.add(
                of.at,
                Happening::Fault {
                    fault,
                    active: true,
                },
            );
            if let Some(until) = of.until.filter(|_| of.kind != FaultKind::ClockJump) {
                self.agenda.add(
                    until.max(of.at),
                    Happening::Fault {
                        fault,
                        active: false,
                    },
                );
            }
        }
        for (node, of) in self.world.nodes.iter().enumerate() {
            self.agenda.add(of.power_on, Happening::PowerOn(node));
        }
        for (command, of) in self.world.commands.iter().enumerate() {
            self.agenda.add(of.at, Happening::Command(command));
        }
        for bus in 0..self.lines.len() {
            self.recorder.trace.level(Time::ZERO, bus, true);
        }
    }

    fn play(&mut self) {
        let end = self.world.duration;
        loop {
            if let Some((at, happening)) = self.agenda.next_until(self.earliest_wake.min(end)) {
                self.now = at;
                self.happen(happening);
                continue;
            }
            if self.earliest_wake > end {
                break;
            }
            let (index, at) = self
                .wakes
                .iter()
                .copied()
                .enumerate()
                .min_by_key(|(_, at)| *at)
                .unwrap_or((0, Time::MAX));
            if std::mem::replace(&mut self.earliest_wake, at) == at
                || (at <= end && self.agenda.next_time().is_none_or(|next| at < next))
            {
                self.now = at;
                self.wake(
                    index / self.lines.len(),
                    Bus::BOTH[index % self.lines.len()],
                );
            }
        }
        self.now = end;
        for line in &mut self.lines {
            line.monitor.flush(end, self.recorder.trace);
        }
    }

    fn happen(&mut self, happening: Happening) {
        match happening {
            Happening::Edge {
                bus,
                level,
                sender,
                audience,
            } => self.edge(bus, level, sender, audience),
            Happening::PowerOn(node) => self.restore_power(node),
            Happening::Fault { fault, active } => self.fault(fault, active),
            Happening::Disturb { fault, bus } => self.disturb(fault, bus),
            Happening::Early { fault, bus, slot } => self.send_early(fault, bus, slot),
            Happening::Command(command) => {
                let command = &self.world.commands[command];
                let stalled = self.has_fault(command.node, FaultKind::HostStall);
                if let (Some(device), Request::Mode(mode)) =
                    (&mut self.nodes[command.node].device, &command.request)
                    && !stalled
                    && device.select(mode).is_ok()
                {
                    self.recorder.reach("mode request");
                }
            }
        }
    }

    pub(super) fn has_fault(&self, node: usize, kind: FaultKind) -> bool {
        self.faults
            .iter()
            .map(|fault| &self.world.faults[*fault])
            .any(|fault| fault.kind == kind && fault.node == Some(node))
    }

    fn fault(&mut self, number: usize, active: bool) {
        let fault = &self.world.faults[number];
        self.recorder.fault(self.now, fault, active);
        self.faults.retain(|other| *other != number);
        if active && fault.kind != FaultKind::ClockJump {
            self.faults.push(number);
        }
        match (fault.kind, fault.node) {
            (FaultKind::Crash, Some(node)) if active => self.cut_power(node),
            (FaultKind::Crash, Some(node)) => self.restore_power(node),
            (FaultKind::ClockJump, Some(node)) => {
                self.nodes[node].clock.jump(fault.by);
                for &bus in self.network.design.buses() {
                    self.nodes[node].uarts[bus.index()].armed = None;
                    self.arm(node, bus);
                }
            }
            (FaultKind::Noise | FaultKind::Babble, _) if active => {
                for &bus in self
                    .network
                    .design
                    .buses()
                    .iter()
                    .filter(|bus| fault.affects_channel(bus.index()))
                {
                    self.disturb(number, bus);
                }
            }
            _ => {}
        }
    }

    /// A character that is on its way is finished first: the supply holds up that long.
    fn cut_power(&mut self, node: usize) {
        let of = &mut self.nodes[node];
        of.outages += 1;
        if of.device.take().is_some() {
            (of.uarts, of.membership) = ([Uart::new(), Uart::new()], 0);
            let buses = self.lines.len();
            self.wakes[node * buses..][..buses].fill(Time::MAX);
            self.checks.lost_power(node, self.now);
            self.report_state(node);
        }
    }

    fn restore_power(&mut self, node: usize) {
        let (design, of) = (&self.network.design, &mut self.nodes[node]);
        of.outages -= 1;
        if of.outages > 0 {
            return;
        }
        of.clock = Oscillator::new(self.network.tick, &self.world.nodes[node], self.now);
        let device = Device::new(design, &self.hardware[node], of.clock.reading(self.now))
            .expect("`Network::new` has tried it");
        for &bus in design.buses() {
            let uart = &mut of.uarts[bus.index()];
            uart.deadline = device.deadline(bus);
            (uart.cell, uart.wants_edges) = device.uart(bus).unwrap_or((uart.cell, false));
        }
        of.device = Some(device);
        self.checks.got_power(node, self.now, of.clock.clone());
        self.report_state(node);
        design.buses().iter().for_each(|bus| self.arm(node, *bus));
        let bus = if design.nodes()[node].buses[0] {
            Bus::First
        } else {
            Bus::Second
        };
        self.call_host(node, bus, HostEvent::PowerOn);
    }

    /// Edges are time-stamped exactly, as by an input capture unit.
    #[inline]
    fn edge(&mut self, bus: Bus, level: Level, sender: Option<u8>, audience: Audience) {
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

    fn wake(&mut self, node: usize, bus: Bus) {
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

    fn step(&mut self, node: usize, bus: Bus, now: Instant, event: Event) {
        let of = &mut self.nodes[node];
        let (Some(device), uart) = (&mut of.device, &mut of.uarts[bus.index()]) else {
            return;
        };
        uart.deadline = device.step(bus, now, event, &mut self.notes);
        (uart.cell, uart.wants_edges) = device.uart(bus).unwrap_or((uart.cell, false));
        if uart.wants_edges {
            uart.receiver = Receiver::new();
        }
        if !self.notes.is_empty() {
            let mut notes = std::mem::take(&mut self.notes);
            self.take_notes(node, bus, now, &notes);
            notes.clear();
            self.notes = notes;
        }
    }

    /// Sets the node's timer. Its driver is late by a new random amount each time.
    #[inline]
    fn arm(&mut self, node: usize, bus: Bus) {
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
}
