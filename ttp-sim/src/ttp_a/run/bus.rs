//! One wire: low at a receiver while anything that reaches it pulls it low.

use ttp_a::uart::{BitCell, Level, Receiver};
use ttp_a::{Bus, Character, Instant, Profile};

use crate::Time;
use crate::trace::{Packet, Trace};
use crate::ttp_a::packet;

/// A set of receivers: a bit for each node, and one for the monitor that feeds the trace.
pub(super) type Audience = u128;
pub(super) const MONITOR: Audience = 1 << 64;

/// The monitor's clock ticks this often in a bit cell.
const MONITOR_TICKS: u32 = 1024;

pub(super) struct Line {
    /// The nodes on it, and the monitor if anyone traces.
    pub(super) attached: Audience,
    /// How many senders pull it low, at each receiver.
    pulls: [u32; 65],
    pub(super) monitor: Monitor,
}

impl Line {
    pub(super) fn new(bus: Bus, attached: Audience, profile: Profile, cell: Time) -> Self {
        let monitor = Monitor {
            bus,
            profile,
            cell,
            receiver: Receiver::new(),
            start: Time::ZERO,
            sender: None,
        };
        Self {
            attached,
            pulls: [0; 65],
            monitor,
        }
    }

    /// One sender pulls the line low or lets go. Returns the receivers at which the level changes.
    #[inline]
    pub(super) fn drive(&mut self, level: Level, audience: Audience) -> Audience {
        let (mut changed, mut rest) = (0, audience & self.attached);
        while rest != 0 {
            let receiver = rest.trailing_zeros();
            rest &= rest - 1;
            let pulls = &mut self.pulls[receiver as usize];
            let before = *pulls;
            *pulls = if level == Level::Low {
                before + 1
            } else {
                before - 1
            };
            changed |= Audience::from(before == 0 || *pulls == 0) << receiver;
        }
        changed
    }
}

/// A UART with a perfect clock.
pub(super) struct Monitor {
    bus: Bus,
    profile: Profile,
    cell: Time,
    receiver: Receiver,
    /// The start of the character under way, and who pulled the line low then.
    start: Time,
    sender: Option<usize>,
}

impl Monitor {
    fn reading(&self, at: Time) -> Instant {
        Instant::from_ticks(
            (u128::from(at.picos()) * u128::from(MONITOR_TICKS) / u128::from(self.cell.picos()))
                as u64,
        )
    }

    pub(super) fn edge(
        &mut self,
        at: Time,
        level: Level,
        sender: Option<usize>,
        trace: &mut dyn Trace,
    ) {
        self.flush(at, trace);
        trace.level(at, self.bus.index(), level == Level::High);
        let was_idle = self.receiver.deadline().is_none();
        let finished = self.receiver.edge(
            level,
            self.reading(at),
            BitCell::from_256ths(MONITOR_TICKS << 8),
        );
        self.capture(finished, trace);
        if was_idle || finished.is_some() {
            (self.start, self.sender) = (at, sender);
        }
    }

    /// Passes on the character that has ended by `now`.
    pub(super) fn flush(&mut self, now: Time, trace: &mut dyn Trace) {
        let finished = self.receiver.timer(self.reading(now));
        self.capture(finished, trace);
    }

    fn capture(&self, finished: Option<(Character, Instant)>, trace: &mut dyn Trace) {
        let Some((character, _)) = finished else {
            return;
        };
        trace.packet(&Packet {
            at: self.start,
            duration: self.cell * 11,
            channel: self.bus.index(),
            sender: self.sender,
            bytes: &packet::encode(character, self.profile),
            garbled: character.has_framing_error(),
        });
    }
}
