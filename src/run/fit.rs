//! A fit's answer, on the model's declared scale.

use super::advance::Need;
use super::failures::Failures;
use super::{Run, rounding};
use crate::density::Total;
use crate::engine::{Doubt, Mixture, Outcome, Points, mode_weights};
use crate::posterior::Draws;
use crate::text::{grouped, listed};
use crate::warning::{self, Kind, Warning};
use crate::{Model, Result};
use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// The seconds that a stopped fit may go on to evaluate its draws: at most, and under a limit of time, as a share of
/// that and at least.
const GRACE: f64 = 2.0;
const TIMED_GRACE: [f64; 2] = [0.04, 0.2];

/// A spread this small is lost in the last digit of readings near 1.
const VANISHED: f64 = 1e-15;

/// Posterior draws with the evidence and a verdict. It prints as a summary.
#[derive(Clone, Debug)]
pub struct Fit {
    pub(super) run: Run,
    /// In the run's coordinates, and then in the plain ones.
    pub(super) mixture: Mixture,
    plain_mixture: OnceLock<Mixture>,
    pub(crate) answer: Answer,
}

/// All that a saved fit can show without any computing. A figure that does not exist is `None`.
#[derive(Clone, Debug)]
pub struct Answer {
    /// Why the verdict is "unreliable"; empty if it is "ok".
    pub reasons: Vec<String>,
    pub warnings: Vec<Warning>,
    /// Whether the draws come straight from the mixture.
    pub raw: bool,
    pub elbo: Option<f64>,
    pub log_evidence: Option<f64>,
    pub log_evidence_se: Option<f64>,
    pub pareto_k: Option<f64>,
    pub ess: Option<f64>,
    /// The mode of each draw, numbered from 0 for the heaviest.
    pub modes: Vec<usize>,
    pub draws: Draws,
}

impl Run {
    /// The best answer so far, whether or not the fit is finished.
    ///
    /// # Errors
    /// If nothing has been evaluated, or the density was never finite.
    pub fn finish(self) -> Result<Fit> {
        let answer = self.best_answer()?;
        Ok(Fit::new(self, answer))
    }

    pub(crate) fn best_answer(&self) -> Result<Answer> {
        let tried = self.progress().evaluations;
        if tried > 0 && !self.optimizer.has_seen_density() {
            return Err(self.all_runs_failed().unwrap_or_else(|| self.model.never_finite(tried)));
        }
        match self.inherited.as_deref().filter(|_| self.optimizer.is_unmoved()) {
            Some(answer) => Ok(answer.clone()),
            None => self.threads.run(|| self.answer(self.optimizer.outcome_of(self.draws_in_time())?, false)),
        }
    }

    fn answer(&self, mut outcome: Outcome, is_patient: bool) -> Result<Answer> {
        let mut failures = self.failures.clone();
        if outcome.values.is_none() && !self.has_simulator() {
            self.assess(&mut outcome, &mut failures, is_patient);
        } else if (self.optimizer.rounds_its_draws() || self.laxity() > 1.0) && !self.has_simulator() {
            self.revalue(&mut outcome, is_patient);
        }
        let (columns, extras) = self.model.columns(&outcome.draws, self.settings().seed)?;
        let finite = |figure: Option<f64>| figure.filter(|figure| figure.is_finite());
        outcome.doubts.retain(|doubt| !matches!(doubt, Doubt::Funnel(_)) || self.has_funnel_left());
        let rounding = self.rounding_doubt(&mut outcome, &columns, &failures);
        let doubts: Vec<String> = (rounding.into_iter())
            .chain(self.solver_doubt(outcome.is_ok())?)
            .chain(outcome.reasons_naming(&self.model.coordinate_names()))
            .collect();
        let value = |at: usize| outcome.values.as_ref().map_or(f64::NAN, |values| values[at] - extras[at].0);
        let values: Vec<f64> = (0..columns.len()).map(value).collect();
        let is_sound = doubts.len() == outcome.doubts.len();
        let runaway = self.runaway(&columns, !doubts.is_empty());
        let is_earned = is_sound && runaway.is_none() && outcome.has_earned_figures();
        Ok(Answer {
            reasons: runaway.into_iter().chain(doubts).collect(),
            warnings: self.late_warnings(&outcome, &failures).into_iter().chain(self.overflow(&columns)).collect(),
            raw: outcome.is_raw,
            elbo: finite(outcome.elbo),
            log_evidence: outcome.evidence.map(|(value, _)| value),
            log_evidence_se: finite(outcome.evidence.map(|(_, error)| error)).filter(|_| is_earned),
            pareto_k: finite(outcome.pareto_k),
            ess: finite(outcome.ess).filter(|_| is_earned),
            draws: columns.preceded_by("lp__", &values),
            modes: outcome.modes,
        })
    }

