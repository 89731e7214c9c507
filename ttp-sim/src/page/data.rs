//! The data in the page. `web/data.d.ts` describes it, and every list in it has a limit.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::detail::Moment;
use crate::plan::Plan;
use crate::report::{Change, Event, Report};
use crate::{Cluster, Time};

/// Limits in bytes.
const EVENTS: usize = 1_500_000;
const PICTURE: usize = 600_000;
const TABLE: usize = 150_000;

/// JSON that is safe inside a `script` element.
pub(super) fn embedded(value: &Value) -> String {
    value.to_string().replace('<', "\\u003c")
}

/// As many of `values` as fit into `budget` bytes.
pub(super) fn within(mut budget: usize, values: impl Iterator<Item = Value>) -> Vec<Value> {
    let fits = |value: &Value| {
        let rest = budget.checked_sub(embedded(value).len() + 1);
        rest.inspect(|rest| budget = *rest).is_some()
    };
    values.take_while(fits).collect()
}

fn event(cluster: &dyn Cluster, event: &Event) -> Value {
    let number = |name: &String| cluster.nodes().find(name).ok();
    let (at, node) = (event.at.nanos(), event.node.as_ref().and_then(number));
    let text = || event.change.to_string();
    match &event.change {
        Change::State { state, .. } => json!([at, node, "state", text(), state]),
        Change::Mode { mode } => json!([at, node, "mode", text(), mode]),
        Change::Membership { membership } => {
            let mut flags = vec!['0'; cluster.nodes().len()];
            membership
                .iter()
                .filter_map(number)
                .for_each(|member| flags[member] = '1');
            json!([at, node, "membership", "", String::from_iter(flags)])
        }
        Change::Fault {
            fault,
            channel,
            active,
        } => {
            let kind = if *active { "fault" } else { "repair" };
            json!([at, node, kind, text(), fault, channel])
        }
        Change::Other { kind, .. } => json!([at, node, "other", text(), kind]),
    }
}

/// The first and the last changes, and the time span of those between that there is no room for.
pub(super) fn events(cluster: &dyn Cluster, report: &Report) -> Value {
    let show = |change| event(cluster, change);
    let mut kept = within(EVENTS / 2, report.events.iter().map(show));
    let rest = &report.events[kept.len()..];
    let last = within(EVENTS / 2, rest.iter().rev().map(show));
    let between = &rest[..rest.len() - last.len()];

    // The latest of each sort stays, so that the lanes are right again after the gap.
    let mut latest = BTreeMap::new();
    for (index, event) in between.iter().enumerate() {
        let sort = match event.change {
            Change::State { .. } => ("state", None),
            Change::Membership { .. } => ("membership", None),
            Change::Mode { .. } => ("mode", None),
            Change::Fault { fault, channel, .. } => (fault, channel),
            Change::Other { .. } => continue,
        };
        latest.insert((&event.node, sort), index);
    }
    let mut carried: Vec<usize> = latest.into_values().collect();
    carried.sort_unstable();
    kept.extend(carried.iter().map(|index| show(&between[*index])));
    kept.extend(last.into_iter().rev());
    let gap = between.first().zip(between.last()).map(|(first, last)| {
        json!({"from": first.at.nanos(), "to": last.at.nanos(), "count": between.len() - carried.len()})
    });
    json!({"list": kept, "gap": gap})
}

pub(super) fn detail(cluster: &dyn Cluster, moments: &[Moment], count: u64, end: Time) -> Value {
    // Frames share a few lists of field names.
    let mut layouts: Vec<Vec<String>> = Vec::new();
    let (mut frames, mut notes) = (Vec::new(), Vec::new());
    let mut readings = vec![Vec::new(); cluster.nodes().len()];
    for Moment {
        packet,
        findings,
        readings: clocks,
        samples,
        ..
    } in moments
    {
        let (names, values): (Vec<_>, Vec<_>) = cluster.fields(&packet.view()).into_iter().unzip();
        let layout = layouts
            .iter()
            .position(|known| *known == names)
            .unwrap_or_else(|| {
                layouts.push(names);
                layouts.len() - 1
            });
        frames.push(json!([
            packet.at.nanos(),
            packet.duration.nanos(),
            packet.channel,
            packet.sender,
            u8::from(packet.garbled),
            hex::encode(&packet.bytes),
            layout,
            values,
            samples,
        ]));
        notes.extend(findings);
        for (at, node, deviation) in clocks {
            readings[*node].push(json!([at.nanos(), deviation.picos() / 1000]));
        }
    }
    notes.sort_by_key(|note| note.at);
    let notes = notes
        .iter()
        .map(|note| json!([note.at.nanos(), note.channel, note.kind, note.detail]));
    let windows = moments
        .chunk_by(|one, next| one.index + 1 == next.index)
        .map(|run| {
            let (first, last) = (&run[0], &run[run.len() - 1]);
            let from = if first.index == 0 {
                Time::ZERO
            } else {
                first.packet.at
            };
            let to = if last.index + 1 == count {
                end
            } else {
                last.packet.at + last.packet.duration
            };
            [from.nanos(), to.nanos()]
        });
    json!({
        "count": count,
        "windows": windows.collect::<Vec<_>>(),
        "layouts": layouts,
        "frames": frames,
        "notes": notes.collect::<Vec<_>>(),
        "readings": readings,
    })
}

pub(super) fn picture(plan: &Plan) -> Value {
    json!({
        "rows": within(PICTURE, plan.picture.iter().map(|row| json!(row))),
        "count": plan.picture.len(),
    })
}

pub(super) fn table<Row: serde::Serialize>(
    title: &str,
    columns: &[&str],
    rows: impl ExactSizeIterator<Item = Row>,
) -> Value {
    let count = rows.len();
    let rows = within(TABLE, rows.map(|row| json!(row)));
    json!({"title": title, "columns": columns, "rows": rows, "count": count})
}
