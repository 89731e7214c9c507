//! An RP2040, one cycle at a time.
//!
//! The emulator's own loop moves the PIO only after each instruction and not while the processor
//! sleeps, makes one DMA transfer for each instruction, and has the PIO's interrupt bits in another
//! order than the chip. So this loop steps its parts itself. It also adds the pins' function select
//! and their synchronisers. The emulator lets no interrupt preempt another, and has no boot ROM.

use anyhow::{Result, ensure};
use rp2040_emu::{Config, Emulator};

use crate::uf2::PAGE;

const TIMER_INTS: u32 = 0x4005_4040;
const TIMER_IRQ_0: u32 = 0;
const PIO0_IRQ_0: u32 = 7;
/// Values of a pin's function select.
const SIO: u32 = 5;
const PIO: [u32; 2] = [6, 7];

pub struct Chip {
    emulator: Emulator,
    megahertz: u64,
    /// The cycles that are left of the present microsecond.
    rest: u64,
    /// The cycles that the present instruction has yet to take.
    busy: u32,
    /// The inputs, one and two cycles ago.
    synchroniser: [u32; 2],
    /// The pins of the SIO and of each PIO block.
    owned: [u32; 3],
    is_alarm_raised: bool,
    /// The interrupt lines that were high in the last cycle.
    raised: u32,
    /// The cycles that it has spent in interrupt handlers.
    pub handler_cycles: u64,
}

impl Chip {
    /// Starts `flash` where its second-stage boot loader would.
    pub fn boot(flash: &[u8], megahertz: u64) -> Self {
        let mut emulator = Emulator::new(Config::default());
        emulator.load_flash(flash);
        emulator.reset();
        // RAM does not come up as zeros.
        emulator.load_image(0x2000_0000, &vec![0xA5; 264 << 10]);
        emulator.direct_boot_from_flash(PAGE as u32);
        Self {
            emulator,
            megahertz,
            rest: megahertz,
            busy: 0,
            synchroniser: [0; 2],
            owned: [0; 3],
            is_alarm_raised: false,
            raised: 0,
            handler_cycles: 0,
        }
    }

    pub fn cycle(&mut self, inputs: u32) {
        let seen = self.synchroniser[1];
        self.emulator.clock.cycles += 1;
        let bus = &mut self.emulator.bus;
        // A pin's input follows its own output.
        let own = bus.pio[1].pad_out & bus.pio[1].pad_oe & self.owned[2];
        self.synchroniser = [inputs | own, self.synchroniser[0]];
        bus.gpio_in = seen;
        bus.pio.iter_mut().for_each(|pio| pio.step(seen));
        // A call costs much, so it is made only for a FIFO that is ready.
        let is_requested = |channel: usize| {
            let channel = bus.dma_channel(channel);
            let request = channel.ctrl as usize >> 15 & 0xF;
            let (pio, machine) = (&bus.pio[request / 8], request % 4);
            channel.busy
                && if request & 4 == 0 {
                    pio.tx_dreq(machine)
                } else {
                    pio.rx_dreq(machine)
                }
        };
        if (0..4).any(is_requested) {
            bus.tick_dma();
        }
        self.rest -= 1;
        if self.rest == 0 {
            self.rest = self.megahertz;
            self.microsecond();
        }
        self.interrupt();
        self.handler_cycles += u64::from(self.emulator.cores[0].regs.ipsr() != 0);
        self.busy = self
            .busy
            .checked_sub(1)
            .unwrap_or_else(|| self.execute().saturating_sub(1));
    }

    /// Brings the emulator's timer up to the present cycle, and looks at its alarm.
    fn read_alarm(&mut self) {
        self.is_alarm_raised = self.emulator.mmio_read32(TIMER_INTS) & 1 == 1;
    }

    fn microsecond(&mut self) {
        self.read_alarm();
        self.emulator.bus.advance_lazy_scheduled(0);
        self.read_alarm();
        let bank = &self.emulator.bus.io_bank0;
        self.owned = [SIO, PIO[0], PIO[1]].map(|function| {
            (0..30)
                .map(|pin| u32::from(bank.funcsel(pin) == function) << pin)
                .sum()
        });
    }

    /// A line that is high pends its interrupt, but during its own handler only as it rises.
    fn interrupt(&mut self) {
        let Emulator { bus, cores, .. } = &mut self.emulator;
        let pio = &bus.pio[0];
        let has_word = |machine| pio.int0_inte >> machine & 1 == 1 && pio.rx_dreq(machine);
        let raised = u32::from(self.is_alarm_raised) << TIMER_IRQ_0
            | u32::from((0..4).any(has_word)) << PIO0_IRQ_0;
        let active = cores[0]
            .regs
            .ipsr()
            .checked_sub(16)
            .map_or(0, |irq| 1 << irq);
        bus.nvics[0].pending |= raised & !(active & self.raised);
        self.raised = raised;
        if bus.nvics[0].pending_and_enabled() != 0 {
            cores[0].wake();
            bus.event_flag[0] = true;
        }
    }

    /// Returns the cycles that the next instruction takes.
    fn execute(&mut self) -> u32 {
        let Emulator { bus, cores, .. } = &mut self.emulator;
        if bus.wfe_waiting[0] && !std::mem::take(&mut bus.event_flag[0]) {
            return 0;
        }
        bus.wfe_waiting[0] = false;
        let cycles = cores[0].step(bus);
        // The firmware runs no code that it later changes.
        bus.pending_cache_invalidations.clear();
        if self.is_alarm_raised {
            self.read_alarm();
        }
        cycles
    }

    /// Whether channel 1's transmitter, which the firmware arms last, is being given a frame.
    pub fn is_armed(&self) -> bool {
        self.emulator.bus.dma_channel(3).busy
    }

    /// The pins that it drives high, and those that it drives low.
    pub fn outputs(&self) -> (u32, u32) {
        let bus = &self.emulator.bus;
        let [zero, one] = bus.pio.each_ref().map(|pio| (pio.pad_out, pio.pad_oe));
        let drivers = [(bus.sio.gpio_out, bus.sio.gpio_oe), zero, one];
        (drivers.iter().zip(self.owned)).fold((0, 0), |(high, low), ((level, enabled), owned)| {
            (
                high | level & enabled & owned,
                low | !level & enabled & owned,
            )
        })
    }

    /// Fails if the firmware has crashed, or has not set the clock that the rig gives it.
    pub fn check(&self) -> Result<()> {
        let (core, hertz) = (&self.emulator.cores[0], self.emulator.bus.sys_clk_hz());
        let pc = core.regs.pc();
        ensure!(!core.is_in_hardfault(), "it has a hard fault at {pc:#x}");
        ensure!(
            u64::from(hertz) == self.megahertz * 1_000_000,
            "its clock is {hertz} Hz, at {pc:#x}"
        );
        Ok(())
    }
}
