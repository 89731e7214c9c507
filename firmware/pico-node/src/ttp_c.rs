//! A TTP/C node. Channel 0 is on GP2 to GP4 and channel 1 on GP6 to GP8: receive, enable, transmit.
//! A rising edge on GP15 asks for the present mode's first successor.

use embedded_hal::digital::{InputPin, OutputPin};
use ttp_c::frame::line;
use ttp_c::{Handle, Medl, State, Successor, Ticks};
use ttp_driver::Interface;
use ttp_driver::ttp_c::{Driver, Restart};
use ttp_pico::hal::gpio::{FunctionSioInput, Pin, PullDown, bank0::Gpio15};
use ttp_pico::hal::pac;
use ttp_pico::{Channels, Timer, Transceiver, Wire};

use crate::board::Board;
use crate::{Identity, Led, Setup, application};

include!(concat!(env!("OUT_DIR"), "/ttp-c.rs"));

pub struct Node {
    driver: Driver<'static, Timer, Channels>,
    button: Pin<Gpio15, FunctionSioInput, PullDown>,
    was_pressed: bool,
}

impl Node {
    pub fn poll(&mut self) {
        self.driver.poll();
        let Ok(is_pressed) = self.button.is_high();
        if !core::mem::replace(&mut self.was_pressed, is_pressed) && is_pressed {
            (self.driver.controller()).set_mode_request(Successor::First.into());
        }
    }
}

static INTERFACE: Interface<AREA_WORDS> = Interface::new();

/// Starts the node. Poll it from `TIMER_IRQ_0` and `PIO0_IRQ_0`, and run [`host`].
pub fn start(chip: pac::Peripherals) -> (Node, Led, Setup) {
    let Board {
        channels: [first, second],
        led,
        button,
        pio,
        dma,
        alarm,
        mut setup,
    } = Board::new(chip, Channels::SPEED, IDENTITY);
    let [zero, one] = WIRES.map(|(codec, bit_rate, idle_bits, turn_round)| {
        Wire::new(codec, bit_rate, idle_bits, turn_round).expect("the build has checked it")
    });
    let transceivers =
        [(first, zero), (second, one)].map(|([receive, enable, transmit], wire)| Transceiver {
            receive,
            enable,
            transmit,
            wire,
        });
    let dma = (dma.ch0, dma.ch1, dma.ch2, dma.ch3);
    let (clock, line) = Channels::start(transceivers, pio, dma, alarm, &mut setup.resets);
    let medl = Medl::new(MEDL).expect("the image is whole");
    let restart = Restart::after(Ticks::new(50_000)); // 1 ms
    let driver = Driver::new(medl, &INTERFACE.host(), clock, line, restart);
    let mut driver = driver.expect("the area is the compiler's");
    driver.switch_on();
    let node = Node {
        driver,
        button: button.into_pull_down_input(),
        was_pressed: false,
    };
    (node, led, setup)
}

/// The host, for any executor. The LED is on while the node is a sending member.
pub async fn host(mut led: Led, setup: Setup) -> ! {
    let (mut host, mut turn) = (INTERFACE.host(), application::start(setup));
    loop {
        // The node sends only while this succeeds, and so never before it has a first value.
        if turn(host.area()).is_ok() {
            host.answer_life_sign();
        }
        let Ok(()) = led.set_state((host.standing().state == State::Active).into());
        host.next_slot().await;
    }
}
