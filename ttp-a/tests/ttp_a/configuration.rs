//! Configuring slaves at power-up.

use ttp_a::diagnostic::{Alias, Failure, File, Refusal, Request};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;
use crate::wire::*;

/// The eight periods for which a new master waits for an absent slave, and five more requests.
const WAIT: u64 = 650_000;

#[test]
fn equal_firmware_is_configured_by_physical_name_and_again_after_a_restart() {
    let cluster = Cluster::new(CLUSTER);
    let names = [LEFT, 0x1111_2222_3333_5555, 0x9999_2222_3333_4444];
    let mut wire = Wire::new(
        cluster,
        Vec::from(names.map(|name| server(cluster, "left", name))),
    );
    wire.run_for(1_300_000);
    let aliases = |wire: &Wire| {
        Vec::from_iter(
            wire.slaves
                .iter()
                .map(|slave| slave.machine().alias().map(Alias::get)),
        )
    };
    assert_eq!(aliases(&wire), [Some(1), Some(2), None]);
    assert_eq!(
        wire.slaves[0].machine().parameters()[..3],
        [[0, 0, 0, 5], [0xFF; 4], [0; 4]]
    );
    assert_eq!(wire.master.machine().membership().bits(), 0b1100);

    wire.slaves[0] = server(cluster, "left", LEFT);
    wire.run_for(700_000);
    assert_eq!(wire.master.machine().membership().bits(), 0b1100);
    let configured: Vec<_> = wire
        .log
        .iter()
        .filter(|seen| matches!(seen, Configured(_)))
        .collect();
    assert_eq!(configured, [&Configured(1), &Configured(2), &Configured(1)]);
}

#[test]
fn valid_rodls_with_a_wrong_check_are_not_started() {
    let mut wire = Wire::with_fixed_slave();
    let records = [
        rodl::round(0, 1),
        rodl::Slot::send(Port::new(0, 0, 1), 0).record(),
    ];
    for (record, index) in records.into_iter().zip(0..) {
        assert_eq!(
            wire.ask(Request::write(FIXED, File::RODLS, index, record)),
            Ok(record)
        );
    }
    assert_eq!(
        wire.ask(Request::execute(FIXED, File::RODLS, 0, [2, 0, 0, 0])),
        Err(Failure::Refused(Refusal::InvalidData))
    );
}

