//! From `[sim]` to a [`World`].

use ttp_medl::cluster::{Table, Value};

use super::{Command, Fault, FaultKind, NodeWorld, Request, World};
use crate::{ClusterFile, Diagnostic, Names, Time};

const MAX_ENTRIES: usize = 10_000;
const MAX_OCCURRENCES: u64 = 1_000_000;
pub(super) const SIM_KEYS: [&str; 7] = [
    "duration",
    "seed",
    "restart",
    "expect_recovery",
    "node",
    "command",
    "fault",
];
pub(super) const NODE_KEYS: [&str; 5] = [
    "power_on",
    "drift_ppm",
    "ramp_ppm_per_s",
    "clock_start",
    "lateness",
];
/// The keys that every kind of fault takes.
pub(super) const FAULT_KEYS: [&str; 4] = ["kind", "at", "every", "times"];

/// What one protocol makes of `[sim]`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dialect<'a> {
    /// The cluster's nodes.
    pub(crate) nodes: &'a Names,
    /// The run's length if the file gives none.
    pub(crate) duration: Time,
    /// How many channels the bus has.
    pub(crate) channels: usize,
    /// The modes that a host can ask for, if the protocol has any.
    pub(crate) modes: Option<&'a Names>,
    /// Whether a host can clear a mode change, ask for a role and switch its controller.
    pub(crate) reconfigurable: bool,
    /// The kinds of fault that cannot happen on this bus, each with the reason.
    pub(crate) refused: &'a [(FaultKind, &'a str)],
    /// Keys of `[sim]` that the protocol reads itself.
    pub(crate) sim_keys: &'a [&'a str],
    /// Keys of `[sim.node.NAME]` that the protocol reads itself.
    pub(crate) node_keys: &'a [&'a str],
}

impl<'a> Dialect<'a> {
    /// One channel, every fault, no commands and no keys of its own.
    pub(crate) const fn new(nodes: &'a Names, duration: Time) -> Self {
        Self {
            nodes,
            duration,
            channels: 1,
            modes: None,
            reconfigurable: false,
            refused: &[],
            sim_keys: &[],
            node_keys: &[],
        }
    }
}

impl World {
    /// Reads the file's `[sim]` table.
    ///
    /// # Errors
    ///
    /// The first key, name or value that is wrong.
    pub(crate) fn read(file: &ClusterFile, dialect: &Dialect<'_>) -> Result<Self, Diagnostic> {
        let sim = file.root().table("sim")?;
        sim.allow(&[&SIM_KEYS, dialect.sim_keys].concat())?;
        let mut world = Self::new(
            dialect.nodes.len(),
            sim.get("duration")?.unwrap_or(dialect.duration),
        );
        world.seed = sim.get("seed")?.unwrap_or(0);
        world.restart = sim.get("restart")?;
        world.expect_recovery = sim.get("expect_recovery")?.unwrap_or(false);
        let mut seen = Vec::new();
        for value in sim.table("node")?.values() {
            let node = dialect
                .nodes
                .find(value.key())
                .map_err(|error| error.at(value.key_place()))?;
            if seen.contains(&node) {
                return Err(value.key_place().error("this node is described twice"));
            }
            seen.push(node);
            world.nodes[node] = read_node(&value.table()?, dialect)?;
        }
        for table in sim.tables("command", MAX_ENTRIES)? {
            world.commands.push(read_command(&table, dialect)?);
        }
        let mut occurrences = 0;
        for table in sim.tables("fault", MAX_ENTRIES)? {
            let fault = read_fault(&table, dialect)?;
            occurrences += fault.occurrences(world.duration);
            if occurrences > MAX_OCCURRENCES {
                let error = "the faults would happen more than a million times in this run";
                let help = "raise `every`, set `times`, or shorten the run";
                return Err(table.place_of("every").error(error).with_help(help));
            }
            world.faults.push(fault);
        }
        Ok(world)
    }
}

