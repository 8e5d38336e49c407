//! Coordinates in which a thin, curved sheet is flat.
//!
//! Data that fixes a few combinations of many parameters leaves such a sheet, and it takes very many Gaussians to tile
//! it. But often some coordinate is nearly a sum of smooth functions, one of each other coordinate. Taking that sum from
//! it keeps every volume, and holds good in corners that no particle has reached yet.

use crate::engine::gaussian::Gaussian;
use crate::engine::mixture::Mixture;
use crate::engine::points::Points;
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::{dense, elementary, simd, stats};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The quantiles of a coordinate at which its function may bend. The outermost lie so many bends' widths further out,
/// and so give a curve that goes on steepening past the particles.
const KNOTS: [f64; 9] = [0.05, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.95];
const BEYOND: f64 = 3.0;
/// A bend's width is this share of the spread, and at most the second number: that of ln(1 + eˣ), by which a rate on
/// the log scale begins to matter.
const WIDTH: [f64; 2] = [0.25, 1.0];
/// A coordinate's features: itself, and a bend at each knot.
const GROUP: usize = 1 + KNOTS.len();
/// The nats by which bends must narrow a coordinate, beyond what straight lines and chance would.
const LEAST_GAIN: f64 = 0.15;
/// The share added to the normal equations' diagonal, since a coordinate's features are nearly in line.
const RIDGE: f64 = 1e-9;
/// Errors of this many medians count half in the next fit, and there are so many fits.
const OUTLYING: f64 = 3.0;
const FITS: usize = 3;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Shear {
    /// For each coordinate, its knots and its bends' width.
    axes: Vec<([f64; KNOTS.len()], f64)>,
    /// Each coordinate that is changed, and what is taken from it: a factor for each feature, and last a constant. It
    /// depends on none of those before it.
    pivots: Vec<(usize, Vec<f64>)>,
}

/// The inverse of a Gram matrix of groups of features. Its entries give each regression on all the other groups.
struct Precision {
    matrix: DMatrix<f64>,
    group: usize,
}

impl Precision {
    fn new(mut gram: DMatrix<f64>, group: usize) -> Option<Precision> {
        gram.set_diagonal(&(gram.diagonal() * (1.0 + RIDGE)));
        Some(Precision { matrix: gram.cholesky()?.inverse(), group })
    }

    /// The covariance of a group's features, given the other groups.
    fn left_of(&self, axis: usize) -> Option<DMatrix<f64>> {
        let first = axis * self.group;
        Some(self.matrix.view((first, first), (self.group, self.group)).into_owned().cholesky()?.inverse())
    }

    /// Takes a group out, and gives the error of its first feature's regression, as a factor for each feature.
    fn remove(&mut self, axis: usize) -> Option<DVector<f64>> {
        let own = self.matrix.columns(axis * self.group, self.group).into_owned();
        let errors = &own * self.left_of(axis)?;
        self.matrix -= dense::product(&errors, own.transpose().as_slice());
        self.matrix.rows_mut(axis * self.group, self.group).fill(0.0);
        self.matrix.columns_mut(axis * self.group, self.group).fill(0.0);
        Some(errors.column(0).into())
    }
}

simd! {
    fn map_block(shear: &Shear, back: bool, block: &mut [Lane], features: &mut [Lane]) {
        for (axis, value) in block.iter().enumerate() {
            shear.describe(axis, *value, features);
        }
        for (axis, factors) in shear.pivots.iter().rev() {
            let mut sum = Lane::ZERO;
            for k in 0..factors.len() {
                sum = sum.plus_product(factors[k].into(), features[k]);
            }
            block[*axis] = if back { block[*axis] + sum } else { block[*axis] - sum };
            if back {
                shear.describe(*axis, block[*axis], features);
            }
        }
    }
}

impl Shear {
    /// `size` is how many of the points count as independent. `None` if they show no bend.
    pub fn fit(points: &Points, size: f64) -> Option<Shear> {
        let axis = |axis: usize| {
            let sorted = stats::sorted(points.coordinate(axis));
            let mut knots = KNOTS.map(|share| stats::quantile(&sorted, share));
            let width = (WIDTH[0] * stats::spread(&sorted)).min(WIDTH[1]);
            knots[0] -= BEYOND * width;
            knots[KNOTS.len() - 1] += BEYOND * width;
            (knots, width)
        };
        let mut shear = Shear { axes: (0..points.dimension()).map(axis).collect(), pivots: Vec::new() };
        let mut features = Vec::with_capacity(shear.width() * points.len());
        shear.visit(points, false, |_, own, count| Lane::unload_points(own, count, &mut features));
        let features = DMatrix::from_vec(shear.width(), points.len(), features);
        let mut weights = vec![1.0; points.len()];
        for _ in 0..FITS {
            shear.choose_pivots(dense::weighted_gram(&features, &weights), size)?;
            let mut squares = vec![0.0; points.len()];
            for (axis, factors) in &shear.pivots {
                let sums = dense::product(&DMatrix::from_row_slice(1, factors.len(), factors), features.as_slice());
                let errors: Vec<f64> =
                    points.iter().zip(&sums).map(|(point, sum)| (point[*axis] - sum).abs()).collect();
                let usual = OUTLYING * stats::median(&errors);
                squares.iter_mut().zip(errors).for_each(|(most, own)| *most = (own / usual).powi(2).max(*most));
            }
            weights = squares.iter().map(|square| 1.0 / (1.0 + square)).collect();
        }
        Some(shear)
    }

