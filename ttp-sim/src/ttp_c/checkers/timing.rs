//! The properties `precision` and `slot`.

use std::fmt;
use std::ops::Range;

use ttp_c::{SlotReport, State};

use super::{Checker, Limit};
use crate::ttp_c::Network;
use crate::{Offset, Recorder, Time};

/// The reports of one slot so far.
#[derive(Clone, Copy, Debug)]
struct Instance {
    slot: usize,
    /// The nodes with the earliest and the latest action time.
    first: (Time, usize),
    last: (Time, usize),
}

/// Where the cluster's slots are in true time.
pub(super) struct Grid {
    /// Each slot's action time and the end of its transmission phase, from the start of the round.
    phases: Vec<Range<Time>>,
    instance: Option<Instance>,
    /// The instance's action times, for the trace.
    action_times: Vec<(usize, Time)>,
    /// A node whose babble no guardian stops, and when that began.
    pub(super) babbler: Option<(usize, Time)>,
}

impl Grid {
    pub(super) fn new(network: &Network) -> Self {
        let timing = network.schedule.timing();
        let phases = timing.slots.iter().map(|slot| {
            let action_time = timing.time(slot.start) + timing.time(slot.action_time);
            action_time..action_time + timing.time(slot.transmission_phase)
        });
        Self {
            phases: phases.collect(),
            instance: None,
            action_times: Vec::new(),
            babbler: None,
        }
    }
}

