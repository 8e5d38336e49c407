//! The ask/tell optimizer. It knows nothing of the language, and never calls the density, prints
//! or reads a clock.
//!
//! Three phases run in turn: `scout` finds the modes, `learn` fits the mixture by VIPS++, and
//! `correct` turns its draws into posterior draws.

mod checkpoint;
mod correct;
mod doubt;
mod gaussian;
mod guided;
mod hurry;
mod learn;
mod low_rank;
mod mixture;
mod modes;
mod optimizer;
mod order;
mod outcome;
mod points;
mod route;
mod scout;
mod settings;
mod start;
mod warm;

pub use checkpoint::STATE_VERSION;
pub use doubt::Doubt;
pub use gaussian::{Gaussian, standard_normals};
pub use guided::Want;
pub use low_rank::LowRank;
pub use mixture::Mixture;
pub use modes::of_draws as modes_of_draws;
pub use optimizer::{Optimizer, Progress};
pub use order::Order;
pub use outcome::{Outcome, funnel, mode_weights, sprawling};
pub use points::{Points, pick};
pub use route::{Gradients, SEARCHED_AGAIN};
pub use scout::Aid;
pub use settings::Settings;
pub use start::{Start, centre_and_scale};
pub use warm::{Knowledge, Search};

use crate::math::Generator;
use correct::Corrector;
use guided::Sloped;
use learn::Learner;
use points::Sample;
use rand::SeedableRng;
use route::Route;
use scout::Scout;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use warm::Warm;

/// The most points of the ELBO's trace that are kept.
const TRACE: usize = 400;
/// Evaluations after which learning gives up on a density that was never finite, as the search does.
const MOST_IN_VAIN: u64 = 50_000;
/// Points in one batch, far past what memory holds. It keeps a phase's arithmetic on counts from overflowing.
const LARGEST_ALLOWANCE: usize = 1 << 30;
/// About what learning and correcting need between them on an easy posterior. The search may have half of a
/// budget, and up to three quarters if that leaves them this many evaluations.
const KEPT_FROM_SEARCH: u64 = 7000;
/// Learning's fifths of what the search leaves. Correcting gets more, since only it earns a verdict.
const LEARNING_FIFTHS: u64 = 2;
/// Evaluations for each coordinate that learning needs to shrink a broad Gaussian onto the posterior.
const BROAD_START_COST: u64 = 600;
/// The broad Gaussian's log weight against the modes': slight, until it finds mass of its own.
const BROAD_LOG_WEIGHT: f64 = -5.0;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub enum Phase {
    Scout,
    Learn,
    Correct,
    Done,
}

#[derive(Clone, Serialize, Deserialize)]
struct State {
    settings: Settings,
    generator: Generator,
    phase: Phase,
    /// The count of evaluations at which the present phase must stop.
    limit: u64,
    /// The first phase that the budget cut short, and whether it cut the last one.
    cut_short: Option<Phase>,
    is_out_of_budget: bool,
    /// Whether it was time that cut them, and not the count of evaluations.
    is_hurried: bool,
    pending: Option<Points>,
    evaluations: u64,
    has_seen_density: bool,
    scout: Scout,
    learner: Option<Learner>,
    corrector: Option<Corrector>,
    /// The ELBO against evaluations.
    trace: Vec<(u64, f64)>,
    warm: Option<Warm>,
    route: Route,
}

/// What a phase is given for one round.
struct Round<'a> {
    settings: &'a Settings,
    generator: &'a mut Generator,
    /// The most points that it may ask for.
    allowance: usize,
}

/// What a phase wants next.
enum Step {
    Ask(Points),
    Done,
    OutOfBudget,
    /// One way of correcting has failed, so another must take over.
    Uncorrected,
}

impl State {
    fn new(mut start: Start, settings: Settings) -> State {
        let mut generator = Generator::seed_from_u64(settings.seed);
        start.shuffle(&mut generator);
        let first = if settings.tuning.scout { Phase::Scout } else { Phase::Learn };
        State {
            settings,
            generator,
            phase: first,
            limit: 0,
            cut_short: None,
            is_out_of_budget: false,
            is_hurried: false,
            pending: None,
            evaluations: 0,
            has_seen_density: false,
            scout: Scout::new(start),
            learner: None,
            corrector: None,
            trace: Vec::new(),
            warm: None,
            route: Route::default(),
        }
    }

    /// A state that has only the counts of this one.
    fn renewed(&self, start: Start) -> State {
        let mut state = State::new(start, self.settings.clone());
        (state.evaluations, state.route.count) = (self.evaluations, self.route.count);
        state.scout.aid = self.scout.aid;
        State { has_seen_density: self.has_seen_density, ..state }
    }

    fn mixture(&self) -> Mixture {
        match (self.unmoved(), &self.learner) {
            (Some(warm), _) => warm.mixture.clone(),
            (None, Some(learner)) => learner.mixture(),
            (None, None) => self.leader().map_or_else(|| self.scout.mixture(), guided::Guided::mixture),
        }
    }

