//! The other end of a connection, with an encoder and a bitwise CRC of its own.

use safe_link_layer::*;
use ttp_core::contract::Contract;

pub(crate) const OWN_RANDOM: u32 = 0x1122_33FE;
/// Near the top, so that the peer's sequence number wraps in most tests.
pub(crate) const PEER_RANDOM: u32 = 0xFFFF_FFFD;

pub(crate) fn crc(level: SafetyLevel, input: &[u8]) -> Vec<u8> {
    let (width, polynomial) = match level {
        SafetyLevel::Sl0 => return vec![],
        SafetyLevel::Sl2 => (32, 0x4A50_3DF1_u64),
        SafetyLevel::Sl4 => (48, 0xD28D_B3FA_4AAD),
    };
    let mut register = 0_u64;
    for bit in input
        .iter()
        .flat_map(|byte| (0..8).rev().map(move |n| byte >> n & 1))
    {
        let feedback = (register >> (width - 1) & 1) ^ u64::from(bit);
        register = (register << 1) ^ (feedback * polynomial);
    }
    register.to_be_bytes()[8 - width / 8..].to_vec()
}

pub(crate) fn base(level: SafetyLevel) -> u8 {
    match level {
        SafetyLevel::Sl0 => 0xC0,
        SafetyLevel::Sl2 => 0x00,
        SafetyLevel::Sl4 => 0x80,
    }
}

/// A telegram on SAP 3, between the stations `[receiver, sender]`.
pub(crate) fn encode(
    level: SafetyLevel,
    stations: [u8; 2],
    sequence: u32,
    offset: u8,
    body: &[u8],
) -> Vec<u8> {
    let number = sequence.to_le_bytes();
    let telegram = [&[number[0], base(level) ^ offset], body].concat();
    let length = (telegram.len() + crc(level, &[]).len()) as u8;
    let input = [
        &[length, stations[0], stations[1], 3, 3],
        &number[1..],
        &telegram,
    ]
    .concat();
    [telegram, crc(level, &input)].concat()
}

