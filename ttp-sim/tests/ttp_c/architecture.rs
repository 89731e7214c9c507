//! What each scenario in `examples/` claims.

use ttp_c::{GlobalTime, Status};
use ttp_sim::Offset;
use ttp_sim::ttp_c::{Host, HostInterface, SlotEnd};
use ttp_sim::world::{Fault, FaultKind};

use crate::*;

#[test]
fn a_babbler_stops_an_unguarded_cluster() {
    let network = example("babbler-unguarded");
    let report = network.run(network.world(), &mut ());
    assert!(report.violates("slot"));
    assert_eq!(end_states(&report), ["listen"; 5]);
    let last = Capture::of(&network, network.world()).0.pop().unwrap();
    assert_eq!(
        (last.2, last.3.len(), last.4),
        (Some(3), 0, true),
        "the babble is captured"
    );
}

#[test]
fn a_babbler_does_not_stop_a_guarded_cluster_or_its_start() {
    for guard in ["guardians = true", "topology = 'star'"] {
        let network = network(&example_text("babbler-guarded").replace("guardians = true", guard));
        for start in (0..24).map(|step| us(step * 450)) {
            let mut world = network.world().clone();
            (world.faults[0].at, world.duration) = (start, ms(30));
            let report = clean(&network, &world);
            for node in report.nodes.iter().filter(|node| node.name != "rudder") {
                assert_eq!(
                    (node.state, node.membership.len()),
                    ("active", 4),
                    "{guard}, from {start}"
                );
            }
            assert!(report.message("elevator_angle").unwrap().delivered >= 20);
        }
    }
}

/// The correct nodes that freeze when the rudder's frame is `nanos` late.
fn victims(network: &Network, nanos: i64) -> usize {
    let mut world = network.world().clone();
    (world.faults[0].by, world.duration) = (Offset::from_picos(nanos * 1000), ms(26));
    clean(network, &world)
        .nodes
        .iter()
        .filter(|node| node.name != "rudder" && node.state != "active")
        .count()
}

#[test]
fn a_marginal_frame_splits_a_bus_but_costs_at_most_its_sender_on_a_star() {
    let (bus, star) = (
        example("marginal-frame-bus"),
        example("marginal-frame-star"),
    );
    assert_eq!(
        [2000, 2500, 3000].map(|nanos| victims(&bus, nanos) > 0),
        [false, true, false]
    );
    // Across the edges of both the precision and the star's wider window, early and late.
    for nanos in [-5000, -2500, 2500, 5000]
        .into_iter()
        .flat_map(|edge| (edge - 300..=edge + 300).step_by(25))
    {
        assert_eq!(victims(&star, nanos), 0, "{nanos} ns late");
    }
}

#[test]
fn a_shadow_takes_over_and_hands_back_without_a_collision() {
    let network = example("shadow-node");
    let (report, capture) = (run(&network), Capture::of(&network, network.world()));
    let (brake, spare) = (capture.starts(3), capture.starts(4));
    assert!((ms(20)..ms(25)).contains(&spare[0]) && spare.last() < Some(&ms(60)));
    assert!(!brake.iter().any(|at| (ms(20)..ms(60)).contains(at)) && brake.last() > Some(&ms(78)));
    assert!(capture.0.iter().all(|packet| !packet.4));
    assert_eq!(member_counts(&report, "engine", ms(10)), [3, 4, 3, 4]);
}

#[test]
fn a_shadow_and_its_returning_node_never_send_together() {
    let network = example("shadow-node");
    for back in (0..30).map(|step| ms(20) + us(170 * step + 1)) {
        let mut world = network.world().clone();
        (world.faults, world.duration) = (
            vec![Fault::new(FaultKind::Crash, ms(20)).until(back).of(3)],
            ms(34),
        );
        assert_eq!(clean(&network, &world).nodes[0].membership.len(), 4);
        assert!(
            Capture::of(&network, &world)
                .0
                .iter()
                .all(|packet| !packet.4),
            "back at {back}"
        );
    }
}

