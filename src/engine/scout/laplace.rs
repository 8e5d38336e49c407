//! Fits a Gaussian at a peak, from differences on the scale of the peak's own width.

use crate::engine::points::Points;
use crate::math::dense;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The length of the differences that give the Hessian, in standard deviations. It is long, so that the Gaussian
/// describes the bulk of the mode and not only its tip.
const STEP: f64 = 0.5;
/// Tries at the axes' lengths. A quadratic needs one or two, so a place that needs more than this is rough.
const MAX_STRETCHES: usize = 8;
/// Hessians measured at one peak. Each costs D² evaluations, so a weak curvature gets only two more tries.
const MAX_PASSES: usize = 3;
/// Above this dimension the Hessian costs more than it saves, and the scout's frame is kept.
const LARGEST_HESSIAN: usize = 120;
/// A width past this many of the start's scales is taken for no width at all. Where nothing curves, `MAX_STRETCHES`
/// of the largest stretch just pass it from a width of one scale.
const BOUNDLESS: f64 = 1e10;

#[derive(Clone, Serialize, Deserialize)]
pub struct Laplace {
    pub position: DVector<f64>,
    pub value: f64,
    /// A square root of the covariance so far.
    pub frame: DMatrix<f64>,
    /// Whether the density is far from quadratic here.
    pub rough: bool,
    /// Whether the density is so nearly quadratic that `position` has been moved to its top.
    pub polished: bool,
    /// A direction along which the density never falls.
    pub flat: Option<Vec<f64>>,
    stretches: usize,
    passes: usize,
    /// Whether the axes have their lengths, so that the Hessian is next.
    stretched: bool,
}

impl Laplace {
    pub fn new(position: DVector<f64>, value: f64, frame: DMatrix<f64>) -> Laplace {
        Laplace {
            position,
            value,
            frame,
            rough: false,
            polished: false,
            flat: None,
            stretches: 0,
            passes: 0,
            stretched: false,
        }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        [self.position.len(), self.frame.nrows(), self.frame.ncols()] == [dimension; 3]
    }

    /// Pairs of points on either side of the peak: along each axis, or each sum of two axes.
    pub fn ask(&self) -> Points {
        let mut points = Points::empty(self.position.len());
        let mut both_ways = |offset: DVector<f64>| {
            [&self.position + &offset, &self.position - offset].iter().for_each(|point| points.extend(point.as_slice()))
        };
        for (i, axis) in self.frame.column_iter().enumerate() {
            both_ways(axis * if self.stretched { STEP } else { 1.0 });
            for other in self.frame.column_iter().take(if self.stretched { i } else { 0 }) {
                both_ways((axis + other) * STEP);
            }
        }
        points
    }

    /// Takes the values asked for, and says whether the fit is finished.
    pub fn tell(&mut self, values: &[f64], scale: &[f64]) -> bool {
        let drops = values.chunks_exact(2).map(|pair| [self.value - pair[0], self.value - pair[1]]).collect::<Vec<_>>();
        let finished = if self.stretched { self.take_hessian(&drops) } else { self.stretch(&drops) };
        let relative = |axis: usize| {
            self.frame.column(axis).iter().zip(scale).map(|(length, scale)| length / scale).collect::<Vec<f64>>()
        };
        self.flat = (0..scale.len()).map(relative).find(|axis| axis.iter().any(|length| length.abs() > BOUNDLESS));
        finished || self.flat.is_some()
    }

