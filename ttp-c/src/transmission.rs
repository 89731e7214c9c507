//! The frames that a controller asks its driver to send (AS6003 9.2.6.2).

use core::fmt;

use ttp_core::Instant;
use ttp_frame::{CState, Channel, FrameError, FrameKind, Mode, ModeRequest};
use ttp_medl::medl::{Entry, Medl};

/// What a [`Transmission`] is made from.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct Outgoing<'m> {
    /// With the cold start ID as its mode for a cold start frame.
    pub(crate) c_state: CState,
    pub(crate) request: ModeRequest,
    pub(crate) entry: Entry<'m>,
    pub(crate) action_time: Instant,
}

/// The frames that the node is to send, all but their data. The controller has no buffers, so the
/// driver completes them in its own, with [`Cni::assemble`](crate::Cni::assemble) or
/// [`encode`](Self::encode).
#[derive(Clone, Copy)]
pub struct Transmission<'a> {
    pub(crate) medl: &'a Medl<'a>,
    pub(crate) outgoing: &'a Outgoing<'a>,
}

/// A frame that is ready for the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct OutgoingFrame<'b> {
    /// The channel.
    pub channel: Channel,
    /// When its start-of-frame pattern must begin: the delayed action time (equation 2).
    pub at: Instant,
    /// If it cannot begin by then, stay silent and report [`Event::SendFailed`](crate::Event::SendFailed).
    pub latest: Instant,
    /// The frame, in byte form.
    pub bytes: &'b [u8],
}

/// When a frame must start on `channel`, and when it still may: half the precision later.
#[inline]
pub(crate) fn send_window(
    medl: &Medl<'_>,
    action_time: Instant,
    channel: Channel,
) -> (Instant, Instant) {
    let parameters = medl.parameters();
    let at = action_time + channel.of(&parameters.send_delay).ticks();
    (at, at + (parameters.precision.get() / 2).into())
}

impl<'a> Transmission<'a> {
    /// The connected channels.
    #[inline]
    pub fn channels(&self) -> impl Iterator<Item = Channel> + use<> {
        let connected = self.medl.parameters().channels;
        Channel::BOTH
            .into_iter()
            .filter(move |channel| *channel.of(&connected))
    }

    /// The C-state that the frames carry or imply.
    pub const fn c_state(&self) -> &'a CState {
        &self.outgoing.c_state
    }

    /// The slot's entry in the MEDL.
    pub const fn entry(&self) -> Entry<'a> {
        self.outgoing.entry
    }

    /// The frame type on `channel`.
    #[inline]
    pub fn kind(&self, channel: Channel) -> FrameKind {
        if self.outgoing.c_state.mode == Mode::COLD_START {
            FrameKind::ColdStart
        } else {
            self.entry().frame_kind(channel)
        }
    }

    /// The application data length on `channel`.
    #[inline]
    pub fn data_bytes(&self, channel: Channel) -> usize {
        if self.kind(channel).has_data() {
            self.entry().data_bytes(channel)
        } else {
            0
        }
    }

    /// Writes the frame for `channel` with `data` to the start of `buffer`.
    ///
    /// # Errors
    ///
    /// If `data` does not have [`data_bytes`](Self::data_bytes), or `buffer` is too short.
    pub fn encode<'b>(
        &self,
        channel: Channel,
        data: &[u8],
        buffer: &'b mut [u8],
    ) -> Result<OutgoingFrame<'b>, FrameError> {
        if data.len() != self.data_bytes(channel) {
            return Err(FrameError::DataLength(data.len()));
        }
        copy(
            data,
            buffer.get_mut(self.kind(channel).data_range(data.len())),
        );
        self.seal(channel, buffer)
    }

    /// Writes the frame around data that is already in place.
    #[inline]
    pub(crate) fn seal<'b>(
        &self,
        channel: Channel,
        buffer: &'b mut [u8],
    ) -> Result<OutgoingFrame<'b>, FrameError> {
        let bytes = self.medl.codec(channel).seal(
            self.kind(channel),
            self.outgoing.request,
            self.c_state(),
            self.data_bytes(channel),
            buffer,
        )?;
        Ok(self.timed(channel, bytes))
    }

    #[inline]
    pub(crate) fn timed<'b>(&self, channel: Channel, bytes: &'b [u8]) -> OutgoingFrame<'b> {
        let (at, latest) = send_window(self.medl, self.outgoing.action_time, channel);
        OutgoingFrame {
            channel,
            at,
            latest,
            bytes,
        }
    }
}

/// Copies without a path to a panic.
#[inline]
pub(crate) fn copy(from: &[u8], to: Option<&mut [u8]>) {
    to.into_iter()
        .for_each(|to| to.iter_mut().zip(from).for_each(|(to, from)| *to = *from));
}

impl fmt::Debug for Transmission<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.outgoing.fmt(f)
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Transmission<'_> {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.outgoing.format(f);
    }
}
