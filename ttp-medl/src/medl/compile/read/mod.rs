//! From a cluster file to a [`Design`].

mod line;
mod parts;

use std::prelude::rust_2024::*;
use std::{format, vec};

use ttp_frame::{Channel, Polynomial, Seed};

use super::limits::Limits;
use crate::cluster::{BitRate, ClusterFile, Diagnostic, Names, Protocol, Table, Time, Value};
use crate::medl::design::{ClusterMode, Design, Gateway, Pinned, Topology};
use crate::medl::{Correction, MAX_MODES, Ppm};
use line::read_line;
use parts::{
    add_gateway_message, check_roles, read_explicit, read_message, read_mode, read_node, read_unit,
};

/// 64 with a membership flag, and the rest without.
const MAX_NODES: usize = 100;
const MAX_MESSAGES: usize = 20_000;

impl Design {
    /// The keys that a `"node"`, `"mode"`, `"unit"` or `"message"` table takes, or with any other
    /// `table` those of the file's top level.
    pub fn keys(table: &str) -> Vec<&'static str> {
        let keys = match table {
            "node" => {
                "name microtick position frame may_change_mode may_clear_mode master_clock cold_start
                 startup_timeout listen_timeout slot multiplexed every slot_length shadow_for guardian
                 identifier"
            }
            "mode" => "name successors immediate frame explicit joinable identifier",
            "unit" => "name nodes identifier",
            "message" => "name sender receivers bytes period copies modes channel signal description identifier",
            _ => {
                "format protocol name bit_rate line_code start_of_frame parity stop_bits idle_bits turn_round
                 beyond_table_b1 channels channel topology guardians
                 polynomial seeds macrotick precision receive_window round max_rounds slot_order
                 max_drift_ppm jitter pre_send_microticks post_receive_microticks correction
                 free_running_macroticks resync_every time_gateway max_rate_correction_ppm big_bang
                 max_cold_starts min_integration_count max_acknowledgement_failures lock_modes
                 mode node unit message sim"
            }
        };
        keys.split_whitespace().collect()
    }
}

fn pinned<T>(table: &Table<'_>, key: &str, value: Option<T>) -> Option<Pinned<T>> {
    value.map(|value| Pinned {
        value,
        place: table.place_of(key),
    })
}

/// One value for both channels, or a list of two.
fn per_channel<T: Copy>(
    value: &Value<'_>,
    read: impl Fn(&Value<'_>) -> Result<T, Diagnostic>,
) -> Result<[T; 2], Diagnostic> {
    match &value.items()[..] {
        [both] => Ok([read(both)?; 2]),
        [zero, one] => Ok([read(zero)?, read(one)?]),
        _ => Err(value.error(format!(
            "`{}` takes one value, or one for each channel",
            value.key()
        ))),
    }
}

/// The `[[what]]` tables with their keys checked, and their names.
fn named<'a>(
    root: &Table<'a>,
    what: &'static str,
    limit: usize,
) -> Result<(Vec<Table<'a>>, Names), Diagnostic> {
    let (tables, allowed) = (root.tables(what, limit)?, Design::keys(what));
    let mut names = Names::new(what);
    for table in &tables {
        table.allow(&allowed)?;
        names.define_table(table)?;
    }
    Ok((tables, names))
}

fn list(table: &Table<'_>, key: &str, names: &Names) -> Result<Option<Vec<usize>>, Diagnostic> {
    table
        .value(key)
        .map(|value| names.resolve_all(&value))
        .transpose()
}

