//! Macrotick, precision, slot lengths and round.
//!
//! They depend on each other. A longer round needs a wider precision and puts more messages into
//! each frame, and both make the round longer. So each starts from below and grows until all fit.

use std::prelude::rust_2024::*;
use std::{format, vec};

use ttp_frame::{Channel, FrameKind, RoundSlot};

use super::limits::{Limits, MAX_RATIO};
use super::packing::{Frames, pack};
use super::precision::{achievable_precision, shares, too_imprecise};
use super::slots::{Assignment, Sharing, assign};
use crate::cluster::{Diagnostic, Time};
use crate::medl::Macroticks;
use crate::medl::design::{Access, Design, Pinned, Topology};

/// A precision that the compiler picks is a multiple of this.
const PRECISION_STEP: u64 = 50_000;

/// One node slot. It is the same in every round and mode.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Slot {
    /// The nodes that send in it; more than one if it is multiplexed.
    pub nodes: Vec<usize>,
    /// Its start, from the start of the round.
    pub start: Macroticks,
    /// Its duration.
    pub duration: Macroticks,
    /// Its action time, from its start.
    pub action_time: Macroticks,
    /// Its transmission phase's duration.
    pub transmission_phase: Macroticks,
    /// Whether clocks are corrected after it.
    pub resynchronisation: bool,
}

/// The cluster's time base.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// The macrotick.
    pub macrotick: Time,
    /// The precision Π.
    pub precision: Time,
    /// The tightest precision that the clocks can hold on this schedule.
    pub achievable_precision: Time,
    /// ε: half of the receive window.
    pub receive_window: Time,
    /// How long a central guardian holds a punctual frame; zero on a bus.
    pub guardian_latency: Time,
    /// The slots of a round.
    pub slots: Vec<Slot>,
}

impl Timing {
    /// The length of a TDMA round.
    pub fn round(&self) -> Time {
        self.time(self.round_macroticks())
    }

    /// The length of `macroticks`.
    pub fn time(&self, macroticks: Macroticks) -> Time {
        self.macrotick * macroticks.get().into()
    }

    pub(super) fn round_macroticks(&self) -> Macroticks {
        Macroticks::new(
            self.slots
                .last()
                .map_or(0, |slot| slot.start.get() + slot.duration.get()),
        )
    }

    /// The longest and the shortest time between two corrections.
    pub(super) fn resynchronisation_intervals(&self) -> (Time, Time) {
        let corrected = self.slots.iter().filter(|slot| slot.resynchronisation);
        let points: Vec<Time> = corrected
            .map(|slot| {
                self.time(slot.start)
                    + self.time(slot.action_time)
                    + self.time(slot.transmission_phase)
            })
            .collect();
        let next = points
            .iter()
            .copied()
            .skip(1)
            .chain(points.first().map(|first| *first + self.round()));
        let gaps: Vec<Time> = next
            .zip(&points)
            .map(|(next, point)| next - *point)
            .collect();
        (
            gaps.iter().copied().max().unwrap_or_default(),
            gaps.iter().copied().min().unwrap_or_default(),
        )
    }

    /// The propagation delay from `sender` to `receiver` on `channel`.
    pub fn propagation(
        &self,
        design: &Design,
        sender: usize,
        receiver: usize,
        channel: Channel,
    ) -> Time {
        let (from, to) = (
            design.cable_delay(sender, channel),
            design.cable_delay(receiver, channel),
        );
        match design.topology {
            Topology::Bus => from.offset_from(to).magnitude(),
            Topology::Star => from + self.guardian_latency + to,
        }
    }
}

/// A schedule that fits.
pub(super) struct Solution {
    pub(super) timing: Timing,
    pub(super) assignment: Assignment,
    /// Each mode's round slots.
    pub(super) cycles: Vec<Vec<Frames>>,
}

pub(super) fn nearest(value: impl std::fmt::Display) -> String {
    format!("the nearest value that works is {value}")
}

