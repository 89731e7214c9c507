//! What each kind of fault means on this bus. Half a second is 25 rounds.

use ttp_sim::report::Change;
use ttp_sim::{ClusterFile, Time};

use crate::*;

/// Runs a fault that must do no harm, and returns how many transmissions of each message were lost.
fn lost(fault: &str) -> Vec<u64> {
    // The run ends between two rounds, so that no byte is still on its way.
    let report = run(&small_with(fault).replace("2 s", "1.99 s"));
    assert_eq!(report.violations, [], "{fault}");
    report
        .messages
        .iter()
        .map(|message| message.sent - message.delivered)
        .collect()
}

#[test]
fn a_crashed_slave_leaves_the_membership_within_a_round_and_comes_back() {
    let report = run(&small_with("kind = 'crash', node = 'a'"));
    assert_eq!(report.violations, []);
    let sizes = report
        .events
        .iter()
        .filter_map(|event| match &event.change {
            Change::Membership { membership, .. } if event.node.as_deref() == Some("master") => {
                Some(membership.len())
            }
            _ => None,
        });
    assert_eq!(sizes.collect::<Vec<_>>(), [3, 2, 3]);
    assert!(report.detection.unwrap() <= Time::from_millis(27));
    assert_eq!(
        report
            .states("a")
            .map(|(_, state)| state)
            .collect::<Vec<_>>(),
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
fn a_failed_master_is_replaced_and_stays_a_shadow() {
    for kind in ["crash", "drop", "corrupt"] {
        let report = run(&small_with(&format!("kind = '{kind}', node = 'master'")));
        assert_eq!(
            (
                &*report.violations,
                report.nodes[0].state,
                report.nodes[1].state
            ),
            (&[][..], "shadow", "master"),
            "{kind}"
        );
        assert!(!report.reached.contains_key("two masters"));
    }
}

#[test]
fn dropped_and_corrupted_bytes_are_lost_and_never_wrong() {
    assert_eq!(lost("kind = 'drop', node = 'b'"), [0, 25, 0]);
    assert_eq!(lost("kind = 'corrupt', node = 'b'"), [0, 25, 0]);
    assert_eq!(
        lost("kind = 'corrupt', node = 'a', receivers = ['master', 'shadow']"),
        [0, 0, 0]
    );
    assert_eq!(
        lost("kind = 'drop', node = 'a', receivers = ['master', 'shadow', 'b']"),
        [25, 0, 0]
    );
    assert!((5..20).contains(&lost("kind = 'drop', node = 'b', probability = 0.5")[1]));
}

#[test]
fn a_delay_within_the_window_is_harmless_and_beyond_it_is_a_time_error() {
    assert_eq!(lost("kind = 'delay', node = 'b', by = '150 us'"), [0, 0, 0]);
    assert_eq!(
        lost("kind = 'delay', node = 'b', by = '-150 us'"),
        [0, 0, 0]
    );
    for by in ["300 us", "-300 us"] {
        assert_eq!(
            lost(&format!("kind = 'delay', node = 'b', by = '{by}'"))[..2],
            [0, 25]
        );
    }
}

#[test]
fn noise_and_babble_stop_the_bus_until_they_end() {
    for fault in ["kind = 'noise'", "kind = 'babble', node = 'c'"] {
        let report = run(&small_with(fault));
        assert_eq!(report.violations, []);
        assert!(
            (65..75).contains(&report.message("a").unwrap().delivered),
            "{:?}",
            report.messages
        );
    }
}

#[test]
fn a_deaf_slave_falls_silent() {
    let report = run(&small_with("kind = 'deaf', node = 'b'"));
    assert_eq!(
        (
            report.violation_count,
            report.messages[2].sent - report.messages[1].sent
        ),
        (0, 25)
    );
}

#[test]
fn a_stalled_host_s_last_value_is_sent_again_and_again() {
    let (capture, report) = Capture::of(&network(&small_with("kind = 'host-stall', node = 'b'")));
    let values = |from, to| {
        let own = capture.packets.iter().filter(|(at, .., sender)| {
            *sender == Some(3) && (from..to).contains(&(at.nanos() / 1_000_000))
        });
        own.map(|packet| packet.2[0])
            .collect::<std::collections::BTreeSet<_>>()
            .len()
    };
    assert!(report.is_clean() && values(520, 1000) == 1 && values(1020, 1500) > 5);
}

#[test]
fn a_cluster_recovers_from_any_clock_jump() {
    for node in ["master", "shadow", "a", "b"] {
        for by in ["1 h", "30 ms", "700 us", "-700 us", "-300 ms"] {
            let fault = format!(
                "fault = [{{ kind = 'clock-jump', node = '{node}', at = '0.5 s', by = '{by}' }}]"
            );
            assert!(
                !run(&format!("{SMALL}expect_recovery = true\n{fault}")).violates("recovery"),
                "{node} {by}"
            );
        }
    }
}

#[test]
fn what_has_no_meaning_here_is_refused_with_the_reason() {
    for (text, reason) in [
        (
            small_with("kind = 'duplicate', node = 'a'"),
            "nothing stores a character",
        ),
        (
            small_with("kind = 'delay', node = 'master', by = '-1 us'"),
            "cannot be early",
        ),
        (
            small_with("kind = 'delay', node = 'a', by = '-1 us', probability = 0.5"),
            "all of its slots",
        ),
        (small_with("kind = 'noise', channel = 1"), "must be 0"),
        (
            format!("{SMALL}command = [{{ at = '1 s', node = 'a', mode = 'default' }}]"),
            "only a master",
        ),
        (format!("granularity = '1 ns'{SMALL}"), "too fast"),
        (
            format!("{HYDRAULICS}[[sim.fault]]\nkind = 'drop'\nnode = 'gauge_a'\nchannel = 1"),
            "not on this bus",
        ),
    ] {
        let error = Network::new(&ClusterFile::parse("test.toml", &text).unwrap()).unwrap_err();
        assert!(
            error.message().contains(reason) && error.line().is_some(),
            "{error}"
        );
    }
}

#[test]
fn an_early_byte_is_not_sent_again_when_the_fault_ends_before_its_slot() {
    let (capture, _) = Capture::of(&network(SMALL));
    let own = capture
        .packets
        .iter()
        .filter(|packet| packet.3 == Some(3))
        .nth(30)
        .unwrap();
    let until = own.0 - Time::from_micros(20);
    let fault =
        format!("fault = [{{ kind = 'delay', node = 'b', by = '-90 us', until = '{until}' }}]");
    let (early, report) = Capture::of(&network(&format!("{SMALL}{fault}")));
    assert!(report.is_clean() && early.packets.iter().any(|packet| packet.0 == own.0));
}
