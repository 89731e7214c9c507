//! The layout of a node's message area: first what the controller writes, then what the host does.

use std::prelude::rust_2024::*;

use crate::Handle;
use crate::medl::design::Design;

/// The handles of one node's messages.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Area {
    receive: Vec<Option<Handle>>,
    /// For a unit's message, the entry of each replica's value.
    replicas: Vec<[Option<Handle>; 3]>,
    send: Vec<Option<Handle>>,
    /// The length and the modes of each entry that the controller writes, in order.
    pub(super) received: Vec<[u8; 2]>,
    words: u32,
}

impl Area {
    pub(super) fn new(design: &Design, node: usize) -> Self {
        let mut area = Self::default();
        let sends = |senders: &[usize]| {
            senders
                .iter()
                .any(|sender| design.can_act_as(node, *sender))
        };
        for message in &design.messages {
            let wanted = sends(&message.senders)
                || message
                    .receivers
                    .as_ref()
                    .is_none_or(|nodes| nodes.contains(&node));
            let replicas = if message.senders.len() > 1 {
                message.senders.len()
            } else {
                0
            };
            let [receive, a, b, c] = [0, 1, 2, 3].map(|entry| {
                (wanted && entry <= replicas).then(|| {
                    let modes = message
                        .modes
                        .iter()
                        .filter(|_| entry == 0)
                        .map(|mode| 2 << mode);
                    area.received.push([message.bytes, modes.sum()]);
                    area.allocate(message.bytes)
                })
            });
            area.receive.push(receive);
            area.replicas.push([a, b, c]);
        }
        for message in &design.messages {
            let send = sends(&message.senders).then(|| area.allocate(message.bytes));
            area.send.push(send);
        }
        area
    }

    fn allocate(&mut self, bytes: u8) -> Handle {
        let handle = Handle::new(self.words, bytes);
        self.words = handle.end();
        handle
    }

    /// Where the host reads the message with that number. For a unit's message, that is the agreed
    /// value; for one of the node's own, what was last sent.
    pub fn receive(&self, message: usize) -> Option<Handle> {
        *self.receive.get(message)?
    }

    /// Where the host publishes the message with that number, if the node can send it.
    pub fn send(&self, message: usize) -> Option<Handle> {
        *self.send.get(message)?
    }

    /// Where the controller stores the value of a unit's message that the replica with that
    /// position in the unit has sent.
    pub fn replica(&self, message: usize, replica: usize) -> Option<Handle> {
        *self.replicas.get(message)?.get(replica)?
    }

    /// The words that the area needs.
    pub fn words(&self) -> u32 {
        self.words
    }

    pub(super) fn receives_like(&self, other: &Self) -> bool {
        self.receive == other.receive
    }
}
