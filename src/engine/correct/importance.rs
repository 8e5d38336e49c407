//! Adaptive importance sampling: rounds of fresh draws, each from a proposal fitted to the last.

use super::proposal::Proposal;
use super::refit::refit;
use super::{Estimate, Next};
use crate::engine::Round;
use crate::engine::points::{Points, Sample, pick};
use crate::math::{Generator, pareto, stats};
use rand::RngExt;
use serde::{Deserialize, Serialize};

const FIRST_ROUND: usize = 1000;
const LARGEST_ROUND: usize = 16_000;
const MAX_ROUNDS: usize = 14;
/// The Pareto k that is trusted at the target size. Up to 0.7 it takes twice as many draws.
const SAFE_SHAPE: f64 = 0.6;
/// Below this efficiency, moving particles is cheaper and safer.
const LEAST_EFFICIENCY: f64 = 0.025;
/// The most points that a proposal is fitted to.
const TRAINING: usize = 6000;

/// The draws from one proposal.
#[derive(Clone, Serialize, Deserialize)]
struct Wave {
    sample: Sample,
    log_weights: Vec<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Importance {
    pub proposal: Proposal,
    /// The last is from the present proposal.
    waves: Vec<Wave>,
    /// The efficiency of each proposal so far, the present one aside.
    efficiencies: Vec<f64>,
    /// The proposal's log density at the points that are out, and whether each is a draw of the
    /// learned mixture itself.
    pending: Vec<(f64, bool)>,
    /// The gaps, log p − log q, at draws of the learned mixture.
    pub gaps: Vec<f64>,
    spent: usize,
}

/// The waves worth counting, as one weighted sample.
struct Pool {
    /// The waves' positions.
    members: Vec<usize>,
    log_weights: Vec<f64>,
    /// The sum of the waves' coefficients over all points.
    log_count: f64,
}

impl Wave {
    fn efficiency(&self) -> f64 {
        stats::effective_size(&self.log_weights) / self.log_weights.len().max(1) as f64
    }
}

impl Importance {
    pub fn new(proposal: Proposal) -> Importance {
        let wave = Wave { sample: Sample::empty(proposal.mixture.dimension()), log_weights: Vec::new() };
        Importance {
            proposal,
            waves: vec![wave],
            efficiencies: Vec::new(),
            pending: Vec::new(),
            gaps: Vec::new(),
            spent: 0,
        }
    }

    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        self.proposal.fits(dimension)
            && !self.waves.is_empty()
            && self.waves.iter().all(|wave| wave.sample.fits(dimension) && wave.log_weights.len() == wave.sample.len())
            && pending.is_none_or(|pending| pending == self.pending.len())
    }

    fn latest(&self) -> &Wave {
        &self.waves[self.waves.len() - 1]
    }

    /// The present proposal's draws and their log weights.
    pub fn latest_draws(&self) -> (&Sample, &[f64]) {
        (&self.latest().sample, &self.latest().log_weights)
    }

    /// Each wave counts in proportion to its efficiency, which makes effective sizes add up.
    /// Those under `least` of the best efficiency are left out.
    fn pool(&self, least: f64) -> Pool {
        let efficiencies: Vec<f64> = self.waves.iter().map(Wave::efficiency).collect();
        let floor = least * efficiencies.iter().rev().find(|efficiency| **efficiency > 0.0).unwrap_or(&1.0);
        // An earlier wave that seems better than the latest was lucky, so it counts for no more.
        let coefficient = |k: usize| if least > 0.0 { efficiencies[k].min(floor / least) } else { efficiencies[k] };
        let members: Vec<usize> = (0..self.waves.len()).filter(|&k| efficiencies[k] > floor).collect();
        let log_weights = members
            .iter()
            .flat_map(|&k| std::iter::repeat(coefficient(k).ln()).zip(&self.waves[k].log_weights).map(|(a, b)| a + b))
            .collect();
        let log_count = members.iter().map(|&k| coefficient(k) * self.waves[k].sample.len() as f64).sum::<f64>().ln();
        Pool { members, log_weights, log_count }
    }

    /// Points of a pool by their rising positions in it.
    fn gather(&self, pool: &Pool, positions: &[usize]) -> Sample {
        let (mut sample, mut first) = (Sample::empty(self.proposal.mixture.dimension()), 0);
        for wave in pool.members.iter().map(|&k| &self.waves[k]) {
            let own = positions.iter().filter(|&&at| (first..first + wave.sample.len()).contains(&at));
            sample.append(&wave.sample.select(&own.map(|at| at - first).collect::<Vec<usize>>()));
            first += wave.sample.len();
        }
        sample
    }

    /// The pool's smoothed weights, and what they say.
    fn weigh(&self) -> (Pool, Estimate) {
        let mut pool = self.pool(0.4);
        let (count, raw) = (pool.log_weights.len(), stats::effective_size(&pool.log_weights));
        let log_evidence = stats::log_sum_exp(&pool.log_weights) - pool.log_count;
        let shape = pareto::smooth(&mut pool.log_weights);
        let ess = stats::effective_size(&pool.log_weights);
        // Where weights are nearly constant their tail has no shape to estimate.
        let shape = if raw > 0.8 * count as f64 && count >= 100 { shape.min(0.5) } else { shape };
        let error = (1.0 / raw - 1.0 / count as f64).max(0.0).sqrt();
        (pool, Estimate { log_evidence, error, ess, pareto_k: Some(shape), trusted: shape < pareto::threshold(count) })
    }

    pub fn estimate(&self) -> Estimate {
        self.weigh().1
    }

