//! How the columns of draws are shown: by which labels, round which circles, and with what interval.

use super::Draws;
use crate::compile::Axis;
use crate::text::{excerpt, number};
use crate::{Error, Result};
use std::collections::{BTreeMap, HashMap};

#[derive(Clone, Default)]
pub struct Legend {
    /// The columns whose two bounds are one place, with those bounds.
    pub circles: HashMap<String, [f64; 2]>,
    /// For each array that has labels, those of each axis.
    pub axes: BTreeMap<String, Vec<Option<Axis>>>,
    pub interval: Interval,
    /// Whether only figures are wanted, and no histograms.
    pub is_bare: bool,
}

/// The share of the draws that a central interval holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval(f64);

impl Default for Interval {
    fn default() -> Interval {
        Interval(0.9)
    }
}

/// Ten digits drop the rounding in such a share as 0.5 − 0.5 × 0.9.
fn percent(share: f64) -> String {
    format!("{}%", number(format!("{:.9e}", 100.0 * share).parse().unwrap_or(f64::NAN)))
}

impl Interval {
    pub fn new(share: f64) -> Result<Interval> {
        let refusal = || Error::Setting("an interval is a share between 0 and 1, such as 0.95".to_owned());
        (share > 0.0 && share < 1.0).then_some(Interval(share)).ok_or_else(refusal)
    }

    pub fn share(self) -> f64 {
        self.0
    }

    pub fn ends(self) -> [f64; 2] {
        [0.5 - 0.5 * self.0, 0.5 + 0.5 * self.0]
    }

    /// "5%", "50%" and "95%"
    pub fn headings(self) -> [String; 3] {
        [self.ends()[0], 0.5, self.ends()[1]].map(percent)
    }

    /// "90%"
    pub fn text(self) -> String {
        percent(self.0)
    }
}

/// The array that a column belongs to.
pub fn base_name(column: &str) -> &str {
    let mut base = column;
    while let Some((rest, _)) =
        base.rsplit_once('.').filter(|(_, last)| !last.is_empty() && last.bytes().all(|byte| byte.is_ascii_digit()))
    {
        base = rest;
    }
    base
}

impl Legend {
    /// Each index of a column, as its label if it has one. `None` if none has.
    pub fn indices(&self, column: &str) -> Option<Vec<String>> {
        let base = base_name(column);
        let label = |(index, axis): (&str, &Option<Axis>)| {
            axis.as_ref()?.get(index.parse::<usize>().ok()?.checked_sub(1)?)?.clone()
        };
        let pairs = column[base.len()..].split('.').skip(1).zip(self.axes.get(base)?);
        let shown = pairs.clone().map(|own| label(own).map_or_else(|| own.0.to_owned(), |label| excerpt(&label)));
        pairs.clone().any(|own| label(own).is_some()).then(|| shown.collect())
    }

    /// `rate[night]` for `rate.3`.
    pub fn label(&self, column: &str) -> Option<String> {
        Some(format!("{}[{}]", base_name(column), self.indices(column)?.join(", ")))
    }

    /// Its label, or else its name.
    pub fn shown(&self, column: &str) -> String {
        self.label(column).unwrap_or_else(|| column.to_owned())
    }

    /// Those columns of some `values` that are copies of a `periodic` one of the `draws`, with its bounds.
    pub fn circles_among(&self, values: &Draws, draws: &Draws) -> HashMap<String, [f64; 2]> {
        let bits = |column: Vec<f64>| column.into_iter().map(f64::to_bits).collect::<Vec<u64>>();
        let known: BTreeMap<Vec<u64>, [f64; 2]> =
            self.circles.iter().filter_map(|(name, bounds)| Some((bits(draws.column(name)?), *bounds))).collect();
        let columns = values.columns().iter().enumerate().filter(|_| !known.is_empty());
        columns.filter_map(|(at, name)| Some((name.clone(), *known.get(&bits(values.column_at(at)))?))).collect()
    }
}
