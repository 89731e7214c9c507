//! Seeded faults on random clusters.

use std::collections::BTreeMap;

use ttp_sim::campaign::Trial;
use ttp_sim::report::Report;
use ttp_sim::{Cluster, Protocol, Severity};

use crate::network;

/// The run of one seed, and the cluster file that replays it.
fn run(seed: u64, severity: Severity) -> (Report, impl FnOnce() -> String) {
    let trial = Trial::varied(Protocol::TtpA, severity, seed).unwrap();
    let report = trial.cluster().run(trial.world(), &mut ());
    let file = move || {
        let nodes = trial.cluster().nodes();
        trial.world().to_cluster_file(trial.file(), nodes).unwrap()
    };
    (report, file)
}

/// Returns what was reached. A failure prints the file that replays it.
fn campaign(
    seeds: std::ops::Range<u64>,
    severity: Severity,
    fails: impl Fn(&Report) -> bool,
) -> BTreeMap<&'static str, u64> {
    let (mut reached, mut failures) = (BTreeMap::new(), Vec::new());
    for seed in seeds {
        let (report, file) = run(seed, severity);
        if fails(&report) {
            if failures.is_empty() {
                println!("{}\n{:#?}", file(), report.violations);
            }
            failures.push(format!("seed {seed}: {:?}", report.violations.last()));
        }
        report
            .reached
            .iter()
            .for_each(|(what, count)| *reached.entry(*what).or_default() += count);
        report
            .violations
            .iter()
            .for_each(|violation| *reached.entry(violation.property).or_default() += 1);
    }
    assert!(
        failures.is_empty(),
        "{} failures:\n{}",
        failures.len(),
        failures.join("\n")
    );
    reached
}

fn seeds_from_environment() -> std::ops::Range<u64> {
    let seeds = std::env::var("SEEDS").unwrap_or("0..20000".into());
    let (from, to) = seeds.split_once("..").expect("SEEDS is like 0..20000");
    from.parse().unwrap()..to.parse().unwrap()
}

#[test]
fn no_property_fails_within_the_fault_hypothesis() {
    let reached = campaign(0..300, Severity::Hypothesis, |report| !report.is_clean());
    for what in [
        "takeover",
        "gave way",
        "lost synchronisation",
        "control error",
        "parity error",
        "mode change",
        "configured",
        "reply",
    ] {
        assert!(reached.contains_key(what), "never reached {what}");
    }
}

#[test]
fn beyond_the_hypothesis_values_go_wrong_but_the_cluster_recovers() {
    let reached = campaign(0..800, Severity::Beyond, |report| {
        report.violates("recovery")
    });
    assert!(reached.contains_key("wrong-value") && reached.contains_key("slot"));
}

#[test]
fn a_drawn_world_replays_from_its_cluster_file() {
    for seed in 0..20 {
        let (report, file) = run(seed, Severity::Beyond);
        let replay = network(&file());
        assert_eq!(replay.run(replay.world(), &mut ()), report, "seed {seed}");
    }
}

#[test]
#[ignore = "a minute or so; SEEDS=FROM..TO chooses the seeds"]
fn long_campaign_within_the_hypothesis() {
    println!(
        "{:#?}",
        campaign(seeds_from_environment(), Severity::Hypothesis, |report| {
            !report.is_clean()
        })
    );
}

#[test]
#[ignore = "a minute or so; SEEDS=FROM..TO chooses the seeds"]
fn long_campaign_beyond_the_hypothesis() {
    println!(
        "{:#?}",
        campaign(seeds_from_environment(), Severity::Beyond, |report| report
            .violates("recovery"))
    );
}
