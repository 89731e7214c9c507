//! The events and actions that every kind of node shares.

use crate::clock::{HORIZON, earlier, narrow};
use crate::data::ErrorCode;
use crate::diagnostic::{Alias, Reply, Request};
use crate::uart::{BitCell, Level};
use crate::{Character, Fireworks, Instant, Port};

/// What can happen to a node. Hand events over in the order in which they ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
    /// The line has changed. A node needs this only while it [wants edges](crate::Node::wants_edges).
    Edge {
        /// The new level.
        level: Level,
        /// When it changed.
        at: Instant,
    },
    /// The UART has received a character, and the driver cannot tell when: it was waiting in a
    /// buffer, for instance. It is a control error, but shows that the bus is in use.
    Untimed,
}

/// An [`Event`] from the bus with a 32-bit time, for [`Node::step_narrow`](crate::Node::step_narrow).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Heard {
    /// A character, and the falling edge of its start bit.
    Character(Character, u32),
    /// The line has changed to this level.
    Edge(Level, u32),
    /// A character whose start is not known.
    Untimed,
}

impl Event {
    /// The event of `heard`, which happened within 32 bits before `now`.
    pub(crate) fn widened(heard: Option<Heard>, now: Instant) -> Self {
        let widen = |at| earlier(now, narrow(now).wrapping_sub(at));
        match heard {
            None => Self::Timer,
            Some(Heard::Character(character, start)) => Self::Character {
                character,
                start: widen(start),
            },
            Some(Heard::Edge(level, at)) => Self::Edge {
                level,
                at: widen(at),
            },
            Some(Heard::Untimed) => Self::Untimed,
        }
    }

    /// What it brings from the bus at `now`. An event from the future has happened now, and one from
    /// beyond the horizon is forgotten.
    #[inline]
    pub(crate) fn narrowed(&self, now: Instant) -> Option<Heard> {
        let time =
            |at: Instant| (now.since(at).get() < HORIZON.into()).then(|| narrow(at.min(now)));
        Some(match *self {
            Self::Timer => return None,
            Self::Character { character, start } => Heard::Character(character, time(start)?),
            Self::Edge { level, at } => Heard::Edge(level, time(at)?),
            Self::Untimed => Heard::Untimed,
        })
    }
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action<'a> {
    /// Send a character. It comes first in its step.
    #[non_exhaustive]
    Send {
        /// What to send. Only a master that requires an echo sends [`Character::BREAK`].
        character: Character,
        /// When its start bit is due. That is now or just past, unless the node
        /// [sends ahead](crate::Node::send_ahead).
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
    /// The slave with this alias follows another schedule than the master's. Its messages are held
    /// back until it is configured again, or has the right firmware.
    Stale(Alias),
    /// A master that requires an echo has not heard its own character, and has given way.
    NoEcho,
}
