//! New components: where they go, and what shape they start with.

use super::database::{Database, log_weights};
use super::surrogate::soften;
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::points::Sample;
use crate::math::{dense, stats};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// The paper's depths Δ of the adding heuristic, taken in turn. They are deep, and so explore.
pub const EXPLORING: [f64; 5] = [1000.0, 500.0, 200.0, 100.0, 50.0];
/// The depths beyond a typical draw's, once scouts have found the modes. They are shallow, and so fill in.
pub const FILLING: [f64; 3] = [2.0, 5.0, 15.0];
/// Blends that the line search tries: steps of 5%, fine enough for a shape that updates will change.
const BLENDS: usize = 21;
/// A part with a smaller share is left out of an averaged covariance, since each costs D³.
const LEAST_SHARE: f64 = 1e-6;

/// Stored points that could be the mean of a new component, with the mixture's density there.
pub struct Candidates {
    sample: Sample,
    covered: Vec<f64>,
}

impl Candidates {
    /// The latest `most` points or so.
    pub fn new(database: &Database, mixture: &Mixture, most: usize) -> Candidates {
        let mut sample = Sample::empty(mixture.dimension());
        for batch in database.batches.iter().rev() {
            if sample.len() < most {
                sample.append(&batch.sample);
            }
        }
        Candidates { covered: mixture.log_density(sample.points.as_slice()), sample }
    }

    /// The point with the best initial reward, log p − max(log q, top of log q − depth).
    pub fn best(&self, depth: f64) -> Option<DVector<f64>> {
        let floor = stats::max(&self.covered) - depth;
        let best = stats::arg_max(
            self.sample.values.iter().zip(&self.covered).map(|(value, covered)| value - covered.max(floor)),
        );
        self.sample
            .values
            .get(best)
            .filter(|value| value.is_finite())
            .map(|_| DVector::from_column_slice(self.sample.points.get(best)))
    }

    /// Counts a new component as covering its surroundings, so that the next goes elsewhere.
    pub fn cover(&mut self, component: &Gaussian, log_weight: f64) {
        for (covered, distance) in self.covered.iter_mut().zip(component.distances(self.sample.points.as_slice())) {
            *covered = covered.max(log_weight + component.log_peak() - 0.5 * distance);
        }
    }
}

/// ln det root, averaged over the mixture: the entropy that a new component starts with.
pub fn usual_log_det(mixture: &Mixture) -> f64 {
    mixture.components.iter().zip(mixture.weights()).map(|(component, weight)| weight * component.log_det).sum()
}

pub fn with_log_det(gaussian: &Gaussian, log_det: f64) -> Option<Gaussian> {
    Gaussian::new(
        gaussian.mean.clone(),
        &gaussian.root * ((log_det - gaussian.log_det) / gaussian.dimension() as f64).exp(),
    )
}

pub fn isotropic(mean: &DVector<f64>, log_det: f64) -> Gaussian {
    Gaussian::diagonal(mean.as_slice(), &vec![(log_det / mean.len() as f64).exp(); mean.len()])
}

/// A Gaussian at `mean` whose covariance is a weighted sum of others'.
fn combined(mean: &DVector<f64>, parts: &[(&Gaussian, f64)]) -> Option<Gaussian> {
    // Summed in the largest part's whitened space, where scales are alike.
    let (base, n) = (parts[stats::arg_max(parts.iter().map(|(_, share)| *share))].0, mean.len());
    let mut covariance = DMatrix::zeros(n, n);
    for (part, share) in parts.iter().filter(|(_, share)| *share > LEAST_SHARE) {
        covariance += dense::weighted_gram(&base.unscale(part.root.as_slice()), &vec![*share; n]);
    }
    Gaussian::new(mean.clone(), base.reshaped(&DVector::zeros(n), covariance)?.root)
}

/// The components' covariances, averaged by their responsibility for the new mean.
pub fn averaged(mean: &DVector<f64>, mixture: &Mixture) -> Option<Gaussian> {
    let shares = stats::normalised(&mixture.log_shares(mean.as_slice()));
    combined(mean, &mixture.components.iter().map(Arc::as_ref).zip(shares).collect::<Vec<_>>())
}

/// The blend of two batches' sources with the best expected log density, judged on their points.
pub fn line_search(database: &Database, ends: [usize; 2]) -> Option<Gaussian> {
    let [first, second] = ends.map(|end| &database.batches[end]);
    let points = database.points(&ends);
    let (background, values) =
        (database.background(&ends, &points), [&first.sample.values[..], &second.sample.values].concat());
    let values =
        if values.iter().all(|value| value.is_finite()) { values } else { soften(&values, &vec![1.0; values.len()])? };
    let blend = |step: usize| {
        let share = step as f64 / (BLENDS - 1) as f64;
        let blend = combined(&first.source.mean, &[(&first.source, 1.0 - share), (&second.source, share)])?;
        Some((stats::dot(&stats::normalised(&log_weights(&blend, &points, &background)), &values), blend))
    };
    (0..BLENDS).filter_map(blend).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, blend)| blend)
}
