//! What the recorder has lost, so that no node is blamed for it.

use std::collections::VecDeque;
use std::time::Duration;

use ttp_sim::analysis::{Finding, FindingKind};

/// A Safe Time receiver misses a telegram when the connection's next one comes.
const LONGEST_SILENCE: Duration = Duration::from_secs(66);
const REMEMBERED: usize = 256;

/// Why packets are not in the capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    Dropped,
    Truncated,
    OutOfOrder,
    NotRecorded,
}

impl Cause {
    /// Takes the blame for `finding`.
    pub(super) fn mark(self, finding: &mut Finding) {
        let (name, words) = match self {
            Self::Dropped => ("dropped", "the recorder dropped packets"),
            Self::Truncated => ("truncated", "the recorder cut a packet short"),
            Self::OutOfOrder => ("out-of-order", "the packet is too far out of order"),
            Self::NotRecorded => ("not-recorded", "the recorder was not listening"),
        };
        if finding.kind.is_problem() || finding.kind == FindingKind::Packet {
            finding.kind = FindingKind::Unchecked;
        }
        finding.detail = format!("{} ({words})", finding.detail);
        finding.details.insert("recorder".to_owned(), name.into());
    }
}

pub(super) struct Gap {
    pub(super) from: Duration,
    pub(super) until: Duration,
    pub(super) cause: Cause,
    /// How many packets it took, if each is missed only at a later one.
    pub(super) unnoticed: u64,
}

/// The gaps in the order of their ends, from those that may still explain a finding.
#[derive(Default)]
pub(super) struct Gaps {
    open: VecDeque<Gap>,
    /// The latest that a good frame has followed, from the last on.
    passed: VecDeque<Gap>,
}

impl Gaps {
    pub(super) fn add(&mut self, gap: Gap) {
        let place = self.open.partition_point(|other| other.until <= gap.until);
        self.open.insert(place, gap);
        // A bus with no good frame would keep them all. The next one reaches further.
        if self.open.len() > 2 * super::order::WINDOW
            && let Some(first) = self.open.pop_front()
        {
            self.open[0].from = first.from.min(self.open[0].from);
        }
    }

    /// Marks `finding`, which is about the time `at`, if a gap explains it. A gap lasts until the
    /// next good frame, as the analyser may have lost the thread.
    pub(super) fn explain(&mut self, finding: &mut Finding, at: Duration) {
        if finding.kind == FindingKind::Frame {
            while let Some(gap) = self.open.pop_front_if(|gap| gap.until < at) {
                self.passed.push_front(gap);
            }
            return self.passed.truncate(REMEMBERED);
        }
        let is_missing = finding.kind == FindingKind::Missing;
        let reaches = |gap: &&mut Gap| {
            let is_unnoticed =
                is_missing && gap.unnoticed > 0 && at.saturating_sub(gap.until) < LONGEST_SILENCE;
            gap.from <= at && (at <= gap.until || is_unnoticed)
        };
        // Those of two interfaces overlap, so the one that ends first need not begin first.
        let open = self.open.iter_mut().take(4).find(|gap| gap.from <= at);
        if let Some(gap) = open.or_else(|| self.passed.iter_mut().find(reaches)) {
            gap.unnoticed = gap.unnoticed.saturating_sub(is_missing.into());
            gap.cause.mark(finding);
        }
    }
}
