//! The residuals of a model's observations, by which its peaks are quickly found.

use super::{Model, Variant, on_large_stack};
use crate::compile::{Input, Output};
use crate::density::{Evaluator, Total};

/// The most residuals times parameters. Each scout keeps so many slopes.
const MOST_SLOPES: usize = 200_000;
/// How many times its tolerance a solve may err for them. Their slopes stay smooth, and each stop is checked.
const LAXITY: f64 = 1000.0;

impl Model {
    fn residual_program(&self) -> Option<&Evaluator> {
        let variant = Variant { has_residuals: true, ..self.variant };
        let lower = || self.checked.lower(Input::Unconstrained, Output::Density, variant, self.sites());
        self.residuals.get_or_init(|| Some(on_large_stack(lower).ok()?.0)).as_ref()
    }

    /// Whether every observation has a residual. Only an ODE's values cost more than the work on those does.
    pub(super) fn offers_residuals(&self) -> bool {
        let (layout, n) = (self.layout(), self.dimension());
        let suits =
            |own: &Evaluator| (layout.observations.max(1)..=MOST_SLOPES / n).contains(&own.program.outputs.len());
        self.residual_program().is_some_and(suits)
    }

    /// The density at some points, from very lax solves. It adds each one's residuals to `residuals`.
    pub(crate) fn residuals(&self, points: &[f64], residuals: &mut Vec<f64>) -> Vec<Total> {
        let Some(program) = self.residual_program() else { return self.totals(points) };
        let (rows, sums) = program.outputs_and_sums(points, points.len() / self.dimension(), LAXITY);
        residuals.extend(rows);
        sums.into_iter().map(|value| Total { value, ..Total::default() }).collect()
    }
}
