//! What the recorder has lost, so that no node is blamed for it.

use std::collections::VecDeque;
use std::time::Duration;

use ttp_sim::analysis::{Finding, FindingKind};

/// A Safe Time receiver misses a telegram when the connection's next one comes.
pub(super) const LONGEST_SILENCE: Duration = Duration::from_secs(66);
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

#[derive(Clone, Copy)]
pub(super) struct Gap {
    pub(super) from: Duration,
    pub(super) until: Duration,
    pub(super) cause: Cause,
    /// How many more missing frames it can explain: one for each packet that it took.
    pub(super) lost: u64,
    /// How long after its end a frame may be missed.
    pub(super) aftermath: Duration,
}

/// One channel's gaps, from those that may still explain a finding.
#[derive(Default)]
struct Lane {
    /// In the order of their ends.
    open: VecDeque<Gap>,
    /// The latest that a good frame has followed, from the last on.
    passed: VecDeque<Gap>,
}

impl Lane {
    /// A gap lasts until the channel's next good frame, as the analyser may have lost the thread.
    fn explain(&mut self, kind: FindingKind, at: Duration) -> Option<Cause> {
        let is_good = kind == FindingKind::Frame;
        let is_over = |open: &VecDeque<Gap>| {
            open.front().is_some_and(|gap| is_good && gap.until < at)
                || open.get(1).is_some_and(|next| next.until < at)
        };
        while is_over(&self.open)
            && let Some(gap) = self.open.pop_front()
        {
            self.passed.push_front(gap);
            self.passed.truncate(REMEMBERED);
        }
        if is_good {
            return None;
        }
        let needed = u64::from(kind == FindingKind::Missing);
        let is_near =
            |gap: &&mut Gap| at.saturating_sub(gap.until) <= gap.aftermath * needed as u32;
        let passed = self.passed.iter_mut().rev().filter(is_near);
        let mut gaps = passed.chain(self.open.iter_mut().take(4));
        let gap = gaps.find(|gap| gap.from <= at && gap.lost >= needed)?;
        gap.lost -= needed;
        Some(gap.cause)
    }
}

#[derive(Default)]
pub(super) struct Gaps([Lane; 2]);

impl Gaps {
    /// The lane of `channel`, or both.
    fn lanes(&mut self, channel: Option<usize>) -> impl Iterator<Item = &mut Lane> {
        let lanes = self.0.iter_mut().enumerate();
        lanes.filter_map(move |(own, lane)| {
            channel.is_none_or(|channel| channel == own).then_some(lane)
        })
    }

    pub(super) fn add(&mut self, channel: Option<usize>, gap: Gap) {
        for Lane { open, .. } in self.lanes(channel) {
            open.insert(open.partition_point(|other| other.until <= gap.until), gap);
            // If no packet is whole, the analyser says nothing that would clear them.
            if open.len() > 2 * super::order::WINDOW {
                open.pop_front();
            }
        }
    }

    /// Marks `finding`, which is about the time `at`, if a gap explains it.
    pub(super) fn explain(&mut self, finding: &mut Finding, at: Duration) {
        let kind = finding.kind;
        let cause = self
            .lanes(finding.channel)
            .find_map(|lane| lane.explain(kind, at));
        cause.into_iter().for_each(|cause| cause.mark(finding));
    }
}
