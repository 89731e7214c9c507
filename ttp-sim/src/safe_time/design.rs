//! A cluster as its file describes it, with names resolved and every node's ports laid out.

use safe_time_layer::stack::{Bus, Port, REFERENCE_TIME_SAP, Route, Stack, Station};
use safe_time_layer::{
    ChannelId, Config, ConfigError, Constant, Constants, Millis, SafetyLevel, TickRate, Tolerance,
    TransferTimes,
};
use ttp_cluster::BitRate;

use crate::{Diagnostic, Names, Time};

/// Every simulated and live node counts microseconds.
pub(super) const RATE: TickRate = TickRate::MICROSECONDS;
pub(super) const TICK: Time = Time::from_micros(1);
pub(super) const BUSES: [Bus; 2] = [Bus::A, Bus::B];

pub(super) type NodeStack = Stack<Vec<Port>>;

#[derive(Clone, Debug)]
pub(super) struct Design {
    pub(super) name: String,
    pub(super) names: Names,
    pub(super) message_names: Names,
    pub(super) bus: BusDesign,
    pub(super) constants: Constants,
    pub(super) reference: usize,
    pub(super) nodes: Vec<Node>,
    pub(super) connections: Vec<Connection>,
    pub(super) messages: Vec<Message>,
    pub(super) warnings: Vec<Diagnostic>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct BusDesign {
    pub(super) bit_rate: BitRate,
    pub(super) channels: usize,
    pub(super) token_rotation: Time,
    pub(super) times: TransferTimes,
}

impl BusDesign {
    /// An FDL frame: 33 idle bits, then 11 bits for each byte of the telegram and 11 more bytes.
    pub(super) fn frame(&self, telegram: usize) -> Time {
        self.bit_rate.duration(33 + 11 * (11 + telegram as u64))
    }

