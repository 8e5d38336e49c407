//! A mixture of Gaussians.

use super::gaussian::Gaussian;
use super::low_rank::LowRank;
use super::points::Points;
use super::start::Start;
use crate::math::lanes::{LANES, Lane};
use crate::math::{Generator, dense, simd, stats};
use crate::parallel;
use nalgebra::DMatrix;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Points in one piece of parallel work. It is fixed, so that threads change no result.
pub const CHUNK: usize = 8 * LANES;
/// A term this many nats below the largest cannot change a sum of floats.
const NEGLIGIBLE: f64 = 40.0;
/// The most dimensions in which a mixture is held at full rank.
pub const FULL_RANK: usize = 100;
/// The least log weight, whose exponential is still a normal float.
const LEAST_LOG_WEIGHT: f64 = -700.0;
/// How far from 1 rounding may take the sum of stored weights.
const WEIGHT_ROUNDING: f64 = 1e-6;

/// The learned Gaussian mixture, over the optimizer's unconstrained space.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Mixture {
    /// One of these two is empty.
    pub(crate) components: Vec<Arc<Gaussian>>,
    pub(crate) low_rank: Vec<Arc<LowRank>>,
    pub(crate) log_weights: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Mixture")]
struct Stored {
    components: Vec<StoredComponent>,
    log_weights: Vec<f64>,
}

/// `root` is a lower triangle. No such root begins with 0, so that marks scales, variances and directions instead.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Stored")]
struct StoredComponent {
    mean: Vec<f64>,
    root: Vec<f64>,
}

impl From<Mixture> for Stored {
    fn from(mixture: Mixture) -> Stored {
        let packed = |own: &Arc<LowRank>| [&[0.0], &own.scales[..], &own.variances, own.directions.as_slice()].concat();
        let roots =
            mixture.components.iter().map(|own| own.lower_triangle()).chain(mixture.low_rank.iter().map(packed));
        let components =
            mixture.means().into_iter().zip(roots).map(|(mean, root)| StoredComponent { mean, root }).collect();
        Stored { components, log_weights: mixture.log_weights }
    }
}

impl TryFrom<Stored> for Mixture {
    type Error = &'static str;
    fn try_from(stored: Stored) -> Result<Mixture, &'static str> {
        let mut mixture = Mixture { components: Vec::new(), low_rank: Vec::new(), log_weights: stored.log_weights };
        let mut add = |StoredComponent { mean, root }: StoredComponent| {
            let Some(packed) = root.strip_prefix(&[0.0]) else {
                return Gaussian::from_lower_triangle(&mean, &root).map(|own| mixture.components.push(Arc::new(own)));
            };
            let (scales, rest) = packed.split_at_checked(mean.len())?;
            let (variances, directions) = rest.split_at(rest.len() / (mean.len() + 1));
            LowRank::new(mean, scales.into(), directions.into(), variances.into())
                .map(|own| mixture.low_rank.push(Arc::new(own)))
        };
        stored.components.into_iter().try_for_each(&mut add).ok_or("a component is not a valid Gaussian")?;
        Ok(mixture)
    }
}

fn normalised(mut log_weights: Vec<f64>) -> Vec<f64> {
    let top = stats::max(&log_weights);
    log_weights
        .iter_mut()
        .for_each(|weight| *weight = if top.is_finite() { (*weight - top).max(LEAST_LOG_WEIGHT) } else { 0.0 });
    let total = stats::log_sum_exp(&log_weights);
    log_weights.into_iter().map(|weight| weight - total).collect()
}

impl Mixture {
    /// A mixture whose weights are normalised from any logs.
    pub(crate) fn new(parts: impl IntoIterator<Item = (Arc<Gaussian>, f64)>) -> Mixture {
        let (components, logs): (Vec<_>, Vec<f64>) = parts.into_iter().unzip();
        Mixture { components, low_rank: Vec::new(), log_weights: normalised(logs) }
    }

    pub(crate) fn of_low_rank(parts: Vec<(LowRank, f64)>) -> Mixture {
        if parts[0].0.dimension() <= FULL_RANK {
            return Mixture::new(parts.iter().map(|(own, log_weight)| (Arc::new(own.dense()), *log_weight)));
        }
        let (low_rank, logs): (Vec<_>, Vec<f64>) =
            parts.into_iter().map(|(own, log_weight)| (Arc::new(own), log_weight)).unzip();
        Mixture { components: Vec::new(), low_rank, log_weights: normalised(logs) }
    }

