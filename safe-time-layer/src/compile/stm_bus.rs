//! Where a design leaves the rules of the STM bus. It works all the same, so these are warnings.
//!
//! A file does not say what its nodes are. Here an STM is the master of a connection to an on-board
//! function (SUBSET-035 7.1.1.2), and a node is on board if it has such a function.

use std::collections::BTreeMap;
use std::format;
use std::prelude::rust_2024::*;

use ttp_cluster::{Diagnostic, Place, Table, Time};

use super::{Design, End};
use crate::stack::{REFERENCE_TIME_SAP, link};
use crate::{Constant, SafetyLevel};

pub(super) const STM_CONTROL_SAP: u8 = 0x21;
const ODOMETER_SAP: u8 = 0x27;
const BROADCAST_SAP: u8 = 63;

/// DMI, Juridical Data, STM Control, Train Interface or Brake Interface (SUBSET-035 6.5.1.5).
const fn is_function(sap: u8) -> bool {
    matches!(sap, 0..=2 | 4 | 5 | STM_CONTROL_SAP | 0x25 | 0x26)
}

struct Survey<'a> {
    design: &'a Design,
    warnings: Vec<Diagnostic>,
}

pub(super) fn warnings(design: &Design, root: &Table<'_>) -> Result<Vec<Diagnostic>, Diagnostic> {
    let mut survey = Survey {
        design,
        warnings: Vec::new(),
    };
    for (node, table) in root.tables("node", usize::MAX)?.iter().enumerate() {
        survey.node(node, table);
    }
    for (connection, table) in root.tables("connection", usize::MAX)?.iter().enumerate() {
        survey.connection(connection, table);
    }
    for (message, table) in root.tables("message", usize::MAX)?.iter().enumerate() {
        let from = design.messages[message].from;
        if design.port(from).connection.is_none() && design.port(from).messages[0] == message {
            survey.multicast(from, table);
        }
    }
    survey.traffic();
    Ok(survey.warnings)
}

impl<'a> Survey<'a> {
    fn warn(&mut self, place: Place, message: String, help: &str) {
        self.warnings.push(place.error(message).with_help(help));
    }

