//! One node on a real clock, with a datagram for each character.
//!
//! A datagram leaves when its character starts, and carries no edges. So every live slave runs as a
//! crystal one, which the computer's clock is.

use serde_json::{Value, json};
use ttp_a::diagnostic::{Alias, File, Refusal, Reply, Request};
use ttp_a::{Bus, Event, Instant, Profile};
use ttp_medl::rodl::Oscillator;

use super::decode::{decoded, fused};
use super::device::{Device, Hardware, OwnedAction, mode_of, names_of};
use super::story::{no_echo, stale};
use super::{Network, packet};
use crate::report::{Change, Details, details};
use crate::station::{Input, Output, Station, allow_keys, message_command, parse_hex, text_of};
use crate::{Diagnostic, Time};

pub(super) struct LiveNode<'a> {
    network: &'a Network,
    device: Device<'a>,
    /// What the host was last told.
    state: Option<&'static str>,
    membership: u64,
    modes: [usize; 2],
}

impl<'a> LiveNode<'a> {
    pub(super) fn new(network: &'a Network, node: usize) -> Self {
        let (design, mut timing) = (&network.design, *network.design.timing());
        // No slave measures its rate, so a master may be as late as the profile allows.
        if timing.profile() == Profile::Standard {
            timing = timing.with_latency(timing.bit_cells(1) / 4);
        }
        let mut schedule = design
            .schedule(node)
            .with_oscillator(Oscillator::Crystal)
            .with_timing(timing);
        // A station is not sent its own datagrams.
        for bus in Bus::BOTH {
            if let Some(attachment) = schedule.attachment(bus) {
                schedule = schedule.on(bus, attachment.with_echo_required(false));
            }
        }
        // The machines borrow these few kilobytes, and a process has one station for all its life.
        let hardware = Box::leak(Box::new(
            Hardware::new(schedule, network.rate).expect("`Network::new` has tried it"),
        ));
        let mut device =
            Device::new(design, hardware, Instant::ZERO).expect("`Network::new` has tried it");
        device.send_ahead();
        Self {
            network,
            device,
            state: None,
            membership: 0,
            modes: [0; 2],
        }
    }

    fn instant(&self, time: Time) -> Instant {
        Instant::from_ticks(time.picos() / self.network.tick.picos())
    }

    fn time(&self, instant: Instant) -> Time {
        self.network.tick * instant.ticks()
    }

    fn step(&mut self, bus: Bus, now: Instant, event: Event, outputs: &mut Vec<Output>) {
        let (design, mut actions) = (&self.network.design, Vec::new());
        self.device.step(bus, now, event, &mut actions);
        for action in actions {
            match action {
                OwnedAction::Send {
                    character,
                    at,
                    latest,
                } => outputs.push(Output::Send {
                    at: self.time(at),
                    latest: self.time(latest),
                    channel: bus.index(),
                    bytes: packet::encode(character, design.timing().profile()).to_vec(),
                }),
                OwnedAction::Received(message, bytes) => {
                    let mut details = decoded(design, message, &bytes);
                    details.insert("bus".into(), json!(bus.index()));
                    let message = design.message_names().name(message).to_owned();
                    outputs.push(Output::Deliver {
                        message,
                        data: bytes.to_vec(),
                        details,
                    });
                }
                OwnedAction::RoundEnded => {
                    outputs.extend(design.fusions().iter().enumerate().filter_map(
                        |(fusion, of)| {
                            let (data, details) = fused(&self.device, fusion)?;
                            Some(Output::Deliver {
                                message: of.name.clone(),
                                data: data.to_vec(),
                                details,
                            })
                        },
                    ))
                }
                OwnedAction::RoundStarted(fireworks) => {
                    let mode = fireworks
                        .rodl()
                        .and_then(|rodl| mode_of(design, rodl))
                        .unwrap_or(0);
                    if std::mem::replace(&mut self.modes[bus.index()], mode) != mode {
                        outputs.push(Output::Change(Change::Mode {
                            mode: design.mode_names().name(mode).to_owned(),
                        }));
                    }
                }
                OwnedAction::Request(_) => drop(self.device.respond(bus, Err(Refusal::NoSuchFile))),
                OwnedAction::Reply(reply) => outputs.push(Output::Change(reply_change(&reply))),
                OwnedAction::Configured(alias) => {
                    outputs.push(Output::Change(Change::other(
                        "configured",
                        format!("alias {} is configured", alias.get()),
                    )));
                }
                OwnedAction::Stale(alias) => outputs.push(Output::Change(stale(alias))),
                OwnedAction::NoEcho => outputs.push(Output::Change(no_echo())),
                OwnedAction::Missed => outputs.push(Output::Change(Change::other(
                    "missed",
                    "too late to send a character",
                ))),
                OwnedAction::State(_)
                | OwnedAction::Membership
                | OwnedAction::Failed(..)
                | OwnedAction::ControlError => {}
            }
        }
    }

