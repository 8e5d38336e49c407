//! Speeds as ratios, each measured side by side on one thread: `cargo bench --bench ratios`.

mod by_hand;
#[path = "../src/math/mod.rs"]
#[allow(dead_code, unused_imports, unused_macros)]
mod math;
#[path = "../src/parallel.rs"]
#[allow(dead_code)]
mod parallel;

use nalgebra::DMatrix;
use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;
use vips::{Data, Error, Model, Points, Result, Run, Settings};

/// The best time of each piece of work, in seconds, over turns that alternate between them.
fn best<const N: usize>(mut work: [&mut dyn FnMut(); N]) -> [f64; N] {
    let (mut times, began) = ([f64::INFINITY; N], Instant::now());
    for _ in (0..).take_while(|&turn| turn < 3 || began.elapsed().as_secs_f64() < 0.5) {
        for (work, time) in work.iter_mut().zip(&mut times) {
            let began = Instant::now();
            work();
            *time = time.min(began.elapsed().as_secs_f64());
        }
    }
    times
}

fn densities() {
    println!("| Density | Compiled, µs a point | By hand | Ratio |\n| --- | ---: | ---: | ---: |");
    for pair in by_hand::pairs() {
        let compiled = pair.model.log_density();
        let mut by_hand = || _ = black_box(pair.points.iter().map(&pair.by_hand).sum::<f64>());
        let [ours, theirs] = best([&mut || drop(black_box(compiled(&pair.points))), &mut by_hand])
            .map(|time| 1e6 * time / pair.points.len() as f64);
        println!("| {} | {ours:.1} | {theirs:.1} | {:.1} |", pair.name, theirs / ours);
    }
}

/// For the bundled models, or for any whose paths are given.
fn gradients(mut paths: Vec<PathBuf>) {
    println!(
        "\n| Model | Parameters | Value, µs a point | With its gradient, times that |\n| --- | ---: | ---: | ---: |"
    );
    if paths.is_empty() {
        paths.extend(std::fs::read_dir("models").unwrap().map(|entry| entry.unwrap().path()));
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "vips"));
        paths.sort();
    }
    for path in paths {
        let model = Model::from_file(&path).unwrap();
        let mut run = Run::new(&model, &Settings::default()).unwrap();
        run.advance(|run| run.progress().evaluations < 10_000).unwrap();
        let points = Points::new(model.dimension(), run.finish().unwrap().mixture().means()[0].repeat(32)).unwrap();
        let (value, both) = (model.log_density(), model.log_density_and_gradient());
        let [value, both] = best([&mut || drop(black_box(value(&points))), &mut || drop(black_box(both(&points)))]);
        println!("| {} | {} | {:.2} | {:.1} |", path.display(), model.dimension(), 1e6 * value / 32.0, both / value);
    }
}

math::simd! {
    /// Multiply-adds that never wait for one another or for memory: 96 operations a turn.
    fn peak_work(turns: usize, factor: f64) -> [f64; 48] {
        let mut sums: [f64; 48] = black_box([1.0; 48]);
        for _ in 0..turns {
            for sum in &mut sums {
                *sum = sum.mul_add(factor, factor);
            }
        }
        sums
    }
}

fn products() {
    println!(
        "\n| N x D x D | Peak, GFLOP/s | Product, share of peak | Weighted Gram | nalgebra's product |\n| --- | ---: | ---: | ---: | ---: |"
    );
    for (dimension, count) in [(20, 500), (25, 1000), (37, 1500), (60, 2400)] {
        let (square, samples, weights) =
            (DMatrix::repeat(dimension, dimension, 0.5), DMatrix::repeat(dimension, count, 0.5), vec![0.1; count]);
        let turns = 2 * count * dimension * dimension / 96;
        let [peak, product, gram, general] = best([
            &mut || _ = black_box(peak_work(turns, black_box(0.5))),
            &mut || drop(black_box(math::dense::product(&square, samples.as_slice()))),
            &mut || drop(black_box(math::dense::weighted_gram(&samples, &weights))),
            &mut || drop(black_box(&square * &samples)),
        ]);
        let [product, gram, general] = [product, gram, general].map(|time| 100.0 * peak / time);
        println!(
            "| {count} x {dimension} x {dimension} | {:.0} | {product:.0}% | {gram:.0}% | {general:.0}% |",
            96e-9 * turns as f64 / peak
        );
    }
}

fn regression(rows: usize) -> Model {
    let wave = |count: usize| (0..count).map(|at| (at as f64).sin()).collect::<Vec<f64>>();
    let data = Data::new().array("X", &[rows, 5], wave(5 * rows)).array("y", &[rows], wave(rows));
    Model::from_text(
        "data X, y; param b[5] ~ normal(0, 1); param s ~ half_normal(1); y ~ student_t(4, X @ b, s)",
        &data,
    )
    .unwrap()
}

fn subjects(count: usize) -> Model {
    let text = "data dose; param k, s ~ lognormal(0, 0.3)
        for i in 1:length(dose) {
          ode body(times = [1, 2, 4]) { state x = dose[i]; x' = -k * x / (1 + x) }
          [0.9, 0.5, 0.2] ~ normal(body.x, s)
        }";
    Model::from_text(text, &Data::new().array("dose", &[count], vec![1.5; count])).unwrap()
}

fn growth() {
    println!("\n| Ten times the | From | Times the cost of an evaluation |\n| --- | ---: | ---: |");
    let kinds = [
        ("rows", regression as fn(usize) -> Model, 1000),
        ("rows", regression, 10_000),
        ("rows", regression, 100_000),
        ("subjects", subjects, 10),
        ("subjects", subjects, 100),
    ];
    for (kind, model, size) in kinds {
        let [small, large] = [size, 10 * size].map(model);
        let points = Points::new(small.dimension(), vec![0.1; 32 * small.dimension()]).unwrap();
        let [small, large] = [small, large].map(|model| model.log_density());
        let [small, large] = best([&mut || drop(black_box(small(&points))), &mut || drop(black_box(large(&points)))]);
        println!("| {kind} | {size} | {:.1} |", large / small);
    }
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    let paths: Vec<PathBuf> = std::env::args().filter(|arg| arg.ends_with(".vips")).map(PathBuf::from).collect();
    if !paths.is_empty() {
        return gradients(paths);
    }
    densities();
    gradients(paths);
    products();
    growth();
}
