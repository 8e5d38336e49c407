//! A model in [sited](crate::compile::sites) coordinates, and how its sites are learned from draws.

use super::{Model, Sited, on_large_stack};
use crate::Result;
use crate::compile::sites::Sites;
use crate::compile::{Input, Output};
use crate::engine::{Points, standard_normals};
use crate::math::Generator;
use rand::{RngExt, SeedableRng};
use std::sync::Arc;

/// How far a sited coordinate is moved to measure a curvature. Such coordinates have a spread near 1.
const NUDGE: f64 = 0.02;
/// Precisions are rounded to this many levels for each factor of e, so that many elements share their work.
const LEVELS: f64 = 12.0;
/// A start further out than this is lost to rounding or overflow.
const FARTHEST_START: f64 = 1e100;

impl Model {
    pub(crate) fn sites(&self) -> Option<&Arc<Sites>> {
        self.sited.as_ref().map(|sited| &sited.sites)
    }

    pub(crate) fn plain(&self) -> &Model {
        self.sited.as_ref().map_or(self, |sited| &sited.plain)
    }

    /// The same model, taking its points in the coordinates of these sites.
    pub(crate) fn with_sites(&self, sites: Arc<Sites>) -> Result<Model> {
        let plain = self.plain().clone();
        on_large_stack(|| {
            let lower = |output: Output| self.checked.lower(Input::Unconstrained, output, self.variant, Some(&sites));
            let ((density, own), to_plain) = (lower(Output::Density)?, lower(Output::Plain)?.0);
            let layout =
                crate::compile::Layout { sites: own.sites, ode_sites: own.ode_sites, ..plain.layout().clone() };
            let sited = Some(Arc::new(Sited { sites: sites.clone(), plain: plain.clone(), to_plain }));
            Ok(Model {
                density: Arc::new((density, layout)),
                tilted: Arc::default(),
                residuals: Arc::default(),
                sited,
                ..plain
            })
        })
    }

    /// Some points in plain coordinates, and the log Jacobian of each.
    pub(crate) fn to_plain(&self, points: &Points) -> (Points, Vec<f64>) {
        let Some(sited) = &self.sited else { return (points.clone(), vec![0.0; points.len()]) };
        let (n, rows) = (self.dimension(), sited.to_plain.outputs(points.as_slice(), points.len(), 0));
        let width = sited.to_plain.program.outputs.len();
        let rows = || rows.chunks_exact(width);
        (
            Points::from_rows(n, rows().map(|row| &row[..n]).collect::<Vec<_>>().concat()),
            rows().map(|row| row[width - 1]).collect(),
        )
    }

    /// Plain points in this model's coordinates. Where rounding has lost one, that of `spare` stands in.
    fn sited(&self, plain: &Points, spare: &[f64]) -> Result<Points> {
        let (program, _) =
            on_large_stack(|| self.checked.lower(Input::Unconstrained, Output::Sited, self.variant, self.sites()))?;
        let mut values = program.outputs(plain.as_slice(), plain.len(), 0);
        values
            .iter_mut()
            .zip(spare)
            .filter(|(own, _)| !(own.abs() < FARTHEST_START))
            .for_each(|(own, spare)| *own = *spare);
        Points::new(self.dimension(), values)
    }

    /// Starts from plain ones. A parameter that only a `~` places starts from about its prior.
    pub(super) fn sited_starts(&self, plain: &Points, seed: u64) -> Result<Points> {
        let standard = standard_normals(plain.as_slice().len(), &mut Generator::seed_from_u64(seed));
        let has_start = self.parameters().iter().flat_map(|own| vec![own.has_start; own.coordinates.len()]);
        let is_standard: Vec<bool> =
            has_start.zip(&self.layout().placed).map(|(has_start, is_placed)| *is_placed && !has_start).collect();
        let own = self.sited(plain, &standard)?;
        let chosen = own.as_slice().iter().zip(&standard).zip(is_standard.iter().cycle());
        Points::new(
            self.dimension(),
            chosen.map(|((own, standard), is_standard)| *if *is_standard { standard } else { own }).collect(),
        )
    }

    /// The first `count` of some points, and then each of them with its placed coordinates moved a little.
    pub(crate) fn survey(&self, points: &Points, count: usize, seed: u64) -> Points {
        let (mut survey, generator) = (points.range(0, count), &mut Generator::seed_from_u64(seed));
        let nudge = |(own, is_placed): (&f64, &bool)| {
            own + f64::from(*is_placed) * if generator.random() { NUDGE } else { -NUDGE }
        };
        let nudged: Vec<f64> = survey.as_slice().iter().zip(self.layout().placed.iter().cycle()).map(nudge).collect();
        survey.extend(&nudged);
        survey
    }

    /// The model with sites learned from a survey, and some points in its coordinates. `slopes` are those of any
    /// outside likelihood at the survey.
    ///
    /// A site's precision is the mean curvature of all but the element's own prior, with the other coordinates held.
    /// Moving every placed coordinate at once, each its own way, measures them all (Hutchinson 1989).
    pub(crate) fn resited(&self, points: &Points, survey: &Points, slopes: Option<&[f64]>) -> Result<(Model, Points)> {
        let Some(sited) = &self.sited else { return Ok((self.clone(), points.clone())) };
        let pulls = match slopes {
            Some(slopes) => self.tilted(survey, slopes).map(|(tilted, inputs)| tilted.pulls(&inputs, survey.len()))?,
            None => self.density.0.pulls(survey.as_slice(), survey.len()),
        };
        let (n, count, is_placed) = (self.dimension(), survey.len() / 2, &sited.sites.is_placed);
        let ((pulls, moved), (draws, nudged)) = (pulls.split_at(count * n), survey.as_slice().split_at(count * n));
        let placed = sited.to_plain.outputs(draws, count, 0);
        // For each coordinate: the draws that count, and their sums of value, slope, pull and change in pull.
        let mut sums = vec![[0.0; 5]; n];
        for (draw, row) in placed.chunks_exact(sited.to_plain.program.outputs.len()).enumerate() {
            let placed = &row[row.len() - 1 - 2 * n..];
            for (axis, at) in (draw * n..).take(n).enumerate() {
                let change = (moved[at] - pulls[at]) / (nudged[at] - draws[at]);
                let own = [1.0, placed[axis], placed[n + axis], pulls[at], change];
                if own.iter().all(|value| value.is_finite()) {
                    sums[axis].iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
                }
            }
        }
        let site = |[count, value, slope, pull, change]: [f64; 5]| {
            let precision = (((-change / slope).ln() * LEVELS).round() / LEVELS).exp();
            Some((precision, (value + pull / precision) / count))
                .filter(|(precision, centre)| precision.is_normal() && centre.is_finite())
                .unwrap_or_default()
        };
        let (precisions, centres) = sums.into_iter().map(site).unzip();
        let model = self.with_sites(Arc::new(Sites { is_placed: is_placed.clone(), precisions, centres }))?;
        let moved = model.sited(&self.to_plain(points).0, points.as_slice())?;
        Ok((model, moved))
    }
}
