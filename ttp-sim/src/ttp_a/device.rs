//! One node's machines behind one face, for the simulator and for the live station.

use ttp_a::data::{ErrorCode, TimeStamp};
use ttp_a::diagnostic::{Alias, Identity, Refusal, Reply, Request};
use ttp_a::rodl::{Attachment, DataType, Record};
use ttp_a::uart::BitCell;
use ttp_a::{
    Action, Actions, Bus, Character, CommandError, ConfigError, DiagnosticSlave, Event, Fireworks,
    Instant, Master, MessageArea, Node, RodlName, Schedule, Slave, SlaveConfig, State, Status,
    Step, TickRate, Word,
};
use ttp_medl::rodl::MAX_MESSAGE_BYTES;
use ttp_medl::rodl::compile::Design;

/// What a node's machines borrow, and so what outlasts a loss of power.
pub(super) struct Hardware<'a> {
    schedule: Schedule<'a>,
    rate: TickRate,
    configs: [Option<SlaveConfig<'a>>; 2],
    pub(super) words: Vec<Word>,
}

impl<'a> Hardware<'a> {
    pub(super) fn new(schedule: Schedule<'a>, rate: TickRate) -> Result<Self, ConfigError> {
        let config = |bus| {
            let slave = schedule
                .attachment(bus)
                .filter(|attachment| attachment.rank().is_none());
            slave
                .map(|_| SlaveConfig::new(&schedule, bus, rate))
                .transpose()
        };
        Ok(Self {
            schedule,
            rate,
            configs: [config(Bus::First)?, config(Bus::Second)?],
            words: (0..schedule.area_words()).map(|_| Word::new(0)).collect(),
        })
    }
}

/// A message's bytes, without an allocation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bytes([u8; MAX_MESSAGE_BYTES], u8);

impl Bytes {
    pub(super) fn new(bytes: &[u8]) -> Self {
        let mut own = Self::filled(0, bytes.len());
        own.copy_from_slice(bytes);
        own
    }

    pub(super) const fn filled(byte: u8, length: usize) -> Self {
        Self([byte; MAX_MESSAGE_BYTES], length as u8)
    }
}

impl std::ops::Deref for Bytes {
    type Target = [u8];
    fn deref(&self) -> &[u8] {
        &self.0[..self.1.into()]
    }
}

impl std::ops::DerefMut for Bytes {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0[..self.1.into()]
    }
}

/// An [`Action`] that borrows nothing, with the cluster's message numbers in place of ports.
#[derive(Clone, Copy, Debug)]
pub(super) enum OwnedAction {
    Send {
        character: Character,
        at: Instant,
        latest: Instant,
    },
    State(State),
    RoundStarted(Fireworks),
    Received(usize, Bytes),
    Failed(usize, ErrorCode),
    Missed,
    ControlError,
    RoundEnded,
    Membership,
    Request(Request),
    Reply(Reply),
    Configured(Alias),
    Stale(Alias),
    NoEcho,
}

