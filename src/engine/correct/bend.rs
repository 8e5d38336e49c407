//! A Gaussian that is bent to follow a thin, curved sheet.
//!
//! A flat one leaves such a sheet by the square of the distance, so it takes very many to tile it. Here each axis across
//! the sheet is measured from a quadratic in the axes before it, which leaves only the cube.

use crate::engine::gaussian::Gaussian;
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::{dense, simd, stats};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// Products see an axis only out to this many standard deviations. Further out they would be extrapolating.
const REACH: f64 = 4.0;
/// The most dimensions, since a fit costs D⁴ a point.
const LARGEST: usize = 24;
/// The independent points that a fit needs for each feature.
const POINTS_PER_FEATURE: f64 = 1.3;
/// It uses at most so many points, and so many more for each feature. More would gain little for their time.
const MOST_POINTS: usize = 500;
const MOST_PER_FEATURE: usize = 5;
/// An axis is bent if products explain this share of its variance, beyond what chance would.
const EXPLAINED: f64 = 0.5;
/// What is added to the normal equations' diagonal, in points.
const RIDGE: f64 = 0.05;

/// x = mean + frame z. The last few of z are each a quadratic in those before, and a standard variable.
#[derive(Clone, Serialize, Deserialize)]
pub struct Bend {
    mean: DVector<f64>,
    frame: DMatrix<f64>,
    /// The transpose of frame⁻¹.
    whitener: DMatrix<f64>,
    /// For each of those last axes, its standard variable as a factor for each feature up to its own.
    rows: Vec<Vec<f64>>,
    /// ln det of the whole map from standard variables.
    pub log_det: f64,
}

/// Where an axis stands among the features. Those are a constant, and then each axis followed by its products with
/// itself and the earlier ones. So an axis is a function of just the features before it.
fn place(axis: usize) -> usize {
    1 + axis + axis * (axis + 1) / 2
}

/// Writes an axis among the features, which must hold the earlier ones.
#[inline(always)]
fn describe<T: Number>(axis: usize, z: T, limited: &mut [T], features: &mut [T]) {
    limited[axis] = (z.abs() - REACH.into()).if_positive(z.if_positive(REACH.into(), (-REACH).into()), z);
    let own = &mut features[place(axis)..][..axis + 2];
    own[0] = z;
    for earlier in 0..=axis {
        own[1 + earlier] = limited[earlier] * limited[axis];
    }
}

/// The weighted Gram matrix of some points' features.
fn moments(points: &DMatrix<f64>, weights: &[f64], size: f64) -> DMatrix<f64> {
    let (n, width) = (points.nrows(), place(points.nrows()));
    let (mut features, mut limited) = (DMatrix::repeat(width, points.ncols(), 1.0), vec![0.0; n]);
    for (point, own) in points.as_slice().chunks_exact(n).zip(features.as_mut_slice().chunks_exact_mut(width)) {
        point.iter().enumerate().for_each(|(axis, &z)| describe(axis, z, &mut limited, own));
    }
    dense::weighted_gram(&features, weights) + DMatrix::identity(width, width) * (RIDGE / size)
}

/// For white points, the share of each principal axis that products explain, and those axes.
fn explained(moments: &DMatrix<f64>, n: usize) -> Option<(DVector<f64>, DMatrix<f64>)> {
    let axes: Vec<usize> = (0..n).map(place).collect();
    let others: Vec<usize> = (0..place(n)).filter(|at| !axes.contains(at)).collect();
    let rows = moments.select_rows(&others);
    let shares = dense::cholesky(rows.select_columns(&others))?.solve_lower_triangular(&rows.select_columns(&axes))?;
    dense::eigen(dense::product(&shares.transpose(), shares.as_slice()))
}

#[inline(always)]
fn sum(factors: &[f64], lanes: &[Lane]) -> Lane {
    let mut sum = Lane::ZERO;
    for (&factor, &lane) in factors.iter().zip(lanes) {
        sum = sum.plus_product(factor.into(), lane);
    }
    sum
}

simd! {
    /// Takes a block of points to their standard variables, or if `back`, from those. `spare` has [`room`].
    pub fn map_block(bend: &Bend, back: bool, block: &mut [Lane], spare: &mut [Lane]) {
        let (n, first) = (block.len(), block.len() - bend.rows.len());
        let (given, spare) = spare.split_at_mut(n);
        let (limited, features) = spare.split_at_mut(n);
        features[0] = 1.0.into();
        for axis in 0..n {
            given[axis] = block[axis] - if back { 0.0 } else { bend.mean[axis] }.into();
        }
        for axis in 0..n {
            let mut z = if back { given[axis] } else { sum(&bend.whitener.as_slice()[axis * n..][..n], given) };
            block[axis] = z;
            if let Some((&own, factors)) = axis.checked_sub(first).and_then(|row| bend.rows[row].split_last()) {
                let rest = sum(factors, features);
                if back { z = (z - rest) / own.into() } else { block[axis] = rest.plus_product(own.into(), z) }
            }
            describe(axis, z, limited, features);
        }
        if back {
            for (axis, own) in block.iter_mut().enumerate() {
                *own = bend.mean[axis].into();
                for other in 0..n {
                    *own = own.plus_product(bend.frame[(axis, other)].into(), features[place(other)]);
                }
            }
        }
    }
}

/// The lanes that [`map_block`] works in.
pub fn room(dimension: usize) -> usize {
    2 * dimension + place(dimension.min(LARGEST))
}

