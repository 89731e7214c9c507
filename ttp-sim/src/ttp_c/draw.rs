//! Random worlds for a campaign.
//!
//! The fault hypothesis is AS6003's: one faulty node or channel at a time (clause 8), with time to
//! recover in between. A faulty clock needs four master clocks, and a babbler a guardian. While the
//! cluster starts, a node may lose power, a host may stall and a channel may fail; other faults wait until it runs.

use rand::Rng;
use rand::seq::IndexedRandom;
use ttp_medl::medl::compile::Topology;

use super::Network;
use crate::world::{Command, Fault, FaultKind, Request, World};
use crate::{Cluster, Offset, Random, Severity, Time};

fn up_to(limit: Time, random: &mut Random) -> Time {
    Time::from_nanos(random.random_range(0..=limit.nanos()))
}

/// The rounds in which a frozen cluster starts again and every node takes its slot.
fn recovery_rounds(network: &Network) -> u64 {
    let (design, slots) = (network.design(), network.schedule.timing().slots.len());
    let cycle = (0..design.modes.len())
        .map(|mode| network.schedule.cycle(mode).len() / slots)
        .max()
        .unwrap_or(1);
    let multiplexed = network
        .schedule
        .timing()
        .slots
        .iter()
        .any(|slot| slot.nodes.len() > 1)
        || design
            .nodes
            .iter()
            .any(|node| node.flag.is_some() && !node.master_clock);
    let parameters = *network.medl(0).parameters();
    let shadows = design
        .nodes
        .iter()
        .filter(|node| !node.shadow_for.is_empty())
        .count();
    let waiting = u64::from(parameters.min_integration_count).div_ceil(2);
    16 + waiting + 2 * shadows as u64 + if multiplexed { 2 * cycle as u64 } else { 0 }
}

pub(super) fn draw(network: &Network, severity: Severity, random: &mut Random) -> World {
    let (design, timing, round) = (network.design(), network.schedule.timing(), network.round());
    let beyond = severity == Severity::Beyond;
    let mut world = World::new(design.nodes.len(), Time::ZERO);
    world.restart = Some(up_to(round, random));
    world.expect_recovery = true;

    let spread = *[Time::ZERO, timing.precision, round / 2, round * 4]
        .choose(random)
        .unwrap_or(&round);
    let drift = design.max_drift_ppm * if beyond { 4.0 } else { 1.0 };
    let pre_send = timing.time(timing.slots[0].action_time);
    let lateness = *[
        Time::ZERO,
        if beyond {
            pre_send * 2
        } else {
            pre_send - timing.precision
        },
    ]
    .choose(random)
    .unwrap_or(&Time::ZERO);
    for node in &mut world.nodes {
        // The extremes are the hard cases, so they come up often.
        node.drift_ppm = (random.random_range(-1.5..=1.5_f64).clamp(-1.0, 1.0) * drift).trunc();
        node.power_on = up_to(spread, random);
        node.lateness = lateness;
    }

    let calm = round * recovery_rounds(network);
    let mut at = spread;
    if random.random_bool(0.3) {
        let fault = startup_fault(network, up_to(spread + round * 6, random), random);
        at = at.max(fault.end());
        world.faults.push(fault);
    }
    at += calm;
    for _ in 0..random.random_range(1..=if beyond { 6 } else { 3 }) {
        at += up_to(round, random);
        if random.random_bool(0.4) {
            world
                .commands
                .extend(mode_request(network, at - up_to(round * 2, random), random));
        }
        let fault = fault(network, at, beyond, random);
        at = if beyond { at } else { fault.end() + calm };
        world.faults.push(fault);
    }
    world.duration = world.faults.iter().map(Fault::end).max().unwrap_or(at) + calm;
    world
}

fn startup_fault(network: &Network, at: Time, random: &mut Random) -> Fault {
    let until = at + Time::from_nanos(1) + up_to(network.round() * 8, random);
    if network.channels() == 2 && random.random() {
        Fault::new(FaultKind::Noise, at)
            .until(until)
            .on_channel(random.random_range(0..2))
    } else {
        let kind = if random.random() {
            FaultKind::Crash
        } else {
            FaultKind::HostStall
        };
        Fault::new(kind, at)
            .until(until)
            .of(random.random_range(0..network.nodes().len()))
    }
}

/// A request for a mode that a restarted node can join. It may be no successor, and is then refused.
fn mode_request(network: &Network, at: Time, random: &mut Random) -> Option<Command> {
    let design = network.design();
    let nodes: Vec<usize> = (0..design.nodes.len())
        .filter(|node| design.nodes[*node].may_change_mode)
        .collect();
    let modes: Vec<usize> = (0..design.modes.len())
        .filter(|mode| design.modes[*mode].joinable)
        .collect();
    let request = if random.random_bool(0.9) {
        Request::Mode(design.mode_names.name(*modes.choose(random)?).to_owned())
    } else {
        Request::ClearMode
    };
    Some(Command::new(at, *nodes.choose(random)?, request))
}

fn fault(network: &Network, at: Time, beyond: bool, random: &mut Random) -> Fault {
    use FaultKind::*;
    let (design, timing, round) = (network.design(), network.schedule.timing(), network.round());
    let node = random.random_range(0..design.nodes.len());
    let masters = timing
        .slots
        .iter()
        .filter(|slot| slot.nodes.len() == 1 && design.nodes[slot.nodes[0]].master_clock)
        .count();
    let guarded = design.topology == Topology::Star || design.nodes[node].guardian;
    // A pair must be fail-silent, so only a voted unit may compute a wrong value.
    let voted = design
        .units
        .iter()
        .all(|unit| unit.len() == 3 || !unit.iter().any(|role| design.can_act_as(node, *role)));
    let allowed = |kind: &FaultKind| match kind {
        Duplicate => false,
        Babble => beyond || guarded,
        Delay | ClockJump => beyond || masters >= 4,
        Noise => beyond || network.channels() == 2,
        WrongValue => !design.units.is_empty() && (beyond || voted),
        _ => true,
    };
    let kinds: Vec<FaultKind> = FaultKind::ALL.iter().copied().filter(allowed).collect();
    let kind = *kinds.choose(random).unwrap_or(&Crash);
    // A node that stays deaf would cold start into the running cluster, which takes a guardian to stop.
    let longest = if kind == Deaf && !guarded && !beyond {
        round
    } else {
        *[round / 4, round, round * 5]
            .choose(random)
            .unwrap_or(&round)
    };
    let mut fault = Fault::new(kind, at);
    fault.node = (kind != Noise).then_some(node);
    fault.until = (kind != ClockJump).then(|| at + Time::from_nanos(1) + up_to(longest, random));
    if kind == Noise && !beyond
        || matches!(kind, Drop | Corrupt | Delay | Deaf | Noise) && random.random_bool(0.25)
    {
        fault.channel = Some(random.random_range(0..network.channels()));
    }
    if matches!(kind, Drop | Corrupt) && random.random() {
        fault = fault.for_receivers(
            (0..design.nodes.len())
                .filter(|other| *other != node && random.random())
                .collect::<Vec<_>>(),
        );
    }
    if matches!(kind, Delay | ClockJump) {
        // Without a guardian, a frame must at least stay in its own slot.
        let reach = if guarded || beyond {
            *[timing.receive_window * 2, round]
                .choose(random)
                .unwrap_or(&round)
        } else {
            timing.receive_window * 2
        };
        let by = up_to(reach, random).picos() as i64;
        fault.by = Offset::from_picos(if random.random() { by } else { -by });
    }
    fault
}
