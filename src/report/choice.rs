//! Chooses the predictor that an outcome is drawn against and the groups that get panels, as a person would.

use super::Charts;
use super::outcome::{Outcome, Row};
use crate::compile::library::functions::key;
use crate::data::{Meaning, Variable};
use crate::math::stats;
use crate::model::Design;
use crate::text::{excerpt, listed, suggestion};
use crate::{Error, Model, Result};
use indexmap::IndexMap;

/// The fewest and most bins along a predictor, and the fewest rows in each, when asking how much it explains.
const FEWEST_BINS: usize = 3;
const MOST_BINS: usize = 12;
const BIN_ROWS: usize = 4;
/// Codes make groups only if each has this many rows on average. Otherwise they are the rows' names.
const GROUP_ROWS: usize = 2;
/// A predictor must explain this many times more of the predictions than one would by chance.
const TELLING: f64 = 8.0;
/// A column of a matrix, or one that the model does not use, must explain this share of them.
const DOMINANT: f64 = 0.5;
/// The most columns of a matrix that are tried, or that get a panel each before its rows do.
const FEW_COLUMNS: usize = 12;
/// So few observations are each worth a place of their own.
const FEW_ROWS: usize = 30;

/// Something that has a value for each element of an outcome.
#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub variable: Variable,
    /// Its declaration, if it is data of the outcome's very shape.
    pub id: Option<usize>,
    /// Element `k` of the outcome goes with element `k / stride[0] % stride[1]` of the variable.
    stride: [usize; 2],
    is_group: bool,
    /// Whether it is a time, or the order of a series.
    pub is_time: bool,
    /// The share of the predictions that it must explain to be their axis.
    least_share: f64,
}

impl Column {
    pub fn at(&self, element: usize) -> f64 {
        self.variable.values[element / self.stride[0] % self.stride[1]]
    }

    pub fn is_named(&self) -> bool {
        self.is_group || self.variable.labels().is_some()
    }

    /// Its distinct values among all of an outcome's, rising, each with its name.
    pub fn groups(&self, outcome: &Outcome) -> Vec<(f64, String)> {
        let present = outcome.all.iter().map(|(_, element)| element / self.stride[0] % self.stride[1]);
        let firsts: IndexMap<u64, usize> = present
            .filter(|&at| !self.variable.values[at].is_nan())
            .map(|at| (key(self.variable.values[at]), at))
            .collect();
        let named = firsts.values().map(|&at| (self.variable.values[at], self.variable.shown(at)));
        stats::sorted_by(&named.collect::<Vec<_>>(), |(value, _)| *value)
    }

    /// The same data for an outcome of this shape, if it has a value for each element, row or column.
    fn along(name: &str, variable: &Variable, shape: &[usize]) -> Option<Column> {
        let len = variable.values.len();
        let stride = match (&variable.shape[..], shape) {
            ([], _) => return None,
            (own, _) if own == shape => [1, len],
            ([own], [.., last]) if own == last => [1, len],
            ([own], [first, rest @ ..]) if own == first => [rest.iter().product(), len],
            _ => return None,
        };
        let (name, variable) = (name.to_owned(), variable.clone());
        Some(Column { name, variable, id: None, stride, is_group: false, is_time: false, least_share: 0.0 })
    }

    fn counting(name: &str, stride: [usize; 2]) -> Column {
        let variable = Variable::new((1..=stride[1]).map(|at| at as f64).collect(), None);
        Column { name: name.to_owned(), variable, id: None, stride, is_group: false, is_time: false, least_share: 0.0 }
    }
}

#[derive(Default)]
pub struct Choice {
    /// With none, observations stand in the order of their predictions.
    pub x: Option<Column>,
    pub by: Option<Column>,
}