    /// Equally weighted draws, in the order of the waves.
    pub fn draws(&self, count: usize, generator: &mut Generator) -> Sample {
        let (pool, _) = self.weigh();
        self.gather(&pool, &stats::resample(&stats::normalised(&pool.log_weights), count, generator.random()))
    }

    pub fn ask(&mut self, round: &mut Round) -> Next {
        let Some(count) = self.plan(round) else { return Next::Done };
        if count == 0 {
            return Next::GiveUp;
        }
        let (points, light) =
            self.proposal.draw(count.next_multiple_of(round.settings.workers).min(round.allowance), round.generator);
        let is_first = self.efficiencies.is_empty();
        self.pending = self
            .proposal
            .log_density(points.as_slice())
            .into_iter()
            .zip(light)
            .map(|(density, light)| (density, light && is_first))
            .collect();
        Next::Ask(points)
    }

    /// Refits the proposal if that is worth it, and says how many draws to make: `None` when there
    /// are enough, and 0 when importance sampling will not do.
    fn plan(&mut self, round: &mut Round) -> Option<usize> {
        let (n, target, drawn) =
            (self.proposal.mixture.dimension(), round.settings.target_ess(), self.latest().sample.len());
        let usual = (FIRST_ROUND + 10 * n).max(round.settings.workers);
        if drawn == 0 {
            return Some(usual.min(round.allowance.div_ceil(3).max(100)));
        }
        let (estimate, efficiency) = (self.estimate(), self.latest().efficiency());
        let shape = estimate.pareto_k.unwrap_or(f64::INFINITY);
        if estimate.trusted && estimate.ess >= if shape < SAFE_SHAPE { target } else { 2.0 * target } {
            return None;
        }
        if round.allowance == 0 {
            return Some(1);
        }
        let goal = if estimate.ess < target { target } else { 2.0 * target };
        let lacking = ((1.03 * goal - estimate.ess).max(0.1 * target) / efficiency).min(round.allowance as f64);
        let rounds = self.efficiencies.len();
        let best_before = stats::max(&self.efficiencies[..rounds.saturating_sub(1)]);
        let has_stalled = rounds >= MAX_ROUNDS
            || rounds >= 3
                && efficiency.max(self.efficiencies[rounds - 1]) < 1.15 * best_before
                && self.spent > 300 * n;
        if has_stalled
            && (efficiency < LEAST_EFFICIENCY
                || !estimate.trusted && estimate.ess > target / 3.0
                || self.spent as f64 > 80.0 * target)
        {
            return Some(0);
        }
        let next = usual.max(self.spent / 3).min(LARGEST_ROUND);
        let good_enough = shape < SAFE_SHAPE && (efficiency > 0.6 || lacking < 1.5 * next as f64);
        if good_enough || has_stalled && estimate.trusted || rounds >= MAX_ROUNDS {
            return Some((lacking as usize).min(4 * LARGEST_ROUND).max(1));
        }
        self.adapt(round.generator);
        self.efficiencies.push(efficiency);
        Some(next.min(round.allowance.div_ceil(2).max(300)))
    }

    fn adapt(&mut self, generator: &mut Generator) {
        let mut pool = self.pool(0.0);
        if !pool.members.is_empty() {
            // Cut the largest weights until there are enough effective points to fit to.
            let sorted = stats::sorted(pool.log_weights.iter().copied().filter(|weight| weight.is_finite()));
            let cut = ((sorted.len() as f64).sqrt() as usize / 4)
                .max(2 * self.proposal.mixture.dimension())
                .min(sorted.len() / 4);
            let ceiling = sorted[sorted.len() - 1 - cut];
            pool.log_weights.iter_mut().for_each(|weight| *weight = weight.min(ceiling + 1.0));
            let weights = stats::normalised(&pool.log_weights);
            // Light points are thinned at random, and those that stay are made up to the threshold.
            let threshold = (1.0 / TRAINING as f64).min(0.2 * stats::dot(&weights, &weights));
            let threshold =
                if weights.iter().map(|weight| (weight / threshold).min(1.0)).sum::<f64>() > 1.5 * TRAINING as f64 {
                    1.0 / TRAINING as f64
                } else {
                    threshold
                };
            let kept: Vec<usize> =
                (0..weights.len()).filter(|&at| weights[at] > threshold * generator.random::<f64>()).collect();
            let weights = stats::normalised(
                &pick(&weights, &kept).iter().map(|weight| weight.max(threshold).ln()).collect::<Vec<f64>>(),
            );
            if !kept.is_empty() {
                self.proposal = refit(&self.proposal, &self.gather(&pool, &kept).points, &weights, 1.0);
            }
        }
        self.waves.drain(..self.waves.len().saturating_sub(5));
        self.waves.push(Wave { sample: Sample::empty(self.proposal.mixture.dimension()), log_weights: Vec::new() });
    }

    pub fn tell(&mut self, told: &Sample) {
        let pending = std::mem::take(&mut self.pending);
        let own: Vec<usize> =
            (0..told.len()).filter(|&at| pending[at].1).take(4000usize.saturating_sub(self.gaps.len())).collect();
        let points: Points = told.points.select(&own);
        self.gaps.extend(
            own.iter()
                .zip(self.proposal.mixture.log_density(points.as_slice()))
                .map(|(&at, covered)| told.values[at] - covered),
        );
        let weight = |(value, (density, _)): (&f64, &(f64, bool))| {
            Some(value - density).filter(|weight| weight.abs() < 1e300).unwrap_or(f64::NEG_INFINITY)
        };
        if let Some(wave) = self.waves.last_mut() {
            wave.log_weights.extend(told.values.iter().zip(&pending).map(weight));
            wave.sample.append(told);
        }
        self.spent += told.len();
    }
}
