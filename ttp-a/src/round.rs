//! Walking through one round, slot by slot (network paper 3.2; slave paper, "Protocol Timing").
//!
//! Masters and slaves do this alike. Times are [narrow](crate::clock), and lengths are in 256ths of
//! a tick, so that it takes only 32-bit addition.

use crate::Character;
use crate::cadence::Cadence;
use crate::clock::after;
use crate::data::ErrorCode;
use crate::duty::Duty;
use crate::node::Lead;
use crate::redundancy::COPIES;
use crate::report::{Report, due};
use crate::rodl::{Flags, Record, Slot};
use crate::uart::BitCell;

/// A node's messages on their way.
#[derive(Clone, Debug)]
pub(crate) struct Buffers<const N: usize> {
    /// What the host published last.
    pub(crate) outgoing: [u8; N],
    /// `outgoing` as it was at the start of the message, which therefore is never torn.
    sending: [u8; N],
    pub(crate) receiving: [u8; N],
}

impl<const N: usize> Buffers<N> {
    /// Until the host publishes it, a message that can hold an error code says "no sensor signal".
    pub(crate) const fn new() -> Self {
        let unwritten = [ErrorCode::NoSensorSignal.in_band(); N];
        Self {
            outgoing: unwritten,
            sending: unwritten,
            receiving: [0; N],
        }
    }
}

/// Where a character lies against the slots.
pub(crate) enum Placed {
    /// In the current slot's window.
    InSlot,
    /// In a slot that is already closed: the node's own echo, or too late to be of use.
    Past,
    /// In no window.
    Astray,
    /// After the round's last window.
    Beyond,
}

/// In place of a slot's flags once the round is over. The record that opens the next RODL has them.
const OVER: Flags = Flags::SEND.union(Flags::RECEIVE);

// The bytes come first: one instruction of a Cortex-M0 reaches only 32 bytes into a structure for
// them, and one of an AVR 64 for anything.
#[derive(Clone, Debug)]
#[repr(C)]
pub(crate) struct Walker {
    /// The current slot's record, which is read once.
    flags: Flags,
    byte: u8,
    offset: u8,
    /// How many slots of the round are closed.
    pub(crate) closed: u8,
    fraction: u8,
    /// The slots in which the node sends in this round, and those in which it receives.
    pub(crate) sends: Flags,
    receives: Flags,
    pub(crate) lead: Lead,
    /// The first error in the message under way.
    fault: ErrorCode,
    /// Whether the first copy of a byte that is sent twice has arrived.
    pub(crate) has_original: bool,
    /// Where in the table the current slot is.
    position: u16,
    pub(crate) report: Report,
    /// When the current slot starts. Between rounds, when the latest character or slot did, or the
    /// line last fell.
    pub(crate) start: u32,
    /// The length of a slot, in 256ths of a tick.
    pub(crate) slot: u32,
    /// How far from its slot's start a character may start.
    pub(crate) window: u32,
}

impl Walker {
    #[inline]
    pub(crate) const fn new(cadence: &Cadence) -> Self {
        Self {
            flags: OVER,
            byte: 0,
            offset: 0,
            closed: 0,
            fraction: 0x80,
            sends: Flags::NONE,
            receives: Flags::NONE,
            lead: Lead::None,
            fault: ErrorCode::NoMessage,
            has_original: false,
            position: 0,
            report: Report::new(),
            // Long before anything that it will hear.
            start: 1 << 31,
            slot: cadence.slot,
            window: cadence.window,
        }
    }

    /// A slot's length in whole ticks.
    #[inline]
    pub(crate) const fn slot_ticks(&self) -> u32 {
        self.slot >> 8
    }

    /// An RC slave's follows the slot that it has measured, as its windows do.
    #[inline]
    pub(crate) const fn bit_cell(&self, cadence: &Cadence) -> BitCell {
        BitCell(if cadence.rc {
            self.slot >> 4
        } else {
            cadence.cell
        })
    }

    /// How late the node may start a character.
    #[inline]
    pub(crate) const fn send_window(&self, cadence: &Cadence) -> u32 {
        if cadence.rc {
            self.window >> 2
        } else {
            cadence.send_window
        }
    }

