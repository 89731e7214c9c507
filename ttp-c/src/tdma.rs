//! Schedule-synchronous operation: slots, their phases, and reception (AS6003 5.1, 7.2.1, 9.2.6).
//! A controller and a monitor both follow the bus with it.

use ttp_core::Instant;
use ttp_frame::{CState, Channel, Mode, RoundSlot};
use ttp_medl::image::ImageError;
use ttp_medl::medl::{Entry, Medl, Ratio};

use crate::action::Judgement;
use crate::clock::Clock;
use crate::status::{self, Scenarios, Verdict};
use crate::synchronisation::Fifo;
use crate::{Activity, FrameStatus, ProtocolError, SlotReport, modes};

const NO_SUCH_SLOT: ImageError = ImageError::Malformed("round slot position");

/// What a slot is waiting for. The pre-send and post-receive phases are the calls in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// The end of the transmission phase.
    Transmission,
    /// The start of the next slot (9.2.6.4).
    Idle,
}

#[derive(Clone, Debug)]
pub(crate) struct Tdma<'m> {
    pub(crate) c_state: CState,
    pub(crate) entry: Entry<'m>,
    pub(crate) phase: Phase,
    pub(crate) action_time: Instant,
    /// The clock at the start of the phase, and at its end.
    pub(crate) clock: Clock,
    pub(crate) next: Clock,
    pub(crate) frames: [Verdict; 2],
    deviations: [i32; 2],
    pub(crate) fifo: Fifo,
    /// The next slot's position and entry, if that has been fetched ahead.
    upcoming: Option<((Mode, RoundSlot), Entry<'m>)>,
}

impl<'m> Tdma<'m> {
    /// In the slot of `c_state` and `entry`, whose action time is at `action_time`.
    #[inline(never)]
    pub(crate) fn new(
        medl: &Medl<'m>,
        c_state: CState,
        entry: Entry<'m>,
        action_time: Instant,
    ) -> Self {
        let parameters = medl.parameters();
        let clock = Clock::new(action_time, c_state.time, parameters.ratio);
        Self {
            c_state,
            entry,
            phase: Phase::Transmission,
            action_time,
            clock,
            next: clock.after(
                entry.transmission_phase().get() as u16,
                parameters.correction,
            ),
            frames: Default::default(),
            deviations: [0; 2],
            fifo: Fifo::default(),
            upcoming: None,
        }
    }

