//! A bus's parameters, and the timeouts that follow from them (lecture chapter 8.5).

use core::num::NonZeroU64;
use core::time::Duration;

use super::{MAX_SLOTS, Rank};

const NANOS_PER_SECOND: u64 = 1_000_000_000;
const MILLION: u64 = 1_000_000;
/// Start bit, eight data bits, parity and stop bit.
const CHARACTER_CELLS: u64 = 11;

/// The wire form of a bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Profile {
    /// The two papers' form: slots of 16 bit cells, a parameter byte, and start-up synchronisation.
    Standard,
    /// The lecture chapter's form: slots as short as crystal clocks allow, and no parameter byte.
    Compact,
}

/// The parameters that all nodes of a cluster share. Times are kept in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Timing {
    pub(super) profile: Profile,
    pub(super) bit_rate: u32,
    pub(super) period: u64,
    pub(super) drift_ppm: u16,
    pub(super) latency: u32,
    pub(super) granularity: u32,
    pub(super) processing: u32,
    /// Zero: no limit.
    pub(super) longest_idle: u32,
    pub(super) longest_round: u8,
    pub(super) sync_every: u8,
}

const fn nanos(time: Duration) -> u64 {
    let whole = time.as_secs().saturating_mul(NANOS_PER_SECOND);
    whole.saturating_add(time.subsec_nanos() as u64)
}

const fn least(a: u64, b: u64) -> u64 {
    if a < b { a } else { b }
}

const fn short(time: Duration) -> u32 {
    least(nanos(time), u32::MAX as u64) as u32
}

impl Timing {
    /// A bus of `bit_rate` bits a second with a periodic round every `period`.
    ///
    /// It assumes crystals within 100 ppm, an interrupt latency of 5 µs, clock ticks of 1 µs and
    /// 50 µs of processing. Above 10 kbit/s those times shrink with the bit cell. There are no
    /// sync rounds.
    pub const fn new(profile: Profile, bit_rate: u32, period: Duration) -> Self {
        let mut timing = Self {
            profile,
            bit_rate,
            period: nanos(period),
            drift_ppm: 100,
            latency: 0,
            granularity: 0,
            processing: 0,
            longest_idle: 0,
            longest_round: MAX_SLOTS as u8,
            sync_every: 0,
        };
        let cell = least(timing.cells(1), 100_000) as u32;
        timing.latency = cell / 20;
        timing.granularity = cell / 100;
        timing.processing = cell / 2;
        timing
    }

    /// Sets the time from one periodic round to the next.
    #[must_use]
    pub const fn with_period(mut self, period: Duration) -> Self {
        self.period = nanos(period);
        self
    }

    /// Sets how far a crystal may be from its nominal frequency.
    #[must_use]
    pub const fn with_drift_ppm(mut self, ppm: u16) -> Self {
        self.drift_ppm = ppm;
        self
    }

    /// Sets how late after its deadline a node may start a character.
    #[must_use]
    pub const fn with_latency(mut self, latency: Duration) -> Self {
        self.latency = short(latency);
        self
    }

    /// Sets the longest tick of any node's clock, at its nominal frequency.
    #[must_use]
    pub const fn with_granularity(mut self, tick: Duration) -> Self {
        self.granularity = short(tick);
        self
    }

    /// Sets how long a node needs for the protocol between two characters.
    #[must_use]
    pub const fn with_processing(mut self, processing: Duration) -> Self {
        self.processing = short(processing);
        self
    }

    /// Sets the number of slots in the longest RODL. The compact profile's gap grows with it.
    #[must_use]
    pub const fn with_longest_round(mut self, slots: u8) -> Self {
        self.longest_round = slots;
        self
    }

    /// Has the master send a sync round once in that many periods; never if it is 0.
    #[must_use]
    pub const fn with_sync_every(mut self, periods: u8) -> Self {
        self.sync_every = periods;
        self
    }

    /// Has the master send an empty round once the bus has been idle for `idle`, so that RC slaves
    /// can measure their rate before it has moved too far.
    #[must_use]
    pub const fn with_longest_idle(mut self, idle: Duration) -> Self {
        self.longest_idle = short(idle);
        self
    }

    /// The wire form.
    pub const fn profile(&self) -> Profile {
        self.profile
    }

    /// Bits a second.
    pub const fn bit_rate(&self) -> u32 {
        self.bit_rate
    }

    /// The time from one periodic round to the next.
    pub const fn period(&self) -> Duration {
        Duration::from_nanos(self.period)
    }

    /// How far a crystal may be from its nominal frequency.
    pub const fn drift_ppm(&self) -> u16 {
        self.drift_ppm
    }

    /// How late after its deadline a node may start a character.
    pub const fn latency(&self) -> Duration {
        Duration::from_nanos(self.latency as u64)
    }

    /// The longest tick of any node's clock.
    pub const fn granularity(&self) -> Duration {
        Duration::from_nanos(self.granularity as u64)
    }

    /// How long a node needs for the protocol between two characters.
    pub const fn processing(&self) -> Duration {
        Duration::from_nanos(self.processing as u64)
    }

    /// The number of slots in the longest RODL.
    pub const fn longest_round(&self) -> u8 {
        self.longest_round
    }

