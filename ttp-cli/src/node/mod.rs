//! `ttp node`: one station on the real clock, with UDP for its bus and JSON Lines for its host.

mod addresses;
mod clock;
mod datagram;
mod driver;
mod socket;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde_json::json;

use crate::arguments::{self, number};
use crate::console;
use crate::host::Host;
use crate::host::process::Words;
use crate::outcome::{Failure, Outcome, Verdict, conclude};
use addresses::Addresses;
use clock::Clock;
use datagram::Identity;
use driver::{Driver, Turns};
use socket::Socket;

/// Run one node as a process, over UDP, with JSON Lines on standard input and output
#[derive(clap::Args)]
#[command(after_help = "Example, each in a terminal of its own:\n  \
    ttp node examples/etcs-stm.toml --node onboard\n  \
    ttp node examples/etcs-stm.toml --node stm_a\n\n\
    Datagrams are not authenticated: whoever can reach the port can speak for any node.")]
pub(crate) struct Arguments {
    /// The cluster file
    file: PathBuf,
    /// The node to run
    #[arg(long, value_name = "NAME")]
    node: String,
    /// Run this command as the host, and give it turns as `ttp sim --host` does [default: standard input and output]
    #[arg(long, value_name = "COMMAND", value_parser = Words::parse)]
    host: Option<Words>,
    /// Run this many times slower than real time; the same for all nodes [default: what a stock kernel can hold]
    #[arg(long, value_name = "N", value_parser = stretch)]
    stretch: Option<NonZeroU32>,
    /// The first node's UDP port; the others follow in the file's order [default: from the cluster's names]
    #[arg(long, value_name = "N", value_parser = number::<u16>)]
    port: Option<u16>,
    /// Where a node is, this one included, as NAME=HOST:PORT; may be repeated [default: loopback]
    #[arg(long, value_name = "NAME=ADDRESS", value_parser = addresses::peer)]
    peer: Vec<(String, SocketAddr)>,
    /// The local address to listen on [default: this node's own]
    #[arg(long, value_name = "IP")]
    bind: Option<IpAddr>,
    /// Stop after this much real time, such as "30 s" [default: at Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = arguments::duration)]
    duration: Option<Duration>,
}

fn stretch(text: &str) -> Result<NonZeroU32, String> {
    NonZeroU32::new(number(text)?).ok_or_else(|| "the least is 1, for real time".to_owned())
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let cluster = arguments::cluster(&arguments.file)?;
    let node = cluster.nodes().find(&arguments.node)?;
    let tolerances = cluster.tolerances();
    let stretch = arguments
        .stretch
        .unwrap_or_else(|| clock::default_stretch(tolerances));
    let identity = Identity::new(&*cluster, stretch);
    let Addresses { local, peers } = Addresses::new(arguments, &*cluster, node, identity)?;
    let socket = Socket::bind(local).map_err(|error| {
        Failure::input(format!(
            "cannot listen on {local}: {error}; if the node is not running already, give every node another --port"
        ))
    })?;
    if !local.ip().is_loopback() {
        console::warning(format_args!(
            "datagrams are not authenticated: whoever can reach {local} can speak for any node"
        ));
    }
    let stop = crate::signals::catch()?;

    let (mut host, mut process) = match &arguments.host {
        Some(command) => command
            .start()
            .map(|(host, process)| (host, Some(process)))
            .map_err(Failure::input)?,
        None => (Host::start(io::stdin(), io::stdout()), None),
    };
    host.tell(&json!({
        "at_ns": 0,
        "kind": "started",
        "node": cluster.nodes().name(node),
        "protocol": cluster.protocol().name(),
        "address": local,
        "stretch": stretch,
        "timestamps": if socket.has_kernel_timestamps() { "kernel" } else { "process" },
    }));
    let station = cluster.station(node, clock::seed());
    let clock = Clock::start(stretch, tolerances.slack);
    let turns = process.is_some().then(|| Turns::new(&*cluster, node));
    Driver::new(station, clock, &socket, &peers, identity, &mut host, turns)
        .run(&stop, arguments.duration)
        .map_err(|error| Failure::input(format!("cannot receive on {local}: {error}")))?;
    if let Some(process) = &mut process
        && host.has_gone()
        && !stop.load(Ordering::Relaxed)
    {
        return Err(Failure::input(format!(
            "the host fails: {}",
            process.ending()
        )));
    }
    conclude(host.finish(), Verdict::Clean)
}
