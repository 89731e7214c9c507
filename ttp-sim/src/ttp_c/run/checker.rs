//! The checkers of time and membership. They go by true time and by who really sent.

use std::ops::Range;

use ttp_c::{Controller, Flag, Membership, SlotReport, State};
use ttp_medl::medl::compile::Topology;

use crate::ttp_c::Network;
use crate::world::{Fault, FaultKind, World};
use crate::{Cluster, Offset, Recorder, Time};

/// After a fault of its own, a node has this many rounds to correct its clock or to freeze.
const EXCUSED_ROUNDS: u64 = 4;

/// The reports of one slot so far.
#[derive(Clone, Copy, Debug)]
struct Instance {
    slot: usize,
    /// The nodes with the earliest and the latest action time.
    first: (Time, usize),
    last: (Time, usize),
    /// The first active node's view.
    view: Option<(Membership, usize)>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Record {
    state: Option<State>,
    excused_until: Time,
    /// Until then its frames show the step of its clock.
    stepped_until: Time,
    /// Its clock has stepped back, so it may end a slot when that slot has come round again.
    behind_until: Time,
    /// When it got power, until it has first been active.
    starting: Option<Time>,
    started: bool,
}

pub(super) struct Checker<'a> {
    network: &'a Network,
    world: &'a World,
    round: Time,
    /// Each slot's action time and the end of its transmission phase, from the start of the round.
    phases: Vec<Range<Time>>,
    nodes: Vec<Record>,
    instance: Option<Instance>,
    /// The instance's action times, for the trace.
    action_times: Vec<(usize, Time)>,
    /// When each flag's last frame started, and when its sender lost power.
    sent: [Option<Time>; 64],
    crashed: [Option<Time>; 64],
    /// The last time at which a fault cost or could have cost a slot, and whether that goes on.
    disturbed: Time,
    disturbing: bool,
    /// The last time at which each channel alone was at fault; for ever while that goes on.
    channel_disturbed: [Time; 2],
    /// When the last frame ended that a delay or a stepped clock had moved.
    mistimed: Option<Time>,
    /// A node whose babble no guardian stops, and when that began.
    babbler: Option<(usize, Time)>,
    /// Since when two nodes that can start the cluster have had power.
    startable: Option<Time>,
    startup: Option<Time>,
}

impl<'a> Checker<'a> {
    pub(super) fn new(network: &'a Network, world: &'a World) -> Self {
        let timing = network.schedule.timing();
        let phase = |slot: &ttp_medl::medl::compile::Slot| {
            let action_time = timing.time(slot.start) + timing.time(slot.action_time);
            action_time..action_time + timing.time(slot.transmission_phase)
        };
        Self {
            network,
            world,
            round: timing.round(),
            phases: timing.slots.iter().map(phase).collect(),
            nodes: vec![Record::default(); world.nodes.len()],
            instance: None,
            action_times: Vec::new(),
            sent: [None; 64],
            crashed: [None; 64],
            disturbed: Time::ZERO,
            disturbing: false,
            channel_disturbed: [Time::ZERO; 2],
            mistimed: None,
            babbler: None,
            startable: None,
            startup: None,
        }
    }

