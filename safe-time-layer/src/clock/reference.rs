//! The Reference Clock (7.3), up to the event Failure, which its functions return as their error.

use super::{ClockState, LostSync, Outbox};
use crate::Constant::{
    LocalClockMaxReSyncInterval, SyncAndRefTimeRunInterval, SyncAndRefTimeStartupTimeLimit,
    SyncAndRefTimeSyncInterval,
};
use crate::cycle::Cycle;
use crate::{Config, Instant, Millis, PREFIX, Report, SyncMessage, Ticks, TimeStamp};

/// When the latest message was on the bus (6.3.1.6).
#[derive(Clone, Copy, Debug)]
enum Capture {
    Known(TimeStamp),
    /// The driver has yet to say. By `until`, every Local Clock will have given up.
    Awaited {
        until: Instant,
        missed: bool,
    },
}

#[derive(Clone, Debug)]
pub(super) struct ReferenceClock {
    adjustment: Millis,
    patience: Ticks,
    cycle: Cycle,
    /// The number of the latest message.
    number: Option<u32>,
    capture: Capture,
}

impl ReferenceClock {
    pub(super) fn new(config: &Config, adjustment: Millis) -> Self {
        let ticks = |constant| config.constants.ticks(constant, config.rate);
        Self {
            adjustment,
            patience: ticks(LocalClockMaxReSyncInterval),
            cycle: Cycle::new(
                ticks(SyncAndRefTimeSyncInterval),
                ticks(SyncAndRefTimeRunInterval),
                ticks(SyncAndRefTimeStartupTimeLimit),
            ),
            number: None,
            // 6.3.1.8.
            capture: Capture::Known(TimeStamp(0)),
        }
    }

    pub(super) fn state(&self) -> ClockState {
        if self.cycle.is_long() {
            ClockState::ReferenceRunning
        } else {
            ClockState::ReferenceSynchronise
        }
    }

    pub(super) fn adjustment_factor(&self) -> Millis {
        self.adjustment
    }

    pub(super) fn deadline(&self) -> Instant {
        let message = match self.capture {
            Capture::Known(_) => self.cycle.due(),
            Capture::Awaited {
                until,
                missed: false,
            } => until.min(self.cycle.due()),
            Capture::Awaited {
                until,
                missed: true,
            } => until,
        };
        self.cycle
            .startup_ends()
            .map_or(message, |end| end.min(message))
    }

    pub(super) fn overdue(&self, now: Instant) -> Result<(), LostSync> {
        match self.capture {
            Capture::Awaited { until, .. } if until <= now => Err(LostSync::SendTimeMissing),
            _ => Ok(()),
        }
    }

    pub(super) fn expire(&mut self, now: Instant, outbox: &mut Outbox) -> Result<(), LostSync> {
        self.overdue(now)?;
        if self.cycle.end_startup(now) {
            outbox.enter(ClockState::ReferenceRunning);
        }
        if now < self.cycle.due() {
            return Ok(());
        }
        match &mut self.capture {
            &mut Capture::Known(previous_time) => {
                let number = self.number.map_or(Some(0), |number| number.checked_add(1));
                let number = number.ok_or(LostSync::SyncNumberExhausted)?;
                self.number = Some(number);
                self.capture = Capture::Awaited {
                    until: now + self.patience,
                    missed: false,
                };
                self.cycle.advance(now);
                outbox.sync = Some(SyncMessage {
                    prefix: PREFIX,
                    number,
                    previous_time,
                });
            }
            // Any message now would have to repeat a time or invent one.
            Capture::Awaited { missed, .. } => {
                if !core::mem::replace(missed, true) {
                    outbox.report(Report::SendTimeMissing);
                }
            }
        }
        Ok(())
    }

    /// Only the first report of the latest message counts: the others are of its copies.
    pub(super) fn sent(&mut self, now: Instant, number: u32, time: TimeStamp) {
        if matches!(self.capture, Capture::Awaited { .. }) && self.number == Some(number) {
            self.capture = Capture::Known(time);
            // Two messages within one millisecond would fail 7.4.3.3 in every node.
            self.cycle.keep_distance(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::TickRate;

    #[test]
    fn the_sync_number_never_wraps() {
        let mut clock =
            ReferenceClock::new(&Config::reference_clock(TickRate::MILLISECONDS), Millis(0));
        clock.number = Some(u32::MAX - 1);
        let mut outbox = Outbox::default();
        assert_eq!(clock.expire(Instant::ZERO, &mut outbox), Ok(()));
        assert_eq!(outbox.sync.take().unwrap().number, u32::MAX);
        clock.sent(Instant::ZERO, u32::MAX, TimeStamp(0));
        assert_eq!(
            clock.expire(Instant::from_ticks(500), &mut outbox),
            Err(LostSync::SyncNumberExhausted)
        );
        assert_eq!(outbox.sync, None);
    }
}
