//! The workloads that both benchmarks run: `costs` under criterion, and `targets` as ratios.

mod bits;
mod connections;
mod others;
mod slots;
mod tools;

use std::hint::black_box;
use std::time::{Duration, Instant};

/// Something to time.
pub struct Workload {
    /// Its name, like `crc/ours/253`.
    pub name: String,
    /// Does the work so many times, and returns how long that took without any setting up.
    pub run: Box<dyn FnMut(u64) -> Duration>,
}

impl std::fmt::Debug for Workload {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name)
    }
}

impl Workload {
    fn new<R>(name: impl Into<String>, mut work: impl FnMut() -> R + 'static) -> Self {
        let run = move |times| {
            let start = Instant::now();
            (0..times).for_each(|_| drop(black_box(work())));
            start.elapsed()
        };
        Self {
            name: name.into(),
            run: Box::new(run),
        }
    }

    /// Work that uses up a machine's state. Each time gets a copy, made outside the timing, and in
    /// batches that stay in the first-level cache.
    fn on_copies<M: Clone + 'static>(
        name: impl Into<String>,
        machine: M,
        work: impl Fn(&mut M) + 'static,
    ) -> Self {
        let mut copies = vec![machine.clone(); 24];
        let run = move |times: u64| {
            let mut total = Duration::ZERO;
            for done in (0..times).step_by(copies.len()) {
                let size = copies.len().min((times - done) as usize);
                copies[..size].fill(machine.clone());
                let start = Instant::now();
                copies[..size]
                    .iter_mut()
                    .for_each(|copy| work(black_box(copy)));
                total += start.elapsed();
            }
            total
        };
        Self {
            name: name.into(),
            run: Box::new(run),
        }
    }
}

/// Every workload.
pub fn all() -> Vec<Workload> {
    [bits::all(), slots::all(), others::all(), tools::all()]
        .into_iter()
        .flatten()
        .collect()
}

fn network(text: &str) -> &'static ttp_sim::ttp_c::Network {
    let file = ttp_sim::ClusterFile::parse("bench.toml", text).unwrap();
    Box::leak(Box::new(ttp_sim::ttp_c::Network::new(&file).unwrap()))
}
