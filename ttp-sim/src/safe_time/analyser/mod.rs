//! Follows a capture: each sender's sequence numbers on each bus, the connections' states, and the
//! Reference Time, against which it checks every time stamp.

pub(super) mod explain;

use std::collections::VecDeque;

use safe_time_layer::stack::link::{
    Body, DisconnectType, MulticastTelegram, SafetyLevel, Telegram,
};
use safe_time_layer::stack::{REFERENCE_TIME_SAP, Route};
use safe_time_layer::{Carrier, ChannelState, Constant, Message, Reason, SyncMessage, TimeStamp};

use self::explain::explain;
use super::host::message_of;
use super::packet::Captured;
use super::{Design, End};
use crate::Time;
use crate::analysis::{Analyser, Finding, FindingKind};
use crate::report::details;
use crate::trace::Packet;

/// The latest sequence number of one sender on each bus.
type Numbers = [Option<u32>; 2];

pub(super) struct Follower<'a> {
    design: &'a Design,
    numbers: Vec<Vec<Numbers>>,
    sync_numbers: Numbers,
    connections: Vec<Option<ChannelState>>,
    /// The latest sync message's number, and when its first copy ended.
    sync: Option<(u32, Time)>,
    /// A moment of the capture whose Reference Time is known.
    anchor: Option<(Time, TimeStamp)>,
    /// The Reference Clock's silence has been reported.
    silent: bool,
    /// The capture may have begun after the earlier bus's copy of that sync message.
    sync_is_partial: bool,
    /// In a capture without buses, the latest telegrams and how often each has come.
    recent: VecDeque<(Vec<u8>, usize)>,
}

/// The packet at hand, and where its findings go.
struct Subject<'a> {
    packet: &'a Packet<'a>,
    captured: Captured<'a>,
    /// When its last bit came.
    end: Time,
    node: Option<&'a str>,
    findings: &'a mut dyn FnMut(Finding),
}

impl Subject<'_> {
    fn finding(&self, kind: FindingKind, detail: impl Into<String>) -> Finding {
        Finding {
            channel: Some(self.packet.channel),
            node: self.node.map(str::to_owned),
            ..Finding::new(self.packet.at, kind, detail)
        }
    }

    fn say(&mut self, kind: FindingKind, detail: impl Into<String>) {
        let finding = self.finding(kind, detail);
        (self.findings)(finding);
    }

    fn missing(&mut self, count: u32, before: u32) {
        let plural = if count == 1 { "" } else { "s" };
        self.say(
            FindingKind::Missing,
            format!("{count} telegram{plural} before number {before}"),
        );
    }
}

impl<'a> Follower<'a> {
    pub(super) fn new(design: &'a Design) -> Self {
        Self {
            design,
            numbers: design
                .nodes
                .iter()
                .map(|node| vec![[None; 2]; node.ports.len()])
                .collect(),
            sync_numbers: [None; 2],
            connections: vec![None; design.connections.len()],
            sync: None,
            anchor: None,
            silent: false,
            sync_is_partial: false,
            recent: VecDeque::new(),
        }
    }

    fn multicast(&mut self, subject: &mut Subject<'_>, from: Option<End>) {
        let Captured {
            route,
            telegram: bytes,
            ..
        } = subject.captured;
        let telegram = match MulticastTelegram::parse(bytes) {
            Ok(telegram) if telegram.verify(SafetyLevel::Sl4, route) => telegram,
            Ok(_) => return subject.say(FindingKind::Bad, "the CRC is wrong"),
            Err(error) => return subject.say(FindingKind::Bad, error.to_string()),
        };
        let numbers = from.map_or(&mut self.sync_numbers, |from| {
            &mut self.numbers[from.node][from.port]
        });
        let (latest, sequence) = (&mut numbers[subject.packet.channel], telegram.sequence());
        match *latest {
            Some(1..) if sequence == 0 => {
                subject.say(FindingKind::State, "its multicast numbers start again");
            }
            Some(latest) if sequence < latest => {
                return subject.say(
                    FindingKind::Late,
                    format!("number {sequence} comes after number {latest}"),
                );
            }
            Some(latest) if sequence - latest > 1 => {
                subject.missing(sequence - latest - 1, sequence);
            }
            _ => {}
        }
        *latest = Some(sequence);
        let message = Message::parse(Carrier::Multicast, telegram.command(), telegram.data()).ok();
        if let (None, Some(Message::SyncAndReferenceTime(sync))) = (from, message) {
            self.follow_time(subject, sync);
        }
        self.conclude(subject, from, Some(sequence), message);
    }

