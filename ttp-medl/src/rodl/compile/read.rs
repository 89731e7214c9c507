//! The keys of a TTP/A cluster file.

use core::time::Duration;
use std::format;
use std::prelude::rust_2024::*;

use super::range::WholeRange;
use super::{Design, FusionDesign, MessageDesign, NodeDesign, Role};
use crate::cluster::signal::Layout;
use crate::cluster::{BitRate, ClusterFile, Diagnostic, Names, Protocol, Table, Time, Value};
use crate::rodl::{
    DataType, Fusion, MAX_ALIAS, MAX_MESSAGE_BYTES, MAX_NODES, Oscillator, Profile, Rank, Setup,
    Timing, Tolerance,
};

pub(super) const MAX_MESSAGES: usize = 255;
pub(super) const MAX_MODES: usize = 125;
const MAX_FUSIONS: usize = 64;
/// The steps of a short analog value from 0 % to 100 %, in 256ths.
const FULL_SCALE: f64 = 199.0 * 256.0;

const KEYS: [&str; 21] = [
    "format",
    "protocol",
    "name",
    "profile",
    "bit_rate",
    "round",
    "buses",
    "drift_ppm",
    "ramp_ppm_per_s",
    "interrupt_latency",
    "granularity",
    "processing",
    "sync_every",
    "diagnostics",
    "echo",
    "check_rodls",
    "node",
    "message",
    "fusion",
    "mode",
    "sim",
];

pub(super) fn design(file: &ClusterFile) -> Result<Design, Diagnostic> {
    let root = file.root();
    if file.protocol() != Protocol::TtpA {
        return Err(root
            .place_of("protocol")
            .error("this is not a TTP/A cluster"));
    }
    root.allow(&KEYS)?;
    let echo = root.keyword("echo", &[("optional", false), ("required", true)])?;
    let check_rodls = root.get("check_rodls")?;
    let mut design = Design {
        name: file.name()?,
        timing: timing(&root)?,
        buses: root.get_within("buses", 1..=2)?.unwrap_or(1),
        ramp_ppm_per_s: root
            .get_within("ramp_ppm_per_s", 0..=1_000_000)?
            .unwrap_or(100_000),
        diagnostics: root.get("diagnostics")?.unwrap_or(false),
        echo_required: echo == Some(true),
        check_rodls: check_rodls == Some(true),
        node_names: Names::new("node"),
        nodes: Vec::new(),
        message_names: Names::new("message"),
        messages: Vec::new(),
        layouts: Vec::new(),
        identifiers: super::source::Identifiers::default(),
        fusions: Vec::new(),
        mode_names: Names::new("mode"),
        modes: Vec::new(),
        rounds: Vec::new(),
        tables: Vec::new(),
        warnings: Vec::new(),
    };
    if design.diagnostics {
        design.needs_standard(&root, "diagnostics", "addressing by alias")?;
    }
    design.read_nodes(&root)?;
    let nodes = design.nodes.iter().zip(root.tables("node", MAX_NODES)?);
    if let Some((_, shadow)) = nodes.filter(|(node, _)| node.is_master()).nth(1)
        && echo.is_none()
    {
        let warning =
            "a master whose receiver fails will take the bus from a sound one, and keep it";
        let help = "set `echo = \"required\"`, or `\"optional\"` if masters cannot hear their own characters";
        design
            .warnings
            .push(shadow.place_of("role").error(warning).with_help(help));
    }
    let is_fixed = |node: &NodeDesign| node.alias.is_some() && node.physical_name.is_none();
    let mut nodes = design.nodes.iter().zip(root.tables("node", MAX_NODES)?);
    if let Some((_, slave)) = nodes.find(|(node, _)| is_fixed(node) && check_rodls.is_none()) {
        let warning = "the master will not notice if this slave has an older schedule";
        let help = "set `check_rodls = true`, or `false` to keep the master's image smaller";
        design
            .warnings
            .push(slave.place_of("alias").error(warning).with_help(help));
    }
    for table in root.tables("message", MAX_MESSAGES)? {
        design.read_message(&table)?;
    }
    let mut taken = design.message_names.clone();
    for table in root.tables("fusion", MAX_FUSIONS)? {
        design.read_fusion(&table, &mut taken)?;
    }
    design.read_modes(&root)?;
    design.choose_identifiers(&taken)?;

    let has_rc = design
        .nodes
        .iter()
        .any(|node| node.oscillator == Oscillator::Rc);
    let sync_every = root
        .get_within("sync_every", u8::from(has_rc)..=u8::MAX)?
        .unwrap_or(has_rc.into());
    if sync_every > 0 {
        design.needs_standard(&root, "sync_every", "start-up synchronisation")?;
    }
    design.timing = design.timing.with_sync_every(sync_every);
    Ok(design)
}

