//! The node's time: ticks of four processor cycles.
//!
//! State machines count them exactly, but the processor cannot read their registers. It reads the
//! microsecond timer, which runs from the same crystal and was started in step with them.

use cortex_m::peripheral::NVIC;
use rp2040_hal::clocks::{ClocksManager, InitError};
use rp2040_hal::fugit::HertzU32;
use rp2040_hal::pac::vreg_and_chip_reset::vreg::VSEL_A;
use rp2040_hal::pll::{PLLConfig, common_configs::PLL_USB_48MHZ, setup_pll_blocking};
use rp2040_hal::timer::{Alarm, Alarm0};
use rp2040_hal::vreg::set_voltage;
use rp2040_hal::xosc::setup_xosc_blocking_custom_delay;
use rp2040_hal::{Watchdog, pac};
use ttp_a::TickRate;
use ttp_driver::{Clock, CounterWidth};

pub(crate) const CYCLES_PER_TICK: u32 = 4;

/// The first tick is this long before the wrap, so that a fault there shows at once.
const FIRST_TICK: u32 = 0_u32.wrapping_sub(900_000);

/// The processor's clock. Each line needs its own: [`Channels::SPEED`](crate::Channels::SPEED) or
/// [`OneWire::SPEED`](crate::OneWire::SPEED).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speed {
    /// The ticks in a microsecond.
    pub(crate) microsecond: u32,
}

impl Speed {
    /// It is 600 divided by 3 to 7.
    pub(crate) const fn from_megahertz(megahertz: u32) -> Self {
        Self {
            microsecond: megahertz / CYCLES_PER_TICK,
        }
    }

    /// The ticks' frequency, which is a TTP/C node's `microtick`.
    pub const fn tick_rate(self) -> TickRate {
        TickRate::from_hertz(self.microsecond * 1_000_000).unwrap()
    }
}

/// Runs the processor at `speed` from a Pico's 12 MHz crystal. Call it in place of the HAL's
/// `init_clocks_and_plls`.
///
/// # Errors
///
/// As that function.
pub fn start_clocks(
    speed: Speed,
    (crystal, regulator): (pac::XOSC, &mut pac::VREG_AND_CHIP_RESET),
    clocks: pac::CLOCKS,
    (system, usb): (pac::PLL_SYS, pac::PLL_USB),
    resets: &mut pac::RESETS,
    watchdog: &mut Watchdog,
) -> Result<ClocksManager, InitError> {
    let megahertz = speed.microsecond * CYCLES_PER_TICK;
    let pll = PLLConfig {
        vco_freq: HertzU32::MHz(1200),
        refdiv: 1,
        post_div1: (600 / megahertz) as u8,
        post_div2: 2,
    };
    if megahertz > 133 {
        // The chip is rated for 200 MHz at this voltage. It has 1 ms to settle, even if the boot ROM
        // has left the clock at 48 MHz: after a warm reset, the crystal takes no time to start.
        set_voltage(regulator, VSEL_A::VOLTAGE1_15);
        cortex_m::asm::delay(48_000);
    }
    let frequency = HertzU32::MHz(12);
    // 64 ms, since the crystals of some boards are slow to start.
    let crystal =
        setup_xosc_blocking_custom_delay(crystal, frequency, 64).map_err(InitError::XoscErr)?;
    watchdog.enable_tick_generation(12);
    let mut clocks = ClocksManager::new(clocks);
    let system = setup_pll_blocking(system, frequency, pll, &mut clocks, resets);
    let system = system.map_err(InitError::PllError)?;
    let usb = setup_pll_blocking(usb, frequency, PLL_USB_48MHZ, &mut clocks, resets);
    let usb = usb.map_err(InitError::PllError)?;
    (clocks.init_default(&crystal, &system, &usb)).map_err(InitError::ClockError)?;
    Ok(clocks)
}

fn registers() -> &'static pac::timer::RegisterBlock {
    // SAFETY: This crate only reads the time, and uses the alarm that it was given.
    unsafe { &*pac::TIMER::ptr() }
}

fn microseconds() -> u32 {
    registers().timerawl().read().bits()
}

/// Tells the time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Time {
    offset: u32,
    /// The ticks in a microsecond.
    microsecond: u32,
}

