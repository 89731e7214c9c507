//! A design's figures, for `ttp check`.

use serde_json::json;
use ttp_a::{Bus, Master, Profile, RodlName};
use ttp_medl::rodl::Oscillator;
use ttp_medl::rodl::compile::{Copies, Design, Role, Usage};

use super::device::masters_attachment;
use super::time;
use crate::Time;
use crate::plan::{Block, Plan, Row, TextTable};

pub(super) fn plan(design: &Design) -> Plan {
    let mut plan = Plan {
        warnings: design.warnings().to_vec(),
        ..Plan::default()
    };
    figures(design, &mut plan);
    nodes(design, &mut plan);
    let mut rounds = Vec::new();
    for mode in 0..design.mode_names().len() {
        rounds.extend(
            design
                .buses()
                .iter()
                .map(|bus| round(design, mode, *bus, &mut plan)),
        );
    }
    plan.details.insert("rounds".into(), json!(rounds));
    messages(design, &mut plan);
    plan
}

/// The bytes of messages in a round, each counted once.
fn payload(slots: &[Usage]) -> usize {
    slots
        .iter()
        .filter(|usage| matches!(usage, Usage::Byte { copy, .. } if *copy != Copies::Repeat))
        .count()
}

fn figures(design: &Design, plan: &mut Plan) {
    let timing = design.timing();
    let (period, busy) = (
        time(timing.period()),
        time(timing.round(timing.longest_round())),
    );
    let rounds = (0..design.mode_names().len()).flat_map(|mode| {
        design
            .buses()
            .iter()
            .map(move |bus| design.round(mode, *bus))
    });
    let bytes = rounds.map(payload).max().unwrap_or(0);
    let load = busy.secs() / period.secs();
    let efficiency = 8.0 * bytes as f64 / (busy.secs() * f64::from(timing.bit_rate()));
    let profile = if timing.profile() == Profile::Compact {
        "compact"
    } else {
        "standard"
    };
    plan.figures = vec![
        ("Profile", profile.to_owned()),
        ("Bit rate", format!("{} bit/s", timing.bit_rate())),
    ];
    plan.details.extend([
        ("profile".into(), json!(profile)),
        ("bit_rate".into(), json!(timing.bit_rate())),
    ]);
    let sync = (timing.sync_every() > 0).then(|| period * timing.sync_every().into());
    for (label, key, value) in [
        ("Round", "round_ns", Some(period)),
        ("Longest RODL", "longest_rodl_ns", Some(busy)),
        ("Slot", "slot_ns", Some(time(timing.slot()))),
        (
            "Receive window, either way",
            "window_ns",
            Some(time(timing.window())),
        ),
        ("Precision", "precision_ns", Some(time(timing.precision()))),
        ("Sync round every", "sync_every_ns", sync),
        (
            "Longest idle line",
            "longest_idle_ns",
            timing.longest_idle().map(time),
        ),
    ] {
        plan.figures
            .extend(value.map(|value| (label, format!("{value:.3}"))));
        plan.details
            .insert(key.into(), json!(value.map(Time::nanos)));
    }
    for (label, key, share) in [
        ("Bus load", "bus_load", load),
        ("Data efficiency", "data_efficiency", efficiency),
    ] {
        plan.figures
            .push((label, format!("{:.1} %", 100.0 * share)));
        plan.details.insert(key.into(), json!(share));
    }
    let client_server = time(timing.client_server_round());
    let unhurried = timing
        .longest_idle()
        .is_none_or(|idle| time(idle) >= client_server);
    let room = if profile == "standard" && unhurried {
        (period - busy).picos() / client_server.picos()
    } else {
        0
    };
    plan.figures
        .push(("client-server rounds a period", room.to_string()));
    plan.details
        .insert("client_server_rounds".into(), json!(room));
    let configuration = configuration(design, period - busy);
    plan.figures
        .extend(configuration.map(|time| ("Configuration takes", format!("{time:.1}"))));
    plan.details.insert(
        "configuration_ns".into(),
        json!(configuration.map(Time::nanos)),
    );
}

