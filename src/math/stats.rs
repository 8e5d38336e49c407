//! Statistics of plain and weighted samples.

use super::{elementary, simd};

/// The sum of a term for each pair. Several sums run side by side, since one alone waits on each addition.
#[inline(always)]
fn sum_of(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    const WAYS: usize = 8;
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest), mut sums) =
        (a[..len].as_chunks::<WAYS>(), b[..len].as_chunks::<WAYS>(), [0.0; WAYS]);
    for (a, b) in a.iter().zip(b) {
        (0..WAYS).for_each(|k| sums[k] += term(a[k], b[k]));
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum();
    if a.is_empty() { rest } else { (0..WAYS / 2).map(|k| sums[k] + sums[k + WAYS / 2]).sum::<f64>() + rest }
}

pub fn mean(values: &[f64]) -> f64 {
    // About the first value, so that 1e9 ± 1e-3 keeps its digits and a constant is its own mean.
    let origin = values.first().copied().filter(|v| v.is_finite()).unwrap_or(0.0);
    origin + sum_of(values, values, |v, _| v - origin) / values.len() as f64
}

/// The sample variance, over n − 1.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    sum_of(values, values, |v, _| (v - centre).powi(2)) / (values.len() as f64 - 1.0)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of(a, b, |a, b| a * b)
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
    let mut pairs: Vec<u128> =
        (0..).zip(values).map(|(at, &value): (u128, _)| u128::from(key(value)) << u64::BITS | at).collect();
    pairs.sort_unstable();
    pairs.into_iter().map(|pair| pair as u64 as usize).collect()
}

/// A whole number that sorts as [`f64::total_cmp`] does, and is quicker to compare.
fn key(value: f64) -> u64 {
    if value.is_sign_negative() { !value.to_bits() } else { (-value).to_bits() }
}

fn of_key(key: u64) -> f64 {
    if f64::from_bits(key).is_sign_negative() { -f64::from_bits(key) } else { f64::from_bits(!key) }
}

/// Items from the least key to the greatest, with ties in their first order. Every kind of item shares
/// one sort, since each more would take long to compile.
pub fn sorted_by<T: Clone>(items: &[T], key: impl Fn(&T) -> f64) -> Vec<T> {
    order(&items.iter().map(key).collect::<Vec<f64>>()).into_iter().map(|at| items[at].clone()).collect()
}

pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut keys: Vec<u64> = values.into_iter().map(key).collect();
    keys.sort_unstable();
    keys.into_iter().map(of_key).collect()
}

/// Some quantiles of values in any order, as [`quantile`] gives them. It is quicker than to sort.
pub fn quantiles<const N: usize>(values: &[f64], probabilities: [f64; N]) -> [f64; N] {
    let ranked = ranked(values, &probabilities);
    probabilities.map(|probability| quantile(&ranked, probability))
}

pub fn median(values: &[f64]) -> f64 {
    quantiles(values, [0.5])[0]
}

/// The median, and half the distance from the 16% to the 84% point: a standard deviation that tails cannot upset.
pub fn median_and_spread(values: &[f64]) -> (f64, f64) {
    let [low, median, high] = quantiles(values, [0.16, 0.5, 0.84]);
    (median, 0.5 * (high - low))
}

pub fn spread(values: &[f64]) -> f64 {
    median_and_spread(values).1
}

/// The values, with those in their sorted places that these quantiles read.
fn ranked(values: &[f64], probabilities: &[f64]) -> Vec<f64> {
    /// `keys` begin at place `first`, and the `places` rise.
    fn settle(keys: &mut [u64], first: usize, places: &[usize]) {
        let (before, [place, after @ ..]) = places.split_at(places.len() / 2) else { return };
        let (below, _, above) = keys.select_nth_unstable(place - first);
        settle(below, first, before);
        settle(above, place + 1, after);
    }
    let Some(last) = values.len().checked_sub(1) else { return Vec::new() };
    let positions = probabilities.iter().map(|probability| probability * last as f64);
    let mut places: Vec<usize> =
        sorted(positions.flat_map(|at| [at.floor(), at.ceil()])).into_iter().map(|at| at as usize).collect();
    places.dedup();
    let mut keys: Vec<u64> = values.iter().copied().map(key).collect();
    settle(&mut keys, 0, &places);
    keys.into_iter().map(of_key).collect()
}

/// A quantile of sorted values, by linear interpolation; NaN if there are none.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let Some(last) = sorted.len().checked_sub(1) else { return f64::NAN };
    let position = probability * last as f64;
    let (low, high) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    if low == high { low } else { low + (high - low) * position.fract() }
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
