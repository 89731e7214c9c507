//! A TTP/A line on one open-drain pin.

use rp2040_hal::gpio::{FunctionPio0, PullUp};
use rp2040_hal::pac;
use rp2040_hal::timer::Alarm0;
use ttp_a::uart::{BitCell, Receiver};
use ttp_a::{Character, CounterWidth, Extender, Instant, Ticks};
use ttp_driver::Clock;
use ttp_driver::ttp_a::{Heard, Uart};

use crate::machine::{Block, Framer, Gate, Machine, connect};
use crate::time::{CYCLES_PER_TICK, Speed, Time};
use crate::{Pin, Timer, programs};

/// The cells before the stop bit, in which the pin may be low.
const DRIVEN_CELLS: u32 = 10;
/// The stamps that the framer's FIFO holds.
const STAMPS: usize = 8;

/// A UART for TTP/A, with its edges stamped and its characters started by PIO0. It needs three
/// microseconds' notice, so have the node [send ahead](ttp_a::Node::send_ahead).
pub struct OneWire {
    time: Time,
    clock: Extender,
    framer: Framer,
    gate: Gate,
    shifter: Machine,
    receiver: Receiver,
    cell: BitCell,
    last_edge: Instant,
    /// Until when edges raise no interrupt, after two that only noise can have made.
    muted: Option<Instant>,
    /// The start of the latest character that it has accepted, and of that one's stop bit.
    sending: (Instant, Instant),
}

impl OneWire {
    /// 120 MHz, with ticks of 30 MHz.
    pub const SPEED: Speed = Speed::from_megahertz(120);

    /// Starts the node's clock, and listens to `pin`. The clocks must be those of
    /// [`start_clocks`](crate::start_clocks), at [`SPEED`](Self::SPEED).
    pub fn start(
        pin: Pin,
        pio: pac::PIO0,
        alarm: Alarm0,
        resets: &mut pac::RESETS,
    ) -> (Clock<Timer>, Self) {
        let mut block = Block::new(pio, resets);
        let framer = block.load(programs::framer());
        let gate = block.load(programs::gate());
        let shifter = block.load(programs::open_drain_shifter());
        // With the least idle time, every low pulse is an activity.
        let framer = Framer::new(block.machine(0, framer), &pin, 1);
        let (gate, shifter) = (Gate::new(block.machine(1, gate)), block.machine(3, shifter));
        (shifter.registers().sm_shiftctrl()).modify(|_, w| w.out_shiftdir().set_bit());
        shifter.set_up_pin(&pin, false, false);
        shifter.set_out_pin(&pin);
        connect::<FunctionPio0, PullUp>(pin);
        let (time, clock) = Time::start(Self::SPEED, alarm, || block.run(0b1011));
        let line = Self {
            time,
            clock: Extender::new(CounterWidth::Bits32, time.now()),
            framer,
            gate,
            shifter,
            receiver: Receiver::new(),
            cell: BitCell::from_256ths(0),
            last_edge: Instant::ZERO,
            muted: None,
            sending: (Instant::ZERO, Instant::ZERO),
        };
        (clock, line)
    }

    fn now(&mut self) -> Instant {
        self.clock.extend(self.time.now())
    }

    /// Keeps a noisy line from taking all of the processor's time.
    fn mute_if_noise(&mut self, edge: Instant) {
        let cell = Ticks::from(self.cell.in_256ths() >> 8);
        let pulse = edge.since(core::mem::replace(&mut self.last_edge, edge));
        if pulse.get() < cell.get() / 4 && self.muted.is_none() {
            self.muted = Some(self.clock.now() + cell);
            self.framer.set_interrupt(false);
        }
    }
}

impl Uart for OneWire {
    fn receive(&mut self, wants_edges: bool) -> Option<Heard> {
        let heard = |(character, at): (_, Instant)| Heard::Character(character, at.ticks() as u32);
        let now = self.now();
        if self.muted.take_if(|until| *until <= now).is_some() {
            self.framer.set_interrupt(true);
        }
        if wants_edges {
            self.receiver = Receiver::new();
        }
        for _ in 0..=STAMPS {
            let Some((is_high, tick)) = self.framer.stamp(self.time) else {
                return self.receiver.timer(now).map(heard);
            };
            self.now();
            let at = self.clock.captured(tick);
            self.mute_if_noise(at);
            if wants_edges {
                // Noise is of no use to the node, and would keep the driver at work.
                if self.muted.is_none() {
                    return Some(Heard::Edge(is_high.into(), tick));
                }
            } else if let Some(character) = self.receiver.edge(is_high.into(), at, self.cell) {
                return Some(heard(character));
            }
        }
        None
    }

    fn send(&mut self, character: Character, at: Instant, latest: Instant) -> bool {
        let mut cycles = (self.cell.in_256ths() * CYCLES_PER_TICK + 128) >> 8;
        if character == Character::BREAK {
            // The shifter drives no stop bit, so the other cells are stretched by a tenth. The compiler
            // may move a division to after the time is read, where it outlasts the gate's notice.
            cycles += (cycles * 26) >> 8;
        }
        let hold = cycles.wrapping_sub(programs::CELL_OVERHEAD);
        let length = Ticks::from(DRIVEN_CELLS * cycles / CYCLES_PER_TICK + 4);
        cortex_m::interrupt::free(|_| {
            let (now, (begins, ends)) = (self.now(), self.sending);
            let start = (self.time).start_between(
                at.ticks() as u32,
                latest.ticks() as u32,
                2 * Self::SPEED.microsecond,
            );
            let Some(tick) = start else { return false };
            let start = now + Ticks::from(tick.wrapping_sub(now.ticks() as u32));
            // The gate holds one tick, and the shifter must be waiting when that comes.
            if now <= begins || start < ends || hold >> 22 != 0 {
                return false;
            }
            self.gate.open_at(tick);
            self.shifter
                .push(u32::from(!character.cells()) << 22 | hold);
            self.sending = (start, start + length);
            true
        })
    }

    fn tune(&mut self, cell: BitCell) {
        self.cell = cell;
    }

    fn poll_within(&mut self) -> Option<Ticks> {
        let next = self.receiver.deadline().into_iter().chain(self.muted).min();
        Some(next?.since(self.now()))
    }
}