impl Time {
    /// What a state machine's counter holds at `tick`. It counts down.
    pub(crate) const fn count_at(tick: u32) -> u32 {
        (1_u32 << 31).wrapping_sub(tick)
    }

    /// What the counters must hold when they start.
    pub(crate) const FIRST_COUNT: u32 = Self::count_at(FIRST_TICK);

    /// Calls `start_counters` at the turn of a microsecond.
    pub(crate) fn start(
        Speed { microsecond }: Speed,
        mut alarm: Alarm0,
        start_counters: impl FnOnce(),
    ) -> (Self, Clock<Timer>) {
        alarm.enable_interrupt();
        // Dropping it would disable that, and let another take the alarm.
        core::mem::forget(alarm);
        // The counters do not stop for a debugger, so the timer must not either.
        (registers().dbgpause()).write(|w| w.dbg0().clear_bit().dbg1().clear_bit());
        let first = cortex_m::interrupt::free(|_| {
            let last = microseconds();
            while microseconds() == last {}
            start_counters();
            last.wrapping_add(1)
        });
        let offset = FIRST_TICK.wrapping_sub(first.wrapping_mul(microsecond));
        let (time, reciprocal) = (
            Self {
                offset,
                microsecond,
            },
            (1_u32 << 21).div_ceil(microsecond),
        );
        (time, Clock::new(Timer { time, reciprocal }))
    }

    const fn at(self, microseconds: u32) -> u32 {
        (microseconds.wrapping_mul(self.microsecond)).wrapping_add(self.offset)
    }

    /// The tick at which the present microsecond began.
    pub(crate) fn now(self) -> u32 {
        self.at(microseconds())
    }

    /// The ticks until `tick`, unless it has passed.
    pub(crate) fn until(self, tick: u32) -> Option<u32> {
        Some(tick.wrapping_sub(self.now())).filter(|ticks| (1..1 << 31).contains(ticks))
    }

    /// The tick at which a counter's low 31 bits were `count`. The drivers take no time that is
    /// later than [`now`](Self::now), so it waits up to a microsecond for that.
    pub(crate) fn tick_of(self, count: u32) -> u32 {
        let bound = self.now().wrapping_add(2 * self.microsecond);
        let age = count.wrapping_sub(Self::count_at(bound)) & u32::MAX >> 1;
        let tick = bound.wrapping_sub(age);
        while age < 2 * self.microsecond && self.until(tick).is_some() {}
        tick
    }

    /// The first tick from `at` on that leaves `notice` ticks for arming a transmitter and for its
    /// lead, unless that is after `latest`. Keep interrupts off meanwhile.
    pub(crate) fn start_between(self, at: u32, latest: u32, notice: u32) -> Option<u32> {
        // `now` is up to a microsecond old.
        let earliest = self.now().wrapping_add(notice + self.microsecond);
        let has_time_until = |tick: u32| tick.wrapping_sub(earliest) as i32 >= 0;
        has_time_until(latest).then(|| if has_time_until(at) { at } else { earliest })
    }
}

/// The ticks, with alarm 0 and its interrupt `TIMER_IRQ_0`. It moves in steps of a microsecond.
#[derive(Debug)]
pub struct Timer {
    time: Time,
    /// Of the ticks in a microsecond, times 2^21.
    reciprocal: u32,
}

impl ttp_driver::Timer for Timer {
    const WIDTH: CounterWidth = CounterWidth::Bits32;

    fn counter(&mut self) -> u32 {
        self.time.now()
    }

    fn set_compare(&mut self, value: u32) {
        registers().intr().write(|w| w.alarm_0().clear_bit_by_one());
        NVIC::unpend(pac::Interrupt::TIMER_IRQ_0);
        let now = microseconds();
        // A value that has passed gives an alarm that is far off, and the clock then pends.
        let wait = value.wrapping_sub(self.time.at(now)).min(1 << 31);
        let wait = wait + self.time.microsecond - 1;
        // A division takes microseconds. For a short wait the product is exact.
        let alarm = now.wrapping_add(match wait {
            ..0x8000 => (wait * self.reciprocal) >> 21,
            _ => wait / self.time.microsecond,
        });
        // SAFETY: Any time is valid.
        registers().alarm0().write(|w| unsafe { w.bits(alarm) });
    }

    fn pend(&mut self) {
        NVIC::pend(pac::Interrupt::TIMER_IRQ_0);
    }
}