/// Announces an idle timeout of 2 s.
pub(crate) fn set_up_body(random: u32, dual_bus: bool) -> Vec<u8> {
    [
        &random.to_le_bytes()[..],
        &[0xD0, 0x07, 3, 0, 0, dual_bus.into()],
        b"peer",
    ]
    .concat()
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Seen {
    pub(crate) sent: Vec<Vec<u8>>,
    pub(crate) delivered: Vec<Vec<u8>>,
    pub(crate) established: bool,
    pub(crate) closed: Option<(Origin, DisconnectType, u8)>,
    pub(crate) discarded: Option<Discard>,
}

impl Seen {
    pub(crate) fn of(step: Step<Actions<'_>>) -> Self {
        let mut seen = Self::default();
        for action in step.actions {
            match action {
                Action::Transmit(telegram) => seen.sent.push(telegram.to_bytes().to_vec()),
                Action::Deliver { data, .. } => seen.delivered.push(data.to_vec()),
                Action::Established => seen.established = true,
                Action::Closed {
                    origin, disconnect, ..
                } => {
                    seen.closed = Some((origin, disconnect.kind, disconnect.reason.0));
                }
                Action::Discarded(why) => seen.discarded = Some(why),
                other => panic!("{other:?}"),
            }
        }
        seen
    }

    pub(crate) fn reason(&self) -> Option<u8> {
        self.closed.map(|(_, _, reason)| reason)
    }
}

/// Station 8 under the contract suite, and station 1 as its peer. A tick is a microsecond.
pub(crate) struct Bench {
    pub(crate) link: Contract<Connection>,
    pub(crate) level: SafetyLevel,
    pub(crate) now: Instant,
    /// The peer's next sequence number.
    pub(crate) sequence: u32,
}

impl Bench {
    pub(crate) fn new(level: SafetyLevel, settings: Settings) -> Self {
        let link = Connection::new(
            Route::new(8, 1, 3),
            level,
            &settings,
            TickRate::MICROSECONDS,
            OWN_RANDOM,
        );
        let link = Contract::new(link.unwrap().with_configuration(b"own").unwrap());
        Self {
            link,
            level,
            now: Instant::ZERO,
            sequence: PEER_RANDOM,
        }
    }

    /// Leads an idle connection to `state`, against a peer that offers both buses.
    pub(crate) fn reach(mut self, state: State) -> Self {
        match state {
            State::Idle => {}
            State::WaitConfirm => drop(self.connect()),
            State::WaitAuthentication => drop(self.set_up(0, PEER_RANDOM)),
            State::WaitAcknowledgement => {
                self.connect();
                self.set_up(2, PEER_RANDOM);
            }
            State::Data => {
                self.set_up(0, PEER_RANDOM);
                if self.level != SafetyLevel::Sl0 {
                    self.next(3, &self.answer());
                }
            }
            State::Defect => {
                self = self.reach(State::Data);
                self.disconnect(DisconnectType::Final);
            }
        }
        assert_eq!(self.state(), state);
        self
    }

    pub(crate) fn state(&self) -> State {
        self.link.machine().state()
    }

    pub(crate) fn answer(&self) -> [u8; 4] {
        (OWN_RANDOM + if self.level == SafetyLevel::Sl4 { 1 } else { 2 }).to_le_bytes()
    }

    /// The peer's next telegram.
    pub(crate) fn make(&mut self, offset: u8, body: &[u8]) -> Vec<u8> {
        let bytes = encode(self.level, [8, 1], self.sequence, offset, body);
        self.sequence = self.sequence.wrapping_add(1);
        bytes
    }

    pub(crate) fn make_set_up(&mut self, offset: u8, random: u32) -> Vec<u8> {
        self.sequence = random;
        self.make(offset, &set_up_body(random, true))
    }

    /// A telegram that every state can tell is bad: its number is not its random number.
    pub(crate) fn make_bad(&mut self) -> Vec<u8> {
        encode(self.level, [8, 1], 77, 0, &set_up_body(78, true))
    }

    pub(crate) fn on(&mut self, bus: Bus, bytes: &[u8]) -> Seen {
        let at = self.now;
        let step = self
            .link
            .handle(at, bytes, |bytes| Event::Received { at, bus, bytes });
        let step = step.unwrap();
        assert!(
            step.actions
                .clone()
                .into_iter()
                .eq((&step.actions).into_iter().copied())
        );
        let seen = Seen::of(step);
        self.link.probe(at).unwrap();
        seen
    }

    pub(crate) fn next(&mut self, offset: u8, body: &[u8]) -> Seen {
        let bytes = self.make(offset, body);
        self.on(Bus::A, &bytes)
    }

    /// The peer's next telegram, with the last bit of its CRC flipped.
    pub(crate) fn corrupt(&mut self, offset: u8, body: &[u8]) -> Seen {
        let mut bytes = self.make(offset, body);
        *bytes.last_mut().unwrap() ^= 1;
        self.on(Bus::A, &bytes)
    }

    pub(crate) fn set_up(&mut self, offset: u8, random: u32) -> Seen {
        let bytes = self.make_set_up(offset, random);
        self.on(Bus::A, &bytes)
    }

    pub(crate) fn bad(&mut self) -> Seen {
        let bytes = self.make_bad();
        self.on(Bus::A, &bytes)
    }

    pub(crate) fn after_us(&mut self, microseconds: u64) -> Seen {
        self.now += Ticks::new(microseconds);
        Seen::of(self.link.timer(self.now).unwrap())
    }

    pub(crate) fn connect(&mut self) -> Seen {
        let now = self.now;
        self.link
            .command(|link| link.connect(now).map(Seen::of))
            .unwrap_or_default()
    }

    pub(crate) fn send(&mut self, data: &[u8]) -> Seen {
        let (now, command) = (self.now, base(self.level) | 9);
        self.link
            .command(|link| link.send(now, command, Payload::new(data)).map(Seen::of))
            .unwrap_or_default()
    }

    pub(crate) fn disconnect(&mut self, kind: DisconnectType) -> Seen {
        let (now, disconnect) = (self.now, Disconnect::new(kind, Reason::APPLICATION));
        self.link
            .command(|link| link.disconnect(now, disconnect).map(Seen::of))
            .unwrap_or_default()
    }
}
