//! The compiler and the simulator.

use std::hint::black_box;

use ttp_medl::medl::compile::Schedule;
use ttp_sim::ttp_c::Network;
use ttp_sim::world::World;
use ttp_sim::{Cluster, ClusterFile, Time};

use crate::slots::{Node, calls};
use crate::{Workload, network};

fn simulation(name: &str, network: &'static Network, world: World) -> Workload {
    Workload::new(format!("sim/{name}"), move || {
        assert!(network.run(&world, &mut ()).is_clean())
    })
}

/// Each node sends 4 bytes in slots of 100 us, for `slots` slots.
fn uniform(nodes: usize, slots: u64) -> Workload {
    let node = |n| {
        format!("[[node]]\nname = '{n}'\n[[message]]\nname = '{n}'\nsender = '{n}'\nbytes = 4\n")
    };
    let network = network(&format!(
        "protocol = 'ttp-c'\nround = '{} us'\n{}",
        100 * nodes,
        String::from_iter((0..nodes).map(node))
    ));
    simulation(
        &format!("{nodes}-nodes/{slots}-slots"),
        network,
        World::new(nodes, Time::from_micros(100 * slots)),
    )
}

pub(crate) fn all() -> Vec<Workload> {
    let nodes = (0..64).map(|n| format!("[[node]]\nname = '{n}'\n"));
    let messages = (0..5000).map(|m| {
        format!(
            "[[message]]\nname = 'm{m}'\nsender = '{}'\nbytes = {}\nperiod = '{} ms'\n",
            m % 64,
            1 + m % 7,
            60 << (m % 4)
        )
    });
    let largest = format!(
        "protocol = 'ttp-c'\nround = '15 ms'\n{}",
        String::from_iter(nodes.chain(messages))
    );
    let compile = move || {
        let schedule =
            Schedule::compile(&ClusterFile::parse("largest.toml", &largest).unwrap()).unwrap();
        assert_eq!(schedule.cycle(0).len(), 2048);
        schedule.outputs()
    };

    // The example's design in a calm world, and its six controllers alone on the same calls.
    let example = network(include_str!("../../examples/brake-by-wire.toml"));
    let calm = World::new(6, example.world().duration);
    let replays: Vec<_> = (0..6)
        .map(|node| (Node::new(example, node), calls(example, &calm, node)))
        .collect();
    let controllers = move || {
        for (node, calls) in &replays {
            let mut node = node.clone();
            calls
                .iter()
                .for_each(|call| _ = node.call::<true>(black_box(call)));
        }
    };
    vec![
        Workload::new("compile/64-nodes-5000-messages", compile),
        simulation("example", example, example.world().clone()),
        simulation("calm", example, calm),
        Workload::new("sim/calm-controllers-alone", controllers),
        uniform(4, 4_000),
        uniform(4, 40_000),
        uniform(40, 4_000),
    ]
}
