//! Random worlds for fault campaigns. The TTP/A guide states the fault hypothesis.

use rand::Rng;
use rand::seq::IndexedRandom;
use ttp_a::{Bus, Profile};
use ttp_medl::rodl::Oscillator;
use ttp_medl::rodl::compile::Design;

use crate::ttp_a::device::masters_attachment;
use crate::ttp_a::{Network, time};
use crate::world::{Command, Fault, FaultKind, NodeWorld, Request, World};
use crate::{Offset, Random, Severity, Time};

/// Nodes get power, and faults start, within this many periods.
const POWER_ON_PERIODS: u64 = 5;
const FAULT_PERIODS: u64 = 14;

struct Dice<'a> {
    design: &'a Design,
    random: &'a mut Random,
    period: Time,
    slot: Time,
    cell: Time,
}

pub(crate) fn random_world(network: &Network, severity: Severity, random: &mut Random) -> World {
    let (design, timing) = (&network.design, network.design.timing());
    let (period, slot, cell) = (
        time(timing.period()),
        time(timing.slot()),
        time(timing.bit_cells(1)),
    );
    let mut dice = Dice {
        design,
        random,
        period,
        slot,
        cell,
    };
    let mut world = World::new(design.nodes().len(), Time::ZERO);
    world.expect_recovery = true;
    world.nodes = (0..design.nodes().len())
        .map(|node| dice.node(node, network.tick))
        .collect();
    dice.contest(&mut world);
    for _ in 0..dice.random.random_range(0..=4) {
        let fault = dice.fault();
        if dice.can_join(&fault, &world.faults) {
            world.faults.push(fault);
        }
    }
    dice.break_master(&mut world);
    // Each master with the older image is restarted with the present one.
    for node in (0..design.nodes().len()).filter(|node| network.equipment[*node].older) {
        let at = period * POWER_ON_PERIODS + dice.up_to(recovery_time(design) / 2);
        let restart =
            Fault::new(FaultKind::Crash, at).until(at + slot * 2 + dice.up_to(period * 3));
        world.faults.push(restart.of(node));
    }
    if severity == Severity::Beyond {
        for _ in 0..dice.random.random_range(1..=3) {
            world.faults.push(dice.fault_beyond());
        }
    }
    for _ in 0..dice
        .random
        .random_range(0..design.mode_names().len().min(4))
    {
        let mode = design
            .mode_names()
            .name(dice.random.random_range(0..design.mode_names().len()));
        let node = dice.pick(true).unwrap_or(0);
        world.commands.push(Command::new(
            dice.up_to(period * FAULT_PERIODS),
            node,
            Request::Mode(mode.to_owned()),
        ));
    }
    // A clock that is set back holds its node up for that long.
    // A master that misses its echo tries again at ever longer intervals.
    let ends = world.faults.iter().map(|fault| {
        let end = fault.end() + fault.every.unwrap_or_default() * (fault.times.unwrap_or(1) - 1);
        let lasted =
            if design.echo_required() && matches!(fault.kind, FaultKind::Drop | FaultKind::Deaf) {
                end
            } else {
                Time::ZERO
            };
        end + fault.by.magnitude() * 2 + lasted
    });
    let starts = world
        .nodes
        .iter()
        .map(|node| node.power_on)
        .chain(world.commands.iter().map(|command| command.at));
    world.duration = ends.chain(starts).max().unwrap_or_default() + recovery_time(design);
    world
}

/// How long after the last fault the cluster is whole again at the latest.
fn recovery_time(design: &Design) -> Time {
    let timing = design.timing();
    let masters = design
        .nodes()
        .iter()
        .filter(|node| node.is_master())
        .count() as u64;
    let takeover = time(timing.period()) * 2 + time(timing.takeover_step()) * (3 * masters + 1);
    // The slowest RC slave holds a wrong rate for six periods, and then waits for a sync round.
    let locking = if timing.sync_every() > 0 {
        7 + u64::from(timing.sync_every())
    } else {
        2
    };
    let setups = |bus: &Bus| {
        let master = masters_attachment(design, *bus);
        let rounds = master
            .setups()
            .map(|setup| setup.parameters.len() + setup.rodls.len() + 10);
        (rounds.sum::<usize>() + 2 * master.fixed_slaves().count()) as u64
    };
    // A request may wait for a sync round, and for the built-in host's own requests.
    let configuring = design.buses().iter().map(setups).max().unwrap_or(0) * 4;
    takeover * 2 + time(timing.period()) * (locking + configuring + 4)
}