pub(super) fn solve(design: &Design) -> Result<Solution, Diagnostic> {
    // A node keeps its rounds through all modes wherever that works.
    with_sharing(design, Sharing::Alike).or_else(|error| {
        let shared = |node: &super::Node| matches!(node.access, Access::Multiplexed(_));
        if design.modes.len() > 1 && design.nodes.iter().any(shared) {
            with_sharing(design, Sharing::ByMode)
        } else {
            Err(error)
        }
    })
}

fn with_sharing(design: &Design, sharing: Sharing) -> Result<Solution, Diagnostic> {
    if let Some(macrotick) = &design.macrotick {
        return with_macrotick(design, sharing, macrotick.value);
    }
    let wanted = design
        .precision
        .as_ref()
        .map_or(Time::ZERO, |precision| precision.value);
    let limits = Limits::of(design.beyond_table_b1);
    let mut errors = Vec::new();
    for macrotick in limits
        .usual_macroticks()
        .filter(|macrotick| *macrotick > wanted)
    {
        match with_macrotick(design, sharing, macrotick) {
            Ok(solution) => return Ok(solution),
            Err(error) => errors.push(error),
        }
    }
    // Where the precision is the trouble, the longest macrotick comes nearest to working.
    let telling = errors
        .iter()
        .position(|error| !error.message().contains("must be below the macrotick"));
    Err(errors.swap_remove(telling.unwrap_or(0)))
}

fn with_macrotick(
    design: &Design,
    sharing: Sharing,
    macrotick: Time,
) -> Result<Solution, Diagnostic> {
    let limits = Limits::of(design.beyond_table_b1);
    let place = (design.macrotick.as_ref()).map_or(&design.place, |macrotick| &macrotick.place);
    if design.finest_period().nearest(macrotick) >= MAX_RATIO {
        let error =
            format!("a macrotick of {macrotick} is more than 32,767 of a node's microticks");
        return Err(place
            .error(error)
            .with_help("divide that node's clock, and lengthen its `microtick`"));
    }
    let pins = design
        .nodes
        .iter()
        .flat_map(|node| node.timeouts().chain(&node.slot_length));
    if let Some(pin) = pins
        .chain(&design.round)
        .find(|pin| !pin.value.picos().is_multiple_of(macrotick.picos()))
    {
        let whole = macrotick * pin.value.picos().div_ceil(macrotick.picos());
        let error = format!(
            "{} is not a whole number of macroticks of {macrotick}",
            pin.value
        );
        return Err(pin.place.error(error).with_help(nearest(whole)));
    }
    let wanted = design
        .precision
        .as_ref()
        .map_or((macrotick / 2).min(limits.precision), |precision| {
            precision.value
        });
    let mut precision = wanted;
    let solution = loop {
        let solution = with_precision(design, sharing, macrotick, precision)?;
        let needed = solution.timing.achievable_precision;
        if needed <= precision {
            break solution;
        }
        precision = Time::from_picos(needed.picos().next_multiple_of(PRECISION_STEP));
        if precision > limits.precision {
            return Err(too_imprecise(design, &solution.timing, precision));
        }
    };
    let longer = limits
        .usual_macroticks()
        .find(|macrotick| *macrotick > precision);
    let longer = format!(
        "set `macrotick` above {precision}, such as {}",
        longer.unwrap_or(limits.macrotick)
    );
    if let Some(pin) = design.precision.as_ref().filter(|_| precision > wanted) {
        let error = format!(
            "the clocks cannot hold {wanted}: {}",
            shares(design, &solution.timing).0
        );
        let also = if precision >= macrotick {
            format!("; also {longer}")
        } else {
            String::new()
        };
        return Err(pin.place.error(error).with_help(nearest(precision) + &also));
    }
    if precision >= macrotick {
        let error = format!(
            "the precision, {precision}, must be below the macrotick, {macrotick} (AS6003 Table B2)"
        );
        return Err(place.error(error).with_help(longer));
    }
    check_pins(design, &solution.timing)?;
    Ok(solution)
}

