//! A slave's schedule in the ticks of its own clock.

use core::time::Duration;

use crate::rodl::{Flags, Oscillator, Record, buffer_bytes};
use crate::round::{HORIZON, Walker};
use crate::{Bus, ConfigError, Parity, Profile, Schedule, TickRate};

/// The longest slot in ticks. An RC slave's may be 60 % longer, and 120 of those fit in 27 bits.
const MAX_SLOT: u64 = 1 << 19;

/// `time` in 256ths of a tick, to the nearest.
pub(crate) const fn in_256ths(time: Duration, rate: TickRate) -> u64 {
    ((time.as_nanos() * rate.hertz() as u128 * 256 + 500_000_000) / 1_000_000_000) as u64
}

/// A bus's times in ticks, at the clock's nominal rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cadence {
    /// In 256ths of a tick.
    pub(crate) slot: u32,
    /// In 256ths of a tick.
    pub(crate) cell: u32,
    pub(crate) fireworks_gap: u32,
    pub(crate) window: u32,
    /// The cluster's interrupt latency, and a tick for reading the clock.
    pub(crate) latency: u32,
    pub(crate) period: u32,
    /// How long a slave stays synchronised without a round.
    pub(crate) hold: u32,
    pub(crate) data: Parity,
    pub(crate) fireworks: Parity,
    pub(crate) compact: bool,
    pub(crate) rc: bool,
}

impl Cadence {
    pub(crate) const fn new(schedule: &Schedule<'_>, rate: TickRate) -> Result<Self, ConfigError> {
        let timing = schedule.timing();
        // The granularity is rounded to a nanosecond.
        if (timing.granularity().as_nanos() + 1) * (rate.hertz() as u128) <= 1_000_000_000 {
            return Err(ConfigError::ClockTooSlow);
        }
        let (slot, period) = (
            in_256ths(timing.slot(), rate),
            rate.ticks(timing.period()).get(),
        );
        if slot >> 8 > MAX_SLOT || period > HORIZON as u64 {
            return Err(ConfigError::ClockTooFast);
        }
        Ok(Self {
            slot: slot as u32,
            cell: (in_256ths(timing.bit_cells(256), rate) >> 8) as u32,
            fireworks_gap: ((in_256ths(timing.fireworks_gap(), rate) + 128) >> 8) as u32,
            window: rate.ticks(timing.window()).get() as u32,
            latency: rate.ticks(timing.latency()).get() as u32 + 1,
            period: period as u32,
            hold: if period < HORIZON as u64 / 3 {
                3 * period as u32
            } else {
                HORIZON
            },
            data: Parity::of_data(timing.profile()),
            fireworks: Parity::of_fireworks(timing.profile()),
            compact: matches!(timing.profile(), Profile::Compact),
            rc: matches!(schedule.oscillator(), Oscillator::Rc),
        })
    }

    /// A slave's walker. In the standard profile it may send half a bit cell late.
    pub(crate) const fn walker(&self) -> Walker {
        let send_window = if self.compact {
            self.latency
        } else {
            self.window >> 2
        };
        let mut walker = Walker::new(self.slot, self.window, send_window, self.data, self.compact);
        if self.rc {
            walker.vital = Flags::MASTER;
        }
        walker
    }
}

/// What a slave needs of its schedule on one bus.
///
/// Making one divides wide numbers and verifies the RODLs. Make it a `static`, and the compiler
/// does that, so that none of it is in the firmware:
///
/// ```
/// # use core::time::Duration;
/// # use ttp_a::rodl::{Attachment, Timing};
/// # use ttp_a::{Bus, Profile, Schedule, SlaveConfig, TickRate};
/// # const TIMING: Timing = Timing::new(Profile::Standard, 10_000, Duration::from_millis(20));
/// # const SCHEDULE: Schedule = Schedule::new(TIMING, 1).on(Bus::First, Attachment::slave(&[]));
/// static CONFIG: SlaveConfig = match SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS) {
///     Ok(config) => config,
///     Err(_) => panic!("the schedule does not suit the clock"),
/// };
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlaveConfig<'a> {
    pub(crate) cadence: Cadence,
    pub(crate) rodls: &'a [Record],
    pub(crate) buffer_bytes: u16,
    pub(crate) alias: Option<u8>,
}

impl<'a> SlaveConfig<'a> {
    /// The slave's part of `schedule` on `bus`, for a clock with the nominal frequency `rate`.
    ///
    /// # Errors
    ///
    /// If the schedule is invalid, is not a slave's on that bus, or does not suit the clock.
    pub const fn new(
        schedule: &Schedule<'a>,
        bus: Bus,
        rate: TickRate,
    ) -> Result<Self, ConfigError> {
        if let Err(error) = schedule.verify_on(bus) {
            return Err(ConfigError::Schedule(error));
        }
        let rodls = match schedule.attachment(bus) {
            Some(attachment) if attachment.rank().is_none() => attachment.rodls(),
            _ => return Err(ConfigError::Role),
        };
        match Cadence::new(schedule, rate) {
            Ok(cadence) => Ok(Self {
                cadence,
                rodls,
                buffer_bytes: buffer_bytes(rodls) as u16,
                alias: schedule.alias(),
            }),
            Err(error) => Err(error),
        }
    }
}
