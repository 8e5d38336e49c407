//! A model's gradient, on its own or with that of an outside likelihood.

use super::{Model, Variant, on_large_stack};
use crate::compile::{Input, Output};
use crate::density::{Evaluator, Total};
use crate::engine::{Aid, Gradients, Points};
use crate::{Result, limits};

impl Model {
    /// [`Model::log_density`] with its gradient. For a batch of points it gives each one's log density, and their
    /// gradients one after another. All are NaN if the points have the wrong dimension, or if the model passes the
    /// limit on what a gradient may keep in memory.
    pub fn log_density_and_gradient(&self) -> impl Fn(&Points) -> (Vec<f64>, Vec<f64>) + Send + Sync + use<> {
        let (model, has_gradients) = (self.clone(), self.has_gradients());
        move |points| match has_gradients && points.dimension() == model.dimension() {
            true => model.gradients(points.as_slice()),
            false => (vec![f64::NAN; points.len()], vec![f64::NAN; points.as_slice().len()]),
        }
    }

    pub(crate) fn has_gradients(&self) -> bool {
        self.density.0.tape_length() <= limits::TAPE
    }

    /// What this model gives of the gradients that a fit would like.
    pub(crate) fn offer(&self, wanted: Gradients) -> Gradients {
        match wanted {
            _ if !self.has_gradients() => Gradients::None,
            // Gradients say nothing of a jump.
            Gradients::Spare if self.layout().has_jumps => Gradients::None,
            Gradients::Spare if !self.layout().ode_sites.is_empty() => Gradients::Dear,
            wanted => wanted,
        }
    }

    /// What speeds a search by values, in a fit that uses gradients so.
    pub(crate) fn aid(&self, gradients: Gradients) -> Option<Aid> {
        /// In fewer dimensions, differences cost little more than a gradient.
        const LEAST_DIMENSION: usize = 7;

        match gradients {
            Gradients::Lead { .. } => None,
            _ if !self.layout().ode_sites.is_empty() => self.offers_residuals().then_some(Aid::Residuals),
            _ => (gradients == Gradients::Spare && self.dimension() >= LEAST_DIMENSION).then_some(Aid::Gradients),
        }
    }

    pub(crate) fn gradients(&self, points: &[f64]) -> (Vec<f64>, Vec<f64>) {
        split(&self.density.0, points, self.dimension())
    }

    /// The gradients of the density and an outside likelihood together. `slopes` has that likelihood's derivative
    /// by each parameter's column, for one point after another.
    pub(crate) fn gradients_with(&self, points: &Points, slopes: &[f64]) -> Result<Vec<f64>> {
        let (tilted, inputs) = self.tilted(points, slopes)?;
        Ok(split(tilted, &inputs, self.dimension()).1)
    }

    /// The program that has those gradients, and its inputs.
    pub(super) fn tilted(&self, points: &Points, slopes: &[f64]) -> Result<(&Evaluator, Vec<f64>)> {
        let variant = Variant { is_tilted: true, ..self.variant };
        let lower = || self.checked.lower(Input::Unconstrained, Output::Density, variant, self.sites());
        let tilted = match self.tilted.get() {
            Some(tilted) => tilted,
            None => on_large_stack(lower).map(|(own, _)| self.tilted.get_or_init(|| own))?,
        };
        let rows = points.iter().zip(slopes.chunks_exact(self.parameter_width()));
        Ok((tilted, rows.flat_map(|(point, slopes)| [point, slopes]).collect::<Vec<&[f64]>>().concat()))
    }
}

/// A program's log densities, and its gradients by the first `dimension` inputs.
pub(super) fn split(evaluator: &Evaluator, points: &[f64], dimension: usize) -> (Vec<f64>, Vec<f64>) {
    let (gradients, sums) = evaluator.gradients(points, points.len() / evaluator.program.inputs.len(), dimension);
    (sums.into_iter().map(|value| Total { value, ..Total::default() }.log_density()).collect(), gradients)
}
