//! The bus analyser: a [`Monitor`] at the place of the capture.

use serde_json::Value;
use ttp_c::frame::{Frame, FrameKind};
use ttp_c::medl::Medl;
use ttp_c::monitor::Event;
use ttp_c::{
    Action, Activity, CState, Channel, Deviation, FrameStatus, Instant, Membership, Monitor,
    SlotReport, State,
};

use super::{Network, checked};
use crate::analysis::{Analyser, Finding, FindingKind};
use crate::report::Details;
use crate::trace::Packet;
use crate::{Cluster, Time};

#[derive(Clone)]
pub(super) struct BusAnalyser<'a> {
    network: &'a Network,
    medl: Medl<'a>,
    monitor: Monitor<'a>,
    /// The monitor's microtick. It is a nanosecond within Table B1's limits.
    tick: Time,
    /// The members before the present slot. Only their silence is news.
    members: Membership,
    /// The start of each channel's latest packet.
    latest: [Time; 2],
}

impl<'a> BusAnalyser<'a> {
    pub(super) fn new(network: &'a Network) -> Self {
        let medl = checked(network.schedule.observer_image());
        Self {
            network,
            tick: Time::from_picos(medl.parameters().microtick.get().into()),
            medl,
            monitor: Monitor::new(medl),
            members: Membership::EMPTY,
            latest: [Time::ZERO; 2],
        }
    }

    /// Passes on what the event shows, and returns the verdict on its frame, in nanoseconds.
    fn handle<'p>(
        &mut self,
        now: Instant,
        event: Event<'p>,
        findings: &mut dyn FnMut(Finding),
    ) -> Option<(FrameStatus, Option<i32>)> {
        let (network, tick, mut verdict) = (self.network, self.tick, None);
        let (at, nanos) = (tick * now.ticks(), |late: Deviation| {
            late.microticks() * tick.nanos() as i32
        });
        for action in self.monitor.handle(now, event).actions {
            match action {
                Action::Frame(frame) => {
                    verdict = Some((frame.status(), frame.deviation().map(nanos)))
                }
                Action::Slot(slot) => {
                    missing(network, self.members, slot, tick).for_each(&mut *findings)
                }
                Action::Membership(members) => {
                    self.members = members;
                    let names = network.member_names(members);
                    let mut finding = Finding::new(
                        at,
                        FindingKind::Membership,
                        format!("members: {}", names.join(", ")),
                    );
                    finding
                        .details
                        .insert("membership".to_owned(), names.into());
                    findings(finding);
                }
                Action::Mode(mode) => {
                    let mut finding = Finding::new(
                        at,
                        FindingKind::Mode,
                        format!("mode {}", network.mode_name(mode)),
                    );
                    finding
                        .details
                        .insert("mode".to_owned(), network.mode_name(mode).into());
                    findings(finding);
                }
                Action::State(change) if change.to == State::Passive => findings(Finding::new(
                    at,
                    FindingKind::State,
                    "following the schedule",
                )),
                Action::State(change) if change.to == State::Freeze => {
                    self.members = Membership::EMPTY;
                    findings(Finding::new(at, FindingKind::State, "no cluster to follow"));
                }
                _ => {}
            }
        }
        verdict
    }

    /// Describes a correct frame, and names its messages.
    fn good(&self, at: Time, channel: Channel, frame: &Frame<'_>, c_state: &CState) -> Finding {
        let design = self.network.design();
        let (mut rest, mut messages) = (frame.data(), Details::new());
        let mut payloads = Vec::new();
        let carried = self
            .network
            .frames(c_state)
            .into_iter()
            .flat_map(|frames| &frames.messages);
        for (message, _) in carried.filter(|(_, channels)| *channel.of(channels)) {
            let Some(data) = rest.split_off(..design.messages[*message].bytes.into()) else {
                break;
            };
            if !design.layouts[*message].signals().is_empty() {
                payloads.push((*message, data.to_vec()));
            }
            messages.insert(
                design.message_names.name(*message).to_owned(),
                hex::encode(data).into(),
            );
        }
        let mut detail = match frame.kind() {
            FrameKind::ColdStart => "cold start frame".to_owned(),
            kind => format!("{}-frame", kind.name().to_uppercase()),
        };
        match frame.header().mode_request.get() {
            0 => {}
            request => detail += &format!(", mode request {request}"),
        }
        for (name, data) in &messages {
            detail += &format!(" {name}={}", data.as_str().unwrap_or_default());
        }
        let mut finding = Finding::new(at, FindingKind::Frame, detail);
        finding.payloads = payloads;
        let details: [(&str, Value); 3] = [
            ("frame", frame.kind().name().into()),
            ("round_slot", c_state.round_slot.get().into()),
            ("messages", messages.into()),
        ];
        finding
            .details
            .extend(details.map(|(key, value)| (key.to_owned(), value)));
        finding
    }
}

