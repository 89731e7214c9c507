//! A Pico, up to the point where the two protocols part.

use ttp_pico::hal::dma::{Channels, DMAExt};
use ttp_pico::hal::gpio::{self, FunctionSioOutput, PullDown, bank0::Gpio25};
use ttp_pico::hal::timer::Alarm0;
use ttp_pico::hal::{Sio, Timer, Watchdog, pac};

/// The Pico's own LED.
pub type Led = gpio::Pin<Gpio25, FunctionSioOutput, PullDown>;

pub(crate) struct Board {
    pub pins: gpio::Pins,
    pub pio: (pac::PIO0, pac::PIO1),
    pub dma: Channels,
    pub alarm: Alarm0,
    pub resets: pac::RESETS,
}

impl Board {
    pub fn new(chip: pac::Peripherals) -> Self {
        let (mut resets, mut watchdog) = (chip.RESETS, Watchdog::new(chip.WATCHDOG));
        let plls = (chip.PLL_SYS, chip.PLL_USB);
        let clocks =
            ttp_pico::start_clocks(chip.XOSC, chip.CLOCKS, plls, &mut resets, &mut watchdog);
        let clocks = clocks.expect("the frequencies are within the chip's ranges");
        let bank = Sio::new(chip.SIO).gpio_bank0;
        Self {
            pins: gpio::Pins::new(chip.IO_BANK0, chip.PADS_BANK0, bank, &mut resets),
            pio: (chip.PIO0, chip.PIO1),
            dma: chip.DMA.split(&mut resets),
            alarm: (Timer::new(chip.TIMER, &mut resets, &clocks).alarm_0()).expect("it is free"),
            resets,
        }
    }
}
