//! Where the nodes are.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

use ttp_sim::Cluster;

use super::Arguments;
use super::datagram::Identity;
use crate::outcome::Failure;

/// A cluster's first port is one of these by default, so all are below Linux's ephemeral ports.
const FIRST_PORT: u32 = 20_000;
const CHOICES: u32 = 12_000;

/// `NAME=HOST:PORT`. A name may hold `=`, and an address cannot.
pub(super) fn peer(text: &str) -> Result<(String, SocketAddr), String> {
    let (name, address) = text.rsplit_once('=').ok_or("write NAME=HOST:PORT")?;
    let found = address
        .to_socket_addrs()
        .map_err(|error| format!("{error}; write NAME=HOST:PORT"))?;
    let address = found
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or("that host has no address")?;
    Ok((name.to_owned(), address))
}

pub(super) struct Addresses {
    pub(super) local: SocketAddr,
    pub(super) peers: Vec<SocketAddr>,
}

impl Addresses {
    pub(super) fn new(
        arguments: &Arguments,
        cluster: &dyn Cluster,
        node: usize,
        identity: Identity,
    ) -> Result<Self, Failure> {
        let names = cluster.nodes();
        let first = arguments
            .port
            .map_or(FIRST_PORT + identity.cluster % CHOICES, u32::from);
        let mut all = Vec::new();
        for port in (first..).take(names.len()) {
            let port = u16::try_from(port).map_err(|_| {
                Failure::input(format!(
                    "--port {first} leaves no room for {} nodes",
                    names.len()
                ))
            })?;
            all.push(SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
        }
        for (name, address) in &arguments.peer {
            all[names.find(name)?] = *address;
        }
        let local = SocketAddr::new(arguments.bind.unwrap_or(all[node].ip()), all[node].port());

        for (other, address) in all.iter().enumerate() {
            let problem = if address.port() == 0 {
                "port 0 cannot be reached"
            } else if all[..other].contains(address) {
                "so is another node"
            } else if other == node {
                continue;
            } else if address.is_ipv4() != local.is_ipv4() {
                "this node has the other IP version; give every node a --peer"
            } else if local.ip().is_loopback() && !address.ip().is_loopback() {
                "this node listens on loopback only; give it a --peer or --bind"
            } else {
                continue;
            };
            let name = names.name(other);
            return Err(Failure::input(format!(
                "`{name}` is at {address}, but {problem}"
            )));
        }
        all.remove(node);
        Ok(Self { local, peers: all })
    }
}
