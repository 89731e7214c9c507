//! One faulty node or channel harms no sound node. Where the protocol gives way, the report says so.

use crate::*;

/// Nodes `n0`, `n1` and so on with a message each, in a round of 1 ms, and the keys of `[sim]`.
fn cluster(nodes: usize, top: &str, sim: &str) -> Network {
    plain(nodes, &format!("round = '1 ms'\n{top}\n{}", under_sim(sim)))
}

fn under_sim(keys: &str) -> String {
    String::from_iter(keys.lines().map(|key| format!("sim.{}\n", key.trim())))
}

/// Four nodes, and a shadow `s` for `n2`.
fn shadowed(top: &str, sim: &str) -> Network {
    network(&format!(
        "protocol = 'ttp-c'\nround = '1 ms'\n{top}\n{}
         node = [{{ name = 'n0' }}, {{ name = 'n1' }}, {{ name = 'n2' }}, {{ name = 'n3' }}, {{ name = 's', shadow_for = 'n2' }}]",
        under_sim(sim)
    ))
}

const GUARDIANS: [&str; 3] = [
    "guardians = true",
    "topology = 'star'",
    "guardians = true\ntopology = 'star'",
];
const WAIVED: &str = "mode = [{ name = 'start', successors = 'run' }, { name = 'run', frame = 'n', joinable = false }]";

fn losses(report: &Report) -> Vec<(&str, &str)> {
    let mut losses = Vec::from_iter(report.losses.iter().map(|loss| (&*loss.node, loss.limit)));
    losses.sort_unstable();
    losses
}

#[test]
fn absent_masters_do_not_make_the_others_correct_twice() {
    let late = String::from_iter((4..16).map(|n| format!("node.n{n}.power_on = '50 ms'\n")));
    let drifts = [30, -30, 10, -20]
        .iter()
        .enumerate()
        .map(|(n, ppm)| format!("node.n{n}.drift_ppm = {ppm}\n"));
    let sim = under_sim(&format!(
        "duration = '70 ms'\n{late}{}",
        String::from_iter(drifts)
    ));
    let report = unharmed(&plain(16, &format!("resync_every = 4\n{sim}")));
    // 60 ppm of a round of 1.12 ms are 67 ns. The measurements are up to a round old.
    assert!(
        report.max_skew < Time::from_nanos(2 * 67 + 50),
        "{}",
        report.max_skew
    );
}

#[test]
fn bursts_of_one_node_do_not_prevent_startup() {
    for top in GUARDIANS.into_iter().chain([""]) {
        for every in ["2 ms", "1.2 ms", "1 ms"] {
            let bursts = format!(
                "{{ kind = 'babble', node = 'n4', at = '580 us', until = '590 us', every = '{every}' }}"
            );
            let sim = format!(
                "duration = '9 ms'\nfault = [{{ kind = 'host-stall', node = 'n4' }}, {bursts}]"
            );
            let network = cluster(5, top, &sim);
            let report = network.run(network.world(), &mut ());
            assert_eq!(
                end_states(&report)[..4],
                ["active"; 4],
                "{top}, every {every}"
            );
        }
    }
}

#[test]
fn a_node_with_bad_cold_start_frames_does_not_hold_the_others_up() {
    let faults =
        ["corrupt", "drop"].map(|kind| format!("fault = [{{ kind = '{kind}', node = 'n0' }}]"));
    for sim in faults
        .iter()
        .map(String::as_str)
        .chain(["node.n0.crossed_channels = true"])
    {
        for top in GUARDIANS.into_iter().chain([""]) {
            let report = unharmed(&cluster(5, top, &format!("duration = '30 ms'\n{sim}")));
            for node in ["n1", "n2", "n3", "n4"] {
                assert!(entered(&report, node, "active")[0] < ms(7), "{top}\n{sim}");
            }
        }
    }
}