    /// Begins a phase, and gives it its share of what is left of the budget.
    fn enter(&mut self, phase: Phase) {
        let left = self.settings.max_evals.map(|budget| budget.saturating_sub(self.evaluations));
        let share = |left: u64| match phase {
            Phase::Scout => left.div_ceil(2).max(left.saturating_sub(KEPT_FROM_SEARCH).min(left / 4 * 3)),
            Phase::Learn if !self.settings.raw => left / 5 * LEARNING_FIFTHS,
            _ => left,
        };
        (self.phase, self.limit) = (phase, left.map_or(u64::MAX, |left| self.evaluations + share(left)));
        if self.leader().is_some() {
            return;
        }
        if phase == Phase::Learn && self.learner.is_none() {
            self.learner = Some(Learner::new(&self.first_mixture(), self.scout.is_plain(), &self.settings.tuning));
        }
        if phase == Phase::Correct && self.corrector.is_none() {
            self.corrector = Some(Corrector::new(self.mixture(), self.scout.stops(), self.is_flight_quicker()));
        }
    }

    fn first_mixture(&mut self) -> Mixture {
        let (tuning, broad) = (&self.settings.tuning, Arc::new(self.scout.broad()));
        if !tuning.scout && tuning.start_components > 1 {
            let start = self.scout.start();
            let means = start.draw(tuning.start_components, 1.0, &mut self.generator);
            return Mixture::new(means.iter().map(|mean| (Arc::new(Gaussian::diagonal(mean, &start.scale)), 0.0)));
        }
        if let Some(guided) = self.route.guided.as_ref().filter(|_| self.scout.peaks().is_empty()) {
            return guided.mixture();
        }
        let found = self.scout.mixture();
        let is_affordable = self.limit - self.evaluations > BROAD_START_COST * found.dimension() as u64;
        let broad = (self.scout.needs_broad_start() && is_affordable).then_some((broad, BROAD_LOG_WEIGHT));
        Mixture::new(found.components.into_iter().zip(found.log_weights).chain(broad))
    }

    fn absorb(&mut self, told: Sloped, aid: &[f64]) {
        self.evaluations += told.values.len() as u64;
        let beside = if self.scout.aid == Some(Aid::Gradients) { aid.len() / self.dimension() } else { 0 };
        self.route.count += (told.gradients.len() + beside) as u64;
        self.has_seen_density |= told.values.iter().any(|value| value.is_finite());
        let is_inherited = self.release_inherited_batch();
        if self.leader().is_some() {
            if !is_inherited {
                self.absorb_guided(told);
            }
            return;
        }
        let told = &Sample { points: told.points, values: told.values };
        if is_inherited {
            return self.absorb_inherited(told);
        }
        match (self.phase, &mut self.learner, &mut self.corrector) {
            (Phase::Scout, ..) => self.scout.tell(told, aid),
            (Phase::Learn, Some(learner), _) => {
                learner.tell(told, &self.settings);
                if self.trace.len() >= TRACE {
                    self.trace = self.trace.iter().copied().step_by(2).collect();
                }
                self.trace.extend(learner.elbo().map(|elbo| (self.evaluations, elbo)));
            }
            (_, _, Some(corrector)) => corrector
                .tell(told, &mut Round { settings: &self.settings, generator: &mut self.generator, allowance: 0 }),
            _ => {}
        }
    }

    /// Runs the phases until one wants points, or all are over.
    fn advance(&mut self) {
        while self.pending.is_none() && self.phase != Phase::Done {
            if self.leader().is_some() {
                return self.advance_guided();
            }
            let allowance = usize::try_from(self.limit.saturating_sub(self.evaluations))
                .unwrap_or(usize::MAX)
                .min(LARGEST_ALLOWANCE);
            let has_collapsed = !self.collapsed_particles().is_empty();
            let round = &mut Round { settings: &self.settings, generator: &mut self.generator, allowance };
            let step = match (self.phase, &mut self.learner, &mut self.corrector) {
                (Phase::Correct, ..) if has_collapsed => Step::Uncorrected,
                (Phase::Scout, ..) => self.scout.ask(round),
                (Phase::Learn, Some(learner), _) if self.has_seen_density || self.evaluations < MOST_IN_VAIN => {
                    learner.ask(round)
                }
                (Phase::Correct, _, Some(corrector)) => corrector.ask(round),
                _ => Step::Done,
            };
            self.is_out_of_budget = matches!(step, Step::OutOfBudget);
            match step {
                Step::Ask(points) => {
                    self.pending = Some(points);
                    return;
                }
                Step::Uncorrected if !self.collapsed().is_empty() => {}
                Step::Uncorrected if self.can_fly() => {
                    self.fly();
                    continue;
                }
                Step::Uncorrected => {
                    if self.corrector.as_mut().is_some_and(|own| own.walk(&self.scout, &mut self.generator)) {
                        continue;
                    }
                }
                Step::OutOfBudget => self.cut_short = self.cut_short.or(Some(self.phase)),
                Step::Done => {
                    self.learner.iter_mut().filter(|_| self.phase == Phase::Learn).for_each(Learner::forget_samples)
                }
            }
            self.enter(match self.phase {
                Phase::Scout if self.scout.flat.is_some() || !self.has_seen_density && !self.is_out_of_budget => {
                    Phase::Done
                }
                Phase::Scout => Phase::Learn,
                Phase::Learn if !self.settings.raw && self.has_seen_density => Phase::Correct,
                _ => Phase::Done,
            });
        }
    }
}
