//! A cluster as its file describes it, with names resolved and every node's ports laid out.

use std::prelude::rust_2024::*;

use ttp_cluster::signal::Layout;
use ttp_cluster::{BitRate, Diagnostic, Names, Time};

use crate::stack::{Port, Route, Stack, Station, link};
use crate::{
    ChannelId, Config, ConfigError, Constant, Constants, Millis, SafetyLevel, TickRate, Tolerance,
    TransferTimes,
};

/// The rate of a [`Node::config`].
pub(super) const RATE: TickRate = TickRate::MICROSECONDS;

/// A checked cluster. Its parts refer to each other by their positions, which are the file's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Design {
    /// The cluster's name.
    pub name: String,
    /// The nodes' names.
    pub names: Names,
    /// The messages' names.
    pub message_names: Names,
    /// The bus.
    pub bus: BusDesign,
    /// The constants of clause 9.
    pub constants: Constants,
    /// The node that has the Reference Clock.
    pub reference: usize,
    /// The `[[node]]` tables.
    pub nodes: Vec<Node>,
    /// The `[[connection]]` tables.
    pub connections: Vec<Connection>,
    /// The `[[message]]` tables.
    pub messages: Vec<Message>,
    /// Each message's signals.
    pub layouts: Vec<Layout>,
    /// What works, but is unwise or outside the standards.
    pub warnings: Vec<Diagnostic>,
    pub(super) identifiers: super::source::Identifiers,
}

/// The PROFIBUS under a cluster.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BusDesign {
    /// Its bit rate.
    pub bit_rate: BitRate,
    /// 2 for a dual bus.
    pub channels: usize,
    /// The longest wait for the token.
    pub token_rotation: Time,
    /// Its share of a message's age.
    pub times: TransferTimes,
}

impl BusDesign {
    /// An FDL frame: 33 idle bits, then 11 bits for each byte of the telegram and 11 more bytes.
    pub fn frame(&self, telegram: usize) -> Time {
        self.bit_rate.duration(33 + 11 * (11 + telegram as u64))
    }

    /// The pause before an SDA's short acknowledgement, and that byte.
    pub fn acknowledgement(&self) -> Time {
        self.bit_rate.duration(22)
    }
}

/// A node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// Its FDL address.
    pub address: u8,
    /// Its configuration, for a clock that counts microseconds.
    pub config: Config,
    /// Its own safety level.
    pub level: SafetyLevel,
    /// Its times as a sender.
    pub sender: TransferTimes,
    /// Its Local Clock Inaccuracy.
    pub inaccuracy: Millis,
    /// How far the Reference Clock node sets its own time back.
    pub correction: Millis,
    /// Its connections, and then its multicasts.
    pub ports: Vec<PortDesign>,
    pub(super) obey_final: bool,
}

/// Names a node's port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct End {
    /// The node.
    pub node: usize,
    /// The position among its ports.
    pub port: usize,
}

impl End {
    /// The port, as the node's stack knows it.
    pub fn channel(self) -> ChannelId {
        ChannelId(self.port as u16)
    }
}

/// One end of a connection or a multicast.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PortDesign {
    /// Its connection. `None`: it is part of a multicast.
    pub connection: Option<usize>,
    /// Its service access point.
    pub sap: u8,
    /// Its safety level.
    pub level: SafetyLevel,
    /// The route of what it sends.
    pub outbound: Option<Route>,
    /// Who listens to it.
    pub listeners: Vec<End>,
    /// Whom it listens to.
    pub source: Option<End>,
    /// The messages that it sends.
    pub messages: Vec<usize>,
    pub(super) port: Port,
}

/// A point-to-point connection.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Connection {
    /// The end that opens it.
    pub master: End,
    /// The end that waits.
    pub slave: End,
    /// The service access point at both ends.
    pub sap: u8,
    /// Its safety level.
    pub level: SafetyLevel,
    /// The silence after which an end gives the other up. Zero: never.
    pub idle_timeout: Time,
    /// How long an end waits for each answer of the set-up.
    pub acknowledgement_timeout: Time,
    /// The period that makes a bad telegram the second, if the file sets it.
    pub bad_telegram_period: Option<Time>,
    /// How long the master's host waits before it tries again.
    pub retry: Time,
    pub(super) straggler_time: Time,
}

