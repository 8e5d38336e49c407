//! The optimizer's whole state as bytes, from which the same engine goes on exactly as it would have.

use super::{Optimizer, Phase, State, Want};

/// Raise this whenever a struct that the state holds changes its fields or their meaning. A fit saved
/// with another version then goes on from its mixture.
pub const STATE_VERSION: u64 = 7;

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
        let is_led = self.leader().is_some();
        let pending = |phase: Phase| planned.filter(|_| self.phase == phase && !is_led).map(|points| points.len());
        let next = planned.or(self.route.held.as_ref()).filter(|_| is_led);
        self.settings.check().is_ok()
            && self.evaluations < MOST_EVALUATIONS
            && self.warm.as_ref().is_none_or(|warm| warm.mixture.fits(dimension))
            && self.pending.as_ref().map_or(self.phase == Phase::Done, |points| {
                points.dimension() == dimension && !points.is_empty() && self.phase != Phase::Done
            })
            && next.is_none_or(|points| {
                points.dimension() == dimension
                    && !matches!(self.route.want, Some(Want::Coordinates(count)) if count > points.len())
            })
            && self.route.guided.as_ref().is_none_or(|guided| guided.fits(dimension, next.map(|points| points.len())))
            && self.scout.fits(dimension, pending(Phase::Scout))
            && self
                .learner
                .as_ref()
                .map_or(is_led || self.phase != Phase::Learn, |learner| learner.fits(dimension, pending(Phase::Learn)))
            && self.corrector.as_ref().map_or(is_led || self.phase != Phase::Correct, |corrector| {
                corrector.fits(dimension, pending(Phase::Correct))
            })
    }
}

impl std::fmt::Debug for Optimizer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Optimizer").field("progress", &self.progress()).finish_non_exhaustive()
    }
}
