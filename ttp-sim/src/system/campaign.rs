//! A system under a campaign.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rand::{Rng, SeedableRng};

use super::{Plant, System};
use crate::campaign::{Campaign, Summary, Trial};
use crate::world::{Fault, FaultKind, World};
use crate::{Diagnostic, Protocol, Random, Severity, Time};

/// Makes all that starts at `from` or after it so much `later`.
fn postpone(world: &mut World, from: Time, later: Time) {
    for fault in world.faults.iter_mut().filter(|fault| fault.at >= from) {
        fault.at += later;
        fault.until = fault.until.map(|until| until + later);
    }
    for command in world
        .commands
        .iter_mut()
        .filter(|command| command.at >= from)
    {
        command.at += later;
    }
}

impl<P: Plant> System<P> {
    /// The world that a campaign runs for `seed`: [the cluster's](crate::Cluster::draw), made as
    /// long as the file's, with its faults anywhere in that time, and then [adjusted](Self::adjust).
    /// It is longer only if the cluster needs that to recover. Your hosts get no drawn commands.
    pub fn draw(&self, severity: Severity, seed: u64) -> World {
        let cluster = self.cluster();
        let mut world = cluster.draw(severity, seed);
        let spare = cluster.world().duration - world.duration;
        (world.commands).retain(|command| self.factories[command.node].is_none());
        let mut random = Random::seed_from_u64(!seed);
        let mut part_of = |time: Time, chance| {
            let most = if random.random_bool(chance) {
                time.nanos()
            } else {
                0
            };
            Time::from_nanos(random.random_range(0..=most))
        };
        // A plant is slower than a bus, and every protocol bears these for any time.
        let can_last = |fault: &Fault| {
            matches!(
                fault.kind,
                FaultKind::Crash | FaultKind::HostStall | FaultKind::WrongValue
            ) && fault.every.is_none()
                && fault.until.is_some()
        };
        let mut left = spare;
        if let Some(number) = world.faults.iter().position(can_last) {
            let (end, longer) = (world.faults[number].end(), part_of(spare, 0.75));
            postpone(&mut world, end, longer);
            (world.faults[number].until, left) = (Some(end + longer), spare - longer);
        }
        // One run in four keeps its faults near the start, which is the hardest time.
        postpone(&mut world, Time::ZERO, part_of(left, 0.75));
        // These ramps were drawn to keep the drift within the design's limit up to the end.
        if cluster.protocol() == Protocol::TtpC {
            let share = world.duration.secs() / (world.duration + spare).secs();
            for node in &mut world.nodes {
                node.ramp_ppm_per_s = (node.ramp_ppm_per_s * share).trunc();
            }
        }
        world.duration += spare;
        (self.adjustments.iter()).for_each(|adjust| adjust(&mut world, cluster.nodes()));
        world
    }
}

impl Campaign {
    /// Runs the seeds on `system`.
    ///
    /// # Errors
    ///
    /// If an adjusted world is one that a cluster file could not state, or the seeds go beyond 2^63.
    pub fn run_system<P: Plant>(&self, system: &System<P>) -> Result<Summary, Diagnostic> {
        let trial = |seed| {
            let world = system.draw(self.severity, seed);
            system.cluster().check(&world)?;
            let design = Arc::clone(&system.design);
            Ok(Trial { design, world })
        };
        self.run_trials(
            &trial,
            &|_, world, trace| system.play(world, trace).0,
            &AtomicBool::new(false),
            &|_| (),
        )
    }

    /// As [`run_system`](Self::run_system), for a `#[test]`.
    ///
    /// # Panics
    ///
    /// At an error, or if a run fails. The message then has the first failure's shrunk world, and a
    /// line of Rust that replays it.
    #[track_caller]
    pub fn assert_clean<P: Plant>(&self, system: &System<P>) -> Summary {
        let summary = self.run_system(system).expect("the campaign cannot run");
        let Some(first) = summary.cases.first() else {
            return summary;
        };
        let (seed, violation, text) = (first.seed, &first.violation, &first.cluster_file);
        let world = text.rfind("\n[sim]\n").map_or("", |start| &text[start..]);
        let severity = match self.severity {
            Severity::Hypothesis => String::new(),
            other => format!(".with_severity(ttp_sim::Severity::{other:?})"),
        };
        panic!(
            "{} of {} runs failed. Seed {seed} violates `{}` at {:.3}: {}\n\
             This is the least of its world that it takes:\n{world}\n\
             Replay it with: Campaign::new(1).with_first_seed({seed}){severity}.assert_clean(&system());",
            summary.failures, summary.runs, violation.property, violation.at, violation.detail
        )
    }
}
