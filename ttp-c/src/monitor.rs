//! Following a cluster without taking part in it, as guardians and bus analysers do.

use ttp_core::{Instant, Machine, Step};
use ttp_frame::CState;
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
/// next explicit C-state that fits its time. After two rounds without a correct slot, or an
/// unanswered cold start, it reports a blackout and goes back to Listen by itself.
#[derive(Clone, Debug)]
pub struct Monitor<'m> {
    medl: Medl<'m>,
    outbox: Outbox<'m>,
    tdma: Option<Tdma<'m>>,
    /// It follows a cold start frame that no node has answered yet.
    provisional: bool,
    /// A slot since the last correct one was incorrect.
    doubtful: bool,
    /// The slots since the last correct one.
    quiet: u16,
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
            quiet: 0,
        }
    }

    /// Takes one event at `now`, in microticks. It never asks to send.
    pub fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        self.outbox.clear();
        let mut data = &[][..];
        match event {
            Event::Timer if !self.outbox.is_due(now) => return self.outbox.step(&self.medl, data),
            Event::Timer => self.advance(now),
            Event::Activity(activity) => {
                let activity = activity.until(now);
                self.advance(activity.start);
                if let Some((judgement, received)) = self.receive(&activity) {
                    self.outbox.frame(judgement);
                    data = received;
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
        tdma.end_slot(&self.medl, slot, parameters.ratio)?;
        self.outbox.slot(tdma.report(slot.status, false));
        if slot.status == FrameStatus::Correct {
            self.provisional &= tdma.c_state.membership.len() == 1;
            (self.quiet, self.doubtful) = (0, false);
        } else {
            self.quiet += 1;
            self.doubtful |= slot.status == FrameStatus::Incorrect;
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
        let unsure = self.tdma.is_none() || self.provisional || self.doubtful;
        if let Some(sighting) = unsure
            .then(|| Sighting::of(&self.medl, activity).ok())
            .flatten()
            .flatten()
        {
            let unsettled = self.tdma.is_none() || self.provisional;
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
                // The cold start frame on the other channel, or an answer to it.
                Some(tdma)
                    if self.provisional
                        && (cold_start.is_none() || tdma.c_state == sighting.c_state) => {}
                Some(tdma) if cold_start.is_none() && self.doubtful => {
                    (tdma.c_state, tdma.entry) = (sighting.c_state, sighting.entry)
                }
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
        let scenarios = Acknowledgement::Settled.scenarios(&tdma.c_state, tdma.entry.sender());
        tdma.receive(&self.medl, activity, &scenarios)
    }

    fn integrate(&mut self, sighting: Sighting<'m>) {
        (self.provisional, self.doubtful, self.quiet) = (sighting.cold_start, false, 0);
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
