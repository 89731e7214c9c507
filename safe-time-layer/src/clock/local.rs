//! The Local Clock (7.4), up to the event LostSync, which its functions return as their error.

use super::pairs::{Pairs, distance};
use super::{ClockState, LostSync, Outbox};
use crate::Constant::{
    LocalClockMaxReSyncInterval, MaxClockInaccuracyAfterAdjustFactor, TimeForLongTermDriftCheck,
};
use crate::{Config, Instant, Millis, PREFIX, Report, SyncMessage, Ticks, TimeStamp};

/// The latest valid message.
#[derive(Clone, Copy, Debug)]
struct Latest {
    number: u32,
    /// LocalTime[number] (7.2.1.13).
    local_time: TimeStamp,
    /// RefTime[number - 1]. Message 0 has none (6.3.1.8).
    reference_time: Option<TimeStamp>,
}

/// The time frame of 7.4.3.6 and 7.4.3.7, which does not float.
#[derive(Clone, Copy, Debug)]
struct Frame {
    end: Instant,
    messages: u16,
    factor_at_start: Millis,
}

#[derive(Clone, Copy, Debug)]
struct Synchronised {
    factor: Millis,
    frame: Frame,
}

#[derive(Clone, Debug)]
pub(super) struct LocalClock {
    pub(super) reference: Option<u8>,
    /// The other sender of sync messages that was reported last.
    stranger: Option<u8>,
    resynchronisation_interval: Ticks,
    max_inaccuracy: Millis,
    frame_length: Ticks,
    /// 0.1 % of the frame, in milliseconds.
    max_long_term_drift: u32,
    min_messages: u16,

    prefix: [u8; 3],
    latest: Option<Latest>,
    pairs: Pairs,
    /// When the newest pair goes stale. Once synchronised, this is the Synchronised Timer.
    stale: Option<Instant>,
    synchronised: Option<Synchronised>,
}

impl LocalClock {
    pub(super) fn new(config: &Config, reference: Option<u8>) -> Self {
        let (constants, rate) = (&config.constants, config.rate);
        Self {
            reference,
            stranger: None,
            resynchronisation_interval: constants.ticks(LocalClockMaxReSyncInterval, rate),
            max_inaccuracy: constants.millis(MaxClockInaccuracyAfterAdjustFactor),
            frame_length: constants.ticks(TimeForLongTermDriftCheck, rate),
            max_long_term_drift: constants.millis(TimeForLongTermDriftCheck).0.unsigned_abs()
                / 1000,
            min_messages: constants.min_messages(),
            prefix: PREFIX,
            latest: None,
            pairs: Pairs::default(),
            stale: None,
            synchronised: None,
        }
    }

    pub(super) fn state(&self) -> ClockState {
        match self.synchronised {
            Some(_) => ClockState::Synchronised,
            None => ClockState::Unsynchronised,
        }
    }

    pub(super) fn adjustment_factor(&self) -> Option<Millis> {
        self.synchronised.map(|state| state.factor)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        Some(self.synchronised?.frame.end.min(self.stale?))
    }

    /// The conditions that the passing of time alone can break.
    pub(super) fn overdue(&self, now: Instant) -> Result<(), LostSync> {
        let Some(Synchronised { factor, frame }) = self.synchronised else {
            return Ok(());
        };
        if self.stale.is_some_and(|stale| stale <= now) {
            Err(LostSync::ResynchronisationTimeout)
        } else if now < frame.end {
            Ok(())
        } else if frame.messages < self.min_messages || frame.end + self.frame_length <= now {
            Err(LostSync::TooFewMessages)
        } else if distance(factor, frame.factor_at_start) > self.max_long_term_drift {
            Err(LostSync::LongTermDrift)
        } else {
            Ok(())
        }
    }

    pub(super) fn expire(&mut self, now: Instant) -> Result<(), LostSync> {
        self.overdue(now)?;
        if let Some(Synchronised { factor, frame }) = &mut self.synchronised
            && frame.end <= now
        {
            *frame = Frame {
                end: frame.end + self.frame_length,
                messages: 0,
                factor_at_start: *factor,
            };
        }
        Ok(())
    }

    /// Whether a sync message of `sender` counts. A clock that has nothing better says why not.
    pub(super) fn follows(&mut self, now: Instant, sender: u8, outbox: &mut Outbox) -> bool {
        let expected = *self.reference.get_or_insert(sender);
        if sender != expected
            && self.stale.is_none_or(|stale| stale <= now)
            && self.stranger.replace(sender) != Some(sender)
        {
            outbox.report(Report::UnexpectedReference { sender, expected });
        }
        sender == expected
    }

