//! The tables of a cluster file: its modes, nodes, units and messages.

use std::prelude::rust_2024::*;
use std::{format, vec};

use ttp_frame::{Channel, Flag, MAX_DATA_BYTES};

use super::{list, per_channel, pinned};
use crate::cluster::signal::Layout;
use crate::cluster::{Diagnostic, FromValue, Length, Names, Table, Time, Value};
use crate::medl::design::{Access, Carriage, ClusterMode, Design, Message, Node};
use crate::medl::period::Period;

const GATEWAY_MESSAGE: &str = "rate_correction";

fn is_explicit(value: &Value<'_>) -> Result<bool, Diagnostic> {
    value.keyword(&[("x", true), ("n", false)])
}

pub(super) fn read_mode(table: &Table<'_>, names: &Names) -> Result<ClusterMode, Diagnostic> {
    let successors = list(table, "successors", names)?.unwrap_or_default();
    if successors.len() > 3 {
        return Err(table
            .place_of("successors")
            .error("a mode has at most three successors (AS6003 Table B1)"));
    }
    let immediate = list(table, "immediate", names)?.unwrap_or_default();
    if let Some(stranger) = immediate.iter().find(|mode| !successors.contains(mode)) {
        let error = format!(
            "`{}` is not among this mode's `successors`",
            names.name(*stranger)
        );
        return Err(table.place_of("immediate").error(error));
    }
    Ok(ClusterMode {
        successors,
        immediate,
        joinable: table.get("joinable")?.unwrap_or(true),
        place: table.place_of("name"),
        implicit: table
            .value("frame")
            .map(|frame| is_explicit(&frame))
            .transpose()?
            == Some(false),
        explicit: None,
    })
}

/// The nodes that a mode of N-frames keeps explicit: a list, or the first so many that can be.
pub(super) fn read_explicit(
    table: &Table<'_>,
    design: &Design,
    mode: usize,
) -> Result<Option<Vec<usize>>, Diagnostic> {
    let Some(value) = table.value("explicit") else {
        return Ok(None);
    };
    if !design.modes[mode].implicit {
        return Err(value.error("`explicit` is for a mode with `frame = \"n\"`"));
    }
    let able: Vec<usize> = design.explicit_nodes().collect();
    if value.read::<i64>().is_ok() {
        return Ok(Some(able[..value.within(0..=able.len())?].to_vec()));
    }
    let nodes = design.node_names.resolve_all(&value)?;
    match nodes.iter().find(|node| !able.contains(node)) {
        Some(node) => Err(value.error(format!(
            "`{}` needs a slot of its own and `frame = \"x\"` for this",
            design.node_names.name(*node)
        ))),
        None => Ok(Some(nodes)),
    }
}

fn read_access(table: &Table<'_>) -> Result<Access, Diagnostic> {
    let multiplexed: Option<bool> = table.get("multiplexed")?;
    let shadow = table.value("shadow_for").is_some();
    let access = match table.value("slot").map(|slot| (slot.read::<bool>(), slot)) {
        Some((Ok(false), _)) => Access::Silent,
        Some((Err(_), slot)) => Access::Multiplexed(Some(slot.text()?.trim().to_owned())),
        None if shadow => Access::Silent,
        _ if multiplexed == Some(true) => Access::Multiplexed(None),
        _ => Access::Own,
    };
    let shared = matches!(access, Access::Multiplexed(_));
    let misfit = [
        (
            "multiplexed",
            multiplexed == Some(!shared),
            "contradicts `slot` or `shadow_for`",
        ),
        ("every", !shared, "is for multiplexed nodes"),
        (
            "shadow_for",
            access != Access::Silent,
            "is for nodes without a slot",
        ),
        (
            "slot_length",
            access == Access::Silent,
            "is for nodes with a slot",
        ),
        (
            "frame",
            access == Access::Silent,
            "is for nodes with a slot",
        ),
        (
            "master_clock",
            access == Access::Silent,
            "is for nodes with a slot",
        ),
        (
            "may_change_mode",
            access == Access::Silent,
            "is for nodes with a slot; a shadow has its role's permission",
        ),
        (
            "may_clear_mode",
            access == Access::Silent,
            "is for nodes with a slot",
        ),
    ];
    match misfit
        .iter()
        .find(|(key, wrong, _)| *wrong && table.value(key).is_some())
    {
        Some((key, _, reason)) => Err(table.place_of(key).error(format!("`{key}` {reason}"))),
        None => Ok(access),
    }
}

