//! A node and a software UART behind one deadline.

use super::receiver::Sampler;
use super::{Level, Transmitter};
use crate::clock::{Deadline, earlier, later, narrow};
use crate::report::due;
use crate::round::SendAhead;
use crate::{Action, Actions, Event, Instant, Machine, Node, Step, Ticks};

/// A master or slave on a plain pin.
///
/// Give it [`Event::Edge`] for every change of the line, and [`Event::Timer`]. Its own edges may be
/// left out, but a master finds collisions by them. It sends in one of two ways:
///
/// | Made by | Asks for | Suits |
/// |---|---|---|
/// | [`new`](Self::new) | A timer event at each edge, and [`PinAction::Drive`] | A processor that makes two calls in a bit cell |
/// | [`queued`](SoftUart::queued) | [`PinAction::Transmit`], three bit cells ahead | A slower one, whose compare interrupt drives the pin from a queue |
///
/// `QUEUED` says which, so that a firmware links only one.
#[derive(Clone, Debug)]
#[repr(C)] // As for `Round`.
pub struct SoftUart<N, const QUEUED: bool = false> {
    sampler: Sampler,
    deadline: Deadline,
    node: N,
    transmitter: Transmitter,
    /// How late the waiting character may start.
    send_window: u32,
}

/// What a [`SoftUart`] asks of its driver.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum PinAction<'a> {
    /// Pull the line low, or let it go. It comes first in its step.
    Drive(Level),
    /// Drive each of these edges at its time, or none if it is too late for the first. It comes
    /// first in its step, and only from a [queued](SoftUart::queued) UART.
    Transmit(Transmitter),
    /// What the node tells its host. The UART has already seen to any `Send` and `Retune`.
    Node(Action<'a>),
}

/// The actions of one step of a [`SoftUart`].
#[derive(Clone, Debug)]
pub struct PinActions<'a> {
    drive: Option<Level>,
    /// A `Send` that is left in these is to be queued.
    node: Actions<'a>,
    missed: bool,
}

impl<'a> Iterator for PinActions<'a> {
    type Item = PinAction<'a>;

    #[inline]
    fn next(&mut self) -> Option<PinAction<'a>> {
        if let Some(level) = self.drive.take() {
            return Some(PinAction::Drive(level));
        }
        if let Some((character, at, _)) = self.node.take_send() {
            let edges = Transmitter::new(character, at, self.node.bit_cell());
            return Some(PinAction::Transmit(edges));
        }
        match self.node.next() {
            None if core::mem::take(&mut self.missed) => Some(PinAction::Node(Action::Missed)),
            action => action.map(PinAction::Node),
        }
    }
}

impl<N: Node> SoftUart<N> {
    /// Puts `node` on a pin that is released, and that the driver sets at each edge.
    pub fn new(node: N) -> Self {
        Self::around(node)
    }
}

impl<N: Node> SoftUart<N, true> {
    /// Puts `node` on a pin that is released, and whose driver queues each character's edges.
    ///
    /// In the compact profile a character comes only when it is due, so that suits only the
    /// standard one.
    #[inline]
    pub fn queued(node: N) -> Self {
        Self::around(node)
    }
}

impl<N: Node, const QUEUED: bool> SoftUart<N, QUEUED> {
    #[inline]
    fn around(mut node: N) -> Self {
        node.set_ahead(if QUEUED {
            SendAhead::ThreeCells
        } else {
            SendAhead::TwoCells
        });
        Self {
            sampler: Sampler::new(),
            deadline: Deadline(node.deadline().unwrap_or(Instant::MAX)),
            node,
            transmitter: Transmitter::IDLE,
            send_window: 0,
        }
    }

    /// The node.
    pub const fn node(&self) -> &N {
        &self.node
    }

    /// The node, for host commands.
    pub const fn node_mut(&mut self) -> &mut N {
        &mut self.node
    }

