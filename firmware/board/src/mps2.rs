//! Arm's MPS2 with the AN385 image: a Cortex-M3. Its timers count down and cannot compare, so one
//! is the counter and another the alarm.

use cortex_m::peripheral::NVIC;
use ttp_core::{CounterWidth, TickRate};

use crate::{Interrupt, Register};

/// The counter's frequency.
pub const TICK_RATE: TickRate = TickRate::from_hertz(25_000_000).unwrap();
pub(crate) const COUNTER_WIDTH: CounterWidth = CounterWidth::Bits32;
pub(crate) const TIMER: Interrupt = Interrupt(9);
pub(crate) const RECEIVER: Interrupt = Interrupt(10);

/// A whole number of milliseconds, 9 before the wrap, so that every run crosses one.
pub(crate) const FIRST_READING: u32 = 171_790 * 25_000;

const COUNTER_CONTROL: Register = Register(0x4000_0000);
const COUNTER_VALUE: Register = Register(0x4000_0004);
const COUNTER_RELOAD: Register = Register(0x4000_0008);
const ALARM_CONTROL: Register = Register(0x4000_1000);
const ALARM_VALUE: Register = Register(0x4000_1004);
const ALARM_RELOAD: Register = Register(0x4000_1008);
const ALARM_CLEAR: Register = Register(0x4000_100C);
const ENABLE: u32 = 1 << 0;
const INTERRUPT_ENABLE: u32 = 1 << 3;

const REPLAY_LOAD: Register = Register(0x4000_2000);
const REPLAY_CONTROL: Register = Register(0x4000_2008);
const REPLAY_CLEAR: Register = Register(0x4000_200C);
/// Enabled, with its interrupt, 32 bits, one shot.
const REPLAY_RUN: u32 = 1 << 7 | 1 << 5 | 1 << 1 | 1 << 0;

pub(crate) fn init() {
    ALARM_RELOAD.write(u32::MAX);
    ALARM_CONTROL.write(ENABLE | INTERRUPT_ENABLE);
    COUNTER_RELOAD.write(u32::MAX);
    COUNTER_VALUE.write(!FIRST_READING);
    COUNTER_CONTROL.write(ENABLE);
}

#[inline]
pub(crate) fn counter() -> u32 {
    !COUNTER_VALUE.read()
}

#[inline]
pub(crate) fn set_compare(value: u32) {
    ALARM_VALUE.write(u32::MAX);
    ALARM_CLEAR.write(1);
    NVIC::unpend(TIMER);
    ALARM_VALUE.write(value.wrapping_sub(counter()).max(1));
}

/// Raises `RECEIVER` after that many ticks.
pub(crate) fn replay_after(ticks: u32) {
    REPLAY_CONTROL.write(0);
    REPLAY_CLEAR.write(1);
    NVIC::unpend(RECEIVER);
    REPLAY_LOAD.write(ticks);
    REPLAY_CONTROL.write(REPLAY_RUN);
}
