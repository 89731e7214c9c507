//! Settles the timing, or says why the design does not fit.

use core::time::Duration;
use std::format;
use std::prelude::rust_2024::*;

use super::Design;
use super::layout::{TooUnsteady, Usage, holds_through_dialogue, lay_out};
use super::read::MAX_MODES;
use crate::cluster::{Diagnostic, Table, Time};
use crate::rodl::{MAX_SLOTS, Oscillator, Profile};

const LONGEST_PERIOD: Time = Time::from_secs(10);
const STEADIER: &str =
    "raise `bit_rate`, or lower `ramp_ppm_per_s`, `interrupt_latency` or `granularity`";

fn time(duration: Duration) -> Time {
    Time::from_nanos(duration.as_nanos() as u64)
}

pub(super) fn fit(design: &mut Design, root: &Table<'_>) -> Result<(), Diagnostic> {
    let has_rc = design
        .nodes
        .iter()
        .any(|node| node.oscillator == Oscillator::Rc);
    if has_rc {
        check_sync_pattern(design, root)?;
    }
    let idle = lay_out_modes(design, root)?;
    let slots = design
        .rounds
        .iter()
        .flatten()
        .map(Vec::len)
        .max()
        .unwrap_or(0) as u8;
    design.timing = design.timing.with_longest_round(slots);
    if idle < f64::INFINITY {
        limit_idle(design, idle, root)?;
    }
    if design.diagnostics && has_rc {
        let waits = design
            .timing
            .longest_idle()
            .is_none_or(|idle| idle >= design.timing.client_server_round());
        if !waits || !holds_through_dialogue(design) {
            let error = root
                .place_of("bit_rate")
                .error("RC slaves cannot keep time through a client-server round");
            return Err(error.with_help(STEADIER));
        }
    }
    check_crystals(design, slots, root)?;
    design.timing = design.timing.with_period(period(design, slots, root)?);
    design
        .timing
        .verify()
        .map_err(|error| root.place_of("bit_rate").error(error.to_string()))
}

/// An RC slave must be able to tell the sync pattern's two low cells from three.
fn check_sync_pattern(design: &Design, root: &Table<'_>) -> Result<(), Diagnostic> {
    let timing = &design.timing;
    for (key, value, parts) in [
        ("granularity", timing.granularity(), 32),
        ("interrupt_latency", timing.latency(), 8),
    ] {
        let most = timing.bit_cells(1) / parts;
        if value > most {
            let error = root.place_of(key).error(format!(
                "with RC slaves, `{key}` is at most 1/{parts} of a bit cell"
            ));
            return Err(error.with_help(format!("lower it to {}, or lower `bit_rate`", time(most))));
        }
    }
    Ok(())
}

/// Returns how long the bus may be idle, in seconds.
fn lay_out_modes(design: &mut Design, root: &Table<'_>) -> Result<f64, Diagnostic> {
    let (tables, mut idle) = (root.tables("mode", MAX_MODES)?, f64::INFINITY);
    for (mode, messages) in design.modes.iter().enumerate() {
        let mut round = [Vec::new(), Vec::new()];
        for &bus in design.buses() {
            let layout = lay_out(design, messages, bus).map_err(|TooUnsteady| {
                let error = root
                    .place_of("bit_rate")
                    .error("RC slaves cannot keep time even from one slot to the next");
                error.with_help(STEADIER)
            })?;
            if layout.slots.len() > MAX_SLOTS {
                let place = tables
                    .get(mode)
                    .map_or_else(|| root.place_of("message"), Table::place);
                let resync = layout
                    .slots
                    .iter()
                    .filter(|slot| **slot == Usage::Resync)
                    .count();
                let error = place.error(format!(
                    "the round needs {} slots, {resync} of them to resynchronise RC slaves, and a slave's local time holds for {MAX_SLOTS}",
                    layout.slots.len()
                ));
                return Err(
                    error.with_help("shorten the messages, or spread them over modes or two buses")
                );
            }
            idle = idle.min(layout.longest_idle);
            round[bus.index()] = layout.slots;
        }
        design.rounds.push(round);
    }
    Ok(idle)
}

fn limit_idle(design: &mut Design, idle: f64, root: &Table<'_>) -> Result<(), Diagnostic> {
    // A sync round, and a gap too short for an empty round, may both come on top of the limit.
    let idle = idle - (design.timing.sync_round() + design.timing.round(0)).as_secs_f64();
    if idle < 1e-9 {
        let error = root
            .place_of("bit_rate")
            .error("RC slaves cannot keep their rate from one round to the next");
        return Err(error.with_help(STEADIER));
    }
    design.timing = design
        .timing
        .with_longest_idle(Duration::from_nanos((idle * 1e9) as u64));
    Ok(())
}

/// A crystal slave keeps its nominal rate, and must last the round with no master byte at all.
fn check_crystals(design: &Design, slots: u8, root: &Table<'_>) -> Result<(), Diagnostic> {
    let timing = &design.timing;
    let slots = if design.diagnostics {
        slots.max(16)
    } else {
        slots
    };
    let drift = (timing.slot() * slots.into()).mul_f64(2.0 * f64::from(timing.drift_ppm()) / 1e6);
    let error = drift + timing.latency() + 3 * timing.granularity();
    if timing.profile() == Profile::Standard && error > timing.precision() {
        let (error, most) = (time(error), time(timing.precision()));
        let message = format!(
            "after {slots} slots a crystal slave may be {error:.1} off, and {most} is allowed"
        );
        return Err(root
            .place_of("drift_ppm")
            .error(message)
            .with_help("lower `drift_ppm`, or shorten the round"));
    }
    Ok(())
}

fn period(design: &Design, slots: u8, root: &Table<'_>) -> Result<Duration, Diagnostic> {
    let timing = &design.timing;
    let round = time(timing.round(slots));
    let sync = if timing.sync_every() > 0 {
        time(timing.sync_round())
    } else {
        Time::ZERO
    };
    let dialogue = if design.diagnostics {
        time(timing.client_server_round())
    } else {
        Time::ZERO
    };
    let up = |time: Time| Time::from_micros(time.picos().div_ceil(10_000_000) * 10);
    let period = root.get_within("round", Time::from_micros(1)..=LONGEST_PERIOD)?;
    let period = period.unwrap_or(up(round + sync + dialogue));
    // Sync rounds and client-server rounds can take turns.
    let least = round + sync.max(dialogue);
    if period < least {
        let between = match (dialogue, sync) {
            (Time::ZERO, Time::ZERO) => String::new(),
            (Time::ZERO, _) => format!(", and a sync round for the RC slaves {sync:.3} more"),
            _ => format!(", and a client-server round {dialogue:.3} more"),
        };
        let message = format!(
            "the round does not fit in {period}: its {slots} slots take {round:.3}{between}"
        );
        let help = format!(
            "set `round` to at least \"{}\", or raise `bit_rate`",
            up(least)
        );
        return Err(root.place_of("round").error(message).with_help(help));
    }
    Ok(Duration::from_nanos(period.nanos()))
}
