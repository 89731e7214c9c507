//! A bus analyser: it follows the rounds in a capture, and names what is in them.

mod slots;

use serde_json::json;
use ttp_a::diagnostic::Alias;
use ttp_a::{Bus, Character, Fireworks, Profile};
use ttp_medl::rodl::compile::Design;

use super::device::mode_of;
use super::packet::{self, Kind};
use super::time;
use crate::Time;
use crate::analysis::{Analyser, Finding, FindingKind};
use crate::report::Details;
use crate::trace::Packet;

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
    first_stray: Option<Time>,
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
        let last = std::mem::replace(&mut self.follower.last, at);
        if at < last {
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
            // Anywhere but on a silent bus, a break is a deaf master's or a fault of the line.
            Kind::Invalid
                if character == Character::BREAK
                    && self.design.echo_required()
                    && at > last + time(timing.period()) * 2 =>
            {
                self.say(at, FindingKind::Frame, "a master tests its echo");
            }
            Kind::Invalid => {
                self.stray(at, FindingKind::Bad, "a garbled character outside any slot");
            }
        }
    }

    fn stray(&mut self, at: Time, kind: FindingKind, detail: impl Into<String>) {
        // A capture may begin within a round, but the next is due a period later.
        let first = *self.follower.first_stray.get_or_insert(at);
        match self.follower.latest {
            Some(_) => self.say(at, kind, detail),
            None if at > first + time(self.design.timing().period()) * 2 => {
                self.say(at, kind, detail)
            }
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
}
