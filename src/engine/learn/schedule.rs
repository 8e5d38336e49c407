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
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Schedule {
    /// The latest records since the last refinement.
    records: Vec<Record>,
    pub iterations: usize,
    pub spent: usize,
    refinements: u32,
    pub finished: bool,
}

impl Schedule {
    pub fn latest(&self) -> Option<Record> {
        self.records.last().copied()
    }

    /// How many times the usual number of samples a component should have.
    pub fn thoroughness(&self) -> usize {
        1 << self.refinements.min(REFINEMENTS)
    }

    fn efficiency(&self) -> f64 {
        stats::quantile(&stats::sorted(self.records.iter().rev().take(3).map(|record| record.efficiency)), 0.5)
    }

    /// Whether more components could help.
    pub fn wants_components(&self, settings: &Settings) -> bool {
        !settings.tuning.scout || self.efficiency() < if settings.raw { 0.995 } else { GOOD }
    }

    /// Whether the ELBO rose by less than `least` over the last `span` iterations.
    fn has_stalled(&self, span: usize, least: f64) -> bool {
        let mean = |records: &[Record]| stats::mean(&records.iter().map(|record| record.elbo).collect::<Vec<f64>>());
        let Some(first) = self.records.len().checked_sub(span + span / 2) else { return false };
        !(mean(&self.records[first + span..]) - mean(&self.records[first..][..span / 2]) >= least)
    }

    /// Takes an iteration's record. `travelling` says that a component may yet find real mass.
    pub fn record(&mut self, record: Record, travelling: bool, settings: &Settings) {
        self.iterations += 1;
        self.records.push(record);
        let span = (5 * settings.tuning.add_every).max(20);
        self.records.drain(..self.records.len().saturating_sub(2 * span));
        self.finished = self.iterations >= settings.tuning.max_iterations;
        if !settings.raw {
            let good = record.efficiency > GOOD && self.efficiency() > GOOD;
            let dearer_than_finishing =
                self.iterations >= 3 && self.spent as f64 > 0.5 * settings.target_ess() / self.efficiency();
            let enough =
                good || dearer_than_finishing || self.has_stalled(8, 0.1) || self.iterations >= MAX_ITERATIONS[0];
            self.finished |= enough && !travelling || self.iterations >= MAX_ITERATIONS[1];
        } else if !settings.tuning.stop_on_stall {
            self.finished |= settings.max_evals.is_none() && self.has_stalled(span, 0.01);
        } else if self.has_stalled(span, 0.01) && (!travelling || self.iterations >= MAX_ITERATIONS[1]) {
            // What is left is the noise of the updates, which more samples will lower.
            self.finished |= self.refinements >= REFINEMENTS;
            self.refinements += 1;
            self.records.drain(..self.records.len() - 1);
        }
    }
}
