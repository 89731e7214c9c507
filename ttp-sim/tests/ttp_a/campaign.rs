//! Seeded faults on random clusters.

use std::collections::{BTreeMap, BTreeSet};

use ttp_sim::campaign::Trial;
use ttp_sim::report::Report;
use ttp_sim::{Cluster, ClusterFile, Protocol, Severity};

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
        "stale slave",
        "no echo",
    ] {
        assert!(reached.contains_key(what), "never reached {what}");
    }
}

#[test]
fn seeds_with_a_rare_coincidence_are_clean() {
    // Noise over a stop bit, noise that leaves UARTs out of step, a deaf master's echo test, and a
    // stale slave that is absent when a new master asks.
    for seed in [
        40646, 43951, 51382, 55830, 56111, 68490, 29268, 58649, 73099, 77527, 87065, 138871,
        185842, 47418, 57558,
    ] {
        campaign(seed..seed + 1, Severity::Hypothesis, |report| {
            !report.is_clean()
        });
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

/// Adds the path of each key in `value`. The nodes' names under `sim.node` are all `m0`.
fn collect_keys(value: &toml::Value, path: &str, keys: &mut BTreeSet<String>) {
    for item in value.as_array().into_iter().flatten() {
        collect_keys(item, path, keys);
    }
    for (key, value) in value.as_table().into_iter().flatten() {
        let path = format!("{path}{}", if path == "sim.node." { "m0" } else { key });
        collect_keys(value, &format!("{path}."), keys);
        keys.insert(path);
    }
}

#[test]
fn every_key_of_the_cluster_file_is_drawn() {
    let mut drawn = BTreeSet::new();
    for seed in 0..400 {
        let trial = Trial::varied(Protocol::TtpA, Severity::Hypothesis, seed).unwrap();
        let text = trial
            .world()
            .to_cluster_file(trial.file(), trial.cluster().nodes());
        collect_keys(
            &toml::Value::Table(text.unwrap().parse().unwrap()),
            "",
            &mut drawn,
        );
    }
    // These are common to all protocols, and have no effect on this one.
    drawn.extend(["sim.restart", "sim.node.m0.guardian_drift_ppm"].map(str::to_owned));
    // The reader lists the keys of a table when it meets one that is like none of them.
    let headers = [
        "",
        "[[node]]",
        "[[message]]",
        "[[fusion]]",
        "[[mode]]",
        "[sim]",
        "[sim.node.m0]",
        "[[sim.command]]",
        "[[sim.fault]]",
    ];
    for header in headers {
        let text = format!(
            "protocol = 'ttp-a'\n{header}\nqqqqqqqq = 0\n[[node]]\nname = 'm0'\nrole = 'master'"
        );
        let error = ttp_sim::load(&ClusterFile::parse("test.toml", &text).unwrap()).unwrap_err();
        let known = Vec::from_iter(error.help().unwrap().split('`').skip(1).step_by(2));
        assert!(
            error.message().contains("qqqqqqqq") && known.len() > 1,
            "{error}"
        );
        for key in known {
            let path = format!("{}.{key}", header.trim_matches(['[', ']']));
            assert!(
                drawn.contains(path.trim_start_matches('.')),
                "`{path}` is never drawn"
            );
        }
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