pub(super) fn read_node(
    table: &Table<'_>,
    design: &Design,
    guardians: bool,
) -> Result<Node, Diagnostic> {
    let access = read_access(table)?;
    let flags = design
        .nodes
        .iter()
        .filter(|node| node.flag.is_some())
        .count();
    let flag = Flag::new(flags as u8).filter(|_| access != Access::Silent);
    if flag.is_none() && access != Access::Silent {
        return Err(table
            .place_of("name")
            .error("the membership vector has room for 64 nodes that send")
            .with_help("a node with `slot = false` only listens, and needs no flag"));
    }
    let every: Option<usize> = table.get_within("every", 1..=1024)?;
    if let Some(every) = every.filter(|every| !every.is_power_of_two()) {
        return Err(table
            .place_of("every")
            .error("`every` must be a power of two")
            .with_help(format!(
                "the nearest value that works is {}",
                every.next_power_of_two() / 2
            )));
    }
    let position = table
        .value("position")
        .map(|position| per_channel(&position, Length::from_value));
    let (may_request, may_request_all) = match table.value("may_change_mode") {
        Some(list) if list.read::<bool>().is_err() => {
            (design.mode_names.resolve_all(&list)?, false)
        }
        _ if table.get("may_change_mode")? == Some(true) => {
            ((0..design.modes.len()).collect(), true)
        }
        _ => (vec![], false),
    };
    let time = |key, longest| {
        let time = table.get_within(key, Time::from_micros(1)..=Time::from_secs(longest))?;
        Ok::<_, Diagnostic>(pinned(table, key, time))
    };
    let period = table.value("microtick").map(|value| Period::read(&value));
    let period = period.unwrap_or(Ok(Time::from_nanos(25).into()))?;
    Ok(Node {
        flag,
        microtick: period.times(1),
        period,
        position: position.transpose()?.unwrap_or_default(),
        shadow_for: list(table, "shadow_for", &design.node_names)?.unwrap_or_default(),
        guardian: table.get("guardian")?.unwrap_or(guardians),
        may_change_mode: !may_request.is_empty(),
        may_request,
        may_clear_mode: table.get("may_clear_mode")?.unwrap_or(may_request_all),
        master_clock: table.get("master_clock")?.unwrap_or(access == Access::Own),
        place: table.place_of("name"),
        access,
        every,
        slot_length: time("slot_length", 1)?,
        startup_timeout: time("startup_timeout", 2)?,
        listen_timeout: time("listen_timeout", 60)?,
        explicit: table
            .value("frame")
            .map_or(Ok([true; 2]), |frame| per_channel(&frame, is_explicit))?,
        cold_start: pinned(table, "cold_start", table.get("cold_start")?),
    })
}

