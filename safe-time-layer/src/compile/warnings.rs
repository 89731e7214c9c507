//! What works, but is unwise.

use std::format;
use std::prelude::rust_2024::*;

use ttp_cluster::{Diagnostic, Time};

use super::{Design, End};
use crate::{Constant, Tolerance};

pub(super) fn of(design: &Design) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for from in design.ends() {
        let listeners = design.port(from).listeners.iter();
        warnings.extend(listeners.filter_map(|&to| narrow_window(design, from, to)));
    }
    if design.tolerated_outage() == Time::ZERO {
        let limit = design.constant(Constant::LocalClockMaxReSyncInterval) / 3;
        let warning =
            Diagnostic::new("one lost Sync and Reference Time message isolates a node for good");
        warnings.push(warning.with_help(format!("keep the sync intervals well below {limit:.3}")));
    }
    // The send time is that of the earlier copy, and a node may only hear the later one (7.4.3.5).
    let step = design.constant(Constant::MaxClockInaccuracyAfterAdjustFactor);
    if design.bus.channels == 2 && design.bus.token_rotation >= step {
        let warning = Diagnostic::new(
            "the loss of one bus can isolate a node: a sync message on the other may come a token rotation later",
        );
        warnings.push(warning.with_help(format!("keep `token_rotation` well below {step}")));
    }
    if design.load() > 0.5 {
        warnings.push(Diagnostic::new(
            "above half the bus, frames can wait longer than a token rotation",
        ));
    }
    warnings
}

/// Whether sound traffic can miss the window, with clocks that are only rounded.
fn narrow_window(design: &Design, from: End, to: End) -> Option<Diagnostic> {
    let Tolerance { min, max } = design.tolerance(from.node, to.node);
    let longest = design
        .port(from)
        .messages
        .iter()
        .map(|&message| design.messages[message].bytes)
        .max();
    let slowest = design.bus.token_rotation
        + design.bus.frame(18 + longest.unwrap_or(0)) * 2
        + Time::from_millis(2);
    let (sender, receiver) = (design.names.name(from.node), design.names.name(to.node));
    let fastest = design.bus.frame(6).picos() / Time::from_millis(1).picos();
    let problem = if i64::from(min.0) + 2 >= fastest.cast_signed() {
        format!("STTmin is {min}, and a simulated message can be younger")
    } else if Time::from(max) <= slowest {
        format!("STTmax is {max}, and a message can take {slowest:.1}")
    } else {
        return None;
    };
    let warning = Diagnostic::new(format!("from `{sender}` to `{receiver}`, {problem}"));
    Some(warning.with_help("change the transfer times, or raise the receiver's `clock_inaccuracy`"))
}
