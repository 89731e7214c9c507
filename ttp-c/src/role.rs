//! Whose slot a node sends in. Shadow nodes and role changes are outside AS6003.

use ttp_frame::{CState, Flag};
use ttp_medl::medl::{Entry, Parameters};

/// The flag that a node sends under, and the one that its host has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Role {
    pub(crate) current: Option<Flag>,
    pub(crate) requested: Option<Flag>,
}

impl Role {
    pub(crate) const fn usual(parameters: &Parameters) -> Self {
        Self {
            current: parameters.flag,
            requested: parameters.flag,
        }
    }

    pub(crate) fn is_permitted(parameters: &Parameters, role: Option<Flag>) -> bool {
        role == parameters.flag || role.is_some_and(|flag| parameters.roles.contains(flag))
    }

    /// The node's flag, if `entry` is its sending slot.
    #[inline]
    pub(crate) fn sender_in(self, entry: Entry<'_>) -> Option<Flag> {
        self.current.filter(|flag| entry.sender() == Some(*flag))
    }

    /// A member does its clique detection in its own slot, so the check moves with the role.
    #[inline]
    pub(crate) fn has_clique_check(self, parameters: &Parameters, entry: Entry<'_>) -> bool {
        if self.current == parameters.flag {
            entry.has_clique_check()
        } else {
            self.sender_in(entry).is_some()
        }
    }
}

/// Whether a passive node may take the slot of `flag`. If others could too, the slot must be vacant
/// and it must be this node's turn. The turn follows from the C-state, so rivals never collide.
pub(crate) fn may_acquire(parameters: &Parameters, c_state: &CState, flag: Flag) -> bool {
    let turn = (parameters.takeover_turn, parameters.takeover_turns);
    turn.1 == 1 || !c_state.membership.contains(flag) && is_turn(parameters, c_state, turn)
}

/// Whether the round of `c_state` is that of `turn`, one of so many `turns`.
#[inline]
pub(crate) fn is_turn(parameters: &Parameters, c_state: &CState, (turn, turns): (u8, u8)) -> bool {
    let round = u32::from(c_state.time.get()).checked_div(parameters.round.get());
    round.and_then(|round| round.checked_rem(turns.into())) == Some(turn.into())
}