    /// The entry of the slot that `c_state` names, checked for integrity.
    #[inline]
    pub(crate) fn entry_of(medl: &Medl<'m>, c_state: &CState) -> Result<Entry<'m>, ImageError> {
        medl.entry(c_state.mode, c_state.round_slot)?
            .ok_or(NO_SUCH_SLOT)
    }

    /// When the phase ends.
    #[inline]
    pub(crate) fn due(&self) -> Instant {
        self.next.instant
    }

    /// Fetches the entry that follows, unless the present slot brings a mode change. A damaged one is
    /// left for its own slot to find.
    #[inline]
    pub(crate) fn prepare(&mut self, medl: &Medl<'m>) -> Option<Entry<'m>> {
        if self.phase == Phase::Idle || self.upcoming.is_some() {
            return None;
        }
        let mut next = self.c_state;
        modes::advance(medl, &mut next);
        let entry = Self::entry_of(medl, &next).ok()?;
        self.upcoming = Some(((next.mode, next.round_slot), entry));
        Some(entry)
    }

    /// The C-state's update at the start of a slot (9.2.6.1). Returns whether the mode changed.
    #[inline]
    pub(crate) fn begin_slot(&mut self, medl: &Medl<'m>) -> Result<bool, ImageError> {
        let changed = modes::advance(medl, &mut self.c_state);
        self.entry = match self.upcoming.take() {
            Some((position, entry)) if position == (self.c_state.mode, self.c_state.round_slot) => {
                entry
            }
            _ => Self::entry_of(medl, &self.c_state)?,
        };
        let correction = medl.parameters().correction;
        self.clock = self.next;
        self.next
            .advance(self.entry.action_time().get() as u16, correction);
        (self.action_time, self.c_state.time) = (self.next.instant, self.next.time);
        self.next
            .advance(self.entry.transmission_phase().get() as u16, correction);
        (self.phase, self.frames, self.deviations) =
            (Phase::Transmission, Default::default(), [0; 2]);
        Ok(changed)
    }

    /// When the receive window opens on `channel` (Fig. 18).
    fn window_opens(&self, channel: Channel) -> Instant {
        self.action_time + self.entry.delay_correction(channel).ticks()
    }

    /// How much later than expected a frame starts (equations 3 and 6), if within the window.
    #[inline]
    pub(crate) fn deviation(
        &self,
        medl: &Medl<'_>,
        channel: Channel,
        start: Instant,
    ) -> Option<i32> {
        let half = medl.parameters().receive_window.get();
        let into = u32::try_from(start.ticks().checked_sub(self.action_time.ticks())?).ok()?;
        let into = into.checked_sub(self.entry.delay_correction(channel).get())?;
        (into <= half * 2).then(|| into as i32 - half as i32)
    }

    /// Whether a channel's status is still open. The first activity decides it (5.4.2).
    #[inline]
    fn awaits(&self, channel: Channel) -> bool {
        self.phase == Phase::Transmission && channel.of(&self.frames).status == FrameStatus::Null
    }

    /// Judges `activity`, unless it is outside the transmission phase or not the channel's first.
    #[inline]
    pub(crate) fn receive<'a>(
        &mut self,
        medl: &Medl<'_>,
        activity: &Activity<'a>,
        scenarios: &Scenarios,
    ) -> Option<(Judgement<'m>, &'a [u8])> {
        let channel = activity.channel;
        if !self.awaits(channel) {
            return None;
        }
        let deviation = self.deviation(medl, channel, activity.start);
        if deviation.is_none() && activity.end < self.window_opens(channel) {
            return None;
        }
        let (verdict, data) = match activity.frame.zip(deviation) {
            Some((bytes, _)) if activity.end <= self.due() => {
                status::judge(medl, self.entry, channel, scenarios, bytes)
            }
            _ => (Verdict::of(FrameStatus::Invalid), &[][..]),
        };
        *channel.of_mut(&mut self.deviations) = deviation.unwrap_or(0);
        Some((self.record(channel, verdict, deviation), data))
    }

    /// Sets a channel's status.
    #[inline]
    pub(crate) fn record(
        &mut self,
        channel: Channel,
        verdict: Verdict,
        deviation: Option<i32>,
    ) -> Judgement<'m> {
        *channel.of_mut(&mut self.frames) = verdict;
        let other_channel = channel.other().of(&self.frames).status;
        Judgement {
            channel,
            status: verdict.status,
            deviation,
            time: self.c_state.time,
            entry: self.entry,
            other_channel,
        }
    }

    /// Takes note of activity that has gone on `since` before the transmission phase's end, and
    /// has not ended.
    pub(crate) fn note_busy(&mut self, channel: Channel, since: Instant) {
        if self.awaits(channel) && since < self.due() {
            *channel.of_mut(&mut self.frames) = Verdict::of(FrameStatus::Invalid);
        }
    }

    /// The slot status (5.4.8).
    pub(crate) fn verdict(&self, medl: &Medl<'_>) -> Verdict {
        Verdict::of_slot(self.frames, medl.parameters().channels)
    }

    /// The end of the post-receive phase (9.2.6.3): clock synchronisation, and the mode change
    /// request. `ratio` is the clock's rate from its next correction on. The node's own frame has
    /// a deviation of zero.
    #[inline]
    pub(crate) fn end_slot(
        &mut self,
        medl: &Medl<'_>,
        slot: Verdict,
        ratio: Ratio,
    ) -> Result<(), ProtocolError> {
        let (entry, parameters) = (self.entry, medl.parameters());
        if entry.is_master() {
            let measured = |channel: Channel| {
                (channel.of(&self.frames).status == FrameStatus::Correct)
                    .then_some(*channel.of(&self.deviations))
            };
            self.fifo
                .measure([measured(Channel::Zero), measured(Channel::One)]);
        }
        if entry.has_resynchronisation() {
            self.next
                .correct(self.fifo.correction(parameters.precision)?);
            self.next.ratio = ratio;
        }
        if slot.status == FrameStatus::Correct {
            modes::accept(&mut self.c_state, slot.request);
        }
        let rest =
            entry.duration().get() - entry.action_time().get() - entry.transmission_phase().get();
        self.clock = self.next;
        self.next.advance(rest as u16, parameters.correction);
        self.phase = Phase::Idle;
        Ok(())
    }

    #[inline]
    pub(crate) fn report(&self, status: FrameStatus, sent: bool) -> SlotReport<'m> {
        let [zero, one] = self.frames;
        SlotReport {
            c_state: self.c_state,
            entry: self.entry,
            action_time: self.action_time,
            status,
            frames: [zero.status, one.status],
            sent,
        }
    }
}