    /// Whether the model has priors with an unknown scale, which the fit's coordinates have not already dealt with.
    fn has_funnel_left(&self) -> bool {
        self.model.layout().funnelled > 0 && self.model.sites().is_none()
    }

    /// Draws shrink to a point either with a spread that vanishes, or for want of digits. This leaves the right doubt.
    fn rounding_doubt(&self, outcome: &mut Outcome, columns: &Draws, failures: &Failures) -> Option<String> {
        let is_collapsed = matches!(outcome.doubts[..], [Doubt::Collapsed(_)]);
        let is_judged = outcome.values.is_some() && !outcome.is_improper() && (self.is_finished() || outcome.is_ok());
        if self.has_simulator() || !is_collapsed && !is_judged {
            return None;
        }
        let Some(noise) = rounding::noise(&self.model, &outcome.draws) else {
            let values = outcome.values.as_ref().filter(|_| is_judged && failures.are_worth_a_look())?;
            return rounding::loss(&self.model, outcome, values);
        };
        let (vanished, names) = (
            self.spilling(columns, true, |value| value != 0.0 && value.abs() < VANISHED),
            self.model.coordinate_names(),
        );
        let axes: Vec<usize> = (0..names.len()).filter(|&axis| vanished.contains(&&names[axis])).collect();
        outcome.doubts.retain(|_| !is_collapsed);
        if axes.is_empty() {
            return Some(noise);
        }
        (outcome.doubts, outcome.evidence) = (vec![Doubt::Collapsed(axes)], None);
        None
    }

