//! What a TTP/C port implements.

use ttp_c::{Channel, OutgoingFrame, Ticks};

/// A node's receivers and transmitters. Its times are values of the [`Timer`](crate::Timer)'s
/// counter, none later than what the counter reads.
pub trait Line {
    /// The oldest activity on `channel` that has ended and is not yet [taken](Self::take): the
    /// leading edge of its start-of-frame pattern, captured in hardware, and the end of its last
    /// bit. The node's own frames may be among them. `None` acknowledges the receiver's interrupt.
    fn ended(&mut self, channel: Channel) -> Option<(u32, u32)>;

    /// Removes the activity that [`ended`](Self::ended) has just shown, and keeps its
    /// [`bytes`](Self::bytes) until the channel's next is taken.
    fn take(&mut self, channel: Channel);

    /// What the activity held that was last taken from `channel`. `None` stands for noise, a code
    /// violation, a parity or framing error, or an overrun.
    fn bytes(&self, channel: Channel) -> Option<&[u8]>;

    /// When the activity began that is on `channel` now. Without it, a slot in which the channel is
    /// stuck counts as empty and not as invalid.
    fn busy_since(&mut self, _channel: Channel) -> Option<u32> {
        None
    }

    /// Copies the frame, and has it start when the counter reads the low bits of its `at`, or at
    /// once if that has just passed. Returns `false`, and stays silent, if it cannot start by its
    /// `latest`.
    fn send(&mut self, frame: &OutgoingFrame<'_>) -> bool;

    /// Whether a frame that [`send`](Self::send) accepted has since been cut short or lost. It says
    /// so once.
    fn has_failed(&mut self, _channel: Channel) -> bool {
        false
    }

    /// How soon the line wants a poll that no interrupt of its own will bring.
    fn poll_within(&mut self) -> Option<Ticks> {
        None
    }
}
