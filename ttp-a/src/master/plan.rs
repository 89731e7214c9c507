//! What the active master puts between two periodic rounds, without ever moving one (network paper
//! 3.3).

use crate::diagnostic::Request;
use crate::rodl::Timing;
use crate::{Instant, TickRate, Ticks};

/// One round of any kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Job {
    Periodic,
    /// No round, but a break, by which a master that claims the bus learns whether it is deaf.
    EchoTest,
    Sync,
    ClientServer(Request),
    /// A client-server round for nobody, for RC slaves to measure their rate on.
    Empty,
}

/// How long the rounds last, each with the gap after it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lengths {
    pub(super) echo_test: Ticks,
    pub(super) sync: Ticks,
    pub(super) client_server: Ticks,
    pub(super) empty: Ticks,
    pub(super) longest_idle: Option<Ticks>,
    /// A gap of two slots may be this much shorter and still be well over 5/3.
    pub(super) slack: Ticks,
    pub(super) sync_every: u8,
}

impl Lengths {
    pub(super) fn new(timing: &Timing, rate: TickRate) -> Self {
        Self {
            echo_test: rate.ticks(2 * timing.slot()),
            sync: rate.ticks(timing.sync_round()),
            client_server: rate.ticks(timing.client_server_round()),
            empty: rate.ticks(timing.round(0)),
            longest_idle: timing.longest_idle().map(|idle| rate.ticks(idle)),
            slack: rate.ticks(timing.window()),
            sync_every: timing.sync_every(),
        }
    }

    /// Whether a client-server round can ever fit in `spare`.
    pub(super) fn has_room(&self, spare: Ticks) -> bool {
        self.client_server <= spare + self.slack
            && self
                .longest_idle
                .is_none_or(|idle| self.client_server <= idle)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Planner {
    /// When RC slaves last had the chance to measure their rate.
    pub(super) refreshed: Instant,
    /// Periodic rounds since the last sync round.
    pub(super) sync_age: u16,
}

impl Planner {
    /// The next round and its start, when the bus is free from `free` to `periodic`.
    pub(super) fn next(
        &self,
        free: Instant,
        periodic: Instant,
        request: Option<Request>,
        lengths: &Lengths,
    ) -> (Job, Instant) {
        let room = periodic.since(free) + lengths.slack;
        let request = request.filter(|_| lengths.has_room(periodic.since(free)));
        let every = u16::from(lengths.sync_every);
        // If only one of the two fits, a sync round that is due waits one period for a request.
        let can_wait = request.is_some()
            && self.sync_age == every
            && lengths.sync + lengths.client_server > room;
        if every != 0 && self.sync_age >= every && lengths.sync <= room && !can_wait {
            let stale = self.stale(lengths).is_some_and(|stale| stale < free);
            if !stale || lengths.empty + lengths.sync > room {
                return (Job::Sync, free);
            }
        } else if let Some(request) = request {
            return (Job::ClientServer(request), free);
        }
        match self.stale(lengths) {
            Some(stale) if stale < periodic && lengths.empty <= room => {
                (Job::Empty, stale.min(periodic - lengths.empty).max(free))
            }
            _ => (Job::Periodic, periodic),
        }
    }

    fn stale(&self, lengths: &Lengths) -> Option<Instant> {
        lengths.longest_idle.map(|idle| self.refreshed + idle)
    }
}
