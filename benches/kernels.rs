//! The compiled densities and the optimizer's products under criterion: `cargo bench --bench kernels`.

mod by_hand;
#[path = "../src/math/mod.rs"]
#[allow(dead_code, unused_imports, unused_macros)]
mod math;
#[path = "../src/parallel.rs"]
#[allow(dead_code)]
mod parallel;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use nalgebra::DMatrix;
use vips::{Error, Result};

fn densities(criterion: &mut Criterion) {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    for pair in by_hand::pairs() {
        let (mut group, compiled) = (criterion.benchmark_group(pair.name), pair.model.log_density());
        group.throughput(Throughput::Elements(pair.points.len() as u64));
        group.bench_function("compiled", |bench| bench.iter(|| compiled(&pair.points)));
        group.bench_function("by hand", |bench| bench.iter(|| pair.points.iter().map(&pair.by_hand).sum::<f64>()));
    }
}

fn products(criterion: &mut Criterion) {
    for (dimension, count) in [(20, 500), (60, 2400)] {
        let (square, samples) = (DMatrix::repeat(dimension, dimension, 0.5), DMatrix::repeat(dimension, count, 0.5));
        let (mut group, weights) =
            (criterion.benchmark_group(format!("{count} x {dimension} x {dimension}")), vec![0.1; count]);
        group.bench_function("product", |bench| bench.iter(|| math::dense::product(&square, samples.as_slice())));
        group.bench_function("weighted Gram", |bench| bench.iter(|| math::dense::weighted_gram(&samples, &weights)));
    }
}

criterion_group!(benches, densities, products);
criterion_main!(benches);
