//! A node on a plain pin, with the software UART.

use embedded_hal::digital::OutputPin;
use ttp_a::uart::{Level, PinAction, SoftUart, Transmitter};
use ttp_a::{Action, CounterWidth, Extender, Heard, Instant, Node};

use super::uart::{EVENTS, narrow, near};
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
        // The first poll comes at once, and learns the node's deadline.
        clock.wake_at(Some(Instant::ZERO));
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
            let edge = (room > 0).then(|| capture.edge()).flatten();
            let now = if edge.is_some() { clock.now() } else { before };
            let heard = edge.map(|(level, at)| Heard::Edge(level, narrow(clock.captured(at))));
            for action in self.uart.handle_narrow(narrow(now), heard) {
                match action {
                    PinAction::Drive(level) => {
                        let outcome = output.set_state((level == Level::High).into());
                        outcome.unwrap_or_else(|_| host(Action::Missed));
                    }
                    PinAction::Node(action) => host(action),
                    _ => {}
                }
            }
            if heard.is_none() {
                let is_behind = (room == 0).then_some(crate::Ticks::ZERO);
                let deadline = self.uart.narrow_deadline(narrow(now));
                return clock.wake_for(deadline.map(|due| near(now, due)), is_behind);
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
    /// The counter's latest value, extended to 32 bits.
    now: u32,
    queue: Q,
}

impl<'a, N: Node, Q: EdgeQueue> QueueDriver<'a, N, Q> {
    const MASK: u32 = narrow(Extender::new(Q::WIDTH, u32::MAX).now());

    /// Starts the node in `uart` on a line that is released.
    #[inline]
    pub fn new(uart: &'a mut SoftUart<N, true>, mut queue: Q) -> Self {
        let now = queue.counter() & Self::MASK;
        Self { uart, now, queue }
    }

    /// The node, for the host's commands.
    pub const fn node(&mut self) -> &mut N {
        self.uart.node_mut()
    }

    /// Hands over the oldest edge that waits, or else does what is due, and shows `host` the node's
    /// actions. A character that did not go out comes as [`Action::Missed`].
    #[inline]
    pub fn poll(&mut self, mut host: impl FnMut(Action<'_>)) {
        let Self { uart, now, queue } = self;
        let edge = queue.edge();
        *now = now.wrapping_add(queue.counter().wrapping_sub(*now) & Self::MASK);
        let extend = |at| now.wrapping_sub(now.wrapping_sub(at) & Self::MASK);
        let heard = edge.map(|(level, at)| Heard::Edge(level, extend(at)));
        uart.handle_narrow(*now, heard).for_each(
            #[inline(always)]
            |action| match action {
                PinAction::Transmit(edges) => {
                    let is_sent = queue.transmit(edges);
                    if !is_sent {
                        host(Action::Missed);
                    }
                }
                PinAction::Node(action) => host(action),
                _ => {}
            },
        );
    }
}
