//! Finding the rounds in the standard profile, and keeping their time (network paper 3.2 and 4.1).

use super::local_time::Reference;
use super::stage::Stage;
use super::{Follower, Rules};
use crate::rodl::{CLIENT_SERVER, Flags};
use crate::round::RoundConfig;
use crate::{Character, Fireworks};

impl Rules {
    /// For a crystal, which is better than any measurement of its rate.
    pub(super) const STANDARD: Self = Self {
        between_rounds: |follower, config, character, gap| {
            between_rounds(follower, config, character, gap, |_, _| {});
        },
        in_slot: |follower, _, character, start| _ = resynchronise(follower, character, start),
        edge: |_, _, _, _| {},
        expire: Follower::lose_master,
    };
}

/// Looks for the start of a round: a fireworks byte by its parity and by the gaps around it.
/// `retune` gets the length of a slot that the round's first two bytes show.
#[inline]
pub(super) fn between_rounds(
    follower: &mut Follower,
    config: &RoundConfig<'_>,
    character: &Character,
    gap: u32,
    retune: impl FnOnce(&mut Follower, u32),
) {
    if follower.stage == Stage::Parameter {
        follower.stage = Stage::Fireworks;
        if character.is_clean(config.base.data)
            && let Some(slot) = measure(gap, follower.round.slot)
        {
            retune(follower, slot);
            return start_round(follower, config, character.byte());
        }
    }
    let slot = follower.round.slot_ticks();
    if character.is_clean(config.base.fireworks)
        && Fireworks::from_byte(character.byte()).is_some()
        // Rounds are over 5/3 slot apart; no two characters of one round are over 4/3.
        && gap >= slot + (slot >> 1) - (slot >> 4)
    {
        follower.round.report.fireworks = character.byte();
        follower.stage = Stage::Parameter;
    }
}

/// The slot that goes with a synchronisation interval (network paper 4.2), if it is within 4 % of
/// the `expected` one. Then the UART was near enough to have read the fireworks right.
#[inline]
fn measure(interval: u32, expected: u32) -> Option<u32> {
    // The interval is 4/3 slot, so a slot is 192/256 of it.
    let slot = interval.wrapping_mul(192);
    (interval < 1 << 24 && slot.abs_diff(expected) <= (expected >> 5) + (expected >> 7))
        .then_some(slot)
}

/// The parameter byte has come.
#[inline]
fn start_round(follower: &mut Follower, config: &RoundConfig<'_>, parameter: u8) {
    let start = follower.round.start;
    follower.expiry = start.wrapping_add(config.base.hold);
    follower.set_synchronised(true);
    if follower.rodl_name() != CLIENT_SERVER {
        follower.reference = Reference {
            start,
            slots: 0,
            round_bit: Some(follower.round.report.fireworks & 1 != 0),
        };
    }
    let first = start.wrapping_add((follower.round.slot + 0x80) >> 8);
    follower.begin(config, first, parameter, true);
}

/// Takes the slot grid from a master byte. If the character is one, returns how many slots after
/// the parameter byte it came.
#[inline]
pub(super) fn resynchronise(
    follower: &mut Follower,
    character: &Character,
    start: u32,
) -> Option<u8> {
    if !follower.round.is(Flags::MASTER) || character.has_framing_error() {
        return None;
    }
    follower.round.restart(start);
    let slots = follower.round.closed.wrapping_add(1);
    if follower.round.report.announced {
        (follower.reference.start, follower.reference.slots) = (start, slots);
    }
    Some(slots)
}
