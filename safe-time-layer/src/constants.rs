//! The constants of clause 9, with the values of SUBSET-059 issue 3.1.0, 4.3.1.2.

use core::fmt;
use core::time::Duration;

use crate::{ConfigError, Millis, TickRate, Ticks};

/// The name of a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Constant {
    /// 9.2: 3 s.
    LocalClockMaxReSyncInterval,
    /// 9.3: under 1 s. Default 500 ms.
    SafeTimeLayerStartupInterval,
    /// 9.4: under 5 s. Default 2 s.
    SafeTimeLayerReStartInterval,
    /// 9.5: 120 s.
    StartupSynchronisationTimeLimit,
    /// 9.6: 100 ms.
    MaxClockInaccuracyAfterAdjustFactor,
    /// 9.7: 30 s.
    TimeForLongTermDriftCheck,
    /// 9.8: 18. The only one that is no time: see [`Constants::with_min_messages`].
    MinNumberOfSyncAndRefMsgReceived,
    /// 9.9: under 1.5 s. Default 500 ms.
    SyncAndRefTimeSyncInterval,
    /// 9.10: under 1.5 s. Default 500 ms.
    SyncAndRefTimeRunInterval,
    /// 9.11: 120 s.
    SyncAndRefTimeStartupTimeLimit,
    /// 9.12: 10 s.
    ConnectionSetupTimeLimit,
}

use Constant::*;

/// What SUBSET-059 asks of a constant, in milliseconds.
#[derive(Clone, Copy)]
pub(crate) enum Rule {
    Exactly(u32),
    Under { limit: u32, default: u32 },
    Count,
}

const MIN_MESSAGES: u16 = 18;

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exactly(ms) => write!(f, "{ms} ms"),
            Self::Under { limit, .. } => write!(f, "less than {limit} ms"),
            Self::Count => write!(f, "{MIN_MESSAGES}"),
        }
    }
}

impl Constant {
    /// All of them, in the order of clause 9.
    pub const ALL: &[Self] = &[
        LocalClockMaxReSyncInterval,
        SafeTimeLayerStartupInterval,
        SafeTimeLayerReStartInterval,
        StartupSynchronisationTimeLimit,
        MaxClockInaccuracyAfterAdjustFactor,
        TimeForLongTermDriftCheck,
        MinNumberOfSyncAndRefMsgReceived,
        SyncAndRefTimeSyncInterval,
        SyncAndRefTimeRunInterval,
        SyncAndRefTimeStartupTimeLimit,
        ConnectionSetupTimeLimit,
    ];

    pub(crate) const fn rule(self) -> Rule {
        match self {
            LocalClockMaxReSyncInterval => Rule::Exactly(3_000),
            SafeTimeLayerStartupInterval => Rule::Under {
                limit: 1_000,
                default: 500,
            },
            SafeTimeLayerReStartInterval => Rule::Under {
                limit: 5_000,
                default: 2_000,
            },
            StartupSynchronisationTimeLimit | SyncAndRefTimeStartupTimeLimit => {
                Rule::Exactly(120_000)
            }
            MaxClockInaccuracyAfterAdjustFactor => Rule::Exactly(100),
            TimeForLongTermDriftCheck => Rule::Exactly(30_000),
            MinNumberOfSyncAndRefMsgReceived => Rule::Count,
            SyncAndRefTimeSyncInterval | SyncAndRefTimeRunInterval => Rule::Under {
                limit: 1_500,
                default: 500,
            },
            ConnectionSetupTimeLimit => Rule::Exactly(10_000),
        }
    }
}

impl fmt::Display for Constant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// A value for each constant. They have changed between issues of SUBSET-059, so they can be set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[must_use]
pub struct Constants {
    /// In milliseconds, where a constant has been set.
    times: [Option<u32>; Constant::ALL.len()],
    min_messages: u16,
    outside_subset_059: bool,
}

impl Default for Constants {
    fn default() -> Self {
        Self::SUBSET_059
    }
}

impl Constants {
    /// The values of SUBSET-059 issue 3.1.0.
    pub const SUBSET_059: Self = Self {
        times: [None; Constant::ALL.len()],
        min_messages: MIN_MESSAGES,
        outside_subset_059: false,
    };

    /// Sets a time, rounded down to whole milliseconds.
    pub fn with(mut self, constant: Constant, value: Duration) -> Self {
        if let Some(time) = self.times.get_mut(constant as usize) {
            *time = Some(u32::try_from(value.as_millis()).unwrap_or(u32::MAX));
        }
        self
    }

    /// Sets MinNumberOfSyncAndRefMsgReceived.
    pub const fn with_min_messages(self, min_messages: u16) -> Self {
        Self {
            min_messages,
            ..self
        }
    }

    /// Accepts values that SUBSET-059 does not allow, as for another issue or a test bench.
    pub const fn outside_subset_059(self) -> Self {
        Self {
            outside_subset_059: true,
            ..self
        }
    }

    /// The value of a time.
    pub fn time(&self, constant: Constant) -> Duration {
        Duration::from_millis(self.milliseconds(constant).into())
    }

    /// MinNumberOfSyncAndRefMsgReceived.
    pub const fn min_messages(&self) -> u16 {
        self.min_messages
    }

    fn milliseconds(&self, constant: Constant) -> u32 {
        let set = self.times.get(constant as usize).copied().flatten();
        set.unwrap_or(match constant.rule() {
            Rule::Exactly(default) | Rule::Under { default, .. } => default,
            Rule::Count => 0,
        })
    }

    /// Checks the values, as a node does when it is made.
    ///
    /// # Errors
    ///
    /// The first constant that cannot work, or that is outside SUBSET-059 without leave.
    pub fn check(&self) -> Result<(), ConfigError> {
        for &constant in Constant::ALL {
            let ms = self.milliseconds(constant);
            // Beyond half the range of a time stamp, differences lose their sign.
            let is_time = (1..=24 * 86_400_000).contains(&ms);
            let (usable, conforms) = match constant.rule() {
                Rule::Exactly(value) => (is_time, ms == value),
                Rule::Under { limit, .. } => (is_time, ms < limit),
                Rule::Count => (
                    ms == 0 && self.min_messages > 0,
                    self.min_messages == MIN_MESSAGES,
                ),
            };
            if !usable {
                return Err(ConfigError::Unusable(constant));
            }
            if !conforms && !self.outside_subset_059 {
                return Err(ConfigError::OutsideSubset059(constant));
            }
        }
        if self.milliseconds(SyncAndRefTimeSyncInterval)
            > self.milliseconds(SyncAndRefTimeRunInterval)
        {
            return Err(ConfigError::IntervalOrder);
        }
        Ok(())
    }

    pub(crate) fn millis(&self, constant: Constant) -> Millis {
        Millis(self.milliseconds(constant).cast_signed())
    }

    pub(crate) fn ticks(&self, constant: Constant, rate: TickRate) -> Ticks {
        rate.ticks(self.time(constant))
    }
}
