//! What a master makes of its own characters.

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
    for cluster in [CLUSTER, crate::slave::CLUSTER] {
        let mut master = requiring(cluster);
        // Its rounds start at 52,812 and every 20 ms.
        with_echo(&mut master, 212_000);
        master.take();
        master.run_until(212_812 + SLOT);
        assert_eq!(
            master.take(),
            [Sent(212_812, fireworks(1)), Became(State::Shadow), NoEcho]
        );
    }
}

#[test]
fn a_deaf_master_sends_single_characters_ever_more_rarely_and_starts_once_it_hears() {
    let mut master = requiring(CLUSTER);
    master.run_until(20_000_000);
    let sent = master.take_sent();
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
    master.hear(211_700, data(0).with_framing_error(true));
    master.hear(212_812 + 2133, data(0x55));
    master.run_until(230_000);
    assert_eq!(master.machine().state(), State::Master);
}
