//! One channel's receiver. The framer says when each activity began and ended, and the sampler what
//! the first one after its arming held. An activity that begins before the one before it has been
//! taken is noise.

use core::ops::Range;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pio::{InSource, SetDestination};
use ttp_c::MAX_FRAME_BYTES;

use super::cells::Form;
use super::stream::Stream;
use super::{Channels, Transceiver, Wire};
use crate::machine::{Framer, Machine};
use crate::programs::{DECODER_IDLE, DECODER_SET_FLAG, SAMPLER_CYCLES};
use crate::time::{CYCLES_PER_TICK, Time};

/// It holds the longest frame, on a UART with pauses between its characters.
const BUFFER_WORDS: usize = 256;
/// The bytes of the longest frame, after the longest start-of-frame pattern.
const MAX_DECODED: u32 = 4 + MAX_FRAME_BYTES as u32;
/// The data request of PIO0's first receive FIFO.
const PIO0_RX0: u8 = 4;
/// Two frames with less time between them are not both of a schedule that a Pico can keep.
const CROWDED: u32 = 60 * Channels::SPEED.microsecond;
/// How long a channel stays wary, or rests.
const REST: u32 = 100 * Channels::SPEED.microsecond;

/// How much of the processor a channel gets. Noise or a crowded frame takes it a step down, so that it
/// leaves time for the other channel and the host.
#[derive(Clone, Copy)]
enum Attention {
    Full,
    /// It raises no interrupt, and the timer's polls take its activities.
    Wary {
        until: u32,
    },
    /// It shows only whether it is busy. Without `until`, it waits for the end of an activity.
    Resting {
        since: u32,
        until: Option<u32>,
    },
}

type Buffer = [AtomicU32; BUFFER_WORDS];

static BUFFERS: [[Buffer; 2]; 2] = [const { [const { [const { AtomicU32::new(0) }; _] }; _] }; _];

pub(super) struct Receiver {
    wire: Wire,
    framer: Framer,
    /// The sampler, or in Manchester code the decoder.
    sampler: Machine,
    stream: Stream,
    /// The one that the DMA fills, and the one with the activity that was taken last.
    buffers: [&'static Buffer; 2],
    /// Where that activity's frame is: in its buffer, or on a UART in `unpacked`.
    frame: Option<Range<usize>>,
    unpacked: [u8; MAX_FRAME_BYTES],
    /// The start of the activity that goes on.
    start: Option<u32>,
    /// The start and the last edge of the one that has ended.
    span: Option<(u32, u32)>,
    /// Whether the sampler has missed the start of the oldest activity, or stamps were lost.
    is_spoilt: bool,
    last_frame_end: Option<u32>,
    attention: Attention,
}

impl Receiver {
    pub(super) fn prepare(
        channel: usize,
        [framer, sampler]: [Machine; 2],
        pins: &Transceiver,
    ) -> Self {
        let wire = pins.wire;
        sampler.set_jump_pin(&pins.receive);
        sampler.set_in_pin(&pins.receive);
        let bits = if let Form::Manchester(_) = wire.form {
            8
        } else {
            0
        };
        // SAFETY: It pushes bytes, or with 0 whole words.
        (sampler.registers().sm_shiftctrl()).modify(|_, w| unsafe {
            w.autopush()
                .set_bit()
                .fjoin_rx()
                .set_bit()
                .push_thresh()
                .bits(bits)
        });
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
            stream: Stream::new(channel, PIO0_RX0 + 2 + channel as u8),
            buffers: BUFFERS[channel].each_ref(),
            frame: None,
            unpacked: [0; _],
            start: None,
            span: None,
            is_spoilt: false,
            last_frame_end: None,
            attention: Attention::Full,
        }
    }

    /// Has the sampler, which is stopped, wait for the next start.
    #[inline]
    pub(super) fn arm(&mut self) {
        self.sampler.restart();
        while self.sampler.pop().is_some() {}
        self.sampler.set(SetDestination::X, 1);
        if let Form::Manchester(manchester) = self.wire.form {
            (self.sampler).set(SetDestination::Y, manchester.cells as u8 - 1);
            self.sampler.execute(DECODER_SET_FLAG);
            if let padding @ 1.. = manchester.padding() {
                self.sampler.shift_in(InSource::NULL, padding);
            }
        }
        let path = (self.sampler.fifos().1, self.buffers[0].as_ptr() as u32);
        // SAFETY: It reads the FIFO, and writes no more than the buffer holds.
        unsafe {
            match self.wire.form {
                Form::Manchester(_) => self.stream.start(path, MAX_DECODED, |w| {
                    w.incr_write().set_bit().data_size().size_byte()
                }),
                Form::Uart(_) => self
                    .stream
                    .start(path, BUFFER_WORDS as u32, |w| w.incr_write().set_bit()),
            }
        }
        self.sampler.set_running(true);
        // A start that has come too soon for the sampler's first step is in the FIFO by then.
        cortex_m::asm::delay(self.wire.cell / SAMPLER_CYCLES + 4);
        self.is_spoilt = self.framer.has_stamp();
    }

    /// Stops the sampler or the decoder, and returns how much of its buffer may hold a frame.
    #[inline]
    fn stop(&self) -> Option<usize> {
        match self.wire.form {
            Form::Manchester(_) => self.stop_decoder(),
            Form::Uart(_) => Some(self.stop_sampler()),
        }
    }

    /// Stops the decoder, and returns how many bytes it has read, if they were whole and an idle line
    /// followed them.
    #[inline]
    fn stop_decoder(&self) -> Option<usize> {
        self.sampler.set_running(false);
        let (position, left) = (self.sampler.position(), self.stream.stop());
        // With these, any bit that is left over fills a byte.
        self.sampler.shift_in(InSource::NULL, 7);
        cortex_m::asm::delay(2);
        (position == DECODER_IDLE && !self.sampler.has_word())
            .then_some((MAX_DECODED - left) as usize)
    }

