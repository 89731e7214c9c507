//! What a call has to report, and the iterator that turns it into actions.

use crate::cadence::Cadence;
use crate::clock::{earlier, later};
use crate::data::ErrorCode;
use crate::rodl::{Flags, Record, Slot};
use crate::round::Walker;
use crate::uart::BitCell;
use crate::{Action, Character, Fireworks, Instant, Parity, State};

/// What a step has to report, one bit each, in the order of reporting.
pub(crate) mod due {
    pub(crate) const SEND: u8 = 1;
    pub(crate) const RETUNE: u8 = 1 << 1;
    pub(crate) const STATE: u8 = 1 << 2;
    pub(crate) const STARTED: u8 = 1 << 3;
    pub(crate) const SLOTS: u8 = 1 << 4;
    pub(crate) const CONTROL_ERROR: u8 = 1 << 5;
    pub(crate) const ENDED: u8 = 1 << 6;
    /// The next round, in the step that ends the one before.
    pub(crate) const STARTED_NEXT: u8 = 1 << 7;
}

/// What happened in the latest call. However many slots a late call closes, it takes the same room:
/// the actions for them are read off the RODL.
#[derive(Clone, Copy, Debug)]
#[repr(C)] // As for `Walker`.
pub(crate) struct Report {
    pub(crate) due: u8,
    /// What became of the message that ends at `heard`, and of all the others.
    pub(crate) outcome: ErrorCode,
    pub(crate) lost: ErrorCode,
    /// The node's part in the round of the slots that were closed.
    pub(crate) sends: Flags,
    pub(crate) receives: Flags,
    /// The character to send.
    byte: u8,
    parity: Parity,
    /// The latest fireworks byte, and whether the host is told of its round. Both outlast the call.
    pub(crate) fireworks: u8,
    pub(crate) announced: bool,
    parameter: u8,
    /// The first and the last slot that were closed, as positions in the table. They end with their
    /// RODL at the latest.
    pub(crate) from: u16,
    pub(crate) to: u16,
    /// The last slot of the one message of which anything was heard, or `NOTHING_HEARD`.
    pub(crate) heard: u16,
    /// Ticks from the call to the end of the send window.
    pub(crate) send_within: u32,
}

impl Report {
    /// No slot is at the start of a table.
    pub(crate) const NOTHING_HEARD: u16 = 0;

    #[inline]
    pub(crate) const fn new() -> Self {
        Self {
            due: 0,
            outcome: ErrorCode::NoMessage,
            lost: ErrorCode::NoMessage,
            sends: Flags::NONE,
            receives: Flags::NONE,
            byte: 0,
            parity: Parity::Odd,
            fireworks: 0,
            announced: false,
            parameter: 0,
            heard: Self::NOTHING_HEARD,
            from: u16::MAX,
            to: 0,
            send_within: 0,
        }
    }

    /// Forgets the last call.
    #[inline]
    pub(crate) const fn clear(&mut self) {
        (self.due, self.heard, self.lost) = (0, Self::NOTHING_HEARD, ErrorCode::NoMessage);
    }

    #[inline]
    pub(crate) const fn has(&self, due: u8) -> bool {
        self.due & due != 0
    }

    #[inline]
    pub(crate) const fn send(&mut self, byte: u8, parity: Parity, within: u32) {
        self.due |= due::SEND;
        (self.byte, self.parity, self.send_within) = (byte, parity, within);
    }

    #[inline]
    pub(crate) const fn character(&self) -> Character {
        Character::new(self.byte, self.parity)
    }

    /// The round of `self.fireworks` has begun.
    #[inline]
    pub(crate) const fn started(&mut self, parameter: u8) {
        self.due |= if self.has(due::ENDED) {
            due::STARTED_NEXT
        } else {
            due::STARTED
        };
        self.parameter = parameter;
    }

    /// The last slot of the one message of which anything was heard, and what became of it.
    pub(crate) fn heard(&self) -> Option<(usize, ErrorCode)> {
        (self.heard != Self::NOTHING_HEARD).then_some((self.heard.into(), self.outcome))
    }
}

/// The actions of one step.
#[derive(Clone, Debug)]
pub struct Actions<'a> {
    /// What is still to be handed out, and the next of the slots that were closed.
    pub(crate) due: u8,
    position: u16,
    walker: &'a Walker,
    cadence: &'a Cadence,
    table: &'a [Record],
    received: &'a [u8],
    now: Instant,
    state: State,
    /// What only the optional parts have to say.
    notices: &'a [Option<Action<'static>>],
}

impl<'a> Actions<'a> {
    /// What `walker` has to report of the call at `now`, which has left the node in `state`.
    #[inline]
    pub(crate) const fn new(
        now: Instant,
        state: State,
        walker: &'a Walker,
        cadence: &'a Cadence,
        table: &'a [Record],
        received: &'a [u8],
    ) -> Self {
        Self {
            due: walker.report.due,
            position: walker.report.from,
            walker,
            cadence,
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
        let (report, window) = (&self.walker.report, self.walker.send_window(self.cadence));
        let latest = later(self.now, report.send_within);
        (report.character(), earlier(latest, window), latest)
    }

    /// The node's bit cell after the call.
    #[inline]
    pub(crate) const fn bit_cell(&self) -> BitCell {
        self.walker.bit_cell(self.cadence)
    }

    /// The action, if any, for the next of the slots that were closed.
    #[inline]
    fn next_slot(&mut self) -> Option<Action<'a>> {
        let (report, position) = (&self.walker.report, self.position);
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
            fireworks: Fireworks(self.walker.report.fireworks),
            parameter: self.walker.report.parameter,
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
