//! The checkers. They judge by true time and by what hosts really wrote, and never ask a machine
//! which slot it believes it is in.

mod containment;
mod timing;
mod values;

use ttp_a::{Bus, Profile, State};
use ttp_medl::rodl::compile::{Copies, Design, Usage};

use super::device::{Bytes, Device, mode_of};
use super::equipment::Equipment;
use super::{Network, time};
use crate::report::MessageReport;
use crate::world::{Fault, World};
use crate::{Oscillator, Recorder, Time};

/// The latest round whose fireworks reached any other node.
#[derive(Clone, Copy, Debug)]
struct Round {
    master: usize,
    /// `None` for a client-server round.
    mode: Option<usize>,
    start: Time,
    /// The true length of a slot, and the start of one: the first, or in the compact profile the one
    /// after the latest byte.
    slot: f64,
    reference: (usize, Time),
    /// The start of the first slot.
    first: Time,
    /// Whether it is of the older design.
    is_older: bool,
}

/// One transmission of a message.
#[derive(Clone, Copy, Debug)]
struct Transmission {
    round: Time,
    sender: usize,
    bytes: Bytes,
    delivered: bool,
    /// The moment that a time stamp in it stands for, if that is known.
    stamped: Option<Time>,
}

#[derive(Clone, Debug, Default)]
struct BusTruth {
    round: Option<Round>,
    /// The latest periodic round.
    periodic: Option<Round>,
    transmissions: Vec<Option<Transmission>>,
    /// The active masters, and since when there has been more than one.
    masters: u64,
    crowded_since: Option<Time>,
    /// When each node last sent, and the first round of each master's present term.
    last_sent: Vec<Option<Time>>,
    first_round: Vec<Option<Time>>,
    /// When each node last took part in a round of another design than its own.
    stale: Vec<Option<Time>>,
    /// When each node last received each message.
    received: Vec<Time>,
}

#[derive(Clone, Debug, Default)]
struct NodeTruth {
    /// Its oscillator as it would run without jumps.
    clock: Option<Oscillator>,
    crashed: Option<Time>,
    /// Whether its host last wrote wrong values, and when it last sent such.
    writes_wrong: bool,
    sent_wrong: Option<Time>,
    /// When its built-in host last wrote.
    stamped: Option<Time>,
    /// For each bus, a master's messages as they were when its latest round began.
    published: [Vec<Option<Bytes>>; 2],
}

pub(super) struct Checkers<'a> {
    design: &'a Design,
    world: &'a World,
    equipment: &'a [Equipment],
    /// The faults that have begun, and have not ended long ago.
    recent: Vec<&'a Fault>,
    period: Time,
    buses: Vec<BusTruth>,
    nodes: Vec<NodeTruth>,
    messages: Vec<MessageReport>,
    first_master: Option<Time>,
}

impl<'a> Checkers<'a> {
    pub(super) fn new(network: &'a Network, world: &'a World) -> Self {
        let design = &network.design;
        let (nodes, messages) = (design.nodes().len(), design.messages().len());
        let bus = BusTruth {
            transmissions: vec![None; messages],
            last_sent: vec![None; nodes],
            first_round: vec![None; nodes],
            stale: vec![None; nodes],
            received: vec![Time::ZERO; nodes * messages],
            ..BusTruth::default()
        };
        let report = |name: &str| MessageReport {
            name: name.to_owned(),
            ..MessageReport::default()
        };
        Self {
            design,
            world,
            equipment: &network.equipment,
            recent: Vec::new(),
            period: time(design.timing().period()),
            buses: vec![bus; design.buses().len()],
            nodes: vec![NodeTruth::default(); nodes],
            messages: design.message_names().iter().map(report).collect(),
            first_master: None,
        }
    }

