//! A deterministic discrete-event simulator for TTP/C, TTP/A and Safe Time clusters.
//!
//! It drives the real state machines through their public API, with encoded bytes and local time
//! stamps. Each node has a drifting oscillator of its own. Its checkers go by true time and by what
//! was really sent, never by a node's opinion. Equal worlds give equal runs.
//!
//! [`load`] compiles a cluster file of any protocol. A [`world::World`] says what happens to it,
//! and a [`campaign`] draws thousands of worlds. To test host code of your own, make a [`system`].
//!
//! ```
//! use ttp_sim::world::{Fault, FaultKind};
//! use ttp_sim::{ClusterFile, Time};
//!
//! let cluster = ttp_sim::load(&ClusterFile::parse("car.toml", r#"
//!     protocol = "ttp-c"
//!     round = "1 ms"
//!     node = [{ name = "pedal" }, { name = "left" }, { name = "right" }]
//! "#)?)?;
//! let mut world = cluster.world().clone();
//! world.faults.push(Fault::new(FaultKind::Crash, Time::from_millis(50)).of(cluster.nodes().find("left")?));
//!
//! let report = cluster.run(&world, &mut ());
//! assert!(report.is_clean());
//! assert_eq!(report.nodes[0].membership, ["pedal", "right"]);
//! # Ok::<(), ttp_sim::Diagnostic>(())
//! ```
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `cluster`, [`world`], [`report`] | What all protocols offer, what happens to a cluster, and the outcome |
//! | `agenda`, `oscillator`, `recorder` | True time, each node's own, and the building of a report |
//! | [`ttp_c`](mod@ttp_c), [`ttp_a`](mod@ttp_a), [`safe_time`] | Each protocol's run, checkers, random designs and analyser |
//! | [`campaign`] | Many worlds, and the shrinking of failures |
//! | [`system`] | Your own hosts, plant and properties |
//! | [`trace`], [`capture`], [`waveform`], [`page`] | Watching a run, and its three files |
//! | [`plan`], [`analysis`], [`signals`], [`station`] | What `ttp check`, `ttp decode` and `ttp node` use |

#![forbid(unsafe_code)]

mod agenda;
pub mod analysis;
pub mod campaign;
pub mod capture;
mod cluster;
mod oscillator;
pub mod page;
pub mod plan;
mod recorder;
pub mod report;
pub mod safe_time;
pub mod signals;
pub mod station;
pub mod system;
pub mod trace;
pub mod ttp_a;
pub mod ttp_c;
pub mod waveform;
pub mod world;

use agenda::Agenda;
use cluster::Random;
pub use cluster::{Cluster, Severity};
use oscillator::Oscillator;
use recorder::Recorder;
pub use ttp_cluster::{ClusterFile, Diagnostic, Names, Offset, Protocol, Time};
pub use ttp_medl::output::OutputFile;

/// Compiles the cluster in `file`, whatever its protocol.
///
/// # Errors
///
/// If the file is wrong or its design cannot work.
pub fn load(file: &ClusterFile) -> Result<Box<dyn Cluster>, Diagnostic> {
    match file.protocol() {
        Protocol::TtpA => Ok(Box::new(ttp_a::Network::new(file)?)),
        Protocol::TtpC => Ok(Box::new(ttp_c::Network::new(file)?)),
        Protocol::SafeTime => Ok(Box::new(safe_time::Network::new(file)?)),
        other => Err(Diagnostic::new(format!("cannot simulate {other}"))),
    }
}
