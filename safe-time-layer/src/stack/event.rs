//! What goes into a [`Stack`](super::Stack), and what comes out.

use super::{Bus, Port, Route, Transmission};
use crate::layer::Outputs;
use crate::{Delivery, Instant, Report};

/// Stands for a telegram whose send time the stack needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct SendToken(pub(super) u32);

/// What can happen to a [`Stack`](super::Stack). Timers that have run out are served first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come.
    Timer,
    /// FDL has received a frame. One that no port listens for is ignored.
    Received {
        /// When its last bit arrived.
        at: Instant,
        /// On which bus.
        bus: Bus,
        /// Its addresses and SAPs.
        route: Route,
        /// The telegram.
        bytes: &'a [u8],
    },
    /// A copy of a telegram with a token has been sent. Only the first report counts.
    Sent {
        /// The token.
        token: SendToken,
        /// When its last bit was on the bus.
        at: Instant,
    },
    /// The host has found the node faulty. It isolates itself (7.3.1.7.2.3).
    Failure,
}

/// What a [`Stack`](super::Stack) asks of FDL and tells its application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action<'a> {
    /// Send each copy of a telegram. On each bus, keep the order of the actions.
    #[non_exhaustive]
    Transmit {
        /// The telegram.
        telegram: Transmission<'a>,
        /// If there is one, answer with [`Event::Sent`].
        token: Option<SendToken>,
    },
    /// Data for the application.
    Deliver(Delivery<'a>),
    /// News for the application.
    Report(Report),
}

impl From<Report> for Action<'_> {
    fn from(report: Report) -> Self {
        Self::Report(report)
    }
}

/// The actions of one call, in order.
#[derive(Debug)]
pub struct Actions<'a>(pub(super) Outputs<'a, Port>);

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Action<'a>> {
        self.0.next()
    }
}
