//! What the tools need of a protocol.

use rand::SeedableRng;

use crate::analysis::Analyser;
use crate::plan::Plan;
use crate::report::{Details, Report};
use crate::signals::Layout;
use crate::station::{Station, Tolerances};
use crate::system::stage::Stage;
use crate::trace::{Packet, Trace};
use crate::world::World;
use crate::{Diagnostic, Names, OutputFile, Protocol, Time};

/// The simulator's source of chance. Its sequence is the same on every machine.
pub(crate) type Random = rand_pcg::Pcg64Mcg;

/// How bad a drawn world may be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// Within the protocol's fault hypothesis: any violation is a defect.
    #[default]
    Hypothesis,
    /// Beyond it: violations show where the protocol gives way.
    Beyond,
}

/// The part of [`Cluster`] that stays inside the crate. It has no public path, which seals both.
pub trait Draw {
    /// As [`Cluster::draw`], but leaves the world's seed to the caller. The world stays within
    /// `severity` when any fault or command is taken out of it, so that a failure can be shrunk.
    fn draw_from(&self, severity: Severity, random: &mut Random) -> World;

    /// Refuses a world that a cluster file could not state.
    fn check(&self, world: &World) -> Result<(), Diagnostic>;

    /// As [`Cluster::run`], with the hosts of `stage`.
    fn run_on(&self, stage: Stage<'_>, world: &World, trace: &mut dyn Trace) -> Report;

    /// The keys by which a host's commands go, apart from `message`.
    fn verbs(&self) -> &'static [&'static str];
}

/// A compiled cluster of any protocol. [`load`](crate::load) makes one.
///
/// The trait is sealed, so that it can gain methods.
pub trait Cluster: Draw + std::fmt::Debug + Send + Sync {
    /// Its protocol.
    fn protocol(&self) -> Protocol;

    /// Its name.
    fn name(&self) -> &str;

    /// Its nodes, whose numbers a [`World`] uses.
    fn nodes(&self) -> &Names;

    /// Its messages.
    fn messages(&self) -> &Names;

    /// Each message's length and signals.
    fn layouts(&self) -> &[Layout];

    /// How many channels or buses it has.
    fn channels(&self) -> usize;

    /// Whether its runs tell a trace each channel's [real level](Trace::line).
    fn has_line_code(&self) -> bool {
        false
    }

    /// The world that its file describes.
    fn world(&self) -> &World;

    /// Its schedule and key figures.
    fn plan(&self) -> Plan;

    /// Rust source for its nodes and, if the protocol has a schedule, their images.
    fn outputs(&self) -> Vec<OutputFile>;

    /// Simulates it in `world` with the built-in hosts. If a cluster file could not state that world,
    /// the report has a warning.
    ///
    /// # Panics
    ///
    /// If `world` has another number of nodes, or a fault or command of a node that is not there.
    fn run(&self, world: &World, trace: &mut dyn Trace) -> Report {
        let mut report = self.run_on(Stage::default(), world, trace);
        (report.warnings).extend(self.check(world).err().map(|error| error.to_string()));
        report
    }

    /// The story of a run in a few lines, each with its true time. The tools add the verdict, the
    /// skew and the messages' counts.
    fn account(&self, report: &Report) -> Vec<(Time, String)>;

    /// Draws drifts, power-on times, lateness and faults, followed by enough calm to recover.
    /// It is the world that a campaign on this cluster runs for `seed`.
    fn draw(&self, severity: Severity, seed: u64) -> World {
        World {
            seed,
            ..self.draw_from(severity, &mut Random::seed_from_u64(seed))
        }
    }

    /// A packet's fields, from its bytes alone. Keys are the Wireshark dissector's field names,
    /// and values are integers, or strings of hex digits for bytes.
    fn fields(&self, packet: &Packet<'_>) -> Details;

    /// An analyser for a capture of this cluster.
    fn analyser(&self) -> Box<dyn Analyser + '_>;

    /// How exact the times of a capture or a live driver must be.
    fn tolerances(&self) -> Tolerances;

    /// How often the host of `node` needs a turn: once in a round of TTP/C or a period of TTP/A. On
    /// Safe Time it is the shortest period of the messages that the node sends, or else of any.
    fn cycle(&self, node: usize) -> Time;

    /// The node with that number, to run live. `seed` must differ from start to start.
    ///
    /// # Panics
    ///
    /// If there is no such node.
    fn station(&self, node: usize, seed: u64) -> Box<dyn Station + '_>;
}

/// For each node, the host that `hosts` names for it.
pub(crate) fn by_node<'a, H>(
    nodes: &Names,
    hosts: impl Iterator<Item = (&'a str, H)>,
) -> Result<Vec<Option<H>>, Diagnostic> {
    let mut by_node: Vec<_> = nodes.iter().map(|_| None).collect();
    for (name, host) in hosts {
        by_node[nodes.find(name)?] = Some(host);
    }
    Ok(by_node)
}