    fn follow_time(&mut self, subject: &mut Subject<'_>, sync: SyncMessage) {
        self.silent = false;
        match self.sync {
            Some((number, first)) if number == sync.number => {
                return self.sync = Some((number, first.min(subject.end)));
            }
            Some(_) if std::mem::take(&mut self.sync_is_partial) => {}
            Some((number, at)) if number.checked_add(1) == Some(sync.number) => {
                let earlier = self.anchor.replace((at, sync.previous_time));
                if earlier.is_none() {
                    subject.say(FindingKind::State, "the Reference Time is known");
                }
            }
            Some(_) => {}
            None => self.sync_is_partial = self.design.bus.channels > 1 && sync.number > 0,
        }
        self.sync = Some((sync.number, subject.end));
    }

    fn point_to_point(&mut self, subject: &mut Subject<'_>, from: End, connection: usize) {
        let Captured {
            route,
            retry,
            telegram: bytes,
        } = subject.captured;
        let level = self.design.port(from).level;
        let telegram = match Telegram::parse(level.into(), bytes) {
            Ok(telegram) => telegram,
            Err(error) => return subject.say(FindingKind::Bad, error.to_string()),
        };
        // A bus that missed the set-up learns the numbers from the other.
        let bus = subject.packet.channel;
        let numbers = &mut self.numbers[from.node][from.port];
        let near = |latest: Option<u32>| latest.map(|latest| telegram.sequence_near(latest));
        let candidates = match telegram.own_sequence() {
            Some(own) => [Some(own), None],
            None => [near(numbers[bus]), near(numbers[1 - bus])],
        };
        let sequence = candidates
            .into_iter()
            .flatten()
            .find(|&sequence| telegram.verify(route, sequence));
        match sequence {
            None if candidates != [None; 2] => {
                return subject.say(FindingKind::Bad, "the CRC or the sequence number is wrong");
            }
            None => {}
            Some(sequence) => {
                let latest = numbers[bus].filter(|&latest| match telegram.own_sequence() {
                    Some(own) => own == latest,
                    None => candidates[0] == Some(sequence),
                });
                match latest.map(|latest| sequence.wrapping_sub(latest).cast_signed()) {
                    Some(0) if !retry => {
                        return subject
                            .say(FindingKind::Bad, format!("number {sequence} is repeated"));
                    }
                    Some(..0) => {
                        return subject.say(
                            FindingKind::Late,
                            format!("number {sequence} is out of order"),
                        );
                    }
                    Some(ahead @ 2..) => subject.missing(ahead.cast_unsigned() - 1, sequence),
                    _ => {}
                }
                numbers[bus] = Some(sequence);
            }
        }

        let body = telegram.body().ok();
        let message = match body {
            Some(Body::Data(data)) => {
                Message::parse(Carrier::Connection(level), telegram.command(), data).ok()
            }
            _ => None,
        };
        self.conclude(subject, Some(from), sequence, message);
        let (state, reason) = match (body, message) {
            (Some(Body::ConnectRequest(_)), _) => (ChannelState::Connecting, None),
            (_, Some(Message::Run(_))) => (ChannelState::Running, None),
            (Some(Body::Disconnect(disconnect)), _) => {
                let is_final = disconnect.kind == DisconnectType::Final;
                (
                    if is_final {
                        ChannelState::Final
                    } else {
                        ChannelState::Closed
                    },
                    Some(Reason::from(disconnect.reason)),
                )
            }
            _ => return,
        };
        // The copy on the slower bus is no news, and may come after the next change.
        let other = self.numbers[from.node][from.port][1 - bus];
        let is_copy = sequence
            .zip(other)
            .is_some_and(|(sequence, other)| other.wrapping_sub(sequence) < 128);
        if !is_copy && self.connections[connection].replace(state) != Some(state) {
            let ends = self.design.connections[connection];
            let [master, slave] =
                [ends.master, ends.slave].map(|end| self.design.names.name(end.node));
            let why = reason
                .map(|reason| format!(": {reason}"))
                .unwrap_or_default();
            let mut finding = subject.finding(
                FindingKind::State,
                format!("the connection of {master} and {slave} is {state}{why}"),
            );
            finding.details = details([
                ("master", master.into()),
                ("slave", slave.into()),
                ("state", state.name().into()),
                ("reason", reason.map(|reason| reason.0).into()),
            ]);
            (subject.findings)(finding);
        }
    }

