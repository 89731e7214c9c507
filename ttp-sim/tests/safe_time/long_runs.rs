//! No false disconnect, however long: `cargo test --release -p ttp-sim --test safe_time -- --ignored`.

use crate::*;

/// An on-board unit and its modules, with drifting clocks that wrap at different times.
fn fleet(nodes: usize, duration: &str, period: &str) -> String {
    let mut text = format!(
        "protocol = 'safe-time'
        [sim]
        duration = '{duration}'
        expect_recovery = true
        node.n0 = {{ drift_ppm = -100, clock_start = '12 h', lateness = '1 ms' }}
        "
    );
    for node in 1..nodes {
        let (drift, start) = (100 - 9 * (node as i32 - 1), 4_294_967 - 3_000 * node);
        text += &format!(
            "node.n{node} = {{ drift_ppm = {drift}, clock_start = '{start} s', lateness = '1 ms' }}\n"
        );
    }
    text += &format!(
        "[[node]]\nname = 'n0'\n[[message]]\nname = 'odometer'\nsender = 'n0'\nsap = 0x27\nbytes = 24\nperiod = '{period}'\n"
    );
    for node in 1..nodes {
        let level = [2, 4, 0][node % 3];
        text += &format!(
            "[[node]]\nname = 'n{node}'
            [[connection]]\nmaster = 'n{node}'\nslave = 'n0'\nsafety_level = {level}
            [[message]]\nname = 'status{node}'\nsender = 'n{node}'\nreceiver = 'n0'\nbytes = 12\nperiod = '{period}'\n"
        );
    }
    text
}

fn assert_undisturbed(text: &str, statuses: u64) {
    let report = run(text);
    assert_eq!(report.violations, []);
    assert!(
        report.events.last().unwrap().at < Time::from_secs(121),
        "{:?}",
        report.events.last()
    );
    assert!(
        !report.reached.contains_key("closed")
            && !report.reached.contains_key("refused for its age")
    );
    for status in &report.messages[1..] {
        assert!(
            status.delivered + 1 >= status.sent && status.sent > statuses,
            "{status:?}"
        );
    }
    println!("largest skew {}", report.max_skew);
}

#[test]
fn twenty_four_nodes_run_for_five_minutes() {
    assert_undisturbed(&fleet(24, "5 min", "250 ms"), 4 * 290);
}

#[test]
#[ignore = "takes a minute in a release build"]
fn twenty_four_nodes_run_for_a_day() {
    assert_undisturbed(&fleet(24, "1 d", "250 ms"), 4 * 86_390);
}

#[test]
#[ignore = "takes a minute in a release build"]
fn two_nodes_run_for_50_days() {
    assert_undisturbed(&fleet(2, "50 d", "1 s"), 50 * 86_400 - 10);
}