    /// Stops the sampler, and returns how many words it has filled.
    fn stop_sampler(&self) -> usize {
        self.sampler.set_running(false);
        // Idle cells push the last of the frame out of the shift register.
        (0..31).for_each(|_| self.sampler.shift_in(InSource::X, 1));
        while self.sampler.has_word() && self.stream.is_busy() {}
        // The last word is still on its way from the FIFO.
        cortex_m::asm::delay(16);
        BUFFER_WORDS - self.stream.stop() as usize
    }

    /// Reads stamps until an activity has ended. Most polls find nothing new, and that must be quick.
    #[inline(always)]
    fn advance(&mut self, time: Time) {
        while self.span.is_none()
            && (self.framer.has_stamp() || self.start.is_some() && self.framer.is_idle())
        {
            self.read_stamp(time);
        }
    }

    /// Call it if the framer has a stamp, or has been idle since its last stamp of a start.
    #[inline(never)]
    fn read_stamp(&mut self, time: Time) {
        let end = match self.framer.stamp(time) {
            Some((false, start)) => {
                if self.start.is_none() {
                    self.start = Some(start);
                    return;
                }
                // The end of the last was lost.
                self.is_spoilt = true;
                start
            }
            Some((true, end)) => {
                self.is_spoilt |= self.start.is_none();
                end
            }
            // The FIFO was full when the activity ended.
            None => {
                self.is_spoilt = true;
                time.now()
            }
        };
        self.span = Some((self.start.take().unwrap_or(end), end));
    }

    #[inline]
    pub(super) fn ended(&mut self, time: Time) -> Option<(u32, u32)> {
        if let Attention::Resting { .. } = self.attention {
            return None;
        }
        self.advance(time);
        self.span
    }

    #[inline]
    pub(super) fn busy_since(&mut self, time: Time) -> Option<u32> {
        if let Attention::Resting { since, .. } = self.attention {
            return (self.framer.has_stamp() || !self.framer.is_idle()).then_some(since);
        }
        self.advance(time);
        self.span.map(|(start, _)| start).or(self.start)
    }

    #[inline(never)]
    pub(super) fn take(&mut self, time: Time) {
        let Some((start, end)) = self.span.take() else {
            return;
        };
        let is_sampled = !self.is_spoilt;
        let filled = self.stop();
        self.buffers.swap(0, 1);
        self.arm();
        let cycles = end.wrapping_sub(start).saturating_mul(CYCLES_PER_TICK);
        self.frame = filled
            .filter(|_| is_sampled)
            .and_then(|filled| match self.wire.form {
                Form::Manchester(manchester) => {
                    let frame =
                        manchester.frame(self.taken().get(..filled)?, cycles, self.wire.cell)?;
                    Some(filled - frame.len()..filled)
                }
                Form::Uart(uart) => {
                    let cells = self.buffers[1]
                        .iter()
                        .take(filled)
                        .map(|word| word.load(Relaxed));
                    Some(0..uart.unpack(cells, &mut self.unpacked)?.len())
                }
            });
        let last = self
            .frame
            .as_ref()
            .map(|_| self.last_frame_end.replace(end));
        if last.is_none_or(|last| last.is_some_and(|last| start.wrapping_sub(last) < CROWDED)) {
            let is_first = matches!(self.attention, Attention::Full);
            self.mask(time, (!is_first).then_some(end));
        }
    }

    /// Has it rest if there has been noise `since` some time, and otherwise be wary.
    fn mask(&mut self, time: Time, since: Option<u32>) -> u32 {
        let until = time.now().wrapping_add(REST);
        self.attention = match since {
            Some(since) => Attention::Resting {
                since,
                until: Some(until),
            },
            None => Attention::Wary { until },
        };
        self.framer.set_interrupt(false);
        REST
    }

    /// The buffer of the activity that was taken last.
    #[inline(always)]
    fn taken(&self) -> &[u8] {
        // SAFETY: Only the DMA writes it, and not before the next `take`, which ends this borrow.
        unsafe { &*self.buffers[1].as_ptr().cast::<[u8; size_of::<Buffer>()]>() }
    }

    #[inline]
    pub(super) fn bytes(&self) -> Option<&[u8]> {
        let bytes = if let Form::Manchester(_) = self.wire.form {
            self.taken()
        } else {
            &self.unpacked
        };
        bytes.get(self.frame.clone()?)
    }

    /// Gives it more attention if the time has come, and returns how soon to look again.
    #[inline]
    pub(super) fn go_on(&mut self, time: Time) -> Option<u32> {
        match self.attention {
            Attention::Full => None,
            Attention::Wary { until } => time.until(until).or_else(|| {
                self.attention = Attention::Full;
                self.framer.set_interrupt(true);
                None
            }),
            Attention::Resting {
                since,
                until: Some(until),
            } => time.until(until).or_else(|| self.wake(time, since, false)),
            Attention::Resting { since, .. } => self
                .framer
                .has_stamp()
                .then(|| self.wake(time, since, true))?,
        }
    }

    /// Forgets what has come during a rest, and listens again if the line is idle. Otherwise it waits
    /// once for the activity's end, since that may be a frame of the schedule.
    #[inline(never)]
    fn wake(&mut self, time: Time, since: u32, has_waited: bool) -> Option<u32> {
        self.framer.discard();
        if self.framer.is_idle() {
            self.stop();
            self.arm();
            Some(self.mask(time, None))
        } else if has_waited {
            Some(self.mask(time, Some(since)))
        } else {
            self.attention = Attention::Resting { since, until: None };
            self.framer.set_interrupt(true);
            None
        }
    }
}
