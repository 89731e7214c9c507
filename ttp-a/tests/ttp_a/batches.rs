//! Characters whose times a buffered UART has lost.

use ttp_a::data::ErrorCode;
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;

const CLUSTER: &str = r#"
round = "20 ms"
node = [{ name = "master", role = "master" }, { name = "backup", role = "shadow" }, { name = "s" }, { name = "peer" }]
message = [
    { name = "a", sender = "s", type = "short-analog", receivers = "peer" },
    { name = "b", sender = "s", type = "short-analog", receivers = "peer" },
    { name = "c", sender = "s", type = "short-analog", receivers = "peer" },
]
fusion = [{ name = "all", inputs = ["a", "b", "c"] }]
"#;

/// Whether the last that was said of some message is that it has arrived.
fn any_stands(seen: &[Seen]) -> bool {
    (0..3).any(|port| {
        let last = seen
            .iter()
            .rfind(|seen| matches!(seen, Got(own, _) | Failed(own, _) if *own == port));
        matches!(last, Some(Got(..)))
    })
}

#[test]
fn a_batch_in_any_phase_is_a_control_error_and_leaves_no_value() {
    // Without a signature, the batch can hit the round's last slot.
    let alone = CLUSTER.replace(r#"{ name = "backup", role = "shadow" }, "#, "");
    for cluster in [CLUSTER, &alone].map(Cluster::new) {
        for (phase, apart) in (0..320).flat_map(|phase| [(phase * 20, 0), (phase * 20, 990)]) {
            let (mut master, area) = cluster.master("master");
            let mut peer = Bench::new(cluster.slave("peer"));
            let first = master.next_round();
            (0..3).for_each(|number| master.hear(slot(first, number), data(7)));
            let start = master.next_round();
            peer.open_round(start, 0);
            for (number, byte) in (0..).zip([10, 20, 30]) {
                let stamp = slot(start, 0) - 400 + phase + number * apart;
                master.hear(stamp, data(byte));
                peer.hear(stamp, data(byte));
            }
            master.run_until(start + 19_000);
            for seen in [master.take(), peer.take()] {
                assert!(
                    seen.contains(&ControlError) && !any_stands(&seen),
                    "{phase}: {seen:?}"
                );
            }
            for name in ["a", "b", "c", "all"] {
                assert!(!cluster.read(area, name).0.is_correct(), "{phase}: {name}");
            }
        }
    }
}

#[test]
fn the_value_from_before_a_batch_is_put_back() {
    // Not on the bench, whose second copy of the master would write to the same area.
    let cluster = Cluster::new(CLUSTER);
    let area = cluster.area("backup");
    let mut shadow = cluster.master_on("backup", Bus::First, area, 0);
    for (round, bytes) in [(0, &[7][..]), (20_000, &[10, 20])] {
        let opening = [(round, fireworks(0)), (round + 2133, data(0))];
        for (at, character) in opening
            .into_iter()
            .chain(bytes.iter().map(|byte| (slot(round, 0), data(*byte))))
        {
            let (start, now) = (Instant::from_ticks(at), Instant::from_ticks(at + RECEIVE));
            let _ = shadow.handle(now, Event::Character { character, start });
        }
    }
    assert_eq!(cluster.read(area, "a"), (Status::Invalid, vec![7]));
}

#[test]
fn an_untimed_character_ends_the_round_and_leaves_what_came_before() {
    let mut peer = Bench::new(Cluster::new(CLUSTER).slave("peer"));
    peer.open_round(0, 0);
    peer.hear(slot(0, 0), data(10));
    peer.call(slot(0, 1) + RECEIVE, Event::Untimed);
    let lost = |port| Failed(port, ErrorCode::Time);
    assert_eq!(
        peer.take_messages(),
        [Got(0, vec![10]), lost(1), lost(2), ControlError]
    );
    peer.open_round(20_000, 1);
    assert_eq!(peer.take(), [Started(1, 0)]);
}

#[test]
fn a_shadow_that_hears_only_batches_never_takes_the_bus() {
    for is_honest in [false, true] {
        let (mut shadow, _) = Cluster::new(CLUSTER).master("backup");
        for stamp in (1..100).map(|round| round * 20_000) {
            for character in [fireworks(0), data(0), data(10)] {
                if is_honest {
                    shadow.run_until(stamp);
                    shadow.call(stamp, Event::Untimed);
                } else {
                    shadow.hear(stamp, character);
                }
            }
        }
        shadow.run_until(3_000_000);
        assert_eq!(shadow.take_sent(), []);
        // One round with true times shows that it could run the bus.
        shadow.open_round(3_000_000, 0);
        shadow.run_until(3_100_000);
        assert_eq!(shadow.machine().state(), State::Master);
    }
}

#[test]
fn one_batch_at_power_up_does_not_keep_a_master_from_starting() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    (0..16).for_each(|byte| master.hear(100, data(byte)));
    master.run_until(60_000);
    assert_eq!(master.machine().state(), State::Master);
}
