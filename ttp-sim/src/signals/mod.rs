//! Messages' signals in the tools: as JSON, in a plan, in a live node and in Wireshark.
//!
//! ```
//! use ttp_sim::{ClusterFile, signals};
//!
//! let cluster = ttp_sim::load(&ClusterFile::parse("pair.toml", r#"
//!     protocol = "ttp-c"
//!     node = [{ name = "sensor" }, { name = "display" }]
//!     message = [{ name = "tank", sender = "sensor", signal = [{ name = "level", bits = 8, scale = 0.5 }] }]
//! "#)?)?;
//! let tank = &cluster.layouts()[cluster.messages().find("tank")?];
//! assert_eq!(signals::decode(tank, &[101])["level"]["value"], 50.5);
//! # Ok::<(), ttp_sim::Diagnostic>(())
//! ```

mod dissector;
mod live;

use serde_json::{Value, json};
pub use ttp_cluster::signal::{Kind, Layout, Number, Signal};

use crate::Cluster;
use crate::plan::{Plan, TextTable};
use crate::report::Details;
pub use dissector::dissector;
pub(crate) use live::{encode, explain, with_signals};

/// JSON has no NaN or infinity, so those become null.
fn number(number: Number) -> Value {
    match number {
        Number::Whole(whole) => serde_json::Number::from_i128(whole).into(),
        Number::Real(real) => real.into(),
    }
}

fn value(signal: &Signal, raw: Number) -> Value {
    match signal.kind {
        Kind::Bool => (raw == Number::Whole(1)).into(),
        _ => number(signal.value(raw)),
    }
}

/// Each signal's `raw`, `value`, `unit`, `label` and `in_range` in a message, by its name.
pub fn decode(layout: &Layout, bytes: &[u8]) -> Details {
    let entry = |signal: &Signal| {
        let raw = signal.raw(bytes);
        let label = signal.label(raw);
        let entry = json!({
            "raw": number(raw), "value": value(signal, raw), "unit": signal.unit, "label": label,
            "in_range": signal.allows(raw) || label.is_some(),
        });
        (signal.name.clone(), entry)
    };
    layout.signals().iter().map(entry).collect()
}

/// Adds to each message of `plan` its signals, and its `places` on the bus.
pub(crate) fn add_to_plan(cluster: &dyn Cluster, mut plan: Plan, places: Vec<Vec<Value>>) -> Plan {
    let entries = plan
        .details
        .get_mut("messages")
        .and_then(Value::as_array_mut);
    let messages = cluster.messages().iter().zip(cluster.layouts()).zip(places);
    let mut rows = Vec::new();
    for (entry, ((name, layout), places)) in entries.into_iter().flatten().zip(messages) {
        entry["description"] = layout.description().into();
        entry["places"] = places.into();
        entry["signals"] = layout.signals().iter().map(definition).collect();
        rows.extend(layout.signals().iter().map(|signal| {
            let [least, most] = signal.shown_limits();
            let order = if signal.big_endian {
                ", big-endian"
            } else {
                ""
            };
            let range = match signal.kind {
                Kind::Bool => String::new(),
                _ if signal.is_enumerated() => format!("{} named", signal.labels.len()),
                _ if signal.kind.is_float() && !signal.is_limited() => String::new(),
                _ => format!("{least} to {most}"),
            };
            vec![
                name.to_owned(),
                signal.name.clone(),
                signal.start.to_string(),
                signal.bits.to_string(),
                format!("{}{order}", signal.kind.name()),
                range,
                signal.unit.clone().unwrap_or_default(),
            ]
        }));
    }
    plan.tables.extend((!rows.is_empty()).then(|| TextTable {
        title: "Signals".to_owned(),
        columns: vec![
            "Message", "Signal", "Start", "Bits", "Type", "Values", "Unit",
        ],
        rows,
    }));
    plan
}

fn definition(signal: &Signal) -> Value {
    let [min, max] = signal.shown_limits().map(number);
    let labels = signal.labels.iter();
    let labels: Details = labels
        .map(|(raw, label)| (raw.to_string(), json!(label)))
        .collect();
    json!({
        "name": signal.name, "type": signal.kind.name(), "start": signal.start, "bits": signal.bits,
        "byte_order": if signal.big_endian { "big" } else { "little" },
        "scale": signal.scale, "offset": signal.offset, "min": min, "max": max, "unit": signal.unit,
        "labels": labels, "initial": value(signal, signal.initial), "description": signal.description,
    })
}

/// What a built-in host sends in a message with signals: each goes up and down its range once as
/// `cycles` grows by 1. The bytes of any other message stay as they are.
pub(crate) fn sweep(layout: &Layout, message: usize, cycles: f64, bytes: &mut [u8]) {
    if !layout.signals().is_empty() {
        bytes.fill(0);
    }
    for (number, signal) in layout.signals().iter().enumerate() {
        let phase = (cycles + 0.07 * message as f64 + 0.19 * number as f64).fract();
        let share = 1.0 - (2.0 * phase - 1.0).abs();
        let raw = if signal.is_enumerated() {
            let step = (share * (signal.labels.len() - 1) as f64).round() as usize;
            (signal.labels.keys().nth(step)).map_or(signal.initial, |raw| Number::Whole(*raw))
        } else {
            let [low, high] = signal.range.map(Number::real);
            // A float may have no limit, or only one.
            let [low, high] = match [low, high].map(|end| end.abs() >= f32::MAX.into()) {
                [true, true] => [-100.0, 100.0],
                [true, false] => [high - 100.0, high],
                [false, true] => [low, low + 100.0],
                [false, false] => [low, high],
            };
            signal.nearest(low + share * (high - low))
        };
        signal.write(bytes, raw);
    }
}

/// The keys that give a random design's message of `bytes` bytes some signals.
pub(crate) fn drawn(message: impl std::fmt::Display, bytes: usize) -> String {
    let bits = 8 * bytes.min(8) - 1;
    format!(
        "description = 'drawn'\nidentifier = 'drawn_{message}'\n\
         signal = [{{ name = 'a', type = 'signed', bits = {bits}, scale = 0.5 }}, {{ name = 'b', type = 'bool' }}]"
    )
}
