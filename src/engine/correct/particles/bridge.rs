//! The evidence, by bridge sampling between the particles and the jumps proposed to them.

use super::{Move, Particles};
use crate::engine::points::Sample;
use crate::math::{elementary, stats};

/// Jumps kept from one round: a few for each particle, past which the particles' side sets the error.
const MAX_JUMPS: usize = 8000;
/// The most rounds that count. Earlier ones had worse proposals, and particles that were less settled.
const MAX_ROUNDS: usize = 6;
/// The iteration ends at a change far below any sampling error, or after many more steps than it needs when the two
/// sides overlap.
const MAX_ITERATIONS: usize = 100;
const CONVERGED: f64 = 1e-5;
/// The largest change in nats at one iteration, since from a poor start one side's sum may be zero.
const MAX_CHANGE: f64 = 20.0;
/// What each round after the first counts for. Successive rounds share their particles, so it is less than 1.
const INDEPENDENCE: f64 = 0.5;

impl Particles {
    /// Jumps are independent draws from the proposal, so the bridge needs no evaluations of its own.
    pub(super) fn note_for_bridge(&mut self, moves: &[Move], told: &Sample) {
        if self.round_sweeps == 0 || self.at_jumps.is_empty() {
            self.at_particles.push(Vec::new());
            self.at_jumps.push(Vec::new());
        }
        if let Some((at_particles, at_jumps)) = self.at_particles.last_mut().zip(self.at_jumps.last_mut()) {
            *at_particles = moves.iter().zip(&self.now.values).map(|(step, value)| value - step.from).collect();
            let room = MAX_JUMPS.saturating_sub(at_jumps.len());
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

    /// Meng and Wong's bridge between the particles and the jumps of one round, and its variance.
    fn bridge(&self, at_particles: &[f64], at_jumps: &[f64]) -> (f64, f64) {
        let balance = (at_particles.len() as f64 / at_jumps.len() as f64).ln();
        let (mut log_evidence, mut variance) = (self.log_evidence, f64::INFINITY);
        for _ in 0..MAX_ITERATIONS {
            let shares = |gaps: &[f64], sign: f64| {
                gaps.iter()
                    .map(|gap| elementary::inv_logit(sign * (gap - log_evidence + balance)))
                    .collect::<Vec<f64>>()
            };
            let sides = [shares(at_jumps, 1.0), shares(at_particles, -1.0)];
            let change =
                (sides[0].iter().sum::<f64>() / sides[1].iter().sum::<f64>()).ln().clamp(-MAX_CHANGE, MAX_CHANGE);
            variance =
                sides.iter().map(|side| stats::variance(side) / (stats::mean(side).powi(2) * side.len() as f64)).sum();
            log_evidence += change;
            if !(change.abs() > CONVERGED) {
                break;
            }
        }
        (log_evidence, variance)
    }

    /// Forgets the rounds that are too early to count.
    pub(super) fn forget_early_rounds(&mut self) {
        let stale = self.at_jumps.len().saturating_sub((self.snapshots.len() / 2).clamp(1, MAX_ROUNDS));
        self.at_particles.drain(..stale);
        self.at_jumps.drain(..stale);
    }

    /// The log evidence over the recent rounds, and its standard error.
    pub(super) fn evidence(&self) -> (f64, f64) {
        let rounds =
            self.at_particles.iter().zip(&self.at_jumps).map(|(particles, jumps)| self.bridge(particles, jumps));
        let (values, variances): (Vec<f64>, Vec<f64>) =
            rounds.filter(|(value, variance)| (value + variance).is_finite()).unzip();
        let error = (stats::mean(&variances) / (1.0 - INDEPENDENCE + INDEPENDENCE * values.len() as f64)).sqrt();
        (stats::mean(&values), error)
    }
}
