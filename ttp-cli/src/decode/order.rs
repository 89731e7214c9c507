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

/// A packet's interface. Those with the same name are one, as after mergecap.
type Source = (bool, Option<usize>);

const fn source(record: &Record<'_>) -> Source {
    (record.is_named, record.channel)
}

#[derive(Clone, Copy, Default)]
struct Interface {
    /// The times of its first and its latest packet.
    span: Option<(Duration, Duration)>,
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
    /// Whether `record` begins another recording: its time steps far back, to the first tenth of its
    /// interface's times or before.
    pub(super) fn starts_again(&self, record: &Record<'_>) -> bool {
        // An interface that may have both channels may have them in batches.
        let is_shared = !record.is_named && record.interfaces == 1;
        let (slack, at) = (
            Duration::from_millis(if is_shared { 1000 } else { 10 }),
            record.timestamp,
        );
        let span = self
            .interfaces
            .get(&source(record))
            .and_then(|known| known.span);
        span.is_some_and(|(first, latest)| {
            latest.saturating_sub(at) > slack
                && at.saturating_sub(first) <= latest.saturating_sub(first) / 10
        })
    }

    /// Whether all that the frames of `record`'s interface have shown is another channel than its name.
    pub(super) fn is_misnamed(&self, record: &Record<'_>) -> bool {
        let shown = self
            .interfaces
            .get(&source(record))
            .map(|known| known.shown);
        matches!(
            (source(record), shown),
            ((true, Some(0)), Some([0, 1..=u64::MAX])) | ((true, Some(1)), Some([1..=u64::MAX, 0]))
        )
    }

    /// Takes a packet, whose bytes show the channel `shown`. Returns the time of its interface's last one.
    pub(super) fn push(&mut self, packet: Captured, shown: Option<usize>) -> Option<Duration> {
        let (interface, at) = (
            self.interfaces.entry(source(&packet.record)).or_default(),
            packet.record.timestamp,
        );
        if let Some(channel) = shown {
            interface.shown[channel] += 1;
        }
        self.taken += 1;
        self.held.insert((at, self.taken), packet);
        let first = interface.span.map_or(at, |(first, _)| first);
        interface
            .span
            .replace((first, at))
            .map(|(_, latest)| latest)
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

    /// The channel of `record`'s interface: by its name, by what most of its frames show, or by its
    /// place. `None` if the interface may have both of a cluster's `channels`.
    pub(super) fn channel(&self, record: &Record<'_>, channels: usize) -> Option<usize> {
        let shown = |source| {
            self.interfaces
                .get(&source)
                .map_or([0; 2], |known| known.shown)
        };
        let [zero, one] = shown(source(record));
        match record.channel {
            _ if channels == 1 => Some(0),
            channel if record.is_named => channel,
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
