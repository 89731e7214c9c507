//! A deterministic discrete-event simulator for the `ttp` family.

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
pub mod station;
pub mod trace;
pub mod ttp_a;
pub mod ttp_c;
pub mod waveform;
pub mod world;

use agenda::Agenda;
pub use cluster::{Cluster, Random, Severity};
use oscillator::Oscillator;
use recorder::Recorder;
pub use ttp_medl::cluster::{ClusterFile, Diagnostic, Names, Offset, Protocol, Time};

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

/// The text of a random cluster file of a design that works, for campaigns over varied clusters.
pub fn random_cluster(protocol: Protocol, random: &mut Random) -> Option<String> {
    match protocol {
        Protocol::TtpA => Some(ttp_a::random_cluster(random)),
        Protocol::TtpC => Some(ttp_c::random_cluster(random)),
        Protocol::SafeTime => Some(safe_time::random_cluster(random)),
        _ => None,
    }
}
