//! Every checker can fail: a broken node or a fault beyond the hypothesis trips it.

use ttp_c::frame::{Crc24, RoundSlot};
use ttp_c::{Medl, Mode};
use ttp_medl::image::{self, Kind};
use ttp_sim::world::{Fault, FaultKind};

use crate::*;

fn violated(network: &Network, world: &World) -> Vec<&'static str> {
    network.run(world, &mut ()).violated()
}

/// Changes the body of `node`'s image, and seals it again.
fn tamper(network: &mut Network, node: usize, change: impl FnOnce(&mut [u8])) {
    let mut body = image::open(network.schedule().image(node), Kind::Medl)
        .unwrap()
        .to_vec();
    change(&mut body);
    network
        .replace_image(node, image::seal(Kind::Medl, &body))
        .unwrap();
}

#[test]
fn precision_trips_on_a_clock_beyond_the_design() {
    // The wide window keeps the node in the cluster until its correction is due.
    let (network, mut world) = (
        plain(5, "round = '1 ms'\nreceive_window = '10 us'"),
        World::new(5, ms(10)),
    );
    world.nodes[4].drift_ppm = 5_000.0;
    assert!(violated(&network, &world).contains(&"precision"));
}

#[test]
fn slot_trips_on_a_node_with_a_wrong_send_delay() {
    let mut network = plain(5, "round = '1 ms'");
    // Both send delays become 150 us.
    tamper(&mut network, 4, |body| {
        body[16..24].copy_from_slice([6000_u32.to_le_bytes(); 2].as_flattened())
    });
    assert!(violated(&network, &World::new(5, ms(10))).contains(&"slot"));
}

#[test]
fn membership_trips_on_a_frame_that_no_fault_has_spoilt() {
    // Its frames are in its slot, but outside the receive window.
    let mut network = plain(5, "round = '1 ms'");
    tamper(&mut network, 4, |body| {
        body[16..24].copy_from_slice([210_u32.to_le_bytes(); 2].as_flattened())
    });
    let report = network.run(&World::new(5, ms(10)), &mut ());
    assert!(
        report
            .violations
            .iter()
            .any(|violation| violation.property == "membership"
                && violation.detail.ends_with("drops n4, which sent"))
    );
}

#[test]
fn containment_trips_on_a_node_that_sends_in_its_neighbours_slot_even_if_a_restart_heals_it() {
    let (mut network, mut world) = (plain(5, "round = '1 ms'"), World::new(5, ms(40)));
    // A spare with node 1's image has the place of node 4 for a while.
    network
        .replace_image(4, network.schedule().image(1).to_vec())
        .unwrap();
    world.nodes[4].power_on = ms(10);
    world
        .faults
        .push(Fault::new(FaultKind::Crash, ms(20)).of(4));
    (world.restart, world.expect_recovery) = (Some(ms(1)), true);
    let report = network.run(&world, &mut ());
    assert!(
        report.violates("containment") && !report.violates("recovery"),
        "{:?}",
        report.violations
    );
}

#[test]
fn startup_trips_on_a_cold_starter_that_waits_too_long() {
    // The only cold starter's listen timeout becomes 65,536 macroticks longer.
    let mut network = network(
        "protocol = 'ttp-c'\nround = '1 ms'\nnode = [{ name = 'a' }, { name = 'b', cold_start = false }]",
    );
    let timeout = Medl::new(network.schedule().image(0))
        .unwrap()
        .parameters()
        .listen_timeout
        .get();
    tamper(&mut network, 0, |body| {
        let at = body
            .windows(4)
            .position(|bytes| bytes == timeout.to_le_bytes())
            .unwrap();
        body[at + 2] = 1;
    });
    assert_eq!(violated(&network, &World::new(2, ms(40))), ["startup"]);
}

#[test]
fn agreement_trips_on_a_passive_node_that_changes_to_another_mode() {
    let mut network = network(
        "protocol = 'ttp-c'\nround = '1 ms'\nsim.command = [{ at = '10 ms', node = 'a', mode = 'air' }]
         mode = [{ name = 'ground', successors = ['air', 'test'] }, { name = 'air' }, { name = 'test' }]
         node = [{ name = 'a', may_change_mode = true }, { name = 'b' }, { name = 'c' }, { name = 'd', slot = false }]",
    );
    // The first mode has three round slots, and its successors change places.
    tamper(&mut network, 3, |body| {
        let at = body
            .windows(6)
            .position(|bytes| bytes == [3, 0, 2, 3, 0, 0])
            .unwrap();
        body.swap(at + 2, at + 3);
    });
    assert_eq!(violated(&network, network.world()), ["agreement"]);
}

