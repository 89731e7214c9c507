//! Runs a firmware's cluster in the simulator, and keeps what its node heard and sent.

use anyhow::{Context, Result, ensure};
use recording::{CHARACTERS, EDGES, END, HOLD, Record, SEED};
use ttp_sim::report::Report;
use ttp_sim::trace::{Packet, Trace};
use ttp_sim::{Cluster, ClusterFile, Time, safe_time, ttp_a, ttp_c};

#[path = "../../ttp-c-node/src/application.rs"]
pub mod actuator;
#[path = "../../safe-time-node/src/application.rs"]
mod stm;
#[path = "../../ttp-a-slave/src/application.rs"]
mod valve;

/// A [`Record`] that owns its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmission {
    pub channel: u8,
    pub start: u32,
    pub end: u32,
    pub bytes: Vec<u8>,
}

/// One node's view of a run, in its own ticks.
#[derive(Default)]
pub struct Recording {
    pub heard: Vec<Transmission>,
    pub sent: Vec<Transmission>,
    pub end: u32,
}

impl Recording {
    /// What the board plays.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut heard: Vec<Record<'_>> = (self.heard.iter())
            .map(|t| Record {
                channel: t.channel,
                start: t.start,
                end: t.end,
                bytes: &t.bytes,
            })
            .collect();
        heard.push(Record {
            channel: END,
            start: self.end,
            end: self.end,
            bytes: &[],
        });
        heard.sort_by_key(|record| {
            if record.channel == HOLD {
                record.start
            } else {
                record.end
            }
        });
        let mut bytes = Vec::new();
        heard
            .iter()
            .for_each(|record| record.put(|piece| bytes.extend(piece)));
        bytes
    }

    /// Checks that a firmware has `sent` what the simulated node did: the same bytes in the same
    /// order, each from `early` ticks before its time to `late` after.
    pub fn check(&self, sent: &[Transmission], early: u32, late: u32) -> Result<()> {
        ensure!(!self.sent.is_empty(), "the simulated node has sent nothing");
        for (number, (got, expected)) in sent.iter().zip(&self.sent).enumerate() {
            let window = expected.start.saturating_sub(early)..=expected.start + late;
            ensure!(
                (got.channel, &got.bytes) == (expected.channel, &expected.bytes)
                    && window.contains(&got.start),
                "transmission {number} differs\n firmware: {got:?}\nsimulator: {expected:?}"
            );
        }
        ensure!(
            sent.len() == self.sent.len(),
            "the firmware has sent {} times, and the simulator {}",
            sent.len(),
            self.sent.len()
        );
        Ok(())
    }
}

/// A probe at one node.
struct Tap {
    node: usize,
    power_on: Time,
    tick_picos: f64,
    recording: Recording,
    edges: Vec<Transmission>,
}

impl Tap {
    fn new(cluster: &dyn Cluster, node: &str, nominal_tick: Time) -> Result<Self> {
        let (node, world) = (cluster.nodes().find(node)?, cluster.world());
        let mut tap = Self {
            node,
            power_on: world.nodes[node].power_on,
            tick_picos: nominal_tick.picos() as f64 / (1.0 + world.nodes[node].drift_ppm / 1e6),
            recording: Recording::default(),
            edges: Vec::new(),
        };
        tap.recording.end = tap.ticks(world.duration);
        Ok(tap)
    }

    fn ticks(&self, time: Time) -> u32 {
        ((time - self.power_on).picos() as f64 / self.tick_picos) as u32
    }
}

impl Trace for Tap {
    fn packet(&mut self, packet: &Packet<'_>) {
        if packet.at >= self.power_on {
            let (start, end) = (
                self.ticks(packet.at),
                self.ticks(packet.at + packet.duration),
            );
            let list = if packet.sender == Some(self.node) {
                &mut self.recording.sent
            } else {
                &mut self.recording.heard
            };
            list.push(Transmission {
                channel: packet.channel as u8,
                start,
                end,
                bytes: packet.bytes.to_vec(),
            });
        }
    }

    fn level(&mut self, at: Time, _: usize, high: bool) {
        let start = self.ticks(at);
        self.edges.push(Transmission {
            channel: EDGES,
            start,
            end: start,
            bytes: vec![high.into()],
        });
    }
}

pub fn open(firmware: &str) -> Result<ClusterFile> {
    Ok(ClusterFile::open(
        crate::folder().join(firmware).join("cluster.toml"),
    )?)
}

fn clean(report: &Report) -> Result<()> {
    ensure!(
        report.is_clean(),
        "the simulated run is not clean: {:?}",
        report.violations
    );
    Ok(())
}

