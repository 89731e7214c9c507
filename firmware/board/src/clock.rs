//! The chip's counter and compare interrupt, for the drivers.

use cortex_m::peripheral::NVIC;
use ttp_core::CounterWidth;

use crate::chip;

/// The node's local time.
pub type Clock = ttp_driver::Clock<Timer>;

/// The counter, with the `TIMER` interrupt.
pub struct Timer(pub(crate) ());

impl ttp_driver::Timer for Timer {
    const WIDTH: CounterWidth = chip::COUNTER_WIDTH;

    #[inline]
    fn counter(&mut self) -> u32 {
        chip::counter()
    }

    #[inline]
    fn set_compare(&mut self, value: u32) {
        chip::set_compare(value);
    }

    #[inline]
    fn pend(&mut self) {
        NVIC::pend(chip::TIMER);
    }
}
