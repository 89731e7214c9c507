//! One channel's transmitter.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pio::{InstructionOperands, OutDestination};
use ttp_c::OutgoingFrame;

use super::cells::MAX_WORDS;
use super::stream::Stream;
use super::{Transceiver, Wire};
use crate::machine::{Gate, Machine};
use crate::programs::CELL_OVERHEAD;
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
            stream: Stream {
                channel: 2 + channel,
                request: PIO1_TX0 + 2 + channel as u8,
            },
            job: &JOBS[channel],
        }
    }

    #[inline(never)]
    pub(super) fn send(&self, time: Time, frame: &OutgoingFrame<'_>) -> bool {
        if self.stream.is_busy() || self.shifter.position() != 0 {
            return false;
        }
        let (header, words) = self.job.split_at(HEADER);
        let mut words = words.iter();
        let cells = self.wire.pack(frame.bytes, |word| {
            if let Some(place) = words.next() {
                place.store(word, Relaxed);
            }
        });
        let (lead, words) = (self.wire.lead, cells / 32 + 1);
        let values = [
            self.wire.cell - CELL_OVERHEAD,
            lead * CYCLES_PER_TICK,
            cells - 1,
        ];
        (header.iter().zip(values)).for_each(|(place, value)| place.store(value, Relaxed));
        let (at, latest) = (frame.at.ticks() as u32, frame.latest.ticks() as u32);
        words as usize <= MAX_WORDS
            && cortex_m::interrupt::free(|_| {
                let start = time.start_between(at, latest, lead);
                if let Some(start) = start {
                    self.gate.open_at(start.wrapping_sub(lead + 1));
                    let path = (self.job.as_ptr() as u32, self.shifter.fifos().0);
                    // SAFETY: It reads no more than the job, and writes to the FIFO.
                    unsafe {
                        (self.stream)
                            .start(path, HEADER as u32 + words, |w| w.incr_read().set_bit());
                    }
                }
                start.is_some()
            })
    }
}
