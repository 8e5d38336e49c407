//! A likelihood from outside: hands out numbered points, and takes their values in any order.

use super::Run;
use crate::engine::{Points, Settings, Want};
use crate::posterior::Draws;
use crate::text::{counted, grouped, number};
use crate::{Error, Model, Result};
use std::borrow::Cow;
use std::collections::HashMap;

/// Runs after which a simulator that has only ever failed is given up.
const HOPELESS: usize = 2000;

/// Points that are waiting for a simulator's values.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The number of each point, to give back with its value.
    pub ids: Vec<u64>,
    /// Their parameters, on the declared scale.
    pub points: Draws,
    /// Whether they need [`Run::tell_gradients`].
    pub wants_gradients: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Simulator {
    /// The value of every point ever handed out, in order of id; NaN if it has none yet.
    pub values: Vec<f64>,
    /// The places in the optimizer's batch of this round's points, which have the last ids.
    pub round: Vec<usize>,
    /// If it gives gradients: where they are wanted, one for each point of this round, by the parameters' columns.
    pub slopes: Option<Vec<f64>>,
}

impl Simulator {
    fn first(&self) -> usize {
        self.values.len() - self.round.len()
    }

    /// How many runs failed, and how many have a value.
    pub fn failed(&self) -> (usize, usize) {
        (
            self.values.iter().filter(|value| value.is_infinite()).count(),
            self.values.iter().filter(|value| !value.is_nan()).count(),
        )
    }
}

impl Run {
    /// Begins a fit whose log likelihood comes from outside, through [`Run::ask`] and [`Run::tell`].
    /// It is added to the model's own log joint.
    ///
    /// ```
    /// let priors = vips::Model::from_text("param rate ~ gamma(2, 1)", &vips::Data::new())?;
    /// let mut run = vips::Run::with_simulator(&priors, &vips::Settings::default())?;
    /// while let Some(request) = run.ask()? {
    ///     let values = request.points.rows().map(|point| 7.0 * point[0].ln() - point[0]);
    ///     run.tell(request.ids.iter().copied().zip(values))?;
    /// }
    /// assert!(run.finish()?.is_ok());
    /// # Ok::<(), vips::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Run::new`].
    pub fn with_simulator(model: &Model, settings: &Settings) -> Result<Run> {
        Run::around_simulator(model, settings, Simulator::default())
    }

    /// The same for a log likelihood that has a gradient, which makes large and hierarchical models quick. Where
    /// [`Request::wants_gradients`], answer with [`Run::tell_gradients`].
    ///
    /// ```
    /// let priors = vips::Model::from_text("param x[80] ~ normal(0, 1)", &vips::Data::new())?;
    /// let mut run = vips::Run::with_differentiable_simulator(&priors, &vips::Settings::default())?;
    /// while let Some(request) = run.ask()? {
    ///     let answer = |(&id, x): (&u64, &[f64])| {
    ///         (id, x.iter().map(|x| -0.5 * x * x).sum(), x.iter().map(|x| -x).collect())
    ///     };
    ///     run.tell_gradients(request.ids.iter().zip(request.points.rows()).map(answer))?;
    /// }
    /// assert!(run.finish()?.is_ok());
    /// # Ok::<(), vips::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Run::new`].
    pub fn with_differentiable_simulator(model: &Model, settings: &Settings) -> Result<Run> {
        Run::around_simulator(model, settings, Simulator { slopes: Some(Vec::new()), ..Simulator::default() })
    }

    fn around_simulator(model: &Model, settings: &Settings, simulator: Simulator) -> Result<Run> {
        let mut run = Run::begin(model, settings, simulator.slopes.is_some())?;
        run.simulator = Some(simulator);
        run.open_round()?;
        Ok(run)
    }

    /// Whether the log likelihood comes from outside, and with gradients.
    pub fn has_differentiable_simulator(&self) -> bool {
        self.simulator.as_ref().is_some_and(|simulator| simulator.slopes.is_some())
    }