/// From the first periodic round until all slaves are configured, if the master's host asks nothing
/// and each period has `spare` time.
fn configuration(design: &Design, spare: Time) -> Option<Time> {
    let timing = design.timing();
    let attachments = design
        .buses()
        .iter()
        .map(|bus| masters_attachment(design, *bus));
    let named = attachments.filter(|attachment| attachment.setups().next().is_some());
    let rounds = named.map(Master::configuration_rounds).max()? as u64;
    let fit = |spare: Time| spare.picos() / time(timing.client_server_round()).picos();
    let (every, beside_sync) = (
        u64::from(timing.sync_every()),
        fit(spare - time(timing.sync_round())),
    );
    let (periods, requests) = match (every, beside_sync) {
        (0, _) => (1, fit(spare)),
        // A sync round that is due waits one period for a request, and then has its own.
        (_, 0) => (every + 1, every * fit(spare)),
        _ => (every, (every - 1) * fit(spare) + beside_sync),
    };
    Some(time(timing.period()) * (rounds * periods).div_ceil(requests.max(1)))
}

fn nodes(design: &Design, plan: &mut Plan) {
    let (mut rows, mut entries) = (Vec::new(), Vec::new());
    for (node, (of, name)) in design
        .nodes()
        .iter()
        .zip(design.node_names().iter())
        .enumerate()
    {
        let role = match of.role {
            Role::Master => "master",
            Role::Shadow => "shadow",
            _ => "slave",
        };
        let oscillator = if of.oscillator == Oscillator::Rc {
            "rc"
        } else {
            "crystal"
        };
        let buses: Vec<usize> = (0..2).filter(|bus| of.buses[*bus]).collect();
        let ranks = design
            .buses()
            .iter()
            .filter_map(|bus| design.rank(node, *bus));
        let takeover: Vec<Time> = ranks
            .map(|rank| time(design.timing().takeover(rank)))
            .collect();
        rows.push(vec![
            name.to_owned(),
            role.to_owned(),
            oscillator.to_owned(),
            buses
                .iter()
                .map(usize::to_string)
                .collect::<Vec<_>>()
                .join(", "),
            of.alias.map(|alias| alias.to_string()).unwrap_or_default(),
            takeover
                .iter()
                .map(|time| format!("{time:.3}"))
                .collect::<Vec<_>>()
                .join(", "),
        ]);
        let takeover: Vec<u64> = takeover.into_iter().map(Time::nanos).collect();
        entries.push(json!({"name": name, "role": role, "oscillator": oscillator, "buses": buses, "alias": of.alias, "takeover_ns": takeover}));
    }
    let columns = vec![
        "Node",
        "Role",
        "Oscillator",
        "Bus",
        "Alias",
        "Takes over after",
    ];
    plan.tables.push(TextTable {
        title: "Nodes".to_owned(),
        columns,
        rows,
    });
    plan.details.insert("nodes".into(), json!(entries));
}

fn round(design: &Design, mode: usize, bus: Bus, plan: &mut Plan) -> serde_json::Value {
    let (timing, slots, name) = (
        design.timing(),
        design.round(mode, bus),
        design.mode_names().name(mode),
    );
    let master = (0..design.nodes().len()).find(|node| {
        design
            .rank(*node, bus)
            .is_some_and(|rank| rank.place() == 0)
    });
    let block = |start, node, label| Block {
        start: time(start),
        duration: time(timing.bit_cells(11)),
        node,
        label,
    };
    let mut blocks = vec![block(
        std::time::Duration::ZERO,
        master,
        "fireworks".to_owned(),
    )];
    if timing.profile() == Profile::Standard {
        blocks.push(block(
            timing.fireworks_gap(),
            master,
            "parameter".to_owned(),
        ));
    }
    let (mut rows, mut entries) = (Vec::new(), Vec::new());
    for (slot, usage) in slots.iter().enumerate() {
        let (kind, message, byte) = match *usage {
            Usage::Byte {
                message,
                byte,
                copy: Copies::Repeat,
                ..
            } => ("repeat", Some(message), Some(byte)),
            Usage::Byte { message, byte, .. } => ("data", Some(message), Some(byte)),
            Usage::Signature => ("signature", None, None),
            _ => ("resync", None, None),
        };
        let sender = message
            .and_then(|message| design.messages()[message].sender)
            .or(master);
        let (sender_name, message) = (
            design.node_names().name(sender.unwrap_or(0)),
            message.map(|message| design.message_names().name(message)),
        );
        let label = match message.zip(byte) {
            Some((message, byte)) => format!(
                "{message}[{byte}]{}",
                if kind == "repeat" { " again" } else { "" }
            ),
            None => kind.to_owned(),
        };
        let start = timing.slot_start(slot as u8);
        rows.push(vec![
            slot.to_string(),
            format!("{:.3}", time(start)),
            sender_name.to_owned(),
            label.clone(),
        ]);
        entries.push(json!({"start_ns": time(start).nanos(), "sender": sender_name, "kind": kind, "message": message, "byte": byte}));
        blocks.push(block(start, sender, label));
    }
    let label = if design.buses().len() > 1 {
        format!("{name}, bus {}", bus.index())
    } else {
        name.to_owned()
    };
    plan.tables.push(TextTable {
        title: format!("Mode {label}"),
        columns: vec!["Slot", "Start", "Sender", "Carries"],
        rows,
    });
    plan.picture.push(Row { label, blocks });
    json!({
        "mode": name,
        "bus": bus.index(),
        "rodl": RodlName::of_mode(mode as u8).get(),
        "duration_ns": time(timing.round(slots.len() as u8)).nanos(),
        "slots": entries,
    })
}

