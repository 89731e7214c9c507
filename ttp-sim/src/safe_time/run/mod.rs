//! One run: real stacks on simulated clocks and buses.

mod application;
mod bus;
mod node;
mod report;
mod seat;

use std::collections::VecDeque;
use std::rc::Rc;

use rand::{Rng, SeedableRng};
use safe_time_layer::stack::SendToken;
use safe_time_layer::{ChannelState, ClockState, Closure, Instant};

pub(super) use self::bus::Tag;
use self::bus::{Arrival, Frame, Line};
use super::Network;
use super::checkers::LinkWatch;
use super::host::{Backoff, Host, Order};
use super::{Design, End, NodeStack, TICK, new_stack};
use crate::report::{MessageReport, Report};
use crate::system::stage::Stage;
use crate::trace::Trace;
use crate::world::{FaultKind, World};
use crate::{Agenda, Oscillator, Random, Recorder, Time};

/// `life` counts a node's power-ons, so that nothing from before a crash reaches it afterwards.
#[derive(Debug)]
enum Event {
    PowerOn(usize),
    /// The host of an isolated node switches it off and on.
    Restart {
        node: u8,
        life: u16,
    },
    Fault {
        fault: usize,
        active: bool,
    },
    Timer {
        node: u8,
        generation: u32,
    },
    Token {
        node: u8,
        life: u16,
        bus: u8,
    },
    Receive {
        node: u8,
        life: u16,
        arrival: Arrival,
    },
    Sent {
        node: u8,
        life: u16,
        token: SendToken,
        at: Time,
    },
    /// A message's period. It ends with the session of its port.
    Due {
        message: usize,
        session: u32,
    },
    Connect {
        end: End,
        session: u32,
    },
    /// The cycle of a system's host.
    Cycle {
        node: u8,
        life: u16,
        period: Time,
    },
    /// Its turn ends.
    Host(usize),
    /// For the trace only.
    Packet {
        arrival: Arrival,
        retry: bool,
        garbled: bool,
    },
    Quiet {
        bus: u8,
    },
}

#[derive(Clone, Debug)]
pub(super) struct PortState {
    pub(super) state: ChannelState,
    pub(super) since: Time,
    closure: Option<Closure>,
    /// Counts its changes of state.
    pub(super) session: u32,
    /// The host has closed it, and does not want it opened.
    pub(super) held: bool,
    backoff: Backoff,
    pub(super) watch: LinkWatch,
    sends: u64,
    /// The serial of the latest delivery, the session that it came in, and its time.
    pub(super) delivered: Option<(u64, u32, Time)>,
}

#[derive(Debug)]
pub(super) struct NodeState {
    /// `None`: off.
    pub(super) clock: Option<ClockState>,
    /// When that last changed.
    pub(super) since: Time,
    error: Option<&'static str>,
    pub(super) life: u16,
    pub(super) started: Time,
    pub(super) oscillator: Oscillator,
    deadline: Option<Instant>,
    /// The reading for which a timer event is on the agenda.
    armed: Option<Instant>,
    generation: u32,
    queues: [Vec<Rc<Frame>>; 2],
    last_handled: [Time; 2],
    ports: Vec<PortState>,
}

impl NodeState {
    pub(super) fn is_on(&self) -> bool {
        self.clock.is_some()
    }
}

/// Everything in a run but the stacks and hosts, so that it can take their actions.
pub(super) struct Scene<'a> {
    pub(super) design: &'a Design,
    pub(super) world: &'a World,
    pub(super) now: Time,
    agenda: Agenda<Event>,
    random: Random,
    pub(super) recorder: Recorder<'a>,
    pub(super) nodes: Vec<NodeState>,
    lines: [Line; 2],
    /// The faults that last now.
    active: Vec<usize>,
    /// Reports that the user's host has yet to see.
    news: VecDeque<safe_time_layer::Report>,
}

pub(super) struct Run<'a, 'h> {
    scene: Scene<'a>,
    pub(super) stacks: Vec<NodeStack>,
    hosts: Vec<Option<&'h mut dyn Host>>,
    stage: Stage<'h>,
    orders: Vec<Order>,
}

impl<'a> Scene<'a> {
    pub(super) fn new(network: &'a Network, world: &'a World, trace: &'a mut dyn Trace) -> Self {
        let design = &network.design;
        let port = PortState {
            state: ChannelState::Closed,
            since: Time::ZERO,
            closure: None,
            session: 0,
            held: false,
            backoff: Backoff::default(),
            watch: LinkWatch::default(),
            sends: 0,
            delivered: None,
        };
        let nodes = world
            .nodes
            .iter()
            .zip(&design.nodes)
            .map(|(node, own)| NodeState {
                clock: None,
                since: Time::ZERO,
                error: None,
                life: 0,
                started: Time::ZERO,
                oscillator: Oscillator::new(TICK, node, Time::ZERO),
                deadline: None,
                armed: None,
                generation: 0,
                queues: Default::default(),
                last_handled: [Time::ZERO; 2],
                ports: vec![port.clone(); own.ports.len()],
            });
        let mut recorder = Recorder::new(network, world, trace);
        let message = |name: &str| MessageReport {
            name: name.to_owned(),
            ..MessageReport::default()
        };
        recorder.report.messages = design.message_names.iter().map(message).collect();
        Self {
            design,
            world,
            now: Time::ZERO,
            agenda: Agenda::new(),
            random: Random::seed_from_u64(world.seed),
            recorder,
            nodes: nodes.collect(),
            lines: Default::default(),
            active: Vec::new(),
            news: VecDeque::new(),
        }
    }

    pub(super) fn port(&self, end: End) -> &PortState {
        &self.nodes[end.node].ports[end.port]
    }

