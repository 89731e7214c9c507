//! `ttp sim`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ttp_sim::page::Page;
use ttp_sim::report::Report;
use ttp_sim::system::System;
use ttp_sim::trace::Trace;
use ttp_sim::world::World;
use ttp_sim::{Cluster, ClusterFile, Diagnostic, capture, waveform};

use crate::arguments;
use crate::console::{self, BAD, GOOD, HEADING};
use crate::host::lock_step::LockStep;
use crate::host::process::Words;
use crate::outcome::{Failure, Outcome, Verdict, conclude};
use crate::outputs::{self, Output};

const BUILT_IN: &str = include_str!("../brake-by-wire.toml");
/// The account keeps this many lines at each end of a long story.
const STORY_ENDS: usize = 40;
const LISTED_MESSAGES: usize = 16;

/// Simulate a cluster, and check what its protocol promises
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ttp sim\n  ttp sim cluster.toml --seed 7 --json\n  ttp sim --report run.html --pcap run.pcapng --vcd run.vcd\n  ttp sim cluster.toml --host \"valve=python3 valve.py\""
)]
pub(crate) struct Arguments {
    /// The cluster file [default: the built-in brake-by-wire cluster]
    file: Option<PathBuf>,
    /// Decides all that is left to chance [default: the file's `sim.seed`, or 0]
    #[arg(long, value_name = "N", value_parser = arguments::number::<u64>)]
    seed: Option<u64>,
    /// Run a command as a node's host, in lock step with simulated time; may be repeated
    #[arg(long, value_name = "NODE=COMMAND", value_parser = host)]
    host: Vec<(String, Words)>,
    /// How much real time such a host may take for a turn
    #[arg(long, value_name = "TIME", default_value = "10 s", value_parser = arguments::duration)]
    host_timeout: Duration,
    /// Print the whole report as one JSON object
    #[arg(long)]
    json: bool,
    /// Write the run as one web page
    #[arg(long, value_name = "F.html")]
    report: Option<PathBuf>,
    /// Write every frame as pcapng, for Wireshark and `ttp decode`
    #[arg(long, value_name = "F")]
    pcap: Option<PathBuf>,
    /// Write line levels and node states as VCD, for GTKWave and PulseView
    #[arg(long, value_name = "F")]
    vcd: Option<PathBuf>,
}

fn host(text: &str) -> Result<(String, Words), &'static str> {
    let (node, command) = text
        .split_once('=')
        .ok_or("write the node's name, `=` and the command")?;
    Ok((node.trim().to_owned(), Words::parse(command)?))
}

fn system(arguments: &Arguments, stop: &Arc<AtomicBool>) -> Result<System, Diagnostic> {
    let file = match &arguments.file {
        Some(path) => ClusterFile::open(path)?,
        None => ClusterFile::parse("brake-by-wire.toml", BUILT_IN)?,
    };
    (arguments.host.iter()).try_fold(System::new(&file)?, |system, (node, command)| {
        let host = LockStep {
            command: command.clone(),
            protocol: file.protocol(),
            patience: arguments.host_timeout,
            stop: Arc::clone(stop),
        };
        system.host(
            node,
            || None,
            move |running, turn, ()| host.turn(running, turn),
        )
    })
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let stop = Arc::default();
    let system = system(arguments, &stop)?;
    let cluster = system.cluster();
    let mut world = cluster.world().clone();
    world.seed = arguments.seed.unwrap_or(world.seed);
    let flags = [
        ("--report", arguments.report.as_deref()),
        ("--pcap", arguments.pcap.as_deref()),
        ("--vcd", arguments.vcd.as_deref()),
    ];
    let piped = flags
        .iter()
        .filter(|(_, path)| *path == Some(Path::new("-")))
        .count();
    if piped + usize::from(arguments.json) > 1 {
        return Err(Failure::input(
            "only one of --json and the outputs can go to standard output",
        ));
    }
    let mut outputs = outputs::open(arguments.file.as_deref(), flags)?;
    crate::signals::catch_into(&stop)?;
    let report = simulate(&system, &world, &mut outputs, &stop)?;
    let host_error = report
        .violations
        .iter()
        .find(|violation| violation.property == "host");
    report.warnings.iter().for_each(console::warning);
    let written = outputs
        .into_iter()
        .flatten()
        .map(|output| output.finish(report.interrupted));
    let verdict = match written.filter(|is_written| !is_written).count() {
        0 => Verdict::clean_if(report.is_clean()).unless_interrupted(report.interrupted),
        _ => Verdict::Incomplete,
    };
    if let Some(error) = host_error {
        return Err(Failure::input(format!(
            "at {:.3}, {}",
            error.at, error.detail
        )));
    }
    let printed = match (arguments.json, piped) {
        (true, _) => console::json(&report),
        (false, 0) => tell(&mut console::stdout(), cluster, &report),
        (false, _) => tell(&mut anstream::stderr(), cluster, &report),
    };
    conclude(printed, verdict)
}

