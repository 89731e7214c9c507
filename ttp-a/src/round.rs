//! Walking through one round, slot by slot (network paper 3.2; slave paper, "Protocol Timing").
//!
//! Masters and slaves do this alike. Times are the low 32 bits of an `Instant`, compared by their
//! difference, and lengths are in 256ths of a tick, so that it takes only 32-bit addition.

use crate::action::{Report, due};
use crate::data::ErrorCode;
use crate::rodl::{Flags, Record, Rodl, Slot};
use crate::{Character, Parity};

/// The longest time that 32-bit differences are trusted over.
pub(crate) const HORIZON: u32 = 1 << 30;

/// How much later `a` is than `b`.
#[inline]
pub(crate) const fn after(a: u32, b: u32) -> i32 {
    a.wrapping_sub(b) as i32
}

/// A node's messages on their way.
#[derive(Clone, Debug)]
pub(crate) struct Buffers<const N: usize> {
    /// What the host wrote last.
    pub(crate) outgoing: [u8; N],
    /// `outgoing` as it was at the start of the message, which therefore is never torn.
    sending: [u8; N],
    pub(crate) receiving: [u8; N],
}

impl<const N: usize> Buffers<N> {
    /// Until the host writes it, a message that can hold an error code says "no sensor signal".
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
    /// In the current slot's window, this many ticks after the slot's start.
    InSlot(Slot, i32),
    /// In a slot that is already closed: the node's own echo, or too late to be of use.
    Past,
    /// In no window.
    Astray,
    /// After the round's last window.
    Beyond,
}

#[derive(Clone, Debug)]
pub(crate) struct Walker {
    /// When the current slot starts.
    pub(crate) start: u32,
    /// The length of a slot, in 256ths of a tick.
    pub(crate) slot: u32,
    /// How far from its slot's start a character may start.
    pub(crate) window: u32,
    /// How late the node may start a character.
    pub(crate) send_window: u32,
    position: u16,
    end: u16,
    /// How many slots of the round are closed.
    pub(crate) closed: u8,
    fraction: u8,
    /// The slots in which the node sends, and those in which it receives.
    pub(crate) sends: Flags,
    receives: Flags,
    /// The slots whose byte the node cannot keep time without.
    pub(crate) vital: Flags,
    pub(crate) data: Parity,
    /// Whether each character restarts the timeouts.
    pub(crate) compact: bool,
    pub(crate) ahead: bool,
    /// What a master sends in a slot of its own that carries no message.
    pub(crate) filler: u8,
    /// The first error in the message under way.
    fault: ErrorCode,
    /// What became of the first copy of a byte that is sent twice.
    original: ErrorCode,
}

impl Walker {
    pub(crate) const fn new(
        slot: u32,
        window: u32,
        send_window: u32,
        data: Parity,
        compact: bool,
    ) -> Self {
        Self {
            start: 0,
            slot,
            window,
            send_window,
            position: 0,
            end: 0,
            closed: 0,
            fraction: 0,
            sends: Flags::NONE,
            receives: Flags::NONE,
            vital: Flags::NONE,
            data,
            compact,
            ahead: false,
            filler: 0,
            fault: ErrorCode::NoError,
            original: ErrorCode::NoError,
        }
    }

    /// A slot's length in whole ticks.
    #[inline]
    pub(crate) const fn slot_ticks(&self) -> u32 {
        self.slot >> 8
    }

    /// How long before a slot the node wakes for it.
    #[inline]
    pub(crate) const fn lead(&self) -> u32 {
        if self.ahead { self.window } else { 0 }
    }

    /// Starts on `rodl`, whose first slot starts at `start`.
    #[inline]
    pub(crate) fn begin(&mut self, rodl: Rodl<'_>, start: u32, sends: Flags, receives: Flags) {
        (self.position, self.end, self.closed) = (rodl.position as u16, rodl.end() as u16, 0);
        (self.sends, self.receives) = (sends, receives);
        self.restart(start);
    }

    /// Moves the current slot to `start`.
    #[inline]
    pub(crate) fn restart(&mut self, start: u32) {
        (self.start, self.fraction) = (start, 0x80);
    }

    #[inline]
    pub(crate) fn current(&self, table: &[Record]) -> Option<Slot> {
        if self.position >= self.end {
            return None;
        }
        table
            .get(usize::from(self.position))
            .copied()
            .map(Slot::from_record)
    }

    /// Whether the node sends or receives in `slot`.
    pub(crate) fn takes_part(&self, slot: Slot) -> bool {
        slot.is(self.sends.and(self.receives))
    }

