//! Slaves that follow an older schedule than their master's.

use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;
use crate::wire::*;

const NAMED: [&str; 2] = ["physical_name = 1", "physical_name = 2"];
const ALIASED: [&str; 2] = ["alias = 1", "alias = 2"];

/// `a` and `b`, with these keys, send one byte each in this order.
fn design([a, b]: [&str; 2], order: &str) -> Cluster {
    Cluster::new(&format!(
        "round = '50 ms'
         check_rodls = true
         node = [{{ name = 'master', role = 'master' }}, {{ name = 'a', {a} }}, {{ name = 'b', {b} }}, {{ name = 'shadow', role = 'shadow' }}]
         message = [{{ name = 'a', sender = 'a' }}, {{ name = 'b', sender = 'b' }}]
         mode = [{{ name = 'only', messages = {order} }}]"
    ))
}

/// A running cluster in which the slave named 1 sends 11h first, and the one named 2 sends 22h.
fn running(keys: [&str; 2]) -> Wire {
    let cluster = design(keys, "['a', 'b']");
    let slaves = [("a", 1), ("b", 2)].map(|(node, name)| {
        let mut slave = server(cluster, node, name);
        let publish = |slave: &mut DiagnosticSlave<4, 8>| {
            slave.publish(cluster.port(node, node), &[0x11 * name as u8])
        };
        slave.node.command(publish).unwrap();
        slave
    });
    let mut wire = Wire::new(cluster, slaves.into());
    wire.run_for(1_500_000);
    assert_eq!(wire.master.machine().membership().bits(), 0b110);
    wire
}

/// The different values that were passed on, each with its port.
fn values(log: &[Seen]) -> Vec<(u8, u8)> {
    let values = log.iter().filter_map(|seen| match seen {
        Got(port, bytes) => Some((*port, bytes[0])),
        _ => None,
    });
    Vec::from_iter(std::collections::BTreeSet::from_iter(values))
}

#[test]
fn a_master_with_a_new_image_never_takes_one_slave_s_value_for_another_s() {
    let swapped_names = [NAMED[1], NAMED[0]];
    for (cluster, right) in [
        (design(NAMED, "['b', 'a']"), [(0, 0x11), (1, 0x22)]),
        (design(swapped_names, "['a', 'b']"), [(0, 0x22), (1, 0x11)]),
    ] {
        let mut wire = running(NAMED);
        let area = wire.restart_master(cluster);
        wire.run_for(200_000);
        assert_eq!(cluster.read(area, "a"), (Status::Missing, vec![0]));
        wire.run_for(1_300_000);
        assert_eq!(values(&wire.log), right);
        assert!(wire.log.contains(&Stale(1)) && wire.log.contains(&Stale(2)));
    }
}

#[test]
fn slaves_that_are_up_to_date_are_held_back_for_two_requests_each_and_left_running() {
    let mut wire = running(NAMED);
    wire.restart_master(design(NAMED, "['a', 'b']"));
    // The first round comes after 113 ms.
    wire.run_for(350_000);
    let changes = wire
        .log
        .iter()
        .filter(|seen| matches!(seen, Members(_) | Stale(_) | Configured(_)));
    assert_eq!(Vec::from_iter(changes), [&Members(0b010), &Members(0b110)]);
}

#[test]
fn a_slave_is_not_started_while_a_stale_one_that_does_not_answer_sends_in_its_slot() {
    let mut wire = running(NAMED);
    // The new design knows nothing of the slave named 2. The wire fails the test on a collision.
    wire.restart_master(design([NAMED[0], "physical_name = 3"], "['b', 'a']"));
    wire.run_for(2_000_000);
    assert_eq!(values(&wire.log), []);
}

#[test]
fn a_shadow_passes_on_only_the_slaves_whose_status_it_has_overheard_and_agrees_with() {
    for (order, expected) in [
        ("['a', 'b']", &[(0, 0x11), (1, 0x22)][..]),
        ("['b', 'a']", &[]),
    ] {
        let (mut wire, cluster) = (running(NAMED), design(NAMED, order));
        let shadow = cluster.master_on(
            "shadow",
            Bus::First,
            cluster.area("shadow"),
            wire.master.now,
        );
        wire.shadow = Some(Bench::new(shadow));
        wire.run_for(500_000);
        assert_eq!(values(&wire.shadow.unwrap().take()), expected);
    }
}

