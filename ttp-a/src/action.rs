//! The events and actions that every kind of node shares.

use crate::data::ErrorCode;
use crate::diagnostic::{Alias, Reply, Request};
use crate::rodl::{Flags, Record, Slot};
use crate::uart::{BitCell, Level};
use crate::{Character, Fireworks, Instant, Machine, Port, Step, Ticks};

/// What can happen to a node. Hand events over in the order in which they ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event {
    /// The deadline has come.
    Timer,
    /// The UART has received a character. It may be the node's own, however late.
    Character {
        /// What it received.
        character: Character,
        /// When the start bit's falling edge came.
        start: Instant,
    },
    /// The line has changed. A node needs this only while it [wants edges](Node::wants_edges).
    Edge {
        /// The new level.
        level: Level,
        /// When it changed.
        at: Instant,
    },
}

/// A node's standing on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum State {
    /// A slave that is silent until it has found the master's timing.
    Unsynchronised,
    /// A slave that takes part in rounds.
    Synchronised,
    /// A master that listens.
    Shadow,
    /// The master that runs the bus.
    Master,
}

impl State {
    /// The state's name in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Unsynchronised => "unsynchronised",
            Self::Synchronised => "synchronised",
            Self::Shadow => "shadow",
            Self::Master => "master",
        }
    }
}

/// The slaves from which a message arrived intact in the latest periodic round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Membership(pub(crate) u64);

impl Membership {
    /// Whether the node with that number is a member.
    pub const fn contains(self, node: u8) -> bool {
        node < 64 && self.0 >> node & 1 != 0
    }

    /// One bit for each node, node 0 lowest.
    pub const fn bits(self) -> u64 {
        self.0
    }
}

/// What a node asks of its driver, or tells its host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action<'a> {
    /// Send a character. It comes first in its step.
    #[non_exhaustive]
    Send {
        /// What to send.
        character: Character,
        /// When its start bit is due. That is now, unless the node [sends ahead](Node::send_ahead).
        at: Instant,
        /// Stay silent rather than start after this.
        latest: Instant,
    },
    /// An RC slave has measured the bus: set the UART to this bit cell.
    Retune(BitCell),
    /// The node's state has changed.
    State(State),
    /// A periodic round has begun.
    #[non_exhaustive]
    RoundStarted {
        /// Its RODL and round bit.
        fireworks: Fireworks,
        /// Its parameter byte; 0 in the compact profile.
        parameter: u8,
    },
    /// A message has arrived whole. It may hold its sensor's own error code.
    #[non_exhaustive]
    Received {
        /// Which message.
        port: Port,
        /// Its bytes.
        bytes: &'a [u8],
    },
    /// A message has not arrived whole. Its old value stands.
    #[non_exhaustive]
    Failed {
        /// Which message.
        port: Port,
        /// Why: no message, a parity or framing error, a code space error or a time error.
        error: ErrorCode,
    },
    /// The node was called too late to send a character, and stayed silent.
    Missed,
    /// Something broke the round's timing, and the node has left the round (lecture chapter 8.5).
    ControlError,
    /// A periodic round is over. A master's message area now holds its fused values.
    RoundEnded,
    /// A master's membership has changed.
    Membership(Membership),
    /// A master asks for a record of one of the application's files. The host has one slot's time
    /// to [respond](crate::DiagnosticSlave::respond).
    Request(Request),
    /// The outcome of a master's request.
    Reply(Reply),
    /// The slave with this alias has its parameters and RODLs. Master and slave both report it.
    Configured(Alias),
}

/// A node on one bus: a slave of either kind, or a master.
pub trait Node: for<'a> Machine<Event<'a> = Event> {
    /// Takes one event, as the inherent `handle` does.
    fn step(&mut self, now: Instant, event: Event) -> Step<Actions<'_>>;

    /// The node's standing on the bus.
    fn state(&self) -> State;

    /// The length of a bit cell, for the UART.
    fn bit_cell(&self) -> BitCell;

    /// Whether the node needs [`Event::Edge`] and no characters: an RC slave that is measuring the
    /// sync pattern.
    fn wants_edges(&self) -> bool;

    /// Has [`Action::Send`] come two bit cells before it is due, so that the time a call takes does
    /// not delay the character. The compact profile has no room for that, and ignores it.
    fn send_ahead(&mut self);
}

/// What a step has to report, one bit each, in the order of reporting.
pub(crate) mod due {
    pub(crate) const SEND: u16 = 1;
    pub(crate) const RETUNE: u16 = 1 << 1;
    pub(crate) const STATE: u16 = 1 << 2;
    pub(crate) const STARTED: u16 = 1 << 3;
    pub(crate) const SLOTS: u16 = 1 << 4;
    pub(crate) const CONTROL_ERROR: u16 = 1 << 5;
    pub(crate) const ENDED: u16 = 1 << 6;
    /// The next round, in the step that ends the one before.
    pub(crate) const STARTED_NEXT: u16 = 1 << 7;
    pub(crate) const MISSED: u16 = 1 << 8;
}

