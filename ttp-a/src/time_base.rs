//! A node's time base: the bus's timing in the ticks of its own clock (network paper 4.2).

use core::time::Duration;

use crate::clock::HORIZON;
use crate::rodl::Oscillator;
use crate::{ConfigError, Parity, Profile, Schedule, TickRate};

/// The longest slot in ticks. An RC slave's may be 60 % longer, and 120 of those fit in 27 bits.
const MAX_SLOT: u64 = 1 << 19;

/// `time` in 256ths of a tick, to the nearest.
const fn in_256ths(time: Duration, rate: TickRate) -> u64 {
    ((time.as_nanos() * rate.hertz() as u128 * 256 + 500_000_000) / 1_000_000_000) as u64
}

/// A bus's times in ticks, at the clock's nominal rate.
#[derive(Clone, Copy, Debug)]
#[repr(C)] // As for `Round`.
pub(crate) struct TimeBase {
    pub(crate) data: Parity,
    pub(crate) fireworks: Parity,
    pub(crate) compact: bool,
    pub(crate) rc: bool,
    /// In 256ths of a tick.
    pub(crate) slot: u32,
    /// In 256ths of a tick.
    pub(crate) cell: u32,
    pub(crate) fireworks_gap: u32,
    pub(crate) window: u32,
    /// The cluster's interrupt latency, and a tick for reading the clock.
    pub(crate) latency: u32,
    /// How late the node may start a character.
    pub(crate) send_window: u32,
    pub(crate) period: u32,
    /// How long a slave stays synchronised without a round.
    pub(crate) hold: u32,
}

impl TimeBase {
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
        let compact = matches!(timing.profile(), Profile::Compact);
        let window = rate.ticks(timing.window()).get() as u32;
        let latency = rate.ticks(timing.latency()).get() as u32 + 1;
        Ok(Self {
            slot: slot as u32,
            cell: (in_256ths(timing.bit_cells(256), rate) >> 8) as u32,
            fireworks_gap: ((in_256ths(timing.fireworks_gap(), rate) + 128) >> 8) as u32,
            window,
            latency,
            // In the standard profile a slave may send half a bit cell late.
            send_window: if compact { latency } else { window >> 2 },
            period: period as u32,
            hold: if period < HORIZON as u64 / 3 {
                3 * period as u32
            } else {
                HORIZON
            },
            data: Parity::of_data(timing.profile()),
            fireworks: Parity::of_fireworks(timing.profile()),
            compact,
            rc: matches!(schedule.oscillator(), Oscillator::Rc),
        })
    }
}