    /// The one finding about a telegram that is in sequence, or whose `sequence` is not known.
    fn conclude(
        &self,
        subject: &mut Subject<'_>,
        from: Option<End>,
        sequence: Option<u32>,
        message: Option<Message<'_>>,
    ) {
        let design = self.design;
        let explanation = explain(subject.captured.route, subject.captured.telegram, sequence);
        let (payload, stamp) = match (message, from) {
            (Some(Message::ApplicationData { data, stamp }), Some(from)) => (
                message_of(design, from, data.len()).zip(Some(data)),
                Some(stamp),
            ),
            (Some(Message::ReadyToRun(stamp) | Message::Run(stamp)), _) => (None, Some(stamp)),
            _ => (None, None),
        };
        let name = payload.map(|(message, _)| design.message_names.name(message));
        let fresh = |at: Time| {
            subject.end - at < design.constant(Constant::LocalClockMaxReSyncInterval) * 2
        };
        let age = self
            .anchor
            .filter(|(at, _)| fresh(*at))
            .zip(stamp)
            .map(|((at, time), stamp)| {
                let elapsed = subject.end.offset_from(at).picos()
                    / Time::from_millis(1).picos().cast_signed();
                TimeStamp(time.0.wrapping_add(elapsed as u32)).since(stamp)
            });
        let refusal = from.zip(age).and_then(|(from, age)| {
            design
                .port(from)
                .listeners
                .iter()
                .find_map(|to| design.tolerance(from.node, to.node).check(age).err())
        });

        let mut detail = explanation.summary;
        detail.extend(name.map(|name| format!(" ({name})")));
        detail.extend(age.map(|age| format!(", {age} old")));
        detail.extend(subject.captured.retry.then_some(", retry"));
        let (kind, why) = match (explanation.problem, refusal) {
            _ if sequence.is_none() => (
                FindingKind::Unchecked,
                Some("the set-up is not in the capture".to_owned()),
            ),
            (Some(problem), _) => (FindingKind::Bad, Some(problem)),
            (None, Some(reason)) => (FindingKind::Late, reason.meaning().map(str::to_owned)),
            (None, None) => (FindingKind::Frame, None),
        };
        detail.extend(why.map(|why| format!(": {why}")));
        let mut finding = subject.finding(kind, detail);
        finding
            .payloads
            .extend(payload.map(|(message, data)| (message, data.to_vec())));
        finding.details = details([
            ("telegram", explanation.kind.into()),
            ("sequence", sequence.into()),
            ("messages", Vec::from_iter(name).into()),
            ("age_ms", age.map(|age| age.0).into()),
        ]);
        (subject.findings)(finding);
    }
}

impl Analyser for Follower<'_> {
    /// Both buses carry the same telegrams, so the first copies count as bus 0's.
    fn channel_of(&mut self, packet: &Packet<'_>) -> Option<usize> {
        const REMEMBERED: usize = 64;
        let Some(captured) = Captured::parse(packet.bytes) else {
            return Some(0);
        };
        let bytes = Captured {
            retry: false,
            ..captured
        }
        .to_bytes();
        let place = self.recent.iter().position(|(known, _)| *known == bytes);
        let before = place
            .and_then(|place| self.recent.remove(place))
            .map_or(0, |(_, count)| count);
        let count = before + usize::from(!captured.retry);
        self.recent.push_front((bytes, count));
        self.recent.truncate(REMEMBERED);
        let copies_per_bus = if captured.route.is_multicast() { 2 } else { 1 };
        Some(usize::from(count > copies_per_bus).min(self.design.bus.channels - 1))
    }

    fn packet(&mut self, packet: &Packet<'_>, findings: &mut dyn FnMut(Finding)) {
        let design = self.design;
        let patience = design.constant(Constant::LocalClockMaxReSyncInterval);
        if self.sync.is_some_and(|(_, at)| at + patience < packet.at)
            && !std::mem::replace(&mut self.silent, true)
        {
            let finding = Finding::new(
                packet.at,
                FindingKind::Missing,
                format!("no sync message for {patience}"),
            );
            findings(Finding {
                node: Some(design.names.name(design.reference).to_owned()),
                ..finding
            });
        }
        let captured = Captured::parse(packet.bytes)
            .filter(|_| !packet.garbled && packet.channel < design.bus.channels);
        let Some(captured) = captured else {
            let detail = if packet.channel < design.bus.channels {
                "noise, or a frame cut short"
            } else {
                "the cluster has no such bus"
            };
            return findings(Finding {
                channel: Some(packet.channel),
                ..Finding::new(packet.at, FindingKind::Bad, detail)
            });
        };

        let (route, reference) = (captured.route, design.nodes[design.reference].address);
        let node = design
            .nodes
            .iter()
            .position(|node| node.address == route.sender);
        let from = node.and_then(|node| {
            Some(End {
                node,
                port: design.nodes[node]
                    .ports
                    .iter()
                    .position(|port| port.outbound == Some(route))?,
            })
        });
        let end = packet.at + design.bus.frame(captured.telegram.len());
        let subject = &mut Subject {
            packet,
            captured,
            end,
            node: node.map(|node| design.names.name(node)),
            findings,
        };
        match from.map(|from| (from, design.port(from).connection)) {
            Some((from, Some(connection))) => self.point_to_point(subject, from, connection),
            Some((from, None)) => self.multicast(subject, Some(from)),
            None if route == Route::multicast(reference, REFERENCE_TIME_SAP) => {
                self.multicast(subject, None)
            }
            None => {
                let (sender, receiver, sap) = (route.sender, route.receiver, route.dsap);
                subject.say(
                    FindingKind::Unchecked,
                    format!(
                        "the cluster has no channel from {sender} to {receiver} on SAP {sap:02X}h"
                    ),
                );
            }
        }
    }
}
