//! The message area and its non-blocking write protocol.
//!
//! An entry is a counter and two copies of the message. The counter is odd while a write is under
//! way, and half of it says which copy is whole. The writer always fills the other copy, so a
//! reader that interrupts it succeeds at once, and a reader fails only if the writer has started
//! on the reader's copy again. Only atomic loads and stores are needed, as on a Cortex-M0.

use core::fmt;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
#[cfg(not(ttp_loom))]
use core::sync::atomic::{AtomicU32, fence};
#[cfg(ttp_loom)]
use loom::sync::atomic::{AtomicU32, fence};

use crate::signal::{Incoming, Outgoing, Payload};
use crate::{Handle, Status};

/// One word of a message area. All start at zero.
pub type Word = AtomicU32;

/// A reader gives up after the writer has overtaken it this often, so that a read is bounded.
const ATTEMPTS: usize = 3;

/// The messages that a node sends and receives, in words that the user provides.
///
/// Copies of it refer to the same words. Each message must have one writer at a time: the host for
/// those that it sends, and the controller for the others.
#[derive(Clone, Copy, Debug)]
pub struct MessageArea<'a> {
    words: &'a [Word],
}

/// What comes with a message's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Reading {
    /// What became of the latest transmission.
    pub status: Status,
    /// When the data was sent, in the bus's own time: for TTP/C, the slot's global time.
    pub stamp: u32,
    /// Counts writes and marks, and wraps. If it has not changed, neither has the message.
    pub version: u32,
}

/// Why a message cannot be read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum AccessError {
    /// The entry is not inside the area.
    OutsideArea,
    /// The buffer is not as long as the message.
    #[non_exhaustive]
    Length {
        /// The message's length in bytes.
        expected: usize,
    },
    /// The writer kept overtaking the reader.
    Overtaken,
}

impl fmt::Display for AccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutsideArea => f.write_str(
                "the handle is outside the message area: give the area the words that the schedule asks for",
            ),
            Self::Length { expected } => write!(f, "the buffer must have {expected} bytes"),
            Self::Overtaken => f.write_str("the message kept changing during the read: try again"),
        }
    }
}

impl core::error::Error for AccessError {}

/// One of an entry's two copies.
#[derive(Clone, Copy)]
struct Version<'a> {
    status: &'a Word,
    stamp: &'a Word,
    data: &'a [Word],
}

impl<'a> Version<'a> {
    /// The copy at the start of `words`, and the words after it.
    #[inline(always)]
    fn new(words: &'a [Word], bytes: usize) -> Option<(Self, &'a [Word])> {
        let ([status, stamp], rest) = words.split_first_chunk()?;
        let (data, rest) = rest.split_at_checked(bytes.div_ceil(4))?;
        Some((
            Self {
                status,
                stamp,
                data,
            },
            rest,
        ))
    }
}

struct Entry<'a> {
    counter: &'a Word,
    copies: [Version<'a>; 2],
}

impl<'a> Entry<'a> {
    /// The entry at the start of `words`, of a message with so many `bytes`.
    #[inline(always)]
    fn new(words: &'a [Word], bytes: usize) -> Option<Self> {
        let (counter, rest) = words.split_first()?;
        let (even, rest) = Version::new(rest, bytes)?;
        let copies = [even, Version::new(rest, bytes)?.0];
        Some(Self { counter, copies })
    }

    /// The copy that is whole while the counter reads `count`.
    #[inline(always)]
    fn whole(&self, count: u32) -> Version<'a> {
        let [even, odd] = self.copies;
        if count & 2 == 0 { even } else { odd }
    }

    #[inline(always)]
    fn update(&self, status: Status, fill: impl FnOnce(Version<'a>, Version<'a>)) {
        let count = self.counter.load(Relaxed) & !1;
        let next = count.wrapping_add(2);
        // Release, since a reader that sees this count goes on to read the last write's copy.
        self.counter.store(count | 1, Release);
        fence(Release);
        self.whole(next).status.store(status as u32, Relaxed);
        fill(self.whole(count), self.whole(next));
        self.counter.store(next, Release);
    }
}

impl<'a> MessageArea<'a> {
    /// An area in `words`.
    pub const fn new(words: &'a [Word]) -> Self {
        Self { words }
    }

    /// How many words it has.
    pub const fn words(&self) -> usize {
        self.words.len()
    }

    /// Stores a message for the controller to send. It never waits.
    ///
    /// # Errors
    ///
    /// If the handle or the length of `data` does not fit.
    pub fn publish(&self, handle: Handle, data: &[u8]) -> Result<(), AccessError> {
        self.write(handle, data, Status::Correct, 0)
    }