    /// The pause before an SDA's short acknowledgement, and that byte.
    pub(super) fn acknowledgement(&self) -> Time {
        self.bit_rate.duration(22)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub(super) address: u8,
    pub(super) config: Config,
    pub(super) level: SafetyLevel,
    pub(super) sender: TransferTimes,
    pub(super) inaccuracy: Millis,
    /// How far the Reference Clock node sets its own time back.
    pub(super) correction: Millis,
    pub(super) obey_final: bool,
    pub(super) ports: Vec<PortDesign>,
}

/// A node's port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct End {
    pub(super) node: usize,
    pub(super) port: usize,
}

impl End {
    pub(super) fn channel(self) -> ChannelId {
        ChannelId(self.port as u16)
    }
}

#[derive(Clone, Debug)]
pub(super) struct PortDesign {
    pub(super) port: Port,
    /// `None`: it is part of a multicast.
    pub(super) connection: Option<usize>,
    pub(super) sap: u8,
    pub(super) level: SafetyLevel,
    /// The route of what it sends, and who listens.
    pub(super) outbound: Option<Route>,
    pub(super) listeners: Vec<End>,
    /// Whom it listens to.
    pub(super) source: Option<End>,
    /// The messages that it sends.
    pub(super) messages: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Connection {
    pub(super) master: End,
    pub(super) slave: End,
    pub(super) sap: u8,
    pub(super) level: SafetyLevel,
    pub(super) idle_timeout: Time,
    pub(super) acknowledgement_timeout: Time,
    /// How long the master's host waits before it tries again.
    pub(super) retry: Time,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Message {
    pub(super) from: End,
    pub(super) bytes: usize,
    pub(super) period: Time,
}

/// A time of the layer as true time. Negative ones are zero.
pub(super) fn time_of(millis: Millis) -> Time {
    Time::from_millis(millis.0.max(0).unsigned_abs().into())
}

pub(super) fn level_number(level: SafetyLevel) -> u8 {
    match level {
        SafetyLevel::Sl0 => 0,
        SafetyLevel::Sl2 => 2,
        SafetyLevel::Sl4 => 4,
    }
}

impl Design {
    pub(super) fn port(&self, end: End) -> &PortDesign {
        &self.nodes[end.node].ports[end.port]
    }

    /// Every port of every node.
    pub(super) fn ends(&self) -> impl Iterator<Item = End> + '_ {
        let ports = |(node, design): (usize, &Node)| {
            (0..design.ports.len()).map(move |port| End { node, port })
        };
        self.nodes.iter().enumerate().flat_map(ports)
    }

    /// One value for each port of each node.
    pub(super) fn per_port<T: Clone>(&self, value: T) -> Vec<Vec<T>> {
        self.nodes
            .iter()
            .map(|node| vec![value.clone(); node.ports.len()])
            .collect()
    }

    pub(super) fn constant(&self, constant: Constant) -> Time {
        self.constants.time(constant).into()
    }

    /// The longer of the Reference Clock's intervals.
    pub(super) fn sync_interval(&self) -> Time {
        self.constant(Constant::SyncAndRefTimeRunInterval)
    }

    pub(super) fn sync_route(&self) -> Route {
        Route::multicast(self.nodes[self.reference].address, REFERENCE_TIME_SAP)
    }

    /// The longest loss of sync messages that every Local Clock rides out: it costs the pair
    /// before it, the pair after it, and a part of an interval.
    pub(super) fn tolerated_outage(&self) -> Time {
        let margin = self.bus.token_rotation * 2 + Time::from_millis(50);
        self.constant(Constant::LocalClockMaxReSyncInterval) - self.sync_interval() * 3 - margin
    }

    /// What `receiver` accepts from `sender`.
    pub(super) fn tolerance(&self, sender: usize, receiver: usize) -> Tolerance {
        self.nodes[receiver]
            .config
            .tolerance(self.nodes[sender].sender)
    }

    /// The message that a port's data of this length is. A telegram has no other mark of it.
    pub(super) fn message_of(&self, from: End, bytes: usize) -> Option<usize> {
        match self.port(from).messages[..] {
            [only] => Some(only),
            ref several => several
                .iter()
                .copied()
                .find(|&message| self.messages[message].bytes == bytes),
        }
    }

    /// The message with this name, if `node` may send `data` as it.
    pub(super) fn outgoing(
        &self,
        node: usize,
        name: &str,
        data: &[u8],
    ) -> Result<usize, Diagnostic> {
        let number = self.message_names.find(name)?;
        let message = &self.messages[number];
        if message.from.node != node {
            Err(Diagnostic::new(format!(
                "`{name}` is sent by `{}`",
                self.names.name(message.from.node)
            )))
        } else if data.len() != message.bytes {
            Err(Diagnostic::new(format!(
                "`{name}` has {} bytes, not {}",
                message.bytes,
                data.len()
            )))
        } else {
            Ok(number)
        }
    }

    /// The ports of `node`'s connections with the node called `peer`.
    pub(super) fn connections_with(&self, node: usize, peer: &str) -> Result<Vec<End>, Diagnostic> {
        let other = self.names.find(peer)?;
        let joins = |end: &End| {
            let port = self.port(*end);
            end.node == node
                && port.connection.is_some()
                && port.source.is_some_and(|source| source.node == other)
        };
        let ends: Vec<End> = self.ends().filter(joins).collect();
        if ends.is_empty() {
            return Err(Diagnostic::new(format!(
                "`{}` has no connection with `{peer}`",
                self.names.name(node)
            )));
        }
        Ok(ends)
    }

    /// The connection that `end` is the master of.
    pub(super) fn mastered_by(&self, end: End) -> Option<&Connection> {
        Some(&self.connections[self.port(end).connection?])
            .filter(|connection| connection.master == end)
    }

    pub(super) fn try_stack(&self, node: usize, seed: u32) -> Result<NodeStack, ConfigError> {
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

    pub(super) fn stack(&self, node: usize, seed: u32) -> NodeStack {
        self.try_stack(node, seed)
            .expect("reading the file has tried every node")
    }

    /// The share of a bus's time that the traffic of a fault-free run takes at most.
    pub(super) fn load(&self) -> f64 {
        let share = |time: Time, period: Time| time.secs() / period.secs();
        let multicast = |data: usize| self.bus.frame(14 + data) * 2;
        let acknowledged = |data: usize, level: SafetyLevel| {
            let crc = safe_time_layer::stack::link::SafetyLevel::from(level).crc_len();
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
