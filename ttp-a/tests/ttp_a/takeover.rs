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

    // Even then it leaves a step for each rank after the last character.
    let (mut shadow, _) = Cluster::new(CLUSTER).master("backup");
    (1..=14).for_each(|stray| shadow.hear(stray * 30_000, data(0)));
    assert_eq!(shadow.deadline(), 420_000 + 2 * STEP);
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

/// Whether the master is still active after hearing `characters`, timed from its first round's start.
fn stays_after(cluster: &str, characters: &[(u64, Character)]) -> bool {
    let (mut master, _) = Cluster::new(cluster).master("master");
    let start = master.next_round();
    for &(offset, character) in characters {
        master.hear(start + offset, character);
    }
    is_active(&master)
}

#[test]
fn a_master_gives_way_to_fireworks_and_the_byte_after_it_and_to_nothing_less() {
    let stays =
        |first, gap: u64, second| stays_after(CLUSTER, &[(14_000, first), (14_000 + gap, second)]);
    for gap in [2133 - 200, 2133, 2133 + 200] {
        assert!(!stays(fireworks(2), gap, data(0)), "gap {gap}");
    }
    assert!(stays(fireworks(2), 2133 - 201, data(0)));
    assert!(stays(fireworks(2), 2133 + 201, data(0)));
    assert!(stays(data(2), 2133, data(0)));
    assert!(stays(fireworks(0xFE), 2133, data(0)));
    assert!(stays(fireworks(2), 2133, fireworks(0)));
}

#[test]
fn it_takes_two_sync_bytes_a_slot_apart_and_outside_the_slaves_slots_to_give_way() {
    let stays = |at, slots, second| {
        stays_after(
            CLUSTER,
            &[(at, Character::SYNC), (at + slots * SLOT, second)],
        )
    };
    assert!(!stays(14_000, 1, Character::SYNC));
    assert!(stays(14_000, 1, data(0x7E)));
    assert!(stays(14_000, 2, Character::SYNC));
    // Both copies of a slave's byte 7Ch, with the same bit flipped.
    assert!(stays(slot(0, 1), 1, Character::SYNC));
    assert!(!stays(slot(0, 1) + 201, 1, Character::SYNC));
}

#[test]
fn only_another_master_s_signature_in_its_slot_counts() {
    let stays = |at, character| stays_after(CLUSTER, &[(at, character)]);
    assert!(!stays(slot(0, 5), data(0xA1)));
    // A rival that is behind by less than a slot.
    assert!(!stays(slot(0, 5) + 201, data(0xA1)));
    assert!(!stays(slot(0, 6) - 1, data(0xA1)));
    assert!(stays(slot(0, 6), data(0xA1)));
    assert!(stays(slot(0, 5) - 201, data(0xA1)));
    assert!(stays(slot(0, 4), data(0xA1)));
    for other in [data(0xA0), data(0xA2), data(0x01), fireworks(0xA1)] {
        assert!(stays(slot(0, 5), other), "{other:?}");
    }
}

#[test]
fn rank_r_signs_every_r_plus_2_rounds() {
    for (name, byte, rounds) in [("master", 0xA0, &[2, 4, 6][..]), ("backup", 0xA1, &[3, 6])] {
        let (mut master, _) = Cluster::new(CLUSTER).master(name);
        let first = master.next_round();
        master.run_until(first + 6 * 20_000 - 1);
        let mut signatures = master.take_sent();
        signatures.retain(|(at, _)| (at - first) % 20_000 == slot(0, 5));
        let signed = |round: &u64| (slot(first + (round - 1) * 20_000, 5), data(byte));
        assert_eq!(signatures, Vec::from_iter(rounds.iter().map(signed)));
    }
}

#[test]
fn a_bus_s_only_master_never_gives_way() {
    let noise = (0..8).map(|round| (round * 20_000 + 15_000, Character::SYNC));
    assert!(stays_after(crate::slave::CLUSTER, &Vec::from_iter(noise)));
}

