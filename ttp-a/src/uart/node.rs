//! A node and a software UART behind one deadline.

use super::receiver::Sampler;
use super::{Level, Transmitter};
use crate::clock::{Deadline, after, later, low_bits, narrow};
use crate::node::Call;
use crate::report::due;
use crate::round::SendAhead;
use crate::{Action, Actions, Event, FixedConfig, FixedSlave, Heard, Instant, Machine, Node, Step};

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
    node: N,
    deadline: Deadline,
    /// Only the low 32 bits of its times count.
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

impl<'a> PinActions<'a> {
    /// Takes out what there is to do on the pin.
    #[inline(always)]
    fn on_pin(&mut self) -> Option<PinAction<'a>> {
        if let Some((character, at, _)) = self.node.take_send() {
            let edges = Transmitter::new(character, at, self.node.bit_cell());
            return Some(PinAction::Transmit(edges));
        }
        self.drive.take().map(PinAction::Drive)
    }
}

impl<'a> Iterator for PinActions<'a> {
    type Item = PinAction<'a>;

    #[inline]
    fn next(&mut self) -> Option<PinAction<'a>> {
        if let Some(action) = self.on_pin() {
            return Some(action);
        }
        match self.node.next() {
            None if core::mem::take(&mut self.missed) => Some(PinAction::Node(Action::Missed)),
            action => action.map(PinAction::Node),
        }
    }

    /// As for [`Actions`].
    #[inline(always)]
    fn for_each<F: FnMut(PinAction<'a>)>(mut self, mut each: F) {
        if let Some(action) = self.on_pin() {
            each(action);
        }
        self.node.for_each(
            #[inline(always)]
            |action| each(PinAction::Node(action)),
        );
        if self.missed {
            each(PinAction::Node(Action::Missed));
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
    #[inline(always)]
    pub fn queued(node: N) -> Self {
        Self::around(node)
    }
}

impl<C: FixedConfig, const N: usize, const QUEUED: bool> SoftUart<FixedSlave<C, N>, QUEUED> {
    /// As [`new`](SoftUart::new) or [`queued`](SoftUart::queued) with a new slave, for a `static`.
    /// On an 8-bit processor its image takes a quarter of the flash of the code that would make it.
    pub const fn fixed() -> Self {
        Self::of(FixedSlave::sending(Self::AHEAD), Instant::MAX)
    }
}

impl<N: Node, const QUEUED: bool> SoftUart<N, QUEUED> {
    const AHEAD: SendAhead = if QUEUED {
        SendAhead::ThreeCells
    } else {
        SendAhead::TwoCells
    };

    #[inline(always)]
    fn around(mut node: N) -> Self {
        node.set_ahead(Self::AHEAD);
        let deadline = node.deadline().unwrap_or(Instant::MAX);
        Self::of(node, deadline)
    }

    #[inline(always)]
    const fn of(node: N, deadline: Instant) -> Self {
        Self {
            sampler: Sampler::new(),
            deadline: Deadline(deadline),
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
    pub fn handle(&mut self, now: Instant, event: Event) -> Step<PinActions<'_>> {
        let (clock, mut pin) = (narrow(now), None);
        if event != Event::Timer || now >= { self.deadline.0 } {
            let finished = match event {
                Event::Edge { level, at } if !self.node.wants_edges() => {
                    Some(self.edge(level, narrow(at)))
                }
                Event::Timer => Some(self.timer(clock)),
                _ => None,
            };
            let event = finished.map_or(event, |heard| Event::widened(heard, now));
            self.node.take(Call::Wide(now, &event));
            pin = Some(self.speak(clock));
            let own = self.wait(clock).map(|wait| later(now, wait));
            let deadlines = own.into_iter().chain(self.node.deadline());
            self.deadline.0 = deadlines.min().unwrap_or(Instant::MAX);
        }
        let mut actions = self.actions(now, pin.unwrap_or_default());
        if pin.is_none() {
            actions.node.clear();
        }
        Step::new(actions, self.deadline())
    }

    /// As [`handle`](Self::handle) with 32-bit times, on the terms of [`Node::step_narrow`].
    #[inline(always)]
    pub fn handle_narrow(&mut self, now: u32, heard: Option<Heard>) -> PinActions<'_> {
        let heard = match heard {
            Some(Heard::Edge(level, at)) if !self.node.wants_edges() => self.edge(level, at),
            None => self.timer(now),
            _ => heard,
        };
        self.node.take(Call::Narrow(now, heard));
        let pin = self.speak(now);
        self.actions(low_bits(now), pin)
    }

    /// When [`handle_narrow`](Self::handle_narrow) is due next, after the call at `now`.
    pub fn narrow_deadline(&self, now: u32) -> Option<u32> {
        let own = self.wait(now).map(|wait| now.wrapping_add(wait));
        let deadlines = own.into_iter().chain(self.node.narrow_deadline());
        deadlines.min_by_key(|deadline| after(*deadline, now))
    }

    /// Gives an edge to the receiver, and returns the character that was over by then. Later edges
    /// may still be queued, so it says nothing about the time since.
    #[inline]
    fn edge(&mut self, level: Level, at: u32) -> Option<Heard> {
        let start = self.sampler.start;
        let finished = self.sampler.sample_to_edge(level, at);
        if self.sampler.starts(level) {
            self.sampler.begin(at, self.node.bit_cell());
        }
        finished.map(|character| Heard::Character(character, start))
    }

    /// The character that is over at `now`, when no edge waits.
    #[inline]
    fn timer(&mut self, now: u32) -> Option<Heard> {
        let start = self.sampler.start;
        (self.sampler.length()? <= now.wrapping_sub(start))
            .then(|| Heard::Character(self.sampler.finish(), start))
    }

    /// Ticks from `now` until the receiver or the transmitter needs a call.
    fn wait(&self, now: u32) -> Option<u32> {
        let age = now.wrapping_sub(self.sampler.start);
        let receiver = self
            .sampler
            .length()
            .map(|length| length.saturating_sub(age));
        let transmitter = self.transmitter.wait(now).filter(|_| !QUEUED);
        Some(receiver.into_iter().chain(transmitter).min()?.max(1))
    }

    #[inline(always)]
    fn actions(&self, now: Instant, (drive, missed): (Option<Level>, bool)) -> PinActions<'_> {
        let mut node = self.node.actions(now);
        node.due &= !(due::RETUNE | if QUEUED { 0 } else { due::SEND });
        PinActions {
            drive,
            node,
            missed,
        }
    }

    /// Unless the driver queues the edges: the level to drive, and whether a character is lost.
    #[inline]
    fn speak(&mut self, now: u32) -> (Option<Level>, bool) {
        if QUEUED {
            return (None, false);
        }
        let missed = self.load(now);
        match self.drive(now) {
            Ok(level) => (level, missed),
            Err(level) => (Some(level), true),
        }
    }

    /// Hands any character that the node sends to the transmitter. Returns whether one is lost.
    fn load(&mut self, now: u32) -> bool {
        let Some((character, at, latest)) = self.node.actions(low_bits(now)).take_send() else {
            return false;
        };
        let overdue = self.transmitter.wait(now) == Some(0);
        // An unfinished character must release the line first, which costs the next one.
        if !overdue || self.transmitter.is_waiting() {
            self.transmitter = Transmitter::new(character, at, self.node.bit_cell());
            self.send_window = narrow(latest).wrapping_sub(narrow(at));
        }
        overdue
    }

    /// The level of the edge that is due. If it is too late for that, `Err` has the level to drive.
    fn drive(&mut self, now: u32) -> Result<Option<Level>, Level> {
        let transmitter = &mut self.transmitter;
        let (Some(at), Some(0)) = (transmitter.deadline(), transmitter.wait(now)) else {
            return Ok(None);
        };
        let late = now.wrapping_sub(narrow(at));
        if transmitter.is_waiting() {
            if late > self.send_window {
                *transmitter = Transmitter::IDLE;
                return Err(Level::High);
            }
            // A late start bit takes the whole character with it.
            transmitter.start_at(low_bits(now));
        } else if late > self.node.bit_cell().in_256ths() >> 9 {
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
