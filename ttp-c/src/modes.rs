//! Cluster modes (AS6003 8.6).

use ttp_frame::{CState, ModeRequest, RoundSlot};
use ttp_medl::medl::{Entry, Medl};

/// Whether the sender in `entry` may make `request` (8.6.1, 8.6.2).
#[inline]
pub(crate) fn is_permitted(medl: &Medl<'_>, entry: Entry<'_>, request: ModeRequest) -> bool {
    request == ModeRequest::NONE || !medl.parameters().mode_lock && entry.permits(request)
}

/// The acceptance phase (8.6.2): a new request overwrites a pending one.
///
/// A frame without a request leaves the pending change alone. 8.6.1 would have such a frame clear
/// it, which would cancel every change; Table B1 has it right.
#[inline]
pub(crate) fn accept(c_state: &mut CState, request: ModeRequest) {
    if request != ModeRequest::NONE {
        c_state.dmc = request.successor();
    }
}

/// Moves to the next round slot, with the execution phase at the start of a cluster cycle (8.6.3).
/// Returns whether a mode change was executed.
///
/// An immediate change goes on with the next node slot, in the new mode's first round.
#[inline]
pub(crate) fn advance(medl: &Medl<'_>, c_state: &mut CState) -> bool {
    let Some(mode) = medl.mode(c_state.mode) else {
        return false;
    };
    let mut position = c_state.round_slot.get() + 1;
    if position >= mode.round_slots() {
        position = 0;
    }
    let due = c_state
        .dmc
        .filter(|successor| position == 0 || mode.is_immediate(*successor));
    if let Some(successor) = due {
        c_state.mode = mode.successor(successor).unwrap_or(c_state.mode);
        c_state.dmc = None;
        position = position
            .checked_rem(medl.parameters().slots_per_round.into())
            .unwrap_or(0);
    }
    c_state.round_slot = RoundSlot::new(position).unwrap_or_default();
    due.is_some()
}