    /// How long before a slot the node wakes for it.
    #[inline]
    pub(crate) const fn lead(&self) -> u32 {
        match self.lead {
            Lead::None => 0,
            Lead::TwoCells => self.window,
            Lead::ThreeCells => self.window + (self.window >> 1),
        }
    }

    /// Whether the current slot has any of `flags`.
    #[inline]
    pub(crate) const fn is(&self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    /// Whether the node sends or receives in the current slot.
    pub(crate) fn takes_part(&self) -> bool {
        self.flags != OVER && self.is(self.sends.union(self.receives))
    }

    /// Starts on the RODL whose first slot is at `position` of `table`, and starts at `start`.
    #[inline]
    pub(crate) fn begin(
        &mut self,
        table: &[Record],
        position: usize,
        start: u32,
        (sends, receives): (Flags, Flags),
    ) {
        (self.sends, self.receives, self.closed) = (sends, receives, 0);
        self.restart(start);
        self.fetch(table, position as u16);
    }

    /// Moves the current slot to `start`.
    #[inline]
    pub(crate) const fn restart(&mut self, start: u32) {
        (self.start, self.fraction) = (start, 0x80);
    }

    /// Closes the slots whose windows ended before `start`, and says where that leaves a character
    /// that started then.
    #[inline]
    pub(crate) fn place<const N: usize>(
        &mut self,
        duty: &Duty<'_>,
        buffers: &mut Buffers<N>,
        start: u32,
    ) -> Placed {
        let mut has_passed = false;
        while self.flags != OVER {
            let (offset, window) = (after(start, self.start), self.window as i32);
            if offset > window {
                self.pass(duty, buffers);
                has_passed = true;
            } else if offset >= -window {
                return Placed::InSlot;
            } else if !has_passed && self.is_past(offset + self.slot_ticks() as i32) {
                return Placed::Past;
            } else {
                return Placed::Astray;
            }
        }
        Placed::Beyond
    }

    /// Whether a character that started `offset` after a closed slot belongs to that slot or to
    /// one just before. One from further back means that the clock has stepped.
    #[inline]
    pub(crate) const fn is_past(&self, offset: i32) -> bool {
        offset <= self.window as i32 && offset > -((self.slot >> 6) as i32)
    }

    /// Closes the current slot with the character that came in it.
    #[inline]
    pub(crate) fn accept<const N: usize>(
        &mut self,
        duty: &Duty<'_>,
        buffers: &mut Buffers<N>,
        character: &Character,
    ) {
        let error = if character.is_clean(duty.cadence.data) {
            ErrorCode::NoError
        } else {
            ErrorCode::Parity
        };
        self.close(duty, buffers, character.byte(), error);
    }

    /// Closes the slots that are over at `clock`, and sends if it is time. Returns when to wake
    /// next, or `None` once the round is over.
    #[inline]
    pub(crate) fn run<const N: usize>(
        &mut self,
        duty: &Duty<'_>,
        buffers: &mut Buffers<N>,
        clock: u32,
    ) -> Option<u32> {
        while self.flags != OVER {
            let sends = self.is(self.sends);
            let mut wake = self.start.wrapping_sub(self.lead());
            if !sends {
                wake = wake.wrapping_add(self.slot.wrapping_add(self.fraction.into()) >> 8);
            }
            if after(wake, clock) > 0 {
                return Some(wake);
            }
            if !(sends && self.send(duty, buffers, clock)) {
                self.pass(duty, buffers);
            }
        }
        None
    }

    /// Leaves the round after a control error. Every message still to come has a time error.
    #[inline(never)]
    pub(crate) fn abort(&mut self) {
        if self.flags != OVER {
            self.note();
            (self.report.to, self.flags) = (u16::MAX, OVER);
        }
        self.report.lost = ErrorCode::Time;
        self.report.due |= due::CONTROL_ERROR;
    }

    /// Sends in the current slot, unless it is too late for that at `clock`.
    #[inline(never)]
    fn send<const N: usize>(
        &mut self,
        duty: &Duty<'_>,
        buffers: &mut Buffers<N>,
        clock: u32,
    ) -> bool {
        let latest = self.start.wrapping_add(self.send_window(&duty.cadence));
        let Ok(within) = after(latest, clock).try_into() else {
            return false;
        };
        if self.is(Flags::FIRST) {
            buffers.sending = buffers.outgoing;
        }
        let byte = match (buffers.sending).get(usize::from(self.offset) + usize::from(self.byte)) {
            Some(byte) if self.is(Flags::SEND) => *byte,
            _ => duty.filler,
        };
        self.report.send(byte, duty.cadence.data, within);
        // Its own byte restarts the timeouts too.
        if duty.cadence.compact {
            self.restart(clock);
        }
        self.advance(duty.table);
        true
    }

    /// Closes a slot in which nothing came.
    #[inline(never)]
    fn pass<const N: usize>(&mut self, duty: &Duty<'_>, buffers: &mut Buffers<N>) {
        let vital = self.is(duty.vital);
        self.close(duty, buffers, 0, ErrorCode::NoMessage);
        if vital {
            self.abort();
        }
    }

    /// Closes the current slot with `byte`, or with `error` if that is one.
    #[inline(never)]
    fn close<const N: usize>(
        &mut self,
        duty: &Duty<'_>,
        buffers: &mut Buffers<N>,
        byte: u8,
        error: ErrorCode,
    ) {
        if self.is(self.receives) {
            let byte = match error {
                ErrorCode::NoError => Ok(byte),
                error => Err(error),
            };
            self.receive(duty, &mut buffers.receiving, byte);
        } else if self.is(self.sends) {
            // The rest of the message still goes out, and a repeat may yet save this byte.
            if self.is(Flags::FIRST) {
                buffers.sending = buffers.outgoing;
            }
            self.note();
        }
        self.advance(duty.table);
    }

    #[inline]
    fn receive(&mut self, duty: &Duty<'_>, receiving: &mut [u8], byte: Result<u8, ErrorCode>) {
        // The buffer fits every message: the configuration has checked that.
        let Some(stored) = receiving.get_mut(usize::from(self.byte)) else {
            return;
        };
        let error = match duty.redundancy {
            Some(take_copy) if self.is(COPIES) => take_copy(self, byte, stored),
            _ => self.store(byte, stored),
        };
        if self.is(Flags::FIRST) || self.fault == ErrorCode::NoError {
            self.fault = error;
        }
        if self.is(Flags::LAST) {
            if self.fault != ErrorCode::NoMessage {
                (self.report.heard, self.report.outcome) = (self.position, self.fault);
            }
            self.note();
        }
    }

    /// Puts a byte that has arrived in its place, or returns why there is none.
    #[inline]
    pub(crate) const fn store(
        &mut self,
        byte: Result<u8, ErrorCode>,
        stored: &mut u8,
    ) -> ErrorCode {
        match byte {
            Ok(byte) => {
                // A message that a late call has only just closed shares this buffer, and is lost.
                (*stored, self.report.heard) = (byte, Report::NOTHING_HEARD);
                ErrorCode::NoError
            }
            Err(error) => error,
        }
    }

    /// Adds the current slot to those that the step reports on.
    #[inline]
    const fn note(&mut self) {
        let report = &mut self.report;
        if !report.has(due::SLOTS) {
            report.due |= due::SLOTS;
            report.from = self.position;
            (report.sends, report.receives) = (self.sends, self.receives);
        }
        report.to = self.position;
    }

    #[inline(never)]
    fn advance(&mut self, table: &[Record]) {
        let length = self.slot.wrapping_add(self.fraction.into());
        (self.start, self.fraction) = (self.start.wrapping_add(length >> 8), length as u8);
        self.closed = self.closed.wrapping_add(1);
        self.fetch(table, self.position.wrapping_add(1));
    }

    /// Makes the slot at `position` the current one.
    #[inline]
    fn fetch(&mut self, table: &[Record], position: u16) {
        self.position = position;
        self.flags = table.get(usize::from(position)).map_or(OVER, |record| {
            let slot = Slot::from_record(record);
            (self.byte, self.offset) = (slot.byte() as u8, slot.port().offset());
            slot.flags()
        });
    }
}