#[test]
fn a_node_that_cannot_integrate_keeps_out_of_a_running_cluster() {
    let restart = "command = [{ at = '10 ms', node = 'n0', mode = 'run' }]
                   fault = [{ kind = 'crash', node = 'n3', at = '20 ms', until = '21 ms' }]";
    let crossed = "node.n3 = { crossed_channels = true, power_on = '20 ms' }";
    for sim in [restart, crossed] {
        let report = run(&cluster(5, WAIVED, &format!("duration = '60 ms'\n{sim}")));
        assert_eq!(entered(&report, "n3", "cold-start"), []);
        assert!(report.losses.iter().all(|loss| loss.node == "n3"));
    }
}

#[test]
fn a_guardian_keeps_a_node_that_babbles_from_power_on_off_a_running_bus() {
    for step in 0..20 {
        let power_on = ms(20) + us(50 * step);
        let sim = format!(
            "duration = '35 ms'\nrestart = '1 ms'\nexpect_recovery = true\nnode.n2.power_on = '{power_on}'
             fault = [{{ kind = 'babble', node = 'n2', until = '25 ms' }}]"
        );
        unharmed(&cluster(3, "guardians = true", &sim));
    }
}

#[test]
fn a_transmitter_that_is_stuck_on_costs_only_its_channel() {
    for (top, channel) in GUARDIANS.into_iter().zip([0, 1, 0]) {
        let sim = format!(
            "duration = '30 ms'\nfault = [{{ kind = 'babble', node = 'n1', channel = {channel}, at = '10 ms' }}]"
        );
        let report = unharmed(&cluster(4, top, &sim));
        assert_eq!(member_counts(&report, "n0", ms(10)), [0; 0]);
    }
}

#[test]
fn a_hub_that_loses_a_frame_among_n_frames_keeps_its_channel() {
    // The lost frame is an ordinary one, or the last before the mode changes, with the request.
    for (node, lost) in [("n2", 20), ("n4", 10)] {
        let sim = format!(
            "duration = '70 ms'\ncommand = [{{ at = '10 ms', node = 'n4', mode = 'run' }}]
             fault = [{{ kind = 'drop', node = '{node}', channel = 1, at = '{lost} ms', until = '{} ms' }}, \
                      {{ kind = 'noise', channel = 0, at = '60 ms', until = '63 ms' }}]",
            lost + 1
        );
        let report = unharmed(&cluster(5, &format!("topology = 'star'\n{WAIVED}"), &sim));
        assert_eq!(report.nodes[0].mode.as_deref(), Some("run"));
    }
}

#[test]
fn a_faulty_rival_does_not_jam_the_holder_of_a_role() {
    // Node 2's receive window opens 16 us after each whole millisecond, from the cold start on.
    let bursts = |node, from: u64| {
        format!(
            "{{ kind = 'babble', node = '{node}', at = '{from}016 us', until = '{from}025 us', every = '1 ms' }}"
        )
    };
    let asks = "command = [{ at = '8 ms', node = 's', role = 'n2' }]";
    let stalls = "{ kind = 'host-stall', node = 'n2', at = '8 ms' }";
    for top in GUARDIANS {
        for sim in [
            format!("fault = [{}]", bursts("s", 14)),
            format!("fault = [{}]", bursts("s", 4)),
            format!("{asks}\nfault = [{}]", bursts("s", 14)),
            format!("fault = [{stalls}, {}]", bursts("n2", 14)),
        ] {
            let report = unharmed(&shadowed(top, &format!("duration = '30 ms'\n{sim}")));
            assert_eq!(member_counts(&report, "n0", ms(14)), [0; 0], "{top}\n{sim}");
        }
    }
}

#[test]
fn cold_starters_that_cannot_hear_each_other_in_time_form_one_cluster() {
    // The frames are far shorter than the time from the decision to the frame, so they never collide.
    for top in ["", "guardians = true"] {
        for step in 0..60 {
            let sim = format!(
                "duration = '15 ms'\nnode.n0.power_on = '{}'\nnode.n3.power_on = '3 ms'",
                us(130 + 4 * step)
            );
            let top = format!("{top}\nbit_rate = '25 Mbit/s'\npre_send_microticks = 4000");
            assert_eq!(
                end_states(&unharmed(&cluster(4, &top, &sim))),
                ["active"; 4]
            );
        }
    }
}

