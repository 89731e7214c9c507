//! All that the Cortex-M firmwares need of their hardware. A port replaces this crate.
//!
//! A firmware defines two interrupt handlers, `TIMER` for the [`Clock`] and `RECEIVER` for the
//! [`Bus`]. They have one priority, so neither interrupts the other.

#![no_std]

#[cfg_attr(chip = "mps2", path = "mps2.rs")]
#[cfg_attr(chip = "nrf51", path = "nrf51.rs")]
mod chip;
mod clock;
mod replay;

use core::cell::RefCell;

use cortex_m::peripheral::NVIC;
use cortex_m_semihosting::debug;
use critical_section::Mutex;

pub use chip::TICK_RATE;
pub use clock::{Clock, Timer};
pub use recording::{CHARACTERS, EDGES};
pub use replay::{Bus, Captured};

/// Starts the counter and the bus. Their interrupts wait for [`Shared::start`].
pub fn init() -> (Clock, Bus) {
    chip::init();
    (Clock::new(Timer(())), Bus::new())
}

/// Stops for good, with the node silent. QEMU exits with a failure.
pub fn halt() -> ! {
    cortex_m::interrupt::disable();
    loop {
        debug::exit(debug::EXIT_FAILURE);
    }
}

/// What the two interrupt handlers share.
pub struct Shared<T>(Mutex<RefCell<Place<T>>>);

/// An `Option` whose empty value is zeros for any `T`, so that the static needs no image in flash.
#[repr(u8)]
enum Place<T> {
    Empty,
    Full(T),
}

impl<T> Shared<T> {
    /// It is empty until [`start`](Self::start).
    pub const fn empty() -> Self {
        Self(Mutex::new(RefCell::new(Place::Empty)))
    }

    /// Hands `value` to the handlers, and enables their interrupts.
    #[inline(always)]
    pub fn start(&self, value: T) {
        critical_section::with(|cs| match self.0.borrow(cs).try_borrow_mut() {
            Ok(mut place) => *place = Place::Full(value),
            Err(_) => halt(),
        });
        // SAFETY: No critical section relies on masking single interrupts.
        unsafe {
            NVIC::unmask(chip::TIMER);
            NVIC::unmask(chip::RECEIVER);
        }
    }

    /// Runs `work` on the value, with interrupts off.
    #[inline(always)]
    pub fn lock(&self, work: impl FnOnce(&mut T)) {
        critical_section::with(
            |cs| match self.0.borrow(cs).try_borrow_mut().as_deref_mut() {
                // An address that the optimiser knows is loaded anew for every few accesses.
                Ok(Place::Full(value)) => work(core::hint::black_box(value)),
                _ => halt(),
            },
        );
    }
}

#[derive(Clone, Copy)]
struct Interrupt(u16);

// SAFETY: The chip's two constants are the only values, and their numbers differ.
unsafe impl cortex_m::interrupt::InterruptNumber for Interrupt {
    fn number(self) -> u16 {
        self.0
    }
}

/// The address of a peripheral's register.
#[derive(Clone, Copy)]
struct Register(usize);

impl Register {
    #[inline(always)]
    fn read(self) -> u32 {
        // SAFETY: Only the chip's module makes registers, from its data sheet.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    #[inline(always)]
    fn write(self, value: u32) {
        // SAFETY: As for `read`.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }
}

unsafe extern "C" {
    fn TIMER();
    fn RECEIVER();
    fn DefaultHandler();
}

#[unsafe(link_section = ".vector_table.interrupts")]
#[unsafe(no_mangle)]
static __INTERRUPTS: [unsafe extern "C" fn(); 11] = {
    let mut vectors = [DefaultHandler as _; _];
    vectors[chip::TIMER.0 as usize] = TIMER as _;
    vectors[chip::RECEIVER.0 as usize] = RECEIVER as _;
    vectors
};

/// It calls a function that does not exist, so a firmware links only if it cannot panic.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        safe fn this_firmware_can_panic() -> !;
    }
    if cfg!(feature = "halt-on-panic") {
        halt()
    } else {
        this_firmware_can_panic()
    }
}
