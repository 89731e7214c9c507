//! `ttp check`.

use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::json;
use ttp_sim::Cluster;
use ttp_sim::plan::Plan;

use crate::arguments;
use crate::console::{self, HEADING};
use crate::outcome::{Outcome, Verdict};

/// Compile and verify a cluster, and show its schedule, latencies and bus load
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ttp check cluster.toml")]
pub(crate) struct Arguments {
    /// The cluster file
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let cluster = arguments::cluster(&arguments.file)?;
    let plan = cluster.plan();
    plan.warnings.iter().for_each(console::warning);
    if arguments.json {
        let warnings = plan
            .warnings
            .iter()
            .map(|warning| json!({ "line": warning.line(), "message": warning.message() }));
        let mut object = json!({ "protocol": cluster.protocol().name(), "name": cluster.name(), "warnings": Vec::from_iter(warnings) });
        plan.details
            .into_iter()
            .for_each(|(key, value)| object[key] = value);
        console::json(&object)?;
    } else {
        show(&*cluster, plan)?;
    }
    Ok(Verdict::Clean)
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
