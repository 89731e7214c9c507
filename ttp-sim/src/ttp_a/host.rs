//! Users' own host code in a simulated node.

use std::time::Duration;

use ttp_a::data::{self, DataType, ErrorCode, TimeStamp};
use ttp_a::diagnostic::{Refusal, Reply, Request};
use ttp_a::rodl::Record;
use ttp_a::{Bus, CommandError, Fireworks, Instant, MessageArea, State, TickRate};

use super::device::{Bytes, Device};
use crate::{Diagnostic, Time};

/// The application of one node. A closure with the arguments of [`handle`](Self::handle) is one.
///
/// It keeps its state through a crash of its node, and gets [`HostEvent::PowerOn`] again. For
/// campaigns, and for a simulator as strict as a board, use a [`System`](crate::system::System).
pub trait Host {
    /// Reacts to `event`. That takes no simulated time.
    fn handle(&mut self, event: HostEvent<'_>, node: &mut HostInterface<'_, '_>);
}

impl<F: FnMut(HostEvent<'_>, &mut HostInterface<'_, '_>)> Host for F {
    fn handle(&mut self, event: HostEvent<'_>, node: &mut HostInterface<'_, '_>) {
        self(event, node);
    }
}

/// What a host is woken for. [`HostInterface::bus`] says on which bus it happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HostEvent<'a> {
    /// The node has got power.
    PowerOn,
    /// A periodic round has begun.
    #[non_exhaustive]
    RoundStarted {
        /// Its RODL and round bit.
        fireworks: Fireworks,
    },
    /// A message has arrived whole.
    #[non_exhaustive]
    Received {
        /// Its name.
        message: &'a str,
        /// Its bytes.
        bytes: &'a [u8],
    },
    /// A message has not.
    #[non_exhaustive]
    Failed {
        /// Its name.
        message: &'a str,
        /// Why.
        error: ErrorCode,
    },
    /// A periodic round is over, and a master's fused values are ready.
    RoundEnded,
    /// A master asks this slave for a record of an application's file.
    Request(Request),
    /// This master's request has its outcome.
    Reply(Reply),
}

impl Device<'_> {
    /// Writes a value of a user's host, which may have the fault `wrong-value`.
    pub(super) fn publish(
        &mut self,
        message: usize,
        right: &[u8],
        wrong: bool,
    ) -> Result<(), Diagnostic> {
        let mut bytes = right.to_vec();
        if wrong {
            spoil(self.design.messages()[message].data_type, &mut bytes);
        }
        self.write(message, &bytes).map_err(Diagnostic::new)?;
        self.meant[message] = Some(Bytes::new(right));
        Ok(())
    }
}

/// Makes a value wrong. Where inverting it would give an error code, the highest bit is flipped
/// that leaves it a value of its type.
fn spoil(data_type: DataType, bytes: &mut [u8]) {
    let right = bytes.to_vec();
    let inverted = Vec::from_iter(right.iter().map(|byte| !byte));
    let flipped = (0..right.len() * 8).map(|bit| {
        let mut wrong = right.clone();
        wrong[bit / 8] ^= 0x80 >> (bit % 8);
        wrong
    });
    let mut candidates = [inverted].into_iter().chain(flipped);
    if let Some(wrong) = candidates.find(|wrong| data::check(data_type, wrong).is_ok()) {
        bytes.copy_from_slice(&wrong);
    }
}

/// A host's hold on its node.
pub struct HostInterface<'a, 'n> {
    pub(super) device: &'a mut Device<'n>,
    pub(super) bus: Bus,
    /// Whether the host has the fault `wrong-value`.
    pub(super) wrong: bool,
    pub(super) now: Time,
    pub(super) local: Instant,
}

impl std::fmt::Debug for HostInterface<'_, '_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let node = self.device.design.node_names().name(self.device.node);
        f.debug_struct("HostInterface")
            .field("node", &node)
            .field("now", &self.now)
            .finish_non_exhaustive()
    }
}

impl<'n> HostInterface<'_, 'n> {
    /// The true time, which no real host knows.
    pub const fn now(&self) -> Time {
        self.now
    }

    /// The node's own clock.
    pub const fn clock(&self) -> Instant {
        self.local
    }

    /// That clock's nominal frequency.
    pub const fn tick_rate(&self) -> TickRate {
        self.device.rate
    }

    /// The bus of the event, and of the calls below that concern one bus.
    pub const fn bus(&self) -> Bus {
        self.bus
    }

    /// The node's state on that bus.
    pub fn state(&self) -> State {
        self.device
            .state_on(self.bus)
            .unwrap_or(State::Unsynchronised)
    }

    /// Sets a message that this node sends.
    ///
    /// # Errors
    ///
    /// If it sends no such message, or `bytes` has another length.
    pub fn publish(&mut self, message: &str, bytes: &[u8]) -> Result<(), Diagnostic> {
        let message = self.device.design.message_names().find(message)?;
        self.device.publish(message, bytes, self.wrong)
    }

    /// Marks a master's message as missing, so that an error code is sent in its place.
    ///
    /// # Errors
    ///
    /// If this is no master, the message is a slave's, or its type has no error code.
    pub fn withdraw(&mut self, message: &str) -> Result<(), Diagnostic> {
        let message = self.device.design.message_names().find(message)?;
        self.device.withdraw(message).map_err(Diagnostic::new)
    }

    /// A master's message area, to read. [`Design::handle`](ttp_medl::rodl::compile::Design::handle)
    /// finds its entries. Send with [`publish`](Self::publish), so that the checkers know the value.
    pub const fn area(&self) -> MessageArea<'n> {
        self.device.area
    }

    /// Has a master change to `mode`.
    ///
    /// # Errors
    ///
    /// If there is no such mode, or the node is a slave.
    pub fn select(&mut self, mode: &str) -> Result<(), Diagnostic> {
        self.device.select(mode).map_err(Diagnostic::new)
    }

    /// As `Master::request`, on a bus that this node runs.
    ///
    /// # Errors
    ///
    /// If it runs none, has a request under way, or has no room for one.
    pub fn request(&mut self, request: Request) -> Result<(), CommandError> {
        self.device.request(request)
    }

    /// Answers a [`HostEvent::Request`].
    ///
    /// # Errors
    ///
    /// If there is none to answer.
    pub fn respond(&mut self, answer: Result<Record, Refusal>) -> Result<(), CommandError> {
        self.device.respond(self.bus, answer)
    }

    /// The parameters that a slave was given.
    pub fn parameters(&self) -> &[Record] {
        self.device.parameters(self.bus)
    }

    /// The present moment in a slave's local time.
    ///
    /// # Errors
    ///
    /// A time error if it has none.
    pub fn time_stamp(&self) -> Result<TimeStamp, ErrorCode> {
        self.device.time_stamp(self.bus, self.local)
    }

    /// A slave's time stamp on a master's clock.
    pub fn time_of(&self, stamp: TimeStamp) -> Option<Instant> {
        self.device.master(self.bus)?.time_of(stamp)
    }

    /// Tells a master that an external clock reads `external` now.
    ///
    /// # Errors
    ///
    /// If that clock's rate is implausible.
    pub fn follow_clock(&mut self, external: Duration) -> Result<(), CommandError> {
        let local = self.local;
        self.device.follows_clock = true;
        self.device
            .masters()
            .try_for_each(|(_, master)| master.follow_clock(local, external))
    }
}
