//! A fit in progress: joins a model to the optimizer, with threads and the clock.

mod failures;
mod fit;
mod rounding;
mod simulator;
mod verify;
mod wording;

pub use failures::{Cause, Failures};
pub use fit::{Answer, Fit};
pub use simulator::{Request, Simulator};
pub use verify::MOST_STRICTNESS;

use crate::compile::sites::Sites;
use crate::density::Total;
use crate::engine::{Gradients, Optimizer, Points, Progress, Settings, Want};
use crate::math::lanes::LANES;
use crate::parallel::Threads;
use crate::posterior::Draws;
use crate::text::grouped;
use crate::warning::{self, Kind, Warning};
use crate::{Error, Model, Result, limits};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// About how long the density runs between two chances to stop.
const SLICE: Duration = Duration::from_millis(50);

/// A model too wide for the usual number of draws gets a multiple of this.
const FEWEST_DRAWS: usize = 50;

/// A fit that can be stopped, saved and resumed.
///
/// ```
/// # let model = vips::Model::from_text("param x ~ normal(1, 2)", &vips::Data::new())?;
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("fit.json");
/// let mut run = vips::Run::new(&model, &vips::Settings::default())?;
/// run.advance(|run| run.progress().evaluations < 500)?;
/// run.save(&path)?;
///
/// let mut run = vips::Run::open(&path)?;
/// run.advance(|_| true)?;
/// assert!(run.finish()?.is_ok());
/// # Ok::<(), vips::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Run {
    model: Model,
    pub(crate) optimizer: Optimizer,
    pub(crate) failures: Failures,
    pub(crate) simulator: Option<Simulator>,
    /// The answer of the release that saved it, which stands until there is news.
    inherited: Option<Arc<Answer>>,
    /// What the check of the ODE solver found, and after how many evaluations.
    finding: Option<(u64, verify::Finding)>,
    threads: Threads,
    max_time: Option<f64>,
    /// Points that take about a slice of time.
    pace: usize,
}

/// The numbers that are worked out for each draw.
fn table_width(model: &Model) -> usize {
    2 + model.parameter_width() + model.layout().reports.iter().map(|report| report.len()).sum::<usize>()
}

/// The usual number of draws, or as many as one table holds.
pub fn default_draws(model: &Model) -> usize {
    let most = limits::TABLE / table_width(model) / FEWEST_DRAWS * FEWEST_DRAWS;
    most.clamp(FEWEST_DRAWS, Settings::default().draws)
}

impl Run {
    /// Begins a fit of the model's own density.
    ///
    /// # Errors
    /// If a setting is out of range, or the model has no free parameter.
    pub fn new(model: &Model, settings: &Settings) -> Result<Run> {
        Run::begin(model, settings, true)
    }

    fn begin(model: &Model, settings: &Settings, has_gradients: bool) -> Result<Run> {
        settings.check()?;
        if !model.has_gradients() && model.dimension() > limits::PARAMETERS_WITHOUT_GRADIENTS {
            let (name, limit) = (&model.source().name, grouped(limits::TAPE));
            return Err(Error::Model(format!(
                "{name}: a model of this many parameters needs gradients, but its gradient would pass the limit of {limit} stored values. Write its longest loops as whole vectors, or fit a part of the data"
            )));
        }
        let (layout, mut settings) = (model.layout(), settings.clone());
        if settings.draws == Settings::default().draws {
            settings.draws = default_draws(model);
        }
        Draws::check_size(settings.draws, table_width(model))?;
        let has_funnel = layout.funnelled > 1 && !layout.has_jumps;
        let gradients = match model.offer(Gradients::suiting(model.dimension(), has_funnel, &settings)) {
            _ if !has_gradients => Gradients::None,
            Gradients::Lead { .. } => Gradients::Lead { can_move: layout.placed.contains(&true) },
            gradients => gradients,
        };
        let model = match gradients {
            Gradients::Lead { can_move: true } => model.with_sites(Sites::vague(layout.placed.clone()).into())?,
            _ => model.clone(),
        };
        let threads = Threads::new(settings.threads)?;
        let optimizer = threads.run(|| Optimizer::routed(model.start(settings.seed)?, settings.clone(), gradients))?;
        Ok(Run { threads, max_time: settings.max_time, ..Run::assemble(model, optimizer, Failures::default(), None) })
    }

