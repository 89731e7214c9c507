//! Faults that must not reach sound nodes, and the limits under which they do.

use ttp_sim::ttp_a::{HostEvent, HostInterface};

use crate::*;

const PAIR: &str = r#"
protocol = "ttp-a"
round = "20 ms"
node = [{ name = "main", role = "master" }, { name = "backup", role = "shadow" }, { name = "gauge" }]
message = [{ name = "level", sender = "gauge" }, { name = "cmd", sender = "main", type = "short-analog" }]
[sim]
duration = "5 s"
"#;

fn losses(report: &Report) -> Vec<(&str, &str)> {
    Vec::from_iter(report.losses.iter().map(|loss| (&*loss.node, loss.limit)))
}

fn masters(report: &Report) -> [&str; 2] {
    [0, 1].map(|node| report.nodes[node].state)
}

#[test]
fn a_deaf_shadow_takes_the_bus_only_without_a_required_echo() {
    let text = format!("{PAIR}fault = [{{ kind = 'deaf', node = 'backup', at = '1 s' }}]");
    let report = run(&text);
    assert_eq!(
        (masters(&report), losses(&report)),
        (["shadow", "master"], vec![("main", "deaf-master")])
    );

    let text = format!("echo = 'required'{text}");
    let report = run(&text);
    assert_eq!(
        (masters(&report), &*report.violations),
        (["master", "shadow"], &[][..])
    );
    assert!(!report.reached.contains_key("gave way"));
    let story = network(&text).account(&report);
    let reason = |(_, line): &&(_, String)| line == "backup: does not hear its own characters";
    assert_eq!(story.iter().filter(reason).count(), 1);
    assert!(network(&text).plan().warnings.is_empty() && network(PAIR).plan().warnings.len() == 1);
}

#[test]
fn with_a_required_echo_an_unplugged_or_mute_master_is_never_active_beside_another() {
    let plug = "fault = [{ kind = 'drop', node = 'main', at = '1 s' }, { kind = 'deaf', node = 'main', at = '1 s' }]";
    let mute = include_str!("../../../examples/limit-mute-master.toml");
    for text in [&format!("{PAIR}{plug}"), mute] {
        let report = run(&format!("echo = 'required'\n{text}"));
        assert_eq!(masters(&report), ["shadow", "master"]);
        assert!(
            report.is_clean()
                && report.losses.is_empty()
                && !report.reached.contains_key("two masters")
        );
    }
}

#[test]
fn one_flipped_bit_in_a_master_s_byte_costs_it_no_round() {
    // Its byte 7Ch, in slot 1 of every tenth round. The bit is a random one of nine.
    let fault = "fault = [{ kind = 'corrupt', node = 'main', at = '58 ms', until = '59 ms', every = '200 ms' }]";
    let network = network(&format!("{}{fault}", PAIR.replace("5 s", "20 s")));
    let mut host =
        |_: HostEvent<'_>, node: &mut HostInterface<'_, '_>| node.publish("cmd", &[0x7C]).unwrap();
    let mut capture = Capture::default();
    let report = network
        .run_with_hosts(network.world(), &mut [("main", &mut host)], &mut capture)
        .unwrap();
    let syncs = capture
        .packets
        .iter()
        .filter(|packet| packet.2 == [0x7E, 0] && packet.3 == Some(0));
    assert!(syncs.count() > 3 + 3);
    assert!(report.is_clean() && !report.reached.contains_key("gave way"));
}

#[test]
fn a_sound_node_that_is_lost_to_noise_or_a_stray_sender_is_named() {
    for (fault, loss) in [
        ("kind = 'noise'", ("master", "garbled-bus")),
        (
            "kind = 'delay', node = 'b', by = '300 us'",
            ("c", "out-of-turn"),
        ),
    ] {
        assert_eq!(losses(&run(&small_with(fault))), [loss]);
    }
}

#[test]
fn a_shadow_behind_a_buffered_uart_leaves_the_bus_alone() {
    let report = run(&format!("{PAIR}node.backup.batch = '3 ms'"));
    assert_eq!(
        (report.states("backup").count(), report.is_clean()),
        (1, true)
    );
}

#[test]
fn a_withdrawn_value_reaches_the_actuator_as_an_error_code() {
    let network = network(&format!("{PAIR}node.main.withdraw_every = 2"));
    let mut codes = 0;
    let mut gauge = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        codes += usize::from(matches!(event, HostEvent::Received { bytes: [0xF1], .. }));
        assert!(node.withdraw("cmd").is_err());
    };
    let report = network.run_with_hosts(network.world(), &mut [("gauge", &mut gauge)], &mut ());
    assert!(report.unwrap().is_clean());
    assert_eq!(codes, 124);
}

/// `a` and `b` have `keys`, and each other's slots in the older design.
fn swapped([a, b]: [&str; 2], world: &str) -> String {
    format!(
        "protocol = 'ttp-a'
         check_rodls = true
         node = [{{ name = 'm', role = 'master' }}, {{ name = 'a', {a} }}, {{ name = 'b', {b} }}]
         message = [{{ name = 'a', sender = 'a' }}, {{ name = 'b', sender = 'b' }}]
         [sim]
         duration = '4 s'
         older_mode = [{{ name = 'default', messages = ['b', 'a'] }}]
         {world}"
    )
}