#[test]
fn the_report_names_who_was_lost_and_under_which_limit() {
    let fault = |keys: &str| {
        format!("duration = '20 ms'\nfault = [{{ at = '10 ms', until = '11 ms', {keys} }}]")
    };
    let split = run(&cluster(
        5,
        "",
        &fault("kind = 'drop', node = 'n0', receivers = ['n3', 'n4']"),
    ));
    assert_eq!(
        losses(&split),
        [("n3", "asymmetric-fault"), ("n4", "asymmetric-fault")]
    );
    let alone = run(&cluster(2, "", &fault("kind = 'crash', node = 'n0'")));
    assert_eq!(losses(&alone), [("n1", "no-majority")]);
    let jammed = run(&cluster(3, "", &fault("kind = 'noise'")));
    assert_eq!(
        losses(&jammed),
        ["n0", "n1", "n2"].map(|node| (node, "no-channel"))
    );

    let network = cluster(3, "", &fault("kind = 'babble', node = 'n0'"));
    let babbled = network.run(network.world(), &mut ());
    assert_eq!(
        losses(&babbled),
        ["n1", "n2"].map(|node| (node, "no-guardian"))
    );
}

#[test]
fn a_mode_locks_unless_enough_nodes_stay_explicit() {
    let sim = "duration = '50 ms'\ncommand = [{ at = '10 ms', node = 'n0', mode = 'run' }]
               fault = [{ kind = 'crash', node = 'n0', at = '20 ms', until = '21 ms' }, \
                        { kind = 'crash', node = 'n1', at = '20 ms', until = '21 ms' }]";
    let with = |key| {
        cluster(
            6,
            &format!(
                "mode = [{{ name = 'start', successors = 'run' }}, {{ name = 'run', frame = 'n'{key} }}]"
            ),
            sim,
        )
    };
    let locked = with("");
    assert!(
        locked.plan().warnings[0]
            .message()
            .starts_with("2 simultaneous losses lock mode `run`")
    );
    assert_eq!(
        losses(&run(&locked)),
        ["n0", "n1"].map(|node| (node, "no-explicit-c-state"))
    );
    for (key, locking) in [
        (", explicit = 3", Some(3)),
        (", explicit = ['n0', 'n5']", Some(2)),
        (", explicit = 5", None),
    ] {
        let network = with(key);
        assert_eq!(
            (
                network.plan().warnings.len(),
                network.schedule().losses_that_lock(1)
            ),
            (0, locking)
        );
        assert_eq!(end_states(&unharmed(&network)), ["active"; 6]);
    }
}

#[test]
fn a_node_that_joins_on_a_frame_which_is_early_on_one_channel_stays() {
    for (step, channel) in (0..10).zip([0, 1].into_iter().cycle()) {
        let power_on = ms(10) + us(100 * step);
        let sim = format!(
            "duration = '25 ms'\nnode.n0.power_on = '{power_on}'
             fault = [{{ kind = 'delay', node = 'n4', channel = {channel}, by = '-2400 ns', at = '8 ms' }}]"
        );
        unharmed(&cluster(5, GUARDIANS[1], &sim));
    }
}

#[test]
fn a_crossed_node_keeps_out_of_a_cluster_that_has_just_been_answered() {
    let sim = "duration = '15 ms'\nnode.n2.power_on = '1 s'\nnode.n4.power_on = '1 s'\nnode.n3.crossed_channels = true";
    let report = unharmed(&cluster(5, GUARDIANS[0], sim));
    assert_eq!(end_states(&report)[..2], ["active"; 2]);
}