    fn name(&self, node: usize) -> &'a str {
        self.design.names.name(node)
    }

    /// The nodes that multicast on `sap`.
    fn senders(&self, sap: u8) -> impl Iterator<Item = usize> + use<'a> {
        let design = self.design;
        let sends =
            move |&end: &End| design.port(end).source.is_none() && design.port(end).sap == sap;
        design.ends().filter(sends).map(|end| end.node)
    }

    fn serves(&self, node: usize, saps: impl Fn(u8) -> bool) -> bool {
        (self.design.connections.iter())
            .any(|connection| connection.slave.node == node && saps(connection.sap))
    }

    fn is_on_board(&self, node: usize) -> bool {
        node == self.design.reference || self.serves(node, is_function)
    }

    fn is_stm(&self, node: usize) -> bool {
        let mut connections = self.design.connections.iter();
        !self.is_on_board(node)
            && connections
                .any(|connection| connection.master.node == node && is_function(connection.sap))
    }

    fn node(&mut self, node: usize, table: &Table<'_>) {
        let (own, name) = (&self.design.nodes[node], self.name(node));
        let multicasts =
            node == self.design.reference || own.ports.iter().any(|port| port.source.is_none());
        if multicasts && own.level < SafetyLevel::Sl4 {
            let message = format!("`{name}` has {}, and sends multicasts", own.level);
            self.warn(
                table.place_of("safety_level"),
                message,
                "only a node at SL4 may (SUBSET-057 6.1.1.3)",
            );
        }
        let (role, allowed) = if self.serves(node, |sap| sap == STM_CONTROL_SAP) {
            ("STM Control has address 2", 2..=2)
        } else if self.is_stm(node) {
            ("an STM has an address from 50 to 126", 50..=126)
        } else if self.is_on_board(node) || self.senders(ODOMETER_SAP).any(|sender| sender == node)
        {
            ("an on-board function has an address from 0 to 19", 0..=19)
        } else {
            return;
        };
        // A file that leaves the address open does not claim to be a real bus.
        if let Some(address) = table
            .value("address")
            .filter(|_| !allowed.contains(&own.address))
        {
            let message = format!("`{name}` has address {}", own.address);
            self.warn(
                address.place(),
                message,
                &format!("{role} (SUBSET-035 6.4.1.1)"),
            );
        }
    }

    fn connection(&mut self, number: usize, table: &Table<'_>) {
        let connection = self.design.connections[number];
        let (sap, level) = (connection.sap, connection.level);
        if matches!(sap, REFERENCE_TIME_SAP | ODOMETER_SAP) || self.senders(sap).next().is_some() {
            let message = format!("this connection is on SAP {sap:#04x}, which is a multicast's");
            self.warn(
                table.place_of("sap"),
                message,
                "a multicast has a SAP of its own (SUBSET-057 6.1.1.5)",
            );
        }
        self.reserved(sap, table);
        for node in [connection.master.node, connection.slave.node] {
            let own = self.design.nodes[node].level;
            if own < level {
                let message = format!(
                    "`{}` has {own}, and this connection {level}",
                    self.name(node)
                );
                self.warn(
                    table.place_of("safety_level"),
                    message,
                    "a node uses no level above its own (SUBSET-057 3.4.1.9)",
                );
            }
        }
    }

    fn multicast(&mut self, from: End, table: &Table<'_>) {
        let sap = self.design.port(from).sap;
        self.reserved(sap, table);
        if is_function(sap) {
            let message = format!("this multicast is on SAP {sap:#04x}, which is for connections");
            self.warn(
                table.place_of("sap"),
                message,
                "0x28 to 0x2f are free (SUBSET-035 6.5.1.5)",
            );
        }
        if let Some(first) = self
            .senders(ODOMETER_SAP)
            .next()
            .filter(|&first| sap == ODOMETER_SAP && first != from.node)
        {
            let message = format!(
                "`{}` and `{}` both send on the odometer's SAP",
                self.name(first),
                self.name(from.node)
            );
            self.warn(
                table.place_of("sap"),
                message,
                "it has one sender (SUBSET-035 6.5.1.7)",
            );
        }
    }

    fn reserved(&mut self, sap: u8, table: &Table<'_>) {
        let whose = match sap {
            BROADCAST_SAP => "PROFIBUS's broadcast",
            3 | 6 | 7 | 0x22..=0x24 | 0x30.. => "other issues of the STM interface",
            _ => return,
        };
        let message = format!("SAP {sap} is reserved for {whose}");
        self.warn(
            table.place_of("sap"),
            message,
            "0x28 to 0x2f are free (SUBSET-035 6.5.1.5)",
        );
    }

    /// Which row of SUBSET-059 4.2.2.9 the traffic of a port falls under, and its kbit/s.
    fn budget(&self, from: End) -> (String, u32) {
        let port = self.design.port(from);
        let other = || ("other traffic".to_owned(), 50);
        let Some(peer) = port.source else {
            return if port.sap == ODOMETER_SAP {
                on_board_multicasts()
            } else {
                other()
            };
        };
        let ends = [from.node, peer.node];
        match (
            ends.into_iter().find(|&node| self.is_stm(node)),
            ends.map(|node| self.is_on_board(node)),
        ) {
            (_, [true, true]) => ("the traffic between on-board nodes".to_owned(), 200),
            (None, _) | (_, [false, false]) => other(),
            (Some(stm), _) if is_function(port.sap) => (
                format!(
                    "the traffic of `{}` with the on-board functions",
                    self.name(stm)
                ),
                20,
            ),
            (Some(stm), _) => (
                format!(
                    "the traffic of `{}` on other SAPs of the on-board unit",
                    self.name(stm)
                ),
                10,
            ),
        }
    }

    /// The standard does not say which bits it counts. This takes the fewest: the telegrams that
    /// carry messages, on one bus, at eight bits a byte.
    fn traffic(&mut self) {
        let design = self.design;
        let rate = |bytes: usize, period: Time| 0.008 * bytes as f64 / period.secs();
        let multicast = |data: usize, period| rate(2 * (14 + data), period);
        let mut totals =
            BTreeMap::from([(on_board_multicasts(), multicast(11, design.sync_interval()))]);
        for from in design
            .ends()
            .filter(|&end| !design.port(end).messages.is_empty())
        {
            let (port, total) = (
                design.port(from),
                totals.entry(self.budget(from)).or_default(),
            );
            if port.connection.is_none() {
                *total += multicast(11, design.constant(Constant::SafeTimeLayerReStartInterval));
            }
            for message in port
                .messages
                .iter()
                .map(|&message| design.messages[message])
            {
                let (data, crc) = (
                    message.bytes + 4,
                    link::SafetyLevel::from(port.level).crc_len(),
                );
                *total += match port.connection {
                    Some(_) => rate(2 + data + crc, message.period),
                    None => multicast(data, message.period),
                };
            }
        }
        for ((what, limit), total) in totals {
            if total > limit.into() {
                let warning = Diagnostic::new(format!("{what} is {total:.1} kbit/s"));
                self.warnings.push(
                    warning.with_help(format!("{limit} kbit/s are allowed (SUBSET-059 4.2.2.9)")),
                );
            }
        }
    }
}

fn on_board_multicasts() -> (String, u32) {
    ("the multicast of the time and the odometer".to_owned(), 10)
}
