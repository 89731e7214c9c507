//! Builds the report and feeds the trace during a run.

use std::fmt;

use crate::report::{Change, Event, Loss, Report, Violation};
use crate::trace::Trace;
use crate::world::{Fault, World};
use crate::{Cluster, Names, Time};

/// A broken cluster violates a property in every slot. The first few tell the story.
const KEPT_PER_PROPERTY: usize = 10;

pub(crate) struct Recorder<'a> {
    pub(crate) report: Report,
    pub(crate) trace: &'a mut dyn Trace,
    /// The trace's `is_enabled`.
    pub(crate) tracing: bool,
    nodes: &'a Names,
}

impl<'a> Recorder<'a> {
    pub(crate) fn new(cluster: &'a dyn Cluster, world: &World, trace: &'a mut dyn Trace) -> Self {
        world.assert_fits(cluster.nodes().len());
        let report = Report {
            protocol: cluster.protocol().name(),
            name: cluster.name().to_owned(),
            duration: world.duration,
            seed: world.seed,
            ..Report::default()
        };
        Self {
            report,
            tracing: trace.is_enabled(),
            trace,
            nodes: cluster.nodes(),
        }
    }

    pub(crate) fn change(&mut self, at: Time, node: Option<usize>, change: Change) {
        let name = node.map(|node| self.nodes.name(node).to_owned());
        let event = Event {
            at,
            node: name,
            change,
        };
        self.trace.change(node, &event);
        self.report.events.push(event);
    }

    /// Records a state, and counts it as reached.
    pub(crate) fn state(
        &mut self,
        at: Time,
        node: usize,
        state: &'static str,
        error: Option<&'static str>,
    ) {
        self.reach(state);
        self.change(at, Some(node), Change::State { state, error });
    }

    /// Records that `fault` starts or ends.
    pub(crate) fn fault(&mut self, at: Time, fault: &Fault, active: bool) {
        let change = Change::Fault {
            fault: fault.kind.name(),
            channel: fault.channel,
            active,
        };
        self.change(at, fault.node, change);
    }

    pub(crate) fn violation(
        &mut self,
        at: Time,
        property: &'static str,
        detail: impl fmt::Display,
    ) {
        self.report.violation_count += 1;
        let violations = &mut self.report.violations;
        if violations
            .iter()
            .filter(|kept| kept.property == property)
            .count()
            < KEPT_PER_PROPERTY
        {
            let violation = Violation {
                at,
                property,
                detail: detail.to_string(),
            };
            self.trace.violation(&violation);
            violations.push(violation);
        }
    }

    /// Records that the sound `node` came to harm under `limit`. The `detail` names the node.
    pub(crate) fn loss(
        &mut self,
        at: Time,
        node: usize,
        limit: &'static str,
        detail: impl fmt::Display,
    ) {
        let (node, losses) = (self.nodes.name(node), &mut self.report.losses);
        if !losses
            .iter()
            .any(|loss| loss.node == node && loss.limit == limit)
        {
            losses.push(Loss {
                at,
                node: node.to_owned(),
                limit,
                detail: detail.to_string(),
            });
        }
    }

    /// Counts a transition or another point of interest for a campaign's coverage. It looks up a
    /// map, so it is for changes and not for every slot.
    pub(crate) fn reach(&mut self, what: &'static str) {
        *self.report.reached.entry(what).or_default() += 1;
    }
}
