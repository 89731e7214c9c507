//! A node and a software UART behind one deadline.

use super::{Level, Receiver, Transmitter};
use crate::action::due;
use crate::{Action, Actions, Event, Instant, Machine, Node, Step, Ticks};

/// A master or slave on a plain pin.
///
/// Give it [`Event::Edge`] for every change of the line, its own included, and [`Event::Timer`].
#[derive(Clone, Debug)]
pub struct SoftUart<N> {
    node: N,
    receiver: Receiver,
    transmitter: Transmitter,
    /// How late the waiting character may start.
    send_window: u32,
}

/// What a [`SoftUart`] asks of its driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum PinAction<'a> {
    /// Pull the line low, or let it go. It comes first in its step.
    Drive(Level),
    /// What the node tells its host. The UART has already seen to any `Send` and `Retune`.
    Node(Action<'a>),
}

/// The actions of one step of a [`SoftUart`].
#[derive(Clone, Debug)]
pub struct PinActions<'a> {
    drive: Option<Level>,
    node: Actions<'a>,
}

impl<'a> Iterator for PinActions<'a> {
    type Item = PinAction<'a>;

    #[inline]
    fn next(&mut self) -> Option<PinAction<'a>> {
        match self.drive.take() {
            Some(level) => Some(PinAction::Drive(level)),
            None => self.node.next().map(PinAction::Node),
        }
    }
}

#[inline]
fn earlier(a: Option<Instant>, b: Option<Instant>) -> Option<Instant> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}

impl<N: Node> SoftUart<N> {
    /// Puts `node` on a pin that is released.
    pub fn new(mut node: N) -> Self {
        node.send_ahead();
        Self {
            node,
            receiver: Receiver::new(),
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
        earlier(
            self.node.deadline(),
            earlier(self.receiver.deadline(), self.transmitter.deadline()),
        )
    }

    /// Takes one event. `now` is the time of the call.
    pub fn handle(&mut self, now: Instant, event: Event) -> Step<PinActions<'_>> {
        let (cell, node_deadline) = (self.node.bit_cell(), self.node.deadline());
        let heard = |(character, start)| Event::Character { character, start };
        let mut for_node = match event {
            Event::Timer => None,
            Event::Edge { level, at } if !self.node.wants_edges() => {
                self.receiver.edge(level, at, cell).map(heard)
            }
            event => Some(event),
        };
        // Later edges may still be queued, so an edge says nothing about the time since.
        let known_until = match event {
            Event::Edge { at, .. } => at.min(now),
            _ => now,
        };
        // A call so late that two characters have ended passes on only the first.
        if let Some(finished) = self.receiver.timer(known_until) {
            for_node = for_node.or(Some(heard(finished)));
        }
        let timer = node_deadline
            .is_some_and(|deadline| deadline <= now)
            .then_some(Event::Timer);
        let (mut actions, node_deadline) = match for_node.or(timer) {
            Some(event) => {
                let step = self.node.step(now, event);
                (step.actions, step.deadline)
            }
            None => (Actions::none(), node_deadline),
        };
        let report = &mut actions.report;
        let overdue = self.transmitter.deadline().is_some_and(|at| at <= now);
        if report.has(due::SEND) && overdue {
            report.due |= due::MISSED;
        }
        // An unfinished character must release the line first, which costs the next one.
        if report.has(due::SEND) && (!overdue || self.transmitter.is_waiting()) {
            let cell = if report.has(due::RETUNE) {
                report.cell
            } else {
                cell
            };
            self.transmitter =
                Transmitter::new(report.character, now.offset_by(report.send_in.into()), cell);
            self.send_window = report.send_window;
        }
        report.due &= !(due::SEND | due::RETUNE);
        let drive = match self.transmitter.deadline() {
            Some(at) if at <= now => transmit(
                &mut self.transmitter,
                now,
                at,
                self.send_window,
                cell.in_256ths(),
            ),
            _ => Ok(None),
        };
        if drive.is_err() {
            report.due |= due::MISSED;
        }
        let uart_deadline = earlier(self.receiver.deadline(), self.transmitter.deadline());
        let drive = drive.unwrap_or_else(Some);
        Step::new(
            PinActions {
                drive,
                node: actions,
            },
            earlier(node_deadline, uart_deadline).map(|deadline| deadline.max(now + Ticks::ONE)),
        )
    }
}

/// Drives the edge that was due at `at`. If it is too late for that, `Err` has the level to drive.
#[inline]
fn transmit(
    transmitter: &mut Transmitter,
    now: Instant,
    at: Instant,
    window: u32,
    cell: u32,
) -> Result<Option<Level>, Level> {
    let late = now.since(at);
    if transmitter.is_waiting() {
        if late > Ticks::from(window) {
            *transmitter = Transmitter::IDLE;
            return Err(Level::High);
        }
        // A late start bit takes the whole character with it.
        transmitter.start_at(now);
    } else if late > Ticks::from(cell >> 9) {
        // Receivers have sampled a wrong bit by now, and letting go would leave them a character
        // that passes its parity check half the time. A low stop bit never passes.
        return Err(transmitter.spoil(now));
    }
    Ok(transmitter.next().map(|(_, level)| level))
}

impl<N: Node> Machine for SoftUart<N> {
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