    pub(super) fn port_mut(&mut self, end: End) -> &mut PortState {
        &mut self.nodes[end.node].ports[end.port]
    }

    fn lateness(&mut self, node: usize) -> Time {
        match self.world.nodes[node].lateness {
            Time::ZERO => Time::ZERO,
            most => Time::from_picos(self.random.random_range(0..=most.picos())),
        }
    }

    /// Whether a fault of this kind lasts in `node`.
    fn suffers(&self, node: usize, kind: FaultKind) -> bool {
        self.active
            .iter()
            .map(|&fault| &self.world.faults[fault])
            .any(|fault| fault.kind == kind && fault.node == Some(node))
    }
}

pub(super) fn run<'h>(
    network: &Network,
    world: &World,
    hosts: Vec<Option<&'h mut dyn Host>>,
    stage: Stage<'h>,
    trace: &mut dyn Trace,
) -> Report {
    let world = world.unrolled();
    let run = Run::new(network, &world, hosts, trace);
    Run { stage, ..run }.finish()
}

impl<'a, 'h> Run<'a, 'h> {
    pub(super) fn new(
        network: &'a Network,
        world: &'a World,
        hosts: Vec<Option<&'h mut dyn Host>>,
        trace: &'a mut dyn Trace,
    ) -> Self {
        let mut scene = Scene::new(network, world, trace);
        for (fault, at) in world.faults.iter().map(|fault| fault.at).enumerate() {
            scene.agenda.add(
                at,
                Event::Fault {
                    fault,
                    active: true,
                },
            );
        }
        for (number, node) in world.nodes.iter().enumerate() {
            scene.agenda.add(node.power_on, Event::PowerOn(number));
        }
        let stacks = (0..world.nodes.len()).map(|node| new_stack(&network.design, node, 0));
        Self {
            scene,
            stacks: stacks.collect(),
            hosts,
            stage: Stage::default(),
            orders: Vec::new(),
        }
    }

    pub(super) fn advance(&mut self, until: Time) {
        while self.scene.recorder.goes_on(self.scene.now)
            && let Some((now, event)) = self.scene.agenda.next_until(until)
        {
            self.scene.now = now;
            self.dispatch(event);
        }
        self.scene.now = until.min(self.scene.recorder.report.duration);
    }

    pub(super) fn finish(mut self) -> Report {
        self.advance(self.scene.world.duration);
        self.scene.check_recovery();
        self.scene.into_report()
    }

    fn dispatch(&mut self, event: Event) {
        let scene = &mut self.scene;
        let lives = |node: u8, life| scene.nodes[usize::from(node)].life == life;
        match event {
            Event::PowerOn(node) => self.power_on(node),
            Event::Restart { node, life } if lives(node, life) => {
                scene.power_off(node.into());
                self.power_on(node.into());
            }
            Event::Fault {
                fault,
                active: true,
            } => self.start_fault(fault),
            Event::Fault {
                fault,
                active: false,
            } => self.end_fault(fault),
            Event::Timer { node, generation }
                if scene.nodes[usize::from(node)].generation == generation =>
            {
                self.timer(node.into());
            }
            Event::Token { node, life, bus } if lives(node, life) => {
                scene.token(node.into(), bus.into());
            }
            Event::Receive {
                node,
                life,
                arrival,
            } if lives(node, life) => self.receive(node.into(), &arrival),
            Event::Sent {
                node,
                life,
                token,
                at,
            } if lives(node, life) => self.sent(node.into(), token, at),
            Event::Due { message, session }
                if scene.port(scene.design.messages[message].from).session == session =>
            {
                self.due(message, session);
            }
            Event::Connect { end, session } if scene.port(end).session == session => {
                self.connect(end);
            }
            Event::Packet {
                arrival,
                retry,
                garbled,
            } => scene.capture(&arrival, retry, garbled),
            Event::Cycle { node, life, period } if lives(node, life) => {
                self.cycle(node.into(), period)
            }
            Event::Host(node) => self.attend(node),
            Event::Quiet { bus } => scene.quiet(bus.into()),
            _ => {}
        }
    }

    fn start_fault(&mut self, number: usize) {
        let scene = &mut self.scene;
        let fault = &scene.world.faults[number];
        scene.recorder.fault(scene.now, fault, true);
        if fault.kind != FaultKind::ClockJump {
            scene.active.push(number);
            scene.agenda.add(
                fault.end(),
                Event::Fault {
                    fault: number,
                    active: false,
                },
            );
        }
        let powered = fault.node.is_none_or(|node| scene.nodes[node].is_on());
        match (fault.kind, fault.node) {
            (FaultKind::Crash, Some(node)) if powered => scene.power_off(node),
            (FaultKind::ClockJump, Some(node)) if powered => {
                scene.nodes[node].oscillator.jump(fault.by);
                scene.nodes[node].armed = None;
                scene.arm(node);
            }
            (FaultKind::Noise | FaultKind::Babble, _) if powered && scene.recorder.tracing => {
                for bus in (0..scene.design.bus.channels).filter(|&bus| fault.affects_channel(bus))
                {
                    scene.occupy(bus, fault.end().min(scene.world.duration), fault.node, &[]);
                }
            }
            _ => {}
        }
    }

    fn end_fault(&mut self, number: usize) {
        let scene = &mut self.scene;
        let fault = &scene.world.faults[number];
        scene.recorder.fault(scene.now, fault, false);
        scene.active.retain(|&other| other != number);
        if let (FaultKind::Crash, Some(node)) = (fault.kind, fault.node)
            && scene.world.nodes[node].power_on <= scene.now
        {
            self.power_on(node);
        }
    }
}
