//! Makes do with less time. The optimizer reads no clock, so its caller says how many more points there is time for.

use super::guided::Sloped;
use super::points::Points;
use super::{Optimizer, Phase, Want};

/// The shares of a limited time by which the search and learning should end. They follow those of a budget of
/// evaluations.
const SEARCH_SHARE: f64 = 0.5;
const LEARNING_SHARE: f64 = 0.7;

impl Optimizer {
    /// The share of a limited time by which the work in hand should end.
    pub(crate) fn share_of_time(&self) -> f64 {
        match (self.state.leader(), self.state.phase) {
            (Some(guided), Phase::Scout) => guided.share_of_search() * LEARNING_SHARE,
            (_, Phase::Scout) => SEARCH_SHARE,
            (_, Phase::Learn) if !self.state.settings.raw => LEARNING_SHARE,
            _ => 1.0,
        }
    }

    /// Ends the work in hand within so many evaluations, and goes on to the next. Returns false if the batch that is
    /// out must be answered first.
    pub(crate) fn hurry(&mut self, allowed: u64) -> bool {
        let state = &mut self.state;
        if state.holds_inherited_batch() || !state.has_seen_density {
            return false;
        }
        if state.leader().is_some() {
            let Some(next) = state.route.guided.as_mut().and_then(|own| own.hurry(&mut state.generator)) else {
                return false;
            };
            state.follow(next);
        } else {
            state.limit = state.limit.min(state.evaluations + allowed);
        }
        (state.pending, state.is_hurried) = (None, true);
        state.advance();
        true
    }

    /// Takes the first values of a batch of draws from the start. The rest are as if they had no density.
    pub(crate) fn take_first(&mut self, mut values: Vec<f64>, mut gradients: Vec<f64>) {
        let has_gradients = self.want() == Want::Gradients;
        let Some(points) = self.state.pending.take() else { return };
        let (state, n, skipped) = (&mut self.state, points.dimension(), (points.len() - values.len()) as u64);
        values.resize(points.len(), f64::NEG_INFINITY);
        gradients.resize(if has_gradients { points.len() * n } else { 0 }, 0.0);
        state.absorb(Sloped { points, values, gradients: Points::from_rows(n, gradients) }, &[]);
        state.evaluations -= skipped;
        state.route.count -= if has_gradients { skipped } else { 0 };
        state.is_hurried = true;
        state.advance();
    }
}
