//! The line on an ATmega328P: PB0 listens, through Timer 1's capture unit, and PB1 pulls low.
//!
//! At 8 MHz a bit has 800 cycles, which is less than one call of the slave. So the two interrupts
//! only move the times of edges into one queue and out of another.

use core::sync::atomic::{AtomicU8, Ordering::SeqCst};

use ttp_a::uart::{Level, Transmitter};

const DDRB: Register = Register(0x24);
const PORTB: Register = Register(0x25);
const TIFR1: Register = Register(0x36);
const SREG: Register = Register(0x5F);
const TIMSK1: Register = Register(0x6F);
const TCCR1B: Register = Register(0x81);
const TCNT1: Register = Register(0x84);
const ICR1: Register = Register(0x86);
const OCR1A: Register = Register(0x88);

const PULL_LOW: u8 = 1 << 1;
const PROBE: u8 = 1 << 2;
const COMPARE: u8 = 1 << 1;
const CAPTURE: u8 = 1 << 5;
const RISING: u8 = 1 << 6;
const DIVIDE_BY_8: u8 = 2;
const INTERRUPTS: u8 = 1 << 7;

static HEARD: Queue = Queue::new();
static TO_DRIVE: Queue = Queue::new();

#[derive(Clone, Copy)]
struct Register(usize);

impl Register {
    #[inline(always)]
    fn read(self) -> u8 {
        // SAFETY: The addresses are the data sheet's.
        unsafe { (self.0 as *const u8).read_volatile() }
    }

    #[inline(always)]
    fn write(self, value: u8) {
        // SAFETY: As for `read`.
        unsafe { (self.0 as *mut u8).write_volatile(value) }
    }

    /// The wide registers share one latch, so interrupts must be off.
    #[inline(always)]
    fn read_wide(self) -> u16 {
        u16::from_le_bytes([self.read(), Self(self.0 + 1).read()])
    }

    #[inline(always)]
    fn write_wide(self, value: u16) {
        Self(self.0 + 1).write((value >> 8) as u8);
        self.write(value as u8);
    }
}

/// The times of edges, from one writer to one reader. A character has at most ten. Levels alternate,
/// and the first edge falls, so an edge's number gives its level.
struct Queue {
    times: [[AtomicU8; 2]; 16],
    written: AtomicU8,
    read: AtomicU8,
}

impl Queue {
    const fn new() -> Self {
        Self {
            times: [const { [const { AtomicU8::new(0) }; _] }; _],
            written: AtomicU8::new(0),
            read: AtomicU8::new(0),
        }
    }

    #[inline(always)]
    fn push(&self, time: u16) {
        let number = self.written.load(SeqCst);
        let [low, high] = &self.times[usize::from(number % 16)];
        low.store(time as u8, SeqCst);
        high.store((time >> 8) as u8, SeqCst);
        self.written.store(number.wrapping_add(1), SeqCst);
    }

    #[inline(always)]
    fn pop(&self) -> Option<(Level, u16)> {
        let number = self.read.load(SeqCst);
        if number == self.written.load(SeqCst) {
            return None;
        }
        let [low, high] = &self.times[usize::from(number % 16)];
        let time = u16::from_le_bytes([low.load(SeqCst), high.load(SeqCst)]);
        self.read.store(number.wrapping_add(1), SeqCst);
        Some((Level::from(number % 2 == 1), time))
    }
}

#[inline(always)]
fn without_interrupts<T>(work: impl FnOnce() -> T) -> T {
    SREG.write(0);
    let result = work();
    SREG.write(INTERRUPTS);
    result
}

/// Starts the counter, at an eighth of the processor's clock.
pub fn init() {
    DDRB.write(PROBE);
    TCCR1B.write(DIVIDE_BY_8);
    TIMSK1.write(CAPTURE);
    SREG.write(INTERRUPTS);
}

pub fn counter() -> u16 {
    without_interrupts(|| TCNT1.read_wide())
}

/// The oldest edge that has not been fetched, with the counter's value at it. After a burst that
/// has overrun the queue the times are wrong, and the receiver reports framing errors.
pub fn edge() -> Option<(Level, u16)> {
    HEARD.pop()
}

/// Sends a character whose start bit is still ahead, unless one is under way.
pub fn transmit(edges: Transmitter) {
    if TIMSK1.read() & COMPARE != 0 {
        return;
    }
    for (number, (at, _)) in edges.enumerate() {
        TO_DRIVE.push(at.ticks() as u16);
        // The start bit is armed at once. The other edges are worked out well ahead of the line.
        if number == 0 {
            without_interrupts(|| {
                TIFR1.write(COMPARE);
                arm();
            });
        }
    }
}

/// Sets PB2, on which a scope or the rig sees how long something takes.
pub fn probe(high: bool) {
    PORTB.write(if high { PROBE } else { 0 });
}

#[inline(always)]
fn arm() {
    match TO_DRIVE.pop() {
        Some((_, time)) => {
            OCR1A.write_wide(time);
            TIMSK1.write(CAPTURE | COMPARE);
        }
        None => TIMSK1.write(CAPTURE),
    }
}

#[unsafe(export_name = "__vector_10")]
extern "avr-interrupt" fn captured() {
    HEARD.push(ICR1.read_wide());
    TCCR1B.write(TCCR1B.read() ^ RISING);
}

#[unsafe(export_name = "__vector_11")]
extern "avr-interrupt" fn compared() {
    DDRB.write(DDRB.read() ^ PULL_LOW);
    arm();
}