/// The period is settled once the rounds are known.
fn timing(root: &Table<'_>) -> Result<Timing, Diagnostic> {
    let profiles = [
        ("standard", Profile::Standard),
        ("compact", Profile::Compact),
    ];
    let profile = root
        .keyword("profile", &profiles)?
        .unwrap_or(Profile::Standard);
    let rates = BitRate::from_bits_per_second(300)..=BitRate::from_bits_per_second(1_000_000);
    let rate = root
        .get_within("bit_rate", rates)?
        .map_or(10_000, BitRate::bits_per_second);
    let mut timing = Timing::new(profile, rate as u32, Duration::ZERO);
    if let Some(ppm) = root.get_within("drift_ppm", 0..=2_000)? {
        timing = timing.with_drift_ppm(ppm);
    }
    let cell = timing.bit_cells(1).as_nanos() as u64;
    let (latency, processing) = if profile == Profile::Compact {
        (2 * cell, 16 * cell)
    } else {
        (cell / 4, 3 * cell)
    };
    let time = |key, least, most| {
        let time = root.get_within(key, Time::from_nanos(least)..=Time::from_nanos(most))?;
        Ok::<_, Diagnostic>(time.map(|time| Duration::from_nanos(time.nanos())))
    };
    Ok(timing
        .with_latency(time("interrupt_latency", 0, latency)?.unwrap_or(timing.latency()))
        .with_granularity(time("granularity", 1, cell / 16)?.unwrap_or(timing.granularity()))
        .with_processing(time("processing", 0, processing)?.unwrap_or(timing.processing())))
}

impl Design {
    fn needs_standard(&self, table: &Table<'_>, key: &str, what: &str) -> Result<(), Diagnostic> {
        if self.timing.profile() == Profile::Standard {
            return Ok(());
        }
        let error = table
            .place_of(key)
            .error(format!("{what} needs the standard profile's framing"));
        Err(error.with_help("set `profile = \"standard\"`"))
    }

    fn read_nodes(&mut self, root: &Table<'_>) -> Result<(), Diagnostic> {
        let tables = root.tables("node", MAX_NODES)?;
        for table in &tables {
            table.allow(&[
                "name",
                "role",
                "oscillator",
                "bus",
                "alias",
                "physical_name",
                "parameters",
                "identifier",
            ])?;
            self.node_names.define_table(table)?;
            let node = self.read_node(table)?;
            let addressed = node.alias.is_some() || node.physical_name.is_some();
            if addressed && root.get("diagnostics")? == Some(false) {
                let error = "a node has an `alias` or a `physical_name`, which needs diagnostics";
                return Err(root
                    .place_of("diagnostics")
                    .error(error)
                    .with_help("remove this line"));
            }
            self.diagnostics |= addressed;
            self.nodes.push(node);
        }
        if !self.nodes.iter().any(|node| node.role == Role::Master) {
            let error = root.place_of("node").error("the cluster has no master");
            return Err(error.with_help("give one node `role = \"master\"`"));
        }
        for node in 0..self.nodes.len() {
            if self.nodes[node].physical_name.is_some() && self.nodes[node].alias.is_none() {
                let is_free =
                    |alias: &u8| self.nodes.iter().all(|other| other.alias != Some(*alias));
                self.nodes[node].alias = (1..=MAX_ALIAS).find(is_free);
            }
        }
        Ok(())
    }

