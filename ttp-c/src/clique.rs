//! The slot statistics, and clique and blackout detection (AS6003 8.2, 8.4).

use crate::{FrameStatus, ProtocolError};

/// The agreed slots and failed slots counters (9.2.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(4))] // It then moves by words.
pub(crate) struct Statistics {
    pub(crate) agreed: u8,
    pub(crate) failed: u8,
    /// Whether another node's frame has come, right or wrong.
    heard: bool,
}

impl Statistics {
    /// After integration, so that a check soon after it passes (9.2.4).
    pub(crate) const INTEGRATED: Self = Self {
        agreed: 2,
        failed: 0,
        heard: true,
    };

    /// Counts another node's slot (8.2). A tentative one is counted when it is decided.
    #[inline]
    pub(crate) fn count(&mut self, slot: FrameStatus) {
        self.heard |= slot.is_valid();
        match slot {
            FrameStatus::Correct => self.agree(),
            FrameStatus::Invalid | FrameStatus::Incorrect | FrameStatus::ModeViolation => {
                self.fail()
            }
            FrameStatus::Null | FrameStatus::Tentative => {}
        }
    }

    #[inline]
    pub(crate) fn agree(&mut self) {
        self.agreed = self.agreed.saturating_add(1);
    }

    #[inline]
    pub(crate) fn fail(&mut self) {
        self.failed = self.failed.saturating_add(1);
    }

    /// Clique detection, which starts a new count. A tie is a minority (8.4.1).
    #[inline]
    pub(crate) fn check(&mut self) -> Result<(), ProtocolError> {
        match core::mem::take(self) {
            Self { heard: false, .. } => Err(ProtocolError::Blackout),
            Self { agreed, failed, .. } if agreed <= failed => Err(ProtocolError::Clique),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::FrameStatus::*;
    use super::*;

    /// The check after a round of the node's own slot and `others`.
    fn check(others: &[FrameStatus]) -> Result<(), ProtocolError> {
        let mut statistics = Statistics::default();
        statistics.agree();
        others.iter().for_each(|slot| statistics.count(*slot));
        let verdict = statistics.check();
        assert_eq!(statistics, Statistics::default());
        verdict
    }

    #[test]
    fn a_majority_needs_more_agreed_than_failed_slots() {
        assert_eq!(check(&[Correct, Null, Null, Null]), Ok(()));
        assert_eq!(check(&[Correct, Incorrect]), Ok(()));
        for failed in [Incorrect, Invalid, ModeViolation] {
            assert_eq!(
                check(&[Correct, failed, failed]),
                Err(ProtocolError::Clique)
            );
        }
        assert_eq!(check(&[Incorrect]), Err(ProtocolError::Clique));
    }

    #[test]
    fn a_round_without_another_nodes_frame_is_a_blackout() {
        assert_eq!(check(&[Null, Null]), Err(ProtocolError::Blackout));
        assert_eq!(check(&[Invalid, Null]), Err(ProtocolError::Blackout));
    }
}
