//! One controller on a real clock, with datagrams for frames.

use ttp_c::frame::{Frame, FrameKind};
use ttp_c::{
    Action, Activity, Channel, Cni, Controller, Event, Instant, MAX_FRAME_BYTES, MessageArea, Mode,
    SlotReport, State, Word,
};
use ttp_medl::medl::compile::Period;

use super::{HostInterface, Network};
use crate::report::{Change, Details};
use crate::station::{Input, Output, Station, Tolerances};
use crate::{Diagnostic, Time};

pub(super) struct Live<'a> {
    network: &'a Network,
    node: usize,
    controller: Controller<'a>,
    words: Vec<Word>,
    /// A datagram has no cable, so each is stamped as much later as the schedule expects. The
    /// controller's `now` runs ahead by the longest such delay, so that no stamp is in its future.
    lead: Time,
    /// When the host switches the frozen controller on.
    restart: Option<Time>,
    /// The end of each transmission phase is put off by this much, for datagrams that are late.
    grace: Time,
    /// The controller's deadline after its latest post-receive phase: the start of a slot.
    slot_start: Option<Instant>,
}

/// The idle time that every slot has after its transmission phase, whatever the clock correction.
fn grace(network: &Network) -> Time {
    let timing = network.schedule.timing();
    let idle = timing.slots.iter().map(|slot| {
        timing.time(slot.duration)
            - timing.time(slot.action_time)
            - timing.time(slot.transmission_phase)
    });
    idle.min().unwrap_or_default() - timing.macrotick
}

pub(super) fn tolerances(network: &Network) -> Tolerances {
    let (design, timing) = (network.design(), network.schedule.timing());
    // The shortest frame is an N-frame with one byte.
    let phases = timing
        .slots
        .iter()
        .map(|slot| timing.time(slot.transmission_phase));
    let after_window =
        phases.min().unwrap_or_default() - timing.receive_window * 2 - timing.guardian_latency;
    Tolerances {
        precision: timing.precision,
        slack: Some(
            after_window.max(design.frame_duration(FrameKind::N.frame_bytes(1))) + grace(network),
        ),
    }
}

impl<'a> Live<'a> {
    pub(super) fn new(network: &'a Network, node: usize) -> Self {
        let (medl, design, timing) = (
            network.medl(node),
            network.design(),
            network.schedule.timing(),
        );
        let delays = (0..design.nodes.len()).flat_map(|sender| {
            design
                .channels
                .iter()
                .map(move |channel| timing.propagation(design, sender, node, *channel))
        });
        let words: Vec<Word> = (0..medl.parameters().area_words)
            .map(|_| Word::new(0))
            .collect();
        network.publish_initial(node, MessageArea::new(&words), false);
        Self {
            network,
            node,
            controller: Controller::new(medl),
            words,
            lead: delays.max().unwrap_or_default(),
            restart: Some(Time::ZERO),
            grace: grace(network),
            slot_start: None,
        }
    }

    /// How long after the controller's deadline the station wants its timer.
    fn respite(&self) -> Time {
        let in_slot =
            self.controller.c_state().is_some() && self.controller.deadline() != self.slot_start;
        if in_slot { self.grace } else { Time::ZERO }
    }

    fn microtick(&self) -> Period {
        self.network.design().nodes[self.node].period
    }

    fn instant(&self, time: Time) -> Instant {
        Instant::from_ticks(self.microtick().ticks_in(time))
    }

