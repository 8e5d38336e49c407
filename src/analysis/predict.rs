//! Predictive draws and log likelihoods: of the fitted rows, of the missing outcomes, or of new rows.

use super::generate::{Generated, generate, lack};
use super::plan::Plan;
use super::predictions::Predictions;
use super::query::{Query, Subject};
use super::replay;
use crate::compile::Output;
use crate::compile::missing::Cell;
use crate::compile::observed::Observed;
use crate::compile::scenario::Scenario;
use crate::model::{Design, on_large_stack};
use crate::posterior::legend::base_name;
use crate::syntax::Span;
use crate::text::{counted, listed};
use crate::{Draws, Error, Fit, Result, parallel};
use indexmap::IndexMap;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

/// Draws of outcomes that depend on one another, where none are asked for. Each takes a compilation for every link.
const CHAINED_DRAWS: usize = 1000;
/// Such draws that share a thread.
const CHAINED_BATCH: usize = 25;

/// The plan that has the missing outcomes too. A model may step round them with `is_missing`, which is then overruled.
fn with_missing(subject: &Subject) -> Result<(Plan, Scenario)> {
    let planned = |hides_gaps: bool| {
        let scenario = Scenario { has_missing: true, hides_gaps, is_partial: true, ..Scenario::default() };
        Plan::new(subject.design(), Output::Predictions, &scenario).map(|plan| (plan, scenario))
    };
    let plain = planned(false);
    let shapes = |plan: &Plan| plan.layout.parameters.iter().map(|own| own.quantity.len()).collect::<Vec<usize>>();
    let is_wider = |(plan, _): &(Plan, Scenario)| {
        plain.as_ref().map_or(true, |(own, _)| plan.columns.len() > own.columns.len() && shapes(plan) == shapes(own))
    };
    let wider = subject.design().source().text.contains("is_missing").then(|| planned(true).ok().filter(is_wider));
    wider.flatten().map_or(plain, Ok).map_err(|error| subject.error(error))
}

/// Which observations a query asks for.
struct Wanted<'s> {
    subject: &'s Subject<'s>,
    /// The outcomes of the new rows. If there are none, the new data is some setting, and all are predicted.
    renewed: BTreeSet<usize>,
    /// Outcomes with no value at all, which only the prior can predict.
    blank: BTreeSet<usize>,
}

impl<'s> Wanted<'s> {
    fn new(subject: &'s Subject<'s>, plan: &Plan) -> Wanted<'s> {
        let mut all: BTreeSet<usize> =
            plan.columns.iter().filter_map(|own| Some(plan.observed().cell(own)?.variable)).collect();
        all.extend(subject.design().resolved().uses.outcomes.iter().filter(|_| plan.layout.halt.is_some()));
        let renewed = subject.renewal.iter().flat_map(|own| own.renewed.intersection(&all)).copied().collect();
        let is_blank =
            |id: &usize| subject.is_prior() && subject.design().variable(*id).is_some_and(|own| own.is_blank());
        Wanted { subject, renewed, blank: all.into_iter().filter(is_blank).collect() }
    }

    fn has(&self, plan: &Plan, own: &Observed) -> bool {
        let (query, variable) = (self.subject.query, plan.observed().cell(own).map(|cell| cell.variable));
        let is_new = self.renewed.is_empty() || variable.is_none_or(|id| self.renewed.contains(&id));
        let may_lack = query.data.is_some() || variable.is_some_and(|id| self.blank.contains(&id));
        is_new && if query.missing { own.value.is_nan() } else { may_lack || !own.value.is_nan() }
    }
}

