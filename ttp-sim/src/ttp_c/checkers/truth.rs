//! What really goes on: which nodes are at fault, and which limits of the protocol are in force.
//! It comes from the world and from the signals on the bus.

use ttp_c::{Flag, State};
use ttp_medl::medl::compile::Topology;

use crate::ttp_c::Network;
use crate::world::{Fault, FaultKind, World};
use crate::{Offset, Time};

/// Cliques end within two rounds. A node that restarts meanwhile may join the losing one, and takes
/// two more to find out.
const SETTLING_ROUNDS: u64 = 4;

/// Where AS6003 promises nothing, even to a sound node. The TTP/C guide explains each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    NoGuardian,
    NoChannel,
    AsymmetricFault,
    FewMasterClocks,
    FaultyFrame,
    NoMajority,
    OneChannel,
    NoExplicitCState,
    ColdStartsSpent,
    NoStarter,
}

impl Limit {
    /// Those that an event on the bus puts in force for all nodes.
    const OF_THE_BUS: [Self; 5] = [
        Self::NoGuardian,
        Self::NoChannel,
        Self::AsymmetricFault,
        Self::FewMasterClocks,
        Self::FaultyFrame,
    ];

    pub(super) const fn name(self) -> &'static str {
        match self {
            Self::NoGuardian => "no-guardian",
            Self::NoChannel => "no-channel",
            Self::AsymmetricFault => "asymmetric-fault",
            Self::FewMasterClocks => "few-master-clocks",
            Self::FaultyFrame => "faulty-frame",
            Self::NoMajority => "no-majority",
            Self::OneChannel => "one-channel",
            Self::NoExplicitCState => "no-explicit-c-state",
            Self::ColdStartsSpent => "cold-starts-spent",
            Self::NoStarter => "no-starter",
        }
    }
}

/// One node's condition. Each time is that until which it lasts.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Condition {
    /// `None` without power.
    pub(super) state: Option<State>,
    /// When it last began to listen.
    pub(super) restarted: Time,
    /// It is not built as designed, so nothing is owed to it. It is judged all the same.
    pub(super) unfit: bool,
    stalled: Time,
    /// Its own host keeps it from sending.
    pub(super) silent: bool,
    /// Its frames or its view may be wrong.
    faulty: Time,
    /// It may have lost the cluster's time.
    pub(super) lost: Time,
    /// Its frames show the error of its clock.
    pub(super) mistimed: Time,
    /// Its clock has stepped back, so it may end a slot when that slot has come round again.
    pub(super) behind: Time,
    /// It has integrated on a faulty node's frame.
    misled: Time,
    /// It has integrated on a cold start frame, and its answer is yet to make a cluster.
    answering: Time,
    pub(super) sent: Option<Sent>,
}

/// A node's latest frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sent {
    pub(super) node: usize,
    pub(super) flag: Flag,
    pub(super) start: Time,
    pub(super) end: Time,
    pub(super) cold_start: bool,
    /// Whether it left the node whole, on some channel.
    pub(super) intact: bool,
    /// Whether the node lost power or was switched off before the end.
    pub(super) cut: bool,
    /// Whether the first trusted receiver found it valid, if it may be marginal.
    pub(super) valid: Option<bool>,
}

pub(super) struct Truth<'a> {
    network: &'a Network,
    pub(super) round: Time,
    pub(super) nodes: Vec<Condition>,
    /// Until when each channel, or some node's link to it, is at fault.
    channels: [Time; 2],
    /// When each limit of the bus last applied.
    limits: [Option<Time>; Limit::OF_THE_BUS.len()],
    /// When the last frame ended that a delay or a faulty clock had moved.
    mistimed: Option<Time>,
    /// Until when some node's signals may be at the edge of a receive window.
    pub(super) erratic: Time,
}

impl<'a> Truth<'a> {
    pub(super) fn new(network: &'a Network, world: &World) -> Self {
        let (design, timing) = (network.design(), network.schedule.timing());
        let slack = timing.time(timing.slots[0].action_time) - timing.precision;
        let for_ever = |condition| if condition { Time::MAX } else { Time::ZERO };
        let nodes = world
            .nodes
            .iter()
            .zip(&network.fittings)
            .map(|(node, fitting)| {
                let last_drift = node.drift_ppm + node.ramp_ppm_per_s * world.duration.secs();
                let drifts = node.drift_ppm.abs().max(last_drift.abs()) > design.max_drift_ppm;
                let odd_guardian = node.guardian_drift_ppm.abs() > design.max_drift_ppm;
                Condition {
                    unfit: drifts || odd_guardian || fitting.image.is_some(),
                    faulty: for_ever(node.lateness > slack || fitting.crossed_channels),
                    mistimed: for_ever(drifts),
                    ..Condition::default()
                }
            });
        Self {
            network,
            round: timing.round(),
            nodes: nodes.collect(),
            channels: [Time::ZERO; 2],
            limits: Default::default(),
            mistimed: None,
            erratic: Time::ZERO,
        }
    }