enum Machine<'a> {
    Slave(Box<Slave<'a, 256>>),
    Diagnostic(Box<DiagnosticSlave<'a, 256, 255>>),
    Master(Box<Master<'a>>),
}

macro_rules! any {
    ($machine:expr, $node:ident => $call:expr) => {
        match $machine {
            Machine::Slave($node) => $call,
            Machine::Diagnostic($node) => $call,
            Machine::Master($node) => $call,
        }
    };
}

/// A node with power.
pub(super) struct Device<'a> {
    pub(super) design: &'a Design,
    pub(super) node: usize,
    pub(super) area: MessageArea<'a>,
    pub(super) rate: TickRate,
    machines: [Option<Machine<'a>>; 2],
    /// What the host last wrote, for each message.
    written: Vec<Option<Bytes>>,
    /// What a user's host meant to write, which the fault `wrong-value` does not touch.
    pub(super) meant: Vec<Option<Bytes>>,
    /// Whether the host has tied the rounds to an external clock.
    pub(super) follows_clock: bool,
    /// The older design, and whether the node's own image is of it.
    pub(super) older: Option<(&'a Design, bool)>,
}

/// The physical name of a simulated slave whose cluster file gives it none.
pub(super) fn physical_name(design: &Design, node: usize) -> u64 {
    design.nodes()[node]
        .physical_name
        .unwrap_or(0x5454_5041_0000_0000 + node as u64)
}

/// What any master knows of `bus`.
pub(super) fn masters_attachment(design: &Design, bus: Bus) -> Attachment<'_> {
    let master = design.nodes().iter().position(|node| node.is_master());
    master
        .and_then(|master| design.schedule(master).attachment(bus))
        .expect("a master is on every bus")
}

/// The number of the mode whose RODL is `rodl`.
pub(super) fn mode_of(design: &Design, rodl: RodlName) -> Option<usize> {
    (0..design.mode_names().len()).find(|mode| RodlName::of_mode(*mode as u8) == rodl)
}

/// The names of the nodes whose bits are set.
pub(super) fn names_of(design: &Design, nodes: u64) -> Vec<String> {
    let names = design.node_names().iter().enumerate();
    names
        .filter(|(node, _)| nodes >> node & 1 != 0)
        .map(|(_, name)| name.to_owned())
        .collect()
}

impl<'a> Device<'a> {
    /// The node as it is at power-up. Its message area is cleared.
    pub(super) fn new(
        design: &'a Design,
        hardware: &'a Hardware<'a>,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        hardware
            .words
            .iter()
            .for_each(|word| word.store(0, std::sync::atomic::Ordering::Relaxed));
        let (schedule, area) = (&hardware.schedule, MessageArea::new(&hardware.words));
        let node = usize::from(schedule.node());
        let machine = |bus: Bus| {
            Ok(Some(match &hardware.configs[bus.index()] {
                Some(config) if design.nodes()[node].alias.is_some() => {
                    let identity = Identity::new(physical_name(design, node))
                        .with_text(design.node_names().name(node));
                    Machine::Diagnostic(Box::new(DiagnosticSlave::new(config, identity)?))
                }
                Some(config) => Machine::Slave(Box::new(Slave::new(config)?)),
                None if schedule.attachment(bus).is_none() => return Ok(None),
                None => Machine::Master(Box::new(Master::new(
                    schedule,
                    bus,
                    hardware.rate,
                    area,
                    now,
                )?)),
            }))
        };
        Ok(Self {
            design,
            node,
            area,
            rate: hardware.rate,
            machines: [machine(Bus::First)?, machine(Bus::Second)?],
            written: vec![None; design.messages().len()],
            meant: vec![None; design.messages().len()],
            follows_clock: false,
            older: None,
        })
    }

    /// Gives its messages the initial values of their signals, as a host should.
    pub(super) fn publish_initial(&mut self) {
        for (message, layout) in self.design.layouts().iter().enumerate() {
            if layout.has_initial() {
                // It is refused for the messages of other nodes.
                let _ = self.write(message, &layout.initial());
            }
        }
    }

    /// Hands `event` to the machine on `bus`, adds its actions to `actions`, and returns its deadline.
    #[inline]
    pub(super) fn step(
        &mut self,
        bus: Bus,
        now: Instant,
        event: Event,
        actions: &mut Vec<OwnedAction>,
    ) -> Option<Instant> {
        let step: Step<Actions<'_>> =
            any!(self.machines[bus.index()].as_mut()?, node => node.handle(now, event));
        let message = |port| self.design.message_at(self.node, port);
        actions.extend(step.actions.filter_map(|action| {
            Some(match action {
                Action::Send {
                    character,
                    at,
                    latest,
                    ..
                } => OwnedAction::Send {
                    character,
                    at,
                    latest,
                },
                Action::State(state) => OwnedAction::State(state),
                Action::RoundStarted { fireworks, .. } => OwnedAction::RoundStarted(fireworks),
                Action::Received { port, bytes, .. } => {
                    OwnedAction::Received(message(port)?, Bytes::new(bytes))
                }
                Action::Failed { port, error, .. } => OwnedAction::Failed(message(port)?, error),
                Action::Missed => OwnedAction::Missed,
                Action::ControlError => OwnedAction::ControlError,
                Action::RoundEnded => OwnedAction::RoundEnded,
                Action::Membership(_) => OwnedAction::Membership,
                Action::Request(request) => OwnedAction::Request(request),
                Action::Reply(reply) => OwnedAction::Reply(reply),
                Action::Configured(alias) => OwnedAction::Configured(alias),
                Action::Stale(alias) => OwnedAction::Stale(alias),
                Action::NoEcho => OwnedAction::NoEcho,
                _ => return None,
            })
        }));
        step.deadline
    }

    pub(super) fn deadline(&self, bus: Bus) -> Option<Instant> {
        any!(self.machines[bus.index()].as_ref()?, node => node.deadline())
    }

    /// The bit cell of the UART on `bus`, and whether the machine wants edges instead.
    #[inline]
    pub(super) fn uart(&self, bus: Bus) -> Option<(BitCell, bool)> {
        Some(
            any!(self.machines[bus.index()].as_ref()?, node => (Node::bit_cell(&**node), Node::wants_edges(&**node))),
        )
    }

    pub(super) fn send_ahead(&mut self) {
        self.machines
            .iter_mut()
            .flatten()
            .for_each(|machine| any!(machine, node => node.send_ahead()));
    }

    pub(super) fn state_on(&self, bus: Bus) -> Option<State> {
        Some(any!(self.machines[bus.index()].as_ref()?, node => node.state()))
    }

    /// Its better state, if it is on two buses.
    pub(super) fn state(&self) -> State {
        let states = Bus::BOTH.into_iter().filter_map(|bus| self.state_on(bus));
        let best = states.max_by_key(|state| matches!(state, State::Master | State::Synchronised));
        best.unwrap_or(State::Unsynchronised)
    }

    /// Whether it would send and receive in a periodic round on `bus`.
    pub(super) fn takes_part(&self, bus: Bus) -> bool {
        let configured = !matches!(&self.machines[bus.index()], Some(Machine::Diagnostic(slave)) if slave.rodls().is_empty());
        configured
            && self
                .state_on(bus)
                .is_some_and(|state| state != State::Unsynchronised)
    }

    /// Whether it follows the older design's rounds on `bus`.
    pub(super) fn is_older(&self, bus: Bus) -> bool {
        let was_given = |design| {
            let Some(Machine::Diagnostic(slave)) = &self.machines[bus.index()] else {
                return false;
            };
            masters_attachment(design, bus)
                .setups()
                .any(|setup| usize::from(setup.node) == self.node && setup.rodls == slave.rodls())
        };
        self.older.is_some_and(|(older, has_image)| {
            has_image || was_given(older) && !was_given(self.design)
        })
    }

    /// The design whose rounds it follows on `bus`.
    pub(super) fn layout(&self, bus: Bus) -> &'a Design {
        self.older
            .filter(|_| self.is_older(bus))
            .map_or(self.design, |(older, _)| older)
    }

    pub(super) fn master(&self, bus: Bus) -> Option<&Master<'a>> {
        match &self.machines[bus.index()] {
            Some(Machine::Master(master)) => Some(master),
            _ => None,
        }
    }

    pub(super) fn masters(&mut self) -> impl Iterator<Item = (Bus, &mut Master<'a>)> {
        Bus::BOTH
            .into_iter()
            .zip(&mut self.machines)
            .filter_map(|(bus, machine)| match machine {
                Some(Machine::Master(master)) => Some((bus, &mut **master)),
                _ => None,
            })
    }

    /// The slaves that it hears on either bus, one bit each.
    pub(super) fn membership(&self) -> u64 {
        Bus::BOTH
            .iter()
            .filter_map(|bus| self.master(*bus))
            .fold(0, |all, master| all | master.membership().bits())
    }

    pub(super) fn sends(&self, message: usize) -> bool {
        let is_master = self.design.nodes()[self.node].is_master();
        self.design.messages()[message]
            .sender
            .map_or(is_master, |sender| sender == self.node)
    }

    /// What the node would send as `message`.
    pub(super) fn value(&self, message: usize) -> Bytes {
        let unwritten = || {
            Bytes::filled(
                ErrorCode::NoSensorSignal.in_band(),
                self.design.messages()[message].bytes.into(),
            )
        };
        self.written[message].unwrap_or_else(unwritten)
    }

    pub(super) fn write(&mut self, message: usize, bytes: &[u8]) -> Result<(), String> {
        let name = || self.design.message_names().name(message);
        let port = (self
            .design
            .port(self.node, message)
            .filter(|_| self.sends(message)))
        .ok_or_else(|| format!("this node does not send `{}`", name()))?;
        if bytes.len() != port.bytes() {
            return Err(format!(
                "`{}` has {} bytes, not {}",
                name(),
                port.bytes(),
                bytes.len()
            ));
        }
        for machine in self.machines.iter_mut().flatten() {
            match machine {
                Machine::Slave(slave) => slave
                    .publish(port, bytes)
                    .map_err(|error| error.to_string())?,
                Machine::Diagnostic(slave) => slave
                    .publish(port, bytes)
                    .map_err(|error| error.to_string())?,
                Machine::Master(_) => {}
            }
        }
        if self.area.words() > 0
            && let Some(entry) = self.design.schedule(self.node).message(port.number())
        {
            self.area
                .publish(entry.handle(), bytes)
                .map_err(|error| error.to_string())?;
        }
        self.written[message] = Some(Bytes::new(bytes));
        Ok(())
    }

    /// Marks a master's message as missing. Receivers are then due the code F1h, "no message".
    pub(super) fn withdraw(&mut self, message: usize) -> Result<(), String> {
        let (of, name) = (
            &self.design.messages()[message],
            self.design.message_names().name(message),
        );
        let can = of.sender.is_none() && self.sends(message) && of.data_type != DataType::Free;
        let handle = (self.design.handle(name).filter(|_| can)).ok_or_else(|| {
            format!("`{name}` is not this master's, or its type has no error code")
        })?;
        self.area
            .mark(handle, Status::Missing)
            .map_err(|error| error.to_string())?;
        self.meant[message] = None;
        self.written[message].insert(Bytes::filled(0, handle.bytes()))[0] = 0xF1;
        Ok(())
    }

    pub(super) fn select(&mut self, mode: &str) -> Result<(), String> {
        let mode = self
            .design
            .mode_names()
            .find(mode)
            .map_err(|error| error.to_string())?;
        if !self.design.nodes()[self.node].is_master() {
            return Err("only a master's host can choose the mode".to_owned());
        }
        (self.masters())
            .try_for_each(|(_, master)| master.select(RodlName::of_mode(mode as u8)))
            .map_err(|error| error.to_string())
    }

    /// Makes `request` on the first bus that this node runs and that may have the slave on it.
    pub(super) fn request(&mut self, request: Request) -> Result<(), CommandError> {
        let slave = self
            .design
            .nodes()
            .iter()
            .find(|node| node.alias == Some(request.alias.get()));
        let buses = slave.map_or([true; 2], |slave| slave.buses);
        let mut runs = self
            .masters()
            .filter(|(bus, master)| buses[bus.index()] && master.state() == State::Master);
        runs.next()
            .ok_or(CommandError::NotActive)?
            .1
            .request(request)
    }

    pub(super) fn respond(
        &mut self,
        bus: Bus,
        answer: Result<Record, Refusal>,
    ) -> Result<(), CommandError> {
        match &mut self.machines[bus.index()] {
            Some(Machine::Diagnostic(slave)) => slave.respond(answer),
            _ => Err(CommandError::NoRequest),
        }
    }

    pub(super) fn parameters(&self, bus: Bus) -> &[Record] {
        match &self.machines[bus.index()] {
            Some(Machine::Diagnostic(slave)) => slave.parameters(),
            _ => &[],
        }
    }

    pub(super) fn time_stamp(&self, bus: Bus, at: Instant) -> Result<TimeStamp, ErrorCode> {
        match &self.machines[bus.index()] {
            Some(Machine::Slave(slave)) => slave.time_stamp(at),
            Some(Machine::Diagnostic(slave)) => slave.time_stamp(at),
            _ => Err(ErrorCode::Time),
        }
    }
}