fn read_node(table: &Table<'_>, dialect: &Dialect<'_>) -> Result<NodeWorld, Diagnostic> {
    table.allow(&[&NODE_KEYS, dialect.node_keys].concat())?;
    let drift = |key| table.get_within(key, -500_000.0..=500_000.0);
    Ok(NodeWorld {
        power_on: table.get("power_on")?.unwrap_or_default(),
        drift_ppm: drift("drift_ppm")?.unwrap_or_default(),
        guardian_drift_ppm: drift("guardian_drift_ppm")?.unwrap_or_default(),
        ramp_ppm_per_s: table
            .get_within("ramp_ppm_per_s", -1e7..=1e7)?
            .unwrap_or_default(),
        clock_start: table.get("clock_start")?.unwrap_or_default(),
        lateness: table.get("lateness")?.unwrap_or_default(),
    })
}

fn read_command(table: &Table<'_>, dialect: &Dialect<'_>) -> Result<Command, Diagnostic> {
    let Some(modes) = dialect.modes else {
        return Err(table
            .place()
            .error("this protocol has no modes for a host to ask for"));
    };
    let kinds: &[&str] = if dialect.reconfigurable {
        &["mode", "clear_mode", "role", "switch"]
    } else {
        &["mode"]
    };
    table.allow(&[&["at", "node"], kinds].concat())?;
    let name =
        |names: &Names, value: Value<'_>| names.resolve(&value).map(|n| names.name(n).to_owned());
    let request = match (
        table.value("mode"),
        table.get("clear_mode")?,
        table.value("role"),
        table.keyword("switch", &[("on", true), ("off", false)])?,
    ) {
        (Some(mode), None, None, None) => Request::Mode(name(modes, mode)?),
        (None, Some(true), None, None) => Request::ClearMode,
        (None, None, Some(role), None) => Request::Role(name(dialect.nodes, role)?),
        (None, None, None, Some(true)) => Request::SwitchOn,
        (None, None, None, Some(false)) => Request::SwitchOff,
        _ => {
            return Err(table
                .place()
                .error(format!("a command takes one of `{}`", kinds.join("`, `"))));
        }
    };
    Ok(Command::new(
        table.need("at")?.read()?,
        dialect.nodes.resolve(&table.need("node")?)?,
        request,
    ))
}

fn read_fault(table: &Table<'_>, dialect: &Dialect<'_>) -> Result<Fault, Diagnostic> {
    let keys = FaultKind::Delay.keys();
    table.allow(&[&FAULT_KEYS, keys].concat())?;
    let kinds: Vec<_> = FaultKind::ALL
        .iter()
        .map(|kind| (kind.name(), *kind))
        .collect();
    let kind = table.need("kind")?.keyword(&kinds)?;
    let name = kind.name();
    if let Some(value) = keys
        .iter()
        .filter(|key| !kind.keys().contains(key))
        .find_map(|key| table.value(key))
    {
        let error = value
            .key_place()
            .error(format!("a `{name}` fault takes no `{}`", value.key()));
        let keys = [&FAULT_KEYS[1..], kind.keys()].concat().join("`, `");
        return Err(error.with_help(format!("it takes `{keys}`")));
    }

    let mut fault = Fault::new(kind, table.get("at")?.unwrap_or_default());
    fault.until = table.get("until")?;
    fault.every = table.get("every")?;
    fault.times = table.get_within("times", 1..=MAX_OCCURRENCES)?;
    if kind.keys().contains(&"node") {
        fault.node = Some(dialect.nodes.resolve(&table.need("node")?)?);
    }
    if kind.keys().contains(&"by") {
        fault.by = table.need("by")?.read()?;
    }
    fault.channel = table.get_within("channel", 0..=dialect.channels.saturating_sub(1))?;
    fault.receivers = table
        .value("receivers")
        .map(|list| dialect.nodes.resolve_all(&list))
        .transpose()?;
    fault.probability = table.get_within("probability", 0.0..=1.0)?.unwrap_or(1.0);
    match fault.flaw(dialect) {
        Some((key, error)) => Err(table.place_of(key).error(error)),
        None => Ok(fault),
    }
}
