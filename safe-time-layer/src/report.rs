//! What a node tells its application.

use core::fmt;

use crate::{
    ChannelId, ChannelState, ClockState, Closure, LostSync, MessageError, Millis, TimeStamp,
};

/// Application data that passed the age check. This is the service Get Data (appendix 10).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Delivery<'a> {
    /// Where it came in.
    pub channel: ChannelId,
    /// The application's bytes.
    pub data: &'a [u8],
    /// The sender's time stamp.
    pub sent: TimeStamp,
    /// This node's Local_Reference_Time at reception.
    pub received: TimeStamp,
}

impl Delivery<'_> {
    /// The same delivery with a copy of its data, so that it can outlive the call.
    pub const fn with_data<'b>(&self, data: &'b [u8]) -> Delivery<'b> {
        Delivery {
            channel: self.channel,
            data,
            sent: self.sent,
            received: self.received,
        }
    }
}

/// A change, or something that an application may want to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Report {
    /// The clock is in a new state.
    #[non_exhaustive]
    Clock {
        /// The state.
        state: ClockState,
        /// If the node is now isolated, why.
        cause: Option<LostSync>,
    },
    /// A check failed before the clock was synchronised, and it starts gathering pairs again.
    SynchronisationRestarted(LostSync),
    /// The next Sync and Reference Time message is due, and is held back until the driver reports
    /// when the last one was sent.
    SendTimeMissing,
    /// A channel has changed its state, or an attempt to open it has failed.
    #[non_exhaustive]
    Channel {
        /// Which.
        channel: ChannelId,
        /// Its state.
        state: ChannelState,
        /// If that is closed or final, how it came about.
        closure: Option<Closure>,
    },
    /// A message was not delivered. On a connection, the disconnect follows.
    #[non_exhaustive]
    Rejected {
        /// Where it came in.
        channel: ChannelId,
        /// Why not.
        why: Rejection,
    },
    /// A sender announces a prefix other than [`PREFIX`](crate::PREFIX). It is served all the same.
    #[non_exhaustive]
    Prefix {
        /// Its channel. `None`: it is the Reference Clock.
        channel: Option<ChannelId>,
        /// X, Y and Z.
        prefix: [u8; 3],
    },
    /// The clock is unsynchronised, and sync messages come from a station that it does not follow.
    /// It is reported once, unless the sender changes.
    #[non_exhaustive]
    UnexpectedReference {
        /// Their sender's address.
        sender: u8,
        /// The address that the clock follows.
        expected: u8,
    },
}

/// Why a message was not delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Rejection {
    /// This age is outside the tolerance (7.8.1.14.4).
    Age(Millis),
    /// It could not be read.
    Malformed(MessageError),
    /// It does not fit the channel's state or role.
    OutOfTurn,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Age(age) => write!(f, "its age is {age}"),
            Self::Malformed(error) => error.fmt(f),
            Self::OutOfTurn => f.write_str("it is out of turn"),
        }
    }
}
