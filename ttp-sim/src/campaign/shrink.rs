//! From a failing world to a smaller one that fails the same way.

use super::attempt;
use crate::report::Violation;
use crate::world::{NodeWorld, World};
use crate::{Cluster, Time};

/// Makes the world simpler, one step at a time, for as long as the property of `violation` still
/// fails first. `violation` follows the world.
pub(super) fn shrink(cluster: &dyn Cluster, mut world: World, violation: &mut Violation) -> World {
    loop {
        let smaller = simplifications(&world, violation)
            .into_iter()
            .filter(|candidate| *candidate != world)
            .find_map(|candidate| {
                let first = attempt(cluster, &candidate).violations.into_iter().next();
                first
                    .filter(|first| first.property == violation.property)
                    .map(|first| (candidate, first))
            });
        match smaller {
            Some(found) => (world, *violation) = found,
            None => return world,
        }
    }
}

/// Worlds that each have one thing less, the most promising first.
fn simplifications(world: &World, violation: &Violation) -> Vec<World> {
    let mut worlds = Vec::new();
    let mut add = |change: &dyn Fn(&mut World)| {
        let mut candidate = world.clone();
        change(&mut candidate);
        worlds.push(candidate);
    };
    // A little of the aftermath helps the reader. A failure to recover needs all of it.
    let end = violation.at + violation.at / 20 + Time::from_nanos(1);
    if end < world.duration {
        add(&|world| (world.duration, world.expect_recovery) = (end, false));
    }
    for fault in 0..world.faults.len() {
        add(&|world| drop(world.faults.remove(fault)));
    }
    for command in 0..world.commands.len() {
        add(&|world| drop(world.commands.remove(command)));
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
        add(&|world| world.nodes.iter_mut().for_each(reset));
    }
    for reset in resets {
        (0..world.nodes.len()).for_each(|node| add(&|world| reset(&mut world.nodes[node])));
    }
    for (number, fault) in world.faults.iter().enumerate() {
        add(&|world| (world.faults[number].every, world.faults[number].times) = (None, None));
        for receiver in 0..fault.receivers.as_ref().map_or(0, Vec::len) {
            add(&|world| {
                world.faults[number]
                    .receivers
                    .iter_mut()
                    .for_each(|receivers| _ = receivers.remove(receiver))
            });
        }
    }
    worlds
}
