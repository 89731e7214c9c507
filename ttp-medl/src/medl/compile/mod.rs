//! The TTP/C cluster compiler: from a cluster file to each node's MEDL.
//!
//! A node, mode, message or unit is known by its number: its position in the file, from 0. So mode
//! number 0 is [`Mode::STARTUP`](ttp_frame::Mode::STARTUP), which is 1 on the bus.
//!
//! In the order of the work: `read` makes a [`Design`]; `timing` finds the time base with `precision`, and for each
//! try has `slots` say who sends when and `packing` what; `rules` looks for what is wrong or
//! unwise; `area`, `takeover`, `emit` and `tables` make the images; and `source` the Rust code.
//! Afterwards, `port` can hold the phases against a port's times.

// The compiler runs on a workstation, and indexes only with numbers that it gave out itself.
#![allow(clippy::indexing_slicing)]

mod area;
mod emit;
mod limits;
mod packing;
mod port;
mod precision;
mod read;
mod rules;
mod slots;
mod source;
mod tables;
mod takeover;
mod timing;

use std::collections::BTreeSet;
use std::format;
use std::prelude::rust_2024::*;

use ttp_frame::{Channel, FrameKind, Seed};

pub use super::design::{ClusterMode, Design, Gateway, Message, Node, Topology};
pub use super::period::Period;
pub use area::Area;
pub(super) use emit::Seat;
pub use packing::Frames;
pub use port::{Margin, PortTimes};
#[cfg(test)]
pub(super) use tables::Tables;
pub use timing::{Slot, Timing};

use super::{UnitNodes, verify};
use crate::cluster::{ClusterFile, Diagnostic, Time};
use crate::output::OutputFile;

/// A compiled and verified cluster.
#[derive(Clone, Debug)]
pub struct Schedule {
    design: Design,
    timing: Timing,
    assignment: slots::Assignment,
    cycles: Vec<Vec<Frames>>,
    layout_numbers: Vec<usize>,
    /// Each node's turn at a vacant role, and how many turns there are.
    takeover_turns: Vec<[u8; 2]>,
    seeds: [Seed; 2],
    areas: Vec<Area>,
    /// Each node's image, and then each central guardian's, with their names.
    images: Vec<(String, Vec<u8>)>,
    observer: Vec<u8>,
    identifiers: source::Identifiers,
    warnings: Vec<Diagnostic>,
}

impl Schedule {
    /// Schedules the cluster in `file`, and has the verifier check the result. It ignores `[sim]`.
    ///
    /// # Errors
    ///
    /// If the file is wrong or its design cannot work: the line, the reason and, where there is
    /// one, the nearest value that works.
    pub fn compile(file: &ClusterFile) -> Result<Self, Diagnostic> {
        let design = read::read(file)?;
        rules::check_design(&design)?;
        let timing::Solution {
            timing,
            assignment,
            cycles,
        } = timing::solve(&design)?;
        let mut schedule = Self {
            areas: (0..design.nodes.len())
                .map(|node| Area::new(&design, node))
                .collect(),
            takeover_turns: takeover::turns(&design),
            design,
            timing,
            assignment,
            cycles,
            layout_numbers: Vec::new(),
            seeds: Default::default(),
            images: Vec::new(),
            observer: Vec::new(),
            identifiers: source::Identifiers::default(),
            warnings: Vec::new(),
        };
        schedule.warnings = schedule.check()?;
        schedule.layout_numbers = schedule.number_layouts();
        schedule.seeds = (schedule.design.seeds).unwrap_or_else(|| schedule.derive_seeds());
        schedule.observer = schedule.tables(Seat::Observer).image();

        let design = &schedule.design;
        let nodes = design
            .node_names
            .iter()
            .enumerate()
            .map(|(node, name)| (name.to_owned(), Seat::Node(node)));
        let hubs = design
            .channels
            .iter()
            .filter(|_| design.topology == Topology::Star);
        let hubs = hubs.map(|channel| {
            (
                format!("central_guardian_{}", channel.number()),
                Seat::Hub(*channel),
            )
        });
        schedule.images = nodes
            .chain(hubs)
            .map(|(name, seat)| (name, schedule.tables(seat).image()))
            .collect();
        schedule.choose_identifiers()?;

        let images: Vec<&[u8]> = (0..schedule.design.nodes.len())
            .map(|node| schedule.image(node))
            .collect();
        verify::verify(&schedule.design, &images).map_err(|breach| schedule.refusal(&breach))?;
        Ok(schedule)
    }

