//! From a [`World`] back to a cluster file that replays it.

use toml::{Table, Value};

use super::read::{FAULT_KEYS, NODE_KEYS, SIM_KEYS};
use super::{Command, Fault, NodeWorld, Request, World};
use crate::{ClusterFile, Diagnostic, Names, Time};

impl World {
    /// The text of `file` with this world under `[sim]`. Comments are lost; the design and the
    /// protocol's own keys stay.
    ///
    /// # Errors
    ///
    /// If the seed or another number is beyond TOML's 64-bit signed integers.
    pub fn to_cluster_file(&self, file: &ClusterFile, nodes: &Names) -> Result<String, Diagnostic> {
        let failed = |error: &dyn std::fmt::Display| {
            Diagnostic::new(format!("cannot write the world: {error}"))
        };
        let mut root: Table = file.text().parse().map_err(|error| failed(&error))?;
        let mut sim = take(&mut root, "sim");
        let mut old_nodes = take(&mut sim, "node");
        forget(&mut sim, &SIM_KEYS);

        sim.insert("duration".into(), time(self.duration));
        sim.insert(
            "seed".into(),
            i64::try_from(self.seed)
                .map_err(|error| failed(&error))?
                .into(),
        );
        sim.extend(
            self.restart
                .map(|restart| ("restart".into(), time(restart))),
        );
        sim.extend(
            self.expect_recovery
                .then(|| ("expect_recovery".into(), true.into())),
        );
        let mut node_tables = Table::new();
        for (number, node) in self.nodes.iter().enumerate() {
            let old = old_nodes
                .iter_mut()
                .find(|(name, _)| nodes.find(name).ok() == Some(number));
            let mut table = old
                .and_then(|(_, old)| old.as_table_mut())
                .map(std::mem::take)
                .unwrap_or_default();
            forget(&mut table, &NODE_KEYS);
            forget(&mut table, &["guardian_drift_ppm"]);
            table.extend(node_table(node));
            node_tables
                .extend((!table.is_empty()).then(|| (nodes.name(number).into(), table.into())));
        }
        sim.extend((!node_tables.is_empty()).then(|| ("node".into(), node_tables.into())));
        let commands: Vec<Table> = self
            .commands
            .iter()
            .map(|c| command_table(c, nodes))
            .collect();
        let faults: Vec<Table> = self.faults.iter().map(|f| fault_table(f, nodes)).collect();
        for (key, tables) in [("command", commands), ("fault", faults)] {
            sim.extend((!tables.is_empty()).then(|| (key.into(), tables.into())));
        }
        root.insert("sim".into(), sim.into());
        toml::to_string(&root).map_err(|error| failed(&error))
    }
}

fn time(time: Time) -> Value {
    time.to_string().into()
}

fn forget(table: &mut Table, keys: &[&str]) {
    table.retain(|key, _| !keys.iter().any(|known| known.eq_ignore_ascii_case(key)));
}

fn take(table: &mut Table, key: &str) -> Table {
    let found = table
        .iter_mut()
        .find(|(found, _)| found.eq_ignore_ascii_case(key));
    let taken = found
        .and_then(|(_, value)| value.as_table_mut())
        .map(std::mem::take);
    forget(table, &[key]);
    taken.unwrap_or_default()
}

fn present<const N: usize>(entries: [(&str, Option<Value>); N]) -> Table {
    entries
        .into_iter()
        .filter_map(|(key, value)| Some((key.to_owned(), value?)))
        .collect()
}

fn node_table(node: &NodeWorld) -> Table {
    let some_time = |value: Time| (value != Time::ZERO).then(|| time(value));
    let some_number = |value: f64| (value != 0.0).then(|| value.into());
    present([
        ("power_on", some_time(node.power_on)),
        ("drift_ppm", some_number(node.drift_ppm)),
        ("ramp_ppm_per_s", some_number(node.ramp_ppm_per_s)),
        ("clock_start", some_time(node.clock_start)),
        ("lateness", some_time(node.lateness)),
        ("guardian_drift_ppm", some_number(node.guardian_drift_ppm)),
    ])
}

fn command_table(command: &Command, nodes: &Names) -> Table {
    present([
        ("at", Some(time(command.at))),
        ("node", Some(nodes.name(command.node).into())),
        match &command.request {
            Request::Mode(mode) => ("mode", Some(mode.as_str().into())),
            Request::ClearMode => ("clear_mode", Some(true.into())),
            Request::Role(role) => ("role", Some(role.as_str().into())),
            Request::SwitchOff => ("switch", Some("off".into())),
            Request::SwitchOn => ("switch", Some("on".into())),
        },
    ])
}

fn fault_table(fault: &Fault, nodes: &Names) -> Table {
    let name = |node: &usize| Value::from(nodes.name(*node));
    let mut table = present([
        ("kind", Some(fault.kind.name().into())),
        ("node", fault.node.as_ref().map(name)),
        ("at", Some(time(fault.at))),
        ("until", fault.until.map(time)),
        ("every", fault.every.map(time)),
        ("times", fault.times.map(|times| (times as i64).into())),
        (
            "channel",
            fault.channel.map(|channel| (channel as i64).into()),
        ),
        (
            "receivers",
            fault
                .receivers
                .as_ref()
                .map(|list| Value::Array(list.iter().map(name).collect())),
        ),
        ("by", Some(fault.by.to_string().into())),
        (
            "probability",
            (fault.probability < 1.0).then(|| fault.probability.into()),
        ),
    ]);
    table.retain(|key, _| FAULT_KEYS.contains(&key) || fault.kind.keys().contains(&key));
    table
}
