//! The observations of each outcome beside their predictions: all of them, or a sample of many.

use crate::analysis::plan::Plan;
use crate::analysis::trajectories::bands;
use crate::compile::Output;
use crate::compile::observed::Observed;
use crate::data::Variable;
use crate::math::stats;
use crate::model::Design;
use crate::syntax::{Span, TILDES};
use crate::{Fit, Result, parallel};
use indexmap::IndexMap;
use std::collections::{HashMap, HashSet};

/// The most outcomes, rows of each, and predictive draws, with the numbers that all of those may come to.
const MOST_OUTCOMES: usize = 12;
const MOST_ROWS: usize = 2000;
const MOST_DRAWS: usize = 1000;
const MOST_NUMBERS: usize = 8_000_000;

pub struct Row {
    /// Its place in the data, or if that is not known, in its series.
    pub element: usize,
    pub value: f64,
    pub censoring: i8,
    pub draws: Vec<f64>,
    pub bands: [f64; 5],
    /// What is predicted: the mean of counts, and the median of anything else.
    pub centre: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Nature {
    Continuous,
    Binary,
    Counts,
    /// Text, with its labels in order or not.
    Categories {
        is_ordered: bool,
    },
}

pub struct Outcome {
    pub name: String,
    pub nature: Nature,
    /// The declaration and the data that it is made from, if that is known.
    pub data: Option<(usize, Variable)>,
    pub is_joint: bool,
    pub rows: Vec<Row>,
    /// The plan's column and the element of each observation, sampled or not.
    pub all: Vec<(usize, usize)>,
}

/// A number from 0 to 1 that is spread evenly over any run of positions, and follows no period of theirs.
fn scatter(position: usize) -> f64 {
    let mixed = (position as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 / (1u64 << 53) as f64
}

impl Row {
    /// A number from 0 to 1 of its own, which owes nothing to the one that chose it for a sample.
    pub fn jitter(&self) -> f64 {
        scatter(!self.element >> 1)
    }
}

impl Nature {
    /// The quantiles of a band. Counts are each spread over their unit, so that it moves smoothly and does not flicker.
    pub fn bands(self, values: &[f64]) -> [f64; 5] {
        let (least, spread) = (values.iter().copied().fold(f64::NAN, f64::min), f64::from(self == Nature::Counts));
        bands(values.iter().enumerate().map(|(at, value)| value + spread * (scatter(at) - 0.5)))
            .map(|own| own.max(least))
    }
}

pub struct Sampler<'a> {
    pub fit: &'a Fit,
    pub design: Design,
    plan: Plan,
}

impl<'a> Sampler<'a> {
    pub fn new(fit: &'a Fit) -> Result<Sampler<'a>> {
        let design = fit.model().design();
        let plan = Plan::whole(&design, Output::Predictions)?;
        Ok(Sampler { fit, design, plan })
    }

    /// Some observations with their predictions: for each list of columns, all or a sample.
    pub fn rows(&self, lists: &[&[(usize, usize)]]) -> Result<Vec<Vec<Row>>> {
        let sample = |all: &&[(usize, usize)]| {
            let is_taken = |(column, _): &(usize, usize)| scatter(*column) * (all.len() as f64) < MOST_ROWS as f64;
            all.iter().copied().filter(is_taken).collect::<Vec<_>>()
        };
        let (lists, mut is_chosen) =
            (lists.iter().map(sample).collect::<Vec<_>>(), vec![false; self.plan.columns.len()]);
        lists.iter().flatten().for_each(|(column, _)| is_chosen[*column] = true);
        let lowered = || Plan::part(&self.design, Output::Predictions, self.plan.choose(|at, _| is_chosen[at]));
        let part = is_chosen.contains(&false).then(lowered).transpose()?;
        let plan = part.as_ref().unwrap_or(&self.plan);
        let (width, key) = (plan.columns.len(), |own: &Observed| (own.series, own.element));
        let values = plan.values(&self.fit.draws().head((MOST_NUMBERS / width.max(1)).clamp(1, MOST_DRAWS)), 1)?;
        let places: HashMap<_, usize> = plan.columns.iter().map(key).zip(0..).collect();
        let row = |(column, element): (usize, usize)| {
            let own = &self.plan.columns[column];
            let draws: Vec<f64> = values[places[&key(own)]..].iter().step_by(width).copied().collect();
            let bands = bands(draws.iter().copied());
            let centre =
                Some(stats::mean(&draws)).filter(|mean| own.is_discrete && mean.is_finite()).unwrap_or(bands[2]);
            Row { element, value: own.value, censoring: own.censoring.unwrap_or(0), draws, bands, centre }
        };
        Ok(lists.iter().map(|list| parallel::map(list.len(), &|at| row(list[at]))).collect())
    }

    /// The first outcomes, and how many there are. Data that is observed through a formula counts as another.
    pub fn outcomes(&self) -> Result<(Vec<Outcome>, usize)> {
        let (observed, mut groups) = (self.plan.observed(), IndexMap::<_, Vec<(usize, usize)>>::new());
        let formulas: HashSet<Span> =
            self.plan.columns.iter().filter(|own| own.place < 0.0).map(|own| own.site).collect();
        for (column, own) in self.plan.columns.iter().enumerate() {
            let cell = observed.cell(own);
            let key = (cell.map(|cell| cell.variable).ok_or(own.series), formulas.get(&own.site));
            groups.entry(key).or_default().push((column, cell.map_or(own.element as usize, |cell| cell.element)));
        }
        let count = groups.len();
        groups.truncate(MOST_OUTCOMES);
        let rows = self.rows(&groups.values().map(Vec::as_slice).collect::<Vec<_>>())?;
        Ok((groups.into_values().zip(rows).map(|(all, rows)| self.outcome(all, rows)).collect(), count))
    }

    fn outcome(&self, all: Vec<(usize, usize)>, rows: Vec<Row>) -> Outcome {
        let first = &self.plan.columns[all[0].0];
        let id = self.plan.observed().cell(first).map(|cell| cell.variable);
        let data = id.and_then(|id| Some((id, self.design.variable(id)?.clone())));
        let written = || self.design.source().at(first.site).split(TILDES).next().unwrap_or_default().trim();
        let is_plain = all.iter().all(|(column, _)| self.plan.columns[*column].place > 0.0);
        let name = id.filter(|_| is_plain).map_or_else(written, |id| self.design.name_of(id));
        let is_binary =
            || rows.iter().flat_map(|row| row.draws.iter().chain([&row.value])).all(|own| !(*own < 0.0 || *own > 1.0));
        let nature = match data.as_ref().and_then(|(_, own)| own.labels()).filter(|_| is_plain) {
            _ if !first.is_discrete => Nature::Continuous,
            Some(labels) => Nature::Categories { is_ordered: labels.is_listed },
            None if is_binary() => Nature::Binary,
            None => Nature::Counts,
        };
        Outcome { name: crate::text::excerpt(name), nature, data, is_joint: first.is_joint, rows, all }
    }
}
