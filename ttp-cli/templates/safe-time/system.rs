//! The hosts in the simulator, with a model of what they control.

use std::error::Error;

use application::{cluster, hosts};
use ttp_sim::campaign::Campaign;
use ttp_sim::system::{Plant, System};
use ttp_sim::world::FaultKind;
use ttp_sim::{ClusterFile, Time};

/// How fast the pump fills the tank, in per cent a second.
const INFLOW: f64 = 4.0;

#[rustfmt::skip]
fn assemble() -> Result<System<Tank>, Box<dyn Error>> {
    let system = System::<Tank>::new(&ClusterFile::open("cluster.toml")?)?
        // Each host has a name, a state that it gets anew at each power-on, and a turn.
        .host("gauge", || (), |(), turn, tank| {
            if let Some(level) = hosts::gauge(tank.level) {
                turn.send(cluster::gauge::outgoing::LEVEL, &level)?;
            }
            Ok(())
        })?
        .host("pump", hosts::Pump::default, |pump, turn, tank| {
            tank.pumping = pump.cycle(turn.received(cluster::pump::incoming::LEVEL).last());
            Ok(())
        })?
        .property("no overflow", |tank| tank.level < 70.0)
        // No host can make up for a gauge that lies, or for a pump that has no host.
        .adjust(|world, nodes| world.faults.retain(|fault| match fault.kind {
            FaultKind::WrongValue => false,
            FaultKind::Crash | FaultKind::HostStall => fault.node != nodes.number("pump"),
            _ => true,
        }));
    Ok(system)
}
