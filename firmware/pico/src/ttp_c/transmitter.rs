//! One channel's transmitter.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pio::{InstructionOperands, MovDestination, OutDestination};
use ttp_c::{MAX_FRAME_BYTES, OutgoingFrame};

use super::cells::{Form, MAX_WORDS};
use super::stream::Stream;
use super::{Channels, Transceiver, Wire};
use crate::machine::{Gate, Machine};
use crate::programs::{CELL_OVERHEAD, ENCODER_OVERHEAD};
use crate::time::{CYCLES_PER_TICK, Time};

/// The shifter's words before the cells.
const HEADER: usize = 3;
/// The data request of PIO1's first transmit FIFO.
const PIO1_TX0: u8 = 8;

static JOBS: [[AtomicU32; HEADER + MAX_WORDS]; 2] = [const { [const { AtomicU32::new(0) }; _] }; _];

pub(super) struct Transmitter {
    wire: Wire,
    gate: Gate,
    shifter: Machine,
    stream: Stream,
    job: &'static [AtomicU32; HEADER + MAX_WORDS],
}

impl Transmitter {
    pub(super) fn prepare(
        channel: usize,
        [gate, shifter]: [Machine; 2],
        pins: &Transceiver,
    ) -> Self {
        if let Form::Manchester(_) = pins.wire.form {
            shifter.load(pins.wire.cell - ENCODER_OVERHEAD, MovDestination::ISR);
            shifter.set_in_pin(&pins.transmit);
        }
        // Whatever a restart leaves in the output shift register must not pass for a frame.
        let (destination, bit_count) = (OutDestination::NULL, 32);
        shifter.execute(
            InstructionOperands::OUT {
                destination,
                bit_count,
            }
            .encode(),
        );
        (shifter.registers().sm_shiftctrl())
            .modify(|_, w| w.autopull().set_bit().fjoin_tx().set_bit());
        shifter.set_up_pin(&pins.transmit, true, true);
        shifter.set_out_pin(&pins.transmit);
        shifter.set_up_pin(&pins.enable, false, true);
        Self {
            wire: pins.wire,
            gate: Gate::new(gate),
            shifter,
            stream: Stream::new(2 + channel, PIO1_TX0 + 2 + channel as u8),
            job: &JOBS[channel],
        }
    }

    /// Writes the words that the shifter or the encoder takes to send `frame`, and returns how many.
    #[inline]
    fn write_job(&self, frame: &[u8]) -> Option<usize> {
        let Wire { cell, lead, .. } = self.wire;
        let mut places = self.job.iter();
        let mut put = |word| places.next().map_or((), |place| place.store(word, Relaxed));
        match self.wire.form {
            Form::Uart(uart) => {
                [cell - CELL_OVERHEAD, lead * CYCLES_PER_TICK, 0]
                    .into_iter()
                    .for_each(&mut put);
                self.job[HEADER - 1].store(uart.pack(frame, &mut put) - 1, Relaxed);
            }
            Form::Manchester(manchester) => {
                let (header, rest) = frame.split_first()?;
                put(lead * CYCLES_PER_TICK);
                put(manchester.cells - 1);
                manchester.pattern(&mut put);
                put(cell - 9);
                put((8 * rest.len() as u32 + 3) << 4 | u32::from(header & 0xF));
                let (whole, last) = rest.as_chunks();
                whole
                    .iter()
                    .for_each(|bytes| put(u32::from_be_bytes(*bytes)));
                put((last.iter().rev()).fold(0, |word, byte| word >> 8 | u32::from(*byte) << 24));
            }
        }
        Some(self.job.len() - places.len())
    }

    #[inline(never)]
    pub(super) fn send(&self, time: Time, frame: &OutgoingFrame<'_>) -> bool {
        if self.stream.is_busy()
            || self.shifter.position() != 0
            || frame.bytes.len() > MAX_FRAME_BYTES
        {
            return false;
        }
        let Some(words) = self.write_job(frame.bytes) else {
            return false;
        };
        let (at, latest) = (frame.at.ticks() as u32, frame.latest.ticks() as u32);
        cortex_m::interrupt::free(|_| {
            // Arming takes less than half of that microsecond.
            let lead = self.wire.lead;
            let start = time.start_between(at, latest, lead + Channels::SPEED.microsecond);
            if let Some(start) = start {
                self.gate.open_at(start.wrapping_sub(lead + 1));
                let path = (self.job.as_ptr() as u32, self.shifter.fifos().0);
                // SAFETY: It reads no more than the job, and writes to the FIFO.
                unsafe { (self.stream).start(path, words as u32, |w| w.incr_read().set_bit()) };
            }
            start.is_some()
        })
    }
}
