//! A basic TTP/A slave on an RC oscillator, with a hardware UART. All of it runs in two interrupts.

#![no_std]
#![no_main]

mod application;
#[allow(dead_code, reason = "it has the other nodes too")]
mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}

use board::{CHARACTERS, Clock, EDGES, Shared};
use cluster::valve::{BUFFER_BYTES, OPENING, SCHEDULE, SET_POINT};
use ttp_a::{Action, Bus, Character, Event, Instant, Slave, SlaveConfig};

/// A `static`, so that the compiler does the divisions and verifies the RODLs.
static CONFIG: SlaveConfig = match SlaveConfig::new(&SCHEDULE, Bus::First, board::TICK_RATE) {
    Ok(config) => config,
    Err(_) => panic!("the schedule does not suit the clock"),
};

static NODE: Shared<Node> = Shared::empty();

struct Node {
    slave: Slave<'static, BUFFER_BYTES>,
    clock: Clock,
    uart: board::Bus,
}

impl Node {
    fn receive(&mut self) {
        while let Some(captured) = self.uart.receive() {
            let now = self.clock.now();
            let at = self.clock.captured(captured.start);
            let event = match (captured.channel, captured.bytes) {
                (CHARACTERS, &[byte, parity]) => Event::Character {
                    character: Character::from_bits(byte, parity != 0),
                    start: at,
                },
                // A real board enables the pin's interrupt only for that long.
                (EDGES, &[level]) if self.slave.wants_edges() => Event::Edge {
                    level: (level != 0).into(),
                    at,
                },
                _ => continue,
            };
            self.handle(now, event);
        }
    }

    fn handle(&mut self, now: Instant, event: Event) {
        let mut set_point = None;
        let step = self.slave.handle(now, event);
        for action in step.actions {
            match action {
                Action::Send {
                    character,
                    at,
                    latest,
                    ..
                } if self.clock.now() <= latest => {
                    self.uart.transmit(
                        CHARACTERS,
                        at,
                        &[character.byte(), character.parity_bit().into()],
                    );
                }
                // A real UART takes its divider from this. The recording is already in characters.
                Action::Retune(_) => {}
                Action::Received {
                    port: SET_POINT,
                    bytes: &[value],
                    ..
                } => set_point = Some(value),
                _ => {}
            }
        }
        self.clock.wake_at(step.deadline);
        if set_point.is_some_and(|value| {
            self.slave
                .publish(OPENING, &application::opening(value))
                .is_err()
        }) {
            board::halt();
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn RECEIVER() {
    NODE.lock(Node::receive);
}

#[unsafe(no_mangle)]
extern "C" fn TIMER() {
    NODE.lock(|node| {
        node.receive();
        let now = node.clock.now();
        node.handle(now, Event::Timer);
    });
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let (clock, uart) = board::init();
    let Ok(slave) = Slave::new(&CONFIG) else {
        board::halt()
    };
    NODE.start(Node { slave, clock, uart });
    loop {
        cortex_m::asm::wfi();
    }
}
