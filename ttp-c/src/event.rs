//! What can happen to a controller.

use ttp_core::Instant;
use ttp_frame::{Channel, Frame, FrameKind, GlobalTime};

/// One input to [`Controller::handle`](crate::Controller::handle).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come, and both channels are quiet.
    Timer,
    /// The deadline has come while activity goes on: for each busy channel, since when. This is
    /// how the controller learns of noise that does not end. A driver that cannot sense a carrier
    /// uses [`Timer`](Self::Timer), and such slots are then null and not invalid.
    TimerWhileBusy([Option<Instant>; 2]),
    /// Activity on a channel has ended. Report these in the order of their ends, and before a
    /// timer event that is due later. The node's own frames need not be left out.
    Activity(Activity<'a>),
    /// The frame of the latest [`Action::Send`](crate::Action::Send) did not go out whole and in
    /// time on this channel (AS6003 9.2.6.3).
    SendFailed(Channel),
    /// The host sets the Controller On flag (9.2.2). It has no effect unless the state is Freeze.
    SwitchOn,
    /// The host resets the Controller On flag.
    SwitchOff,
    /// The host asks for an [`Action::Timeout`](crate::Action::Timeout) when the global time next
    /// comes to read this, or with `None` for none. The present time comes again after the wrap.
    SetTimeout(Option<GlobalTime>),
}

/// A frame or noise on one channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Activity<'a> {
    pub(crate) channel: Channel,
    pub(crate) start: Instant,
    pub(crate) end: Instant,
    pub(crate) frame: Option<&'a [u8]>,
}

impl<'a> Activity<'a> {
    /// Bits that kept the line code's rules, in [byte form](crate::frame#byte-form).
    ///
    /// `start` is the leading edge of the start-of-frame pattern: the edge that the sender put out
    /// at its [`OutgoingFrame::at`](crate::OutgoingFrame::at). The clocks are synchronised by it,
    /// so capture it in hardware. `end` is the end of the last bit, and need not be as exact.
    #[inline]
    pub const fn frame(channel: Channel, start: Instant, end: Instant, bytes: &'a [u8]) -> Self {
        Self {
            channel,
            start,
            end,
            frame: Some(bytes),
        }
    }

    /// Anything else: noise, a collision, a code violation.
    #[inline]
    pub const fn noise(channel: Channel, start: Instant, end: Instant) -> Self {
        Self {
            channel,
            start,
            end,
            frame: None,
        }
    }

    /// The kind of frame whose shape it has, whatever its CRC.
    #[inline(never)]
    pub(crate) fn shape(&self) -> Option<FrameKind> {
        Some(Frame::parse(self.frame?).ok()?.kind())
    }

    pub(crate) fn is_cold_start(&self) -> bool {
        self.shape() == Some(FrameKind::ColdStart)
    }

    /// No time stamp can be later than the call that reports it.
    #[inline]
    pub(crate) fn until(self, now: Instant) -> Self {
        let end = self.end.min(now);
        Self {
            start: self.start.min(end),
            end,
            ..self
        }
    }
}

impl<'a> From<Activity<'a>> for Event<'a> {
    #[inline]
    fn from(activity: Activity<'a>) -> Self {
        Self::Activity(activity)
    }
}