/// What the file pins is stretched where it is too short, so that a message can name what fits.
fn check_pins(design: &Design, timing: &Timing) -> Result<(), Diagnostic> {
    let check = |pin: &Option<Pinned<Time>>, actual: Time, cause: &str| match pin {
        Some(pin) if pin.value != actual => Err(pin
            .place
            .error(format!("{} {cause}", pin.value))
            .with_help(nearest(actual))),
        _ => Ok(()),
    };
    let narrow = "is too narrow a receive window: it is at least the precision (AS6003 7.2.1), and on a star twice that";
    check(&design.receive_window, timing.receive_window, narrow)?;
    for slot in &timing.slots {
        for node in &slot.nodes {
            let cause = "is too short for the slot's longest frame, or differs from another pin of the slot";
            check(
                &design.nodes[*node].slot_length,
                timing.time(slot.duration),
                cause,
            )?;
        }
    }
    check(
        &design.round,
        timing.round(),
        "is not what the slots add up to",
    )
}

fn with_precision(
    design: &Design,
    sharing: Sharing,
    macrotick: Time,
    precision: Time,
) -> Result<Solution, Diagnostic> {
    let guardian_latency = if design.topology == Topology::Star {
        precision
    } else {
        Time::ZERO
    };
    let pinned = |pin: &Option<Pinned<Time>>| pin.as_ref().map_or(Time::ZERO, |pin| pin.value);
    let receive_window = pinned(&design.receive_window).max(precision + guardian_latency);
    let mut timing = Timing {
        macrotick,
        precision,
        achievable_precision: Time::ZERO,
        receive_window,
        guardian_latency,
        slots: vec![],
    };
    let mut round = pinned(&design.round);
    let mut max_rounds = 1 << design.max_rounds.ilog2();
    loop {
        let assignment = assign(design, sharing, round, max_rounds)?;
        if assignment.slots.len() * max_rounds > usize::from(RoundSlot::COUNT) {
            max_rounds /= 2;
            continue;
        }
        let cycles =
            (0..design.modes.len()).map(|mode| pack(design, &assignment, mode, round, max_rounds));
        let cycles: Vec<Vec<Frames>> = cycles.collect::<Result<_, _>>()?;
        timing.slots = lay_out(design, &timing, &assignment, &cycles)?;
        if timing.round() <= round {
            spread(design, &mut timing, round)?;
            timing.achievable_precision =
                achievable_precision(design, timing.resynchronisation_intervals().0);
            return Ok(Solution {
                timing,
                assignment,
                cycles,
            });
        }
        round = timing.round();
    }
}

pub(super) fn longest_microtick(design: &Design) -> Time {
    design
        .nodes
        .iter()
        .map(|node| node.microtick)
        .max()
        .unwrap_or_default()
}

/// The shortest slots that hold their frames, or the pinned ones if those are longer.
fn lay_out(
    design: &Design,
    timing: &Timing,
    assignment: &Assignment,
    cycles: &[Vec<Frames>],
) -> Result<Vec<Slot>, Diagnostic> {
    let macroticks = |time: Time| time.picos().div_ceil(timing.macrotick.picos());
    let microtick = longest_microtick(design);
    // A correction can shorten any phase by half the precision.
    let phase = |work: Time| macroticks(work + timing.precision / 2);
    let (pre_send, post_receive) = (
        phase(microtick * design.pre_send_microticks.into() + design.turn_round),
        phase(microtick * design.post_receive_microticks.into()),
    );
    // The whole bus's delay, so that the frames of two cold starters fall into one phase (Fig. 24).
    let overhead = longest_propagation(design, timing)
        + timing.receive_window * 2
        + timing.precision / 2
        + microtick * 4;
    let drift = 1.0 + 2e-6 * (design.max_drift_ppm + f64::from(design.max_rate_correction.get()));

    let (mut start, mut slots) = (0, Vec::new());
    for (index, nodes) in assignment.slots.iter().enumerate() {
        let frames = cycles
            .iter()
            .flat_map(|cycle| cycle.iter().skip(index).step_by(assignment.slots.len()));
        let lengths = frames.flat_map(|frames| {
            design
                .channels
                .iter()
                .map(|channel| frames.frame_bytes(*channel))
        });
        let longest = lengths
            .chain([FrameKind::ColdStart.frame_bytes(0)])
            .max()
            .unwrap_or(0);
        let transmission = macroticks(overhead + design.frame_duration(longest).scaled(drift));
        let pins = nodes
            .iter()
            .filter_map(|node| design.nodes[*node].slot_length.as_ref());
        let duration = pins
            .map(|pin| macroticks(pin.value))
            .fold(pre_send + transmission + post_receive, u64::max);
        check_round(design, timing, start + duration)?;
        let [begin, length, action_time, transmission_phase] =
            [start, duration, pre_send, transmission].map(|n| Macroticks::new(n as u32));
        slots.push(Slot {
            nodes: nodes.clone(),
            start: begin,
            duration: length,
            action_time,
            transmission_phase,
            resynchronisation: false,
        });
        start += duration;
    }
    mark_resynchronisations(design, &mut slots)?;
    Ok(slots)
}