#[test]
fn a_stale_slave_with_a_fixed_schedule_is_found_and_held_back() {
    // The first release's status has zeros for a check. The reply's own check is made anew.
    let first_release = |earlier: &[Character], character: Character| {
        let opening = earlier.iter().rposition(|one| one.parity() == Parity::Even);
        let bytes = Vec::from_iter(earlier[opening.unwrap_or(0)..].iter().map(|one| one.byte()));
        let [0xFC | 0xFD, alias, 0, 3, ..] = bytes[..] else {
            return character;
        };
        let alias = diagnostic::Alias::new(alias).unwrap();
        let request = diagnostic::Request::read(alias, diagnostic::File::IDENTIFICATION, 3);
        let reply = request.encode_reply(Ok([alias.get(), 1, 0, 0]));
        bytes
            .len()
            .checked_sub(10)
            .and_then(|at| reply.get(at))
            .map_or(character, |byte| data(*byte))
    };
    for is_first_release in [false, true] {
        for (order, members) in [("['a', 'b']", 0b110), ("['b', 'a']", 0)] {
            let mut wire = running(ALIASED);
            if is_first_release {
                wire.tamper = first_release;
            }
            wire.restart_master(design(ALIASED, order));
            wire.run_for(1_000_000);
            assert_eq!(wire.master.machine().membership().bits(), members);
            let reports = wire.log.iter().filter(|seen| matches!(seen, Stale(_)));
            assert_eq!(reports.count(), if members == 0 { 2 } else { 0 });
            assert!(!is_first_release || requests(&wire.log).contains(&(1, 0x03)));
        }
    }
}

#[test]
fn a_shadow_stops_believing_a_slave_that_another_master_gives_another_alias() {
    let (mut wire, own) = (running(NAMED), design(NAMED, "['a', 'b']"));
    let (area, now) = (own.area("shadow"), wire.master.now);
    wire.shadow = Some(Bench::new(own.master_on("shadow", Bus::First, area, now)));
    wire.run_for(500_000);
    assert_eq!(own.read(area, "a"), (Status::Correct, vec![0x11]));
    // The shadow is not called while the bus is silent, so it does not take over.
    let renamed = [
        "physical_name = 1, alias = 8",
        "physical_name = 2, alias = 9",
    ];
    let mut shadow = wire.shadow.take().unwrap();
    wire.restart_master(design(renamed, "['b', 'a']"));
    wire.run_for(106_000);
    shadow.call(wire.master.now, Event::Untimed);
    wire.shadow = Some(shadow);
    wire.run_for(1_500_000);
    assert_eq!(values(&wire.shadow.unwrap().take()), [(0, 0x11), (1, 0x22)]);
    assert_eq!(own.read(area, "a").0, Status::Missing);
}

#[test]
fn a_stale_slave_that_misses_the_first_rounds_of_a_new_master_finds_no_other_in_its_slot() {
    for periods in 1..=8 {
        let mut wire = running(NAMED);
        let absent = wire.slaves.remove(0);
        wire.restart_master(design(NAMED, "['b', 'a']"));
        wire.run_for(113_000 + periods * 50_000);
        // The wire fails the test on a collision.
        wire.slaves.push(absent);
        wire.run_for(1_500_000);
        assert_eq!(values(&wire.log), [(0, 0x11), (1, 0x22)]);
    }
}

#[test]
fn a_shadow_believes_no_slave_on_the_word_of_an_earlier_master() {
    let (mut wire, own) = (running(NAMED), design(NAMED, "['a', 'b']"));
    let (area, now) = (own.area("shadow"), wire.master.now);
    wire.shadow = Some(Bench::new(own.master_on("shadow", Bus::First, area, now)));
    wire.run_for(500_000);
    // The slave named 1 is gone, and the new master gives its slot to the other.
    wire.slaves.remove(0);
    wire.restart_master(design(NAMED, "['b', 'a']"));
    wire.run_for(50_000);
    let shadow = wire.shadow.as_mut().unwrap();
    assert_eq!(values(&shadow.take()), [(0, 0x11), (1, 0x22)]);
    // It puts its own takeover off.
    shadow.call(wire.master.now, Event::Untimed);
    wire.run_for(1_500_000);
    assert_eq!(values(&wire.log), [(1, 0x22)]);
    assert_eq!(values(&wire.shadow.unwrap().take()), [(1, 0x22)]);
}