/// Predictions at a fit's draws, or with none, at draws from the prior.
pub fn predict(design: &Design, posterior: Option<&Draws>, query: &Query) -> Result<Predictions> {
    if query.log_lik && query.missing {
        return Err(Error::Setting("a missing outcome has no log likelihood".to_owned()));
    }
    let subject = Subject::new(design, posterior, query)?;
    let is_blank = |id: &usize| design.variable(*id).is_some_and(|own| own.is_blank());
    let has_blanks = subject.is_prior() && design.resolved().uses.outcomes.iter().any(is_blank);
    let output = if query.log_lik { Output::Likelihoods } else { Output::Predictions };
    let planned =
        |scenario: &Scenario| Plan::new(subject.design(), output, scenario).map_err(|error| subject.error(error));
    let (mut plan, scenario) = match !query.log_lik && (query.missing || query.data.is_some() || has_blanks) {
        true => with_missing(&subject)?,
        false => (planned(&Scenario::default())?, Scenario::default()),
    };
    let (wanted, mut notes, gaps) = (Wanted::new(&subject, &plan), subject.notes(&plan.layout), plan.gaps());
    let drawn: BTreeSet<Cell> = plan.columns.iter().filter_map(|own| plan.observed().cell(own)).collect();
    let mut waiting =
        plan.columns.iter().zip(&gaps).filter(|(own, _)| wanted.has(&plan, own)).filter_map(|(_, gap)| *gap);
    if !query.log_lik && (plan.layout.halt.is_some() || waiting.any(|cell| drawn.contains(&cell))) {
        return chained(&wanted, &scenario, notes);
    }
    let kept = keepable(&wanted, &plan, &mut notes)?;
    if kept.contains(&false) {
        plan = planned(&Scenario { chosen: plan.choose(|at, _| kept[at]), ..scenario })?;
    }
    let draws = subject.draws(usize::MAX, plan.columns.len(), &mut notes)?;
    let kept: Vec<bool> = plan.columns.iter().map(|own| wanted.has(&plan, own)).collect();
    let (table, places) = (plan.table(&draws, query.seed)?, Vec::from_iter((0..kept.len()).filter(|&at| kept[at])));
    let columns = places.iter().map(|&at| (plan.observed().cell(&plan.columns[at]), plan.columns[at].value)).collect();
    notes.extend(joint_note(&subject, &plan, &kept));
    let table = if places.len() == kept.len() { table } else { table.select(&places) };
    let mut predictions = finished(&wanted, table, columns, notes);
    predictions.warnings.extend(replay::dependence(&subject, &draws.head(1)));
    Ok(predictions)
}

/// The columns that are wanted and can be had. Of missing outcomes, those that lack a predictor too are left out.
fn keepable(wanted: &Wanted, plan: &Plan, notes: &mut Vec<String>) -> Result<Vec<bool>> {
    let (subject, gaps) = (wanted.subject, plan.gaps());
    let asked: Vec<bool> = plan.columns.iter().map(|own| wanted.has(plan, own)).collect();
    let kept: Vec<bool> = asked.iter().zip(&gaps).map(|(is_asked, gap)| *is_asked && gap.is_none()).collect();
    let lacking: Vec<(usize, Cell)> =
        (0..asked.len()).filter(|&at| asked[at]).filter_map(|at| Some((at, gaps[at]?))).collect();
    if let Some(halt) = &plan.layout.halt {
        return Err(subject.error(halt.clone()));
    }
    if let Some(&(at, cell)) = lacking.first() {
        if subject.renewal.is_some() || !kept.contains(&true) {
            return Err(subject.error(lack(subject.design(), plan.columns[at].site, cell)));
        }
        let names = listed(lacking.iter().map(|&(at, _)| plan.observed().column(&plan.columns[at])));
        notes.push(format!(
            "this leaves out {names}, which need other missing values, such as {}",
            subject.design().describe(cell)
        ));
    }
    let query = subject.query;
    let cause = match (query.missing, query.data.is_some()) {
        _ if kept.contains(&true) => return Ok(kept),
        (true, _) => "no outcome is missing, so there is nothing to predict",
        (false, true) if query.log_lik => "the new data has no outcomes to give the log likelihood of",
        (false, true) => "the model observes nothing in the new data, so there is nothing to predict",
        _ => "the model has no observations: none of its `~` has data on the left",
    };
    Err(Error::Data(cause.to_owned()))
}

/// A column of chained predictions.
struct Column {
    /// The earliest `~` that gave it at any draw.
    site: Span,
    indices: Vec<usize>,
    cell: Option<Cell>,
    observed: f64,
}

