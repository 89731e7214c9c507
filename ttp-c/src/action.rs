//! What a controller asks of its driver, and tells its host.

use ttp_core::Instant;
use ttp_frame::{CState, Channel, Flag, GlobalTime, Membership, Mode};
use ttp_medl::medl::Entry;

use crate::{FrameStatus, LifeSign, ProtocolError, Transition, Transmission};

/// One output of a call. Only [`Send`](Self::Send) must be carried out; pass every action to
/// [`Cni::update`](crate::Cni::update) to keep the host's messages current.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
#[repr(u8)] // A plain tag is quicker to match on than one that is packed into the data.
pub enum Action<'a> {
    /// Send a frame on each channel.
    Send(Transmission<'a>),
    /// The call came too late to send in the node's slot, so the node was silent.
    SendMissed,
    /// A channel's frame of the present slot has been judged.
    Frame(Reception<'a>),
    /// A slot is over.
    Slot(&'a SlotReport<'a>),
    /// The call came so late that this many slots ended before the one that it reports.
    Overrun(u16),
    /// The protocol state has changed.
    State(Transition),
    /// An error has been raised.
    Error(ProtocolError),
    /// The membership vector has changed.
    Membership(Membership),
    /// A mode change has been executed, or the mode has become known.
    Mode(Mode),
    /// The successors have decided whether the node's last frame arrived (AS6003 8.3).
    Acknowledged(bool),
    /// The integration counter has reached its threshold (9.2.6.3).
    Integrated,
    /// The controller has a new life-sign, which the host must answer before its next slot (8.5).
    LifeSign(LifeSign),
    /// The global time that the host asked for has come.
    Timeout,
    /// The node now sends under this flag, or under none.
    Role(Option<Flag>),
}

/// The verdict on what one channel carried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Reception<'a> {
    pub(crate) judgement: &'a Judgement<'a>,
    pub(crate) data: &'a [u8],
}

/// A [`Reception`] without the data, which stays in the driver's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct Judgement<'m> {
    pub(crate) channel: Channel,
    pub(crate) status: FrameStatus,
    pub(crate) other_channel: FrameStatus,
    pub(crate) deviation: Option<i32>,
    pub(crate) time: GlobalTime,
    pub(crate) entry: Entry<'m>,
}

impl<'a> Reception<'a> {
    /// The channel.
    pub const fn channel(&self) -> Channel {
        self.judgement.channel
    }

    /// The frame status.
    pub const fn status(&self) -> FrameStatus {
        self.judgement.status
    }

    /// How far from the expected time it started. `None`: outside the receive window.
    pub fn deviation(&self) -> Option<Deviation> {
        self.judgement.deviation.map(Deviation)
    }

    /// The application data. It is empty unless the status [has data](FrameStatus::has_data).
    pub const fn data(&self) -> &'a [u8] {
        self.data
    }

    /// The slot's global time.
    pub const fn time(&self) -> GlobalTime {
        self.judgement.time
    }

    /// The slot's entry in the MEDL.
    pub const fn entry(&self) -> Entry<'a> {
        self.judgement.entry
    }
}

/// The difference between a frame's actual and expected arrival (equation 6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Deviation(i32);

impl Deviation {
    /// How many microticks the frame was late; negative if it was early.
    pub const fn microticks(self) -> i32 {
        self.0
    }
}

/// A slot, after its post-receive phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct SlotReport<'a> {
    /// The C-state, with the slot's effect on membership and pending mode change.
    pub c_state: CState,
    /// The slot's entry in the MEDL.
    pub entry: Entry<'a>,
    /// The action time on the local clock. With the C-state's time, it relates local to global time.
    pub action_time: Instant,
    /// The slot status.
    pub status: FrameStatus,
    /// Each channel's frame status, of a sent frame too.
    pub frames: [FrameStatus; 2],
    /// Whether this node sent in it.
    pub sent: bool,
}
