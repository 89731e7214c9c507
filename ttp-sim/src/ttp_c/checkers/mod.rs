//! The checkers. They go by true time, by the world's faults and by what was really sent.
//!
//! | File | Judges |
//! |---|---|
//! | `truth` | Nothing: it knows which nodes are at fault, and which limits are in force |
//! | `timing` | `precision`, `slot` |
//! | `agreement` | `membership`, `agreement`, `recovery` |
//! | `containment` | `containment`, `startup` |
//! | `data` | `data` |

mod agreement;
mod containment;
mod data;
mod timing;
mod truth;

use std::ops::Range;

use ttp_c::{Flag, SlotReport, State};
use ttp_medl::medl::compile::Topology;

use super::Network;
use crate::world::{Fault, FaultKind, World};
use crate::{Cluster, Recorder, Time};
pub(super) use containment::startup_bound;
pub(super) use data::Ledger;
use truth::{Limit, Sent, Truth};

pub(super) struct Checker<'a> {
    network: &'a Network,
    world: &'a World,
    truth: Truth<'a>,
    grid: timing::Grid,
    /// The first trusted node's report of the present slot.
    view: Option<agreement::View>,
    /// When each flag's sender lost power.
    crashed: [Option<Time>; 64],
    startup: containment::Startup,
}

impl<'a> Checker<'a> {
    pub(super) fn new(network: &'a Network, world: &'a World) -> Self {
        Self {
            network,
            world,
            truth: Truth::new(network, world),
            grid: timing::Grid::new(network),
            view: None,
            crashed: [None; 64],
            startup: containment::Startup::new(network),
        }
    }

