//! Safe Time clusters in the simulator, in a capture and live.

mod campaign;
mod capture;
mod checkers;
mod faults;
mod file;
mod hosts;
mod live;
mod long_runs;

use ttp_sim::report::{Change, Report};
use ttp_sim::safe_time::Network;
use ttp_sim::{Cluster, ClusterFile, Diagnostic, Time};

const EXAMPLE: &str = include_str!("../../../examples/etcs-stm.toml");

fn try_network(text: &str) -> Result<Network, Diagnostic> {
    Network::new(&ClusterFile::parse("test.toml", text)?)
}

fn network(text: &str) -> Network {
    try_network(text).unwrap()
}

/// An on-board unit and an STM for 40 s, with more keys at the top, in the connection and under
/// `[sim]`.
fn pair(top: &str, connection: &str, sim: &str) -> String {
    format!(
        "protocol = 'safe-time'
        {top}
        node = [{{ name = 'onboard', address = 2 }}, {{ name = 'stm', address = 79 }}]
        message = [
            {{ name = 'status', sender = 'stm', receiver = 'onboard', bytes = 12, period = '100 ms' }},
            {{ name = 'odometer', sender = 'onboard', sap = 0x27, bytes = 24, period = '100 ms' }},
        ]
        [[connection]]
        master = 'stm'
        slave = 'onboard'
        {connection}
        [sim]
        duration = '40 s'
        {sim}"
    )
}

fn run(text: &str) -> Report {
    let network = network(text);
    network.run(network.world(), &mut ())
}

/// When and why the node's connections closed.
fn closures(report: &Report, node: &str) -> Vec<(Time, u64)> {
    let events = report
        .events
        .iter()
        .filter(|event| event.node.as_deref() == Some(node));
    events
        .filter_map(|event| match &event.change {
            Change::Other {
                kind: "connection",
                details,
                ..
            } => Some((event.at, details["reason"].as_u64()?)),
            _ => None,
        })
        .collect()
}

fn reasons(report: &Report, node: &str) -> Vec<u64> {
    closures(report, node)
        .into_iter()
        .map(|(_, reason)| reason)
        .collect()
}

fn connection_state(report: &Report) -> &str {
    report.details["connections"][0]["state"].as_str().unwrap()
}

#[test]
fn in_the_example_one_module_runs_through_its_wrap_and_the_other_isolates_itself() {
    let network = network(EXAMPLE);
    for seed in 0..20 {
        let mut world = network.world().clone();
        (world.seed, world.expect_recovery) = (seed, true);
        let report = network.run(&world, &mut ());
        assert_eq!(report.violations, []);
        let states: Vec<_> = report
            .nodes
            .iter()
            .map(|node| (node.state, node.error))
            .collect();
        assert_eq!(
            states,
            [
                ("reference", None),
                ("synchronised", None),
                ("isolated", Some("long-term-drift"))
            ]
        );
        let connections = &report.details["connections"];
        assert_eq!(
            (&connections[0]["state"], connections[0]["reason"].as_u64()),
            (&"running".into(), None)
        );
        assert_eq!(
            (&connections[1]["state"], connections[1]["reason"].as_u64()),
            (&"final".into(), Some(0x22))
        );

        // On at 2 s, 16 pairs by about 10 s, and 42 ms of drift in the first frame of 30 s.
        let [(at, 0x22)] = closures(&report, "onboard")[..] else {
            panic!("{:?}", report.events)
        };
        assert!(
            (Time::from_millis(39_900)..Time::from_millis(40_600)).contains(&at),
            "{at}"
        );
        // From 8 s on, through the wrap at 67.3 s, four a second.
        let status = report.message("status_a").unwrap();
        assert!(
            (686..=688).contains(&status.delivered) && status.wrong == 0,
            "{status:?}"
        );
    }
}

#[test]
fn equal_worlds_give_equal_runs_and_the_story_names_the_cause() {
    let network = network(EXAMPLE);
    let report = network.run(network.world(), &mut ());
    assert_eq!(report, network.run(network.world(), &mut ()));
    let story: Vec<_> = network
        .account(&report)
        .into_iter()
        .map(|(_, line)| line)
        .collect();
    let told = "onboard: connection with stm_b on SAP 21h is closed: the peer says 22h (clock lost its synchronisation)";
    assert!(
        story.iter().any(|line| line == told) && story.len() < 16,
        "{story:#?}"
    );
}
