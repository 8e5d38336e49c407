//! Tells whether a population of particles has mixed, and whether it has stopped drifting.
//!
//! Each statistic has a value for every coordinate, and a last one for the log density.

use super::guards::TINY;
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
    /// The most values sorted for the centre and spread, which need only be rough.
    const SORTED: usize = 256;
    /// The cap on a value before it is squared. Its score has long since levelled off.
    const MAX_SPREADS: f64 = 1e6;
    /// Scores level off at 1/√ of this, two spreads, which is about the range of standardised ranks.
    const SQUASH: f64 = 0.25;

    let (centre, spread) =
        stats::median_and_spread(&Vec::from_iter(values.iter().step_by(1 + values.len() / SORTED).copied()));
    let spread = spread.max(TINY);
    let squashed: Vec<f64> = values
        .iter()
        .map(|value| ((value - centre) / spread).clamp(-MAX_SPREADS, MAX_SPREADS))
        .map(|z| z / (1.0 + SQUASH * z * z).sqrt())
        .collect();
    let (mean, sd) = (stats::mean(&squashed), stats::variance(&squashed).sqrt().max(TINY));
    squashed.iter().map(|score| (score - mean) / sd).collect()
}

/// The correlation between where the particles were and where they are.
pub fn memory(before: &Sample, now: &Sample) -> Vec<f64> {
    each_column(now, |axis| stats::dot(&scores(&column(before, axis)), &scores(&column(now, axis))) / now.len() as f64)
}

/// The mean gap between the quantiles of two stretches of the run, in spreads.
pub fn drift(earlier: &[Sample], later: &[Sample]) -> Vec<f64> {
    /// The quantiles compared: every second percentile. Those further out are too noisy.
    const QUANTILES: u8 = 49;
    /// Two percentiles of a normal span this many standard deviations at its median. Further out they span more,
    /// roughly as the inverse of a bell curve this many percentiles wide.
    const CENTRAL_SPAN: f64 = 0.05;
    const SPAN_WIDTH: f64 = 24.0;

    each_column(&later[0], |axis| {
        let [earlier, later] =
            [earlier, later].map(|stretch| stats::sorted(stretch.iter().flat_map(|sample| column(sample, axis))));
        let spread = stats::spread(&later);
        let gap = |percent: u8| {
            let at = |sorted: &[f64], offset: f64| stats::quantile(sorted, (f64::from(percent) + offset) / 100.0);
            // The unit widens in heavy tails and between modes, where quantiles are less sure.
            let local = (at(&later, 1.0) - at(&later, -1.0))
                / (CENTRAL_SPAN * (0.5 * ((f64::from(percent) - 50.0) / SPAN_WIDTH).powi(2)).exp());
            (at(&earlier, 0.0) - at(&later, 0.0)).abs() / spread.max(local).max(TINY)
        };
        (1..=QUANTILES).map(|k| gap(2 * k)).sum::<f64>() / f64::from(QUANTILES)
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
