//! One run: the agenda's events, and the world's faults and commands.

mod application;
mod bus;
mod guardians;
mod medium;
mod node;
mod seat;

use rand::SeedableRng;
use ttp_c::{Channel, Event, State, Word};

use super::checkers::{Checker, Ledger};
use super::{Host, Network};
use crate::report::{NodeReport, Report};
use crate::system::stage::Stage;
use crate::trace::Trace;
use crate::world::{Fault, FaultKind, World};
use crate::{Agenda, Cluster, Random, Recorder, Time};
pub(super) use bus::Wiring;
use bus::{Bus, SignalId};
use guardians::Hub;
use node::Node;

/// An entry of the agenda. One with a stale ticket has been overtaken by events.
#[derive(Clone, Copy, Debug)]
enum Happening {
    PowerOn(usize),
    Fault {
        number: usize,
        starts: bool,
    },
    Command(usize),
    /// A host's turn ends.
    Host(usize),
    Timer {
        node: usize,
        ticket: u32,
    },
    Restart {
        node: usize,
        ticket: u32,
    },
    /// The end of a signal reaches the taps from this one on in its route.
    Arrival {
        signal: SignalId,
        from: usize,
    },
    Transmitter {
        node: usize,
        cable: Channel,
        on: bool,
        ticket: u32,
    },
    GuardianTimer {
        node: usize,
        ticket: u32,
    },
    UplinkStart(SignalId),
    UplinkEnd(SignalId),
    HubTimer {
        channel: Channel,
        ticket: u32,
    },
    /// A channel may have gone busy or quiet at the observer.
    Level(Channel),
}

/// A deadline in the agenda.
#[derive(Clone, Copy, Debug, Default)]
struct Alarm {
    deadline: Option<ttp_c::Instant>,
    ticket: u32,
}

impl Alarm {
    /// Takes a step's deadline. If it is a new one, returns it with its ticket.
    #[inline]
    fn set(&mut self, deadline: Option<ttp_c::Instant>) -> Option<(ttp_c::Instant, u32)> {
        if std::mem::replace(&mut self.deadline, deadline) == deadline {
            return None;
        }
        self.ticket = self.ticket.wrapping_add(1);
        deadline.map(|deadline| (deadline, self.ticket))
    }

    /// Whether `ticket` is that of the present deadline, which is then spent.
    #[inline]
    fn rings(&mut self, ticket: u32) -> bool {
        ticket == self.ticket && self.deadline.take().is_some()
    }
}

struct Run<'a, 'h> {
    network: &'a Network,
    world: &'a World,
    now: Time,
    agenda: Agenda<Happening>,
    random: Random,
    recorder: Recorder<'a>,
    nodes: Vec<Node<'a>>,
    hosts: Vec<Option<&'h mut dyn Host>>,
    stage: Stage<'h>,
    hubs: [Option<Hub<'a>>; 2],
    bus: Bus<'a>,
    /// The faults that last at present.
    faults: Vec<&'a Fault>,
    checker: Checker<'a>,
    ledger: Ledger<'a>,
    /// For each channel, the end of the last captured packet and the last level.
    observed: [(Time, bool); 2],
}

pub(super) fn run<'h>(
    network: &Network,
    world: &World,
    hosts: Vec<Option<&'h mut dyn Host>>,
    stage: Stage<'h>,
    trace: &mut dyn Trace,
) -> Report {
    let (world, count) = (&world.unrolled(), network.nodes().len());
    assert_eq!(
        world.nodes.len(),
        count,
        "the world has another number of nodes than the cluster"
    );
    let words = |node| {
        (0..network.medl(node).parameters().area_words)
            .map(|_| Word::new(0))
            .collect()
    };
    let memories: Vec<Vec<Word>> = (0..count).map(words).collect();
    let mut run = Run {
        network,
        world,
        now: Time::ZERO,
        agenda: Agenda::new(),
        random: Random::seed_from_u64(world.seed),
        recorder: Recorder::new(network, world, trace),
        nodes: memories
            .iter()
            .enumerate()
            .map(|(node, words)| Node::new(network, world, node, words))
            .collect(),
        hosts,
        stage,
        hubs: Channel::BOTH.map(|channel| Hub::of(network, channel)),
        bus: Bus::new(&network.wiring),
        faults: Vec::new(),
        checker: Checker::new(network, world),
        ledger: Ledger::new(network),
        observed: Default::default(),
    };
    for (number, fault) in world.faults.iter().enumerate() {
        run.agenda.add(
            fault.at,
            Happening::Fault {
                number,
                starts: true,
            },
        );
        if let Some(until) = fault.until.filter(|_| fault.kind != FaultKind::ClockJump) {
            run.agenda.add(
                until.max(fault.at),
                Happening::Fault {
                    number,
                    starts: false,
                },
            );
        }
    }
    for (node, hardware) in world.nodes.iter().enumerate() {
        run.agenda.add(hardware.power_on, Happening::PowerOn(node));
    }
    for (number, command) in world.commands.iter().enumerate() {
        run.agenda.add(command.at, Happening::Command(number));
    }
    while run.recorder.goes_on(run.now)
        && let Some((now, happening)) = run.agenda.next_until(world.duration)
    {
        run.now = now;
        run.dispatch(happening);
        if run.checker.is_check_due(now) {
            let controllers: Vec<_> = run.nodes.iter().map(|node| &node.controller).collect();
            let wanted = |node: &Node<'_>| {
                !node.switched_off
                    && (world.restart.is_some() || node.controller.state() != State::Freeze)
            };
            let wanted: Vec<_> = run.nodes.iter().map(wanted).collect();
            run.checker
                .check_service(now, &controllers, &wanted, &mut run.recorder);
        }
    }
    run.finish()
}

