//! What each kind of fault does.

use ttp_sim::Time;
use ttp_sim::report::Report;

use crate::*;

/// A fault from 15 s on, which the cluster must survive with no checker tripped.
fn survive(top: &str, connection: &str, fault: &str) -> Report {
    let report = run(&pair(
        top,
        connection,
        &format!("expect_recovery = true\nfault = [{{ at = '15 s', {fault} }}]"),
    ));
    assert_eq!(report.violations, [], "{fault}");
    report
}

#[test]
fn a_crashed_node_is_missed_within_the_idle_timeout_and_rejoins() {
    let report = survive("", "", "kind = 'crash', node = 'stm', until = '18 s'");
    assert_eq!(
        (reasons(&report, "onboard"), connection_state(&report)),
        (vec![0x05], "running")
    );
    assert!(
        (Time::from_millis(870)..=Time::from_millis(1_001)).contains(&report.detection.unwrap())
    );
    let states: Vec<_> = report.states("stm").map(|(_, state)| state).collect();
    assert_eq!(
        states,
        [
            "unsynchronised",
            "synchronised",
            "off",
            "unsynchronised",
            "synchronised"
        ]
    );
}

#[test]
fn lost_corrupt_repeated_late_and_early_frames_close_the_connection_and_it_opens_again() {
    for (fault, reason) in [
        ("kind = 'drop'", 0x06),
        ("kind = 'corrupt'", 0x06),
        ("kind = 'duplicate'", 0x06),
        ("kind = 'delay', by = '60 ms'", 0x26),
        ("kind = 'delay', by = '-40 ms'", 0x25),
    ] {
        let report = survive("", "", &format!("{fault}, node = 'stm', until = '15.3 s'"));
        assert_eq!(
            (reasons(&report, "onboard"), connection_state(&report)),
            (vec![reason], "running"),
            "{fault}"
        );
        let status = report.message("status").unwrap();
        let is_lost = status.delivered < status.sent;
        assert!(
            status.wrong == 0 && (is_lost || fault.contains("duplicate")),
            "{fault}"
        );
    }
}

#[test]
fn the_retry_makes_up_for_most_single_losses() {
    // 250 frames: one in 50 is lost, but only one in 2,500 twice.
    let report = survive("", "", "kind = 'drop', node = 'stm', probability = 0.02");
    assert_eq!(reasons(&report, "onboard"), [0; 0]);
}

#[test]
fn the_second_bus_masks_the_loss_of_the_first() {
    for fault in [
        "kind = 'noise'",
        "kind = 'babble', node = 'stm'",
        "kind = 'deaf', node = 'stm'",
        "kind = 'drop', node = 'onboard'",
    ] {
        let report = survive("channels = 2", "", &format!("{fault}, channel = 0"));
        assert_eq!(
            (reasons(&report, "stm"), connection_state(&report)),
            (vec![], "running"),
            "{fault}"
        );
        assert!(report.messages[0].sent - report.messages[0].delivered <= 1);
    }
}

#[test]
fn three_seconds_without_the_bus_isolate_a_node() {
    for fault in [
        "kind = 'noise'",
        "kind = 'babble', node = 'stm'",
        "kind = 'deaf', node = 'stm'",
        "kind = 'crash', node = 'onboard'",
    ] {
        let report = run(&pair(
            "",
            "",
            &format!("fault = [{{ {fault}, at = '15.2 s', until = '19 s' }}]"),
        ));
        let (at, state) = report.states("stm").last().unwrap();
        assert_eq!(
            (state, report.node("stm").unwrap().error),
            ("isolated", Some("resynchronisation"))
        );
        assert!(
            (Time::from_secs(18)..Time::from_millis(18_030)).contains(&at) && report.is_clean(),
            "{fault}"
        );
    }
}

#[test]
fn a_clock_that_steps_is_found_out() {
    for (by, error) in [
        ("150 ms", "short-term-drift"),
        ("-150 ms", "short-term-drift"),
        ("-5 s", "local-time"),
        ("5 s", "resynchronisation"),
        ("40 ms", "long-term-drift"),
    ] {
        let report = survive(
            "",
            "",
            &format!("kind = 'clock-jump', node = 'stm', by = '{by}'"),
        );
        assert_eq!(
            (report.node("stm").unwrap().error, connection_state(&report)),
            (Some(error), "final"),
            "{by}"
        );
    }
    assert_eq!(
        connection_state(&survive(
            "",
            "",
            "kind = 'clock-jump', node = 'stm', by = '5 ms'"
        )),
        "running"
    );
}

