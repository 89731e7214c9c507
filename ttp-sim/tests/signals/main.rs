//! Signals, from the cluster file to generated code and the tools.

mod file;
mod generated;
mod tools;

use ttp_sim::{Cluster, ClusterFile, Diagnostic};

/// For each protocol, a cluster whose last table is a message from `a` that lacks a length.
const CLUSTERS: [&str; 3] = [
    "protocol = 'ttp-c'\nround = '1 ms'\nnode = [{ name = 'a' }, { name = 'b' }, { name = 'c' }]\n\
     [[message]]\nname = 'cabin'\nsender = 'a'\n",
    "protocol = 'ttp-a'\nround = '50 ms'\nnode = [{ name = 'a' }, { name = 'b', role = 'master' }]\n\
     [[message]]\nname = 'cabin'\nsender = 'a'\n",
    "protocol = 'safe-time'\nsim.duration = '20 s'\nnode = [{ name = 'a' }, { name = 'b' }]\n\
     [[message]]\nname = 'cabin'\nsender = 'a'\nsap = 0x27\n",
];

const CABIN: &str = "signal = [
    { name = 'pressure', bits = 12, scale = 0.25, offset = 200, unit = 'hPa', initial = 1013.25 },
    { name = 'door_open', type = 'bool' },
    { name = 'phase', bits = 3, values = { ground = 0, climb = 1, cruise = 2 } },
]";

fn load(text: &str) -> Result<Box<dyn Cluster>, Diagnostic> {
    ttp_sim::load(&ClusterFile::parse("test.toml", text)?)
}

fn with_signals(signals: &str) -> Result<Box<dyn Cluster>, Diagnostic> {
    load(&format!("{}signal = [\n{signals}]", CLUSTERS[0]))
}

fn source(cluster: &dyn Cluster) -> String {
    String::from_utf8(cluster.outputs().last().unwrap().bytes().to_vec()).unwrap()
}