    /// Takes each coordinate in turn that bends narrow most. `None` if there is none.
    fn choose_pivots(&mut self, gram: DMatrix<f64>, size: f64) -> Option<()> {
        let plain: Vec<usize> = (0..self.width()).step_by(GROUP).collect();
        let mut straight = Precision::new(gram.select_rows(&plain).select_columns(&plain), 1)?;
        let (mut bent, mut rest) = (Precision::new(gram, GROUP)?, Vec::from_iter(0..self.axes.len()));
        self.pivots.clear();
        while rest.len() > 1 {
            let gain = |&axis: &usize| Some(0.5 * (straight.left_of(axis)?[0] / bent.left_of(axis)?[0]).ln());
            let gains: Vec<f64> = rest.iter().map(|axis| gain(axis).unwrap_or(0.0)).collect();
            if !(stats::max(&gains) > LEAST_GAIN + (GROUP * rest.len()) as f64 / size) {
                break;
            }
            let axis = rest.remove(stats::arg_max(gains));
            let mut factors = bent.remove(axis)? * -self.axes[axis].1;
            straight.remove(axis)?;
            factors.rows_mut(axis * GROUP, GROUP).fill(0.0);
            factors[self.width() - 1] += self.centre(axis);
            self.pivots.push((axis, factors.data.into()));
        }
        (!self.pivots.is_empty()).then_some(())
    }

    pub fn fits(&self, dimension: usize) -> bool {
        let is_whole = |(axis, factors): &(usize, Vec<f64>)| *axis < dimension && factors.len() == self.width();
        self.pivots.is_empty() || self.axes.len() == dimension && self.pivots.iter().all(is_whole)
    }

    /// The features of a point, and its constant.
    fn width(&self) -> usize {
        GROUP * self.axes.len() + 1
    }

    /// How many numbers were fitted.
    pub fn size(&self) -> usize {
        self.pivots.len() * self.width()
    }

    fn centre(&self, axis: usize) -> f64 {
        self.axes[axis].0[KNOTS.len() / 2]
    }

    /// Writes one coordinate's features among those of a block of points.
    #[inline(always)]
    fn describe(&self, axis: usize, value: Lane, features: &mut [Lane]) {
        let ((knots, width), own) = (&self.axes[axis], &mut features[axis * GROUP..][..GROUP]);
        own[0] = (value - self.centre(axis).into()) * (1.0 / width).into();
        for k in 0..KNOTS.len() {
            let outward = (value - knots[k].into()) * (if k < KNOTS.len() / 2 { -1.0 } else { 1.0 } / width).into();
            own[1 + k] = each!(l => elementary::ln_1p_exp(outward.0[l]));
        }
    }

    /// Calls `each` with each block of points, mapped, with its features, and with the count of points in it.
    fn visit(&self, points: &Points, back: bool, mut each: impl FnMut(&[Lane], &[Lane], usize)) {
        let n = points.dimension();
        let (mut block, mut features) = (vec![Lane::ZERO; n], vec![Lane::from(1.0); self.width()]);
        for own in points.as_slice().chunks(LANES * n) {
            Lane::load_points(own, &mut block);
            map_block(self, back, &mut block, &mut features);
            each(&block, &features, own.len() / n);
        }
    }

    fn map(&self, points: &Points, back: bool) -> Points {
        if self.pivots.is_empty() {
            return points.clone();
        }
        let mut mapped = Vec::with_capacity(points.as_slice().len());
        self.visit(points, back, |block, _, count| Lane::unload_points(block, count, &mut mapped));
        Points::from_rows(points.dimension(), mapped)
    }

    pub fn straighten(&self, points: &Points) -> Points {
        self.map(points, false)
    }

    pub fn restore(&self, points: &Points) -> Points {
        self.map(points, true)
    }

    /// A mixture in another shear's coordinates, brought into these by the ends of each component's axes.
    pub fn carry(&self, mixture: &Mixture, from: &Shear) -> Mixture {
        let n = mixture.dimension();
        let ends = DMatrix::from_fn(n, 2 * n, |i, j| f64::from(i == j % n) * if j < n { 1.0 } else { -1.0 });
        let carried = |own: &Arc<Gaussian>| {
            let ends =
                DMatrix::from_vec(n, 2 * n, self.straighten(&from.restore(&own.colour(ends.as_slice()))).into_vec());
            let frame = (ends.columns(0, n) - ends.columns(n, n)) * 0.5;
            Gaussian::from_frame(ends.column_mean(), &frame).map_or_else(|| own.clone(), Arc::new)
        };
        Mixture::new(mixture.components.iter().map(carried).zip(mixture.log_weights.iter().copied()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::standard_normals;
    use rand::SeedableRng;

    fn points(of_normals: fn(&[f64]) -> [f64; 3]) -> Points {
        let normals = standard_normals(3 * 2000, &mut crate::math::Generator::seed_from_u64(1));
        Points::from_rows(3, normals.chunks(3).flat_map(of_normals).collect())
    }

    #[test]
    fn a_bent_sheet_is_made_flat_and_put_back() {
        let sheet = points(|z| [3.0 * z[0], z[1], (3.0 * z[0]).exp().ln_1p() + z[1].sin() + 0.02 * z[2]]);
        let shear = Shear::fit(&sheet, 2000.0).unwrap();
        let flat = shear.straighten(&sheet);
        assert!(stats::spread(&flat.coordinate(2)) < 0.03);
        assert!(shear.restore(&flat).as_slice().iter().zip(sheet.as_slice()).all(|(a, b)| (a - b).abs() < 1e-9));
    }

    #[test]
    fn a_flat_sheet_needs_no_shear() {
        assert!(Shear::fit(&points(|z| [z[0], z[1], z[0] - z[1] + 0.02 * z[2]]), 2000.0).is_none());
    }
}
