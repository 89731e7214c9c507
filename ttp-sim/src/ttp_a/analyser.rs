//! A bus analyser: it follows the rounds in a capture, and names what is in them.

use serde_json::json;
use ttp_a::data::{self, Analog, DataType, TimeStamp};
use ttp_a::diagnostic::{Alias, Failure, File, Request};
use ttp_a::{Bus, Character, Fireworks, Profile};
use ttp_medl::rodl::compile::{Copies, Design, Usage};

use super::device::{mode_of, names_of};
use super::packet::{self, Kind};
use super::time;
use crate::Time;
use crate::analysis::{Analyser, Finding, FindingKind};
use crate::report::Details;
use crate::trace::Packet;

const DIALOGUE_SLOTS: usize = 16;

/// `value` in the units of `range`, or else in per cent.
pub(super) fn in_range(value: Analog, range: Option<[f64; 2]>) -> f64 {
    let [low, high] = range.unwrap_or([0.0, 100.0]);
    low + (high - low) * f64::from(value.in_256ths()) / f64::from(Analog::MAX.in_256ths())
}

/// What a message's bytes mean.
pub(super) fn meaning(design: &Design, message: usize, bytes: &[u8]) -> Details {
    let of = &design.messages()[message];
    let stamp = |time: TimeStamp| {
        vec![
            ("slot", json!(time.slot())),
            ("cell", json!(time.cell())),
            ("round_bit", json!(time.round_bit())),
        ]
    };
    let entries = data::check(of.data_type, bytes).and_then(|()| {
        Ok(match (of.data_type, bytes) {
            (DataType::ShortTime, &[a]) => stamp(TimeStamp::decode_short([a])?),
            (DataType::StandardTime, &[a, b]) => stamp(TimeStamp::decode_standard([a, b])?.value),
            (DataType::Text, _) => vec![("text", json!(data::decode_text(bytes)?))],
            (DataType::Digital, _) => vec![(
                "switches",
                json!(data::decode_digital(bytes)?.collect::<Vec<_>>()),
            )],
            (DataType::Unrestricted, _) => vec![(
                "confidence",
                json!(data::decode_unrestricted(bytes)?.confidence.class()),
            )],
            (data_type, _) if data_type.is_analog() => {
                let reading = Analog::decode(data_type, bytes)?;
                let confidence = (data_type == DataType::StandardAnalog)
                    .then(|| ("confidence", json!(reading.confidence.class())));
                [("value", json!(in_range(reading.value, of.range)))]
                    .into_iter()
                    .chain(confidence)
                    .collect()
            }
            _ => Vec::new(),
        })
    });
    let entries = entries.unwrap_or_else(|error| vec![("error", json!(error.to_string()))]);
    entries
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

#[derive(Clone, Copy, Debug)]
enum Purpose {
    Periodic(usize),
    /// With its parameter byte.
    ClientServer(u8),
}

/// What came in one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Heard {
    Nothing,
    Damaged,
    Byte(u8),
}

#[derive(Clone, Debug)]
struct Round {
    purpose: Purpose,
    /// The start of the slot after those in `heard`.
    next: Time,
    heard: Vec<(Time, Heard)>,
    members: u64,
}

#[derive(Clone, Debug, Default)]
struct Follower {
    /// A fireworks byte that the next character has yet to confirm.
    fireworks: Option<(Time, Fireworks)>,
    round: Option<Round>,
    /// The latest periodic round's start and mode. Until there is one, nothing can be judged.
    latest: Option<(Time, usize)>,
    members: Option<u64>,
    sync_bytes: u8,
    last: Time,
}

pub(super) struct BusAnalyser<'a> {
    design: &'a Design,
    buses: [Follower; 2],
}

impl<'a> BusAnalyser<'a> {
    pub(super) fn new(design: &'a Design) -> Self {
        Self {
            design,
            buses: Default::default(),
        }
    }
}

impl Analyser for BusAnalyser<'_> {
    fn packet(&mut self, packet: &Packet<'_>, findings: &mut dyn FnMut(Finding)) {
        let (design, at) = (self.design, packet.at);
        let Some(&bus) = design.buses().get(packet.channel) else {
            return findings(Finding::new(
                at,
                FindingKind::Bad,
                format!("the cluster has no bus {}", packet.channel),
            ));
        };
        let mut pass = Pass {
            design,
            bus,
            follower: &mut self.buses[bus.index()],
            findings,
        };
        match packet::decode(packet.bytes) {
            Some((character, profile)) if profile == design.timing().profile() => {
                pass.character(
                    at,
                    character.with_framing_error(character.has_framing_error() || packet.garbled),
                );
            }
            Some(_) => pass.say(at, FindingKind::Bad, "a character of the other profile"),
            None => pass.say(at, FindingKind::Bad, "not a TTP/A character"),
        }
    }

    fn finish(&mut self, findings: &mut dyn FnMut(Finding)) {
        for (bus, follower) in Bus::BOTH.into_iter().zip(&mut self.buses) {
            if let Some(at) = follower
                .round
                .take()
                .map(|round| round.next)
                .or(follower.fireworks.take().map(|(at, _)| at))
            {
                Pass {
                    design: self.design,
                    bus,
                    follower,
                    findings,
                }
                .say(
                    at,
                    FindingKind::Unchecked,
                    "the capture ends before this round does",
                );
            }
        }
    }
}

