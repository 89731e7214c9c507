//! What the three programs share: the board's wiring, the node that `build.rs` has compiled, and the
//! application.

#![no_std]

#[cfg(not(own_application))]
pub mod application;
mod board;
mod interrupts;
pub mod ttp_a;
pub mod ttp_c;

// The user's `application`, and the `cluster` that it is written against.
#[cfg(own_application)]
include!(concat!(env!("OUT_DIR"), "/application.rs"));

pub use board::{Identity, Led, Setup};
pub use interrupts::Shared;

/// The PIO finishes any frame that it has, and then the node is silent.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::interrupt::disable();
    loop {
        cortex_m::asm::wfi();
    }
}
