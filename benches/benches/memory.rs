//! The simulator's peak heap at two durations: `cargo bench --bench memory`. It is a program of its
//! own, because counting allocations would slow the timed workloads down.

use peak_alloc::PeakAlloc;
use ttp_sim::{ClusterFile, Diagnostic};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

fn main() -> Result<(), Diagnostic> {
    for example in ["brake-by-wire", "engine-sensors", "etcs-stm"] {
        let path = format!("{}/../examples/{example}.toml", env!("CARGO_MANIFEST_DIR"));
        let cluster = ttp_sim::load(&ClusterFile::open(path)?)?;
        let [once, tenfold] = [1, 10].map(|times| {
            let mut world = cluster.world().clone();
            world.duration = world.duration * times;
            let before = HEAP.current_usage();
            HEAP.reset_peak_usage();
            assert!(cluster.run(&world, &mut ()).is_clean());
            HEAP.peak_usage() - before
        });
        println!("{example:16} {once:8} bytes, and {tenfold:8} at ten times the duration");
    }
    Ok(())
}
