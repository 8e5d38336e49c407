//! Leave-one-out cross-validation by Pareto-smoothed importance sampling: Vehtari, Gelman and Gabry
//! (Statistics and Computing, 2017).

use super::Draws;
use crate::math::{pareto, stats};
use crate::parallel;

pub struct Loo {
    /// Each observation's expected log predictive density.
    pub pointwise: Vec<f64>,
    /// The effective number of parameters.
    pub parameters: f64,
    /// Observations whose Pareto k is too high to trust.
    pub doubtful: usize,
}

/// The sum of pointwise values, and its standard error.
pub fn total(pointwise: &[f64]) -> (f64, f64) {
    let count = pointwise.len() as f64;
    (pointwise.iter().sum(), (stats::variance(pointwise) * (count - 1.0)).sqrt())
}

/// From log likelihoods with a column for each observation. The draws count as independent.
pub fn loo(log_likelihoods: &Draws) -> Loo {
    let count = log_likelihoods.len();
    let left_out = |column: usize| {
        let values = log_likelihoods.column_at(column);
        let mut log_weights: Vec<f64> = values.iter().map(|value| -value).collect();
        let shape = pareto::smooth(&mut log_weights);
        let weighted: Vec<f64> = values.iter().zip(&log_weights).map(|(value, weight)| value + weight).collect();
        (
            stats::log_sum_exp(&weighted) - stats::log_sum_exp(&log_weights),
            stats::log_sum_exp(&values) - (count as f64).ln(),
            shape,
        )
    };
    let results: Vec<(f64, f64, f64)> = parallel::map(log_likelihoods.columns().len(), &left_out);
    Loo {
        pointwise: results.iter().map(|(held_out, ..)| *held_out).collect(),
        parameters: results.iter().map(|(held_out, within, _)| within - held_out).sum(),
        doubtful: results.iter().filter(|(.., shape)| *shape > pareto::threshold(count)).count(),
    }
}
