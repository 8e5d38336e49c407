//! Censors simulated outcomes as the model's own data was censored.
//!
//! A censored row keeps its limit. An exact one takes that of a censored row which lay beyond it, as in the conditional
//! bootstrap (Davison and Hinkley 1997). The limits then owe nothing to the new values, which is all that the
//! likelihood assumes. A row that passes its limit gets a copy of that row's cells, however they mark it.

use super::generate::Generated;
use super::plan::Plan;
use crate::Result;
use crate::compile::Output;
use crate::compile::missing::Cell;
use crate::data::Variable;
use crate::math::{Generator, stats};
use crate::model::Design;
use crate::syntax::Span;
use rand::RngExt;
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// One observation: its cell, its value, and how it is censored.
#[derive(Clone, Copy)]
struct Reading {
    cell: Cell,
    value: f64,
    side: Option<i8>,
}

fn readings(plan: &Plan, site: Span, values: impl Iterator<Item = f64>) -> Vec<Reading> {
    let own = plan.columns.iter().zip(values).filter(|(own, _)| own.site == site);
    own.filter_map(|(own, value)| Some(Reading { cell: plan.observed().cell(own)?, value, side: own.censoring }))
        .collect()
}

fn listed(plan: &Plan, site: Span) -> Vec<Reading> {
    readings(plan, site, plan.columns.iter().map(|own| own.value))
}

/// The rows that were censored on one side, from the farthest limit to the nearest.
struct Limits(i8, Vec<Reading>);

impl Limits {
    fn new(side: i8, all: &[Reading]) -> Limits {
        let own: Vec<Reading> =
            all.iter().copied().filter(|own| own.side == Some(side) && !own.value.is_nan()).collect();
        Limits(side, stats::sorted_by(&own, |own| -f64::from(side) * own.value))
    }

    /// The limit for a row that read `old` in the data: its own, or a random one of those beyond its value.
    fn of(&self, old: Option<&Reading>, generator: &mut Generator) -> Option<Reading> {
        let (Limits(side, all), old) = (self, old.filter(|old| !old.value.is_nan()));
        if old.is_some_and(|old| old.side == Some(*side)) {
            return old.copied();
        }
        let beyond = all.partition_point(|own| old.is_none_or(|old| f64::from(*side) * (own.value - old.value) >= 0.0));
        (beyond > 0).then(|| all[generator.random_range(0..beyond)])
    }
}

/// The simulated data with every `censored` clause applied. `before` lists the observations of `own`.
pub fn censored(own: &Design, before: &Plan, generated: &Generated, generator: &mut Generator) -> Result<Design> {
    let mut design = generated.design.clone();
    for (&site, read) in &own.resolved().uses.censors {
        let new = readings(&generated.plan, site, generated.values.iter().copied());
        design = censor(own, &listed(before, site), (&design, &new), (site, read), generator)?;
    }
    Ok(design)
}

fn censor(
    own: &Design,
    old: &[Reading],
    (design, new): (&Design, &[Reading]),
    (site, read): (Span, &BTreeSet<usize>),
    generator: &mut Generator,
) -> Result<Design> {
    let refusal = || {
        let help = "observe all the rows in one `~`, whose `censored` clause reads a column that serves nothing else, and give the data a censored row";
        own.error(&site.error("the data does not show how to censor these outcomes").help(help))
    };
    let Some(outcome) = new.first().map(|first| first.cell.variable) else { return Ok(design.clone()) };
    let shape = |id: usize| own.variable(id).map(|variable| &variable.shape);
    let marks: Vec<usize> = read.iter().copied().filter(|&id| id != outcome && shape(id) == shape(outcome)).collect();
    if marks.iter().any(|id| own.resolved().uses.measures.contains_key(id))
        || new.iter().any(|own| own.cell.variable != outcome)
    {
        return Err(refusal());
    }
    let mut changed: BTreeMap<usize, Variable> =
        marks.iter().chain([&outcome]).filter_map(|&id| Some((id, design.variable(id)?.clone()))).collect();
    let mut copy = |ids: &[usize], from: Cell, to: Cell| {
        for (variable, source) in
            changed.iter_mut().filter(|(id, _)| ids.contains(id)).filter_map(|(id, it)| Some((it, own.variable(*id)?)))
        {
            let value = source.values[from.element];
            variable.set(to.element, value, source.text_at(from.element).filter(|_| value.is_nan()).as_deref());
        }
    };
    let (limits, by_cell) =
        ([1, -1].map(|side| Limits::new(side, old)), HashMap::<_, _>::from_iter(old.iter().map(|own| (own.cell, own))));
    let exact = old.iter().find(|own| own.side == Some(0));
    let (mut expected, mut unmarked) = (HashMap::new(), Vec::new());
    for row in new.iter().filter(|row| !row.value.is_nan()) {
        let old = by_cell.get(&row.cell).copied();
        let [high, low] = limits.each_ref().map(|limits| limits.of(old, generator));
        let passed = high.filter(|limit| row.value > limit.value).or(low.filter(|limit| row.value <= limit.value));
        match (passed, high.or(low), exact) {
            (Some(limit), ..) => copy(&[&marks[..], &[outcome]].concat(), limit.cell, row.cell),
            // The clause compares the outcome with these columns, so they hold the limit itself.
            (None, Some(limit), _) if read.contains(&outcome) => copy(&marks, limit.cell, row.cell),
            _ if read.contains(&outcome) || old.is_some_and(|old| old.side == Some(0)) => {}
            (None, _, Some(exact)) => copy(&marks, exact.cell, row.cell),
            (None, _, None) => unmarked.push(row.cell.element),
        }
        expected.insert(row.cell, passed.map_or((Some(0), None), |limit| (limit.side, Some(limit.value))));
    }
    // With no exact row to copy, each code is tried as the mark of one.
    let codes = marks.iter().filter_map(|id| Some(own.variable(*id)?.labels()?.names.len())).max();
    for code in codes.map_or(0..=1, |count| 1..=count) {
        for variable in changed.iter_mut().filter(|(id, _)| **id != outcome).map(|(_, variable)| variable) {
            unmarked.iter().for_each(|&element| variable.set(element, code as f64, None));
        }
        let tried = design.with(changed.iter().map(|(id, variable)| (own.name_of(*id).to_owned(), variable.clone())));
        let plan = Plan::whole(&tried, Output::Predictions)?;
        let is_right = |row: &Reading| {
            expected
                .get(&row.cell)
                .is_none_or(|(side, limit)| row.side == *side && limit.is_none_or(|limit| limit == row.value))
        };
        if listed(&plan, site).iter().all(is_right) {
            return Ok(tried);
        }
    }
    Err(refusal())
}