#[test]
fn a_guardian_admits_a_roles_holder_for_as_long_as_the_cluster_counts_it() {
    for at in [12, 13] {
        let (at, until) = (ms(at), ms(at + 1));
        let lost = format!(
            "duration = '20 ms'\nfault = [{{ kind = 'drop', node = 'n2', channel = 1, at = '{at}', until = '{until}' }}]"
        );
        let top =
            "topology = 'star'\nmessage = [{ name = 'm', sender = 'n2', bytes = 2, channel = 1 }]";
        let m = &run(&shadowed(top, &lost)).messages[0];
        let sound = &run(&shadowed(top, "duration = '20 ms'")).messages[0];
        assert_eq!(m.delivered + 1, sound.delivered);
        let late = format!(
            "duration = '40 ms'\nrestart = '1 ms'\nfault = [{{ kind = 'delay', node = 'n2', by = '1 ms', at = '{at}' }}]"
        );
        for top in GUARDIANS {
            unharmed(&shadowed(top, &late));
        }
    }
}

#[test]
fn a_lost_message_and_a_cluster_that_cannot_start_are_losses() {
    let top = "guardians = true\nmessage = [{ name = 'm', sender = 'n1', bytes = 2, channel = 0 }]";
    let three = |top: &str, others: &str, fault: &str| {
        run(&network(&format!(
            "protocol = 'ttp-c'\nround = '1 ms'\n{top}\nsim = {{ duration = '40 ms', fault = [{{ {fault} }}] }}
             node = [{{ name = 'n0' }}, {{ name = 'n1', {others} }}, {{ name = 'n2', {others} }}]"
        )))
    };
    let late = "kind = 'delay', node = 'n1', channel = 0, by = '20 us', at = '10 ms'";
    assert_eq!(
        losses(&three(top, "cold_start = true", late))[0],
        ("n1", "one-channel")
    );
    let report = three("", "cold_start = false", "kind = 'crash', node = 'n0'");
    assert_eq!(
        losses(&report),
        [("n1", "no-starter"), ("n2", "no-starter")]
    );
}

#[test]
fn a_cold_starter_that_hears_again_finds_the_cluster_between_its_own_slots() {
    for step in 0..8 {
        let sim = format!(
            "duration = '30 ms'\nnode.n0.power_on = '{}'\nfault = {{ kind = 'deaf', node = 'n0', until = '14 ms' }}",
            ms(10) + us(30 * step)
        );
        let report = run(&cluster(
            4,
            "max_cold_starts = 255",
            &format!("restart = '1 ms'\n{sim}"),
        ));
        assert!(
            entered(&report, "n0", "active")
                .iter()
                .any(|at| *at < ms(22)),
            "{step}"
        );
    }
}

#[test]
fn a_hub_that_has_misread_the_first_answer_still_lets_a_shadow_take_over() {
    for step in 0..40 {
        let (at, until) = (ms(3) + us(50 * step), ms(3) + us(50 * step + 40));
        let sim = format!(
            "duration = '25 ms'\nrestart = '1 ms'\nfault = [{{ kind = 'crash', node = 'n2', at = '15 ms' }}, {{ kind = 'babble', node = 'n1', at = '{at}', until = '{until}' }}]"
        );
        let report = run(&shadowed(GUARDIANS[1], &sim));
        assert_eq!(end_states(&report)[4], "active", "{step}");
    }
}

#[test]
fn a_hub_that_has_lost_the_cluster_finds_the_holders_of_its_roles_again() {
    let network = network(
        "protocol = 'ttp-c'\nround = '1 ms'\ntopology = 'star'
         node = [{ name = 'n0' }, { name = 'n1' }, { name = 's', shadow_for = ['n0', 'n1'] }, { name = 't', shadow_for = 'n1' }]
         sim.duration = '50 ms'
         sim.fault = [{ kind = 'babble', node = 'n1', channel = 1, at = '10 ms', until = '15 ms' }, { kind = 'noise', channel = 0, at = '30 ms' }]",
    );
    assert_eq!(end_states(&unharmed(&network))[..2], ["active"; 2]);
}