#[test]
fn a_deaf_node_excuses_nobody_else() {
    let mut network = plain(5, "round = '1 ms'");
    tamper(&mut network, 4, |body| {
        body[16..24].copy_from_slice([210_u32.to_le_bytes(); 2].as_flattened())
    });
    let mut world = World::new(5, ms(10));
    world
        .faults
        .push(Fault::new(FaultKind::Deaf, Time::ZERO).of(3));
    world
        .faults
        .push(Fault::new(FaultKind::HostStall, Time::ZERO).of(3));
    assert!(violated(&network, &world).contains(&"membership"));
}

#[test]
fn membership_trips_on_a_node_without_clique_detection() {
    let mut network = plain(5, "round = '1 ms'");
    let entries = network.schedule().image(2).len();
    tamper(&mut network, 2, |body| {
        // Its own entry is the one whose CRC starts from FFFFFDh.
        let crc = |bytes: &[u8]| Crc24::default().update(0xFF_FFFD, bytes);
        let start = (0..entries - 40)
            .find(|start| crc(&body[*start..start + 21]) == 0)
            .unwrap();
        body[start + 8] &= !(1 << 3);
        let check = crc(&body[start..start + 18]).to_be_bytes();
        body[start + 18..start + 21].copy_from_slice(&check[1..]);
    });
    let own = |image| {
        Medl::new(image)
            .unwrap()
            .entry(Mode::STARTUP, RoundSlot::new(2).unwrap())
            .unwrap()
            .unwrap()
    };
    assert!(own(network.schedule().image(2)).has_clique_check());
    let mut world = World::new(5, ms(20));
    world.faults.push(
        Fault::new(FaultKind::Drop, ms(10))
            .until(ms(11))
            .of(0)
            .for_receivers([2]),
    );
    let report = network.run(&world, &mut ());
    assert!(
        report
            .violations
            .iter()
            .any(|violation| violation.detail.ends_with("disagree on the members"))
    );
}

#[test]
fn data_trips_on_a_fail_silent_replica_that_is_not() {
    let network = example("replicas");
    let mut world = network.world().clone();
    world
        .faults
        .push(Fault::new(FaultKind::WrongValue, ms(50)).of(1));
    assert_eq!(violated(&network, &world), ["data"]);
    assert!(
        network
            .run(&world, &mut ())
            .message("airspeed")
            .unwrap()
            .wrong
            >= 10
    );
}

#[test]
fn recovery_trips_on_a_host_that_never_restarts_or_never_returns() {
    for kind in [FaultKind::Drop, FaultKind::HostStall] {
        let mut world = World::new(4, ms(20));
        world.faults.push(Fault::new(kind, ms(5)).of(1));
        world.expect_recovery = true;
        assert_eq!(violated(&plain(4, ""), &world), ["recovery"]);
    }
}

#[test]
fn babble_is_not_reported_before_it_began() {
    let network = plain(5, "round = '1 ms'");
    for start in (0..20).map(|step| ms(10) + us(10 * step)) {
        let mut world = World::new(5, ms(12));
        world
            .faults
            .push(Fault::new(FaultKind::Babble, start).of(4));
        let report = network.run(&world, &mut ());
        let first = report
            .violations
            .iter()
            .find(|violation| violation.property == "slot");
        assert!(first.unwrap().at >= start);
    }
}

#[test]
fn data_does_not_trip_when_a_clock_steps_forward_just_after_a_frame() {
    let network = network(
        "protocol = 'ttp-c'\nround = '400 us'\nmessage = [{ name = 'm', sender = 'b', bytes = 4 }]\n\
         node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }]",
    );
    for at in (0..400).map(|step| ms(10) + us(step)) {
        let mut world = World::new(4, ms(12));
        let mut jump = Fault::new(FaultKind::ClockJump, at).of(0);
        jump.by = ttp_sim::Offset::from_picos(40_000_000);
        world.faults.push(jump);
        assert!(!network.run(&world, &mut ()).violates("data"), "at {at}");
    }
}