    /// Closes the slots whose windows ended before `start`, and says where that leaves a character
    /// that started then.
    #[inline]
    pub(crate) fn place<const N: usize>(
        &mut self,
        start: u32,
        table: &[Record],
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) -> Placed {
        let (window, current) = (self.window as i32, self.position);
        while let Some(slot) = self.current(table) {
            let offset = after(start, self.start);
            if offset > window {
                self.pass(slot, buffers, report);
            } else if offset >= -window {
                return Placed::InSlot(slot, offset);
            } else if self.position == current
                && self.is_past(offset.saturating_add(self.slot_ticks() as i32))
            {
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
    pub(crate) fn is_past(&self, offset: i32) -> bool {
        offset <= self.window as i32 && offset > -((self.slot >> 6) as i32)
    }

    /// Closes the current slot with the character that came in it.
    #[inline]
    pub(crate) fn accept<const N: usize>(
        &mut self,
        slot: Slot,
        character: Character,
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) {
        let clean = character.is_clean(self.data);
        let byte = if clean {
            Ok(character.byte())
        } else {
            Err(ErrorCode::Parity)
        };
        self.close(slot, byte, buffers, report);
    }

    /// Closes the slots that are over at `clock`, and sends if it is time. Returns when to wake
    /// next, or `None` once the round is over.
    #[inline]
    pub(crate) fn run<const N: usize>(
        &mut self,
        clock: u32,
        table: &[Record],
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) -> Option<u32> {
        loop {
            let slot = self.current(table)?;
            let sends = slot.is(self.sends);
            let mut wake = self.start.wrapping_sub(self.lead());
            if !sends {
                wake = wake.wrapping_add(self.slot.wrapping_add(self.fraction.into()) >> 8);
            }
            if after(wake, clock) > 0 {
                return Some(wake);
            }
            if sends && after(clock, self.start) <= self.send_window as i32 {
                self.send(slot, clock, buffers, report);
            } else {
                self.pass(slot, buffers, report);
            }
        }
    }

    /// Leaves the round after a control error. Every message still to come has a time error.
    pub(crate) fn abort(&mut self, report: &mut Report) {
        if self.position < self.end {
            self.note(report);
            report.to = self.end;
        }
        report.lost = ErrorCode::Time;
        report.due |= due::CONTROL_ERROR;
        self.position = self.end;
    }

    #[inline]
    fn send<const N: usize>(
        &mut self,
        slot: Slot,
        clock: u32,
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) {
        if slot.is(Flags::FIRST) {
            buffers.sending = buffers.outgoing;
        }
        let byte = match buffers
            .sending
            .get(usize::from(slot.port().offset()) + slot.byte())
        {
            Some(byte) if slot.is(Flags::SEND) => *byte,
            _ => self.filler,
        };
        report.send(
            Character::new(byte, self.data),
            after(self.start, clock),
            self.send_window,
        );
        if self.compact {
            self.restart(clock);
        }
        self.advance();
    }

    /// Closes a slot in which nothing came.
    fn pass<const N: usize>(&mut self, slot: Slot, buffers: &mut Buffers<N>, report: &mut Report) {
        self.close(slot, Err(ErrorCode::NoMessage), buffers, report);
        if slot.is(self.vital) {
            self.abort(report);
        }
    }

    #[inline]
    fn close<const N: usize>(
        &mut self,
        slot: Slot,
        byte: Result<u8, ErrorCode>,
        buffers: &mut Buffers<N>,
        report: &mut Report,
    ) {
        if slot.is(self.receives) {
            self.receive(slot, byte, &mut buffers.receiving, report);
        } else if slot.is(self.sends) {
            // The rest of the message still goes out, and a repeat may yet save this byte.
            if slot.is(Flags::FIRST) {
                buffers.sending = buffers.outgoing;
            }
            self.note(report);
        }
        self.advance();
    }

    #[inline]
    fn receive(
        &mut self,
        slot: Slot,
        byte: Result<u8, ErrorCode>,
        receiving: &mut [u8],
        report: &mut Report,
    ) {
        let have_original = slot.is(Flags::REPEAT) && self.original == ErrorCode::NoError;
        let error = match (byte, receiving.get_mut(slot.byte())) {
            // Two clean copies that differ: two bits of one have flipped.
            (Ok(byte), Some(stored)) if have_original && *stored != byte => ErrorCode::Parity,
            _ if have_original => ErrorCode::NoError,
            (Ok(byte), Some(stored)) => {
                // A message that a late call has only just closed shares this buffer, and is lost.
                (*stored, report.heard) = (byte, None);
                ErrorCode::NoError
            }
            (Err(error), _) => error,
            (Ok(_), None) => ErrorCode::NoMessage,
        };
        if slot.is(Flags::FIRST) {
            self.fault = ErrorCode::NoError;
        }
        if slot.is(Flags::TWICE) {
            self.original = error;
        } else if self.fault == ErrorCode::NoError {
            self.fault = error;
        }
        if slot.is(Flags::LAST) {
            if self.fault != ErrorCode::NoMessage {
                report.heard = Some((self.position, self.fault));
            }
            self.note(report);
        }
    }

    /// Adds the current slot to those that the step reports on.
    #[inline]
    fn note(&self, report: &mut Report) {
        if !report.has(due::SLOTS) {
            report.due |= due::SLOTS;
            report.from = self.position;
            (report.sends, report.receives) = (self.sends, self.receives);
        }
        report.to = self.position.wrapping_add(1);
    }

    #[inline]
    fn advance(&mut self) {
        let length = self.slot.wrapping_add(self.fraction.into());
        (self.start, self.fraction) = (self.start.wrapping_add(length >> 8), length as u8);
        self.position = self.position.wrapping_add(1);
        self.closed = self.closed.wrapping_add(1);
    }
}
