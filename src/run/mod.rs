//! A fit in progress: joins a model to the optimizer, with threads and the clock.

mod advance;
mod failures;
mod fit;
mod laxity;
mod rounding;
mod simulator;
mod verify;
mod wording;

pub use failures::{Cause, Failures};
pub use fit::{Answer, Fit};
pub use simulator::{Request, Simulator};
pub use verify::MOST_STRICTNESS;

use crate::compile::sites::Sites;
use crate::engine::{Gradients, Optimizer, Progress, SEARCHED_AGAIN, Settings};
use crate::parallel::Threads;
use crate::posterior::Draws;
use crate::text::grouped;
use crate::warning::{self, Kind, Warning};
use crate::{Error, Model, Result, limits};
use std::sync::Arc;
use std::time::{Duration, Instant};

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
    /// What `new` took, which comes out of the first such time.
    setting_up: Duration,
    /// When that time ends, once it has begun.
    deadline: Option<Instant>,
    /// If this is a copy that was hurried to an answer: the run itself, which is what goes on.
    pub(crate) unhurried: Option<Arc<Run>>,
    /// Points that take about a slice of time.
    pace: usize,
    /// The laxity of correcting, once it has been found.
    laxity: Option<f64>,
}

/// The numbers that are worked out for each draw.
fn table_width(model: &Model) -> usize {
    2 + model.parameter_width() + model.layout().reports.iter().map(|report| report.len()).sum::<usize>()
}

/// The usual number of draws, or as many as so many numbers hold.
fn draws_within(numbers: usize, model: &Model) -> usize {
    (numbers / table_width(model) / FEWEST_DRAWS * FEWEST_DRAWS).clamp(FEWEST_DRAWS, Settings::default().draws)
}

pub fn default_draws(model: &Model) -> usize {
    draws_within(limits::TABLE, model)
}

impl Run {
    /// Begins a fit of the model's own density.
    ///
    /// # Errors
    /// If a setting is out of range, or the model has no free parameter.
    pub fn new(model: &Model, settings: &Settings) -> Result<Run> {
        let mut run = Run::begin(model, settings, true)?;
        if let Some(aid) = model.aid(run.optimizer.gradients()) {
            run.optimizer.offer(aid);
        }
        Ok(run)
    }

    fn begin(model: &Model, settings: &Settings, has_gradients: bool) -> Result<Run> {
        let began = Instant::now();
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
        // In few dimensions, importance sampling follows the bend of a product well enough.
        let products = if model.dimension() > SEARCHED_AGAIN { layout.multiplied } else { 0 };
        let has_funnel = layout.funnelled + products > 1 && !layout.has_jumps;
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
        let start = || model.start_of(gradients.pool_size(model.dimension()), settings.seed);
        let optimizer = threads.run(|| Optimizer::routed(start()?, settings.clone(), gradients))?;
        let run = Run::assemble(model, optimizer, Failures::default(), None);
        Ok(Run { threads, max_time: settings.max_time, setting_up: began.elapsed(), ..run })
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
            setting_up: Duration::ZERO,
            deadline: None,
            unhurried: None,
            pace: 0,
            laxity: None,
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

    /// The same for the seconds alone.
    ///
    /// # Errors
    /// If they are out of range.
    pub fn set_max_time(&mut self, max_time: Option<f64>) -> Result<()> {
        Settings { max_time, ..Settings::default() }.check()?;
        self.max_time = max_time;
        Ok(())
    }

    /// Sets a new total for `max_evals`. A fit that the old one cut short can then go on.
    ///
    /// # Errors
    /// If the points for a simulator cannot be worked out.
    pub fn set_max_evals(&mut self, max_evals: Option<u64>) -> Result<()> {
        self.unhurry();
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
        self.has_ended() && self.unhurried.is_none()
    }

    /// The same, or that a hurried copy has nothing left.
    fn has_ended(&self) -> bool {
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
}
