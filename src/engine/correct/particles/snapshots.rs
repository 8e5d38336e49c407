//! Snapshots of the run, and whether they show that it has settled.

use super::Particles;
use crate::engine::correct::settling;
use crate::engine::points::Sample;

/// Snapshots at which every second one is dropped. It bounds memory, and leaves a few in each stretch compared.
const SNAPSHOTS: usize = 24;
/// More are kept if they hold fewer points than this for each draw wanted. Thinning and using only the later half
/// then still leave two.
const POINTS_PER_DRAW: usize = 8;
/// Snapshots before the run is judged, so that the first is left out and the later half holds three. More are
/// needed once a stop has been missed, since a short run cannot show a slow filling.
const LEAST_SNAPSHOTS: [usize; 2] = [5, 12];
/// The drift, in spreads, under which the run has settled. Sampling noise among a few thousand particles is not far
/// below it.
const SETTLED: f64 = 0.05;
/// After this many sweeps the drift must be less, since a slow run may still creep.
const SLOW_RUN: usize = 500;
const SLOW_SETTLED: f64 = 0.04;
/// The correlation under which the two stretches are independent enough for their agreement to mean something.
const FORGOTTEN: f64 = 0.15;
/// The rise still to come in the log evidence, past its own error, under which it is steady.
const STEADY_EVIDENCE: f64 = 0.04;

impl Particles {
    pub(super) fn later(&self) -> &[Sample] {
        if self.snapshots.is_empty() {
            std::slice::from_ref(&self.now)
        } else {
            &self.snapshots[self.snapshots.len() / 2..]
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        !self.unrest.is_empty() && self.unrest.iter().all(|unrest| *unrest <= 1.0)
    }

    pub(super) fn take_snapshot(&mut self, draws: usize) {
        self.stride.1 += 1;
        if self.stride.1 < self.stride.0 {
            return;
        }
        self.stride.1 = 0;
        self.snapshots.push(self.now.clone());
        if self.snapshots.len() >= SNAPSHOTS.max(POINTS_PER_DRAW * draws / self.now.len()) {
            self.snapshots = self.snapshots.drain(..).skip(1).step_by(2).collect();
            self.stride.0 *= 2;
        }
        self.forget_early_rounds();
        let count = self.snapshots.len();
        if count >= LEAST_SNAPSHOTS[usize::from(self.has_missed_stops)] {
            // Particles forget their start long before they fill a tail that the proposal missed, so
            // an earlier stretch of the run must match a later one, and be independent of it.
            let drift = settling::drift(&self.snapshots[count / 4..count / 2], self.later());
            let memory = settling::memory(&self.snapshots[count / 2 - 1], &self.now);
            let half = self.now.len() / 2;
            let [outer, inner] = [0, half]
                .map(|first| self.later().iter().map(|sample| sample.range(first, half)).collect::<Vec<Sample>>());
            let split = settling::drift(&outer, &inner);
            let settled = if self.sweeps > SLOW_RUN { SLOW_SETTLED } else { SETTLED };
            self.unrest = (0..drift.len())
                .map(|axis| (drift[axis].max(split[axis]) / settled).max(memory[axis] / FORGOTTEN))
                .collect();
            let rise = self.rise() / (STEADY_EVIDENCE + self.evidence().1);
            self.unrest.last_mut().into_iter().for_each(|unrest| *unrest = unrest.max(rise));
        }
    }
}
