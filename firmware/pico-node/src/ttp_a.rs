//! A TTP/A master or slave on GP2.

use embedded_hal::digital::OutputPin;
use ttp_a::{Action, Bus, Handle, Master, Node as _, Port, Schedule, Slave, SlaveConfig, State};
use ttp_driver::Interface;
use ttp_driver::ttp_a::{Driver, Ports};
use ttp_pico::hal::pac;
use ttp_pico::{OneWire, Timer};

use crate::board::Board;
use crate::{Identity, Led, Setup, application};

include!(concat!(env!("OUT_DIR"), "/ttp-a.rs"));

const PORTS: Ports<'static> = Ports::new(SENT, RECEIVED);

/// It has room for either role.
static INTERFACE: Interface<{ MASTER_WORDS + PORTS.area_words() }> = Interface::new();

#[expect(clippy::large_enum_variant, reason = "there is one, in a static")]
enum Role {
    Master(Driver<Master<'static>, Timer, OneWire>),
    Slave(Driver<Slave<'static, BUFFER_BYTES>, Timer, OneWire>),
}

const TICK_RATE: ttp_a::TickRate = OneWire::SPEED.tick_rate();

pub struct Node {
    role: Role,
    led: Led,
}

impl Node {
    /// Starts the node. Poll it from `TIMER_IRQ_0` and `PIO0_IRQ_0`, and run [`host`].
    pub fn start(chip: pac::Peripherals) -> (Self, Setup) {
        let Board {
            channels: [[pin, ..], _],
            led,
            pio,
            alarm,
            mut setup,
            ..
        } = Board::new(chip, OneWire::SPEED, IDENTITY);
        let (mut clock, line) = OneWire::start(pin, pio.0, alarm, &mut setup.resets);
        let schedule = Schedule::from_image(SCHEDULE).expect("the image is whole");
        let area = INTERFACE.host().area();
        let role = match SlaveConfig::new(&schedule, Bus::First, TICK_RATE) {
            Ok(config) => {
                let config = cortex_m::singleton!(: SlaveConfig<'static> = config);
                let mut slave = Slave::new(config.expect("it starts once")).expect("it has room");
                slave.send_ahead();
                Role::Slave(Driver::new(slave, clock, line))
            }
            Err(_) => {
                let master = Master::new(&schedule, Bus::First, TICK_RATE, area, clock.now());
                let mut master = master.expect("the build has checked the schedule");
                master.send_ahead();
                Role::Master(Driver::new(master, clock, line))
            }
        };
        (Self { role, led }, setup)
    }

    /// The LED is on while the node runs the bus or is synchronised.
    pub fn poll(&mut self) {
        let show = |action: Action<'_>| {
            if let Action::State(state) = action {
                let is_on = matches!(state, State::Master | State::Synchronised);
                let Ok(()) = self.led.set_state(is_on.into());
            }
        };
        match &mut self.role {
            Role::Master(driver) => driver.serve(&INTERFACE.host(), show),
            Role::Slave(driver) => driver.serve(&INTERFACE.host(), PORTS, show),
        }
    }
}

/// The host, which needs no executor.
pub fn host(setup: Setup) -> ! {
    let (mut host, mut turn) = (INTERFACE.host(), application::start(setup));
    loop {
        // A read that was overtaken succeeds in the next round.
        _ = turn(host.area());
        host.wait_for_slot(cortex_m::asm::wfe);
    }
}
