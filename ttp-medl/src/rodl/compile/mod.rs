//! The TTP/A compiler: from a cluster file to each node's [`Schedule`].
//!
//! ```
//! use ttp_medl::cluster::ClusterFile;
//! use ttp_medl::rodl::compile::Design;
//!
//! let file = ClusterFile::parse("tank.toml", r#"
//!     protocol = "ttp-a"
//!     round = "20 ms"
//!     node = [{ name = "pump", role = "master" }, { name = "gauge", oscillator = "rc" }]
//!     message = [{ name = "level", sender = "gauge", type = "short-analog" }]
//! "#)?;
//! let design = Design::compile(&file)?;
//! let names: Vec<_> = design.outputs().iter().map(|file| file.name().to_owned()).collect();
//! assert_eq!(names, ["pump.medl", "gauge.medl", "cluster.rs"]);
//! # Ok::<(), ttp_medl::cluster::Diagnostic>(())
//! ```

// This runs on the build machine, and indexes only with numbers that `Names` has handed out.
#![allow(clippy::indexing_slicing)]

mod fit;
mod layout;
mod range;
mod read;
mod source;
mod tables;

use std::prelude::rust_2024::*;

use super::{
    Attachment, Bus, DataType, Oscillator, Port, Rank, Record, Schedule, Timing, Tolerance,
};
use crate::Handle;
use crate::cluster::signal::Layout;
use crate::cluster::{ClusterFile, Diagnostic, Names};
use crate::output::OutputFile;
pub use layout::{Copies, Usage};
use tables::Tables;

/// What a node is there for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// It runs a bus, and is a shadow on any other.
    Master,
    /// It listens, and takes over.
    Shadow,
    /// A sensor or actuator.
    Slave,
}

/// One `[[node]]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct NodeDesign {
    /// What it is there for.
    pub role: Role,
    /// What its clock runs on.
    pub oscillator: Oscillator,
    /// Whether it is on the first bus, and on the second.
    pub buses: [bool; 2],
    /// The alias of a slave that has the diagnostic view.
    pub alias: Option<u8>,
    /// The physical name of a slave that is configured at power-up.
    pub physical_name: Option<u64>,
    /// The parameters that it is given then.
    pub parameters: Vec<Record>,
}

impl NodeDesign {
    /// Whether it is a master or a shadow.
    pub fn is_master(&self) -> bool {
        self.role != Role::Slave
    }
}

/// One `[[message]]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MessageDesign {
    /// The slave that sends it; `None` for whichever master is active.
    pub sender: Option<usize>,
    /// How its bytes are to be read.
    pub data_type: DataType,
    /// Its length.
    pub bytes: u8,
    /// What 0 % and 100 % of an analog value stand for.
    pub range: Option<[f64; 2]>,
    /// The slaves that receive it. Every master does.
    pub receivers: Vec<usize>,
    /// Whether each byte is sent twice.
    pub redundant: bool,
    /// Whether it is on the first bus, and on the second.
    pub buses: [bool; 2],
}

/// One `[[fusion]]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FusionDesign {
    /// Its name.
    pub name: String,
    /// The messages that it fuses.
    pub inputs: Vec<usize>,
    /// How far a reading of the best confidence may be off.
    pub tolerance: Tolerance,
}

/// A compiled TTP/A cluster. Nodes, messages and modes are numbered in the order of the file.
#[derive(Clone, Debug)]
pub struct Design {
    name: String,
    timing: Timing,
    buses: usize,
    ramp_ppm_per_s: u32,
    diagnostics: bool,
    echo_required: bool,
    check_rodls: bool,
    node_names: Names,
    nodes: Vec<NodeDesign>,
    message_names: Names,
    messages: Vec<MessageDesign>,
    layouts: Vec<Layout>,
    fusions: Vec<FusionDesign>,
    mode_names: Names,
    /// Each mode's messages, in the order of their slots.
    modes: Vec<Vec<usize>>,
    /// Each mode's slots on each bus.
    rounds: Vec<[Vec<Usage>; 2]>,
    tables: Vec<Tables>,
    identifiers: source::Identifiers,
    warnings: Vec<Diagnostic>,
}

impl Design {
    /// Compiles `file`.
    ///
    /// # Errors
    ///
    /// If the file is wrong, or its design does not fit.
    pub fn compile(file: &ClusterFile) -> Result<Self, Diagnostic> {
        let root = file.root();
        let mut design = read::design(file)?;
        fit::fit(&mut design, &root)?;
        design.tables = tables::build(&design, &root)?;
        for node in 0..design.nodes.len() {
            design
                .schedule(node)
                .verify()
                .map_err(|error| Diagnostic::new(error.to_string()))?;
        }
        Ok(design)
    }

