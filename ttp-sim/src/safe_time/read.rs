//! From a cluster file to a [`Design`].

use std::time::Duration;

use safe_time_layer::stack::{Port, REFERENCE_TIME_SAP, Route, Settings, link};
use safe_time_layer::{
    Config, ConfigError, Constant, Constants, Millis, SafetyLevel, TransferTimes,
};
use ttp_medl::cluster::{BitRate, Table};

use super::design::{BusDesign, Connection, Design, End, Message, Node, PortDesign, RATE};
use crate::{ClusterFile, Diagnostic, Names, Offset, Protocol, Time};

/// SUBSET-035 allows a bus no more.
const MAX_NODES: usize = 24;
const MAX_CONNECTIONS: usize = 2_000;
const MAX_MESSAGES: usize = 5_000;
const STM_CONTROL_SAP: u8 = 0x21;
const MILLISECOND: Time = Time::from_millis(1);

const CONSTANTS: [(&str, Constant); 11] = [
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
        "min_number_of_sync_and_ref_msg_received",
        Constant::MinNumberOfSyncAndRefMsgReceived,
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
        name: root.get("name")?.unwrap_or_else(|| "cluster".to_owned()),
        names: Names::new("node"),
        message_names: Names::new("message"),
        bus: bus(&root)?,
        constants: constants(&root.table("constants")?)?,
        reference: 0,
        nodes: Vec::new(),
        connections: Vec::new(),
        messages: Vec::new(),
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
            .try_stack(node, 0)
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

fn duration(time: Time) -> Duration {
    Duration::from_nanos(time.nanos())
}

fn level(table: &Table<'_>) -> Result<SafetyLevel, Diagnostic> {
    match table.get::<i64>("safety_level")? {
        Some(0) => Ok(SafetyLevel::Sl0),
        Some(2) => Ok(SafetyLevel::Sl2),
        Some(4) | None => Ok(SafetyLevel::Sl4),
        Some(_) => Err(table
            .place_of("safety_level")
            .error("`safety_level` is 0, 2 or 4")),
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
    table.allow(&[&CONSTANTS.map(|(key, _)| key)[..], &[OPT_OUT]].concat())?;
    let mut constants = Constants::SUBSET_059;
    if table.get(OPT_OUT)?.unwrap_or(false) {
        constants = constants.outside_subset_059();
    }
    for (key, constant) in CONSTANTS {
        if constant == Constant::MinNumberOfSyncAndRefMsgReceived {
            constants =
                constants.with_min_messages(table.get(key)?.unwrap_or(constants.min_messages()));
        } else if let Some(ms) = millis(table, key)? {
            constants = constants.with(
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
                constants = constants.with(short, constants.time(long))
            }
            (_, None) => constants = constants.with(long, constants.time(short)),
            _ => {}
        }
    }
    constants.check().map_err(|error| match error {
        ConfigError::OutsideSubset059(constant) => table
            .place_of(key(constant))
            .error(error.to_string())
            .with_help(format!("`{OPT_OUT} = true` opts out")),
        ConfigError::Unusable(constant) => table.place_of(key(constant)).error(error.to_string()),
        _ => table.place_of(key(short)).error(error.to_string()),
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
        ])?;
        let node = design.names.define(&table.need("name")?)?;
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
            .constants(design.constants)
            .bus_times(design.bus.times)
            .sender_times(sender)
            .receiver_times(transfer_times(table, "receiver_", [0, 0])?)
            .clock_inaccuracy(inaccuracy);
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

fn next_end(design: &Design, node: usize) -> End {
    End {
        node,
        port: design.nodes[node].ports.len(),
    }
}

fn add_connection(design: &mut Design, table: &Table<'_>) -> Result<(), Diagnostic> {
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
    let connection = Connection {
        master: end("master")?,
        slave: end("slave")?,
        sap: table.get_within("sap", 0..=63)?.unwrap_or(STM_CONTROL_SAP),
        level: level(table)?,
        idle_timeout: table.get("idle_timeout")?.unwrap_or(Time::from_secs(1)),
        acknowledgement_timeout: table
            .get("acknowledgement_timeout")?
            .unwrap_or(Time::from_secs(5)),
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
        .idle_timeout(duration(connection.idle_timeout))
        .acknowledgement_timeout(duration(connection.acknowledgement_timeout));
    if let Some(period) = table.get("bad_telegram_period")? {
        settings = settings.bad_telegram_period(duration(period));
    }
    // The default must cover a slow bus's token too.
    let lag = (design.bus.token_rotation * 4).max(MILLISECOND * 250);
    settings = settings.straggler_time(duration(table.get("straggler_time")?.unwrap_or(lag)));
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
            port: port.settings(settings.obey_final(node.obey_final)),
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

fn add_message(design: &mut Design, table: &Table<'_>) -> Result<(), Diagnostic> {
    table.allow(&[
        "name",
        "sender",
        "receiver",
        "receivers",
        "sap",
        "bytes",
        "period",
    ])?;
    let number = design.message_names.define(&table.need("name")?)?;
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
    let message = Message {
        from,
        // The time stamp takes four.
        bytes: table.get_within("bytes", 0..=max - 4)?.unwrap_or(8),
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
