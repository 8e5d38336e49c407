//! Adaptive importance sampling: rounds of fresh draws, each from a proposal fitted to the last.

use super::frontier::Suspect;
use super::proposal::Proposal;
use super::refit::{Terms, refit};
use super::{Estimate, Next, frontier, guards};
use crate::engine::Round;
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::points::{Points, Sample, pick};
use crate::math::{Generator, pareto, stats};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The draws of a usual round in few dimensions. They give the Pareto fit a tail of about a hundred.
const FIRST_ROUND: usize = 1000;
/// The Pareto k that is trusted at the target size: below it weights have a variance. Up to 0.7 it takes more draws.
const SAFE_SHAPE: f64 = 0.5;
/// The factor by which a proposal's efficiency must beat an earlier one's to be better. Less may be noise.
const LEAST_GAIN: f64 = 1.15;

/// The proposals whose frontier is probed. Later ones have many components, and draws enough to reach beyond them.
const PROBED_ROUNDS: usize = 10;

/// The draws from one proposal.
#[derive(Clone, Serialize, Deserialize)]
struct Wave {
    sample: Sample,
    log_weights: Vec<f64>,
    /// Components for the places that it was found to miss.
    missed: Vec<(Arc<Gaussian>, f64)>,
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
    /// How many probes of the proposal's frontier follow them.
    probes: usize,
    /// What they foretold. If there is any, the batch that is out is of those places alone.
    suspects: Vec<Suspect>,
    /// The scouts' stops, with their heights, that have not yet had a component for being missed.
    stops: Vec<(Arc<Gaussian>, f64)>,
    /// Whether they have ever found a place that was missed.
    pub has_crept: bool,
    /// Whether Hamiltonian particles could take over.
    has_rival: bool,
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
    fn new(dimension: usize) -> Wave {
        Wave { sample: Sample::empty(dimension), log_weights: Vec::new(), missed: Vec::new() }
    }

    fn efficiency(&self) -> f64 {
        stats::effective_size(&self.log_weights) / self.log_weights.len().max(1) as f64
    }
}

