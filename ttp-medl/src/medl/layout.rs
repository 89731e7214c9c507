//! Where the messages of a round slot's frames lie in the message area.
//!
//! A layout is two 16-bit counts, a [`Mirror`] or three zeros, so many placements and votes, and a
//! CRC-24. Words are 24-bit numbers, and FFFFFFh stands for none.

use ttp_frame::{CState, Channel, Crc24, Header, Membership, Mode};

use super::Entry;
use crate::Handle;
use crate::image::ImageError;

pub(super) const NO_WORD: u32 = 0xFF_FFFF;
pub(super) const SEED: u32 = 0xFF_FFFF;
const VOTE_BYTES: usize = 13;

#[inline]
fn handle([low, middle, high]: [u8; 3], bytes: u8) -> Option<Handle> {
    let word = u32::from_le_bytes([low, middle, high, 0]);
    (word != NO_WORD).then_some(Handle::new(word, bytes))
}

/// The layouts of all round slots.
#[derive(Clone, Copy, Debug)]
pub struct Layouts<'a> {
    pub(super) crc: Crc24,
    /// For each entry that the controller writes, its length and a bit for each mode that keeps it
    /// fresh. These entries come first in the area.
    pub(super) received: &'a [[u8; 2]],
    pub(super) records: &'a [u8],
}

impl<'a> Layouts<'a> {
    /// The layout of `entry`, which is from the same MEDL.
    ///
    /// # Errors
    ///
    /// If the layout is damaged.
    #[inline]
    pub fn of(&self, entry: Entry<'_>) -> Result<Layout<'a>, ImageError> {
        self.checked(entry.layout_offset())
            .ok_or(ImageError::Malformed("message layout"))
    }

    /// The entries of the message area that are out of date on a change to `mode`: those of the
    /// messages that it does not carry, and of replicas. With `None`, all that the controller writes.
    pub fn outdated(&self, mode: Option<Mode>) -> impl Iterator<Item = Handle> + use<'a> {
        let entries = self.received.iter().scan(0, |word, &[bytes, modes]| {
            let handle = Handle::new(*word, bytes);
            *word = handle.end();
            Some((handle, modes))
        });
        let kept = mode.map_or(0, |mode| 1 << (mode.get() & 7));
        entries.filter_map(move |(handle, modes)| (modes & kept == 0).then_some(handle))
    }

    #[inline]
    fn checked(&self, offset: usize) -> Option<Layout<'a>> {
        let record = self.records.get(offset..)?;
        let (head @ &[p0, p1, v0, v1, ref mirror @ ..], rest) = record.split_first_chunk::<7>()?;
        let count = |bytes| usize::from(u16::from_le_bytes(bytes));
        let placements = rest.as_chunks().0.get(..count([p0, p1]))?;
        let rest = rest.get(size_of_val(placements)..)?;
        let votes = rest.get(..count([v0, v1]) * VOTE_BYTES)?;
        let covered =
            record.get(..head.len() + size_of_val(placements) + size_of_val(votes) + 3)?;
        (self.crc.update(SEED, covered) == 0).then_some(Layout {
            mirror,
            placements,
            votes,
        })
    }
}

/// The messages of one round slot, whose integrity has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Layout<'a> {
    mirror: &'a [u8; 3],
    placements: &'a [[u8; 8]],
    votes: &'a [u8],
}

impl<'a> Layout<'a> {
    /// The messages, in the order of the data on each channel.
    #[inline]
    pub fn placements(&self) -> impl Iterator<Item = Placement> + use<'a> {
        self.placements.iter().scan(
            [0; 2],
            |[zero, one], &[r0, r1, r2, s0, s1, s2, bytes, channels]| {
                let place = |end: &mut usize, bit: u8| {
                    (channels & bit != 0)
                        .then(|| core::mem::replace(end, *end + usize::from(bytes)))
                };
                let offsets = [place(zero, 1), place(one, 2)];
                let (receive, send) = (handle([r0, r1, r2], bytes), handle([s0, s1, s2], bytes));
                Some(Placement {
                    receive,
                    send,
                    bytes,
                    offsets,
                })
            },
        )
    }

    /// The short way to channel 1's frame, if this node sends the same frame on both channels.
    #[inline]
    pub fn mirror(&self) -> Option<Mirror> {
        // Unlike seeds never give the same CRC.
        (*self.mirror != [0; 3]).then_some(Mirror(*self.mirror))
    }

    /// The votes to take when the slot is over.
    pub fn votes(&self) -> impl Iterator<Item = Vote> + use<'a> {
        (self.votes.as_chunks::<VOTE_BYTES>().0).iter().filter_map(
            |&[o0, o1, o2, a0, a1, a2, b0, b1, b2, c0, c1, c2, bytes]| {
                Some(Vote {
                    output: handle([o0, o1, o2], bytes)?,
                    pair: [handle([a0, a1, a2], bytes)?, handle([b0, b1, b2], bytes)?],
                    third: handle([c0, c1, c2], bytes),
                })
            },
        )
    }
}

/// Makes channel 1's frame from channel 0's, without a second pass of the CRC. The CRC is linear, so
/// the channels' seeds change it by a constant, which the compiler has worked out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Mirror([u8; 3]);

impl Mirror {
    /// Writes channel 1's counterpart of `frame` to the start of `buffer`, and returns it. `None` if
    /// the buffer is too short, or `frame` is no frame.
    #[inline]
    pub fn of<'b>(self, frame: &[u8], buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let mirrored = buffer.get_mut(..frame.len())?;
        mirrored.copy_from_slice(frame);
        for (byte, difference) in first_crc(mirrored)?.iter_mut().zip(self.0) {
            *byte ^= difference;
        }
        Some(mirrored)
    }
}

/// The only CRC of a frame that depends on the seed: an X-frame's second covers the data alone.
#[inline]
pub(super) fn first_crc(frame: &mut [u8]) -> Option<&mut [u8; 3]> {
    if Header::from_byte(*frame.first()?)?.explicit {
        frame.get_mut(1 + CState::BYTES..)?.first_chunk_mut()
    } else {
        frame.last_chunk_mut()
    }
}

/// One message in a round slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Placement {
    /// Where this node stores it, unless it has no use for it.
    pub receive: Option<Handle>,
    /// Where this node's host publishes it, if this node can be its sender.
    pub send: Option<Handle>,
    bytes: u8,
    offsets: [Option<usize>; 2],
}

impl Placement {
    /// Its place in the application data on `channel`, if that carries it.
    #[inline]
    pub fn range(&self, channel: Channel) -> Option<core::ops::Range<usize>> {
        channel
            .of(&self.offsets)
            .map(|offset| offset..offset + usize::from(self.bytes))
    }
}

/// A message that the replicas of a fault-tolerant unit send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Vote {
    /// Where the host finds the agreed value.
    pub output: Handle,
    /// The first two replicas' values.
    pub pair: [Handle; 2],
    /// The third's, if the unit votes and is not a fail-silent pair.
    pub third: Option<Handle>,
}

/// The nodes of a fault-tolerant unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct UnitNodes(Membership);

impl UnitNodes {
    /// The unit whose replicas have the flags set in `bits`.
    pub const fn from_bits(bits: u64) -> Self {
        Self(Membership::from_bits(bits))
    }

    /// The replicas' flags.
    pub const fn flags(self) -> Membership {
        self.0
    }

    /// Unit membership: whether no more than one of the replicas is out of `membership`.
    pub const fn is_member(self, membership: Membership) -> bool {
        (self.0.bits() & !membership.bits()).count_ones() <= 1
    }
}