    /// `{"read": NODE, "file": N, "record": N}`, or `write` or `execute` with `data`.
    fn request(&self, verb: &str, command: &Details) -> Result<Request, Diagnostic> {
        let keys = [
            verb,
            "file",
            "record",
            if verb == "read" { verb } else { "data" },
        ];
        allow_keys(command, &keys)?;
        let design = &self.network.design;
        let number = |key: &str| {
            let number = command
                .get(key)
                .and_then(Value::as_u64)
                .and_then(|number| u8::try_from(number).ok());
            number.ok_or_else(|| Diagnostic::new(format!("`{key}` must be a number from 0 to 255")))
        };
        let node = design.node_names().find(text_of(command, verb)?)?;
        let alias = design.nodes()[node]
            .alias
            .and_then(Alias::new)
            .ok_or_else(|| Diagnostic::new("that node has no alias"))?;
        let (file, record) = (number("file")?, number("record")?);
        let standard = [
            File::IDENTIFICATION,
            File::TEXT,
            File::PARAMETERS,
            File::RODLS,
        ]
        .into_iter()
        .find(|known| known.get() == file);
        let file = standard
            .or(File::application(file))
            .ok_or_else(|| Diagnostic::new("`file` is from 0 to 3, or from 16 to 63"))?;
        let data = || {
            parse_hex(text_of(command, "data")?)?
                .try_into()
                .map_err(|_| Diagnostic::new("`data` has four bytes"))
        };
        Ok(match verb {
            "read" => Request::read(alias, file, record),
            "write" => Request::write(alias, file, record, data()?),
            _ => Request::execute(alias, file, record, data()?),
        })
    }
}

fn reply_change(reply: &Reply) -> Change {
    let request = reply.request;
    let (key, answer) = match reply.result {
        Ok(record) => ("data", hex::encode(record)),
        Err(failure) => ("error", failure.to_string()),
    };
    let details = details([
        ("alias", json!(request.alias.get())),
        ("file", json!(request.file.get())),
        ("record", json!(request.record)),
        (key, json!(answer)),
    ]);
    Change::Other {
        kind: "reply",
        detail: format!("reply from alias {}: {answer}", request.alias.get()),
        details,
    }
}

impl Station for LiveNode<'_> {
    fn handle(&mut self, now: Time, input: Input<'_>, outputs: &mut Vec<Output>) {
        let (design, now) = (&self.network.design, self.instant(now));
        if let Input::Datagram { at, channel, bytes } = input
            && let Some(&bus) = design.buses().get(channel)
            && let Some((character, _)) =
                packet::decode(bytes).filter(|(_, profile)| *profile == design.timing().profile())
        {
            self.step(
                bus,
                now,
                Event::Character {
                    character,
                    start: self.instant(at),
                },
                outputs,
            );
        }
        design
            .buses()
            .iter()
            .for_each(|bus| self.step(*bus, now, Event::Timer, outputs));
        let (state, membership) = (self.device.state().name(), self.device.membership());
        if self.state.replace(state) != Some(state) {
            outputs.push(Output::Change(Change::State { state, error: None }));
        }
        if std::mem::replace(&mut self.membership, membership) != membership {
            outputs.push(Output::Change(Change::Membership {
                membership: names_of(design, membership),
            }));
        }
    }

    fn command(
        &mut self,
        _now: Time,
        command: &Details,
        _outputs: &mut Vec<Output>,
    ) -> Result<(), Diagnostic> {
        if let Some(mode) = command.get("mode") {
            let mode = mode.as_str().filter(|_| command.len() == 1);
            return self
                .device
                .select(
                    mode.ok_or_else(|| Diagnostic::new("`mode` is a string, and stands alone"))?,
                )
                .map_err(Diagnostic::new);
        }
        if let Some(verb) = ["read", "write", "execute"]
            .into_iter()
            .find(|verb| command.contains_key(*verb))
        {
            let request = self.request(verb, command)?;
            return self
                .device
                .request(request)
                .map_err(|error| Diagnostic::new(error.to_string()));
        }
        let (name, data) = message_command(command)?;
        let message = self.network.design.message_names().find(name)?;
        self.device.write(message, &data).map_err(Diagnostic::new)
    }

    fn deadline(&self) -> Option<Time> {
        Bus::BOTH
            .into_iter()
            .filter_map(|bus| self.device.deadline(bus))
            .min()
            .map(|deadline| self.time(deadline))
    }
}