    fn name(&self, node: usize) -> &'a str {
        self.design.node_names().name(node)
    }

    pub(super) fn got_power(&mut self, node: usize, now: Time, clock: Oscillator) {
        (self.nodes[node].clock, self.nodes[node].crashed) = (Some(clock), None);
        if self.design.nodes()[node].is_master() {
            self.first_master.get_or_insert(now);
        }
    }

    pub(super) fn lost_power(&mut self, node: usize, now: Time) {
        let lately = |at: Time| now - at <= self.period;
        let was_heard = self
            .buses
            .iter()
            .any(|bus| bus.masters >> node & 1 != 0 || bus.last_sent[node].is_some_and(lately));
        self.nodes[node].crashed = was_heard.then_some(now);
        for bus in &mut self.buses {
            bus.resign(node);
        }
    }

    pub(super) fn host_wrote(&mut self, node: usize, wrong: bool, stamped: Option<Time>) {
        (self.nodes[node].writes_wrong, self.nodes[node].stamped) = (wrong, stamped);
    }

    pub(super) fn state(
        &mut self,
        node: usize,
        bus: Bus,
        state: State,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let truth = &mut self.buses[bus.index()];
        match state {
            State::Master => {
                truth.masters |= 1 << node;
                if truth.masters.count_ones() > 1 {
                    truth.crowded_since.get_or_insert(now);
                    recorder.reach("two masters");
                }
                if truth.round.is_some_and(|round| round.master != node) {
                    recorder.reach("takeover");
                }
                let started = self.first_master.map(|first| now - first);
                recorder.report.startup = recorder.report.startup.or(started);
                self.detect(
                    |design, crashed| design.nodes()[crashed].is_master(),
                    now,
                    recorder,
                );
            }
            State::Shadow => {
                self.check_gave_way(node, bus, now, recorder);
                self.buses[bus.index()].resign(node);
                recorder.reach("gave way");
            }
            State::Unsynchronised => recorder.reach("lost synchronisation"),
            _ => {}
        }
    }

    pub(super) fn membership_is(
        &mut self,
        membership: u64,
        state: State,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        if state == State::Master {
            self.detect(
                |design, node| !design.nodes()[node].is_master() && membership >> node & 1 == 0,
                now,
                recorder,
            );
        }
    }

    /// Notes how long it took to learn of the crashes that `known` picks.
    fn detect(
        &mut self,
        known: impl Fn(&Design, usize) -> bool,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        for (node, truth) in self.nodes.iter_mut().enumerate() {
            if let Some(crashed) = truth.crashed.take_if(|_| known(self.design, node)) {
                recorder.report.detection = recorder.report.detection.max(Some(now - crashed));
            }
        }
    }

    pub(super) fn finish(
        &mut self,
        devices: &[Option<&Device<'_>>],
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let timing = self.design.timing();
        let unheard = time(timing.latency() + timing.granularity()) * timing.longest_round().into();
        let compact = timing.profile() == Profile::Compact;
        recorder.report.skew_limit =
            Some(time(timing.precision()) + if compact { unheard } else { Time::ZERO });
        if self.world.expect_recovery {
            self.design
                .buses()
                .iter()
                .for_each(|bus| self.check_recovery(*bus, devices, now, recorder));
        }
        recorder.report.messages = std::mem::take(&mut self.messages);
    }

    /// Property `recovery`: one master, every slave synchronised, and every message getting through.
    fn check_recovery(
        &self,
        bus: Bus,
        devices: &[Option<&Device<'_>>],
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let (truth, index) = (&self.buses[bus.index()], bus.index());
        let mut fail = |detail: String| recorder.violation(now, "recovery", detail);
        let on_bus = || {
            devices
                .iter()
                .flatten()
                .filter(|device| device.state_on(bus).is_some())
        };
        let masters: Vec<_> = on_bus()
            .filter(|device| device.state_on(bus) == Some(State::Master))
            .collect();
        let [master] = masters[..] else {
            return fail(format!("bus {index} has {} active masters", masters.len()));
        };
        let mode = master
            .master(bus)
            .and_then(|master| mode_of(self.design, master.rodl()))
            .unwrap_or(0);
        for device in on_bus() {
            if !device.takes_part(bus) {
                fail(format!(
                    "{} takes no part in the rounds on bus {index}",
                    self.name(device.node)
                ));
            }
            for message in messages_in(self.design.round(mode, bus)) {
                let sender = self.design.messages()[message]
                    .sender
                    .unwrap_or(master.node);
                let expects = sender != device.node
// A master with another image must hold its messages back.
&& (device.master(bus).is_none() || device.is_older(bus) == master.is_older(bus))
&& self.equipment[device.node].batch.is_none()
&& devices[sender].is_some()
                    && self.design.port(device.node, message).is_some();
                if expects
                    && now - truth.received[message * self.nodes.len() + device.node]
                        > self.period * 2
                {
                    fail(format!(
                        "{} does not get {} on bus {index}",
                        self.name(device.node),
                        self.design.message_names().name(message)
                    ));
                }
            }
        }
    }
}

/// The messages that have slots in `round`.
fn messages_in(round: &[Usage]) -> impl Iterator<Item = usize> {
    round.iter().filter_map(|usage| match *usage {
        Usage::Byte {
            message,
            byte: 0,
            copy: Copies::Only | Copies::Original,
            ..
        } => Some(message),
        _ => None,
    })
}

impl BusTruth {
    fn takes_part(&mut self, device: &Device<'_>, bus: Bus, now: Time) {
        if self
            .round
            .is_some_and(|round| round.is_older != device.is_older(bus))
            && device.master(bus).is_none()
        {
            self.stale[device.node] = Some(now);
        }
    }

    fn resign(&mut self, node: usize) {
        self.masters &= !(1 << node);
        self.first_round[node] = None;
        self.periodic.take_if(|round| round.master == node);
        if self.masters.count_ones() < 2 {
            self.crowded_since = None;
        }
    }
}
