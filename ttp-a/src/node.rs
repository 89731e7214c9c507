//! What every kind of node offers its driver.

use crate::clock::low_bits;
use crate::round::SendAhead;
use crate::uart::BitCell;
use crate::{Actions, Character, Event, Heard, Instant, Machine, State, Step};

/// A node on one bus: a slave of either kind, or a master. Only this crate's types implement it.
pub trait Node: for<'a> Machine<Event<'a> = Event> + Sealed {
    /// Takes one event, as the inherent `handle` does.
    #[inline]
    fn step(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        self.take(Call::Wide(now, &event));
        Step::new(self.actions(now), self.deadline())
    }

    /// As [`step`](Self::step) with 32-bit times, which wrap, and cost a small processor much less.
    /// `None` is the timer's event. Use one of the two for a node's whole life.
    ///
    /// Nothing may be `heard` after `now`, and a call must come within 2^30 ticks of the
    /// [deadline](Self::narrow_deadline). Only the low 32 bits of the actions' times count.
    #[inline]
    fn step_narrow(&mut self, now: u32, heard: Option<Heard>) -> Actions<'_> {
        self.take(Call::Narrow(now, heard));
        self.actions(low_bits(now))
    }

    /// When [`step_narrow`](Self::step_narrow) is due next. That is less than 2^31 ticks ahead.
    fn narrow_deadline(&self) -> Option<u32>;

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

/// What is the same in every node's [`Machine`]: all but the deadline.
macro_rules! handles_events {
    () => {
        type Event<'e> = $crate::Event;
        type Actions<'e>
            = $crate::Actions<'e>
        where
            Self: 'e;

        fn timer<'e>() -> Self::Event<'e> {
            $crate::Event::Timer
        }

        #[inline]
        fn handle<'e>(
            &'e mut self,
            now: $crate::Instant,
            event: Self::Event<'e>,
        ) -> $crate::Step<Self::Actions<'e>> {
            self.step(now, event)
        }
    };
}
pub(crate) use handles_events;

/// An event and the time of the call, as either entry has them.
#[derive(Clone, Copy, Debug)]
#[allow(unreachable_pub, reason = "`Sealed` names it")]
pub enum Call<'a> {
    Wide(Instant, &'a Event),
    Narrow(u32, Option<Heard>),
}

impl Call<'_> {
    pub(crate) const fn character(self) -> Option<Character> {
        match self {
            Self::Wide(_, &Event::Character { character, .. })
            | Self::Narrow(_, Some(Heard::Character(character, _))) => Some(character),
            _ => None,
        }
    }
}

/// What the software UART needs of a node: the two halves of a step, to work between them.
#[allow(unreachable_pub, reason = "it keeps `Node` free to grow")]
pub trait Sealed {
    /// Takes one event.
    fn take(&mut self, call: Call<'_>);

    /// The actions of the latest event, which was taken at `now`.
    fn actions(&self, now: Instant) -> Actions<'_>;

    /// The compact profile ignores it.
    fn set_ahead(&mut self, ahead: SendAhead);
}
