//! Goes on from what another engine knew, when its own state cannot be used.

use super::checkpoint::MOST_EVALUATIONS;
use super::correct::Corrector;
use super::learn::Learner;
use super::mixture::Mixture;
use super::outcome::Outcome;
use super::points::{Points, Sample};
use super::settings::Settings;
use super::start::Start;
use super::{Gradients, Optimizer, Phase, State};
use serde::{Deserialize, Serialize};

/// What any engine can tell of a fit, and go on from.
pub struct Knowledge {
    pub settings: Settings,
    pub phase: Phase,
    pub evaluations: u64,
    pub has_seen_density: bool,
    /// The first phase that the budget cut short.
    pub cut_short: Option<Phase>,
    pub search: Search,
    pub mixture: Mixture,
    /// The ELBO against evaluations.
    pub trace: Vec<(u64, f64)>,
    /// The points whose values are awaited.
    pub pending: Points,
}

/// What the search for modes found.
pub struct Search {
    /// Whether it ended with no sign of an improper posterior, or of more modes.
    pub is_complete: bool,
    pub peaks: Points,
    /// The standard deviation of repeated values at one point.
    pub noise: Option<f64>,
}

/// What an optimizer remembers of its warm start.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Warm {
    /// The count of evaluations at the time.
    pub evaluations: u64,
    pub mixture: Mixture,
    /// Whether the batch that is out is the other engine's, which no phase has planned for.
    pub holds_batch: bool,
}

impl Knowledge {
    pub fn is_whole(&self) -> bool {
        self.evaluations < MOST_EVALUATIONS
            && self.pending.is_empty() == (self.phase == Phase::Done)
            && self.cut_short.is_none_or(|phase| phase != Phase::Done)
            && self.mixture.fits(self.pending.dimension())
    }
}

impl Optimizer {
    pub(crate) fn knowledge(&self) -> Knowledge {
        let (state, scout) = (&self.state, &self.state.scout);
        // A warm start may hold jobs in any phase, for a search that is to be made again.
        let has_ended = state.phase != Phase::Scout && state.cut_short != Some(Phase::Scout) && !scout.has_jobs();
        let has_doubts = scout.flat.is_some() || scout.has_level_ridge() || scout.is_overwhelmed();
        Knowledge {
            settings: state.settings.clone(),
            phase: state.phase,
            evaluations: state.evaluations,
            has_seen_density: state.has_seen_density,
            cut_short: state.cut_short,
            search: Search {
                is_complete: has_ended && !has_doubts && state.leader().is_none(),
                peaks: Points::from_rows(self.dimension(), scout.summits().concat()),
                noise: scout.noise,
            },
            mixture: state.mixture(),
            trace: state.trace.clone(),
            pending: state.pending.clone().unwrap_or_else(|| Points::empty(self.dimension())),
        }
    }

    /// An optimizer that waits for the same points, and then searches on or learns on. Whatever
    /// correction had been made is made again, so its verdict is its own.
    pub(crate) fn warm(start: Start, known: Knowledge, gradients: Gradients) -> Optimizer {
        let Knowledge { settings, phase, evaluations, has_seen_density, cut_short, search, mixture, trace, pending } =
            known;
        let mut state = State { evaluations, has_seen_density, cut_short, trace, ..State::new(start, settings) };
        state.route.gradients = gradients;
        if matches!(gradients, Gradients::Lead { .. }) || mixture.components.is_empty() {
            state.lead_from_mixture(&mixture);
            state.warm = Some(Warm { evaluations, mixture, holds_batch: phase != Phase::Done });
            (state.phase, state.pending) =
                if phase == Phase::Done { (phase, None) } else { (Phase::Scout, Some(pending)) };
            return Optimizer::around(state);
        }
        let is_searched = search.is_complete || !state.settings.tuning.scout;
        if is_searched {
            state.scout.accept(&search.peaks, &mixture, search.noise);
        } else {
            state.scout.revisit(&mixture);
        }
        // A search that the budget cut short goes on only if the budget is raised.
        let next = match phase {
            Phase::Done => Phase::Done,
            Phase::Scout => Phase::Scout,
            _ if is_searched || cut_short == Some(Phase::Scout) => Phase::Learn,
            _ => Phase::Scout,
        };
        if !is_searched && cut_short != Some(Phase::Scout) {
            // What else the budget cut short is of no use without a search.
            state.cut_short = None;
        }
        if next != Phase::Scout {
            state.learner = Some(Learner::new(&mixture, false, &state.settings.tuning));
        }
        if next == Phase::Done && is_searched && has_seen_density && !state.settings.raw {
            state.corrector = Some(Corrector::new(mixture.clone(), Vec::new(), false));
        }
        state.warm = Some(Warm { evaluations, mixture, holds_batch: next != Phase::Done });
        state.pending = Some(pending).filter(|_| next != Phase::Done);
        state.enter(next);
        Optimizer::around(state)
    }

    /// Whether it began from another engine's mixture.
    pub(crate) fn is_warm(&self) -> bool {
        self.state.warm.is_some()
    }

    /// Whether nothing has been told since a warm start, so that the other engine's answer is still the best.
    pub(crate) fn is_unmoved(&self) -> bool {
        self.state.unmoved().is_some()
    }

    /// Keeps the other engine's outcome, to give while it is still the best.
    pub(crate) fn inheriting(self, outcome: Option<Outcome>) -> Optimizer {
        Optimizer { inherited: outcome.filter(|_| self.is_unmoved()), ..self }
    }
}

impl State {
    pub(super) fn unmoved(&self) -> Option<&Warm> {
        self.warm.as_ref().filter(|warm| warm.evaluations == self.evaluations)
    }

    pub(super) fn holds_inherited_batch(&self) -> bool {
        self.warm.as_ref().is_some_and(|warm| warm.holds_batch)
    }

    pub(super) fn release_inherited_batch(&mut self) -> bool {
        self.warm.as_mut().is_some_and(|warm| std::mem::take(&mut warm.holds_batch))
    }

    /// Scouts start from the best of these points, or else the learner stores them for reuse.
    pub(super) fn absorb_inherited(&mut self, told: &Sample) {
        match &mut self.learner {
            Some(learner) => learner.remember(told),
            None => self.scout.consider(told),
        }
    }
}
