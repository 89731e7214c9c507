//! The whole run at a coarse grain: traffic, problems and clocks in equal buckets of time.

use serde_json::{Value, json};

use crate::capture::OwnedPacket;
use crate::{Offset, Time};

/// The buckets of all lanes together.
const BUDGET: usize = 40_000;

#[derive(Debug)]
pub(super) struct Overview {
    width: Time,
    buckets: usize,
    /// For each channel, its frames and the analyser's complaints.
    frames: Vec<Vec<u64>>,
    problems: Vec<Vec<u64>>,
    /// For each node, its frames and its least and greatest deviation in nanoseconds.
    sent: Vec<Vec<u64>>,
    clocks: Vec<Vec<Option<[i64; 2]>>>,
}

impl Overview {
    pub(super) fn new(duration: Time, channels: usize, nodes: usize) -> Self {
        let buckets = (BUDGET / (channels + nodes)).clamp(1, 2000);
        Self {
            width: Time::from_nanos(duration.nanos() / buckets as u64 + 1),
            buckets,
            frames: vec![vec![0; buckets]; channels],
            problems: vec![vec![0; buckets]; channels],
            sent: vec![vec![0; buckets]; nodes],
            clocks: vec![vec![None; buckets]; nodes],
        }
    }

    fn bucket(&self, at: Time) -> usize {
        ((at.picos() / self.width.picos()) as usize).min(self.buckets - 1)
    }

    pub(super) fn frame(&mut self, packet: &OwnedPacket) {
        let bucket = self.bucket(packet.at);
        self.frames[packet.channel][bucket] += 1;
        if let Some(sender) = packet.sender {
            self.sent[sender][bucket] += 1;
        }
    }

    pub(super) fn problem(&mut self, at: Time, channel: usize) {
        let bucket = self.bucket(at);
        self.problems[channel][bucket] += 1;
    }

    pub(super) fn deviation(&mut self, at: Time, node: usize, deviation: Offset) {
        let (bucket, nanos) = (self.bucket(at), deviation.picos() / 1000);
        let [least, greatest] = self.clocks[node][bucket].get_or_insert([nanos; 2]);
        (*least, *greatest) = (nanos.min(*least), nanos.max(*greatest));
    }

    pub(super) fn to_json(&self) -> Value {
        json!({
            "width": self.width.nanos(),
            "frames": self.frames,
            "problems": self.problems,
            "sent": self.sent,
            "clocks": self.clocks,
        })
    }
}
