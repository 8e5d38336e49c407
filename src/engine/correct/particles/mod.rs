//! Where importance sampling will not do: particles, tempered from an envelope to the posterior
//! and then moved by Metropolis steps until they settle.

mod bridge;
mod moving;
mod shear;
mod slides;
mod snapshots;
mod tempering;
mod training;

use super::guards::RUNAWAY;
use super::proposal::Proposal;
use super::{Estimate, Next, settling};
use crate::engine::gaussian::Gaussian;
use crate::engine::points::{Points, Sample};
use crate::engine::{Round, Settings};
use crate::math::{Generator, stats};
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};
use shear::Shear;
use std::sync::Arc;

/// Draws of the base for each particle, so that the first resampling has some to spare.
const FIRST_DRAWS: usize = 2;
/// The first step size, midway between staying and a fresh draw. It adapts within a few sweeps.
const FIRST_STEP: f64 = 0.5;
/// A run with less unrest than the first number may take this many times its sweeps. Tuned: more saves some slow
/// runs, and makes hopeless ones take longer to say so.
const NEARLY_SETTLED: f64 = 4.0;
const EXTENSION: f64 = 2.0;
/// The correlation with its start that ends a round, while tempering and after. Tempering need only part the copies
/// that resampling made, but snapshots should be nearly independent.
const TEMPERING_MEMORY: f64 = 0.6;
const HOT_MEMORY: f64 = 0.33;
/// The share of particles that may not have moved at all by then. A low correlation can hide a few that are stuck.
const TEMPERING_STILL: f64 = 0.2;
const HOT_STILL: f64 = 0.08;
/// Sweeps after which a round ends unmixed. It starts at the first and grows by as much with each snapshot, since
/// early on a refit gains more than further moves. Under a shear it stays shorter, since each refit follows the sheet
/// further.
const SHORTEST_ROUND: usize = 10;
const LONGEST_ROUND: [usize; 2] = [40, 20];

fn population(settings: &Settings) -> usize {
    /// Tempering may use half of the population, which must itself split into two equal halves.
    const MULTIPLE: usize = 4;

    settings.tuning.particles.max(settings.workers).next_multiple_of(MULTIPLE)
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Kind {
    Step,
    Jump,
    Slide,
}

/// The shares of the latest jumps and slides that were taken.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Rates {
    jumps: f64,
    slides: f64,
}

/// A proposed move of one particle.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Move {
    /// The log proposal density where the particle is, and where it would go. A slide has the first for both.
    from: f64,
    to: f64,
    kind: Kind,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Particles {
    /// Where tempering starts: the particles follow base^(1 − heat) × p^heat.
    base: Proposal,
    heat: f64,
    /// What joins them as a second half once tempering is over. The halves then come from opposite
    /// sides, so their agreement means much, and each shows the other what it lacks.
    inside: Option<(Proposal, Sample)>,
    /// Whether there are several modes. Tempering then takes more care, since it sets their weights.
    has_modes: bool,

    /// Each half moves under a proposal fitted to the other, since a fit to itself biases the draws.
    proposals: [Proposal; 2],
    /// The coordinates that each of them is in.
    shears: [Shear; 2],
    /// The scouts' stops, with their heights, and whether a proposal has ever missed one.
    stops: Vec<(Arc<Gaussian>, f64)>,
    has_missed_stops: bool,
    now: Sample,
    round_start: Sample,
    snapshots: Vec<Sample>,
    /// Rounds from one kept snapshot to the next, and rounds since the last.
    stride: (usize, usize),
    /// The log evidence from each round alone.
    evidences: Vec<f64>,
    step: f64,
    rates: Rates,
    sweeps: usize,
    round_sweeps: usize,
    moves: Vec<Move>,
    /// For bridge sampling, log p − log proposal at particles and at jumps, from recent rounds.
    at_particles: Vec<Vec<f64>>,
    at_jumps: Vec<Vec<f64>>,
    /// The tempering's own log evidence, which starts the bridge.
    log_evidence: f64,
    /// For each coordinate and the log density, how far it is from settled: 1 or less is settled.
    pub unrest: Vec<f64>,
}

