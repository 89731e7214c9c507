//! The schedule and its key figures, for `ttp check`.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use ttp_c::Channel;
use ttp_medl::medl::compile::Frames;

use super::Network;
use crate::plan::{Block, Plan, Row, TextTable};
use crate::{Cluster, Time};

/// The picture shows this many rounds of each mode.
const PICTURED_ROUNDS: usize = 8;

pub(super) fn plan(network: &Network) -> Plan {
    let (schedule, design, timing) = (
        &network.schedule,
        network.design(),
        network.schedule.timing(),
    );
    let seeds: Vec<u32> = (design.channels.iter())
        .map(|channel| channel.of(&schedule.seeds()).get())
        .collect();
    let bound = super::checkers::startup_bound(network);
    let seed_text: Vec<String> = seeds.iter().map(|seed| format!("{seed:#08x}")).collect();
    let mut plan = Plan {
        figures: vec![
            (
                "Bit rate",
                format!(
                    "{} on {}",
                    design.bit_rate,
                    if design.channels.len() == 1 {
                        "one channel"
                    } else {
                        "two channels"
                    }
                ),
            ),
            (
                "Round",
                format!("{} in {} slots", timing.round(), timing.slots.len()),
            ),
            ("Macrotick", timing.macrotick.to_string()),
            (
                "Precision",
                format!(
                    "{} (the clocks can hold {:.2})",
                    timing.precision, timing.achievable_precision
                ),
            ),
            (
                "Startup",
                format!("within {bound}, if a sound node can cold start and another answer"),
            ),
            ("CRC seeds", seed_text.join(", ")),
        ],
        warnings: schedule.warnings().to_vec(),
        picture: picture(network),
        ..Plan::default()
    };
    let figures = [
        ("bit_rate", design.bit_rate.bits_per_second().into()),
        ("round_ns", timing.round().nanos().into()),
        ("macrotick_ns", timing.macrotick.nanos().into()),
        ("precision_ns", timing.precision.nanos().into()),
        (
            "achievable_precision_ns",
            timing.achievable_precision.nanos().into(),
        ),
        ("startup_bound_ns", bound.nanos().into()),
        ("seeds", seeds.into()),
    ];
    plan.details
        .extend(figures.map(|(key, value): (&str, Value)| (key.to_owned(), value)));
    for (key, title, columns, rows) in [slots(network), modes(network), messages(network)] {
        let (rows, values): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        plan.details.insert(key.to_owned(), values.into());
        plan.tables.extend((!rows.is_empty()).then(|| TextTable {
            title: title.to_owned(),
            columns,
            rows,
        }));
    }
    plan
}

/// A JSON key, a title, the columns, and each row as text and as JSON.
type Listing = (
    &'static str,
    &'static str,
    Vec<&'static str>,
    Vec<(Vec<String>, Value)>,
);

fn names<'a>(network: &'a Network, nodes: &[usize]) -> Vec<&'a str> {
    nodes
        .iter()
        .map(|node| network.nodes().name(*node))
        .collect()
}

fn slots(network: &Network) -> Listing {
    let (schedule, design, timing) = (
        &network.schedule,
        network.design(),
        network.schedule.timing(),
    );
    let rows = timing.slots.iter().enumerate().map(|(index, slot)| {
        let frames = (0..design.modes.len()).flat_map(|mode| schedule.cycle(mode).iter().skip(index).step_by(timing.slots.len()));
        let frames = frames.filter(|frames| frames.sender.is_some());
        let frames = frames.flat_map(|frames| design.channels.iter().map(|channel| (frames.kind(*channel).name(), frames.data_bytes(*channel))));
        let (mut kinds, lengths): (Vec<&str>, Vec<usize>) = frames.unzip();
        kinds.sort_unstable();
        kinds.dedup();
        let (nodes, longest) = (names(network, &slot.nodes), lengths.into_iter().max().unwrap_or(0));
        let [start, duration, transmission] = [slot.start, slot.duration, slot.transmission_phase].map(|time| timing.time(time));
        let value = json!({
            "nodes": nodes, "start_ns": start.nanos(), "duration_ns": duration.nanos(),
            "transmission_phase_ns": transmission.nanos(), "frames": kinds, "max_data_bytes": longest,
        });
        let kinds = kinds.join(", ").to_uppercase();
        (vec![index.to_string(), nodes.join(", "), start.to_string(), duration.to_string(), transmission.to_string(), kinds, longest.to_string()], value)
    });
    (
        "slots",
        "Slots",
        vec![
            "Slot",
            "Sender",
            "Start",
            "Length",
            "Transmission",
            "Frames",
            "Most data",
        ],
        rows.collect(),
    )
}

