//! The membership vector at a slot's membership point (AS6003 8.2).

use ttp_frame::{CState, Flag, Membership};

use crate::FrameStatus;

/// The C-state that a node expects of `sender`. A sender has its own flag set, so the receiver sets
/// it too; otherwise no node could rejoin.
#[inline]
pub(crate) fn expected(c_state: &CState, sender: Option<Flag>) -> CState {
    let membership = c_state.membership;
    CState {
        membership: sender.map_or(membership, |sender| membership.with(sender)),
        ..*c_state
    }
}

/// The sender is a member exactly if its slot was correct (8.2.1). Each node of a multiplexed slot
/// has its own flag, which only its own rounds change (8.2.2).
pub(crate) fn vote(membership: Membership, sender: Option<Flag>, slot: FrameStatus) -> Membership {
    match sender {
        Some(sender) if slot == FrameStatus::Correct => membership.with(sender),
        Some(sender) => membership.without(sender),
        None => membership,
    }
}

#[cfg(test)]
mod tests {
    use super::FrameStatus::*;
    use super::*;

    #[test]
    fn only_a_correct_slot_keeps_its_sender_a_member() {
        let vote = |before, sender, slot| vote(Membership::from_bits(before), sender, slot).bits();
        assert_eq!(vote(0b001, Flag::new(2), Correct), 0b101);
        for slot in [Invalid, Null, Incorrect, ModeViolation] {
            assert_eq!(vote(0b111, Flag::new(1), slot), 0b101);
            assert_eq!(vote(0b111, None, slot), 0b111);
        }
    }
}
