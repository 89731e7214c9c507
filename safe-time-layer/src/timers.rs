//! The earliest of the slots' deadlines, at a cost that grows only with the logarithm of their number.
//!
//! Counted from 1, slot *n* has the children 2*n* and 2*n* + 1. Each keeps the earliest deadline of
//! itself and all below it, so the tree needs no storage beside the user's.

use core::ops::Range;

use crate::layer::Slot;
use crate::{Instant, Ticks};

/// In place of a deadline.
pub(crate) const NEVER: Instant = Instant::MAX;

/// The earliest deadline of slot `number` and all below it.
#[inline]
fn below(slots: &[impl Slot], number: usize) -> Instant {
    (slots.get(number.wrapping_sub(1))).map_or(NEVER, |slot| slot.channel().earliest)
}

/// Takes note of the deadlines of the slots at the positions `changed`, which may be new slots.
/// Returns the earliest of all.
#[inline(never)]
pub(crate) fn update(slots: &mut [impl Slot], changed: Range<usize>) -> Option<Instant> {
    for position in changed {
        let mut number = position + 1;
        loop {
            let children = below(slots, 2 * number).min(below(slots, 2 * number + 1));
            let Some(slot) = slots.get_mut(number.wrapping_sub(1)) else {
                break;
            };
            let earliest = slot.deadline().min(children);
            if core::mem::replace(&mut slot.channel_mut().earliest, earliest) == earliest
                && number <= position
            {
                break;
            }
            number /= 2;
        }
    }
    let earliest = below(slots, 1);
    debug_assert!(
        earliest == slots.iter().map(Slot::deadline).min().unwrap_or(NEVER),
        "a deadline has changed in a slot that was not touched"
    );
    (earliest != NEVER).then_some(earliest)
}

/// The next slot after `number` in a walk from 0 through those that have something due at or below
/// them. Its position is its number less 1.
#[inline]
pub(crate) fn next_due(slots: &[impl Slot], number: usize, now: Instant) -> Option<usize> {
    let mut next = (2 * number).max(1);
    while below(slots, next) > now.min(NEVER - Ticks::ONE) {
        // To the sibling of the nearest left child on the way up.
        next = (next + 1) >> (next + 1).trailing_zeros();
        if next == 1 {
            return None;
        }
    }
    Some(next)
}
