//! What an RC oscillator adds to the standard profile: the slave measures its rate on the sync
//! pattern, and again in every round (network paper 4.1 and 4.2).

use super::meter::is_plausible;
use super::stage::Stage;
use super::{Follower, Rules, standard};
use crate::Character;
use crate::clock::after;
use crate::report::due;
use crate::round::RoundConfig;
use crate::time_base::TimeBase;
use crate::uart::Level;

impl Rules {
    pub(super) const RC: Self = Self {
        between_rounds,
        in_slot,
        edge,
        expire,
    };
}

fn between_rounds(
    follower: &mut Follower,
    config: &RoundConfig<'_>,
    character: &Character,
    gap: u32,
) {
    standard::between_rounds(follower, config, character, gap, |follower, slot| {
        follower.meter.restart();
        retune(follower, &config.base, slot);
    });
}

#[inline(always)]
fn in_slot(follower: &mut Follower, base: &TimeBase, character: &Character, start: u32) {
    let offset = after(start, follower.round.start);
    if let Some(slots) = standard::resynchronise(follower, character, start)
        && let Some(correction) = follower.meter.slip(offset, slots)
    {
        let slot = follower.round.slot.wrapping_add_signed(correction);
        retune(follower, base, slot);
    }
}

fn edge(follower: &mut Follower, base: &TimeBase, level: Level, at: u32) {
    let elapsed = at.wrapping_sub(follower.round.start);
    match (follower.stage, level) {
        (Stage::Settling, _) => {}
        (stage, Level::Low) => {
            let period = (stage == Stage::Locking).then_some(elapsed);
            (follower.stage, follower.round.start) = (Stage::Locking, at);
            return follower.meter.fall(period, base.slot);
        }
        (Stage::Locking, Level::High) if let Some(slot) = follower.meter.rise(elapsed) => {
            follower.stage = Stage::Settling;
            set_slot(follower, slot);
        }
        (_, Level::High) => return,
    }
    // The pattern is never high for eight cells.
    follower.expiry = at.wrapping_add(follower.round.slot >> 9);
}

/// The line has fallen idle after the sync pattern, or else no round has come.
fn expire(follower: &mut Follower, base: &TimeBase) {
    if follower.stage != Stage::Settling {
        return follower.lose_master(base);
    }
    follower.stage = Stage::Fireworks;
    follower.round.start = follower.expiry.wrapping_sub(follower.round.slot >> 7);
    follower.expiry = follower.expiry.wrapping_add(base.hold);
    follower.round.report.due |= due::RETUNE;
    follower.set_synchronised(true);
}

#[inline(never)]
fn retune(follower: &mut Follower, base: &TimeBase, slot: u32) {
    if is_plausible(slot, base.slot) {
        set_slot(follower, slot);
        follower.round.report.due |= due::RETUNE;
    }
}

/// The receive window is two bit cells.
#[inline]
const fn set_slot(follower: &mut Follower, slot: u32) {
    (follower.round.slot, follower.round.window) = (slot, slot >> 11);
}
