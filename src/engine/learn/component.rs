//! One component's update, its adaptive bounds, and the rule that deletes it.

use super::database::{Database, log_weights};
use super::surrogate::{Quadratic, Regression, soften};
use super::trust_region;
use crate::engine::gaussian::Gaussian;
use crate::engine::points::pick;
use crate::engine::settings::{Solver, Tuning};
use crate::math::stats;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::sync::Arc;

/// Above this dimension `auto` solves iteratively, since a direct solve costs D⁴ a point against D² a step.
const AUTO_DIRECT_UP_TO: usize = 6;
/// Above this dimension even `direct` must. Its normal matrix is by then 50 MB.
const DIRECT_UP_TO: usize = 70;
/// The reward of a component that saw no density at all. It is finite, so that rewards can be subtracted.
const NO_REWARD: f64 = -1e300;
/// A gap or gain larger than this comes of an overflow or of `NO_REWARD`, and not of a real density.
pub const MAX_GAP: f64 = 1e290;
/// Updates for which a component counts as new: by default, until the next ones are added.
const YOUNG: usize = 3;
/// Samples under this share of the mean weight are dropped. Together they hold at most this share of all weight.
const LEAST_WEIGHT: f64 = 1e-3;
/// The KL bound's factors after a better reward and after a worse. It shrinks faster than it grows, so it falls when
/// rewards only wander.
const KL_GROWTH: f64 = 1.1;
const KL_SHRINKAGE: f64 = 0.8;
/// Gaps with less variance than this are the same everywhere for any purpose, and leave nothing to fit.
const LEAST_VARIANCE: f64 = 1e-7;
/// A component is travelling if its step used this share of its bound, and at least this KL. The second rules out the
/// jitter that fills a small bound.
const FULL_STEP: f64 = 0.9;
const LONG_STEP: f64 = 0.3;
/// The share of a step that is taken even when the halves disagree, so that noise cannot freeze a component.
const LEAST_AGREEMENT: f64 = 0.1;
/// The ridge's factors after a fit fails and after one succeeds. It rises fast, since each failure costs a solve.
const RIDGE_GROWTH: f64 = 10.0;
const RIDGE_DECAY: f64 = 0.5;
/// The share of its gap to the best reward that a weightless component must close in `delete_after` iterations. At a
/// slower pace it would need a hundred such spans.
const LEAST_PROGRESS: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize)]
pub struct Component {
    pub gaussian: Arc<Gaussian>,
    pub log_weight: f64,
    kl_bound: f64,
    ridge: f64,
    /// The latest rewards and log weights, oldest first.
    history: VecDeque<(f64, f64)>,
    /// Whether the last step was as long as its bound allowed, as when far from a mode.
    pub travelling: bool,
    /// The stored batches that it uses in this iteration.
    pub batches: Vec<usize>,
}

/// What a component's samples say of the gap, log p − log q, before its update.
#[derive(Clone, Copy)]
pub struct Assessment {
    /// The mean of the softened gap.
    pub gain: f64,
    /// The logs of the means of p/q and of (p/q)².
    pub log_moments: [f64; 2],
}

impl Component {
    pub fn new(gaussian: Arc<Gaussian>, log_weight: f64, tuning: &Tuning) -> Component {
        Component {
            gaussian,
            log_weight,
            kl_bound: tuning.kl_start,
            ridge: tuning.ridge_min,
            history: VecDeque::new(),
            travelling: false,
            batches: Vec::new(),
        }
    }

    pub fn reward(&self) -> Option<f64> {
        self.history.back().map(|(reward, _)| *reward)
    }

    pub fn is_young(&self) -> bool {
        self.history.len() <= YOUNG
    }