    /// Takes a message that arrived `at`, which is `local_time`. Its age counts from then.
    pub(super) fn receive(
        &mut self,
        now: Instant,
        at: Instant,
        local_time: TimeStamp,
        sync: SyncMessage,
        outbox: &mut Outbox,
    ) -> Result<(), LostSync> {
        let reference_time = (sync.number != 0).then_some(sync.previous_time);
        let new = Latest {
            number: sync.number,
            local_time,
            reference_time,
        };
        // A repeated number is no news. A lower one is a Reference Clock that has restarted, whose
        // time only a clock that has promised nothing yet may follow.
        let old = self.latest;
        if old.is_some_and(|old| {
            old.number == new.number || (old.number > new.number && self.synchronised.is_some())
        }) {
            return Ok(());
        }
        self.latest = Some(new);
        if core::mem::replace(&mut self.prefix, sync.prefix) != sync.prefix && sync.prefix != PREFIX
        {
            outbox.report(Report::Prefix {
                channel: None,
                prefix: sync.prefix,
            });
        }
        let Some(old) = old else { return Ok(()) };

        // 7.2.1.15: only the very next message holds the time of the one before.
        let pair = reference_time.filter(|_| new.number.wrapping_sub(old.number) == 1);
        let pair = pair.map(|reference_time| (reference_time, old.local_time));
        let increasing = increasing(&old, &new);
        if self.synchronised.is_some() {
            return increasing.and_then(|()| self.resynchronise(at, pair));
        }
        if let Err(cause) = increasing {
            self.restart(cause, outbox);
        } else if let Some(pair) = pair {
            self.synchronise(now, at, pair, outbox);
        }
        Ok(())
    }

    fn restart(&mut self, cause: LostSync, outbox: &mut Outbox) {
        (self.pairs, self.stale) = (Pairs::default(), None);
        outbox.report(Report::SynchronisationRestarted(cause));
    }

    /// 7.4.2.
    fn synchronise(
        &mut self,
        now: Instant,
        at: Instant,
        (reference, local): (TimeStamp, TimeStamp),
        outbox: &mut Outbox,
    ) {
        if self.stale.is_some_and(|stale| stale <= at) {
            self.restart(LostSync::ResynchronisationTimeout, outbox);
        }
        self.pairs.push(reference, local);
        let stale = *self.stale.insert(at + self.resynchronisation_interval);
        // 7.4.1.5.4 must hold from the start: a step among the pairs would give a wrong time.
        if let Some(factor) = self.pairs.mean()
            && now < stale
            && self.pairs.all_within(factor, self.max_inaccuracy)
        {
            let frame = Frame {
                end: now + self.frame_length,
                messages: 0,
                factor_at_start: factor,
            };
            self.synchronised = Some(Synchronised { factor, frame });
            outbox.enter(ClockState::Synchronised);
        }
    }

    /// 7.4.3. A message that forms no pair is counted, but resynchronises nothing.
    fn resynchronise(
        &mut self,
        at: Instant,
        pair: Option<(TimeStamp, TimeStamp)>,
    ) -> Result<(), LostSync> {
        let Some(state) = &mut self.synchronised else {
            return Ok(());
        };
        state.frame.messages = state.frame.messages.saturating_add(1);
        let Some((reference, local)) = pair else {
            return Ok(());
        };
        if distance(reference.since(local), state.factor) >= self.max_inaccuracy.0.unsigned_abs() {
            return Err(LostSync::ShortTermDrift);
        }
        self.pairs.push(reference, local);
        state.factor = self.pairs.mean().unwrap_or(state.factor);
        self.stale = self.stale.max(Some(at + self.resynchronisation_interval));
        Ok(())
    }
}

/// 7.4.2.2 and 7.4.3.3, 7.4.3.4. Each time is checked as soon as it is known.
fn increasing(old: &Latest, new: &Latest) -> Result<(), LostSync> {
    let stalled = |new: TimeStamp, old: TimeStamp| new.since(old) <= Millis(0);
    if new.number < old.number
        || new
            .reference_time
            .zip(old.reference_time)
            .is_some_and(|(new, old)| stalled(new, old))
    {
        Err(LostSync::ReferenceTimeNotIncreasing)
    } else if stalled(new.local_time, old.local_time) {
        Err(LostSync::LocalTimeNotIncreasing)
    } else {
        Ok(())
    }
}
