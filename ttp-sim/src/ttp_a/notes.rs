//! What becomes of a machine's actions: the line, the checkers, the report and the host.

use serde_json::json;
use ttp_a::data::ErrorCode;
use ttp_a::{Bus, Character, Instant, State};

use super::device::{Note, mode_of, names_of};
use super::meaning::fused;
use super::packet::{Kind, kind};
use super::run::Run;
use super::{HostEvent, HostInterface};
use crate::report::{Change, Details, NodeReport, Report};
use crate::world::FaultKind;

impl Run<'_, '_, '_> {
    /// The host comes last, so that the checkers see what the machine saw.
    pub(super) fn take_notes(&mut self, node: usize, bus: Bus, local: Instant, notes: &[Note]) {
        // A master's step can end one round and send the next one's fireworks.
        let (sends, others) = notes.split_at(matches!(notes, [Note::Send { .. }, ..]).into());
        others
            .iter()
            .chain(sends)
            .for_each(|note| self.take_note(node, bus, local, note));
        let names = self.network.design.message_names();
        for note in others {
            let event = match note {
                &Note::RoundStarted(fireworks) => HostEvent::RoundStarted { fireworks },
                Note::Received(message, bytes) => HostEvent::Received {
                    message: names.name(*message),
                    bytes,
                },
                Note::Failed(message, error) => HostEvent::Failed {
                    message: names.name(*message),
                    error: *error,
                },
                Note::RoundEnded => HostEvent::RoundEnded,
                Note::Request(request) => HostEvent::Request(*request),
                Note::Reply(reply) => HostEvent::Reply(*reply),
                _ => continue,
            };
            self.call_host(node, bus, event);
        }
    }

    fn take_note(&mut self, node: usize, bus: Bus, local: Instant, note: &Note) {
        let (design, now, recorder) = (&self.network.design, self.now, &mut self.recorder);
        let of = &mut self.nodes[node];
        let Some(device) = &of.device else { return };
        match *note {
            Note::Send { character, at, .. } => self.send(node, bus, character, at, local),
            Note::State(state) => {
                self.checks.state(node, bus, state, now, recorder);
                if design.buses().len() > 1 {
                    let details = Details::from_iter([
                        ("bus".into(), json!(bus.index())),
                        ("state".into(), json!(state.name())),
                    ]);
                    let detail = format!("{} on bus {}", state.name(), bus.index());
                    recorder.change(
                        now,
                        Some(node),
                        Change::Other {
                            kind: "bus",
                            detail,
                            details,
                        },
                    );
                }
                self.report_state(node);
            }
            Note::RoundStarted(fireworks) => {
                self.checks.round_started(device, bus);
                let mode = fireworks.rodl().and_then(|rodl| mode_of(design, rodl));
                let before = std::mem::replace(&mut of.uarts[bus.index()].mode, mode);
                if let Some(mode) = mode.filter(|mode| before.unwrap_or(0) != *mode) {
                    recorder.reach("mode change");
                    recorder.change(
                        now,
                        Some(node),
                        Change::Mode {
                            mode: design.mode_names().name(mode).to_owned(),
                        },
                    );
                }
            }
            Note::Received(message, bytes) => self
                .checks
                .received(node, bus, message, &bytes, now, recorder),
            Note::Failed(_, ErrorCode::Parity) => recorder.reach("parity error"),
            Note::Failed(_, ErrorCode::CodeSpace) => recorder.reach("code space error"),
            Note::Missed => recorder.reach("missed send"),
            Note::ControlError => recorder.reach("control error"),
            Note::RoundEnded => self.checks.round_ended(device, bus, now, recorder),
            Note::Membership => {
                let membership = device.membership();
                if std::mem::replace(&mut of.membership, membership) != membership {
                    self.checks
                        .membership_is(membership, device.state(), now, recorder);
                    recorder.change(
                        now,
                        Some(node),
                        Change::Membership {
                            membership: names_of(design, membership),
                        },
                    );
                }
            }
            Note::Reply(reply) => self.checks.reply(node, &reply, now, recorder),
            Note::Configured(alias) if !design.nodes()[node].is_master() => {
                recorder.reach("configured");
                recorder.change(
                    now,
                    Some(node),
                    Change::other("configured", format!("configured as alias {}", alias.get())),
                );
            }
            Note::Failed(..) | Note::Request(_) | Note::Configured(_) => {}
        }
    }

    fn send(&mut self, node: usize, bus: Bus, character: Character, at: Instant, local: Instant) {
        let design = &self.network.design;
        let delay = self.transmit(node, bus, character, local);
        let of = &self.nodes[node];
        let Some(device) = &of.device else { return };
        let due = of.clock.time_of(at).min(self.now);
        match kind(character, design.timing().profile()) {
            Kind::Fireworks(fireworks) => {
                self.checks.fireworks(
                    device,
                    bus,
                    fireworks,
                    (due, self.now),
                    delay,
                    &mut self.recorder,
                );
                if let Some(mode) = fireworks
                    .rodl()
                    .and_then(|rodl| mode_of(design, rodl))
                    .filter(|_| delay.is_some())
                {
                    self.plan_early_bytes(bus, mode);
                }
            }
            Kind::Data => self
                .checks
                .data(device, bus, (due, self.now), &mut self.recorder),
            Kind::Sync | Kind::Invalid => {}
        }
    }

    pub(super) fn call_host(&mut self, node: usize, bus: Bus, event: HostEvent<'_>) {
        let idle = self.nodes[node].host.is_none()
            && matches!(event, HostEvent::Received { .. } | HostEvent::Failed { .. });
        if idle || self.has_fault(node, FaultKind::HostStall) {
            return;
        }
        let wrong = self.has_fault(node, FaultKind::WrongValue);
        let of = &mut self.nodes[node];
        let Some(device) = &mut of.device else { return };
        let mut interface = HostInterface {
            device,
            bus,
            now: self.now,
            local: of.clock.reading(self.now),
        };
        match &mut of.host {
            Some(host) => host.handle(event, &mut interface),
            None => of
                .built_in
                .handle(event, &mut interface, wrong, &mut self.random),
        }
        if matches!(event, HostEvent::PowerOn | HostEvent::RoundEnded) {
            self.checks.host_wrote(node, wrong);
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
        self.checks.finish(&devices, self.now, &mut self.recorder);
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
