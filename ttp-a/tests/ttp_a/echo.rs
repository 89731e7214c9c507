//! What a master makes of its own characters.

use ttp_a::uart::{BitCell, Level, Receiver};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;
use crate::master::CLUSTER;

type Node = Bench<Master<'static>>;

fn requiring(cluster: &str) -> Node {
    Cluster::new(&format!("echo = 'required'\n{cluster}"))
        .master("master")
        .0
}

/// Runs until `end` on a wire that gives back each character.
fn with_echo(master: &mut Node, end: u64) {
    while master.deadline() <= end {
        master.call(master.deadline(), Event::Timer);
        master
            .take_sent()
            .into_iter()
            .for_each(|(at, character)| master.hear(at, character));
    }
}

#[test]
fn no_single_character_deposes_a_master() {
    // Slot 0 is its own: 7Ch, 3Eh and 7Eh are each one bit from the sync byte.
    for offset in (slot(0, 0)..19_000).step_by(100) {
        let (mut master, _) = Cluster::new(CLUSTER).master("master");
        let start = master.next_round();
        master.hear(start + offset, Character::SYNC);
        assert_eq!(master.next_round(), start + 20_000, "{offset}");
    }
}

#[test]
fn its_own_sync_round_read_from_the_wrong_edges_is_no_rival_s() {
    let (mut master, _) =
        Cluster::new(&CLUSTER.replace("20 ms\"", "30 ms\"\nsync_every = 1")).master("master");
    // The sync round follows six slots and a gap. From bit 7 on, its wave is the same.
    let start = master.next_round();
    for number in [7, 8] {
        master.hear(slot(start, number) + 800, Character::SYNC);
    }
    assert_eq!(
        master
            .take_sent()
            .iter()
            .filter(|sent| sent.1 == Character::SYNC)
            .count(),
        3
    );
    assert_eq!(master.machine().state(), State::Master);
}

#[test]
fn a_master_that_misses_its_echo_gives_way_within_a_slot_and_says_why() {
    // Its rounds start at 52,812 and every 20 ms, or two slots later if it tests its echo first.
    for (cluster, round) in [(CLUSTER, 216_012), (crate::slave::CLUSTER, 212_812)] {
        let mut master = requiring(cluster);
        with_echo(&mut master, 212_000);
        master.take();
        master.run_until(round + SLOT);
        assert_eq!(
            master.take(),
            [Sent(round, fireworks(1)), Became(State::Shadow), NoEcho]
        );
    }
}

#[test]
fn a_deaf_master_sends_single_characters_ever_more_rarely_and_starts_once_it_hears() {
    let mut master = requiring(CLUSTER);
    master.run_until(20_000_000);
    let sent = master.take_sent();
    assert!(sent.iter().all(|sent| sent.1 == Character::BREAK));
    let gaps = Vec::from_iter(sent.windows(2).map(|pair| pair[1].0 - pair[0].0 - SLOT));
    // Two periods and three steps.
    assert_eq!(
        gaps,
        [2, 4, 8, 16, 32, 64, 64, 64, 64].map(|times| times * 59_236)
    );
    with_echo(&mut master, 24_000_000);
    assert_eq!(master.machine().state(), State::Master);
}

#[test]
fn a_garbled_echo_is_an_echo_and_none_is_due_just_after_noise() {
    let mut master = requiring(CLUSTER);
    with_echo(&mut master, 212_000);
    master.hear(214_900, data(0).with_framing_error(true));
    master.hear(216_012 + 2133, data(0x55));
    master.run_until(230_000);
    assert_eq!(master.machine().state(), State::Master);
}

/// The slave `node` on a plain pin, in a round that starts at 0 and has `bytes` in its first slots.
/// A break starts at `at`. Returns what the slave does.
fn with_break(cluster: Cluster, node: &str, bytes: [u8; 2], at: u64) -> Vec<Seen> {
    let slots = (0..).zip(bytes).map(|(n, byte)| (slot(0, n), data(byte)));
    let opening = [(0, fireworks(0)), (2133, data(0))];
    let mut edges = vec![(at, Level::Low), (at + 1100, Level::High)];
    for (start, character) in opening.into_iter().chain(slots) {
        edges.extend(waveform(start as f64, 100.0, &cells(character)));
    }
    edges.sort_by_key(|(at, level)| (*at, *level == Level::High));
    let (mut slave, mut receiver) = (Bench::new(cluster.slave(node)), Receiver::new());
    let (mut pulls, cell, mut heard) = (0, BitCell::from_256ths(100 << 8), Vec::new());
    for (at, level) in edges {
        let before = pulls;
        pulls += if level == Level::Low { 1 } else { -1 };
        if before == 0 || pulls == 0 {
            heard.extend(receiver.edge(level, Instant::from_ticks(at), cell));
        }
    }
    for (character, start) in heard.into_iter().chain(receiver.timer(Instant::MAX)) {
        slave.hear(start.ticks(), character);
    }
    slave.run_until(19_000);
    slave.take()
}

#[test]
fn a_break_at_any_moment_neither_makes_a_wrong_value_nor_moves_a_slave_s_slots() {
    let cluster = Cluster::new(
        "round = '20 ms'
         node = [{ name = 'm', role = 'master' }, { name = 'peer' }, { name = 's' }]
         message = [
             { name = 'a', sender = 'peer', receivers = 's' }, { name = 'b', sender = 'm' },
             { name = 'own', sender = 's' },
         ]",
    );
    let mut values = 0;
    for (byte, at) in (0..=255).flat_map(|byte| (3300..6900).step_by(70).map(move |at| (byte, at)))
    {
        for seen in with_break(cluster, "s", [byte; 2], at) {
            match seen {
                Got(_, bytes) => {
                    assert_eq!(bytes, [byte], "{at}");
                    values += 1;
                }
                Sent(start, _) => assert_eq!(start, slot(0, 2), "{byte} {at}"),
                _ => {}
            }
        }
    }
    assert!(values > 1000);
}

#[test]
fn a_burst_that_touches_three_periods_deposes_a_master_only_if_it_outlasts_one() {
    // The first is before a round, the second is within it, and the third is in the next.
    for (last, state) in [(20_500, State::Master), (35_000, State::Shadow)] {
        let (mut master, _) = Cluster::new(CLUSTER).master("master");
        let round = master.next_round() + 20_000;
        for at in [round - 1100, round + 15_000, round + last] {
            master.hear(at, Character::BREAK);
        }
        master.run_until(round + 41_000);
        assert_eq!(master.machine().state(), state);
    }
}
