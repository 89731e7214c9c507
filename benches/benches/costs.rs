//! Every workload under criterion: `cargo bench --bench costs [FILTER]`.

use std::time::Duration;

fn main() {
    let quick = criterion::Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(200));
    let mut criterion = quick
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    for mut workload in ttp_benches::all() {
        criterion.bench_function(&workload.name, |bencher| {
            bencher.iter_custom(&mut workload.run)
        });
    }
    criterion.final_summary();
}
