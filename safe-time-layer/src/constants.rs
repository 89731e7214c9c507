//! The constants of clause 9, with the values of SUBSET-059 issue 3.1.0, 4.3.1.2.

use core::fmt;
use core::time::Duration;

use crate::{ConfigError, Millis, TickRate, Ticks};

/// The name of a constant that is a time. For the count of 9.8, see
/// [`Constants::with_min_messages`].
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
    /// 9.9: under 1.5 s. Default 500 ms.
    SyncAndRefTimeSyncInterval,
    /// 9.10: under 1.5 s. Default 500 ms.
    SyncAndRefTimeRunInterval,
    /// 9.11: 120 s.
    SyncAndRefTimeStartupTimeLimit,
    /// 9.12: 10 s.
    ConnectionSetupTimeLimit,
}

/// What SUBSET-059 asks of a time, in milliseconds.
#[derive(Clone, Copy)]
pub(crate) enum Rule {
    Exactly(u32),
    Under { limit: u32, default: u32 },
}

/// MinNumberOfSyncAndRefMsgReceived (9.8).
pub(crate) const MIN_MESSAGES: u16 = 18;
/// Beyond half the range of a time stamp, differences lose their sign.
const LONGEST: u32 = 24 * 86_400_000;

/// Each time with its rule, in the order of the enum.
const RULES: [(Constant, Rule); 10] = {
    use Constant::*;
    use Rule::Exactly;
    const fn under(limit: u32, default: u32) -> Rule {
        Rule::Under { limit, default }
    }
    [
        (LocalClockMaxReSyncInterval, Exactly(3_000)),
        (SafeTimeLayerStartupInterval, under(1_000, 500)),
        (SafeTimeLayerReStartInterval, under(5_000, 2_000)),
        (StartupSynchronisationTimeLimit, Exactly(120_000)),
        (MaxClockInaccuracyAfterAdjustFactor, Exactly(100)),
        (TimeForLongTermDriftCheck, Exactly(30_000)),
        (SyncAndRefTimeSyncInterval, under(1_500, 500)),
        (SyncAndRefTimeRunInterval, under(1_500, 500)),
        (SyncAndRefTimeStartupTimeLimit, Exactly(120_000)),
        (ConnectionSetupTimeLimit, Exactly(10_000)),
    ]
};

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exactly(ms) => write!(f, "{ms} ms"),
            Self::Under { limit, .. } => write!(f, "less than {limit} ms"),
        }
    }
}

impl Constant {
    pub(crate) fn rule(self) -> Rule {
        RULES
            .get(self as usize)
            .map_or(Rule::Exactly(0), |&(_, rule)| rule)
    }
}

impl fmt::Display for Constant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// A value for each constant. They have changed between issues of SUBSET-059, so they can be set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[must_use]
pub struct Constants {
    /// In milliseconds, where a constant has been set.
    times: [Option<u32>; RULES.len()],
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
        times: [None; RULES.len()],
        min_messages: MIN_MESSAGES,
        outside_subset_059: false,
    };

    /// Sets a time, rounded down to whole milliseconds.
    pub const fn with_time(mut self, constant: Constant, value: Duration) -> Self {
        if let Some((_, [time, ..])) = self.times.split_at_mut_checked(constant as usize) {
            let ms = value.as_millis();
            *time = Some(if ms < 1 << 32 { ms as u32 } else { u32::MAX });
        }
        self
    }

    /// Sets MinNumberOfSyncAndRefMsgReceived (9.8), which is 18.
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
        let (Rule::Exactly(default) | Rule::Under { default, .. }) = constant.rule();
        let set = self.times.get(constant as usize).copied().flatten();
        set.unwrap_or(default)
    }

    /// Checks the values, as a node does when it is made.
    ///
    /// # Errors
    ///
    /// The first constant that cannot work, or that is outside SUBSET-059 without leave.
    pub fn check(&self) -> Result<(), ConfigError> {
        for &(constant, rule) in &RULES {
            let ms = self.milliseconds(constant);
            let conforms = match rule {
                Rule::Exactly(value) => ms == value,
                Rule::Under { limit, .. } => ms < limit,
            };
            if !(1..=LONGEST).contains(&ms) {
                return Err(ConfigError::Unusable(constant));
            }
            if !conforms && !self.outside_subset_059 {
                return Err(ConfigError::OutsideSubset059(constant));
            }
        }
        if self.min_messages == 0 || (self.min_messages != MIN_MESSAGES && !self.outside_subset_059)
        {
            return Err(ConfigError::MinMessages);
        }
        if self.milliseconds(Constant::SyncAndRefTimeSyncInterval)
            > self.milliseconds(Constant::SyncAndRefTimeRunInterval)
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
