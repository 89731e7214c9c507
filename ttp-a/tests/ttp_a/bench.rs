//! One node under test. Every call goes through the contract suite.

use proptest::test_runner::{Config, RngSeed};
use ttp_a::data::ErrorCode;
use ttp_a::diagnostic::{Reply, Request};
use ttp_a::uart::Level;
use ttp_a::*;
use ttp_core::contract::Contract;
use ttp_medl::cluster::ClusterFile;
use ttp_medl::rodl::compile::Design;

pub(crate) const SLOT: u64 = 1600;
/// From a character's start to the middle of its stop bit.
pub(crate) const RECEIVE: u64 = 1050;

pub(crate) fn cases(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1999),
        failure_persistence: None,
        ..Config::default()
    }
}

/// The start of data slot `slot` in the standard round whose fireworks is at `round`.
pub(crate) const fn slot(round: u64, slot: u64) -> u64 {
    round + 2133 + (slot + 1) * SLOT
}

pub(crate) const fn data(byte: u8) -> Character {
    Character::new(byte, Parity::Odd)
}

pub(crate) const fn fireworks(byte: u8) -> Character {
    Character::new(byte, Parity::Even)
}

/// The edges of `cells`, written as on a waveform, with the first at `start`.
pub(crate) fn waveform(start: f64, cell: f64, cells: &str) -> Vec<(u64, Level)> {
    let levels: Vec<bool> = cells
        .chars()
        .filter(|c| *c != ' ')
        .map(|c| c == '1')
        .chain([true])
        .collect();
    let changes = (0..levels.len())
        .filter(|at| levels[*at] != at.checked_sub(1).is_none_or(|before| levels[before]));
    changes
        .map(|at| ((start + at as f64 * cell) as u64, levels[at].into()))
        .collect()
}

/// A slot with `character` in it, bit by bit and apart from the crate's own encoder.
pub(crate) fn cells(character: Character) -> String {
    let byte = character.byte();
    let parity = (byte.count_ones() + u32::from(character.parity() == Parity::Odd)) % 2;
    format!("0 {:08b} {parity} 1 11111", byte.reverse_bits())
}

/// An action that borrows nothing.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Seen {
    Sent(u64, Character),
    Retune(u32),
    Became(State),
    Started(u8, u8),
    Got(u8, Vec<u8>),
    Failed(u8, ErrorCode),
    Missed,
    ControlError,
    Ended,
    Members(u64),
    Request(Request),
    Reply(Reply),
    Configured(u8),
    Stale(u8),
    NoEcho,
}

impl From<Action<'_>> for Seen {
    fn from(action: Action<'_>) -> Self {
        match action {
            Action::Send { character, at, .. } => Self::Sent(at.ticks(), character),
            Action::Retune(cell) => Self::Retune(cell.in_256ths()),
            Action::State(state) => Self::Became(state),
            Action::RoundStarted {
                fireworks,
                parameter,
                ..
            } => Self::Started(fireworks.byte(), parameter),
            Action::Received { port, bytes, .. } => Self::Got(port.number(), bytes.to_vec()),
            Action::Failed { port, error, .. } => Self::Failed(port.number(), error),
            Action::Missed => Self::Missed,
            Action::ControlError => Self::ControlError,
            Action::RoundEnded => Self::Ended,
            Action::Membership(members) => Self::Members(members.bits()),
            Action::Request(request) => Self::Request(request),
            Action::Reply(reply) => Self::Reply(reply),
            Action::Configured(alias) => Self::Configured(alias.get()),
            Action::Stale(alias) => Self::Stale(alias.get()),
            Action::NoEcho => Self::NoEcho,
            other => panic!("unknown action {other:?}"),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Cluster(pub(crate) &'static Design);

impl Cluster {
    pub(crate) fn new(text: &str) -> Self {
        let file = ClusterFile::parse("test.toml", &format!("protocol = 'ttp-a'\n{text}")).unwrap();
        Self(Box::leak(Box::new(Design::compile(&file).unwrap())))
    }

    pub(crate) fn schedule(self, node: &str) -> Schedule<'static> {
        self.0.schedule(self.0.node_names().find(node).unwrap())
    }

    pub(crate) fn port(self, node: &str, message: &str) -> Port {
        self.0
            .port(
                self.0.node_names().find(node).unwrap(),
                self.0.message_names().find(message).unwrap(),
            )
            .unwrap()
    }

    pub(crate) fn config(self, node: &str, bus: Bus) -> &'static SlaveConfig<'static> {
        Box::leak(Box::new(
            SlaveConfig::new(&self.schedule(node), bus, TickRate::MICROSECONDS).unwrap(),
        ))
    }

    pub(crate) fn slave(self, node: &str) -> Slave<'static, 64> {
        Slave::new(self.config(node, Bus::First)).unwrap()
    }

    pub(crate) fn area(self, node: &str) -> MessageArea<'static> {
        MessageArea::new(Vec::leak(
            (0..self.schedule(node).area_words())
                .map(|_| Word::new(0))
                .collect(),
        ))
    }

    pub(crate) fn master_on(
        self,
        node: &str,
        bus: Bus,
        area: MessageArea<'static>,
        now: u64,
    ) -> Master<'static> {
        Master::new(
            &self.schedule(node),
            bus,
            TickRate::MICROSECONDS,
            area,
            Instant::from_ticks(now),
        )
        .unwrap()
    }

    /// A master that is powered up at time zero.
    pub(crate) fn master(self, node: &str) -> (Bench<Master<'static>>, MessageArea<'static>) {
        let area = self.area(node);
        (Bench::new(self.master_on(node, Bus::First, area, 0)), area)
    }

    /// The status and bytes of a message or fusion.
    pub(crate) fn read(self, area: MessageArea<'_>, name: &str) -> (Status, Vec<u8>) {
        let handle = self.0.handle(name).unwrap();
        let mut bytes = vec![0; handle.bytes()];
        (area.read(handle, &mut bytes).unwrap().status, bytes)
    }
}

