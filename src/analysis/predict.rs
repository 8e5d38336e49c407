//! Predictive draws and log likelihoods: of the fitted rows, of the missing outcomes, or of new rows.

use super::generate::{generate, lack};
use super::plan::Plan;
use super::query::{Query, Subject};
use crate::compile::Output;
use crate::compile::missing::Cell;
use crate::compile::observed::Observed;
use crate::compile::scenario::Scenario;
use crate::model::{Design, on_large_stack};
use crate::posterior::legend::{Interval, Legend};
use crate::posterior::summary::{self, Statistics, aligned, rounded, shortened};
use crate::text::{counted, excerpt, listed};
use crate::{Draws, Error, Fit, Result, parallel};
use serde::Serialize;
use std::collections::{BTreeSet, HashMap};

/// Draws of outcomes that depend on one another, where none are asked for. Each takes a compilation for every link.
const CHAINED_DRAWS: usize = 1000;
/// Such draws that share a thread.
const CHAINED_BATCH: usize = 25;
/// Columns of data that a summary shows beside each prediction.
const SHOWN_INPUTS: usize = 4;

/// A column for each observation, and a row for each draw.
#[derive(Clone, Debug)]
pub struct Predictions {
    draws: Draws,
    /// NaN where there is none.
    observed: Vec<f64>,
    notes: Vec<String>,
    design: Design,
    pub(crate) cells: Vec<Option<Cell>>,
}

#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    statistics: Statistics,
    observed: f64,
    low: f64,
    high: f64,
}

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
        let all: BTreeSet<usize> =
            plan.columns.iter().filter_map(|own| Some(plan.observed().cell(own)?.variable)).collect();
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
    let table = plan.table(&subject.draws(usize::MAX, plan.columns.len(), &mut notes)?, query.seed)?;
    let kept: Vec<bool> = plan.columns.iter().map(|own| wanted.has(&plan, own)).collect();
    Ok(Predictions::new(&subject, &plan, &kept, table, notes))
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

/// Predictions of outcomes that need others which are being predicted.
fn chained(wanted: &Wanted, scenario: &Scenario, mut notes: Vec<String>) -> Result<Predictions> {
    let subject = wanted.subject;
    let one = |draws: &Draws, row: usize| {
        let seed = subject.query.seed.wrapping_mul(1 << 20).wrapping_add(row as u64);
        generate(subject.design(), scenario, (&draws.row(row), seed), &|error| subject.error(error))
    };
    // The first draw shows which columns there are, and whether they can all be had.
    let mut plan = one(&subject.draws(1, 1, &mut Vec::new())?, 0)?.plan;
    for own in &mut plan.columns {
        let cell = plan.layout.observed.cell(own);
        let given = cell.and_then(|cell| Some(subject.design().variable(cell.variable)?.values[cell.element]));
        own.value = if given.is_some_and(f64::is_nan) { f64::NAN } else { own.value };
    }
    let kept = keepable(wanted, &plan, &mut notes)?;
    let (draws, names) = (subject.draws(CHAINED_DRAWS, plan.columns.len(), &mut notes)?, plan.names());
    Draws::check_size(draws.len(), names.len())?;
    let row = |at: usize| {
        let own = one(&draws, at)?;
        let values: HashMap<String, f64> = own.plan.names().into_iter().zip(own.values).collect();
        Ok(names.iter().map(|name| values.get(name).copied().unwrap_or(f64::NAN)).collect::<Vec<f64>>())
    };
    let batch = |_, rows: &[usize]| on_large_stack(|| rows.iter().map(|&at| row(at)).collect::<Result<Vec<_>>>());
    let batches = parallel::map_chunks(&Vec::from_iter(0..draws.len()), CHAINED_BATCH, &batch);
    let values = batches.into_iter().collect::<Result<Vec<_>>>()?.concat().concat();
    notes.push(format!(
        "some outcomes depend on others, so they are drawn in turn, for {}",
        counted(draws.len(), "draw")
    ));
    Ok(Predictions::new(subject, &plan, &kept, Draws::new(names.clone(), draws.len(), values), notes))
}