fn check_round(design: &Design, timing: &Timing, macroticks: u64) -> Result<(), Diagnostic> {
    if macroticks <= u16::MAX.into() {
        return Ok(());
    }
    let place = design
        .round
        .as_ref()
        .map_or(&design.place, |round| &round.place);
    let error = format!(
        "a round has at most 65,535 macroticks, which is {}",
        timing.macrotick * u16::MAX.into()
    );
    Err(place
        .error(error)
        .with_help("raise `macrotick` or `bit_rate`, or shorten the round"))
}

pub(super) fn longest_propagation(design: &Design, timing: &Timing) -> Time {
    let longest = |channel: &Channel| {
        let by_position = |node: &usize| design.cable_delay(*node, *channel);
        let farthest = (0..design.nodes.len()).max_by_key(by_position).unwrap_or(0);
        (0..design.nodes.len())
            .map(|node| timing.propagation(design, farthest, node, *channel))
            .max()
    };
    design
        .channels
        .iter()
        .filter_map(longest)
        .max()
        .unwrap_or_default()
}

/// Corrects after the last master clock's slot, when the measurements are freshest, and after
/// every `resync_every` master clocks while four more are to come (7.2.2).
fn mark_resynchronisations(design: &Design, slots: &mut [Slot]) -> Result<(), Diagnostic> {
    let is_master = |node: &usize| {
        design.nodes[*node].master_clock && design.nodes[*node].access == Access::Own
    };
    let mut masters: Vec<&mut Slot> = slots
        .iter_mut()
        .filter(|slot| slot.nodes.iter().any(is_master))
        .collect();
    let count = masters.len();
    if count == 0 {
        return Err(design
            .place
            .error("no node with a slot of its own has a master clock")
            .with_help("four should have `master_clock = true`"));
    }
    let every = design
        .resync_every
        .as_ref()
        .map_or(count, |every| every.value);
    for (slot, number) in masters.iter_mut().zip(1..) {
        slot.resynchronisation = number == count || number % every == 0 && number + 4 <= count;
    }
    Ok(())
}

/// Shares what is left of `round` among the slots that are not pinned, as idle time.
fn spread(design: &Design, timing: &mut Timing, round: Time) -> Result<(), Diagnostic> {
    let macroticks = round.picos() / timing.macrotick.picos();
    check_round(design, timing, macroticks)?;
    let is_free = |slot: &Slot| {
        slot.nodes
            .iter()
            .all(|node| design.nodes[*node].slot_length.is_none())
    };
    let mut free = timing.slots.iter().filter(|slot| is_free(slot)).count() as u32;
    let (mut spare, mut start) = (macroticks as u32 - timing.round_macroticks().get(), 0);
    for slot in &mut timing.slots {
        if is_free(slot) {
            let idle = spare.div_ceil(free);
            slot.duration = Macroticks::new(slot.duration.get() + idle);
            (spare, free) = (spare - idle, free - 1);
        }
        slot.start = Macroticks::new(start);
        start += slot.duration.get();
    }
    Ok(())
}
