//! Drawn worlds, over the example and over random clusters.

use ttp_sim::campaign::{Campaign, Subject, Summary, Trial};
use ttp_sim::{Protocol, Severity};

use crate::*;

fn clean_campaign(subject: Subject<'_>, runs: u64) -> Summary {
    let summary = Campaign::new(runs).run(subject, || ()).unwrap();
    if let Some(case) = summary.cases.first() {
        panic!("{:?}\n{}", case.violation, case.cluster_file);
    }
    summary
}

#[test]
fn within_the_hypothesis_every_property_holds() {
    let example = ClusterFile::parse("example", EXAMPLE).unwrap();
    clean_campaign(Subject::File(&example), 50);
    let reached = clean_campaign(Subject::Varied(Protocol::SafeTime), 400).reached;
    for what in [
        "isolated",
        "closed while connecting",
        "closed while running",
        "final while connecting",
        "final while running",
        "idle timeout",
        "first bad telegram",
        "age not below STTmax",
        "long-term-drift",
    ] {
        assert!(reached.contains_key(what), "{what} is not in {reached:?}");
    }
}

#[test]
fn a_spoilt_dual_bus_flag_at_sl0_closes_no_connection() {
    for seed in [4715, 126_100, 178_202] {
        let trial = Trial::varied(Protocol::SafeTime, Severity::Hypothesis, seed).unwrap();
        assert_eq!(trial.cluster().run(trial.world(), &mut ()).violations, []);
    }
}

#[test]
fn beyond_the_hypothesis_nodes_give_way_but_nothing_is_repeated_or_sent_in_isolation() {
    let trials =
        (0..200).map(|seed| Trial::varied(Protocol::SafeTime, Severity::Beyond, seed).unwrap());
    let violated: Vec<_> = trials
        .flat_map(|trial| trial.cluster().run(trial.world(), &mut ()).violated())
        .collect();
    assert!(violated.contains(&"availability"));
    assert!(!violated.contains(&"sequence") && !violated.contains(&"isolation"));
}

#[test]
fn a_drawn_world_replays_from_its_file() {
    let file = ClusterFile::parse("example", EXAMPLE).unwrap();
    let network = network(EXAMPLE);
    for seed in 0..20 {
        let world = network.draw(Severity::Beyond, seed);
        assert_eq!(
            run(&world.to_cluster_file(&file, network.nodes()).unwrap()),
            network.run(&world, &mut ())
        );
    }
}
