//! `ttp campaign`.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use ttp_sim::campaign::{Campaign, Failure as Case, Progress, Subject, Summary};
use ttp_sim::{ClusterFile, Protocol, Severity, Time};

use crate::arguments;
use crate::console::{self, BAD, GOOD};
use crate::outcome::{Failure, Outcome, Verdict, conclude};

/// Run a cluster in many random worlds: drifts, power-on times, lateness and faults
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  ttp campaign cluster.toml --runs 1000\n  \
    ttp campaign cluster.toml --runs 100000 --shard 2/8\n  ttp campaign --varied ttp-c --runs 1000\n\n\
    It uses all cores; RAYON_NUM_THREADS limits that. The results do not depend on it.")]
pub(crate) struct Arguments {
    /// The cluster file
    #[arg(required_unless_present = "varied")]
    file: Option<PathBuf>,
    /// In place of a file, draw another design of this protocol for each seed
    #[arg(long, value_name = "PROTOCOL", conflicts_with = "file", value_parser = arguments::ProtocolParser)]
    varied: Option<Protocol>,
    /// How many seeds the whole campaign has
    #[arg(long, value_name = "N", value_parser = runs)]
    runs: u64,
    /// The first seed
    #[arg(long, value_name = "N", default_value = "0", value_parser = arguments::number::<u64>)]
    seed: u64,
    /// Run only part I of N, from 1/N to N/N
    #[arg(long, value_name = "I/N", default_value = "1/1", value_parser = shard)]
    shard: (u64, u64),
    /// Go beyond the protocol's fault hypothesis, to see where it gives way
    #[arg(long)]
    beyond: bool,
    /// Where to write the first failures, shrunk, as cluster files for `ttp sim`
    #[arg(long, value_name = "DIR", default_value = "failures", value_parser = arguments::directory())]
    out: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

fn runs(text: &str) -> Result<u64, String> {
    Some(arguments::number(text)?)
        .filter(|runs| *runs > 0)
        .ok_or_else(|| "a campaign has at least one run".to_owned())
}

fn shard(text: &str) -> Result<(u64, u64), String> {
    let (index, count) = text.split_once('/').ok_or("write it like 2/8")?;
    let (index, count): (u64, u64) = (arguments::number(index)?, arguments::number(count)?);
    if (1..=count).contains(&index) {
        Ok((index - 1, count))
    } else {
        Err("shards count from 1/N to N/N".to_owned())
    }
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let file = arguments.file.as_ref().map(ClusterFile::open).transpose()?;
    if let Some(file) = &file {
        // They may explain the failures.
        let warnings = ttp_sim::load(file)?.plan().warnings;
        warnings.iter().for_each(console::warning);
    }
    let subject = file
        .as_ref()
        .map(Subject::File)
        .or(arguments.varied.map(Subject::Varied));
    let subject = subject
        .ok_or_else(|| Failure::input("name a cluster file, or a protocol with --varied"))?;
    let severity = if arguments.beyond {
        Severity::Beyond
    } else {
        Severity::Hypothesis
    };
    let (index, count) = arguments.shard;
    let campaign = Campaign::new(arguments.runs)
        .with_first_seed(arguments.seed)
        .with_shard(index, count)
        .with_severity(severity);

    if campaign.runs() == 0 {
        console::warning("there are more shards than runs, and this one has none");
    }

    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs{msg}, {eta} left");
    let progress = ProgressBar::new(campaign.runs())
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let summary = campaign.run_until(subject, &*crate::signals::catch()?, |done| match done {
        Progress::Shrinking(runs) => {
            progress.reset();
            progress.set_length(runs);
            progress.set_message(" to shrink the failures");
        }
        Progress::Shrunk(runs) => progress.inc(runs),
        _ => progress.inc(1),
    });
    progress.finish_and_clear();
    let summary = summary?;
    if summary.interrupted {
        console::warning(format_args!(
            "interrupted after {} of {} runs, so failures may not be shrunk",
            summary.runs,
            campaign.runs()
        ));
    }

    // A failure that cannot be saved is still reported: its seed finds it again.
    let saved = |case| {
        save(case, &arguments.out)
            .map_err(|error| {
                console::warning(format_args!(
                    "cannot write to {}: {error}",
                    arguments.out.display()
                ))
            })
            .ok()
    };
    let paths: Vec<Option<PathBuf>> = summary.cases.iter().map(saved).collect();
    let printed = if arguments.json {
        let mut object = json!(summary);
        paths.iter().enumerate().for_each(|(case, path)| {
            object["cases"][case]["file"] = json!(path.as_ref().map(|path| path.to_string_lossy()))
        });
        console::json(&object)
    } else {
        show(&summary, &paths)
    };
    conclude(
        printed,
        Verdict::clean_if(summary.failures == 0).unless_interrupted(summary.interrupted),
    )
}

/// Writes the case under a name that no other content has.
fn save(case: &Case, directory: &Path) -> io::Result<PathBuf> {
    std::fs::create_dir_all(directory)?;
    let text = format!(
        "# Violates `{}` at {}.\n{}",
        case.violation.property, case.violation.at, case.cluster_file
    );
    let mut path = directory.join(format!("seed-{}.toml", case.seed));
    for number in 2.. {
        match std::fs::File::create_new(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                if std::fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
                    break;
                }
                path.set_file_name(format!("seed-{}-{number}.toml", case.seed));
            }
            file => {
                // A part of it would replay another run.
                let written = file?.write_all(text.as_bytes());
                return written
                    .inspect_err(|_| drop(std::fs::remove_file(&path)))
                    .map(|()| path);
            }
        }
    }
    Ok(path)
}

