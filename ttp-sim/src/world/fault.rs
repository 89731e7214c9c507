//! What can go wrong.

use crate::{Offset, Time};

/// A kind of fault. Each protocol's guide says what it means on that bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FaultKind {
    /// The node loses power and all state, and starts again when the fault ends.
    Crash,
    /// The node's frames vanish.
    Drop,
    /// The node's frames get flipped bits.
    Corrupt,
    /// The channel carries noise.
    Noise,
    /// The node's frames arrive late, or early.
    Delay,
    /// The node transmits without pause.
    Babble,
    /// The node's clock steps once.
    ClockJump,
    /// The node's host stops.
    HostStall,
    /// The node's frames arrive twice.
    Duplicate,
    /// The node receives nothing.
    Deaf,
    /// The node's host computes wrong values, and sends them in good frames.
    WrongValue,
}

impl FaultKind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::Crash,
        Self::Drop,
        Self::Corrupt,
        Self::Noise,
        Self::Delay,
        Self::Babble,
        Self::ClockJump,
        Self::HostStall,
        Self::Duplicate,
        Self::Deaf,
        Self::WrongValue,
    ];

    /// The kind's name in a cluster file.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Crash => "crash",
            Self::Drop => "drop",
            Self::Corrupt => "corrupt",
            Self::Noise => "noise",
            Self::Delay => "delay",
            Self::Babble => "babble",
            Self::ClockJump => "clock-jump",
            Self::HostStall => "host-stall",
            Self::Duplicate => "duplicate",
            Self::Deaf => "deaf",
            Self::WrongValue => "wrong-value",
        }
    }

    /// The keys that it takes, apart from those of every kind.
    pub(super) const fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Crash | Self::HostStall | Self::WrongValue => &["until", "node"],
            Self::Drop | Self::Corrupt | Self::Duplicate => {
                &["until", "node", "channel", "receivers", "probability"]
            }
            Self::Noise => &["until", "channel"],
            Self::Delay => &["until", "node", "channel", "receivers", "probability", "by"],
            Self::Babble | Self::Deaf => &["until", "node", "channel"],
            Self::ClockJump => &["node", "by"],
        }
    }
}

/// One fault. Fields that its kind does not take stay as [`Fault::new`] sets them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fault {
    /// What happens.
    pub kind: FaultKind,
    /// When it starts.
    pub at: Time,
    /// When it ends. `None`: never.
    pub until: Option<Time>,
    /// The faulty node. Only noise has none.
    pub node: Option<usize>,
    /// The one channel that it affects. `None`: all.
    pub channel: Option<usize>,
    /// The only nodes that see it. `None`: all.
    pub receivers: Option<Vec<usize>>,
    /// The size of a delay or clock jump.
    pub by: Offset,
    /// The share of the frames that it hits.
    pub probability: f64,
    /// It comes again after this long, counted from `at`. `None`: it happens once.
    pub every: Option<Time>,
    /// How often it happens if it repeats. `None`: up to the end of the run.
    pub times: Option<u64>,
}

impl Fault {
    /// A fault that lasts from `at` on.
    pub const fn new(kind: FaultKind, at: Time) -> Self {
        let by = Offset::ZERO;
        Self {
            kind,
            at,
            until: None,
            node: None,
            channel: None,
            receivers: None,
            by,
            probability: 1.0,
            every: None,
            times: None,
        }
    }

    /// Makes it a fault of `node`.
    #[must_use]
    pub fn of(self, node: usize) -> Self {
        Self {
            node: Some(node),
            ..self
        }
    }

    /// Ends it at `until`.
    #[must_use]
    pub fn until(self, until: Time) -> Self {
        Self {
            until: Some(until),
            ..self
        }
    }

    /// Limits it to one channel.
    #[must_use]
    pub fn on_channel(self, channel: usize) -> Self {
        Self {
            channel: Some(channel),
            ..self
        }
    }

    /// Limits it to some receivers.
    #[must_use]
    pub fn for_receivers(self, receivers: impl IntoIterator<Item = usize>) -> Self {
        Self {
            receivers: Some(receivers.into_iter().collect()),
            ..self
        }
    }

    /// Sets the size of a delay or clock jump.
    #[must_use]
    pub fn by(self, by: Offset) -> Self {
        Self { by, ..self }
    }

    /// Lets it hit only a share of the frames.
    #[must_use]
    pub fn with_probability(self, probability: f64) -> Self {
        Self {
            probability,
            ..self
        }
    }

    /// Lets it happen `times` times, once in `every` such time.
    #[must_use]
    pub fn repeated(self, every: Time, times: u64) -> Self {
        Self {
            every: Some(every),
            times: Some(times),
            ..self
        }
    }

    /// How often it starts in a run of `duration`, or would in a longer one if it does not repeat.
    pub(super) fn occurrences(&self, duration: Time) -> u64 {
        let repeats = |every: Time| (duration - self.at).picos().checked_div(every.picos());
        let repeats = self.every.and_then(repeats).unwrap_or(0);
        (repeats + 1).min(self.times.unwrap_or(u64::MAX))
    }

    /// When it is over for the first time. A clock jump is over at once.
    pub fn end(&self) -> Time {
        if self.kind == FaultKind::ClockJump {
            self.at
        } else {
            self.until.unwrap_or(Time::MAX)
        }
    }

    /// Whether its first occurrence lasts at `at`.
    pub fn is_active(&self, at: Time) -> bool {
        (self.at..self.end()).contains(&at)
    }

    /// Whether it affects `channel`.
    pub(crate) fn affects_channel(&self, channel: usize) -> bool {
        self.channel.is_none_or(|only| only == channel)
    }

    /// Whether `receiver` sees it.
    pub(crate) fn affects_receiver(&self, receiver: usize) -> bool {
        self.receivers
            .as_ref()
            .is_none_or(|only| only.contains(&receiver))
    }
}
