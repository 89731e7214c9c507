//! The line on an ATmega328P: PB0 listens, through Timer 1's capture unit, and PB1 pulls low.
//!
//! At 8 MHz a bit has 800 cycles, which is less than the longest call. So the two interrupts
//! only move the times of edges into one queue and out of another.

use core::cell::UnsafeCell;

use ttp_a::uart::{Level, Transmitter};
use ttp_driver::CounterWidth;
use ttp_driver::ttp_a::{Capture, EdgeQueue};

const PINB: Register = Register(0x23);
const DDRB: Register = Register(0x24);
const PORTB: Register = Register(0x25);
const TIFR1: Register = Register(0x36);
const SREG: Register = Register(0x5F);
const TIMSK1: Register = Register(0x6F);
const TCCR1B: Register = Register(0x81);
const TCNT1: Register = Register(0x84);
const ICR1: Register = Register(0x86);
const OCR1A: Register = Register(0x88);

const LISTEN: u8 = 1 << 0;
const PULL_LOW: u8 = 1 << 1;
const PROBE: u8 = 1 << 2;
const COMPARE: u8 = 1 << 1;
const CAPTURE: u8 = 1 << 5;
const RISING: u8 = 1 << 6;
const DIVIDE_BY_8: u8 = 2;
const INTERRUPTS: u8 = 1 << 7;

/// The ticks that it takes to arm a start bit.
const ARMING: i16 = 4;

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
        // SAFETY: As for `read`. The compiler reads the low byte first, as the latch needs.
        unsafe { (self.0 as *const u16).read_volatile() }
    }

    #[inline(always)]
    fn write_wide(self, value: u16) {
        Self(self.0 + 1).write((value >> 8) as u8);
        self.write(value as u8);
    }
}

/// A value that an interrupt shares with the main loop.
struct Shared<T>(UnsafeCell<T>);

// SAFETY: There is one core. A `Queue` hands each of its times over by a counter of one byte, which
// one instruction reads or writes.
unsafe impl<T> Sync for Shared<T> {}

impl<T: Copy> Shared<T> {
    #[inline(always)]
    fn get(&self) -> T {
        // SAFETY: As for `Sync`.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline(always)]
    fn set(&self, value: T) {
        // SAFETY: As for `Sync`.
        unsafe { self.0.get().write_volatile(value) }
    }
}

/// The times of edges, from one writer to one reader. A character has at most ten. Levels alternate,
/// and the first edge falls, so an edge's number gives its level.
struct Queue {
    times: [Shared<u16>; 16],
    written: Shared<u8>,
    read: Shared<u8>,
}

impl Queue {
    const fn new() -> Self {
        Self {
            times: [const { Shared(UnsafeCell::new(0)) }; _],
            written: Shared(UnsafeCell::new(0)),
            read: Shared(UnsafeCell::new(0)),
        }
    }

    #[inline(always)]
    fn push(&self, time: u16) {
        let number = self.written.get();
        self.times[usize::from(number % 16)].set(time);
        self.written.set(number.wrapping_add(1));
    }

    #[inline(always)]
    fn pop(&self) -> Option<(Level, u16)> {
        let number = self.read.get();
        if number == self.written.get() {
            return None;
        }
        let time = self.times[usize::from(number % 16)].get();
        self.read.set(number.wrapping_add(1));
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

/// Timer 1 and the two pins.
pub struct Line(());

impl Line {
    /// Starts the counter, at an eighth of the processor's clock.
    pub fn start() -> Self {
        DDRB.write(PROBE);
        TCCR1B.write(DIVIDE_BY_8);
        TIMSK1.write(CAPTURE);
        SREG.write(INTERRUPTS);
        Self(())
    }
}

impl Capture for Line {
    /// After a burst that has overrun the queue the times are wrong, and the receiver reports
    /// framing errors.
    fn edge(&mut self) -> Option<(Level, u32)> {
        HEARD.pop().map(|(level, time)| (level, time.into()))
    }
}

impl EdgeQueue for Line {
    const WIDTH: CounterWidth = CounterWidth::Bits16;

    fn counter(&mut self) -> u32 {
        without_interrupts(|| TCNT1.read_wide()).into()
    }

    fn transmit(&mut self, edges: Transmitter) -> bool {
        if TIMSK1.read() & COMPARE != 0 {
            return false;
        }
        let mut is_first = true;
        for (at, _) in edges {
            // The start bit is armed at once. The other edges are worked out well ahead of the line.
            if !core::mem::take(&mut is_first) {
                TO_DRIVE.push(at.ticks() as u16);
            } else if !without_interrupts(|| arm_start_bit(at.ticks() as u16)) {
                return false;
            }
        }
        true
    }
}

/// Sets PB2, on which a scope or the rig sees how long something takes.
pub fn probe(high: bool) {
    PORTB.write(if high { PROBE } else { 0 });
}

#[inline(always)]
fn arm_start_bit(time: u16) -> bool {
    let is_in_time = time.wrapping_sub(TCNT1.read_wide()) as i16 >= ARMING;
    if is_in_time {
        OCR1A.write_wide(time);
        // Only now, since the old value sets the flag whenever the counter passes it.
        TIFR1.write(COMPARE);
        TIMSK1.write(CAPTURE | COMPARE);
    }
    is_in_time
}

#[unsafe(export_name = "__vector_10")]
extern "avr-interrupt" fn captured() {
    let mut time = ICR1.read_wide();
    loop {
        HEARD.push(time);
        let control = TCCR1B.read() ^ RISING;
        TCCR1B.write(control);
        // Changing the edge can set the flag.
        TIFR1.write(CAPTURE);
        if (PINB.read() & LISTEN != 0) != (control & RISING != 0) {
            return;
        }
        // The pulse was over before the unit could see its end.
        time = TCNT1.read_wide();
    }
}

#[unsafe(export_name = "__vector_11")]
extern "avr-interrupt" fn compared() {
    DDRB.write(DDRB.read() ^ PULL_LOW);
    match TO_DRIVE.pop() {
        Some((_, time)) => OCR1A.write_wide(time),
        None => TIMSK1.write(CAPTURE),
    }
}
