//! The precision that a design's clocks can hold, and why it is no better.

use std::format;
use std::prelude::rust_2024::*;

use super::limits::Limits;
use super::timing::{Timing, longest_microtick};
use crate::cluster::{Diagnostic, Time};
use crate::medl::design::{Access, Design};

/// Twice the textbook bound for four clocks with one faulty: a correction may not exceed half the
/// precision, and the zeroed FIFO corrects little just after startup.
pub(super) fn achievable_precision(design: &Design, interval: Time) -> Time {
    // Receivers expect a role's frames from where its usual node is.
    let shadows = design
        .nodes
        .iter()
        .enumerate()
        .flat_map(|(shadow, node)| node.shadow_for.iter().map(move |role| (shadow, *role)));
    let apart = |(a, b), channel| {
        design
            .cable_delay(a, channel)
            .offset_from(design.cable_delay(b, channel))
            .magnitude()
    };
    let displacement = shadows
        .flat_map(|pair| {
            design
                .channels
                .iter()
                .map(move |channel| apart(pair, *channel))
        })
        .max();
    let reading_error =
        longest_microtick(design) * 2 + design.jitter + displacement.unwrap_or_default();
    let drift = 1e-6 * (design.max_drift_ppm + f64::from(design.max_rate_correction.get()));
    (reading_error + interval.scaled(2.0 * drift)) * 4
}

/// What the precision goes to, in words, and whether most of it is drift.
pub(super) fn shares(design: &Design, timing: &Timing) -> (String, bool) {
    let (interval, _) = timing.resynchronisation_intervals();
    let reading = achievable_precision(design, Time::ZERO);
    let drift = timing.achievable_precision - reading;
    let words = format!(
        "they need {reading:.2} for {} of jitter and other errors in reading a clock, \
         and {drift:.2} for their drift over the {interval} between corrections",
        design.jitter
    );
    (words, drift > reading)
}

/// The design needs a `precision` beyond its limit.
pub(super) fn too_imprecise(design: &Design, timing: &Timing, precision: Time) -> Diagnostic {
    let (limiter, way_out) = match design.beyond_table_b1 {
        false => (
            "AS6003 Table B1",
            "; or leave that table with `beyond_table_b1 = true`",
        ),
        true => ("the compiler", ""),
    };
    let most = Limits::of(design.beyond_table_b1).precision;
    let (shares, drifts) = shares(design, timing);
    // Each correction takes four master clocks' frames.
    let corrections = timing
        .slots
        .iter()
        .filter(|slot| slot.resynchronisation)
        .count();
    let masters =
        (design.nodes.iter()).filter(|node| node.master_clock && node.access == Access::Own);
    let remedy = match (drifts, corrections < masters.count() / 4) {
        (false, _) => "lower `jitter`",
        (true, false) => "shorten the round, or lower `max_drift_ppm`",
        (true, true) => {
            "shorten the round, lower `max_drift_ppm`, or correct more often with `resync_every = 4`"
        }
    };
    design.precision_places[usize::from(drifts)]
        .error(format!("the clocks can hold only {precision}, and {limiter} allows a precision of at most {most}: {shares}"))
        .with_help(format!("{remedy}{way_out}"))
}
