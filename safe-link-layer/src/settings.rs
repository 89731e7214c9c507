//! The times and choices that the standard leaves to each connection.

use core::time::Duration;

use crate::{ConfigError, SafetyLevel, TickRate, Ticks};

/// For a second bad telegram at SL2 (11.4.5.4) and at SL4 (11.3.5.4).
const SAMPLE_PERIODS: [Duration; 2] = [Duration::from_millis(5750), Duration::from_micros(135)];

/// The settings of a [`Connection`](crate::Connection), which checks them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[must_use]
pub struct Settings {
    idle_timeout: Duration,
    idle_interval: Option<Duration>,
    acknowledgement_timeout: Duration,
    bad_telegram_period: Option<Duration>,
    straggler_time: Duration,
    dual_bus: bool,
    obey_final: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}

impl Settings {
    /// The defaults, which each method states.
    pub const fn new() -> Self {
        Self {
            idle_timeout: Duration::from_secs(1),
            idle_interval: None,
            acknowledgement_timeout: Duration::from_secs(5),
            bad_telegram_period: None,
            straggler_time: Duration::from_millis(250),
            dual_bus: false,
            obey_final: true,
        }
    }

    /// The silence after which the peer is to give this end up (5.2.1). Zero: never. Default 1 s.
    pub const fn with_idle_timeout(self, idle_timeout: Duration) -> Self {
        Self {
            idle_timeout,
            ..self
        }
    }

    /// The silence after which this end sends Idle. Default: half the idle timeout.
    pub const fn with_idle_interval(self, interval: Duration) -> Self {
        Self {
            idle_interval: Some(interval),
            ..self
        }
    }

    /// How long to wait for each answer of the set-up (7.2). Default 5 s.
    pub const fn with_acknowledgement_timeout(self, acknowledgement_timeout: Duration) -> Self {
        Self {
            acknowledgement_timeout,
            ..self
        }
    }

    /// A bad telegram this soon after another is the second, and final. The defaults are the
    /// standard's sample minimums, 0.135 ms at SL4 and 5.75 s at SL2 (11.3.5.4, 11.4.5.4); a
    /// product takes its own from its safety case.
    pub const fn with_bad_telegram_period(self, period: Duration) -> Self {
        Self {
            bad_telegram_period: Some(period),
            ..self
        }
    }

    /// How far one bus may lag behind the other, and for how long telegrams of a closed connection
    /// may still arrive. Default 250 ms.
    pub const fn with_straggler_time(self, straggler_time: Duration) -> Self {
        Self {
            straggler_time,
            ..self
        }
    }

    /// Whether telegrams go over both buses (clause 9). Default: no.
    pub const fn with_dual_bus(self, dual_bus: bool) -> Self {
        Self { dual_bus, ..self }
    }

    /// Whether the peer's final Disconnect leads to Defect, which suits an STM, or only to Idle,
    /// which suits the on-board side. Default: Defect.
    pub const fn with_obey_final(self, obey_final: bool) -> Self {
        Self { obey_final, ..self }
    }

    pub(crate) fn resolve(&self, rate: TickRate) -> Result<Resolved, ConfigError> {
        let announced = u16::try_from(self.idle_timeout.as_millis())
            .ok()
            .filter(|&ms| {
                is_idle_timeout(ms) && Duration::from_millis(ms.into()) == self.idle_timeout
            })
            .ok_or(ConfigError::IdleTimeout)?;
        let interval = self
            .idle_interval
            .unwrap_or(Duration::from_millis((announced / 2).into()));
        if announced != 0 && (interval.is_zero() || interval >= self.idle_timeout) {
            return Err(ConfigError::IdleInterval);
        }
        if self.acknowledgement_timeout.is_zero() {
            return Err(ConfigError::AcknowledgementTimeout);
        }
        if self.straggler_time.is_zero() {
            return Err(ConfigError::StragglerTime);
        }
        Ok(Resolved {
            rate,
            announced,
            idle_interval: (announced != 0).then_some(rate.ticks(interval)),
            acknowledgement_timeout: rate.ticks(self.acknowledgement_timeout),
            bad_telegram_periods: SAMPLE_PERIODS
                .map(|sample| rate.ticks(self.bad_telegram_period.unwrap_or(sample))),
            straggler_time: rate.ticks(self.straggler_time),
            dual_bus: self.dual_bus,
            obey_final: self.obey_final,
        })
    }
}

/// 5.2.1: 0, or 100 to 65,500 in steps of 100.
const fn is_idle_timeout(milliseconds: u16) -> bool {
    milliseconds.is_multiple_of(100)
}

/// Checked settings, in ticks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resolved {
    pub(crate) rate: TickRate,
    pub(crate) announced: u16,
    pub(crate) idle_interval: Option<Ticks>,
    pub(crate) acknowledgement_timeout: Ticks,
    /// At SL2 and at SL4.
    bad_telegram_periods: [Ticks; 2],
    pub(crate) straggler_time: Ticks,
    pub(crate) dual_bus: bool,
    pub(crate) obey_final: bool,
}

impl Resolved {
    pub(crate) fn bad_telegram_period(&self, level: SafetyLevel) -> Ticks {
        let [sl2, sl4] = self.bad_telegram_periods;
        if level == SafetyLevel::Sl4 { sl4 } else { sl2 }
    }
}
