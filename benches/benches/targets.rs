//! The performance targets as ratios from one run: `cargo bench --bench targets`.
//!
//! The workloads take turns, and each one's fastest turn counts, so that a busy machine or a
//! changing clock rate does not favour one side of a ratio.

use std::collections::BTreeMap;
use std::time::Duration;

const TURNS: usize = 200;
const TURN: Duration = Duration::from_micros(300);

/// Each workload's time in nanoseconds.
fn measure() -> BTreeMap<String, f64> {
    let mut workloads = ttp_benches::all();
    let mut best = vec![f64::MAX; workloads.len()];
    for turn in 0..TURNS {
        for (workload, best) in workloads.iter_mut().zip(&mut best) {
            // Long workloads average out by themselves.
            if turn % 20 == 0 || *best < 2e7 {
                let times = (TURN.as_nanos() as f64 / *best).max(1.0) as u64;
                *best = best.min((workload.run)(times).as_nanos() as f64 / times as f64);
            }
        }
    }
    workloads
        .into_iter()
        .map(|workload| workload.name)
        .zip(best)
        .collect()
}

fn main() {
    let times = measure();
    times
        .iter()
        .for_each(|(name, nanos)| println!("{name:44} {nanos:14.1} ns"));
    let of = |name: &str| times[name];
    let row = |what: &str, ratio: f64, limit: f64| {
        println!(
            "{what:64} {ratio:6.2}  at most {limit:4.2}  {}",
            if ratio <= limit { "met" } else { "MISSED" }
        );
    };
    println!();
    for (length, limit) in [(13, 1.0), (29, 1.0), (77, 1.0), (253, 1.0 / 1.5)] {
        let [ours, table, fast] =
            ["ours", "table-16", "crc-fast"].map(|whose| of(&format!("crc/{whose}/{length}")));
        row(
            &format!("CRC of {length} bytes / the better rival"),
            ours / table.min(fast),
            limit,
        );
    }
    for length in [29, 77] {
        row(
            &format!("CRC of {length} bytes / crc32fast's CRC-32"),
            of(&format!("crc/ours/{length}")) / of(&format!("crc/crc32fast/{length}")),
            1.3,
        );
    }
    row(
        "receive slot / two Table<1> checksums of 29 bytes",
        of("ttp-c/receive/16") / (2.0 * of("crc/table-1/29")),
        2.0,
    );
    row(
        "acknowledgement slot / receive slot, 240 bytes",
        of("ttp-c/acknowledge/240") / of("ttp-c/receive/240"),
        1.2,
    );
    row(
        "the same with both checks",
        of("ttp-c/acknowledge-both-checks/240") / of("ttp-c/receive/240"),
        1.2,
    );
    row(
        "slot at 64 nodes / at 4",
        of("ttp-c/receive/16-of-64-nodes") / of("ttp-c/receive/16"),
        1.1,
    );
    row(
        "fault-tolerant average / sorting",
        of("fta/ours") / of("fta/sorting"),
        1.0,
    );
    row(
        "simulator / its controllers alone",
        of("sim/calm") / of("sim/calm-controllers-alone"),
        1.8,
    );
    row(
        "the example / a twentieth of its simulated time",
        of("sim/example") / 25e6,
        1.0,
    );
    let base = 10.0 * of("sim/4-nodes/4000-slots");
    row(
        "ten times the slots / ten times the time",
        of("sim/4-nodes/40000-slots") / base,
        1.1,
    );
    row(
        "ten times the nodes / ten times the time",
        of("sim/40-nodes/4000-slots") / base,
        1.1,
    );
    row(
        "Safe Time with 100 connections / with 10",
        of("safe-time/connections/100") / of("safe-time/connections/10"),
        12.0,
    );
    row(
        "the largest cluster's compilation / a second",
        of("compile/64-nodes-5000-messages") / 1e9,
        1.0,
    );
}
