//! The simulator's peak heap and time at two durations: `cargo bench --bench memory`. It is a program
//! of its own, because counting allocations would slow the other workloads down.

use std::time::Instant;

use peak_alloc::PeakAlloc;
use ttp_sim::{ClusterFile, Diagnostic};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// One of the `nodes` loses every second frame, so that the membership never settles.
fn lossy(protocol: &str, nodes: usize, first: &str, sim: &str) -> Result<ClusterFile, Diagnostic> {
    let others = String::from_iter((1..nodes).map(|n| format!("{{ name = 'n{n}' }},")));
    let messages = String::from_iter(
        (1..nodes).map(|n| format!("{{ name = 'm{n}', sender = 'n{n}', bytes = 1 }},")),
    );
    let text = format!(
        "protocol = '{protocol}'\nname = 'lossy {protocol}'\nnode = [{first}, {others}]\nmessage = [{messages}]
         sim = {{ {sim}, fault = {{ kind = 'drop', node = 'n1', probability = 0.5 }} }}"
    );
    ClusterFile::parse("lossy.toml", &text)
}

fn main() -> Result<(), Diagnostic> {
    let examples = ["brake-by-wire", "engine-sensors", "etcs-stm"].map(|name| {
        ClusterFile::open(format!(
            "{}/../examples/{name}.toml",
            env!("CARGO_MANIFEST_DIR")
        ))
    });
    // Both are long enough to fill the report.
    let lossy = [
        lossy(
            "ttp-c",
            32,
            "{ name = 'n0' }",
            "duration = '3 s', restart = '1 ms'",
        ),
        lossy(
            "ttp-a",
            2,
            "{ name = 'n0', role = 'master' }",
            "duration = '1500 s'",
        ),
    ];
    for file in examples.into_iter().chain(lossy) {
        let cluster = ttp_sim::load(&file?)?;
        let [(bytes, time), (more_bytes, more_time)] = [1, 10].map(|times| {
            let mut world = cluster.world().clone();
            world.duration = world.duration * times;
            let (before, start) = (HEAP.current_usage(), Instant::now());
            HEAP.reset_peak_usage();
            assert!(cluster.run(&world, &mut ()).is_clean());
            (HEAP.peak_usage() - before, start.elapsed())
        });
        println!(
            "{:16} {bytes:9} bytes in {time:.2?}; ten times as long, {more_bytes:9} in {more_time:.2?}",
            cluster.name()
        );
    }
    Ok(())
}
