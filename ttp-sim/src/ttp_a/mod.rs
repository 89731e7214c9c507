//! TTP/A on a wired-AND line, edge by edge.
//!
//! Every node reads the line with the software UART and its own oscillator. So RC slaves really
//! measure the sync pattern with a wrong clock, and characters that collide really garble each other.
//!
//! The source in reading order: `device` (a node's machines), `host` and `lines` (users' hosts), `equipment`
//! (this protocol's keys in `[sim]`), `run` (the event loop), `checkers`, `random` (campaigns'
//! designs and worlds), `story` (a run in a few lines), `plan` (the figures of `ttp check`), `packet`
//! and `decode` (characters and messages as fields), `analyser` (captures) and `station` (a live node).
//!
//! ```
//! use ttp_sim::ttp_a::{HostEvent, HostInterface, Network};
//! use ttp_sim::{Cluster, ClusterFile};
//!
//! let network = Network::new(&ClusterFile::parse("tank.toml", r#"
//!     protocol = "ttp-a"
//!     node = [{ name = "pump", role = "master" }, { name = "gauge", oscillator = "rc" }]
//!     message = [{ name = "level", sender = "gauge", type = "short-analog" }]
//!     sim.node.gauge.drift_ppm = -450_000
//! "#)?)?;
//!
//! let mut gauge = |_: HostEvent<'_>, node: &mut HostInterface<'_, '_>| node.publish("level", &[150]).unwrap();
//! let mut levels = Vec::new();
//! let mut pump = |event: HostEvent<'_>, _: &mut HostInterface<'_, '_>| {
//!     if let HostEvent::Received { bytes, .. } = event {
//!         levels.push(bytes[0]);
//!     }
//! };
//! let report = network.run_with_hosts(network.world(), &mut [("gauge", &mut gauge), ("pump", &mut pump)], &mut ())?;
//! assert!(report.is_clean());
//! assert!(levels.len() > 50 && levels.iter().all(|level| *level == 150));
//! # Ok::<(), ttp_sim::Diagnostic>(())
//! ```

mod analyser;
mod checkers;
mod decode;
mod device;
mod equipment;
mod host;
mod lines;
mod packet;
mod plan;
mod random;
mod run;
mod station;
mod story;

use std::time::Duration;

use ttp_a::{Instant, TickRate};
use ttp_medl::output::OutputFile;

use crate::analysis::Analyser;
use crate::cluster::{Draw, by_node};
use crate::plan::Plan;
use crate::report::{Details, Report};
use crate::signals::{self, Layout};
use crate::station::{Station, Tolerances};
use crate::system::stage::Stage;
use crate::trace::{Packet, Trace};
use crate::world::{Dialect, FaultKind, World};
use crate::{Cluster, ClusterFile, Diagnostic, Names, Protocol, Random, Severity, Time};
use device::{Device, Hardware};
use equipment::Equipment;
pub use host::{Host, HostEvent, HostInterface};
pub(crate) use random::design::random_cluster;
/// The crate `ttp-a`, whose types a [`Host`] meets.
pub use ttp_a as protocol;
pub use ttp_medl::rodl::compile::Design;

const PICOS_PER_SECOND: u64 = 1_000_000_000_000;

fn time(duration: Duration) -> Time {
    Time::from_nanos(duration.as_nanos() as u64)
}

/// A compiled TTP/A cluster and the world that its file describes.
#[derive(Clone, Debug)]
pub struct Network {
    design: Design,
    world: World,
    equipment: Vec<Equipment>,
    older: Option<Design>,
    /// Every node's nominal clock.
    tick: Time,
    rate: TickRate,
}

impl Network {
    /// Compiles `file`.
    ///
    /// # Errors
    ///
    /// If the file is wrong or its design does not fit.
    pub fn new(file: &ClusterFile) -> Result<Self, Diagnostic> {
        let design = Design::compile(file)?;
        let world = World::read(file, &dialect(&design))?;
        if let Some((list, index, key, error)) = flaw(&design, &world) {
            let tables = file.root().table("sim")?.tables(list, usize::MAX)?;
            return Err(tables[index].place_of(key).error(error));
        }
        let (equipment, older) = equipment::read(file, &design)?;

        // The longest tick within the granularity that goes evenly into a second.
        let granularity = time(design.timing().granularity()).picos();
        let ticks = (0..=12).flat_map(|twos| (0..=12).map(move |fives| 5_u64.pow(fives) << twos));
        let tick = ticks.filter(|tick| *tick <= granularity).max().unwrap_or(1);
        let rate = TickRate::from_hertz((PICOS_PER_SECOND / tick) as u32)
            .unwrap_or(TickRate::MICROSECONDS);
        let network = Self {
            design,
            world,
            equipment,
            older,
            tick: Time::from_picos(tick),
            rate,
        };
        for node in 0..network.design.nodes().len() {
            let schedule = network.design.schedule(node);
            Hardware::new(schedule, rate)
                .and_then(|hardware| {
                    Device::new(&network.design, &hardware, Instant::ZERO).map(drop)
                })
                .map_err(|error| {
                    let error = file.root().place_of("granularity").error(error.to_string());
                    error.with_help("simulated clocks tick at the `granularity`: raise it")
                })?;
        }
        Ok(network)
    }

