//! A mixture of Gaussians.

use super::gaussian::Gaussian;
use super::points::Points;
use crate::math::lanes::{LANES, Lane};
use crate::math::{Generator, simd, stats};
use crate::parallel;
use rand::RngExt;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Points in one piece of parallel work. It is fixed, so that threads change no result.
pub const CHUNK: usize = 8 * LANES;
/// A term this many nats below the largest cannot change a sum of floats.
const NEGLIGIBLE: f64 = 40.0;
/// The least log weight, whose exponential is still a normal float.
const LEAST_LOG_WEIGHT: f64 = -700.0;
/// How far from 1 rounding may take the sum of stored weights.
const WEIGHT_ROUNDING: f64 = 1e-6;

/// The learned Gaussian mixture, over the optimizer's unconstrained space.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mixture {
    pub(crate) components: Vec<Arc<Gaussian>>,
    pub(crate) log_weights: Vec<f64>,
}

impl Mixture {
    /// A mixture whose weights are normalised from any logs.
    pub(crate) fn new(parts: impl IntoIterator<Item = (Arc<Gaussian>, f64)>) -> Mixture {
        let (components, mut log_weights): (Vec<_>, Vec<f64>) = parts.into_iter().unzip();
        let top = stats::max(&log_weights);
        log_weights
            .iter_mut()
            .for_each(|weight| *weight = if top.is_finite() { (*weight - top).max(LEAST_LOG_WEIGHT) } else { 0.0 });
        let total = stats::log_sum_exp(&log_weights);
        log_weights.iter_mut().for_each(|weight| *weight -= total);
        Mixture { components, log_weights }
    }

    pub(crate) fn len(&self) -> usize {
        self.components.len()
    }

    pub(crate) fn dimension(&self) -> usize {
        self.components[0].dimension()
    }

    pub(crate) fn fits(&self, dimension: usize) -> bool {
        self.len() > 0
            && self.len() == self.log_weights.len()
            && self.components.iter().all(|component| component.dimension() == dimension)
            && (self.weights().iter().sum::<f64>() - 1.0).abs() < WEIGHT_ROUNDING
    }

    /// Each component's weight. They sum to 1.
    pub fn weights(&self) -> Vec<f64> {
        self.log_weights.iter().map(|weight| weight.exp()).collect()
    }

    /// Each component's mean.
    pub fn means(&self) -> Vec<Vec<f64>> {
        self.components.iter().map(|component| component.mean.as_slice().to_vec()).collect()
    }

    /// Each component's covariance matrix, as its rows.
    pub fn covariances(&self) -> Vec<Vec<Vec<f64>>> {
        let rows = |component: &Arc<Gaussian>| {
            component.covariance().row_iter().map(|row| row.iter().copied().collect()).collect()
        };
        self.components.iter().map(rows).collect()
    }

    pub(crate) fn log_density(&self, points: &[f64]) -> Vec<f64> {
        parallel::map_chunks(points, CHUNK * self.dimension(), &|_, points| log_densities(self, points)).concat()
    }

    /// The log of each component's share of the density at one point.
    pub(crate) fn log_shares(&self, point: &[f64]) -> Vec<f64> {
        self.components
            .iter()
            .zip(&self.log_weights)
            .map(|(component, weight)| weight + component.log_peak() - 0.5 * component.distance(point))
            .collect()
    }

    /// Draws in random order, with each component given its share of them.
    pub(crate) fn draw(&self, count: usize, generator: &mut Generator) -> Points {
        let mut points = Points::empty(self.dimension());
        for run in stats::resample(&self.weights(), count, generator.random()).chunk_by(|a, b| a == b) {
            points.extend(self.components[run[0]].draw(run.len(), false, generator).as_slice());
        }
        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(generator);
        points.select(&order)
    }
}

simd! {
    fn log_densities(mixture: &Mixture, points: &[f64]) -> Vec<f64> {
        let (n, count) = (mixture.dimension(), mixture.len());
        let (mut block, mut centred, mut densities) = (vec![Lane::ZERO; n], vec![Lane::ZERO; n], Vec::new());
        let (mut terms, mut nearest) = (Vec::with_capacity(count), 0);
        for points in points.chunks(LANES * n) {
            Lane::load_points(points, &mut block);
            let mut top = Lane::from(f64::MIN);
            // The last block's best component goes first, so that far ones are ruled out early.
            for k in (nearest..count).chain(0..nearest) {
                let level = Lane::from(mixture.log_weights[k] + mixture.components[k].log_peak());
                let enough = (level - top + NEGLIGIBLE.into()) * 2.0.into();
                let distance = mixture.components[k].block_distance(&block, &mut centred, enough);
                if distance.0 != [f64::INFINITY; LANES] {
                    let term = level - distance * 0.5.into();
                    nearest = if term.0[0] > top.0[0] { k } else { nearest };
                    top = top.max(term);
                    terms.push(term);
                }
            }
            let mut sum = Lane::ZERO;
            for term in terms.drain(..) {
                sum = sum + (term - top).exp();
            }
            densities.extend(&(top + crate::math::lanes::Number::ln(sum)).0[..points.len() / n]);
        }
        densities
    }
}
