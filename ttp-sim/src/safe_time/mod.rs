//! The railway Safe Time Layer on the Safe Link Layer, on a model of PROFIBUS.
//!
//! # Example
//!
//! A module whose clock runs 0.2 % fast isolates itself, and the on-board unit is told why:
//!
//! ```
//! use ttp_sim::safe_time::Network;
//! use ttp_sim::{Cluster, ClusterFile};
//!
//! let file = ClusterFile::parse("bus.toml", r#"
//!     protocol = "safe-time"
//!     node = [{ name = "onboard", reference_clock = true }, { name = "stm", clock_inaccuracy = "20 ms" }]
//!     connection = [{ master = "onboard", slave = "stm" }]
//! "#)?;
//! let network = Network::new(&file)?;
//! let mut world = network.world().clone();
//! world.nodes[1].drift_ppm = -2_000.0;
//!
//! let report = network.run(&world, &mut ());
//! assert!(report.is_clean());
//! assert_eq!(report.node("stm").unwrap().state, "isolated");
//! # Ok::<(), ttp_sim::Diagnostic>(())
//! ```

mod account;
mod analyser;
mod design;
mod draw;
mod explain;
mod generate;
mod host;
mod packet;
mod plan;
mod read;
mod run;
mod station;

pub use explain::{Explanation, explain};
pub(crate) use generate::random_cluster;
pub use host::{Host, HostInterface};
pub use safe_time_layer as layer;
pub use safe_time_layer::stack::Route;

use self::design::Design;
use crate::analysis::Analyser;
use crate::plan::Plan;
use crate::report::{Details, Report};
use crate::station::{Station, Tolerances};
use crate::trace::{Packet, Trace};
use crate::world::{Dialect, World};
use crate::{
    Cluster, ClusterFile, Diagnostic, Names, OutputFile, Protocol, Random, Severity, Time,
};

/// A checked Safe Time cluster.
#[derive(Clone, Debug)]
pub struct Network {
    design: Design,
    world: World,
}

impl Network {
    /// Reads and checks the cluster in `file`.
    ///
    /// # Errors
    ///
    /// The first key or value that is wrong, or why the design cannot work.
    pub fn new(file: &ClusterFile) -> Result<Self, Diagnostic> {
        let design = read::design(file)?;
        let mut dialect = Dialect::new(&design.names, Time::from_secs(60));
        dialect.channels = design.bus.channels;
        let world = World::read(file, &dialect)?;
        Ok(Self { design, world })
    }

    /// Simulates the cluster with the user's host code in the named nodes. The others have the
    /// built-in host.
    ///
    /// # Errors
    ///
    /// If a name is no node's.
    ///
    /// # Panics
    ///
    /// As [`Cluster::run`].
    pub fn run_with_hosts(
        &self,
        world: &World,
        hosts: &mut [(&str, &mut dyn Host)],
        trace: &mut dyn Trace,
    ) -> Result<Report, Diagnostic> {
        let hosts = hosts
            .iter_mut()
            .map(|(name, host)| (*name, &mut **host as &mut dyn Host));
        let by_node = crate::cluster::by_node(self.nodes(), hosts)?;
        Ok(run::run(self, world, by_node, trace))
    }
}

impl crate::cluster::Draw for Network {
    fn draw_from(&self, severity: Severity, random: &mut Random) -> World {
        draw::world(&self.design, severity, random)
    }
}

impl Cluster for Network {
    fn protocol(&self) -> Protocol {
        Protocol::SafeTime
    }

    fn name(&self) -> &str {
        &self.design.name
    }

    fn nodes(&self) -> &Names {
        &self.design.names
    }

    fn channels(&self) -> usize {
        self.design.bus.channels
    }

    fn world(&self) -> &World {
        &self.world
    }

    fn plan(&self) -> Plan {
        plan::plan(&self.design)
    }

    fn outputs(&self) -> Vec<OutputFile> {
        Vec::new()
    }

    fn run(&self, world: &World, trace: &mut dyn Trace) -> Report {
        run::run(
            self,
            world,
            self.design.nodes.iter().map(|_| None).collect(),
            trace,
        )
    }

    fn account(&self, report: &Report) -> Vec<(Time, String)> {
        account::story(report)
    }

    fn fields(&self, packet: &Packet<'_>) -> Details {
        explain::packet_fields(packet.bytes)
    }

    fn analyser(&self) -> Box<dyn Analyser + '_> {
        Box::new(analyser::Follower::new(&self.design))
    }

    fn tolerances(&self) -> Tolerances {
        Tolerances {
            // The unit of a time stamp.
            precision: Time::from_millis(1),
            slack: None,
        }
    }

    fn station(&self, node: usize, seed: u64) -> Box<dyn Station + '_> {
        Box::new(station::Live::new(&self.design, node, seed))
    }
}
