//! The simulated world: what is under `[sim]` in a cluster file.
//!
//! Nodes are numbered in the order of the file. A world says nothing about the design, so one
//! compiled cluster can run in many.

mod check;
mod fault;
mod read;
mod write;

use crate::Time;
pub use fault::{Fault, FaultKind};
pub(crate) use read::Dialect;

/// Everything that happens to a cluster in one run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct World {
    /// How long the run is.
    pub duration: Time,
    /// Decides all that is left to chance. Equal worlds give equal runs.
    pub seed: u64,
    /// A host switches its frozen controller on again after this long.
    pub restart: Option<Time>,
    /// Whether it is a violation if the cluster is not whole again at the end of the run.
    pub expect_recovery: bool,
    /// One for each node.
    pub nodes: Vec<NodeWorld>,
    /// What hosts ask for.
    pub commands: Vec<Command>,
    /// What goes wrong.
    pub faults: Vec<Fault>,
}

impl World {
    /// `nodes` perfect nodes that start at once, and no faults.
    pub fn new(nodes: usize, duration: Time) -> Self {
        Self {
            duration,
            seed: 0,
            restart: None,
            expect_recovery: false,
            nodes: vec![NodeWorld::default(); nodes],
            commands: Vec::new(),
            faults: Vec::new(),
        }
    }

    /// This world with a fault of its own for each occurrence of a repeating one.
    pub(crate) fn unrolled(&self) -> Self {
        let faults = self.faults.iter().flat_map(|fault| {
            (0..fault.occurrences(self.duration)).map(|count| {
                let later = fault.every.unwrap_or_default() * count;
                Fault {
                    at: fault.at + later,
                    until: fault.until.map(|until| until + later),
                    every: None,
                    times: None,
                    ..fault.clone()
                }
            })
        });
        Self {
            faults: faults.collect(),
            ..self.clone()
        }
    }

    /// The conditions under which [`Cluster::run`](crate::Cluster::run) panics.
    pub(crate) fn assert_fits(&self, nodes: usize) {
        assert_eq!(self.nodes.len(), nodes, "the world is of another cluster");
        let faulty = self.faults.iter().filter_map(|fault| fault.node);
        let commanding = self.commands.iter().map(|command| command.node);
        assert!(
            faulty.chain(commanding).all(|node| node < nodes),
            "a fault or command is of a node that is not there"
        );
    }
}

/// One node's hardware.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct NodeWorld {
    /// When it starts.
    pub power_on: Time,
    /// Its oscillator's error at power-on, within ±50 %.
    pub drift_ppm: f64,
    /// The error moves at this rate, and turns round at ±50 %.
    pub ramp_ppm_per_s: f64,
    /// Its clock's reading at power-on.
    pub clock_start: Time,
    /// Its driver calls the machine late, each time by a random amount up to this.
    pub lateness: Time,
    /// The error of its local guardian's oscillator, on TTP/C.
    pub guardian_drift_ppm: f64,
}

/// A request from a node's host.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Command {
    /// When the host makes it.
    pub at: Time,
    /// Whose host.
    pub node: usize,
    /// What it asks for.
    pub request: Request,
}

impl Command {
    /// At `at`, the host of `node` makes `request`.
    pub const fn new(at: Time, node: usize, request: Request) -> Self {
        Self { at, node, request }
    }
}

/// What a host can ask for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// A change to the mode with this name.
    Mode(String),
    /// That the pending mode change is dropped.
    ClearMode,
    /// The role of the node with this name.
    Role(String),
    /// That its controller is switched off, and stays so.
    SwitchOff,
    /// That its controller is switched on again.
    SwitchOn,
}