    fn activity<'b>(&self, at: Time, channel: Channel, bytes: &'b [u8]) -> Activity<'b> {
        let c_state = Frame::parse(bytes)
            .ok()
            .and_then(|frame| frame.c_state())
            .or(self.controller.c_state().copied());
        let entry = c_state.and_then(|c_state| {
            self.controller
                .medl()
                .entry(c_state.mode.max(Mode::STARTUP), c_state.round_slot)
                .ok()?
        });
        let start = self.instant(at)
            + entry
                .map(|entry| entry.delay_correction(channel))
                .unwrap_or_default()
                .ticks();
        Activity::frame(channel, start, start, bytes)
    }

    fn step(&mut self, now: Time, event: Event<'_>, outputs: &mut Vec<Output>) {
        let (network, microtick, instant) = (
            self.network,
            self.microtick(),
            self.instant(now + self.lead),
        );
        let cni = Cni::new(self.controller.medl(), MessageArea::new(&self.words))
            .expect("the area was sized from the MEDL");
        let (mut error, mut slot_ended) = (None, false);
        for action in self.controller.handle(instant, event).actions {
            cni.update(&action)
                .expect("the MEDL has just been compiled");
            match action {
                Action::Send(transmission) => {
                    let mut buffers = [[0; MAX_FRAME_BYTES]; 2];
                    let frames = cni
                        .assemble(&transmission, &mut buffers)
                        .expect("the host is on this thread");
                    outputs.extend(frames.map(|frame| Output::Send {
                        at: microtick.times(frame.at.ticks()),
                        latest: microtick.times(frame.latest.ticks()),
                        channel: frame.channel.number(),
                        bytes: frame.bytes.to_vec(),
                    }));
                }
                Action::Slot(slot) => {
                    slot_ended = true;
                    deliver(network, self.node, slot, cni.area(), outputs);
                }
                Action::Error(raised) => error = Some(raised.name()),
                Action::State(change) => {
                    self.restart = (change.to == State::Freeze)
                        .then(|| now + network.world.restart.unwrap_or(network.round()));
                    outputs.push(Output::Change(Change::State {
                        state: change.to.name(),
                        error: error.take(),
                    }));
                }
                Action::Membership(members) => outputs.push(Output::Change(Change::Membership {
                    membership: network.member_names(members),
                })),
                Action::Mode(mode) => outputs.push(Output::Change(Change::Mode {
                    mode: network.mode_name(mode),
                })),
                Action::SendMissed => outputs.push(Output::Change(Change::other(
                    "missed",
                    "woken too late to send",
                ))),
                _ => {}
            }
        }
        if slot_ended {
            self.slot_start = self.controller.deadline();
        }
        outputs.extend(error.map(|error| {
            Output::Change(Change::State {
                state: self.controller.state().name(),
                error: Some(error),
            })
        }));
        self.controller
            .set_host_life_sign(self.controller.life_sign().answer());
    }
}

pub(super) fn deliver(
    network: &Network,
    node: usize,
    slot: &SlotReport<'_>,
    area: MessageArea<'_>,
    outputs: &mut Vec<Output>,
) {
    let Some(frames) = network.frames(&slot.c_state) else {
        return;
    };
    let design = network.design();
    let plain = frames
        .messages
        .iter()
        .map(|(message, _)| *message)
        .filter(|message| !slot.sent && design.messages[*message].senders.len() == 1);
    for message in plain.chain(network.schedule.votes(frames)) {
        let Some(handle) = network.schedule.areas()[node].receive(message) else {
            continue;
        };
        let mut data = vec![0; handle.bytes()];
        if let Some(reading) = area
            .read(handle, &mut data)
            .ok()
            .filter(|reading| reading.status.is_correct())
        {
            let details = Details::from_iter([("global_time".to_owned(), reading.stamp.into())]);
            outputs.push(Output::Deliver {
                message: design.message_names.name(message).to_owned(),
                data,
                details,
            });
        }
    }
}

impl Station for Live<'_> {
    fn handle(&mut self, now: Time, input: Input<'_>, outputs: &mut Vec<Output>) {
        let event = match input {
            Input::Timer if self.restart.is_some_and(|at| at <= now) => Some(Event::SwitchOn),
            Input::Timer => return self.step(now - self.respite(), Event::Timer, outputs),
            Input::Datagram { at, channel, bytes } => {
                Channel::new(channel).map(|channel| self.activity(at, channel, bytes).into())
            }
            Input::Missed { channel } => Channel::new(channel).map(Event::SendFailed),
            Input::Sent { .. } => None,
        };
        event
            .into_iter()
            .for_each(|event| self.step(now, event, outputs));
    }

    fn command(
        &mut self,
        now: Time,
        command: &Details,
        _outputs: &mut Vec<Output>,
    ) -> Result<(), Diagnostic> {
        let area = MessageArea::new(&self.words);
        let mut host = HostInterface {
            network: self.network,
            node: self.node,
            now,
            controller: &mut self.controller,
            area,
            timeout: None,
        };
        host.command(command)
    }

    fn deadline(&self) -> Option<Time> {
        self.restart
            .or(self.controller.deadline().map(|deadline| {
                self.microtick().times(deadline.ticks()) - self.lead + self.respite()
            }))
    }
}