    fn settling(&self) -> Time {
        self.round * SETTLING_ROUNDS
    }

    /// Whether the other channel must make up for `fault`.
    pub(super) fn is_masked(&self, fault: &Fault) -> bool {
        fault.channel.is_some() && self.network.design().channels.len() == 2
    }

    pub(super) fn is_unguarded(&self, node: usize) -> bool {
        let design = self.network.design();
        design.topology == Topology::Bus && !design.nodes[node].guardian
    }

    /// A local guardian with crossed channels cannot follow the cluster, and is as good as none.
    pub(super) fn is_ill_guarded(&self, node: usize) -> bool {
        let crossed = self.network.fittings[node].crossed_channels;
        self.is_unguarded(node) || crossed && self.network.design().topology == Topology::Bus
    }

    pub(super) fn fault_starts(&mut self, fault: &Fault) {
        let channels = self.network.design().channels;
        if !channels
            .iter()
            .any(|channel| fault.affects_channel(channel.number()))
        {
            return;
        }
        let back = Offset::from_picos(fault.by.picos().min(0)).magnitude();
        // Steps back add up.
        let behind = fault
            .node
            .map_or(Time::ZERO, |node| self.nodes[node].behind);
        let until = (fault.end() + self.settling()).max(behind) + back;
        let extend = |time: &mut Time| *time = until.max(*time);
        let Some(node) = fault.node.filter(|_| !self.is_masked(fault)) else {
            for channel in (0..2).filter(|channel| fault.affects_channel(*channel)) {
                extend(&mut self.channels[channel]);
            }
            let all = channels
                .iter()
                .map(|channel| self.channels[channel.number()])
                .min();
            if let Some(all) = all.filter(|all| *all > fault.at) {
                self.apply(Limit::NoChannel, fault.at.max(all - self.settling()));
            }
            return;
        };
        if fault.kind == FaultKind::Babble && self.is_ill_guarded(node) {
            self.apply(Limit::NoGuardian, fault.end());
        }
        let node = &mut self.nodes[node];
        match fault.kind {
            FaultKind::Crash | FaultKind::WrongValue => return,
            FaultKind::HostStall => return node.stalled = node.stalled.max(fault.end()),
            FaultKind::Deaf | FaultKind::Babble => extend(&mut node.lost),
            FaultKind::Delay => extend(&mut node.mistimed),
            FaultKind::ClockJump => {
                [&mut node.lost, &mut node.mistimed]
                    .into_iter()
                    .for_each(extend);
                (back > Time::ZERO).then(|| extend(&mut node.behind));
            }
            _ => {}
        }
        extend(&mut node.faulty);
    }

    /// Puts a limit of the bus in force, through an event that lasts until `at`.
    pub(super) fn apply(&mut self, limit: Limit, at: Time) {
        self.limits[limit as usize] = self.limits[limit as usize].max(Some(at));
    }

    /// A frame of `node` that ends at `end` is off its time.
    pub(super) fn frame_mistimed(&mut self, node: usize, now: Time, end: Time) {
        self.mistimed = self.mistimed.max(Some(end));
        // The average leaves out one of four measurements (7.2.2).
        let others = self.running_masters(now).filter(|other| *other != node);
        if others.count() < 3 {
            self.apply(Limit::FewMasterClocks, end);
        }
        // A node that took its time from such a frame is a second wrong clock beside the sender's.
        let is_wrong = |sent: Sent| {
            sent.node != node
                && sent.start + self.round > now
                && now < self.nodes[sent.node].mistimed
        };
        if now < self.nodes[node].misled && self.sent().any(is_wrong) {
            self.apply(Limit::FaultyFrame, end);
        }
    }

    /// `node` takes its time and its C-state from one frame (9.2.4), which was sent under `flag`.
    pub(super) fn integrates(&mut self, node: usize, now: Time, flag: Flag) {
        let mistimed = self.mistimed.is_some_and(|end| now < end + self.round / 2);
        let sent = self
            .sent_under(flag)
            .filter(|sent| sent.start < now)
            .max_by_key(|sent| sent.start);
        let cold_start = sent.is_some_and(|sent| sent.cold_start);
        let wrong = !cold_start && sent.is_some_and(|sent| !self.is_trusted(sent.node, now));
        let (until, disturbed) = (now + self.settling(), self.is_disturbed(now));
        let node = &mut self.nodes[node];
        if mistimed {
            (node.lost, node.mistimed) = (node.lost.max(until), node.mistimed.max(until));
        }
        if cold_start {
            node.answering = now + self.round;
        }
        if mistimed || wrong || disturbed {
            node.misled = until;
        }
    }