fn candidates(design: &Design, outcome: &Outcome) -> Vec<Column> {
    let (Some((_, own)), uses) = (&outcome.data, &design.resolved().uses) else { return Vec::new() };
    let is_input = |id: &usize| !uses.is_outcome_or_censor(*id);
    let mut all = Vec::new();
    for id in design.items().map(|(_, item)| item.name.id).filter(is_input) {
        let (Some(variable), name) = (design.variable(id), design.name_of(id)) else { continue };
        if let Some(column) = Column::along(name, variable, &own.shape) {
            let is_used = design.resolved().declarations[id].is_used();
            let is_time = uses.times.contains(&id) || is_used && matches!(variable.meaning, Meaning::DaysSince(_));
            let (count, is_code) =
                (column.groups(outcome).len(), variable.labels().is_some() || uses.indices.contains(&id));
            let is_group = is_used && !is_time && (count == 2 || is_code && GROUP_ROWS * count <= outcome.all.len());
            all.extend((count > 1).then(|| Column {
                id: (variable.shape == own.shape).then_some(id),
                is_time,
                is_group,
                least_share: if is_used { 0.0 } else { DOMINANT },
                ..column
            }));
        } else if let ([rows, columns @ 1..=FEW_COLUMNS], [len]) = (&variable.shape[..], &own.shape[..]) {
            for k in (0..*columns).filter(|_| rows == len) {
                let values = Variable::new(variable.values[k..].iter().step_by(*columns).copied().collect(), None);
                let column = Column::along(&format!("{name}[:, {}]", k + 1), &values, &own.shape);
                all.extend(column.map(|column| Column { least_share: DOMINANT, ..column }));
            }
        }
    }
    // The axes of a matrix: one for its panels, and the other to run along.
    if let [rows, columns] = own.shape[..] {
        let by_column = outcome.is_joint && columns <= FEW_COLUMNS
            || all.iter().any(|own| !own.is_group && own.stride == [columns, rows]);
        let (row, column) = (Column::counting("row", [columns, rows]), Column::counting("column", [1, columns]));
        all.extend([Column { is_group: !by_column, ..row }, Column { is_group: by_column, ..column }]);
    }
    all
}

/// The values less the means of their groups, and how many groups there are.
fn within(values: &[f64], groups: impl Iterator<Item = u64>) -> (Vec<f64>, usize) {
    let (mut sums, mut homes) = (IndexMap::<u64, (f64, f64)>::new(), Vec::new());
    for (value, group) in values.iter().zip(groups) {
        let entry = sums.entry(group);
        homes.push(entry.index());
        let (sum, count) = entry.or_default();
        (*sum, *count) = (*sum + value, *count + 1.0);
    }
    (values.iter().zip(homes).map(|(value, home)| value - sums[home].0 / sums[home].1).collect(), sums.len())
}

/// The share of some values' variance that groups explain, beyond what any so many would, and its ratio to chance.
fn explained(values: &[f64], groups: impl Iterator<Item = u64>) -> (f64, f64) {
    let ((rest, count), len) = (within(values, groups), values.len() as f64);
    let (all, left) = (stats::variance(values) * (len - 1.0), stats::dot(&rest, &rest));
    let noise = left / (len - count as f64);
    (1.0 - noise * (len - 1.0) / all, (all - left) / (count as f64 - 1.0) / noise)
}

/// The same for the best of a few coarse binnings along a predictor.
fn explained_along(values: &[f64], xs: &[f64]) -> (f64, f64) {
    let sorted = stats::sorted(xs.iter().copied());
    let by = |bins: usize| {
        explained(values, xs.iter().map(|x| (sorted.partition_point(|own| own < x) * bins / xs.len()) as u64))
    };
    let [coarse, fine] = [FEWEST_BINS, (xs.len() / BIN_ROWS).clamp(FEWEST_BINS, MOST_BINS)].map(by);
    (coarse.0.max(fine.0), coarse.1.max(fine.1))
}

fn asked(model: &Model, name: &Option<String>) -> Result<Option<(String, Variable)>> {
    let Some(name) = name else { return Ok(None) };
    let design = model.design();
    let names = || design.items().map(|(_, item)| item.name.text.as_str());
    let variable = model.data_of(name).map_err(|error| match error {
        Error::Model(_) if !name.contains(['(', '[']) => Error::Data(format!(
            "the fit has no column `{}`{}; it has {}, which are all that its model reads",
            excerpt(name),
            suggestion(name, names()),
            listed(names())
        )),
        other => other,
    })?;
    Ok(Some((name.clone(), variable)))
}

