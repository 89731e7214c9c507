//! A datagram: a header of 16 bytes, then one packet in the protocol's capture layout.

use std::num::NonZeroU32;
use std::time::Duration;

use ttp_sim::Cluster;

const MAGIC: [u8; 3] = *b"TT\x01";

/// What the nodes of one live cluster have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Identity {
    /// The CRC-32 of the protocol's, the cluster's and the nodes' names.
    pub(super) cluster: u32,
    pub(super) stretch: u32,
}

impl Identity {
    pub(super) fn new(cluster: &dyn Cluster, stretch: NonZeroU32) -> Self {
        let names = [cluster.protocol().name(), cluster.name()]
            .into_iter()
            .chain(cluster.nodes().iter());
        let text = names.collect::<Vec<_>>().join("\n");
        Self {
            cluster: crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(text.as_bytes()),
            stretch: stretch.get(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Datagram<'a> {
    pub(super) channel: u8,
    pub(super) identity: Identity,
    /// How long ago, in real time, the packet started on the bus that UDP stands for.
    pub(super) age: Duration,
    pub(super) packet: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&channel, mut rest) = bytes.strip_prefix(&MAGIC)?.split_first()?;
        let mut word = || Some(u32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?));
        Some(Self {
            channel,
            identity: Identity {
                cluster: word()?,
                stretch: word()?,
            },
            age: Duration::from_micros(word()?.into()),
            packet: rest,
        })
    }

    pub(super) fn write(&self, bytes: &mut Vec<u8>) {
        let age = u32::try_from(self.age.as_micros()).unwrap_or(u32::MAX);
        bytes.clear();
        bytes.extend(MAGIC);
        bytes.push(self.channel);
        bytes.extend(
            [self.identity.cluster, self.identity.stretch, age]
                .map(u32::to_be_bytes)
                .as_flattened(),
        );
        bytes.extend(self.packet);
    }
}
