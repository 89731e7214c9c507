//! Cluster modes (AS6003 8.6).

use ttp_frame::{CState, Mode, ModeRequest, RoundSlot, Successor};
use ttp_medl::medl::{Entry, Medl};

/// What the host has asked for, until the node's next slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(4))] // It then moves by words.
pub(crate) enum Wish {
    /// This value of the header's field.
    Field(ModeRequest),
    /// A mode by its number. A successor's number would mean another mode after a change.
    Change { from: Mode, to: Mode },
}

impl Default for Wish {
    fn default() -> Self {
        Self::Field(ModeRequest::NONE)
    }
}

impl Wish {
    /// The request that says it in the `present` mode, if there is one.
    #[inline]
    pub(crate) fn request(self, medl: &Medl<'_>, present: Mode) -> Option<ModeRequest> {
        match self {
            Self::Field(request) => Some(request),
            Self::Change { from, to } if present == to && present != from => {
                Some(ModeRequest::NONE)
            }
            Self::Change { to, .. } => {
                let mode = medl.mode(present)?;
                Successor::ALL
                    .into_iter()
                    .find(|successor| mode.successor(*successor) == Some(to))
                    .map(ModeRequest::from)
            }
        }
    }
}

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
#[inline(never)]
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
