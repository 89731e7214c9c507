//! What every kind of node offers its driver.

use crate::round::SendAhead;
use crate::uart::BitCell;
use crate::{Actions, Event, Instant, Machine, State, Step};

/// A node on one bus: a slave of either kind, or a master. Only this crate's types implement it.
pub trait Node: for<'a> Machine<Event<'a> = Event> + Sealed {
    /// Takes one event, as the inherent `handle` does.
    #[inline]
    fn step(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        self.take(now, &event);
        Step::new(self.actions(now), self.deadline())
    }

    /// The node's standing on the bus.
    fn state(&self) -> State;

    /// The length of a bit cell, for the UART.
    fn bit_cell(&self) -> BitCell;

    /// Whether the node needs [`Event::Edge`] and no characters: an RC slave that is measuring the
    /// sync pattern.
    fn wants_edges(&self) -> bool;

    /// Has [`Action::Send`](crate::Action::Send) come two bit cells before it is due, so that the
    /// time a call takes does not delay the character. The compact profile has no room for that,
    /// and ignores it.
    fn send_ahead(&mut self) {
        self.set_ahead(SendAhead::TwoCells);
    }
}

/// What the software UART needs of a node: the two halves of a step, to work between them.
#[allow(unreachable_pub, reason = "it keeps `Node` free to grow")]
pub trait Sealed {
    /// Takes one event.
    fn take(&mut self, now: Instant, event: &Event);

    /// The actions of the latest event, which was taken at `now`.
    fn actions(&self, now: Instant) -> Actions<'_>;

    /// The compact profile ignores it.
    fn set_ahead(&mut self, ahead: SendAhead);
}
