//! Builds the report and feeds the trace during a run.

use std::fmt;

use crate::report::{Change, Event, Loss, Report, UNRECORDED, Violation, details};
use crate::station::Output;
use crate::trace::Trace;
use crate::world::{Fault, World};
use crate::{Cluster, Diagnostic, Names, Time};

/// A broken cluster violates a property in every slot. The first few tell the story.
const KEPT_PER_PROPERTY: usize = 10;
const KEPT_WARNINGS: usize = 100;
/// See [`Report::unrecorded_events`].
const KEPT_EVENTS: usize = 100_000;

pub(crate) struct Recorder<'a> {
    pub(crate) report: Report,
    pub(crate) trace: &'a mut dyn Trace,
    /// The trace's `is_enabled`.
    pub(crate) tracing: bool,
    nodes: &'a Names,
    /// What the report's events count for.
    kept: usize,
    steps: u64,
    /// For each node whose host listens, what it has yet to be told.
    news: Vec<Option<Vec<(Time, Output)>>>,
}

impl<'a> Recorder<'a> {
    pub(crate) fn new(cluster: &'a dyn Cluster, world: &World, trace: &'a mut dyn Trace) -> Self {
        world.assert_fits(cluster.nodes().len());
        let report = Report {
            protocol: cluster.protocol().name(),
            name: cluster.name().to_owned(),
            duration: world.duration,
            seed: world.seed,
            details: details([(UNRECORDED, 0.into())]),
            ..Report::default()
        };
        Self {
            report,
            tracing: trace.is_enabled(),
            trace,
            nodes: cluster.nodes(),
            kept: 0,
            steps: 0,
            news: vec![None; cluster.nodes().len()],
        }
    }

    /// Whether the run is to take another step, having come to `now`.
    #[inline]
    pub(crate) fn goes_on(&mut self, now: Time) -> bool {
        self.steps += 1;
        if self.steps.is_multiple_of(4096) && self.trace.is_done() {
            self.interrupt(now);
        }
        !self.report.interrupted
    }

    pub(crate) fn interrupt(&mut self, now: Time) {
        (self.report.duration, self.report.interrupted) = (now, true);
    }

    /// Keeps the news of `node` from now on.
    pub(crate) fn listen(&mut self, node: usize) {
        self.news[node] = Some(Vec::new());
    }

    pub(crate) fn tell(&mut self, at: Time, node: usize, output: Output) {
        let Some(news) = &mut self.news[node] else {
            return;
        };
        // A host must know its state, whatever else it misses.
        if news.len() < KEPT_EVENTS || matches!(output, Output::Change(Change::State { .. })) {
            news.push((at, output));
        } else {
            self.warn(node, "is too slow for its news, and loses some");
        }
    }

    pub(crate) fn take_news(&mut self, node: usize) -> Vec<(Time, Output)> {
        (self.news[node].as_mut()).map_or_else(Vec::new, std::mem::take)
    }

    /// Tells the host of `node` that a command had no effect.
    pub(crate) fn refuse(&mut self, at: Time, node: usize, error: impl fmt::Display) {
        let change = Change::other("error", error.to_string());
        self.tell(at, node, Output::Change(change));
    }

    /// Records what came of a host's command.
    pub(crate) fn commanded(&mut self, now: Time, node: usize, outcome: Result<(), Diagnostic>) {
        if let Err(error) = outcome {
            self.warn(node, format_args!("gives a command in vain: {error}"));
            self.refuse(now, node, error);
        }
    }

    /// Records a warning about the host of `node`, once.
    pub(crate) fn warn(&mut self, node: usize, detail: impl fmt::Display) {
        let warning = format!("the host of {} {detail}", self.nodes.name(node));
        let warnings = &mut self.report.warnings;
        if warnings.len() < KEPT_WARNINGS && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub(crate) fn change(&mut self, at: Time, node: Option<usize>, change: Change) {
        let name = node.map(|node| self.nodes.name(node).to_owned());
        // No host knows of the world's faults.
        if let Some(node) = node.filter(|node| self.news[*node].is_some())
            && !matches!(change, Change::Fault { .. })
        {
            self.tell(at, node, Output::Change(change.clone()));
        }
        let event = Event {
            at,
            node: name,
            change,
        };
        self.trace.change(node, &event);
        let (weight, room) = match &event.change {
            Change::State { .. } => (1, 2 * KEPT_EVENTS),
            Change::Membership { membership } => (1 + membership.len() / 4, KEPT_EVENTS),
            _ => (1, KEPT_EVENTS),
        };
        if self.kept < room {
            self.kept += weight;
            self.report.events.push(event);
        } else {
            self.report.details[UNRECORDED] = (self.report.unrecorded_events() + 1).into();
        }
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
        // A run that was cut short has had no time to recover.
        if self.report.interrupted {
            return;
        }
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
