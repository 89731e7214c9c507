//! What `ttp check` shows: each channel's tolerance, the bus load, and what is unwise.

use safe_time_layer::{Constant, Tolerance};
use serde_json::{Value, json};

use super::design::{Design, End, level_number, time_of};
use crate::plan::{Plan, TextTable};
use crate::report::details;
use crate::{Diagnostic, Time};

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
        plan.warnings.extend(narrow_window(design, from, to));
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

    if design.tolerated_outage() == Time::ZERO {
        let limit = design.constant(Constant::LocalClockMaxReSyncInterval) / 3;
        let warning =
            Diagnostic::new("one lost Sync and Reference Time message isolates a node for good");
        plan.warnings
            .push(warning.with_help(format!("keep the sync intervals well below {limit:.3}")));
    }
    // The send time is that of the earlier copy, and a node may only hear the later one (7.4.3.5).
    let step = design.constant(Constant::MaxClockInaccuracyAfterAdjustFactor);
    if bus.channels == 2 && bus.token_rotation >= step {
        let warning = Diagnostic::new(
            "the loss of one bus can isolate a node: a sync message on the other may come a token rotation later",
        );
        plan.warnings
            .push(warning.with_help(format!("keep `token_rotation` well below {step}")));
    }
    if load > 0.5 {
        plan.warnings.push(Diagnostic::new(
            "above half the bus, frames can wait longer than a token rotation",
        ));
    }
    plan
}

fn table(title: &str, columns: &[&'static str]) -> TextTable {
    TextTable {
        title: title.to_owned(),
        columns: columns.to_vec(),
        rows: Vec::new(),
    }
}

/// Whether sound traffic can miss the window, with clocks that are only rounded.
fn narrow_window(design: &Design, from: End, to: End) -> Option<Diagnostic> {
    let Tolerance { min, max } = design.tolerance(from.node, to.node);
    let longest = design
        .port(from)
        .messages
        .iter()
        .map(|&message| design.messages[message].bytes)
        .max();
    let slowest = design.bus.token_rotation
        + design.bus.frame(18 + longest.unwrap_or(0)) * 2
        + Time::from_millis(2);
    let (sender, receiver) = (design.names.name(from.node), design.names.name(to.node));
    let fastest = design.bus.frame(6).picos() / Time::from_millis(1).picos();
    let problem = if i64::from(min.0) + 2 >= fastest.cast_signed() {
        format!("STTmin is {min}, and a simulated message can be younger")
    } else if time_of(max) <= slowest {
        format!("STTmax is {max}, and a message can take {slowest:.1}")
    } else {
        return None;
    };
    let warning = Diagnostic::new(format!("from `{sender}` to `{receiver}`, {problem}"));
    Some(warning.with_help("change the transfer times, or raise the receiver's `clock_inaccuracy`"))
}