pub(super) fn read(file: &ClusterFile) -> Result<Design, Diagnostic> {
    let root = file.root();
    if file.protocol() != Protocol::TtpC {
        return Err(root
            .place_of("protocol")
            .error("this is not a TTP/C cluster"));
    }
    root.allow(&Design::keys(""))?;
    let (nodes, node_names) = named(&root, "node", MAX_NODES)?;
    let (modes, mode_names) = named(&root, "mode", MAX_MODES)?;
    let (units, unit_names) = named(&root, "unit", MAX_NODES)?;
    let (messages, message_names) = named(&root, "message", MAX_MESSAGES)?;
    let channels = read_channels(&root)?;

    let time = |key, range| Ok::<_, Diagnostic>(pinned(&root, key, root.get_within(key, range)?));
    let gateway = root
        .value("time_gateway")
        .map(|name| node_names.resolve(&name))
        .transpose()?;
    let (line_codes, start_of_frame_bits) = read_line(&root)?;
    let bit_rate = (root.get("bit_rate")?).unwrap_or(BitRate::from_bits_per_second(5_000_000));
    // An ordinary UART starts on a beat of its own bit clock, and flags an idle line after a character.
    let uart = line_codes.and_then(|[codec, _]| codec.character().map(|_| codec));
    let uart_bit = uart.map_or(Time::ZERO, |_| bit_rate.duration(1));
    let beyond_table_b1 = root.get("beyond_table_b1")?.unwrap_or(false);
    let limits = Limits::of(beyond_table_b1);
    let mut design = Design {
        name: file.name()?,
        nodes: Vec::new(),
        modes: modes
            .iter()
            .map(|mode| read_mode(mode, &mode_names))
            .collect::<Result<_, _>>()?,
        messages: Vec::new(),
        layouts: Vec::new(),
        units: Vec::new(),
        bit_rate,
        idle_bits: (root.get_within("idle_bits", 0..=255)?)
            .unwrap_or(uart.map_or(0, |codec| codec.cells_per_byte())),
        turn_round: (root.get_within("turn_round", Time::ZERO..=Time::from_millis(1))?)
            .unwrap_or(uart_bit),
        beyond_table_b1,
        start_of_frame_bits,
        line_codes,
        channels,
        topology: root
            .keyword(
                "topology",
                &[("bus", Topology::Bus), ("star", Topology::Star)],
            )?
            .unwrap_or(Topology::Bus),
        max_drift_ppm: root
            .get_within("max_drift_ppm", 0.0..=10_000.0)?
            .unwrap_or(100.0),
        max_rate_correction: Ppm::new(
            root.get_within("max_rate_correction_ppm", 0..=10_000_u16)?
                .unwrap_or(if gateway.is_some() { 120 } else { 0 }) as i16,
        ),
        time_gateway: gateway.map(|node| Gateway {
            node,
            message: messages.len(),
        }),
        jitter: root
            .get_within("jitter", Time::ZERO..=limits.precision)?
            .unwrap_or(uart_bit),
        // Table B1.
        pre_send_microticks: root
            .get_within("pre_send_microticks", 1..=1_000_000)?
            .unwrap_or(440),
        post_receive_microticks: root
            .get_within("post_receive_microticks", 1..=1_000_000)?
            .unwrap_or(494),
        place: root.place_of("protocol"),
        precision_places: [
            &["jitter", "line_code"][..],
            &["round", "max_drift_ppm", "bit_rate"],
        ]
        .map(|keys| {
            let given = keys.iter().find(|key| root.value(key).is_some());
            root.place_of(given.unwrap_or(&"protocol"))
        }),
        macrotick: time("macrotick", Time::from_nanos(500)..=limits.macrotick)?,
        precision: time("precision", Time::from_nanos(1)..=limits.precision)?,
        receive_window: time(
            "receive_window",
            Time::from_nanos(1)..=limits.receive_window,
        )?,
        round: time("round", Time::from_micros(1)..=Time::from_secs(2))?,
        resync_every: pinned(
            &root,
            "resync_every",
            root.get_within("resync_every", 4..=64)?,
        ),
        max_rounds: root.get_within("max_rounds", 1..=1024)?.unwrap_or(32),
        slot_order: list(&root, "slot_order", &node_names)?.unwrap_or_default(),
        polynomial: (root.keyword(
            "polynomial",
            &[
                ("normal", Polynomial::Normal),
                ("koopman", Polynomial::Koopman),
            ],
        )?)
        .unwrap_or_default(),
        correction: read_correction(&root)?,
        big_bang: root.get("big_bang")?.unwrap_or(true),
        max_cold_starts: root.get_within("max_cold_starts", 2..=255)?.unwrap_or(100),
        min_integration_count: root
            .get_within("min_integration_count", 1..=255)?
            .unwrap_or(2),
        max_acknowledgement_failures: root
            .get_within("max_acknowledgement_failures", 1..=255)?
            .unwrap_or(3),
        mode_lock: root.get("lock_modes")?.unwrap_or(false),
        seeds: read_seeds(&root, channels)?,
        node_names,
        mode_names,
        message_names,
        unit_names,
    };
    if design.modes.is_empty() {
        design.mode_names.define_text("startup", &design.place)?;
        let place = design.place.clone();
        design.modes.push(ClusterMode {
            successors: vec![],
            joinable: true,
            place,
            immediate: vec![],
            implicit: false,
            explicit: None,
        });
    }
    let guardians = root.get("guardians")?.unwrap_or(false);
    for table in &nodes {
        design.nodes.push(read_node(table, &design, guardians)?);
    }
    check_roles(&design, &nodes, &root)?;
    for (mode, table) in modes.iter().enumerate() {
        design.modes[mode].explicit = read_explicit(table, &design, mode)?;
    }
    for table in &units {
        design.units.push(read_unit(table, &design)?);
    }
    for table in &messages {
        let (message, layout) = read_message(table, &design)?;
        design.messages.push(message);
        design.layouts.push(layout);
    }
    if let Some(gateway) = gateway {
        add_gateway_message(&mut design, gateway, &root)?;
    }
    Ok(design)
}

