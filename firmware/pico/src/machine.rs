//! PIO state machines. The HAL gives each a type of its own, and this crate keeps them in arrays.

use pio::InstructionOperands as Operands;
use pio::{InSource, MovDestination, MovOperation, MovSource, SetDestination};
use rp2040_hal::gpio::{Function, PullType};
use rp2040_hal::pac;
use rp2040_hal::pac::pio0::{RXF, RegisterBlock, SM};
use rp2040_hal::pio::PIOExt;

use crate::Pin;
use crate::programs::{self, Program};
use crate::time::Time;

// The instructions that are made anew for each frame, less their operands.
const IN: u16 = 0b010 << 13;
const SET: u16 = 0b111 << 13;

/// A PIO block that this crate owns, and how much of its memory is filled.
pub(crate) struct Block {
    registers: &'static RegisterBlock,
    filled: u8,
}

/// Where a program is.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    first: u8,
    /// Where it goes on after its last instruction.
    again: u8,
    last: u8,
}

impl Block {
    /// Resets the block.
    pub(crate) fn new(pio: impl PIOExt, resets: &mut pac::RESETS) -> Self {
        pio.reset_bring_down(resets);
        pio.reset_bring_up(resets);
        // SAFETY: The registers are always there, and their owner is consumed.
        let registers = unsafe { &*core::ptr::from_ref::<RegisterBlock>(&pio) };
        Self {
            registers,
            filled: 0,
        }
    }

    pub(crate) fn load(&mut self, program: Program) -> Place {
        let first = self.filled;
        for instruction in program.code {
            let is_jump = instruction >> 13 == 0;
            let moved = instruction + if is_jump { first.into() } else { 0 };
            let memory = self.registers.instr_mem(self.filled.into());
            // SAFETY: It is an instruction.
            memory.write(|w| unsafe { w.bits(moved.into()) });
            self.filled += 1;
        }
        Place {
            first,
            again: first + program.wrap.target,
            last: self.filled - 1,
        }
    }

    /// Machine `number`, stopped at the start of `place`. Both its registers shift left.
    pub(crate) fn machine(&self, number: usize, place: Place) -> Machine {
        let machine = Machine {
            block: self.registers,
            own: self.registers.sm(number),
            output: self.registers.rxf(number),
            number,
            first: place.first,
        };
        // SAFETY: Both are addresses.
        (machine.registers().sm_execctrl()).write(|w| unsafe {
            w.wrap_bottom()
                .bits(place.again)
                .wrap_top()
                .bits(place.last)
        });
        (machine.registers().sm_shiftctrl())
            .write(|w| w.in_shiftdir().clear_bit().out_shiftdir().clear_bit());
        machine.restart();
        machine
    }

    /// Starts the machines in `mask` in the same cycle, and stops the others.
    #[inline(always)]
    pub(crate) fn run(&self, mask: u8) {
        // SAFETY: Any four bits are valid.
        (self.registers.ctrl()).write(|w| unsafe { w.sm_enable().bits(mask) });
    }
}

/// Hands `pin` to a PIO block, which must already drive it as it should be.
pub(crate) fn connect<F: Function, P: PullType>(pin: Pin) {
    // Every pin of the user's bank has both PIO functions.
    drop(pin.into_pull_type::<P>().try_into_function::<F>());
}

/// One state machine.
#[derive(Clone, Copy)]
pub(crate) struct Machine {
    block: &'static RegisterBlock,
    own: &'static SM,
    /// Its receive FIFO.
    output: &'static RXF,
    number: usize,
    first: u8,
}

// SAFETY: Each block has one owner, which holds all its machines.
unsafe impl Send for Machine {}

impl Machine {
    pub(crate) fn registers(&self) -> &SM {
        self.own
    }

    #[inline(always)]
    pub(crate) fn execute(&self, instruction: u16) {
        // SAFETY: Any 16 bits are an instruction.
        (self.registers().sm_instr()).write(|w| unsafe { w.bits(instruction.into()) });
    }

    /// Forgets any stall and the input shift register, and goes to the program's start.
    pub(crate) fn restart(&self) {
        // SAFETY: Any four bits are valid.
        (self.block.ctrl()).modify(|_, w| unsafe { w.sm_restart().bits(1 << self.number) });
        // A plain jump is just its address.
        self.execute(self.first.into());
    }

    pub(crate) fn set_running(&self, is_running: bool) {
        self.block.ctrl().modify(|r, w| {
            let others = r.sm_enable().bits() & !(1 << self.number);
            // SAFETY: Any four bits are valid.
            unsafe {
                w.sm_enable()
                    .bits(others | u8::from(is_running) << self.number)
            }
        });
    }

    /// The instruction that it is at, counted from its program's first.
    pub(crate) fn position(&self) -> u8 {
        (self.registers().sm_addr().read().bits() as u8).wrapping_sub(self.first)
    }

    #[inline(always)]
    pub(crate) fn set(&self, destination: SetDestination, data: u8) {
        self.execute(SET | (destination as u16) << 5 | u16::from(data));
    }

