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
/// Once a stop has been missed, a hole may be filling slowly. The evidence's pace is then taken from at least so many
/// rounds, since fewer would not show it above the noise.
const WATCHED_ROUNDS: usize = 9;
/// That pace is also carried on for at least so many rounds, which is about what such a hole takes.
const FILLING_ROUNDS: usize = 20;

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

    /// The log evidence from one of the recent rounds, and its variance, if both are finite.
    fn bridged(&self, round: usize) -> Option<(f64, f64)> {
        let (value, [own, known]) =
            bridge::estimate(self.at_particles.get(round)?, &self.at_jumps[round], self.log_evidence);
        (value + own + known).is_finite().then_some((value, own + known))
    }

    /// Keeps the evidence of the round that has just ended.
    pub(super) fn note_evidence(&mut self) {
        self.evidences.extend(self.bridged(self.at_jumps.len().saturating_sub(1)).map(|(value, _)| value));
    }

    /// The log evidence over the recent rounds, and its standard error.
    pub(super) fn evidence(&self) -> (f64, f64) {
        let (values, variances): (Vec<f64>, Vec<f64>) =
            (0..self.at_jumps.len()).filter_map(|round| self.bridged(round)).unzip();
        let error = (stats::mean(&variances) / (1.0 - INDEPENDENCE + INDEPENDENCE * values.len() as f64)).sqrt();
        (stats::mean(&values), error)
    }

    /// What the log evidence would gain if it kept its pace over the later half of the run for as long again. It rises
    /// while particles fill a hole, which may hardly move any quantile.
    pub(super) fn rise(&self) -> f64 {
        let (count, is_wary) = (self.evidences.len(), self.has_missed_stops);
        let watched = (count / 2 + 1).max(if is_wary { WATCHED_ROUNDS } else { 0 }).min(count);
        if watched < 2 {
            return 0.0;
        }
        let offsets: Vec<f64> = (0..watched).map(|at| at as f64 - 0.5 * (watched as f64 - 1.0)).collect();
        let pace = stats::dot(&offsets, &self.evidences[count - watched..]) / stats::dot(&offsets, &offsets);
        (pace * (count / 2).max(if is_wary { FILLING_ROUNDS } else { 0 }) as f64).max(0.0)
    }
}
