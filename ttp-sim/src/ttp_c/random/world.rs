//! Random worlds for a campaign.
//!
//! The fault hypothesis is AS6003's: one faulty node or channel at a time (clause 8), at any moment
//! and for any time. Nodes that are only absent do not count. A faulty clock needs four master
//! clocks, and a babbler a guardian.

use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};
use ttp_medl::medl::compile::Topology;

use crate::ttp_c::{Network, checkers};
use crate::world::{Command, Fault, FaultKind, Request, World};
use crate::{Offset, Random, Severity, Time};

struct Dice<'a> {
    network: &'a Network,
    random: &'a mut Random,
    round: Time,
    beyond: bool,
}

pub(crate) fn random_world(network: &Network, severity: Severity, random: &mut Random) -> World {
    let (round, beyond) = (network.round(), severity == Severity::Beyond);
    Dice {
        network,
        random,
        round,
        beyond,
    }
    .world()
}

impl Dice<'_> {
    fn up_to(&mut self, limit: Time) -> Time {
        Time::from_nanos(self.random.random_range(0..=limit.nanos()))
    }

    fn one_of<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.random.random_range(0..N)]
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    /// The extremes are the hard cases, so they come up often.
    fn drift(&mut self) -> f64 {
        let limit = self.network.design().max_drift_ppm * if self.beyond { 4.0 } else { 1.0 };
        (self.random.random_range(-1.5..=1.5_f64).clamp(-1.0, 1.0) * limit).trunc()
    }

    fn world(mut self) -> World {
        let (design, timing, round) = (
            self.network.design(),
            self.network.schedule.timing(),
            self.round,
        );
        let mut world = World::new(design.nodes.len(), Time::ZERO);
        world.restart = Some(self.up_to(round));
        let spread = self.one_of([Time::ZERO, timing.precision, round / 2, round * 4]);
        let pre_send = timing.time(timing.slots[0].action_time);
        let lateness = self.one_of([
            Time::ZERO,
            if self.beyond {
                pre_send * 2
            } else {
                pre_send - timing.precision
            },
        ]);
        let latecomers = self.one_of([0.0, 0.0, 0.0, 0.2, 0.6]);
        for node in &mut world.nodes {
            (node.drift_ppm, node.guardian_drift_ppm, node.lateness) =
                (self.drift(), self.drift(), lateness);
            node.power_on = if self.chance(latecomers) {
                self.up_to(round * 30)
            } else {
                self.up_to(spread)
            };
            node.clock_start = self.up_to(spread * 1000);
        }

        // Before the start, during it, or when the cluster runs.
        let mut at = self.one_of([
            Time::ZERO,
            round * 2,
            round * 5,
            spread + round * 10,
            spread + round * 10,
        ]);
        let (count, mut whole) = (
            self.random
                .random_range(1..=if self.beyond { 6 } else { 3 }),
            true,
        );
        for left in (0..count).rev() {
            let within = self.one_of([Time::ZERO, round, round * 3]);
            at += self.up_to(within);
            if self.chance(0.5) {
                let asked = at - self.up_to(round * 3);
                world.commands.extend(self.request(asked));
            }
            let (end, lasting) = self.trouble(&mut world, at, left == 0);
            whole &= !lasting;
            world.duration = world.duration.max(end);
            at = if self.beyond { at } else { end + round * 9 };
        }
        let powered = world
            .nodes
            .iter()
            .map(|node| node.power_on)
            .max()
            .unwrap_or_default();
        world.duration =
            world.duration.max(powered) + checkers::startup_bound(self.network) + round * 8;
        world.expect_recovery = whole && self.always_recovers();
        for node in &mut world.nodes {
            let change = if self.chance(0.1) {
                self.drift() - node.drift_ppm
            } else {
                0.0
            };
            node.ramp_ppm_per_s = (0.99 * change / world.duration.secs()).trunc();
        }
        world
    }

    /// Whether no limit can keep a node out for good. Where one can, `startup` still judges each node.
    fn always_recovers(&self) -> bool {
        let network = self.network;
        let locks = |mode| network.schedule.losses_that_lock(mode).is_some();
        !(0..network.design().modes.len()).any(locks)
            && self.miswired().is_none()
            && network.medl(0).parameters().max_cold_starts >= 100
    }

    /// A node that is faulty all along, so that no other may be.
    fn miswired(&self) -> Option<usize> {
        self.network
            .fittings
            .iter()
            .position(|fitting| fitting.crossed_channels)
    }

    /// A request for a mode or a role. It may be one that is refused.
    fn request(&mut self, at: Time) -> Option<Command> {
        let design = self.network.design();
        let nodes = design.nodes.iter().enumerate();
        let (number, node) = nodes
            .filter(|(_, node)| node.may_change_mode || !node.shadow_for.is_empty())
            .choose(self.random)?;
        let request = match node.shadow_for.choose(self.random) {
            Some(role) => Request::Role(design.node_names.name(*role).to_owned()),
            None if self.chance(0.1) => Request::ClearMode,
            None => Request::Mode(design.mode_names.iter().choose(self.random)?.to_owned()),
        };
        Some(Command::new(at, number, request))
    }

    /// Adds what goes wrong from `at` on. Returns when that has been seen for long enough, and
    /// whether it lasts beyond that.
    fn trouble(&mut self, world: &mut World, at: Time, last: bool) -> (Time, bool) {
        let (round, anyone) = (self.round, self.random.random_range(0..world.nodes.len()));
        let node = self.miswired().unwrap_or(anyone);
        let longest = self.one_of([round / 50, round / 4, round, round * 6]);
        let length = Time::from_nanos(1) + self.up_to(longest);
        if self.chance(0.05) {
            let commands = [(at, Request::SwitchOff), (at + length, Request::SwitchOn)];
            world
                .commands
                .extend(commands.map(|(at, request)| Command::new(at, node, request)));
            return (at + length, false);
        }
        let mut fault = self.fault(at, node);
        if self.chance(0.1) {
            // The node comes up with its fault.
            world.nodes[node].power_on = at + self.up_to(length);
        }
        let once = fault.kind == FaultKind::ClockJump;
        fault.until = (!once).then_some(at + length);
        let mut end = fault.end();
        if self.chance(0.25) {
            // Bursts, which may keep in step with the rounds.
            let pause = self.up_to(round * 3) + Time::from_nanos(1);
            let every = self.one_of([length + pause, round * (length.picos() / round.picos() + 1)]);
            let times = self
                .random
                .random_range(2..=(round * 30).picos() / every.picos() + 2)
                .min(40);
            (fault, end) = (fault.repeated(every, times), end + every * (times - 1));
        } else if !once && (last || fault.kind == FaultKind::Crash) && self.chance(0.25) {
            (fault.until, end) = (None, at);
        }
        // A clock that has stepped back waits that much longer.
        end += fault.by.magnitude() * if once { fault.times.unwrap_or(1) } else { 0 };
        let lasting = !once && fault.until.is_none();
        world.faults.push(fault);
        (end, lasting)
    }

    fn fault(&mut self, at: Time, node: usize) -> Fault {
        use FaultKind::*;
        let (design, timing, beyond) = (
            self.network.design(),
            self.network.schedule.timing(),
            self.beyond,
        );
        let slots = timing.slots.iter();
        let masters = slots
            .filter(|slot| slot.nodes.len() == 1 && design.nodes[slot.nodes[0]].master_clock)
            .count();
        let guarded = design.topology == Topology::Star || design.nodes[node].guardian;
        // A pair must be fail-silent, so only a voted unit may compute a wrong value.
        let voted = |unit: &Vec<usize>| {
            unit.len() == 3 || !unit.iter().any(|role| design.can_act_as(node, *role))
        };
        let allowed = |kind: &FaultKind| match kind {
            Duplicate => false,
            Babble => beyond || guarded,
            Delay | ClockJump => beyond || masters >= 4,
            Noise => beyond || design.channels.len() == 2 && self.miswired().is_none(),
            WrongValue => !design.units.is_empty() && (beyond || design.units.iter().all(voted)),
            _ => true,
        };
        let kinds: Vec<FaultKind> = FaultKind::ALL.iter().copied().filter(allowed).collect();
        let kind = *kinds.choose(self.random).unwrap_or(&Crash);
        let mut fault = Fault::new(kind, at);
        fault.node = (kind != Noise).then_some(node);
        if kind == Noise && !beyond
            || matches!(kind, Drop | Corrupt | Delay | Deaf | Noise | Babble) && self.chance(0.3)
        {
            fault.channel = design
                .channels
                .choose(self.random)
                .map(|channel| channel.number());
        }
        if matches!(kind, Drop | Corrupt) && self.chance(0.3) {
            let others = (0..design.nodes.len()).filter(|other| *other != node && self.chance(0.5));
            fault = fault.for_receivers(others);
        }
        if matches!(kind, Drop | Corrupt | Delay) && self.chance(0.2) {
            fault.probability = 0.5;
        }
        if matches!(kind, Delay | ClockJump) {
            let reach = self.one_of([
                timing.receive_window * 2,
                timing.receive_window * 2,
                self.round,
            ]);
            fault.by = Offset::from_picos(self.up_to(reach).picos() as i64 * self.one_of([1, -1]));
        }
        fault
    }
}