#[test]
fn a_master_s_new_image_is_safe_for_named_slaves_and_soon_found_out_by_those_with_an_alias() {
    let update = "node.m.older = true\nfault = [{ kind = 'crash', node = 'm', at = '2 s', until = '2.01 s' }]";
    let report = run(&swapped(
        ["physical_name = 1", "physical_name = 2"],
        &format!("expect_recovery = true\n{update}"),
    ));
    assert_eq!(
        (
            &*report.violations,
            report.reached["stale slave"],
            report.reached["configured"]
        ),
        (&[][..], 2, 4)
    );

    let slaves = "node.a.older = true\nnode.b.older = true";
    let wrong = |keys| run(&swapped(keys, slaves)).message("a").unwrap().wrong;
    assert_eq!(wrong(["alias = 1", "alias = 2"]), 1);
    // Nothing shows the master a basic slave's schedule.
    assert!(wrong(["oscillator = 'crystal'"; 2]) > 400);
}

#[test]
fn a_key_that_cannot_have_its_effect_is_refused() {
    for (text, reason) in [
        (format!("{PAIR}node.main.older = true"), "no older design"),
        (
            format!("{PAIR}node.gauge.withdraw_every = 2"),
            "only a master",
        ),
        (
            format!("{PAIR}older_mode = [{{ name = 'x', messages = ['y'] }}]"),
            "in the older design",
        ),
        (
            format!("{PAIR}older_mode = [{{ name = 'x' }}, {{ name = 'y' }}]"),
            "number of modes",
        ),
        (
            swapped(["physical_name = 1", "alias = 2"], "node.a.older = true"),
            "from the master",
        ),
    ] {
        let error = Network::new(&ClusterFile::parse("test.toml", &text).unwrap()).unwrap_err();
        assert!(
            error.message().contains(reason) && error.line().is_some(),
            "{error}"
        );
    }
}

#[test]
fn thirty_two_slaves_are_configured_within_a_minute_as_the_plan_says() {
    let mut text =
        "protocol = 'ttp-a'\nsim.duration = '60 s'\n[[node]]\nname = 'm'\nrole = 'master'\n"
            .to_owned();
    for n in 0..32 {
        text += &format!(
            "[[node]]\nname = 's{n}'\noscillator = 'rc'\nphysical_name = {n}\nparameters = [1, 2]
             [[message]]\nname = 'v{n}'\nsender = 's{n}'\ntype = 'standard-analog'\n"
        );
    }
    text += "[[message]]\nname = 'cmd'\nsender = 'm'\ntype = 'short-analog'";
    let (network, mut done) = (network(&text), Time::MAX);
    let mut host = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        if let HostEvent::Received { message: "v31", .. } = event {
            done = done.min(node.now());
        }
    };
    let report = network
        .run_with_hosts(network.world(), &mut [("m", &mut host)], &mut ())
        .unwrap();
    assert_eq!(
        (report.is_clean(), report.nodes[0].membership.len()),
        (true, 32)
    );
    let planned = Time::from_nanos(network.plan().details["configuration_ns"].as_u64().unwrap());
    let took = done - report.startup.unwrap();
    assert!(
        took.offset_from(planned).magnitude() < Time::from_millis(160),
        "{took} against {planned}"
    );
}

#[test]
fn a_stale_slave_that_cannot_be_stopped_is_not_taken_for_another() {
    let aliases = ["alias = 1", "alias = 2"];
    let report = run(&swapped(
        aliases,
        "node.a.older = true\nnode.b.power_on = '1 s'",
    ));
    // The one round before the master has asked.
    assert_eq!(report.message("b").unwrap().wrong, 1);
    let removed = "node.a.older = true\nfault = [{ kind = 'crash', node = 'a', at = '1 s' }]";
    assert!(
        run(&swapped(aliases, removed))
            .message("b")
            .unwrap()
            .delivered
            > 70
    );
}

#[test]
fn a_master_that_hears_only_batches_gives_the_bus_back() {
    let report = run("protocol = 'ttp-a'
         bit_rate = '100 kbit/s'
         round = '4 ms'
         node = [{ name = 'main', role = 'master' }, { name = 'backup', role = 'shadow' }, { name = 'gauge' }]
         message = [{ name = 'level', sender = 'gauge' }]
         sim = { duration = '300 ms', node.backup = { batch = '16 ms', power_on = '100 ms' } }");
    assert_eq!(
        [report.nodes[0].state, report.nodes[1].state],
        ["master", "shadow"]
    );
}

#[test]
fn a_master_that_hears_only_batches_does_not_keep_a_later_rank_from_the_bus() {
    for step in 0..20 {
        let report = run(&format!(
            "protocol = 'ttp-a'
             node = [{{ name = 'first', role = 'master' }}, {{ name = 'second', role = 'shadow' }}, {{ name = 'gauge' }}]
             message = {{ name = 'level', sender = 'gauge' }}
             sim = {{ duration = '500 ms', node.first = {{ batch = '1 ms', power_on = '{step} ms' }} }}"
        ));
        assert_eq!(report.nodes[1].state, "master", "{step}");
    }
}
