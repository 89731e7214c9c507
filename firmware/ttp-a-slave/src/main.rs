//! A basic TTP/A slave on an RC oscillator, with a hardware UART. All of it runs in two interrupts.

#![no_std]
#![no_main]

mod application;
#[allow(dead_code, reason = "it has the other nodes too")]
mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}

use board::{CHARACTERS, EDGES, Shared, Timer};
use cluster::valve::{BUFFER_BYTES, OPENING, SCHEDULE, SET_POINT};
use ttp_a::uart::BitCell;
use ttp_a::{Action, Bus, Character, FixedConfig, FixedSlave, Instant, SlaveConfig};
use ttp_driver::ttp_a::{Driver, Heard, Uart};

/// The compiler does the divisions, verifies the RODLs, and builds the result into the slave's code.
#[derive(Clone, Copy)]
struct Valve;

impl FixedConfig for Valve {
    const CONFIG: &SlaveConfig<'_> =
        &match SlaveConfig::new(&SCHEDULE, Bus::First, board::TICK_RATE) {
            Ok(config) => config,
            Err(_) => panic!("the schedule does not suit the clock"),
        };
}

static DRIVER: Shared<Driver<FixedSlave<Valve, BUFFER_BYTES>, Timer, Serial>> = Shared::empty();

struct Serial(board::Bus);

impl Uart for Serial {
    fn receive(&mut self, wants_edges: bool) -> Option<Heard> {
        loop {
            let captured = self.0.receive()?;
            match (captured.channel, captured.bytes) {
                (CHARACTERS, &[byte, parity]) => {
                    let character = Character::from_bits(byte, parity != 0);
                    return Some(Heard::Character(character, captured.start));
                }
                // A real board enables the pin's interrupt only for that long.
                (EDGES, &[level]) if wants_edges => {
                    return Some(Heard::Edge((level != 0).into(), captured.start));
                }
                _ => {}
            }
        }
    }

    fn send(&mut self, character: Character, at: Instant, _: Instant) -> bool {
        let bytes = [character.byte(), character.parity_bit().into()];
        self.0.transmit(CHARACTERS, at, &bytes);
        true
    }

    // A real UART takes its divider from this. The recording is already in characters.
    fn tune(&mut self, _: BitCell) {}
}

#[inline(never)]
fn poll() {
    DRIVER.lock(|driver| {
        let mut set_point = None;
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
    });
}

#[unsafe(no_mangle)]
extern "C" fn RECEIVER() {
    poll();
}

#[unsafe(no_mangle)]
extern "C" fn TIMER() {
    poll();
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let (clock, bus) = board::init();
    DRIVER.start(Driver::new(FixedSlave::new(), clock, Serial(bus)));
    loop {
        cortex_m::asm::wfi();
    }
}
