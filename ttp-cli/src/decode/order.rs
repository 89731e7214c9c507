//! Puts a recorder's packets in the order of their times, and on their channels.

use std::collections::BTreeMap;
use std::time::Duration;

use ttp_sim::capture::Record;

/// This many packets are held back, so one may be that far from its place.
pub(super) const WINDOW: usize = 1 << 16;

/// A [`Record`] that owns its bytes.
pub(super) struct Captured {
    pub(super) record: Record<'static>,
    pub(super) bytes: Vec<u8>,
}

impl Captured {
    /// Its interface. Those with the same name are one, as after mergecap.
    pub(super) const fn source(&self) -> Source {
        (self.record.is_named, self.record.channel)
    }
}

pub(super) type Source = (bool, Option<usize>);

#[derive(Clone, Copy, Default)]
struct Interface {
    latest: Option<Duration>,
    /// How many of its frames have shown each channel.
    shown: [u64; 2],
}

#[derive(Default)]
pub(super) struct Order {
    /// By time, and then by their place in the file.
    held: BTreeMap<(Duration, u64), Captured>,
    taken: u64,
    interfaces: BTreeMap<Source, Interface>,
}

impl Order {
    /// Whether time steps back so far that `packet` begins another recording.
    pub(super) fn starts_again(&self, packet: &Captured) -> bool {
        // An interface that may have both channels may have them in batches.
        let is_shared = !packet.record.is_named && packet.record.interfaces == 1;
        let slack = Duration::from_millis(if is_shared { 1000 } else { 10 });
        let latest = self
            .interfaces
            .get(&packet.source())
            .and_then(|known| known.latest);
        latest.is_some_and(|latest| latest.saturating_sub(packet.record.timestamp) > slack)
    }

    /// Takes a packet, whose bytes show the channel `shown`. Returns the time of its interface's last one.
    pub(super) fn push(&mut self, packet: Captured, shown: Option<usize>) -> Option<Duration> {
        let (interface, at) = (
            self.interfaces.entry(packet.source()).or_default(),
            packet.record.timestamp,
        );
        if let Some(channel) = shown {
            interface.shown[channel] += 1;
        }
        self.taken += 1;
        self.held.insert((at, self.taken), packet);
        interface.latest.replace(at)
    }

    /// How many packets it has taken.
    pub(super) const fn taken(&self) -> u64 {
        self.taken
    }

    /// The earliest packet, if the window is full or it was among the first `overdue` of the file.
    pub(super) fn pop(&mut self, overdue: u64) -> Option<Captured> {
        let is_full = self.held.len() > WINDOW;
        let earliest = self
            .held
            .first_entry()
            .filter(|earliest| is_full || earliest.key().1 <= overdue)?;
        Some(earliest.remove())
    }

    /// The channel of `packet`'s interface: by its name, by what most of its frames show, or by its
    /// place. `None` if the interface may have both of a cluster's `channels`.
    pub(super) fn channel(&self, packet: &Captured, channels: usize) -> Option<usize> {
        let record = &packet.record;
        let shown = |source| {
            self.interfaces
                .get(&source)
                .map_or([0; 2], |known| known.shown)
        };
        let [zero, one] = shown(packet.source());
        match record.channel {
            channel if record.is_named => channel,
            _ if channels == 1 => Some(0),
            _ if record.interfaces == 1 && (zero == 0) == (one == 0) => None,
            _ if zero != one => Some(usize::from(one > zero)),
            // It has shown nothing, so it is what the other is not.
            Some(place @ 0..2)
                if let [zero, one] = shown((false, Some(1 - place)))
                    && zero != one =>
            {
                Some(usize::from(zero > one))
            }
            place => place.map(|place| place % channels),
        }
    }
}
