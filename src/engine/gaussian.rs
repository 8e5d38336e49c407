//! A multivariate normal distribution, held by its Cholesky factor.

use super::points::Points;
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::{Generator, LN_2PI, dense, simd, small};
use crate::parallel;
use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

/// The size under which a number's square, and a sum of such, is still finite.
pub const MODERATE: f64 = 1e150;
/// Where a diagonal Gaussian's numbers are cut, so that they stay moderate after a few steps.
const CUT: f64 = 1e140;
pub const LEAST_SCALE: f64 = 1e-140;

/// x = mean + root z, for standard normal z.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Gaussian {
    pub mean: DVector<f64>,
    /// Lower triangular.
    pub root: DMatrix<f64>,
    /// The transpose of root⁻¹, whose columns are thus the rows that whiten a point.
    whitener: DMatrix<f64>,
    /// ln det root
    pub log_det: f64,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    mean: Vec<f64>,
    /// The lower triangle, row by row.
    root: Vec<f64>,
}

impl From<Gaussian> for Stored {
    fn from(gaussian: Gaussian) -> Stored {
        Stored { root: gaussian.lower_triangle(), mean: gaussian.mean.data.into() }
    }
}

impl TryFrom<Stored> for Gaussian {
    type Error = &'static str;
    fn try_from(stored: Stored) -> Result<Gaussian, &'static str> {
        Gaussian::from_lower_triangle(&stored.mean, &stored.root).ok_or("a component is not a valid Gaussian")
    }
}

pub fn standard_normals(count: usize, generator: &mut Generator) -> Vec<f64> {
    /// More than this many are drawn in parallel pieces, each from a stream of its own.
    const PIECE: usize = 2048;

    let fill = |values: &mut [f64], generator: &mut Generator| values.fill_with(|| generator.sample(StandardNormal));
    let mut values = vec![0.0; count];
    if count <= PIECE {
        fill(&mut values, generator);
    } else {
        let seed: u64 = generator.random();
        parallel::map_chunks_mut(&mut values, PIECE, &|at, own| {
            fill(own, &mut Generator::seed_from_u64(seed ^ at as u64))
        });
    }
    values
}

impl Gaussian {
    /// `None` unless all is finite, with room for squares, and the root can be inverted.
    pub fn new(mean: DVector<f64>, root: DMatrix<f64>) -> Option<Gaussian> {
        let moderate = |values: &[f64]| values.iter().all(|value| value.abs() < MODERATE);
        let whitener = root.solve_lower_triangular(&DMatrix::identity(mean.len(), mean.len()))?.transpose();
        let log_det: f64 = root.diagonal().iter().map(|pivot| pivot.ln()).sum();
        (log_det.is_finite() && moderate(mean.as_slice()) && moderate(root.as_slice()) && moderate(whitener.as_slice()))
            .then_some(Gaussian { mean, root, whitener, log_det })
    }

    /// From the root's lower triangle, row by row.
    pub fn from_lower_triangle(mean: &[f64], lower: &[f64]) -> Option<Gaussian> {
        let n = mean.len();
        let root = || DMatrix::from_fn(n, n, |i, j| if j <= i { lower[i * (i + 1) / 2 + j] } else { 0.0 });
        (n > 0 && lower.len() == n * (n + 1) / 2).then(|| Gaussian::new(mean.to_vec().into(), root()))?
    }

    pub fn lower_triangle(&self) -> Vec<f64> {
        let mut lower = Vec::new();
        (0..self.dimension()).for_each(|i| lower.extend((0..=i).map(|j| self.root[(i, j)])));
        lower
    }

    pub fn diagonal(mean: &[f64], scale: &[f64]) -> Gaussian {
        let bounded = |values: &[f64], low: f64| {
            DVector::from_iterator(values.len(), values.iter().map(|value| value.max(low).min(CUT)))
        };
        let scale = bounded(scale, LEAST_SCALE);
        let (whitener, log_det) = (DMatrix::from_diagonal(&scale.map(f64::recip)), scale.map(f64::ln).sum());
        Gaussian { mean: bounded(mean, -CUT), root: DMatrix::from_diagonal(&scale), whitener, log_det }
    }

    /// From any square root of the covariance, without forming the covariance and losing digits.
    pub fn from_frame(mean: DVector<f64>, frame: &DMatrix<f64>) -> Option<Gaussian> {
        let mut root = frame.transpose().qr().r().transpose();
        for (axis, mut column) in root.column_iter_mut().enumerate() {
            column *= column[axis].signum();
        }
        Gaussian::new(mean, root)
    }

    /// The Gaussian with this mean and covariance in the present one's whitened space.
    pub fn reshaped(&self, mean: &DVector<f64>, covariance: DMatrix<f64>) -> Option<Gaussian> {
        Gaussian::new(
            &self.mean + &self.root * mean,
            dense::product(&self.root, dense::cholesky(covariance)?.as_slice()),
        )
    }

    pub fn dimension(&self) -> usize {
        self.mean.len()
    }