fn read_channels(root: &Table<'_>) -> Result<&'static [Channel], Diagnostic> {
    match (
        root.get_within("channels", 1..=2)?,
        root.get_within("channel", 0..=1)?,
    ) {
        (Some(2), Some(_)) => Err(root
            .place_of("channel")
            .error("`channel` is for a cluster with only one")),
        (_, Some(1)) => Ok(&[Channel::One]),
        (Some(1), _) | (_, Some(_)) => Ok(&[Channel::Zero]),
        _ => Ok(&Channel::BOTH),
    }
}

fn read_seeds(root: &Table<'_>, channels: &[Channel]) -> Result<Option<[Seed; 2]>, Diagnostic> {
    let Some(value) = root.value("seeds") else {
        return Ok(None);
    };
    let mut seeds = per_channel(&value, |seed| seed.within(0..=Seed::MAX.get()))?;
    if seeds[0] == seeds[1] {
        let [only] = channels else {
            return Err(value.error("each channel needs a seed of its own (AS6003 5.2.3)"));
        };
        *only.other().of_mut(&mut seeds) ^= Seed::MAX.get();
    }
    Ok(Some(seeds.map(|seed| Seed::new(seed).unwrap_or_default())))
}

fn read_correction(root: &Table<'_>) -> Result<Pinned<Correction>, Diagnostic> {
    let key = "free_running_macroticks";
    let gradual = root
        .keyword("correction", &[("gradual", true), ("at-once", false)])?
        .unwrap_or(root.value(key).is_some());
    let value = match (gradual, root.get_within(key, 0..=254)?) {
        (true, free_running) => Correction::Gradual {
            free_running: free_running.unwrap_or(0),
        },
        (false, None) => Correction::AtOnce,
        (false, Some(_)) => {
            return Err(root
                .place_of(key)
                .error("only gradual correction has free-running macroticks"));
        }
    };
    Ok(Pinned {
        value,
        place: root
            .value(key)
            .map_or(root.place_of("correction"), |value| value.place()),
    })
}
