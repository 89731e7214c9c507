//! The basic slave.

use crate::data::{ErrorCode, TimeStamp};
use crate::follower::Follower;
use crate::node::{Call, Sealed, handles_events};
use crate::round::{Buffers, SendAhead};
use crate::uart::BitCell;
use crate::{
    Actions, CommandError, ConfigError, Event, Instant, Machine, Node, Phase, Port, SlaveConfig,
    State, Step,
};

/// A sensor or actuator on one bus. [The crate's front page](crate) has an example.
///
/// `N` is the size of its buffers: the more of all the bytes that it sends and the longest message
/// that it receives. The cluster compiler writes it as `BUFFER_BYTES`.
#[derive(Clone, Debug)]
#[repr(C)] // As for `Round`.
pub struct Slave<'a, const N: usize = 4> {
    pub(crate) follower: Follower,
    pub(crate) buffers: Buffers<N>,
    pub(crate) config: &'a SlaveConfig<'a>,
}

impl<'a, const N: usize> Slave<'a, N> {
    /// A slave that has just been powered up. It wants no timer until it has heard something.
    ///
    /// # Errors
    ///
    /// If `N` is too small.
    pub const fn new(config: &'a SlaveConfig<'a>) -> Result<Self, ConfigError> {
        if config.buffer_bytes as usize > N {
            return Err(ConfigError::Buffer(config.buffer_bytes));
        }
        Ok(Self {
            config,
            follower: Follower::new(&config.follower.round.base),
            buffers: Buffers::new(),
        })
    }

    /// Takes one event. `now` is the time of the call.
    #[inline]
    pub fn handle(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        self.step(now, event)
    }

    /// The deadline of the latest step.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        self.follower.deadline()
    }

    /// Sets the value that the slave sends from now on. A message that is on its way keeps its old
    /// value. Until the first time every byte is F4h, the error code for "no sensor signal".
    ///
    /// # Errors
    ///
    /// If `bytes` is not as long as the message, or `port` is not one that the slave sends.
    #[inline]
    pub fn publish(&mut self, port: Port, bytes: &[u8]) -> Result<(), CommandError> {
        self.buffers
            .publish(self.config.first_received, port, bytes)
    }

    /// Whether it is synchronised.
    #[inline]
    pub const fn state(&self) -> State {
        self.follower.state()
    }

    /// Where it is in the protocol.
    pub fn phase(&self) -> Phase {
        self.follower.phase()
    }

    /// The length of a bit cell, for the UART.
    #[inline]
    pub const fn bit_cell(&self) -> BitCell {
        self.follower
            .round
            .bit_cell(&self.config.follower.round.base)
    }

    /// Whether it needs [`Event::Edge`]: it has an RC oscillator and is not synchronised.
    #[inline]
    pub const fn wants_edges(&self) -> bool {
        self.follower.wants_edges()
    }

    /// The moment `at` in the local time of the latest periodic round, for the time formats.
    ///
    /// # Errors
    ///
    /// A time error, to send in its place, if there is no local time or `at` is not within its
    /// first 120 slots (network paper 4.1) and its period.
    pub fn time_stamp(&self, at: Instant) -> Result<TimeStamp, ErrorCode> {
        self.follower
            .time_stamp(&self.config.follower.round.base, at)
    }
}

impl<const N: usize> Machine for Slave<'_, N> {
    handles_events!();

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}

impl<const N: usize> Sealed for Slave<'_, N> {
    #[inline(always)]
    fn take(&mut self, call: Call<'_>) {
        (self.follower).handle(&self.config.follower, &mut self.buffers, call);
    }

    #[inline]
    fn actions(&self, now: Instant) -> Actions<'_> {
        (self.follower).actions(&self.config.follower.round, &self.buffers.receiving, now)
    }

    fn set_ahead(&mut self, ahead: SendAhead) {
        (self.follower).set_ahead(&self.config.follower.round.base, ahead);
    }
}

impl<const N: usize> Node for Slave<'_, N> {
    #[inline]
    fn narrow_deadline(&self) -> Option<u32> {
        self.follower.narrow_deadline()
    }

    #[inline]
    fn state(&self) -> State {
        self.state()
    }

    #[inline]
    fn bit_cell(&self) -> BitCell {
        self.bit_cell()
    }

    #[inline]
    fn wants_edges(&self) -> bool {
        self.wants_edges()
    }
}

impl<const N: usize> Buffers<N> {
    /// Does [`Slave::publish`].
    #[inline]
    pub(crate) fn publish(
        &mut self,
        first_received: u8,
        port: Port,
        bytes: &[u8],
    ) -> Result<(), CommandError> {
        let start = usize::from(port.offset());
        match self.outgoing.get_mut(start..start + port.bytes()) {
            Some(message) if message.len() == bytes.len() && port.number() < first_received => {
                message
                    .iter_mut()
                    .zip(bytes)
                    .for_each(|(to, from)| *to = *from);
                Ok(())
            }
            _ => Err(CommandError::Port),
        }
    }
}
