//! One round, slot by slot (network paper 3.2; slave paper, "Protocol Timing").
//!
//! Masters and slaves do this alike. Times are [narrow](crate::clock), and lengths are in 256ths of
//! a tick, so that it takes only 32-bit addition.

use crate::Character;
use crate::clock::after;
use crate::data::ErrorCode;
use crate::redundancy::{COPIES, TakeCopy};
use crate::report::{Report, due};
use crate::rodl::{Flags, Record, Slot};
use crate::time_base::TimeBase;
use crate::uart::BitCell;

/// A node's time base, its RODLs and its part in them.
#[derive(Clone, Copy, Debug)]
#[repr(C)] // As for `Round`.
pub(crate) struct RoundConfig<'a> {
    /// The slots in which a follower sends, and those in which it receives.
    pub(crate) sends: Flags,
    pub(crate) receives: Flags,
    /// The slots whose byte the node cannot keep time without.
    pub(crate) vital: Flags,
    /// What a master sends in a slot of its own that carries no message.
    pub(crate) filler: u8,
    pub(crate) base: TimeBase,
    pub(crate) table: &'a [Record],
    /// A pointer, so that a firmware whose RODLs have no copies does not link it.
    pub(crate) redundancy: Option<TakeCopy>,
}

/// How long before a slot a node wakes for it.
#[derive(Clone, Copy, Debug)]
#[allow(unreachable_pub, reason = "`Sealed` names it")]
pub enum SendAhead {
    None,
    TwoCells,
    /// The most there is room for: a character that is a window late is read 12.5 cells into its slot.
    ThreeCells,
}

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

/// The round under way.
// The bytes come first: one instruction of a Cortex-M0 reaches only 32 bytes into a structure for
// them, and one of an AVR 64 for anything.
#[derive(Clone, Debug)]
#[repr(C)]
pub(crate) struct Round {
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
    pub(crate) ahead: SendAhead,
    /// The first error in the message under way.
    fault: ErrorCode,
    /// Whether the first copy of a byte that is sent twice has arrived.
    has_original: bool,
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

impl Round {
    #[inline]
    pub(crate) const fn new(base: &TimeBase) -> Self {
        Self {
            flags: OVER,
            byte: 0,
            offset: 0,
            closed: 0,
            fraction: 0x80,
            sends: Flags::NONE,
            receives: Flags::NONE,
            ahead: SendAhead::None,
            fault: ErrorCode::NoMessage,
            has_original: false,
            position: 0,
            report: Report::new(),
            // Long before anything that it will hear.
            start: 1 << 31,
            slot: base.slot,
            window: base.window,
        }
    }

    /// A slot's length in whole ticks.
    #[inline]
    pub(crate) const fn slot_ticks(&self) -> u32 {
        self.slot >> 8
    }

    /// An RC slave's follows the slot that it has measured, as its windows do.
    #[inline]
    pub(crate) const fn bit_cell(&self, base: &TimeBase) -> BitCell {
        BitCell(if base.rc { self.slot >> 4 } else { base.cell })
    }

    /// How late the node may start a character.
    #[inline]
    pub(crate) const fn send_window(&self, base: &TimeBase) -> u32 {
        if base.rc {
            self.window >> 2
        } else {
            base.send_window
        }
    }

