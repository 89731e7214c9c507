//! The iterator that turns a call's report into actions.

use core::ops::ControlFlow;

use crate::clock::{earlier, later};
use crate::data::ErrorCode;
use crate::report::due;
use crate::rodl::{Flags, Record, Slot};
use crate::round::Round;
use crate::time_base::TimeBase;
use crate::uart::BitCell;
use crate::{Action, Character, Fireworks, Instant, State};

/// The actions of one step.
#[derive(Clone, Debug)]
pub struct Actions<'a> {
    /// What is still to be handed out, and the next of the slots that were closed.
    pub(crate) due: u8,
    position: u16,
    round: &'a Round,
    base: &'a TimeBase,
    table: &'a [Record],
    received: &'a [u8],
    now: Instant,
    state: State,
    /// What only the optional parts have to say.
    notices: &'a [Option<Action<'static>>],
}

impl<'a> Actions<'a> {
    /// What `round` has to report of the call at `now`, which has left the node in `state`.
    #[inline]
    pub(crate) const fn new(
        now: Instant,
        state: State,
        round: &'a Round,
        base: &'a TimeBase,
        table: &'a [Record],
        received: &'a [u8],
    ) -> Self {
        Self {
            due: round.report.due,
            position: round.report.from,
            round,
            base,
            table,
            received,
            now,
            state,
            notices: &[],
        }
    }

    #[inline]
    pub(crate) const fn with_notices(mut self, notices: &'a [Option<Action<'static>>]) -> Self {
        self.notices = notices;
        self
    }

    /// Drops them all.
    #[inline]
    pub(crate) const fn clear(&mut self) {
        (self.due, self.notices) = (0, &[]);
    }

    /// Takes out the character to send, with its earliest and its latest start.
    #[inline]
    pub(crate) fn take_send(&mut self) -> Option<(Character, Instant, Instant)> {
        self.take(due::SEND).then(|| self.send())
    }

    #[inline]
    fn send(&self) -> (Character, Instant, Instant) {
        let (report, window) = (&self.round.report, self.round.send_window(self.base));
        let latest = later(self.now, report.send_within);
        (report.character, earlier(latest, window), latest)
    }

    /// The node's bit cell after the call.
    #[inline]
    pub(crate) const fn bit_cell(&self) -> BitCell {
        self.round.bit_cell(self.base)
    }

    /// The action, if any, for the next of the slots that were closed.
    #[inline(always)]
    fn next_slot(&mut self) -> Option<Action<'a>> {
        let (report, position) = (&self.round.report, self.position);
        let slot = Slot::at(self.table, position.into())?;
        if position < report.to {
            (self.position, self.due) = (position + 1, self.due | due::SLOTS);
        }
        if slot.is(report.sends) && report.lost == ErrorCode::NoMessage {
            return Some(Action::Missed);
        }
        if !slot.is(report.receives) || !slot.is(Flags::LAST) {
            return None;
        }
        let port = slot.port();
        let error = if position == report.heard {
            report.outcome
        } else {
            report.lost
        };
        Some(match self.received.get(..port.bytes()) {
            Some(bytes) if error == ErrorCode::NoError => Action::Received { port, bytes },
            _ => Action::Failed { port, error },
        })
    }

    /// What nearly every call that closes a slot comes to: that slot has completed a message, and
    /// there is no other. An 8-bit processor has more need of the flash than of this short cut.
    #[inline(always)]
    fn only_message(&self) -> Option<Action<'a>> {
        let report = &self.round.report;
        let is_all =
            self.due & due::SLOTS != 0 && self.position == report.to && report.heard == report.to;
        if cfg!(target_pointer_width = "16") || !is_all || report.outcome != ErrorCode::NoError {
            return None;
        }
        let port = Slot::from_record(self.table.get(usize::from(report.to))?).port();
        let bytes = self.received.get(..port.bytes())?;
        Some(Action::Received { port, bytes })
    }

    #[inline]
    const fn started(&self) -> Action<'a> {
        Action::RoundStarted {
            fireworks: Fireworks(self.round.report.fireworks),
            parameter: self.round.report.parameter,
        }
    }

    /// Takes `thing` out of those that are due, and returns whether it was among them.
    #[inline(always)]
    const fn take(&mut self, thing: u8) -> bool {
        let is_due = self.due & thing != 0;
        self.due &= !thing;
        is_due
    }

    /// Hands the actions to `each` in their order, until it breaks.
    #[inline(always)]
    fn hand_out<B>(
        &mut self,
        mut each: impl FnMut(Action<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        if let Some((character, at, latest)) = self.take_send() {
            each(Action::Send {
                character,
                at,
                latest,
            })?;
        }
        if self.take(due::RETUNE) {
            each(Action::Retune(self.bit_cell()))?;
        }
        if self.take(due::STATE) {
            each(Action::State(self.state))?;
        }
        if self.take(due::STARTED) {
            each(self.started())?;
        }
        if let Some(action) = self.only_message() {
            self.take(due::SLOTS);
            each(action)?;
        }
        while self.take(due::SLOTS) {
            if let Some(action) = self.next_slot() {
                each(action)?;
            }
        }
        if self.take(due::CONTROL_ERROR) {
            each(Action::ControlError)?;
        }
        if self.take(due::ENDED) {
            each(Action::RoundEnded)?;
        }
        if self.take(due::STARTED_NEXT) {
            each(self.started())?;
        }
        while let [notice, rest @ ..] = self.notices {
            self.notices = rest;
            notice.iter().try_for_each(|notice| each(*notice))?;
        }
        ControlFlow::Continue(())
    }
}

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Action<'a>> {
        if self.due == 0 && self.notices.is_empty() {
            return None;
        }
        self.hand_out(ControlFlow::Break).break_value()
    }

    /// Where `each` is inlined, the compiler leaves out the actions that it ignores.
    #[inline(always)]
    fn for_each<F: FnMut(Action<'a>)>(mut self, mut each: F) {
        _ = self.hand_out(
            #[inline(always)]
            |action| {
                each(action);
                ControlFlow::<()>::Continue(())
            },
        );
    }
}
