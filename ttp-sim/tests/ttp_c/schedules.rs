//! What a design can set by mode or by hand, and what the generator makes of it.

use std::collections::BTreeSet;

use ttp_c::{Medl, Mode, ModeRequest, frame::RoundSlot};
use ttp_medl::medl::compile::Design;
use ttp_sim::campaign::Trial;
use ttp_sim::world::{FaultKind, Request};
use ttp_sim::{Protocol, Severity};

use crate::*;

const MODES: &str = "protocol = 'ttp-c'\nround = '1 ms'
    mode = [{ name = 'ground', successors = ['air', 'test'] }, { name = 'air', successors = 'ground' }, { name = 'test' }]";

fn refusal(text: &str) -> String {
    Network::new(&ClusterFile::parse("test.toml", text).unwrap())
        .unwrap_err()
        .to_string()
}

fn parameters(network: &Network, node: usize) -> ttp_c::medl::Parameters {
    *Medl::new(network.schedule().image(node))
        .unwrap()
        .parameters()
}

#[test]
fn a_slot_is_shared_and_a_period_is_set_by_mode() {
    let network = network(&format!(
        "{MODES}
         node = [{{ name = 'a', may_change_mode = true }}, {{ name = 'b' }}, {{ name = 'c' }}, {{ name = 'p', slot = 's' }}, {{ name = 'q', slot = 's' }}]
         message = [{{ name = 'p', sender = 'p', bytes = 2, period = '1 ms', modes = 'ground' }},
                    {{ name = 'q', sender = 'q', bytes = 2, period = {{ air = '1 ms' }} }},
                    {{ name = 'b', sender = 'b', bytes = 2, period = {{ ground = '4 ms', air = '1 ms' }} }}]
         sim = {{ duration = '60 ms', expect_recovery = true, command = [{{ at = '20 ms', node = 'a', mode = 'air' }}] }}"
    ));
    let senders = |mode| {
        Vec::from_iter(
            network
                .schedule()
                .cycle(mode)
                .iter()
                .skip(3)
                .step_by(4)
                .map(|frames| frames.sender),
        )
    };
    assert_eq!(
        [0, 1, 2].map(senders),
        [vec![Some(3); 4], vec![Some(4)], vec![Some(3), Some(4)]]
    );
    let report = unharmed(&network);
    // The cluster runs from round 4 on, and the change waits for a cycle of four rounds to end.
    for (message, count) in [("p", 16..=21), ("q", 35..=40), ("b", 39..=46)] {
        assert!(
            count.contains(&report.message(message).unwrap().delivered),
            "{:?}",
            report.messages
        );
    }
}

#[test]
fn each_mode_request_has_its_own_permission() {
    let network = network(&format!(
        "{MODES}
         node = [{{ name = 'a', may_change_mode = true }}, {{ name = 'b', may_change_mode = 'test' }},
                 {{ name = 'c', may_clear_mode = true }}, {{ name = 'd', may_change_mode = true, may_clear_mode = false }}]
         sim.command = [{{ at = '10 ms', node = 'b', mode = 'air' }}, {{ at = '20 ms', node = 'b', mode = 'test' }}]"
    ));
    let medl = Medl::new(network.schedule().image(0)).unwrap();
    let permitted = |slot| {
        let entry = medl
            .entry(Mode::STARTUP, RoundSlot::new(slot).unwrap())
            .unwrap()
            .unwrap();
        Vec::from_iter((1..5).filter(|request| entry.permits(ModeRequest::new(*request).unwrap())))
    };
    assert_eq!(
        [0, 1, 2, 3].map(permitted),
        [vec![1, 2, 4], vec![2], vec![4], vec![1, 2]]
    );
    let report = unharmed(&network);
    assert_eq!(
        (
            report.reached["mode-violation"],
            report.nodes[0].mode.as_deref()
        ),
        (1, Some("test"))
    );
}

#[test]
fn a_cluster_runs_on_channel_1_alone() {
    for top in [
        "channel = 1",
        "channels = 1\nchannel = 1\ntopology = 'star'",
    ] {
        let network = plain(4, top);
        assert!(
            unharmed(&network)
                .messages
                .iter()
                .all(|message| message.delivered > 190)
        );
        assert!(
            Capture::of(&network, network.world())
                .0
                .iter()
                .all(|packet| packet.1 == 1)
        );
    }
    assert!(refusal("protocol = 'ttp-c'\nchannels = 2\nchannel = 1").contains("with only one"));
}