impl Bend {
    /// Whether so many independent points are enough for a fit.
    pub fn can_fit(dimension: usize, size: f64) -> bool {
        (2..=LARGEST).contains(&dimension) && size > POINTS_PER_FEATURE * place(dimension) as f64
    }

    /// Fits weighted points, given in a Gaussian's whitened space, of which `size` count as independent. `None` if they
    /// show no clear bend.
    pub fn fit(gaussian: &Gaussian, white: &DMatrix<f64>, weights: &[f64], size: f64) -> Option<Bend> {
        let n = Some(white.nrows()).filter(|&n| Bend::can_fit(n, size))?;
        let most = MOST_POINTS + MOST_PER_FEATURE * place(n);
        let (picks, size) = (stats::resample(weights, most, 0.5), size.min(most as f64));
        let copies = picks.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as f64 / most as f64));
        let (kept, weights): (Vec<usize>, Vec<f64>) = copies.unzip();
        let white = white.select_columns(&kept);
        let centre = dense::product(&white, &weights);
        let centred = white.map_with_location(|axis, _, value| value - centre[axis]);
        let root = dense::cholesky(dense::weighted_gram(&centred, &weights))?;
        let unroot = root.solve_lower_triangular(&DMatrix::identity(n, n))?;
        let points = dense::product(&unroot, centred.as_slice());

        let (shares, axes) = explained(&moments(&points, &weights, size), n)?;
        let chance = (place(n) - n) as f64 / size;
        let count = shares.iter().filter(|share| **share > chance + EXPLAINED * (1.0 - chance)).count().min(n - 1);
        let turn = (count > 0).then(|| axes.select_columns(&stats::order(shares.as_slice())))?;
        let turned = dense::product(&turn.transpose(), points.as_slice());
        // Each row of the inverse of the moments' root is a feature's regression on those before it, with unit error.
        let lower = dense::cholesky(moments(&turned, &weights, size))?;
        let row = |axis: usize| {
            let (at, unit) = (place(axis), DMatrix::from_fn(place(n), 1, |at, _| f64::from(at == place(axis))));
            // Fresh points err more than those that were fitted.
            let caution = ((size - at as f64) / (size + at as f64)).sqrt();
            Some(lower.tr_solve_lower_triangular(&unit)?.as_slice()[..=at].iter().map(|own| own * caution).collect())
        };
        let rows: Vec<Vec<f64>> = (n - count..n).map(row).collect::<Option<_>>()?;

        let narrowing: f64 = rows.iter().filter_map(|row| row.last()).map(|own| own.ln()).sum();
        let log_det = gaussian.log_det + root.diagonal().iter().map(|pivot| pivot.ln()).sum::<f64>() - narrowing;
        let frame = dense::product(&gaussian.root, dense::product(&root, turn.as_slice()).as_slice());
        let inverse = dense::product(&unroot, gaussian.unscale(DMatrix::identity(n, n).as_slice()).as_slice());
        let whitener = dense::product(&inverse.transpose(), turn.as_slice());
        let mean = gaussian.colour(centre.as_slice()).into_vec().into();
        log_det.is_finite().then_some(Bend { mean, frame, whitener, rows, log_det })
    }

    pub fn fits(&self, dimension: usize) -> bool {
        dimension <= LARGEST
            && self.mean.len() == dimension
            && [self.frame.shape(), self.whitener.shape()] == [(dimension, dimension); 2]
            && self.rows.len() < dimension
            && self.rows.iter().zip(dimension - self.rows.len()..).all(|(row, axis)| row.len() == place(axis) + 1)
    }

    /// The standard variables of points, or if `back`, the points of standard variables.
    pub fn map(&self, values: &[f64], back: bool) -> Vec<f64> {
        let n = self.mean.len();
        let (mut block, mut spare, mut mapped) = (vec![Lane::ZERO; n], vec![Lane::ZERO; room(n)], Vec::new());
        for values in values.chunks(LANES * n) {
            Lane::load_points(values, &mut block);
            map_block(self, back, &mut block, &mut spare);
            Lane::unload_points(&block, values.len() / n, &mut mapped);
        }
        mapped
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::standard_normals;
    use rand::SeedableRng;

    const COUNT: usize = 2000;

    fn fitted(of_normals: fn(&[f64]) -> [f64; 3]) -> (Vec<f64>, Option<Bend>) {
        let normals = standard_normals(3 * COUNT, &mut crate::math::Generator::seed_from_u64(1));
        let points: Vec<f64> = normals.chunks(3).flat_map(of_normals).collect();
        let rough = Gaussian::diagonal(&[1.0, 0.0, -1.0], &[2.0, 1.0, 0.5]);
        let bend = Bend::fit(&rough, &rough.whiten(&points), &[1.0; COUNT], COUNT as f64);
        (points, bend)
    }

    #[test]
    fn a_tilted_saddle_is_made_standard_and_put_back() {
        // The map has the determinant 2 × 0.2.
        let (points, bend) = fitted(|z| {
            let height = z[0] * z[1] + 0.2 * z[2];
            [z[0] + height, z[1], height - z[0]]
        });
        let bend = bend.unwrap();
        let white = bend.map(&points, false);
        assert!((bend.log_det - 0.4f64.ln()).abs() < 0.2 && (stats::variance(&white) - 1.0).abs() < 0.05);
        assert!(bend.map(&white, true).iter().zip(&points).all(|(a, b)| (a - b).abs() < 1e-9));
    }

    #[test]
    fn a_flat_sheet_needs_no_bend() {
        assert!(fitted(|z| [z[0], z[1], z[0] - z[1] + 0.02 * z[2]]).1.is_none());
    }
}