    fn read_node(&self, table: &Table<'_>) -> Result<NodeDesign, Diagnostic> {
        let roles = [
            ("master", Role::Master),
            ("shadow", Role::Shadow),
            ("slave", Role::Slave),
        ];
        let oscillators = [("crystal", Oscillator::Crystal), ("rc", Oscillator::Rc)];
        let mut node = NodeDesign {
            role: table.keyword("role", &roles)?.unwrap_or(Role::Slave),
            oscillator: table
                .keyword("oscillator", &oscillators)?
                .unwrap_or(Oscillator::Crystal),
            buses: [true, self.buses == 2],
            alias: table.get_within("alias", 1..=MAX_ALIAS)?,
            physical_name: table.get("physical_name")?,
            parameters: Vec::new(),
        };
        if node.is_master() {
            return self.check_master(table, &node).map(|()| node);
        }
        if node.oscillator == Oscillator::Rc {
            self.needs_standard(table, "oscillator", "an RC oscillator")?;
        }
        if let Some(list) = table.value("bus") {
            node.buses = [false; 2];
            for item in list.items() {
                let add = |error: Diagnostic| {
                    error.with_help("a cluster has bus 0, and with `buses = 2` also bus 1")
                };
                node.buses[item.within(0..=self.buses - 1).map_err(add)?] = true;
            }
            if node.buses == [false; 2] {
                return Err(list.error("a node is on at least one bus"));
            }
        }
        for (key, own, of) in [
            (
                "alias",
                node.alias.map(u64::from),
                (|node| node.alias.map(u64::from)) as fn(&NodeDesign) -> _,
            ),
            ("physical_name", node.physical_name, |node| {
                node.physical_name
            }),
        ] {
            if own.is_some() {
                self.needs_standard(table, key, "addressing by alias")?;
            }
            if let Some(other) = self
                .nodes
                .iter()
                .position(|other| own.is_some() && of(other) == own)
            {
                let other = self.node_names.name(other);
                return Err(table
                    .place_of(key)
                    .error(format!("`{other}` has the same `{key}`")));
            }
        }
        if let Some(list) = table.value("parameters") {
            if node.physical_name.is_none() {
                let error = list.error("parameters are given out by physical name");
                return Err(error.with_help("give the node a `physical_name`"));
            }
            for item in list.items() {
                let value: i64 = item.within(i32::MIN.into()..=u32::MAX.into())?;
                node.parameters.push((value as u32).to_be_bytes());
            }
            if node.parameters.len() > Setup::MAX_PARAMETERS {
                return Err(list.error(format!(
                    "a node has at most {} parameters",
                    Setup::MAX_PARAMETERS
                )));
            }
        }
        Ok(node)
    }

    fn check_master(&self, table: &Table<'_>, node: &NodeDesign) -> Result<(), Diagnostic> {
        if let Some(value) = ["bus", "alias", "physical_name", "parameters"]
            .iter()
            .find_map(|key| table.value(key))
        {
            let error = value
                .key_place()
                .error(format!("only a slave takes `{}`", value.key()));
            return Err(error.with_help("a master is on every bus, and is never addressed"));
        }
        if node.oscillator == Oscillator::Rc {
            return Err(table
                .place_of("oscillator")
                .error("a master sets the bus's time, and needs a crystal"));
        }
        let runs = self
            .nodes
            .iter()
            .filter(|other| other.role == Role::Master)
            .count();
        if node.role == Role::Master && runs == self.buses {
            let error = table
                .place_of("role")
                .error("every bus already has its master");
            return Err(error.with_help("make this one a `shadow`"));
        }
        if self.nodes.iter().filter(|other| other.is_master()).count() == Rank::MAX_MASTERS.into() {
            let most = Rank::MAX_MASTERS;
            return Err(table
                .place_of("role")
                .error(format!("there can be at most {most} masters and shadows")));
        }
        Ok(())
    }

    fn read_message(&mut self, table: &Table<'_>) -> Result<(), Diagnostic> {
        table.allow(&[
            "name",
            "sender",
            "type",
            "bytes",
            "range",
            "receivers",
            "redundant",
            "signal",
            "description",
            "identifier",
        ])?;
        self.message_names.define_table(table)?;
        let node = self.node_names.resolve(&table.need("sender")?)?;
        let sender = Some(node).filter(|node| !self.nodes[*node].is_master());
        let data_type = table
            .keyword("type", DataType::ALL)?
            .unwrap_or(DataType::Free);
        if data_type.is_time() {
            self.needs_standard(table, "type", "a time format")?;
        }
        let least = if data_type == DataType::Unrestricted {
            2
        } else {
            1
        };
        if let Some(signals) = table
            .value("signal")
            .filter(|_| data_type != DataType::Free)
        {
            return Err(signals
                .key_place()
                .error("only a message of the type `free` has signals"));
        }
        let fixed = data_type.bytes().map(usize::from);
        let lengths = fixed.map_or(least..=MAX_MESSAGE_BYTES, |bytes| bytes..=bytes);
        let layout = Layout::read(table, lengths, fixed.or(Some(least)))?;
        let buses = self.nodes[node].buses;
        let hears = |other: &usize| (0..2).any(|bus| buses[bus] && self.nodes[*other].buses[bus]);
        let mut receivers = match table.value("receivers") {
            Some(list) => {
                let receivers = self.node_names.resolve_all(&list)?;
                if let Some(deaf) = receivers
                    .iter()
                    .find(|other| !hears(other) || Some(**other) == sender)
                {
                    let name = self.node_names.name(*deaf);
                    return Err(
                        list.error(format!("`{name}` is the sender, or shares no bus with it"))
                    );
                }
                receivers
            }
            None if sender.is_none() => (0..self.nodes.len()).collect(),
            None => Vec::new(),
        };
        receivers.retain(|node| !self.nodes[*node].is_master());
        self.messages.push(MessageDesign {
            sender,
            data_type,
            bytes: layout.bytes() as u8,
            range: table
                .value("range")
                .map(|range| read_range(&range, data_type, &mut self.warnings))
                .transpose()?,
            receivers,
            redundant: table.get("redundant")?.unwrap_or(false),
            buses,
        });
        self.layouts.push(layout);
        Ok(())
    }

