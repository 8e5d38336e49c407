//! Fits a warp to weighted points: standardises the coordinates, orders them, and fits each in turn.

use super::shape::weighted_quantiles;
use super::terms::fit_conditional;
use super::{Axis, Conditional, Warp, whiten_block};
use crate::engine::points::{Points, pick};
use crate::math::lanes::{LANES, Lane};
use crate::math::{dense, stats};
use crate::parallel;
use nalgebra::DMatrix;

/// Tails are very heavy if the first share of the points lies over this many interquartile ranges from the median. A
/// normal has 1.7, and a Cauchy 16.
const TAIL: f64 = 0.01;
const HEAVY: f64 = 4.0;
/// The width of the asinh that draws them in, in interquartile ranges. Tuned: less tames more, but bends the bulk
/// too.
const TAMED_WIDTH: f64 = 0.4;
/// The factor on a driver's skew and lightness. Tuned: less sends more draws down a neck, and wastes more.
const DRIVER_SOFTENING: f64 = 0.7;
/// What is added to the correlations' diagonal, so that rounding cannot make them singular.
const RIDGE: f64 = 1e-12;
/// What is added to a squared standard residual, so that one near zero has no outsize log.
const RESIDUAL_FLOOR: f64 = 0.02;

impl Axis {
    /// With `tame`, heavy tails are drawn in if there are any.
    fn new(points: &Points, weights: &[f64], coordinate: usize, tame: bool) -> Axis {
        let values = points.coordinate(coordinate);
        let heavy = |[low, first, middle, third, high]: &[f64; 5]| {
            (middle - low).max(high - middle) > HEAVY * (third - first) && third > first
        };
        let quantiles =
            tame.then(|| weighted_quantiles(&values, weights, [TAIL, 0.25, 0.5, 0.75, 1.0 - TAIL])).filter(heavy);
        let plain = Axis {
            coordinate,
            tamed: quantiles.map(|[_, first, middle, third, _]| (middle, TAMED_WIDTH * (third - first))),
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

impl Warp {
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
        let (axes, scaled) = (pick(axes, &order), standardised.select_rows(&order));
        let mut conditionals: Vec<Conditional> =
            parallel::map(axes.len(), &|i| fit_conditional(&scaled, i, weights)).into_iter().collect::<Option<_>>()?;
        // Draws seen so far stop short of a neck's end, so let what drives a scale reach well past them.
        for driver in
            (0..axes.len()).filter(|j| conditionals.iter().any(|own| own.drivers.contains(j))).collect::<Vec<usize>>()
        {
            let [_, _, skew, lightness] = &mut conditionals[driver].shape;
            (*skew, *lightness) = (*skew * DRIVER_SOFTENING, lightness.min(1.0) * DRIVER_SOFTENING);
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

/// How strongly each standardised coordinate sets the scale of the others, as a hyperparameter does.
pub fn scale_influence(scaled: &DMatrix<f64>, weights: &[f64]) -> Option<Vec<f64>> {
    let n = scaled.nrows();
    let precision = (dense::weighted_gram(scaled, weights) + DMatrix::identity(n, n) * RIDGE).cholesky()?.inverse();
    // The log size of each coordinate's residual given all the others.
    let mut sizes = dense::product(&precision, scaled.as_slice());
    for (mut column, weight) in sizes.column_iter_mut().zip(weights) {
        column
            .iter_mut()
            .enumerate()
            .for_each(|(i, size)| *size = weight * (*size * *size / precision[(i, i)] + RESIDUAL_FLOOR).ln());
    }
    let links = dense::product(&sizes, scaled.transpose().as_slice());
    Some((0..n).map(|j| links.column(j).norm_squared() - links[(j, j)].powi(2)).collect())
}

fn drivers_first(scaled: &DMatrix<f64>, weights: &[f64]) -> Option<Vec<usize>> {
    Some(stats::order(&scale_influence(scaled, weights)?).into_iter().rev().collect())
}
