//! What `ttp check` shows: each channel's tolerance, the messages and the bus load.

use safe_time_layer::Tolerance;
use serde_json::{Value, json};

use super::{Design, End, level_number};
use crate::plan::{Plan, TextTable};
use crate::report::details;

pub(super) fn plan(design: &Design) -> Plan {
    let (bus, name) = (&design.bus, |node| design.names.name(node));
    let load = design.load();
    let figures = vec![
        ("Reference Clock", name(design.reference).to_owned()),
        ("Buses", format!("{} at {}", bus.channels, bus.bit_rate)),
        ("Token rotation", bus.token_rotation.to_string()),
        (
            "Bus transfer time",
            format!(
                "{} static, {} dynamic",
                bus.times.static_time, bus.times.dynamic_time
            ),
        ),
        ("Sync interval", design.sync_interval().to_string()),
        (
            "Tolerated sync outage",
            design.tolerated_outage().to_string(),
        ),
        ("Bus load", format!("{:.1} %", load * 100.0)),
    ];

    let mut plan = Plan {
        figures,
        warnings: design.warnings.clone(),
        ..Plan::default()
    };

    let mut tolerances = table(
        "Tolerances",
        &["From", "To", "SAP", "Kind", "STTmin", "STTmax"],
    );
    let mut multicasts = Vec::new();
    for (from, to) in design.ends().flat_map(|from| {
        design
            .port(from)
            .listeners
            .iter()
            .map(move |&to| (from, to))
    }) {
        let port = design.port(from);
        let Tolerance { min, max } = design.tolerance(from.node, to.node);
        let kind = if port.connection.is_some() {
            port.level.to_string()
        } else {
            "multicast".to_owned()
        };
        let names = [name(from.node).to_owned(), name(to.node).to_owned()];
        tolerances.rows.push(
            [
                names.to_vec(),
                vec![
                    format!("{:02X}h", port.sap),
                    kind,
                    min.to_string(),
                    max.to_string(),
                ],
            ]
            .concat(),
        );
        if port.connection.is_none() {
            multicasts.push(json!({"sender": names[0], "receiver": names[1], "sap": port.sap, "stt_min_ms": min.0, "stt_max_ms": max.0}));
        }
    }

    let mut messages = table(
        "Messages",
        &["Message", "From", "To", "SAP", "Bytes", "Period"],
    );
    let mut message_values = Vec::new();
    for (message, label) in design.messages.iter().zip(design.message_names.iter()) {
        let port = design.port(message.from);
        let receivers: Vec<&str> = port.listeners.iter().map(|end| name(end.node)).collect();
        messages.rows.push(vec![
            label.to_owned(),
            name(message.from.node).to_owned(),
            receivers.join(", "),
            format!("{:02X}h", port.sap),
            message.bytes.to_string(),
            message.period.to_string(),
        ]);
        message_values.push(json!({
            "name": label, "sender": name(message.from.node), "receivers": receivers,
            "sap": port.sap, "bytes": message.bytes, "period_ns": message.period.nanos(),
        }));
    }
    plan.tables = [tolerances, messages]
        .into_iter()
        .filter(|table| !table.rows.is_empty())
        .collect();

    let window = |from: End, to: End| {
        let Tolerance { min, max } = design.tolerance(from.node, to.node);
        json!({"stt_min_ms": min.0, "stt_max_ms": max.0})
    };
    let connections = design.connections.iter().map(|connection| {
        json!({
            "master": name(connection.master.node), "slave": name(connection.slave.node),
            "sap": connection.sap, "safety_level": level_number(connection.level),
            "to_slave": window(connection.master, connection.slave),
            "to_master": window(connection.slave, connection.master),
        })
    });
    plan.details = details([
        ("reference_clock", name(design.reference).into()),
        ("channels", bus.channels.into()),
        ("bit_rate", bus.bit_rate.bits_per_second().into()),
        ("bus_load", load.into()),
        ("bus_static_transfer_ms", bus.times.static_time.0.into()),
        ("bus_dynamic_transfer_ms", bus.times.dynamic_time.0.into()),
        (
            "tolerated_outage_ns",
            design.tolerated_outage().nanos().into(),
        ),
        ("connections", Value::from_iter(connections)),
        ("multicasts", multicasts.into()),
        ("messages", message_values.into()),
    ]);

    plan
}

fn table(title: &str, columns: &[&'static str]) -> TextTable {
    TextTable {
        title: title.to_owned(),
        columns: columns.to_vec(),
        rows: Vec::new(),
    }
}

/// For each message, the addresses of its telegram. It is all of that telegram's application data.
pub(super) fn places(design: &Design) -> Vec<Vec<Value>> {
    let routes = design
        .messages
        .iter()
        .map(|message| design.port(message.from).outbound);
    let place = |route: safe_time_layer::stack::Route| json!({"sender_address": route.sender, "receiver_address": route.receiver, "offset": 0});
    routes
        .map(|route| Vec::from_iter(route.map(place)))
        .collect()
}
