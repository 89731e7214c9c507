//! Each checker can fail.

use crate::*;

fn trips(world: &str) -> Vec<&'static str> {
    run(&format!("{SMALL}{world}")).violated()
}

#[test]
fn a_calm_cluster_trips_nothing() {
    assert_eq!(trips("expect_recovery = true"), [""; 0]);
}

#[test]
fn a_byte_in_a_dead_neighbour_s_slot_trips_wrong_value_and_membership() {
    let faults =
        "fault = [{ kind = 'crash', node = 'c' }, { kind = 'delay', node = 'b', by = '1.6 ms' }]";
    let report = run(&format!("{SMALL}{faults}"));
    assert!(report.violates("wrong-value") && report.violates("membership"));
    assert!(report.message("c").unwrap().wrong > 0);
}

#[test]
fn a_crystal_that_is_far_off_trips_precision_and_then_slot() {
    // It sends 4.8 ms after the parameter byte.
    assert_eq!(trips("node.c.drift_ppm = 20_000"), ["precision"]);
    // 3.5 % of 6.4 ms is more than the window.
    let longer = SMALL.replace(
        r#"sender = "b", type = "short-analog""#,
        r#"sender = "b", type = "standard-analog""#,
    );
    assert!(run(&format!("{longer}node.c.drift_ppm = 35_000")).violates("slot"));
}

#[test]
fn a_master_whose_clock_jumps_trips_grid() {
    assert_eq!(
        trips("fault = [{ kind = 'clock-jump', node = 'master', at = '1.01 s', by = '-300 us' }]"),
        ["grid"]
    );
}

#[test]
fn two_deaf_masters_trip_single_master() {
    assert!(
        trips("fault = [{ kind = 'deaf', node = 'master' }, { kind = 'deaf', node = 'shadow' }]")
            .contains(&"single-master")
    );
}

#[test]
fn two_sensors_that_lie_alike_trip_fusion() {
    assert_eq!(
        trips("fault = [{ kind = 'wrong-value', node = 'a' }]"),
        [""; 0]
    );
    assert_eq!(
        trips(
            "fault = [{ kind = 'wrong-value', node = 'a' }, { kind = 'wrong-value', node = 'b' }]"
        ),
        ["fusion"]
    );
}

#[test]
fn a_fault_that_never_ends_trips_recovery() {
    for fault in [
        "kind = 'noise'",
        "kind = 'drop', node = 'b'",
        "kind = 'deaf', node = 'a'",
    ] {
        assert_eq!(
            trips(&format!(
                "expect_recovery = true\nfault = [{{ at = '1 s', {fault} }}]"
            )),
            ["recovery"],
            "{fault}"
        );
    }
}

#[test]
fn a_node_that_harms_others_with_no_fault_to_explain_it_trips_containment() {
    // The master is too late for some of its rounds.
    assert!(trips("node.master.lateness = '9 us'").contains(&"containment"));
    // The shadow's timeout ends between two rounds, so it takes the bus from a sound master.
    let fault = "fault = [{ kind = 'clock-jump', node = 'shadow', at = '1.05 s', by = '180 ms' }]";
    let report = run(&format!("{}{fault}", SMALL.replace("20 ms", "100 ms")));
    let deposed = |violation: &ttp_sim::report::Violation| {
        violation.detail == "master is sound, and gives up bus 0"
    };
    assert!(report.violations.iter().any(deposed));
}
