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
use ttp_a::uart::{PinAction, SoftUart};
use ttp_a::{Action, Bus, CounterWidth, Event, Extender, Slave, SlaveConfig, TickRate};

static CONFIG: SlaveConfig = match SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS) {
    Ok(config) => config,
    Err(_) => panic!("the schedule does not suit the clock"),
};

type Node = SoftUart<Slave<'static, BUFFER_BYTES>, true>;

/// The oldest edge that waits. Without one it is the timer's turn, which may come too early.
fn next_event(clock: &mut Extender) -> Event {
    let edge = chip::edge();
    clock.extend(chip::counter().into());
    edge.map_or(Event::Timer, |(level, time)| Event::Edge {
        level,
        at: clock.captured(time.into()),
    })
}

/// It has a stack frame of its own, since an AVR reaches only 64 bytes into one cheaply.
#[inline(never)]
fn run(node: &mut Node) -> ! {
    let mut clock = Extender::new(CounterWidth::Bits16, chip::counter().into());
    loop {
        let (event, mut set_point) = (next_event(&mut clock), None);
        chip::probe(true);
        for action in node.handle(clock.now(), event).actions {
            match action {
                PinAction::Transmit(edges) => chip::transmit(edges),
                PinAction::Node(Action::Received {
                    port: SET_POINT,
                    bytes: &[value],
                    ..
                }) => set_point = Some(value),
                _ => {}
            }
        }
        if let Some(value) = set_point {
            // The port is the compiler's, so it fits.
            _ = (node.node_mut()).publish(OPENING, &application::opening(value));
        }
        chip::probe(false);
    }
}

#[unsafe(no_mangle)]
extern "C" fn main() {
    if let Ok(slave) = Slave::new(&CONFIG) {
        chip::init();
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