    /// The compiled design.
    pub fn design(&self) -> &Design {
        &self.design
    }

    /// Simulates the cluster in `world`. The named nodes run the given hosts, and the others the
    /// built-in one.
    ///
    /// # Errors
    ///
    /// If there is no node of one of the names, or a cluster file could not state the world.
    pub fn run_with_hosts(
        &self,
        world: &World,
        hosts: &mut [(&str, &mut dyn Host)],
        trace: &mut dyn Trace,
    ) -> Result<Report, Diagnostic> {
        self.check(world)?;
        let hosts = hosts
            .iter_mut()
            .map(|(name, host)| (*name, &mut **host as &mut dyn Host));
        let hosts = by_node(self.nodes(), hosts)?;
        Ok(run::run(self, world, hosts, Stage::default(), trace))
    }
}

fn dialect(design: &Design) -> Dialect<'_> {
    let period = time(design.timing().period());
    let mut dialect = Dialect::new(design.node_names(), (period * 20).max(Time::from_secs(1)));
    dialect.channels = design.buses().len();
    dialect.modes = Some(design.mode_names());
    dialect.refused = &[(
        FaultKind::Duplicate,
        "nothing stores a character between sender and receiver",
    )];
    (dialect.sim_keys, dialect.node_keys) = (equipment::SIM_KEYS, equipment::NODE_KEYS);
    dialect
}

/// What `[sim]` allows in general but has no meaning on this bus: its list, place and key, and why.
fn flaw(
    design: &Design,
    world: &World,
) -> Option<(&'static str, usize, &'static str, &'static str)> {
    let mut commands = world.commands.iter();
    if let Some(index) = commands.position(|command| !design.nodes()[command.node].is_master()) {
        return Some((
            "command",
            index,
            "node",
            "only a master's host can choose the mode",
        ));
    }
    world.faults.iter().enumerate().find_map(|(index, fault)| {
        let node = &design.nodes()[fault.node?];
        let is_early = fault.kind == FaultKind::Delay && fault.by.picos() < 0;
        let (key, error) = if fault.channel.is_some_and(|bus| !node.buses[bus]) {
            ("channel", "the node is not on this bus")
        } else if is_early && node.is_master() {
            ("by", "a master cannot be early: its bytes define the bus's time; move its clock with a `clock-jump`")
        } else if is_early && fault.probability < 1.0 {
            ("probability", "a slave is early in all of its slots or in none")
        } else {
            return None;
        };
        Some(("fault", index, key, error))
    })
}

impl Draw for Network {
    fn draw_from(&self, severity: Severity, random: &mut Random) -> World {
        random::world::random_world(self, severity, random)
    }

    fn check(&self, world: &World) -> Result<(), Diagnostic> {
        world.check(&dialect(&self.design))?;
        match flaw(&self.design, world) {
            Some(("fault", index, _, error)) => Err(world.faults[index].refusal(error)),
            Some((.., error)) => Err(Diagnostic::new(error)),
            None => Ok(()),
        }
    }

    fn run_on(&self, stage: Stage<'_>, world: &World, trace: &mut dyn Trace) -> Report {
        let hosts = self.nodes().iter().map(|_| None).collect();
        run::run(self, world, hosts, stage, trace)
    }

    fn verbs(&self) -> &'static [&'static str] {
        &["mode", "read", "write", "execute"]
    }
}

impl Cluster for Network {
    fn protocol(&self) -> Protocol {
        Protocol::TtpA
    }

    fn name(&self) -> &str {
        self.design.name()
    }

    fn nodes(&self) -> &Names {
        self.design.node_names()
    }

    fn messages(&self) -> &Names {
        self.design.message_names()
    }

    fn layouts(&self) -> &[Layout] {
        self.design.layouts()
    }

    fn channels(&self) -> usize {
        self.design.buses().len()
    }

    fn world(&self) -> &World {
        &self.world
    }

    fn plan(&self) -> Plan {
        signals::add_to_plan(self, plan::plan(&self.design), plan::places(&self.design))
    }

    fn outputs(&self) -> Vec<OutputFile> {
        self.design.outputs()
    }

    fn account(&self, report: &Report) -> Vec<(Time, String)> {
        story::story(&self.design, report)
    }

    fn fields(&self, packet: &Packet<'_>) -> Details {
        packet::fields(packet.bytes)
    }

    fn analyser(&self) -> Box<dyn Analyser + '_> {
        Box::new(analyser::BusAnalyser::new(&self.design))
    }

    fn tolerances(&self) -> Tolerances {
        let timing = self.design.timing();
        Tolerances {
            precision: time(timing.precision()),
            // A UART passes a character on in its eleventh bit cell.
            slack: Some(time(timing.bit_cells(9))),
        }
    }

    fn cycle(&self, _node: usize) -> Time {
        time(self.design.timing().period())
    }

    fn station(&self, node: usize, _seed: u64) -> Box<dyn Station + '_> {
        signals::with_signals(self, station::LiveNode::new(self, node))
    }
}