    /// The same components, with equal weights.
    pub(crate) fn evened(&self) -> Mixture {
        Mixture { log_weights: normalised(vec![0.0; self.len()]), ..self.clone() }
    }

    pub(crate) fn len(&self) -> usize {
        self.components.len() + self.low_rank.len()
    }

    fn each_mean(&self) -> impl Iterator<Item = &[f64]> {
        self.components.iter().map(|own| own.mean.as_slice()).chain(self.low_rank.iter().map(|own| &own.mean[..]))
    }

    pub(crate) fn dimension(&self) -> usize {
        self.each_mean().next().map_or(0, <[f64]>::len)
    }

    pub(crate) fn fits(&self, dimension: usize) -> bool {
        self.components.is_empty() != self.low_rank.is_empty()
            && self.len() == self.log_weights.len()
            && self.each_mean().all(|mean| mean.len() == dimension)
            && (self.weights().iter().sum::<f64>() - 1.0).abs() < WEIGHT_ROUNDING
    }

    /// Each component's weight. They sum to 1.
    pub fn weights(&self) -> Vec<f64> {
        self.log_weights.iter().map(|weight| weight.exp()).collect()
    }

    /// Each component's mean.
    pub fn means(&self) -> Vec<Vec<f64>> {
        self.each_mean().map(<[f64]>::to_vec).collect()
    }

    /// Each component's covariance matrix, as its rows. With thousands of coordinates these are vast.
    pub fn covariances(&self) -> Vec<Vec<Vec<f64>>> {
        let n = self.dimension();
        let whole = |own: &Arc<LowRank>| {
            let mut matrix = DMatrix::identity(n, n);
            own.spread(matrix.as_mut_slice());
            matrix
        };
        let matrices = self.components.iter().map(|own| own.covariance()).chain(self.low_rank.iter().map(whole));
        matrices.map(|matrix| matrix.as_slice().chunks_exact(n).map(<[f64]>::to_vec).collect()).collect()
    }

    /// For low-rank components, the log of each one's share of the density at each point.
    pub(crate) fn low_rank_shares(&self, points: &[f64]) -> Vec<Vec<f64>> {
        let shares = |_, points: &[f64]| {
            let all: Vec<Vec<f64>> = self.low_rank.iter().map(|own| own.log_densities(points)).collect();
            let of = |at: usize| all.iter().zip(&self.log_weights).map(|(own, weight)| own[at] + weight).collect();
            (0..points.len() / self.dimension()).map(of).collect::<Vec<Vec<f64>>>()
        };
        parallel::map_chunks(points, CHUNK * self.dimension(), &shares).concat()
    }

    pub(crate) fn log_density(&self, points: &[f64]) -> Vec<f64> {
        if self.components.is_empty() {
            return self.low_rank_shares(points).iter().map(|shares| stats::log_sum_exp(shares)).collect();
        }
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

    /// The mixture whose components have the moments of these ones' draws, once those are mapped elsewhere.
    pub(crate) fn mapped(&self, map: &dyn Fn(&Points) -> Points) -> Mixture {
        let (n, generator) = (self.dimension(), &mut Generator::seed_from_u64(0));
        let (count, mut components, mut low_rank) = (Start::pool_size(n), Vec::new(), Vec::new());
        for k in 0..self.len() {
            let draws = map(&match self.low_rank.get(k) {
                Some(own) => own.draw(count, generator),
                None => self.components[k].draw(count, true, generator),
            });
            let mut frame = DMatrix::from_vec(n, count, draws.into_vec());
            let (mean, scales) = dense::centre(&mut frame);
            let diagonal = LowRank::diagonal(&mean, &scales);
            if n > FULL_RANK {
                low_rank.push(Arc::new(diagonal));
            } else {
                let whole = Gaussian::from_frame(mean.into(), &(frame / (count as f64).sqrt()));
                components.push(Arc::new(whole.unwrap_or_else(|| diagonal.dense())));
            }
        }
        Mixture { components, low_rank, log_weights: self.log_weights.clone() }
    }

    /// Draws in random order, with each component given its share of them.
    pub(crate) fn draw(&self, count: usize, generator: &mut Generator) -> Points {
        let mut points = Points::empty(self.dimension());
        for run in stats::resample(&self.weights(), count, generator.random()).chunk_by(|a, b| a == b) {
            match self.low_rank.get(run[0]) {
                Some(only) if self.len() == 1 => return only.draw(count, generator),
                Some(own) => points.extend(own.draw(run.len(), generator).as_slice()),
                None => points.extend(self.components[run[0]].draw(run.len(), false, generator).as_slice()),
            }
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