    /// Steps the Gaussian, and leaves its reward as its unnormalised log weight.
    /// `gaps` holds those of each stored batch that is in use.
    pub fn update(&mut self, database: &Database, gaps: &[Vec<f64>], tuning: &Tuning) -> Assessment {
        let points = database.points(&self.batches);
        let all =
            stats::normalised(&log_weights(&self.gaussian, &points, &database.background(&self.batches, &points)));
        let kept: Vec<usize> = (0..all.len()).filter(|&at| all[at] > LEAST_WEIGHT / all.len() as f64).collect();
        let total: f64 = kept.iter().map(|&at| all[at]).sum();
        let weights: Vec<f64> = kept.iter().map(|&at| all[at] / total).collect();
        let gaps = pick(&self.batches.iter().map(|&batch| &gaps[batch][..]).collect::<Vec<_>>().concat(), &kept);
        let logs: Vec<f64> = weights.iter().map(|weight| weight.ln()).collect();
        let moment = |power: f64| {
            stats::log_sum_exp(&Vec::from_iter(gaps.iter().zip(&logs).map(|(gap, log)| power * gap + log)))
        };
        let (log_moments, softened) = ([moment(1.0), moment(2.0)], soften(&gaps, &weights));
        let gain =
            softened.as_ref().map_or(NO_REWARD, |gaps| stats::dot(&weights, gaps).max(NO_REWARD).min(-NO_REWARD));

        let reward = self.log_weight + gain;
        if let Some(previous) = self.reward() {
            self.kl_bound = (self.kl_bound * if reward >= previous { KL_GROWTH } else { KL_SHRINKAGE })
                .max(tuning.kl_min)
                .min(tuning.kl_max);
        }
        self.history.push_back((reward, self.log_weight));
        self.history.drain(..self.history.len().saturating_sub(tuning.delete_after + 1));
        self.log_weight = reward;

        let n = self.gaussian.dimension();
        let chosen = kept.iter().map(|&at| &points[at * n..][..n]).collect::<Vec<_>>().concat();
        let varies = |gaps: &Vec<f64>| {
            gaps.iter().zip(&weights).map(|(gap, weight)| weight * (gap - gain).powi(2)).sum::<f64>() > LEAST_VARIANCE
        };
        let regression =
            softened.filter(varies).map(|gaps| Regression { points: self.gaussian.whiten(&chosen), weights, gaps });
        let direction = regression.and_then(|regression| self.direction(&regression, &kept, tuning));
        let stepped = direction
            .and_then(|(surrogate, longest)| trust_region::step(&self.gaussian, &surrogate, self.kl_bound, longest));
        self.travelling = stepped
            .as_ref()
            .is_some_and(|new| new.divergence(&self.gaussian) > (FULL_STEP * self.kl_bound).max(LONG_STEP));
        if let Some(new) = stepped {
            self.gaussian = Arc::new(new);
        }
        Assessment { gain, log_moments }
    }

    /// The surrogate, and the longest step that it can be trusted for.
    fn direction(&mut self, regression: &Regression, positions: &[usize], tuning: &Tuning) -> Option<(Quadratic, f64)> {
        if !tuning.damp {
            return Some((self.surrogate(regression, tuning)?, 1.0));
        }
        // Step only as far as two halves of the sample agree. A mirrored pair stays in one half.
        let half =
            |side: usize| (0..positions.len()).filter(|&at| positions[at] / 2 % 2 == side).collect::<Vec<usize>>();
        let halves = [half(0), half(1)];
        if halves.iter().any(Vec::is_empty) {
            return None;
        }
        let (first, second) = (
            self.surrogate(&regression.part(&halves[0]), tuning)?,
            self.surrogate(&regression.part(&halves[1]), tuning)?,
        );
        let mean = first.blend(0.5, &second, 0.5);
        let agreement = (first.dot(&second) / mean.dot(&mean)).max(LEAST_AGREEMENT).min(1.0);
        Some((mean, agreement))
    }

    /// Fits the surrogate. The ridge grows when the fit fails, and shrinks when it succeeds.
    fn surrogate(&mut self, regression: &Regression, tuning: &Tuning) -> Option<Quadratic> {
        let largest = match tuning.solver {
            Solver::Auto => AUTO_DIRECT_UP_TO,
            Solver::Direct => DIRECT_UP_TO,
            Solver::Iterative => 0,
        };
        loop {
            let fitted = if self.gaussian.dimension() <= largest {
                regression.solve_directly(self.ridge)
            } else {
                Some(regression.solve_iteratively(self.ridge))
            };
            if let Some(surrogate) = fitted.filter(|surrogate| surrogate.dot(surrogate).is_finite()) {
                self.ridge = (RIDGE_DECAY * self.ridge).max(tuning.ridge_min);
                return Some(surrogate);
            }
            if self.ridge >= tuning.ridge_max {
                return None;
            }
            self.ridge = (RIDGE_GROWTH * self.ridge).max(tuning.ridge_min).min(tuning.ridge_max);
        }
    }

    /// Whether it has long had no weight, and closed little of its gap to the best reward.
    pub fn is_hopeless(&self, best: f64, tuning: &Tuning) -> bool {
        let (Some(&(first, _)), Some(last)) = (self.history.front(), self.reward()) else { return false };
        tuning.delete_after > 0
            && self.history.len() > tuning.delete_after
            && self.history.iter().all(|(_, log_weight)| *log_weight <= tuning.min_weight.ln())
            && last < best
            && last - first < LEAST_PROGRESS * (best - first)
    }
}
