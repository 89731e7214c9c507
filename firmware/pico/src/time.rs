//! The node's time: ticks of four processor cycles.
//!
//! State machines count them exactly, but the processor cannot read their registers. It reads the
//! microsecond timer, which runs from the same crystal and was started in step with them.

use cortex_m::peripheral::NVIC;
use rp2040_hal::clocks::{ClocksManager, InitError};
use rp2040_hal::fugit::HertzU32;
use rp2040_hal::pll::{PLLConfig, common_configs::PLL_USB_48MHZ, setup_pll_blocking};
use rp2040_hal::timer::{Alarm, Alarm0};
use rp2040_hal::xosc::setup_xosc_blocking_custom_delay;
use rp2040_hal::{Watchdog, pac};
use ttp_a::TickRate;
use ttp_driver::{Clock, CounterWidth};

/// The ticks' frequency. A TTP/C node on a Pico has `microtick = "30 MHz"`.
pub const TICK_RATE: TickRate = TickRate::from_hertz(30_000_000).unwrap();
pub(crate) const CYCLES_PER_TICK: u32 = 4;
pub(crate) const TICKS_PER_MICROSECOND: u32 = TICK_RATE.hertz() / 1_000_000;

/// The first tick is 30 ms before the wrap, so that a fault there shows at once.
const FIRST_TICK: u32 = 0_u32.wrapping_sub(30_000 * TICKS_PER_MICROSECOND);

/// Runs the processor at 120 MHz from a Pico's 12 MHz crystal. Call it in place of the HAL's
/// `init_clocks_and_plls`.
///
/// # Errors
///
/// As that function.
pub fn start_clocks(
    crystal: pac::XOSC,
    clocks: pac::CLOCKS,
    (system, usb): (pac::PLL_SYS, pac::PLL_USB),
    resets: &mut pac::RESETS,
    watchdog: &mut Watchdog,
) -> Result<ClocksManager, InitError> {
    const SYSTEM: PLLConfig = PLLConfig {
        vco_freq: HertzU32::MHz(1440),
        refdiv: 1,
        post_div1: 6,
        post_div2: 2,
    };
    let frequency = HertzU32::MHz(12);
    // 64 ms, since the crystals of some boards are slow to start.
    let crystal =
        setup_xosc_blocking_custom_delay(crystal, frequency, 64).map_err(InitError::XoscErr)?;
    watchdog.enable_tick_generation(12);
    let mut clocks = ClocksManager::new(clocks);
    let system = setup_pll_blocking(system, frequency, SYSTEM, &mut clocks, resets);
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
}

impl Time {
    /// What a state machine's counter holds at `tick`. It counts down.
    pub(crate) const fn count_at(tick: u32) -> u32 {
        (1_u32 << 31).wrapping_sub(tick)
    }

    /// What the counters must hold when they start.
    pub(crate) const FIRST_COUNT: u32 = Self::count_at(FIRST_TICK);

    /// Calls `start_counters` at the turn of a microsecond.
    pub(crate) fn start(mut alarm: Alarm0, start_counters: impl FnOnce()) -> (Self, Clock<Timer>) {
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
        let offset = FIRST_TICK.wrapping_sub(first.wrapping_mul(TICKS_PER_MICROSECOND));
        (Self { offset }, Clock::new(Timer(Self { offset })))
    }

    const fn at(self, microseconds: u32) -> u32 {
        (microseconds.wrapping_mul(TICKS_PER_MICROSECOND)).wrapping_add(self.offset)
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
        let bound = self.now().wrapping_add(2 * TICKS_PER_MICROSECOND);
        let age = count.wrapping_sub(Self::count_at(bound)) & u32::MAX >> 1;
        let tick = bound.wrapping_sub(age);
        while age < 2 * TICKS_PER_MICROSECOND && self.until(tick).is_some() {}
        tick
    }

    /// The first tick from `at` on that leaves a transmitter `lead` ticks, unless that is after
    /// `latest`. Arm the transmitter within a microsecond, with interrupts off.
    pub(crate) fn start_between(self, at: u32, latest: u32, lead: u32) -> Option<u32> {
        // One microsecond for the age of `now`, one for arming, and one to spare.
        let earliest = self.now().wrapping_add(lead + 3 * TICKS_PER_MICROSECOND);
        let has_time_until = |tick: u32| tick.wrapping_sub(earliest) as i32 >= 0;
        has_time_until(latest).then(|| if has_time_until(at) { at } else { earliest })
    }
}

/// The ticks, with alarm 0 and its interrupt `TIMER_IRQ_0`. It moves in steps of a microsecond.
#[derive(Debug)]
pub struct Timer(Time);

impl ttp_driver::Timer for Timer {
    const WIDTH: CounterWidth = CounterWidth::Bits32;

    fn counter(&mut self) -> u32 {
        self.0.now()
    }

    fn set_compare(&mut self, value: u32) {
        registers().intr().write(|w| w.alarm_0().clear_bit_by_one());
        let now = microseconds();
        // A value that has passed gives an alarm that is far off, and the clock then pends.
        let wait = value.wrapping_sub(self.0.at(now)).min(1 << 31);
        let alarm = now.wrapping_add(wait.div_ceil(TICKS_PER_MICROSECOND));
        // SAFETY: Any time is valid.
        registers().alarm0().write(|w| unsafe { w.bits(alarm) });
    }

    fn pend(&mut self) {
        NVIC::pend(pac::Interrupt::TIMER_IRQ_0);
    }
}
