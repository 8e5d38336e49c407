//! When learning stops.

use crate::engine::settings::Settings;
use crate::math::stats;
use serde::{Deserialize, Serialize};

/// The efficiency of importance sampling at which a mixture is good enough to correct.
const GOOD: f64 = 0.6;
/// Iterations for a mixture that will be corrected, unless a component is still on its way.
const MAX_ITERATIONS: [usize; 2] = [45, 200];
/// How often a raw fit doubles its samples before it stops.
const REFINEMENTS: u32 = 3;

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
    (8000.0 + 300.0 * dimension as f64).max(1e8 / (dimension.max(10) as f64).powi(3))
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
        let used = self.spent as f64 / (self.spent + left) as f64;
        self.is_ending = settings.raw && settings.tuning.stop_on_stall && used > 0.6;
        let due = [0.35, 0.6, 0.75].iter().filter(|&&share| used > share).count() as u32;
        if settings.raw
            && settings.tuning.stop_on_stall
            && self.refinements < due
            && 2 * usual * self.thoroughness() < left
        {
            self.refinements += 1;
        }
    }

    fn efficiency(&self) -> f64 {
        stats::quantile(&stats::sorted(self.records.iter().rev().take(3).map(|record| record.efficiency)), 0.5)
    }

    /// Whether more components could help.
    pub fn wants_components(&self, settings: &Settings) -> bool {
        !self.is_ending && (!settings.tuning.scout || self.efficiency() < 0.995)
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
        let travelling = record.travelling;
        self.records.push(record);
        let span = (5 * settings.tuning.add_every).max(20);
        self.records.drain(..self.records.len().saturating_sub(2 * span));
        self.finished = self.iterations >= settings.tuning.max_iterations;
        if !settings.raw {
            // Efficiency cannot see the unexplored end of a curved ridge; only adding components can.
            let recent = 2 * settings.tuning.add_every;
            let explored =
                self.iterations > recent && !self.records.iter().rev().take(recent).any(|record| record.discovering);
            let good = record.efficiency > GOOD
                && self.efficiency() > GOOD
                && (explored || is_plain && self.iterations <= 3 && record.efficiency > 1.0 - 0.02 * dimension as f64);
            let allowance = allowance(dimension) * if explored { 1.0 } else { 2.0 };
            let dearer_than_finishing = explored && self.spent as f64 > 0.5 * settings.target_ess() / self.efficiency()
                || self.spent as f64 > allowance;
            let enough = good
                || dearer_than_finishing
                || explored && self.has_stalled(8, 0.1)
                || self.iterations >= MAX_ITERATIONS[0];
            self.finished |=
                enough && (!travelling || self.spent as f64 > 3.0 * allowance) || self.iterations >= MAX_ITERATIONS[1];
        } else if !settings.tuning.stop_on_stall {
            self.finished |= settings.max_evals.is_none() && self.has_stalled(span, 0.01);
        } else if self.has_stalled(span, 0.01) && (!travelling || self.iterations >= MAX_ITERATIONS[1]) {
            // What is left is the noise of the updates, which more samples will lower.
            self.finished |= self.refinements >= REFINEMENTS || self.efficiency() > 0.999;
            self.refinements += 1;
            self.records.drain(..self.records.len() - 1);
        }
    }
}