/// What happened in one call. However many slots a late call closes, it takes the same room: the
/// actions for them are read off the RODL.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Report {
    pub(crate) due: u16,
    /// The slots that were closed, as positions in the table.
    pub(crate) from: u16,
    pub(crate) to: u16,
    pub(crate) sends: Flags,
    pub(crate) receives: Flags,
    /// The one message of which anything was heard, and what became of it.
    pub(crate) heard: Option<(u16, ErrorCode)>,
    /// What became of the others.
    pub(crate) lost: ErrorCode,
    pub(crate) character: Character,
    /// When to send it, in ticks from now, and how late it may be.
    pub(crate) send_in: i32,
    pub(crate) send_window: u32,
    pub(crate) cell: BitCell,
    pub(crate) state: State,
    pub(crate) fireworks: u8,
    pub(crate) parameter: u8,
}

impl Report {
    pub(crate) const NOTHING: Self = Self {
        due: 0,
        from: 0,
        to: 0,
        sends: Flags::NONE,
        receives: Flags::NONE,
        heard: None,
        lost: ErrorCode::NoMessage,
        character: Character::new(0, crate::Parity::Even),
        send_in: 0,
        send_window: 0,
        cell: BitCell::from_256ths(0),
        state: State::Unsynchronised,
        fireworks: 0,
        parameter: 0,
    };

    #[inline]
    pub(crate) const fn has(&self, due: u16) -> bool {
        self.due & due != 0
    }

    #[inline]
    pub(crate) fn send(&mut self, character: Character, send_in: i32, window: u32) {
        self.due |= due::SEND;
        (self.character, self.send_in, self.send_window) = (character, send_in, window);
    }

    #[inline]
    pub(crate) fn state(&mut self, state: State) {
        self.due |= due::STATE;
        self.state = state;
    }

    #[inline]
    pub(crate) fn started(&mut self, fireworks: u8, parameter: u8) {
        self.due |= if self.has(due::ENDED) {
            due::STARTED_NEXT
        } else {
            due::STARTED
        };
        (self.fireworks, self.parameter) = (fireworks, parameter);
    }

    /// What became of the message that ends at `position`.
    #[inline]
    pub(crate) fn outcome(&self, position: u16) -> ErrorCode {
        match self.heard {
            Some((at, outcome)) if at == position => outcome,
            _ => self.lost,
        }
    }
}

/// The actions of one step.
#[derive(Clone, Debug)]
pub struct Actions<'a> {
    pub(crate) report: Report,
    pub(crate) now: Instant,
    pub(crate) table: &'a [Record],
    pub(crate) received: &'a [u8],
    /// What only the optional parts have to say.
    pub(crate) notices: &'a [Option<Action<'static>>],
}

impl<'a> Actions<'a> {
    #[inline]
    pub(crate) const fn none() -> Self {
        Self {
            report: Report::NOTHING,
            now: Instant::ZERO,
            table: &[],
            received: &[],
            notices: &[],
        }
    }

    #[inline]
    fn take_due(&mut self, due: u16) -> bool {
        let has = self.report.has(due);
        self.report.due &= !due;
        has
    }

    #[inline]
    fn next_slot(&mut self) -> Option<Action<'a>> {
        while self.report.from < self.report.to {
            let position = self.report.from;
            self.report.from += 1;
            let slot = Slot::from_record(*self.table.get(usize::from(position))?);
            if slot.is(self.report.sends) && self.report.lost == ErrorCode::NoMessage {
                return Some(Action::Missed);
            }
            if slot.is(self.report.receives) && slot.is(Flags::LAST) {
                let port = slot.port();
                return Some(
                    match (
                        self.report.outcome(position),
                        self.received.get(..port.bytes()),
                    ) {
                        (ErrorCode::NoError, Some(bytes)) => Action::Received { port, bytes },
                        (error, _) => Action::Failed { port, error },
                    },
                );
            }
        }
        None
    }

    #[inline]
    fn started(&self) -> Option<Action<'a>> {
        Some(Action::RoundStarted {
            fireworks: Fireworks::from_byte(self.report.fireworks)?,
            parameter: self.report.parameter,
        })
    }

    #[inline]
    fn next_due(&mut self) -> Option<Action<'a>> {
        if self.take_due(due::SEND) {
            let at = self.now.offset_by(self.report.send_in.into());
            let latest = at + Ticks::from(self.report.send_window);
            return Some(Action::Send {
                character: self.report.character,
                at,
                latest,
            });
        }
        if self.take_due(due::RETUNE) {
            return Some(Action::Retune(self.report.cell));
        }
        if self.take_due(due::STATE) {
            return Some(Action::State(self.report.state));
        }
        if self.take_due(due::STARTED) {
            return self.started();
        }
        if self.report.has(due::SLOTS) {
            let action = self.next_slot();
            if action.is_none() || self.report.from >= self.report.to {
                self.report.due &= !due::SLOTS;
            }
            if action.is_some() {
                return action;
            }
        }
        if self.take_due(due::CONTROL_ERROR) {
            return Some(Action::ControlError);
        }
        if self.take_due(due::ENDED) {
            return Some(Action::RoundEnded);
        }
        if self.take_due(due::STARTED_NEXT) {
            return self.started();
        }
        self.take_due(due::MISSED).then_some(Action::Missed)
    }
}

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Action<'a>> {
        if self.report.due != 0
            && let Some(action) = self.next_due()
        {
            return Some(action);
        }
        while let [notice, rest @ ..] = self.notices {
            self.notices = rest;
            if notice.is_some() {
                return *notice;
            }
        }
        None
    }
}
