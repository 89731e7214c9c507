//! What goes into a connection, and what comes out.

use core::ops::Deref;
use core::slice;

use crate::{Bus, Disconnect, Instant, Origin, Transmission};

/// What can happen to a [`Connection`](super::Connection). Timers that have run out are served first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come.
    Timer,
    /// FDL has received a frame from the peer, on this connection's SAP.
    Received {
        /// When its last bit arrived.
        at: Instant,
        /// On which bus.
        bus: Bus,
        /// The telegram.
        bytes: &'a [u8],
    },
}

/// What a [`Connection`](super::Connection) asks of its driver and tells its upper layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action<'a> {
    /// Send this.
    Transmit(Transmission<'a>),
    /// The connection is open. See [`peer_configuration`](super::Connection::peer_configuration).
    Established,
    /// The next data from the peer.
    #[non_exhaustive]
    Deliver {
        /// The command byte, which the upper layer shares.
        command: u8,
        /// The bytes between command and CRC.
        data: &'a [u8],
    },
    /// The connection, or the attempt at one, has ended.
    #[non_exhaustive]
    Closed {
        /// Which end closed it.
        origin: Origin,
        /// Why. Its type is final if this end is now [`Defect`](super::State::Defect).
        disconnect: Disconnect<'a>,
    },
    /// A telegram was dropped, and the state is as it was.
    Discarded(Discard),
}

/// Why a telegram was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Discard {
    /// One of two buses has brought it already (9.3.1).
    Copy,
    /// This bus has skipped a telegram, which the other may still bring.
    Early,
    /// It belongs to a connection that has just closed.
    Straggler,
    /// The state table ignores it in this state.
    Unexpected,
    /// Its command is for future use (5.1.1.5.2). It still takes a sequence number.
    FutureUse,
    /// It is a first bad telegram, with no connection to close. Its time is noted.
    Bad,
    /// Its command is reserved or undefined (5.1.1.5). It still takes a sequence number.
    Reserved,
}

/// The actions of one call, in order. Iterate over them, or use them as a slice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Actions<'a>(heapless::Vec<Action<'a>, 4>);

impl<'a> Actions<'a> {
    #[inline]
    pub(super) const fn new() -> Self {
        Self(heapless::Vec::new())
    }

    #[inline]
    pub(super) fn push(&mut self, action: Action<'a>) {
        // A timer gives at most two actions, and so does an event or a command.
        let fitted = self.0.push(action).is_ok();
        debug_assert!(fitted, "one call gave more actions than its bound");
    }
}

impl<'a> Deref for Actions<'a> {
    type Target = [Action<'a>];

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a> IntoIterator for Actions<'a> {
    type Item = Action<'a>;
    type IntoIter = IntoActions<'a>;

    #[inline]
    fn into_iter(self) -> IntoActions<'a> {
        IntoActions {
            actions: self,
            next: 0,
        }
    }
}

impl<'s, 'a> IntoIterator for &'s Actions<'a> {
    type Item = &'s Action<'a>;
    type IntoIter = slice::Iter<'s, Action<'a>>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// The iterator that [`Actions`] turns into.
#[derive(Clone, Debug)]
pub struct IntoActions<'a> {
    actions: Actions<'a>,
    next: usize,
}

impl<'a> Iterator for IntoActions<'a> {
    type Item = Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Action<'a>> {
        let action = *self.actions.get(self.next)?;
        self.next += 1;
        Some(action)
    }
}
