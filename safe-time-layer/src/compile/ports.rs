//! `[[connection]]` and `[[message]]`, which give the nodes their ports.

use std::prelude::rust_2024::*;
use std::{format, vec};

use ttp_cluster::signal::Layout;
use ttp_cluster::{Diagnostic, Table, Time};

use super::design::{Connection, Design, End, Message, PortDesign, RATE};
use super::read::{MILLISECOND, level};
use super::stm_bus::STM_CONTROL_SAP;
use crate::SafetyLevel;
use crate::stack::{Port, REFERENCE_TIME_SAP, Route, Settings, link};

fn next_end(design: &Design, node: usize) -> End {
    End {
        node,
        port: design.nodes[node].ports.len(),
    }
}

pub(super) fn add_connection(design: &mut Design, table: &Table<'_>) -> Result<(), Diagnostic> {
    table.allow(&[
        "master",
        "slave",
        "sap",
        "safety_level",
        "idle_timeout",
        "acknowledgement_timeout",
        "bad_telegram_period",
        "straggler_time",
        "retry",
    ])?;
    let end = |key| Ok(next_end(design, design.names.resolve(&table.need(key)?)?));
    // The default must cover a slow bus's token too.
    let lag = (design.bus.token_rotation * 4).max(MILLISECOND * 250);
    let connection = Connection {
        master: end("master")?,
        slave: end("slave")?,
        sap: table.get_within("sap", 0..=63)?.unwrap_or(STM_CONTROL_SAP),
        level: level(table)?,
        idle_timeout: table.get("idle_timeout")?.unwrap_or(Time::from_secs(1)),
        acknowledgement_timeout: table
            .get("acknowledgement_timeout")?
            .unwrap_or(Time::from_secs(5)),
        bad_telegram_period: table.get("bad_telegram_period")?,
        straggler_time: table.get("straggler_time")?.unwrap_or(lag),
        retry: table
            .get_within("retry", MILLISECOND..=Time::from_secs(3_600))?
            .unwrap_or(Time::from_secs(1)),
    };
    let Connection {
        master,
        slave,
        sap,
        level,
        ..
    } = connection;
    if master.node == slave.node {
        return Err(table
            .place_of("slave")
            .error("a connection joins two different nodes"));
    }
    if !between(design, master.node, slave.node, Some(sap)).is_empty() {
        let error = table.place_of("sap").error(format!(
            "these two nodes have a connection on SAP {sap:#04x} already"
        ));
        return Err(error.with_help("give this one another `sap`"));
    }

    let mut settings = Settings::new()
        .with_idle_timeout(connection.idle_timeout.into())
        .with_straggler_time(connection.straggler_time.into())
        .with_acknowledgement_timeout(connection.acknowledgement_timeout.into());
    if let Some(period) = connection.bad_telegram_period {
        settings = settings.with_bad_telegram_period(period.into());
    }
    link::Connection::new(Route::new(0, 1, 0), level.into(), &settings, RATE, 0).map_err(
        |error| {
            let key = match error {
                link::ConfigError::AcknowledgementTimeout => "acknowledgement_timeout",
                link::ConfigError::StragglerTime => "straggler_time",
                _ => "idle_timeout",
            };
            table.place_of(key).error(error.to_string())
        },
    )?;

    for (own, peer) in [(master, slave), (slave, master)] {
        let address = design.nodes[peer.node].address;
        let node = &mut design.nodes[own.node];
        let port = if own == master {
            Port::master(address, sap, level)
        } else {
            Port::slave(address, sap, level)
        };
        node.ports.push(PortDesign {
            port: port.with_settings(settings.with_obey_final(node.obey_final)),
            connection: Some(design.connections.len()),
            sap,
            level,
            outbound: Some(Route::new(node.address, address, sap)),
            listeners: vec![peer],
            source: Some(peer),
            messages: Vec::new(),
        });
    }
    design.connections.push(connection);
    Ok(())
}

/// The ports of `node`'s connections with `peer`, on `sap` or on any.
fn between(design: &Design, node: usize, peer: usize, sap: Option<u8>) -> Vec<End> {
    let ends = design
        .connections
        .iter()
        .filter(|connection| sap.is_none_or(|sap| sap == connection.sap));
    ends.flat_map(|connection| {
        [
            (connection.master, connection.slave),
            (connection.slave, connection.master),
        ]
    })
    .filter_map(|(own, other)| (own.node == node && other.node == peer).then_some(own))
    .collect()
}

