//! What happens to a cluster in a run. Times are nanoseconds.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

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
}

pub struct Script {
    pub seed: u64,
    /// Each crystal's error.
    pub ppm: Vec<i64>,
    pub power_on: Vec<u64>,
    /// By then the cluster must have started.
    pub started: u64,
    pub faults: Vec<(Fault, Range<u64>)>,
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
            recovery: recovery * round,
            end: now + round,
        }
    }

    pub fn fault_at(&self, now: u64) -> Option<Fault> {
        let present = self.faults.iter().find(|(_, time)| time.contains(&now));
        present.map(|(fault, _)| *fault)
    }

    pub fn has_power(&self, node: usize, now: u64) -> bool {
        now >= self.power_on[node] && self.fault_at(now) != Some(Fault::Off(node))
    }
}