    /// Makes `pin` its set pin, at a level and with a direction.
    pub(crate) fn set_up_pin(&self, pin: &Pin, is_high: bool, is_output: bool) {
        // SAFETY: It is a pin's number.
        (self.registers().sm_pinctrl())
            .modify(|_, w| unsafe { w.set_base().bits(pin.id().num).set_count().bits(1) });
        self.set(SetDestination::PINS, is_high.into());
        self.set(SetDestination::PINDIRS, is_output.into());
    }

    pub(crate) fn set_out_pin(&self, pin: &Pin) {
        // SAFETY: It is a pin's number.
        (self.registers().sm_pinctrl())
            .modify(|_, w| unsafe { w.out_base().bits(pin.id().num).out_count().bits(1) });
    }

    pub(crate) fn set_in_pin(&self, pin: &Pin) {
        // SAFETY: It is a pin's number.
        (self.registers().sm_pinctrl()).modify(|_, w| unsafe { w.in_base().bits(pin.id().num) });
    }

    pub(crate) fn set_jump_pin(&self, pin: &Pin) {
        // SAFETY: It is a pin's number.
        (self.registers().sm_execctrl()).modify(|_, w| unsafe { w.jmp_pin().bits(pin.id().num) });
    }

    /// Puts `value` in the output shift register, and also in `copy`.
    pub(crate) fn load(&self, value: u32, copy: MovDestination) {
        self.push(value);
        self.execute(
            Operands::PULL {
                if_empty: false,
                block: true,
            }
            .encode(),
        );
        self.execute(
            Operands::MOV {
                destination: copy,
                op: MovOperation::None,
                source: MovSource::OSR,
            }
            .encode(),
        );
    }

    /// Shifts that many bits of `source` in.
    #[inline(always)]
    pub(crate) fn shift_in(&self, source: InSource, bit_count: u8) {
        self.execute(IN | (source as u16) << 5 | u16::from(bit_count));
    }

    pub(crate) fn push(&self, word: u32) {
        // SAFETY: Any word is valid.
        (self.block.txf(self.number)).write(|w| unsafe { w.bits(word) });
    }

    /// Whether its receive FIFO holds a word.
    pub(crate) fn has_word(&self) -> bool {
        self.block.fstat().read().rxempty().bits() >> self.number & 1 == 0
    }

    /// Takes the oldest word from its receive FIFO.
    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<u32> {
        self.has_word().then(|| self.output.read().bits())
    }

    /// The addresses of its transmit and receive FIFOs.
    #[inline(always)]
    pub(crate) fn fifos(&self) -> (u32, u32) {
        let input = self.block.txf(self.number % 4);
        (input.as_ptr() as u32, self.output.as_ptr() as u32)
    }
}

/// A machine that runs [`programs::framer`].
pub(crate) struct Framer {
    machine: Machine,
    /// How long after a rising edge it stamps an end.
    idle: u32,
}

impl Framer {
    /// It ends an activity when `pin` has been high for about `idle` ticks.
    pub(crate) fn new(machine: Machine, pin: &Pin, idle: u32) -> Self {
        machine.set_jump_pin(pin);
        machine.load(Time::FIRST_COUNT, MovDestination::X);
        machine.load(idle | 1, MovDestination::Y);
        (machine.registers().sm_shiftctrl()).modify(|_, w| w.fjoin_rx().set_bit());
        let framer = Self {
            machine,
            idle: idle | 1,
        };
        framer.set_interrupt(true);
        framer
    }

    /// Whether `PIO0_IRQ_0` is raised while it has a stamp.
    pub(crate) fn set_interrupt(&self, is_on: bool) {
        let Machine { block, number, .. } = self.machine;
        // SAFETY: The lowest four bits are the machines' RXNEMPTY.
        (block.sm_irq(0).irq_inte()).modify(|r, w| unsafe {
            w.bits(r.bits() & !(1 << number) | u32::from(is_on) << number)
        });
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.machine.position() < programs::FRAMER_IDLE
    }

    pub(crate) fn has_stamp(&self) -> bool {
        self.machine.has_word()
    }

    /// Drops as many stamps as its FIFO holds.
    pub(crate) fn discard(&self) {
        (0..8).for_each(|_| _ = self.machine.pop());
    }

    /// The oldest stamp: whether it is of an activity's last rising edge and not of its first
    /// falling one, and the tick.
    pub(crate) fn stamp(&self, time: Time) -> Option<(bool, u32)> {
        let word = self.machine.pop()?;
        let is_end = word & 1 == 1;
        let delay = programs::FRAMER_DELAY + if is_end { self.idle } else { 0 };
        Some((is_end, time.tick_of(word >> 1).wrapping_sub(delay)))
    }
}

/// A machine that runs [`programs::gate`].
pub(crate) struct Gate(Machine);

impl Gate {
    pub(crate) fn new(machine: Machine) -> Self {
        machine.load(Time::FIRST_COUNT, MovDestination::Y);
        Self(machine)
    }

    /// Set this before the partner gets its work, since the old tick comes again at every wrap.
    pub(crate) fn open_at(&self, tick: u32) {
        self.0.push(Time::count_at(tick));
    }
}
