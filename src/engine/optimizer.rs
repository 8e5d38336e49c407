//! The optimizer as its callers see it: `ask`, `tell`, and the answer so far.

use super::correct::Corrector;
use super::guided::{Sloped, Want};
use super::learn::Learner;
use super::mixture::Mixture;
use super::outcome::Outcome;
use super::points::Points;
use super::route::Gradients;
use super::scout::Aid;
use super::settings::Settings;
use super::start::Start;
use super::{Phase, State};
use crate::math::{Generator, stats};
use crate::text::{counted, grouped};
use crate::{Error, Result, limits};
use rand::SeedableRng;

/// Nothing past this is a real log density, and the bound keeps sums of them finite.
const LARGEST_VALUE: f64 = 1e200;

/// Learns a posterior from values of its log density, which it asks for in batches.
///
/// It serialises with serde between any two calls, and goes on from there exactly as it would have.
/// One that another release stored gives the same outcome and the same points, and goes on from its mixture.
///
/// ```
/// use vips::{Optimizer, Settings, Start};
///
/// let mut optimizer = Optimizer::new(Start::normal(&[0.0], &[10.0])?, Settings::default())?;
/// while let Some(points) = optimizer.ask() {
///     let values: Vec<f64> = points.iter().map(|x| -0.5 * (x[0] - 3.0).powi(2)).collect();
///     optimizer.tell(&values)?;
/// }
/// let outcome = optimizer.outcome()?;
/// let (log_evidence, _) = outcome.log_evidence().unwrap();
/// assert!(outcome.is_ok() && (log_evidence - 0.919).abs() < 0.02);
/// # Ok::<(), vips::Error>(())
/// ```
#[derive(Clone)]
pub struct Optimizer {
    pub(super) state: State,
    /// Whether `ask` has handed out the pending batch.
    pub(super) asked: bool,
    /// Another engine's outcome, until there is news.
    pub(super) inherited: Option<Outcome>,
}

/// How far a fit has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing, in a few words for people.
    pub activity: &'static str,
    /// Evaluations of the density so far.
    pub evaluations: u64,
    /// How many of those had a gradient too.
    pub gradients: u64,
    /// The latest estimate of the mixture's ELBO.
    pub elbo: Option<f64>,
}

impl Optimizer {
    /// An optimizer whose search begins at `start`.
    ///
    /// # Errors
    /// If a setting is out of range, or there are over 1,000 coordinates.
    pub fn new(start: Start, settings: Settings) -> Result<Optimizer> {
        Optimizer::routed(start, settings, Gradients::None)
    }