/// An application's message.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Message {
    /// The port that sends it.
    pub from: End,
    /// Its length, without the time stamp.
    pub bytes: usize,
    /// How often it is sent.
    pub period: Time,
}

impl Design {
    /// The port that `end` names.
    pub fn port(&self, end: End) -> &PortDesign {
        &self.nodes[end.node].ports[end.port]
    }

    /// Every port of every node.
    pub fn ends(&self) -> impl Iterator<Item = End> + '_ {
        let ports = |(node, design): (usize, &Node)| {
            (0..design.ports.len()).map(move |port| End { node, port })
        };
        self.nodes.iter().enumerate().flat_map(ports)
    }

    /// The value of a constant.
    pub fn constant(&self, constant: Constant) -> Time {
        self.constants.time(constant).into()
    }

    /// The longer of the Reference Clock's intervals.
    pub fn sync_interval(&self) -> Time {
        self.constant(Constant::SyncAndRefTimeRunInterval)
    }

    /// The longest loss of sync messages that every Local Clock rides out: it costs the pair
    /// before it, the pair after it, and a part of an interval.
    pub fn tolerated_outage(&self) -> Time {
        let margin = self.bus.token_rotation * 2 + Time::from_millis(50);
        self.constant(Constant::LocalClockMaxReSyncInterval) - self.sync_interval() * 3 - margin
    }

    /// What `receiver` accepts from `sender`.
    pub fn tolerance(&self, sender: usize, receiver: usize) -> Tolerance {
        self.nodes[receiver]
            .config
            .tolerance(self.nodes[sender].sender)
    }

    /// The connection that `end` is the master of.
    pub fn mastered_by(&self, end: End) -> Option<&Connection> {
        Some(&self.connections[self.port(end).connection?])
            .filter(|connection| connection.master == end)
    }

    /// The stack of `node`, with a [`Station`]'s `seed`.
    ///
    /// # Errors
    ///
    /// None, unless the design has been changed since it was compiled.
    pub fn stack(&self, node: usize, seed: u32) -> Result<Stack<Vec<Port>>, ConfigError> {
        let node = &self.nodes[node];
        let station = Station::new(node.address, seed)
            .with_dual_bus(self.bus.channels == 2)
            .with_multicast_level(node.level);
        Stack::new(
            &node.config,
            station,
            node.ports.iter().map(|port| port.port.clone()).collect(),
        )
    }

    /// The share of a bus's time that the traffic of a fault-free run takes at most.
    pub fn load(&self) -> f64 {
        let share = |time: Time, period: Time| time.secs() / period.secs();
        let multicast = |data: usize| self.bus.frame(14 + data) * 2;
        let acknowledged = |data: usize, level: SafetyLevel| {
            let crc = link::SafetyLevel::from(level).crc_len();
            self.bus.frame(2 + data + crc) + self.bus.acknowledgement()
        };
        let mut load = share(
            multicast(11),
            self.constant(Constant::SyncAndRefTimeSyncInterval),
        );
        for port in self
            .ends()
            .map(|end| self.port(end))
            .filter(|port| port.outbound.is_some())
        {
            load += match port
                .connection
                .map(|connection| self.connections[connection].idle_timeout)
            {
                None => share(
                    multicast(11),
                    self.constant(Constant::SafeTimeLayerStartupInterval),
                ),
                Some(Time::ZERO) => 0.0,
                Some(timeout) => share(acknowledged(0, port.level), timeout / 2),
            };
            for message in port.messages.iter().map(|&message| &self.messages[message]) {
                let data = message.bytes + 4;
                let time = if port.connection.is_some() {
                    acknowledged(data, port.level)
                } else {
                    multicast(data)
                };
                load += share(time, message.period);
            }
        }
        load
    }
}

/// A time of the layer as true time. Negative ones are zero.
impl From<Millis> for Time {
    fn from(millis: Millis) -> Self {
        Self::from_millis(millis.0.max(0).unsigned_abs().into())
    }
}