impl Particles {
    /// Particles that will start from draws of `base`, and first move by `over_modes`.
    /// The `proposal` and `draws` are importance sampling's.
    pub fn new(
        base: Proposal,
        over_modes: Proposal,
        proposal: Proposal,
        draws: Sample,
        stops: Vec<(Arc<Gaussian>, f64)>,
    ) -> Particles {
        let (snapshots, moves, at_particles, at_jumps, unrest) = Default::default();
        let (now, has_modes) = (Sample::empty(base.mixture.dimension()), over_modes.mixture.len() > 1);
        let (proposals, round_start) = ([over_modes.clone(), over_modes], now.clone());
        Particles {
            base,
            inside: Some((proposal, draws)),
            has_modes,
            heat: 0.0,
            proposals,
            shears: Default::default(),
            stops,
            has_missed_stops: false,
            now,
            round_start,
            snapshots,
            evidences: Vec::new(),
            stride: (1, 0),
            step: FIRST_STEP,
            rates: Rates::default(),
            sweeps: 0,
            round_sweeps: 0,
            moves,
            at_particles,
            at_jumps,
            log_evidence: 0.0,
            unrest,
        }
    }

    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        let count = self.now.len();
        count.is_multiple_of(2)
            && (count > 0 || self.heat == 0.0 && self.snapshots.is_empty())
            && self.proposals.iter().chain([&self.base]).all(|proposal| proposal.fits(dimension))
            && self
                .snapshots
                .iter()
                .chain([&self.now, &self.round_start])
                .all(|sample| sample.fits(dimension) && sample.len() == count)
            && self
                .inside
                .as_ref()
                .is_none_or(|(proposal, draws)| proposal.fits(dimension) && draws.fits(dimension) && draws.len() > 0)
            && self.at_particles.len() == self.at_jumps.len()
            && [self.rates.jumps, self.rates.slides].iter().all(|rate| (0.0..=1.0).contains(rate))
            && self.shears.iter().all(|shear| shear.fits(dimension))
            && self.stops.iter().all(|(own, _)| own.dimension() == dimension)
            && self.unrest.len() <= dimension + 1
            && pending.is_none_or(|pending| count == 0 || pending == count && self.moves.len() == count)
    }

    pub fn positions(&self) -> &Points {
        &self.now.points
    }

    /// Whether the particles have forgotten the round's start, or have had their sweeps.
    fn is_round_over(&self) -> bool {
        let longest = LONGEST_ROUND[usize::from(self.shears.iter().any(|shear| shear.size() > 0))];
        let (most_still, most_memory, longest) = match self.is_hot() {
            true => (HOT_STILL, HOT_MEMORY, longest.min(SHORTEST_ROUND * (1 + self.snapshots.len()))),
            false => (TEMPERING_STILL, TEMPERING_MEMORY, SHORTEST_ROUND),
        };
        let still = self.now.points.iter().zip(self.round_start.points.iter()).filter(|(now, start)| now == start);
        let mixed = (still.count() as f64 / self.now.len() as f64) < most_still
            && stats::max(&settling::memory(&self.round_start, &self.now)) < most_memory;
        mixed || self.round_sweeps >= longest
    }

    pub fn ask(&mut self, round: &mut Round) -> Next {
        let (count, n, settings) = (self.now.len(), self.now.points.dimension(), round.settings);
        if self.is_settled() && self.estimate().ess >= settings.target_ess() {
            return Next::Done;
        }
        let more = match stats::max(&self.unrest) {
            _ if self.is_settled() => EXTENSION * settings.target_ess() / settings.tuning.target_ess as f64,
            0.0..NEARLY_SETTLED => EXTENSION,
            _ => 1.0,
        };
        if self.now.points.as_slice().iter().any(|value| value.abs() > RUNAWAY) {
            return Next::Done;
        } else if self.sweeps as f64 >= settings.tuning.max_sweeps as f64 * more {
            return Next::GiveUp;
        }
        let wanted = if count == 0 { FIRST_DRAWS * population(settings) } else { count };
        if wanted > round.allowance {
            return Next::Ask(Points::empty(n));
        }
        if count == 0 {
            return Next::Ask(self.base.draw(wanted, round.generator).0);
        }

        Next::Ask(self.propose(round.generator))
    }

    pub fn tell(&mut self, told: &Sample, round: &mut Round) {
        if self.now.len() == 0 {
            return self.seed(told, round);
        }
        let moves = std::mem::take(&mut self.moves);
        if self.is_hot() {
            self.note_for_bridge(&moves, told);
        }
        self.accept(&moves, told, round.generator);
        self.sweeps += 1;
        self.round_sweeps += 1;
        if !self.is_round_over() {
            return;
        }
        if self.is_hot() {
            self.note_evidence();
            self.take_snapshot(round.settings.draws);
            self.begin_round();
        } else {
            self.temper(self.now.len(), round.generator);
        }
    }

    /// Makes the first particles from draws of the base, if any has density.
    fn seed(&mut self, told: &Sample, round: &mut Round) {
        /// Batches with no density at all that use up the run's sweeps. Each is large, so more would hardly help.
        const TRIES: usize = 4;

        if told.values.iter().any(|value| value.is_finite()) {
            self.now = told.clone();
            self.temper(population(round.settings) / if self.has_modes { 1 } else { 2 }, round.generator);
        } else {
            self.sweeps += round.settings.tuning.max_sweeps / TRIES + 1;
        }
    }

    pub fn estimate(&self) -> Estimate {
        let (log_evidence, error) = self.evidence();
        let ess = if self.snapshots.is_empty() {
            0.0
        } else {
            settling::effective_size(self.later()).into_iter().fold(f64::INFINITY, f64::min)
        };
        Estimate { log_evidence, error: error.hypot(self.rise()), ess, pareto_k: None, trusted: self.is_settled() }
    }

    pub fn is_hot(&self) -> bool {
        self.heat >= 1.0
    }

    /// Draws spread evenly over the later half of the run.
    pub fn draws(&self, count: usize, generator: &mut Generator) -> Sample {
        let mut all = Sample::empty(self.now.points.dimension());
        self.later().iter().for_each(|sample| all.append(sample));
        let mut order: Vec<usize> = (0..all.len()).collect();
        order.shuffle(generator);
        all.select(&order.into_iter().cycle().take(count).collect::<Vec<usize>>())
    }
}
