//! The quadratic surrogate, by importance-weighted least squares.
//!
//! In a component's whitened space it fits the gap y = log p − log q by c + g·z + ½ zᵀHz, with the
//! penalty ridge × (|g|² + |H|²/2). The gap differs from the paper's reward by an exact quadratic
//! and vanishes at the optimum, so the ridge shrinks toward no change.

use crate::math::{dense, stats};
use nalgebra::{DMatrix, DVector};
use std::f64::consts::FRAC_1_SQRT_2;

/// The most steps of the iterative solver. Whitened features are nearly orthonormal, so a few go most of the way.
const CONJUGATE_GRADIENT_STEPS: usize = 12;
/// The share of the first squared residual at which it stops: an error of about 0.3%, under the sampling noise.
/// It stops sooner if the ridge's own bias is greater.
const CONVERGED: f64 = 1e-5;

#[derive(Clone)]
pub struct Quadratic {
    pub gradient: DVector<f64>,
    pub hessian: DMatrix<f64>,
}

/// Whitened points as columns, their weights, which sum to 1, and their gaps.
pub struct Regression {
    pub points: DMatrix<f64>,
    pub weights: Vec<f64>,
    pub gaps: Vec<f64>,
}

impl Quadratic {
    /// The inner product under which a step's KL is half its squared length.
    pub fn dot(&self, other: &Quadratic) -> f64 {
        self.gradient.dot(&other.gradient) + 0.5 * self.hessian.dot(&other.hessian)
    }

    /// `own` × self + `factor` × other
    pub fn blend(&self, own: f64, other: &Quadratic, factor: f64) -> Quadratic {
        Quadratic {
            gradient: &self.gradient * own + &other.gradient * factor,
            hessian: &self.hessian * own + &other.hessian * factor,
        }
    }
}

/// Compresses the low tail, −∞ included, so that a wall cannot dominate the regression.
/// `None` if no gap is finite.
pub fn soften(gaps: &[f64], weights: &[f64]) -> Option<Vec<f64>> {
    /// The gaps' spread is measured from the median up to this quantile, since a wall spoils only the low side.
    const UPPER_QUANTILE: f64 = 0.9;
    /// Compression begins this many spreads and nats below the median, so that ordinary gaps are left alone.
    const SPREADS: f64 = 3.0;
    const LEAST_UNIT: f64 = 2.0;
    /// The most units that a gap may lie below that. Tuned: more repels from a wall harder, and bends the fit more.
    const MAX_DEPTH: f64 = 2.0;

    let order: Vec<usize> = stats::order(gaps).into_iter().filter(|&at| gaps[at].is_finite()).collect();
    let total: f64 = order.iter().map(|&at| weights[at]).sum();
    let quantile = |share: f64| {
        let mut passed = 0.0;
        let reached = order.iter().find(|&&at| {
            passed += weights[at];
            passed >= share * total
        });
        reached.or(order.last()).map(|&at| gaps[at])
    };
    let median = quantile(0.5)?;
    let unit = SPREADS * (quantile(UPPER_QUANTILE)? - median) + LEAST_UNIT;
    let softened = |&gap: &f64| {
        let depth = if gap.is_finite() { (median - unit - gap) / unit } else { f64::INFINITY };
        if depth > 0.0 { median - unit - unit * depth.ln_1p().min(MAX_DEPTH) } else { gap }
    };
    Some(gaps.iter().map(softened).collect())
}

impl Regression {
    /// The regression on some of the points alone.
    pub fn part(&self, members: &[usize]) -> Regression {
        let total: f64 = members.iter().map(|&at| self.weights[at]).sum();
        let weights = members.iter().map(|&at| self.weights[at] / total).collect();
        Regression {
            points: self.points.select_columns(members),
            weights,
            gaps: crate::engine::points::pick(&self.gaps, members),
        }
    }

    /// Each value less the weighted mean, times its weight.
    fn weighted_residuals(&self, values: &[f64]) -> Vec<f64> {
        let mean = stats::dot(&self.weights, values);
        values.iter().zip(&self.weights).map(|(value, weight)| weight * (value - mean)).collect()
    }

    /// Solves the normal equations, at a cost of N·D⁴/4. `None` if they are singular.
    pub fn solve_directly(&self, ridge: f64) -> Option<Quadratic> {
        let (n, count) = self.points.shape();
        let size = n + n * (n + 1) / 2;
        let mut features = Vec::with_capacity(size * count);
        for z in self.points.as_slice().chunks_exact(n) {
            features.extend(z);
            for (i, &own) in z.iter().enumerate() {
                features.extend(z[..i].iter().map(|other| own * other));
                features.push((own * own - 1.0) * FRAC_1_SQRT_2);
            }
        }
        let features = DMatrix::from_vec(size, count, features);
        let means = dense::product(&features, &self.weights);
        let mut normal = dense::weighted_gram(&features, &self.weights);
        normal.ger(-1.0, &means.column(0), &means.column(0), 1.0);
        normal.set_diagonal(&normal.diagonal().add_scalar(ridge));
        let factor = dense::cholesky(normal)?;
        let side = dense::product(&features, &self.weighted_residuals(&self.gaps));
        let solution = factor.tr_solve_lower_triangular(&factor.solve_lower_triangular(&side)?)?;
        let entry = |i: usize, j: usize| {
            solution[n + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)] / if i == j { FRAC_1_SQRT_2 } else { 1.0 }
        };
        Some(Quadratic {
            gradient: DVector::from_column_slice(&solution.as_slice()[..n]),
            hessian: DMatrix::from_fn(n, n, entry),
        })
    }

    /// Conjugate gradients on (g, H), at two N×D×D products a step, with no design matrix.
    pub fn solve_iteratively(&self, ridge: f64) -> Quadratic {
        /// The most error that a strong ridge excuses.
        const LARGEST_BIAS: f64 = 0.03;

        let n = self.points.nrows();
        let project = |values: &[f64]| {
            let residuals = self.weighted_residuals(values);
            let gradient = dense::product(&self.points, &residuals).column(0).into_owned();
            Quadratic { gradient, hessian: dense::weighted_gram(&self.points, &residuals) }
        };
        let predict = |model: &Quadratic| -> Vec<f64> {
            let curved = dense::product(&model.hessian, self.points.as_slice());
            let value = |(z, curved): (&[f64], &[f64])| {
                z.iter()
                    .zip(curved)
                    .zip(model.gradient.as_slice())
                    .map(|((z, curved), slope)| z * (slope + 0.5 * curved))
                    .sum()
            };
            self.points.as_slice().chunks_exact(n).zip(curved.as_slice().chunks_exact(n)).map(value).collect()
        };
        let mut solution = Quadratic { gradient: DVector::zeros(n), hessian: DMatrix::zeros(n, n) };
        let mut residual = project(&self.gaps);
        let (mut direction, first) = (residual.clone(), residual.dot(&residual));
        for _ in 0..CONJUGATE_GRADIENT_STEPS {
            let size = residual.dot(&residual);
            if size <= CONVERGED.max(ridge.min(LARGEST_BIAS).powi(2)) * first {
                break;
            }
            let image = project(&predict(&direction)).blend(1.0, &direction, ridge);
            let length = size / direction.dot(&image);
            (solution, residual) = (solution.blend(1.0, &direction, length), residual.blend(1.0, &image, -length));
            direction = residual.blend(1.0, &direction, residual.dot(&residual) / size);
        }
        solution
    }
}
