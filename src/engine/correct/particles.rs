//! Where importance sampling will not do: particles, tempered from an envelope to the posterior
//! and then moved by Metropolis steps until they settle.

use super::proposal::Proposal;
use super::refit::refit;
use super::{Estimate, Next, settling};
use crate::engine::mixture::{CHUNK, Mixture};
use crate::engine::points::{Points, Sample};
use crate::engine::{Round, Settings};
use crate::math::{Generator, elementary, stats};
use crate::parallel;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

/// Sweeps between two snapshots, unless the particles forget the first sooner.
const LONGEST_ROUND: usize = 40;
/// The correlation with the last snapshot that ends a round, while tempering and after.
const FORGOTTEN: [f64; 2] = [0.6, 0.33];
/// The drift, in spreads, under which the run has settled; less for a slow run, which may still creep.
const SETTLED: [f64; 2] = [0.05, 0.04];
const SLOW_RUN: usize = 500;
/// The unrest under which a run may take twice its sweeps.
const NEARLY_SETTLED: f64 = 4.0;
/// Snapshots kept, unless more draws are wanted than they hold.
const SNAPSHOTS: usize = 24;
/// The share of the effective size that each rise in heat keeps, with one mode and with several.
const TEMPERING_KEEPS: [f64; 2] = [0.5, 0.75];
const JUMP_SHARE: f64 = 0.33;
/// Draws of the base for each particle.
const FIRST_DRAWS: usize = 2;

fn population(settings: &Settings) -> usize {
    settings.tuning.particles.max(settings.workers).next_multiple_of(4)
}

