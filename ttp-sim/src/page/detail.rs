//! Chooses the frames that the page shows: all of a short run, and else those nearest to a change.

use std::collections::VecDeque;

use super::signals::Sample;
use crate::analysis::Finding;
use crate::capture::OwnedPacket;
use crate::{Offset, Time};

/// What the kept frames may add to the page, in bytes.
const BUDGET: usize = 4_500_000;
/// Rather than show fewer frames than this on each side of a change, show fewer changes.
const LEAST_RADIUS: u64 = 8;
/// A silent bus collects no more clock readings than this.
const MOST_WAITING: usize = 1 << 18;
/// Nor does a frame carry more.
const MOST_READINGS: usize = 512;

pub(super) type Reading = (Time, usize, Offset);

/// A frame, what the analyser said on seeing it, and the clock readings since the frame before.
#[derive(Debug)]
pub(super) struct Moment {
    /// The frame's place in the run.
    pub(super) index: u64,
    pub(super) packet: OwnedPacket,
    pub(super) findings: Vec<Finding>,
    pub(super) readings: Vec<Reading>,
    pub(super) samples: Vec<Sample>,
    /// An upper estimate of its size in the page.
    size: usize,
}

#[derive(Debug)]
pub(super) struct Detail {
    moments: Vec<Moment>,
    size: usize,
    count: u64,
    /// A frame is kept if it is within this many of an anchor, or of the latest frame.
    radius: u64,
    /// The frames that follow a change, in order.
    anchors: Vec<u64>,
    /// Frames come late, so changes and readings wait here for theirs.
    changes: VecDeque<Time>,
    readings: VecDeque<Reading>,
}

impl Detail {
    pub(super) fn new() -> Self {
        Self {
            moments: Vec::new(),
            size: 0,
            count: 0,
            radius: 1 << 14,
            anchors: vec![0],
            changes: VecDeque::new(),
            readings: VecDeque::new(),
        }
    }

    pub(super) fn change(&mut self, at: Time) {
        if self.changes.back() != Some(&at) {
            self.changes.push_back(at);
        }
    }

    pub(super) fn reading(&mut self, reading: Reading) {
        if self.readings.len() == MOST_WAITING {
            self.readings.pop_front();
        }
        self.readings.push_back(reading);
    }

    pub(super) fn frame(
        &mut self,
        packet: OwnedPacket,
        findings: Vec<Finding>,
        samples: Vec<Sample>,
    ) {
        while self.changes.pop_front_if(|at| *at <= packet.at).is_some() {
            if self.anchors.last() != Some(&self.count) {
                self.anchors.push(self.count);
            }
        }
        let due = self
            .readings
            .iter()
            .take_while(|(at, ..)| *at <= packet.at)
            .count();
        let readings: Vec<_> = self.readings.drain(..due).take(MOST_READINGS).collect();
        // A quotation mark in a name doubles, and `<` takes six bytes.
        let text = |text: &str| text.len() + 5 * text.matches(['<', '"', '\\']).count();
        let said = findings.iter().map(|finding| 40 + text(&finding.detail));
        let carried = samples.iter().map(|(_, values)| 10 + 25 * values.len());
        let size =
            110 + 4 * packet.bytes.len() + said.chain(carried).sum::<usize>() + 32 * readings.len();
        self.moments.push(Moment {
            index: self.count,
            packet,
            findings,
            readings,
            samples,
            size,
        });
        self.count += 1;
        self.size += size;
        if self.size > BUDGET {
            self.make_room();
        }
    }

    /// Frees a quarter of the budget, so that the work is spread over many frames.
    fn make_room(&mut self) {
        loop {
            let (anchors, radius, latest) = (&self.anchors, self.radius, self.count);
            self.moments.retain(|Moment { index, .. }| {
                let next = anchors.partition_point(|anchor| anchor + radius < *index);
                index + radius >= anchors.get(next).copied().unwrap_or(latest)
            });
            self.size = self.moments.iter().map(|moment| moment.size).sum();
            if self.size <= BUDGET / 4 * 3 || self.radius == 0 {
                return;
            }
            if self.radius > LEAST_RADIUS || self.anchors.len() < 4 {
                self.radius = self.radius * 3 / 4;
            } else {
                // The first changes tell how the trouble began, so thin out the later ones.
                let (mut place, first) = (0, self.anchors.len() / 4);
                self.anchors.retain(|_| {
                    place += 1;
                    place <= first || place % 2 == 1
                });
            }
        }
    }

    /// The kept frames, and how many there were in all.
    pub(super) fn finish(mut self) -> (Vec<Moment>, u64) {
        if let Some(last) = self.moments.last_mut() {
            last.readings
                .extend(self.readings.into_iter().take(MOST_READINGS));
        }
        (self.moments, self.count)
    }
}
