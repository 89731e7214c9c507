//! Following a cluster without taking part in it, as guardians and bus analysers do.

use ttp_core::{Instant, Machine, Step};
use ttp_frame::{CState, Flag, Frame};
use ttp_medl::medl::Medl;

use crate::acknowledgement::Acknowledgement;
use crate::action::Judgement;
use crate::outbox::{Actions, Outbox};
use crate::startup::Sighting;
use crate::tdma::{Phase, Tdma};
use crate::{Activity, FrameStatus, ProtocolError, State, membership};

/// One input to [`Monitor::handle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come.
    Timer,
    /// Activity on a channel has ended.
    Activity(Activity<'a>),
}

/// Judges every frame as a passive controller does, with a clock of its own.
///
/// Having no vote, it needs less caution than a controller. It integrates at once on the first
/// suitable frame, cold start frames included. If a slot disagrees with it, it adopts the
/// next explicit C-state that fits its time. After two rounds in which at most one node was
/// correct, or an unanswered cold start, it reports a blackout and goes back to Listen by itself.
#[derive(Clone, Debug)]
pub struct Monitor<'m> {
    medl: Medl<'m>,
    outbox: Outbox<'m>,
    tdma: Option<Tdma<'m>>,
    /// It follows a cold start frame that no node has answered yet.
    provisional: bool,
    /// A slot since the last correct one was incorrect.
    doubtful: bool,
    /// The sender of the last correct slot, and the slots since it first followed another. One node
    /// alone is no cluster, and must not hold a guardian to its slots.
    last_sender: Option<Flag>,
    quiet: u16,
    /// Whether it serves a guardian.
    guards: bool,
    /// The deviation of a frame in the present slot that is in time, whatever its C-state.
    punctual: Option<i32>,
    /// Cold start frames before this are rivals of the one that it has followed.
    rivals_until: Instant,
}

impl<'m> Monitor<'m> {
    /// A monitor in Listen, at the place on the bus for which `medl` was compiled.
    pub const fn new(medl: Medl<'m>) -> Self {
        Self {
            medl,
            outbox: Outbox::new(State::Listen),
            tdma: None,
            provisional: false,
            doubtful: false,
            last_sender: None,
            quiet: 0,
            guards: false,
            rivals_until: Instant::ZERO,
            punctual: None,
        }
    }

    /// A guardian's monitor. One lost frame can cost it the C-state, which N-frames never show again.
    /// But the slots are the same in every mode, so it needs only their timing to go on guarding.
    /// Of rival cold start frames it follows the first, as controllers do.
    pub(crate) const fn for_guardian(medl: Medl<'m>) -> Self {
        let mut monitor = Self::new(medl);
        monitor.guards = true;
        monitor
    }

