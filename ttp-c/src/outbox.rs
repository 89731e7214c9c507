//! The actions of one call.
//!
//! There is a place for each kind of action and a bit that says whether it is filled, so a call
//! neither copies a list nor runs out of room.

use ttp_core::{Instant, Step, Ticks};
use ttp_frame::{Flag, Membership, Mode};
use ttp_medl::medl::Medl;

use crate::action::Judgement;
use crate::transmission::Outgoing;
use crate::{
    Action, LifeSign, ProtocolError, Reception, SlotReport, State, Transition, Transmission,
};

/// A kind of action, by its bit. They are handed out in this order: what has happened, and then what
/// is to be done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Kind(u32);

impl Kind {
    /// The first of a call's two frames. The second has the next bit.
    pub(crate) const FRAME: Self = Self(0);
    pub(crate) const OVERRUN: Self = Self(2);
    const SLOT: Self = Self(3);
    pub(crate) const ACKNOWLEDGED: Self = Self(4);
    pub(crate) const NOT_ACKNOWLEDGED: Self = Self(5);
    const MODE_VIOLATION: Self = Self(6);
    const ERROR: Self = Self(7);
    const STATE: Self = Self(8);
    const MEMBERSHIP: Self = Self(9);
    const MODE: Self = Self(10);
    pub(crate) const INTEGRATED: Self = Self(11);
    const ROLE: Self = Self(12);
    /// As `FRAME`, in a call that first had to catch up with their slot.
    pub(crate) const LATE_FRAME: Self = Self(13);
    pub(crate) const TIMEOUT: Self = Self(15);
    const LIFE_SIGN: Self = Self(16);
    pub(crate) const SEND_MISSED: Self = Self(17);
    const SEND: Self = Self(18);

    #[inline]
    const fn bit(self) -> u32 {
        1 << self.0
    }
}

/// The state that was left, the new one, and whether an error was the cause.
type Change = (State, State, bool);

/// What the host has been told last, and what of it is news.
#[derive(Clone, Debug)]
pub(crate) struct Outbox<'m> {
    news: u32,
    /// The longest run is a monitor's: to Passive, Freeze, Init and Listen, and to Passive again.
    transitions: heapless::Vec<Change, 5>,
    overrun: u16,
    frames: [Option<Judgement<'m>>; 2],
    slot: Option<SlotReport<'m>>,
    outgoing: Option<Outgoing<'m>>,
    state: State,
    error: Option<ProtocolError>,
    /// `None` until the first slot of a synchronisation.
    membership: Option<Membership>,
    mode: Mode,
    role: Option<Flag>,
    life_sign: LifeSign,
    deadline: Option<Instant>,
}

impl<'m> Outbox<'m> {
    pub(crate) const fn new(state: State) -> Self {
        Self {
            news: 0,
            transitions: heapless::Vec::new(),
            overrun: 0,
            frames: [None; 2],
            slot: None,
            outgoing: None,
            state,
            error: None,
            membership: None,
            mode: Mode::COLD_START,
            role: None,
            life_sign: LifeSign::new(0),
            deadline: None,
        }
    }

    /// Starts a call.
    #[inline]
    pub(crate) fn clear(&mut self) {
        (self.news, self.overrun) = (0, 0);
        self.transitions.clear();
    }

    #[inline]
    pub(crate) fn post(&mut self, kind: Kind) {
        self.news |= kind.bit();
    }

    #[inline]
    pub(crate) const fn state(&self) -> State {
        self.state
    }

    pub(crate) const fn error(&self) -> Option<ProtocolError> {
        self.error
    }

