//! When learning stops.

use crate::engine::settings::Settings;
use crate::math::stats;
use serde::{Deserialize, Serialize};

/// Iterations after which a component that is still on its way is no longer waited for. It may never arrive.
const MAX_TRAVELLING_ITERATIONS: usize = 200;
/// How often a raw fit doubles its samples before it stops. Each halves the updates' variance, at twice the cost.
const REFINEMENTS: u32 = 3;
/// Iterations whose median efficiency is used: the fewest that outvote one lucky or unlucky sample.
const RECENT: usize = 3;
/// The efficiency at which a further component has nothing left to cover.
const COMPLETE: f64 = 0.995;
/// The efficiency at which a raw fit has no noise worth refining away.
const EXACT: f64 = 0.999;
/// A raw fit's progress is judged over this many additions, since one often gains nothing, and over at least this
/// many iterations, to average out the ELBO's noise.
const SPAN_ADDITIONS: usize = 5;
const LEAST_SPAN: usize = 20;
/// The rise in the ELBO over that span under which a raw fit has stalled. It is small, since nothing corrects it.
const RAW_STALL: f64 = 0.01;

/// What one iteration's samples say of the mixture.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Record {
    pub elbo: f64,
    /// The share of its draws that importance sampling would keep.
    pub efficiency: f64,
    /// Whether one of the first components is still on its way to a mode.
    pub travelling: bool,
    /// Whether a new component found mass that the mixture had missed.
    pub discovering: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Schedule {
    /// The latest records since the last refinement.
    records: Vec<Record>,
    pub iterations: usize,
    pub spent: usize,
    refinements: u32,
    is_ending: bool,
    pub finished: bool,
}

/// The evaluations that learning may take before correcting. In few dimensions more components
/// still pay; in many, the correction's own fitting does better.
fn allowance(dimension: usize) -> f64 {
    /// The allowance in many dimensions. Tuned: it is of the order of what correcting takes.
    const BASE: f64 = 8000.0;
    const PER_DIMENSION: f64 = 300.0;
    /// In few it is this over D³, and no more than in this dimension. Tuned: it is the larger up to about D = 20.
    const WORK: f64 = 1e8;
    const LEAST_DIMENSION: usize = 10;

    (BASE + PER_DIMENSION * dimension as f64).max(WORK / (dimension.max(LEAST_DIMENSION) as f64).powi(3))
}

impl Schedule {
    pub fn latest(&self) -> Option<Record> {
        self.records.last().copied()
    }

    /// How many times the usual number of samples a component should have.
    pub fn thoroughness(&self) -> usize {
        1 << self.refinements.min(REFINEMENTS)
    }

    /// Near the end of a budget, a raw fit gains more from quieter updates than from new components.
    /// `usual` is the count of samples that all components want together, before any refinement.
    pub fn plan_ending(&mut self, left: usize, usual: usize, settings: &Settings) {
        /// The share of the budget after which nothing is added, so that the last components have time to settle.
        const ENDING: f64 = 0.6;
        /// The shares of the budget at which samples double. Tuned: earlier is quieter, but leaves fewer updates.
        const REFINE_AT: [f64; REFINEMENTS as usize] = [0.35, 0.6, 0.75];

        let used = self.spent as f64 / (self.spent + left) as f64;
        self.is_ending = settings.raw && settings.tuning.stop_on_stall && used > ENDING;
        let due = REFINE_AT.iter().filter(|&&share| used > share).count() as u32;
        if settings.raw
            && settings.tuning.stop_on_stall
            && self.refinements < due
            && 2 * usual * self.thoroughness() < left
        {
            self.refinements += 1;
        }
    }

    fn efficiency(&self) -> f64 {
        stats::median(&Vec::from_iter(self.records.iter().rev().take(RECENT).map(|record| record.efficiency)))
    }

    /// Whether more components could help.
    pub fn wants_components(&self, settings: &Settings) -> bool {
        !self.is_ending && (!settings.tuning.scout || self.efficiency() < COMPLETE)
    }

