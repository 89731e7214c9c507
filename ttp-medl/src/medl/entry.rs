//! The parameters of AS6003 Table B3 that belong to one round slot.
//!
//! | Offset | Bytes | Field (little endian) |
//! |---|---|---|
//! | 0 | 2 each | Slot duration, action time, transmission phase |
//! | 6 | 1 | The sender's flag, or FFh |
//! | 7 | 1 | Bit n: the mode change request n is permitted |
//! | 8 | 1 | Attribute bits |
//! | 9 | 1 each | Application data length on channels 0 and 1 |
//! | 11 | 2 each | Delay correction term on channels 0 and 1 |
//! | 15 | 3 | Offset of the layout |
//! | 18 | 3 | CRC-24, high byte first |

use core::fmt;

use ttp_frame::{Channel, Crc24, Flag, FrameKind, ModeRequest};

use super::{Macroticks, Microticks};

pub(super) const BYTES: usize = 21;

pub(super) const EXPLICIT: [u8; 2] = [1 << 0, 1 << 1];
pub(super) const MASTER: u8 = 1 << 2;
pub(super) const CLIQUE_CHECK: u8 = 1 << 3;
pub(super) const RESYNCHRONISATION: u8 = 1 << 4;
pub(super) const MIRRORED: u8 = 1 << 5;
pub(super) const VOTES: u8 = 1 << 6;

/// The CRC starts from the entry's index, so that a good entry in the wrong place fails too.
pub(super) const fn seed(index: u16) -> u32 {
    0xFF_FFFF ^ index as u32
}

/// One round slot, whose integrity has been checked.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Entry<'a>(pub(super) &'a [u8; BYTES]);

impl<'a> Entry<'a> {
    #[inline]
    pub(super) fn checked(bytes: &'a [u8; BYTES], index: u16, crc: &Crc24) -> Option<Self> {
        let (covered, &[high, middle, low]) = bytes.split_last_chunk()?;
        let entry = Self(bytes);
        let intact = crc.update(seed(index), covered) == u32::from_be_bytes([0, high, middle, low]);
        let phases = entry.action_time().get() + entry.transmission_phase().get();
        (intact && (1..=entry.duration().get()).contains(&phases)).then_some(entry)
    }

    /// Whether the two are the very same entry of one image.
    #[inline]
    pub fn is(self, other: Entry<'_>) -> bool {
        core::ptr::eq(self.0, other.0)
    }

    /// The slot's duration, from the start of its pre-send phase.
    #[inline]
    pub const fn duration(self) -> Macroticks {
        Macroticks::new(u16::from_le_bytes([self.0[0], self.0[1]]) as u32)
    }

    /// The action time, from the start of the slot. It is also the pre-send phase's duration.
    #[inline]
    pub const fn action_time(self) -> Macroticks {
        Macroticks::new(u16::from_le_bytes([self.0[2], self.0[3]]) as u32)
    }

    /// The transmission phase's duration.
    #[inline]
    pub const fn transmission_phase(self) -> Macroticks {
        Macroticks::new(u16::from_le_bytes([self.0[4], self.0[5]]) as u32)
    }

    /// Whose sending slot it is. A multiplexed slot can have rounds with no sender.
    #[inline]
    pub const fn sender(self) -> Option<Flag> {
        Flag::new(self.0[6])
    }

    /// Whether the sender may make `request` (8.6).
    #[inline]
    pub const fn permits(self, request: ModeRequest) -> bool {
        let permitted = self.0[7] & 0b1_1110 | 1;
        permitted >> (request.get() & 7) & 1 == 1
    }

    /// Whether the sender has a master clock (7.2.1).
    #[inline]
    pub const fn is_master(self) -> bool {
        self.has(MASTER)
    }

    /// Whether this node does its clique detection in the slot's pre-send phase (8.4).
    #[inline]
    pub const fn has_clique_check(self) -> bool {
        self.has(CLIQUE_CHECK)
    }

    /// Whether clocks are corrected in the slot's post-receive phase (7.2.2).
    #[inline]
    pub const fn has_resynchronisation(self) -> bool {
        self.has(RESYNCHRONISATION)
    }

    /// Whether both channels carry the same messages.
    #[inline]
    pub const fn is_mirrored(self) -> bool {
        self.has(MIRRORED)
    }

    /// Whether the layout has votes: the slot is the last of some message's replicas.
    #[inline]
    pub const fn has_votes(self) -> bool {
        self.has(VOTES)
    }

    /// The frame type on `channel`.
    #[inline]
    pub const fn frame_kind(self, channel: Channel) -> FrameKind {
        match (
            self.has(EXPLICIT[0] << channel.number()),
            self.data_bytes(channel),
        ) {
            (false, _) => FrameKind::N,
            (true, 0) => FrameKind::I,
            (true, _) => FrameKind::X,
        }
    }

    /// The application data length on `channel`.
    #[inline]
    pub const fn data_bytes(self, channel: Channel) -> usize {
        *channel.of(self.field::<2>(9)) as usize
    }

    /// The length of the frame on `channel`, in byte form.
    #[inline]
    pub const fn frame_bytes(self, channel: Channel) -> usize {
        self.frame_kind(channel)
            .frame_bytes(self.data_bytes(channel))
    }

    /// The delay correction term on `channel` (equation 3).
    #[inline]
    pub const fn delay_correction(self, channel: Channel) -> Microticks {
        let bytes = self.field(11 + 2 * channel.number());
        Microticks::new(u16::from_le_bytes(*bytes) as u32)
    }

    pub(super) const fn layout_offset(self) -> usize {
        u32::from_le_bytes([self.0[15], self.0[16], self.0[17], 0]) as usize
    }

    /// The `N` bytes at `offset`. The compiler sees that they are within the entry.
    #[inline(always)]
    const fn field<const N: usize>(self, offset: usize) -> &'a [u8; N] {
        match self.0.split_at_checked(offset) {
            Some((_, rest)) if let Some(field) = rest.first_chunk() => field,
            _ => &[0; N],
        }
    }

    #[inline]
    const fn has(self, attribute: u8) -> bool {
        self.0[8] & attribute != 0
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let frames =
            Channel::BOTH.map(|channel| (self.frame_kind(channel), self.data_bytes(channel)));
        f.debug_struct("Entry")
            .field("sender", &self.sender())
            .field("frames", &frames)
            .finish_non_exhaustive()
    }
}
