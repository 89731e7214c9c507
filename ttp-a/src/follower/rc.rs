//! What an RC oscillator adds to the standard profile: the slave measures its rate on the sync
//! pattern, and again in every round (network paper 4.1 and 4.2).

use super::meter::is_plausible;
use super::stage::Stage;
use super::{Follower, Rules, standard};
use crate::Character;
use crate::cadence::Cadence;
use crate::clock::after;
use crate::duty::Duty;
use crate::report::due;
use crate::uart::Level;

impl Rules {
    pub(crate) const RC: Self = Self {
        between_rounds,
        in_slot,
        edge,
        expire,
    };
}

fn between_rounds(follower: &mut Follower, duty: &Duty<'_>, character: &Character, gap: u32) {
    standard::between_rounds(follower, duty, character, gap, |follower, slot| {
        follower.meter.restart();
        retune(follower, &duty.cadence, slot);
    });
}

fn in_slot(follower: &mut Follower, cadence: &Cadence, character: &Character, start: u32) {
    let offset = after(start, follower.walker.start);
    if let Some(slots) = standard::resynchronise(follower, character, start)
        && let Some(correction) = follower.meter.slip(offset, slots)
    {
        let slot = follower.walker.slot.wrapping_add_signed(correction);
        retune(follower, cadence, slot);
    }
}

fn edge(follower: &mut Follower, cadence: &Cadence, level: Level, at: u32) {
    let elapsed = at.wrapping_sub(follower.walker.start);
    match (follower.stage, level) {
        (Stage::Settling, _) => {}
        (stage, Level::Low) => {
            let period = (stage == Stage::Locking).then_some(elapsed);
            (follower.stage, follower.walker.start) = (Stage::Locking, at);
            return follower.meter.fall(period, cadence.slot);
        }
        (Stage::Locking, Level::High) if let Some(slot) = follower.meter.rise(elapsed) => {
            follower.stage = Stage::Settling;
            set_slot(follower, slot);
        }
        (_, Level::High) => return,
    }
    // The pattern is never high for eight cells.
    follower.expiry = at.wrapping_add(follower.walker.slot >> 9);
}

/// The line has fallen idle after the sync pattern, or else no round has come.
fn expire(follower: &mut Follower, cadence: &Cadence) {
    if follower.stage != Stage::Settling {
        return follower.lose_master(cadence);
    }
    follower.stage = Stage::Fireworks;
    follower.walker.start = follower.expiry.wrapping_sub(follower.walker.slot >> 7);
    follower.expiry = follower.expiry.wrapping_add(cadence.hold);
    follower.walker.report.due |= due::RETUNE;
    follower.set_synchronised(true);
}

#[inline(never)]
fn retune(follower: &mut Follower, cadence: &Cadence, slot: u32) {
    if is_plausible(slot, cadence.slot) {
        set_slot(follower, slot);
        follower.walker.report.due |= due::RETUNE;
    }
}

/// The receive window is two bit cells.
#[inline]
const fn set_slot(follower: &mut Follower, slot: u32) {
    (follower.walker.slot, follower.walker.window) = (slot, slot >> 11);
}
