//! Finding a frame's port by its route, in a hash table that lies in the ports themselves.

use super::{Port, Route};

/// A port's part of the table. The positions are ports', and one beyond them all ends a chain.
#[derive(Clone, Copy, Debug)]
pub(super) struct Chain {
    /// The first port whose route has this port's position as its hash.
    first: u16,
    /// The next one with the hash of this port's route.
    next: u16,
}

impl Chain {
    pub(super) const EMPTY: Self = Self {
        first: u16::MAX,
        next: u16::MAX,
    };
}

/// A position below `count`.
#[inline]
fn hash(route: Route, count: usize) -> usize {
    let key = u32::from_le_bytes([route.sender, route.receiver, route.ssap, route.dsap]);
    // Fibonacci hashing: 2^32 over the golden ratio.
    (((key.wrapping_mul(0x9E37_79B9) >> 16) * count as u32) >> 16) as usize
}

/// Makes the table anew.
pub(super) fn index(ports: &mut [Port]) {
    ports.iter_mut().for_each(|port| port.chain = Chain::EMPTY);
    for position in 0..ports.len() {
        if let Some(port) = ports.get(position)
            && let Some(bucket) = ports.get_mut(hash(port.inbound, ports.len()))
            && let next = core::mem::replace(&mut bucket.chain.first, position as u16)
            && let Some(port) = ports.get_mut(position)
        {
            port.chain.next = next;
        }
    }
}

/// The port for frames on `route`.
#[inline]
pub(super) fn find(ports: &[Port], route: Route) -> Option<&Port> {
    let mut position = ports.get(hash(route, ports.len()))?.chain.first;
    loop {
        let port = ports.get(usize::from(position))?;
        if port.inbound == route {
            return Some(port);
        }
        position = port.chain.next;
    }
}
