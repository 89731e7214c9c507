//! Clusters of every size start, and stay within their precision.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ttp_sim::campaign::{Campaign, Subject};
use ttp_sim::{Protocol, Severity};

use crate::*;

/// Each node's drift in ppm, and its power-on time in thousandths of four rounds.
fn assert_whole(network: &Network, nodes: &[(i32, u64)]) -> Report {
    let round = network.schedule().timing().round();
    let mut world = World::new(nodes.len(), round * 24);
    for (node, (drift, start)) in world.nodes.iter_mut().zip(nodes) {
        (node.drift_ppm, node.power_on) = (f64::from(*drift), round * 4 * *start / 1000);
    }
    let report = clean(network, &world);
    assert!(
        report
            .nodes
            .iter()
            .all(|node| node.state == "active" && node.membership.len() == nodes.len())
    );
    assert!(report.max_skew <= network.schedule().timing().precision);
    assert!(
        !report.reached.contains_key("freeze")
            && report
                .messages
                .iter()
                .all(|message| message.delivered >= 10)
    );
    report
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn clusters_of_2_to_64_nodes_start_from_random_power_on(nodes in vec((-100..=100, 0..1000_u64), 2..=64)) {
        assert_whole(&plain(nodes.len(), ""), &nodes);
    }

    #[test]
    fn clusters_of_2_to_64_nodes_start_from_simultaneous_power_on(nodes in vec((-100..=100, 0..1_u64), 2..=64)) {
        assert_whole(&plain(nodes.len(), ""), &nodes);
    }

    #[test]
    fn small_clusters_hold_the_tightest_precision_that_compiles(
        nodes in vec((prop_oneof![Just(-100), Just(100)], 0..1000_u64), 2..=8), gradual: bool,
    ) {
        // 4 × (2 × 25 ns + 2 × 100 ppm × 2 ms).
        let correction = if gradual { "gradual" } else { "at-once" };
        assert_whole(&plain(nodes.len(), &format!("round = '2 ms'\nprecision = '1.8 us'\ncorrection = '{correction}'")), &nodes);
    }
}

#[test]
fn the_smallest_and_the_largest_cluster_start_at_the_extremes_of_drift() {
    for size in [2, 3, 4, 63, 64] {
        assert_whole(
            &plain(size, ""),
            &Vec::from_iter((0..size).map(|node| (if node % 2 == 0 { 100 } else { -100 }, 0))),
        );
    }
}

#[test]
fn the_brake_by_wire_example_tells_its_story() {
    let network = example("brake-by-wire");
    let report = run(&network);
    assert!(report.nodes.iter().all(|node| (
        node.state,
        node.mode.as_deref(),
        node.membership.len()
    ) == ("active", Some("driving"), 6)));
    // Everyone drops the wheel once and takes it back, and the noise costs no member.
    assert_eq!(member_counts(&report, "pedal", ms(40)), [5, 6]);
    assert!(
        report
            .detection
            .is_some_and(|detection| detection <= us(1100))
    );
    assert!(
        matches!(entered(&report, "rear_left", "active")[..], [_, back] if (ms(150)..ms(152)).contains(&back))
    );
    assert!(
        report
            .messages
            .iter()
            .all(|message| message.sent > 0 && message.delivered == message.sent)
    );
    // One in four rounds, until the mode change at about 51 ms.
    assert!((11..=13).contains(&report.message("diagnostics").unwrap().sent));

    let story: Vec<String> = network
        .account(&report)
        .into_iter()
        .map(|(_, line)| line)
        .collect();
    let lines = [
        "pedal cold starts",
        "rear_right joins",
        "the cluster changes to mode driving",
        "the others drop rear_left",
        "rear_left rejoins",
        "channel 1 is back; no slot and no member was lost",
    ];
    assert_eq!(
        Vec::from_iter(story.iter().filter(|line| lines.contains(&line.as_str()))),
        lines
    );
}

