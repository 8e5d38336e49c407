//! Predictions along a fine grid of a predictor, where nothing else changes within a panel.
//!
//! They are predictions of new rows. Some of those repeat fitted ones, and must agree with them: a model whose rows
//! depend on one another then gets no curve.

use super::axis::Axis;
use super::choice::Column;
use super::outcome::{Nature, Outcome, Row, Sampler};
use crate::Query;
use crate::analysis::trajectories::bands;
use crate::data::{Data, Variable};
use crate::math::stats;

/// The points of a curve, for one panel and for each of many, and the fitted rows that check it.
const POINTS: usize = 150;
const POINTS_OF_MANY: usize = 40;
const CHECKS: usize = 5;
/// The numbers that all the curves of an outcome may come to.
const MOST_NUMBERS: usize = 2_000_000;
/// A repeated row agrees if its prediction is within this share of its 90% interval, or of the range of a probability.
const AGREEMENT: f64 = 0.1;

pub type Curve = Vec<(f64, [f64; 5])>;

/// The values of the predictor in one panel: first those of some of its rows, and then the grid.
fn points(x: &Column, grid: &[f64], rows: &[&Row]) -> Vec<f64> {
    checked(rows).map(|row| x.at(row.element)).chain(grid.iter().copied()).collect()
}

fn checked<'r>(rows: &[&'r Row]) -> impl Iterator<Item = &'r Row> {
    rows.iter().copied().step_by(rows.len().div_ceil(CHECKS).max(1))
}

/// The quantiles of new data along `x` for each panel, or for a binary outcome, those of its probability.
pub fn curves(
    sampler: &Sampler,
    outcome: &Outcome,
    (x, axis): (&Column, &Axis),
    panels: &[Vec<&Row>],
) -> Option<Vec<Curve>> {
    let (design, (id, data), along) = (&sampler.design, outcome.data.as_ref().filter(|_| !outcome.is_joint)?, x.id?);
    let uses = &design.resolved().uses;
    let beside = design.items().filter_map(|(_, item)| Some((item.name.id, design.variable(item.name.id)?)));
    let beside: Vec<(usize, &Variable)> = beside.filter(|(_, own)| own.shape.first() == data.shape.first()).collect();
    let is_free =
        |id: usize| id == along || !design.resolved().declarations[id].is_used() || uses.is_outcome_or_censor(id);
    let is_level = |own: &Variable, rows: &[&Row]| {
        own.shape.len() == 1 && rows.iter().all(|row| own.values[row.element] == own.values[rows[0].element])
    };
    if data.shape.len() != 1
        || panels
            .iter()
            .any(|rows| rows.is_empty() || beside.iter().any(|(id, own)| !is_free(*id) && !is_level(own, rows)))
    {
        return None;
    }
    let shares = stats::sorted(
        panels.iter().flatten().map(|row| axis.share(x.at(row.element))).filter(|share| share.is_finite()),
    );
    let (first, last, count) =
        (*shares.first()?, *shares.last()?, if panels.len() > 1 { POINTS_OF_MANY } else { POINTS });
    let (low, high) = panels
        .iter()
        .flatten()
        .fold((f64::NAN, f64::NAN), |(low, high), row| (x.at(row.element).min(low), x.at(row.element).max(high)));
    let grid = (0..count).map(|k| axis.at(first + (last - first) * k as f64 / (count - 1) as f64).max(low).min(high));
    let mut grid: Vec<f64> = grid.map(|own| if uses.indices.contains(&along) { own.round() } else { own }).collect();
    grid.dedup();

    let is_binary = outcome.nature == Nature::Binary;
    let success = outcome.rows.iter().find(|row| row.value == 1.0 || !is_binary)?.element;
    let all: Vec<(usize, f64)> =
        panels.iter().flat_map(|rows| points(x, &grid, rows).into_iter().map(|at| (rows[0].element, at))).collect();
    let renewed = |&(own, variable): &(usize, &Variable)| {
        let value = |&(row, at): &(usize, f64)| {
            if own == along { at } else { variable.values[if own == *id { success } else { row }] }
        };
        let blank = variable.blanked(&[all.len()]);
        (
            design.name_of(own).to_owned(),
            Variable { values: all.iter().map(value).collect::<Vec<f64>>().into(), ..blank },
        )
    };
    let data = Data::of(beside.iter().filter(|(_, own)| own.shape.len() == 1).map(renewed));
    let query =
        Query { data: Some(data), log_lik: is_binary, draws: Some(MOST_NUMBERS / all.len()), ..Query::default() };
    let predictions = sampler.fit.predictions(&query).ok()?;
    let mut columns = vec![None; all.len()];
    for (at, cell) in predictions
        .cells
        .iter()
        .enumerate()
        .filter_map(|(at, cell)| Some((at, cell.filter(|cell| cell.variable == *id)?)))
    {
        // A cell that two statements observe has no one prediction.
        columns.get_mut(cell.element)?.replace(at).is_none().then_some(())?;
    }
    let values = |at: Option<usize>| {
        Some(
            predictions
                .draws()
                .column_at(at?)
                .into_iter()
                .map(|own| if is_binary { own.exp() } else { own })
                .collect::<Vec<f64>>(),
        )
    };
    let mut columns = columns.into_iter();
    let curve = |rows: &Vec<&Row>| {
        for row in checked(rows) {
            let own = values(columns.next()?)?;
            let centre = if outcome.nature == Nature::Continuous { bands(own)[2] } else { stats::mean(&own) };
            let width = if is_binary {
                1.0
            } else {
                (row.bands[4] - row.bands[0]).max(f64::from(outcome.nature == Nature::Counts))
            };
            ((centre - row.centre).abs() <= AGREEMENT * width).then_some(())?;
        }
        grid.iter().map(|&at| Some((at, outcome.nature.bands(&values(columns.next()?)?)))).collect::<Option<Curve>>()
    };
    panels.iter().map(curve).collect()
}