    /// The points whose log likelihoods the optimizer's request needs.
    fn batch(&self) -> Option<Cow<'_, Points>> {
        let pending = self.optimizer.pending()?;
        Some(match self.optimizer.want() {
            Want::Coordinates(count) => Cow::Owned(self.model.survey(pending, count, self.progress().evaluations)),
            _ => Cow::Borrowed(pending),
        })
    }

    /// The numbers in each gradient that this round needs.
    fn slope_count(&self) -> usize {
        if self.optimizer.want() == Want::Values { 0 } else { self.model.parameter_width() }
    }

    /// Whether a loaded simulator's round suits the optimizer's batch.
    pub(crate) fn is_round_whole(&self) -> bool {
        let Some(Simulator { values, round, slopes }) = &self.simulator else { return true };
        let (pending, slopes) = (self.batch().map_or(0, |batch| batch.len()), slopes.as_ref().map_or(0, Vec::len));
        round.len() <= values.len()
            && round.iter().all(|&at| at < pending)
            && !values.contains(&f64::INFINITY)
            && (self.slope_count() == 0 || slopes == round.len() * self.slope_count())
    }

    /// Whether the log likelihood comes from outside.
    pub fn has_simulator(&self) -> bool {
        self.simulator.is_some()
    }

    fn simulator(&self) -> Result<&Simulator> {
        self.simulator
            .as_ref()
            .ok_or_else(|| Error::Tell("this fit evaluates its own model, and takes no values from outside".to_owned()))
    }

    /// The points that still need a value, or `None` once the fit is finished. All lie inside the
    /// priors' support.
    ///
    /// # Errors
    /// If the fit has no simulator, or its first few thousand runs all failed.
    pub fn ask(&self) -> Result<Option<Request>> {
        let simulator = self.simulator()?;
        let Some(batch) = self.batch() else { return Ok(None) };
        if let Some(error) = self.all_runs_failed().filter(|_| simulator.first() >= HOPELESS) {
            return Err(error);
        }
        let waiting =
            || (simulator.first()..).zip(&simulator.round).filter(|(index, _)| simulator.values[*index].is_nan());
        let (all, names) = (
            self.model.columns(&batch.select(&waiting().map(|(_, &at)| at).collect::<Vec<usize>>()), 0)?.0,
            self.model.parameter_columns(),
        );
        let values = all.rows_of(&names)?;
        Ok(Some(Request {
            ids: waiting().map(|(index, _)| index as u64 + 1).collect(),
            points: Draws::new(names, all.len(), values),
            wants_gradients: self.slope_count() > 0,
        }))
    }

    pub(super) fn all_runs_failed(&self) -> Option<Error> {
        let (failed, told) = self.simulator.as_ref()?.failed();
        (failed == told && told > 0).then(|| {
            Error::NoAnswer(format!(
                "all {} runs of the simulator failed; check it, and that the priors cover where it works",
                grouped(told)
            ))
        })
    }

    /// Takes the log likelihoods of any points that were asked for, by id. −∞ or NaN is a failed
    /// run. A value may be told again, if it is the same.
    ///
    /// # Errors
    /// If an id is unknown, a value is +∞ or conflicts with an earlier one, or a gradient is needed. Nothing is
    /// then changed.
    pub fn tell(&mut self, values: impl IntoIterator<Item = (u64, f64)>) -> Result<()> {
        self.tell_gradients(values.into_iter().map(|(id, value)| (id, value, Vec::new())))
    }

    /// The same with each log likelihood's derivative by the columns of [`Request::points`]. It is ignored where it
    /// is not wanted, and for a failed run. One that is not finite makes a failed run.
    ///
    /// # Errors
    /// As for [`Run::tell`], or if a gradient has the wrong length.
    pub fn tell_gradients(&mut self, values: impl IntoIterator<Item = (u64, f64, Vec<f64>)>) -> Result<()> {
        self.take(values.into_iter().collect()).map_err(|error| match error {
            Error::Tell(cause) => Error::Tell(format!("{cause}; nothing was changed")),
            other => other,
        })
    }

    fn take(&mut self, values: Vec<(u64, f64, Vec<f64>)>) -> Result<()> {
        let (known, first, width) = (&self.simulator()?.values, self.simulator()?.first(), self.slope_count());
        let (mut new, mut gradients) = (HashMap::new(), Vec::new());
        for (id, value, gradient) in values {
            let value = if width == 0 || gradient.iter().all(|slope| slope.is_finite()) { value } else { f64::NAN };
            let value = if value.is_nan() { f64::NEG_INFINITY } else { value };
            let index = usize::try_from(id).ok().and_then(|id| id.checked_sub(1)).filter(|&index| index < known.len());
            let index = index.ok_or_else(|| Error::Tell(format!("no point has the id {id}")))?;
            let earlier = *new.entry(index).or_insert(if known[index].is_nan() { value } else { known[index] });
            if value == f64::INFINITY {
                return Err(Error::Tell(format!("the value for id {id} is +inf, which no log likelihood can be")));
            }
            if earlier != value {
                return Err(Error::Tell(format!(
                    "id {id} already has the value {}, so it cannot be {}",
                    number(earlier),
                    number(value)
                )));
            }
            if width > 0 && known[index].is_nan() && index >= first && value.is_finite() {
                if gradient.len() != width {
                    let (needed, given) = (counted(width, "number"), gradient.len());
                    return Err(Error::Tell(format!("id {id} needs a gradient of {needed}, but was given {given}")));
                }
                gradients.push((index - first, gradient));
            }
        }
        let Some(simulator) = &mut self.simulator else { return Ok(()) };
        new.into_iter().for_each(|(index, value)| simulator.values[index] = value);
        if let Some(slopes) = &mut simulator.slopes {
            gradients.iter().for_each(|(at, gradient)| slopes[at * width..][..width].copy_from_slice(gradient));
        }
        if simulator.values[simulator.first()..].iter().any(|value| value.is_nan()) {
            return Ok(());
        }
        self.close_round()?;
        self.open_round()
    }

    /// Gives the optimizer this round's values. Points that were not handed out have no density.
    fn close_round(&mut self) -> Result<()> {
        self.optimizer.ask();
        let (Some(batch), width) = (self.batch().map(Cow::into_owned), self.slope_count()) else { return Ok(()) };
        let Some(simulator) = &mut self.simulator else { return Ok(()) };
        let (own, mut values) = (self.model.totals(batch.as_slice()), vec![f64::NEG_INFINITY; batch.len()]);
        let mut slopes = vec![f64::NAN; batch.len() * width];
        for (k, (&at, told)) in simulator.round.iter().zip(&simulator.values[simulator.first()..]).enumerate() {
            values[at] = (own[at].log_density() + told).min(f64::MAX);
            if let Some(given) = &simulator.slopes {
                slopes[at * width..][..width].copy_from_slice(&given[k * width..][..width]);
            }
        }
        simulator.round.clear();
        self.threads.clone().run(|| match self.optimizer.want() {
            Want::Values => self.optimizer.tell(&values),
            Want::Gradients => self.optimizer.take(&values, self.model.gradients_with(&batch, &slopes)?, &[]),
            Want::Coordinates(_) => self.change_coordinates(&batch, Some(&slopes)),
        })
    }

    /// Numbers the points of the next batch that has any inside the support.
    pub(super) fn open_round(&mut self) -> Result<()> {
        while self.has_simulator() {
            let (round, width) = (self.batch().map_or(Ok(Vec::new()), |own| self.inside(&own))?, self.slope_count());
            let is_open = !round.is_empty() || self.is_finished();
            if let Some(simulator) = &mut self.simulator {
                simulator.values.resize(simulator.values.len() + round.len(), f64::NAN);
                simulator.slopes.iter_mut().for_each(|slopes| *slopes = vec![f64::NAN; round.len() * width]);
                simulator.round = round;
            }
            if is_open {
                break;
            }
            self.close_round()?;
        }
        Ok(())
    }

    /// The places of the points that lie inside the priors' support.
    fn inside(&self, batch: &Points) -> Result<Vec<usize>> {
        let (own, (_, extras)) = (self.model.totals(batch.as_slice()), self.model.columns(batch, 0)?);
        Ok((0..batch.len()).filter(|&at| own[at].value.is_finite() && extras[at].1).collect())
    }
}