    pub(crate) fn assemble(
        model: Model,
        optimizer: Optimizer,
        failures: Failures,
        simulator: Option<Simulator>,
    ) -> Run {
        Run {
            model,
            optimizer,
            failures,
            simulator,
            inherited: None,
            finding: None,
            threads: Threads::default(),
            max_time: None,
            pace: 0,
        }
    }

    pub(crate) fn inheriting(self, answer: Option<&Answer>) -> Run {
        Run { inherited: answer.filter(|_| self.optimizer.is_unmoved()).cloned().map(Arc::new), ..self }
    }

    /// Sets the threads, and the seconds that each [`Run::advance`] may take. Neither is saved.
    ///
    /// # Errors
    /// If either is out of range.
    pub fn set_resources(&mut self, threads: Option<usize>, max_time: Option<f64>) -> Result<()> {
        Settings { threads, max_time, ..Settings::default() }.check()?;
        (self.threads, self.max_time) = (Threads::new(threads)?, max_time);
        Ok(())
    }

    /// Sets a new total for `max_evals`. A fit that the old one cut short can then go on.
    ///
    /// # Errors
    /// If the points for a simulator cannot be worked out.
    pub fn set_max_evals(&mut self, max_evals: Option<u64>) -> Result<()> {
        let before = self.optimizer.pending().cloned();
        self.threads.clone().run(|| self.optimizer.set_max_evals(max_evals));
        if self.optimizer.pending() == before.as_ref() { Ok(()) } else { self.open_round() }
    }

    /// How far the fit has come.
    pub fn progress(&self) -> Progress {
        self.optimizer.progress()
    }

    /// Whether there is nothing left to evaluate.
    pub fn is_finished(&self) -> bool {
        self.optimizer.pending().is_none()
    }

    /// Those of [`Model::warnings`] that apply to this run.
    pub fn model_warnings(&self) -> Vec<String> {
        // A simulator uses the parameters where the compiler cannot see it.
        let applies = |warning: &Warning| !(self.has_simulator() && warning.kind == Kind::UnusedParameter);
        warning::texts(self.model.cautions().into_iter().filter(applies))
    }

    /// What is known before the fit goes on: that it is large, or goes on from another release's mixture.
    pub fn warnings(&self) -> Vec<String> {
        warning::texts(self.early_warnings())
    }

    fn early_warnings(&self) -> Vec<Warning> {
        let (dimension, mut warnings) = (self.model.dimension(), Vec::new());
        if dimension > limits::COMFORTABLE_PARAMETERS && self.optimizer.gradients() == Gradients::None {
            let size = grouped(dimension);
            let text = format!(
                "with {size} free parameters and no gradients the fit will be slow; such fits are at their best with up to about 60"
            );
            warnings.push(Kind::LargeModel.says(text));
        }
        if self.optimizer.is_warm() && !(self.is_finished() && self.optimizer.is_unmoved()) {
            let text = "another release saved this fit, so it goes on from the saved mixture as a warm start";
            warnings.push(Kind::WarmStart.says(format!("{text}; its draws will differ from those of an unbroken run")));
        }
        warnings
    }

    pub(crate) fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn settings(&self) -> &Settings {
        self.optimizer.settings()
    }