    /// Takes one event at `now`, in microticks. It never asks to send.
    pub fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        self.outbox.clear();
        let mut data = [&[][..]; 2];
        match event {
            Event::Timer if !self.outbox.is_due(now) => return self.outbox.step(&self.medl, data),
            Event::Timer => self.advance(now),
            Event::Activity(activity) => {
                let activity = activity.until(now);
                self.advance(activity.start);
                if let Some((judgement, received)) = self.receive(&activity) {
                    self.outbox.frame(false, judgement);
                    data = [received, &[]];
                }
            }
        }
        self.outbox.wake_at(now, self.tdma.as_ref().map(Tdma::due));
        self.outbox.step(&self.medl, data)
    }

    /// The deadline of the latest step.
    pub fn deadline(&self) -> Option<Instant> {
        self.outbox.deadline()
    }

    /// The C-state, while it follows a cluster.
    pub fn c_state(&self) -> Option<&CState> {
        self.tdma.as_ref().map(|tdma| &tdma.c_state)
    }

    pub(crate) const fn medl(&self) -> &Medl<'m> {
        &self.medl
    }

    pub(crate) const fn tdma(&self) -> Option<&Tdma<'m>> {
        self.tdma.as_ref()
    }

    /// Whether it follows a cold start frame that no node has answered yet.
    pub(crate) const fn is_provisional(&self) -> bool {
        self.provisional && self.tdma.is_some()
    }

    /// Whether its C-state may be wrong: a slot has disagreed since the last correct one.
    pub(crate) const fn is_doubtful(&self) -> bool {
        self.doubtful
    }

    fn advance(&mut self, until: Instant) {
        while self.tdma.as_ref().is_some_and(|tdma| tdma.due() <= until) {
            if let Err(error) = self.proceed() {
                self.tdma = None;
                self.outbox.freeze(error);
                self.outbox.enter(State::Init);
                self.outbox.enter(State::Listen);
            }
        }
    }

    fn proceed(&mut self) -> Result<(), ProtocolError> {
        let Some(tdma) = &mut self.tdma else {
            return Ok(());
        };
        if tdma.phase == Phase::Idle {
            tdma.begin_slot(&self.medl)?;
            self.outbox.mode(tdma.c_state.mode);
            return Ok(());
        }
        let (slot, parameters) = (tdma.verdict(&self.medl), self.medl.parameters());
        tdma.c_state.membership =
            membership::vote(tdma.c_state.membership, tdma.entry.sender(), slot.status);
        let correct = slot.status == FrameStatus::Correct;
        let punctual = self.punctual.take().filter(|_| !correct);
        tdma.fifo
            .measure([punctual.filter(|_| tdma.entry.is_master()), None]);
        tdma.end_slot(&self.medl, slot, parameters.ratio)?;
        self.outbox.slot(tdma.report(slot.status, false));
        self.provisional &= !correct || tdma.c_state.membership.len() == 1;
        self.doubtful = !correct && (self.doubtful || slot.status == FrameStatus::Incorrect);
        self.quiet += 1;
        if (correct || punctual.is_some()) && self.last_sender != tdma.entry.sender() {
            (self.last_sender, self.quiet) = (tdma.entry.sender(), 0);
        }
        // A cold starter's next frame is off this grid, so let go before its slot comes round.
        let slots = u16::from(parameters.slots_per_round);
        let patience = if self.provisional {
            slots - 1
        } else {
            2 * slots
        };
        if self.quiet >= patience {
            Err(ProtocolError::Blackout)
        } else {
            Ok(())
        }
    }

    fn receive<'a>(&mut self, activity: &Activity<'a>) -> Option<(Judgement<'m>, &'a [u8])> {
        let channel = activity.channel;
        if !*channel.of(&self.medl.parameters().channels) {
            return None;
        }
        if self.guards && activity.start < self.rivals_until && activity.is_cold_start() {
            return None;
        }
        let unsure = self.tdma.is_none() || self.provisional || self.doubtful;
        if let Some(sighting) = unsure
            .then(|| Sighting::of(&self.medl, activity).ok())
            .flatten()
            .flatten()
        {
            let unsettled = self.tdma.is_none() || self.provisional;
            // A frame of the present slot is no other cluster's, even if it is mistimed.
            let expected = self.tdma.as_ref().is_some_and(|tdma| {
                let slot = |c_state: &CState| (c_state.time, c_state.round_slot);
                slot(&tdma.c_state) == slot(&sighting.c_state)
            });
            let in_step = self.tdma.as_mut().filter(|tdma| {
                tdma.phase == Phase::Transmission
                    && tdma.c_state.time == sighting.c_state.time
                    && tdma.entry.duration() == sighting.entry.duration()
                    && tdma
                        .deviation(&self.medl, channel, activity.start)
                        .is_some()
            });
            let cold_start = sighting.cold_start.then_some(*channel.of(&sighting.frames));
            match in_step {
                Some(tdma) if cold_start.is_none() && self.doubtful => {
                    (tdma.c_state, tdma.entry) = (sighting.c_state, sighting.entry)
                }
                // The cold start frame on the other channel, or an answer to it.
                _ if self.provisional && expected => {}
                _ if unsettled => self.integrate(sighting),
                _ => {}
            }
            if let (Some(tdma), Some(verdict), true) =
                (&mut self.tdma, cold_start, self.provisional)
            {
                return Some((tdma.record(channel, verdict, Some(0)), &[]));
            }
        }
        let tdma = self.tdma.as_mut()?;
        let fits = |frame: Frame<'_>| {
            frame
                .c_state()
                .is_none_or(|shown| shown.time == tdma.c_state.time)
        };
        if self.guards
            && tdma.phase == Phase::Transmission
            && activity
                .frame
                .and_then(|bytes| Frame::parse(bytes).ok())
                .is_some_and(fits)
        {
            self.punctual = self
                .punctual
                .or(tdma.deviation(&self.medl, channel, activity.start));
        }
        let scenarios = Acknowledgement::Settled.scenarios(&tdma.c_state, tdma.entry.sender());
        tdma.receive(&self.medl, activity, &scenarios)
    }

    fn integrate(&mut self, sighting: Sighting<'m>) {
        (self.provisional, self.doubtful) = (sighting.cold_start, false);
        (self.last_sender, self.quiet, self.punctual) = (None, 0, None);
        self.rivals_until = sighting.round_ends(&self.medl);
        self.tdma = Some(sighting.slot(&self.medl));
        self.outbox.enter(State::Passive);
    }
}

impl Machine for Monitor<'_> {
    type Event<'a> = Event<'a>;
    type Actions<'a>
        = Actions<'a>
    where
        Self: 'a;

    fn timer<'a>() -> Event<'a> {
        Event::Timer
    }

    fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        self.handle(now, event)
    }

    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}
