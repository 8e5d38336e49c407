//! A likelihood from outside: hands out numbered points, and takes their values in any order.

use super::Run;
use crate::density::Total;
use crate::engine::Settings;
use crate::posterior::Draws;
use crate::text::{grouped, number};
use crate::{Error, Model, Result};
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
}

#[derive(Clone, Debug, Default)]
pub struct Simulator {
    /// The value of every point ever handed out, in order of id; NaN if it has none yet.
    pub values: Vec<f64>,
    /// The places in the optimizer's batch of this round's points, which have the last ids.
    pub round: Vec<usize>,
}

impl Simulator {
    /// Whether a loaded state suits a batch of this size.
    pub fn fits(&self, pending: usize) -> bool {
        self.round.len() <= self.values.len()
            && self.round.iter().all(|&at| at < pending)
            && !self.values.contains(&f64::INFINITY)
    }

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
        let mut run = Run { simulator: Some(Simulator::default()), ..Run::begin(model, settings, false)? };
        run.open_round()?;
        Ok(run)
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
        let Some(batch) = self.optimizer.pending() else { return Ok(None) };
        if let Some(error) = self.all_runs_failed().filter(|_| simulator.first() >= HOPELESS) {
            return Err(error);
        }
        let waiting =
            || (simulator.first()..).zip(&simulator.round).filter(|(index, _)| simulator.values[*index].is_nan());
        let (all, names) = (
            self.model.columns(&batch.select(&waiting().map(|(_, &at)| at).collect::<Vec<usize>>()))?.0,
            self.model.parameter_columns(),
        );
        let values = all.rows_of(&names)?;
        Ok(Some(Request {
            ids: waiting().map(|(index, _)| index as u64 + 1).collect(),
            points: Draws::new(names, all.len(), values),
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
    /// If an id is unknown, or a value is +∞ or conflicts with an earlier one. Nothing is then changed.
    pub fn tell(&mut self, values: impl IntoIterator<Item = (u64, f64)>) -> Result<()> {
        let (known, mut new) = (&self.simulator()?.values, HashMap::new());
        for (id, value) in values {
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
        }
        let Some(simulator) = &mut self.simulator else { return Ok(()) };
        new.into_iter().for_each(|(index, value)| simulator.values[index] = value);
        if simulator.values[simulator.first()..].iter().any(|value| value.is_nan()) {
            return Ok(());
        }
        self.close_round()?;
        self.open_round()
    }

    /// Gives the optimizer this round's values. Points that were not handed out have no density.
    fn close_round(&mut self) -> Result<()> {
        let (Some(simulator), Some(batch)) = (&mut self.simulator, self.optimizer.ask()) else { return Ok(()) };
        let (own, mut values) = (self.model.totals(batch.as_slice()), vec![f64::NEG_INFINITY; batch.len()]);
        for (&at, told) in simulator.round.iter().zip(&simulator.values[simulator.first()..]) {
            values[at] = (own[at].log_density() + told).min(f64::MAX);
        }
        simulator.round.clear();
        self.threads.run(|| self.optimizer.tell(&values))
    }

    /// Numbers the points of the next batch that has any inside the support.
    pub(super) fn open_round(&mut self) -> Result<()> {
        while let Some(simulator) = &mut self.simulator {
            simulator.round.clear();
            let Some(batch) = self.optimizer.pending() else { break };
            let (own, (_, extras)): (Vec<Total>, _) = (self.model.totals(batch.as_slice()), self.model.columns(batch)?);
            simulator.round = (0..batch.len()).filter(|&at| own[at].value.is_finite() && extras[at].1).collect();
            simulator.values.resize(simulator.values.len() + simulator.round.len(), f64::NAN);
            if !simulator.round.is_empty() {
                break;
            }
            self.close_round()?;
        }
        Ok(())
    }
}