    /// Evaluates the model until the fit is finished, `max_time` passes, or `go_on` returns false.
    /// `go_on` is called between rounds, and many times a second within a long one.
    ///
    /// # Errors
    /// If the density is never finite, or the fit takes its values from a simulator.
    pub fn advance(&mut self, mut go_on: impl FnMut(&Run) -> bool + Send) -> Result<()> {
        if self.has_simulator() && !self.is_finished() {
            return Err(Error::Setting(
                "this fit takes its likelihood from a simulator; go on with `ask` and `tell`".to_owned(),
            ));
        }
        let began = Instant::now();
        self.threads.clone().run(|| {
            let mut tried = self.progress().evaluations;
            while let Some(want) = self.next_batch()? {
                let Some(points) = self.optimizer.pending() else { break };
                if let Want::Coordinates(count) = want {
                    self.change_coordinates(&self.model.survey(points, count, self.progress().evaluations), None)?;
                    continue;
                }
                let (mut pace, mut is_hopeless) = (self.pace, false);
                let (totals, gradients) = self.evaluate(points, want, &mut pace, |so_far| {
                    let has_density =
                        self.optimizer.has_seen_density() || so_far.iter().any(|total| total.value.is_finite());
                    is_hopeless = !has_density && !so_far.is_empty() && Model::has_tried_enough(began.elapsed());
                    // Even the shortest time allows a first round, so that there is some answer.
                    let is_late = self.optimizer.has_seen_density()
                        && self.max_time.is_some_and(|limit| began.elapsed().as_secs_f64() > limit);
                    !is_hopeless && !is_late && go_on(self)
                });
                (self.pace, tried) = (pace, tried + totals.len() as u64);
                if totals.len() < points.len() {
                    return if is_hopeless { Err(self.model.never_finite(tried)) } else { Ok(()) };
                }
                if self.optimizer.is_near_posterior() {
                    self.failures.note(&self.model, &totals);
                }
                self.optimizer.take(&totals.into_iter().map(Total::log_density).collect::<Vec<f64>>(), gradients)?;
                if !self.optimizer.has_seen_density() && Model::has_tried_enough(began.elapsed()) {
                    return Err(self.model.never_finite(tried));
                }
            }
            Ok(())
        })
    }

    /// Learns better coordinates from a survey, and gives the optimizer its points in them.
    fn change_coordinates(&mut self, survey: &Points, slopes: Option<&[f64]>) -> Result<()> {
        let Some(points) = self.optimizer.pending() else { return Ok(()) };
        let moved;
        (self.model, moved) = self.model.resited(points, survey, slopes)?;
        self.optimizer.tell_coordinates(moved);
        Ok(())
    }

    fn next_batch(&mut self) -> Result<Option<Want>> {
        if self.is_finished() {
            self.tighten_if_needed()?;
        }
        // A comparison of parameters may be only a hinge, which gradients can follow. If they could not, it is a jump.
        let is_small = self.model.dimension() <= limits::PARAMETERS_WITHOUT_GRADIENTS;
        if self.model.layout().has_jumps && is_small && self.optimizer.have_gradients_failed() {
            (self.model, self.failures) = (self.model.plain().clone(), Failures::default());
            self.optimizer.begin_without_gradients(self.model.start(self.settings().seed)?);
        }
        Ok(self.optimizer.ask().is_some().then(|| self.optimizer.want()))
    }

    /// The density at as many points as `go_on` allows, and any gradients. Slices are whole blocks, so that how the
    /// work is cut never changes a value.
    fn evaluate(
        &self,
        points: &Points,
        want: Want,
        pace: &mut usize,
        mut go_on: impl FnMut(&[Total]) -> bool,
    ) -> (Vec<Total>, Vec<f64>) {
        let (mut totals, mut gradients, n) = (Vec::with_capacity(points.len()), Vec::new(), points.dimension());
        while totals.len() < points.len() && go_on(&totals) {
            let least = LANES * rayon::current_num_threads();
            let (began, count) =
                (Instant::now(), (*pace).max(1).next_multiple_of(least).min(points.len() - totals.len()));
            let slice = &points.as_slice()[totals.len() * n..][..count * n];
            if want == Want::Gradients {
                let (values, own) = self.model.gradients(slice);
                // Only a plain evaluation says why a point has no density.
                let is_plain = !self.optimizer.is_near_posterior() || values.iter().all(|value| value.is_finite());
                let causes = if is_plain { Vec::new() } else { self.model.totals(slice) };
                let total = |(at, value): (usize, f64)| {
                    causes
                        .get(at)
                        .copied()
                        .filter(|_| !value.is_finite())
                        .unwrap_or(Total { value, ..Total::default() })
                };
                totals.extend(values.into_iter().enumerate().map(total));
                if gradients.is_empty() { gradients = own } else { gradients.extend(own) }
            } else if self.optimizer.is_only_guided() {
                totals.extend(self.model.lax_totals(slice));
            } else {
                totals.extend(self.model.totals(slice));
            }
            *pace = (count.max(least) as f64 * SLICE.as_secs_f64() / began.elapsed().as_secs_f64()).min(1e6) as usize;
        }
        (totals, gradients)
    }
}