#[test]
fn drift_below_a_thousandth_is_compensated_and_above_it_isolates() {
    for (drift, state) in [
        (900, "synchronised"),
        (-900, "synchronised"),
        (1_100, "isolated"),
        (-1_100, "isolated"),
        (400_000, "unsynchronised"),
    ] {
        let report = run(&pair("", "", &format!("node.stm.drift_ppm = {drift}")));
        assert_eq!(
            (report.node("stm").unwrap().state, &report.violations[..]),
            (state, &[][..]),
            "{drift}"
        );
    }
}

#[test]
fn a_stalled_host_sends_nothing_and_idle_telegrams_hold_the_connection() {
    let report = survive("", "", "kind = 'host-stall', node = 'stm', until = '25 s'");
    assert_eq!(reasons(&report, "stm"), [0; 0]);
    assert!((218..=220).contains(&report.message("status").unwrap().sent));
}

#[test]
fn at_sl0_corruption_gets_through_and_is_counted() {
    let report = survive(
        "",
        "safety_level = 0",
        "kind = 'corrupt', node = 'stm', until = '22 s', probability = 0.5",
    );
    assert!(report.message("status").unwrap().wrong > 0);
}

#[test]
fn a_loss_during_authentication_is_final_as_the_state_table_says() {
    let fault = "expect_recovery = true\nfault = [{ kind = 'drop', node = 'onboard', at = '8.021 s', until = '8.3 s' }]";
    let mut finals = 0;
    for seed in 0..10 {
        let report = run(&pair("", "", &format!("seed = {seed}\n{fault}")));
        assert_eq!(report.violations, []);
        finals += usize::from(report.details["connections"][0]["slave_state"] == "final");
    }
    assert!(finals > 0);
}

#[test]
fn with_restart_an_isolated_node_is_switched_on_again_and_reconnects() {
    let sim =
        "restart = '2 s'\nfault = [{ kind = 'clock-jump', node = 'stm', at = '15 s', by = '1 s' }]";
    let report = run(&pair("", "", sim));
    let states: Vec<_> = report.states("stm").collect();
    assert_eq!(
        (states[2].1, states[3]),
        ("isolated", (states[2].0 + Time::from_secs(2), "off"))
    );
    // A step of a whole idle timeout trips that timer before the clock's checks.
    assert_eq!(
        (reasons(&report, "onboard"), connection_state(&report)),
        (vec![0x05], "running")
    );
}

#[test]
fn the_loss_of_one_bus_isolates_only_if_the_other_can_lag_by_100_ms() {
    for (rotation, isolates) in [("90 ms", false), ("300 ms", true)] {
        let top = format!("channels = 2\ntoken_rotation = '{rotation}'");
        let report = run(&pair(
            &top,
            "",
            "fault = [{ kind = 'noise', channel = 0, at = '15 s' }]",
        ));
        let error = report.node("stm").unwrap().error;
        assert_eq!(error, isolates.then_some("short-term-drift"));
    }
}

#[test]
fn an_stm_that_has_failed_twice_waits_10_s() {
    // The TIU is synchronised at about 15 s, and refuses with 21h until then.
    let report = run("protocol = 'safe-time'
        node = [{ name = 'onboard' }, { name = 'stm' }, { name = 'tiu' }]
        connection = [{ master = 'stm', slave = 'tiu', sap = 0x25 }]
        sim = { duration = '22 s', node.tiu.power_on = '7 s' }");
    let [(first, 0x21), (second, 0x21)] = closures(&report, "stm")[..] else {
        panic!("{:?}", closures(&report, "stm"))
    };
    let waits = [second - first, report.startup.unwrap() - second];
    assert_eq!(waits.map(|wait| wait.secs() as u32), [1, 10]);
}

#[test]
fn a_stream_of_corrupt_telegrams_at_sl2_ends_in_defect() {
    let fault = "fault = [{ kind = 'corrupt', node = 'stm', at = '20 s', until = '22 s' }]";
    let report = run(&pair("", "safety_level = 2", fault));
    assert_eq!(
        (reasons(&report, "onboard"), report.is_clean()),
        (vec![0x06, 0x07], true)
    );
}
