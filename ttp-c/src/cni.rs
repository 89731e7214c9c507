//! The message data of the host interface (AS6003 clause 4): between frames and the message area.

use core::fmt;

use ttp_cni::{AccessError, Handle, MessageArea, Status, Unit};
use ttp_frame::{Channel, FrameError, FrameKind, GlobalTime, MAX_DATA_BYTES, Mode};
use ttp_medl::image::ImageError;
use ttp_medl::medl::{Entry, Layout, Layouts, Medl};

use crate::action::Judgement;
use crate::outbox::Kind;
use crate::transmission::copy;
use crate::{
    Action, Actions, FrameStatus, OutgoingFrame, Reception, SlotReport, State, Transmission,
};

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
    /// The MEDL uses a service that is left out. This method of [`Services`](crate::Services) adds it.
    LeftOut(&'static str),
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
            Self::LeftOut(method) => write!(
                f,
                "the MEDL uses a service that is left out: add `Services::{method}`"
            ),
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

/// The controller's side of a node's message area.
#[derive(Clone, Copy, Debug)]
pub struct Cni<'a> {
    layouts: Layouts<'a>,
    area: MessageArea<'a>,
    voter: Option<Voter>,
    /// The layouts of the present and the next slot, if they have been checked ahead.
    prepared: [Option<(Entry<'a>, Layout<'a>)>; 2],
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

/// Of two equally good frames channel 0's counts, so that all nodes keep the same copy.
#[inline]
fn better([zero, one]: [FrameStatus; 2]) -> Channel {
    if one > zero {
        Channel::One
    } else {
        Channel::Zero
    }
}

/// Whether the controller has lost the cluster.
fn is_loss(from: State, to: State) -> bool {
    matches!(to, State::Freeze | State::Listen) && from != State::Init
}

/// Takes the votes of a slot.
pub(crate) type Voter = fn(&MessageArea<'_>, Layout<'_>) -> Result<(), AccessError>;

pub(crate) fn vote(area: &MessageArea<'_>, layout: Layout<'_>) -> Result<(), AccessError> {
    for vote in layout.votes() {
        let [a, b] = vote.pair;
        let unit = vote
            .third
            .map_or(Unit::fail_silent(vote.output, [a, b]), |c| {
                Unit::voting(vote.output, [a, b, c])
            });
        unit.vote(area)?;
    }
    Ok(())
}

impl<'a> Cni<'a> {
    /// The interface for the node of `medl`.
    ///
    /// # Errors
    ///
    /// If `area` is too small.
    pub fn new(medl: &Medl<'a>, area: MessageArea<'a>) -> Result<Self, CniError> {
        Self::with(medl, area, Some(vote))
    }

    #[inline(always)]
    pub(crate) fn with(
        medl: &Medl<'a>,
        area: MessageArea<'a>,
        voter: Option<Voter>,
    ) -> Result<Self, CniError> {
        let words = medl.parameters().area_words;
        if area.words() < words as usize {
            return Err(CniError::AreaTooSmall(words));
        }
        Ok(Self {
            layouts: medl.layouts(),
            area,
            voter,
            prepared: [None; 2],
        })
    }

    /// The message area, for the host.
    pub const fn area(&self) -> MessageArea<'a> {
        self.area
    }

    /// Checks the layout of the next slot's messages ahead of time, in place of when it is used. It
    /// is optional; if you call it, do so with each entry of [`Controller::prepare`](crate::Controller::prepare).
    #[inline]
    pub fn prepare(&mut self, entry: Entry<'a>) {
        let has_data = entry.data_bytes(Channel::Zero) + entry.data_bytes(Channel::One) > 0;
        let layout = has_data.then(|| self.layout_in_medl(entry).ok()).flatten();
        self.prepared = [self.prepared[1], layout.map(|layout| (entry, layout))];
    }

    /// Drops what [`prepare`](Self::prepare) has checked. Call it when the controller is no longer
    /// synchronised, since the MEDL may decay before the next slot comes.
    pub fn unprepare(&mut self) {
        self.prepared = [None; 2];
    }

    #[inline(always)]
    fn layout(&self, entry: Entry<'_>) -> Result<Layout<'a>, ImageError> {
        match &self.prepared {
            [Some((own, layout)), _] if own.is(entry) => Ok(*layout),
            [_, Some((own, layout))] if own.is(entry) => Ok(*layout),
            _ => self.layout_in_medl(entry),
        }
    }

    #[inline(never)]
    fn layout_in_medl(&self, entry: Entry<'_>) -> Result<Layout<'a>, ImageError> {
        self.layouts.of(entry)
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
            Action::Slot(slot) => self.close(slot, [&[]; 2]),
            Action::Mode(mode) => self.forget(Some(*mode)),
            Action::Overrun(_) => self.forget(None),
            Action::State(change) if is_loss(change.from, change.to) => self.forget(None),
            _ => Ok(()),
        }
    }

    /// As [`update`](Self::update) with each of `actions`, and quicker.
    ///
    /// # Errors
    ///
    /// If the MEDL is damaged.
    #[inline]
    pub fn update_all<'s>(&self, actions: &Actions<'s>) -> Result<(), CniError> {
        let frames = |kind| [actions.frame(kind, false), actions.frame(kind, true)];
        let [first, second] = frames(Kind::FRAME);
        match actions.slot() {
            // A slot and its frames take one pass over the messages.
            Some(slot) if !actions.has(Kind::OVERRUN) => {
                let mut data = [&[][..]; 2];
                let mut keep =
                    |frame: Reception<'s>| *frame.channel().of_mut(&mut data) = frame.data;
                first.map(&mut keep);
                second.map(&mut keep);
                self.close(slot, data)?;
            }
            slot => {
                self.store_each([first, second])?;
                if let Some(slot) = slot {
                    self.forget(None)?;
                    self.close(slot, [&[]; 2])?;
                }
            }
        }
        if actions.has_change() {
            if actions
                .transitions()
                .iter()
                .any(|(from, to, _)| is_loss(*from, *to))
            {
                self.forget(None)?;
            }
            if let Some(mode) = actions.mode() {
                self.forget(Some(mode))?;
            }
        }
        self.store_each(frames(Kind::LATE_FRAME))
    }

    #[inline(always)]
    fn store_each(&self, [first, second]: [Option<Reception<'_>>; 2]) -> Result<(), CniError> {
        first.map_or(Ok(()), |frame| self.store(&frame))?;
        second.map_or(Ok(()), |frame| self.store(&frame))
    }

    #[inline(never)]
    fn store(&self, reception: &Reception<'_>) -> Result<(), CniError> {
        let Judgement {
            channel,
            status,
            other_channel,
            entry,
            time,
            ..
        } = *reception.judgement;
        let (mut frames, mut data) = ([other_channel; 2], [&[][..]; 2]);
        (*channel.of_mut(&mut frames), *channel.of_mut(&mut data)) = (status, reception.data);
        if reception.data.is_empty() || entry.is_mirrored() && better(frames) != channel {
            return Ok(());
        }
        self.place(entry, time, frames, &data, false)
    }

    /// Ends `slot`, of whose frames `data` has yet to be stored.
    #[inline(always)]
    fn close(&self, slot: &SlotReport<'_>, data: [&[u8]; 2]) -> Result<(), CniError> {
        let is_whole = |channel: Channel| {
            channel.of(&slot.frames).has_data() || slot.entry.data_bytes(channel) == 0
        };
        if matches!(data, [[], []])
            && is_whole(Channel::Zero)
            && is_whole(Channel::One)
            && !slot.entry.has_votes()
        {
            return Ok(());
        }
        self.place(slot.entry, slot.c_state.time, slot.frames, &data, true)
    }

    /// Stores each message whose best copy is in `data`. Once the slot `is_over`, it also marks those
    /// that did not come, and votes.
    #[inline(never)]
    fn place(
        &self,
        entry: Entry<'_>,
        time: GlobalTime,
        frames: [FrameStatus; 2],
        data: &[&[u8]; 2],
        is_over: bool,
    ) -> Result<(), CniError> {
        let (layout, better) = (self.layout(entry)?, better(frames));
        for placement in layout.placements() {
            let carrier = |channel| Some((channel, placement.range(channel)?));
            let best = carrier(better).or_else(|| carrier(better.other()));
            let (Some(handle), Some((channel, range))) = (placement.receive, best) else {
                continue;
            };
            let status = *channel.of(&frames);
            match (status.has_data(), channel.of(data).get(range)) {
                (true, Some(message)) => {
                    (self.area).write(handle, message, message_status(status), time.get().into())?
                }
                (false, _) if is_over => self.area.mark(handle, message_status(status))?,
                _ => {}
            }
        }
        if let (true, true, Some(vote)) = (is_over, entry.has_votes(), self.voter) {
            vote(&self.area, layout)?;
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
    #[inline]
    pub fn assemble<'b, B: AsMut<[u8]>>(
        &self,
        transmission: &Transmission<'_>,
        [zero, one]: &'b mut [B; 2],
    ) -> Result<impl Iterator<Item = OutgoingFrame<'b>> + use<'b, B>, CniError> {
        let (mut first, mut second) = (None, None);
        self.assemble_in(
            transmission,
            [zero.as_mut(), one.as_mut()],
            [&mut first, &mut second],
        )?;
        Ok(first.into_iter().chain(second))
    }

    // Out of line, so that the driver's loop over the actions does not prepare for it in every call.
    #[inline(never)]
    fn assemble_in<'b>(
        &self,
        transmission: &Transmission<'_>,
        [zero, one]: [&'b mut [u8]; 2],
        [first, second]: [&mut Option<OutgoingFrame<'b>>; 2],
    ) -> Result<(), CniError> {
        let (connected, mut mirror) = (transmission.medl.parameters().channels, None);
        if transmission.kind(Channel::Zero) != FrameKind::ColdStart {
            let layout = self.layout(transmission.entry())?;
            mirror = layout.mirror().filter(|_| connected == [true; 2]);
            let second = if mirror.is_some() { &mut [] } else { &mut *one };
            self.fetch(transmission, layout, [zero, second])?;
        }
        if connected[0] {
            let frame = first.insert(transmission.seal(Channel::Zero, zero)?);
            if let Some(mirror) = mirror {
                let bytes = mirror.of(frame.bytes, one);
                let bytes = bytes.ok_or(FrameError::BufferTooSmall(frame.bytes.len()))?;
                *second = Some(transmission.timed(Channel::One, bytes));
                return Ok(());
            }
        }
        if connected[1] {
            *second = Some(transmission.seal(Channel::One, one)?);
        }
        Ok(())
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
