//! Every scheduler workload under criterion, on two threads, beside its peers.

use criterion::{Criterion, SamplingMode, Throughput};

const THREADS: usize = 2;

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    for row in benches::ROWS {
        let mut group = criterion.benchmark_group(row.name);
        group.sampling_mode(SamplingMode::Flat);
        group.throughput(Throughput::Elements(row.operations));
        for mut side in (row.sides)(THREADS) {
            group.bench_function(side.name, |bencher| {
                bencher.iter_custom(|runs| (0..runs).map(|_| row.measure(&mut side)).sum());
            });
        }
        group.finish();
    }
    criterion.final_summary();
}
