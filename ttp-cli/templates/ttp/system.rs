//! The hosts in the simulator, with a model of what they control.

use std::error::Error;

use application::hosts;
use ttp_sim::campaign::Campaign;
use ttp_sim::system::{Plant, System};
use ttp_sim::world::FaultKind;
use ttp_sim::{ClusterFile, Time};

/// How fast the pump fills the tank, in per cent a second.
const INFLOW: f64 = 40.0;

#[rustfmt::skip]
fn assemble() -> Result<System<Tank>, Box<dyn Error>> {
    let system = System::<Tank>::new(&ClusterFile::open("cluster.toml")?)?
        // Each host has a name, a state that it gets anew at each power-on, and a turn.
        .host("gauge", || (), |(), turn, tank| {
            hosts::gauge(turn.area(), tank.level)?;
            turn.answer_life_sign();
            Ok(())
        })?
        .host("pump", || (), |(), turn, tank| {
            tank.pumping = hosts::pump(turn.area())?;
            turn.answer_life_sign();
            Ok(())
        })?
        .property("no overflow", |tank| tank.level < 70.0)
        // These hosts cannot make up for a gauge that lies or hangs, or for a pump without a host.
        .adjust(|world, nodes| world.faults.retain(|fault| match fault.kind {
            FaultKind::WrongValue | FaultKind::HostStall => false,
            FaultKind::Crash => fault.node != nodes.number("pump"),
            _ => true,
        }));
    Ok(system)
}
