//! Random worlds for campaigns.
//!
//! The fault hypothesis: the Reference Clock node keeps running, and no node goes without sync
//! messages for longer than the design tolerates. Any other node may crash, have a broken clock, and
//! lose, corrupt, repeat or delay its frames at will. A clock fault and a delay do not coincide.

use rand::Rng;
use rand::seq::IndexedRandom;
use safe_time_layer::Constant;

use crate::safe_time::Design;
use crate::safe_time::host::Backoff;
use crate::world::{Fault, FaultKind, World};
use crate::{Offset, Random, Severity, Time};

const SECOND: Time = Time::from_secs(1);
const MILLISECOND: Time = Time::from_millis(1);

fn up_to(random: &mut Random, most: Time) -> Time {
    Time::from_micros(random.random_range(0..=most.nanos() / 1000))
}

fn between(random: &mut Random, least: Time, most: Time) -> Time {
    least.min(most) + up_to(random, most - least)
}

fn either_sign(random: &mut Random, size: Time) -> Offset {
    if random.random() {
        size.offset_from(Time::ZERO)
    } else {
        Time::ZERO.offset_from(size)
    }
}

pub(crate) fn world(design: &Design, severity: Severity, random: &mut Random) -> World {
    let mut world = World::new(design.nodes.len(), Time::ZERO);
    world.expect_recovery = true;
    let synchronisation = design.sync_interval() * 18;

    // Two clocks that drift apart take a part of the smallest LCI, and rounding the rest.
    let inaccuracy = design
        .nodes
        .iter()
        .map(|node| Time::from(node.inaccuracy))
        .min()
        .unwrap_or_default();
    let drift = ((inaccuracy - MILLISECOND * 4).secs() / synchronisation.secs() / 2.0 * 1e6)
        .min(150.0) as i32;
    let lateness = design
        .nodes
        .iter()
        .map(|node| Time::from(node.sender.dynamic_time))
        .min()
        .unwrap_or_default()
        / 8;
    for node in &mut world.nodes {
        node.drift_ppm = random.random_range(-drift..=drift).into();
        node.power_on = if random.random_ratio(1, 8) {
            up_to(random, synchronisation)
        } else {
            up_to(random, SECOND)
        };
        node.lateness = if random.random() {
            up_to(random, lateness.min(MILLISECOND * 5))
        } else {
            Time::ZERO
        };
        node.clock_start = match random.random_range(0..4) {
            0 => Time::from_millis(1 << 32) - up_to(random, SECOND * 30),
            1 => Time::from_millis(1 << 31) - up_to(random, SECOND * 30),
            _ => up_to(random, SECOND * 100_000),
        };
    }
    let started = world
        .nodes
        .iter()
        .map(|node| node.power_on)
        .max()
        .unwrap_or_default();

    let mut painter = Painter {
        design,
        random,
        clock_touched: false,
    };
    let mut at = between(
        painter.random,
        synchronisation * 3 / 4,
        synchronisation + SECOND * 2,
    );
    for _ in 0..painter.random.random_range(1..=4) {
        let faults = match severity {
            Severity::Hypothesis => painter.tolerated(at),
            Severity::Beyond => painter.any(at),
        };
        let over = faults
            .iter()
            .map(|fault| fault.end() + fault.by.magnitude())
            .max()
            .unwrap_or(at);
        // Within the hypothesis, every clock gets a fresh pair between two episodes.
        let pause = if severity == Severity::Hypothesis {
            design.sync_interval() * 3
        } else {
            Time::ZERO
        };
        at = over + pause + up_to(painter.random, SECOND);
        world.faults.extend(faults);
    }

    let frame = design.constant(Constant::TimeForLongTermDriftCheck);
    let extra = match painter.random.random_range(0..64) {
        0 => design
            .constant(Constant::SyncAndRefTimeStartupTimeLimit)
            .min(SECOND * 300),
        1..=4 => {
            let node = painter.ordinary_node();
            let sign = if painter.random.random() { 1.0 } else { -1.0 };
            if painter.random.random() {
                world.nodes[node].drift_ppm =
                    sign * f64::from(painter.random.random_range(1_200..20_000));
            } else {
                world.nodes[node].ramp_ppm_per_s =
                    sign * f64::from(painter.random.random_range(100..500));
            }
            frame.min(SECOND * 120)
        }
        5..=8 => frame.min(SECOND * 120),
        _ => Time::ZERO,
    };
    world.duration = at.max(started) + calm(design) + extra;
    world
}

/// Long enough for a node to restart and synchronise, and for every connection to give up and open.
fn calm(design: &Design) -> Time {
    let startup = design.constant(Constant::SafeTimeLayerReStartInterval);
    let clock = (design.sync_interval() * 18).max(startup);
    let connections = design.connections.iter().map(|connection| {
        let stuck = connection.idle_timeout + connection.acknowledgement_timeout + connection.retry;
        clock
            .max(stuck)
            .max(design.constant(Constant::ConnectionSetupTimeLimit))
            + connection.retry.max(Backoff::WAIT)
            + connection.retry
    });
    connections.max().unwrap_or(clock) + SECOND
}

