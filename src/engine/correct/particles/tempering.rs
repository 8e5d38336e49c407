//! Brings the particles from the base to the posterior, by raising the heat and resampling.

use super::Particles;
use crate::engine::correct::guards;
use crate::engine::correct::proposal::Proposal;
use crate::engine::mixture::Mixture;
use crate::engine::points::pick;
use crate::math::{Generator, stats};
use rand::RngExt;
use rand::seq::SliceRandom;

/// The share of the effective size that each rise in heat keeps. Half is the usual choice. Several modes get smaller
/// rises, since the noise of resampling goes into their weights.
const KEEPS: f64 = 0.5;
const KEEPS_WITH_MODES: f64 = 0.75;
/// The smallest rise searched. It is above zero so that the search can halve in the log, and always gains.
const LEAST_RISE: f64 = 1e-12;
/// The factor to which a rise is found. Any rise is valid, so it need not be exact.
const RISE_PRECISION: f64 = 1.05;

impl Particles {
    /// Raises the heat as far as keeps most of the effective size, and resamples.
    pub(super) fn temper(&mut self, count: usize, generator: &mut Generator) {
        let gap = |(&base, &value): (&f64, &f64)| guards::gap(value, base);
        let gaps: Vec<f64> =
            self.base.log_density(self.now.points.as_slice()).iter().zip(&self.now.values).map(gap).collect();
        let heated = |rise: f64| gaps.iter().map(|gap| rise * gap).collect::<Vec<f64>>();
        let goal = gaps.iter().filter(|gap| gap.is_finite()).count().min(count) as f64
            * if self.has_modes { KEEPS_WITH_MODES } else { KEEPS };
        let (mut low, mut high) = (LEAST_RISE, 1.0 - self.heat);
        while stats::effective_size(&heated(high)) < goal && high > RISE_PRECISION * low {
            let middle = (low * high).sqrt();
            *(if stats::effective_size(&heated(middle)) < goal { &mut high } else { &mut low }) = middle;
        }
        self.log_evidence += stats::log_sum_exp(&heated(high)) - (gaps.len() as f64).ln();
        self.heat = if high >= 1.0 - self.heat { 1.0 } else { self.heat + high };
        // Half give way to importance sampling's draws. Two such different starts test one another.
        let inside = self.inside.take_if(|_| self.heat >= 1.0);
        let count = if inside.is_some() && self.has_modes { count / 2 } else { count };
        // Copies of one point stay in one half, and each half gets some of every mode.
        let mut order: Vec<usize> = (0..gaps.len()).collect();
        order.shuffle(generator);
        let weights = pick(&stats::normalised(&heated(high)), &order);
        self.now = self.now.select(&pick(&order, &stats::resample(&weights, count, generator.random())));
        if let Some((proposal, draws)) = inside {
            self.now.append(&draws.select(&(0..count).map(|at| at * draws.len() / count).collect::<Vec<usize>>()));
            // The learned components have the finer shapes, and the tempered ones the wider reach.
            for own in &mut self.proposals {
                let parts = [&own.mixture, &proposal.mixture]
                    .map(|own| own.components.iter().cloned().zip(own.log_weights.iter().copied()));
                *own = Proposal { mixture: Mixture::new(parts.into_iter().flatten()), ..own.clone() };
            }
            self.proposals[0].warp = proposal.warp;
        }
        self.begin_round();
    }
}
