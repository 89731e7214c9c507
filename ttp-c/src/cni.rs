//! The message data of the host interface (AS6003 clause 4): between frames and the message area.

use core::fmt;

use ttp_cni::{AccessError, Handle, MessageArea, Status, Unit};
use ttp_frame::{Channel, FrameError, FrameKind, MAX_DATA_BYTES, Mode};
use ttp_medl::image::ImageError;
use ttp_medl::medl::{Layout, Layouts, Medl};

use crate::action::Judgement;
use crate::transmission::copy;
use crate::{Action, FrameStatus, OutgoingFrame, Reception, SlotReport, State, Transmission};

/// Why messages could not be moved. After an error from [`Cni::assemble`], stay silent and report
/// [`Event::SendFailed`](crate::Event::SendFailed) for each channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CniError {
    /// The message area is smaller than this many words.
    AreaTooSmall(u32),
    /// The MEDL is damaged. Switch the controller off.
    Image(ImageError),
    /// A message could not be read or written.
    Access(AccessError),
    /// The host has never published this message, so there is no value to send.
    Unpublished(Handle),
    /// A frame does not fit its buffer.
    Frame(FrameError),
}

impl fmt::Display for CniError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AreaTooSmall(words) => write!(f, "the message area must have {words} words"),
            Self::Image(error) => error.fmt(f),
            Self::Access(error) => error.fmt(f),
            Self::Unpublished(handle) => write!(
                f,
                "the message at word {} has no value: publish one before switching on",
                handle.word()
            ),
            Self::Frame(error) => error.fmt(f),
        }
    }
}

impl core::error::Error for CniError {}

impl From<ImageError> for CniError {
    fn from(error: ImageError) -> Self {
        Self::Image(error)
    }
}

impl From<AccessError> for CniError {
    fn from(error: AccessError) -> Self {
        Self::Access(error)
    }
}

impl From<FrameError> for CniError {
    fn from(error: FrameError) -> Self {
        Self::Frame(error)
    }
}

/// The controller's side of a node's message area. It has no state of its own.
#[derive(Clone, Copy, Debug)]
pub struct Cni<'a> {
    layouts: Layouts<'a>,
    area: MessageArea<'a>,
}

const fn message_status(frame: FrameStatus) -> Status {
    match frame {
        FrameStatus::Invalid => Status::Invalid,
        FrameStatus::Null => Status::Missing,
        FrameStatus::Incorrect => Status::Incorrect,
        FrameStatus::ModeViolation => Status::ModeViolation,
        FrameStatus::Tentative => Status::Tentative,
        FrameStatus::Correct => Status::Correct,
    }
}

impl<'a> Cni<'a> {
    /// The interface for the node of `medl`.
    ///
    /// # Errors
    ///
    /// If `area` is too small.
    pub fn new(medl: &Medl<'a>, area: MessageArea<'a>) -> Result<Self, CniError> {
        let words = medl.parameters().area_words;
        if area.words() < words as usize {
            return Err(CniError::AreaTooSmall(words));
        }
        Ok(Self {
            layouts: medl.layouts(),
            area,
        })
    }

