//! The micro:bit's nRF51822: a Cortex-M0. TIMER0 is the counter, with one register to read it
//! through and one to compare.

use ttp_core::{CounterWidth, TickRate};

use crate::{Interrupt, Register};

/// The counter's frequency.
pub const TICK_RATE: TickRate = TickRate::MICROSECONDS;
pub(crate) const COUNTER_WIDTH: CounterWidth = CounterWidth::Bits32;
pub(crate) const TIMER: Interrupt = Interrupt(8);
pub(crate) const RECEIVER: Interrupt = Interrupt(9);
pub(crate) const FIRST_READING: u32 = 0;

const COUNTER: usize = 0x4000_8000;
const REPLAY: usize = 0x4000_9000;

const START: usize = 0x000;
const CLEAR: usize = 0x00C;
const CAPTURE_1: usize = 0x044;
const COMPARED_0: usize = 0x140;
const INTERRUPT_SET: usize = 0x304;
const BIT_MODE: usize = 0x508;
const PRESCALER: usize = 0x510;
const CC_0: usize = 0x540;
const CC_1: usize = 0x544;

pub(crate) fn init() {
    // Only TIMER0 has 32 bits. The others have 16.
    for (timer, bit_mode, last) in [(REPLAY, 0, u16::MAX.into()), (COUNTER, 3, u32::MAX)] {
        Register(timer + PRESCALER).write(4); // 16 MHz / 2^4
        Register(timer + BIT_MODE).write(bit_mode);
        Register(timer + CC_0).write(last);
        Register(timer + INTERRUPT_SET).write(1 << 16);
        Register(timer + START).write(1);
    }
}

#[inline]
pub(crate) fn counter() -> u32 {
    Register(COUNTER + CAPTURE_1).write(1);
    Register(COUNTER + CC_1).read()
}

#[inline]
pub(crate) fn set_compare(value: u32) {
    Register(COUNTER + CC_0).write(value);
    Register(COUNTER + COMPARED_0).write(0);
}

/// Raises `RECEIVER` after that many ticks, or sooner if they are more than TIMER1 can count.
pub(crate) fn replay_after(ticks: u32) {
    Register(REPLAY + CC_0).write(ticks.clamp(2, u16::MAX.into()));
    Register(REPLAY + COMPARED_0).write(0);
    // Last, so that the event which is wanted cannot come before the old one is cleared.
    Register(REPLAY + CLEAR).write(1);
}
