//! TTP/A clusters on the simulated wire.

mod analyser;
mod campaign;
mod checkers;
mod containment;
mod examples;
mod faults;
mod hosts;
mod oscillators;
mod station;

use ttp_sim::report::Report;
use ttp_sim::trace::{Packet, Trace};
use ttp_sim::ttp_a::Network;
use ttp_sim::{Cluster, ClusterFile, Time};

const ENGINE: &str = include_str!("../../../examples/engine-sensors.toml");
const DOORS: &str = include_str!("../../../examples/door-switches.toml");
const HYDRAULICS: &str = include_str!("../../../examples/hydraulics.toml");
const SEATS: &str = include_str!("../../../examples/seat-climate.toml");

/// `a`, `b` and `c` each send one byte, in that order, and `b` also hears `a`.
const SMALL: &str = r#"
protocol = "ttp-a"
round = "20 ms"
node = [
    { name = "master", role = "master" }, { name = "shadow", role = "shadow" },
    { name = "a", oscillator = "rc" }, { name = "b" }, { name = "c" },
]
message = [
    { name = "a", sender = "a", type = "short-analog", receivers = "b" },
    { name = "b", sender = "b", type = "short-analog" },
    { name = "c", sender = "c", type = "short-analog" },
]
fusion = [{ name = "all", inputs = ["a", "b", "c"] }]
[sim]
duration = "2 s"
"#;

fn network(text: &str) -> Network {
    Network::new(&ClusterFile::parse("test.toml", text).unwrap()).unwrap()
}

fn run(text: &str) -> Report {
    let network = network(text);
    network.run(network.world(), &mut ())
}

/// [`SMALL`] with a fault of these keys from 0.5 s to 1 s, after which it must recover.
fn small_with(fault: &str) -> String {
    format!("{SMALL}expect_recovery = true\nfault = [{{ at = '0.5 s', until = '1 s', {fault} }}]")
}

/// What a monitor saw.
#[derive(Default)]
struct Capture {
    packets: Vec<(Time, usize, Vec<u8>, Option<usize>)>,
    levels: Vec<(Time, bool)>,
}

impl Capture {
    fn of(network: &Network) -> (Self, Report) {
        let mut capture = Self::default();
        let report = network.run(network.world(), &mut capture);
        (capture, report)
    }
}

impl Trace for Capture {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.packets.push((
            packet.at,
            packet.channel,
            packet.bytes.to_vec(),
            packet.sender,
        ));
    }

    fn level(&mut self, at: Time, channel: usize, high: bool) {
        self.levels.extend((channel == 0).then_some((at, high)));
    }
}
