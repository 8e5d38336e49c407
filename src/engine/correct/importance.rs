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
const MAX_ROUNDS: usize = 18;
/// Rounds after which a proposal that still has heavy weights is taken to be creeping into a tail.
const LONG_CREEP: usize = 6;
/// The Pareto k that is trusted at the target size. Up to 0.7 it takes more draws.
const SAFE_SHAPE: f64 = 0.5;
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

    /// Whether any draw so far had density.
    pub fn has_weight(&self) -> bool {
        self.waves.iter().any(|wave| wave.efficiency() > 0.0)
    }

    /// Draws that roughly follow the posterior, even where a few weights dominate.
    pub fn rough_draws(&self, count: usize, generator: &mut Generator) -> Sample {
        let (pool, weights) = self.cut_weights();
        self.gather(&pool, &stats::resample(&weights, count, generator.random()))
    }

    /// The weights of all waves, with the largest cut until there are enough effective points to fit to.
    fn cut_weights(&self) -> (Pool, Vec<f64>) {
        // Counting each wave by its efficiency makes the effective sizes add up.
        let pool =
            self.pool((0..self.waves.len()).filter(|&k| self.waves[k].efficiency() > 0.0).collect(), Wave::efficiency);
        let sorted = stats::sorted(pool.log_weights.iter().copied().filter(|weight| weight.is_finite()));
        let cut = ((sorted.len() as f64).sqrt() as usize / 4)
            .max(2 * self.proposal.mixture.dimension())
            .min(sorted.len() / 4);
        let ceiling = sorted.iter().rev().nth(cut).map_or(0.0, |weight| weight + 1.0);
        let weights =
            stats::normalised(&pool.log_weights.iter().map(|weight| weight.min(ceiling)).collect::<Vec<f64>>());
        (pool, weights)
    }

    /// Some waves as one sample, each wave's weights multiplied by its coefficient.
    fn pool(&self, members: Vec<usize>, coefficient: impl Fn(&Wave) -> f64) -> Pool {
        let (mut log_weights, mut count) = (Vec::new(), 0.0);
        for wave in members.iter().map(|&k| &self.waves[k]) {
            let coefficient = coefficient(wave);
            log_weights.extend(
                std::iter::repeat(coefficient.ln()).zip(&wave.log_weights).map(|(factor, weight)| factor + weight),
            );
            count += coefficient * wave.sample.len() as f64;
        }
        Pool { members, log_weights, log_count: count.ln() }
    }

    /// The waves that the answer rests on: the latest, and as many before it as add to the effective
    /// size. A long run must count most of its draws, since an outsize weight among them may be the
    /// only sign of a region that was missed.
    fn final_pool(&self) -> Pool {
        let last = self.waves.len() - 1;
        let counted = |first: usize| self.waves[first..].iter().map(|wave| wave.sample.len()).sum::<usize>();
        let required = (0.7 * self.spent as f64 - 3.0 * FIRST_ROUND as f64).max(1.0) as usize;
        let latest = (0..=last).rev().find(|&first| counted(first) >= required).unwrap_or(0);
        let pools =
            (self.first_consistent().min(latest)..=latest).map(|first| self.pool((first..=last).collect(), |_| 1.0));
        let best =
            pools.map(|pool| (stats::effective_size(&pool.log_weights), pool)).max_by(|a, b| a.0.total_cmp(&b.0));
        best.map_or_else(|| self.pool(Vec::new(), |_| 1.0), |(_, pool)| pool)
    }

    /// The earliest wave after which the evidence did not rise. One before that missed some mass.
    fn first_consistent(&self) -> usize {
        let (mut total, mut precision) = (0.0, 0.0);
        for (k, wave) in self.waves.iter().enumerate().rev().filter(|(_, wave)| wave.efficiency() > 0.0) {
            let count = wave.log_weights.len() as f64;
            let own = stats::log_sum_exp(&wave.log_weights) - count.ln();
            let variance = (1.0 / wave.efficiency() - 0.99) / count;
            if total / precision - own > 1.5 * (variance + 1.0 / precision).sqrt() {
                return k + 1;
            }
            (total, precision) = (total + own / variance, precision + 1.0 / variance);
        }
        0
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
        let mut pool = self.final_pool();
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
        let (estimate, efficiency, rounds) = (self.estimate(), self.latest().efficiency(), self.efficiencies.len());
        let shape = estimate.pareto_k.unwrap_or(f64::INFINITY);
        let goal = target * (1.0 + 3.0 * (shape - SAFE_SHAPE)).clamp(1.0, 1.6);
        // While each new proposal finds more mass, the tails are not yet covered. After a long creep with
        // heavy weights, as down a funnel's neck, one quiet round proves little.
        let quiet_rounds = if rounds >= LONG_CREEP && shape > SAFE_SHAPE { 3 } else { 1 };
        let is_steady =
            rounds == 0 || rounds >= MAX_ROUNDS || self.first_consistent() + quiet_rounds < self.waves.len();
        if is_steady && estimate.trusted && estimate.ess >= goal {
            return None;
        }
        if round.allowance == 0 {
            return Some(1);
        }

        let lacking = ((1.03 * goal - estimate.ess).max(0.1 * target) / efficiency).min(round.allowance as f64);
        let recent = efficiency.max(self.efficiencies.last().copied().unwrap_or(0.0));
        let has_stalled =
            rounds >= 5 && recent < 1.15 * stats::max(&self.efficiencies[..rounds - 1]) && self.spent > 500 * n;
        let is_spent = self.spent as f64
            > target
                * if estimate.trusted {
                    40.0
                } else if estimate.ess > 0.3 * target || !is_steady {
                    20.0
                } else {
                    8.0
                };
        if is_spent || has_stalled && recent < LEAST_EFFICIENCY || rounds >= MAX_ROUNDS && !estimate.trusted {
            return Some(0);
        }
        let next = usual.max(self.spent / 3).min(LARGEST_ROUND);
        let good_enough = shape < SAFE_SHAPE && (efficiency > 0.6 || lacking < 1.5 * next as f64);
        if is_steady && good_enough || rounds >= MAX_ROUNDS {
            return Some((lacking as usize).clamp(1, LARGEST_ROUND));
        }
        self.adapt(round.generator);
        self.efficiencies.push(efficiency);
        Some(next.min(round.allowance.div_ceil(2).max(300)))
    }

    fn adapt(&mut self, generator: &mut Generator) {
        if self.has_weight() {
            let (pool, weights) = self.cut_weights();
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
                self.proposal = refit(&self.proposal, &self.gather(&pool, &kept), &weights, 1.0, true);
            }
        }
        self.waves.drain(..self.waves.len().saturating_sub(6));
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