pub(super) fn add_message(design: &mut Design, table: &Table<'_>) -> Result<(), Diagnostic> {
    table.allow(&[
        "name",
        "sender",
        "receiver",
        "receivers",
        "sap",
        "bytes",
        "period",
        "signal",
        "description",
        "identifier",
    ])?;
    let number = design.message_names.define_table(table)?;
    let sender = design.names.resolve(&table.need("sender")?)?;
    let sap = table.get_within("sap", 0..=63)?;
    let (from, max) = match (table.value("receiver"), table.value("receivers")) {
        (Some(_), Some(receivers)) => {
            return Err(receivers
                .error("a message has a `receiver`, or as a multicast `receivers`, but not both"));
        }
        (Some(receiver), None) => {
            match between(design, sender, design.names.resolve(&receiver)?, sap)[..] {
                [end] => (
                    end,
                    link::SafetyLevel::from(design.port(end).level).max_data(),
                ),
                [] => {
                    let on = sap
                        .map(|sap| format!(" on SAP {sap:#04x}"))
                        .unwrap_or_default();
                    let error = receiver.error(format!(
                        "there is no connection{on} between the sender and this node"
                    ));
                    return Err(error.with_help(
                        "add a `[[connection]]`, or leave `receiver` out for a multicast",
                    ));
                }
                _ => {
                    return Err(receiver
                        .error("these nodes have several connections")
                        .with_help("choose one with `sap`"));
                }
            }
        }
        (None, _) => (
            multicast(design, table, sender, sap)?,
            link::MulticastSender::MAX_DATA,
        ),
    };
    // The time stamp takes four.
    let layout = Layout::read(table, 0..=max - 4, Some(8))?;
    let message = Message {
        from,
        bytes: layout.bytes(),
        period: table
            .get_within("period", MILLISECOND..=Time::from_secs(86_400))?
            .unwrap_or(MILLISECOND * 500),
    };
    if let Some(&twin) = design
        .port(from)
        .messages
        .iter()
        .find(|&&other| design.messages[other].bytes == message.bytes)
    {
        let twin = design.message_names.name(twin);
        let warning = table.place().error(format!(
            "a capture or a live node cannot tell this message from `{twin}`"
        ));
        design
            .warnings
            .push(warning.with_help("give them different lengths or SAPs"));
    }
    design.nodes[sender].ports[from.port].messages.push(number);
    design.messages.push(message);
    design.layouts.push(layout);
    Ok(())
}

/// The port of `sender`'s multicast on `sap`. The first message on it makes it and its receivers.
fn multicast(
    design: &mut Design,
    table: &Table<'_>,
    sender: usize,
    sap: Option<u8>,
) -> Result<End, Diagnostic> {
    let sap = sap.ok_or_else(|| {
        table
            .place()
            .error("a multicast needs a `sap`")
            .with_help("add one, or a `receiver` to use a connection")
    })?;
    if sap == REFERENCE_TIME_SAP {
        return Err(table
            .place_of("sap")
            .error("SAP 0x20 carries the Reference Time")
            .with_help("choose another"));
    }
    let mut receivers = match table.value("receivers") {
        Some(list) => design.names.resolve_all(&list)?,
        None => (0..design.nodes.len())
            .filter(|&node| node != sender)
            .collect(),
    };
    receivers.sort_unstable();
    if receivers.contains(&sender) {
        return Err(table
            .place_of("receivers")
            .error("a node does not receive its own multicast"));
    }
    let address = design.nodes[sender].address;
    let outbound = Some(Route::multicast(address, sap));
    if let Some(port) = design.nodes[sender]
        .ports
        .iter()
        .position(|port| port.outbound == outbound)
    {
        let from = End { node: sender, port };
        if !design
            .port(from)
            .listeners
            .iter()
            .map(|end| end.node)
            .eq(receivers)
        {
            return Err(table
                .place_of("receivers")
                .error("messages of one sender on one SAP have the same receivers"));
        }
        return Ok(from);
    }

    let from = next_end(design, sender);
    let listeners: Vec<End> = receivers
        .iter()
        .map(|&node| next_end(design, node))
        .collect();
    let port = |port, outbound, listeners, source| PortDesign {
        port,
        connection: None,
        sap,
        level: SafetyLevel::Sl4,
        outbound,
        listeners,
        source,
        messages: Vec::new(),
    };
    for &node in &receivers {
        design.nodes[node].ports.push(port(
            Port::multicast_receiver(address, sap),
            None,
            Vec::new(),
            Some(from),
        ));
    }
    design.nodes[sender]
        .ports
        .push(port(Port::multicast_sender(sap), outbound, listeners, None));
    Ok(from)
}