/// The run of `ttp-c-node`, and the size of its MEDL.
pub fn ttp_c() -> Result<(Recording, u32)> {
    #[derive(Default)]
    struct Actuator {
        tentative_slots: usize,
    }

    impl ttp_c::Host for Actuator {
        fn after_slot(&mut self, host: &mut ttp_c::HostInterface<'_, '_>, slot: &ttp_c::SlotEnd) {
            let mut command = [0; 16];
            host.read("command", &mut command)
                .expect("the cluster has it");
            host.publish("position", &actuator::position(command))
                .expect("the cluster has it");
            self.tentative_slots += usize::from(slot.status == ::ttp_c::FrameStatus::Tentative);
        }
    }

    let network = ttp_c::Network::new(&open("ttp-c-node")?)?;
    let (mut tap, mut host) = (
        Tap::new(&network, "actuator", Time::from_nanos(40))?,
        Actuator::default(),
    );
    clean(&network.run_with_hosts(network.world(), &mut [("actuator", &mut host)], &mut tap)?)?;
    ensure!(
        host.tentative_slots == 2,
        "each of the two faults must leave it to the second successor"
    );
    Ok((
        tap.recording,
        network.schedule().image(tap.node).len() as u32,
    ))
}

/// The run of the TTP/A slaves. It has both the characters, with the slave's echo, and the edges of
/// the other nodes.
pub fn ttp_a() -> Result<Recording> {
    let mut host = |event: ttp_a::HostEvent<'_>, node: &mut ttp_a::HostInterface<'_, '_>| {
        if let ttp_a::HostEvent::Received {
            bytes: &[set_point],
            ..
        } = event
        {
            node.publish("opening", &valve::opening(set_point))
                .expect("the cluster has it");
        }
    };
    let network = ttp_a::Network::new(&open("ttp-a-slave")?)?;
    let mut tap = Tap::new(&network, "valve", Time::from_micros(1))?;
    clean(&network.run_with_hosts(network.world(), &mut [("valve", &mut host)], &mut tap)?)?;
    let Recording { heard, sent, .. } = &mut tap.recording;
    heard.extend(sent.iter().cloned());
    for character in heard.iter_mut() {
        // A UART reports in the middle of the stop bit.
        character.end -= (character.end - character.start) / 22;
        character.channel = CHARACTERS;
    }
    let is_own = |edge: &Transmission| {
        sent.iter()
            .any(|own| (own.start..own.end).contains(&edge.start))
    };
    heard.extend(tap.edges.into_iter().filter(|edge| !is_own(edge)));
    Ok(tap.recording)
}

/// The run of `safe-time-node`.
pub fn safe_time() -> Result<Recording> {
    struct Stm;

    impl safe_time::Host for Stm {
        fn due(&mut self, _: &mut safe_time::HostInterface<'_>, _: &str) {}

        fn deliver(
            &mut self,
            node: &mut safe_time::HostInterface<'_>,
            _: &str,
            delivery: &safe_time::layer::Delivery<'_>,
        ) {
            // It is refused until the connection runs, in the firmware too.
            _ = stm::status(delivery.data).map(|status| node.send("status", &status));
        }
    }

    let network = safe_time::Network::new(&open("safe-time-node")?)?;
    let mut tap = Tap::new(&network, "stm", Time::from_nanos(40))?;
    clean(&network.run_with_hosts(network.world(), &mut [("stm", &mut Stm)], &mut tap)?)?;
    // The simulator draws the node's seed and keeps it to itself. The Connect Request gives it away:
    // the first port's random number is the seed plus a salt from the address.
    let request = tap
        .recording
        .sent
        .first()
        .context("the simulated node has sent nothing")?;
    let fields = network.fields(&Packet::new(Time::ZERO, 0, &request.bytes));
    let random = fields
        .get("safelink.random")
        .and_then(|random| random.as_u64());
    let salt = u32::from(request.bytes[1]).wrapping_mul(0x9E37_79B1);
    let seed =
        (random.context("the first telegram is no Connect Request")? as u32).wrapping_sub(salt);
    tap.recording.heard.push(Transmission {
        channel: SEED,
        start: 0,
        end: 0,
        bytes: seed.to_le_bytes().into(),
    });
    Ok(tap.recording)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_difference_fails_the_check() {
        let at = |start, channel, byte| Transmission {
            channel,
            start,
            end: start,
            bytes: vec![byte],
        };
        let recording = Recording {
            heard: Vec::new(),
            sent: vec![at(100, 0, 7)],
            end: 200,
        };
        let passes = |sent: &[Transmission]| recording.check(sent, 2, 3).is_ok();
        assert!(passes(&[at(98, 0, 7)]) && passes(&[at(103, 0, 7)]));
        for wrong in [at(97, 0, 7), at(104, 0, 7), at(100, 1, 7), at(100, 0, 6)] {
            assert!(!passes(&[wrong]));
        }
        assert!(!passes(&[]) && !passes(&[at(100, 0, 7), at(150, 0, 7)]));
    }
}