    fn read_fusion(&mut self, table: &Table<'_>, taken: &mut Names) -> Result<(), Diagnostic> {
        table.allow(&["name", "inputs", "tolerance", "identifier"])?;
        let number = taken.define_table(table)?;
        let list = table.need("inputs")?;
        let inputs = self.message_names.resolve_all(&list)?;
        if !(2..=Fusion::MAX_INPUTS).contains(&inputs.len()) {
            return Err(list.error(format!("a fusion has 2 to {} inputs", Fusion::MAX_INPUTS)));
        }
        let first = &self.messages[inputs[0]];
        for (input, item) in inputs.iter().zip(list.items()) {
            let (message, name) = (&self.messages[*input], self.message_names.name(*input));
            if !message.data_type.is_analog() || message.sender.is_none() {
                return Err(item.error(format!("`{name}` is not an analog message from a slave")));
            }
            if message.range != first.range {
                let error = item.error(format!("`{name}` has another range than the first input"));
                return Err(error.with_help("sensors at one test point share their range"));
            }
        }
        let mut senders: Vec<_> = inputs
            .iter()
            .map(|input| self.messages[*input].sender)
            .collect();
        senders.sort_unstable();
        if senders.windows(2).any(|pair| pair[0] == pair[1]) {
            self.warnings
                .push(list.error("two inputs come from one node, and fail together"));
        }
        let span = first.range.map_or(100.0, |[low, high]| high - low);
        let tolerance = table.get_within("tolerance", 0.0..=span)?;
        self.fusions.push(FusionDesign {
            name: taken.name(number).to_owned(),
            inputs,
            tolerance: tolerance.map_or(Tolerance::ONE_STEP, |tolerance| {
                Tolerance::from_256ths((tolerance / span * FULL_SCALE).round() as u16)
            }),
        });
        Ok(())
    }

    fn read_modes(&mut self, root: &Table<'_>) -> Result<(), Diagnostic> {
        let every = || (0..self.messages.len()).collect::<Vec<_>>();
        let mut modes = Vec::new();
        for table in root.tables("mode", MAX_MODES)? {
            table.allow(&["name", "messages", "identifier"])?;
            self.mode_names.define_table(&table)?;
            let listed = table
                .value("messages")
                .map(|list| self.message_names.resolve_all(&list));
            modes.push(listed.transpose()?.unwrap_or_else(every));
        }
        if modes.is_empty() {
            self.mode_names.define_text("default", &root.place())?;
            modes.push(every());
        }
        for (message, table) in root.tables("message", MAX_MESSAGES)?.iter().enumerate() {
            if !modes.iter().any(|mode| mode.contains(&message)) {
                self.warnings.push(
                    table
                        .place_of("name")
                        .error("this message is in no mode, and is never sent"),
                );
            }
        }
        self.modes = modes;
        Ok(())
    }
}

fn read_range(
    value: &Value<'_>,
    data_type: DataType,
    warnings: &mut Vec<Diagnostic>,
) -> Result<[f64; 2], Diagnostic> {
    if !data_type.is_analog() {
        return Err(value.key_place().error("only an analog type has a range"));
    }
    let ends = value
        .items()
        .iter()
        .map(|end| end.within(-2e9..=2e9))
        .collect::<Result<Vec<f64>, _>>()?;
    let range = <[f64; 2]>::try_from(ends).ok();
    match range.and_then(|range| Some((range, WholeRange::new(range)?))) {
        Some((range, whole)) => {
            warnings.extend(whole.warning(range, &value.place()));
            Ok(range)
        }
        None => Err(value
            .error("a range is its low end and a higher one")
            .with_help("write it like [-40, 150]")),
    }
}
