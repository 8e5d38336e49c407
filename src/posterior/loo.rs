//! Leave-one-out cross-validation by Pareto-smoothed importance sampling: Vehtari, Gelman and Gabry
//! (Statistics and Computing, 2017).

use crate::math::{pareto, stats};
use crate::parallel;

#[derive(Default)]
pub struct Loo {
    /// Each observation's expected log predictive density.
    pub pointwise: Vec<f64>,
    /// The effective number of parameters.
    pub parameters: f64,
    /// Observations whose Pareto k is too high to trust.
    pub doubtful: usize,
}

/// The sum of pointwise values, and its standard error: the root of their summed squares about the mean.
pub fn total(pointwise: &[f64]) -> (f64, f64) {
    let count = pointwise.len() as f64;
    (pointwise.iter().sum(), (stats::variance(pointwise) * (count - 1.0)).sqrt())
}

impl Loo {
    /// Adds observations, from the log likelihoods of each at every draw. The draws count as independent.
    pub fn extend(&mut self, log_likelihoods: &[f64], count: usize) {
        let left_out = |_, values: &[f64]| {
            let mut log_weights: Vec<f64> = values.iter().map(|value| -value).collect();
            let shape = pareto::smooth(&mut log_weights);
            let weighted: Vec<f64> = values.iter().zip(&log_weights).map(|(value, weight)| value + weight).collect();
            (
                stats::log_sum_exp(&weighted) - stats::log_sum_exp(&log_weights),
                stats::log_sum_exp(values) - (count as f64).ln(),
                shape,
            )
        };
        for (held_out, within, shape) in parallel::map_chunks(log_likelihoods, count, &left_out) {
            self.pointwise.push(held_out);
            self.parameters += within - held_out;
            self.doubtful += usize::from(shape > pareto::threshold(count));
        }
    }
}
