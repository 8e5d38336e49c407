//! A learned triangular map from standard normal space, for posteriors that are skewed, bent or
//! funnel-shaped.
//!
//! Each coordinate in turn is a function of the earlier ones and one standard variable: its mean
//! is linear in them with a few products, its log scale is linear in a few of them, and its shape
//! is sinh-arcsinh (Jones and Pewsey 2009). A term is kept only if the sample shows it clearly.

use crate::engine::points::Points;
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::{dense, simd, special, stats};
use crate::parallel;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// Standard errors by which a term must stand out.
const CLEAR: f64 = 4.0;
/// Nonlinear terms see a coordinate only out to this many standard deviations.
const REACH: f64 = 4.5;
const PASSES: usize = 14;
const MAX_TERMS: usize = 4;
/// Interquartile ranges from the median to the 1% point that count as very heavy tails. A normal has 1.7.
const HEAVY: f64 = 4.0;
/// The normal scores of the quantiles that give a coordinate its shape.
const SCORES: [f64; 11] = [-2.4, -1.9, -1.4, -0.9, -0.45, 0.0, 0.45, 0.9, 1.4, 1.9, 2.4];

/// One coordinate given those before it. Indices count along the warp's order.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Conditional {
    products: Vec<(usize, usize)>,
    /// For a constant, each earlier coordinate, and each product.
    mean: Vec<f64>,
    drivers: Vec<usize>,
    /// For a constant, and each driver below and above its mean.
    log_scale: Vec<f64>,
    /// The residual is centre + width × sinh((asinh(z) + skew) / lightness).
    shape: [f64; 4],
}

/// How a coordinate is brought to zero mean and unit variance.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Axis {
    coordinate: usize,
    /// The centre and width of an asinh that first draws in very heavy tails.
    tamed: Option<(f64, f64)>,
    mean: f64,
    sd: f64,
}

impl Axis {
    /// With `tame`, heavy tails are drawn in if there are any.
    fn new(points: &Points, weights: &[f64], coordinate: usize, tame: bool) -> Axis {
        let values = points.coordinate(coordinate);
        let heavy = |[low, first, middle, third, high]: &[f64; 5]| {
            (middle - low).max(high - middle) > HEAVY * (third - first) && third > first
        };
        let quantiles = tame.then(|| weighted_quantiles(&values, weights, [0.01, 0.25, 0.5, 0.75, 0.99])).filter(heavy);
        let plain = Axis {
            coordinate,
            tamed: quantiles.map(|[_, first, middle, third, _]| (middle, 0.4 * (third - first))),
            mean: 0.0,
            sd: 1.0,
        };
        let values: Vec<f64> = values.iter().map(|&value| plain.scaled(value)).collect();
        let mean =
            values[0] + values.iter().zip(weights).map(|(value, weight)| weight * (value - values[0])).sum::<f64>();
        Axis {
            mean,
            sd: values.iter().zip(weights).map(|(value, weight)| weight * (value - mean).powi(2)).sum::<f64>().sqrt(),
            ..plain
        }
    }

