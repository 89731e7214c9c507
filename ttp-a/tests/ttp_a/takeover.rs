//! Shadow masters. A step between ranks is four slots and 12 microseconds of drift.

use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;
use crate::master::CLUSTER;

const STEP: u64 = 6412;

type Node = Bench<Master<'static>>;

fn is_active(node: &Node) -> bool {
    node.machine().state() == State::Master
}

/// Two masters with the worst of transceivers: neither hears anything while it sends.
fn run_together(nodes: &mut [Node; 2], end: u64) -> bool {
    let (mut sent, mut ever_both): (Vec<(usize, u64, Character, bool)>, _) = (Vec::new(), false);
    loop {
        let node = usize::from(nodes[1].deadline() < nodes[0].deadline());
        let heard = sent
            .iter()
            .position(|(_, at, _, done)| !done && at + RECEIVE <= nodes[node].deadline());
        if let Some(index) = heard {
            let (sender, at, character, _) = sent[index];
            sent[index].3 = true;
            if !sent
                .iter()
                .any(|(other, then, ..)| *other != sender && then.abs_diff(at) < 1100)
            {
                nodes[1 - sender].call(
                    at + RECEIVE,
                    Event::Character {
                        character,
                        start: Instant::from_ticks(at),
                    },
                );
            }
        } else if nodes[node].deadline() > end {
            return ever_both;
        } else {
            nodes[node].call(nodes[node].deadline(), Event::Timer);
            sent.extend(
                nodes[node]
                    .take_sent()
                    .into_iter()
                    .map(|(at, character)| (node, at, character, false)),
            );
        }
        ever_both |= nodes.iter().all(is_active);
    }
}

fn powered_at(cluster: Cluster, name: &str, at: u64) -> Node {
    Bench::new(cluster.master_on(name, Bus::First, cluster.area(name), at))
}

#[test]
fn a_shadow_listens_and_takes_over_after_its_own_timeout() {
    let cluster = Cluster::new(CLUSTER);
    let (mut shadow, area) = cluster.master("backup");
    for round in 0..10 {
        shadow.open_round(10_000 + round * 20_000, 0b10 | round as u8 & 1);
        shadow.hear(slot(10_000 + round * 20_000, 0), data(50));
        shadow.hear(slot(10_000 + round * 20_000, 1), data(0));
    }
    assert_eq!(
        (shadow.take_sent(), cluster.read(area, "b")),
        (vec![], (Status::Correct, vec![50, 0]))
    );

    let claim = slot(190_000, 1) + 40_000 + 2 * STEP;
    shadow.run_until(claim - 1);
    assert_eq!(
        cluster.read(area, "b").0,
        Status::Missing,
        "a silent bus must not look fresh"
    );
    // It waits three slots for the rank above it, and keeps the mode and the round bit's rhythm.
    shadow.run_until(claim + 7 * SLOT);
    let sync = |number| (claim + number * SLOT, Character::SYNC);
    assert_eq!(
        shadow.take_sent(),
        [
            sync(0),
            sync(1),
            sync(2),
            (claim + 7 * SLOT, fireworks(0b10))
        ]
    );
    assert!(is_active(&shadow));
}

#[test]
fn a_returning_master_becomes_a_shadow() {
    let cluster = Cluster::new(CLUSTER);
    let mut nodes = [
        powered_at(cluster, "backup", 0),
        powered_at(cluster, "master", 100_000),
    ];
    assert!(!run_together(&mut nodes, 1_000_000));
    assert_eq!(nodes.each_ref().map(is_active), [true, false]);
}

#[test]
fn masters_whose_timeouts_end_together_never_both_become_active() {
    let cluster = Cluster::new(CLUSTER);
    for offset in (0..2 * STEP).step_by(101).chain([STEP]) {
        let mut nodes = [
            powered_at(cluster, "master", offset),
            powered_at(cluster, "backup", 0),
        ];
        assert!(!run_together(&mut nodes, 250_000), "offset {offset}");
        assert!(nodes.iter().any(is_active), "offset {offset}");
    }
}

#[test]
fn two_active_masters_in_any_phase_do_not_stay_so() {
    let cluster = Cluster::new(CLUSTER);
    // Two halves of a cut bus are joined again. At this offset their rounds coincide exactly.
    let in_step = STEP + 3 * SLOT;
    for offset in (0..20_000).step_by(199).chain([in_step, in_step + 1]) {
        let mut nodes = [
            powered_at(cluster, "master", offset),
            powered_at(cluster, "backup", 0),
        ];
        for node in &mut nodes {
            node.run_until(200_000);
            node.take();
        }
        assert!(run_together(&mut nodes, 300_000) || !nodes.iter().all(is_active));
        assert!(!nodes.iter().all(is_active), "offset {offset}");
        run_together(&mut nodes, 450_000);
        assert_eq!(
            nodes.iter().filter(|node| is_active(node)).count(),
            1,
            "offset {offset}"
        );
    }
}

#[test]
fn a_master_whose_bytes_come_back_garbled_lets_the_shadow_go_first() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    let first = master.next_round();
    for round in 1..=3 {
        master.hear(first + round * 20_000, data(0x55));
    }
    master.run_until(first + 80_000);
    assert_eq!(master.take().last(), Some(&Became(State::Shadow)));
    master.run_until(first + 80_000 + 40_000 + 2 * STEP);
    assert_eq!(master.take_sent(), []);
}

#[test]
fn a_late_slave_is_no_reason_to_change_masters() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    for _ in 0..10 {
        let start = master.next_round();
        master.hear(slot(start, 1) + 700, data(1));
        master.hear(slot(start, 2) + 700, data(2));
        assert!(is_active(&master));
    }
}

#[test]
fn stray_characters_put_off_a_takeover_but_not_for_ever() {
    let (mut shadow, _) = Cluster::new(CLUSTER).master("backup");
    let strays = (1..100).take_while(|stray| {
        shadow.hear(stray * 30_000, data(0));
        shadow.take_sent().is_empty()
    });
    // Eight timeouts of 52.8 ms.
    assert_eq!(strays.count(), 14);
}

#[test]
fn a_master_or_shadow_that_was_stalled_listens_before_it_sends() {
    let cluster = Cluster::new(CLUSTER);
    let ((mut master, _), (mut shadow, _)) = (cluster.master("master"), cluster.master("backup"));
    master.next_round();
    for node in [&mut master, &mut shadow] {
        node.call(1_000_000, Event::Timer);
        node.run_until(1_040_000);
        assert_eq!(
            (node.take_sent(), node.machine().state()),
            (vec![], State::Shadow)
        );
    }
}