/// The places of some columns, with arrays in the order of their first `~` and elements in the order of Stan's columns.
fn in_order(columns: &IndexMap<String, Column>) -> Vec<usize> {
    let mut starts = HashMap::new();
    for (name, Column { site, .. }) in columns {
        starts.entry(base_name(name)).and_modify(|first| *first = site.min(*first)).or_insert(site);
    }
    let mut order = Vec::from_iter(0..columns.len());
    order.sort_by_cached_key(|&at| {
        columns.get_index(at).map(|(name, own)| (starts[base_name(name)], own.indices.iter().rev().collect::<Vec<_>>()))
    });
    order
}

/// Predictions of outcomes that need others which are being predicted.
fn chained(wanted: &Wanted, scenario: &Scenario, mut notes: Vec<String>) -> Result<Predictions> {
    let subject = wanted.subject;
    let one = |draws: &Draws, row: usize| -> Result<Generated> {
        // The seed, the row and the round of `generate` each have their own bits.
        let seed = subject.query.seed.wrapping_mul(1 << 20).wrapping_add(row as u64);
        let mut generated =
            generate(subject.design(), scenario, (&draws.row(row), seed), &|error| subject.error(error))?;
        for own in &mut generated.plan.columns {
            let cell = generated.plan.layout.observed.cell(own);
            let given = cell.and_then(|cell| Some(subject.design().variable(cell.variable)?.values[cell.element]));
            own.value = if given.is_some_and(f64::is_nan) { f64::NAN } else { own.value };
        }
        Ok(generated)
    };
    // The first draw shows whether the columns can all be had.
    let plan = one(&subject.draws(1, 1, &mut Vec::new())?, 0)?.plan;
    let kept = keepable(wanted, &plan, &mut notes)?;
    notes.extend(joint_note(subject, &plan, &kept));
    let draws = subject.draws(CHAINED_DRAWS, plan.columns.len(), &mut notes)?;
    Draws::check_size(draws.len(), plan.columns.len())?;
    // An outcome may decide which others there are, so every draw can add columns.
    let columns = Mutex::new(IndexMap::new());
    let row = |at: usize| {
        let Generated { plan, values, .. } = one(&draws, at)?;
        let (gaps, mut columns) = (plan.gaps(), columns.lock().unwrap_or_else(PoisonError::into_inner));
        let placed = |k: usize| {
            let (own, observed) = (&plan.columns[k], plan.observed());
            let entry = columns.entry(observed.column(own));
            let home = entry.index();
            let first = entry.or_insert(Column {
                site: own.site,
                indices: observed.indices(own),
                cell: observed.cell(own),
                observed: own.value,
            });
            first.site = first.site.min(own.site);
            (home, values[k])
        };
        let kept = (0..gaps.len()).filter(|&k| gaps[k].is_none() && wanted.has(&plan, &plan.columns[k]));
        Ok(kept.map(placed).collect::<Vec<(usize, f64)>>())
    };
    let batch = |_, rows: &[usize]| on_large_stack(|| rows.iter().map(|&at| row(at)).collect::<Result<Vec<_>>>());
    let batches = parallel::map_chunks(&Vec::from_iter(0..draws.len()), CHAINED_BATCH, &batch);
    let rows = batches.into_iter().collect::<Result<Vec<_>>>()?.concat();
    let columns = columns.into_inner().unwrap_or_else(PoisonError::into_inner);
    let mut values = vec![f64::NAN; draws.len() * columns.len()];
    for (row, values) in rows.into_iter().zip(values.chunks_exact_mut(columns.len())) {
        row.into_iter().for_each(|(home, value)| values[home] = value);
    }
    let order = in_order(&columns);
    let table = Draws::new(columns.keys().cloned().collect(), draws.len(), values).select(&order);
    notes.push(format!(
        "some outcomes depend on others, so they are drawn in turn, for {}",
        counted(draws.len(), "draw")
    ));
    Ok(finished(wanted, table, order.iter().map(|&at| (columns[at].cell, columns[at].observed)).collect(), notes))
}

/// A note on any multivariate outcome that a user may expect to be conditioned on its other values.
fn joint_note(subject: &Subject, plan: &Plan, kept: &[bool]) -> Option<String> {
    let (query, observed) = (subject.query, plan.observed());
    let (own, _) = plan.columns.iter().zip(kept).find(|(own, is_kept)| **is_kept && own.is_joint)?;
    let is_alone = || observed.all.iter().all(|other| other.site != own.site || other.unit == own.unit);
    (!query.log_lik && !subject.is_prior() && (query.missing || query.data.is_some() && is_alone())).then(|| {
        format!(
            "`{}` is multivariate, and is drawn whole from the parameters: it is not conditioned on any of its values",
            observed.name(own)
        )
    })
}

