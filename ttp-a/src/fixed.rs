//! A basic slave whose configuration is built into its code.

use core::marker::PhantomData;

use crate::data::{ErrorCode, TimeStamp};
use crate::follower::{Follower, Rules, Setting};
use crate::node::{Call, Sealed, handles_events};
use crate::round::{Buffers, RoundConfig, SendAhead};
use crate::time_base::TimeBase;
use crate::uart::BitCell;
use crate::{Actions, CommandError, Instant, Machine, Node, Port, SlaveConfig, State};

/// A type that stands for one [`SlaveConfig`].
pub trait FixedConfig: Copy {
    /// The configuration.
    const CONFIG: &'static SlaveConfig<'static>;
}

#[derive(Clone, Copy, Debug)]
struct Fixed<C>(PhantomData<fn() -> C>);

impl<C: FixedConfig> Fixed<C> {
    /// A copy apart from the rules, whose addresses would keep their functions from being inlined.
    const ROUND: &'static RoundConfig<'static> = &{ C::CONFIG.follower.round };
}

impl<C: FixedConfig> Setting for Fixed<C> {
    #[inline(always)]
    fn round(&self) -> &RoundConfig<'_> {
        Self::ROUND
    }

    #[inline(always)]
    fn rules(&self) -> Rules {
        const { C::CONFIG.follower.rules }
    }
}

/// A [`Slave`](crate::Slave) for the smallest processors. It runs the same code, but the compiler knows its times
/// and its profile, and so leaves out the loads and the branches that they would take.
///
/// ```
/// # use core::time::Duration;
/// # use ttp_a::rodl::{Attachment, Timing};
/// # use ttp_a::{Bus, FixedConfig, FixedSlave, Node, Profile, Schedule, SlaveConfig, State, TickRate};
/// # const TIMING: Timing = Timing::new(Profile::Standard, 10_000, Duration::from_millis(20));
/// # const SCHEDULE: Schedule = Schedule::new(TIMING, 1).on(Bus::First, Attachment::slave(&[]));
/// #[derive(Clone, Copy)]
/// struct Valve;
///
/// impl FixedConfig for Valve {
///     const CONFIG: &SlaveConfig<'_> = &match SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS) {
///         Ok(config) => config,
///         Err(_) => panic!("the schedule does not suit the clock"),
///     };
/// }
///
/// let slave = FixedSlave::<Valve>::new();
/// assert_eq!(slave.state(), State::Unsynchronised);
/// ```
#[derive(Clone, Debug)]
#[repr(C)] // As for `Round`.
pub struct FixedSlave<C, const N: usize = 4> {
    follower: Follower,
    buffers: Buffers<N>,
    config: Fixed<C>,
}

impl<C: FixedConfig, const N: usize> FixedSlave<C, N> {
    const BASE: &'static TimeBase = &Fixed::<C>::ROUND.base;

    /// A slave that has just been powered up. It does not compile if `N` is too small.
    #[inline(always)]
    pub const fn new() -> Self {
        const {
            assert!(
                C::CONFIG.buffer_bytes as usize <= N,
                "`N` is less than the slave's `BUFFER_BYTES`"
            )
        };
        Self {
            follower: Follower::new(Self::BASE),
            buffers: Buffers::new(),
            config: Fixed(PhantomData),
        }
    }

    pub(crate) const fn sending(ahead: SendAhead) -> Self {
        let mut slave = Self::new();
        slave.follower.set_ahead(Self::BASE, ahead);
        slave
    }

    /// As [`Slave::publish`](crate::Slave::publish).
    ///
    /// # Errors
    ///
    /// If `bytes` is not as long as the message, or `port` is not one that the slave sends.
    #[inline]
    pub fn publish(&mut self, port: Port, bytes: &[u8]) -> Result<(), CommandError> {
        self.buffers
            .publish(const { C::CONFIG.first_received }, port, bytes)
    }

    /// As [`Slave::time_stamp`](crate::Slave::time_stamp).
    ///
    /// # Errors
    ///
    /// A time error if `at` is outside local time.
    pub fn time_stamp(&self, at: Instant) -> Result<TimeStamp, ErrorCode> {
        self.follower.time_stamp(Self::BASE, at)
    }
}

impl<C: FixedConfig, const N: usize> Default for FixedSlave<C, N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<C: FixedConfig, const N: usize> Machine for FixedSlave<C, N> {
    handles_events!();

    #[inline(always)]
    fn deadline(&self) -> Option<Instant> {
        self.follower.deadline()
    }
}

impl<C: FixedConfig, const N: usize> Sealed for FixedSlave<C, N> {
    #[inline(always)]
    fn take(&mut self, call: Call<'_>) {
        (self.follower).handle(self.config, &mut self.buffers, call);
    }

    #[inline(always)]
    fn actions(&self, now: Instant) -> Actions<'_> {
        (self.follower).actions(Fixed::<C>::ROUND, &self.buffers.receiving, now)
    }

    #[inline]
    fn set_ahead(&mut self, ahead: SendAhead) {
        self.follower.set_ahead(Self::BASE, ahead);
    }
}

impl<C: FixedConfig, const N: usize> Node for FixedSlave<C, N> {
    #[inline]
    fn narrow_deadline(&self) -> Option<u32> {
        self.follower.narrow_deadline()
    }

    #[inline]
    fn state(&self) -> State {
        self.follower.state()
    }

    #[inline]
    fn bit_cell(&self) -> BitCell {
        self.follower.round.bit_cell(Self::BASE)
    }

    #[inline]
    fn wants_edges(&self) -> bool {
        self.follower.wants_edges()
    }
}
