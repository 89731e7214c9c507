//! From a cluster file to a [`Design`].

use std::format;
use std::prelude::rust_2024::*;
use std::time::Duration;

use ttp_cluster::{BitRate, ClusterFile, Diagnostic, Names, Offset, Protocol, Table, Time};

use super::design::{BusDesign, Design, Node, RATE};
use super::ports::{add_connection, add_message};
use crate::stack::link;
use crate::{Config, ConfigError, Constant, Constants, Millis, SafetyLevel, TransferTimes};

/// SUBSET-035 allows a bus no more.
const MAX_NODES: usize = 24;
const MAX_CONNECTIONS: usize = 2_000;
const MAX_MESSAGES: usize = 5_000;
pub(super) const MILLISECOND: Time = Time::from_millis(1);

pub(super) const CONSTANTS: [(&str, Constant); 10] = [
    (
        "local_clock_max_resync_interval",
        Constant::LocalClockMaxReSyncInterval,
    ),
    (
        "safe_time_layer_startup_interval",
        Constant::SafeTimeLayerStartupInterval,
    ),
    (
        "safe_time_layer_restart_interval",
        Constant::SafeTimeLayerReStartInterval,
    ),
    (
        "startup_synchronisation_time_limit",
        Constant::StartupSynchronisationTimeLimit,
    ),
    (
        "max_clock_inaccuracy_after_adjust_factor",
        Constant::MaxClockInaccuracyAfterAdjustFactor,
    ),
    (
        "time_for_long_term_drift_check",
        Constant::TimeForLongTermDriftCheck,
    ),
    (
        "sync_and_ref_time_sync_interval",
        Constant::SyncAndRefTimeSyncInterval,
    ),
    (
        "sync_and_ref_time_run_interval",
        Constant::SyncAndRefTimeRunInterval,
    ),
    (
        "sync_and_ref_time_startup_time_limit",
        Constant::SyncAndRefTimeStartupTimeLimit,
    ),
    (
        "connection_setup_time_limit",
        Constant::ConnectionSetupTimeLimit,
    ),
];

pub(super) fn design(file: &ClusterFile) -> Result<Design, Diagnostic> {
    let root = file.root();
    if file.protocol() != Protocol::SafeTime {
        return Err(root
            .place_of("protocol")
            .error("this is not a `safe-time` cluster"));
    }
    root.allow(&[
        "format",
        "protocol",
        "name",
        "bit_rate",
        "channels",
        "token_rotation",
        "bus_static_transfer",
        "bus_dynamic_transfer",
        "constants",
        "node",
        "connection",
        "message",
        "sim",
    ])?;
    let mut design = Design {
        name: file.name()?,
        names: Names::new("node"),
        message_names: Names::new("message"),
        bus: bus(&root)?,
        constants: constants(&root.table("constants")?)?,
        reference: 0,
        nodes: Vec::new(),
        connections: Vec::new(),
        messages: Vec::new(),
        layouts: Vec::new(),
        identifiers: super::source::Identifiers::default(),
        warnings: Vec::new(),
    };
    let nodes = root.tables("node", MAX_NODES)?;
    if nodes.len() < 2 {
        return Err(root
            .place_of("node")
            .error("a cluster needs at least two `[[node]]` tables"));
    }
    add_nodes(&mut design, &nodes)?;
    for table in root.tables("connection", MAX_CONNECTIONS)? {
        add_connection(&mut design, &table)?;
    }
    for table in root.tables("message", MAX_MESSAGES)? {
        add_message(&mut design, &table)?;
    }
    for (node, table) in nodes.iter().enumerate() {
        design
            .stack(node, 0)
            .map_err(|error| table.place().error(error.to_string()))?;
    }
    let load = design.load();
    if load >= 1.0 {
        let error = root.place_of("message").error(format!(
            "the traffic needs {:.0} % of the bus",
            load * 100.0
        ));
        return Err(error.with_help("send less, or raise `bit_rate`"));
    }
    Ok(design)
}