#[test]
fn equal_seeds_give_equal_runs() {
    let network = example("line-codes");
    let with_seed = |seed| {
        let mut world = network.world().clone();
        world.seed = seed;
        (
            network.run(&world, &mut ()),
            Capture::of(&network, &world).0,
        )
    };
    assert!(with_seed(7) == with_seed(7));
    assert!(with_seed(7).1 != with_seed(8).1);
}

#[test]
fn unlike_and_fractional_microticks_keep_time_through_the_wrap() {
    let report = run(&network(
        "protocol = 'ttp-c'\nround = '1 ms'\nprecision = '1.2 us'
        node = [{ name = 'a', microtick = '30 ns' }, { name = 'b', microtick = '12.5 ns' }, { name = 'c', microtick = '47 ns' }, { name = 'd' }]
        sim = { duration = '700 ms', expect_recovery = true, node.a = { time_startup = 65_000, drift_ppm = 100 }, node.c.drift_ppm = -100 }",
    ));
    // 700 ms are more than twice 65,536 macroticks.
    assert_eq!(member_counts(&report, "b", ms(10)), [0; 0]);
}

#[test]
fn campaigns_over_varied_clusters_keep_every_property() {
    let summary = Campaign::new(150)
        .run(Subject::Varied(Protocol::TtpC), || ())
        .unwrap();
    assert_eq!((summary.runs, &summary.cases), (150, &vec![]));
    assert!(summary.faults.len() >= 9 && summary.reached.contains_key("clique"));
}

#[test]
fn a_campaigns_failures_are_shrunk_and_replay() {
    let file = ClusterFile::parse("test.toml", &example_text("stalled-host")).unwrap();
    let campaign = Campaign::new(24)
        .with_first_seed(100)
        .with_severity(Severity::Beyond);
    let summary = campaign.run(Subject::File(&file), || ()).unwrap();
    assert!(summary.failures > 0);
    for case in &summary.cases {
        let replay = network(&case.cluster_file);
        assert_eq!(
            replay.run(replay.world(), &mut ()).violations[0],
            case.violation
        );
        assert!(replay.world().faults.len() <= 2);
    }
    let shards = [0, 1, 2].map(|index| {
        campaign
            .with_shard(index, 3)
            .run(Subject::File(&file), || ())
            .unwrap()
    });
    assert_eq!(
        shards.iter().map(|shard| shard.failures).sum::<u64>(),
        summary.failures
    );
    assert_eq!(
        shards
            .iter()
            .map(|shard| shard.reached["active"])
            .sum::<u64>(),
        summary.reached["active"]
    );
}

#[test]
fn only_master_clocks_are_followed() {
    // Three fast nodes would carry the average if they counted.
    let network = network(
        "protocol = 'ttp-c'\nround = '1 ms'
        node = [{ name = 'a' }, { name = 'b' }, { name = 'x', master_clock = false }, { name = 'y', master_clock = false }, { name = 'z', master_clock = false }]
        sim = { duration = '120 ms', node = { x.drift_ppm = 100, y.drift_ppm = 100, z.drift_ppm = 100 } }",
    );
    let starts = Capture::of(&network, network.world()).starts(4);
    assert!((starts[110] - starts[10]).offset_from(ms(100)).magnitude() < Time::from_nanos(300));
}

#[test]
fn a_cluster_on_slow_uarts_runs_and_its_clocks_are_exact() {
    let network = example("rs485");
    let report = network.run(network.world(), &mut ());
    assert!(report.is_clean(), "{:?}", report.violations);
    // With no drift, clocks of 72, 48 and 16 MHz stay within the coarsest tick of each other.
    let mut world = network.world().clone();
    world.nodes.iter_mut().for_each(|node| node.drift_ppm = 0.0);
    let skew = network.run(&world, &mut ()).max_skew;
    assert!(skew.nanos() < 200, "{skew:?}");
}