    /// An optimizer for a density whose gradient is known, which may have up to 100,000 coordinates. Where
    /// [`Optimizer::wants_gradients`], answer with [`Optimizer::tell_gradients`].
    ///
    /// ```
    /// use vips::{Optimizer, Settings, Start};
    ///
    /// let mut optimizer = Optimizer::with_gradients(Start::normal(&[0.0; 200], &[10.0; 200])?, Settings::default())?;
    /// while let Some(points) = optimizer.ask() {
    ///     let values: Vec<f64> = points.iter().map(|x| x.iter().map(|x| -0.5 * x * x).sum()).collect();
    ///     let gradients: Vec<f64> = points.as_slice().iter().map(|x| -x).collect();
    ///     optimizer.tell_gradients(&values, &gradients)?;
    /// }
    /// assert!(optimizer.outcome()?.is_ok());
    /// # Ok::<(), vips::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn with_gradients(start: Start, settings: Settings) -> Result<Optimizer> {
        let gradients = Gradients::suiting(start.dimension(), false, &settings);
        Optimizer::routed(start, settings, gradients)
    }

    pub(crate) fn routed(start: Start, settings: Settings, gradients: Gradients) -> Result<Optimizer> {
        settings.check()?;
        let is_led = matches!(gradients, Gradients::Lead { .. });
        if start.dimension() > limits::PARAMETERS_WITHOUT_GRADIENTS && !is_led {
            let [count, limit] = [start.dimension(), limits::PARAMETERS_WITHOUT_GRADIENTS].map(grouped);
            return Err(Error::Setting(format!(
                "{count} free parameters pass the limit of {limit} for a fit without gradients"
            )));
        }
        let mut state = State::new(start, settings);
        state.route.gradients = gradients;
        if is_led {
            state.lead_from(state.scout.origin().clone(), false);
        }
        state.enter(state.phase);
        state.advance();
        Ok(Optimizer::around(state))
    }

    pub(super) fn around(state: State) -> Optimizer {
        Optimizer { state, asked: false, inherited: None }
    }

    /// The points whose log density is wanted next, or `None` once the fit is finished.
    /// Asking again before [`Optimizer::tell`] gives the same points.
    pub fn ask(&mut self) -> Option<&Points> {
        self.asked = true;
        self.state.pending.as_ref()
    }

    /// Takes the log density, up to a constant, at each point of the last [`Optimizer::ask`].
    /// NaN counts as −∞, which is zero density.
    ///
    /// # Errors
    /// If nothing was asked, the count is wrong, a value is +∞, or gradients are wanted. Nothing is then changed.
    pub fn tell(&mut self, values: &[f64]) -> Result<()> {
        self.take(values, Vec::new(), &[])
    }

    /// Whether the points of the last [`Optimizer::ask`] need their gradients too.
    pub fn wants_gradients(&self) -> bool {
        self.want() == Want::Gradients
    }

    /// Takes the log densities with their gradients, one point's after another. Gradients that are not wanted are
    /// ignored. A point whose gradient is not finite counts as zero density.
    ///
    /// # Errors
    /// As for [`Optimizer::tell`], or if the count of gradients is wrong.
    pub fn tell_gradients(&mut self, values: &[f64], gradients: &[f64]) -> Result<()> {
        self.take(values, if self.wants_gradients() { gradients.to_vec() } else { Vec::new() }, &[])
    }

    pub(crate) fn want(&self) -> Want {
        self.state.route.want.filter(|_| !self.state.holds_inherited_batch()).unwrap_or(Want::Values)
    }

    /// Answers [`Want::Coordinates`]. To learn them took two gradients at each point that was surveyed.
    pub(crate) fn tell_coordinates(&mut self, points: Points) {
        let (Want::Coordinates(count), state) = (self.want(), &mut self.state) else { return };
        (state.evaluations, state.route.count) =
            (state.evaluations + 2 * count as u64, state.route.count + 2 * count as u64);
        state.pending = None;
        state.absorb_guided(Sloped { gradients: Points::empty(points.dimension()), points, values: Vec::new() });
        state.advance();
    }

    /// Says what the caller can give to speed the search by values.
    pub(crate) fn offer(&mut self, aid: Aid) {
        self.state.scout.aid = Some(aid);
    }

    /// That aid, and how many of the first points asked for need it.
    pub(crate) fn aid_wanted(&self) -> Option<(Aid, usize)> {
        let state = &self.state;
        let is_scouting = state.phase == Phase::Scout && state.leader().is_none() && !state.holds_inherited_batch();
        state.scout.aid.filter(|_| is_scouting).map(|aid| (aid, state.scout.aided_points()))
    }

    pub(crate) fn take(&mut self, values: &[f64], gradients: Vec<f64>, aid: &[f64]) -> Result<()> {
        let wanted = self
            .state
            .pending
            .as_ref()
            .map(Points::len)
            .filter(|_| self.asked)
            .ok_or_else(|| Error::Tell("`tell` must follow an `ask` that gave points".to_owned()))?;
        if values.len() != wanted {
            return Err(Error::Tell(format!(
                "`tell` was given {} for {}",
                counted(values.len(), "value"),
                counted(wanted, "point")
            )));
        }
        if let Some(at) = values.iter().position(|&value| value == f64::INFINITY) {
            return Err(Error::Tell(format!(
                "the log density of point {} is +inf, which no density can be; nothing was changed",
                at + 1
            )));
        }
        let (n, needed) = (self.dimension(), if self.wants_gradients() { wanted * self.dimension() } else { 0 });
        if gradients.len() != needed {
            let given = counted(gradients.len(), "number");
            return Err(Error::Tell(format!("these points need gradients: {needed} numbers in all, but {given} came")));
        }
        if let Some(points) = self.state.pending.take() {
            let mut values: Vec<f64> = values
                .iter()
                .map(|&value| if value > -LARGEST_VALUE { value.min(LARGEST_VALUE) } else { f64::NEG_INFINITY })
                .collect();
            for (value, gradient) in values.iter_mut().zip(gradients.chunks_exact(n)) {
                if !stats::dot(gradient, gradient).is_finite() {
                    *value = f64::NEG_INFINITY;
                }
            }
            self.state.absorb(Sloped { points, values, gradients: Points::from_rows(n, gradients) }, aid);
            self.state.advance();
        }
        (self.asked, self.inherited) = (false, None);
        Ok(())
    }

    /// The best answer so far. It may be called at any time, and changes nothing.
    ///
    /// # Errors
    /// If no value told so far was finite.
    pub fn outcome(&self) -> Result<Outcome> {
        self.outcome_of(self.state.settings.draws)
    }

    pub(crate) fn outcome_of(&self, draws: usize) -> Result<Outcome> {
        self.inherited
            .clone()
            .filter(|outcome| outcome.draws.len() == draws)
            .map_or_else(|| self.state.outcome(draws, self.state.settings.raw), Ok)
    }

    /// Sets a new total for `max_evals`. A fit that the old one cut short goes on.
    pub fn set_max_evals(&mut self, max_evals: Option<u64>) {
        let state = &mut self.state;
        let [old, new] = [state.settings.max_evals, max_evals].map(|budget| budget.unwrap_or(u64::MAX).max(1));
        state.settings.max_evals = max_evals.map(|_| new);
        if new == old {
            return;
        }
        if state.leader().is_some() && !state.holds_inherited_batch() {
            state.route.held = state.pending.take().or(state.route.held.take());
            return state.advance_guided();
        }
        let too_large = state.pending.as_ref().is_some_and(|points| state.evaluations + points.len() as u64 > new);
        let phase = match state.cut_short {
            Some(phase) if new > old => phase,
            _ => state.phase,
        };
        if phase != state.phase || too_large {
            state.pending = None;
            state.release_inherited_batch();
            state.cut_short = state.cut_short.filter(|_| new < old);
            state.learner.take_if(|_| phase == Phase::Scout);
            state.corrector.take_if(|_| phase < Phase::Correct);
        }
        state.enter(phase);
        state.advance();
    }

    /// How far the fit has come.
    pub fn progress(&self) -> Progress {
        let state = &self.state;
        let activity = match state.phase {
            Phase::Scout => "looking for modes",
            Phase::Learn => "learning the mixture",
            Phase::Correct if state.corrector.as_ref().is_none_or(Corrector::is_moving_particles) => "moving particles",
            Phase::Correct => "weighing draws",
            Phase::Done => "finished",
        };
        let elbo = state.learner.as_ref().map_or_else(|| state.leader()?.elbo(), Learner::elbo);
        Progress { activity, evaluations: state.evaluations, gradients: state.route.count, elbo }
    }

    pub(crate) fn has_asked(&self) -> bool {
        self.asked
    }

    pub(crate) fn start(&self) -> &Start {
        self.state.scout.origin()
    }

    pub(crate) fn pending(&self) -> Option<&Points> {
        self.state.pending.as_ref()
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.state.settings
    }

    pub(crate) fn dimension(&self) -> usize {
        self.state.scout.dimension()
    }

    pub(crate) fn gradients(&self) -> Gradients {
        self.state.route.gradients
    }

    pub(crate) fn mixture(&self) -> Mixture {
        self.state.mixture()
    }

    pub(crate) fn trace(&self) -> &[(u64, f64)] {
        &self.state.trace
    }

    pub(crate) fn has_seen_density(&self) -> bool {
        self.state.has_seen_density
    }

    /// Whether the points now asked for lie about the posterior, and not all over the start.
    pub(crate) fn is_near_posterior(&self) -> bool {
        self.state.phase == Phase::Correct
    }

    /// Whether the values now asked for only shape a proposal, which later ones correct. Rough ones will then do.
    pub(crate) fn is_only_guided(&self) -> bool {
        let state = &self.state;
        state.phase < Phase::Correct && !state.settings.raw && state.leader().is_none()
    }

    /// Whether it corrects by values alone, and takes several for each draw that it gives.
    pub(crate) fn is_correcting_at_length(&self) -> bool {
        self.state.leader().is_none() && self.state.corrector.as_ref().is_some_and(Corrector::is_long)
    }

    /// Whether its draws were stored with fewer digits than the points that their values belong to.
    pub(crate) fn rounds_its_draws(&self) -> bool {
        self.state.leader().is_some()
    }

    /// A few draws of the posterior as it is known so far.
    pub(crate) fn sample(&self, count: usize) -> Points {
        let (state, generator) = (&self.state, &mut Generator::seed_from_u64(!self.state.settings.seed));
        let corrected = match state.leader() {
            Some(guided) => guided.particles(count, generator).map(|own| own.sample),
            None => state.corrector.as_ref().and_then(|corrector| corrector.draws(count, generator)),
        };
        corrected.map_or_else(|| state.mixture().draw(count, generator), |sample| sample.points)
    }

    /// Starts again on a density that has changed, with scouts from the mixture so far. The evaluations count on.
    pub(crate) fn begin_again(&mut self) {
        let mut state = self.state.renewed(self.start().rewound());
        state.route.gradients = self.gradients();
        if let Gradients::Lead { .. } = self.gradients() {
            state.lead_from_mixture(&self.mixture());
            state.route.guided.iter_mut().zip(&self.state.route.guided).for_each(|(new, old)| new.share_doubt(old));
        } else if state.phase == Phase::Scout {
            state.scout.revisit(&self.mixture());
        }
        state.enter(state.phase);
        state.advance();
        *self = Optimizer::around(state);
    }

    /// Whether the phases with gradients have run their course, and cannot be trusted.
    pub(crate) fn have_gradients_failed(&self) -> bool {
        let State { settings, phase, is_out_of_budget, .. } = &self.state;
        let has_ended = *phase == Phase::Done && !is_out_of_budget && !settings.raw && !self.is_unmoved();
        has_ended && self.state.leader().is_some_and(|guided| !guided.doubts(settings, false, Some(false)).is_empty())
    }

    /// Starts again on values alone. The evaluations count on.
    pub(crate) fn begin_without_gradients(&mut self, start: Start) {
        let mut state = self.state.renewed(start);
        state.enter(state.phase);
        state.advance();
        *self = Optimizer::around(state);
    }

    /// An outcome of `count` draws straight from the mixture.
    pub(crate) fn raw_outcome(&self, count: usize) -> Result<Outcome> {
        self.state.outcome(count, true)
    }

    /// Asks for `draws` draws from now on, and goes on correcting if they need it.
    pub(crate) fn set_draws(&mut self, draws: usize) -> Result<()> {
        let state = &mut self.state;
        let settings = Settings { draws, ..state.settings.clone() };
        settings.check()?;
        let needs_more = settings.target_ess() > state.settings.target_ess() || state.unmoved().is_some();
        state.settings = settings;
        if needs_more && state.phase == Phase::Done && state.leader().is_some() {
            if state.route.held.is_none() {
                state.lead_on();
            }
            state.advance_guided();
        } else if needs_more && state.phase == Phase::Done && state.corrector.is_some() {
            state.enter(Phase::Correct);
            state.advance();
        }
        Ok(())
    }
}