    /// The message area, for the host.
    pub const fn area(&self) -> MessageArea<'a> {
        self.area
    }

    /// Brings the area up to date with `action`: stores received messages, marks those that did
    /// not come, and votes on replicas. When the controller loses slots or its synchronisation,
    /// every message is marked missing, so that none looks fresher than it is; so are those that a
    /// new mode does not carry.
    ///
    /// # Errors
    ///
    /// If the MEDL is damaged.
    #[inline]
    pub fn update(&self, action: &Action<'_>) -> Result<(), CniError> {
        match action {
            Action::Frame(reception) => self.store(reception),
            Action::Slot(slot) => self.close(slot),
            Action::Mode(mode) => self.forget(Some(*mode)),
            Action::Overrun(_) => self.forget(None),
            Action::State(change)
                if matches!(change.to, State::Freeze | State::Listen)
                    && change.from != State::Init =>
            {
                self.forget(None)
            }
            _ => Ok(()),
        }
    }

    #[inline(never)]
    fn store(&self, reception: &Reception<'_>) -> Result<(), CniError> {
        // Of two equally good copies, channel 0's counts, so that all nodes keep the same one.
        let Judgement {
            channel,
            status,
            other_channel,
            entry,
            time,
            ..
        } = *reception.judgement;
        let data = reception.data();
        let second_best = (other_channel, channel) > (status, channel.other());
        if data.is_empty() || second_best && entry.is_mirrored() {
            return Ok(());
        }
        for placement in self.layouts.of(entry)?.placements() {
            let stored = second_best && placement.range(channel.other()).is_some();
            let message = placement.range(channel).and_then(|range| data.get(range));
            if let (Some(handle), Some(message), false) = (placement.receive, message, stored) {
                self.area
                    .write(handle, message, message_status(status), time.get().into())?;
            }
        }
        Ok(())
    }

    #[inline]
    fn close(&self, slot: &SlotReport<'_>) -> Result<(), CniError> {
        let is_whole = |channel: Channel| {
            channel.of(&slot.frames).has_data() || slot.entry.data_bytes(channel) == 0
        };
        if is_whole(Channel::Zero) && is_whole(Channel::One) && !slot.entry.has_votes() {
            return Ok(());
        }
        self.settle(slot)
    }

    /// Marks the messages that did not come, and votes.
    #[inline(never)]
    fn settle(&self, slot: &SlotReport<'_>) -> Result<(), CniError> {
        let layout = self.layouts.of(slot.entry)?;
        for placement in layout.placements() {
            let carriers = Channel::BOTH
                .into_iter()
                .filter(|channel| placement.range(*channel).is_some());
            let best = carriers.map(|channel| *channel.of(&slot.frames)).max();
            if let Some((handle, lost)) =
                placement.receive.zip(best.filter(|best| !best.has_data()))
            {
                self.area.mark(handle, message_status(lost))?;
            }
        }
        for vote in layout.votes() {
            let [a, b] = vote.pair;
            let unit = vote
                .third
                .map_or(Unit::fail_silent(vote.output, [a, b]), |c| {
                    Unit::voting(vote.output, [a, b, c])
                });
            unit.vote(&self.area)?;
        }
        Ok(())
    }

    #[cold]
    fn forget(&self, mode: Option<Mode>) -> Result<(), CniError> {
        self.layouts
            .outdated(mode)
            .try_for_each(|handle| Ok(self.area.mark(handle, Status::Missing)?))
    }

    /// Builds the frames of `transmission` in one buffer for each channel, from what the host has
    /// published. [`MAX_FRAME_BYTES`](crate::MAX_FRAME_BYTES) is enough for any frame.
    ///
    /// Each message is read once, so both channels carry the same value, and where they carry the
    /// same frame the CRC runs once. The host can read back what was sent as it reads any other
    /// message.
    ///
    /// # Errors
    ///
    /// If a buffer is too short, the MEDL is damaged, or the host has never published a message or
    /// kept rewriting it.
    pub fn assemble<'b, B: AsMut<[u8]>>(
        &self,
        transmission: &Transmission<'_>,
        [zero, one]: &'b mut [B; 2],
    ) -> Result<impl Iterator<Item = OutgoingFrame<'b>> + use<'b, B>, CniError> {
        Ok(self
            .assemble_in(transmission, [zero.as_mut(), one.as_mut()])?
            .into_iter()
            .flatten())
    }

    // Out of line, so that the driver's loop over the actions does not prepare for it in every call.
    #[inline(never)]
    fn assemble_in<'b>(
        &self,
        transmission: &Transmission<'_>,
        [zero, one]: [&'b mut [u8]; 2],
    ) -> Result<[Option<OutgoingFrame<'b>>; 2], CniError> {
        let (connected, mut mirror) = (transmission.medl.parameters().channels, None);
        if transmission.kind(Channel::Zero) != FrameKind::ColdStart {
            let layout = self.layouts.of(transmission.entry())?;
            mirror = layout.mirror().filter(|_| connected == [true; 2]);
            let second = if mirror.is_some() { &mut [] } else { &mut *one };
            self.fetch(transmission, layout, [zero, second])?;
        }
        let seal = |channel: Channel, buffer| {
            channel
                .of(&connected)
                .then(|| transmission.seal(channel, buffer))
                .transpose()
        };
        let first = seal(Channel::Zero, zero)?;
        let Some((OutgoingFrame { bytes, .. }, mirror)) = first.zip(mirror) else {
            return Ok([first, seal(Channel::One, one)?]);
        };
        let second = mirror
            .of(bytes, one)
            .ok_or(FrameError::BufferTooSmall(bytes.len()))?;
        Ok([first, Some(transmission.timed(Channel::One, second))])
    }

    /// Copies the published messages into the frames.
    fn fetch(
        &self,
        transmission: &Transmission<'_>,
        layout: Layout<'_>,
        [zero, one]: [&mut [u8]; 2],
    ) -> Result<(), CniError> {
        let data = |channel| {
            transmission
                .kind(channel)
                .data_range(transmission.data_bytes(channel).min(MAX_DATA_BYTES))
        };
        // A buffer that is too short is reported when the frame is sealed.
        let zero = zero.get_mut(data(Channel::Zero)).unwrap_or_default();
        let one = one.get_mut(data(Channel::One)).unwrap_or_default();
        for placement in layout.placements() {
            let mut second = placement
                .range(Channel::One)
                .and_then(|range| one.get_mut(range));
            let first = placement
                .range(Channel::Zero)
                .and_then(|range| zero.get_mut(range))
                .or_else(|| second.take());
            let Some((handle, message)) = placement.send.zip(first) else {
                continue;
            };
            if self.area.read(handle, message)?.status == Status::Empty {
                return Err(CniError::Unpublished(handle));
            }
            copy(message, second);
            if let Some(handle) = placement.receive {
                self.area.write(
                    handle,
                    message,
                    Status::Correct,
                    transmission.c_state().time.get().into(),
                )?;
            }
        }
        Ok(())
    }
}