/// Runs the cluster until its end or `stop`, and writes the outputs that were asked for.
fn simulate(
    system: &System,
    world: &World,
    [page, pcap, vcd]: &mut [Option<Output<'_>>; 3],
    mut stop: &AtomicBool,
) -> Result<Report, Failure> {
    let cluster = system.cluster();
    let mut page = page.as_mut().map(|out| (out, Page::new(cluster, world)));
    let mut pcap = pcap
        .as_mut()
        .map(|out| capture::Writer::new(out, cluster))
        .transpose()?;
    let mut vcd = vcd
        .as_mut()
        .map(|out| waveform::Writer::new(out, cluster))
        .transpose()?;
    let traces: [Option<&mut dyn Trace>; 4] = [
        page.as_mut().map(|(_, page)| page as _),
        pcap.as_mut().map(|writer| writer as _),
        vcd.as_mut().map(|writer| writer as _),
        Some(&mut stop),
    ];
    let (mut report, ()) =
        system.run(world, &mut traces.into_iter().flatten().collect::<Vec<_>>())?;
    // A turn that Ctrl-C has cut short is no fault of the host's.
    if stop.load(Ordering::Relaxed) && report.violates("host") {
        report
            .violations
            .retain(|violation| violation.property != "host");
        report.violation_count -= 1;
    }
    page.map(|(out, page)| page.write(&report, out))
        .transpose()?;
    pcap.map(capture::Writer::finish).transpose()?;
    vcd.map(|writer| writer.finish(report.duration))
        .transpose()?;
    Ok(report)
}

fn tell(out: &mut impl Write, cluster: &dyn Cluster, report: &Report) -> io::Result<()> {
    let (name, protocol, nodes) = (&report.name, report.protocol, report.nodes.len());
    writeln!(
        out,
        "{HEADING}{name}{HEADING:#} ({protocol}): {nodes} nodes for {:.3}\n",
        report.duration
    )?;
    let story = cluster.account(report);
    let skipped = STORY_ENDS..story.len().saturating_sub(STORY_ENDS);
    for (index, (at, line)) in story.iter().enumerate() {
        if !skipped.contains(&index) {
            writeln!(out, "{at:12.3}  {line}")?;
        } else if index == skipped.start {
            writeln!(
                out,
                "{:>12}  {} more; --json lists them",
                "...",
                skipped.len()
            )?;
        }
    }
    if let more @ 1.. = report.unrecorded_events() {
        writeln!(out, "{:>12}  {more} later changes were only counted", "...")?;
    }
    if report.interrupted {
        writeln!(
            out,
            "{:12.3}  {BAD}the run is interrupted{BAD:#}, so recovery is not checked",
            report.duration
        )?;
    }
    writeln!(out)?;
    tell_messages(out, report)?;

    let mut states: Vec<(&str, Vec<&str>)> = Vec::new();
    for node in &report.nodes {
        match states.iter_mut().find(|(state, _)| *state == node.state) {
            Some((_, names)) => names.push(&node.name),
            None => states.push((node.state, vec![&node.name])),
        }
    }
    for (state, names) in states {
        let who = if names.len() == nodes {
            format!("all {nodes} nodes")
        } else {
            names.join(", ")
        };
        writeln!(out, "At the end, {state}: {who}.")?;
    }
    let limit = report
        .skew_limit
        .map(|limit| format!(" against a precision of {limit:.3}"))
        .unwrap_or_default();
    writeln!(
        out,
        "The worst clock skew was {:.2}{limit}.",
        report.max_skew
    )?;
    if !report.losses.is_empty() {
        writeln!(
            out,
            "{BAD}Sound nodes were harmed,{BAD:#} under these limits of the protocol:"
        )?;
    }
    for loss in &report.losses {
        writeln!(out, "{:12.3}  {}: {}", loss.at, loss.limit, loss.detail)?;
    }
    match (report.is_clean(), report.losses.is_empty()) {
        (true, true) => return writeln!(out, "{GOOD}Every property held.{GOOD:#}"),
        (true, false) => return writeln!(out, "Apart from that, no property was violated."),
        (false, _) => {}
    }
    writeln!(
        out,
        "{BAD}Violations: {}.{BAD:#} The first of each kind:",
        report.violation_count
    )?;
    for violation in &report.violations {
        writeln!(
            out,
            "{:12.3}  {}: {}",
            violation.at, violation.property, violation.detail
        )?;
    }
    Ok(())
}

fn tell_messages(out: &mut impl Write, report: &Report) -> io::Result<()> {
    let row = |name: String, counts: [u64; 3]| {
        [vec![name], counts.map(|count| count.to_string()).to_vec()].concat()
    };
    let (listed, rest) = report
        .messages
        .split_at(report.messages.len().min(LISTED_MESSAGES));
    let mut rows: Vec<Vec<String>> = listed
        .iter()
        .map(|m| row(m.name.clone(), [m.sent, m.delivered, m.wrong]))
        .collect();
    let sums = rest.iter().fold([0; 3], |[sent, delivered, wrong], m| {
        [sent + m.sent, delivered + m.delivered, wrong + m.wrong]
    });
    rows.extend((!rest.is_empty()).then(|| row(format!("{} more", rest.len()), sums)));
    if rows.is_empty() {
        return Ok(());
    }
    console::table(out, &["Message", "Sent", "Delivered", "Wrong"], &rows)?;
    writeln!(out)
}
