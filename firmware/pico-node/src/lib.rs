//! What the three programs share: the board's wiring, the node that `build.rs` has compiled, and the
//! application.

#![no_std]

pub mod application;
mod board;
mod interrupts;
pub mod ttp_a;
pub mod ttp_c;

pub use board::Led;
pub use interrupts::Shared;

/// The PIO finishes any frame that it has, and then the node is silent.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::interrupt::disable();
    loop {
        cortex_m::asm::wfi();
    }
}