    pub fn covariance(&self) -> DMatrix<f64> {
        &self.root * self.root.transpose()
    }

    pub fn precision(&self) -> DMatrix<f64> {
        dense::weighted_gram(&self.whitener, &vec![1.0; self.dimension()])
    }

    /// The log density at the mean.
    pub fn log_peak(&self) -> f64 {
        -self.log_det - 0.5 * LN_2PI * self.dimension() as f64
    }

    /// root⁻¹ times each column.
    pub fn unscale(&self, columns: &[f64]) -> DMatrix<f64> {
        dense::product(&self.whitener.transpose(), columns)
    }

    /// The z of each point, as a column.
    pub fn whiten(&self, points: &[f64]) -> DMatrix<f64> {
        let mut centred = points.to_vec();
        for point in centred.chunks_exact_mut(self.dimension()) {
            point.iter_mut().zip(self.mean.as_slice()).for_each(|(value, mean)| *value -= mean);
        }
        self.unscale(&centred)
    }

    /// The point of each z.
    pub fn colour(&self, white: &[f64]) -> Points {
        let mut points: Vec<f64> = dense::product(&self.root, white).data.into();
        for point in points.chunks_exact_mut(self.dimension()) {
            point.iter_mut().zip(self.mean.as_slice()).for_each(|(value, mean)| *value += mean);
        }
        Points::from_rows(self.dimension(), points)
    }

    /// Draws; if `mirrored`, each even one is followed by its reflection in the mean.
    pub fn draw(&self, count: usize, mirrored: bool, generator: &mut Generator) -> Points {
        let dimension = self.dimension();
        let mut white: Vec<f64> = Vec::with_capacity(count * dimension);
        for index in 0..count {
            for _ in 0..dimension {
                white.push(if mirrored && index % 2 == 1 {
                    -white[white.len() - dimension]
                } else {
                    generator.sample::<f64, _>(StandardNormal)
                });
            }
        }
        self.colour(&white)
    }

    /// KL(self ‖ other)
    pub fn divergence(&self, other: &Gaussian) -> f64 {
        let spread = other.unscale(self.root.as_slice()).norm_squared();
        0.5 * (spread + other.distance(self.mean.as_slice()) - self.dimension() as f64) + other.log_det - self.log_det
    }

    /// The squared Mahalanobis distance of one point.
    pub fn distance(&self, point: &[f64]) -> f64 {
        self.whitener.tr_mul(&(DVector::from_column_slice(point) - &self.mean)).norm_squared()
    }

    /// The same if it is under a bound. A far point is ruled out in its first few coordinates.
    pub fn distance_under(&self, point: &[f64], bound: f64) -> Option<f64> {
        let rows = self.whitener.as_slice().chunks_exact(self.dimension()).enumerate();
        rows.into_iter().try_fold(0.0, |sum, (axis, row)| {
            let terms = row[..=axis].iter().zip(point).zip(self.mean.as_slice());
            let white: f64 = terms.map(|((factor, value), mean)| factor * (value - mean)).sum();
            Some(sum + white * white).filter(|sum| *sum < bound)
        })
    }

    /// The standard deviation of one coordinate, with the others held.
    pub fn width_along(&self, axis: usize) -> f64 {
        self.whitener.row(axis).norm().recip()
    }

    /// The squared Mahalanobis distance of each point.
    pub fn distances(&self, points: &[f64]) -> Vec<f64> {
        all_distances(self, points)
    }

    /// The squared distances of a block of points, or infinity as soon as all are past `enough`.
    #[inline(always)]
    pub fn block_distance(&self, block: &[Lane], centred: &mut [Lane], enough: Lane) -> Lane {
        let (n, rows, mean) = (self.dimension(), self.whitener.as_slice(), self.mean.as_slice());
        let mut sum = Lane::ZERO;
        // The rows are short at first, so a far component is ruled out at little cost.
        for first in (0..n).step_by(3) {
            let end = n.min(first + 3);
            for axis in first..end {
                centred[axis] = block[axis] - mean[axis].into();
            }
            let row = |offset: usize| &rows[(first + offset).min(n - 1) * n..][..end];
            let [a, b, c] = small::three_dots([row(0), row(1), row(2)], centred);
            sum = sum.plus_product(a, a);
            if first + 1 < n {
                sum = sum.plus_product(b, b);
            }
            if first + 2 < n {
                sum = sum.plus_product(c, c);
            }
            if !(enough - sum).any_positive() {
                return f64::INFINITY.into();
            }
        }
        sum
    }
}

simd! {
    fn all_distances(gaussian: &Gaussian, points: &[f64]) -> Vec<f64> {
        let n = gaussian.dimension();
        let (mut block, mut centred, mut distances) = (vec![Lane::ZERO; n], vec![Lane::ZERO; n], Vec::new());
        for points in points.chunks(LANES * n) {
            Lane::load_points(points, &mut block);
            distances.extend(&gaussian.block_distance(&block, &mut centred, f64::INFINITY.into()).0[..points.len() / n]);
        }
        distances
    }
}
