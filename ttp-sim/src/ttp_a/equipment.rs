//! What `[sim]` says about TTP/A alone: older designs, buffered UARTs and hosts that withdraw values.

use ttp_medl::rodl::compile::Design;

use crate::{ClusterFile, Diagnostic, Time};

pub(super) const SIM_KEYS: &[&str] = &["older_mode"];
pub(super) const NODE_KEYS: &[&str] = &["older", "batch", "withdraw_every"];

/// One node's keys.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Equipment {
    /// It has the older design's image until it first loses power.
    pub(super) older: bool,
    /// Its UART passes characters on at this interval, and cannot say when they came.
    pub(super) batch: Option<Time>,
    /// Its built-in host withdraws its values after one round in this many.
    pub(super) withdraw_every: Option<usize>,
}

/// Each node's equipment, and the older design if there is one.
pub(super) fn read(
    file: &ClusterFile,
    design: &Design,
) -> Result<(Vec<Equipment>, Option<Design>), Diagnostic> {
    let (sim, older) = (file.root().table("sim")?, older_design(file, design)?);
    let mut all = vec![Equipment::default(); design.nodes().len()];
    for value in sim.table("node")?.values() {
        let (node, table) = (design.node_names().find(value.key())?, value.table()?);
        let (of, own) = (
            &design.nodes()[node],
            Equipment {
                older: table.get("older")?.unwrap_or(false),
                batch: table.get_within("batch", Time::from_micros(1)..=Time::from_secs(10))?,
                withdraw_every: table.get_within("withdraw_every", 1..=1_000_000)?,
            },
        );
        if own.older && older.is_none() {
            let error = table.place_of("older").error("there is no older design");
            return Err(error.with_help("give its modes as `[[sim.older_mode]]`"));
        }
        if own.older && of.physical_name.is_some() {
            let error = table
                .place_of("older")
                .error("this slave gets its RODLs from the master");
            return Err(error.with_help("make the master `older`, and let it crash"));
        }
        if own.withdraw_every.is_some() && !of.is_master() {
            return Err(table
                .place_of("withdraw_every")
                .error("only a master's host can withdraw a value"));
        }
        all[node] = own;
    }
    Ok((all, older))
}

/// The file's design with `sim.older_mode` in place of its modes.
fn older_design(file: &ClusterFile, design: &Design) -> Result<Option<Design>, Diagnostic> {
    let Some(value) = file.root().table("sim")?.value("older_mode") else {
        return Ok(None);
    };
    let refuse = |why: &dyn std::fmt::Display| {
        value
            .key_place()
            .error(format!("in the older design: {why}"))
    };
    let mut root: toml::Table = file.text().parse().map_err(|error| refuse(&error))?;
    let take = |table: &mut toml::Table, key: &str| {
        let found = table
            .keys()
            .find(|found| found.eq_ignore_ascii_case(key))?
            .clone();
        table.remove(&found)
    };
    take(&mut root, "mode");
    let modes = take(&mut root, "sim").and_then(|mut sim| take(sim.as_table_mut()?, "older_mode"));
    root.extend(modes.map(|modes| ("mode".to_owned(), modes)));
    let older = ClusterFile::parse("older.toml", &root.to_string())
        .and_then(|file| Design::compile(&file))
        .map_err(|error| refuse(&error.message()))?;
    if older.timing().period() != design.timing().period()
        || older.mode_names().len() != design.mode_names().len()
    {
        return Err(
            refuse(&"the period and the number of modes must be the same")
                .with_help("set `round`, and list every mode"),
        );
    }
    Ok(Some(older))
}