fn show(summary: &Summary, paths: &[Option<PathBuf>]) -> io::Result<()> {
    let out = &mut console::stdout();
    let time =
        |time: Option<Time>| time.map_or("none seen".to_owned(), |time| format!("{time:.2}"));
    let share = summary
        .worst_skew_share
        .map(|share| format!(", and at most {:.0} % of the limit", 100.0 * share))
        .unwrap_or_default();
    let counts = |mut out: &mut dyn Write, title: &str, counts: &BTreeMap<&str, u64>| {
        let mut rows: Vec<[String; 2]> = counts
            .iter()
            .map(|(what, count)| [(*what).to_owned(), count.to_string()])
            .collect();
        // So that "transition 10" follows "transition 9".
        rows.sort_by_key(|[what, _]| {
            (
                what.trim_end_matches(|c: char| c.is_ascii_digit())
                    .to_owned(),
                what.len(),
            )
        });
        console::table(&mut out, &[title, "Times"], &rows).and_then(|()| writeln!(out))
    };
    counts(out, "Fault", &summary.faults)?;
    counts(out, "Reached", &summary.reached)?;
    let worst = [
        ("Worst startup", time(summary.worst_startup)),
        ("Worst detection", time(summary.worst_detection)),
        ("Worst skew", format!("{:.2}{share}", summary.worst_skew)),
    ];
    console::figures(out, worst)?;
    writeln!(out)?;
    let mut apart = "";
    if !summary.losses_by_limit.is_empty() {
        counts(
            out,
            "Sound nodes harmed under the limit",
            &summary.losses_by_limit,
        )?;
        apart = " Those limits of the protocol cost sound nodes.";
    }
    if summary.failures == 0 {
        return writeln!(
            out,
            "{GOOD}{} runs, and every property held.{GOOD:#}{apart}",
            summary.runs
        );
    }
    counts(out, "Failed", &summary.failures_by_property)?;
    for (case, path) in summary.cases.iter().zip(paths) {
        let replay = path
            .as_ref()
            .map(|path| format!(" (ttp sim {})", path.display()))
            .unwrap_or_default();
        writeln!(
            out,
            "seed {}: {}: {}{replay}",
            case.seed, case.violation.property, case.violation.detail
        )?;
    }
    writeln!(
        out,
        "{BAD}{} of {} runs failed.{BAD:#}",
        summary.failures, summary.runs
    )
}