/// A proposed move of one particle.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Move {
    /// The log proposal density where the particle is, and where it would go.
    from: f64,
    to: f64,
    is_jump: bool,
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
    now: Sample,
    round_start: Sample,
    snapshots: Vec<Sample>,
    /// Rounds from one kept snapshot to the next, and rounds since the last.
    stride: (usize, usize),
    step: f64,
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
    /// The rest are importance sampling's.
    pub fn new(base: Proposal, over_modes: Proposal, proposal: Proposal, draws: Sample) -> Particles {
        let (snapshots, moves, at_particles, at_jumps, unrest) = Default::default();
        let (now, has_modes) = (Sample::empty(base.mixture.dimension()), over_modes.mixture.len() > 1);
        let (proposals, round_start) = ([over_modes.clone(), over_modes], now.clone());
        Particles {
            base,
            inside: Some((proposal, draws)),
            has_modes,
            heat: 0.0,
            proposals,
            now,
            round_start,
            snapshots,
            stride: (1, 0),
            step: 0.5,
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
            && self.unrest.len() <= dimension + 1
            && pending.is_none_or(|pending| count == 0 || pending == count && self.moves.len() == count)
    }

    /// Raises the heat as far as keeps most of the effective size, and resamples.
    fn temper(&mut self, count: usize, generator: &mut Generator) {
        let gap = |(base, value): (&f64, &f64)| {
            Some(value - base).filter(|gap| gap.abs() < 1e300).unwrap_or(f64::NEG_INFINITY)
        };
        let gaps: Vec<f64> =
            self.base.log_density(self.now.points.as_slice()).iter().zip(&self.now.values).map(gap).collect();
        let heated = |rise: f64| gaps.iter().map(|gap| rise * gap).collect::<Vec<f64>>();
        let goal = gaps.iter().filter(|gap| gap.is_finite()).count().min(count) as f64
            * TEMPERING_KEEPS[usize::from(self.has_modes)];
        let (mut low, mut high) = (1e-12, 1.0 - self.heat);
        while stats::effective_size(&heated(high)) < goal && high > 1.05 * low {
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
        let weights = crate::engine::points::pick(&stats::normalised(&heated(high)), &order);
        self.now = self
            .now
            .select(&crate::engine::points::pick(&order, &stats::resample(&weights, count, generator.random())));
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

    fn later(&self) -> &[Sample] {
        if self.snapshots.is_empty() {
            std::slice::from_ref(&self.now)
        } else {
            &self.snapshots[self.snapshots.len() / 2..]
        }
    }

    fn begin_round(&mut self) {
        let (half, recent) = (self.now.len() / 2, &self.later()[self.later().len().saturating_sub(8)..]);
        let refitted = |own: usize| {
            let mut others = Sample::empty(self.now.points.dimension());
            recent.iter().for_each(|sample| others.append(&sample.range((1 - own) * half, half)));
            refit(&self.proposals[own], &others, &vec![1.0 / others.len() as f64; others.len()], 0.6, self.is_hot())
        };
        let refitted = parallel::map(2, &refitted);
        self.proposals.iter_mut().zip(refitted).for_each(|(own, new)| *own = new);
        (self.round_start, self.round_sweeps) = (self.now.clone(), 0);
    }

    fn is_settled(&self) -> bool {
        !self.unrest.is_empty() && self.unrest.iter().all(|unrest| *unrest <= 1.0)
    }

    pub fn ask(&mut self, round: &mut Round) -> Next {
        let (count, n, settings) = (self.now.len(), self.now.points.dimension(), round.settings);
        if self.is_settled() && self.estimate().ess >= settings.target_ess() {
            return Next::Done;
        }
        let more = match stats::max(&self.unrest) {
            _ if self.is_settled() => 2.0 * settings.target_ess() / settings.tuning.target_ess as f64,
            0.0..NEARLY_SETTLED => 2.0,
            _ => 1.0,
        };
        let ran_away = self.now.points.as_slice().iter().any(|value| value.abs() > 1e100);
        if self.sweeps as f64 >= settings.tuning.max_sweeps as f64 * more || ran_away {
            return Next::GiveUp;
        }
        let wanted = if count == 0 { FIRST_DRAWS * population(settings) } else { count };
        if wanted > round.allowance {
            return Next::Ask(Points::empty(n));
        }
        if count == 0 {
            return Next::Ask(self.base.draw(wanted, round.generator).0);
        }

        let (half, seed) = (count / 2, round.generator.random::<u64>());
        let pieces: Vec<(usize, usize)> =
            (0..2).flat_map(|side| (0..half).step_by(CHUNK).map(move |first| (side, first))).collect();
        let propose = |piece: usize| {
            let (side, first) = pieces[piece];
            let (generator, proposal) =
                (&mut Generator::seed_from_u64(seed ^ (side * half + first) as u64), &self.proposals[side]);
            let points = self.now.points.range(side * half + first, CHUNK.min(half - first));
            // Steps of many sizes serve narrow and wide regions alike.
            let step = |_| {
                if generator.random_bool(JUMP_SHARE) {
                    1.0
                } else {
                    (self.step * generator.sample::<f64, _>(StandardNormal).exp()).min(0.999)
                }
            };
            let steps: Vec<f64> = (0..points.len()).map(step).collect();
            let (moved, from) = proposal.step(&points, &steps, generator);
            let to = proposal.log_density(moved.as_slice());
            (
                moved,
                (0..steps.len())
                    .map(|at| Move { from: from[at], to: to[at], is_jump: steps[at] >= 1.0 })
                    .collect::<Vec<Move>>(),
            )
        };
        let (mut points, mut moves) = (Points::empty(n), Vec::new());
        for (moved, own) in parallel::map(pieces.len(), &propose) {
            points.extend(moved.as_slice());
            moves.extend(own);
        }
        self.moves = moves;
        Next::Ask(points)
    }

    pub fn tell(&mut self, told: &Sample, round: &mut Round) {
        if self.now.len() == 0 {
            return self.seed(told, round);
        }
        let moves = std::mem::take(&mut self.moves);
        let cooled = |sample: &Sample| match self.heat < 1.0 {
            true => self
                .base
                .log_density(sample.points.as_slice())
                .iter()
                .zip(&sample.values)
                .map(|(base, value)| base + self.heat * (value - base))
                .collect(),
            false => sample.values.clone(),
        };
        let (old, new): (Vec<f64>, Vec<f64>) = (cooled(&self.now), cooled(told));
        if self.heat >= 1.0 {
            self.note_for_bridge(&moves, told);
        }
        let mut accepted = 0;
        for (at, step) in moves.iter().enumerate() {
            if round.generator.random::<f64>().ln() < (new[at] - step.to) - (old[at] - step.from) {
                self.now.points.set(at, told.points.get(at));
                self.now.values[at] = told.values[at];
                accepted += usize::from(!step.is_jump);
            }
        }
        self.step =
            (self.step * (accepted as f64 / (moves.len() as f64 * (1.0 - JUMP_SHARE)) - 0.3).exp()).clamp(1e-4, 0.6);
        self.sweeps += 1;
        self.round_sweeps += 1;

        let still =
            self.now.points.iter().zip(self.round_start.points.iter()).filter(|(now, start)| now == start).count()
                as f64
                / moves.len() as f64;
        let is_hot = self.heat >= 1.0;
        let mixed = still < if is_hot { 0.08 } else { 0.2 }
            && stats::max(&settling::memory(&self.round_start, &self.now)) < FORGOTTEN[usize::from(is_hot)];
        // Early rounds are short, since a refit then gains more than further moves.
        if !mixed && self.round_sweeps < if is_hot { LONGEST_ROUND.min(10 + 10 * self.snapshots.len()) } else { 10 } {
            return;
        }
        if is_hot {
            self.take_snapshot(round.settings.draws);
            self.begin_round();
        } else {
            self.temper(self.now.len(), round.generator);
        }
    }

    /// Makes the first particles from draws of the base, if any has density.
    fn seed(&mut self, told: &Sample, round: &mut Round) {
        if told.values.iter().any(|value| value.is_finite()) {
            self.now = told.clone();
            self.temper(population(round.settings) / if self.has_modes { 1 } else { 2 }, round.generator);
        } else {
            self.sweeps += round.settings.tuning.max_sweeps / 4 + 1;
        }
    }

    /// Jumps are independent draws from the proposal, so the bridge needs no evaluations of its own.
    fn note_for_bridge(&mut self, moves: &[Move], told: &Sample) {
        if self.round_sweeps == 0 || self.at_jumps.is_empty() {
            self.at_particles.push(Vec::new());
            self.at_jumps.push(Vec::new());
        }
        if let Some((at_particles, at_jumps)) = self.at_particles.last_mut().zip(self.at_jumps.last_mut()) {
            *at_particles = moves.iter().zip(&self.now.values).map(|(step, value)| value - step.from).collect();
            let room = 8000usize.saturating_sub(at_jumps.len());
            at_jumps.extend(
                moves
                    .iter()
                    .zip(&told.values)
                    .filter(|(step, _)| step.is_jump)
                    .map(|(step, value)| value - step.to)
                    .take(room),
            );
        }
    }

    fn take_snapshot(&mut self, draws: usize) {
        self.stride.1 += 1;
        if self.stride.1 < self.stride.0 {
            return;
        }
        self.stride.1 = 0;
        self.snapshots.push(self.now.clone());
        if self.snapshots.len() >= SNAPSHOTS.max(8 * draws / self.now.len()) {
            self.snapshots = self.snapshots.drain(..).skip(1).step_by(2).collect();
            self.stride.0 *= 2;
        }
        let count = self.snapshots.len();
        let stale = self.at_jumps.len().saturating_sub((count / 2).clamp(1, 6));
        self.at_particles.drain(..stale);
        self.at_jumps.drain(..stale);
        if count >= 5 {
            // Particles forget their start long before they fill a tail that the proposal missed, so
            // an earlier stretch of the run must match a later one, and be independent of it.
            let drift = settling::drift(&self.snapshots[count / 4..count / 2], self.later());
            let memory = settling::memory(&self.snapshots[count / 2 - 1], &self.now);
            let half = self.now.len() / 2;
            let [outer, inner] = [0, half]
                .map(|first| self.later().iter().map(|sample| sample.range(first, half)).collect::<Vec<Sample>>());
            let split = settling::drift(&outer, &inner);
            let settled = SETTLED[usize::from(self.sweeps > SLOW_RUN)];
            self.unrest = (0..drift.len())
                .map(|axis| (drift[axis].max(split[axis]) / settled).max(memory[axis] / 0.15))
                .collect();
        }
    }

    /// Meng and Wong's bridge between the particles and the jumps of one round, and its variance.
    fn bridge(&self, at_particles: &[f64], at_jumps: &[f64]) -> (f64, f64) {
        let balance = (at_particles.len() as f64 / at_jumps.len() as f64).ln();
        let (mut log_evidence, mut variance) = (self.log_evidence, f64::INFINITY);
        for _ in 0..100 {
            let shares = |gaps: &[f64], sign: f64| {
                gaps.iter()
                    .map(|gap| elementary::inv_logit(sign * (gap - log_evidence + balance)))
                    .collect::<Vec<f64>>()
            };
            let sides = [shares(at_jumps, 1.0), shares(at_particles, -1.0)];
            let change = (sides[0].iter().sum::<f64>() / sides[1].iter().sum::<f64>()).ln().clamp(-20.0, 20.0);
            variance =
                sides.iter().map(|side| stats::variance(side) / (stats::mean(side).powi(2) * side.len() as f64)).sum();
            log_evidence += change;
            if !(change.abs() > 1e-5) {
                break;
            }
        }
        (log_evidence, variance)
    }

    pub fn estimate(&self) -> Estimate {
        let rounds =
            self.at_particles.iter().zip(&self.at_jumps).map(|(particles, jumps)| self.bridge(particles, jumps));
        let (values, variances): (Vec<f64>, Vec<f64>) =
            rounds.filter(|(value, variance)| (value + variance).is_finite()).unzip();
        // Successive rounds share their particles, so they count as half independent.
        let error = (stats::mean(&variances) / (0.5 + 0.5 * values.len() as f64)).sqrt();
        let ess = if self.snapshots.is_empty() {
            0.0
        } else {
            settling::effective_size(self.later()).into_iter().fold(f64::INFINITY, f64::min)
        };
        Estimate { log_evidence: stats::mean(&values), error, ess, pareto_k: None, trusted: self.is_settled() }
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
