//! The slave of `ttp-a-slave` on an ATmega328P at 8 MHz, with the software UART.
//!
//! This processor cannot make a call at each edge in time to drive it, so the UART is the queued
//! one: the main loop makes all calls, and two interrupts keep the time of the line.

#![no_std]
#![no_main]
#![feature(abi_avr_interrupt)]

#[path = "../../ttp-a-slave/src/application.rs"]
mod application;
mod chip;
#[allow(dead_code, reason = "it has the other nodes too")]
mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}

use cluster::valve::{BUFFER_BYTES, OPENING, SCHEDULE, SET_POINT};
use ttp_a::uart::SoftUart;
use ttp_a::{Action, Bus, FixedConfig, FixedSlave, SlaveConfig, TickRate};
use ttp_driver::ttp_a::QueueDriver;

/// The compiler does the divisions, verifies the RODLs, and builds the result into the slave's code.
#[derive(Clone, Copy)]
struct Valve;

impl FixedConfig for Valve {
    const CONFIG: &SlaveConfig<'_> =
        &match SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS) {
            Ok(config) => config,
            Err(_) => panic!("the schedule does not suit the clock"),
        };
}

static mut NODE: SoftUart<FixedSlave<Valve, BUFFER_BYTES>, true> = SoftUart::fixed();

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    // SAFETY: Nothing else names it. An address that the optimiser knows doubles each access's size.
    let uart = unsafe { &mut *core::hint::black_box(&raw mut NODE) };
    let mut driver = QueueDriver::new(uart, chip::Line::start());
    loop {
        let mut set_point = None;
        chip::probe(true);
        driver.poll(
            #[inline(always)]
            |action| {
                if let Action::Received {
                    port: SET_POINT,
                    bytes: &[value],
                    ..
                } = action
                {
                    set_point = Some(value);
                }
            },
        );
        if let Some(value) = set_point {
            // The port is the compiler's, so it fits.
            _ = driver.node().publish(OPENING, &application::opening(value));
        }
        chip::probe(false);
    }
}

/// It calls a function that does not exist, so the firmware links only if it cannot panic.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        safe fn this_firmware_can_panic() -> !;
    }
    this_firmware_can_panic()
}