/// A time of the layer: whole milliseconds, of either sign.
fn millis(table: &Table<'_>, key: &str) -> Result<Option<Millis>, Diagnostic> {
    let Some(offset) = table.get::<Offset>(key)? else {
        return Ok(None);
    };
    let unit = MILLISECOND.picos().cast_signed();
    match i32::try_from(offset.picos() / unit) {
        Ok(ms) if offset.picos() % unit == 0 => Ok(Some(Millis(ms))),
        _ => Err(table.place_of(key).error(format!(
            "`{key}` must be whole milliseconds, and below 24 days"
        ))),
    }
}

fn transfer_times(
    table: &Table<'_>,
    prefix: &str,
    default: [i32; 2],
) -> Result<TransferTimes, Diagnostic> {
    let read =
        |key, default| Ok(millis(table, &format!("{prefix}{key}"))?.unwrap_or(Millis(default)));
    Ok(TransferTimes::new(
        read("static_transfer", default[0])?,
        read("dynamic_transfer", default[1])?,
    ))
}

pub(super) fn level(table: &Table<'_>) -> Result<SafetyLevel, Diagnostic> {
    use SafetyLevel::{Sl0, Sl2, Sl4};
    let Some(value) = table.value("safety_level") else {
        return Ok(Sl4);
    };
    match value.read::<i64>() {
        Ok(0) => Ok(Sl0),
        Ok(2) => Ok(Sl2),
        Ok(4) => Ok(Sl4),
        _ => value
            .keyword(&[("SL0", Sl0), ("SL2", Sl2), ("SL4", Sl4)])
            .map_err(|_| value.error("`safety_level` is 0, 2 or 4")),
    }
}

fn bus(table: &Table<'_>) -> Result<BusDesign, Diagnostic> {
    let mut bus = BusDesign {
        bit_rate: table
            .get("bit_rate")?
            .unwrap_or(BitRate::from_bits_per_second(1_500_000)),
        channels: table.get_within("channels", 1..=2)?.unwrap_or(1),
        token_rotation: table
            .get_within("token_rotation", Time::ZERO..=Time::from_secs(1))?
            .unwrap_or(MILLISECOND * 20),
        times: TransferTimes::default(),
    };
    // SUBSET-056 3.4.10.4 and 3.4.10.5, each rounded to its safe side.
    let shortest = bus.frame(2 + 1 + 4).picos() / MILLISECOND.picos();
    let longest = (bus.frame(link::MAX_TELEGRAM) * 2 + bus.token_rotation)
        .picos()
        .div_ceil(MILLISECOND.picos());
    bus.times = transfer_times(table, "bus_", [shortest as i32, longest as i32])?;
    Ok(bus)
}

fn constants(table: &Table<'_>) -> Result<Constants, Diagnostic> {
    const OPT_OUT: &str = "outside_subset_059";
    const COUNT: &str = "min_number_of_sync_and_ref_msg_received";
    table.allow(&[&CONSTANTS.map(|(key, _)| key)[..], &[COUNT, OPT_OUT]].concat())?;
    let mut constants = Constants::SUBSET_059;
    if table.get(OPT_OUT)?.unwrap_or(false) {
        constants = constants.outside_subset_059();
    }
    if let Some(count) = table.get(COUNT)? {
        constants = constants.with_min_messages(count);
    }
    for (key, constant) in CONSTANTS {
        if let Some(ms) = millis(table, key)? {
            constants = constants.with_time(
                constant,
                Duration::from_millis(ms.0.max(0).unsigned_abs().into()),
            );
        }
    }
    // A file that gives only one of the two intervals means the other to fit.
    let [short, long] = [
        Constant::SyncAndRefTimeSyncInterval,
        Constant::SyncAndRefTimeRunInterval,
    ];
    let key = |constant| {
        CONSTANTS
            .iter()
            .find(|(_, known)| *known == constant)
            .map_or("", |(key, _)| key)
    };
    if constants.time(short) > constants.time(long) {
        match (table.value(key(short)), table.value(key(long))) {
            (None, _) if !constants.time(long).is_zero() => {
                constants = constants.with_time(short, constants.time(long));
            }
            (_, None) => constants = constants.with_time(long, constants.time(short)),
            _ => {}
        }
    }
    constants.check().map_err(|error| {
        let at = |key| table.place_of(key).error(error.to_string());
        let opt_out = format!("`{OPT_OUT} = true` opts out");
        match error {
            ConfigError::OutsideSubset059(constant) => at(key(constant)).with_help(opt_out),
            ConfigError::MinMessages => at(COUNT).with_help(opt_out),
            ConfigError::Unusable(constant) => at(key(constant)),
            _ => at(key(short)),
        }
    })?;
    Ok(constants)
}

