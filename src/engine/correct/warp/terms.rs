//! Fits one coordinate given those before it, adding terms for as long as the sample shows them clearly.

use super::shape::fit_shape;
use super::{Conditional, NECK_REACH, REACH, limited};
use crate::math::{dense, stats};
use nalgebra::{DMatrix, DVector};

/// Standard errors by which a term must stand out. It is high, since the best of up to D²/2 candidates is tested.
const CLEAR: f64 = 4.0;
/// The most drivers, and the most products, of one coordinate. Tuned: more follow finer bends, at a pass each.
const MAX_TERMS: usize = 4;
/// The most passes: one for each term that may be added, and a few more for the scales to steady.
const PASSES: usize = 14;
/// The share added to the normal equations' diagonal, so that rounding cannot make them singular.
const RIDGE: f64 = 1e-11;
/// The share of its expected square added to a squared error, so that one near zero has no outsize log.
const ERROR_FLOOR: f64 = 0.03;
/// The change in every slope of the log scale under which it is steady: 3% for each standard deviation.
const STEADY: f64 = 0.03;

/// Weighted least squares, where each column of `features` is a point's.
fn regress(features: &DMatrix<f64>, weights: &[f64], values: &[f64]) -> Option<DVector<f64>> {
    let mut normal = dense::weighted_gram(features, weights);
    normal.set_diagonal(&(normal.diagonal() * (1.0 + RIDGE)));
    let weighted: Vec<f64> = weights.iter().zip(values).map(|(weight, value)| weight * value).collect();
    Some(normal.cholesky()?.solve(&dense::product(features, &weighted).column(0).into_owned()))
}

/// The clearest of some candidate terms, from their scores and the scores' variances.
fn clearest(scores: &DMatrix<f64>, variances: &DMatrix<f64>) -> Option<(usize, usize)> {
    let clarity = scores.zip_map(variances, |score, variance| score * score / variance);
    let best = stats::arg_max(clarity.iter().copied());
    (*clarity.as_slice().get(best)? > CLEAR * CLEAR).then_some((best % scores.nrows(), best / scores.nrows()))
}

pub fn fit_conditional(scaled: &DMatrix<f64>, i: usize, weights: &[f64]) -> Option<Conditional> {
    let count = weights.len();
    let (own, near): (Vec<f64>, DMatrix<f64>) =
        (scaled.row(i).iter().copied().collect(), scaled.rows(0, i).map(limited));
    let squares = near.component_mul(&near);
    let mut fitted = Conditional { log_scale: vec![0.0], ..Conditional::default() };
    let (mut precisions, mut residuals) = (vec![1.0; count], vec![0.0; count]);
    let times = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<f64>>();
    for pass in 0..=PASSES {
        let products = &fitted.products;
        let features = DMatrix::from_fn(1 + i + products.len(), count, |row, at| match row.checked_sub(1) {
            None => 1.0,
            Some(j) if j < i => scaled[(j, at)],
            Some(j) => near[(products[j - i].0, at)] * near[(products[j - i].1, at)],
        });
        let mean = regress(&features, &times(weights, &precisions), &own)?;
        let errors: Vec<f64> = own.iter().zip(features.tr_mul(&mean).iter()).map(|(own, mean)| own - mean).collect();
        fitted.mean = mean.data.into();

        // The log size of an error has the same slopes as its log scale, and outliers cannot upset it.
        let features = DMatrix::from_fn(1 + 2 * fitted.drivers.len(), count, |row, at| match row.checked_sub(1) {
            None => 1.0,
            Some(row) if row % 2 == 0 => scaled[(fitted.drivers[row / 2], at)].clamp(-NECK_REACH, 0.0),
            Some(row) => scaled[(fitted.drivers[row / 2], at)].clamp(0.0, REACH),
        });
        let typical = stats::dot(weights, &times(&times(&errors, &errors), &precisions));
        let sizes: Vec<f64> = errors
            .iter()
            .zip(&precisions)
            .map(|(error, precision)| 0.5 * (error * error + ERROR_FLOOR * typical / precision).ln())
            .collect();
        let slopes = regress(&features, weights, &sizes)?;
        let log_scales = features.tr_mul(&slopes);
        let is_steady = slopes.len() == fitted.log_scale.len()
            && slopes.iter().zip(&fitted.log_scale).skip(1).all(|(new, old)| (new - old).abs() < STEADY);
        fitted.log_scale = slopes.data.into();
        for at in 0..count {
            let inverse = (-log_scales[at]).exp();
            (precisions[at], residuals[at]) = (inverse * inverse, errors[at] * inverse);
        }
        if pass == PASSES || i == 0 {
            break;
        }
        // Until the scales are right, the wide part of a funnel drowns the narrow one.
        if !is_steady {
            continue;
        }
        let pulls: Vec<f64> = (0..count).map(|at| weights[at] * (sizes[at] - log_scales[at])).collect();
        let driver = clearest(&dense::product(&near, &pulls), &dense::product(&squares, &times(&pulls, &pulls)));
        if let Some((driver, _)) =
            driver.filter(|(j, _)| !fitted.drivers.contains(j) && fitted.drivers.len() < MAX_TERMS)
        {
            fitted.drivers.push(driver);
            continue;
        }
        let pulls = times(&times(weights, &errors), &precisions);
        let product =
            clearest(&dense::weighted_gram(&near, &pulls), &dense::weighted_gram(&squares, &times(&pulls, &pulls)));
        match product
            .map(|(j, k)| (j.min(k), j.max(k)))
            .filter(|pair| !fitted.products.contains(pair) && fitted.products.len() < MAX_TERMS)
        {
            Some(pair) => fitted.products.push(pair),
            None => break,
        }
    }
    fitted.shape = fit_shape(&residuals, weights)?;
    Some(fitted)
}
