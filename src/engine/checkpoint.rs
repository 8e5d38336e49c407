//! The optimizer's whole state as bytes, from which the same engine goes on exactly as it would have.

use super::{Optimizer, Phase, State};

/// Raise this whenever a struct that the state holds changes its fields or their meaning. A fit saved
/// with another version then goes on from its mixture.
pub const STATE_VERSION: u64 = 1;

/// A count that no fit reaches, under which sums of evaluations cannot overflow.
pub(super) const MOST_EVALUATIONS: u64 = 1 << 60;

impl Optimizer {
    pub(crate) fn to_bytes(&self) -> Option<Vec<u8>> {
        postcard::to_extend(&self.state, Vec::new()).ok()
    }

    /// `None` unless the bytes are a whole state of this engine.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Optimizer> {
        match postcard::take_from_bytes::<State>(bytes) {
            Ok((state, [])) if state.is_whole() => Some(Optimizer::around(state)),
            _ => None,
        }
    }
}

impl State {
    /// Whether every part agrees with the others, so that going on cannot index out of range.
    fn is_whole(&self) -> bool {
        let dimension = self.scout.dimension();
        let planned = self.pending.as_ref().filter(|_| !self.holds_inherited_batch());
        let pending = |phase: Phase| planned.filter(|_| self.phase == phase).map(|points| points.len());
        self.settings.check().is_ok()
            && self.evaluations < MOST_EVALUATIONS
            && self.warm.as_ref().is_none_or(|warm| warm.mixture.fits(dimension))
            && self.pending.as_ref().map_or(self.phase == Phase::Done, |points| {
                points.dimension() == dimension && !points.is_empty() && self.phase != Phase::Done
            })
            && self.scout.fits(dimension, pending(Phase::Scout))
            && self
                .learner
                .as_ref()
                .map_or(self.phase != Phase::Learn, |learner| learner.fits(dimension, pending(Phase::Learn)))
            && self
                .corrector
                .as_ref()
                .map_or(self.phase != Phase::Correct, |corrector| corrector.fits(dimension, pending(Phase::Correct)))
    }
}

impl std::fmt::Debug for Optimizer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Optimizer").field("progress", &self.progress()).finish_non_exhaustive()
    }
}