    /// Scales each axis until the density drops by a half along it.
    fn stretch(&mut self, drops: &[[f64; 2]]) -> bool {
        /// The range of one stretch, since a drop says little of distances far from where it was measured.
        const LEAST_STRETCH: f64 = 0.05;
        const MOST_STRETCH: f64 = 20.0;
        /// The stretch when neither side has density, which finds a narrow support in a few tries.
        const BETWEEN_WALLS: f64 = 0.2;
        /// Beside a wall the fall may be straight, which calls for a power of 1, or quadratic, which calls for ½.
        const WALL_POWER: f64 = 0.75;
        /// After this many tries it is hunting across a step, so the moves are halved in the log.
        const FULL_TRIES: usize = 4;
        const DAMPED_POWER: f64 = 0.5;
        /// Stretches that leave an axis near enough for the Hessian to correct the rest.
        const SETTLED_STRETCH: Range<f64> = 0.6..1.6;

        let mut settled = true;
        for (mut axis, &[ahead, behind]) in self.frame.column_iter_mut().zip(drops) {
            let stretch = match (ahead.is_finite(), behind.is_finite()) {
                (true, true) => (ahead + behind).abs().powf(-0.5),
                (false, false) => BETWEEN_WALLS,
                _ => (0.5 / ahead.min(behind).abs()).powf(WALL_POWER),
            };
            let is_hunting = self.stretches >= FULL_TRIES && stretch < MOST_STRETCH;
            let stretch = stretch.clamp(LEAST_STRETCH, MOST_STRETCH).powf(if is_hunting { DAMPED_POWER } else { 1.0 });
            axis *= stretch;
            settled &= SETTLED_STRETCH.contains(&stretch);
        }
        self.stretches += 1;
        self.stretched = settled || self.stretches >= MAX_STRETCHES;
        self.rough = !settled;
        self.stretched && self.position.len() > LARGEST_HESSIAN
    }

    fn take_hessian(&mut self, drops: &[[f64; 2]]) -> bool {
        /// Each axis was stretched to a curvature near 1. One threefold off at `STEP` is far from quadratic.
        const PLAUSIBLE_CURVATURE: Range<f64> = 0.3..3.0;
        /// The mean squared misfit of slopes, in standard units, that still counts as quadratic. It is strict, since
        /// the top's height is then predicted and never evaluated.
        const NEARLY_QUADRATIC: f64 = 1e-3;
        /// The longest move to the top, as a squared standard distance. It keeps near to where the differences
        /// reached.
        const MAX_NEWTON_STEP: f64 = 2.0;
        /// Where the axes were far from the true ones, a curvature weaker than this is lost in the differences'
        /// error.
        const TRUSTED_CURVATURE: f64 = 0.02;
        /// The floor on a curvature, so that one pass widens an axis a hundredfold at most.
        const LEAST_CURVATURE: f64 = 1e-4;

        let n = self.position.len();
        // Row i holds axis i alone, and then its sums with the earlier axes.
        let curvature = |i: usize, offset: usize| drops[i * (i + 1) / 2 + offset].iter().sum::<f64>() / (STEP * STEP);
        let entry = |i: usize, j: usize| {
            if i == j {
                curvature(i, 0)
            } else {
                0.5 * (curvature(i.max(j), 1 + i.min(j)) - curvature(i, 0) - curvature(j, 0))
            }
        };
        let hessian = DMatrix::from_fn(n, n, entry);
        let quadratic = hessian.diagonal().iter().all(|curvature| PLAUSIBLE_CURVATURE.contains(curvature));
        let Some((curvatures, axes)) = dense::eigen(hessian).filter(|_| quadratic) else {
            self.rough = true;
            return true;
        };
        // On a quadratic, the slope along a sum of two axes is the sum of their slopes.
        let slope = |i: usize, offset: usize| {
            (drops[i * (i + 1) / 2 + offset][1] - drops[i * (i + 1) / 2 + offset][0]) / (2.0 * STEP)
        };
        let misfit: f64 =
            (0..n).flat_map(|i| (0..i).map(move |j| (slope(i, 1 + j) - slope(i, 0) - slope(j, 0)).powi(2))).sum();
        let slopes = axes.tr_mul(&DVector::from_fn(n, |i, _| slope(i, 0)));
        let step = slopes.component_div(&curvatures);
        let trusted = curvatures.min() > TRUSTED_CURVATURE;
        self.polished =
            misfit < NEARLY_QUADRATIC * (n * (n - 1) / 2) as f64 && trusted && step.dot(&slopes) < MAX_NEWTON_STEP;
        if self.polished {
            self.position += &self.frame * (&axes * &step);
            self.value += 0.5 * step.dot(&slopes);
        }
        self.frame = &self.frame
            * axes
            * DMatrix::from_diagonal(&curvatures.map(|curvature| curvature.abs().max(LEAST_CURVATURE).powf(-0.5)));
        self.passes += 1;
        if !trusted {
            (self.stretches, self.stretched, self.rough) = (0, false, true);
        }
        trusted || self.passes >= MAX_PASSES
    }
}
