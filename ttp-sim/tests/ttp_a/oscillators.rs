//! RC slaves anywhere within ±50 %, ramping at up to 10 % a second, and powered on at any moment.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use ttp_sim::{Cluster, Time};

use crate::*;

fn cluster(bytes: u8) -> String {
    format!(
        r#"
        protocol = "ttp-a"
        node = [{{ name = "m", role = "master" }}, {{ name = "a", oscillator = "rc" }}, {{ name = "b", oscillator = "rc" }}]
        message = [
            {{ name = "a", sender = "a", bytes = {bytes}, receivers = "b" }},
            {{ name = "b", sender = "b", bytes = {bytes}, receivers = "a" }},
        ]"#
    )
}

fn extreme(limit: f64) -> impl Strategy<Value = f64> {
    prop_oneof![Just(-limit), Just(limit), -limit..limit]
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1999), failure_persistence: None, ..Config::default() })]

    #[test]
    fn rc_slaves_lock_and_never_send_outside_their_slots(
        slaves in prop::array::uniform2((extreme(500_000.0), extreme(100_000.0), 0..1_000_000_u64)),
        bytes in prop_oneof![1..5_u8, 5..50_u8],
        seed: u64,
    ) {
        let network = network(&cluster(bytes));
        let period = Time::from_nanos(network.design().timing().period().as_nanos() as u64);
        let mut world = network.world().clone();
        (world.duration, world.seed, world.expect_recovery) = (period * 16, seed, true);
        world.nodes.iter_mut().for_each(|node| node.lateness = Time::from_micros(5));
        for (node, (drift, ramp, on)) in world.nodes[1..].iter_mut().zip(slaves) {
            (node.drift_ppm, node.ramp_ppm_per_s, node.power_on) = (drift, ramp, period * 6 * on / 1_000_000);
        }
        let report = network.run(&world, &mut ());
        prop_assert_eq!(&report.violations, &[]);
        for (name, node) in ["a", "b"].into_iter().zip(&world.nodes[1..]) {
            // It locks on the first whole sync round, and stays locked.
            let states: Vec<_> = report.states(name).collect();
            prop_assert_eq!(states.len(), 2);
            let first_round = report.startup.unwrap();
            prop_assert!(states[1].0 <= node.power_on.max(first_round) + period + Time::from_millis(6));
            let counts = report.message(name).unwrap();
            prop_assert!(counts.sent >= 8 && counts.sent - counts.delivered <= 1);
        }
        prop_assert!(!report.reached.contains_key("control error") && !report.reached.contains_key("parity error"));
    }
}

#[test]
fn without_its_resynchronisation_bytes_a_ramping_slave_leaves_its_slots() {
    let world =
        "\n[sim]\nduration = '3 s'\nnode.a = { drift_ppm = -400_000, ramp_ppm_per_s = 100_000 }";
    assert_eq!(run(&(cluster(40) + world)).violations, []);
    let hopeful = format!(
        "ramp_ppm_per_s = 0\ninterrupt_latency = '0 us'\ngranularity = '0.1 us'{}{world}",
        cluster(40)
    );
    assert!(run(&hopeful).violates("slot"));
}

#[test]
fn rc_slaves_keep_their_lock_through_a_long_period() {
    let world =
        "\n[sim]\nduration = '30 s'\nnode.a = { drift_ppm = -500_000, ramp_ppm_per_s = 100_000 }";
    let report = run(&format!("round = '2 s'{}{world}", cluster(2)));
    assert_eq!(
        (
            report.violation_count,
            report.states("a").count(),
            report.message("a").unwrap().delivered
        ),
        (0, 2, 13)
    );
}