fn sender_name(network: &Network, c_state: &CState) -> Option<String> {
    Some(
        network
            .nodes()
            .name(network.frames(c_state)?.sender?)
            .to_owned(),
    )
}

/// The channels on which a member, or a node that the other channel shows, sent nothing.
fn missing<'a>(
    network: &'a Network,
    members: Membership,
    slot: &'a SlotReport<'a>,
    tick: Time,
) -> impl Iterator<Item = Finding> + 'a {
    let expected = slot
        .entry
        .sender()
        .is_some_and(|sender| members.contains(sender) || slot.status.has_data());
    let silent = network
        .design()
        .channels
        .iter()
        .filter(move |channel| expected && *channel.of(&slot.frames) == FrameStatus::Null);
    silent.map(move |channel| Finding {
        channel: Some(channel.number()),
        node: sender_name(network, &slot.c_state),
        ..Finding::new(
            tick * slot.action_time.ticks(),
            FindingKind::Missing,
            "no frame",
        )
    })
}

impl Analyser for BusAnalyser<'_> {
    /// Each channel has its own CRC seed. What fits neither goes to the one that is owed a frame.
    fn channel_of(&mut self, packet: &Packet<'_>) -> Option<usize> {
        let channels = self.network.design().channels.iter();
        channels
            .map(|channel| channel.number())
            .min_by_key(|&channel| {
                let mut fits = false;
                self.clone()
                    .packet(&Packet { channel, ..*packet }, &mut |finding| {
                        fits |= finding.kind == FindingKind::Frame;
                    });
                (!fits, self.latest[channel])
            })
    }

    fn channel_shown_by(&self, bytes: &[u8]) -> Option<usize> {
        let (frame, medl) = (Frame::parse(bytes).ok()?, &self.medl);
        let mut fitting = Channel::BOTH
            .into_iter()
            .filter(|channel| medl.codec(*channel).explicit_c_state(&frame).is_some());
        fitting
            .next()
            .filter(|_| fitting.next().is_none())
            .map(Channel::number)
    }

    fn packet(&mut self, packet: &Packet<'_>, findings: &mut dyn FnMut(Finding)) {
        let (at, design) = (packet.at, self.network.design());
        let Some(&channel) = design
            .channels
            .iter()
            .find(|c| c.number() == packet.channel)
        else {
            return findings(Finding::new(
                at,
                FindingKind::Bad,
                format!("the cluster has no channel {}", packet.channel),
            ));
        };
        if at + self.network.round() < self.latest[packet.channel] {
            *self = Self::new(self.network);
            findings(Finding::new(
                at,
                FindingKind::State,
                "time steps back, so the schedule is lost",
            ));
        }
        self.latest[packet.channel] = at;
        let tick = self.tick.picos();
        let instant = |time: Time| Instant::from_ticks(time.picos() / tick);
        // Two silent rounds end the schedule, so this is short whatever the gap.
        while let Some(deadline) = self
            .monitor
            .deadline()
            .filter(|deadline| *deadline <= instant(at))
        {
            self.handle(deadline, Event::Timer, findings);
        }
        let (start, end) = (
            instant(at),
            instant(at + design.frame_duration(packet.bytes.len())),
        );
        let activity = if packet.garbled {
            Activity::noise(channel, start, end)
        } else {
            Activity::frame(channel, start, end, packet.bytes)
        };
        let mut earlier = Vec::new();
        let verdict = self.handle(end, Event::Activity(activity), &mut |finding| {
            earlier.push(Finding { at, ..finding });
        });
        earlier.into_iter().for_each(&mut *findings);

        let c_state = self.monitor.c_state();
        let plain = |kind, detail: &str| Finding::new(at, kind, detail);
        let finding = match (Frame::parse(packet.bytes), c_state, verdict) {
            _ if packet.garbled => plain(FindingKind::Bad, "noise or a collision"),
            (Err(error), ..) => plain(FindingKind::Bad, &error.to_string()),
            (Ok(frame), None, _) if frame.kind() == FrameKind::N => plain(
                FindingKind::Unchecked,
                "an N-frame before any explicit C-state",
            ),
            (Ok(_), None, _) => plain(FindingKind::Bad, "wrong CRC, or a frame of another design"),
            (Ok(frame), Some(c_state), Some((FrameStatus::Correct, _))) => {
                self.good(at, channel, &frame, c_state)
            }
            (.., None | Some((FrameStatus::Invalid, None))) => {
                plain(FindingKind::Late, "a frame outside the receive window")
            }
            (.., Some((FrameStatus::Invalid, _))) => {
                plain(FindingKind::Bad, "a frame of the wrong length")
            }
            (.., Some((FrameStatus::ModeViolation, _))) => {
                plain(FindingKind::Bad, "a mode request that is not permitted")
            }
            _ => plain(FindingKind::Bad, "wrong CRC or C-state"),
        };
        let node = c_state.and_then(|c_state| sender_name(self.network, c_state));
        findings(Finding {
            channel: Some(packet.channel),
            node,
            ..finding
        });
    }
}
