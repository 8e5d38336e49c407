//! A table of predictions, and its summaries.

use crate::compile::missing::Cell;
use crate::model::Design;
use crate::posterior::legend::{Interval, Legend};
use crate::posterior::summary::{self, Statistics, aligned, rounded, shortened};
use crate::text::{counted, excerpt};
use crate::{Draws, Result, parallel};
use serde::Serialize;

/// Columns of data that a summary shows beside each prediction.
const SHOWN_INPUTS: usize = 4;

/// A column for each observation, and a row for each draw.
#[derive(Clone, Debug)]
pub struct Predictions {
    pub(super) draws: Draws,
    /// NaN where there is none.
    pub(super) observed: Vec<f64>,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
    pub(super) design: Design,
    /// The data that belongs to any new rows.
    pub(super) renewed: std::collections::BTreeSet<usize>,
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

impl Predictions {
    /// The table, with its columns named as `y.3`.
    pub fn draws(&self) -> &Draws {
        &self.draws
    }

    /// What a user should know of how they were made.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Why they may not be what was meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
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
            warnings: &'a [String],
            interval: f64,
            predictions: Vec<Row>,
        }
        let json = Json {
            notes: &self.notes,
            warnings: &self.warnings,
            interval,
            predictions: self.rows(Interval::new(interval)?),
        };
        Ok(serde_json::to_string(&json).unwrap_or_default())
    }

    /// The same as a table, with the predictors beside it if some outcomes are not known.
    pub(crate) fn summary(&self, interval: Interval, whole: bool) -> String {
        let (rows, design) = (self.rows(interval), &self.design);
        let known = rows.iter().filter(|row| !row.observed.is_nan()).count();
        let is_beside = |cell: &Option<Cell>, id: usize| {
            let shapes = cell.and_then(|cell| design.variable(cell.variable)).zip(design.variable(id));
            let is_of_table = self.renewed.is_empty() || self.renewed.contains(&id);
            is_of_table && shapes.is_some_and(|(outcome, own)| own.shape == outcome.shape && !own.is_blank())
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
