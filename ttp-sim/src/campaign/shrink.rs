//! From a failing world to a smaller one that fails the same way.

use crate::Time;
use crate::report::Violation;
use crate::world::{NodeWorld, World};

/// Shrinking one failure takes at most this many runs.
pub(super) const BUDGET: u64 = 100;

/// A failing world and its first violation, which `attempt` gives.
pub(super) struct Shrinker<F> {
    pub(super) world: World,
    pub(super) violation: Violation,
    /// How many runs are left.
    pub(super) budget: u64,
    pub(super) attempt: F,
}

impl<F: Fn(&World) -> Option<Violation>> Shrinker<F> {
    /// Makes the change if the same property then still fails first, and returns whether it did.
    fn step(&mut self, change: impl FnOnce(&mut World)) -> bool {
        let mut candidate = self.world.clone();
        change(&mut candidate);
        if candidate == self.world || self.budget == 0 {
            return false;
        }
        self.budget -= 1;
        let first =
            (self.attempt)(&candidate).filter(|first| first.property == self.violation.property);
        first
            .map(|first| (self.world, self.violation) = (candidate, first))
            .is_some()
    }

    /// A little of the aftermath helps the reader. A failure to recover needs all of it.
    fn shorten(&mut self) {
        let end = self.violation.at + self.violation.at / 20 + Time::from_nanos(1);
        if end < self.world.duration {
            self.step(|world| (world.duration, world.expect_recovery) = (end, false));
        }
    }

    /// Tries each step once, the most promising first.
    pub(super) fn shrink(&mut self) {
        self.shorten();
        // From the last on, so that no removal moves what is yet to be tried.
        for fault in (0..self.world.faults.len()).rev() {
            self.step(|world| drop(world.faults.remove(fault)));
        }
        for command in (0..self.world.commands.len()).rev() {
            self.step(|world| drop(world.commands.remove(command)));
        }
        let resets: [fn(&mut NodeWorld); 6] = [
            |node| node.guardian_drift_ppm = 0.0,
            |node| node.lateness = Time::ZERO,
            |node| node.ramp_ppm_per_s = 0.0,
            |node| node.drift_ppm = 0.0,
            |node| node.power_on = Time::ZERO,
            |node| node.clock_start = Time::ZERO,
        ];
        for reset in resets {
            self.step(|world| world.nodes.iter_mut().for_each(reset));
        }
        for fault in 0..self.world.faults.len() {
            self.step(|world| {
                (world.faults[fault].every, world.faults[fault].times) = (None, None)
            });
            let receivers = self.world.faults[fault]
                .receivers
                .as_ref()
                .map_or(0, Vec::len);
            for receiver in (0..receivers).rev() {
                self.step(|world| {
                    world.faults[fault]
                        .receivers
                        .iter_mut()
                        .for_each(|all| _ = all.remove(receiver))
                });
            }
        }
        self.shorten();
        for reset in resets {
            for node in 0..self.world.nodes.len() {
                self.step(|world| reset(&mut world.nodes[node]));
            }
        }
        self.shorten();
    }
}
