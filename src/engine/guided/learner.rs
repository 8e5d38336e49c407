//! VIPS++ for low-rank components, one in each mode.
//!
//! Gradients give the quadratic surrogate with no regression: by Stein's identity, its slope is the mean gradient of
//! log p − log q in whitened space, and its curvature is that gradient's covariance with the draw (Arenz, Dahlinger,
//! Ye, Volpp and Neumann 2023). The curvature is taken along the component's own directions and axes.

use super::request::{Request, Want};
use super::swarm::Sloped;
use crate::engine::gaussian::standard_normals;
use crate::engine::learn::trust_region::longest_step;
use crate::engine::low_rank::LowRank;
use crate::engine::points::Points;
use crate::engine::settings::Settings;
use crate::math::{Generator, dense, stats};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

/// Draws for each component in an iteration, which is twice the most directions.
const DRAWS: usize = 128;
/// Iterations before a correction, and for a raw fit.
const ITERATIONS: [usize; 2] = [8, 64];

#[derive(Clone, Serialize, Deserialize)]
pub struct Learner {
    pub components: Vec<LowRank>,
    /// Each one's mean of log p − log q. Modes are far apart, so that is its log weight too.
    pub rewards: Vec<f64>,
    white: Vec<f64>,
    iterations: usize,
}

/// One step within the trust region. `white` and `gaps` have a column for each draw: its z, and the gradient there.
fn stepped(old: &LowRank, white: &DMatrix<f64>, gaps: &DMatrix<f64>, bound: f64, longest: f64) -> Option<LowRank> {
    let (n, count, rank) = (old.dimension(), white.ncols(), old.variances.len());
    let mut slope: Vec<f64> = dense::product(gaps, &vec![1.0 / count as f64; count]).data.into();
    let (white_along, gaps_along) = (old.along(white.as_slice()), old.along(gaps.as_slice()));
    let cross = dense::product(&gaps_along, white_along.transpose().as_slice());
    let block = if rank > 0 { (&cross + cross.transpose()) * (0.5 / count as f64) } else { DMatrix::zeros(0, 0) };
    let bent = dense::product(&old.directions, block.as_slice());
    let mut curvatures = vec![0.0; n];
    for (white, gap) in white.as_slice().chunks_exact(n).zip(gaps.as_slice().chunks_exact(n)) {
        curvatures.iter_mut().zip(white).zip(gap).for_each(|((sum, white), gap)| *sum += white * gap / count as f64);
    }
    for (axis, curvature) in curvatures.iter_mut().enumerate() {
        let shares = || (0..rank).map(|k| (old.directions[(axis, k)], k));
        // To rescale a coordinate turns the directions that it is part of, which an extreme one cannot bear.
        let leverage: f64 =
            shares().map(|(share, k)| share * share * old.variances[k].max(1.0 / old.variances[k])).sum();
        *curvature =
            (*curvature - shares().map(|(share, k)| share * bent[(axis, k)]).sum::<f64>()) * (1.0 - leverage).max(0.0);
    }
    let (bends, axes) = if rank > 0 { dense::eigen(block)? } else { (Vec::new().into(), block) };
    let all: Vec<(f64, f64)> =
        curvatures.iter().copied().zip(slope.iter().copied()).chain(bends.iter().map(|&bend| (bend, 0.0))).collect();
    let share = longest_step(&all, bound, longest);
    slope.iter_mut().for_each(|own| *own *= share);
    let mean = old.points(slope).into_vec();
    let scales =
        old.scales.iter().zip(curvatures).map(|(scale, curvature)| scale / (1.0 - share * curvature).sqrt()).collect();
    if rank == 0 {
        return LowRank::new(mean, scales, Vec::new(), Vec::new());
    }
    let lines = DMatrix::from_fn(rank, rank, |i, j| old.variances[i].sqrt() * axes[(i, j)]);
    let (variances, turn) =
        dense::eigen(dense::weighted_gram(&lines, bends.map(|bend| 1.0 / (1.0 - share * bend)).as_slice()))?;
    LowRank::new(mean, scales, dense::product(&old.directions, turn.as_slice()).data.into(), variances.data.into())
}

impl Learner {
    pub fn new(components: Vec<LowRank>, generator: &mut Generator) -> (Learner, Request) {
        let mut learner =
            Learner { rewards: vec![0.0; components.len()], components, white: Vec::new(), iterations: 0 };
        let request = learner.draw(generator);
        (learner, request)
    }

    pub fn fits(&self, dimension: usize, count: usize, pending: Option<usize>) -> bool {
        [self.components.len(), self.rewards.len()] == [count; 2]
            && self.components.iter().all(|component| component.dimension() == dimension)
            && pending.is_none_or(|pending| pending == count * DRAWS && self.white.len() == DRAWS * dimension)
    }

    pub fn elbo(&self) -> Option<f64> {
        Some(stats::log_sum_exp(&self.rewards)).filter(|elbo| self.iterations > 0 && elbo.abs() < 1e290)
    }

    /// Mirrored pairs, whose z all components share.
    fn draw(&mut self, generator: &mut Generator) -> Request {
        let n = self.components[0].dimension();
        self.white = standard_normals(DRAWS / 2 * n, generator);
        self.white.extend(self.white.iter().map(|own| -own).collect::<Vec<f64>>());
        let mut points = Points::empty(n);
        self.components.iter().for_each(|component| points.extend(component.points(self.white.clone()).as_slice()));
        Request(Want::Gradients, points)
    }

    /// The next request, or `None` once it has learned enough.
    pub fn tell(&mut self, told: &Sloped, settings: &Settings, generator: &mut Generator) -> Option<Request> {
        self.iterations += 1;
        let n = told.points.dimension();
        let all_white = Points::from_rows(n, std::mem::take(&mut self.white));
        for (k, (component, reward)) in self.components.iter_mut().zip(&mut self.rewards).enumerate() {
            let usable: Vec<usize> = (0..DRAWS).filter(|at| told.values[k * DRAWS + at].is_finite()).collect();
            let (own, white) = (
                told.select(&usable.iter().map(|at| k * DRAWS + at).collect::<Vec<usize>>()),
                all_white.select(&usable),
            );
            let gain = stats::mean(&own.values) - stats::mean(&component.log_densities(own.points.as_slice()));
            *reward = if usable.is_empty() {
                -1e300
            } else if self.iterations == 1 {
                gain
            } else {
                reward.midpoint(gain)
            };
            let mut gaps = own.gradients.into_vec();
            component.scale(&mut gaps);
            component.bend(&mut gaps, 0.5);
            gaps.iter_mut().zip(white.as_slice()).for_each(|(gap, white)| *gap += white);
            let [white, gaps] = [white.into_vec(), gaps].map(|own| DMatrix::from_vec(n, usable.len(), own));
            // It starts near its goal, so ever shorter steps average out the noise.
            let longest = 1.0 / (2.0 + self.iterations as f64);
            if let Some(new) = stepped(component, &white, &gaps, settings.tuning.kl_start, longest)
                .filter(|_| 2 * usable.len() > DRAWS)
            {
                *component = new;
            }
        }
        (self.iterations < ITERATIONS[usize::from(settings.raw)].min(settings.tuning.max_iterations))
            .then(|| self.draw(generator))
    }
}
