//! The basic slave.

pub(crate) mod config;
pub(crate) mod follower;
mod local_time;
mod rate;
mod stage;
mod startup;

pub use config::SlaveConfig;
pub use stage::Phase;

use crate::action::Report;
use crate::data::{ErrorCode, TimeStamp};
use crate::rodl::Flags;
use crate::round::Buffers;
use crate::uart::BitCell;
use crate::{Actions, CommandError, ConfigError, Event, Instant, Machine, Node, Port, State, Step};
use follower::{Duty, Follower};

/// A sensor or actuator on one bus. [The crate's front page](crate) has an example.
///
/// `N` is the size of its buffers: the more of all the bytes that it sends and the longest message
/// that it receives. The cluster compiler writes it as `BUFFER_BYTES`.
#[derive(Clone, Debug)]
pub struct Slave<'a, const N: usize = 4> {
    pub(crate) config: &'a SlaveConfig<'a>,
    pub(crate) follower: Follower,
    pub(crate) buffers: Buffers<N>,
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
            follower: Follower::new(&config.cadence),
            buffers: Buffers::new(),
        })
    }

    /// Takes one event. `now` is the time of the call.
    #[inline]
    pub fn handle(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        let table = self.config.rodls;
        let duty = Duty {
            table,
            sends: Flags::SEND,
            receives: Flags::RECEIVE,
        };
        let mut report = Report::NOTHING;
        let deadline = self.follower.handle(
            now,
            event,
            &self.config.cadence,
            duty,
            &mut self.buffers,
            &mut report,
        );
        let received = &self.buffers.receiving;
        Step::new(
            Actions {
                report,
                now,
                table,
                received,
                notices: &[],
            },
            deadline,
        )
    }

    /// The deadline of the latest step.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        self.follower.deadline()
    }

    /// Sets the value that the slave sends from now on. A message that is on its way keeps its old
    /// value. Until the first write every byte is F4h, the error code for "no sensor signal".
    ///
    /// # Errors
    ///
    /// If `bytes` is not as long as the message, or `port` lies outside the buffer.
    #[inline]
    pub fn write(&mut self, port: Port, bytes: &[u8]) -> Result<(), CommandError> {
        let start = usize::from(port.offset());
        match self.buffers.outgoing.get_mut(start..start + port.bytes()) {
            Some(message) if message.len() == bytes.len() => {
                message
                    .iter_mut()
                    .zip(bytes)
                    .for_each(|(to, from)| *to = *from);
                Ok(())
            }
            _ => Err(CommandError::Port),
        }
    }

    /// Whether it is synchronised.
    #[inline]
    pub const fn state(&self) -> State {
        self.follower.state()
    }

    /// Where it is in the protocol.
    pub fn phase(&self) -> Phase {
        self.follower.phase(self.config.rodls)
    }

    /// The length of a bit cell, for the UART.
    #[inline]
    pub const fn bit_cell(&self) -> BitCell {
        self.follower.bit_cell(&self.config.cadence)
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
    /// first 120 slots (network paper 4.1).
    pub fn time_stamp(&self, at: Instant) -> Result<TimeStamp, ErrorCode> {
        self.follower.time_stamp(at)
    }
}

impl<const N: usize> Machine for Slave<'_, N> {
    type Event<'e> = Event;
    type Actions<'e>
        = Actions<'e>
    where
        Self: 'e;

    fn timer<'e>() -> Self::Event<'e> {
        Event::Timer
    }

    #[inline]
    fn handle<'e>(&'e mut self, now: Instant, event: Self::Event<'e>) -> Step<Self::Actions<'e>> {
        self.handle(now, event)
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}

impl<const N: usize> Node for Slave<'_, N> {
    #[inline]
    fn step(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        self.handle(now, event)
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

    fn send_ahead(&mut self) {
        self.follower.walker.ahead = !self.config.cadence.compact;
    }
}
