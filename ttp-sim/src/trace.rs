//! Watching a run while it happens, without keeping it in memory.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::report::{Event, Violation};
use crate::{Offset, Time};

/// One transmission, as a monitor on the bus captures it: with the effect of any fault that all
/// receivers see. Each protocol's guide gives the layout of the bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// When it starts.
    pub at: Time,
    /// How long it is. A capture file does not keep this.
    pub duration: Time,
    /// The channel or bus.
    pub channel: usize,
    /// The number of the node that sent it. A capture file does not keep this.
    pub sender: Option<usize>,
    /// What it holds. Noise holds nothing.
    pub bytes: &'a [u8],
    /// Whether it broke the line's code, as noise and collisions do.
    pub garbled: bool,
}

impl<'a> Packet<'a> {
    /// A well-formed packet of no known sender or duration.
    pub const fn new(at: Time, channel: usize, bytes: &'a [u8]) -> Self {
        Self {
            at,
            duration: Time::ZERO,
            channel,
            sender: None,
            bytes,
            garbled: false,
        }
    }
}

/// Is told what happens in a run. `()` ignores it all.
///
/// Changes and levels come in the order of their times. A packet may come only once it has ended,
/// but those of one channel come in order.
pub trait Trace {
    /// Whether anyone listens. If not, the simulator saves itself the work.
    fn is_enabled(&self) -> bool {
        true
    }

    /// Whether to end the run here, as [interrupted](crate::report::Report::interrupted). It is
    /// asked every few thousand events.
    fn is_done(&self) -> bool {
        false
    }

    /// A transmission.
    fn packet(&mut self, _packet: &Packet<'_>) {}

    /// A change at the node with that number, or on the bus.
    fn change(&mut self, _node: Option<usize>, _event: &Event) {}

    /// A violation that the report keeps.
    fn violation(&mut self, _violation: &Violation) {}

    /// The line's new level: for TTP/A the real one, and else whether the channel is busy.
    fn level(&mut self, _at: Time, _channel: usize, _high: bool) {}

    /// Whether it wants [`line`](Self::line), which costs the simulator a step for each edge.
    fn wants_lines(&self) -> bool {
        false
    }

    /// The real level of a TTP/C channel that has a line code. It may repeat the level before.
    fn line(&mut self, _at: Time, _channel: usize, _high: bool) {}

    /// How far a synchronised node's time is ahead of the cluster's.
    fn deviation(&mut self, _at: Time, _node: usize, _deviation: Offset) {}
}

impl Trace for () {
    fn is_enabled(&self) -> bool {
        false
    }
}

/// Ends the run once the flag is set, as by a signal or another thread.
impl Trace for &AtomicBool {
    fn is_enabled(&self) -> bool {
        false
    }

    fn is_done(&self) -> bool {
        self.load(Ordering::Relaxed)
    }
}

/// Tells several traces the same.
impl Trace for Vec<&mut dyn Trace> {
    fn is_enabled(&self) -> bool {
        self.iter().any(|trace| trace.is_enabled())
    }

    fn is_done(&self) -> bool {
        self.iter().any(|trace| trace.is_done())
    }

    fn packet(&mut self, packet: &Packet<'_>) {
        self.iter_mut().for_each(|trace| trace.packet(packet));
    }

    fn change(&mut self, node: Option<usize>, event: &Event) {
        self.iter_mut().for_each(|trace| trace.change(node, event));
    }

    fn violation(&mut self, violation: &Violation) {
        self.iter_mut().for_each(|trace| trace.violation(violation));
    }

    fn level(&mut self, at: Time, channel: usize, high: bool) {
        self.iter_mut()
            .for_each(|trace| trace.level(at, channel, high));
    }

    fn wants_lines(&self) -> bool {
        self.iter().any(|trace| trace.wants_lines())
    }

    fn line(&mut self, at: Time, channel: usize, high: bool) {
        self.iter_mut()
            .for_each(|trace| trace.line(at, channel, high));
    }

    fn deviation(&mut self, at: Time, node: usize, deviation: Offset) {
        self.iter_mut()
            .for_each(|trace| trace.deviation(at, node, deviation));
    }
}
