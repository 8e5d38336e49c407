//! The sample database: stored batches, the choice of those to reuse, and their importance weights.

use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::points::Sample;
use crate::engine::settings::Distance;
use crate::math::{Generator, stats};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::sync::Arc;

/// The oldest batches go once there are more numbers or batches than this. The first holds memory to 24 MB, and the
/// second bounds the search that every component makes in every iteration.
const MAX_NUMBERS: usize = 3_000_000;
const MAX_BATCHES: usize = 3000;
/// The most batches that one component reuses. The cost of their background density grows as the square.
const MAX_REUSED: usize = 10;
/// What is left of a count of reuses after an iteration. A batch in constant use is then held back by about 4 nats.
const DECAY: f64 = 0.8;
/// A batch is passed over if this many others are nearer by this many nats, which noise and reuses hardly make up.
const CONTENDERS: usize = 4 * MAX_REUSED;
const HORIZON: f64 = 20.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Batch {
    /// What the points were drawn from.
    pub source: Arc<Gaussian>,
    pub sample: Sample,
    pub reuses: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Database {
    pub batches: VecDeque<Batch>,
}

impl Database {
    /// Ages the counts of reuse, and forgets what does not fit. It keeps `least` batches regardless.
    pub fn age(&mut self, least: usize) {
        let size =
            |batch: &Batch| batch.sample.points.as_slice().len() + batch.sample.len() + 2 * batch.source.root.len();
        let mut numbers: usize = self.batches.iter().map(size).sum();
        while self.batches.len() > least && (numbers > MAX_NUMBERS || self.batches.len() > MAX_BATCHES) {
            numbers -= self.batches.pop_front().as_ref().map_or(0, size);
        }
        self.batches.iter_mut().for_each(|batch| batch.reuses *= DECAY);
    }

    pub fn means(&self) -> Vec<f64> {
        self.batches.iter().flat_map(|batch| batch.source.mean.iter().copied()).collect()
    }

    /// Batches for a component to reuse, up to about `wanted` points, drawn without replacement with
    /// probability ∝ exp(−distance − reuses). `means` is from [`Database::means`].
    pub fn select(
        &self,
        component: &Gaussian,
        means: &[f64],
        wanted: usize,
        distance: Distance,
        generator: &mut Generator,
    ) -> Vec<usize> {
        if wanted == 0 {
            return Vec::new();
        }
        let each =
            |of: &dyn Fn(&Gaussian) -> f64| self.batches.iter().map(|batch| of(&batch.source)).collect::<Vec<f64>>();
        let distances = match distance {
            Distance::Mahalanobis => component.distances(means).iter().map(|squared| 0.5 * squared).collect(),
            Distance::ForwardKl => each(&|source| source.divergence(component)),
            Distance::ReverseKl => each(&|source| component.divergence(source)),
            Distance::Uniform => each(&|_| 0.0),
        };
        // Sorting with Gumbel noise is drawing without replacement. The far ones stand no chance.
        let horizon = stats::sorted(distances.iter().copied())
            .get(CONTENDERS)
            .map_or(f64::INFINITY, |distance| distance + HORIZON);
        let near = distances.iter().zip(&self.batches).enumerate().filter(|(_, (distance, _))| **distance <= horizon);
        let key = |(index, (distance, batch)): (usize, (&f64, &Batch))| {
            (distance + batch.reuses + (-generator.random::<f64>().ln()).ln(), index)
        };
        let keyed = stats::sorted_by(&near.map(key).collect::<Vec<(f64, usize)>>(), |(key, _)| *key);
        let mut chosen = Vec::new();
        for (_, index) in keyed.into_iter().take(MAX_REUSED) {
            if chosen.iter().map(|&index: &usize| self.batches[index].sample.len()).sum::<usize>() < wanted {
                chosen.push(index);
            }
        }
        chosen
    }

    /// The points of some batches, one after another.
    pub fn points(&self, chosen: &[usize]) -> Vec<f64> {
        chosen.iter().map(|&index| self.batches[index].sample.points.as_slice()).collect::<Vec<_>>().concat()
    }

    /// The log density that the points of some batches were drawn from, taken together.
    pub fn background(&self, chosen: &[usize], points: &[f64]) -> Vec<f64> {
        let parts = chosen
            .iter()
            .map(|&index| (self.batches[index].source.clone(), (self.batches[index].sample.len() as f64).ln()));
        if chosen.is_empty() { Vec::new() } else { Mixture::new(parts).log_density(points) }
    }
}

/// Unnormalised log importance weights for a Gaussian, against a background density.
pub fn log_weights(gaussian: &Gaussian, points: &[f64], background: &[f64]) -> Vec<f64> {
    let weight = |(distance, background): (f64, &f64)| {
        Some(-0.5 * distance - background).filter(|weight| weight.is_finite()).unwrap_or(f64::NEG_INFINITY)
    };
    gaussian.distances(points).into_iter().zip(background).map(weight).collect()
}
