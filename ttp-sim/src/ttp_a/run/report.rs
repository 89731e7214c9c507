//! What goes to the checkers and into the report.

use serde_json::json;
use ttp_a::data::ErrorCode;
use ttp_a::{Bus, Instant, State};

use super::Run;
use crate::report::{Change, Details, NodeReport, Report, details};
use crate::ttp_a::decode::fused;
use crate::ttp_a::device::{OwnedAction, mode_of, names_of};
use crate::ttp_a::story::{no_echo, stale};

impl Run<'_, '_, '_> {
    pub(super) fn record(&mut self, node: usize, bus: Bus, local: Instant, action: &OwnedAction) {
        let (design, now, recorder) = (&self.network.design, self.now, &mut self.recorder);
        let of = &mut self.nodes[node];
        let Some(device) = &of.device else { return };
        match *action {
            OwnedAction::Send { character, at, .. } => self.send(node, bus, character, at, local),
            OwnedAction::State(state) => {
                self.checkers.state(node, bus, state, now, recorder);
                if design.buses().len() > 1 {
                    let details =
                        details([("bus", json!(bus.index())), ("state", json!(state.name()))]);
                    let detail = format!("{} on bus {}", state.name(), bus.index());
                    let kind = "bus";
                    let change = Change::Other {
                        kind,
                        detail,
                        details,
                    };
                    recorder.change(now, Some(node), change);
                }
                self.report_state(node);
            }
            OwnedAction::RoundStarted(fireworks) => {
                self.checkers.round_started(device, bus);
                of.uarts[bus.index()].no_echo = false;
                let mode = fireworks.rodl().and_then(|rodl| mode_of(design, rodl));
                let before = std::mem::replace(&mut of.uarts[bus.index()].mode, mode);
                if let Some(mode) = mode.filter(|mode| before.unwrap_or(0) != *mode) {
                    recorder.reach("mode change");
                    let mode = design.mode_names().name(mode).to_owned();
                    recorder.change(now, Some(node), Change::Mode { mode });
                }
            }
            OwnedAction::Received(message, bytes) => self
                .checkers
                .received(device, bus, message, &bytes, now, recorder),
            OwnedAction::Failed(_, ErrorCode::Parity) => recorder.reach("parity error"),
            OwnedAction::Failed(_, ErrorCode::CodeSpace) => recorder.reach("code space error"),
            OwnedAction::Missed => recorder.reach("missed send"),
            OwnedAction::ControlError => recorder.reach("control error"),
            OwnedAction::RoundEnded => self.checkers.round_ended(device, bus, now, recorder),
            OwnedAction::Membership => {
                let membership = device.membership();
                if std::mem::replace(&mut of.membership, membership) != membership {
                    self.checkers
                        .membership_is(membership, device.state(), now, recorder);
                    let membership = names_of(design, membership);
                    recorder.change(now, Some(node), Change::Membership { membership });
                }
            }
            OwnedAction::Reply(reply) => self.checkers.reply(node, &reply, now, recorder),
            OwnedAction::Configured(alias) if !design.nodes()[node].is_master() => {
                recorder.reach("configured");
                let detail = format!("configured as alias {}", alias.get());
                recorder.change(now, Some(node), Change::other("configured", detail));
            }
            OwnedAction::Stale(alias) => {
                recorder.reach("stale slave");
                recorder.change(now, Some(node), stale(alias));
            }
            OwnedAction::NoEcho => {
                recorder.reach("no echo");
                if !std::mem::replace(&mut of.uarts[bus.index()].no_echo, true) {
                    recorder.change(now, Some(node), no_echo());
                }
            }
            OwnedAction::Failed(..) | OwnedAction::Request(_) | OwnedAction::Configured(_) => {}
        }
    }

    pub(super) fn report_state(&mut self, node: usize) {
        let of = &mut self.nodes[node];
        let state = of
            .device
            .as_ref()
            .map_or("off", |device| device.state().name());
        if std::mem::replace(&mut of.state, state) != state {
            self.recorder.state(self.now, node, state, None);
        }
    }

    pub(super) fn finish(mut self) -> Report {
        let design = &self.network.design;
        let devices: Vec<_> = self.nodes.iter().map(|node| node.device.as_ref()).collect();
        self.checkers.finish(&devices, self.now, &mut self.recorder);
        for (node, name) in self.nodes.iter().zip(design.node_names().iter()) {
            let mode = node.uarts.iter().find_map(|uart| uart.mode);
            let mut details = Details::new();
            if design.buses().len() > 1 {
                let state = |bus| {
                    node.device
                        .as_ref()
                        .and_then(|device| device.state_on(bus))
                        .map(State::name)
                };
                details.insert("buses".into(), json!(Bus::BOTH.map(state)));
            }
            self.recorder.report.nodes.push(NodeReport {
                name: name.to_owned(),
                state: node.state,
                error: None,
                mode: mode.map(|mode| design.mode_names().name(mode).to_owned()),
                membership: names_of(design, node.membership),
                details,
            });
        }
        let master = devices
            .iter()
            .flatten()
            .find(|device| device.state() == State::Master);
        let fused: Vec<_> = (0..design.fusions().len())
            .map(|fusion| {
                let mut entry = master
                    .and_then(|master| fused(master, fusion))
                    .map(|(_, details)| details)
                    .unwrap_or_default();
                entry.shift_insert(0, "name".into(), json!(design.fusions()[fusion].name));
                entry
            })
            .collect();
        self.recorder
            .report
            .details
            .insert("fusions".into(), json!(fused));
        self.recorder.report
    }
}
