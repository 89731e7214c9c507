//! Drawn worlds, over the example and over random clusters.

use std::collections::BTreeMap;
use std::ops::Range;

use rand::SeedableRng;
use ttp_sim::{Protocol, Random, Severity};

use crate::*;

/// Counts what the runs reach and violate. Failures within the hypothesis are printed as files.
fn campaign(
    seeds: Range<u64>,
    severity: Severity,
) -> (BTreeMap<&'static str, u64>, BTreeMap<&'static str, u64>) {
    let (mut reached, mut violated) = (BTreeMap::new(), BTreeMap::new());
    for seed in seeds {
        let mut random = Random::seed_from_u64(seed);
        let text = if seed % 8 == 0 {
            EXAMPLE.to_owned()
        } else {
            ttp_sim::random_cluster(Protocol::SafeTime, &mut random).unwrap()
        };
        let file = ClusterFile::parse("random.toml", &text).unwrap();
        let network = Network::new(&file).unwrap();
        let mut world = network.draw(severity, &mut random);
        world.seed = seed;
        let report = network.run(&world, &mut ());
        for (what, count) in &report.reached {
            *reached.entry(*what).or_default() += count;
        }
        if let Some(first) = report.violations.first() {
            *violated.entry(first.property).or_default() += 1;
            if severity == Severity::Hypothesis {
                println!(
                    "# seed {seed}: {first:?}\n{}",
                    world.to_cluster_file(&file, network.nodes()).unwrap()
                );
            }
        }
    }
    (reached, violated)
}

#[test]
fn within_the_hypothesis_every_property_holds() {
    let (reached, violated) = campaign(0..400, Severity::Hypothesis);
    assert_eq!(violated, BTreeMap::new());
    for what in [
        "isolated",
        "final",
        "idle timeout",
        "first bad telegram",
        "age not below STTmax",
        "long-term-drift",
    ] {
        assert!(reached.contains_key(what), "{what} is not in {reached:?}");
    }
}

#[test]
fn beyond_the_hypothesis_nodes_give_way_but_nothing_is_repeated_or_sent_in_isolation() {
    let (_, violated) = campaign(0..200, Severity::Beyond);
    assert!(violated.contains_key("availability"));
    assert!(
        !violated.contains_key("sequence") && !violated.contains_key("isolation"),
        "{violated:?}"
    );
}

#[test]
fn a_drawn_world_replays_from_its_file() {
    let file = ClusterFile::parse("example", EXAMPLE).unwrap();
    let network = network(EXAMPLE);
    for seed in 0..20 {
        let world = network.draw(Severity::Beyond, &mut Random::seed_from_u64(seed));
        assert_eq!(
            run(&world.to_cluster_file(&file, network.nodes()).unwrap()),
            network.run(&world, &mut ())
        );
    }
}

#[test]
#[ignore = "takes minutes"]
fn a_hundred_thousand_seeds() {
    let (reached, violated) = campaign(
        0..std::env::var("SEEDS").map_or(100_000, |seeds| seeds.parse().unwrap()),
        Severity::Hypothesis,
    );
    println!("{reached:#?}");
    assert_eq!(violated, BTreeMap::new());
}
