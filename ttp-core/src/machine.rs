//! What goes into a machine and what comes out.

use crate::Instant;

/// All that one call asks of the driver.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use = "carry out the actions and set the timer to the deadline"]
#[non_exhaustive]
pub struct Step<A> {
    /// What to send, deliver and report, in order.
    pub actions: A,
    /// When the machine wants its timer event. It replaces any earlier deadline. `None`: the
    /// machine only waits for other events.
    pub deadline: Option<Instant>,
}

impl<A> Step<A> {
    /// A step, for those who write a machine.
    #[inline]
    pub const fn new(actions: A, deadline: Option<Instant>) -> Self {
        Self { actions, deadline }
    }
}

/// A protocol state machine that follows [the rules](crate#the-rules).
///
/// Every machine has these methods as inherent ones too, so only generic drivers and test suites
/// need the trait.
pub trait Machine: Clone + Send {
    /// What can happen to the machine. It may borrow the driver's receive buffer.
    type Event<'a>: Clone;

    /// What one call asks for. It may borrow the machine and the event's input, so it needs no
    /// room of its own.
    type Actions<'a>: IntoIterator<Item: core::fmt::Debug>
    where
        Self: 'a;

    /// The event that says that the deadline has come.
    fn timer<'a>() -> Self::Event<'a>;

    /// Takes one event. `now` is the time of the call, which may be later than the event.
    fn handle<'a>(&'a mut self, now: Instant, event: Self::Event<'a>) -> Step<Self::Actions<'a>>;

    /// The deadline of the latest step.
    fn deadline(&self) -> Option<Instant>;
}
