//! A Pico, up to the point where the two protocols part.

use ttp_c::Handle;
use ttp_pico::Speed;
use ttp_pico::hal::dma::{Channels, DMAExt};
use ttp_pico::hal::gpio::{self, FunctionNull, FunctionSioOutput, PullDown, bank0};
use ttp_pico::hal::timer::Alarm0;
use ttp_pico::hal::{Sio, Timer, Watchdog, pac};

/// The Pico's own LED.
pub type Led = gpio::Pin<bank0::Gpio25, FunctionSioOutput, PullDown>;

type Pin<I> = gpio::Pin<I, FunctionNull, PullDown>;

/// What the build knows of the node.
pub struct Identity {
    /// Its name in the cluster file.
    pub name: &'static str,
    /// The messages that it sends, and those that it receives from others.
    pub sent: &'static [Handle],
    pub received: &'static [Handle],
}

/// What an application starts with: its node, and parts of the chip that the bus leaves free.
pub struct Setup {
    pub node: Identity,
    pub gpio10: Pin<bank0::Gpio10>,
    pub gpio11: Pin<bank0::Gpio11>,
    pub gpio12: Pin<bank0::Gpio12>,
    pub gpio13: Pin<bank0::Gpio13>,
    pub gpio26: Pin<bank0::Gpio26>,
    pub gpio27: Pin<bank0::Gpio27>,
    pub adc: pac::ADC,
    pub i2c: pac::I2C1,
    pub pwm: pac::PWM,
    pub spi: pac::SPI1,
    pub resets: pac::RESETS,
}

pub(crate) struct Board {
    /// GP2 to GP4, and GP6 to GP8.
    pub channels: [[Pin<gpio::DynPinId>; 3]; 2],
    pub led: Led,
    pub button: Pin<bank0::Gpio15>,
    pub pio: (pac::PIO0, pac::PIO1),
    pub dma: Channels,
    pub alarm: Alarm0,
    pub setup: Setup,
}

impl Board {
    pub fn new(mut chip: pac::Peripherals, speed: Speed, node: Identity) -> Self {
        let (mut resets, mut watchdog) = (chip.RESETS, Watchdog::new(chip.WATCHDOG));
        let plls = (chip.PLL_SYS, chip.PLL_USB);
        let clocks = ttp_pico::start_clocks(
            speed,
            (chip.XOSC, &mut chip.VREG_AND_CHIP_RESET),
            chip.CLOCKS,
            plls,
            &mut resets,
            &mut watchdog,
        );
        let clocks = clocks.expect("the frequencies are within the chip's ranges");
        let bank = Sio::new(chip.SIO).gpio_bank0;
        let pins = gpio::Pins::new(chip.IO_BANK0, chip.PADS_BANK0, bank, &mut resets);
        Self {
            channels: [
                [
                    pins.gpio2.into_dyn_pin(),
                    pins.gpio3.into_dyn_pin(),
                    pins.gpio4.into_dyn_pin(),
                ],
                [
                    pins.gpio6.into_dyn_pin(),
                    pins.gpio7.into_dyn_pin(),
                    pins.gpio8.into_dyn_pin(),
                ],
            ],
            led: pins.gpio25.into_push_pull_output(),
            button: pins.gpio15,
            pio: (chip.PIO0, chip.PIO1),
            dma: chip.DMA.split(&mut resets),
            alarm: (Timer::new(chip.TIMER, &mut resets, &clocks).alarm_0()).expect("it is free"),
            setup: Setup {
                node,
                gpio10: pins.gpio10,
                gpio11: pins.gpio11,
                gpio12: pins.gpio12,
                gpio13: pins.gpio13,
                gpio26: pins.gpio26,
                gpio27: pins.gpio27,
                adc: chip.ADC,
                i2c: chip.I2C1,
                pwm: chip.PWM,
                spi: chip.SPI1,
                resets,
            },
        }
    }
}
