//! Configuring slaves at power-up.

use ttp_a::diagnostic::{Alias, Failure, File, Refusal, Request};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;
use crate::wire::*;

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
    wire.run_for(1_000_000);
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
    for _ in 0..1500 {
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
    while wire.slaves[0].machine().alias().is_none() {
        wire.run_for(1000);
    }
    // Its reply to the assignment.
    wire.run_for(10 * SLOT);
    wire.slaves.clear();
    wire.run_for(400_000);
    let (status, select, assign, parameter) = (0x00, 0x84, 0x85, 0x42);
    let expected = [
        &[(1, status), (0xFF, select), (0xFF, assign)][..],
        &[(1, parameter); 4],
        &[(2, status), (0xFF, select), (0xFF, assign), (1, status)],
    ];
    assert_eq!(requests(&wire.log), expected.concat());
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
    assert_eq!(requests(&wire.log), [(1, 0x00); 4]);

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
    wire.run_for(1_000_000);
    wire.log.clear();
    wire.run_for(300_000);
    let mut aliases = Vec::from_iter(requests(&wire.log).iter().map(|(alias, _)| *alias));
    aliases.sort_unstable();
    assert_eq!(aliases, [2, 2, 0xFF, 0xFF, 0xFF, 0xFF]);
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