    /// The columns of the parameters with a proper prior, or of the others, where more than a few draws pass a test.
    fn spilling<'c>(&self, columns: &'c Draws, is_normalised: bool, test: impl Fn(f64) -> bool) -> Vec<&'c String> {
        /// No more than this share of the draws is only the far end of a tail.
        const FEW: f64 = 0.005;
        let kinds = self.model.parameters().iter().flat_map(|own| vec![own.normalised; own.quantity.len()]);
        let mut counts = vec![0.0; columns.columns().len()];
        for row in columns.rows() {
            counts.iter_mut().zip(row).for_each(|(count, &value)| *count += f64::from(test(value)));
        }
        let spills = |&(at, kind): &(usize, bool)| kind == is_normalised && counts[at] > FEW * columns.len() as f64;
        kinds.enumerate().filter(spills).map(|(at, _)| &columns.columns()[at]).collect()
    }

    /// The reason to distrust draws that only the range of a float holds in. Tiny ones are sound if nothing else is amiss.
    fn runaway(&self, columns: &Draws, is_doubtful: bool) -> Option<String> {
        /// Sizes far outside those of any measurement, yet short of where floats end.
        const EXTREMES: [f64; 2] = [1e-250, 1e100];
        let is_extreme =
            |value: f64| value.abs() > EXTREMES[1] || is_doubtful && value != 0.0 && value.abs() < EXTREMES[0];
        let names = listed(Some(self.spilling(columns, false, is_extreme)).filter(|names| !names.is_empty())?);
        let cure = "Give it a prior that falls off";
        Some(format!(
            "the draws of {names} run out to the limits of floating point, so the posterior is improper or nearly so. {cure}"
        ))
    }

    fn overflow(&self, columns: &Draws) -> Option<Warning> {
        let names = listed(
            Some(self.spilling(columns, true, |value| value.abs() == f64::MAX)).filter(|names| !names.is_empty())?,
        );
        Some(Kind::VastDraws.says(format!(
            "some draws of {names} are too large for floating point, and are shown as 1.8e308. Their mean and sd mean nothing; `report` the logarithm instead"
        )))
    }

    /// The density at the draws, outside the count and the budget. If time is short, it is at the first few only,
    /// unless `is_patient`.
    fn evaluate_draws(&self, draws: &Points, is_patient: bool) -> Vec<Total> {
        let began = Instant::now();
        let grace = self.max_time.map_or(GRACE, |limit| (TIMED_GRACE[0] * limit).clamp(TIMED_GRACE[1], GRACE));
        let has_time = || self.has_ended() && self.has_time_for(Duration::ZERO);
        let go_on = |_: &[Total]| is_patient || began.elapsed().as_secs_f64() < grace || has_time();
        self.evaluate(draws, Need::Values { laxity: 1.0, aid: None }, &mut self.pace.clone(), go_on).0
    }

    /// Gives the draws their exact values. Where values are dear, one that was drawn several times is evaluated once.
    fn revalue(&self, outcome: &mut Outcome, is_patient: bool) {
        let Some(values) = &mut outcome.values else { return };
        let (draws, mut seen) = (&outcome.draws, HashMap::new());
        let first_like = |at: usize| {
            Some(*seen.entry(values[at].to_bits()).or_insert(at)).filter(|&own| draws.get(own) == draws.get(at))
        };
        let firsts: Vec<usize> =
            (0..draws.len()).map(first_like).zip(0..).map(|(first, at)| first.unwrap_or(at)).collect();
        let distinct: Vec<usize> = (0..draws.len()).filter(|&at| firsts[at] == at).collect();
        let few = (!self.model.layout().ode_sites.is_empty()).then(|| draws.select(&distinct));
        let totals = self.evaluate_draws(few.as_ref().unwrap_or(draws), is_patient);
        for (at, value) in values.iter_mut().enumerate() {
            let place = if few.is_some() { distinct.partition_point(|&own| own < firsts[at]) } else { at };
            *value = totals.get(place).map(|total| total.value).filter(|exact| exact.is_finite()).unwrap_or(*value);
        }
    }

    fn assess(&self, outcome: &mut Outcome, failures: &mut Failures, is_patient: bool) {
        let totals = self.evaluate_draws(&outcome.draws, is_patient);
        if failures.points == 0 && self.settings().raw {
            failures.note(&self.model, &totals);
        }
        outcome.assess(totals.into_iter().map(Total::log_density).collect());
    }

    fn late_warnings(&self, outcome: &Outcome, failures: &Failures) -> Vec<Warning> {
        let mut warnings = failures.warnings(&self.model);
        if let Some((failed, told)) =
            self.simulator.as_ref().map(|simulator| simulator.failed()).filter(|(failed, _)| *failed > 0)
        {
            warnings.push(Kind::FailedRuns.says(format!(
                "{} of {} runs of the simulator failed; they count as zero density",
                grouped(failed),
                grouped(told)
            )));
        }
        warnings.extend(outcome.noise.map(|sd| {
            Kind::NoisyLikelihood.says(format!("the likelihood is noisy: repeats at one point had sd {sd:.2e}. The answer is right only if the likelihood, not its log, is unbiased; fix the simulator's seed if you can"))
        }));
        warnings.extend((outcome.is_ok() && outcome.evidence.is_none()).then(|| {
            Kind::NoEvidence.says("there is no log evidence: the posterior is too far from any Gaussian for an honest figure. The draws are not affected".to_owned())
        }));
        warnings.extend(self.solver_warning());
        warnings.extend(self.early_warnings());
        warnings
    }
}

impl Fit {
    pub(crate) fn new(run: Run, answer: Answer) -> Fit {
        Fit { mixture: run.optimizer.mixture(), plain_mixture: OnceLock::new(), run, answer }
    }

    /// Whether the verdict is "ok". It says nothing of a mode that was never found.
    pub fn is_ok(&self) -> bool {
        self.answer.reasons.is_empty()
    }