impl<'a> Run<'a, '_> {
    #[inline]
    fn dispatch(&mut self, happening: Happening) {
        match happening {
            Happening::Timer { node, ticket } if self.nodes[node].alarm.rings(ticket) => {
                self.timer(node)
            }
            Happening::Arrival { signal, from } => self.arrive(signal, from),
            Happening::PowerOn(node) => self.update_power(node),
            Happening::Host(node) => self.attend(node),
            Happening::Fault { number, starts } => self.fault(&self.world.faults[number], starts),
            Happening::Command(number) => self.command(&self.world.commands[number]),
            Happening::Restart { node, ticket } if self.nodes[node].alarm.ticket == ticket => {
                self.restart(node)
            }
            Happening::Transmitter {
                node,
                cable,
                on,
                ticket,
            } if self.nodes[node].life == ticket => self.transmitter(node, cable, on),
            Happening::GuardianTimer { node, ticket } => self.guardian_timer(node, ticket),
            Happening::UplinkStart(signal) => self.uplink_start(signal),
            Happening::UplinkEnd(signal) => self.uplink_end(signal),
            Happening::HubTimer { channel, ticket } => self.hub_timer(channel, ticket),
            Happening::Level(channel) => self.trace_level(channel),
            Happening::Timer { .. } | Happening::Restart { .. } | Happening::Transmitter { .. } => {
            }
        }
    }

    /// The faults of `kind` that `node` has at present.
    #[inline]
    fn faults_of(&self, node: usize, kind: FaultKind) -> impl Iterator<Item = &'a Fault> {
        self.faults
            .iter()
            .copied()
            .filter(move |fault| fault.kind == kind && fault.node == Some(node))
    }

    #[inline]
    fn suffers(&self, node: usize, kind: FaultKind) -> bool {
        self.faults_of(node, kind).next().is_some()
    }

    fn fault(&mut self, fault: &'a Fault, starts: bool) {
        self.recorder.fault(self.now, fault, starts);
        if !starts {
            self.faults.retain(|other| !std::ptr::eq(*other, fault));
        } else if fault.kind != FaultKind::ClockJump {
            self.faults.push(fault);
        }
        self.checker.fault(fault, starts, &self.faults);
        match (fault.kind, fault.node) {
            (FaultKind::Noise, _) if starts => self.noise(fault),
            (FaultKind::Crash, Some(node)) => self.update_power(node),
            (FaultKind::Babble, Some(node)) => self.update_babble(node),
            (FaultKind::ClockJump, Some(node)) if self.nodes[node].powered => {
                self.nodes[node].oscillator.jump(fault.by);
                let deadline = self.nodes[node].alarm.deadline.take();
                self.set_alarm(node, deadline);
            }
            (FaultKind::HostStall, Some(node)) if !starts => {
                self.wake_host(node);
                self.restart(node);
            }
            _ => {}
        }
    }

    fn update_power(&mut self, node: usize) {
        let powered =
            self.now >= self.world.nodes[node].power_on && !self.suffers(node, FaultKind::Crash);
        match (self.nodes[node].powered, powered) {
            (false, true) => {
                self.nodes[node].power_on(self.network, self.world, self.now);
                let area = self.nodes[node].cni.area();
                self.network
                    .publish_initial(node, area, self.stage.has(node));
                self.checker.powered_on(self.now, node);
                self.start_guardian(node);
                self.call_host(node, |host, interface| host.power_on(interface));
                self.seat_host(node);
                self.handle(node, Event::SwitchOn);
            }
            (true, false) => {
                self.checker
                    .powered_off(self.now, node, self.nodes[node].controller.role());
                self.nodes[node].power_off();
                self.cut(node, |_| true);
                self.recorder.state(self.now, node, "off", None);
            }
            _ => return,
        }
        self.update_babble(node);
    }

    fn restart(&mut self, node: usize) {
        let frozen =
            self.nodes[node].powered && self.nodes[node].controller.state() == State::Freeze;
        let wanted = self.world.restart.is_some() && !self.nodes[node].switched_off;
        if frozen && wanted && !self.suffers(node, FaultKind::HostStall) {
            self.handle(node, Event::SwitchOn);
        }
    }

    fn finish(mut self) -> Report {
        self.capture_unfinished();
        self.check_hosts();
        let network = self.network;
        let controllers: Vec<_> = self
            .nodes
            .iter()
            .map(|node| node.powered.then_some(&node.controller))
            .collect();
        self.checker.finish(&controllers, &mut self.recorder);
        let mut report = self.recorder.report;
        report.messages = self.ledger.finish();
        report.details.extend(
            self.nodes
                .iter()
                .filter_map(|node| node.application.gateway_details()),
        );
        for (name, controller) in network.nodes().iter().zip(controllers) {
            let c_state = controller.and_then(|controller| controller.c_state());
            report.nodes.push(NodeReport {
                name: name.to_owned(),
                state: controller.map_or("off", |controller| controller.state().name()),
                error: controller
                    .and_then(|controller| controller.error())
                    .map(|error| error.name()),
                mode: c_state.map(|c_state| network.mode_name(c_state.mode)),
                membership: c_state
                    .map_or_else(Vec::new, |c_state| network.member_names(c_state.membership)),
                ..NodeReport::default()
            });
        }
        report
    }
}