impl Predictions {
    fn new(subject: &Subject, plan: &Plan, kept: &[bool], table: Draws, mut notes: Vec<String>) -> Predictions {
        let places: Vec<usize> = (0..kept.len()).filter(|&at| kept[at]).collect();
        let columns = || places.iter().map(|&at| &plan.columns[at]);
        let (query, observed) = (subject.query, plan.observed());
        let is_alone =
            |own: &Observed| observed.all.iter().all(|other| other.site != own.site || other.unit == own.unit);
        if let Some(own) = columns().find(|own| own.is_joint).filter(|_| !query.log_lik && !subject.is_prior())
            && (query.missing || query.data.is_some() && is_alone(own))
        {
            notes.push(format!(
                "`{}` is multivariate, and is drawn whole from the parameters: it is not conditioned on any of its values",
                observed.name(own)
            ));
        }
        let draws = if places.len() == kept.len() { table } else { table.select(&places) };
        let failed = draws.rows().filter(|row| row.iter().any(|value| value.is_nan())).count();
        notes.extend((failed > 0).then(|| {
            format!(
                "{} of {} have NaN, where a solve failed or an argument was not valid",
                failed,
                counted(draws.len(), "draw")
            )
        }));
        let (cells, observed) = columns().map(|own| (observed.cell(own), own.value)).unzip();
        Predictions { draws, observed, notes, design: subject.design().clone(), cells }
    }

    /// The table, with its columns named as `y.3`.
    pub fn draws(&self) -> &Draws {
        &self.draws
    }

    /// What a user should know of how they were made.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    fn rows(&self, interval: Interval) -> Vec<Row> {
        let legend = Legend { interval, ..Legend::default() };
        let row = |at: usize| {
            let values: Vec<f64> = self.draws.rows().map(|row| row[at]).filter(|value| !value.is_nan()).collect();
            let statistics = Statistics::new(&self.draws.columns()[at], &values, &legend);
            Row { observed: self.observed[at], low: statistics.ends[0], high: statistics.ends[1], statistics }
        };
        parallel::map(self.observed.len(), &row)
    }

    /// A summary of each column as one JSON object, as `vips predict --json` prints it.
    ///
    /// # Errors
    /// If `interval` is not between 0 and 1.
    pub fn to_json(&self, interval: f64) -> Result<String> {
        #[derive(Serialize)]
        struct Json<'a> {
            notes: &'a [String],
            interval: f64,
            predictions: Vec<Row>,
        }
        let json = Json { notes: &self.notes, interval, predictions: self.rows(Interval::new(interval)?) };
        Ok(serde_json::to_string(&json).unwrap_or_default())
    }

    /// The same as a table, with the predictors beside it if some outcomes are not known.
    pub(crate) fn summary(&self, interval: Interval, whole: bool) -> String {
        let (rows, design) = (self.rows(interval), &self.design);
        let known = rows.iter().filter(|row| !row.observed.is_nan()).count();
        let is_beside = |cell: &Option<Cell>, id: usize| {
            let shapes = cell.and_then(|cell| design.variable(cell.variable)).zip(design.variable(id));
            shapes.is_some_and(|(outcome, own)| own.shape == outcome.shape && !own.is_blank())
        };
        let ids =
            design.items().map(|(_, item)| item.name.id).filter(|id| !design.resolved().uses.outcomes.contains(id));
        let inputs: Vec<usize> =
            ids.filter(|&id| known < rows.len() && is_beside(&self.cells[0], id)).take(SHOWN_INPUTS).collect();
        let is_outside = |row: &Row| row.observed < row.low || row.observed > row.high;
        let line = |first: &str, input: &dyn Fn(usize) -> String, observed: String, rest: [String; 5], last: &str| {
            let [mean, _, low, middle, high] = rest;
            let figures = [if known > 0 { observed } else { mean }, low, middle, high, last.to_owned()];
            std::iter::once(first.to_owned())
                .chain(inputs.iter().map(|&id| input(id)))
                .chain(figures)
                .collect::<Vec<String>>()
        };
        let header =
            line("", &|id| design.name_of(id).to_owned(), "observed".to_owned(), summary::headings(interval), "");
        let statistics: Vec<Statistics> = rows.iter().map(|row| row.statistics.clone()).collect();
        let of_row = |at: usize| {
            let (row, cell) = (&rows[at], self.cells[at]);
            let input = |id: usize| {
                let own = design.variable(id).zip(cell).filter(|_| is_beside(&cell, id));
                own.map(|(own, cell)| excerpt(&own.shown(cell.element))).unwrap_or_default()
            };
            let observed =
                if row.observed.is_nan() { String::new() } else { rounded(row.observed, row.statistics.uncertainty()) };
            line(
                &row.statistics.name,
                &input,
                observed,
                row.statistics.cells(),
                if is_outside(row) { "outside" } else { "" },
            )
        };
        let mut lines = vec![header];
        lines.extend(shortened(&statistics, whole).into_iter().map(|line| line.map_or_else(|gap| vec![gap], of_row)));
        let inside = known - rows.iter().filter(|row| is_outside(row)).count();
        let tally =
            format!("\n{inside} of {} are inside their {} intervals", counted(known, "observation"), interval.text());
        lines.extend((known > 0).then(|| vec![tally]));
        aligned(&lines, 1).join("\n") + "\n"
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
        let design = self.model().design();
        Plan::new(&design, output, &Scenario::default()).map_err(|error| design.error(&error))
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