    fn name(&self, node: usize) -> &'a str {
        self.network.nodes().name(node)
    }

    pub(super) fn disturb(&mut self, at: Time) {
        self.disturbed = self.disturbed.max(at);
    }

    /// Two signals met. With one bad channel that is its fault; the other must mask it.
    pub(super) fn collided(&mut self, at: Time, channel: usize) {
        if self.channel_disturbed[channel] < at && !self.world.faults.is_empty() {
            self.channel_disturbed(at, channel);
        }
    }

    /// A fault of one channel is masked, unless there is no other or that is at fault too.
    pub(super) fn channel_disturbed(&mut self, at: Time, channel: usize) {
        self.channel_disturbed[channel] = self.channel_disturbed[channel].max(at);
        let other = self.channel_disturbed[1 - channel];
        if self.network.channels() == 1 || other > Time::ZERO && at < other + self.round {
            self.disturb(at);
        }
    }

    pub(super) fn frame_spoilt(&mut self, at: Time, fault: &Fault) {
        self.mistimed = self
            .mistimed
            .max((fault.kind == FaultKind::Delay).then_some(at));
        // A frame that is late on one channel still misleads the clocks, or spills into another slot.
        match fault.channel {
            Some(channel) if fault.kind != FaultKind::Delay => self.channel_disturbed(at, channel),
            _ => self.disturb(at),
        }
    }

    pub(super) fn faults_changed(&mut self, now: Time, changed: &Fault, faults: &[&Fault]) {
        self.disturb(now);
        let design = self.network.design();
        let unguarded = |node: &usize| {
            design.topology == Topology::Bus
                && !design.nodes[*node].guardian
                && self.nodes[*node].state.is_some()
        };
        let babblers = || {
            faults
                .iter()
                .filter(|fault| fault.kind == FaultKind::Babble)
                .filter(|fault| fault.node.is_some_and(|node| unguarded(&node)))
        };
        self.babbler = babblers().find_map(|fault| Some((fault.node?, fault.at)));
        let jamming = || {
            faults
                .iter()
                .filter(|fault| matches!(fault.kind, FaultKind::Noise | FaultKind::Deaf))
                .chain(babblers())
        };
        let jammed = [0, 1].map(|channel| jamming().any(|fault| fault.affects_channel(channel)));
        self.disturbing = jammed[0] && (jammed[1] || self.network.channels() == 1);
        for (last, jammed) in self.channel_disturbed.iter_mut().zip(jammed) {
            *last = if jammed { Time::MAX } else { now.min(*last) };
        }
        if let (FaultKind::ClockJump | FaultKind::Deaf | FaultKind::Babble, Some(node)) =
            (changed.kind, changed.node)
        {
            let back = Offset::from_picos(changed.by.picos().min(0)).magnitude();
            let (record, until) = (
                &mut self.nodes[node],
                changed.end() + back + self.round * EXCUSED_ROUNDS,
            );
            record.excused_until = record.excused_until.max(until);
            if changed.kind == FaultKind::ClockJump {
                record.stepped_until = until;
            }
            if back > Time::ZERO {
                record.behind_until = record.behind_until.max(until);
            }
        }
    }

    pub(super) fn powered_on(&mut self, now: Time, node: usize) {
        let record = &mut self.nodes[node];
        record.state = Some(State::Freeze);
        record.starting = (!record.started).then_some(now);
        if self.startable.is_none() {
            let schedule = &self.network.schedule;
            let able: Vec<usize> = (0..self.nodes.len())
                .filter(|node| {
                    self.nodes[*node].state.is_some() && schedule.takes_part_in_startup(*node)
                })
                .collect();
            self.startable = (able.len() >= 2
                && able.iter().any(|node| schedule.may_cold_start(*node)))
            .then_some(now);
        }
    }

    pub(super) fn powered_off(&mut self, now: Time, node: usize, role: Option<Flag>) {
        if let (Some(State::Active), Some(flag)) = (self.nodes[node].state.take(), role) {
            self.crashed[usize::from(flag.get())] = Some(now);
        }
    }

    pub(super) fn entered(&mut self, now: Time, node: usize, state: State) {
        let record = &mut self.nodes[node];
        // A node takes its time from one frame, so a mistimed one passes its fault on (9.2.4).
        let integrates =
            record.state.replace(state) == Some(State::Listen) && state == State::Passive;
        if integrates && self.mistimed.is_some_and(|end| now < end + self.round / 2) {
            let until = now + self.round * EXCUSED_ROUNDS;
            (record.excused_until, record.stepped_until) = (record.excused_until.max(until), until);
        }
        if state == State::Active && self.network.design().nodes[node].flag.is_some() {
            record.started = true;
            let since = record
                .starting
                .take()
                .zip(self.startable)
                .map(|(powered, startable)| powered.max(startable));
            self.startup = self.startup.max(since.map(|since| now - since));
        }
    }

    /// Whether the slots that `node` reports are the present ones.
    pub(super) fn is_current(&self, node: usize, now: Time) -> bool {
        now >= self.nodes[node].behind_until
    }

    fn is_witness(&self, node: usize, at: Time) -> bool {
        self.nodes[node].state.is_some_and(State::is_synchronised)
            && at >= self.nodes[node].excused_until
    }

    /// How far `at` is after the point `offset` of the round, by the clock of the latest witness.
    fn against_grid(&self, at: Time, offset: Time) -> Option<(Offset, Time, usize)> {
        let Instance {
            slot,
            first: (then, witness),
            ..
        } = self.instance?;
        let apart = at.offset_from(then);
        if !self.is_witness(witness, at) || apart.magnitude() > self.round * 2 {
            return None;
        }
        let round = self.round.picos() as i64;
        let mut error = apart.picos() - offset.offset_from(self.phases[slot].start).picos();
        while error.abs() > round / 2 + 1 {
            error -= error.signum() * round;
        }
        // Both clocks may be anywhere in the precision, and the cluster's rate is not the true one.
        let design = self.network.design();
        let drift = 2e-6 * (design.max_drift_ppm + f64::from(design.max_rate_correction.get()));
        Some((
            Offset::from_picos(error),
            self.network.schedule.timing().precision * 2 + apart.magnitude().scaled(drift),
            witness,
        ))
    }

    /// `node`, in `state`, puts a frame on the bus during `time`.
    pub(super) fn sent(
        &mut self,
        node: usize,
        state: State,
        flag: Option<Flag>,
        time: Range<Time>,
        recorder: &mut Recorder<'_>,
    ) {
        let Some(flag) = flag else { return };
        self.sent[usize::from(flag.get())] = Some(time.start);
        // A step of the clock reaches the bus only with the node's frames.
        if time.start < self.nodes[node].stepped_until {
            self.mistimed = self.mistimed.max(Some(time.end));
            self.disturb(time.end);
        }
        if state != State::Active || time.start < self.nodes[node].excused_until {
            return;
        }
        let design = self.network.design();
        let roles = design.nodes[node].shadow_for.iter().chain([&node]);
        let mut slots = roles.filter_map(|role| self.network.schedule.slot_of(*role));
        let inside = slots.any(|slot| {
            let phase = &self.phases[slot];
            self.against_grid(time.start, phase.start)
                .is_none_or(|(late, margin, _)| {
                    let start = self.round + late;
                    start + margin >= self.round
                        && start + (time.end - time.start)
                            <= self.round + (phase.end - phase.start) + margin
                })
        });
        if !inside {
            recorder.violation(
                time.start,
                "slot",
                format_args!("{} sends outside its slot", self.name(node)),
            );
        }
    }

    /// `node`, in `state`, has ended a slot whose action time was truly `action_time`.
    #[inline]
    pub(super) fn slot(
        &mut self,
        node: usize,
        state: State,
        action_time: Time,
        report: &SlotReport<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        if !state.is_synchronised() || action_time < self.nodes[node].excused_until {
            return;
        }
        let slot = usize::from(report.c_state.round_slot.get() % self.phases.len() as u16);
        let same = |instance: &Instance| {
            instance.slot == slot
                && action_time.offset_from(instance.first.0).magnitude() < self.round / 2
        };
        if !self.instance.as_ref().is_some_and(same) {
            self.next_instance(node, slot, action_time, recorder);
        }
        let Some(instance) = &mut self.instance else {
            return;
        };
        instance.first = instance.first.min((action_time, node));
        instance.last = instance.last.max((action_time, node));
        let (view, membership) = (instance.view, report.c_state.membership);
        if recorder.tracing {
            self.action_times.push((node, action_time));
        }
        if state == State::Active && view.is_none_or(|(seen, _)| seen != membership) {
            instance.view.get_or_insert((membership, node));
            self.check_membership(node, action_time, report, view, recorder);
        }
    }

    fn next_instance(
        &mut self,
        node: usize,
        slot: usize,
        action_time: Time,
        recorder: &mut Recorder<'_>,
    ) {
        if let Some((error, _, witness)) = self
            .against_grid(action_time, self.phases[slot].start)
            .filter(|(error, margin, witness)| *witness != node && error.magnitude() > *margin)
        {
            recorder.report.max_skew = recorder.report.max_skew.max(error.magnitude());
            let (name, other, error) = (self.name(node), self.name(witness), error.magnitude());
            recorder.violation(
                action_time,
                "precision",
                format_args!("the rounds of {name} and {other} are {error:.3} apart"),
            );
        }
        self.close_instance(recorder);
        if let Some((babbler, since)) = self.babbler.filter(|(babbler, _)| {
            self.nodes[*babbler].state.is_some()
                && self.network.schedule.slot_of(*babbler) != Some(slot)
        }) {
            recorder.violation(
                action_time.max(since),
                "slot",
                format_args!(
                    "{} babbles outside its slot, and no guardian stops it",
                    self.name(babbler)
                ),
            );
        }
        self.instance = Some(Instance {
            slot,
            first: (action_time, node),
            last: (action_time, node),
            view: None,
        });
    }

    fn close_instance(&mut self, recorder: &mut Recorder<'_>) {
        let Some(Instance {
            slot, first, last, ..
        }) = self.instance.take()
        else {
            return;
        };
        let (skew, timing) = (last.0 - first.0, self.network.schedule.timing());
        recorder.report.max_skew = recorder.report.max_skew.max(skew);
        if skew > timing.precision {
            let (fast, slow) = (self.name(first.1), self.name(last.1));
            recorder.violation(
                last.0,
                "precision",
                format_args!("{fast} is {skew:.3} ahead of {slow}"),
            );
        }
        // Just before a correction, when the clocks are farthest apart.
        for (node, at) in self
            .action_times
            .drain(..)
            .filter(|_| timing.slots[slot].resynchronisation)
        {
            recorder
                .trace
                .deviation(first.0, node, (first.0 + skew / 2).offset_from(at));
        }
    }

    fn check_membership(
        &mut self,
        node: usize,
        at: Time,
        report: &SlotReport<'_>,
        other: Option<(Membership, usize)>,
        recorder: &mut Recorder<'_>,
    ) {
        let (membership, sender) = (report.c_state.membership, report.entry.sender());
        let phase = self
            .network
            .schedule
            .timing()
            .time(report.entry.transmission_phase());
        if let Some(crashed) = sender.and_then(|flag| {
            self.crashed[usize::from(flag.get())]
                .take_if(|crashed| !membership.contains(flag) || *crashed + self.round < at)
        }) {
            let dropped = sender.is_some_and(|flag| !membership.contains(flag));
            recorder.report.detection = recorder
                .report
                .detection
                .max(dropped.then(|| at + phase - crashed));
        }
        if self.disturbing || self.disturbed > Time::ZERO && at < self.disturbed + self.round * 2 {
            return;
        }
        let name = self.name(node);
        if let Some((_, other)) = other {
            return recorder.violation(
                at,
                "membership",
                format_args!("{name} and {} disagree on the members", self.name(other)),
            );
        }
        let Some((flag, owner)) = sender.and_then(|flag| Some((flag, self.network.owner(flag)?)))
        else {
            return;
        };
        let sent = self.sent[usize::from(flag.get())]
            .is_some_and(|start| start.offset_from(at).magnitude() < phase);
        if membership.contains(flag) != sent && at >= self.nodes[owner].excused_until {
            let (verdict, truth) = if sent {
                ("drops", "sent")
            } else {
                ("keeps", "was silent")
            };
            recorder.violation(
                at,
                "membership",
                format_args!("{name} {verdict} {}, which {truth}", self.name(owner)),
            );
        }
    }

    pub(super) fn finish(
        &mut self,
        controllers: &[Option<&Controller<'_>>],
        recorder: &mut Recorder<'_>,
    ) {
        self.close_instance(recorder);
        recorder.report.skew_limit = Some(self.network.schedule.timing().precision);
        recorder.report.startup = self.startup;
        if !self.world.expect_recovery {
            return;
        }
        let powered = || {
            controllers
                .iter()
                .enumerate()
                .filter_map(|(node, controller)| Some((node, (*controller)?)))
        };
        // Whether a flag's own node or a shadow sends under it is all the same.
        let expected: Membership = powered()
            .filter_map(|(_, controller)| controller.role())
            .collect();
        for (node, controller) in powered() {
            let (name, state) = (self.name(node), controller.state().name());
            match controller.c_state().map(|c_state| c_state.membership) {
                None => recorder.violation(
                    self.world.duration,
                    "recovery",
                    format_args!("{name} ends in {state}"),
                ),
                Some(membership) if membership != expected => {
                    let members = self.network.member_names(membership).join(", ");
                    recorder.violation(
                        self.world.duration,
                        "recovery",
                        format_args!("{name} ends with the members {members}"),
                    );
                }
                Some(_) => {}
            }
        }
    }
}
