//! TTP/C's message descriptor list (MEDL): one node's configuration data (AS6003 Table B3).
//!
//! A [`Medl`] reads its image in place, so the image can stay in flash. The image has one checksum
//! over the whole (9.2.3), and one over each [`Entry`] and [`Layout`], which is checked whenever
//! that part is fetched (9.2.4 to 9.2.6.1).

#[cfg(feature = "compile")]
pub mod compile;
#[cfg(feature = "compile")]
mod design;
mod entry;
mod layout;
mod parameters;
#[cfg(feature = "compile")]
mod period;
mod units;
#[cfg(feature = "compile")]
pub mod verify;
mod wire;

pub use entry::Entry;
pub use layout::{Layout, Layouts, Mirror, Placement, UnitNodes, Vote};
pub use parameters::{Correction, Parameters};
pub use ttp_frame::Macroticks;
pub use units::{Microticks, Picoseconds, Ppm, Ratio};

use ttp_frame::{Channel, Codec, Crc24, Membership, Mode, Polynomial, RoundSlot, Successor};

use crate::image::{self, ImageError, Kind};
use wire::{Wire, wire_struct};

const MAX_MODES: usize = 7;
const PORT_BYTES: usize = 8;

wire_struct! {
    /// The sizes of the tables that follow the parameters.
    #[derive(Clone, Copy, Debug)]
    struct Sizes {
        modes: u8,
        ports: u8,
        messages: u32,
    }
}

wire_struct! {
    /// A cluster mode.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ModeEntry {
        round_slots: u16,
        /// Mode numbers; 0 for none.
        successors: [u8; 3],
        /// A bit for each successor.
        immediate: u8,
    }
}

impl ModeEntry {
    /// The length of its cluster cycle: the round slots number.
    pub const fn round_slots(&self) -> u16 {
        self.round_slots
    }

    /// The mode that a request for `successor` leads to.
    pub fn successor(&self, successor: Successor) -> Option<Mode> {
        let number = *self.successors.get(usize::from(successor.number() - 1))?;
        Mode::new(number).filter(|mode| *mode != Mode::COLD_START)
    }

    /// Whether the change to `successor` happens in the next slot. That is outside AS6003, which
    /// defers every change to the start of the next cluster cycle.
    pub const fn is_immediate(&self, successor: Successor) -> bool {
        self.immediate >> (successor.number() - 1) & 1 == 1
    }
}

/// One node's schedule, borrowed from its image.
#[derive(Clone, Copy)]
pub struct Medl<'a> {
    image: &'a [u8],
    parameters: Parameters,
    /// Each mode, after the index of its first entry.
    modes: [(u16, ModeEntry); MAX_MODES],
    ports: &'a [[u8; PORT_BYTES]],
    entries: &'a [[u8; entry::BYTES]],
    layouts: Layouts<'a>,
}

impl<'a> Medl<'a> {
    /// Opens `image`.
    ///
    /// # Errors
    ///
    /// If it is damaged, of a later version, or no MEDL.
    pub fn new(image: &'a [u8]) -> Result<Self, ImageError> {
        image::open(image, Kind::Medl)?;
        Self::unverified(image)
    }

    /// Opens `image` and leaves its checksum to [`verify`](Self::verify), which a controller calls
    /// when it is switched on.
    ///
    /// # Errors
    ///
    /// If it is cut off, of a later version, or no MEDL.
    pub fn unverified(image: &'a [u8]) -> Result<Self, ImageError> {
        Self::open(image, Crc24::new)
    }

    /// As [`unverified`](Self::unverified), for firmware: `crc` computes the CRCs of entries and
    /// frames, so only that one is linked. Pass `Crc24::default()`, or one that drives a peripheral.
    ///
    /// # Errors
    ///
    /// Also if the cluster uses the other polynomial.
    pub fn with_crc(image: &'a [u8], crc: Crc24) -> Result<Self, ImageError> {
        Self::open(image, |_| crc)
    }

    fn open(image: &'a [u8], crc: impl FnOnce(Polynomial) -> Crc24) -> Result<Self, ImageError> {
        let mut rest = image::open_unverified(image, Kind::Medl)?;
        let parameters = Parameters::read(&mut rest).filter(Parameters::is_sound);
        let parameters = parameters.ok_or(ImageError::Malformed("parameter"))?;
        let crc = crc(parameters.polynomial);
        if crc.polynomial() != parameters.polynomial {
            return Err(ImageError::Polynomial);
        }
        Self::tables(image, parameters, crc, rest).ok_or(ImageError::Malformed("table"))
    }

