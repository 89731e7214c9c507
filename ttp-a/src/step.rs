//! The iterator that turns a call's report into actions.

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
        let sends = self.due & due::SEND != 0;
        self.due &= !due::SEND;
        sends.then(|| self.send())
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
    #[inline]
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

    #[inline]
    const fn started(&self) -> Action<'a> {
        Action::RoundStarted {
            fireworks: Fireworks(self.round.report.fireworks),
            parameter: self.round.report.parameter,
        }
    }

    /// Takes the first thing that is due, and returns its action if it has one.
    #[inline]
    fn next_due(&mut self) -> Option<Action<'a>> {
        let before = self.due;
        self.due &= before.wrapping_sub(1);
        let is = |bit| before & bit != 0;
        Some(if is(due::SEND) {
            let (character, at, latest) = self.send();
            Action::Send {
                character,
                at,
                latest,
            }
        } else if is(due::RETUNE) {
            Action::Retune(self.bit_cell())
        } else if is(due::STATE) {
            Action::State(self.state)
        } else if is(due::STARTED) {
            self.started()
        } else if is(due::SLOTS) {
            self.next_slot()?
        } else if is(due::CONTROL_ERROR) {
            Action::ControlError
        } else if is(due::ENDED) {
            Action::RoundEnded
        } else {
            self.started()
        })
    }
}

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Action<'a>> {
        while self.due != 0 {
            if let Some(action) = self.next_due() {
                return Some(action);
            }
        }
        while let [notice, rest @ ..] = self.notices {
            self.notices = rest;
            if notice.is_some() {
                return *notice;
            }
        }
        None
    }
}