impl Importance {
    pub fn new(proposal: Proposal, stops: Vec<(Arc<Gaussian>, f64)>, has_rival: bool) -> Importance {
        let wave = Wave::new(proposal.mixture.dimension());
        Importance {
            proposal,
            waves: vec![wave],
            efficiencies: Vec::new(),
            pending: Vec::new(),
            probes: 0,
            suspects: Vec::new(),
            stops,
            has_crept: false,
            has_rival,
            gaps: Vec::new(),
            spent: 0,
        }
    }

    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        self.proposal.fits(dimension)
            && !self.waves.is_empty()
            && self.waves.iter().all(|wave| wave.sample.fits(dimension) && wave.log_weights.len() == wave.sample.len())
            && pending.is_none_or(|pending| pending == self.pending.len() + self.probes + self.suspects.len())
            && self.suspects.iter().all(|own| own.gaussian.dimension() == dimension)
            && [0, frontier::count(&self.proposal.mixture)].contains(&self.probes)
            && self
                .waves
                .iter()
                .flat_map(|wave| &wave.missed)
                .chain(&self.stops)
                .all(|(own, _)| own.dimension() == dimension)
    }

    fn latest(&self) -> &Wave {
        &self.waves[self.waves.len() - 1]
    }

    /// Whether its first proposal was so poor that it will take several values for each draw that it gives.
    pub fn is_long(&self) -> bool {
        const POOR: f64 = 0.4;
        self.efficiencies.first().is_some_and(|first| *first < POOR)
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
        /// The weights cut are √N over the first number, or if that is more, the second for each dimension, since a
        /// covariance needs more than D points. Cutting more steadies the fit, and biases it.
        const ROOT_PARTS: usize = 4;
        const CUT_PER_DIMENSION: usize = 2;
        /// At most one weight in this many is cut, so that a small sample still says where the mass is.
        const MAX_CUT_PARTS: usize = 4;
        /// The nats by which a weight may pass the first one uncut, so that even weights are left alone.
        const HEADROOM: f64 = 1.0;

        // Counting each wave by its efficiency makes the effective sizes add up.
        let pool =
            self.pool((0..self.waves.len()).filter(|&k| self.waves[k].efficiency() > 0.0).collect(), Wave::efficiency);
        let sorted = stats::sorted(pool.log_weights.iter().copied().filter(|weight| weight.is_finite()));
        let cut = ((sorted.len() as f64).sqrt() as usize / ROOT_PARTS)
            .max(CUT_PER_DIMENSION * self.proposal.mixture.dimension())
            .min(sorted.len() / MAX_CUT_PARTS);
        let ceiling = sorted.iter().rev().nth(cut).map_or(0.0, |weight| weight + HEADROOM);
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
        /// The share of all draws that must count, less this many usual rounds, since the first proposals are poor.
        /// Tuned: a greater share is safer, and needs more draws.
        const COUNTED_SHARE: f64 = 0.7;
        const FREE_ROUNDS: f64 = 3.0;

        let last = self.waves.len() - 1;
        let counted = |first: usize| self.waves[first..].iter().map(|wave| wave.sample.len()).sum::<usize>();
        let required = (COUNTED_SHARE * self.spent as f64 - FREE_ROUNDS * FIRST_ROUND as f64).max(1.0) as usize;
        let latest = (0..=last).rev().find(|&first| counted(first) >= required).unwrap_or(0);
        let pools =
            (self.first_consistent().min(latest)..=latest).map(|first| self.pool((first..=last).collect(), |_| 1.0));
        let best =
            pools.map(|pool| (stats::effective_size(&pool.log_weights), pool)).max_by(|a, b| a.0.total_cmp(&b.0));
        best.map_or_else(|| self.pool(Vec::new(), |_| 1.0), |(_, pool)| pool)
    }

    /// The earliest wave after which the evidence did not rise, nor the frontier move. One before that missed some mass.
    fn first_consistent(&self) -> usize {
        /// Stands for the 1 in a mean weight's variance, (1/efficiency − 1)/N, so that equal weights still have some.
        const NEARLY_ONE: f64 = 0.99;
        /// Standard errors that make a rise. It is low, since a false alarm costs only more draws.
        const CLEAR_RISE: f64 = 1.5;

        let (mut total, mut precision) = (0.0, 0.0);
        for (k, wave) in self.waves.iter().enumerate().rev().filter(|(_, wave)| wave.efficiency() > 0.0) {
            let count = wave.log_weights.len() as f64;
            let own = stats::log_sum_exp(&wave.log_weights) - count.ln();
            let variance = (1.0 / wave.efficiency() - NEARLY_ONE) / count;
            let has_missed = !wave.missed.is_empty() && k + 1 < self.waves.len();
            if has_missed || total / precision - own > CLEAR_RISE * (variance + 1.0 / precision).sqrt() {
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
        /// Weights this efficient are nearly constant, so their tail has no shape to estimate. Fewer than this many
        /// could be so by luck.
        const EVEN: f64 = 0.8;
        const LEAST_COUNT: usize = 100;
        /// Rarer weights than any drawn hold about so many times the largest one's share, as they do under a Pareto
        /// tail with k = 0.5. The spread of those drawn says nothing of them, so that is added to the error.
        const UNSEEN: f64 = 2.0;

        let mut pool = self.final_pool();
        let (count, raw) = (pool.log_weights.len(), stats::effective_size(&pool.log_weights));
        let log_evidence = stats::log_sum_exp(&pool.log_weights) - pool.log_count;
        let unseen = UNSEEN * stats::max(&stats::normalised(&pool.log_weights));
        let shape = pareto::smooth(&mut pool.log_weights);
        let ess = stats::effective_size(&pool.log_weights);
        let shape = if raw > EVEN * count as f64 && count >= LEAST_COUNT { shape.min(SAFE_SHAPE) } else { shape };
        let error = (1.0 / raw - 1.0 / count as f64).max(0.0).sqrt().hypot(unseen);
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
        self.suspects.truncate(round.allowance);
        if !self.suspects.is_empty() {
            let places = self.suspects.iter().flat_map(|own| own.gaussian.mean.iter().copied());
            return Next::Ask(Points::from_rows(self.proposal.mixture.dimension(), places.collect()));
        }
        let Some(count) = self.plan(round) else { return Next::Done };
        if count == 0 {
            return Next::GiveUp;
        }
        let (mut points, light) =
            self.proposal.draw(count.next_multiple_of(round.settings.workers).min(round.allowance), round.generator);
        let is_first = self.efficiencies.is_empty();
        self.pending = self
            .proposal
            .log_density(points.as_slice())
            .into_iter()
            .zip(light)
            .map(|(density, light)| (density, light && is_first))
            .collect();
        let is_due = self.latest().sample.len() == 0 && self.efficiencies.len() < PROBED_ROUNDS;
        self.probes = Some(frontier::count(&self.proposal.mixture))
            .filter(|count| is_due && points.len() + count <= round.allowance)
            .unwrap_or(0);
        if self.probes > 0 {
            points.extend(frontier::probes(&self.proposal.mixture).as_slice());
        }
        Next::Ask(points)
    }

    /// Refits the proposal if that is worth it, and says how many draws to make: `None` when there
    /// are enough, and 0 when importance sampling will not do.
    fn plan(&mut self, round: &mut Round) -> Option<usize> {
        /// What a usual round grows by for each dimension, since a refit has more to estimate.
        const DRAWS_PER_DIMENSION: usize = 10;
        /// The first round takes one part in this many of a small budget, leaving the rest for a better proposal, but
        /// no fewer draws than can judge it.
        const FIRST_BUDGET_PARTS: usize = 3;
        const LEAST_FIRST_ROUND: usize = 100;
        /// The same after a refit, when less is to be gained from another.
        const LATER_BUDGET_PARTS: usize = 2;
        const LEAST_LATER_ROUND: usize = 300;
        /// A round is at least one part in this many of all before it, so that a hard fit needs few refits. The cap
        /// bounds the memory that the waves take.
        const SPENT_PARTS: usize = 3;
        const LARGEST_ROUND: usize = 16_000;
        /// The most refits. Growing rounds have reached their largest by then.
        const MAX_ROUNDS: usize = 18;
        /// How fast the target grows with Pareto k past `SAFE_SHAPE`, and its greatest factor, which k = 0.7 reaches.
        /// Heavy weights make the effective size look better than it is.
        const GOAL_PER_SHAPE: f64 = 3.0;
        const MAX_GOAL: f64 = 1.6;
        /// Rounds after which a proposal that still has heavy weights is taken to be creeping into a tail, and the
        /// quiet rounds that are then needed. Tuned: they trade draws against a missed neck.
        const LONG_CREEP: usize = 6;
        const QUIET_AFTER_CREEP: usize = 3;
        /// A last round aims this far past the goal, and adds at least this share of the target, so that it is seldom
        /// followed by a string of tiny ones.
        const OVERSHOOT: f64 = 1.03;
        const LEAST_TOP_UP: f64 = 0.1;
        /// A refit cannot save much at this efficiency, or when only this many rounds' draws are lacking.
        const GOOD: f64 = 0.6;
        const NEARLY_DONE: f64 = 1.5;

        let (n, target, drawn) =
            (self.proposal.mixture.dimension(), round.settings.target_ess(), self.latest().sample.len());
        let usual = (FIRST_ROUND + DRAWS_PER_DIMENSION * n).max(round.settings.workers);
        if drawn == 0 {
            return Some(usual.min(round.allowance.div_ceil(FIRST_BUDGET_PARTS).max(LEAST_FIRST_ROUND)));
        }
        let (estimate, efficiency, rounds) = (self.estimate(), self.latest().efficiency(), self.efficiencies.len());
        let shape = estimate.pareto_k.unwrap_or(f64::INFINITY);
        let goal = target * (1.0 + GOAL_PER_SHAPE * (shape - SAFE_SHAPE)).clamp(1.0, MAX_GOAL);
        // While each new proposal finds more mass, the tails are not yet covered. After a long creep with
        // heavy weights, as down a funnel's neck, one quiet round proves little.
        let quiet_rounds = if rounds >= LONG_CREEP && shape > SAFE_SHAPE { QUIET_AFTER_CREEP } else { 1 };
        let is_steady = self.latest().missed.is_empty()
            && (rounds == 0 || rounds >= MAX_ROUNDS || self.first_consistent() + quiet_rounds < self.waves.len());
        if is_steady && estimate.trusted && estimate.ess >= goal {
            return None;
        }
        if round.allowance == 0 {
            return Some(1);
        }

        let lacking =
            ((OVERSHOOT * goal - estimate.ess).max(LEAST_TOP_UP * target) / efficiency).min(round.allowance as f64);
        if self.is_hopeless(&estimate, target, is_steady) || rounds >= MAX_ROUNDS && !estimate.trusted {
            return Some(0);
        }
        let next = usual.max(self.spent / SPENT_PARTS).min(LARGEST_ROUND);
        let has_levelled = efficiency > GOOD && rounds > 1 && efficiency < LEAST_GAIN * self.efficiencies[rounds - 1];
        let good_enough = shape < SAFE_SHAPE && (efficiency > GOOD || lacking < NEARLY_DONE * next as f64)
            || estimate.trusted && has_levelled;
        if is_steady && good_enough || rounds >= MAX_ROUNDS {
            return Some((lacking as usize).clamp(1, LARGEST_ROUND));
        }
        self.adapt(round.generator);
        self.efficiencies.push(efficiency);
        Some(next.min(round.allowance.div_ceil(LATER_BUDGET_PARTS).max(LEAST_LATER_ROUND)))
    }

    /// Whether it has cost too much for what it shows, or has stopped improving while still poor.
    fn is_hopeless(&self, estimate: &Estimate, target: f64, is_steady: bool) -> bool {
        /// Below this efficiency, moving particles is cheaper and safer.
        const LEAST_EFFICIENCY: f64 = 0.025;
        /// The same for Hamiltonian particles, once the proposal has been refitted so many times.
        const RIVALLED: (f64, usize) = (0.1, 3);
        /// The refits and draws before a stall is believed, since a proposal improves slowly while its weights are
        /// few.
        const STALL_ROUNDS: usize = 5;
        const STALL_DRAWS_PER_DIMENSION: usize = 500;
        /// Draws allowed for each effective one wanted, if the weights are trusted: the inverse of
        /// `LEAST_EFFICIENCY`.
        const TRUSTED_PATIENCE: f64 = 40.0;
        /// The same if they are not: with this share of the target in hand or mass still turning up, and with
        /// neither. Tuned: more patience spares some fits the particles, and is wasted on the rest.
        const PROMISING_SHARE: f64 = 0.3;
        const PROMISING_PATIENCE: f64 = 20.0;
        const POOR_PATIENCE: f64 = 8.0;

        let (n, rounds) = (self.proposal.mixture.dimension(), self.efficiencies.len());
        let recent = self.latest().efficiency().max(self.efficiencies.last().copied().unwrap_or(0.0));
        let has_stalled = rounds >= STALL_ROUNDS
            && recent < LEAST_GAIN * stats::max(&self.efficiencies[..rounds - 1])
            && self.spent > STALL_DRAWS_PER_DIMENSION * n;
        let patience = if estimate.trusted {
            TRUSTED_PATIENCE
        } else if estimate.ess > PROMISING_SHARE * target || !is_steady {
            PROMISING_PATIENCE
        } else {
            POOR_PATIENCE
        };
        let is_beaten = self.has_rival && rounds >= RIVALLED.1 && recent < RIVALLED.0;
        self.spent as f64 > target * patience || has_stalled && recent < LEAST_EFFICIENCY || is_beaten
    }

    fn adapt(&mut self, generator: &mut Generator) {
        /// About the most points that a proposal is fitted to, which bounds a refit's time, and the factor by which
        /// gentle thinning may pass that.
        const TRAINING: usize = 6000;
        const TRAINING_SLACK: f64 = 1.5;
        /// Gentle thinning touches only points under this share of a typical weight, so it adds little variance.
        const LIGHT: f64 = 0.2;
        /// Past waves that are kept. Older ones are smaller and from worse proposals, so they add little but memory.
        const KEPT_WAVES: usize = 6;

        if self.has_weight() {
            let (pool, weights) = self.cut_weights();
            // Light points are thinned at random, and those that stay are made up to the threshold.
            let threshold = (1.0 / TRAINING as f64).min(LIGHT * stats::dot(&weights, &weights));
            let threshold = if weights.iter().map(|weight| (weight / threshold).min(1.0)).sum::<f64>()
                > TRAINING_SLACK * TRAINING as f64
            {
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
                self.proposal = refit(&self.proposal, &self.gather(&pool, &kept), &weights, Terms::PLAIN);
            }
        }
        if !self.latest().missed.is_empty() {
            let Mixture { components, log_weights, .. } = self.proposal.mixture.clone();
            self.proposal.mixture =
                Mixture::new(components.into_iter().zip(log_weights).chain(self.latest().missed.clone()));
        }
        self.waves.drain(..self.waves.len().saturating_sub(KEPT_WAVES));
        self.waves.push(Wave::new(self.proposal.mixture.dimension()));
    }

    pub fn tell(&mut self, told: &Sample) {
        /// Draws kept for the ELBO, which they give to within 2% of the gaps' standard deviation.
        const MAX_GAPS: usize = 4000;

        if let Some(wave) = self.waves.last_mut().filter(|_| !self.suspects.is_empty()) {
            wave.missed = frontier::missed(std::mem::take(&mut self.suspects), &told.values);
            self.stops.retain(|(stop, _)| wave.missed.iter().all(|(own, _)| own.mean != stop.mean));
            self.has_crept |= !wave.missed.is_empty();
            return;
        }
        let pending = std::mem::take(&mut self.pending);
        let (told, probed) =
            (&told.range(0, pending.len()), told.range(pending.len(), std::mem::take(&mut self.probes)));
        let own: Vec<usize> =
            (0..told.len()).filter(|&at| pending[at].1).take(MAX_GAPS.saturating_sub(self.gaps.len())).collect();
        let points: Points = told.points.select(&own);
        self.gaps.extend(
            own.iter()
                .zip(self.proposal.mixture.log_density(points.as_slice()))
                .map(|(&at, covered)| told.values[at] - covered),
        );
        let weight = |(&value, &(density, _)): (&f64, &(f64, bool))| guards::gap(value, density);
        if let Some(wave) = self.waves.last_mut() {
            wave.log_weights.extend(told.values.iter().zip(&pending).map(weight));
            wave.sample.append(told);
            if probed.len() > 0 && wave.efficiency() > 0.0 {
                let log_evidence = stats::log_sum_exp(&wave.log_weights) - (told.len() as f64).ln();
                self.suspects = frontier::suspects(&self.proposal, &probed, &self.stops, log_evidence);
            }
        }
        self.spent += told.len();
    }
}
