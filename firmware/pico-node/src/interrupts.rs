//! The two interrupts, for a program that has no framework to bind them.

use core::cell::RefCell;

use critical_section::Mutex;
use ttp_pico::hal::pac::{Interrupt, NVIC};

/// What `TIMER_IRQ_0` and `PIO0_IRQ_0` share.
pub struct Shared<T>(Mutex<RefCell<Option<T>>>);

impl<T> Shared<T> {
    pub const fn empty() -> Self {
        Self(Mutex::new(RefCell::new(None)))
    }

    /// Hands `value` to the handlers, and enables their interrupts.
    pub fn start(&self, value: T) {
        critical_section::with(|cs| *self.0.borrow_ref_mut(cs) = Some(value));
        // SAFETY: No critical section relies on masking single interrupts.
        unsafe {
            NVIC::unmask(Interrupt::TIMER_IRQ_0);
            NVIC::unmask(Interrupt::PIO0_IRQ_0);
        }
    }

    pub fn lock(&self, work: impl FnOnce(&mut T)) {
        critical_section::with(|cs| self.0.borrow_ref_mut(cs).as_mut().map(work));
    }
}
