//! Each kind of fault, in a running cluster of five nodes with rounds of 1 ms.

use ttp_sim::Offset;
use ttp_sim::world::{Command, Fault, FaultKind, Request};

use crate::*;

const MODES: &str =
    "mode = [{ name = 'x', successors = ['y', 'z'] }, { name = 'y' }, { name = 'z' }]";

fn with(faults: Vec<Fault>, commands: Vec<Command>) -> Report {
    let mut world = World::new(5, ms(30));
    (world.faults, world.commands) = (faults, commands);
    clean(&plain(5, &format!("round = '1 ms'\n{MODES}")), &world)
}

fn of_n2(kind: FaultKind, rounds: u64) -> Fault {
    Fault::new(kind, ms(10)).until(ms(10 + rounds)).of(2)
}

fn nanos(nanos: i64) -> Offset {
    Offset::from_picos(nanos * 1000)
}

#[test]
fn a_send_fault_costs_its_node_one_round() {
    for fault in [
        of_n2(FaultKind::Drop, 1),
        of_n2(FaultKind::Corrupt, 1),
        of_n2(FaultKind::Delay, 1).by(nanos(2600)),
        of_n2(FaultKind::Delay, 1).by(nanos(-2600)),
    ] {
        let report = with(vec![fault], vec![]);
        assert_eq!(
            (member_counts(&report, "n0", ms(9)), end_states(&report)),
            (vec![4, 5], vec!["active"; 5])
        );
        let message = report.message("n2").unwrap();
        assert_eq!(message.sent - message.delivered, 1);
    }
}

#[test]
fn a_fault_of_one_channel_or_a_small_delay_costs_nothing() {
    let noise = Fault::new(FaultKind::Noise, ms(10)).on_channel(0);
    let masked = [FaultKind::Drop, FaultKind::Corrupt, FaultKind::Deaf]
        .map(|kind| of_n2(kind, 9).on_channel(1));
    for fault in masked
        .into_iter()
        .chain([noise, of_n2(FaultKind::Delay, 9).by(nanos(2000))])
    {
        let report = with(vec![fault], vec![]);
        assert_eq!(member_counts(&report, "n0", ms(9)), [0; 0]);
        assert!(
            report
                .messages
                .iter()
                .all(|message| message.sent - message.delivered <= 1)
        );
    }
}

#[test]
fn each_lasting_fault_freezes_its_node_with_its_own_error() {
    let cases = [
        (of_n2(FaultKind::Drop, 9), "acknowledgement"),
        (of_n2(FaultKind::Deaf, 9), "blackout"),
        (
            Fault::new(FaultKind::Corrupt, ms(10))
                .until(ms(11))
                .of(0)
                .for_receivers([2]),
            "clique",
        ),
        (
            Fault::new(FaultKind::ClockJump, us(10_450))
                .of(2)
                .by(nanos(2000)),
            "synchronisation",
        ),
    ];
    for (fault, error) in cases {
        let report = with(vec![fault], vec![]);
        assert_eq!(
            (end_states(&report), report.nodes[2].error),
            (
                vec!["active", "active", "freeze", "active", "active"],
                Some(error)
            )
        );
    }
}

#[test]
fn a_small_clock_jump_is_corrected() {
    let report = with(
        vec![
            Fault::new(FaultKind::ClockJump, ms(10))
                .of(2)
                .by(nanos(-1000)),
        ],
        vec![],
    );
    assert_eq!(
        (end_states(&report), member_counts(&report, "n0", ms(9))),
        (vec!["active"; 5], vec![])
    );
}

#[test]
fn noise_on_both_channels_stops_the_cluster_and_a_restart_brings_it_back() {
    let mut world = World::new(5, ms(30));
    world
        .faults
        .push(Fault::new(FaultKind::Noise, ms(10)).until(ms(14)));
    assert_eq!(
        end_states(&clean(&plain(5, "round = '1 ms'"), &world)),
        ["freeze"; 5]
    );
    (world.restart, world.expect_recovery) = (Some(ms(1)), true);
    assert_eq!(
        end_states(&clean(&plain(5, "round = '1 ms'"), &world)),
        ["active"; 5]
    );
}

