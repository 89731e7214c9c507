//! TTP/C's two channels. PIO0 receives them, and PIO1 sends.

mod cells;
mod receiver;
mod stream;
mod transmitter;

use rp2040_hal::dma::{CH0, CH1, CH2, CH3, Channel as Dma};
use rp2040_hal::gpio::{FunctionPio0, FunctionPio1, PullDown, PullUp};
use rp2040_hal::pac;
use rp2040_hal::timer::Alarm0;
use ttp_c::{Channel, OutgoingFrame, Ticks};
use ttp_driver::Clock;
use ttp_driver::ttp_c::Line;

use crate::machine::{Block, connect};
use crate::time::{Speed, Time};
use crate::{Pin, Timer, programs};
use cells::Form;
pub use cells::{Wire, WireError};
use receiver::Receiver;
use transmitter::Transmitter;

/// The pins to one channel's transceiver, and the form of its signal.
pub struct Transceiver {
    /// From its receiver's output. It gets a pull-up, so a loose wire is an idle line.
    pub receive: Pin,
    /// To its driver's input. It is high when idle.
    pub transmit: Pin,
    /// To its driver enable. It is high from the turn-round before a frame until one cell after.
    pub enable: Pin,
    /// The line code and its timing.
    pub wire: Wire,
}

/// The [`Line`] of a TTP/C node.
pub struct Channels {
    time: Time,
    receivers: [Receiver; 2],
    transmitters: [Transmitter; 2],
}

impl Channels {
    /// 200 MHz, with ticks of 50 MHz.
    pub const SPEED: Speed = Speed::from_megahertz(cells::MEGAHERTZ);

    /// Starts the node's clock, and listens to both channels. The clocks must be those of
    /// [`start_clocks`](crate::start_clocks), at [`SPEED`](Self::SPEED).
    ///
    /// # Panics
    ///
    /// If only one channel has Manchester code. The PIO has no room for both kinds of program.
    pub fn start(
        transceivers: [Transceiver; 2],
        (pio0, pio1): (pac::PIO0, pac::PIO1),
        _: (Dma<CH0>, Dma<CH1>, Dma<CH2>, Dma<CH3>),
        alarm: Alarm0,
        resets: &mut pac::RESETS,
    ) -> (Clock<Timer>, Self) {
        let (mut input, mut output) = (Block::new(pio0, resets), Block::new(pio1, resets));
        let (sampler, shifter) = match transceivers.each_ref().map(|pins| pins.wire.form) {
            [Form::Manchester(_), Form::Manchester(_)] => (
                programs::decoder(transceivers[0].wire.cell),
                programs::encoder(),
            ),
            [Form::Uart(_), Form::Uart(_)] => (programs::sampler(), programs::shifter()),
            _ => panic!("the channels have different line codes"),
        };
        let [framer, sampler] = [programs::framer(), sampler].map(|p| input.load(p));
        let [gate, shifter] = [programs::gate(), shifter].map(|p| output.load(p));
        let [zero, one] = transceivers;
        let [zero, one] = [(0, zero), (1, one)].map(|(n, pins)| {
            let machines = [input.machine(n, framer), input.machine(n + 2, sampler)];
            let receiver = Receiver::prepare(n, machines, &pins);
            let machines = [output.machine(n, gate), output.machine(n + 2, shifter)];
            let transmitter = Transmitter::prepare(n, machines, &pins);
            (receiver, transmitter, pins)
        });
        let (receivers, transmitters) = ([zero.0, one.0], [zero.1, one.1]);
        let [zero, one] = [zero.2, one.2].map(|pins| {
            connect::<FunctionPio0, PullUp>(pins.receive);
            (pins.transmit, pins.enable)
        });
        let (time, clock) = Time::start(Self::SPEED, alarm, || {
            input.run(0b0011);
            output.run(0b1111);
        });
        for (transmit, enable) in [zero, one] {
            connect::<FunctionPio1, PullUp>(transmit);
            connect::<FunctionPio1, PullDown>(enable);
        }
        let mut channels = Self {
            time,
            receivers,
            transmitters,
        };
        channels.receivers.iter_mut().for_each(Receiver::arm);
        (clock, channels)
    }
}

impl Line for Channels {
    fn ended(&mut self, channel: Channel) -> Option<(u32, u32)> {
        channel.of_mut(&mut self.receivers).ended(self.time)
    }

    fn take(&mut self, channel: Channel) {
        channel.of_mut(&mut self.receivers).take(self.time);
    }

    fn bytes(&self, channel: Channel) -> Option<&[u8]> {
        channel.of(&self.receivers).bytes()
    }

    fn busy_since(&mut self, channel: Channel) -> Option<u32> {
        channel.of_mut(&mut self.receivers).busy_since(self.time)
    }

    fn send(&mut self, frame: &OutgoingFrame<'_>) -> bool {
        (frame.channel.of(&self.transmitters)).send(self.time, frame)
    }

    fn poll_within(&mut self) -> Option<Ticks> {
        let waits = self.receivers.iter_mut().filter_map(|r| r.go_on(self.time));
        waits.min().map(Ticks::from)
    }
}
