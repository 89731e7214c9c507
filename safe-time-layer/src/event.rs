//! What goes into a [`Node`](crate::Node), and what comes out.

use crate::layer::Outputs;
use crate::{
    Channel, ChannelId, Closure, ConfigurationData, Delivery, DisconnectType, Instant, Message,
    Reason, Report, SyncMessage,
};

/// What can happen to a [`Node`](crate::Node). Timers that have run out are served first.
///
/// The link layer passes up only what is intact, in order and from the right sender. The `at` of
/// sync messages must name the same edge of the telegram in every node, such as its last bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come.
    Timer,
    /// The link layer has opened a connection.
    Established {
        /// Which.
        channel: ChannelId,
        /// The configuration data in the peer's Connect Request or Confirm.
        configuration: &'a [u8],
    },
    /// A data telegram or a multicast has come.
    Received {
        /// On which channel.
        channel: ChannelId,
        /// When it was received.
        at: Instant,
        /// Its command number.
        command: u8,
        /// Its net data.
        data: &'a [u8],
    },
    /// The link layer or the peer has closed a connection, or it could not be opened.
    Closed {
        /// Which.
        channel: ChannelId,
        /// How.
        closure: Closure,
        /// The text that went with it.
        text: &'a [u8],
    },
    /// A multicast has come on the SAP of the Reference Time.
    SyncReceived {
        /// When it was on the bus.
        at: Instant,
        /// The address of its sender.
        sender: u8,
        /// Its command number.
        command: u8,
        /// Its net data.
        data: &'a [u8],
    },
    /// The message of an [`Action::Sync`] has been sent (6.3.1.6).
    SyncSent {
        /// Its number.
        number: u32,
        /// When it was on the bus.
        at: Instant,
    },
    /// The host has found the node faulty. It isolates itself (7.3.1.7.2.3).
    Failure,
}

/// What a [`Node`](crate::Node) asks of its link layer and tells its application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action<'a> {
    /// A request to the link layer.
    #[non_exhaustive]
    Link {
        /// For which channel.
        channel: ChannelId,
        /// What to do.
        request: Request<'a>,
    },
    /// Multicast this on the SAP of the Reference Time, and answer with [`Event::SyncSent`].
    Sync(SyncMessage),
    /// Data for the application.
    Deliver(Delivery<'a>),
    /// News for the application.
    Report(Report),
}

/// What a channel asks of the link layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Request<'a> {
    /// Open the connection, with this in the Connect Request.
    Connect(ConfigurationData),
    /// Send a data telegram, or a multicast if the channel is one.
    #[non_exhaustive]
    Send {
        /// The command number (6.1.1.4).
        command: u8,
        /// The net data: see [`Message::to_parts`].
        message: Message<'a>,
    },
    /// Close the connection. No event is expected in answer.
    #[non_exhaustive]
    Disconnect {
        /// Final or not.
        kind: DisconnectType,
        /// Why.
        reason: Reason,
        /// At most [`MAX_TEXT`](crate::MAX_TEXT) bytes for people to read.
        text: &'a [u8],
    },
}

impl From<Report> for Action<'_> {
    fn from(report: Report) -> Self {
        Self::Report(report)
    }
}

/// The actions of one call, in order.
#[derive(Debug)]
pub struct Actions<'a>(pub(crate) Outputs<'a, Channel>);

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    fn next(&mut self) -> Option<Action<'a>> {
        self.0.next()
    }
}
