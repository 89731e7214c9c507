//! A node on a UART.

use ttp_a::uart::{BitCell, Level};
use ttp_a::{Action, Character, Event, Instant, Node, Ticks};

use crate::{Clock, Timer};

/// The most events that one poll takes, so that a noisy line cannot keep the timer's from the node.
pub(super) const EVENTS: usize = 32;

/// What a [`Uart`] has received. Times are the counter's values, none later than what it reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Heard {
    /// A character, and the falling edge of its start bit.
    Character(Character, u32),
    /// The line has changed to this level.
    Edge(Level, u32),
    /// A character whose start is not known.
    Untimed,
}

/// A UART with a time stamp for each start bit.
pub trait Uart {
    /// The oldest character that has ended, or while the node `wants_edges`, the oldest edge. `None`
    /// acknowledges the receiver's interrupt.
    fn receive(&mut self, wants_edges: bool) -> Option<Heard>;

    /// Starts `character` when the counter reads the low bits of `at`, or at once if that has
    /// passed. Returns `false`, and stays silent, if it cannot start by `latest`. For
    /// [`Character::BREAK`], hold the line low for eleven cells.
    fn send(&mut self, character: Character, at: Instant, latest: Instant) -> bool;

    /// Sets the length of a bit. It comes before all else, and whenever an RC slave has measured
    /// the bus.
    fn tune(&mut self, cell: BitCell);

    /// How soon the UART wants a poll that no interrupt of its own will bring.
    fn poll_within(&mut self) -> Option<Ticks> {
        None
    }
}

/// Runs a master or a slave on a UART.
#[derive(Debug)]
pub struct Driver<N, T, U> {
    node: N,
    deadline: Option<Instant>,
    clock: Clock<T>,
    uart: U,
}

impl<N: Node, T: Timer, U: Uart> Driver<N, T, U> {
    /// Starts `node`, which counts the ticks of `clock`. If a poll takes longer than half a bit, or
    /// the UART needs notice, have the node [send ahead](Node::send_ahead) first.
    #[inline]
    pub fn new(node: N, mut clock: Clock<T>, mut uart: U) -> Self {
        uart.tune(node.bit_cell());
        // The first poll comes at once, and learns the node's own.
        let deadline = Some(Instant::ZERO);
        clock.wake_at(deadline);
        Self {
            node,
            deadline,
            clock,
            uart,
        }
    }

    /// The node, for the host's commands.
    pub const fn node(&mut self) -> &mut N {
        &mut self.node
    }

    /// Does all that is due, and shows `host` the node's actions. It has carried out `Send` and
    /// `Retune` by then, and a character that did not go out comes as [`Action::Missed`]. Call it
    /// from the timer's interrupt and from the receiver's.
    #[inline]
    pub fn poll(&mut self, mut host: impl FnMut(Action<'_>)) {
        let mut wish = Some(Ticks::ZERO);
        for room in (0..EVENTS).rev() {
            // All that had ended by then is handed over before the timer's event.
            let mut now = self.clock.now();
            let heard = (room > 0).then(|| self.uart.receive(self.node.wants_edges()));
            let event = match heard.flatten() {
                Some(heard) => {
                    now = self.clock.now();
                    self.event(heard)
                }
                None => Event::Timer,
            };
            let is_last = matches!(event, Event::Timer);
            if !is_last || self.deadline.is_some_and(|due| due <= now) {
                self.handle(now, event, &mut host);
            }
            if is_last && room > 0 {
                wish = self.uart.poll_within();
                break;
            }
        }
        self.clock.wake_for(self.deadline, wish);
    }

    #[inline]
    fn event(&self, heard: Heard) -> Event {
        match heard {
            Heard::Character(character, start) => Event::Character {
                character,
                start: self.clock.captured(start),
            },
            Heard::Edge(level, at) => Event::Edge {
                level,
                at: self.clock.captured(at),
            },
            Heard::Untimed => Event::Untimed,
        }
    }

    #[inline]
    fn handle(&mut self, now: Instant, event: Event, host: &mut impl FnMut(Action<'_>)) {
        let step = self.node.step(now, event);
        self.deadline = step.deadline;
        for mut action in step.actions {
            match action {
                Action::Send {
                    character,
                    at,
                    latest,
                    ..
                } => {
                    let is_sent =
                        self.clock.now() <= latest && self.uart.send(character, at, latest);
                    if !is_sent {
                        action = Action::Missed;
                    }
                }
                Action::Retune(cell) => self.uart.tune(cell),
                _ => {}
            }
            host(action);
        }
    }
}