    /// Periods from one sync round to the next; 0 if there are none.
    pub const fn sync_every(&self) -> u8 {
        self.sync_every
    }

    /// How long the master may leave the bus without a fireworks byte, if there is a limit.
    pub const fn longest_idle(&self) -> Option<Duration> {
        match self.longest_idle {
            0 => None,
            idle => Some(Duration::from_nanos(idle as u64)),
        }
    }

    /// How long `count` bit cells last.
    pub const fn bit_cells(&self, count: u16) -> Duration {
        Duration::from_nanos(self.cells(count as u64))
    }

    /// The time from one data byte to the next.
    pub const fn slot(&self) -> Duration {
        Duration::from_nanos(self.slot_nanos())
    }

    /// The time from the fireworks byte to the next byte: the parameter byte, or in the compact
    /// profile the first data byte.
    pub const fn fireworks_gap(&self) -> Duration {
        Duration::from_nanos(self.fireworks_gap_nanos())
    }

    /// The time from the fireworks byte to data slot number `slot`, counted from 0.
    pub const fn slot_start(&self, slot: u8) -> Duration {
        let parameter = matches!(self.profile, Profile::Standard) as u64;
        let slots = slot as u64 + parameter;
        Duration::from_nanos(self.fireworks_gap_nanos() + slots * self.slot_nanos())
    }

    /// How far from its slot's start a character may start, either way.
    pub const fn window(&self) -> Duration {
        Duration::from_nanos(self.window_nanos())
    }

    /// How far a slave's idea of a slot's start may be from the master's. With a receiver that is
    /// off the other way and a sender that is half a cell late, it fills the window.
    pub const fn precision(&self) -> Duration {
        Duration::from_nanos(match self.profile {
            Profile::Standard => self.cells(3) / 4,
            Profile::Compact => self.window_nanos(),
        })
    }

    /// The time from the fireworks byte of a round of `slots` slots to the earliest next one.
    pub const fn round(&self, slots: u8) -> Duration {
        let (slots, slot) = (slots as u64, self.slot_nanos());
        Duration::from_nanos(
            self.fireworks_gap_nanos()
                + match self.profile {
                    // Two slots after the last byte: over 5/3 even if that is late (network paper 4.2).
                    Profile::Standard => (slots + 2) * slot,
                    // Each byte restarts the timeouts, so each sender's lateness adds up.
                    Profile::Compact => {
                        let late = self.latency as u64 + self.granularity as u64;
                        slots * (slot + late) + late + self.drift_over_round()
                    }
                },
        )
    }

    /// The time from the start of a sync round to the earliest next fireworks byte.
    pub const fn sync_round(&self) -> Duration {
        Duration::from_nanos(4 * self.slot_nanos())
    }

    /// The time from the start of a client-server round to the earliest next fireworks byte.
    pub const fn client_server_round(&self) -> Duration {
        self.round(16)
    }

    /// How long the bus must be silent before the master of that rank takes it: the multi-master
    /// timeout. It outlasts one lost round, and leaves each rank time to be heard by the next.
    pub const fn takeover(&self, rank: Rank) -> Duration {
        let step = self
            .takeover_step_nanos()
            .saturating_mul(rank.place() as u64 + 1);
        Duration::from_nanos(self.period.saturating_mul(2).saturating_add(step))
    }

    /// The difference between the multi-master timeouts of two neighbouring ranks.
    pub const fn takeover_step(&self) -> Duration {
        Duration::from_nanos(self.takeover_step_nanos())
    }

    const fn takeover_step_nanos(&self) -> u64 {
        // Two clocks, each over up to three periods.
        let drift = (self.period / MILLION).saturating_mul(6 * self.drift_ppm as u64);
        drift.saturating_add(4 * self.slot_nanos())
    }

    const fn cells(&self, count: u64) -> u64 {
        match NonZeroU64::new(self.bit_rate as u64) {
            Some(rate) => (count * NANOS_PER_SECOND + rate.get() / 2) / rate.get(),
            None => 0,
        }
    }

    /// How far two crystals can part over the longest round.
    const fn drift_over_round(&self) -> u64 {
        let round = self.cells((CHARACTER_CELLS + 1) * (self.longest_round as u64 + 1));
        (2 * round * self.drift_ppm as u64).div_ceil(MILLION)
    }

    const fn window_nanos(&self) -> u64 {
        match self.profile {
            Profile::Standard => self.cells(2),
            // Sender and receiver each read the last byte's start, and the receiver reads this one's.
            Profile::Compact => {
                self.latency as u64 + 3 * self.granularity as u64 + self.drift_over_round()
            }
        }
    }

    const fn slot_nanos(&self) -> u64 {
        match self.profile {
            Profile::Standard => self.cells(16),
            Profile::Compact => {
                self.cells(CHARACTER_CELLS) + self.window_nanos() + self.processing as u64
            }
        }
    }

    const fn fireworks_gap_nanos(&self) -> u64 {
        match self.profile {
            Profile::Standard => self.cells(64) / 3,
            // Longer by so much that no window of the one grid meets a window of the other.
            Profile::Compact => self.slot_nanos() + 4 * self.window_nanos(),
        }
    }
}