    /// How long before a slot the node wakes for it.
    #[inline]
    pub(crate) const fn ahead(&self) -> u32 {
        match self.ahead {
            SendAhead::None => 0,
            SendAhead::TwoCells => self.window,
            SendAhead::ThreeCells => self.window + (self.window >> 1),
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
    /// that started then. One that `follows_garbage` must not be late: its start bit may have been
    /// hidden, so that the UART has taken a later edge for it.
    #[inline]
    pub(crate) fn place<const N: usize>(
        &mut self,
        config: &RoundConfig<'_>,
        buffers: &mut Buffers<N>,
        start: u32,
        follows_garbage: bool,
    ) -> Placed {
        let mut has_passed = false;
        while self.flags != OVER {
            let (offset, window) = (after(start, self.start), self.window as i32);
            if offset > window {
                self.pass(config, buffers);
                has_passed = true;
            } else if follows_garbage && offset > (self.bit_cell(&config.base).0 >> 9) as i32 {
                return Placed::Astray;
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
        config: &RoundConfig<'_>,
        buffers: &mut Buffers<N>,
        character: &Character,
    ) {
        let error = if character.is_clean(config.base.data) {
            ErrorCode::NoError
        } else {
            ErrorCode::Parity
        };
        self.close(config, buffers, character.byte(), error);
    }

    /// Closes the slots that are over at `clock`, and sends if it is time. Returns when to wake
    /// next, or `None` once the round is over.
    #[inline]
    pub(crate) fn run<const N: usize>(
        &mut self,
        config: &RoundConfig<'_>,
        buffers: &mut Buffers<N>,
        clock: u32,
    ) -> Option<u32> {
        while self.flags != OVER {
            let sends = self.is(self.sends);
            let mut wake = self.start.wrapping_sub(self.ahead());
            if !sends {
                wake = wake.wrapping_add(self.slot.wrapping_add(self.fraction.into()) >> 8);
            }
            if after(wake, clock) > 0 {
                return Some(wake);
            }
            if !(sends && self.send(config, buffers, clock)) {
                self.pass(config, buffers);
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

    /// Whether characters that start `apart` are too close for the wire: one is read in 10.5 cells.
    #[inline]
    pub(crate) const fn is_batch(&self, base: &TimeBase, apart: i32) -> bool {
        let cell = self.bit_cell(base).0;
        apart.unsigned_abs() < (cell >> 5) + (cell >> 7)
    }

    /// Aborts the round from the slot on that was closed as number `filled`, counted from 1, or
    /// from the current one if that is 0. The round may be over already.
    #[inline]
    pub(crate) fn void(&mut self, filled: u8) {
        if filled != 0 {
            let back = self.closed.wrapping_sub(filled).wrapping_add(1);
            (self.position, self.flags) = (self.position.wrapping_sub(back.into()), Flags::NONE);
        }
        self.abort();
    }

    /// Sends in the current slot, unless it is too late for that at `clock`.
    #[inline(never)]
    fn send<const N: usize>(
        &mut self,
        config: &RoundConfig<'_>,
        buffers: &mut Buffers<N>,
        clock: u32,
    ) -> bool {
        let latest = self.start.wrapping_add(self.send_window(&config.base));
        let Ok(within) = after(latest, clock).try_into() else {
            return false;
        };
        if self.is(Flags::FIRST) {
            buffers.sending = buffers.outgoing;
        }
        let byte = match (buffers.sending).get(usize::from(self.offset) + usize::from(self.byte)) {
            Some(byte) if self.is(Flags::SEND) => *byte,
            _ => config.filler,
        };
        (self.report).send(Character::new(byte, config.base.data), within);
        // Its own byte restarts the timeouts too.
        if config.base.compact {
            self.restart(clock);
        }
        self.advance(config.table);
        true
    }

    /// Closes a slot in which nothing came.
    #[inline(never)]
    fn pass<const N: usize>(&mut self, config: &RoundConfig<'_>, buffers: &mut Buffers<N>) {
        let vital = self.is(config.vital);
        self.close(config, buffers, 0, ErrorCode::NoMessage);
        if vital {
            self.abort();
        }
    }

    /// Closes the current slot with `byte`, or with `error` if that is one.
    #[inline(never)]
    fn close<const N: usize>(
        &mut self,
        config: &RoundConfig<'_>,
        buffers: &mut Buffers<N>,
        byte: u8,
        error: ErrorCode,
    ) {
        if self.is(self.receives) {
            self.receive(config, &mut buffers.receiving, byte, error);
        } else if self.is(self.sends) {
            // The rest of the message still goes out, and a repeat may yet save this byte.
            if self.is(Flags::FIRST) {
                buffers.sending = buffers.outgoing;
            }
            self.note();
        }
        self.advance(config.table);
    }

    #[inline]
    fn receive(
        &mut self,
        config: &RoundConfig<'_>,
        receiving: &mut [u8],
        byte: u8,
        error: ErrorCode,
    ) {
        // The buffer fits every message: the configuration has checked that.
        let Some(stored) = receiving.get_mut(usize::from(self.byte)) else {
            return;
        };
        let original = *stored;
        if error == ErrorCode::NoError {
            // A message that a late call has only just closed shares this buffer, and is lost.
            (*stored, self.report.heard) = (byte, Report::NOTHING_HEARD);
        }
        let error = match config.redundancy {
            Some(take) if self.is(COPIES) => take(
                self.flags,
                &mut self.has_original,
                error,
                original ^ *stored,
            ),
            _ => error,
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
