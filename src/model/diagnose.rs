//! Says which statement and values are at fault when a density is never finite.

use super::Model;
use crate::compile::{Input, Output};
use crate::density::Total;
use crate::engine::Points;
use crate::math::stats;
use crate::syntax::Span;
use crate::text::{grouped, to_digits};
use crate::{Error, Result};
use std::time::{Duration, Instant};

/// How long to look for a finite value before giving up.
const PATIENCE: Duration = Duration::from_secs(5);
/// The draws that are tried: a few, which usually serve, and then many.
const TRIED: [usize; 2] = [256, 20_000];
/// The points that are evaluated between looks at the clock.
const BLOCK: usize = 32;
/// The draws at which faults are counted, to find the statement that has the most.
const BLAMED: usize = 32;
/// The values of parameters that fit in a message.
const SHOWN: usize = 8;

/// Four digits are enough to recognise a value by.
fn short(value: f64) -> String {
    to_digits(value, 4)
}

impl Model {
    /// Whether a search that has found no density after so long should give up.
    pub(crate) fn has_tried_enough(elapsed: Duration) -> bool {
        elapsed > PATIENCE
    }

    /// The share of draws from the start where the density is finite. It is 0 if only a search found such a place.
    pub(crate) fn try_start(&self) -> Result<f64> {
        let (began, mut tried) = (Instant::now(), 0);
        for count in TRIED {
            let (points, mut finite, before) = (self.drawn_starts(count, count as u64)?, 0, tried);
            for block in points.as_slice().chunks(BLOCK * points.dimension()) {
                let totals = self.totals(block);
                finite += totals.iter().filter(|total| total.value.is_finite()).count();
                tried += totals.len();
                if Model::has_tried_enough(began.elapsed()) {
                    break;
                }
            }
            if finite > 0 {
                return Ok(finite as f64 / (tried - before) as f64);
            }
        }
        let is_found = !Model::has_tried_enough(began.elapsed())
            && !self.find_support(&self.drawn_starts(TRIED[0], 1)?, 1)?.is_empty();
        if is_found { Ok(0.0) } else { Err(self.never_finite(tried as u64)) }
    }

    /// The error for a density that was not finite at any of the points tried.
    pub(crate) fn never_finite(&self, tried: u64) -> Error {
        if self.sited.is_some() {
            return self.plain().never_finite(tried);
        }
        let headline = format!("the density is zero or invalid at all {} points tried", grouped(tried));
        let blamed = || -> Result<Option<String>> {
            let points = self.drawn_starts(BLAMED, 1)?;
            let (totals, sites) = (self.totals(points.as_slice()), &self.layout().sites);
            let faults_of = |term: usize| {
                totals.iter().filter(|total| total.fault.is_some_and(|(own, _)| own == term)).count() as f64
            };
            let term = stats::arg_max((0..sites.len()).map(faults_of));
            let value_of = |(at, total): (usize, &Total)| {
                total.fault.filter(|(own, _)| *own == term).map(|(_, value)| (at, value))
            };
            let Some((at, value)) = totals.iter().enumerate().find_map(value_of) else { return Ok(None) };
            let (site, point) = (sites[term], points.range(at, 1));
            let (cause, help) = match totals[at].failure.filter(|(solve, _)| self.layout().ode_sites[*solve] == site) {
                Some((_, failure)) => (format!("this solve fails, because {}", failure.cause()), failure.cure()),
                None => (
                    format!("this gives {value}{}", self.witness(site, &point)?),
                    "check the bounds and priors that it depends on, or say where to search with `start`",
                ),
            };
            let (columns, names) = (self.columns(&point, 0)?.0, self.parameter_columns());
            let values: Vec<String> = names
                .iter()
                .zip(columns.rows().flatten())
                .take(SHOWN)
                .map(|(name, &value)| format!("{name} = {}", short(value)))
                .collect();
            let place = values.join(", ") + if names.len() > values.len() { ", ..." } else { "" };
            let help = self.infinite_data().unwrap_or_else(|| help.to_owned());
            Ok(Some(self.source().render(&site.error(format!("{headline}: at {place}, {cause}")).help(help))))
        };
        blamed().map_or_else(|error| error, |message| Error::NoAnswer(message.unwrap_or_else(|| headline.clone())))
    }

    /// Where the data has an infinite value, which is then the likeliest cause.
    fn infinite_data(&self) -> Option<String> {
        self.variables().iter().find_map(|(name, variable)| {
            let at = variable.values.iter().position(|value| value.is_infinite())?;
            let file = variable.file.as_ref().map_or_else(String::new, |file| format!(" in {file}"));
            Some(format!("value {} of `{name}`{file} is infinite; check the data", at + 1))
        })
    }

    /// The first element of a `~` that fails at a point, with its arguments.
    fn witness(&self, site: Span, point: &Points) -> Result<String> {
        let (program, layout) = self.program(Input::Unconstrained, Output::Witness(site))?;
        let outputs = program.outputs(point.as_slice(), 1, 0);
        let width = (outputs.len() / layout.observed.all.len().max(1)).max(1);
        let Some((row, observed)) =
            outputs.chunks_exact(width).zip(&layout.observed.all).find(|(row, _)| !row[0].is_finite())
        else {
            return Ok(String::new());
        };
        let arguments: Vec<String> = row[2..].iter().map(|&value| short(value)).collect();
        Ok(format!(
            ", since {} is {} and the arguments are ({})",
            layout.observed.column(observed),
            short(row[1]),
            arguments.join(", ")
        ))
    }
}
