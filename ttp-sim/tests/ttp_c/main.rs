//! Whole TTP/C clusters in the simulator.

mod architecture;
mod checkers;
mod clusters;
mod containment;
mod exhaustive;
mod faults;
mod schedules;
mod startup;
mod tools;

use ttp_sim::report::{Change, Report};
use ttp_sim::trace::{Packet, Trace};
use ttp_sim::ttp_c::Network;
use ttp_sim::world::World;
use ttp_sim::{Cluster, ClusterFile, Time};

fn example_text(name: &str) -> String {
    std::fs::read_to_string(format!(
        "{}/../examples/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

fn network(text: &str) -> Network {
    Network::new(&ClusterFile::parse("test.toml", text).unwrap()).unwrap()
}

fn example(name: &str) -> Network {
    network(&example_text(name))
}

/// Nodes `n0`, `n1` and so on, each with a message of its name. `top` comes before them.
fn plain(nodes: usize, top: &str) -> Network {
    let node = |n| {
        format!(
            "[[node]]\nname = 'n{n}'\nmay_change_mode = true\n[[message]]\nname = 'n{n}'\nsender = 'n{n}'\nbytes = 2\n"
        )
    };
    network(&format!(
        "protocol = 'ttp-c'\n{top}\n{}",
        String::from_iter((0..nodes).map(node))
    ))
}

fn ms(millis: u64) -> Time {
    Time::from_millis(millis)
}

fn us(micros: u64) -> Time {
    Time::from_micros(micros)
}

#[track_caller]
fn clean(network: &Network, world: &World) -> Report {
    let report = network.run(world, &mut ());
    assert_eq!(report.violations, []);
    report
}

/// Runs the file's own world, which must keep every property.
#[track_caller]
fn run(network: &Network) -> Report {
    clean(network, network.world())
}

/// Runs the file's own world, in which no sound node may come to harm, not even under a limit.
#[track_caller]
fn unharmed(network: &Network) -> Report {
    let report = run(network);
    assert_eq!(report.losses, []);
    report
}

fn end_states(report: &Report) -> Vec<&'static str> {
    report.nodes.iter().map(|node| node.state).collect()
}

/// When `node` entered `state`.
fn entered(report: &Report, node: &str, state: &str) -> Vec<Time> {
    report
        .states(node)
        .filter(|(_, entered)| *entered == state)
        .map(|(at, _)| at)
        .collect()
}

/// The changes of `node`'s membership vector after `from`, each as its number of members.
fn member_counts(report: &Report, node: &str, from: Time) -> Vec<usize> {
    let events = report
        .events
        .iter()
        .filter(|event| event.at > from && event.node.as_deref() == Some(node));
    events
        .filter_map(|event| {
            if let Change::Membership { membership, .. } = &event.change {
                Some(membership.len())
            } else {
                None
            }
        })
        .collect()
}

/// A packet's start, channel, sender and bytes, and whether it is garbled.
type Captured = (Time, usize, Option<usize>, Vec<u8>, bool);

#[derive(Default)]
struct Capture(Vec<Captured>);

impl Trace for Capture {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.0.push((
            packet.at,
            packet.channel,
            packet.sender,
            packet.bytes.to_vec(),
            packet.garbled,
        ));
    }
}

impl Capture {
    fn of(network: &Network, world: &World) -> Self {
        let mut capture = Self::default();
        network.run(world, &mut capture);
        capture
    }

    /// When `node`'s frames start on channel 0.
    fn starts(&self, node: usize) -> Vec<Time> {
        self.0
            .iter()
            .filter(|packet| packet.1 == 0 && packet.2 == Some(node))
            .map(|packet| packet.0)
            .collect()
    }
}
