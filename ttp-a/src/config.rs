//! A slave's schedule in the ticks of its own clock.

use crate::follower::{FollowerConfig, Rules};
use crate::redundancy;
use crate::rodl::{Flags, Record, Slot, buffer_bytes};
use crate::round::RoundConfig;
use crate::time_base::TimeBase;
use crate::{Bus, ConfigError, Schedule, TickRate};

/// What a slave needs of its schedule on one bus.
///
/// Making one divides wide numbers and verifies the RODLs. Make it a `static`, and the compiler
/// does that, so that none of it is in the firmware. The firmware then also links only the parts
/// of the protocol that the schedule uses: one profile, and the synchronisation of an RC oscillator
/// and time redundancy only if the slave has them.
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
#[derive(Clone, Copy, Debug)]
#[repr(C)] // As for `Round`.
pub struct SlaveConfig<'a> {
    pub(crate) follower: FollowerConfig<'a>,
    /// See [`first_received`].
    pub(crate) first_received: u8,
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
        match TimeBase::new(schedule, rate) {
            Ok(base) => Ok(Self {
                follower: FollowerConfig {
                    round: RoundConfig {
                        sends: Flags::SEND,
                        receives: Flags::RECEIVE,
                        vital: if base.rc { Flags::MASTER } else { Flags::NONE },
                        filler: 0,
                        base,
                        table: rodls,
                        redundancy: redundancy::for_table(rodls),
                    },
                    rules: Rules::of(&base),
                },
                first_received: first_received(rodls),
                buffer_bytes: buffer_bytes(rodls) as u16,
                alias: schedule.alias(),
            }),
            Err(error) => Err(error),
        }
    }
}

/// The lowest port that a slave with the RODLs `table` receives at, above all that it sends at.
/// The compiler numbers the ports that are sent first, so this tells the two kinds apart.
pub(crate) const fn first_received(table: &[Record]) -> u8 {
    let (mut first, mut last_sent, mut rest) = (u8::MAX, None, table);
    while let [record, later @ ..] = rest {
        let (slot, port) = (Slot::from_record(record), Slot::from_record(record).port());
        match (slot.is(Flags::SEND), slot.is(Flags::RECEIVE)) {
            (true, false) if !matches!(last_sent, Some(last) if last > port.number()) => {
                last_sent = Some(port.number());
            }
            (false, true) if port.number() < first => first = port.number(),
            _ => {}
        }
        rest = later;
    }
    match last_sent {
        Some(last) if last >= first => u8::MAX,
        _ => first,
    }
}