    /// Why the verdict is "unreliable", if it is, and anything else that a user should know.
    pub fn warnings(&self) -> Vec<String> {
        [self.answer.reasons.clone(), warning::texts(self.answer.warnings.clone())].concat()
    }

    /// Equally weighted draws in random order: `lp__`, then parameters and reports.
    pub fn draws(&self) -> &Draws {
        &self.answer.draws
    }

    /// The log evidence and its standard error, which is infinite if the fit has not earned one. Under flat priors it
    /// is only up to a constant.
    pub fn log_evidence(&self) -> Option<(f64, f64)> {
        Some((self.answer.log_evidence?, self.answer.log_evidence_se.unwrap_or(f64::INFINITY)))
    }

    /// The share of the draws in each mode, heaviest first.
    pub fn mode_weights(&self) -> Vec<f64> {
        mode_weights(&self.answer.modes)
    }

    /// The learned mixture. [`Model::constrain`] takes its points to the declared scale.
    ///
    /// A hierarchical model is learned in coordinates of the fit's own. Each component here is then the Gaussian
    /// with the learned one's mean and covariance in the model's coordinates, or past 100 of them, its variances.
    pub fn mixture(&self) -> &Mixture {
        match self.model().sites() {
            Some(_) => self.plain_mixture.get_or_init(|| self.mixture.mapped(&|own| self.model().to_plain(own).0)),
            None => &self.mixture,
        }
    }

    /// The run behind the answer, to go on with.
    pub fn run(&self) -> &Run {
        &self.run
    }

    /// The draws of any expression of the model's names, such as `rate["night"] / rate["day"]`.
    ///
    /// # Errors
    /// If the expression has a fault.
    pub fn evaluate(&self, expression: &str) -> Result<Draws> {
        Ok(self.model().values_of(expression, self.draws())?.draws.repeated(self.draws().len()))
    }

    /// The labels along an axis of a parameter or report, counted from 0, if a text column indexes it. A position that
    /// has no label has its number.
    pub fn labels(&self, name: &str, axis: usize) -> Option<Vec<String>> {
        let labels = self.model().legend().axes.remove(name)?.into_iter().nth(axis)??;
        Some(
            (1..)
                .zip(labels.iter())
                .map(|(at, own): (usize, _)| own.clone().unwrap_or_else(|| at.to_string()))
                .collect(),
        )
    }

    pub(crate) fn model(&self) -> &Model {
        &self.run.model
    }

    pub(crate) fn trace(&self) -> &[(u64, f64)] {
        self.run.optimizer.trace()
    }

    /// The parameters at each component's mean.
    pub(crate) fn component_means(&self) -> Result<Draws> {
        self.model().constrain(&Points::new(self.model().dimension(), self.mixture.means().concat())?)
    }

    /// Any number of draws: the fit's own while they last, or if `raw`, straight from the mixture.
    /// For more than its own, a copy of the fit goes on correcting for as long as `go_on` allows.
    pub(crate) fn more_draws(&self, count: usize, raw: bool, go_on: impl FnMut(&Run) -> bool + Send) -> Result<Draws> {
        if count <= self.draws().len() && (self.answer.raw || !raw) {
            return Ok(self.draws().head(count));
        }
        Draws::check_size(count, self.draws().columns().len() + 1)?;
        let mut run = Run { max_time: None, deadline: None, ..self.run.clone() };
        if raw {
            return run.threads.run(|| Ok(run.answer(run.optimizer.raw_outcome(count)?, true)?.draws));
        }
        let (was_finished, was_inherited) = (run.is_finished() && !run.has_simulator(), run.optimizer.is_unmoved());
        run.inherited = None;
        run.optimizer.set_draws(count)?;
        if was_finished {
            run.advance(go_on)?;
        }
        let more = run.finish()?;
        // Another release's weighted sample is gone, so its draws serve unless new ones can be trusted.
        Ok(if was_inherited && !self.answer.raw && !more.is_ok() {
            self.draws().repeated(count)
        } else {
            more.answer.draws
        })
    }
}
