//! Fits each half's proposal, and the coordinates that it is in, to the other half.

use super::Particles;
use super::shear::Shear;
use crate::engine::correct::frontier::EXCESS;
use crate::engine::correct::proposal::Proposal;
use crate::engine::correct::refit::{Terms, refit, refit_gaussians};
use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::points::{Points, Sample};
use crate::math::stats;
use crate::parallel;
use std::sync::Arc;

/// The latest snapshots that a proposal is fitted to, which bounds a refit's time.
const SNAPSHOTS: usize = 8;
/// The share of their points that count as independent. It is a rough allowance for the memory between snapshots.
const INDEPENDENCE: f64 = 0.6;
/// A Gaussian that holds fewer points than this is dropped. It would cost every move some time, and keep its neighbours
/// too small to be bent.
const LEAST_POINTS: f64 = 5.0;
/// A shear is tried while fewer jumps than this are taken, in at most so many dimensions, since it costs D³.
const POOR_JUMPS: f64 = 0.3;
const LARGEST_SHEAR: usize = 64;
/// The most missed stops that get a component in one round, its weight, and the share of the mass under which none does.
const MOST_STOPS: usize = 30;
const STOP_WEIGHT: f64 = 0.005;
const SLIGHT_STOP: f64 = 1e-5;

/// A proposal refitted in a shear's coordinates, and the mean log density that it gives the sample, less what chance
/// would. It has a warp only where there is no shear, which does much the same.
fn refitted(old: &Proposal, shear: &Shear, sample: &Sample, is_posterior: bool) -> (Proposal, f64) {
    let flat = Sample { points: shear.straighten(&sample.points), values: sample.values.clone() };
    let (weights, size) = (vec![1.0 / flat.len() as f64; flat.len()], INDEPENDENCE * flat.len() as f64);
    let fit = if shear.size() == 0 { refit } else { refit_gaussians };
    let new = fit(old, &flat, &weights, Terms { independence: INDEPENDENCE, is_posterior, may_bend: true });
    // While tempering, a part with no points may yet get some, so it stays.
    let new = if is_posterior { new.pruned(LEAST_POINTS / flat.len() as f64) } else { new };
    let score = stats::mean(&new.log_density(flat.points.as_slice())) - shear.size() as f64 / size;
    (new, score)
}

impl Particles {
    fn trained(&self, own: usize) -> (Proposal, Shear) {
        let (half, n, count) = (self.now.len() / 2, self.now.points.dimension(), self.snapshots.len());
        let mut others = Sample::empty(n);
        self.later()
            .iter()
            .rev()
            .take(SNAPSHOTS)
            .for_each(|sample| others.append(&sample.range((1 - own) * half, half)));
        let (old, shear) = (&self.proposals[own], &self.shears[own]);
        let is_tried = count.is_power_of_two() && self.rates.jumps < POOR_JUMPS && n <= LARGEST_SHEAR;
        let new =
            (is_tried || shear.size() > 0).then(|| Shear::fit(&others.points, INDEPENDENCE * others.len() as f64));
        let Some(new) = new.flatten() else { return (refitted(old, shear, &others, self.is_hot()).0, shear.clone()) };
        let carried = Proposal { heavy: old.heavy, ..Proposal::new(new.carry(&old.mixture, shear)) };
        let sheared = refitted(&carried, &new, &others, true).0;
        if shear.size() > 0 {
            return (sheared, new);
        }
        // The first shear must earn its place. Its Gaussians have had to move, so they get a second fit.
        let (plain, sheared) = (refitted(old, shear, &others, true), refitted(&sheared, &new, &others, true));
        if sheared.1 > plain.1 { (sheared.0, new) } else { (plain.0, shear.clone()) }
    }

    /// Gives a proposal a component at each stop that it misses, so that jumps can reach what no particle has.
    fn reach_stops(&mut self, own: usize) {
        let (proposal, shear, n) = (&self.proposals[own], &self.shears[own], self.now.points.dimension());
        let covered = |points: &Points| proposal.log_density(shear.straighten(points).as_slice());
        let others = self.now.range((1 - own) * self.now.len() / 2, self.now.len() / 2);
        let gaps = others.values.iter().zip(covered(&others.points)).map(|(value, covered)| value - covered);
        let usual = stats::median(&Vec::from_iter(gaps));
        let means = Points::from_rows(n, self.stops.iter().flat_map(|(stop, _)| stop.mean.iter().copied()).collect());
        let is_missed = |&((stop, height), covered): &(&(Arc<Gaussian>, f64), f64)| {
            height - covered > usual + EXCESS.ln() && height - stop.log_peak() > usual + SLIGHT_STOP.ln()
        };
        let missed = self.stops.iter().zip(covered(&means)).filter(is_missed).take(MOST_STOPS);
        let missed: Vec<(Arc<Gaussian>, f64)> = missed.map(|((stop, _), _)| (stop.clone(), 0.0)).collect();
        if !missed.is_empty() {
            self.has_missed_stops = true;
            let (added, known) = (shear.carry(&Mixture::new(missed), &Shear::default()), proposal.mixture.clone());
            let added = added.components.into_iter().map(|stop| (stop, STOP_WEIGHT.ln()));
            self.proposals[own].mixture =
                Mixture::new(known.components.into_iter().zip(known.log_weights).chain(added));
        }
    }

    pub(super) fn begin_round(&mut self) {
        for (own, trained) in parallel::map(2, &|own| self.trained(own)).into_iter().enumerate() {
            (self.proposals[own], self.shears[own]) = trained;
            if self.is_hot() {
                self.reach_stops(own);
            }
        }
        (self.round_start, self.round_sweeps) = (self.now.clone(), 0);
    }
}
