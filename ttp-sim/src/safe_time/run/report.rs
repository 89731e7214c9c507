//! A run's figures, coverage and final states.

use safe_time_layer::{ChannelState, ClockState, Constant, Origin, Rejection};
use serde_json::{Value, json};

use super::Scene;
use crate::report::{NodeReport, Report, details};
use crate::safe_time::story::{cause_name, state_name};
use crate::safe_time::{End, level_number};

/// The ways out of a channel's state that its new state alone does not tell.
fn transition(old: ChannelState, new: ChannelState) -> Option<&'static str> {
    use ChannelState::{Closed, Connecting, Final, Running};
    match (old, new) {
        (Connecting, Closed) => Some("closed while connecting"),
        (Running, Closed) => Some("closed while running"),
        (Connecting, Final) => Some("final while connecting"),
        (Running, Final) => Some("final while running"),
        _ => None,
    }
}

impl Scene<'_> {
    /// Counts what a campaign has reached. The ports still have their old states.
    pub(super) fn cover(&mut self, node: usize, report: safe_time_layer::Report) {
        use safe_time_layer::Report::{
            Channel, Clock, Rejected, SendTimeMissing, SynchronisationRestarted,
        };
        match report {
            Clock {
                state: ClockState::ReferenceRunning,
                ..
            } => self.recorder.reach("reference at its long interval"),
            Clock { state, cause, .. } => {
                self.recorder.reach(state_name(state));
                cause
                    .into_iter()
                    .for_each(|cause| self.recorder.reach(cause_name(cause)));
            }
            SynchronisationRestarted(_) => self.recorder.reach("synchronisation restarted"),
            SendTimeMissing => self.recorder.reach("send time missing"),
            Channel {
                channel,
                state,
                closure,
                ..
            } => {
                let port = channel.0.into();
                let old = self.port(End { node, port }).state;
                self.recorder.reach(state.name());
                if let Some(transition) = transition(old, state) {
                    self.recorder.reach(transition);
                }
                let own = closure.filter(|closure| closure.origin == Origin::Local);
                own.and_then(|closure| closure.reason.meaning())
                    .into_iter()
                    .for_each(|words| self.recorder.reach(words));
            }
            Rejected {
                why: Rejection::Age(_),
                ..
            } => self.recorder.reach("refused for its age"),
            Rejected { .. } => self.recorder.reach("refused as malformed"),
            _ => {}
        }
    }

    /// The start-up ends when every node has the time and every channel runs.
    pub(super) fn measure_startup(&mut self) {
        let whole = |node: &super::NodeState| {
            node.clock.is_some_and(ClockState::has_time)
                && node
                    .ports
                    .iter()
                    .all(|port| port.state == ChannelState::Running)
        };
        if self.recorder.report.startup.is_none() && self.nodes.iter().all(whole) {
            self.recorder.report.startup = Some(self.now);
        }
    }

    /// A connection is closing. If it ran with a peer that has crashed or isolated itself, that
    /// failure is now detected.
    pub(super) fn measure_detection(&mut self, end: End) {
        let port = self.design.port(end);
        if let Some(peer) = port
            .source
            .filter(|_| port.connection.is_some())
            .map(|peer| &self.nodes[peer.node])
            && self.port(end).state == ChannelState::Running
            && peer.clock.is_none_or(ClockState::is_isolated)
        {
            let report = &mut self.recorder.report;
            report.detection = report.detection.max(Some(self.now - peer.since));
        }
    }

    pub(crate) fn into_report(mut self) -> Report {
        let design = self.design;
        let nodes = self.nodes.iter().enumerate().map(|(node, state)| {
            // Its members are itself and the peers of its running connections.
            let runs_with = |other: usize| {
                let mut ports = design.nodes[node].ports.iter().zip(&state.ports);
                ports.any(|(port, state)| {
                    port.connection.is_some()
                        && state.state == ChannelState::Running
                        && port.source.is_some_and(|peer| peer.node == other)
                })
            };
            let has_time = state.clock.is_some_and(ClockState::has_time);
            let members = design
                .names
                .iter()
                .enumerate()
                .filter(|&(other, _)| has_time && (other == node || runs_with(other)));
            NodeReport {
                name: design.names.name(node).to_owned(),
                state: state.clock.map_or("off", state_name),
                error: state.error,
                membership: members.map(|(_, name)| name.to_owned()).collect(),
                details: details([("address", design.nodes[node].address.into())]),
                ..NodeReport::default()
            }
        });
        let connections = design.connections.iter().map(|connection| {
            let [master, slave] = [connection.master, connection.slave].map(|end| self.port(end));
            json!({
                "master": design.names.name(connection.master.node),
                "slave": design.names.name(connection.slave.node),
                "state": master.state.name(),
                "reason": master.closure.map(|closure| closure.reason.0),
                "slave_state": slave.state.name(),
                "slave_reason": slave.closure.map(|closure| closure.reason.0),
                "sap": connection.sap,
                "safety_level": level_number(connection.level),
            })
        });
        let (nodes, connections) = (nodes.collect(), Value::from_iter(connections));
        self.recorder
            .report
            .details
            .insert("connections".into(), connections);
        Report {
            nodes,
            skew_limit: Some(design.constant(Constant::MaxClockInaccuracyAfterAdjustFactor) * 2),
            ..self.recorder.report
        }
    }
}