    fn tables(
        image: &'a [u8],
        parameters: Parameters,
        crc: Crc24,
        mut rest: &'a [u8],
    ) -> Option<Self> {
        let sizes = Sizes::read(&mut rest).filter(|sizes| sizes.modes > 0)?;
        let mut modes = [(0, ModeEntry::default()); MAX_MODES];
        let mut entries = 0;
        for mode in modes.get_mut(..sizes.modes.into())? {
            let entry = ModeEntry::read(&mut rest).filter(|entry| {
                (1..=RoundSlot::COUNT).contains(&entry.round_slots)
                    && entry
                        .successors
                        .iter()
                        .all(|successor| *successor <= sizes.modes)
            })?;
            *mode = (entries, entry);
            entries += entry.round_slots;
        }
        let ports = rest
            .split_off(..usize::from(sizes.ports) * PORT_BYTES)?
            .as_chunks()
            .0;
        let entries = rest
            .split_off(..usize::from(entries).checked_mul(entry::BYTES)?)?
            .as_chunks()
            .0;
        let received = rest
            .split_off(..usize::try_from(sizes.messages).ok()?.checked_mul(2)?)?
            .as_chunks()
            .0;
        let layouts = Layouts {
            crc,
            received,
            records: rest,
        };
        Some(Self {
            image,
            parameters,
            modes,
            ports,
            entries,
            layouts,
        })
    }

    /// Checks the integrity of the whole image (9.2.3).
    ///
    /// # Errors
    ///
    /// If it is damaged.
    pub fn verify(&self) -> Result<(), ImageError> {
        image::open(self.image, Kind::Medl).map(drop)
    }

    /// The parameters that do not change from slot to slot.
    #[inline]
    pub const fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The cluster mode with that number.
    #[inline]
    pub fn mode(&self, mode: Mode) -> Option<&ModeEntry> {
        self.indexed_mode(mode).map(|(_, mode)| mode)
    }

    /// The entry of a round slot, or `None` if the schedule has no such position.
    ///
    /// # Errors
    ///
    /// If the entry is damaged.
    pub fn entry(
        &self,
        mode: Mode,
        round_slot: RoundSlot,
    ) -> Result<Option<Entry<'a>>, ImageError> {
        let found = self
            .indexed_mode(mode)
            .filter(|(_, mode)| round_slot.get() < mode.round_slots);
        let Some(index) = found.map(|(first, _)| first + round_slot.get()) else {
            return Ok(None);
        };
        let bytes = self.entries.get(usize::from(index));
        let entry = bytes.and_then(|bytes| Entry::checked(bytes, index, &self.layouts.crc));
        entry
            .map(Some)
            .ok_or(ImageError::Malformed("round slot entry"))
    }

    /// Whether any round slot [has votes](Entry::has_votes).
    pub fn has_votes(&self) -> bool {
        self.entries.iter().any(|bytes| Entry(bytes).has_votes())
    }

    /// Where the frames' data lies in the message area.
    pub const fn layouts(&self) -> Layouts<'a> {
        self.layouts
    }

    /// The codec with the seed of `channel`.
    #[inline]
    pub const fn codec(&self, channel: Channel) -> Codec {
        Codec::with_crc(*channel.of(&self.parameters.seeds), self.layouts.crc)
    }

    /// In a central guardian's MEDL, the flags that the node at `port` may send under.
    pub fn port(&self, port: u8) -> Option<Membership> {
        let bytes = self.ports.get(usize::from(port))?;
        Some(Membership::from_bits(u64::from_le_bytes(*bytes)))
    }

    /// In a central guardian's MEDL, the turn of the node at `port` at a vacant role, and how many
    /// turns there are: its [`takeover_turn`](Parameters::takeover_turn) and `takeover_turns`.
    pub fn port_turn(&self, port: u8) -> (u8, u8) {
        // A guardian has no messages, so the turns stand in their place.
        let entry = self.layouts.received.get(usize::from(port));
        entry.map_or((0, 1), |[turn, turns]| (*turn, *turns))
    }

    #[inline]
    fn indexed_mode(&self, mode: Mode) -> Option<&(u16, ModeEntry)> {
        self.modes
            .get(usize::from(mode.get()).checked_sub(1)?)
            .filter(|(_, mode)| mode.round_slots > 0)
    }
}

impl core::fmt::Debug for Medl<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        let mut medl = f.debug_struct("Medl");
        medl.field("parameters", &self.parameters)
            .field("entries", &self.entries.len());
        medl.finish_non_exhaustive()
    }
}
