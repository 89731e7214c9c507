//! What a call has to report.

use crate::Character;
use crate::data::ErrorCode;
use crate::rodl::Flags;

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
#[repr(C)] // As for `Round`.
pub(crate) struct Report {
    pub(crate) due: u8,
    /// What became of the message that ends at `heard`, and of all the others.
    pub(crate) outcome: ErrorCode,
    pub(crate) lost: ErrorCode,
    /// The node's part in the round of the slots that were closed.
    pub(crate) sends: Flags,
    pub(crate) receives: Flags,
    /// The character to send.
    pub(crate) character: Character,
    /// The latest fireworks byte, and whether the host is told of its round. Both outlast the call.
    pub(crate) fireworks: u8,
    pub(crate) announced: bool,
    pub(crate) parameter: u8,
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
            character: Character::SYNC,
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
    pub(crate) const fn send(&mut self, character: Character, within: u32) {
        self.due |= due::SEND;
        (self.character, self.send_within) = (character, within);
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
