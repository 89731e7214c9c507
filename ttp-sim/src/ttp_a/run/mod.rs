//! The event loop.

mod application;
mod bus;
mod node;
mod report;
mod seat;
mod transmit;

use rand::SeedableRng;
use ttp_a::Bus;
use ttp_a::uart::Level;

use super::checkers::Checkers;
use super::device::{Hardware, OwnedAction};
use super::equipment::Equipment;
use super::{Host, Network, time};
use crate::report::Report;
use crate::system::stage::Stage;
use crate::trace::Trace;
use crate::world::{FaultKind, Request, World};
use crate::{Agenda, Oscillator, Random, Recorder, Time};
use application::BuiltIn;
use bus::{Audience, Line, MONITOR};
use node::{SimulatedNode, Uart};

/// What the agenda holds. Timers are not on it, since nearly all are moved before they are due.
#[derive(Clone, Copy, Debug)]
enum Happening {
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
    /// A host's turn ends.
    Host(usize),
    /// A buffered UART passes on a character.
    Untimed {
        node: usize,
        bus: Bus,
    },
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

struct Run<'a, 't, 'h> {
    network: &'a Network,
    world: &'a World,
    /// Each node's, with the present design's image and with the older one's.
    hardware: &'a [[Hardware<'a>; 2]],
    recorder: Recorder<'t>,
    agenda: Agenda<Happening>,
    random: Random,
    nodes: Vec<SimulatedNode<'a, 'h>>,
    stage: Stage<'h>,
    lines: Vec<Line>,
    /// The faults that last now.
    faults: Vec<usize>,
    checkers: Checkers<'a>,
    /// When each node's driver next wakes for each bus, and a time that is no later than any of them.
    wakes: Vec<Time>,
    earliest_wake: Time,
    actions: Vec<OwnedAction>,
    now: Time,
}

pub(super) fn run<'h>(
    network: &Network,
    world: &World,
    hosts: Vec<Option<&'h mut dyn Host>>,
    stage: Stage<'h>,
    trace: &mut dyn Trace,
) -> Report {
    let (design, world) = (&network.design, &world.unrolled());
    assert_eq!(
        world.nodes.len(),
        design.nodes().len(),
        "the world is for another cluster"
    );
    let hardware = |node| {
        [design, network.older.as_ref().unwrap_or(design)].map(|design| {
            Hardware::new(design.schedule(node), network.rate).expect("`Network::new` has tried it")
        })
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
    let node = |((host, of), equipment): (_, &Equipment)| SimulatedNode {
        older: equipment.older,
        device: None,
        clock: Oscillator::new(network.tick, of, Time::ZERO),
        uarts: [Uart::new(), Uart::new()],
        outages: 1,
        host,
        built_in: BuiltIn::new(equipment.withdraw_every),
        state: "off",
        membership: 0,
    };
    let mut run = Run {
        network,
        world,
        hardware: &hardware,
        lines: design.buses().iter().map(line).collect(),
        recorder,
        stage,
        agenda: Agenda::new(),
        random: Random::seed_from_u64(world.seed),
        nodes: hosts
            .into_iter()
            .zip(&world.nodes)
            .zip(&network.equipment)
            .map(node)
            .collect(),
        faults: Vec::new(),
        checkers: Checkers::new(network, world),
        wakes: vec![Time::MAX; world.nodes.len() * design.buses().len()],
        earliest_wake: Time::MAX,
        actions: Vec::new(),
        now: Time::ZERO,
    };
    run.plan();
    run.play();
    run.finish()
}

impl Run<'_, '_, '_> {
    fn plan(&mut self) {
        for (fault, of) in self.world.faults.iter().enumerate() {
            let turn = |active| Happening::Fault { fault, active };
            self.agenda.add(of.at, turn(true));
            if let Some(until) = of.until.filter(|_| of.kind != FaultKind::ClockJump) {
                self.agenda.add(until.max(of.at), turn(false));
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
        while self.recorder.goes_on(self.now) {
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
        self.now = self.recorder.report.duration;
        for line in &mut self.lines {
            line.monitor.flush(self.now, self.recorder.trace);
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
            Happening::Untimed { node, bus } => self.untimed(node, bus),
            Happening::PowerOn(node) => self.restore_power(node),
            Happening::Host(node) => self.attend(node),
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

    fn has_fault(&self, node: usize, kind: FaultKind) -> bool {
        self.faults
            .iter()
            .map(|fault| &self.world.faults[*fault])
            .any(|fault| fault.kind == kind && fault.node == Some(node))
    }

    fn fault(&mut self, number: usize, active: bool) {
        let fault = &self.world.faults[number];
        self.recorder.fault(self.now, fault, active);
        if active {
            self.checkers.fault_begins(fault);
        }
        self.faults.retain(|other| *other != number);
        if active && fault.kind != FaultKind::ClockJump {
            self.faults.push(number);
        }
        match (fault.kind, fault.node) {
            (FaultKind::Crash, Some(node)) if active => self.cut_power(node),
            (FaultKind::Crash, Some(node)) => self.restore_power(node),
            (FaultKind::WrongValue, Some(node)) => self.rewrite(node),
            (FaultKind::HostStall, Some(node)) if !active => self.attend(node),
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
}
