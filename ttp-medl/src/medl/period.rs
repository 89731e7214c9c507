//! An oscillator's nominal period. That of 72 MHz is no whole number of picoseconds, and rounding it
//! would put the clock 8 ppm off.

use crate::cluster::{Diagnostic, Frequency, FromValue, Time, Value};

const SECOND: u64 = Time::from_secs(1).picos();

/// The exact length of a microtick.
#[derive(Clone, Copy, Debug)]
pub struct Period {
    /// So many picoseconds hold exactly `ticks`.
    picos: u64,
    ticks: u64,
}

impl From<Time> for Period {
    fn from(time: Time) -> Self {
        Self {
            picos: time.picos().max(1),
            ticks: 1,
        }
    }
}

impl From<Frequency> for Period {
    fn from(frequency: Frequency) -> Self {
        Self {
            picos: SECOND,
            ticks: frequency.hertz().max(1),
        }
    }
}

impl Period {
    /// The whole microticks in `time`.
    pub fn ticks_in(self, time: Time) -> u64 {
        (u128::from(time.picos()) * u128::from(self.ticks) / u128::from(self.picos)) as u64
    }

    /// The length of `ticks`, rounded up to a picosecond.
    pub fn times(self, ticks: u64) -> Time {
        let picos = (u128::from(ticks) * u128::from(self.picos)).div_ceil(self.ticks.into());
        Time::from_picos(picos.try_into().unwrap_or(u64::MAX))
    }

    /// Its length in picoseconds.
    pub fn picos(self) -> f64 {
        self.picos as f64 / self.ticks as f64
    }

    /// The nearest number of microticks to `time`.
    pub(super) fn nearest(self, time: Time) -> u64 {
        self.ticks_in(time * 2).div_ceil(2)
    }

    /// Reads a `microtick`, which is a time or a frequency.
    pub(super) fn read(value: &Value<'_>) -> Result<Self, Diagnostic> {
        let text = value.text().unwrap_or_default().trim_end().to_lowercase();
        if !text.ends_with("hz") && !text.ends_with("hertz") {
            return value
                .within(Time::from_nanos(1)..=Time::from_micros(1))
                .map(Self::from);
        }
        let frequency = Frequency::from_value(value)?;
        if !(1_000_000..=1_000_000_000).contains(&frequency.hertz()) {
            return Err(value.error("a microtick's frequency is from 1 MHz to 1 GHz"));
        }
        Ok(frequency.into())
    }
}