/// The load is the share of the time in which a channel carries a frame, and the data efficiency
/// the share of that which is application data.
fn modes(network: &Network) -> Listing {
    let (design, timing) = (network.design(), network.schedule.timing());
    let rows = design.mode_names.iter().enumerate().map(|(mode, name)| {
        let cycle = network.schedule.cycle(mode);
        let rounds = cycle.len() / timing.slots.len();
        let total = |of: &dyn Fn(&Frames, Channel) -> Time| {
            let sent = cycle.iter().filter(|frames| frames.sender.is_some());
            sent.flat_map(|frames| design.channels.iter().map(|channel| of(frames, *channel).secs())).sum::<f64>()
        };
        let busy = total(&|frames, channel| design.frame_duration(frames.frame_bytes(channel)));
        let data = total(&|frames, channel| design.bit_rate.duration(8 * frames.data_bytes(channel) as u64));
        let length = timing.round() * rounds as u64;
        let (load, efficiency) = (busy / length.secs() / design.channels.len() as f64, data / busy);
        let locking = network.schedule.losses_that_lock(mode);
        let value = json!({ "name": name, "rounds": rounds, "cycle_ns": length.nanos(), "bus_load": load, "data_efficiency": efficiency, "losses_that_lock": locking });
        let locking = locking.map_or("never".to_owned(), |losses| format!("{losses} losses"));
        let percent = |share: f64| format!("{:.1} %", 100.0 * share);
        (vec![name.to_owned(), rounds.to_string(), length.to_string(), percent(load), percent(efficiency), locking], value)
    });
    (
        "modes",
        "Modes",
        vec![
            "Mode",
            "Rounds",
            "Cluster cycle",
            "Bus load",
            "Data efficiency",
            "Locked by",
        ],
        rows.collect(),
    )
}

fn messages(network: &Network) -> Listing {
    let design = network.design();
    let messages = design
        .message_names
        .iter()
        .zip(&design.messages)
        .zip(network.schedule.worst_latencies());
    let rows = messages.map(|((name, message), latency)| {
        let senders = names(network, &message.senders);
        let value = json!({ "name": name, "senders": senders, "bytes": message.bytes, "worst_latency_ns": latency.nanos() });
        (vec![name.to_owned(), senders.join(", "), message.bytes.to_string(), latency.to_string()], value)
    });
    (
        "messages",
        "Messages",
        vec!["Message", "Sender", "Bytes", "Worst latency"],
        rows.collect(),
    )
}

fn picture(network: &Network) -> Vec<Row> {
    let (design, timing) = (network.design(), network.schedule.timing());
    let block = |(frames, slot): (&Frames, &ttp_medl::medl::compile::Slot)| {
        let messages: Vec<&str> = frames
            .messages
            .iter()
            .map(|(message, _)| design.message_names.name(*message))
            .collect();
        Block {
            start: timing.time(slot.start),
            duration: timing.time(slot.duration),
            node: frames.sender,
            label: messages.join(", "),
        }
    };
    let mut rows = Vec::new();
    for (mode, name) in design.mode_names.iter().enumerate() {
        for (round, frames) in network
            .schedule
            .cycle(mode)
            .chunks(timing.slots.len())
            .enumerate()
            .take(PICTURED_ROUNDS)
        {
            rows.push(Row {
                label: format!("{name}, round {round}"),
                blocks: frames.iter().zip(&timing.slots).map(block).collect(),
            });
        }
    }
    rows
}

/// For each message, the frames that carry it, and how many data bytes come before it in them.
pub(super) fn places(network: &Network) -> Vec<Vec<Value>> {
    let design = network.design();
    let mut places = vec![Vec::new(); design.messages.len()];
    for (mode, name) in design.mode_names.iter().enumerate() {
        let mut round_slots: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (round_slot, frames) in network.schedule.cycle(mode).iter().enumerate() {
            for channel in design.channels {
                let mut offset = 0;
                for (message, _) in frames.messages.iter().filter(|(_, on)| *channel.of(on)) {
                    let place = (*message, channel.number(), offset);
                    round_slots.entry(place).or_default().push(round_slot);
                    offset += design.layouts[*message].bytes();
                }
            }
        }
        for ((message, channel, offset), round_slots) in round_slots {
            places[message].push(json!({"mode": name, "channel": channel, "offset": offset, "round_slots": round_slots}));
        }
    }
    places
}