struct Painter<'a> {
    design: &'a Design,
    random: &'a mut Random,
    /// A fault has used the share of the long-term drift that the hypothesis leaves to faults.
    clock_touched: bool,
}

impl Painter<'_> {
    /// Any node but the Reference Clock's.
    fn ordinary_node(&mut self) -> usize {
        let count = self.design.nodes.len();
        (self.design.reference + self.random.random_range(1..count)) % count
    }

    fn pick(&mut self, kinds: &[FaultKind]) -> FaultKind {
        kinds
            .choose(self.random)
            .copied()
            .unwrap_or(FaultKind::Drop)
    }

    /// A fault of `node` that lasts up to `longest`, on some of the buses, frames and receivers.
    fn fault(
        &mut self,
        kind: FaultKind,
        node: usize,
        at: Time,
        longest: Time,
        most_by: Time,
    ) -> Fault {
        use FaultKind::{Babble, ClockJump, Corrupt, Deaf, Delay, Drop, Duplicate, Noise};
        let random = &mut *self.random;
        let mut fault = Fault::new(kind, at);
        fault.node = (kind != Noise).then_some(node);
        let scale = if random.random_ratio(1, 3) {
            longest / 10
        } else {
            longest
        };
        fault.until =
            (kind != ClockJump).then(|| at + between(random, MILLISECOND, scale.max(MILLISECOND)));
        if matches!(
            kind,
            Drop | Corrupt | Duplicate | Delay | Noise | Babble | Deaf
        ) && self.design.bus.channels == 2
            && random.random()
        {
            fault.channel = Some(random.random_range(0..2));
        }
        if matches!(kind, Drop | Corrupt | Duplicate | Delay) {
            if random.random_ratio(1, 3) {
                fault.receivers = Some(
                    (0..self.design.nodes.len())
                        .filter(|&other| other != node && random.random())
                        .collect(),
                );
                fault.receivers.take_if(|receivers| receivers.is_empty());
            }
            if random.random() {
                fault.probability = f64::from(random.random_range(1..10)) / 10.0;
            }
        }
        let size = if random.random() {
            up_to(random, most_by)
        } else {
            up_to(random, most_by.min(MILLISECOND * 100))
        };
        match kind {
            Delay => fault.by = size.offset_from(Time::ZERO),
            ClockJump => fault.by = either_sign(random, size),
            _ => {}
        }
        fault
    }

    /// One episode within the hypothesis.
    fn tolerated(&mut self, at: Time) -> Vec<Fault> {
        use FaultKind::{
            Babble, ClockJump, Corrupt, Crash, Deaf, Delay, Drop, Duplicate, HostStall, Noise,
        };
        let (design, node) = (self.design, self.ordinary_node());
        let outage = design.tolerated_outage().min(SECOND * 3);
        let fault = match self.random.random_range(0..10) {
            0..=2 if outage > MILLISECOND => {
                let kind = self.pick(&[Noise, Babble, Deaf, Drop, Corrupt, Duplicate]);
                let of_frames = matches!(kind, Drop | Corrupt | Duplicate);
                let mut fault = self.fault(
                    kind,
                    if of_frames { design.reference } else { node },
                    at,
                    outage,
                    Time::ZERO,
                );
                // The other bus carries the sync messages, for as long as it must.
                if fault.channel.is_some() && self.random.random() {
                    fault.until = fault.until.map(|until| until + SECOND * 3);
                }
                fault
            }
            3 if !std::mem::replace(&mut self.clock_touched, true) => {
                match self.random.random_range(0..3) {
                    0 if outage > MILLISECOND => {
                        self.fault(Delay, design.reference, at, outage, MILLISECOND * 25)
                    }
                    1 => self.fault(ClockJump, node, at, Time::ZERO, MILLISECOND * 10),
                    _ => self.fault(ClockJump, node, at, Time::ZERO, SECOND * 3),
                }
            }
            4 => self.fault(Crash, node, at, SECOND * 3, Time::ZERO),
            _ => {
                let faults = (0..self.random.random_range(1..=2)).map(|_| {
                    let (kind, node) = (
                        self.pick(&[Drop, Corrupt, Duplicate, Delay, Delay, HostStall]),
                        self.ordinary_node(),
                    );
                    self.fault(kind, node, at, SECOND * 2, SECOND)
                });
                return faults.collect();
            }
        };
        vec![fault]
    }

    /// One episode of anything, in any node.
    fn any(&mut self, at: Time) -> Vec<Fault> {
        let faults = (0..self.random.random_range(1..=3)).map(|_| {
            let (kind, node) = (
                self.pick(FaultKind::ALL),
                self.random.random_range(0..self.design.nodes.len()),
            );
            self.fault(kind, node, at, SECOND * 5, SECOND)
        });
        faults.collect()
    }
}
