//! Puts the packets of all channels in the order of their starts. A trace gets each at its end.

use std::collections::VecDeque;

use crate::Time;
use crate::trace::Packet;

/// A silent channel holds back no more packets than this. So noise that outlasts as many frames on
/// the other channel comes out of order.
const MOST_HELD: usize = 1 << 16;

#[derive(Clone, Debug)]
pub(crate) struct OwnedPacket {
    pub(crate) at: Time,
    pub(crate) duration: Time,
    pub(crate) channel: usize,
    pub(crate) sender: Option<usize>,
    pub(crate) bytes: Vec<u8>,
    pub(crate) garbled: bool,
}

impl OwnedPacket {
    pub(crate) fn view(&self) -> Packet<'_> {
        Packet {
            at: self.at,
            duration: self.duration,
            channel: self.channel,
            sender: self.sender,
            bytes: &self.bytes,
            garbled: self.garbled,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Merge {
    channels: Vec<VecDeque<OwnedPacket>>,
}

impl Merge {
    pub(crate) fn new(channels: usize) -> Self {
        Self {
            channels: vec![VecDeque::new(); channels],
        }
    }

    pub(crate) fn push(&mut self, packet: &Packet<'_>) {
        if let Some(queue) = self.channels.get_mut(packet.channel) {
            queue.push_back(OwnedPacket {
                at: packet.at,
                duration: packet.duration,
                channel: packet.channel,
                sender: packet.sender,
                bytes: packet.bytes.to_vec(),
                garbled: packet.garbled,
            });
        }
    }

    /// The earliest packet, if no earlier one can come.
    pub(crate) fn pop_settled(&mut self) -> Option<OwnedPacket> {
        let lengths = || self.channels.iter().map(VecDeque::len);
        if lengths().all(|held| held > 0) || lengths().any(|held| held > MOST_HELD) {
            self.pop_earliest()
        } else {
            None
        }
    }

    pub(crate) fn pop_earliest(&mut self) -> Option<OwnedPacket> {
        let waiting = self.channels.iter_mut().filter(|queue| !queue.is_empty());
        waiting.min_by_key(|queue| queue[0].at)?.pop_front()
    }
}