    /// What the file asks for.
    pub fn design(&self) -> &Design {
        &self.design
    }

    /// The time base and the slots.
    pub fn timing(&self) -> &Timing {
        &self.timing
    }

    /// The round slots of the mode with that number; empty if there is none.
    pub fn cycle(&self, mode: usize) -> &[Frames] {
        self.cycles.get(mode).map_or(&[], Vec::as_slice)
    }

    /// Each channel's CRC seed.
    pub fn seeds(&self) -> [Seed; 2] {
        self.seeds
    }

    /// What is allowed but unwise.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The position in the round of the slot in which `node` sends.
    pub fn slot_of(&self, node: usize) -> Option<usize> {
        *self.assignment.slot_of.get(node)?
    }

    /// How many nodes, lost at the same time, can lock the mode with that number: they are all that
    /// send an explicit C-state, and two others run on, whom no node can join any more.
    pub fn losses_that_lock(&self, mode: usize) -> Option<usize> {
        let (mut senders, mut explicit) = (BTreeSet::new(), BTreeSet::new());
        for frames in self.cycle(mode) {
            let mut kinds = self.design.channels.iter().map(|c| frames.kind(*c));
            senders.extend(frames.sender);
            explicit.extend(frames.sender.filter(|_| kinds.any(FrameKind::is_explicit)));
        }
        (explicit.len() + 2 <= senders.len()).then_some(explicit.len())
    }

    /// Each node's message area.
    pub fn areas(&self) -> &[Area] {
        &self.areas
    }

    /// The flags of the unit with that number.
    pub fn unit_nodes(&self, unit: usize) -> UnitNodes {
        let nodes = self.design.units.get(unit).into_iter().flatten();
        UnitNodes::from_bits(
            nodes
                .filter_map(|node| self.design.nodes[*node].flag)
                .map(|flag| 1 << flag.get())
                .sum(),
        )
    }

    /// The MEDL image of `node`, and of its local guardian; empty if there is no such node.
    pub fn image(&self, node: usize) -> &[u8] {
        self.images[..self.design.nodes.len()]
            .get(node)
            .map_or(&[], |(_, image)| image)
    }

    /// The MEDL image of the central guardian of `channel`, on a star. Port n is node n.
    pub fn central_guardian_image(&self, channel: Channel) -> Option<&[u8]> {
        let hub = self.design.channels.iter().position(|c| *c == channel)?;
        let (_, image) = self.images.get(self.design.nodes.len() + hub)?;
        Some(image)
    }

    /// The MEDL image for a monitor that counts nanoseconds, at position 0 of a bus or at the
    /// outputs of the central guardians.
    pub fn observer_image(&self) -> &[u8] {
        &self.observer
    }

    /// The longest time, in any of its modes, from a host's publishing of each message until the
    /// receivers' hosts can read it.
    pub fn worst_latencies(&self) -> Vec<Time> {
        let (timing, slots) = (&self.timing, self.timing.slots.len());
        let mut longest_gap = std::vec![0; self.design.messages.len()];
        for cycle in &self.cycles {
            let mut last_round = std::vec![None; longest_gap.len()];
            for (position, frames) in cycle.iter().chain(cycle).enumerate() {
                for (message, _) in &frames.messages {
                    let round = position / slots;
                    let gap = round - last_round[*message].replace(round).unwrap_or(round);
                    longest_gap[*message] = gap.max(longest_gap[*message]);
                }
            }
        }
        let latency = |(message, gap): (&Message, usize)| {
            let own = message
                .senders
                .iter()
                .filter_map(|sender| self.slot_of(*sender));
            let (first, last) = (
                &timing.slots[own.clone().min().unwrap_or(0)],
                &timing.slots[own.max().unwrap_or(0)],
            );
            let arrival = timing.time(last.start)
                + timing.time(last.action_time)
                + timing.time(last.transmission_phase);
            timing.round() * gap as u64 + arrival - timing.time(first.start)
        };
        self.design
            .messages
            .iter()
            .zip(longest_gap)
            .map(latency)
            .collect()
    }

    /// The images and the Rust source, as files.
    pub fn outputs(&self) -> Vec<OutputFile> {
        let names = self.images.iter().map(|(name, _)| name.as_str());
        OutputFile::all(
            names,
            self.images.iter().map(|(_, image)| image.clone()),
            self.source(),
        )
    }
}