    /// A cold start frame is sent. If no cluster runs, whoever still follows an earlier round is left
    /// behind. Returns whether any node is.
    pub(super) fn cold_start(&mut self, now: Time) -> bool {
        let runs = self.senders(now).filter(|sent| !sent.cold_start).count() >= 2;
        let until = now + self.round * 2;
        let follows = |node: &&mut Condition| {
            !runs && node.state.is_some_and(State::is_synchronised) && now >= node.answering
        };
        let mut any = false;
        for node in self.nodes.iter_mut().filter(follows) {
            (node.lost, any) = (node.lost.max(until), true);
        }
        any
    }

    /// No channel carries the latest frame of `node` whole.
    pub(super) fn frame_lost(&mut self, node: usize, now: Time) {
        let (until, node) = (now + self.settling(), &mut self.nodes[node]);
        node.sent.iter_mut().for_each(|sent| sent.intact = false);
        // The cold starter tries again, and leaves the node behind on its old slots.
        if now < node.answering {
            node.lost = node.lost.max(until);
        }
    }

    /// Each node's latest frame.
    pub(super) fn sent(&self) -> impl Iterator<Item = Sent> {
        self.nodes.iter().filter_map(|node| node.sent)
    }

    pub(super) fn sent_under(&self, flag: Flag) -> impl Iterator<Item = Sent> {
        self.sent().filter(move |sent| sent.flag == flag)
    }

    /// Whether the frames and the view of `node` must be right.
    #[inline]
    pub(super) fn is_trusted(&self, node: usize, now: Time) -> bool {
        now >= self.nodes[node].faulty.max(self.nodes[node].misled)
    }

    /// Whether the protocol owes `node` its service.
    pub(super) fn is_sound(&self, node: usize, now: Time) -> bool {
        self.is_able(node, now) && !self.nodes[node].unfit
    }

    /// Whether the world lets `node` do its part.
    pub(super) fn is_able(&self, node: usize, now: Time) -> bool {
        let node = &self.nodes[node];
        node.state.is_some()
            && !node.silent
            && now >= node.faulty.max(node.stalled)
            && node.mistimed != Time::MAX
    }

    /// Whether cliques may still exist, which they do up to the end of the second round (8.4).
    #[inline]
    pub(super) fn is_disturbed(&self, now: Time) -> bool {
        self.limits
            .iter()
            .flatten()
            .any(|at| now < *at + self.round * 2)
    }

    pub(super) fn is_at_fault(&self, channel: usize, now: Time) -> bool {
        now < self.channels[channel]
    }

    /// The trusted nodes that have sent in the last round.
    pub(super) fn senders(&self, now: Time) -> impl Iterator<Item = Sent> {
        let recent = move |sent: &Sent| {
            sent.start + self.round > now && !sent.cut && self.is_trusted(sent.node, now)
        };
        self.sent().filter(recent)
    }

    /// Those of them that have a master clock, or stand in for one.
    pub(super) fn running_masters(&self, now: Time) -> impl Iterator<Item = usize> {
        let nodes = &self.network.design().nodes;
        let is_master = |node: &usize| {
            let mut roles = nodes[*node].shadow_for.iter().chain([node]);
            roles.any(|role| nodes[*role].master_clock)
        };
        self.senders(now).map(|sent| sent.node).filter(is_master)
    }

    /// The limit of the bus that has been in force at some time from `since` on.
    pub(super) fn limit_since(&self, since: Time) -> Option<Limit> {
        let in_force = |limit: &Limit| {
            self.limits[*limit as usize].is_some_and(|at| since < at + self.settling())
        };
        Limit::OF_THE_BUS.into_iter().find(in_force)
    }

    /// The limit that explains why `node` stops at `now`.
    pub(super) fn limit_for(&self, node: usize, now: Time) -> Option<Limit> {
        let is_faulty = |other: &usize| {
            self.nodes[*other].state.is_some()
                && (self.nodes[*other].unfit || !self.is_trusted(*other, now))
        };
        let faulty = (0..self.nodes.len()).filter(is_faulty).count();
        self.limit_since(now)
            .or((now < self.nodes[node].misled).then_some(Limit::FaultyFrame))
            .or((self.senders(now).count() <= faulty.max(1)).then_some(Limit::NoMajority))
    }
}
