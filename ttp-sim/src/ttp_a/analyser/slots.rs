//! The slots of one captured round.

use serde_json::json;
use ttp_a::diagnostic::{Alias, Failure, File, Request};
use ttp_a::{Character, Profile, data};
use ttp_medl::rodl::compile::{Copies, Usage};

use super::{Heard, Pass, Purpose, Round};
use crate::Time;
use crate::analysis::{Finding, FindingKind};
use crate::report::Details;
use crate::ttp_a::decode::{decoded, rounded};
use crate::ttp_a::device::names_of;
use crate::ttp_a::packet::Kind;
use crate::ttp_a::time;

const DIALOGUE_SLOTS: usize = 16;

impl Pass<'_> {
    /// Places a character in the round under way. Returns false if it came after that.
    pub(super) fn in_round(&mut self, at: Time, kind: Kind, character: Character) -> bool {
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
        let fields = decoded(self.design, message, &bytes);
        let shown = match (
            fields.get("value").and_then(|value| value.as_f64()),
            fields.get("error"),
        ) {
            (Some(value), _) => format!(" ({})", rounded(value, of.range)),
            (_, Some(error)) => format!(" ({})", error.as_str().unwrap_or_default()),
            _ => String::new(),
        };
        let mut entry = Details::from_iter([
            ("name".into(), json!(name)),
            ("data".into(), json!(hex::encode(&bytes))),
        ]);
        entry.extend(fields);
        let kind = if invalid {
            FindingKind::Bad
        } else {
            FindingKind::Frame
        };
        let detail = format!("{name} = {}{shown}", hex::encode(&bytes));
        (self.findings)(Finding {
            channel: Some(self.bus.index()),
            node: (of.sender).map(|node| self.design.node_names().name(node).to_owned()),
            details: Details::from_iter([("messages".into(), json!([entry]))]),
            payloads: vec![(message, bytes)],
            ..Finding::new(at, kind, detail)
        });
    }

    pub(super) fn end_if_over(&mut self) {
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
        let (kind, answer) = match reply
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
            format!("{asked}: {answer}"),
            Details::new(),
        );
    }
}