impl Checker<'_> {
    /// How far `at` is after the point `offset` of the round, by the clock of the latest witness.
    fn against_grid(&self, at: Time, offset: Time) -> Option<(Offset, Time, usize)> {
        let Instance {
            slot,
            first: (then, witness),
            ..
        } = self.grid.instance?;
        let (apart, condition) = (at.offset_from(then), &self.truth.nodes[witness]);
        let reliable = condition.state.is_some_and(State::is_synchronised) && at >= condition.lost;
        if !reliable || condition.restarted > then || apart.magnitude() > self.truth.round * 2 {
            return None;
        }
        let round = self.truth.round.picos() as i64;
        let mut error = apart.picos() - offset.offset_from(self.grid.phases[slot].start).picos();
        while error.abs() > round / 2 + 1 {
            error -= error.signum() * round;
        }
        // Both clocks may be anywhere in the precision, and the cluster's rate is not the true one.
        let design = self.network.design();
        let drift = 2e-6 * (design.max_drift_ppm + f64::from(design.max_rate_correction.get()));
        let margin = self.network.schedule.timing().precision * 2 + apart.magnitude().scaled(drift);
        Some((Offset::from_picos(error), margin, witness))
    }

    /// Whether `time` is within a transmission phase of `node`, if a witness knows the slots.
    fn is_in_slot(&self, node: usize, time: &Range<Time>) -> Option<bool> {
        let (round, mut inside) = (self.truth.round, false);
        let roles = self.network.design().nodes[node]
            .shadow_for
            .iter()
            .chain([&node]);
        for slot in roles.filter_map(|role| self.network.schedule.slot_of(*role)) {
            let phase = &self.grid.phases[slot];
            let (late, margin, _) = self.against_grid(time.start, phase.start)?;
            let (start, end) = (round + late, round + late + (time.end - time.start));
            inside |= start + margin >= round && end <= round + (phase.end - phase.start) + margin;
        }
        Some(inside)
    }

    /// Whether `node` sends during `time` where others may, and no guardian stops it.
    pub(super) fn intrudes(&self, node: usize, time: &Range<Time>) -> bool {
        let others = || {
            self.truth
                .senders(time.start)
                .filter(|sent| sent.node != node)
        };
        let own = self.truth.nodes[node].sent.map(|sent| sent.flag);
        // A cold start frame waits for no turn at a role.
        let cold = self.truth.nodes[node].state == Some(State::ColdStart);
        let has_rivals = self
            .network
            .design()
            .nodes
            .iter()
            .any(|other| other.shadow_for.contains(&node));
        self.truth.is_ill_guarded(node)
            && (others().any(|sent| Some(sent.flag) == own || cold && has_rivals)
                || !self
                    .is_in_slot(node, time)
                    .unwrap_or_else(|| others().next().is_none()))
    }

    pub(super) fn check_slot(
        &mut self,
        node: usize,
        time: Range<Time>,
        recorder: &mut Recorder<'_>,
    ) {
        let (condition, at) = (self.truth.nodes[node], time.start);
        if (at < condition.mistimed || !self.truth.is_trusted(node, at))
            && self.intrudes(node, &time)
        {
            self.truth.apply(Limit::NoGuardian, time.end);
        }
        let outside = self.is_in_slot(node, &time) == Some(false);
        if outside && condition.state == Some(State::Active) && at >= condition.lost {
            let name = self.name(node);
            self.out_of_step(
                "slot",
                at,
                node,
                format_args!("{name} sends outside its slot"),
                recorder,
            );
        }
    }

    #[inline]
    pub(super) fn check_precision(
        &mut self,
        node: usize,
        at: Time,
        report: &SlotReport<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        let slot = usize::from(report.c_state.round_slot.get() % self.grid.phases.len() as u16);
        match &mut self.grid.instance {
            Some(instance)
                if instance.slot == slot
                    && at.offset_from(instance.first.0).magnitude() < self.truth.round / 2 =>
            {
                instance.first = instance.first.min((at, node));
                instance.last = instance.last.max((at, node));
            }
            _ => self.next_instance(node, slot, at, recorder),
        }
        if recorder.tracing {
            self.grid.action_times.push((node, at));
        }
    }

    fn next_instance(&mut self, node: usize, slot: usize, at: Time, recorder: &mut Recorder<'_>) {
        if let Some((error, margin, witness)) = self.against_grid(at, self.grid.phases[slot].start)
            && witness != node
            && error.magnitude() > margin
        {
            let (name, other, error) = (self.name(node), self.name(witness), error.magnitude());
            let detail = format_args!("the rounds of {name} and {other} are {error:.3} apart");
            self.too_far_apart(at, node, error, detail, recorder);
        }
        self.close_instance(recorder);
        if let Some((babbler, since)) = self.grid.babbler
            && self.truth.nodes[babbler].state.is_some()
            && self.network.schedule.slot_of(babbler) != Some(slot)
        {
            let name = self.name(babbler);
            let detail = format_args!("{name} babbles outside its slot, and no guardian stops it");
            recorder.violation(at.max(since), "slot", detail);
        }
        self.grid.instance = Some(Instance {
            slot,
            first: (at, node),
            last: (at, node),
        });
        self.view = None;
    }

    pub(super) fn close_instance(&mut self, recorder: &mut Recorder<'_>) {
        let Some(Instance { slot, first, last }) = self.grid.instance.take() else {
            return;
        };
        let (skew, timing) = (last.0 - first.0, self.network.schedule.timing());
        if skew > timing.precision {
            let (fast, slow) = (self.name(first.1), self.name(last.1));
            let detail = format_args!("{fast} is {skew:.3} ahead of {slow}");
            self.too_far_apart(last.0, last.1, skew, detail, recorder);
        } else {
            recorder.report.max_skew = recorder.report.max_skew.max(skew);
        }
        // Just before a correction, when the clocks are farthest apart.
        let action_times = self.grid.action_times.drain(..);
        for (node, at) in action_times.filter(|_| timing.slots[slot].resynchronisation) {
            recorder
                .trace
                .deviation(first.0, node, (first.0 + skew / 2).offset_from(at));
        }
    }

    fn too_far_apart(
        &self,
        at: Time,
        node: usize,
        skew: Time,
        detail: fmt::Arguments<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        let before = recorder.report.violation_count;
        self.out_of_step("precision", at, node, detail, recorder);
        // Under a limit no precision is promised, and the loss gives the skew.
        if recorder.report.violation_count > before {
            recorder.report.max_skew = recorder.report.max_skew.max(skew);
        }
    }

    /// A design with too few master clocks, or a node that is not as designed, has no excuse.
    fn out_of_step(
        &self,
        property: &'static str,
        at: Time,
        node: usize,
        detail: fmt::Arguments<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        let nodes = &self.network.design().nodes;
        let designed = nodes.iter().filter(|node| node.master_clock).count() >= 4;
        let unfit = self.truth.nodes.iter().any(|node| node.unfit);
        let excuses = |limit: &Limit| !unfit && (designed || *limit != Limit::FewMasterClocks);
        match self.truth.limit_since(at).filter(excuses) {
            Some(limit) => recorder.loss(at, node, limit.name(), detail),
            None => recorder.violation(at, property, detail),
        }
    }
}