    fn name(&self, node: usize) -> &'a str {
        self.network.nodes().name(node)
    }

    /// `fault` starts or ends, which leaves `faults`.
    pub(super) fn fault(&mut self, fault: &Fault, starts: bool, faults: &[&Fault]) {
        if starts {
            self.truth.fault_starts(fault);
            self.startup.next_check = Time::ZERO;
        }
        let babblers = faults
            .iter()
            .filter(|fault| fault.kind == FaultKind::Babble);
        let mut babblers = babblers.filter_map(|fault| Some((fault.node?, fault.at)));
        self.grid.babbler = babblers.find(|(node, _)| self.truth.is_unguarded(*node));
    }

    pub(super) fn powered_on(&mut self, now: Time, node: usize) {
        self.truth.nodes[node].state = Some(State::Freeze);
        self.host_silent(node, false);
        self.start_timing_startup(now, node);
    }

    /// A host that keeps its node silent is as good as stalled.
    pub(super) fn host_silent(&mut self, node: usize, silent: bool) {
        self.truth.nodes[node].silent = silent;
    }

    pub(super) fn powered_off(&mut self, now: Time, node: usize, role: Option<Flag>) {
        if let (Some(State::Active), Some(flag)) = (self.truth.nodes[node].state.take(), role) {
            self.crashed[usize::from(flag.get())] = Some(now);
        }
        self.drops_out(now, node);
    }

    fn drops_out(&mut self, now: Time, node: usize) {
        self.startup.next_check = now;
        if let Some(sent) = &mut self.truth.nodes[node].sent {
            sent.cut |= now < sent.end;
        }
    }

    pub(super) fn entered(&mut self, now: Time, node: usize, state: State) {
        self.truth.nodes[node].state = Some(state);
        match state {
            State::Active => self.stop_timing_startup(now, node),
            State::Freeze => self.drops_out(now, node),
            State::Init => self.truth.nodes[node].restarted = now,
            _ => {}
        }
    }

    /// Whether the slots that `node` reports are the present ones.
    pub(super) fn is_current(&self, node: usize, now: Time) -> bool {
        now >= self.truth.nodes[node].behind
    }

    /// The controller of `node` sends under `flag` during `time`, as far as it is up to it.
    pub(super) fn sent(
        &mut self,
        now: Time,
        node: usize,
        flag: Flag,
        time: Range<Time>,
        recorder: &mut Recorder<'_>,
    ) {
        let condition = self.truth.nodes[node];
        self.truth.nodes[node].sent = Some(Sent {
            node,
            flag,
            start: time.start,
            // The other channel's frame may be longer.
            end: condition
                .sent
                .map_or(time.end, |sent| sent.end.max(time.end)),
            cold_start: condition.state == Some(State::ColdStart),
            intact: true,
            cut: false,
            valid: None,
        });
        if condition.state == Some(State::ColdStart) && self.truth.cold_start(now) {
            self.close_instance(recorder);
        }
        if time.start < condition.mistimed.max(condition.lost) {
            self.truth.erratic = time.end;
        }
        if time.start < condition.mistimed {
            self.truth.frame_mistimed(node, now, time.end);
        }
        self.check_slot(node, time, recorder);
    }

    /// No channel carries the latest frame of `node` whole.
    pub(super) fn frame_lost(&mut self, now: Time, node: usize) {
        self.truth.frame_lost(node, now);
    }

    /// `fault` has hit a frame of `node`, which is now on the bus during `time`.
    pub(super) fn frame_spoilt(
        &mut self,
        now: Time,
        node: usize,
        time: Range<Time>,
        fault: &Fault,
    ) {
        let delayed = fault.kind == FaultKind::Delay;
        if delayed {
            self.truth.frame_mistimed(node, now, time.end);
        }
        if self.truth.is_masked(fault) {
            return;
        }
        let spared = |other| other != node && !fault.affects_receiver(other);
        // It strikes behind every guardian, so on a star the guardians are among those that it spares.
        let star = self.network.design().topology == Topology::Star;
        if fault.receivers.is_some() && (delayed || star || (0..self.truth.nodes.len()).any(spared))
        {
            self.truth.apply(Limit::AsymmetricFault, time.end);
        } else if delayed && self.intrudes(node, &time) {
            self.truth.apply(Limit::NoGuardian, time.end);
        }
    }

    /// `node` has ended a slot whose action time was truly `at`.
    #[inline]
    pub(super) fn slot(
        &mut self,
        now: Time,
        node: usize,
        at: Time,
        report: &SlotReport<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        if at < self.truth.erratic {
            self.note_marginal(node, at, report);
        }
        let condition = &self.truth.nodes[node];
        match (condition.state, report.entry.sender()) {
            (Some(State::Active | State::Passive), _) if at >= condition.lost => {
                self.check_precision(node, at, report, recorder);
                if self.truth.is_trusted(node, at) {
                    self.check_view(node, at, report, recorder);
                }
            }
            (Some(State::Listen), Some(flag)) => self.truth.integrates(node, now, flag),
            _ => {}
        }
    }

    /// The frame that was sent in the slot of `report`, whose action time was `at`.
    fn sent_in(&self, report: &SlotReport<'_>, at: Time) -> Option<Sent> {
        let phase = self
            .network
            .schedule
            .timing()
            .time(report.entry.transmission_phase());
        let sent = self.truth.sent_under(report.entry.sender()?);
        // A faulty rival's frame may have been there too, or have been stopped by its guardian.
        sent.filter(|sent| sent.start.offset_from(at).magnitude() < phase)
            .max_by_key(|sent| (self.truth.is_trusted(sent.node, at), !sent.cold_start))
    }

    /// On a bus, a frame or a burst at the edge of the receive window is in time for some only.
    #[cold]
    fn note_marginal(&mut self, node: usize, at: Time, report: &SlotReport<'_>) {
        let bus = self.network.design().topology == Topology::Bus;
        let Some(sent) = self
            .sent_in(report, at)
            .filter(|_| bus && self.truth.is_sound(node, at))
        else {
            return;
        };
        let (sender, valid) = (&mut self.truth.nodes[sent.node], report.status.is_valid());
        if at < sender.mistimed.max(sender.lost)
            && let Some(sent) = sender.sent.as_mut().filter(|sent| sent.node != node)
            && *sent.valid.get_or_insert(valid) != valid
        {
            self.truth.apply(Limit::AsymmetricFault, at);
        }
    }

    pub(super) fn finish(
        &mut self,
        controllers: &[Option<&ttp_c::Controller<'_>>],
        recorder: &mut Recorder<'_>,
    ) {
        self.close_instance(recorder);
        recorder.report.skew_limit = Some(self.network.schedule.timing().precision);
        recorder.report.startup = self.startup.longest;
        if self.world.expect_recovery {
            self.check_recovery(controllers, recorder);
        }
    }
}
