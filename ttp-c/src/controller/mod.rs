//! The controller, which puts the services in their order (AS6003 clause 9).

mod host;
mod slot;
mod unsynchronised;

use ttp_core::{Instant, Machine, Step};
use ttp_frame::{Channel, GlobalTime};
use ttp_medl::medl::{Entry, Medl, Ratio};

use crate::acknowledgement::Acknowledgement;
use crate::clique::Statistics;
use crate::life_sign::LifeSigns;
use crate::modes::Wish;
use crate::outbox::{Actions, Kind, Outbox};
use crate::role::Role;
use crate::startup::Listener;
use crate::status::{Scenarios, Verdict};
use crate::tdma::{Phase, Tdma};
use crate::{Activity, Event, FrameStatus, ProtocolError, State};
pub use host::{CommandError, PROTOCOL_VERSION, SlotCounters};
pub(crate) use unsynchronised::{COLD_STARTER, ColdStarter};

/// One node's TTP/C controller. It starts in Freeze, until [`Event::SwitchOn`].
#[derive(Clone, Debug)]
pub struct Controller<'m> {
    occupation: Occupation<'m>,
    node: Node<'m>,
    cold_starter: Option<ColdStarter>,
}

/// What the controller is doing, with the data that only this needs.
#[derive(Clone, Debug)]
#[repr(u8)] // A plain tag is quicker to test than one that is packed into the data.
enum Occupation<'m> {
    /// Freeze.
    Halted,
    /// Listen, and Cold Start during the startup timeout.
    Listening(Listener<'m>),
    /// Active, Passive, and Cold Start during its round.
    Following(Tdma<'m>),
}

/// Why schedule-synchronous operation ends.
enum Exit {
    Error(ProtocolError),
    /// A cold starter's round was silent.
    Unanswered,
}

impl<E: Into<ProtocolError>> From<E> for Exit {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

/// What outlasts an occupation.
#[derive(Clone, Debug)]
struct Node<'m> {
    medl: Medl<'m>,
    outbox: Outbox<'m>,
    variables: Variables,
    /// What the present slot's frames are checked against.
    scenarios: Scenarios,
    role: Role,
    life_signs: LifeSigns,
    // The host's control fields.
    mode_request: Wish,
    time_startup: GlobalTime,
    timeout: Option<GlobalTime>,
    /// When the host set the timeout. A global time that had begun by then is past.
    timeout_set: Instant,
    /// The nominal ratio with the external rate correction.
    ratio: Ratio,
}

/// The protocol variables of 9.2.1.
#[derive(Clone, Copy, Debug, Default)]
struct Variables {
    cold_starts: u8,
    integration_count: u8,
    big_bang: bool,
    free_shot: bool,
    statistics: Statistics,
    acknowledgement: Acknowledgement,
    acknowledgement_failures: u8,
    /// Whether the node sends in the present slot.
    sending: bool,
    /// Whether a frame has come between two slots: a rival's cold start frame, which others may have
    /// followed, or one of a running cluster.
    forestalled: bool,
    /// The slots since the last check of the life-sign, counted by the round.
    unchecked: u16,
}

impl<'m> Controller<'m> {
    /// A controller that runs on `medl`.
    pub fn new(medl: Medl<'m>) -> Self {
        Self::with(medl, Some(COLD_STARTER))
    }

    #[inline(always)]
    pub(crate) fn with(medl: Medl<'m>, cold_starter: Option<ColdStarter>) -> Self {
        let node = Node {
            outbox: Outbox::new(State::Freeze),
            variables: Variables::default(),
            scenarios: Scenarios::default(),
            role: Role::usual(medl.parameters()),
            life_signs: LifeSigns::default(),
            mode_request: Wish::default(),
            time_startup: GlobalTime::default(),
            timeout: None,
            timeout_set: Instant::ZERO,
            ratio: medl.parameters().ratio,
            medl,
        };
        Self {
            occupation: Occupation::Halted,
            node,
            cold_starter,
        }
    }

    /// Takes one event at `now`, in microticks.
    ///
    /// A late call catches up with the schedule: slots that ended unobserved were null, and a send
    /// whose window has passed is missed. Two rounds of that are a blackout, which bounds the work.
    #[inline(always)]
    pub fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        self.node.outbox.clear();
        let mut data = &[][..];
        match event {
            Event::Timer => self.timer(now, &[None; 2]),
            Event::TimerWhileBusy(since) => self.timer(now, &since),
            Event::Activity(activity) => {
                data = self.activity(now, &activity, false);
                self.node.outbox.keep_deadline(now);
            }
            Event::SendFailed(channel) => {
                self.send_failed(channel);
                self.set_deadline(now);
            }
            Event::SwitchOn => self.switch_on(now),
            Event::SwitchOff => self.switch_off(),
            Event::SetTimeout(timeout) => {
                (self.node.timeout, self.node.timeout_set) = (timeout, now);
                self.set_deadline(now);
            }
        }
        self.node.outbox.step(&self.node.medl, [data, &[]])
    }

    /// Takes a whole slot's events in one call: up to two `activities` in their order, and then with
    /// `timer` an [`Event::TimerWhileBusy`]. That is quicker than a call for each.
    ///
    /// A call reports only one slot, so give an activity that is not [of the present
    /// phase](Self::is_present) a call of its own.
    #[inline]
    pub fn handle_slot<'a>(
        &'a mut self,
        now: Instant,
        activities: &[Option<Activity<'a>>; 2],
        timer: Option<&[Option<Instant>; 2]>,
    ) -> Step<Actions<'a>> {
        self.node.outbox.clear();
        let mut data = [&[][..]; 2];
        if let [Some(first), _] = activities {
            data[0] = self.activity(now, first, false);
        }
        if let [_, Some(second)] = activities {
            data[1] = self.activity(now, second, true);
        }
        match timer {
            Some(busy_since) => self.timer(now, busy_since),
            None => self.node.outbox.keep_deadline(now),
        }
        self.node.outbox.step(&self.node.medl, data)
    }

    /// Whether the controller is synchronised, and an activity that began at `start` can wait for the
    /// end of the present phase. After a late call, the deadline is later than that end.
    #[inline]
    pub fn is_present(&self, start: Instant) -> bool {
        self.synchronised().is_some_and(|tdma| start < tdma.due())
    }

    /// The deadline of the latest step.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        self.node.outbox.deadline()
    }

    /// Fetches and checks the next slot's entry ahead of its pre-send phase, which then has less to
    /// do. It is optional, and for a driver that has time during a transmission phase. Returns the
    /// entry, once in each slot, for [`Cni::prepare`](crate::Cni::prepare).
    #[inline]
    pub fn prepare(&mut self) -> Option<Entry<'m>> {
        match &mut self.occupation {
            Occupation::Following(tdma) => tdma.prepare(&self.node.medl),
            _ => None,
        }
    }

    #[inline(always)]
    fn timer(&mut self, now: Instant, busy_since: &[Option<Instant>; 2]) {
        if self.node.outbox.is_due(now) {
            self.end_phase(now, busy_since);
        }
    }

    /// A punctual call ends one phase of a slot, and has no more to do.
    #[inline(never)]
    fn end_phase(&mut self, now: Instant, busy_since: &[Option<Instant>; 2]) {
        if let (Occupation::Following(_), None, [None, None]) =
            (&self.occupation, self.node.timeout, busy_since)
            && now < Instant::MAX
        {
            self.proceed(now);
            if let Occupation::Following(tdma) = &self.occupation
                && now < tdma.due()
            {
                return self.node.outbox.wake_at(now, Some(tdma.due()));
            }
        }
        self.end_all(now, busy_since);
    }

    /// Ends every phase and timeout that is due.
    #[inline(never)]
    fn end_all(&mut self, now: Instant, busy_since: &[Option<Instant>; 2]) {
        // At the end of time, even a fresh timeout would be due at once.
        while self
            .due()
            .is_some_and(|due| due <= now && due < Instant::MAX)
        {
            self.note_busy(now, busy_since);
            if self.due().is_some_and(|due| due > now) {
                break;
            }
            self.proceed(now);
        }
        if let Occupation::Following(tdma) = &self.occupation {
            self.node.check_timeout(tdma, now);
        }
        self.set_deadline(now);
    }

    /// Takes the call's first or `second` activity. Returns the frame's data, if it is for the host.
    #[inline(never)]
    fn activity<'a>(&mut self, now: Instant, activity: &Activity<'a>, second: bool) -> &'a [u8] {
        if !matches!(&self.occupation, Occupation::Following(tdma) if activity.start < tdma.due()) {
            self.catch_up(now, activity);
        }
        let node = &mut self.node;
        if let Occupation::Following(tdma) = &mut self.occupation
            && !node.variables.sending
            && *activity.channel.of(&node.medl.parameters().channels)
        {
            if let Some((judgement, data)) = tdma.receive(&node.medl, activity, &node.scenarios) {
                node.outbox.frame(second, judgement);
                return data;
            }
            node.variables.forestalled |= activity.shape().is_some();
        }
        &[]
    }

    /// Closes the slots that ended before `activity`, and hands it to a listener. A timeout that
    /// ended before it does not count, as the bus was not quiet.
    #[cold]
    #[inline(never)]
    fn catch_up(&mut self, now: Instant, activity: &Activity<'_>) {
        let activity = activity.until(now);
        while self.due().is_some_and(|due| due <= activity.start) && !self.awaits_timeout() {
            self.proceed(now);
        }
        if matches!(self.occupation, Occupation::Listening(_))
            && *activity.channel.of(&self.node.medl.parameters().channels)
        {
            self.hear(now, &activity);
        }
        self.set_deadline(now);
    }

    fn send_failed(&mut self, channel: Channel) {
        if let (Occupation::Following(tdma), true) =
            (&mut self.occupation, self.node.variables.sending)
        {
            *channel.of_mut(&mut tdma.frames) = Verdict::of(FrameStatus::Invalid);
        }
    }

    /// When the present phase or timeout ends.
    #[inline]
    fn due(&self) -> Option<Instant> {
        match &self.occupation {
            Occupation::Halted => None,
            Occupation::Listening(listener) => Some(listener.due()),
            Occupation::Following(tdma) => Some(tdma.due()),
        }
    }

    fn awaits_timeout(&self) -> bool {
        matches!(&self.occupation, Occupation::Listening(listener) if listener.sighting.is_none())
    }

    /// Ends the present phase or timeout.
    fn proceed(&mut self, now: Instant) {
        let Occupation::Following(tdma) = &mut self.occupation else {
            return self.stop_listening(now);
        };
        let due = tdma.due();
        self.node.check_timeout(tdma, due);
        let result = match tdma.phase {
            Phase::Transmission => self.node.post_receive(tdma),
            Phase::Idle => self.node.pre_send(tdma, now),
        };
        if let Err(exit) = result {
            self.leave(exit, due, now);
        }
    }

    fn set_deadline(&mut self, now: Instant) {
        let due = match &self.occupation {
            Occupation::Following(tdma) => Some(self.node.timeout_in(tdma).unwrap_or(tdma.due())),
            _ => self.due(),
        };
        self.node.outbox.wake_at(now, due);
    }
}

impl Node<'_> {
    /// When the host's timeout is, if that is within the present phase.
    #[inline]
    fn timeout_in(&self, tdma: &Tdma<'_>) -> Option<Instant> {
        self.instant_of(self.timeout?, tdma)
    }

    /// When the global time reads `time`, if that is within the present phase.
    #[inline(never)]
    fn instant_of(&self, time: GlobalTime, tdma: &Tdma<'_>) -> Option<Instant> {
        let ahead = time.since(tdma.clock.time);
        let within =
            self.outbox.state().is_synchronised() && ahead <= tdma.next.time.since(tdma.clock.time);
        let at = || {
            tdma.clock
                .after(ahead.get() as u16, self.medl.parameters().correction)
                .instant
        };
        within.then(at).filter(|at| *at > self.timeout_set)
    }

    #[inline]
    fn check_timeout(&mut self, tdma: &Tdma<'_>, now: Instant) {
        if self.timeout_in(tdma).is_some_and(|at| at <= now) {
            self.timeout = None;
            self.outbox.post(Kind::TIMEOUT);
        }
    }
}

impl Machine for Controller<'_> {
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
