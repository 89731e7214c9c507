//! `ttp check`.

use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::json;
use ttp_medl::medl::compile::{Margin, PortTimes, Schedule};
use ttp_sim::plan::{Plan, TextTable};
use ttp_sim::{Cluster, ClusterFile, Protocol, Time};

use crate::console::{self, HEADING};
use crate::outcome::{self, Failure, Outcome, Verdict};

/// Compile and verify a cluster, and show its schedule, latencies and bus load
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ttp check cluster.toml\n  ttp check cluster.toml --pre-send 30us --post-receive 45us --per-byte 250ns"
)]
pub(crate) struct Arguments {
    /// The cluster file
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Check that a TTP/C design leaves enough time for a port that takes this long from the start of its slot until it is ready to send
    #[arg(long, value_name = "TIME", value_parser = port_time, requires = "post_receive")]
    pre_send: Option<Time>,
    /// How long the port takes after a transmission phase
    #[arg(long, value_name = "TIME", value_parser = port_time, requires = "pre_send")]
    post_receive: Option<Time>,
    /// What each byte of a slot's data adds to either
    #[arg(long, value_name = "TIME", value_parser = port_time, requires = "pre_send")]
    per_byte: Option<Time>,
    /// What each message adds to either
    #[arg(long, value_name = "TIME", value_parser = port_time, requires = "pre_send")]
    per_message: Option<Time>,
}

fn port_time(text: &str) -> Result<Time, String> {
    let time = text.parse::<Time>().map_err(|error| error.to_string())?;
    (time <= Time::from_secs(1))
        .then_some(time)
        .ok_or("it must be at most 1 s".to_owned())
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let file = ClusterFile::open(&arguments.file)?;
    let cluster = ttp_sim::load(&file)?;
    let mut plan = cluster.plan();
    let mut is_enough = true;
    if let Some((pre_send, post_receive)) = arguments.pre_send.zip(arguments.post_receive) {
        if file.protocol() != Protocol::TtpC {
            let protocol = file.protocol();
            return Err(Failure::input(format!(
                "`--pre-send` and `--post-receive` are for TTP/C, and this cluster is {protocol}"
            )));
        }
        let [per_byte, per_message] =
            [arguments.per_byte, arguments.per_message].map(Option::unwrap_or_default);
        let port = PortTimes::new(pre_send, post_receive).with_data(per_byte, per_message);
        is_enough = add_port(&mut plan, &Schedule::compile(&file)?, &port);
    }
    plan.warnings.iter().for_each(console::warning);
    let printed = if arguments.json {
        let warnings = plan
            .warnings
            .iter()
            .map(|warning| json!({ "line": warning.line(), "message": warning.message() }));
        let mut object = json!({ "protocol": cluster.protocol().name(), "name": cluster.name(), "warnings": Vec::from_iter(warnings) });
        plan.details
            .into_iter()
            .for_each(|(key, value)| object[key] = value);
        console::json(&object)
    } else {
        show(&*cluster, plan)
    };
    outcome::conclude(printed, Verdict::clean_if(is_enough))
}

/// Adds each node's margins to `plan`, and returns whether all have enough time.
fn add_port(plan: &mut Plan, schedule: &Schedule, port: &PortTimes) -> bool {
    let margins = schedule.margins(port);
    let is_enough = margins.iter().all(Margin::is_enough);
    let [pre_send, post_receive] = schedule.phases_for(&margins);
    let keys = format!(
        "`pre_send_microticks = {pre_send}` and `post_receive_microticks = {post_receive}`"
    );
    plan.figures.push((
        "Port",
        match is_enough {
            true => format!("has enough time; {keys} would do"),
            false => format!("has too little time; set {keys}"),
        },
    ));
    let (mut table, mut nodes) = (TextTable::default(), Vec::new());
    table.title = "Port".to_owned();
    table.columns = vec![
        "Node",
        "Pre-send work",
        "Its phase",
        "With the slot before",
        "The gap",
        "In time",
    ];
    for margin in &margins {
        let name = schedule.design().node_names.name(margin.node);
        let times = [
            margin.pre_send,
            margin.pre_send_phase,
            margin.pre_send + margin.post_receive,
            margin.gap,
        ];
        let verdict = if margin.is_enough() { "yes" } else { "no" };
        let cells = [name.to_owned()]
            .into_iter()
            .chain(times.map(|time| time.to_string()));
        table.rows.push(cells.chain([verdict.to_owned()]).collect());
        let [work, phase, gap_work, gap] = times.map(Time::nanos);
        nodes.push(json!({ "name": name, "pre_send_work_ns": work, "pre_send_ns": phase, "gap_work_ns": gap_work, "gap_ns": gap, "enough": margin.is_enough() }));
    }
    plan.tables.push(table);
    let port = json!({ "enough": is_enough, "pre_send_microticks": pre_send, "post_receive_microticks": post_receive, "nodes": nodes });
    plan.details.insert("port".to_owned(), port);
    is_enough
}

fn show(cluster: &dyn Cluster, plan: Plan) -> io::Result<()> {
    let out = &mut console::stdout();
    writeln!(
        out,
        "{HEADING}{}{HEADING:#} ({}): {} nodes",
        cluster.name(),
        cluster.protocol(),
        cluster.nodes().len()
    )?;
    console::figures(out, plan.figures)?;
    for table in &plan.tables {
        writeln!(out, "\n{HEADING}{}{HEADING:#}", table.title)?;
        console::table(out, &table.columns, &table.rows)?;
    }
    Ok(())
}