impl Dice<'_> {
    /// A time in whole nanoseconds.
    fn up_to(&mut self, most: Time) -> Time {
        Time::from_nanos(self.random.random_range(0..=most.nanos()))
    }

    /// A whole number within ±`limit`, and often at it.
    fn within(&mut self, limit: u32) -> f64 {
        let limit = i64::from(limit);
        let drawn = self.random.random_range(-limit..=limit);
        *[-limit, limit, drawn, drawn]
            .choose(self.random)
            .unwrap_or(&0) as f64
    }

    fn pick(&mut self, master: bool) -> Option<usize> {
        let nodes = self.design.nodes();
        let choice: Vec<usize> = (0..nodes.len())
            .filter(|node| nodes[*node].is_master() == master)
            .collect();
        choice.choose(self.random).copied()
    }

    fn node(&mut self, node: usize, tick: Time) -> NodeWorld {
        let (timing, rc) = (
            self.design.timing(),
            self.design.nodes()[node].oscillator == Oscillator::Rc,
        );
        // Machines keep 32-bit times inside, so let those wrap during the run.
        let wrap = tick * (1 << 32) - self.up_to(self.period * FAULT_PERIODS);
        NodeWorld {
            power_on: if self.random.random_bool(0.3) {
                Time::ZERO
            } else {
                self.up_to(self.period * POWER_ON_PERIODS)
            },
            drift_ppm: self.within(if rc {
                500_000
            } else {
                timing.drift_ppm().into()
            }),
            ramp_ppm_per_s: if rc {
                self.within(self.design.ramp_ppm_per_s())
            } else {
                0.0
            },
            clock_start: if self.random.random() {
                wrap
            } else {
                Time::ZERO
            },
            lateness: if self.random.random_bool(0.8) {
                time(timing.latency())
            } else {
                Time::ZERO
            },
            ..NodeWorld::default()
        }
    }

    /// Sometimes lets every master's timeout run out at nearly the same moment.
    fn contest(&mut self, world: &mut World) {
        if self.random.random_bool(0.75) {
            return;
        }
        let spread = self.up_to(self.slot * 2);
        for (node, of) in world.nodes.iter_mut().enumerate() {
            if let Some(rank) = self.design.rank(node, Bus::First) {
                let behind = u64::from(rank.masters() - rank.place());
                of.power_on =
                    time(self.design.timing().takeover_step()) * behind + self.up_to(spread);
            }
        }
    }

    fn span(&mut self, kind: FaultKind, node: Option<usize>) -> Fault {
        let at = self.up_to(self.period * FAULT_PERIODS);
        let longest = *[self.slot * 4, self.period, self.period * 6]
            .choose(self.random)
            .unwrap_or(&self.period);
        let mut fault = Fault::new(kind, at).until(at + self.slot * 2 + self.up_to(longest));
        fault.node = node;
        let on_one_bus = !matches!(
            kind,
            FaultKind::Crash | FaultKind::HostStall | FaultKind::WrongValue
        );
        let bus = self.random.random_range(0..2);
        if on_one_bus
            && self.design.buses().len() > 1
            && self.random.random()
            && node.is_none_or(|node| self.design.nodes()[node].buses[bus])
        {
            fault.channel = Some(bus);
        }
        fault
    }

    fn some_receivers(&mut self) -> Vec<usize> {
        let nodes = self.design.nodes().len();
        let surely = self.random.random_range(0..nodes);
        (0..nodes)
            .filter(|node| *node == surely || self.random.random())
            .collect()
    }

    fn fault(&mut self) -> Fault {
        use FaultKind::{Corrupt, Crash, Deaf, Delay, Drop, HostStall, Noise, WrongValue};
        let of_master = self.random.random_bool(0.4);
        let node = self
            .pick(of_master)
            .or_else(|| self.pick(true))
            .unwrap_or(0);
        let slave = !self.design.nodes()[node].is_master();
        let timing = self.design.timing();
        let kinds: &[_] = match (slave, timing.profile()) {
            (true, Profile::Standard) => &[
                Crash, Drop, Corrupt, Noise, HostStall, Deaf, WrongValue, Delay,
            ],
            (true, _) => &[Crash, Drop, Corrupt, Noise, HostStall, Deaf, WrongValue],
            (false, _) => &[Crash, Crash, Drop, Corrupt, Noise, HostStall],
        };
        let kind = *kinds.choose(self.random).unwrap_or(&Crash);
        let mut fault = self.span(kind, (kind != Noise).then_some(node));
        match kind {
            Drop | Corrupt => {
                fault.probability = *[1.0, 1.0, 0.5, 0.1].choose(self.random).unwrap_or(&1.0);
                fault.receivers =
                    (slave && self.random.random_bool(0.3)).then(|| self.some_receivers());
            }
            Delay => {
                let spare = self.cell / 2 - time(timing.latency() + timing.granularity());
                fault.by = Offset::from_picos(self.within(spare.nanos() as u32) as i64 * 1000);
            }
            // Noise is dear to simulate, and long noise does nothing that shorter does not.
            Noise => {
                fault.until = fault
                    .until
                    .map(|until| until.min(fault.at + self.slot * 200));
            }
            _ => {}
        }
        if self.random.random_bool(0.1) {
            let every = fault.end() - fault.at + self.slot * 2 + self.up_to(self.period * 2);
            fault = fault.repeated(every, self.random.random_range(2..=4));
        }
        fault
    }

    /// Sometimes makes a master deaf, or pulls its plug. Only an echo can tell it so.
    fn break_master(&mut self, world: &mut World) {
        if self.design.echo_required() && self.random.random() {
            let master = self.pick(true);
            let mut deaf = self.span(FaultKind::Deaf, master);
            deaf.until = Some(deaf.end() + self.up_to(self.period * 10));
            let kind = FaultKind::Drop;
            world
                .faults
                .extend(self.random.random_bool(0.5).then(|| Fault {
                    kind,
                    ..deaf.clone()
                }));
            world.faults.push(deaf);
        }
    }

    /// Whether `fault` and `others` together are still within the hypothesis.
    fn can_join(&self, fault: &Fault, others: &[Fault]) -> bool {
        let second = others.iter().any(|other| other.kind == fault.kind);
        let own = |input: &&usize| self.design.messages()[**input].sender == fault.node;
        let two_inputs = self
            .design
            .fusions()
            .iter()
            .any(|fusion| fusion.inputs.iter().filter(own).count() > 1);
        match fault.kind {
            FaultKind::WrongValue => !second && !two_inputs,
            FaultKind::Delay => !second,
            _ => true,
        }
    }

    fn fault_beyond(&mut self) -> Fault {
        use FaultKind::{Babble, ClockJump, Corrupt, Deaf, Delay, Drop, WrongValue};
        let kind = *[Babble, ClockJump, Delay, Drop, Corrupt, Deaf, WrongValue]
            .choose(self.random)
            .unwrap_or(&Babble);
        let of_master = matches!(kind, Drop | Corrupt | Deaf)
            || (kind != WrongValue && self.random.random_bool(0.3));
        let node = self
            .pick(of_master)
            .or_else(|| self.pick(true))
            .unwrap_or(0);
        let mut fault = self.span(kind, Some(node));
        let sign = if self.random.random() { 1 } else { -1 };
        match kind {
            ClockJump => {
                (fault.until, fault.channel) = (None, None);
                fault.by = Offset::from_picos(sign * self.up_to(self.period * 3).picos() as i64);
            }
            Delay => {
                let sign = if self.design.nodes()[node].is_master() {
                    1
                } else {
                    sign
                };
                fault.by = Offset::from_picos(sign * self.up_to(self.slot * 2).picos() as i64);
            }
            Drop | Corrupt => fault.receivers = Some(self.some_receivers()),
            _ => {}
        }
        fault
    }
}
