//! The railway Safe Time Layer on the Safe Link Layer, on a model of PROFIBUS.
//!
//! | Entry | Holds |
//! |---|---|
//! | `host` | [`Host`]: a user's application in a node |
//! | `plan`, `story` | What `ttp check` and `ttp sim` say |
//! | `run` | One run: the event loop, a node's driver, the bus, the built-in host, the report |
//! | `checkers` | The properties that a run must keep |
//! | `random` | Designs and worlds for campaigns |
//! | `packet`, `analyser` | The layout of a capture, and what `ttp decode` finds in it |
//! | `station` | A live node |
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

mod analyser;
mod checkers;
mod host;
mod packet;
mod plan;
mod random;
mod run;
mod station;
mod story;

pub use analyser::explain::{Explanation, explain};
pub use host::{Host, HostInterface};
pub(crate) use random::random_cluster;
pub use safe_time_layer as layer;
pub use safe_time_layer::stack::Route;

use self::layer::compile::{Design, End};
use self::layer::stack::{Bus, Port, Stack};
use crate::analysis::Analyser;
use crate::cluster::{Draw, by_node};
use crate::plan::Plan;
use crate::report::{Details, Report};
use crate::signals::{self, Layout};
use crate::station::{Station, Tolerances};
use crate::system::stage::Stage;
use crate::trace::{Packet, Trace};
use crate::world::{Dialect, World};
use crate::{
    Cluster, ClusterFile, Diagnostic, Names, OutputFile, Protocol, Random, Severity, Time,
};

/// Every simulated and live node counts microseconds.
const TICK: Time = Time::from_micros(1);
const BUSES: [Bus; 2] = [Bus::A, Bus::B];

type NodeStack = Stack<Vec<Port>>;

fn new_stack(design: &Design, node: usize, seed: u32) -> NodeStack {
    design
        .stack(node, seed)
        .expect("the compiler has tried every node")
}

fn level_number(level: layer::SafetyLevel) -> u8 {
    match level {
        layer::SafetyLevel::Sl0 => 0,
        layer::SafetyLevel::Sl2 => 2,
        layer::SafetyLevel::Sl4 => 4,
    }
}

fn dialect(design: &Design) -> Dialect<'_> {
    let mut dialect = Dialect::new(&design.names, Time::from_secs(60));
    dialect.channels = design.bus.channels;
    dialect
}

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
        let design = Design::compile(file)?;
        let world = World::read(file, &dialect(&design))?;
        Ok(Self { design, world })
    }

    /// Simulates the cluster with the user's host code in the named nodes. The others have the
    /// built-in host.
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

impl Draw for Network {
    fn draw_from(&self, severity: Severity, random: &mut Random) -> World {
        random::world(&self.design, severity, random)
    }

    fn check(&self, world: &World) -> Result<(), Diagnostic> {
        world.check(&dialect(&self.design))
    }

    fn run_on(&self, stage: Stage<'_>, world: &World, trace: &mut dyn Trace) -> Report {
        let hosts = self.nodes().iter().map(|_| None).collect();
        run::run(self, world, hosts, stage, trace)
    }

    fn verbs(&self) -> &'static [&'static str] {
        &["connect", "disconnect"]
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

    fn messages(&self) -> &Names {
        &self.design.message_names
    }

    fn layouts(&self) -> &[Layout] {
        &self.design.layouts
    }

    fn channels(&self) -> usize {
        self.design.bus.channels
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
        story::story(report)
    }

    fn fields(&self, packet: &Packet<'_>) -> Details {
        analyser::explain::packet_fields(packet.bytes)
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

    fn cycle(&self, node: usize) -> Time {
        host::cycle(&self.design, node)
    }

    fn station(&self, node: usize, seed: u64) -> Box<dyn Station + '_> {
        signals::with_signals(self, station::Live::new(&self.design, node, seed))
    }
}