#[test]
fn a_slave_too_small_for_its_setup_stays_silent_and_the_host_hears_of_it() {
    let cluster =
        Cluster::new(&CLUSTER.replace(r#"sender = "left""#, r#"sender = "left", bytes = 5"#));
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    wire.run_for(WAIT + 1_000_000);
    let refused = Err(Failure::Refused(Refusal::InvalidData));
    assert!(
        wire.log
            .iter()
            .any(|seen| matches!(seen, Reply(reply) if reply.result == refused))
    );
    assert_eq!(
        (
            wire.slaves[0].machine().rodls(),
            wire.master.machine().membership().bits()
        ),
        (&[][..], 0)
    );
}

#[test]
fn a_busy_host_does_not_starve_the_configuration() {
    let cluster = Cluster::new(CLUSTER);
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    for _ in 0..WAIT / 1000 + 1500 {
        let _ = wire
            .master
            .node
            .command(|master| master.request(Request::read(FIXED, File::TEXT, 0)));
        wire.run_for(1000);
    }
    assert!(wire.log.contains(&Configured(1)));
    assert!(
        wire.log
            .iter()
            .filter(|seen| matches!(seen, Reply(_)))
            .count()
            >= 12
    );
}

#[test]
fn a_slave_that_falls_silent_in_its_setup_is_asked_four_times_and_then_passed_over() {
    let cluster = Cluster::new(CLUSTER);
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    let (fixed, select, assign, parameter) = ((7, 0x00), (0xFF, 0x84), (0xFF, 0x85), (1, 0x42));
    while !requests(&wire.log).contains(&parameter) {
        wire.run_for(1000);
    }
    wire.slaves.clear();
    wire.run_for(260_000);
    let expected = [
        &[fixed, select, assign, select, assign][..],
        &[parameter; 4],
        &[fixed, select],
    ];
    assert!(requests(&wire.log).ends_with(&expected.concat()));
}

#[test]
fn a_slave_that_only_receives_is_set_up_once_and_then_only_asked_for_its_status() {
    let cluster = Cluster::new(&format!(
        "round = '50 ms'
         node = [{{ name = 'master', role = 'master' }}, {{ name = 'lamp', physical_name = {LEFT} }}]
         message = [{{ name = 'on', sender = 'master', redundant = true }}]"
    ));
    let mut wire = Wire::new(cluster, vec![server(cluster, "lamp", LEFT)]);
    wire.run_for(800_000);
    assert!(wire.log.contains(&Configured(1)));
    wire.log.clear();
    wire.run_for(200_000);
    assert_eq!(requests(&wire.log), [(0xFF, 0x84), (0xFF, 0x85)].repeat(2));

    // Its firmware had no RODLs, and yet it takes the good one of two copies.
    let (lamp, start) = (&mut wire.slaves[0], 2_000_000);
    lamp.open_round(start, 0);
    lamp.take();
    lamp.hear(slot(start, 0), data(5));
    lamp.hear(slot(start, 1), fireworks(6));
    assert_eq!(lamp.take_messages(), [Got(0, vec![5])]);
    let on = cluster.port("lamp", "on");
    assert_eq!(
        lamp.node.command(|lamp| lamp.publish(on, &[1])),
        Err(CommandError::Port)
    );
}

#[test]
fn the_master_leaves_members_alone_and_goes_on_asking_for_the_others() {
    let cluster = Cluster::new(CLUSTER);
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    wire.run_for(WAIT + 1_000_000);
    wire.log.clear();
    wire.run_for(300_000);
    let mut aliases = Vec::from_iter(requests(&wire.log).iter().map(|(alias, _)| *alias));
    aliases.sort_unstable();
    assert_eq!(aliases, [7, 7, 0xFF, 0xFF, 0xFF, 0xFF]);
}

#[test]
fn once_every_slave_is_a_member_the_master_asks_nothing() {
    let cluster = Cluster::new(&format!(
        "round = '50 ms'
         node = [{{ name = 'master', role = 'master' }}, {{ name = 'left', physical_name = {LEFT} }}]
         message = [{{ name = 'l', sender = 'left' }}]"
    ));
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    wire.run_for(700_000);
    wire.log.clear();
    wire.run_for(200_000);
    assert_eq!(requests(&wire.log), []);
}

/// Three equal sensors, and a byte from the master that they share.
fn three_sensors() -> (Cluster, Wire) {
    let list = |entry: fn(u64) -> String| Vec::from_iter((1..=3).map(entry)).join(", ");
    let cluster = Cluster::new(&format!(
        "round = '50 ms'
         node = [{{ name = 'master', role = 'master' }}, {}]
         message = [{}, {{ name = 'on', sender = 'master' }}]",
        list(|n| format!("{{ name = 's{n}', physical_name = {n} }}")),
        list(|n| format!("{{ name = 'v{n}', sender = 's{n}' }}")),
    ));
    let slaves = (1..=3).map(|name| server(cluster, "s1", name));
    (cluster, Wire::new(cluster, slaves.collect()))
}

#[test]
fn records_that_slaves_share_are_sent_once_and_idle_ones_never() {
    let (cluster, mut wire) = three_sensors();
    wire.run_for(1_200_000);
    assert_eq!(wire.master.machine().membership().bits(), 0b1110);
    // Three baptisms; clearing, the round's record and the master's slot; each one's slot and start.
    let expected = [
        &[(0xFF, 0x84), (0xFF, 0x85)].repeat(3)[..],
        &[(0xFF, 0x83), (0xFF, 0x43), (0xFF, 0x43)],
        &[1, 2, 3]
            .map(|alias| [(alias, 0x43), (alias, 0x83)])
            .concat(),
    ]
    .concat();
    assert_eq!(requests(&wire.log)[..15], expected);
    let attachment = cluster.schedule("master").attachment(Bus::First).unwrap();
    assert_eq!(Master::configuration_rounds(attachment), 15);
}

#[test]
fn slaves_that_ignore_shared_records_as_the_first_release_does_get_them_singly() {
    let (_, mut wire) = three_sensors();
    // Every request to the RODLs of all slaves is lost.
    wire.tamper = |earlier, character| match earlier {
        [.., opening, all]
            if opening.byte() >> 1 == 126 && *all == data(0xFF) && character.byte() & 0x3F == 3 =>
        {
            data(0x3F)
        }
        _ => character,
    };
    wire.run_for(1_600_000);
    assert_eq!(wire.master.machine().membership().bits(), 0b1110);
    let to_first = requests(&wire.log)
        .into_iter()
        .filter(|(alias, _)| *alias == 1);
    assert_eq!(
        Vec::from_iter(to_first.map(|(_, head)| head)),
        [0x43, 0x83, 0x43, 0x43, 0x83]
    );
}