    #[inline]
    pub(crate) const fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether a timer event at `now` is not an early one.
    #[inline]
    pub(crate) fn is_due(&self, now: Instant) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now)
    }

    /// The slots that this call has ended before its latest.
    #[inline]
    pub(crate) const fn overrun(&self) -> u16 {
        self.overrun
    }

    #[inline]
    pub(crate) fn enter(&mut self, state: State) {
        if state != self.state {
            self.transit(state, false);
        }
    }

    pub(crate) fn freeze(&mut self, error: ProtocolError) {
        self.error = Some(error);
        self.post(Kind::ERROR);
        self.transit(State::Freeze, true);
    }

    #[inline(never)]
    fn transit(&mut self, to: State, by_error: bool) {
        let from = core::mem::replace(&mut self.state, to);
        let pushed = self.transitions.push((from, to, by_error));
        debug_assert!(pushed.is_ok());
        self.post(Kind::STATE);
        if !to.is_synchronised() {
            // What the same call has found out about them is void.
            (self.membership, self.mode) = (None, Mode::COLD_START);
            self.news &= !(Kind::MEMBERSHIP.bit() | Kind::MODE.bit());
        }
    }

    /// Resets the status area (9.2.2).
    pub(crate) fn forget_error(&mut self) {
        self.error = None;
    }

    pub(crate) fn mode_violation(&mut self) {
        self.error = Some(ProtocolError::ModeViolation);
        self.post(Kind::MODE_VIOLATION);
    }

    /// Reports the call's first or `second` frame.
    #[inline]
    pub(crate) fn frame(&mut self, second: bool, judgement: Judgement<'m>) {
        let is_late = self.news >= Kind::OVERRUN.bit();
        let kind = if is_late {
            Kind::LATE_FRAME
        } else {
            Kind::FRAME
        };
        self.news |= kind.bit() << u32::from(second);
        let [first, other] = &mut self.frames;
        *(if second { other } else { first }) = Some(judgement);
    }

    /// Reports a slot, and what it changed if the C-state is valid.
    #[inline]
    pub(crate) fn slot(&mut self, report: SlotReport<'m>) {
        if self.news & Kind::SLOT.bit() != 0 {
            self.overrun = self.overrun.saturating_add(1);
            self.post(Kind::OVERRUN);
        }
        self.post(Kind::SLOT);
        if self.state.is_synchronised() {
            self.mode(report.c_state.mode);
            if self.membership.replace(report.c_state.membership) != Some(report.c_state.membership)
            {
                self.post(Kind::MEMBERSHIP);
            }
        }
        self.slot = Some(report);
    }

    #[inline]
    pub(crate) fn mode(&mut self, mode: Mode) {
        if self.state.is_synchronised() && core::mem::replace(&mut self.mode, mode) != mode {
            self.post(Kind::MODE);
        }
    }

    /// A mode that follows itself starts its cycle anew, which is news too.
    pub(crate) fn mode_entered(&mut self, mode: Mode) {
        self.mode = Mode::COLD_START;
        self.mode(mode);
    }

    pub(crate) fn role(&mut self, role: Option<Flag>) {
        self.role = role;
        self.post(Kind::ROLE);
    }

    #[inline]
    pub(crate) fn life_sign(&mut self, life_sign: LifeSign) {
        self.life_sign = life_sign;
        self.post(Kind::LIFE_SIGN);
    }

    #[inline]
    pub(crate) fn send(&mut self, outgoing: Outgoing<'m>) {
        self.outgoing = Some(outgoing);
        self.post(Kind::SEND);
    }

    /// Sets the deadline. Work that is overdue after a bus event waits for the next tick, so that a
    /// late driver can first hand over the other events that it holds.
    #[inline]
    pub(crate) fn wake_at(&mut self, now: Instant, due: Option<Instant>) {
        self.deadline = due;
        self.keep_deadline(now);
    }

    /// Keeps the deadline, or moves it to the next tick if it has passed.
    #[inline]
    pub(crate) fn keep_deadline(&mut self, now: Instant) {
        if self.is_due(now) {
            core::hint::cold_path();
            self.deadline = Some(now + Ticks::ONE);
        }
    }

    /// Ends a call. `data` is that of the frames that it has judged.
    #[inline]
    pub(crate) fn step<'a>(&'a self, medl: &'a Medl<'m>, data: [&'a [u8]; 2]) -> Step<Actions<'a>> {
        let actions = Actions {
            news: self.news,
            transition: 0,
            outbox: self,
            medl,
            data,
        };
        Step::new(actions, self.deadline)
    }
}

/// The [`Action`]s of one call. The machine has already moved on; this only tells of it.
///
/// Iterate over them, or ask for those that a driver needs, which is much quicker. Each question is
/// about the actions that the iterator has yet to hand out.
#[derive(Clone)]
pub struct Actions<'a> {
    news: u32,
    transition: usize,
    outbox: &'a Outbox<'a>,
    medl: &'a Medl<'a>,
    data: [&'a [u8]; 2],
}