/// Predictions from their table, and the cell and observed value of each column.
fn finished(wanted: &Wanted, draws: Draws, columns: Vec<(Option<Cell>, f64)>, mut notes: Vec<String>) -> Predictions {
    let (subject, (cells, observed)): (_, (Vec<_>, _)) = (wanted.subject, columns.into_iter().unzip());
    let failed = draws.rows().filter(|row| row.iter().any(|value| value.is_nan())).count();
    notes.extend((failed > 0).then(|| {
        let cause = "a solve failed, an argument was not valid, or the model did not reach that `~`";
        format!("{failed} of {} have NaN, where {cause}", counted(draws.len(), "draw"))
    }));
    let reached: HashSet<Cell> = cells.iter().flatten().copied().filter(|_| !wanted.renewed.is_empty()).collect();
    let blanks = |&variable: &usize| {
        let values = subject.design().variable(variable).map_or(&[][..], |own| &own.values);
        (0..values.len()).filter(|&at| values[at].is_nan()).map(move |element| Cell { variable, element })
    };
    let mut unreached = wanted.renewed.iter().flat_map(blanks).filter(|cell| !reached.contains(cell));
    let warning = unreached.next().filter(|_| !subject.query.log_lik).map(|cell| {
        let others = Some(unreached.count()).filter(|count| *count > 0).map(|count| format!(", or of {count} more"));
        let (place, others) = (subject.design().describe(cell), others.unwrap_or_default());
        format!("there is no prediction of {place}{others}, which no `~` of the model reaches")
    });
    let renewed = subject.renewal.as_ref().map(|own| own.renewed.clone()).unwrap_or_default();
    Predictions {
        draws,
        observed,
        notes,
        warnings: Vec::from_iter(warning),
        design: subject.design().clone(),
        renewed,
        cells,
    }
}

impl Fit {
    /// Predictions of new rows, of the missing outcomes, or of the fitted ones.
    ///
    /// ```
    /// let text = "data x = [1, 2, 3]; data y = [2, 4, 6]; param b ~ normal(0, 9); y ~ normal(b * x, 0.1)";
    /// let fit = vips::fit(&vips::Model::from_text(text, &vips::Data::new())?, &vips::Settings::default())?;
    /// let mut query = vips::Query::default();
    /// query.data = Some(vips::Data::new().array("x", &[1], vec![10.0]));
    /// assert!((fit.predictions(&query)?.draws().column("y.1").unwrap()[0] - 20.0).abs() < 1.5);
    /// # Ok::<(), vips::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the new data does not suit the fit, there is nothing to predict, or the table would be too large.
    pub fn predictions(&self, query: &Query) -> Result<Predictions> {
        predict(&self.model().design(), Some(self.draws()), query)
    }

    fn plan(&self, output: Output) -> Result<Plan> {
        Plan::whole(&self.model().design(), output)
    }

    /// New data for every observation, at each draw.
    ///
    /// # Errors
    /// If the table would be too large.
    pub fn predict(&self, seed: u64) -> Result<Draws> {
        self.plan(Output::Predictions)?.table(self.draws(), seed)
    }

    /// The log likelihood of every observation, at each draw.
    ///
    /// # Errors
    /// If the table would be too large.
    pub fn log_likelihood(&self) -> Result<Draws> {
        self.plan(Output::Likelihoods)?.table(self.draws(), 0)
    }

    /// The observations themselves, as one row with the columns of [`Fit::predict`].
    ///
    /// # Errors
    /// If the model cannot be compiled for predictions.
    pub fn observed(&self) -> Result<Draws> {
        let plan = self.plan(Output::Predictions)?;
        Ok(Draws::new(plan.names(), 1, plan.columns.iter().map(|own| own.value).collect()))
    }
}

impl Design {
    /// Predictions with the parameters drawn from the prior.
    ///
    /// # Errors
    /// As for [`Fit::predictions`], or if a parameter has no prior.
    pub fn predictions(&self, query: &Query) -> Result<Predictions> {
        predict(self, None, query)
    }
}
