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
use ttp_a::{Action, Bus, Slave, SlaveConfig, TickRate};
use ttp_driver::ttp_a::QueueDriver;

static CONFIG: SlaveConfig = match SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS) {
    Ok(config) => config,
    Err(_) => panic!("the schedule does not suit the clock"),
};

/// It has a stack frame of its own, since an AVR reaches only 64 bytes into one cheaply.
#[inline(never)]
fn run(uart: &mut SoftUart<Slave<'static, BUFFER_BYTES>, true>) -> ! {
    let mut driver = QueueDriver::new(uart, chip::Line::start());
    loop {
        let mut set_point = None;
        chip::probe(true);
        driver.poll(|action| {
            if let Action::Received {
                port: SET_POINT,
                bytes: &[value],
                ..
            } = action
            {
                set_point = Some(value);
            }
        });
        if let Some(value) = set_point {
            // The port is the compiler's, so it fits.
            _ = driver.node().publish(OPENING, &application::opening(value));
        }
        chip::probe(false);
    }
}

#[unsafe(no_mangle)]
extern "C" fn main() {
    if let Ok(slave) = Slave::new(&CONFIG) {
        run(&mut SoftUart::queued(slave));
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
