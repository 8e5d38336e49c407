//! Tells whether a prediction depends on the other rows that come with it, as under `x - x[1]` or a count of subjects.
//!
//! Some fitted rows are given again as new data. Each must have the likelihood that it had in the fit.

use super::plan::Plan;
use super::query::Subject;
use crate::Draws;
use crate::compile::Output;
use crate::compile::missing::Cell;
use crate::data::Variable;
use crate::model::Design;
use std::collections::BTreeMap;

/// The most rows that are given again, and the cells of an outcome that they are looked for in.
const MOST_ROWS: usize = 50;
const MOST_CELLS: usize = 50_000;
/// Log likelihoods agree within this, and this share of themselves. A solve takes other steps for other times.
const AGREEMENT: f64 = 1e-2;

/// The log likelihoods of the last observations, which are enough for the rows that are given again.
fn likelihoods(design: &Design, at: &Draws) -> Option<BTreeMap<Cell, f64>> {
    let plan = Plan::whole(design, Output::Likelihoods).ok()?;
    let pairs = plan.columns.iter().zip(plan.values(at, 0).ok()?);
    let is_late =
        |cell: &Cell| design.variable(cell.variable).is_some_and(|own| cell.element + MOST_CELLS >= own.values.len());
    Some(pairs.filter_map(|(own, value)| Some((plan.observed().cell(own).filter(is_late)?, value))).collect())
}

/// A warning if the new rows' predictions rest on one another. Rows of doses are meant to, and get none.
pub fn dependence(subject: &Subject, at: &Draws) -> Option<String> {
    let (own, renewed) = (subject.own, &subject.renewal.as_ref()?.renewed);
    let uses = &own.resolved().uses;
    let outcome = *renewed.intersection(&uses.outcomes).next().filter(|_| renewed.is_disjoint(&uses.schedules))?;
    let (rows, fitted) = (*own.variable(outcome)?.shape.first()?, likelihoods(own, at)?);
    let width =
        |id: usize| own.variable(id).filter(|own| own.shape.first() == Some(&rows)).map(|own| own.values.len() / rows);
    let last = fitted.keys().rfind(|cell| cell.variable == outcome)?.element / width(outcome)?;
    let changed = |first: usize| {
        let part = |&id: &usize| {
            let (width, old) = (width(id)?, own.variable(id)?);
            let mut new: Variable = old.blanked(&[&[last + 1 - first], &old.shape[1..]].concat());
            for (to, from) in (first * width..(last + 1) * width).enumerate() {
                new.set(to, old.values[from], old.text_at(from).filter(|_| old.values[from].is_nan()).as_deref());
            }
            Some((own.name_of(id).to_owned(), new))
        };
        let again = likelihoods(&own.replaced(renewed.iter().filter_map(part).collect()).design, at)?;
        again.into_iter().filter(|(cell, _)| renewed.contains(&cell.variable)).find_map(|(cell, value)| {
            let cell = Cell { element: cell.element + first * width(cell.variable)?, ..cell };
            let old = fitted.get(&cell).filter(|old| old.is_finite())?;
            (!((value - old).abs() <= AGREEMENT * (1.0 + old.abs()))).then_some(cell)
        })
    };
    let cell = [last, last - (last / 2).min(MOST_ROWS)].into_iter().find_map(changed)?;
    Some(format!(
        "these predictions depend on which rows come together: with fewer rows beside it, {} is not predicted as it was in the fit. \
         Sums, positions such as `x[1]`, counts of subjects and running states start afresh with the new rows. \
         To continue the fitted ones, add the new rows to the data with their outcomes missing, fit again, and use `predict --missing`",
        own.describe(cell)
    ))
}