/// A choice for each outcome. What the user names is taken for all that it fits.
pub fn choose(model: &Model, outcomes: &[Outcome], charts: &Charts) -> Result<Vec<Choice>> {
    let (design, asked) = (model.design(), [asked(model, &charts.x)?, asked(model, &charts.by)?]);
    let fitting = |(name, variable): &(String, Variable), outcome: &Outcome| {
        let shape = outcome.data.as_ref().map_or_else(|| vec![outcome.all.len()], |(_, own)| own.shape.clone());
        let column = Column::along(name, variable, &shape)?;
        let known = candidates(&design, outcome)
            .into_iter()
            .find(|own| own.variable.column == variable.column && own.id.is_some());
        Some(Column { id: known.and_then(|own| own.id), ..column })
    };
    if let Some((name, _)) =
        asked.iter().flatten().find(|own| outcomes.iter().all(|outcome| fitting(own, outcome).is_none()))
    {
        return Err(Error::Data(format!(
            "`{}` does not have a value for each observation of any outcome",
            excerpt(name)
        )));
    }
    let choice = |outcome: &Outcome| {
        let [x, by] = asked.each_ref().map(|own| fitting(own.as_ref()?, outcome));
        completed(Choice { x, by }, candidates(&design, outcome), outcome)
    };
    Ok(outcomes.iter().map(choice).collect())
}

/// Takes the best of some columns out of them, if any has a score.
fn take_best(columns: &mut Vec<Column>, score: &dyn Fn(&Column) -> Option<f64>) -> Option<Column> {
    let scores: Vec<f64> = columns.iter().map(|own| score(own).map_or(f64::NAN, |score| score.max(-1.0))).collect();
    scores.iter().any(|score| !score.is_nan()).then(|| columns.remove(stats::arg_max(scores)))
}

/// Fills in what was not given: first the groups that explain most, and then the axis that explains most within them.
fn completed(given: Choice, mut columns: Vec<Column>, outcome: &Outcome) -> Choice {
    let is_given = |own: &Column| {
        given.x.iter().chain(&given.by).any(|given| given.name == own.name || given.id.is_some() && given.id == own.id)
    };
    columns.retain(|own| !is_given(own));
    let rows: Vec<&Row> = outcome.rows.iter().filter(|row| row.centre.is_finite()).collect();
    let (centres, of) = (rows.iter().map(|row| row.centre).collect::<Vec<f64>>(), |column: &Column| {
        rows.iter().map(|row| column.at(row.element)).collect::<Vec<f64>>()
    });
    let as_group = |own: &Column| own.is_group.then(|| explained(&centres, of(own).into_iter().map(key)).0);
    let by = given.by.clone().or_else(|| take_best(&mut columns, &as_group));
    let rest = by.as_ref().map_or_else(|| centres.clone(), |by| within(&centres, of(by).into_iter().map(key)).0);
    let as_axis = |own: &Column| {
        let (share, ratio) = explained_along(&rest, &of(own));
        let is_telling = ratio > TELLING && share >= own.least_share || by.is_some() && own.least_share == 0.0;
        (!own.is_named() && (own.is_time || is_telling)).then_some(share.max(0.0) + f64::from(own.is_time))
    };
    let x = given.x.or_else(|| take_best(&mut columns, &as_axis)).or_else(|| take_best(&mut columns, &as_group));
    match (x, by) {
        (None, Some(by)) if given.by.is_none() => Choice { x: Some(by), by: None },
        (None, by) => {
            let names = take_best(&mut columns, &|own| own.is_named().then_some(0.0));
            Choice { x: names.filter(|_| rows.len() <= FEW_ROWS).or_else(|| in_rows(outcome, &centres)), by }
        }
        (x, by) => Choice { x, by },
    }
}

/// Whether values follow their order, as a series does: their mean squared step is under half what chance would give.
pub fn is_path(values: &[f64]) -> bool {
    let steps: Vec<f64> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    stats::dot(&steps, &steps) < stats::variance(values) * steps.len() as f64
}

/// The number of the row, if there are few or the predictions follow it, as those of a time series do.
fn in_rows(outcome: &Outcome, centres: &[f64]) -> Option<Column> {
    let len = outcome.all.iter().map(|(_, element)| element + 1).max()?;
    (is_path(centres) || centres.len() <= FEW_ROWS).then(|| Column {
        is_group: len <= FEW_ROWS,
        is_time: true,
        ..Column::counting("row", [1, len])
    })
}
