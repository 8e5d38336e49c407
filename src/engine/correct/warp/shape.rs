//! Fits the skew and tails of one coordinate, from weighted quantiles.

use crate::math::{special, stats};

/// The normal scores of the quantiles that give a coordinate its shape. They stop near 1%, past which a weighted
/// sample has too few points.
const SCORES: [f64; 11] = [-2.4, -1.9, -1.4, -0.9, -0.45, 0.0, 0.45, 0.9, 1.4, 1.9, 2.4];
/// How fast a quantile's weight falls with its squared score: a little slower than the normal's density. A tail
/// quantile is less sure, and matters less, than a central one.
const EMPHASIS_DECAY: f64 = 0.4;
/// The search's first step, which crosses the range of shapes in a few moves, and one too fine for a sample to tell.
const FIRST_STEP: f64 = 0.4;
const LAST_STEP: f64 = 0.01;
/// The greatest skew. One tail is by then some twenty times as long as the other.
const MAX_SKEW: f64 = 1.5;
/// The range of the tails, where 1 is a normal's. They may be much heavier but only a little lighter, since a
/// proposal with light tails gives heavy weights.
const LEAST_LIGHTNESS: f64 = 0.4;
const MAX_LIGHTNESS: f64 = 1.15;
/// The fall in relative misfit, times the effective size, that earns a shape: one for each of its two parameters.
const CLEAR_GAIN: f64 = 2.0;

/// The quantiles at rising probabilities, of values whose weights sum to 1.
pub fn weighted_quantiles<const N: usize>(values: &[f64], weights: &[f64], probabilities: [f64; N]) -> [f64; N] {
    let mut pairs: Vec<(f64, f64)> = values.iter().copied().zip(weights.iter().copied()).collect();
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut pairs, mut passed, mut latest) = (pairs.into_iter(), 0.0, f64::NAN);
    probabilities.map(|probability| {
        while passed < probability
            && let Some((value, weight)) = pairs.next()
        {
            (passed, latest) = (passed + weight, value);
        }
        latest
    })
}

/// The sinh-arcsinh shape whose quantiles best match the residuals'.
pub fn fit_shape(residuals: &[f64], weights: &[f64]) -> Option<[f64; 4]> {
    let quantiles = weighted_quantiles(residuals, weights, SCORES.map(|score| special::ln_phi(score).exp()));
    let (emphasis, angles) = (SCORES.map(|score| (-EMPHASIS_DECAY * score * score).exp()), SCORES.map(f64::asinh));
    let average = |of: &dyn Fn(usize) -> f64| {
        (0..SCORES.len()).map(|k| emphasis[k] * of(k)).sum::<f64>() / emphasis.iter().sum::<f64>()
    };
    let level = average(&|k| quantiles[k]);
    let attempt = |skew: f64, lightness: f64| {
        let curve = angles.map(|angle| ((angle + skew) / lightness).sinh());
        let centre = average(&|k| curve[k]);
        let width = average(&|k| (curve[k] - centre) * quantiles[k]) / average(&|k| (curve[k] - centre).powi(2));
        (
            average(&|k| (level + width * (curve[k] - centre) - quantiles[k]).powi(2)),
            [level - width * centre, width, skew, lightness],
        )
    };
    let plain = attempt(0.0, 1.0);
    let (mut best, mut step) = (plain, FIRST_STEP);
    while step > LAST_STEP {
        let [_, _, skew, lightness] = best.1;
        let neighbours = [(step, 0.0), (-step, 0.0), (0.0, step), (0.0, -step)].map(|(a, b): (f64, f64)| {
            attempt((skew + a).clamp(-MAX_SKEW, MAX_SKEW), (lightness + b).clamp(LEAST_LIGHTNESS, MAX_LIGHTNESS))
        });
        match neighbours.into_iter().filter(|other| other.0 < best.0).min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some(better) => best = better,
            None => step *= 0.5,
        }
    }
    let clear = (plain.0 - best.0) / plain.1[1].powi(2) > CLEAR_GAIN * stats::dot(weights, weights);
    Some(if clear { best.1 } else { plain.1 })
        .filter(|shape| shape[1] > 0.0 && shape.iter().all(|value| value.is_finite()))
}
