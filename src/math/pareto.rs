//! Pareto smoothing of importance weights.
//!
//! Vehtari, Simpson, Gelman, Yao and Gabry (JMLR 2024), with the generalised Pareto fit of Zhang
//! and Stephens (Technometrics 2009).

use super::stats;

/// Above this shape, weights need more draws than any run could make.
const MOST_SHAPE: f64 = 0.7;
/// Fewer weights than this say nothing of a tail's shape.
const SHORTEST_TAIL: usize = 5;
/// A tail that spans less than this share of its top is flat, and a fit would follow only rounding.
const FLAT: f64 = 1e-6;
/// A shape this near to 0 is an exponential's, whose quantiles need no division by it.
const EXPONENTIAL: f64 = 1e-15;

/// The shape above which `count` weights cannot be trusted.
pub fn threshold(count: usize) -> f64 {
    (1.0 - 1.0 / (count.max(11) as f64).log10()).min(MOST_SHAPE)
}

/// Replaces the largest log weights by the quantiles of a generalised Pareto fit, and returns its
/// shape k: infinite if the tail is too short to fit, and 0 if the tail is flat.
pub fn smooth(log_weights: &mut [f64]) -> f64 {
    let count = log_weights.len();
    let length = (count as f64 / 5.0).min(3.0 * (count as f64).sqrt()).ceil() as usize;
    let top = stats::max(log_weights);
    if length < SHORTEST_TAIL || !top.is_finite() {
        return f64::INFINITY;
    }
    let rising = |a: &usize, b: &usize| log_weights[*a].total_cmp(&log_weights[*b]).then(a.cmp(b));
    let mut positions: Vec<usize> = (0..count).collect();
    let (_, &mut edge, tail) = positions.select_nth_unstable_by(count - length - 1, rising);
    tail.sort_unstable_by(rising);
    let cutoff = (log_weights[edge] - top).exp();
    if cutoff > 1.0 - FLAT {
        return 0.0;
    }
    let excess = |&i: &usize| (log_weights[i] - top).exp() - cutoff;
    let tail = &tail[tail.partition_point(|i| excess(i) <= 0.0)..];
    if tail.len() < SHORTEST_TAIL {
        return f64::INFINITY;
    }
    let (shape, scale) = fit(&tail.iter().map(excess).collect::<Vec<f64>>());
    if !(shape.is_finite() && scale > 0.0) {
        return f64::INFINITY;
    }
    for (rank, &i) in tail.iter().enumerate() {
        let log_survival = (-(rank as f64 + 0.5) / tail.len() as f64).ln_1p();
        let reach = if shape.abs() < EXPONENTIAL { -log_survival } else { (-shape * log_survival).exp_m1() / shape };
        log_weights[i] = top + (scale * reach + cutoff).ln().min(0.0);
    }
    shape
}

/// Shape and scale from sorted positive values: the posterior mean of θ = −k/σ over a grid.
fn fit(values: &[f64]) -> (f64, f64) {
    let n = values.len() as f64;
    let grid = 30 + n.sqrt() as usize;
    let (quartile, largest) = (values[(n / 4.0 + 0.5) as usize - 1], values[values.len() - 1]);
    let shape_at = |theta: f64| values.iter().map(|x| (-theta * x).ln_1p()).sum::<f64>() / n;
    let node = |j: usize| 1.0 / largest + (1.0 - (grid as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile);
    let thetas: Vec<f64> = (0..grid).map(node).collect();
    let profile = |&theta: &f64| {
        let shape = shape_at(theta);
        n * ((-theta / shape).ln() - shape - 1.0)
    };
    let theta = stats::dot(&stats::normalised(&thetas.iter().map(profile).collect::<Vec<f64>>()), &thetas);
    let shape = shape_at(theta);
    // The paper's weak prior: ten observations at 0.5.
    ((n * shape + 5.0) / (n + 10.0), -shape / theta)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recovers_the_shape_of_pareto_quantiles() {
        for shape in [0.2, 0.5, 0.9] {
            let quantile = |i: i32| -shape * ((f64::from(i) + 0.5) / 40_000.0).ln();
            let found = smooth(&mut (0..40_000).map(quantile).collect::<Vec<f64>>());
            assert!((found - shape).abs() < 0.02, "{found} for {shape}");
        }
    }

    #[test]
    fn constant_weights_are_a_success_and_a_lone_weight_is_not() {
        assert_eq!(smooth(&mut [-3.0; 500]), 0.0);
        let mut lone = [f64::NEG_INFINITY; 500];
        lone[7] = 0.0;
        assert_eq!(smooth(&mut lone), f64::INFINITY);
    }
}
