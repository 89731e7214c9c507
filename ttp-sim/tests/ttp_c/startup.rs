//! Startup: collisions, Big Bang, and nodes that do not belong.

use ttp_sim::world::{Fault, FaultKind};

use crate::*;

#[test]
fn big_bang_follows_figure_24() {
    let network = example("big-bang");
    let (report, capture) = (run(&network), Capture::of(&network, network.world()));
    assert_eq!(
        entered(&report, "a", "cold-start"),
        entered(&report, "e", "cold-start")
    );
    // A round and one slot later, a tries again, and b answers in the next slot.
    let (retry, answer) = (capture.starts(0)[1], capture.starts(1)[0]);
    assert_eq!(retry - capture.starts(0)[0], us(600));
    for node in ["b", "d", "e"] {
        assert!(
            (retry..answer).contains(&entered(&report, node, "passive")[0]),
            "{node}"
        );
    }
    assert!((answer..answer + us(100)).contains(&entered(&report, "c", "passive")[0]));
    assert_eq!(end_states(&report), ["active"; 5]);
}

#[test]
fn the_same_start_without_big_bang_forms_cliques() {
    let network =
        network(&example_text("big-bang").replace("round =", "big_bang = false\nround ="));
    let report = network.run(network.world(), &mut ());
    let first_view = |node: &str| {
        let own = report
            .events
            .iter()
            .filter(|event| event.node.as_deref() == Some(node));
        own.map(|event| event.change.to_string())
            .find(|change| change.starts_with("members"))
    };
    assert_eq!(
        [first_view("b"), first_view("d")],
        ["members: a", "members: e"].map(|view| Some(view.to_owned()))
    );
    assert!(report.violates("precision"));
}

#[test]
fn cold_start_frames_that_collide_are_sent_again_apart() {
    // The listen timeouts of n0 and n1 end together.
    let network = plain(3, "round = '300 us'");
    let mut world = World::new(3, ms(5));
    (
        world.nodes[0].power_on,
        world.nodes[2].power_on,
        world.expect_recovery,
    ) = (us(100), us(50), true);
    assert!(
        Capture::of(&network, &world).0[..4]
            .iter()
            .all(|packet| packet.4)
    );
    assert_eq!(end_states(&clean(&network, &world)), ["active"; 3]);
}

#[test]
fn one_noisy_channel_does_not_prevent_startup_and_two_delay_it() {
    let (network, mut world) = (plain(4, "round = '1 ms'"), World::new(4, ms(30)));
    for channel in [0, 1] {
        world.faults = vec![Fault::new(FaultKind::Noise, Time::ZERO).on_channel(channel)];
        assert!(
            clean(&network, &world)
                .startup
                .is_some_and(|startup| startup < ms(5))
        );
    }
    world.faults = vec![Fault::new(FaultKind::Noise, Time::ZERO).until(ms(20))];
    assert_eq!(
        entered(&clean(&network, &world), "n0", "cold-start"),
        [ms(20) + us(2250)]
    );
}

#[test]
fn crossed_channels_and_another_designs_schedule_never_integrate() {
    let crossed = plain(
        4,
        "sim = { duration = '20 ms', node.n3 = { crossed_channels = true } }",
    );
    let mut foreign = plain(4, "sim.duration = '20 ms'");
    foreign
        .replace_image(3, plain(4, "name = 'another'").schedule().image(3).to_vec())
        .unwrap();
    for network in [crossed, foreign] {
        let report = run(&network);
        assert_eq!(
            end_states(&report),
            ["active", "active", "active", "listen"]
        );
        assert_eq!(
            (
                report.states("n3").count(),
                report.nodes[0].membership.len()
            ),
            (2, 3)
        );
    }
}

#[test]
fn a_damaged_medl_freezes_only_its_node() {
    let mut network = plain(3, "sim = { duration = '5 ms', restart = '0 s' }");
    let mut image = network.schedule().image(0).to_vec();
    image[120] ^= 1;
    network.replace_image(0, image).unwrap();
    let report = run(&network);
    assert_eq!(
        (end_states(&report), report.nodes[0].error),
        (vec!["freeze", "active", "active"], Some("initialisation"))
    );
}

#[test]
fn a_one_channel_cluster_runs() {
    let network = plain(
        4,
        "channels = 1\nsim = { duration = '10 ms', expect_recovery = true }",
    );
    assert_eq!(end_states(&run(&network)), ["active"; 4]);
    assert!(
        Capture::of(&network, network.world())
            .0
            .iter()
            .all(|packet| packet.1 == 0)
    );
}

#[test]
fn a_file_with_only_two_named_nodes_runs() {
    let report = run(&network(
        "protocol = 'ttp-c'\n[[node]]\nname = 'a'\n[[node]]\nname = 'b'",
    ));
    assert_eq!(end_states(&report), ["active"; 2]);
}
