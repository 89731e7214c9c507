//! Checks a cluster's MEDL images against the rules of AS6003 and against each other.
//!
//! The verifier shares no logic with the scheduler. It reads the images as a controller does, takes
//! only physical facts and wishes from the [`Design`], and does its own arithmetic, in seconds.

// It indexes only within lengths that it has compared.
#![allow(clippy::indexing_slicing)]

mod agreement;
mod services;
#[cfg(test)]
mod tests;
mod timing;

use std::prelude::rust_2024::*;
use std::{fmt, format};

use ttp_frame::{Channel, Mode, RoundSlot};

use super::design::Design;
use super::{Entry, Medl};

/// A rule that a set of MEDLs must meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// Each node has an image, and every part of it is intact.
    Integrity,
    /// All nodes have the same time base, seeds, modes, slots and frames, and flags of their own.
    Agreement,
    /// Table B1's ranges.
    Ranges,
    /// The precision is below the macrotick (Table B2).
    PrecisionBelowMacrotick,
    /// The precision is at least 4 × (reading error + 2 × drift × resynchronisation interval).
    PrecisionHolds,
    /// The receive window is at least 2Π wide (equation 1), and on a star 4Π.
    ReceiveWindow,
    /// Send delays and delay corrections meet equation 4.
    DelayCorrection,
    /// The slots are the same in every round and mode (3.2.1.1.4).
    SlotSequence,
    /// Each frame fits its transmission phase at the worst delay and skew.
    FrameFits,
    /// The gaps fit the pre-send and post-receive phases.
    GapFits,
    /// Startup timeouts are a cold start frame apart, and within a round (equation 8).
    StartupTimeouts,
    /// Each listen timeout outlasts every cold start timeout (equations 9 and 10).
    ListenTimeout,
    /// The channels' seeds differ (5.2.3).
    Seeds,
    /// Only real member nodes with explicit frames take part in a cold start, and enough do (8.1.2).
    ColdStart,
    /// Each channel has an explicit C-state within every listen timeout, with any one node dead.
    ExplicitCState,
    /// Each node has one clique check a round; a member's is in its own slot (8.4).
    CliqueCheck,
    /// Each round has master clocks and a correction, which ends before the next (7.2.2, 7.2.3).
    Resynchronisation,
    /// Requests are permitted only for successors that exist (8.6).
    ModePermissions,
    /// Nodes that can take the same role have different turns at it.
    Takeover,
    /// The messages fill each frame's data exactly, inside the message area, and each mirror is true.
    Layout,
}

/// The first rule that a set of MEDLs breaks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Breach {
    /// The rule.
    pub rule: Rule,
    /// Where and how.
    pub detail: String,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (rule {:?})", self.detail, self.rule)
    }
}

impl std::error::Error for Breach {}

macro_rules! require {
    ($condition:expr, $rule:ident, $($detail:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            let rule = $crate::medl::verify::Rule::$rule;
            return Err($crate::medl::verify::Breach { rule, detail: std::format!($($detail)*) });
        }
    };
}
use require;

/// One node's image, unpacked.
struct View<'a> {
    number: usize,
    name: &'a str,
    /// In seconds. The image has it only to a picosecond.
    microtick: f64,
    medl: Medl<'a>,
    cycles: Vec<Vec<Entry<'a>>>,
}

impl<'a> View<'a> {
    fn new(design: &'a Design, number: usize, image: &'a [u8]) -> Result<Self, Breach> {
        let name = design.node_names.name(number);
        let damaged = |error| Breach {
            rule: Rule::Integrity,
            detail: format!("`{name}`: {error}"),
        };
        let medl = Medl::new(image).map_err(damaged)?;
        let cycle = |mode| {
            let positions = (0..RoundSlot::COUNT).filter_map(RoundSlot::new);
            positions
                .map_while(|position| medl.entry(mode, position).transpose())
                .collect()
        };
        let modes = (1..8)
            .filter_map(Mode::new)
            .filter(|mode| medl.mode(*mode).is_some());
        let cycles = modes
            .map(cycle)
            .collect::<Result<_, _>>()
            .map_err(damaged)?;
        Ok(Self {
            number,
            name,
            microtick: design.nodes[number].period.picos() * 1e-12,
            medl,
            cycles,
        })
    }

    fn entries(&self) -> impl Iterator<Item = Entry<'a>> {
        self.cycles.iter().flatten().copied()
    }

    /// The first round of the startup mode.
    fn round(&self) -> &[Entry<'a>] {
        &self.cycles[0][..self.slots().min(self.cycles[0].len())]
    }

    fn slots(&self) -> usize {
        self.medl.parameters().slots_per_round.into()
    }

    fn channels(&self) -> impl Iterator<Item = Channel> + Clone + use<> {
        let connected = self.medl.parameters().channels;
        Channel::BOTH
            .into_iter()
            .filter(move |channel| *channel.of(&connected))
    }

    fn microtick(&self) -> f64 {
        self.microtick
    }

    fn macrotick(&self) -> f64 {
        self.microtick() * f64::from(self.medl.parameters().ratio.bits()) / 65_536.0
    }

    fn seconds(&self, microticks: super::Microticks) -> f64 {
        f64::from(microticks.get()) * self.microtick()
    }
}

/// Checks `images`, one for each of the design's nodes and in their order.
///
/// # Errors
///
/// The first rule that they break.
pub fn verify(design: &Design, images: &[&[u8]]) -> Result<(), Breach> {
    require!(
        images.len() == design.nodes.len(),
        Integrity,
        "{} images for {} nodes",
        images.len(),
        design.nodes.len()
    );
    let views = images
        .iter()
        .enumerate()
        .map(|(number, image)| View::new(design, number, image));
    let views: Vec<View<'_>> = views.collect::<Result<_, _>>()?;
    agreement::check(design, &views)?;
    timing::check(design, &views)?;
    services::check(design, &views)
}
