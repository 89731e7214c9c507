//! The slave of `ttp-a-slave` on an ATmega328P at 8 MHz, with the software UART.
//!
//! `SoftUart` wants a call within half a bit of each edge that it sends, which this processor cannot
//! give. So the main loop runs the UART's two halves itself, and the slave sends ahead.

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
use ttp_a::uart::{Receiver, Transmitter};
use ttp_a::{
    Action, Bus, CounterWidth, Event, Extender, Instant, Node as _, Slave, SlaveConfig, TickRate,
};

static CONFIG: SlaveConfig = match SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS) {
    Ok(config) => config,
    Err(_) => panic!("the schedule does not suit the clock"),
};

/// The ticks that it takes to arm a start bit.
const LEAD: i16 = 60;

struct Node {
    slave: Slave<'static, BUFFER_BYTES>,
    receiver: Receiver,
    clock: Extender,
}

impl Node {
    /// The time that the slave is told. A call takes over two bit cells, which is more than the slave
    /// sends ahead by, so once it is synchronised its calls are dated four cells on.
    #[inline(never)]
    fn now(&self) -> Instant {
        let head_start = if self.slave.wants_edges() {
            0
        } else {
            self.slave.bit_cell().in_256ths() >> 6
        };
        self.clock.now() + head_start.into()
    }

    /// The next event for the slave. Edges that wait, and a character under way, come before the timer.
    #[inline(never)]
    fn poll(&mut self) -> Option<Event> {
        let edge = chip::edge();
        let now = self.clock.extend(chip::counter().into());
        let (character, start) = match edge {
            Some((level, time)) => {
                let at = self.clock.captured(time.into());
                if self.slave.wants_edges() {
                    return Some(Event::Edge { level, at });
                }
                self.receiver.edge(level, at, self.slave.bit_cell())?
            }
            None if self.receiver.deadline().is_some() => self.receiver.timer(now)?,
            None => return (self.slave.deadline()? <= self.now()).then_some(Event::Timer),
        };
        Some(Event::Character { character, start })
    }

    #[inline(never)]
    fn handle(&mut self, event: Event) {
        let (mut send, mut set_point) = (None, None);
        for action in self.slave.handle(self.now(), event).actions {
            match action {
                Action::Send { character, at, .. } => send = Some((character, at)),
                Action::Received {
                    port: SET_POINT,
                    bytes: &[value],
                    ..
                } => set_point = Some(value),
                _ => {}
            }
        }
        // A character that cannot start on time is not sent.
        if let Some((character, at)) = send
            && (at.ticks() as u16).wrapping_sub(chip::counter()) as i16 > LEAD
        {
            chip::transmit(Transmitter::new(character, at, self.slave.bit_cell()));
        }
        if let Some(value) = set_point {
            // The port is the compiler's, so it fits.
            _ = self.slave.write(OPENING, &application::opening(value));
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn main() {
    let Ok(mut slave) = Slave::new(&CONFIG) else {
        return;
    };
    slave.send_ahead();
    chip::init();
    let clock = Extender::new(CounterWidth::Bits16, chip::counter().into());
    let mut node = Node {
        slave,
        receiver: Receiver::new(),
        clock,
    };
    loop {
        if let Some(event) = node.poll() {
            chip::probe(true);
            node.handle(event);
            chip::probe(false);
        }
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