    /// As [`publish`](Self::publish), by a typed handle from a node's module `outgoing`.
    ///
    /// # Errors
    ///
    /// If the handle is not for this area.
    pub fn put<M: Payload>(
        &self,
        handle: Outgoing<M, impl Into<Handle> + Copy>,
        message: &M,
    ) -> Result<(), AccessError> {
        let (handle, data) = handle.encode(message);
        self.publish(handle.into(), data)
    }

    /// As [`read`](Self::read), by a typed handle from a node's module `incoming`. A message that
    /// has never come has its initial values, and the status [`Status::Empty`].
    ///
    /// # Errors
    ///
    /// As [`read`](Self::read).
    pub fn get<M: Payload>(
        &self,
        handle: Incoming<M, impl Into<Handle> + Copy + PartialEq>,
    ) -> Result<(M, Reading), AccessError> {
        let mut message = M::INITIAL;
        let reading = self.read(handle.address().into(), message.as_mut())?;
        let is_empty = reading.status == Status::Empty;
        Ok((if is_empty { M::INITIAL } else { message }, reading))
    }

    /// Publishes several messages, such as a node's `initial()` ones.
    ///
    /// # Errors
    ///
    /// As [`publish`](Self::publish), for the first that fails.
    pub fn publish_all(
        &self,
        messages: &[(impl Into<Handle> + Copy, &[u8])],
    ) -> Result<(), AccessError> {
        (messages.iter()).try_for_each(|(handle, data)| self.publish((*handle).into(), data))
    }

    /// Stores a message with its status and time stamp. It never waits.
    ///
    /// # Errors
    ///
    /// If the handle or the length of `data` does not fit.
    pub fn write(
        &self,
        handle: Handle,
        data: &[u8],
        status: Status,
        stamp: u32,
    ) -> Result<(), AccessError> {
        self.entry(handle, data.len())?.update(status, |_, new| {
            new.stamp.store(stamp, Relaxed);
            let (whole, rest) = data.as_chunks();
            for (word, bytes) in new.data.iter().zip(whole) {
                word.store(u32::from_le_bytes(*bytes), Relaxed);
            }
            if let Some(last) = new.data.get(whole.len()) {
                let value = (rest.iter().rev()).fold(0, |word, byte| word << 8 | u32::from(*byte));
                last.store(value, Relaxed);
            }
        });
        Ok(())
    }

    /// Changes a message's status, and keeps its data and time stamp. It never waits.
    ///
    /// # Errors
    ///
    /// If the handle does not fit.
    pub fn mark(&self, handle: Handle, status: Status) -> Result<(), AccessError> {
        self.entry(handle, handle.bytes())?
            .update(status, |old, new| {
                new.stamp.store(old.stamp.load(Relaxed), Relaxed);
                for (old, new) in old.data.iter().zip(new.data) {
                    new.store(old.load(Relaxed), Relaxed);
                }
            });
        Ok(())
    }

    /// Copies a message into `data`, never torn. It takes bounded time.
    ///
    /// # Errors
    ///
    /// If the handle or the length of `data` does not fit, or if the writer began a second write
    /// during each of three attempts. `data` then holds nothing of use.
    pub fn read(&self, handle: Handle, data: &mut [u8]) -> Result<Reading, AccessError> {
        let entry = self.entry(handle, data.len())?;
        for _ in 0..ATTEMPTS {
            let count = entry.counter.load(Acquire) & !1;
            let copy = entry.whole(count);
            let reading = Reading {
                status: Status::from_word(copy.status.load(Relaxed)),
                stamp: copy.stamp.load(Relaxed),
                version: count / 2,
            };
            let (whole, rest) = data.as_chunks_mut();
            for (bytes, word) in whole.iter_mut().zip(copy.data) {
                *bytes = word.load(Relaxed).to_le_bytes();
            }
            if let Some(last) = copy.data.get(whole.len()) {
                let mut value = last.load(Relaxed);
                for byte in rest {
                    (*byte, value) = (value as u8, value >> 8);
                }
            }
            fence(Acquire);
            // The write that reuses this copy starts by setting the counter to `count + 3`.
            if entry.counter.load(Relaxed).wrapping_sub(count) < 3 {
                return Ok(reading);
            }
        }
        Err(AccessError::Overtaken)
    }

    #[inline(always)]
    fn entry(&self, handle: Handle, bytes: usize) -> Result<Entry<'a>, AccessError> {
        if bytes != handle.bytes() {
            return Err(AccessError::Length {
                expected: handle.bytes(),
            });
        }
        let words = self.words.get(handle.word() as usize..);
        (words.and_then(|words| Entry::new(words, bytes))).ok_or(AccessError::OutsideArea)
    }
}
