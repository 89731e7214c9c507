//! A node's one clock function: the Reference Clock (7.3) or a Local Clock (7.4).

mod local;
mod pairs;
mod reference;

use core::fmt;

use self::local::LocalClock;
use self::reference::ReferenceClock;
use crate::config::Function;
use crate::{Carrier, Config, Instant, Message, Report, SyncMessage, TickRate, TimeStamp, put};

/// The states of figures 8 and 9.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum ClockState {
    /// The Local Clock has no Adjustment Factor yet.
    Unsynchronised,
    /// The Local Clock gives the Reference Time.
    Synchronised,
    /// The Local Clock has failed. Only a restart leaves this state.
    Isolated,
    /// The Reference Clock sends at its short interval.
    ReferenceSynchronise,
    /// The Reference Clock sends at its long interval.
    ReferenceRunning,
    /// The Reference Clock is in FailureMode, and its node is isolated too.
    ReferenceFailure,
}

impl ClockState {
    /// Whether the node has a Local_Reference_Time.
    pub const fn has_time(self) -> bool {
        matches!(
            self,
            Self::Synchronised | Self::ReferenceSynchronise | Self::ReferenceRunning
        )
    }

    /// Whether the node has fallen silent for good.
    pub const fn is_isolated(self) -> bool {
        matches!(self, Self::Isolated | Self::ReferenceFailure)
    }
}

/// Why a clock cannot be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum LostSync {
    /// 7.4.3.3.
    ReferenceTimeNotIncreasing,
    /// 7.4.3.4.
    LocalTimeNotIncreasing,
    /// 7.4.3.5.
    ShortTermDrift,
    /// 7.4.3.6.
    TooFewMessages,
    /// 7.4.3.7.
    LongTermDrift,
    /// 7.4.1.6.
    ResynchronisationTimeout,
    /// The driver never said when a Sync and Reference Time message was sent (6.3.1.6).
    SendTimeMissing,
    /// The Reference Sync number would wrap (6.3.1.5).
    SyncNumberExhausted,
    /// The host reported a failure of the node (7.3.1.7.2.3).
    Failure,
}

impl fmt::Display for LostSync {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ReferenceTimeNotIncreasing => "the Reference Time did not increase",
            Self::LocalTimeNotIncreasing => "the local time did not increase",
            Self::ShortTermDrift => "short-term drift",
            Self::TooFewMessages => "too few sync messages",
            Self::LongTermDrift => "long-term drift",
            Self::ResynchronisationTimeout => "no resynchronisation in time",
            Self::SendTimeMissing => "the driver reported no send time",
            Self::SyncNumberExhausted => "the sync numbers are used up",
            Self::Failure => "the host reported a failure",
        })
    }
}

/// What the clock has to say in one call.
#[derive(Clone, Debug, Default)]
pub(crate) struct Outbox {
    pub(crate) sync: Option<SyncMessage>,
    pub(crate) reports: heapless::Vec<Report, 3>,
}

impl Outbox {
    fn report(&mut self, report: Report) {
        put(&mut self.reports, report);
    }

    fn enter(&mut self, state: ClockState) {
        self.report(Report::Clock { state, cause: None });
    }
}

#[derive(Clone, Debug)]
enum Kind {
    Local(LocalClock),
    Reference(ReferenceClock),
    Failed(ClockState),
}

#[derive(Clone, Debug)]
pub(crate) struct Clock {
    kind: Kind,
    rate: TickRate,
    pub(crate) outbox: Outbox,
}

impl Clock {
    pub(crate) fn new(config: &Config) -> Self {
        let kind = match config.function {
            Function::LocalClock(reference) => Kind::Local(LocalClock::new(config, reference)),
            Function::ReferenceClock(adjustment) => {
                Kind::Reference(ReferenceClock::new(config, adjustment))
            }
        };
        Self {
            kind,
            rate: config.rate,
            outbox: Outbox::default(),
        }
    }

    pub(crate) fn state(&self) -> ClockState {
        match &self.kind {
            Kind::Local(clock) => clock.state(),
            Kind::Reference(clock) => clock.state(),
            Kind::Failed(state) => *state,
        }
    }

    /// Whether this is a Local Clock that follows the station at `address`.
    #[cfg(feature = "stack")]
    pub(crate) fn has_reference(&self, address: u8) -> bool {
        matches!(&self.kind, Kind::Local(clock) if clock.reference == Some(address))
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        match &self.kind {
            Kind::Local(clock) => clock.deadline(),
            Kind::Reference(clock) => Some(clock.deadline()),
            Kind::Failed(_) => None,
        }
    }

    /// The Local_Reference_Time at `at` (7.4.5). A clock that the timer event at that time would
    /// isolate has none, whether or not the driver has got round to that event.
    pub(crate) fn time(&self, at: Instant) -> Option<TimeStamp> {
        let adjustment = match &self.kind {
            Kind::Local(clock) => clock.overdue(at).ok().and(clock.adjustment_factor()),
            Kind::Reference(clock) => clock.overdue(at).ok().map(|()| clock.adjustment_factor()),
            Kind::Failed(_) => None,
        };
        Some(TimeStamp::of(at, self.rate).plus(adjustment?))
    }

    pub(crate) fn fail(&mut self, cause: LostSync) {
        let state = match self.kind {
            Kind::Local(_) => ClockState::Isolated,
            Kind::Reference(_) => ClockState::ReferenceFailure,
            Kind::Failed(_) => return,
        };
        self.kind = Kind::Failed(state);
        self.outbox.sync = None;
        self.outbox.report(Report::Clock {
            state,
            cause: Some(cause),
        });
    }

    pub(crate) fn expire(&mut self, now: Instant) {
        let outcome = match &mut self.kind {
            Kind::Local(clock) => clock.expire(now),
            Kind::Reference(clock) => clock.expire(now, &mut self.outbox),
            Kind::Failed(_) => Ok(()),
        };
        outcome.unwrap_or_else(|cause| self.fail(cause));
    }

    pub(crate) fn sync_received(
        &mut self,
        now: Instant,
        at: Instant,
        sender: u8,
        command: u8,
        data: &[u8],
    ) {
        if let Kind::Local(clock) = &mut self.kind
            && let Ok(Message::SyncAndReferenceTime(sync)) =
                Message::parse(Carrier::Multicast, command, data)
            && clock.follows(now, sender, &mut self.outbox)
            && let Err(cause) = clock.receive(
                now,
                at.min(now),
                TimeStamp::of(at, self.rate),
                sync,
                &mut self.outbox,
            )
        {
            self.fail(cause);
        }
    }

    pub(crate) fn sync_sent(&mut self, now: Instant, number: u32, at: Instant) {
        if let Kind::Reference(clock) = &mut self.kind {
            clock.sent(now, number, TimeStamp::of(at, self.rate));
        }
    }
}