#[test]
fn a_master_gives_way_after_three_garbled_periods_in_a_row_and_then_waits_for_all_ranks() {
    let garbage = |round: u64| (round * 20_000 + 15_000, data(0).with_framing_error(true));
    assert!(stays_after(CLUSTER, &[0, 1, 3, 4, 6].map(garbage)));

    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    let first = master.next_round();
    for (offset, character) in [0, 1, 2].map(garbage) {
        master.hear(first + offset, character);
    }
    master.take();
    // Two periods, its own step, and one for each of the two masters.
    let claim = first + 60_000 + 40_000 + 3 * STEP;
    master.run_until(claim);
    assert_eq!(
        master.take(),
        [Became(State::Shadow), Sent(claim, Character::SYNC)]
    );
}

#[test]
fn a_claim_that_is_late_is_given_up_but_a_late_round_is_only_skipped() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    master.run_until(46_412);
    master.take();
    master.call(46_412 + SLOT + 100, Event::Timer);
    master.run_until(100_000);
    assert_eq!(master.take(), [Missed]);

    let start = master.next_round();
    master.run_until(start + 19_000);
    master.take();
    master.call(start + 20_100, Event::Timer);
    assert_eq!(master.take(), [Missed]);
    assert_eq!(master.next_round(), start + 40_000);
}

#[test]
fn a_garbled_echo_of_the_fireworks_or_the_parameter_byte_ends_that_round() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    let start = master.next_round() + 20_000;
    master.run_until(start);
    master.take();
    master.hear(start, fireworks(0x40));
    master.run_until(start + 19_000);
    assert_eq!(master.take(), [ControlError]);

    assert_eq!(master.next_round(), start + 20_000);
    master.hear(start + 22_133, data(0x40));
    master.run_until(start + 39_000);
    let time_error = |port| Failed(port, data::ErrorCode::Time);
    assert_eq!(
        master.take(),
        [time_error(1), time_error(2), ControlError, Ended]
    );
}

#[test]
fn a_shadow_s_values_stay_fresh_for_a_period_and_little_more() {
    let cluster = Cluster::new(CLUSTER);
    let (mut shadow, area) = cluster.master("backup");
    shadow.open_round(10_000, 0b10);
    shadow.hear(slot(10_000, 0), data(50));
    shadow.hear(slot(10_000, 1), data(0));
    // The next parameter byte is due at 32,133, and would be read a character later.
    shadow.run_until(32_133 + RECEIVE + 200);
    assert_eq!(cluster.read(area, "b").0, Status::Correct);
    shadow.run_until(32_133 + 3 * SLOT);
    assert_eq!(cluster.read(area, "b").0, Status::Missing);
}

#[test]
fn a_master_that_gives_way_inside_a_round_ends_it_for_its_host() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    let start = master.next_round();
    master.hear(slot(start, 1) + 200, Character::SYNC);
    master.take();
    master.hear(slot(start, 2) + 201, Character::SYNC);
    assert_eq!(
        master.take(),
        [
            Became(State::Shadow),
            Failed(1, data::ErrorCode::Parity),
            Failed(2, data::ErrorCode::Time),
            ControlError,
            Ended
        ]
    );
}

#[test]
fn a_stamp_is_refused_in_a_round_that_repeats_the_round_bit() {
    let cluster = Cluster::new(
        "round = '20 ms'
         node = [{ name = 'master', role = 'master' }, { name = 'shadow', role = 'shadow' }, { name = 's' }]
         message = [{ name = 'when', sender = 's', type = 'short-time' }]",
    );
    let (mut shadow, area) = cluster.master("shadow");
    // The third round is of a master that was deaf during the second.
    let statuses = [(10_000, 0), (30_000, 1), (45_000, 1), (65_000, 0)].map(|(start, bit)| {
        shadow.open_round(start, bit);
        shadow.hear(slot(start, 0), data(0x10));
        cluster.read(area, "when").0
    });
    use Status::{Correct, Invalid};
    assert_eq!(statuses, [Invalid, Correct, Invalid, Correct]);
}
