//! One channel's receiver. The framer says when each activity began and ended, and the sampler what
//! the first one after its arming held. An activity that begins before the one before it has been
//! taken is noise.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pio::{InSource, InstructionOperands, SetDestination};

use super::stream::Stream;
use super::{Transceiver, Wire};
use crate::machine::{Framer, Machine};
use crate::programs::SAMPLER_CYCLES;
use crate::time::{CYCLES_PER_TICK, TICKS_PER_MICROSECOND, Time};

/// It holds the longest frame, and as many cells again for a late interrupt.
const RING_WORDS: usize = 256;
/// The data request of PIO0's first receive FIFO.
const PIO0_RX0: u8 = 4;
/// The stamps that the framer's FIFO holds.
const STAMPS: usize = 8;
/// Two activities that are closer than this are not both frames of the schedule.
const CROWDED: u32 = 200 * TICKS_PER_MICROSECOND;
/// After those a channel reports nothing for this long. So noise or a babbling node leaves the
/// processor time for the other channel and the host.
const REST: u32 = 150 * TICKS_PER_MICROSECOND;

/// The DMA wraps an address by masking it.
#[repr(align(1024))]
struct Ring([AtomicU32; RING_WORDS]);

static RINGS: [Ring; 2] = [const { Ring([const { AtomicU32::new(0) }; _]) }; _];

pub(super) struct Receiver {
    wire: Wire,
    framer: Framer,
    sampler: Machine,
    stream: Stream,
    ring: &'static Ring,
    /// Where in the ring the sampler's first word goes.
    first: usize,
    /// The start of the activity that goes on.
    start: Option<u32>,
    /// The start and the last edge of the one that has ended.
    span: Option<(u32, u32)>,
    /// Whether the sampler has missed the start of the oldest activity, or stamps were lost.
    is_spoilt: bool,
    last_taken: Option<u32>,
    resting_until: Option<u32>,
}

impl Receiver {
    pub(super) fn prepare(
        channel: usize,
        [framer, sampler]: [Machine; 2],
        pins: &Transceiver,
    ) -> Self {
        let wire = pins.wire;
        sampler.set_jump_pin(&pins.receive);
        (sampler.registers().sm_shiftctrl())
            .modify(|_, w| w.autopush().set_bit().fjoin_rx().set_bit());
        // SAFETY: It has 16 bits before the point, and 8 after it that end at bit 8.
        (sampler.registers().sm_clkdiv())
            .write(|w| unsafe { w.bits(wire.cell * (0x1_0000 / SAMPLER_CYCLES)) });
        Self {
            wire,
            framer: Framer::new(
                framer,
                &pins.receive,
                wire.idle * wire.cell / CYCLES_PER_TICK,
            ),
            sampler,
            stream: Stream {
                channel,
                request: PIO0_RX0 + 2 + channel as u8,
            },
            ring: &RINGS[channel],
            first: 0,
            start: None,
            span: None,
            is_spoilt: false,
            last_taken: None,
            resting_until: None,
        }
    }

    /// Has the sampler, which is stopped, wait for the next start.
    pub(super) fn arm(&mut self) {
        self.sampler.restart();
        self.sampler.set(SetDestination::X, 1);
        let path = (
            self.sampler.fifos().1,
            self.ring.0[self.first].as_ptr() as u32,
        );
        // SAFETY: It reads the FIFO, and its writes wrap within the ring's 2^10 bytes.
        unsafe {
            self.stream.start(path, u32::MAX, |w| {
                w.incr_write()
                    .set_bit()
                    .ring_sel()
                    .set_bit()
                    .ring_size()
                    .bits(10)
            });
        }
        self.sampler.set_running(true);
        // A start that has come too soon for the sampler's first step is in the FIFO by then.
        cortex_m::asm::delay(self.wire.cell / SAMPLER_CYCLES + 8);
        self.is_spoilt = self.start.is_some() || self.framer.has_stamp();
    }

    /// Stops the sampler, and returns how many words it has put in the ring.
    fn disarm(&self) -> usize {
        self.sampler.set_running(false);
        // Idle cells push the last of the frame out of the shift register.
        let (source, bit_count) = (InSource::X, 1);
        let idle_cell = InstructionOperands::IN { source, bit_count }.encode();
        (0..31).for_each(|_| self.sampler.execute(idle_cell));
        while self.sampler.has_word() && self.stream.is_busy() {}
        // The last word is still on its way from the FIFO.
        cortex_m::asm::delay(16);
        (u32::MAX - self.stream.stop()) as usize
    }

    /// Most polls find nothing new, and that must be quick.
    #[inline(always)]
    fn advance(&mut self, time: Time) {
        if self.framer.has_stamp() || self.start.is_some() && self.framer.is_idle() {
            self.read_stamps(time);
        }
    }

    /// Reads stamps until a sampled activity has ended. Those that are not sampled become one.
    #[inline(never)]
    fn read_stamps(&mut self, time: Time) {
        for _ in 0..=STAMPS {
            if self.span.is_some() && !self.is_spoilt {
                return;
            }
            let was_idle = self.framer.is_idle();
            let end = match self.framer.stamp(time) {
                Some((false, start)) => {
                    self.is_spoilt |= self.start.is_some();
                    self.start.get_or_insert(start);
                    continue;
                }
                Some((true, end)) => {
                    self.is_spoilt |= self.start.is_none();
                    end
                }
                // The FIFO was full when the activity ended.
                None if was_idle && self.start.is_some() => {
                    self.is_spoilt = true;
                    time.now()
                }
                None => return,
            };
            let start = self.start.take().unwrap_or(end);
            self.span = Some((self.span.map_or(start, |(first, _)| first), end));
        }
    }

    #[inline]
    pub(super) fn ended(&mut self, time: Time) -> Option<(u32, u32)> {
        if let Some(until) = self.resting_until {
            if time.until(until).is_some() {
                return None;
            }
            self.resting_until = None;
            self.framer.set_interrupt(true);
        }
        self.advance(time);
        self.span
    }

    #[inline]
    pub(super) fn busy_since(&mut self, time: Time) -> Option<u32> {
        self.advance(time);
        self.span.map(|(start, _)| start).or(self.start)
    }

    #[inline(never)]
    pub(super) fn take<'b>(&mut self, time: Time, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let is_sampled = self.span.take().is_some() && !self.is_spoilt;
        let (first, words) = (self.first, self.disarm());
        self.first = first.wrapping_add(words) % RING_WORDS;
        self.arm();
        let now = time.now();
        if (self.last_taken.replace(now)).is_some_and(|before| now.wrapping_sub(before) < CROWDED) {
            self.resting_until = Some(now.wrapping_add(REST));
            self.framer.set_interrupt(false);
        }
        let ring = &self.ring.0;
        let cells = (0..words).map(|word| ring[(first + word) % RING_WORDS].load(Relaxed));
        // Some room is left for what the sampler writes meanwhile.
        let is_whole = is_sampled && words < RING_WORDS - 8;
        is_whole.then(|| self.wire.unpack(cells, buffer)).flatten()
    }

    /// How long it has yet to rest.
    pub(super) fn rest(&self, time: Time) -> Option<u32> {
        Some(time.until(self.resting_until?).unwrap_or(0))
    }
}