pub(crate) struct Bench<N> {
    pub(crate) node: Contract<N>,
    pub(crate) now: u64,
    seen: Vec<Seen>,
}

impl<N: Node + 'static> Bench<N>
where
    for<'a> <N::Actions<'a> as IntoIterator>::Item: Into<Seen>,
{
    pub(crate) fn new(node: N) -> Self {
        Self {
            node: Contract::new(node),
            now: 0,
            seen: Vec::new(),
        }
    }

    pub(crate) fn machine(&self) -> &N {
        self.node.machine()
    }

    pub(crate) fn deadline(&self) -> u64 {
        self.machine().deadline().map_or(u64::MAX, Instant::ticks)
    }

    /// One call, with no timer events before it.
    pub(crate) fn call(&mut self, now: u64, event: Event) {
        self.now = now;
        let step = self
            .node
            .handle(Instant::from_ticks(now), &event, |event| *event)
            .unwrap();
        self.seen.extend(step.actions.into_iter().map(Into::into));
    }

    /// Every timer event up to `end`, on time.
    pub(crate) fn run_until(&mut self, end: u64) {
        while self.deadline() <= end {
            self.call(self.deadline(), Event::Timer);
        }
        self.now = end;
    }

    /// A character that starts at `start`, reported at `now`.
    pub(crate) fn hear_at(&mut self, now: u64, start: u64, character: Character) {
        self.run_until(now);
        self.call(
            now,
            Event::Character {
                character,
                start: Instant::from_ticks(start),
            },
        );
    }

    pub(crate) fn hear(&mut self, start: u64, character: Character) {
        self.hear_at(start + RECEIVE, start, character);
    }

    /// The fireworks byte `byte` at `start`, and a parameter byte of zero.
    pub(crate) fn open_round(&mut self, start: u64, byte: u8) {
        self.hear(start, fireworks(byte));
        self.hear(start + 2133, data(0));
    }

    pub(crate) fn edges(&mut self, edges: &[(u64, Level)]) {
        for &(at, level) in edges {
            self.run_until(at);
            self.call(
                at,
                Event::Edge {
                    level,
                    at: Instant::from_ticks(at),
                },
            );
        }
    }

    /// What it has done since the last time.
    pub(crate) fn take(&mut self) -> Vec<Seen> {
        std::mem::take(&mut self.seen)
    }

    /// What it has sent since the last time.
    pub(crate) fn take_sent(&mut self) -> Vec<(u64, Character)> {
        self.take()
            .into_iter()
            .filter_map(|seen| {
                if let Seen::Sent(at, character) = seen {
                    Some((at, character))
                } else {
                    None
                }
            })
            .collect()
    }

    /// What became of messages since the last time.
    pub(crate) fn take_messages(&mut self) -> Vec<Seen> {
        self.take()
            .into_iter()
            .filter(|seen| matches!(seen, Seen::Got(..) | Seen::Failed(..) | Seen::ControlError))
            .collect()
    }
}

impl Bench<Master<'static>> {
    /// Runs until the next periodic round has been opened, and returns its start.
    pub(crate) fn next_round(&mut self) -> u64 {
        loop {
            self.take();
            self.call(self.deadline(), Event::Timer);
            if self
                .take()
                .iter()
                .any(|seen| matches!(seen, Seen::Started(..)))
            {
                return self.now - 2133;
            }
        }
    }
}
