//! The evidence, by bridge sampling between the particles and the jumps proposed to them.

use super::{Kind, Move, Particles};
use crate::engine::points::Sample;
use crate::math::{bridge, stats};

/// Jumps kept from one round: a few for each particle, past which the particles' side sets the error.
const MAX_JUMPS: usize = 8000;
/// The most rounds that count. Earlier ones had worse proposals, and particles that were less settled.
const MAX_ROUNDS: usize = 6;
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
                    .filter(|(step, _)| step.kind == Kind::Jump)
                    .map(|(step, value)| value - step.to)
                    .take(room),
            );
        }
    }

    /// Forgets the rounds that are too early to count.
    pub(super) fn forget_early_rounds(&mut self) {
        let stale = self.at_jumps.len().saturating_sub((self.snapshots.len() / 2).clamp(1, MAX_ROUNDS));
        self.at_particles.drain(..stale);
        self.at_jumps.drain(..stale);
    }

    /// The log evidence over the recent rounds, and its standard error.
    pub(super) fn evidence(&self) -> (f64, f64) {
        let rounds = self.at_particles.iter().zip(&self.at_jumps).map(|(particles, jumps)| {
            let (value, [own, known]) = bridge::estimate(particles, jumps, self.log_evidence);
            (value, own + known)
        });
        let (values, variances): (Vec<f64>, Vec<f64>) =
            rounds.filter(|(value, variance)| (value + variance).is_finite()).unzip();
        let error = (stats::mean(&variances) / (1.0 - INDEPENDENCE + INDEPENDENCE * values.len() as f64)).sqrt();
        (stats::mean(&values), error)
    }
}