pub(super) fn check_roles(
    design: &Design,
    tables: &[Table<'_>],
    root: &Table<'_>,
) -> Result<(), Diagnostic> {
    for (node, table) in design.nodes.iter().zip(tables) {
        require_own_slots(design, &node.shadow_for, table, "shadow_for")?;
    }
    match design
        .slot_order
        .iter()
        .find(|node| design.nodes[**node].access == Access::Silent)
    {
        Some(node) => Err(root
            .place_of("slot_order")
            .error(format!("`{}` has no slot", design.node_names.name(*node)))),
        None => Ok(()),
    }
}

fn require_own_slots(
    design: &Design,
    nodes: &[usize],
    table: &Table<'_>,
    key: &str,
) -> Result<(), Diagnostic> {
    match nodes
        .iter()
        .find(|node| design.nodes[**node].access != Access::Own)
    {
        Some(node) => Err(table.place_of(key).error(format!(
            "`{}` needs a slot of its own for this",
            design.node_names.name(*node)
        ))),
        None => Ok(()),
    }
}

pub(super) fn read_unit(table: &Table<'_>, design: &Design) -> Result<Vec<usize>, Diagnostic> {
    if design.node_names.resolve(&table.need("name")?).is_ok() {
        return Err(table
            .place_of("name")
            .error("a node has this name already")
            .with_help("rename one of them"));
    }
    let nodes = design.node_names.resolve_all(&table.need("nodes")?)?;
    if !(2..=3).contains(&nodes.len()) {
        return Err(table
            .place_of("nodes")
            .error("a unit has two fail-silent nodes, or three that are voted on"));
    }
    require_own_slots(design, &nodes, table, "nodes")?;
    Ok(nodes)
}

pub(super) fn read_message(
    table: &Table<'_>,
    design: &Design,
) -> Result<(Message, Layout), Diagnostic> {
    let sender = table.need("sender")?;
    let unit = (!design.units.is_empty())
        .then(|| design.unit_names.resolve(&sender).ok())
        .flatten();
    let senders = match unit {
        Some(unit) => design.units[unit].clone(),
        None => vec![design.node_names.resolve(&sender).map_err(|error| {
            error.suggesting(
                sender.text().unwrap_or_default(),
                design.node_names.iter().chain(design.unit_names.iter()),
            )
        })?],
    };
    if senders
        .iter()
        .any(|node| design.nodes[*node].access == Access::Silent)
    {
        return Err(sender.error("this node has no slot to send in"));
    }
    let carriage = match table.value("channel") {
        None => Carriage::All,
        Some(word) if word.text().is_ok() => {
            word.keyword(&[("both", Carriage::All), ("either", Carriage::Either)])?
        }
        Some(number) => {
            let (first, last) = (
                design.channels[0],
                design.channels[design.channels.len() - 1],
            );
            Carriage::Only(Channel::BOTH[number.within(first.number()..=last.number())?])
        }
    };
    let periods = read_periods(table, design)?;
    // Periods by mode also say in which modes it is sent.
    let everywhere = table.value("period").is_none();
    let timed = (0..periods.len()).filter(|mode| everywhere || periods[*mode].is_some());
    let modes = list(table, "modes", &design.mode_names)?.unwrap_or_else(|| timed.collect());
    let copies = table.get_within("copies", 1..=16)?.unwrap_or(1);
    if copies > 1 && modes.iter().any(|mode| periods[*mode].is_none()) {
        return Err(table
            .place_of("copies")
            .error("`copies` are sent in different rounds of a `period`, and there is none"));
    }
    let by_mode = table
        .value("period")
        .is_some_and(|value| value.table().is_ok());
    if let Some(mode) =
        (0..periods.len()).find(|mode| by_mode && periods[*mode].is_some() && !modes.contains(mode))
    {
        let name = design.mode_names.name(mode);
        return Err(table.place_of("period").error(format!(
            "mode `{name}` has a `period`, but is not among the `modes`"
        )));
    }
    if modes.is_empty() {
        return Err(table
            .place_of("modes")
            .error("this message is sent in no mode"));
    }
    let layout = Layout::read(table, 1..=MAX_DATA_BYTES, None)?;
    let message = Message {
        bytes: layout.bytes() as u8,
        senders,
        period: modes.iter().filter_map(|mode| periods[*mode]).min(),
        periods,
        copies,
        modes,
        receivers: list(table, "receivers", &design.node_names)?,
        place: table.place_of("bytes"),
        period_place: table.place_of("period"),
        carriage,
    };
    Ok((message, layout))
}

/// A message's period in each mode: one for all, or a table by the modes' names.
fn read_periods(table: &Table<'_>, design: &Design) -> Result<Vec<Option<Time>>, Diagnostic> {
    let Some(by_mode) = table.value("period").and_then(|value| value.table().ok()) else {
        return Ok(vec![table.get("period")?; design.modes.len()]);
    };
    let mut periods = vec![None; design.modes.len()];
    for value in by_mode.values() {
        let mode = design.mode_names.find(value.key());
        periods[mode.map_err(|error| error.at(value.key_place()))?] = Some(value.read()?);
    }
    Ok(periods)
}

/// The gateway's host sends its correction, in ppm as a 16-bit number, to all hosts.
pub(super) fn add_gateway_message(
    design: &mut Design,
    gateway: usize,
    root: &Table<'_>,
) -> Result<(), Diagnostic> {
    require_own_slots(design, &[gateway], root, "time_gateway")?;
    let place = root.place_of("time_gateway");
    design.message_names.define_text(GATEWAY_MESSAGE, &place)?;
    design.layouts.push(Layout::plain(2));
    design.messages.push(Message {
        bytes: 2,
        senders: vec![gateway],
        period: None,
        periods: vec![None; design.modes.len()],
        copies: 1,
        modes: (0..design.modes.len()).collect(),
        receivers: None,
        period_place: place.clone(),
        place,
        carriage: Carriage::All,
    });
    Ok(())
}
