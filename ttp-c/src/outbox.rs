//! The actions of one call.
//!
//! There is a place for each kind of action and a bit that says whether it is filled, so a call
//! neither copies a list nor runs out of room.

use ttp_core::{Instant, Step, Ticks};
use ttp_frame::{Flag, Membership, Mode};
use ttp_medl::medl::Medl;

use crate::action::Outgoing;
use crate::{
    Action, LifeSign, ProtocolError, Reception, SlotReport, State, Transition, Transmission,
};

/// In the order in which they are handed out: what has happened, and then what is to be done.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Overrun,
    Slot,
    Acknowledged,
    NotAcknowledged,
    ModeViolation,
    Error,
    State,
    Membership,
    Mode,
    Integrated,
    Role,
    Frame,
    Timeout,
    LifeSign,
    SendMissed,
    Send,
}

const KINDS: [Kind; 16] = {
    use Kind::*;
    [
        Overrun,
        Slot,
        Acknowledged,
        NotAcknowledged,
        ModeViolation,
        Error,
        State,
        Membership,
        Mode,
        Integrated,
        Role,
        Frame,
        Timeout,
        LifeSign,
        SendMissed,
        Send,
    ]
};

/// What the host has been told last, and what of it is news.
#[derive(Clone, Debug)]
pub(crate) struct Outbox<'m> {
    news: u16,
    /// The longest run is a monitor's: to Passive, Freeze, Init and Listen, and to Passive again.
    transitions: heapless::Vec<Transition, 5>,
    overrun: u16,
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
        self.news |= 1 << kind as u16;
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
        self.post(Kind::Error);
        self.transit(State::Freeze, true);
    }

    fn transit(&mut self, to: State, by_error: bool) {
        let from = core::mem::replace(&mut self.state, to);
        let pushed = self.transitions.push(Transition::new(from, to, by_error));
        debug_assert!(pushed.is_ok());
        self.post(Kind::State);
        if !to.is_synchronised() {
            (self.membership, self.mode) = (None, Mode::COLD_START);
        }
    }

    /// Resets the status area (9.2.2).
    pub(crate) fn forget_error(&mut self) {
        self.error = None;
    }

    pub(crate) fn mode_violation(&mut self) {
        self.error = Some(ProtocolError::ModeViolation);
        self.post(Kind::ModeViolation);
    }

    /// Reports a slot, and what it changed if the C-state is valid.
    #[inline]
    pub(crate) fn slot(&mut self, report: SlotReport<'m>) {
        if self.news & 1 << Kind::Slot as u16 != 0 {
            self.overrun = self.overrun.saturating_add(1);
            self.post(Kind::Overrun);
        }
        self.post(Kind::Slot);
        if self.state.is_synchronised() {
            self.mode(report.c_state.mode);
            if self.membership.replace(report.c_state.membership) != Some(report.c_state.membership)
            {
                self.post(Kind::Membership);
            }
        }
        self.slot = Some(report);
    }

    #[inline]
    pub(crate) fn mode(&mut self, mode: Mode) {
        if self.state.is_synchronised() && core::mem::replace(&mut self.mode, mode) != mode {
            self.post(Kind::Mode);
        }
    }

    /// A mode that follows itself starts its cycle anew, which is news too.
    pub(crate) fn mode_entered(&mut self, mode: Mode) {
        self.mode = Mode::COLD_START;
        self.mode(mode);
    }

    pub(crate) fn role(&mut self, role: Option<Flag>) {
        self.role = role;
        self.post(Kind::Role);
    }

    #[inline]
    pub(crate) fn life_sign(&mut self, life_sign: LifeSign) {
        self.life_sign = life_sign;
        self.post(Kind::LifeSign);
    }

    #[inline]
    pub(crate) fn send(&mut self, outgoing: Outgoing<'m>) {
        self.outgoing = Some(outgoing);
        self.post(Kind::Send);
    }

    /// Sets the deadline. Work that is overdue after a bus event waits for the next tick, so that a
    /// late driver can first hand over the other events that it holds.
    #[inline]
    pub(crate) fn wake_at(&mut self, now: Instant, due: Option<Instant>) {
        self.deadline = due.map(|due| if due > now { due } else { now + Ticks::ONE });
    }

    /// Ends a call.
    #[inline]
    pub(crate) fn step<'a>(
        &'a self,
        medl: &'a Medl<'m>,
        reception: Option<Reception<'a>>,
    ) -> Step<Actions<'a>> {
        let news = self.news | u16::from(reception.is_some()) << Kind::Frame as u16;
        Step::new(
            Actions {
                news,
                transition: 0,
                outbox: self,
                medl,
                reception,
            },
            self.deadline,
        )
    }
}

/// The [`Action`]s of one call. The machine has already moved on; this only tells of it.
#[derive(Clone)]
pub struct Actions<'a> {
    news: u16,
    transition: u8,
    outbox: &'a Outbox<'a>,
    medl: &'a Medl<'a>,
    reception: Option<Reception<'a>>,
}

impl<'a> Actions<'a> {
    /// `None` for a change that a later one in the same call has made void.
    #[inline]
    fn action(&mut self, kind: Kind) -> Option<Action<'a>> {
        let outbox = self.outbox;
        Some(match kind {
            Kind::Overrun => Action::Overrun(outbox.overrun),
            Kind::Slot => Action::Slot(outbox.slot.as_ref()?),
            Kind::Acknowledged => Action::Acknowledged(true),
            Kind::NotAcknowledged => Action::Acknowledged(false),
            Kind::ModeViolation => Action::Error(ProtocolError::ModeViolation),
            Kind::Error => Action::Error(outbox.error?),
            Kind::State => {
                let transition = outbox.transitions.get(usize::from(self.transition))?;
                self.transition += 1;
                if usize::from(self.transition) < outbox.transitions.len() {
                    self.news |= 1 << Kind::State as u16;
                }
                Action::State(*transition)
            }
            Kind::Membership => Action::Membership(outbox.membership?),
            Kind::Mode => Action::Mode(Some(outbox.mode).filter(|mode| *mode != Mode::COLD_START)?),
            Kind::Integrated => Action::Integrated,
            Kind::Role => Action::Role(outbox.role),
            Kind::Frame => Action::Frame(self.reception?),
            Kind::Timeout => Action::Timeout,
            Kind::LifeSign => Action::LifeSign(outbox.life_sign),
            Kind::SendMissed => Action::SendMissed,
            Kind::Send => Action::Send(Transmission {
                medl: self.medl,
                outgoing: outbox.outgoing.as_ref()?,
            }),
        })
    }
}

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Action<'a>> {
        while self.news != 0 {
            let kind = *KINDS.get(self.news.trailing_zeros() as usize)?;
            self.news &= self.news.wrapping_sub(1);
            if let Some(action) = self.action(kind) {
                return Some(action);
            }
        }
        None
    }
}

impl core::fmt::Debug for Actions<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}
