//! Finding the rounds in the compact profile, and keeping their time (lecture chapter 8.5).

use super::stage::Before;
use super::{Follower, Rules};
use crate::clock::after;
use crate::report::due;
use crate::round::RoundConfig;
use crate::time_base::TimeBase;
use crate::{Character, Fireworks};

impl Rules {
    pub(super) const COMPACT: Self = Self {
        between_rounds,
        in_slot,
        edge: |_, _, _, _| {},
        expire: Follower::lose_master,
    };
}

/// With no parameter byte to confirm a fireworks byte, a data byte with one flipped bit looks just
/// like one. So a node that is not sure follows one whole round without taking part.
fn between_rounds(
    follower: &mut Follower,
    config: &RoundConfig<'_>,
    character: &Character,
    gap: u32,
) {
    let base = &config.base;
    if !character.is_clean(base.fireworks) || Fireworks::from_byte(character.byte()).is_none() {
        return;
    }
    follower.round.report.fireworks = character.byte();
    let (start, slot) = (follower.round.start, follower.round.slot_ticks());
    let off_grid = after(start, follower.reference.start.wrapping_add(base.period));
    let on_grid = follower.synchronised && off_grid.unsigned_abs() <= slot >> 2;
    let trusted = !follower.round.report.has(due::ENDED)
        && match follower.before {
            Before::CleanRound => true,
            Before::Character => on_grid,
            Before::Garbage => on_grid && gap > 3 * slot,
        };
    if trusted {
        follower.reference.start = start;
        follower.set_synchronised(true);
    }
    follower.begin(config, start.wrapping_add(base.fireworks_gap), 0, trusted);
}

/// Each byte restarts the timeouts ("Time-outs").
fn in_slot(follower: &mut Follower, _: &TimeBase, character: &Character, start: u32) {
    if !character.has_framing_error() {
        follower.round.restart(start);
    }
}