    /// The cluster's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The parameters of its buses.
    pub fn timing(&self) -> &Timing {
        &self.timing
    }

    /// Its one or two buses.
    pub fn buses(&self) -> &'static [Bus] {
        &Bus::BOTH[..self.buses]
    }

    /// How fast an RC oscillator's error may move.
    pub fn ramp_ppm_per_s(&self) -> u32 {
        self.ramp_ppm_per_s
    }

    /// Whether masters must hear their own characters.
    pub fn echo_required(&self) -> bool {
        self.echo_required
    }

    /// The nodes' names.
    pub fn node_names(&self) -> &Names {
        &self.node_names
    }

    /// The nodes.
    pub fn nodes(&self) -> &[NodeDesign] {
        &self.nodes
    }

    /// The messages' names.
    pub fn message_names(&self) -> &Names {
        &self.message_names
    }

    /// The messages.
    pub fn messages(&self) -> &[MessageDesign] {
        &self.messages
    }

    /// Each message's signals.
    pub fn layouts(&self) -> &[Layout] {
        &self.layouts
    }

    /// The test points.
    pub fn fusions(&self) -> &[FusionDesign] {
        &self.fusions
    }

    /// The modes' names. [`RodlName::of_mode`](super::RodlName::of_mode) gives their RODLs'.
    pub fn mode_names(&self) -> &Names {
        &self.mode_names
    }

    /// The slots of `mode` on `bus`; none if there is no such mode.
    pub fn round(&self, mode: usize, bus: Bus) -> &[Usage] {
        self.rounds
            .get(mode)
            .map_or(&[], |round| &round[bus.index()])
    }

    /// What is allowed but unwise.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The place of `node` among the masters of `bus`. The second master runs the second bus.
    pub fn rank(&self, node: usize, bus: Bus) -> Option<Rank> {
        let with = |role| (0..self.nodes.len()).filter(move |node| self.nodes[*node].role == role);
        let mut order: Vec<usize> = with(Role::Master).collect();
        if bus == Bus::Second {
            order.reverse();
        }
        order.extend(with(Role::Shadow));
        let place = order.iter().position(|other| *other == node)?;
        Some(Rank::new(place as u8, order.len() as u8))
    }

    /// The port of `message` in `node`, if the node sends or receives it.
    pub fn port(&self, node: usize, message: usize) -> Option<Port> {
        let ports = &self.tables.get(node)?.ports;
        ports
            .iter()
            .find(|(number, _)| *number == message)
            .map(|(_, port)| *port)
    }

    /// The message at `port` of `node`.
    pub fn message_at(&self, node: usize, port: Port) -> Option<usize> {
        Some(
            self.tables
                .get(node)?
                .ports
                .get(usize::from(port.number()))?
                .0,
        )
    }

    /// The entry of the message or fusion called `name` in every master's message area.
    pub fn handle(&self, name: &str) -> Option<Handle> {
        let schedule = self.schedule(self.nodes.iter().position(NodeDesign::is_master)?);
        match self.message_names.find(name) {
            Ok(message) => Some(schedule.message(message as u8)?.handle()),
            Err(_) => {
                let number = self.fusions.iter().position(|fusion| fusion.name == name)?;
                Some(schedule.fusions().nth(number)?.handle())
            }
        }
    }

    /// The schedule of `node`. A slave that is configured at power-up has no alias and no RODLs.
    ///
    /// # Panics
    ///
    /// If there is no such node.
    pub fn schedule(&self, node: usize) -> Schedule<'_> {
        let (design, tables) = (&self.nodes[node], &self.tables[node]);
        let fixed = design.physical_name.is_none();
        let mut schedule = Schedule::new(self.timing, node as u8)
            .with_oscillator(design.oscillator)
            .with_alias(design.alias.filter(|_| fixed).unwrap_or(0))
            .with_messages(&tables.messages)
            .with_fusions(&tables.fusions);
        for bus in Bus::BOTH
            .into_iter()
            .filter(|bus| design.buses[bus.index()])
        {
            let rodls = if fixed {
                &tables.rodls[bus.index()][..]
            } else {
                &[]
            };
            let attachment = match self.rank(node, bus) {
                Some(rank) => Attachment::master(rodls, rank)
                    .with_setups(&tables.setups[bus.index()])
                    .with_fixed_slaves(&tables.fixed_slaves[bus.index()])
                    .with_echo_required(self.echo_required),
                None => Attachment::slave(rodls),
            };
            schedule = schedule.on(bus, attachment);
        }
        schedule
    }

    /// An image for each node, and Rust source with every node's tables.
    pub fn outputs(&self) -> Vec<OutputFile> {
        let images = (0..self.nodes.len()).map(|node| self.schedule(node).to_image());
        OutputFile::all(self.node_names.iter(), images, source::write(self))
    }
}
