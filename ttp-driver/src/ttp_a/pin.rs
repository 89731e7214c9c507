//! A node on a plain pin, with the software UART.

use embedded_hal::digital::OutputPin;
use ttp_a::uart::{Level, PinAction, SoftUart, Transmitter};
use ttp_a::{Action, CounterWidth, Event, Extender, Instant, Node};

use super::uart::EVENTS;
use crate::{Clock, Timer};

/// A timer's capture unit on the line.
pub trait Capture {
    /// The oldest edge that has not been fetched: the new level, and the counter's value then.
    /// `None` acknowledges its interrupt.
    fn edge(&mut self) -> Option<(Level, u32)>;
}

/// A line on which interrupts of the port's own queue the edges, both in and out.
pub trait EdgeQueue: Capture {
    /// How many bits the counter has.
    const WIDTH: CounterWidth;

    /// The counter's value.
    fn counter(&mut self) -> u32;

    /// Drives each edge when the counter reads the low bits of its time. Returns `false`, and stays
    /// silent, if it is too late for the first.
    fn transmit(&mut self, edges: Transmitter) -> bool;
}

/// Runs a master or a slave on a plain pin, from the timer's and the capture's interrupts. The
/// processor must manage two polls in a bit cell.
#[derive(Debug)]
pub struct PinDriver<N, T, C, O> {
    uart: SoftUart<N>,
    clock: Clock<T>,
    capture: C,
    output: O,
}

impl<N: Node, T: Timer, C: Capture, O: OutputPin> PinDriver<N, T, C, O> {
    /// Starts `node` on an open-drain `output`, which is released.
    pub fn new(node: N, mut clock: Clock<T>, capture: C, output: O) -> Self {
        let uart = SoftUart::new(node);
        clock.wake_at(uart.deadline());
        Self {
            uart,
            clock,
            capture,
            output,
        }
    }

    /// The node, for the host's commands.
    pub const fn node(&mut self) -> &mut N {
        self.uart.node_mut()
    }

    /// Does all that is due, and shows `host` the node's actions. An edge that the pin refuses
    /// comes as [`Action::Missed`].
    pub fn poll(&mut self, mut host: impl FnMut(Action<'_>)) {
        let Self {
            clock,
            capture,
            output,
            ..
        } = self;
        for room in (0..EVENTS).rev() {
            let before = clock.now();
            let (now, event) = match (room > 0).then(|| capture.edge()).flatten() {
                Some((level, at)) => (clock.now(), edge(level, clock.captured(at))),
                None => (before, Event::Timer),
            };
            for action in self.uart.handle(now, event).actions {
                match action {
                    PinAction::Drive(level) => {
                        let outcome = output.set_state((level == Level::High).into());
                        outcome.unwrap_or_else(|_| host(Action::Missed));
                    }
                    PinAction::Node(action) => host(action),
                    _ => {}
                }
            }
            if event == Event::Timer {
                let is_behind = (room == 0).then_some(crate::Ticks::ZERO);
                return clock.wake_for(self.uart.deadline(), is_behind);
            }
        }
    }
}

/// Runs a master or a slave of the standard profile on a plain pin, for a processor that is too slow
/// for a [`PinDriver`]. Poll it from the main loop, all the time.
///
/// It borrows the node, so that its own state can stay in an 8-bit processor's registers.
#[derive(Debug)]
pub struct QueueDriver<'a, N, Q> {
    uart: &'a mut SoftUart<N, true>,
    clock: Extender,
    queue: Q,
}

impl<'a, N: Node, Q: EdgeQueue> QueueDriver<'a, N, Q> {
    /// Starts the node in `uart` on a line that is released.
    #[inline]
    pub fn new(uart: &'a mut SoftUart<N, true>, mut queue: Q) -> Self {
        let clock = Extender::new(Q::WIDTH, queue.counter());
        Self { uart, clock, queue }
    }

    /// The node, for the host's commands.
    pub const fn node(&mut self) -> &mut N {
        self.uart.node_mut()
    }

    /// Hands over the oldest edge that waits, or else does what is due, and shows `host` the node's
    /// actions. A character that did not go out comes as [`Action::Missed`].
    #[inline]
    pub fn poll(&mut self, mut host: impl FnMut(Action<'_>)) {
        let Self { clock, queue, .. } = self;
        let heard = queue.edge();
        let now = clock.extend(queue.counter());
        let event = heard.map_or(Event::Timer, |(level, at)| edge(level, clock.captured(at)));
        for action in self.uart.handle(now, event).actions {
            match action {
                PinAction::Transmit(edges) => {
                    let is_sent = queue.transmit(edges);
                    if !is_sent {
                        host(Action::Missed);
                    }
                }
                PinAction::Node(action) => host(action),
                _ => {}
            }
        }
    }
}

#[inline]
const fn edge(level: Level, at: Instant) -> Event {
    Event::Edge { level, at }
}
