//! One node on a real clock, with a datagram for each character.
//!
//! A datagram leaves when its character starts, and carries no edges. So every live slave runs as a
//! crystal one, which the computer's clock is.

use ttp_a::{Bus, Event, Instant, Profile};
use ttp_medl::rodl::Oscillator;

use super::device::{Device, Hardware, OwnedAction, mode_of, names_of};
use super::story::{no_echo, stale};
use super::{Network, packet};
use crate::report::{Change, Details};
use crate::station::{Input, Output, Station};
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
        device.publish_initial();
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
            self.device.serve(bus, &action, outputs);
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
                _ => {}
            }
        }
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
        self.device.command(command)
    }

    fn deadline(&self) -> Option<Time> {
        Bus::BOTH
            .into_iter()
            .filter_map(|bus| self.device.deadline(bus))
            .min()
            .map(|deadline| self.time(deadline))
    }
}
