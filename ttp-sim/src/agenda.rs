//! The queue of what is still to happen.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use crate::Time;

/// Events in the order of their true time. Events at the same time keep the order in which they
/// were added, so a run is repeatable.
#[derive(Clone, Debug)]
pub(crate) struct Agenda<E> {
    /// Most events are added in nearly their order, and need no heap.
    queue: VecDeque<Entry<E>>,
    heap: BinaryHeap<Entry<E>>,
    added: u64,
}

#[derive(Clone, Debug)]
struct Entry<E> {
    /// The time in the high half and the order of arrival in the low one: a single comparison.
    key: u128,
    event: E,
}

impl<E> Agenda<E> {
    /// An empty agenda.
    pub(crate) const fn new() -> Self {
        Self {
            queue: VecDeque::new(),
            heap: BinaryHeap::new(),
            added: 0,
        }
    }

    /// Adds `event`.
    #[inline]
    pub(crate) fn add(&mut self, at: Time, event: E) {
        self.added += 1;
        let key = u128::from(at.picos()) << 64 | u128::from(self.added);
        let entry = Entry { key, event };
        match self.queue.back() {
            Some(last) if last.key > key && self.queue.len() > 1 => self.heap.push(entry),
            // One event that is far ahead must not keep all others out.
            Some(last) if last.key > key => {
                self.heap.extend(self.queue.pop_back());
                self.queue.push_back(entry);
            }
            _ => self.queue.push_back(entry),
        }
    }

    /// The time of the earliest event.
    #[inline]
    pub(crate) fn next_time(&self) -> Option<Time> {
        // The earlier entry is the greater.
        let entry = self.queue.front().max(self.heap.peek())?;
        Some(entry.time())
    }

    /// Removes the earliest event, unless it is later than `end`.
    #[inline]
    pub(crate) fn next_until(&mut self, end: Time) -> Option<(Time, E)> {
        let (queued, heaped) = (self.queue.front(), self.heap.peek());
        let entry = if queued > heaped {
            (queued?.time() <= end).then(|| self.queue.pop_front())
        } else {
            (heaped?.time() <= end).then(|| self.heap.pop())
        }??;
        Some((entry.time(), entry.event))
    }
}

impl<E> Entry<E> {
    fn time(&self) -> Time {
        Time::from_picos((self.key >> 64) as u64)
    }
}

impl<E> Default for Agenda<E> {
    fn default() -> Self {
        Self::new()
    }
}

impl<E> Ord for Entry<E> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<E> PartialOrd for Entry<E> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Entry<E> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<E> Eq for Entry<E> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_come_by_time_and_then_by_arrival() {
        let mut agenda = Agenda::new();
        for (at, event) in [(5, 'c'), (1, 'a'), (5, 'd'), (9, 'x'), (1, 'b'), (5, 'e')] {
            agenda.add(Time::from_secs(at), event);
        }
        let events = std::iter::from_fn(|| agenda.next_until(Time::from_secs(5)));
        assert_eq!(events.map(|(_, event)| event).collect::<String>(), "abcde");
        assert_eq!(agenda.next_time(), Some(Time::from_secs(9)));
    }
}