#[test]
fn seeds_and_timeouts_can_be_set_by_hand() {
    let text = |seeds: &str, b: &str| {
        format!(
            "protocol = 'ttp-c'\nround = '900 us'\nseeds = {seeds}\nnode = [{{ name = 'a' }}, {{ name = 'c' }},\n{{ name = 'b', {b} }}]"
        )
    };
    let network = network(&text(
        "[0x123456, 7]",
        "startup_timeout = '100 us', listen_timeout = '1600 us'",
    ));
    let b = parameters(&network, 2);
    assert_eq!(b.seeds.map(|seed| seed.get()), [0x123456, 7]);
    assert_eq!([b.startup_timeout.get(), b.listen_timeout.get()], [20, 320]);
    assert_eq!(entered(&unharmed(&network), "b", "cold-start"), [us(1600)]);

    for (seeds, b, cause) in [
        ("5", "cold_start = true", "a seed of its own"),
        (
            "[1, 2]",
            "startup_timeout = '300 us'",
            "would collide again",
        ),
        (
            "[1, 2]",
            "listen_timeout = '1 ms'",
            "stops listening between",
        ),
    ] {
        assert!(
            refusal(&text(seeds, b)).contains(cause),
            "{}",
            refusal(&text(seeds, b))
        );
    }
}

fn with_shadows(shadows: &[&str]) -> Network {
    let shadow = |(n, roles)| format!("[[node]]\nname = 's{n}'\nshadow_for = {roles}\n");
    let nodes = String::from_iter((0..4).map(|n| format!("[[node]]\nname = 'n{n}'\n")));
    network(&format!(
        "protocol = 'ttp-c'\n{nodes}{}",
        String::from_iter(shadows.iter().enumerate().map(shadow))
    ))
}

#[test]
fn only_rivals_for_a_role_take_turns() {
    let network = with_shadows(&["'n0'", "'n1'", "['n1', 'n2']"]);
    let turn = |node| {
        (
            parameters(&network, node).takeover_turn,
            parameters(&network, node).takeover_turns,
        )
    };
    assert_eq!(
        [0, 4, 1, 5, 6, 2, 3].map(turn),
        [(0, 2), (1, 2), (0, 3), (1, 3), (2, 3), (0, 3), (0, 1)]
    );
}

#[test]
fn other_shadows_give_other_seeds() {
    let designs: [&[&str]; 5] = [
        &[],
        &["'n0'"],
        &["'n1'"],
        &["'n0'", "'n0'"],
        &["['n0', 'n1']"],
    ];
    let seeds = designs.map(|shadows| with_shadows(shadows).schedule().seeds()[0].get());
    assert_eq!(BTreeSet::from(seeds).len(), designs.len());
}

#[test]
fn the_generator_draws_every_key_and_every_fault_at_every_moment() {
    let (mut drawn, mut most_nodes) = (BTreeSet::new(), 0);
    for seed in 0..1200 {
        let trial = Trial::varied(Protocol::TtpC, Severity::Hypothesis, seed).unwrap();
        let (mut table, world) = ("", trial.world());
        for line in trial.file().text().lines() {
            match line.split_once(" = ") {
                Some((key, _)) => drawn.insert(format!("{table}.{key}")),
                None => {
                    table = line.trim_matches(['[', ']']);
                    drawn.insert(format!(".{table}"))
                }
            };
            drawn.insert(line.to_owned());
        }
        for fault in &world.faults {
            let forms = [
                ("from the start", fault.at == Time::ZERO),
                (
                    "at power-on",
                    fault.node.is_some_and(|node| {
                        fault.at > Time::ZERO && fault.is_active(world.nodes[node].power_on)
                    }),
                ),
                ("in bursts", fault.every.is_some()),
                ("for good", fault.until.is_none()),
                ("on one channel", fault.channel.is_some()),
            ];
            let forms = forms.iter().filter(|(_, holds)| *holds);
            drawn.extend(forms.map(|(form, _)| format!("{} {form}", fault.kind.name())));
        }
        let switches = world
            .commands
            .iter()
            .any(|command| command.request == Request::SwitchOff);
        drawn.extend(switches.then(|| "switch".to_owned()));
        most_nodes = most_nodes.max(world.nodes.len());
    }
    let keys = ["", "node", "mode", "unit", "message"].map(|table| {
        Design::keys(table)
            .into_iter()
            .map(move |key| format!("{table}.{key}"))
    });
    let mut wanted = Vec::from_iter(keys.into_iter().flatten());
    for kind in FaultKind::ALL
        .iter()
        .filter(|kind| **kind != FaultKind::Duplicate)
    {
        wanted.extend(
            ["from the start", "in bursts", "for good"]
                .map(|form| format!("{} {form}", kind.name())),
        );
    }
    for kind in ["drop", "corrupt", "delay", "babble", "deaf"] {
        wanted.extend(["at power-on", "on one channel"].map(|form| format!("{kind} {form}")));
    }
    wanted.extend(["bytes = 240", "switch"].map(str::to_owned));
    wanted.retain(|what| !drawn.contains(what));
    assert!(
        wanted.is_empty() && most_nodes >= 64,
        "never drawn: {wanted:?}; {most_nodes} nodes"
    );
}