fn add_nodes(design: &mut Design, tables: &[Table<'_>]) -> Result<(), Diagnostic> {
    let mut given: Vec<Option<u8>> = Vec::new();
    let mut reference = None;
    for table in tables {
        table.allow(&[
            "name",
            "address",
            "reference_clock",
            "reference_correction",
            "static_transfer",
            "dynamic_transfer",
            "receiver_static_transfer",
            "receiver_dynamic_transfer",
            "clock_inaccuracy",
            "safety_level",
            "obey_final",
            "identifier",
        ])?;
        let node = design.names.define_table(table)?;
        let address = table.get_within("address", 0..=126)?;
        if let Some(other) = given
            .iter()
            .position(|taken| address.is_some() && *taken == address)
        {
            return Err(table.place_of("address").error(format!(
                "`{}` has this address already",
                design.names.name(other)
            )));
        }
        given.push(address);
        if table.get("reference_clock")?.unwrap_or(false)
            && let Some(other) = reference.replace(node)
        {
            let message = format!(
                "a bus has one Reference Clock, and `{}` is it",
                design.names.name(other)
            );
            return Err(table.place_of("reference_clock").error(message));
        }
    }
    let unmarked = || {
        tables
            .iter()
            .position(|table| table.value("reference_clock").is_none())
    };
    design.reference = reference.or_else(unmarked).ok_or_else(|| {
        tables[0]
            .place_of("reference_clock")
            .error("one node must have `reference_clock = true`")
    })?;

    let mut free = (1..=126).filter(|address| !given.contains(&Some(*address)));
    let addresses: Vec<u8> = given
        .iter()
        .filter_map(|address| address.or_else(|| free.next()))
        .collect();
    for (node, table) in tables.iter().enumerate() {
        let is_reference = node == design.reference;
        let correction = millis(table, "reference_correction")?;
        let config = match correction {
            None if !is_reference => Config::local_clock(RATE, addresses[design.reference]),
            Some(_) if !is_reference => {
                return Err(table
                    .place_of("reference_correction")
                    .error("only the Reference Clock node has a correction"));
            }
            _ => Config::corrected_reference_clock(
                RATE,
                Millis(0),
                correction.unwrap_or_default(),
                Millis(0),
            ),
        };
        let sender = transfer_times(table, "", [0, 20])?;
        let inaccuracy = millis(table, "clock_inaccuracy")?.unwrap_or(Millis(10));
        if inaccuracy < Millis(0) {
            return Err(table
                .place_of("clock_inaccuracy")
                .error(ConfigError::Inaccuracy.to_string()));
        }
        let config = config
            .with_constants(design.constants)
            .with_bus_times(design.bus.times)
            .with_sender_times(sender)
            .with_receiver_times(transfer_times(table, "receiver_", [0, 0])?)
            .with_clock_inaccuracy(inaccuracy);
        design.nodes.push(Node {
            address: addresses[node],
            config,
            level: level(table)?,
            sender,
            inaccuracy,
            correction: correction.unwrap_or_default(),
            obey_final: table.get("obey_final")?.unwrap_or(!is_reference),
            ports: Vec::new(),
        });
    }
    Ok(())
}
