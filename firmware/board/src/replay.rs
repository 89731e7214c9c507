//! A stand-in for the receivers and transmitters. What it receives is a recording in flash, which
//! a spare timer plays. What it transmits goes to the rig by semihosting.
//!
//! None of this file counts in the figures.

use cortex_m::peripheral::NVIC;
use cortex_m_semihosting::{debug, hio};
use recording::{END, HOLD, Record, SEED};
use ttp_core::Instant;

use crate::chip::{self, FIRST_READING};
use crate::halt;

/// Where the rig loads the recording.
const RECORDING: *const [u8; 0x2_0000] = 0x2_0000 as _;

/// What a receiver has left in its registers and its buffer.
pub struct Captured {
    /// Which receiver.
    pub channel: u8,
    /// The counter at the first edge.
    pub start: u32,
    /// The counter at the end of the last bit.
    pub end: u32,
    /// What it received.
    pub bytes: &'static [u8],
}

/// The node's receivers and transmitters.
#[derive(Clone)]
pub struct Bus {
    rest: &'static [u8],
}

/// The ticks since power-on.
fn elapsed() -> u32 {
    chip::counter().wrapping_sub(FIRST_READING)
}

impl Bus {
    #[inline(never)]
    pub(crate) fn new() -> Self {
        chip::replay_after(1);
        // SAFETY: That flash exists on both boards, and nothing writes it.
        Self {
            rest: unsafe { &*RECORDING },
        }
    }

    /// A number that differs at each power-on. Here it is the one that the simulated node had.
    #[inline(never)]
    pub fn entropy(&mut self) -> u32 {
        match Record::take(&mut self.rest) {
            Some(Record {
                channel: SEED,
                bytes: &[a, b, c, d],
                ..
            }) => u32::from_le_bytes([a, b, c, d]),
            _ => halt(),
        }
    }

    /// Takes the oldest reception that has ended. `None` acknowledges the `RECEIVER` interrupt.
    #[inline(never)]
    pub fn receive(&mut self) -> Option<Captured> {
        let captured = self.peek()?;
        Record::take(&mut self.rest);
        Some(captured)
    }

    /// Shows the oldest reception on `channel` that has ended, and drops those of other channels.
    #[inline(never)]
    pub fn peek_on(&mut self, channel: u8) -> Option<Captured> {
        loop {
            let is_hold = self.rest.first() == Some(&HOLD);
            if is_hold {
                NVIC::mask(chip::TIMER);
            }
            let captured = self.peek()?;
            if captured.channel == channel {
                return Some(captured);
            } else if is_hold {
                // SAFETY: No critical section relies on masking single interrupts.
                unsafe { NVIC::unmask(chip::TIMER) };
            }
            Record::take(&mut self.rest);
        }
    }

    #[inline(never)]
    fn peek(&self) -> Option<Captured> {
        let record = Record::take(&mut { self.rest })?;
        if let Some(wait @ 1..) = record.end.checked_sub(elapsed()) {
            chip::replay_after(wait);
            return None;
        }
        if record.channel == END {
            debug::exit(debug::EXIT_SUCCESS);
        }
        Some(Captured {
            channel: record.channel,
            start: record.start.wrapping_add(FIRST_READING),
            end: record.end.wrapping_add(FIRST_READING),
            bytes: record.bytes,
        })
    }

    /// Sends `bytes`, starting when the counter reaches `at`, or at once if
    /// it has. A real transmitter's compare register takes the low bits of `at`.
    #[inline(never)]
    pub fn transmit(&mut self, channel: u8, at: Instant, bytes: &[u8]) {
        let start = (at.ticks() as u32)
            .wrapping_sub(FIRST_READING)
            .max(elapsed());
        let Ok(mut rig) = hio::hstdout() else { halt() };
        Record {
            channel,
            start,
            end: start,
            bytes,
        }
        .put(|piece| rig.write_all(piece).unwrap_or_else(|()| halt()));
    }
}