    fn scaled(&self, value: f64) -> f64 {
        (self.tamed.map_or(value, |(centre, width)| ((value - centre) / width).asinh()) - self.mean) / self.sd
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Warp {
    axes: Vec<Axis>,
    conditionals: Vec<Conditional>,
}

#[inline(always)]
fn limited(u: f64) -> f64 {
    u.clamp(-REACH, REACH)
}

impl Conditional {
    /// The mean and log scale at a block of earlier coordinates.
    #[inline(always)]
    fn locate(&self, earlier: &[Lane]) -> (Lane, Lane) {
        let (mut mean, mut log_scale) = (Lane::from(self.mean[0]), Lane::from(self.log_scale[0]));
        for (&u, &factor) in earlier.iter().zip(&self.mean[1..]) {
            mean = mean.plus_product(u, factor.into());
        }
        for (&(j, k), &factor) in self.products.iter().zip(&self.mean[1 + earlier.len()..]) {
            mean = mean.plus_product(each!(l => limited(earlier[j].0[l]) * limited(earlier[k].0[l])), factor.into());
        }
        for (&j, &[below, above]) in self.drivers.iter().zip(self.log_scale[1..].as_chunks().0) {
            // A neck runs on without end, so the slope below reaches further.
            let u = each!(l => earlier[j].0[l].clamp(-2.0 * REACH, REACH));
            log_scale = log_scale.plus_product(u, u.if_positive(above.into(), below.into()));
        }
        (mean, log_scale)
    }

    fn is_plain(&self) -> bool {
        self.products.is_empty() && self.drivers.is_empty() && self.shape[2..] == [0.0, 1.0]
    }
}

/// asinh(x), and √(1 + x²).
#[inline(always)]
fn asinh(x: Lane) -> (Lane, Lane) {
    let hypotenuse = Lane::from(1.0).plus_product(x, x).sqrt();
    let size = (x.abs() + hypotenuse).ln();
    (each!(l => size.0[l].copysign(x.0[l])), hypotenuse)
}

/// sinh(factor × asinh(x) + shift), and its derivative over the factor.
#[inline(always)]
fn bend(x: Lane, factor: f64, shift: f64) -> (Lane, Lane) {
    let (angle, hypotenuse) = asinh(x);
    let grown = Lane::from(shift).plus_product(angle, factor.into()).exp();
    let shrunk = Lane::from(1.0) / grown;
    ((grown - shrunk) * 0.5.into(), (grown + shrunk) * 0.5.into() / hypotenuse)
}

simd! {
    /// Fills `white` with the standard variables of a block, and returns ln |∂z/∂x|.
    pub fn whiten_block(warp: &Warp, block: &[Lane], scaled: &mut [Lane], white: &mut [Lane]) -> Lane {
        let mut log_slope = Lane::ZERO;
        for (i, (axis, conditional)) in warp.axes.iter().zip(&warp.conditionals).enumerate() {
            let mut value = block[axis.coordinate];
            if let Some((centre, width)) = axis.tamed {
                let hypotenuse;
                (value, hypotenuse) = asinh((value - centre.into()) * (1.0 / width).into());
                log_slope = log_slope - (hypotenuse * width.into()).ln();
            }
            scaled[i] = (value - axis.mean.into()) * (1.0 / axis.sd).into();
            let ((mean, log_scale), [middle, width, skew, lightness]) = (conditional.locate(&scaled[..i]), conditional.shape);
            let residual = ((scaled[i] - mean) * (Lane::ZERO - log_scale).exp() - middle.into()) * (1.0 / width).into();
            let slope;
            (white[i], slope) = bend(residual, lightness, -skew);
            log_slope = log_slope + (slope * (lightness / (width * axis.sd)).into()).ln() - log_scale;
        }
        log_slope
    }
}

simd! {
    fn colour_block(warp: &Warp, white: &[Lane], scaled: &mut [Lane], block: &mut [Lane]) {
        for (i, (axis, conditional)) in warp.axes.iter().zip(&warp.conditionals).enumerate() {
            let ((mean, log_scale), [middle, width, skew, lightness]) = (conditional.locate(&scaled[..i]), conditional.shape);
            let residual = Lane::from(middle).plus_product(bend(white[i], 1.0 / lightness, skew / lightness).0, width.into());
            scaled[i] = mean.plus_product(residual, log_scale.exp());
            let mut value = Lane::from(axis.mean).plus_product(scaled[i], axis.sd.into());
            if let Some((centre, width)) = axis.tamed {
                value = Lane::from(centre).plus_product(value.exp() - (Lane::ZERO - value).exp(), (0.5 * width).into());
            }
            block[axis.coordinate] = value;
        }
    }
}

impl Warp {
    pub fn fits(&self, dimension: usize) -> bool {
        let whole = |(i, own): (usize, &Conditional)| {
            own.mean.len() == 1 + i + own.products.len()
                && own.log_scale.len() == 1 + 2 * own.drivers.len()
                && own.products.iter().flat_map(|&(j, k)| [j, k]).chain(own.drivers.iter().copied()).all(|j| j < i)
        };
        [self.axes.len(), self.conditionals.len()] == [dimension; 2]
            && self.axes.iter().all(|axis| axis.coordinate < dimension)
            && self.conditionals.iter().enumerate().all(whole)
    }

    /// The standard variables of points, or if `back`, the points of standard variables.
    pub fn map(&self, values: &[f64], back: bool) -> Vec<f64> {
        let n = self.axes.len();
        let [mut from, mut scaled, mut to] = [(); 3].map(|()| vec![Lane::ZERO; n]);
        let mut mapped = Vec::with_capacity(values.len());
        for values in values.chunks(LANES * n) {
            Lane::load_points(values, &mut from);
            if back {
                colour_block(self, &from, &mut scaled, &mut to);
            } else {
                whiten_block(self, &from, &mut scaled, &mut to);
            }
            mapped.extend((0..values.len() / n).flat_map(|lane| to.iter().map(move |coordinate| coordinate.0[lane])));
        }
        mapped
    }

    /// Fits weighted points. `None` if a Gaussian describes them as well.
    pub fn fit(points: &Points, weights: &[f64]) -> Option<Warp> {
        let axes = |tame: bool| parallel::map(points.dimension(), &|axis| Axis::new(points, weights, axis, tame));
        // A funnel's margins are heavy too, but are better explained by its neck, so try both ways.
        let tamed = Some(axes(true)).filter(|axes| axes.iter().any(|axis| axis.tamed.is_some()));
        let [plain, tamed] = [Some(axes(false)), tamed].map(|axes| Warp::fit_on(&axes?, points, weights));
        match (plain, tamed) {
            (Some(plain), Some(tamed)) => {
                Some(if plain.fit_to(points, weights) > tamed.fit_to(points, weights) { plain } else { tamed })
            }
            (plain, tamed) => tamed.or(plain),
        }
    }

    fn fit_on(axes: &[Axis], points: &Points, weights: &[f64]) -> Option<Warp> {
        let standardised = DMatrix::from_fn(axes.len(), points.len(), |i, at| axes[i].scaled(points.get(at)[i]));
        let order = drivers_first(&standardised, weights)?;
        let (axes, scaled) = (crate::engine::points::pick(axes, &order), standardised.select_rows(&order));
        let mut conditionals: Vec<Conditional> =
            parallel::map(axes.len(), &|i| fit_conditional(&scaled, i, weights)).into_iter().collect::<Option<_>>()?;
        // Draws seen so far stop short of a neck's end, so let what drives a scale reach well past them.
        for driver in
            (0..axes.len()).filter(|j| conditionals.iter().any(|own| own.drivers.contains(j))).collect::<Vec<usize>>()
        {
            let [_, _, skew, lightness] = &mut conditionals[driver].shape;
            (*skew, *lightness) = (*skew * 0.7, lightness.min(1.0) * 0.7);
        }
        let is_plain = conditionals.iter().all(Conditional::is_plain) && axes.iter().all(|axis| axis.tamed.is_none());
        (!is_plain).then_some(Warp { axes, conditionals })
    }

    /// The mean log density of weighted points, up to a constant.
    fn fit_to(&self, points: &Points, weights: &[f64]) -> f64 {
        let n = self.axes.len();
        let ([mut block, mut scaled, mut white], mut total) = ([(); 3].map(|()| vec![Lane::ZERO; n]), 0.0);
        for (points, weights) in points.as_slice().chunks(LANES * n).zip(weights.chunks(LANES)) {
            Lane::load_points(points, &mut block);
            let log_slope = whiten_block(self, &block, &mut scaled, &mut white);
            total += stats::dot(&white.iter().fold(log_slope, |sum, &z| sum - z * z * 0.5.into()).0, weights);
        }
        total
    }
}

/// The quantiles at rising probabilities, of values whose weights sum to 1.
fn weighted_quantiles<const N: usize>(values: &[f64], weights: &[f64], probabilities: [f64; N]) -> [f64; N] {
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

/// How strongly each standardised coordinate sets the scale of the others, as a hyperparameter does.
pub fn scale_influence(scaled: &DMatrix<f64>, weights: &[f64]) -> Option<Vec<f64>> {
    let n = scaled.nrows();
    let precision = (dense::weighted_gram(scaled, weights) + DMatrix::identity(n, n) * 1e-12).cholesky()?.inverse();
    // The log size of each coordinate's residual given all the others.
    let mut sizes = dense::product(&precision, scaled.as_slice());
    for (mut column, weight) in sizes.column_iter_mut().zip(weights) {
        column
            .iter_mut()
            .enumerate()
            .for_each(|(i, size)| *size = weight * (*size * *size / precision[(i, i)] + 0.02).ln());
    }
    let links = dense::product(&sizes, scaled.transpose().as_slice());
    Some((0..n).map(|j| links.column(j).norm_squared() - links[(j, j)].powi(2)).collect())
}

fn drivers_first(scaled: &DMatrix<f64>, weights: &[f64]) -> Option<Vec<usize>> {
    Some(stats::order(&scale_influence(scaled, weights)?).into_iter().rev().collect())
}

/// Weighted least squares, where each column of `features` is a point's.
fn regress(features: &DMatrix<f64>, weights: &[f64], values: &[f64]) -> Option<DVector<f64>> {
    let mut normal = dense::weighted_gram(features, weights);
    normal.set_diagonal(&(normal.diagonal() * (1.0 + 1e-11)));
    let weighted: Vec<f64> = weights.iter().zip(values).map(|(weight, value)| weight * value).collect();
    Some(normal.cholesky()?.solve(&dense::product(features, &weighted).column(0).into_owned()))
}

/// The clearest of some candidate terms, from their scores and the scores' variances.
fn clearest(scores: &DMatrix<f64>, variances: &DMatrix<f64>) -> Option<(usize, usize)> {
    let clarity = scores.zip_map(variances, |score, variance| score * score / variance);
    let best = stats::arg_max(clarity.iter().copied());
    (*clarity.as_slice().get(best)? > CLEAR * CLEAR).then_some((best % scores.nrows(), best / scores.nrows()))
}

fn fit_conditional(scaled: &DMatrix<f64>, i: usize, weights: &[f64]) -> Option<Conditional> {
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
            Some(row) if row % 2 == 0 => scaled[(fitted.drivers[row / 2], at)].clamp(-2.0 * REACH, 0.0),
            Some(row) => scaled[(fitted.drivers[row / 2], at)].clamp(0.0, REACH),
        });
        let typical = stats::dot(weights, &times(&times(&errors, &errors), &precisions));
        let sizes: Vec<f64> = errors
            .iter()
            .zip(&precisions)
            .map(|(error, precision)| 0.5 * (error * error + 0.03 * typical / precision).ln())
            .collect();
        let slopes = regress(&features, weights, &sizes)?;
        let log_scales = features.tr_mul(&slopes);
        let is_steady = slopes.len() == fitted.log_scale.len()
            && slopes.iter().zip(&fitted.log_scale).skip(1).all(|(new, old)| (new - old).abs() < 0.03);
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

/// The sinh-arcsinh shape whose quantiles best match the residuals'.
fn fit_shape(residuals: &[f64], weights: &[f64]) -> Option<[f64; 4]> {
    let quantiles = weighted_quantiles(residuals, weights, SCORES.map(|score| special::ln_phi(score).exp()));
    // A tail quantile is less sure, and matters less, than a central one.
    let (emphasis, angles) = (SCORES.map(|score| (-0.4 * score * score).exp()), SCORES.map(f64::asinh));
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
    let (mut best, mut step) = (plain, 0.4);
    while step > 0.01 {
        let [_, _, skew, lightness] = best.1;
        let neighbours = [(step, 0.0), (-step, 0.0), (0.0, step), (0.0, -step)]
            .map(|(a, b): (f64, f64)| attempt((skew + a).clamp(-1.5, 1.5), (lightness + b).clamp(0.4, 1.15)));
        match neighbours.into_iter().filter(|other| other.0 < best.0).min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some(better) => best = better,
            None => step *= 0.5,
        }
    }
    let clear = (plain.0 - best.0) / plain.1[1].powi(2) > 2.0 * stats::dot(weights, weights);
    Some(if clear { best.1 } else { plain.1 })
        .filter(|shape| shape[1] > 0.0 && shape.iter().all(|value| value.is_finite()))
}
