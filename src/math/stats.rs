//! Statistics of plain and weighted samples.

use super::{elementary, simd};

pub fn mean(values: &[f64]) -> f64 {
    // About the first value, so that 1e9 ± 1e-3 keeps its digits and a constant is its own mean.
    let origin = values.first().copied().filter(|v| v.is_finite()).unwrap_or(0.0);
    origin + values.iter().map(|v| v - origin).sum::<f64>() / values.len() as f64
}

/// The sample variance, over n − 1.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|v| (v - centre).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn max(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// The position of the first greatest value, ignoring NaN; 0 if there is none.
pub fn arg_max(values: impl IntoIterator<Item = f64>) -> usize {
    let better = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 { next } else { best };
    values.into_iter().enumerate().fold((0, f64::NEG_INFINITY), better).0
}

/// The positions of the values, from the least value to the greatest.
pub fn order(values: &[f64]) -> Vec<usize> {
    let mut positions: Vec<usize> = (0..values.len()).collect();
    positions.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    positions
}

/// Items from the least key to the greatest, with ties in their first order. Every kind of item shares
/// one sort, since each more would take long to compile.
pub fn sorted_by<T: Clone>(items: &[T], key: impl Fn(&T) -> f64) -> Vec<T> {
    order(&items.iter().map(key).collect::<Vec<f64>>()).into_iter().map(|at| items[at].clone()).collect()
}

pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// A quantile of sorted values, by linear interpolation; NaN if there are none.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let Some(last) = sorted.len().checked_sub(1) else { return f64::NAN };
    let position = probability * last as f64;
    let (low, high) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    if low == high { low } else { low + (high - low) * position.fract() }
}

/// Half the distance from the 16% to the 84% point: a standard deviation that tails cannot upset.
pub fn spread(sorted: &[f64]) -> f64 {
    0.5 * (quantile(sorted, 0.84) - quantile(sorted, 0.16))
}

simd! {
    fn exp_shifted(values: &[f64], shift: f64) -> Vec<f64> {
        let mut result = values.to_vec();
        for value in &mut result {
            *value = elementary::exp(*value - shift);
        }
        result
    }
}

pub fn log_sum_exp(values: &[f64]) -> f64 {
    let top = max(values);
    let shift = if top.is_finite() { top } else { 0.0 };
    shift + exp_shifted(values, shift).iter().sum::<f64>().ln()
}

/// Weights that sum to one, from their logs; all zero if no log weight is finite.
pub fn normalised(log_weights: &[f64]) -> Vec<f64> {
    let top = max(log_weights);
    if !top.is_finite() {
        return vec![0.0; log_weights.len()];
    }
    let mut weights = exp_shifted(log_weights, top);
    let scale = 1.0 / weights.iter().sum::<f64>();
    weights.iter_mut().for_each(|weight| *weight *= scale);
    weights
}

/// Kish's effective sample size, (Σw)² / Σw².
pub fn effective_size(log_weights: &[f64]) -> f64 {
    let weights = normalised(log_weights);
    let squares = dot(&weights, &weights);
    if squares > 0.0 { 1.0 / squares } else { 0.0 }
}

/// Systematic resampling: `count` positions in rising order, from one uniform `offset` below 1.
pub fn resample(weights: &[f64], count: usize, offset: f64) -> Vec<usize> {
    let step = weights.iter().sum::<f64>() / count as f64;
    let last = weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
    let (mut position, mut passed) = (0, 0.0);
    let pick = |k: usize| {
        while position < last && passed + weights[position] <= (k as f64 + offset) * step {
            passed += weights[position];
            position += 1;
        }
        position
    };
    (0..count).map(pick).collect()
}