/// The work on one packet.
struct Pass<'a> {
    design: &'a Design,
    bus: Bus,
    follower: &'a mut Follower,
    findings: &'a mut dyn FnMut(Finding),
}

impl Pass<'_> {
    fn say(&mut self, at: Time, kind: FindingKind, detail: impl Into<String>) {
        self.say_of(at, kind, None, detail, Details::new());
    }

    fn say_of(
        &mut self,
        at: Time,
        kind: FindingKind,
        node: Option<usize>,
        detail: impl Into<String>,
        details: Details,
    ) {
        let node = node.map(|node| self.design.node_names().name(node).to_owned());
        (self.findings)(Finding {
            channel: Some(self.bus.index()),
            node,
            details,
            ..Finding::new(at, kind, detail)
        });
    }

    fn character(&mut self, at: Time, character: Character) {
        let timing = self.design.timing();
        if at < std::mem::replace(&mut self.follower.last, at) {
            *self.follower = Follower {
                last: at,
                ..Follower::default()
            };
            self.say(
                at,
                FindingKind::State,
                "time steps back, so the schedule is lost",
            );
        }
        let kind = packet::kind(character, timing.profile());
        if let Some((start, fireworks)) = self.follower.fireworks.take() {
            let gap = start + time(timing.fireworks_gap());
            if kind == Kind::Data && at.offset_from(gap).magnitude() <= time(timing.bit_cells(1)) {
                return self.begin(start, fireworks, character.byte(), at + time(timing.slot()));
            }
            self.stray(
                start,
                FindingKind::Bad,
                "a fireworks byte with no parameter byte",
            );
        }
        let in_step = self.follower.round.is_some();
        if self.in_round(at, kind, character) {
            return;
        }
        self.follower.sync_bytes = if kind == Kind::Sync {
            self.follower.sync_bytes % 3 + 1
        } else {
            0
        };
        match kind {
            Kind::Sync if self.follower.sync_bytes == 1 => {
                self.say(at, FindingKind::Frame, "sync round");
            }
            Kind::Sync => {}
            Kind::Fireworks(fireworks) if timing.profile() == Profile::Compact => {
                // With no parameter byte, only its time tells it from a data byte with a flipped bit.
                let soon = self.follower.latest.is_some_and(|(start, _)| {
                    at + time(timing.slot()) / 2 < start + time(timing.period())
                });
                if soon && !in_step {
                    return self.stray(at, FindingKind::Bad, "a character with the wrong parity");
                }
                self.begin(at, fireworks, 0, at + time(timing.fireworks_gap()));
            }
            Kind::Fireworks(fireworks) => self.follower.fireworks = Some((at, fireworks)),
            Kind::Data => self.stray(
                at,
                FindingKind::Late,
                format!("byte {:02x} outside any slot", character.byte()),
            ),
            Kind::Invalid => {
                self.stray(at, FindingKind::Bad, "a garbled character outside any slot");
            }
        }
    }

    fn stray(&mut self, at: Time, kind: FindingKind, detail: impl Into<String>) {
        match self.follower.latest {
            Some(_) => self.say(at, kind, detail),
            None => self.say(
                at,
                FindingKind::Unchecked,
                "a character before the first round",
            ),
        }
    }

    fn begin(&mut self, start: Time, fireworks: Fireworks, parameter: u8, next: Time) {
        let purpose = match fireworks.rodl().map(|rodl| mode_of(self.design, rodl)) {
            None if parameter == Alias::NOBODY.get() => {
                return self.say(start, FindingKind::Frame, "empty round");
            }
            None => Purpose::ClientServer(parameter),
            Some(None) => {
                return self.stray(
                    start,
                    FindingKind::Bad,
                    format!("the cluster has no RODL {}", fireworks.byte() >> 1),
                );
            }
            Some(Some(mode)) => {
                self.periodic(start, mode, fireworks, parameter);
                Purpose::Periodic(mode)
            }
        };
        self.follower.round = Some(Round {
            purpose,
            next,
            heard: Vec::new(),
            members: 0,
        });
        self.end_if_over();
    }

    fn periodic(&mut self, start: Time, mode: usize, fireworks: Fireworks, parameter: u8) {
        let (period, name) = (
            time(self.design.timing().period()),
            self.design.mode_names().name(mode),
        );
        let before = self.follower.latest.replace((start, mode));
        match before {
            None => self.say(start, FindingKind::State, "found the rounds"),
            Some((then, _)) if start - then > period + period / 2 => {
                self.say(
                    then + period,
                    FindingKind::Missing,
                    format!("no periodic round for {:.3}", start - then),
                );
            }
            Some(_) => {}
        }
        if before.is_none_or(|(_, before)| before != mode) {
            self.say_of(
                start,
                FindingKind::Mode,
                None,
                format!("mode {name}"),
                Details::from_iter([("mode".into(), json!(name))]),
            );
        }
        let details = [
            ("mode", json!(name)),
            ("round_bit", json!(fireworks.round_bit())),
            ("parameter", json!(parameter)),
        ];
        self.say_of(
            start,
            FindingKind::Frame,
            None,
            format!("round of {name}"),
            details
                .into_iter()
                .map(|(key, value)| (key.to_owned(), value))
                .collect(),
        );
    }

    /// Places a character in the round under way. Returns false if it came after that.
    fn in_round(&mut self, at: Time, kind: Kind, character: Character) -> bool {
        let timing = self.design.timing();
        let window = time(timing.window());
        while let Some(round) = &mut self.follower.round {
            if at > round.next + window {
                self.close(Heard::Nothing);
            } else if at + window >= round.next {
                let by_master = match round.purpose {
                    Purpose::Periodic(mode) => {
                        self.design.round(mode, self.bus).get(round.heard.len())
                            == Some(&Usage::Resync)
                    }
                    Purpose::ClientServer(_) => false,
                };
                if !character.has_framing_error()
                    && (by_master || timing.profile() == Profile::Compact)
                {
                    round.next = at;
                }
                self.close(if kind == Kind::Data {
                    Heard::Byte(character.byte())
                } else {
                    Heard::Damaged
                });
                return true;
            } else if timing.profile() == Profile::Compact
                && matches!(kind, Kind::Fireworks(_))
                && round.members == 0
            {
                // What began this round was no fireworks byte after all.
                self.follower.round = None;
            } else {
                let (slot, off) = (round.heard.len(), round.next - at);
                self.say(
                    at,
                    FindingKind::Late,
                    format!("a character in no window, {off:.1} before slot {slot}"),
                );
                return true;
            }
        }
        false
    }

    fn close(&mut self, heard: Heard) {
        let Some(round) = &mut self.follower.round else {
            return;
        };
        let at = round.next;
        round.heard.push((at, heard));
        round.next += time(self.design.timing().slot());
        if let Purpose::Periodic(mode) = round.purpose {
            let (slots, slot) = (self.design.round(mode, self.bus), round.heard.len() - 1);
            match (slots[slot], heard) {
                (
                    Usage::Byte {
                        message,
                        byte,
                        copy,
                        ..
                    },
                    _,
                ) => {
                    let is_last = copy != Copies::Original
                        && byte + 1 == self.design.messages()[message].bytes;
                    if is_last {
                        self.message(message, slots);
                    }
                }
                (Usage::Resync, Heard::Nothing) => {
                    self.say(at, FindingKind::Missing, "no resynchronisation byte");
                }
                (_, Heard::Damaged) => self.say(
                    at,
                    FindingKind::Bad,
                    format!("a damaged master byte in slot {slot}"),
                ),
                (Usage::Signature, Heard::Byte(byte)) => {
                    let signs = |node: &usize| {
                        self.design
                            .rank(*node, self.bus)
                            .is_some_and(|rank| 0xA0 | rank.place() == byte)
                    };
                    let master = (0..self.design.nodes().len()).find(signs);
                    self.say_of(
                        at,
                        master.map_or(FindingKind::Bad, |_| FindingKind::Frame),
                        master,
                        "signature",
                        Details::new(),
                    );
                }
                _ => {}
            }
        }
        self.end_if_over();
    }

    fn message(&mut self, message: usize, slots: &[Usage]) {
        let Some(round) = &mut self.follower.round else {
            return;
        };
        let (of, name) = (
            &self.design.messages()[message],
            self.design.message_names().name(message),
        );
        let (mut merged, mut start, mut silent) =
            (vec![Heard::Nothing; of.bytes.into()], None, true);
        for (usage, &(at, heard)) in slots.iter().zip(&round.heard) {
            if let Usage::Byte {
                message: own, byte, ..
            } = *usage
                && own == message
            {
                (start, silent) = (start.or(Some(at)), silent && heard == Heard::Nothing);
                let place = &mut merged[usize::from(byte)];
                *place = match (*place, heard) {
                    (Heard::Byte(a), Heard::Byte(b)) if a != b => Heard::Damaged,
                    (Heard::Byte(_), _) | (_, Heard::Nothing) => *place,
                    _ => heard,
                };
            }
        }
        let at = start.unwrap_or_default();
        let bytes: Option<Vec<u8>> = merged
            .iter()
            .map(|heard| {
                if let Heard::Byte(byte) = heard {
                    Some(*byte)
                } else {
                    None
                }
            })
            .collect();
        let Some(bytes) = bytes else {
            let (kind, what) = if silent {
                (FindingKind::Missing, "is missing")
            } else {
                (FindingKind::Bad, "is damaged or cut off")
            };
            return self.say_of(
                at,
                kind,
                of.sender,
                format!("{name} {what}"),
                Details::from_iter([("message".into(), json!(name))]),
            );
        };
        let invalid = bytes[0] < 0xF0 && data::check(of.data_type, &bytes).is_err();
        round.members |= of
            .sender
            .filter(|_| !invalid)
            .map_or(0, |sender| 1 << sender);
        let meaning = meaning(self.design, message, &bytes);
        let shown = match (
            meaning.get("value").and_then(|value| value.as_f64()),
            meaning.get("error"),
        ) {
            (Some(value), _) => format!(" ({value:.2})"),
            (_, Some(error)) => format!(" ({})", error.as_str().unwrap_or_default()),
            _ => String::new(),
        };
        let mut entry = Details::from_iter([
            ("name".into(), json!(name)),
            ("data".into(), json!(hex::encode(&bytes))),
        ]);
        entry.extend(meaning);
        let kind = if invalid {
            FindingKind::Bad
        } else {
            FindingKind::Frame
        };
        self.say_of(
            at,
            kind,
            of.sender,
            format!("{name} = {}{shown}", hex::encode(&bytes)),
            Details::from_iter([("messages".into(), json!([entry]))]),
        );
    }

    fn end_if_over(&mut self) {
        let slots = |round: &Round| match round.purpose {
            Purpose::Periodic(mode) => self.design.round(mode, self.bus).len(),
            Purpose::ClientServer(_) => DIALOGUE_SLOTS,
        };
        let Some(round) = self
            .follower
            .round
            .take_if(|round| round.heard.len() == slots(round))
        else {
            return;
        };
        match round.purpose {
            Purpose::ClientServer(parameter) => self.dialogue(parameter, &round),
            Purpose::Periodic(_)
                if self.follower.members.replace(round.members) != Some(round.members) =>
            {
                let names = names_of(self.design, round.members);
                let at = round.heard.last().map_or(round.next, |(at, _)| *at);
                self.say_of(
                    at,
                    FindingKind::Membership,
                    None,
                    format!("members: {}", names.join(", ")),
                    Details::from_iter([("membership".into(), json!(names))]),
                );
            }
            Purpose::Periodic(_) => {}
        }
    }

    fn dialogue(&mut self, parameter: u8, round: &Round) {
        let bytes = |slots: std::ops::Range<usize>| -> Vec<u8> {
            round.heard[slots]
                .iter()
                .filter_map(|(_, heard)| {
                    if let Heard::Byte(byte) = heard {
                        Some(*byte)
                    } else {
                        None
                    }
                })
                .collect()
        };
        let (at, slave) = (
            round.heard[0].0,
            self.design
                .nodes()
                .iter()
                .position(|node| node.alias == Some(parameter)),
        );
        let Some(request) = bytes(0..8)
            .try_into()
            .ok()
            .and_then(|bytes| Request::decode(parameter, bytes))
        else {
            return self.say(
                at,
                FindingKind::Bad,
                format!("a damaged request to alias {parameter}"),
            );
        };
        let asked = format!(
            "{:?} of file {}, record {} at alias {parameter}",
            request.operation,
            request.file.get(),
            request.record
        )
        .to_lowercase();
        // A master that looks for a slave which is not set up yet expects no reply.
        let looking = request.alias == Alias::ALL
            || (request.file, request.record) == (File::IDENTIFICATION, 3);
        let reply = bytes(9..16);
        let (kind, outcome) = match reply
            .as_slice()
            .try_into()
            .map(|bytes| request.decode_reply(bytes))
        {
            Ok(Ok(record)) => (FindingKind::Frame, hex::encode(record)),
            Ok(Err(failure @ Failure::Refused(_))) => (FindingKind::Frame, failure.to_string()),
            Err(_) if reply.is_empty() => (
                if looking {
                    FindingKind::Frame
                } else {
                    FindingKind::Missing
                },
                "no reply".to_owned(),
            ),
            _ => (FindingKind::Bad, "a damaged reply".to_owned()),
        };
        self.say_of(
            at,
            kind,
            slave,
            format!("{asked}: {outcome}"),
            Details::new(),
        );
    }
}
