//! The third phase: turns the mixture's draws into posterior draws, and estimates the evidence.

mod bend;
mod envelope;
mod frontier;
mod guards;
mod importance;
mod particles;
pub mod proposal;
pub mod refit;
mod settling;
pub mod warp;

use super::gaussian::Gaussian;
use super::mixture::Mixture;
use super::points::{Points, Sample};
use super::scout::Scout;
use super::{Round, Step};
use crate::math::{Generator, stats};
use envelope::envelope;
use importance::Importance;
use particles::Particles;
use proposal::Proposal;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Importance draws that shape the envelope and start half of the particles: twice the default population.
const ROUGH_DRAWS: usize = 4000;
/// Below this effective size, resampled draws are copies of too few points to give even a spread.
const LEAST_ESS: f64 = 30.0;
/// Coordinates are named as restless if they have this share of the worst unrest, and no more than a message holds.
const RESTLESS_SHARE: f64 = 0.7;
const MAX_RESTLESS: usize = 6;

/// What a method wants next. An empty batch means that the budget allows none.
enum Next {
    Ask(Points),
    Done,
    GiveUp,
}

/// What the corrected draws say.
pub struct Estimate {
    pub log_evidence: f64,
    pub error: f64,
    pub ess: f64,
    pub pareto_k: Option<f64>,
    /// Whether the weights are light-tailed, or the particles have settled.
    pub trusted: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Corrector {
    importance: Importance,
    particles: Option<Particles>,
}

impl Corrector {
    /// `stops` are the places where scouts ended, with their heights. The answer must not miss any that has mass.
    /// `has_rival` says that Hamiltonian particles could take over.
    pub fn new(mixture: Mixture, stops: Vec<(Arc<Gaussian>, f64)>, has_rival: bool) -> Corrector {
        Corrector { importance: Importance::new(Proposal::new(mixture), stops, has_rival), particles: None }
    }

    /// Whether a loaded state is whole. `pending` is the size of the batch that is out.
    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        self.importance.fits(dimension, pending.filter(|_| self.particles.is_none()))
            && self.particles.as_ref().is_none_or(|particles| particles.fits(dimension, pending))
    }

    pub fn ask(&mut self, round: &mut Round) -> Step {
        let next = match &mut self.particles {
            Some(particles) => particles.ask(round),
            None => self.importance.ask(round),
        };
        match next {
            Next::Ask(points) if points.is_empty() => Step::OutOfBudget,
            Next::Ask(points) => Step::Ask(points),
            Next::GiveUp => Step::Uncorrected,
            Next::Done => Step::Done,
        }
    }

    /// Turns to random walks. Returns false if they have had their turn, or importance sampling left them no start.
    pub fn walk(&mut self, scout: &Scout, generator: &mut Generator) -> bool {
        if self.particles.is_some() || !self.importance.has_weight() {
            return false;
        }
        let (proposal, draws) = (&self.importance.proposal, self.importance.rough_draws(ROUGH_DRAWS, generator));
        let (base, over_modes) = envelope(&proposal.mixture, &draws, &scout.peaks(), scout.scale());
        self.particles = Some(Particles::new(base, over_modes, proposal.clone(), draws, scout.stops()));
        true
    }

    pub fn tell(&mut self, told: &Sample, round: &mut Round) {
        match &mut self.particles {
            Some(particles) => particles.tell(told, round),
            None => self.importance.tell(told),
        }
    }

    /// Whether it takes several values for each draw that it gives.
    pub fn is_long(&self) -> bool {
        self.particles.is_some() || self.importance.is_long()
    }

    pub fn is_moving_particles(&self) -> bool {
        self.particles.is_some()
    }

    /// The particles, once they follow the posterior itself.
    fn hot_particles(&self) -> Option<&Particles> {
        self.particles.as_ref().filter(|particles| particles.is_hot())
    }

    /// So many of the particles, once they follow the posterior.
    pub fn some_particles(&self, count: usize) -> Option<Points> {
        let all = self.hot_particles()?.positions();
        (all.len() >= count).then(|| all.select(&(0..count).map(|at| at * all.len() / count).collect::<Vec<usize>>()))
    }

    pub fn estimate(&self) -> Estimate {
        let weighted = self.importance.estimate();
        let estimate = match self.hot_particles().map(Particles::estimate) {
            Some(moved) if moved.log_evidence.is_finite() => {
                Estimate { ess: if moved.ess > 0.0 { moved.ess } else { weighted.ess }, ..moved }
            }
            Some(_) => Estimate { trusted: false, ..weighted },
            None => weighted,
        };
        Estimate {
            error: estimate.error.hypot(if self.importance.has_crept { frontier::UNSEEN } else { 0.0 }),
            ..estimate
        }
    }

    /// Equally weighted draws; `None` if they would be copies of a few points.
    pub fn draws(&self, count: usize, generator: &mut Generator) -> Option<Sample> {
        match self.hot_particles() {
            Some(particles) => Some(particles.draws(count, generator)),
            None => (self.importance.estimate().ess >= LEAST_ESS).then(|| self.importance.draws(count, generator)),
        }
    }

    /// The mixture's ELBO, from those fresh draws that came from the mixture itself.
    pub fn elbo(&self) -> Option<f64> {
        (!self.importance.gaps.is_empty()).then(|| stats::mean(&self.importance.gaps))
    }

    /// The coordinates that are furthest from settled.
    pub fn restless(&self, dimension: usize) -> Vec<usize> {
        let unrest = self
            .particles
            .as_ref()
            .map_or(&[][..], |particles| &particles.unrest[..particles.unrest.len().min(dimension)]);
        stats::order(unrest)
            .into_iter()
            .rev()
            .filter(|&axis| unrest[axis] > RESTLESS_SHARE * stats::max(unrest))
            .take(MAX_RESTLESS)
            .collect()
    }
}