/// The longest from a host's write to the end of the message's last byte: it may just have missed
/// its turn. A slave takes the value at the message's first slot, and a master at the round's start.
fn latency(design: &Design, message: usize) -> Option<Time> {
    let timing = design.timing();
    let rounds = (0..design.mode_names().len()).flat_map(|mode| {
        design
            .buses()
            .iter()
            .map(move |bus| design.round(mode, *bus))
    });
    let spans = rounds.filter_map(|slots| {
        let own =
            |usage: &Usage| matches!(usage, Usage::Byte { message: of, .. } if *of == message);
        let start = |slot: usize| time(timing.slot_start(slot as u8));
        let taken = design.messages()[message].sender.map_or(Time::ZERO, |_| {
            slots.iter().position(own).map_or(Time::ZERO, start)
        });
        Some(start(slots.iter().rposition(own)?) - taken)
    });
    spans
        .max()
        .map(|span| span + time(timing.period() + timing.bit_cells(11) + timing.window()))
}

fn messages(design: &Design, plan: &mut Plan) {
    let (mut rows, mut entries) = (Vec::new(), Vec::new());
    for (message, (of, name)) in design
        .messages()
        .iter()
        .zip(design.message_names().iter())
        .enumerate()
    {
        let (sender, latency) = (
            of.sender.map(|sender| design.node_names().name(sender)),
            latency(design, message),
        );
        rows.push(vec![
            name.to_owned(),
            sender.unwrap_or("the active master").to_owned(),
            of.data_type.name().to_owned(),
            of.bytes.to_string(),
            latency.map_or("never sent".to_owned(), |latency| format!("{latency:.3}")),
        ]);
        entries.push(json!({"name": name, "sender": sender, "type": of.data_type.name(), "bytes": of.bytes, "worst_latency_ns": latency.map(Time::nanos)}));
    }
    let columns = vec!["Message", "Sender", "Type", "Bytes", "Worst latency"];
    plan.tables.push(TextTable {
        title: "Messages".to_owned(),
        columns,
        rows,
    });
    plan.details.insert("messages".into(), json!(entries));
    let first_slot = time(design.timing().slot_start(0)).nanos();
    plan.details
        .insert("first_slot_ns".into(), json!(first_slot));
}

/// For each message, the rounds that carry it, and the slot of each byte's first copy in them.
pub(super) fn places(design: &Design) -> Vec<Vec<serde_json::Value>> {
    let mut places = vec![Vec::new(); design.messages().len()];
    for (mode, name) in design.mode_names().iter().enumerate() {
        for bus in design.buses() {
            let mut slots = vec![Vec::new(); places.len()];
            for (slot, usage) in design.round(mode, *bus).iter().enumerate() {
                if let Usage::Byte { message, byte, .. } = *usage
                    && slots[message].len() == usize::from(byte)
                {
                    slots[message].push(slot);
                }
            }
            let rodl = ttp_a::RodlName::of_mode(mode as u8).get();
            for (places, slots) in places
                .iter_mut()
                .zip(slots)
                .filter(|(_, slots)| !slots.is_empty())
            {
                places
                    .push(json!({"mode": name, "rodl": rodl, "bus": bus.index(), "slots": slots}));
            }
        }
    }
    places
}
