//! TTP/A clusters on the simulated wire.

mod campaign;

use ttp_sim::ClusterFile;
use ttp_sim::ttp_a::Network;

fn network(text: &str) -> Network {
    Network::new(&ClusterFile::parse("test.toml", text).unwrap()).unwrap()
}