#[test]
fn a_node_that_restarts_within_one_round_rejoins() {
    for (start, length) in
        (0..20).flat_map(|start| [10, 300, 900].map(|length| (ms(10) + us(50 * start), us(length))))
    {
        let report = with(
            vec![
                Fault::new(FaultKind::Crash, start)
                    .until(start + length)
                    .of(2),
            ],
            vec![],
        );
        assert!(
            report
                .nodes
                .iter()
                .all(|node| node.state == "active" && node.membership.len() == 5)
        );
        assert!(entered(&report, "n2", "active")[1] < start + length + us(1700));
    }
}

#[test]
fn a_mode_request_is_lost_overwritten_or_cleared() {
    // Cluster cycles start at 0.4 ms past each millisecond, so n1 and then n3 send in the same one.
    let ask = |node, request| Command::new(us(10_450), node, request);
    let mode = |name: &str| Request::Mode(name.to_owned());
    let modes = |report: &Report| {
        Vec::from_iter(
            report
                .nodes
                .iter()
                .map(|node| node.mode.clone().unwrap_or_default()),
        )
        .concat()
    };
    assert_eq!(modes(&with(vec![], vec![ask(1, mode("y"))])), "yyyyy");
    assert_eq!(
        modes(&with(vec![], vec![ask(1, mode("y")), ask(3, mode("z"))])),
        "zzzzz"
    );
    assert_eq!(
        modes(&with(
            vec![],
            vec![ask(1, mode("y")), ask(3, Request::ClearMode)]
        )),
        "xxxxx"
    );
    let lost = with(
        vec![Fault::new(FaultKind::Drop, ms(10)).until(ms(11)).of(1)],
        vec![ask(1, mode("y"))],
    );
    assert_eq!(
        (modes(&lost), lost.nodes[1].error),
        ("xxxx".to_owned(), Some("clique"))
    );
}

#[test]
fn a_driver_that_is_late_within_the_pre_send_phase_loses_nothing() {
    let (network, mut world) = (plain(5, "round = '1 ms'"), World::new(5, ms(50)));
    world
        .nodes
        .iter_mut()
        .for_each(|node| node.lateness = us(15));
    assert_eq!(member_counts(&clean(&network, &world), "n0", ms(9)), [0; 0]);
    world.nodes[2].lateness = us(40);
    assert!(clean(&network, &world).reached["send missed"] > 5);
}

#[test]
fn a_node_that_integrates_on_a_mistimed_frame_freezes_before_it_sends() {
    let restart = Fault::new(FaultKind::Crash, ms(9)).until(us(10_750)).of(0);
    let report = with(
        vec![restart, of_n2(FaultKind::Delay, 1).by(nanos(3000))],
        vec![],
    );
    assert_eq!(
        (end_states(&report), entered(&report, "n0", "active").len()),
        (vec!["freeze", "active", "active", "active", "active"], 1)
    );
}

#[test]
fn old_replicas_do_not_outvote_after_an_immediate_change_to_the_same_mode() {
    let network = plain(
        3,
        "round = '1 ms'\nmode = [{ name = 'm', successors = 'm', immediate = 'm' }]\nunit = [{ name = 'u', nodes = ['n0', 'n1', 'n2'] }]
        [[message]]\nname = 'u'\nsender = 'u'\nbytes = 4\nperiod = '4 ms'",
    );
    for round in 10..14 {
        let mut world = World::new(3, ms(20));
        world
            .commands
            .push(Command::new(ms(round), 1, Request::Mode("m".to_owned())));
        assert!(clean(&network, &world).message("u").unwrap().delivered >= 3);
    }
}

#[test]
fn a_slot_that_ends_after_the_next_round_has_begun_is_held_to_its_own_value() {
    let network = network(
        "protocol = 'ttp-c'\nnode = [{ name = 'a' }, { name = 'b' }, { name = 'late', slot = false }]
        unit = [{ name = 'u', nodes = ['a', 'b'] }]\nmessage = [{ name = 'm', sender = 'u', bytes = 8 }]
        sim = { duration = '20 ms', node.late.lateness = '28 us' }",
    );
    assert_eq!(run(&network).message("m").unwrap().wrong, 0);
}