    /// Whether the ELBO rose by less than `least` over the last `span` iterations.
    fn has_stalled(&self, span: usize, least: f64) -> bool {
        let mean = |records: &[Record]| stats::mean(&records.iter().map(|record| record.elbo).collect::<Vec<f64>>());
        let Some(first) = self.records.len().checked_sub(span + span / 2) else { return false };
        !(mean(&self.records[first + span..]) - mean(&self.records[first..][..span / 2]) >= least)
    }

    /// Takes an iteration's record. `is_plain` says that learning began from clean modes.
    pub fn record(&mut self, record: Record, is_plain: bool, dimension: usize, settings: &Settings) {
        self.iterations += 1;
        self.records.push(record);
        let span = (SPAN_ADDITIONS * settings.tuning.add_every).max(LEAST_SPAN);
        self.records.drain(..self.records.len().saturating_sub(2 * span));
        self.finished = self.iterations >= settings.tuning.max_iterations;
        if !settings.raw {
            self.finished |= self.is_ready_to_correct(record, is_plain, dimension, settings);
        } else if !settings.tuning.stop_on_stall {
            self.finished |= settings.max_evals.is_none() && self.has_stalled(span, RAW_STALL);
        } else if self.has_stalled(span, RAW_STALL)
            && (!record.travelling || self.iterations >= MAX_TRAVELLING_ITERATIONS)
        {
            // What is left is the noise of the updates, which more samples will lower.
            self.finished |= self.refinements >= REFINEMENTS || self.efficiency() > EXACT;
            self.refinements += 1;
            self.records.drain(..self.records.len() - 1);
        }
    }

    /// Whether a mixture that will be corrected has learned enough. `record` is the latest.
    fn is_ready_to_correct(&self, record: Record, is_plain: bool, dimension: usize, settings: &Settings) -> bool {
        /// The efficiency at which a mixture is good enough. A perfect one would save only 40% of the draws.
        const GOOD: f64 = 0.6;
        /// Additions in a row that must find nothing for the ground to count as explored, since one may be unlucky.
        const QUIET_ADDITIONS: usize = 2;
        /// Clean modes need no exploring if, this early, they lose no more efficiency than this for each dimension.
        /// The posterior is then as good as Gaussian.
        const FIRST_ITERATIONS: usize = 3;
        const LOSS_PER_DIMENSION: f64 = 0.02;
        /// The allowance grows by these factors while new mass turns up, and while a component is on its way.
        /// Correcting is slow to find mass that the mixture missed.
        const EXPLORING_FACTOR: f64 = 2.0;
        const TRAVELLING_FACTOR: f64 = 3.0;
        /// Learning stops at this share of what correcting would now cost, since it can save only part of that.
        const CORRECTING_SHARE: f64 = 0.5;
        /// A rise in the ELBO under the second number over this many iterations is a stall. It is lax beside
        /// `RAW_STALL`, since correcting removes what is left.
        const STALL_SPAN: usize = 8;
        const STALL: f64 = 0.1;
        /// The most iterations, unless a component is on its way. Tuned: more makes a better mixture, more slowly.
        const MAX_ITERATIONS: usize = 45;

        // Efficiency cannot see the unexplored end of a curved ridge; only adding components can.
        let recent = QUIET_ADDITIONS * settings.tuning.add_every;
        let explored =
            self.iterations > recent && !self.records.iter().rev().take(recent).any(|record| record.discovering);
        let began_right = is_plain
            && self.iterations <= FIRST_ITERATIONS
            && record.efficiency > 1.0 - LOSS_PER_DIMENSION * dimension as f64;
        let good = record.efficiency > GOOD && self.efficiency() > GOOD && (explored || began_right);
        let (spent, allowance) =
            (self.spent as f64, allowance(dimension) * if explored { 1.0 } else { EXPLORING_FACTOR });
        let dearer_than_finishing =
            explored && spent > CORRECTING_SHARE * settings.target_ess() / self.efficiency() || spent > allowance;
        let enough = good
            || dearer_than_finishing
            || explored && self.has_stalled(STALL_SPAN, STALL)
            || self.iterations >= MAX_ITERATIONS;
        let waits = record.travelling && spent <= TRAVELLING_FACTOR * allowance;
        enough && !waits || self.iterations >= MAX_TRAVELLING_ITERATIONS
    }
}