/// Reads a message after every slot, and keeps the slot's sender and the status when it is news.
struct Reader(&'static str, usize, u32, Vec<(Option<usize>, Status)>);

impl Host for Reader {
    fn after_slot(&mut self, host: &mut HostInterface<'_, '_>, slot: &SlotEnd) {
        let reading = host.read(self.0, &mut vec![0; self.1]).unwrap();
        if std::mem::replace(&mut self.2, reading.version) != reading.version && host.now() > ms(6)
        {
            self.3.push((slot.sender, reading.status));
        }
    }
}

#[test]
fn units_mask_one_replica_and_show_a_value_only_when_it_is_permanent() {
    let network = example("replicas");
    for (message, bytes, last_replica) in [("airspeed", 2, 1), ("deflection", 4, 4)] {
        let mut actuator = Reader(message, bytes, 0, Vec::new());
        let report = network
            .run_with_hosts(network.world(), &mut [("actuator", &mut actuator)], &mut ())
            .unwrap();
        assert_eq!(
            (report.violation_count, actuator.3),
            (0, vec![(Some(last_replica), Status::Correct); 54])
        );
    }
    let sensors = network.schedule().unit_nodes(0);
    assert_eq!(
        [0b11, 0b10, 0b100].map(|bits| sensors.is_member(ttp_c::Membership::from_bits(bits))),
        [true, true, false]
    );
}

#[test]
fn a_unit_fails_with_its_second_replica() {
    let network = example("replicas");
    let mut world = network.world().clone();
    world
        .faults
        .push(Fault::new(FaultKind::Crash, ms(20)).of(2));
    let story = network.account(&clean(&network, &world));
    let unit: Vec<_> = story
        .iter()
        .filter(|(_, line)| line.starts_with("unit computers"))
        .map(|(at, line)| (at.nanos() / 10_000_000, &line[15..]))
        .collect();
    assert_eq!(unit, [(0, "delivers"), (2, "has failed"), (3, "delivers")]);
}

#[test]
fn a_time_gateway_makes_the_cluster_follow_the_outside_clock() {
    let network = example("time-gateway");
    let starts = Capture::of(&network, network.world()).starts(1);
    // Left alone, 1,000 rounds would be 80 us short.
    assert!(
        (starts[1500] - starts[500])
            .offset_from(ms(1000))
            .magnitude()
            < us(1)
    );
    assert!(run(&network).max_skew < network.schedule().timing().precision);

    let bounded = crate::network(&example_text("time-gateway").replace("= 120", "= 30"));
    let starts = Capture::of(&bounded, bounded.world()).starts(1);
    assert!((us(35)..us(65)).contains(&(ms(1000) - (starts[1500] - starts[500]))));
}

fn mode_changes(report: &Report) -> Vec<(Time, String)> {
    let own = report
        .events
        .iter()
        .filter(|event| event.node.as_deref() == Some("gear"));
    own.filter_map(|event| {
        if let Change::Mode { mode, .. } = &event.change {
            Some((event.at, mode.clone()))
        } else {
            None
        }
    })
    .skip(1)
    .collect()
}

#[test]
fn an_immediate_mode_change_does_not_wait_for_the_cluster_cycle() {
    let changes = mode_changes(&run(&example("immediate-mode")));
    assert_eq!(
        Vec::from_iter(changes.iter().map(|(_, mode)| mode)),
        ["landing", "cruise", "emergency"]
    );
    assert_eq!(changes[1].0 - changes[0].0, ms(16));
    assert!(changes[0].0 > ms(15) && changes[2].0 < ms(41) + us(250));
}

#[test]
fn the_static_lock_keeps_the_mode() {
    let report = run(&example("locked-modes"));
    assert_eq!(
        (mode_changes(&report), report.nodes[0].error),
        (vec![], Some("mode-violation"))
    );
    assert_eq!(member_counts(&report, "gear", ms(9)), [3, 4]);
}

#[test]
fn the_multiplexed_slot_of_figure_25_runs_beside_a_node_without_a_slot() {
    let network = example("multiplexed");
    let senders: Vec<_> = network
        .schedule()
        .cycle(0)
        .iter()
        .map(|frames| {
            network
                .nodes()
                .name(frames.sender.unwrap())
                .replace("node_", "")
        })
        .collect();
    assert_eq!(senders.concat(), "0123012401230125");
    let report = run(&network);
    let logger = report.node("logger").unwrap();
    assert_eq!((logger.state, logger.membership.len()), ("passive", 6));
    assert!(
        report
            .messages
            .iter()
            .all(|message| message.sent == message.delivered)
    );

    // Each has its own flag, which only its own rounds change.
    let mut world = network.world().clone();
    world
        .faults
        .push(Fault::new(FaultKind::Crash, ms(20)).of(4));
    let report = clean(&network, &world);
    assert_eq!(
        (
            member_counts(&report, "logger", ms(19)),
            report.nodes[3].state
        ),
        (vec![5], "active")
    );
}

#[test]
fn a_message_on_one_channel_is_lost_with_that_channel_and_copies_come_twice_a_period() {
    let network = example("multiplexed");
    let mut world = network.world().clone();
    world.faults.push(
        Fault::new(FaultKind::Noise, ms(20))
            .until(ms(30))
            .on_channel(0),
    );
    let report = clean(&network, &world);
    let lost = |name| {
        report
            .message(name)
            .map(|message| message.sent - message.delivered)
    };
    assert_eq!(
        ["left", "right", "level"].map(lost),
        [Some(10), Some(0), Some(0)]
    );
    // Twice in each period of 4 ms.
    assert!((28..=29).contains(&report.message("alarm").unwrap().sent));
}

#[test]
fn code_violations_make_a_frame_invalid_and_the_other_channel_carries_it() {
    let network = example("line-codes");
    let report = run(&network);
    assert!(report.reached["code violation"] >= 15);
    assert_eq!(member_counts(&report, "rudder", ms(9)), [0; 0]);

    let mut world = network.world().clone();
    world.faults = vec![Fault::new(FaultKind::Corrupt, ms(10)).until(ms(11)).of(0)];
    let mut rudder = Reader("pitch", 4, 0, Vec::new());
    network
        .run_with_hosts(&world, &mut [("rudder", &mut rudder)], &mut ())
        .unwrap();
    assert_eq!(
        Vec::from_iter(
            rudder
                .3
                .iter()
                .filter(|(_, status)| *status != Status::Correct)
        ),
        [&(Some(0), Status::Invalid)]
    );
}

#[test]
fn a_stalled_host_silences_its_node_until_it_is_back() {
    let report = run(&example("stalled-host"));
    let states: Vec<_> = report
        .states("elevator")
        .skip(4)
        .map(|(at, state)| (at.nanos() / 1_000_000, state))
        .collect();
    assert!(
        matches!(states[..], [(11, "passive"), (20, "active")]),
        "{states:?}"
    );
}

/// Publishes a count every 100 macroticks of global time.
#[derive(Default)]
struct Ticker(Vec<Time>);

impl Host for Ticker {
    fn power_on(&mut self, host: &mut HostInterface<'_, '_>) {
        host.set_timeout(GlobalTime::new(1000));
    }

    fn after_slot(&mut self, _: &mut HostInterface<'_, '_>, _: &SlotEnd) {}

    fn timeout(&mut self, host: &mut HostInterface<'_, '_>) {
        self.0.push(host.now());
        host.publish("n1", &(self.0.len() as u16).to_be_bytes())
            .unwrap();
        assert_eq!(
            host.publish("n0", &[0; 2]).unwrap_err().to_string(),
            "this node does not send `n0`"
        );
        host.set_timeout(GlobalTime::new(1000 + 100 * self.0.len() as u16));
    }
}

#[test]
fn a_users_host_runs_on_the_global_time_and_its_data_is_sent() {
    let (network, mut ticker, mut capture) = (
        plain(4, "round = '1 ms'"),
        Ticker::default(),
        Capture::default(),
    );
    let report = network
        .run_with_hosts(
            &World::new(4, ms(20)),
            &mut [("n1", &mut ticker)],
            &mut capture,
        )
        .unwrap();
    assert!(
        report.is_clean()
            && ticker.0.len() > 20
            && ticker.0.windows(2).all(|pair| pair[1] - pair[0] == us(500))
    );
    let (at, .., frame, _) = capture
        .0
        .iter()
        .rfind(|packet| packet.2 == Some(1))
        .unwrap();
    assert_eq!(
        frame[17..19],
        [
            0,
            ticker.0.iter().filter(|tick| **tick < *at - us(20)).count() as u8
        ]
    );
}

#[test]
fn an_asymmetric_fault_can_freeze_correct_nodes() {
    assert_eq!(
        end_states(&run(&example("limit-asymmetric-fault"))),
        ["active", "active", "freeze", "freeze", "active"]
    );
}

#[test]
fn three_nodes_can_lose_their_majority() {
    assert_eq!(
        end_states(&run(&example("limit-three-nodes"))),
        ["freeze", "freeze", "off"]
    );
}

#[test]
fn a_message_that_the_new_mode_does_not_carry_is_marked_missing() {
    let network = example("brake-by-wire");
    for (message, bytes, missing) in [("diagnostics", 32, 1), ("brake_forces", 16, 0)] {
        let mut wheel = Reader(message, bytes, 0, Vec::new());
        network
            .run_with_hosts(network.world(), &mut [("front_left", &mut wheel)], &mut ())
            .unwrap();
        assert_eq!(
            wheel
                .3
                .iter()
                .filter(|(_, status)| *status != Status::Correct)
                .count(),
            missing
        );
    }
}

#[test]
fn no_node_can_join_survivors_that_send_only_n_frames() {
    assert_eq!(
        end_states(&run(&example("limit-n-frames"))),
        ["listen", "listen", "active", "active", "active"]
    );
}