    /// The deadline of the latest step.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline.get()
    }

    /// Takes one event. `now` is the time of the call.
    #[inline]
    pub fn handle(&mut self, now: Instant, mut event: Event) -> Step<PinActions<'_>> {
        let is_due = { self.deadline.0 } <= now;
        let was_receiving = self.sampler.is_receiving();
        self.listen(now, is_due, &mut event);
        let (mut drive, mut missed) = (None, false);
        let calls_node = is_due || event != Event::Timer;
        if calls_node {
            self.node.take(now, &event);
            if !QUEUED {
                missed = self.load(now);
                drive = self.drive(now).unwrap_or_else(|level| {
                    missed = true;
                    Some(level)
                });
            }
        }
        // Most edges lie inside a character, and get by without this.
        if calls_node || was_receiving != self.sampler.is_receiving() {
            self.set_deadline(now);
        }
        let mut node = self.node.actions(now);
        match (calls_node, QUEUED) {
            (false, _) => node.clear(),
            (true, false) => node.due &= !(due::SEND | due::RETUNE),
            (true, true) => node.due &= !due::RETUNE,
        }
        let actions = PinActions {
            drive,
            node,
            missed,
        };
        Step::new(actions, self.deadline())
    }

    /// Gives `event` to the receiver, and leaves in it what the node is to get.
    #[inline]
    fn listen(&mut self, now: Instant, is_due: bool, event: &mut Event) {
        let (sampler, clock) = (&mut self.sampler, narrow(now));
        let age = clock.wrapping_sub(sampler.start);
        let finished = match *event {
            // Later edges may still be queued, so an edge says nothing about the time since.
            Event::Edge { level, at } if !self.node.wants_edges() => {
                let finished = sampler.sample_to_edge(level, narrow(at));
                if sampler.starts(level) {
                    sampler.begin(narrow(at), self.node.bit_cell());
                }
                *event = Event::Timer;
                finished
            }
            Event::Timer if is_due && sampler.length().is_some_and(|length| length <= age) => {
                Some(sampler.finish())
            }
            _ => None,
        };
        if let Some(character) = finished {
            let start = earlier(now, age);
            *event = Event::Character { character, start };
        }
    }

    #[cfg_attr(target_pointer_width = "16", inline(never))]
    fn set_deadline(&mut self, now: Instant) {
        self.deadline.0 = self.node.deadline().unwrap_or(Instant::MAX);
        if let Some(length) = self.sampler.length() {
            let age = narrow(now).wrapping_sub(self.sampler.start);
            self.wake_by(later(now, length.saturating_sub(age).max(1)));
        }
        if !QUEUED && let Some(edge) = self.transmitter.deadline() {
            self.wake_by(edge.max(now + Ticks::ONE));
        }
    }

    #[inline]
    fn wake_by(&mut self, latest: Instant) {
        if latest < { self.deadline.0 } {
            self.deadline.0 = latest;
        }
    }

    /// Hands any character that the node sends to the transmitter. Returns whether one is lost.
    fn load(&mut self, now: Instant) -> bool {
        let Some((character, at, latest)) = self.node.actions(now).take_send() else {
            return false;
        };
        let overdue = self.transmitter.deadline().is_some_and(|edge| edge <= now);
        // An unfinished character must release the line first, which costs the next one.
        if !overdue || self.transmitter.is_waiting() {
            self.transmitter = Transmitter::new(character, at, self.node.bit_cell());
            self.send_window = latest.since(at).get() as u32;
        }
        overdue
    }

    /// The level of the edge that is due. If it is too late for that, `Err` has the level to drive.
    fn drive(&mut self, now: Instant) -> Result<Option<Level>, Level> {
        let transmitter = &mut self.transmitter;
        let Some(at) = transmitter.deadline().filter(|at| *at <= now) else {
            return Ok(None);
        };
        let late = now.since(at);
        if transmitter.is_waiting() {
            if late > Ticks::from(self.send_window) {
                *transmitter = Transmitter::IDLE;
                return Err(Level::High);
            }
            // A late start bit takes the whole character with it.
            transmitter.start_at(now);
        } else if late > Ticks::from(self.node.bit_cell().in_256ths() >> 9) {
            // Receivers have sampled a wrong bit by now, and letting go would leave them a character
            // that passes its parity check half the time. A low stop bit never passes.
            return Err(transmitter.spoil(now));
        }
        Ok(transmitter.next().map(|(_, level)| level))
    }
}

impl<N: Node, const QUEUED: bool> Machine for SoftUart<N, QUEUED> {
    type Event<'e> = Event;
    type Actions<'e>
        = PinActions<'e>
    where
        Self: 'e;

    fn timer<'e>() -> Self::Event<'e> {
        Event::Timer
    }

    #[inline]
    fn handle<'e>(&'e mut self, now: Instant, event: Self::Event<'e>) -> Step<Self::Actions<'e>> {
        self.handle(now, event)
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}
