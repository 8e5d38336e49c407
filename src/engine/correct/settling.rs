//! Tells whether a population of particles has mixed, and whether it has stopped drifting.
//!
//! Each statistic has a value for every coordinate, and a last one for the log density.

use crate::engine::points::Sample;
use crate::math::stats;
use crate::parallel;

fn column(sample: &Sample, axis: usize) -> Vec<f64> {
    if axis < sample.points.dimension() { sample.points.coordinate(axis) } else { sample.values.clone() }
}

fn each_column(sample: &Sample, of: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    parallel::map(sample.points.dimension() + 1, &of)
}

/// Values about the median in spreads, squashed so that heavy tails count no more than in ranks.
fn scores(values: &[f64]) -> Vec<f64> {
    let sorted = stats::sorted(values.iter().step_by(1 + values.len() / 256).copied());
    let (centre, spread) = (stats::quantile(&sorted, 0.5), stats::spread(&sorted).max(1e-300));
    let squashed: Vec<f64> = values
        .iter()
        .map(|value| ((value - centre) / spread).clamp(-1e6, 1e6))
        .map(|z| z / (1.0 + 0.25 * z * z).sqrt())
        .collect();
    let (mean, sd) = (stats::mean(&squashed), stats::variance(&squashed).sqrt().max(1e-300));
    squashed.iter().map(|score| (score - mean) / sd).collect()
}

/// The correlation between where the particles were and where they are.
pub fn memory(before: &Sample, now: &Sample) -> Vec<f64> {
    each_column(now, |axis| stats::dot(&scores(&column(before, axis)), &scores(&column(now, axis))) / now.len() as f64)
}

/// The mean gap between the quantiles of two stretches of the run, in spreads.
pub fn drift(earlier: &[Sample], later: &[Sample]) -> Vec<f64> {
    each_column(&later[0], |axis| {
        let [earlier, later] =
            [earlier, later].map(|stretch| stats::sorted(stretch.iter().flat_map(|sample| column(sample, axis))));
        let gap = |percent: u8| {
            let at = |sorted: &[f64], offset: f64| stats::quantile(sorted, (f64::from(percent) + offset) / 100.0);
            // The unit widens in heavy tails and between modes, where quantiles are less sure.
            let local = (at(&later, 1.0) - at(&later, -1.0))
                / (0.05 * (0.5 * ((f64::from(percent) - 50.0) / 24.0).powi(2)).exp());
            (at(&earlier, 0.0) - at(&later, 0.0)).abs() / stats::spread(&later).max(local).max(1e-300)
        };
        (1..50).map(|k| gap(2 * k)).sum::<f64>() / 49.0
    })
}

/// The effective size of some snapshots taken together, from how much particles' own means differ.
pub fn effective_size(snapshots: &[Sample]) -> Vec<f64> {
    let count = snapshots[0].len();
    each_column(&snapshots[0], |axis| {
        let scores = scores(&snapshots.iter().flat_map(|sample| column(sample, axis)).collect::<Vec<f64>>());
        let own_mean = |particle: usize| scores[particle..].iter().step_by(count).sum::<f64>() / snapshots.len() as f64;
        (count as f64 / stats::variance(&(0..count).map(own_mean).collect::<Vec<f64>>())).min(scores.len() as f64)
    })
}
