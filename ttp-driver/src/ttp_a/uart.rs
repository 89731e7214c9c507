//! A node on a UART.

use ttp_a::uart::BitCell;
use ttp_a::{Action, Character, Heard, Instant, Node, Ticks};

use crate::{Clock, Timer};

/// The most events that one poll takes, so that a noisy line cannot keep the timer's from the node.
pub(super) const EVENTS: usize = 32;

/// The low 32 bits of `instant`, which are all that a node is given.
#[inline(always)]
pub(super) const fn narrow(instant: Instant) -> u32 {
    instant.ticks() as u32
}

/// The instant with the low bits `ticks` that is nearest to `now`.
#[inline(always)]
pub(super) const fn near(now: Instant, ticks: u32) -> Instant {
    let ahead = ticks.wrapping_sub(narrow(now)) as i32;
    Instant::from_ticks(now.ticks().wrapping_add_signed(ahead as i64))
}

/// A UART with a time stamp for each start bit.
pub trait Uart {
    /// The oldest character that has ended, or while the node `wants_edges`, the oldest edge. Its
    /// time is the counter's value, and no later than what that reads. `None` acknowledges the
    /// receiver's interrupt.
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
    deadline: Option<u32>,
    clock: Clock<T>,
    uart: U,
}

impl<N: Node, T: Timer, U: Uart> Driver<N, T, U> {
    /// Starts `node`, which counts the ticks of `clock`. If a poll takes longer than half a bit, or
    /// the UART needs notice, have the node [send ahead](Node::send_ahead) first.
    #[inline]
    pub fn new(node: N, mut clock: Clock<T>, mut uart: U) -> Self {
        uart.tune(node.bit_cell());
        // The first poll comes at once, and sets the timer.
        clock.wake_at(Some(Instant::ZERO));
        Self {
            // The node may have been made so long ago that its own deadline seems to be ahead.
            deadline: Some(narrow(clock.now())),
            node,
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
        let (mut now, mut wish) = (Instant::ZERO, Some(Ticks::ZERO));
        for room in (0..EVENTS).rev() {
            // All that had ended by then is handed over before the timer's event.
            now = self.clock.now();
            let heard = (room > 0).then(|| self.uart.receive(self.node.wants_edges()));
            let mut heard = heard.flatten();
            if let Some(Heard::Character(_, at) | Heard::Edge(_, at)) = &mut heard {
                now = self.clock.now();
                *at = narrow(self.clock.captured(*at));
            }
            let is_due = |deadline: u32| narrow(now).wrapping_sub(deadline) as i32 >= 0;
            if heard.is_some() || self.deadline.is_some_and(is_due) {
                self.handle(now, heard, &mut host);
                self.deadline = self.node.narrow_deadline();
            }
            if heard.is_none() && room > 0 {
                wish = self.uart.poll_within();
                break;
            }
        }
        let deadline = self.deadline.map(|due| near(now, due));
        self.clock.wake_for(deadline, wish);
    }

    #[inline]
    fn handle(&mut self, now: Instant, heard: Option<Heard>, host: &mut impl FnMut(Action<'_>)) {
        let Self {
            node, clock, uart, ..
        } = self;
        node.step_narrow(narrow(now), heard).for_each(
            #[inline(always)]
            |mut action| {
                match &mut action {
                    Action::Send {
                        character,
                        at,
                        latest,
                        ..
                    } => {
                        (*at, *latest) = (near(now, narrow(*at)), near(now, narrow(*latest)));
                        if !(clock.now() <= *latest && uart.send(*character, *at, *latest)) {
                            return host(Action::Missed);
                        }
                    }
                    Action::Retune(cell) => uart.tune(*cell),
                    _ => {}
                }
                host(action);
            },
        );
    }
}
