//! Where a driver and its host meet.

use core::future::poll_fn;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::Poll;

use ttp_cni::{AccessError, Handle, MessageArea, Reading, Word};

use crate::wakers::Wakers;

/// A node's message area of `WORDS` words, with its status and life-signs. The compiler gives the
/// size as `AREA_WORDS`. It serves one driver.
#[derive(Debug)]
pub struct Interface<const WORDS: usize> {
    signals: Signals,
    area: [Word; WORDS],
}

#[derive(Debug)]
pub(crate) struct Signals {
    /// Counts all that ends a wait for a slot.
    turns: Word,
    wakers: Wakers,
    #[cfg(feature = "ttp-c")]
    pub(crate) controller: crate::ttp_c::Fields,
}

impl<const WORDS: usize> Interface<WORDS> {
    /// An interface with no message in it.
    pub const fn new() -> Self {
        Self {
            signals: Signals {
                turns: Word::new(0),
                wakers: Wakers::new(),
                #[cfg(feature = "ttp-c")]
                controller: crate::ttp_c::Fields::new(),
            },
            area: [const { Word::new(0) }; _],
        }
    }

    /// A handle, for the driver or for one task.
    pub fn host(&self) -> Host<'_> {
        Host {
            area: MessageArea::new(&self.area),
            signals: &self.signals,
            seen: 0,
        }
    }
}

impl<const WORDS: usize> Default for Interface<WORDS> {
    fn default() -> Self {
        Self::new()
    }
}

/// The application's handle on an [`Interface`]. Each task has its own, on any core.
///
/// The `async` waits work with any executor. Their wakers are kept under the `critical-section`
/// crate's lock, so a host on a second core needs the implementation that covers both.
#[derive(Clone, Debug)]
pub struct Host<'a> {
    area: MessageArea<'a>,
    pub(crate) signals: &'a Signals,
    /// The turn at which its latest wait for a slot ended.
    seen: u32,
}

impl<'a> Host<'a> {
    /// The messages. Each that the node sends must have one writer.
    pub const fn area(&self) -> MessageArea<'a> {
        self.area
    }

    /// Waits until a slot has ended, or on TTP/A a round. It returns at once if that has happened
    /// since this handle's last wait, so a slow host skips slots and never falls behind.
    ///
    /// A change of state and a new life-sign end it too, since a node has no slots before it is
    /// synchronised.
    pub async fn next_slot(&mut self) {
        let signals = self.signals;
        signals.until(|| self.slot_ended()).await;
    }

    /// As [`next_slot`](Self::next_slot), calling `idle` while it waits. On the driver's own
    /// Cortex-M core that is `wfe`, which unlike `wfi` cannot sleep through an interrupt that came just
    /// before it. Another core must spin, or be sent an event after each poll.
    pub fn wait_for_slot(&mut self, idle: impl FnMut()) {
        spin(|| self.slot_ended(), idle);
    }

    /// Waits until the message's [`version`](Reading::version) is no longer `seen`, and copies it
    /// into `data`. Start with 0, and pass on the version of each reading. The reading may say that
    /// the message has not come, so look at its status.
    ///
    /// # Errors
    ///
    /// If the handle or the length of `data` does not fit.
    pub async fn next_message(
        &self,
        handle: Handle,
        seen: u32,
        data: &mut [u8],
    ) -> Result<Reading, AccessError> {
        self.signals.until(|| self.newer(handle, seen, data)).await
    }

    /// As [`next_message`](Self::next_message), calling `idle` while it waits.
    ///
    /// # Errors
    ///
    /// If the handle or the length of `data` does not fit.
    pub fn wait_for_message(
        &self,
        handle: Handle,
        seen: u32,
        data: &mut [u8],
        idle: impl FnMut(),
    ) -> Result<Reading, AccessError> {
        spin(|| self.newer(handle, seen, data), idle)
    }

    fn slot_ended(&mut self) -> Option<()> {
        let turns = self.signals.turns.load(Acquire);
        (core::mem::replace(&mut self.seen, turns) != turns).then_some(())
    }

    fn newer(
        &self,
        handle: Handle,
        seen: u32,
        data: &mut [u8],
    ) -> Option<Result<Reading, AccessError>> {
        match self.area.read(handle, data) {
            Ok(reading) if reading.version == seen => None,
            // The writer that overtook it wakes the task again.
            Err(AccessError::Overtaken) => None,
            outcome => Some(outcome),
        }
    }
}

#[cfg_attr(not(any(feature = "ttp-c", feature = "ttp-a")), allow(dead_code))]
impl Signals {
    async fn until<T>(&self, mut news: impl FnMut() -> Option<T>) -> T {
        poll_fn(|context| {
            let news = news().or_else(|| {
                self.wakers.register(context.waker());
                news()
            });
            news.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Ends the waits for a slot, and has those for a message look again.
    #[inline(never)]
    pub(crate) fn turn(&self) {
        // Only the driver writes it, and a Cortex-M0 has no atomic addition.
        (self.turns).store(self.turns.load(Relaxed).wrapping_add(1), Release);
        self.wake();
    }

    /// Has the waits for a message look again.
    #[inline(never)]
    pub(crate) fn wake(&self) {
        self.wakers.wake();
    }
}

fn spin<T>(mut news: impl FnMut() -> Option<T>, mut idle: impl FnMut()) -> T {
    loop {
        match news() {
            Some(news) => return news,
            None => idle(),
        }
    }
}