impl<'a> Actions<'a> {
    /// The report of [`Action::Slot`].
    #[inline]
    pub fn slot(&self) -> Option<&'a SlotReport<'a>> {
        self.outbox.slot.as_ref().filter(|_| self.has(Kind::SLOT))
    }

    /// The life-sign of [`Action::LifeSign`].
    #[inline]
    pub fn life_sign(&self) -> Option<LifeSign> {
        self.has(Kind::LIFE_SIGN).then_some(self.outbox.life_sign)
    }

    /// The frames of [`Action::Send`].
    #[inline]
    pub fn transmission(&self) -> Option<Transmission<'a>> {
        let outgoing = self
            .outbox
            .outgoing
            .as_ref()
            .filter(|_| self.has(Kind::SEND))?;
        Some(Transmission {
            medl: self.medl,
            outgoing,
        })
    }

    /// Whether there is an [`Action::Frame`].
    #[inline]
    pub fn has_frame(&self) -> bool {
        self.news & (0b11 << Kind::FRAME.0 | 0b11 << Kind::LATE_FRAME.0) != 0
    }

    /// Whether the state, the membership or the mode has changed.
    #[inline]
    pub fn has_change(&self) -> bool {
        self.news & (Kind::STATE.bit() | Kind::MEMBERSHIP.bit() | Kind::MODE.bit()) != 0
    }

    #[inline]
    pub(crate) fn has(&self, kind: Kind) -> bool {
        self.news & kind.bit() != 0
    }

    /// The first or `second` frame of that `kind`.
    #[inline]
    pub(crate) fn frame(&self, kind: Kind, second: bool) -> Option<Reception<'a>> {
        let place = usize::from(second);
        self.has(Kind(kind.0 + place as u32)).then_some(())?;
        Some(Reception {
            judgement: self.outbox.frames.get(place)?.as_ref()?,
            data: self.data.get(place)?,
        })
    }

    #[inline]
    pub(crate) fn mode(&self) -> Option<Mode> {
        self.has(Kind::MODE).then_some(self.outbox.mode)
    }

    #[inline]
    pub(crate) fn transitions(&self) -> &'a [Change] {
        let left = self.outbox.transitions.get(self.transition..);
        left.unwrap_or_default()
    }

    /// The first action that is left. Posting a kind fills its place, so each `?` finds a value.
    // Out of line, so that the driver's loop does not prepare for every kind of action.
    #[inline(never)]
    fn take_first(&mut self) -> Option<Action<'a>> {
        let (outbox, kind) = (self.outbox, Kind(self.news.trailing_zeros()));
        let action = match kind {
            Kind::OVERRUN => Action::Overrun(outbox.overrun),
            Kind::SLOT => Action::Slot(outbox.slot.as_ref()?),
            Kind::ACKNOWLEDGED => Action::Acknowledged(true),
            Kind::NOT_ACKNOWLEDGED => Action::Acknowledged(false),
            Kind::MODE_VIOLATION => Action::Error(ProtocolError::ModeViolation),
            Kind::ERROR => Action::Error(outbox.error?),
            Kind::STATE => {
                let (&(from, to, by_error), later) = self.transitions().split_first()?;
                let action = Action::State(Transition::new(from, to, by_error));
                self.transition += 1;
                if !later.is_empty() {
                    return Some(action);
                }
                action
            }
            Kind::MEMBERSHIP => Action::Membership(outbox.membership?),
            Kind::MODE => Action::Mode(outbox.mode),
            Kind::INTEGRATED => Action::Integrated,
            Kind::ROLE => Action::Role(outbox.role),
            Kind::TIMEOUT => Action::Timeout,
            Kind::LIFE_SIGN => Action::LifeSign(outbox.life_sign),
            Kind::SEND_MISSED => Action::SendMissed,
            Kind::SEND => Action::Send(self.transmission()?),
            Kind::FRAME | Kind::LATE_FRAME => Action::Frame(self.frame(kind, false)?),
            Kind(second) => Action::Frame(self.frame(Kind(second - 1), true)?),
        };
        self.news &= self.news.wrapping_sub(1);
        Some(action)
    }
}

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Action<'a>> {
        if self.news == 0 {
            None
        } else {
            self.take_first()
        }
    }
}

impl core::fmt::Debug for Actions<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}
