//! Each checker can fail. `isolation` and `link` need broken nodes, and have their runs among the unit tests.

use crate::*;

fn tripped(sim: &str) -> Vec<&'static str> {
    run(&pair("", "", sim)).violated()
}

#[test]
fn data_that_is_spoilt_above_the_crc_trips_integrity() {
    assert_eq!(
        tripped("fault = [{ kind = 'wrong-value', node = 'stm', at = '20 s' }]"),
        ["integrity"]
    );
}

#[test]
fn a_multicast_that_outlives_its_sender_trips_sequence_unless_it_is_too_old() {
    // The sender's numbers start again at 0, and `late` never saw its old ones. So only the age
    // check stands between it and a telegram from the sender's first life.
    let violated = |dynamic_transfer| {
        let text = format!(
            "protocol = 'safe-time'
            node = [{{ name = 'onboard' }}, {{ name = 'sender', dynamic_transfer = '{dynamic_transfer}' }}, {{ name = 'late' }}]
            message = [{{ name = 'speed', sender = 'sender', sap = 0x27, period = '100 ms' }}]
            sim.duration = '90 s'
            sim.node.late.power_on = '60 s'
            sim.fault = [
                {{ kind = 'delay', node = 'sender', at = '59 s', until = '61 s', by = '20 s' }},
                {{ kind = 'crash', node = 'sender', at = '61 s', until = '62 s' }},
            ]"
        );
        run(&text).violated()
    };
    assert_eq!(violated("30 s"), ["sequence"]);
    assert_eq!(violated("20 ms"), [""; 0]);
}

#[test]
fn a_constant_delay_of_the_reference_clock_trips_age_and_precision() {
    // SUBSET-056 7.2.1.20: an offset that is there from the start shows only in the set-up.
    let fault = "fault = [{ kind = 'delay', node = 'onboard', by = '300 ms' }]";
    assert_eq!(tripped(fault), ["age", "precision"]);
    let report = run(&pair("", "", fault));
    assert_eq!(report.message("status").unwrap().delivered, 0);
}

#[test]
fn a_tolerance_that_is_too_narrow_trips_availability() {
    let report = run(&pair(
        "bus_dynamic_transfer = '-15 ms'",
        "",
        "expect_recovery = true",
    ));
    assert!(report.violates("availability") && report.violations[0].detail.contains("26h"));
}

#[test]
fn the_loss_of_the_reference_clock_trips_availability_and_recovery() {
    let crash = "fault = [{ kind = 'crash', node = 'onboard', at = '15 s', until = '16 s' }]";
    assert_eq!(
        tripped(&format!("expect_recovery = true\n{crash}")),
        ["availability", "recovery"]
    );
    assert_eq!(tripped(crash), [""; 0]);
}

#[test]
fn a_channel_that_runs_and_delivers_nothing_trips_recovery() {
    assert_eq!(
        tripped(
            "expect_recovery = true\nfault = [{ kind = 'host-stall', node = 'stm', at = '20 s' }]"
        ),
        ["recovery"]
    );
}

#[test]
fn a_node_that_starts_between_the_two_copies_of_a_sync_message_is_within_its_proven_error() {
    let top = "channels = 2\ntoken_rotation = '200 ms'";
    let reports = (0..10).map(|seed| {
        run(&pair(
            top,
            "",
            &format!("seed = {seed}\nnode.stm.power_on = '100 ms'"),
        ))
    });
    let skews = reports
        .inspect(|report| assert_eq!(report.violations, []))
        .map(|report| report.max_skew);
    assert!(skews.max().unwrap() > Time::from_millis(3));
}
