//! The acknowledgement algorithm (AS6003 8.3, Table 2). A is this node, B its first successor and
//! C its second.

use ttp_frame::{CState, Flag, Membership};

use crate::FrameStatus;
use crate::clique::Statistics;
use crate::membership;
use crate::status::{Scenarios, Verdict};

/// How far the acknowledgement of this node's last frame has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(4))] // It then moves by words.
pub(crate) enum Acknowledgement {
    /// None is awaited.
    #[default]
    Settled,
    /// State 1 (8.3.2).
    FirstSuccessor { a: Flag },
    /// State 2 (8.3.3): B has said that it did not receive the frame.
    SecondSuccessor { a: Flag, b: Flag },
}

impl Acknowledgement {
    /// Checks 1a and 1b, or 2a and 2b, for the frames of `sender`.
    #[inline]
    pub(crate) fn scenarios(self, c_state: &CState, sender: Option<Flag>) -> Scenarios {
        let mut expected = membership::expected(c_state, sender);
        let b = match self {
            Self::Settled => None,
            Self::FirstSuccessor { a } => Some((a, None)),
            Self::SecondSuccessor { a, b } => Some((a, Some(b))),
        };
        if let Some((a, b)) = b {
            let received = expected.membership.with(a);
            expected.membership = b.map_or(received, |b| received.without(b));
        }
        Scenarios {
            a: expected.to_bytes(),
            b,
        }
    }

    /// Takes the verdict on a receive slot into membership and statistics. At the membership
    /// recognition point, it returns whether this node's frame was acknowledged.
    ///
    /// A null slot is not counted, in state 2 either. 8.3.3 reads as if it were, against 8.2; but
    /// then a few absent nodes after a faulty B would put a correct A in the minority.
    #[inline]
    pub(crate) fn update(
        &mut self,
        sender: Option<Flag>,
        slot: Verdict,
        membership: &mut Membership,
        statistics: &mut Statistics,
    ) -> Option<bool> {
        statistics.count(slot.status);
        if let (Self::FirstSuccessor { a }, Some(b), FrameStatus::Tentative) =
            (*self, sender, slot.status)
        {
            *self = Self::SecondSuccessor { a, b };
            return None;
        }
        *membership = membership::vote(*membership, sender, slot.status);
        let decided = slot.status == FrameStatus::Correct;
        match *self {
            Self::Settled => return None,
            Self::FirstSuccessor { .. } => {}
            Self::SecondSuccessor { a, b } => {
                let a_failed = decided && !slot.agrees;
                *membership = if a_failed {
                    membership.without(a).with(b)
                } else {
                    membership.without(b)
                };
                if decided {
                    // One of A's and B's slots was a failed one.
                    statistics.fail();
                }
            }
        }
        decided.then(|| {
            *self = Self::Settled;
            slot.agrees
        })
    }

    /// Ends the wait when the node's own slot comes round again. A slot that is still tentative
    /// then counts as failed.
    #[inline]
    pub(crate) fn expire(&mut self, membership: &mut Membership, statistics: &mut Statistics) {
        if let Self::SecondSuccessor { b, .. } = core::mem::take(self) {
            *membership = membership.without(b);
            statistics.fail();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::FrameStatus::*;
    use super::*;

    /// A is flag 0, and nodes 1, 2, ... follow with `slots`. Returns the last outcome, the
    /// membership of four nodes, and what the agreed and failed counters gained.
    fn run(slots: &[(FrameStatus, bool)], expire: bool) -> (Option<bool>, u64, u8, u8) {
        let mut state = Acknowledgement::FirstSuccessor {
            a: Flag::new(0).unwrap(),
        };
        let (mut membership, mut statistics, mut outcome) =
            (Membership::from_bits(0b1111), Statistics::default(), None);
        for (&(status, agrees), sender) in slots.iter().zip(1..) {
            outcome = state.update(
                Flag::new(sender),
                Verdict {
                    agrees,
                    ..Verdict::of(status)
                },
                &mut membership,
                &mut statistics,
            );
        }
        if expire {
            state.expire(&mut membership, &mut statistics);
        }
        (
            outcome,
            membership.bits(),
            statistics.agreed,
            statistics.failed,
        )
    }

    #[test]
    fn every_row_of_table_2() {
        let tentative = (Tentative, false);
        assert_eq!(run(&[(Correct, true)], false), (Some(true), 0b1111, 1, 0));
        assert_eq!(run(&[(Incorrect, false)], false), (None, 0b1101, 0, 1));
        assert_eq!(
            run(&[tentative, (Correct, true)], false),
            (Some(true), 0b1101, 1, 1)
        );
        assert_eq!(
            run(&[tentative, (Correct, false)], false),
            (Some(false), 0b1110, 1, 1)
        );
        assert_eq!(
            run(&[tentative, (Incorrect, false)], false),
            (None, 0b1001, 0, 1)
        );
    }

    #[test]
    fn silent_successors_are_passed_over_and_not_counted() {
        assert_eq!(
            run(&[(Null, false), (Correct, true)], false),
            (Some(true), 0b1101, 1, 0)
        );
        assert_eq!(
            run(
                &[(Tentative, false), (Null, false), (Correct, false)],
                false
            ),
            (Some(false), 0b1010, 1, 1)
        );
    }

    #[test]
    fn a_slot_still_tentative_at_the_own_slot_counts_as_failed() {
        assert_eq!(run(&[(Tentative, false)], false), (None, 0b1111, 0, 0));
        assert_eq!(run(&[(Tentative, false)], true), (None, 0b1101, 0, 1));
        assert_eq!(run(&[], true), (None, 0b1111, 0, 0));
    }
}
