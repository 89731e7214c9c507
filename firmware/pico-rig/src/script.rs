//! What happens to a cluster in a run. Times are nanoseconds.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use ttp_sim::world::{FaultKind, Request};

use crate::cluster::{Bus, Cluster};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The node has no power.
    Off(usize),
    /// The channel is held low.
    Stuck(usize),
    /// The channel has low pulses of up to three bits, with gaps of up to that many bits.
    Noise(usize, u64),
    /// The channel has a short frame that keeps the line code, again and again.
    Babble(usize),
    /// Both channels have a pulse of that many nanoseconds between two frames of each round. It must
    /// cost no frame.
    Glitches(u64),
}

pub struct Script {
    pub seed: u64,
    /// Each crystal's error.
    pub ppm: Vec<i64>,
    pub power_on: Vec<u64>,
    /// By then the cluster must have started.
    pub started: u64,
    pub faults: Vec<(Fault, Range<u64>)>,
    /// When a node's button is pressed, and the mode that this must bring.
    pub presses: Vec<(u64, usize, String)>,
    /// How long after its power or its only line is back a node must send again.
    pub recovery: u64,
    pub end: u64,
}

impl Script {
    pub fn new(cluster: &Cluster, seed: u64) -> Self {
        let (mut random, round) = (Pcg32::seed_from_u64(seed), cluster.round());
        // Node 0 is TTP/A's only master.
        let lost = random.random_range(1..cluster.nodes());
        let (faults, recovery, pause): (&[Fault], u64, u64) = match cluster.bus {
            // Each channel must have recovered from one fault to carry the cluster through the next.
            Bus::TtpC(_) => (
                &[
                    Fault::Off(lost),
                    Fault::Stuck(0),
                    Fault::Noise(1, 3),
                    Fault::Noise(0, 20),
                    Fault::Noise(1, 200),
                    Fault::Babble(0),
                    Fault::Stuck(1),
                    Fault::Glitches(500),
                    // So short that the framer misses half of them.
                    Fault::Glitches(10),
                ],
                5,
                1,
            ),
            Bus::TtpA(_) => (
                &[Fault::Off(lost), Fault::Noise(0, 3), Fault::Stuck(0)],
                7,
                0,
            ),
        };
        let (started, mut timed) = (10 * round, Vec::new());
        let mut now = started + 3 * round;
        for fault in faults {
            let start = now + random.random_range(0..round);
            let end = start + 3 * round + random.random_range(0..round);
            timed.push((*fault, start..end));
            let needs_recovery = pause == 0 || matches!(fault, Fault::Off(_));
            now = end + round * if needs_recovery { recovery + 2 } else { pause };
        }
        // The first two are at the ends of the 100 ppm that a cluster file allows by default.
        let extremes = [99, -99].into_iter();
        let ppm = extremes.chain(std::iter::repeat_with(|| random.random_range(-99..=99)));
        Self {
            seed,
            ppm: ppm.take(cluster.nodes()).collect(),
            power_on: Vec::from_iter((0..cluster.nodes()).map(|_| random.random_range(0..round))),
            started,
            faults: timed,
            presses: Vec::new(),
            recovery: recovery * round,
            end: now + round,
        }
    }

    /// What the cluster file's `[sim]` has: drifts, power-on times, mode requests, crashes, and noise
    /// on one channel.
    pub fn of_file(cluster: &Cluster) -> Result<Self> {
        let (world, usual) = (cluster.whole.world(), Self::new(cluster, 0));
        let mut faults = Vec::<(Fault, Range<u64>)>::new();
        for fault in &world.faults {
            let time = fault.at.nanos()..fault.until.unwrap_or(world.duration).nanos();
            let is_apart = faults.last().is_none_or(|(_, last)| last.end <= time.start);
            ensure!(
                is_apart && fault.every.is_none(),
                "the rig takes one fault after the other, each once"
            );
            faults.push(match (fault.kind, fault.node, fault.channel) {
                (FaultKind::Crash, Some(node), _) => (Fault::Off(node), time),
                (FaultKind::Noise, _, Some(channel)) => (Fault::Noise(channel, 20), time),
                _ => bail!("of a file's faults, the rig has only crashes and noise on one channel"),
            });
        }
        let presses = world.commands.iter().map(|command| match &command.request {
            Request::Mode(mode) => Ok((command.at.nanos(), command.node, mode.clone())),
            _ => bail!("of a file's commands, the rig has only mode requests"),
        });
        let power_on = Vec::from_iter(world.nodes.iter().map(|node| node.power_on.nanos()));
        Ok(Self {
            seed: world.seed,
            ppm: Vec::from_iter(world.nodes.iter().map(|node| node.drift_ppm.round() as i64)),
            started: power_on.iter().max().unwrap_or(&0) + usual.started,
            power_on,
            faults,
            presses: presses.collect::<Result<_>>()?,
            end: world.duration.nanos(),
            ..usual
        })
    }

    /// A press lasts a millisecond.
    pub fn is_pressed(&self, node: usize, now: u64) -> bool {
        (self.presses.iter())
            .any(|(at, whose, _)| *whose == node && (*at..at + 1_000_000).contains(&now))
    }

    pub fn fault_at(&self, now: u64) -> Option<Fault> {
        let present = self.faults.iter().find(|(_, time)| time.contains(&now));
        present.map(|(fault, _)| *fault)
    }

    pub fn has_power(&self, node: usize, now: u64) -> bool {
        now >= self.power_on[node] && self.fault_at(now) != Some(Fault::Off(node))
    }
}
