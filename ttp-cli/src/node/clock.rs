//! Real time, stretched.

use std::hash::{BuildHasher, RandomState};
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use ttp_sim::Time;
use ttp_sim::station::Tolerances;

/// How late a busy stock kernel may wake a process.
const WAKE_UP: Time = Time::from_millis(20);
/// How far a datagram's arrival may stray from the sender's last look at its clock.
const JITTER: Time = Time::from_micros(500);

/// The least factor of the series 1, 2, 5, 10 that makes both tolerances fit a stock kernel.
pub(super) fn default_stretch(tolerances: Tolerances) -> NonZeroU32 {
    let fits = |factor: &u32| {
        let factor = u64::from(*factor);
        tolerances.precision * factor >= JITTER
            && tolerances
                .slack
                .is_none_or(|slack| slack * factor >= WAKE_UP)
    };
    let series = (0..7).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u32.pow(power)));
    let factor = series.clone().find(fits).or(series.last());
    factor.and_then(NonZeroU32::new).unwrap_or(NonZeroU32::MIN)
}

/// A number that differs from start to start.
pub(super) fn seed() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

/// Converts between real time and the station's, which counts from the start.
pub(super) struct Clock {
    start: Instant,
    stretch: u128,
    /// How late the driver may be and still give the station the time that it asked for.
    pub(super) slack: Option<Time>,
}

impl Clock {
    pub(super) fn start(stretch: NonZeroU32, slack: Option<Time>) -> Self {
        Self {
            start: Instant::now(),
            stretch: stretch.get().into(),
            slack,
        }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    pub(super) fn at(&self, instant: Instant) -> Time {
        let picos = instant.saturating_duration_since(self.start).as_nanos() * 1000 / self.stretch;
        u64::try_from(picos).map_or(Time::MAX, Time::from_picos)
    }

    pub(super) fn now(&self) -> Time {
        self.at(Instant::now())
    }

    /// How long `span` really takes, rounded up so that a wait never ends early.
    pub(super) fn real(&self, span: Time) -> Duration {
        let nanos = (u128::from(span.picos()) * self.stretch).div_ceil(1000);
        Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
    }

    /// The time to tell the station for something that was `due`.
    pub(super) fn for_event(&self, due: Time) -> Time {
        let now = self.now();
        if self.slack.is_some_and(|slack| now <= due + slack) {
            due.min(now)
        } else {
            now
        }
    }
}
