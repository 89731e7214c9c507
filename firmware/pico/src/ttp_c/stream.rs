//! A DMA channel between memory and a state machine's FIFO.

use core::sync::atomic::{Ordering::SeqCst, fence};

use rp2040_hal::pac;
use rp2040_hal::pac::dma::ch::ch_ctrl_trig::W;

/// One of the channels that [`Channels::start`](super::Channels::start) was given.
pub(super) struct Stream {
    channel: usize,
    registers: &'static pac::dma::CH,
    /// The number of the FIFO's data request.
    request: u8,
}

// SAFETY: Its channel has no other owner.
unsafe impl Send for Stream {}

fn dma() -> &'static pac::dma::RegisterBlock {
    // SAFETY: Only a stream's own channel is touched.
    unsafe { &*pac::DMA::ptr() }
}

impl Stream {
    pub(super) fn new(channel: usize, request: u8) -> Self {
        Self {
            channel,
            registers: dma().ch(channel),
            request,
        }
    }

    /// Starts to move words, or what `configure` says. The channel must not be busy.
    ///
    /// # Safety
    ///
    /// With what `configure` sets, it must touch only a FIFO and atomics that are there for it.
    pub(super) unsafe fn start(
        &self,
        (from, to): (u32, u32),
        words: u32,
        configure: impl FnOnce(&mut W) -> &mut W,
    ) {
        let channel = self.registers;
        fence(SeqCst);
        // SAFETY: The caller's.
        unsafe {
            channel.ch_read_addr().write(|w| w.bits(from));
            channel.ch_write_addr().write(|w| w.bits(to));
            channel.ch_trans_count().write(|w| w.bits(words));
            channel.ch_ctrl_trig().write(|w| {
                // A channel that chains to itself chains to none.
                w.chain_to().bits(self.channel as u8);
                w.treq_sel().bits(self.request).data_size().size_word();
                configure(
                    w.high_priority()
                        .set_bit()
                        .irq_quiet()
                        .set_bit()
                        .en()
                        .set_bit(),
                )
            });
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        let control = self.registers.ch_ctrl_trig();
        control.read().busy().bit_is_set()
    }

    /// Stops it, and returns how many words it had yet to move.
    pub(super) fn stop(&self) -> u32 {
        let left = self.registers.ch_trans_count().read().bits();
        // SAFETY: It is this channel's bit.
        (dma().chan_abort()).write(|w| unsafe { w.bits(1 << self.channel) });
        while dma().chan_abort().read().bits() >> self.channel & 1 == 1 || self.is_busy() {}
        fence(SeqCst);
        left
    }
}
